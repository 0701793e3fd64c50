"""What a certificate of any version says of a table's columns and of the law of its noise."""

from collections.abc import Mapping, Sequence
from typing import Any

from aidp._errors import InputError
from aidp._validation import positive, whole_number
from aidp.privacy import GAUSSIAN, LAWS, NoiseLaw
from aidp.tables.files._certificate import FORMAT_VERSION
from aidp.tables.model import STD_ERROR, Settings, Strategy, as_names, check_names, listing
from aidp.tables.model.keys import Keys, take

_NEEDED = {
    "format_version": int,
    "count": str,
    "levels": list,
    "invariant": str | list,
    "real": bool,
    "nonnegative": bool,
    "mechanism": str,
    "sigma": dict,
    "error": dict,
}
_LISTS = ("by", "listed", "overlay", "parts")


def mismatch(cause: str) -> InputError:
    return InputError(f"the table does not match its certificate: {cause}")


class Certificate:
    """The checked fields. `keys` has the columns of levels, overlays and attributes, in order."""

    def __init__(self, facts: Any) -> None:
        _check_fields(facts)
        self.facts: dict[str, Any] = dict(facts)
        self.count: str = facts["count"]
        self.by, self.listed, self.overlay, self.parts = (tuple(facts.get(n, ())) for n in _LISTS)
        self.real, self.nonnegative = facts["real"], facts["nonnegative"]
        self._noise = facts.get("noise", GAUSSIAN.name)
        try:
            self.levels = check_names(facts["levels"], self.count, self.by)
            self.sigma = {name: positive("sigma", value) for name, value in facts["sigma"].items()}
            self.sizes = {
                name: whole_number(
                    "nodes", error.get("nodes") if isinstance(error, dict) else None, 0
                )
                for name, error in facts["error"].items()
            }
        except InputError as error:
            raise _damaged(error) from None
        self.keys = (*self.levels, *self.overlay, *self.by)
        self.cells = ":".join([self.levels[-1], *self.by])  # the name of the last marginal
        if not set(self.listed) <= set(self.by):
            raise _damaged("'listed' names a column that is not in 'by'")

    @property
    def law(self) -> NoiseLaw:
        """`strategy` refuses a name that is not known."""
        return LAWS[self._noise or GAUSSIAN.name]

    def strategy(self, keys: Keys) -> tuple[Settings, Strategy]:
        """The law of the noise on a table, or on one of its parts."""
        listed = {
            name: take(keys.categories[a], keys.combinations[:, a]).to_list()
            for a, name in enumerate(self.by)
            if name in self.listed and keys.combinations is not None
        }
        try:
            settings = Settings(
                levels=self.levels,
                by=self.by,
                overlay=self.overlay,
                listed=listed or None,
                invariant=as_names(self.facts["invariant"]),
                noise=self._noise,
                mechanism=self.facts["mechanism"],
                real=self.real,
                epsilon=1,  # any budget will do, since `sigma` has the noise that it bought
                delta=1e-6,
            )
        except InputError as error:
            raise _damaged(error) from None
        marginals = {settings.names.name(m): m for m in settings.measurable}
        if marginals.keys() != self.sizes.keys():
            raise mismatch(
                f"its marginals with noise are {listing(marginals)}, where the certificate has "
                f"{listing(self.sizes)}"
            )
        if not self.sigma.keys() <= marginals.keys() or [*marginals][-1] not in self.sigma:
            raise _damaged(f"'sigma' is for {listing(self.sigma)}, not for {listing(marginals)}")
        measured = {m: self.sigma[name] for name, m in marginals.items() if name in self.sigma}
        return settings, settings.strategy(keys.table, measured)

    def check_columns(self, found: Sequence[str], *more: str) -> None:
        """Any order will do. A file of measurements has one column `more`."""
        if set(found) != set(expected := [*more, *self.keys, self.count, STD_ERROR]):
            raise mismatch(
                f"its columns are {listing(found, 30)}, where the certificate has "
                f"{listing(expected, 30)}"
            )

    def check_sizes(self, sizes: Mapping[str, int]) -> None:
        """`sizes` has the number of counts in each marginal of the whole table."""
        for name, expected in reversed(self.sizes.items()):
            if sizes[name] != expected:
                hint = "; give the folder of all its parts" if self.parts else ""
                raise mismatch(
                    f"it has {sizes[name]:,} counts of {name!r}, where the certificate has "
                    f"{expected:,}. Sums need every row of the release{hint}"
                )


def _check_fields(facts: Any) -> None:
    if not isinstance(facts, Mapping) or "format_version" not in facts:
        raise InputError("the certificate is not one of aidp's: it has no 'format_version'")
    if facts["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"the certificate has format {facts['format_version']!r}, and this version of aidp "
            f"reads format {FORMAT_VERSION}; install a later one"
        )
    for name, kind in _NEEDED.items():
        if not isinstance(facts.get(name), kind):
            raise _damaged(
                f"{name!r} is {facts[name]!r}" if name in facts else f"it has no {name!r}"
            )
    for name in _LISTS:
        texts = facts.get(name, [])
        if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
            raise _damaged(f"{name!r} is {texts!r}")


def _damaged(cause: object) -> InputError:
    return InputError(f"the certificate is damaged: {cause}")
