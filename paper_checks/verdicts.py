"""The ledger's verdicts, and the evidence that each one needs."""

from dataclasses import dataclass

# The parts that a check can play. The first check in this order is the row's own test. Checks
# under "also" explain a row: they must pass, but they decide nothing.
DECIDING = ("refutes", "confirms", "mends", "indirect")
PARTS = (*DECIDING, "also")

MACHINE_CHECKED, WRITTEN = "machine-checked", "written proof"
KINDS = {
    MACHINE_CHECKED: "the linked theorem, which Coq checks for every size in `make proofs`",
    WRITTEN: "a proof of every case, by a model; SymPy checks its identities, but not its logic",
    "exact": "rational or certified interval arithmetic that uses nothing of aidp",
    "symbolic": "an identity that SymPy verifies for general values, with nothing of aidp",
    "property test": "Hypothesis found no counterexample, which is evidence and not a proof",
    "simulation": "seeded random draws, so evidence and not a proof",
}
# The first two are known by the row's links, a property test by its decorator, and the other kinds
# by a pytest mark.
MARKS = ("exact", "symbolic", "simulation")
PROOFS = ("exact", "symbolic")


@dataclass(frozen=True)
class Verdict:
    """What a verdict means, the parts that it needs, and those that it may have as well."""

    meaning: str
    needs: frozenset[str]
    allows: frozenset[str] = frozenset()


MISPRINT = "holds, with a misprint"
VERDICTS = {
    "holds": Verdict("true on its most natural reading", frozenset({"confirms"})),
    MISPRINT: Verdict(
        "a symbol or word is wrong, and the paper itself shows what was meant",
        frozenset({"mends"}),
        frozenset({"refutes"}),
    ),
    "needs a correction": Verdict(
        "it has an exact counterexample, and a corrected statement holds",
        frozenset({"refutes", "mends"}),
    ),
    "unproved": Verdict(
        "the paper gives no proof, and we have neither a proof nor a counterexample",
        frozenset({"indirect"}),
    ),
    "cannot be reproduced": Verdict(
        "the paper does not give the data, settings or seed that it would take",
        frozenset({"indirect"}),
    ),
}
CAUTION = Verdict("about something that the paper does not claim", frozenset({"confirms"}))
