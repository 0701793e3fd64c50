"""The choices that decide the noise of a release. They are checked before any row is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    check_switch,
    finite_array,
    one_of,
    positive,
    probability,
    real_between,
)
from aidp.privacy import GAUSSIAN, LAPLACE, LAWS, Budget, NoiseLaw
from aidp.tables.model._limits import MAX_CONTRIBUTIONS, MAX_TOTAL
from aidp.tables.model._names import Names
from aidp.tables.model._shape import Marginal, TableShape, finest
from aidp.tables.model._strategy import Strategy
from aidp.tables.model._wording import listing

NEIGHBOURS = ("move", "swap")
MECHANISMS = ("levels", "paper")
# Dense algebra loses digits as the variances of the measurements move apart.
LEAST_RATIO = 1e-4


@dataclass(frozen=True, kw_only=True)
class Arguments:
    """Those of `aidp.release` and `aidp.plan` that have the same names, as they were given."""

    levels: Sequence[str]
    by: Sequence[str] = ()
    overlay: Sequence[str] = ()
    invariant: str | Sequence[str]
    epsilon: float | None = None
    delta: float | None = None
    rho: float | None = None
    target: Mapping[str, float] | None = None
    noise: str | None = None
    mechanism: str = "levels"
    shares: Sequence[float] | Mapping[str, float] | None = None
    neighbours: str | None = None
    contribution: float | None = None
    real: bool = False
    signed: bool = False
    nonnegative: bool = False


@dataclass(frozen=True, kw_only=True)
class Settings(Arguments):
    """The arguments, checked. That has to wait for the public lists, which decide the marginals.

    `listed` has the columns of the combinations that a list allows, if it leaves any out.
    """

    levels: tuple[str, ...]
    by: tuple[str, ...] = ()
    overlay: tuple[str, ...] = ()
    listed: Mapping[str, Sequence[str]] | None = None

    def __post_init__(self) -> None:
        for name in "real", "signed", "nonnegative":
            check_switch(name, getattr(self, name))
        if self.signed and self.nonnegative:
            raise InputError(
                "signed allows negative values, which nonnegative would forbid; give one of them"
            )
        self._check_budget()
        self._check_invariants()
        if self.bound % 1 and not self.real:
            raise InputError(f"contribution must be whole for counts, got {self.contribution!r}")
        self._check_schema()
        self.marginal_shares()
        self.targets()

    @cached_property
    def names(self) -> Names:
        return Names(tuple(self.levels), tuple(self.by), tuple(self.overlay), self.listed)

    @cached_property
    def named_invariants(self) -> list[Marginal]:
        texts = self.invariant
        if isinstance(texts, str) or not isinstance(texts, Sequence) or not texts:
            return [self.names.parse("invariant", texts)]
        return [self.names.parse("invariant", text) for text in texts]

    @cached_property
    def invariants(self) -> list[Marginal]:
        """Those that no other gives, from the coarsest level to the finest."""
        return finest(self.named_invariants)

    @property
    def root(self) -> int:
        """The level whose nodes are independent problems."""
        return self.invariants[0].level

    def is_given(self, marginal: Marginal) -> bool:
        return any(invariant.gives(marginal) for invariant in self.invariants)

    @cached_property
    def measurable(self) -> list[Marginal]:
        """The marginals at and below the roots that the invariants do not give, cells last."""
        return [m for m in self.names.marginals if m.level >= self.root and not self.is_given(m)]

    @property
    def law(self) -> NoiseLaw:
        if self.noise:
            return LAWS[one_of("noise", self.noise, list(LAWS))]
        return LAPLACE if self._is_pure else GAUSSIAN

    @property
    def budget(self) -> Budget:
        return Budget(self.epsilon, self.delta, self.rho)

    def strategy(self, table: TableShape, deviations: Mapping[Marginal, float]) -> Strategy:
        """For the table, or one of its parts."""
        paper = self.mechanism == "paper"
        return Strategy(
            table, deviations, self.invariants, self.law, whole=not self.real, intraclass=paper
        )

    @property
    def kind_of_neighbours(self) -> str:
        return self.neighbours or ("swap" if len(self.invariants) > 1 else "move")

    @property
    def bound(self) -> float:
        """The most that one person adds to the table."""
        if self.contribution is None:
            return 1.0
        meaning = f"a number between 1e-09 and {MAX_TOTAL:.0e}"
        return real_between("contribution", self.contribution, 1e-9, MAX_TOTAL, meaning)

    @property
    def limit_on_sizes(self) -> float:
        """The most that the sizes of all the values may add up to, if they are signed and real.

        Values that cancel can be far larger than any total, and their rounding costs privacy. So
        the noise pays for this public limit, which keeps that cost near a thousandth of the noise.
        """
        return min(MAX_TOTAL, MAX_CONTRIBUTIONS * self.bound)

    def marginal_shares(self) -> Floats:
        """The fraction of the budget for each measurable marginal."""
        names = [self.names.name(marginal) for marginal in self.measurable]
        if self.mechanism == "paper":
            if self.shares is not None:
                raise InputError("shares do not apply to the paper's mechanism: it has one level")
            shares = np.append(np.zeros(len(names) - 1), 1)
        elif self.shares is None:
            shares = np.ones(len(names))
        elif isinstance(self.shares, Mapping):
            given = self._by_marginal("shares", self.shares)
            for marginal in given.keys() - self.measurable:
                raise InputError(
                    f"{self.names.name(marginal)!r} follows from the other totals and takes no "
                    f"share; choose among {listing(names, most=40)}"
                )
            shares = finite_array("shares", [given.get(m, 0) for m in self.measurable], (1,))
        else:
            shares = finite_array("shares", self.shares, (1,))
        if shares.size != len(names):
            each = "marginal that is measured" if self.by else "level below the invariant"
            raise InputError(
                f"shares must have one number for each {each} ({listing(names)}), got {shares.size}"
            )
        if shares[-1] <= 0 or ((shares != 0) & (shares < 1e-9 * shares.max())).any():
            raise InputError(
                "shares must be positive and within a factor of 1e9 of each other, or 0 for any "
                f"but the cells ({names[-1]!r}), got {shares.tolist()}"
            )
        if (self.listed or self.overlay) and shares[shares > 0].min() < LEAST_RATIO * shares.max():
            raise InputError(
                "with listed combinations or an overlay, shares must be 0 or within a factor of "
                f"{1 / LEAST_RATIO:,.0f} of each other, got {shares.tolist()}"
            )
        shares = shares / shares.max()
        return shares / shares.sum()

    def targets(self) -> dict[Marginal, float]:
        """The largest standard error that is wanted of some marginals."""
        if self.target is None:
            return {}
        if not isinstance(self.target, Mapping) or not self.target:
            raise InputError(f"target must give marginals their errors, got {self.target!r}")
        if any(given is not None for given in (self.epsilon, self.rho, self.shares)):
            raise InputError(
                "a target finds the budget and its shares; give no epsilon, rho or shares"
            )
        wanted = self._by_marginal("target", self.target)
        if all(map(self.is_given, wanted)):
            raise InputError("the target names only exact totals; name one that has noise")
        return {
            marginal: real_between("a target", error, 1e-9, MAX_TOTAL, "a positive standard error")
            for marginal, error in wanted.items()
        }

    def _by_marginal(self, option: str, numbers: Mapping[str, float]) -> dict[Marginal, float]:
        found = {}
        for text, number in numbers.items():
            marginal = self.names.parse(f"a name in {option}", text)
            if marginal in found:
                raise InputError(f"{self.names.name(marginal)!r} is named twice in {option}")
            found[marginal] = number
        return found

    @property
    def _is_pure(self) -> bool:
        return isinstance(self.delta, int | float | np.number) and self.delta == 0

    def _check_budget(self) -> None:
        law = self.law
        one_of("mechanism", self.mechanism, MECHANISMS)
        if self.epsilon is not None:
            positive("epsilon", self.epsilon)
        if self.delta is not None and not (self._is_pure and law.is_pure):
            if self._is_pure:
                raise InputError(
                    f"{law.name.title()} noise needs a delta above 0; Laplace noise has delta 0"
                )
            probability("delta", self.delta)
        if self.rho is not None:
            positive("rho", self.rho)
            if self.epsilon is not None or self.delta is not None:
                raise InputError("rho takes the place of epsilon and delta; give one budget")
        elif self.target is None and self.epsilon is None:
            raise InputError("there is no budget: give epsilon and delta, or rho")
        elif self.target is None and self.delta is None and not law.is_pure:
            raise InputError("epsilon needs a delta, such as 1e-6, or 0 for Laplace noise")
        if self.mechanism == "paper" and (law != GAUSSIAN or self.delta is None):
            raise InputError(
                "the paper's mechanism is Gaussian noise with Theorem 1's sigma, so it needs "
                "epsilon and a delta above 0"
            )

    def _check_schema(self) -> None:
        if self.mechanism == "paper" and (self.listed or self.overlay):
            raise InputError(
                "the paper's mechanism takes no listed combinations and no overlay; use 'levels'"
            )
        if self.overlay and self.root == len(self.levels):
            raise InputError(
                f"every invariant names the last level, so an overlay would cross its roots; "
                f"add an invariant above {self.levels[-1]!r}"
            )
        if self.listed:
            shares = dict(zip(self.measurable, self.marginal_shares(), strict=True))
            cells = self.measurable[-1]
            for m, share in shares.items():
                product = shares[m.by(cells.attributes)] * shares[cells.by(m.attributes)]
                if not math.isclose(share * shares[cells], product, rel_tol=1e-9):
                    raise InputError(
                        "with listed combinations, each share must be a number for its level "
                        f"times one for its attributes, so {self.names.name(m)!r} would need "
                        f"{product / shares[cells] ** 2:.6g} times the share of the cells. To "
                        "favour some marginals, let a plan with a target choose the shares"
                    )

    def _check_invariants(self) -> None:
        for overlay in filter(lambda invariant: invariant.overlay, self.named_invariants):
            raise InputError(
                f"{self.names.name(overlay)!r} is an overlay, which cannot be an invariant; "
                "to keep its totals exact, make it a level"
            )
        one_of("neighbours", self.kind_of_neighbours, NEIGHBOURS)
        *upper, cells = self.names.marginals
        if self.is_given(cells):
            raise InputError(
                f"invariant {self.names.name(cells)!r} is the "
                f"{'whole table' if self.by else 'last level'}, so every cell would be published "
                f"exactly; choose one of {listing(map(self.names.name, upper))}"
            )
        if len(self.invariants) == 1:
            return
        crossed = f"the invariants {listing(map(self.names.name, self.invariants))} cross"
        if self.mechanism == "paper":
            raise InputError(f"{crossed}, and the paper's section 5.1 keeps nested totals only")
        if self.neighbours == "move":
            raise InputError(
                f"{crossed}, so a move changes little or nothing and its guarantee would be "
                "hollow; the neighbours must be 'swap'"
            )
        if len(self.invariants) > 2 and not self.real:
            raise InputError(
                f"{crossed}, and whole numbers can keep two such at most; leave one out, or "
                "publish real values with --real (real=True in Python)"
            )


KeySource = Literal["list", "titles", "table"]


@dataclass(frozen=True)
class Provenance:
    """Which rows a table is of, and where its keys came from, as the certificate records them.

    It follows from the options and the columns of the public lists, and names no file. Options
    that only place a table on its page are left out: the last row of a table without its empty
    cells would tell how many cells have people.
    """

    selection: dict[str, Any] = field(default_factory=dict)
    keys_from: dict[str, KeySource] = field(default_factory=dict)


class Caveat(NamedTuple):
    """A way in which the guarantee is weaker than its budget says. It rests on public facts alone.

    A curator is warned of it if there is `advice`. One that `voids` leaves no chance to quote.
    """

    fact: str
    advice: str | None = None
    voids: bool = False
