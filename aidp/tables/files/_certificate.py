"""The certificate: what was done, and what loading takes from one of any version.

It is built from the settings, the keys, the invariants and the measurements, and nothing else.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from aidp._errors import InputError
from aidp._validation import positive, whole_number
from aidp.privacy import GAUSSIAN, LAWS, NoiseLaw
from aidp.privacy.samplers import Sampler
from aidp.tables.estimating import StandardErrors, counts_every_disclosure
from aidp.tables.files._checksum import Checksum
from aidp.tables.measuring import METHODS, Calibration, Guarantee
from aidp.tables.model import (
    GRAND_TOTAL,
    STD_ERROR,
    Marginal,
    Provenance,
    Settings,
    Strategy,
    as_names,
    check_names,
    listing,
    warn,
)
from aidp.tables.model.keys import Keys, take

# Fields may be added under one version. Removing one, or changing its meaning, needs the next.
FORMAT_VERSION = 1

Facts = dict[str, Any]

# What loading reads, and the types that it must have.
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


def certificate(
    guarantee: Guarantee,
    errors: StandardErrors,
    provenance: Provenance,
    *,
    count: str,
    cap: Facts,
    sampler: Sampler,
    disclosed_cells: int,
    checksums: dict[str, float],
    shift: Mapping[Marginal, float],
) -> Facts:
    calibration = guarantee.calibration
    name = calibration.settings.names.name
    return {
        "format_version": FORMAT_VERSION,
        "aidp_version": version("aidp"),
        "private": sampler.name != "seeded",
        "sampler": sampler.name,
        **({"sampled_by": sorted(sampler.used)} if sampler.used else {}),
        "arithmetic": "exact" if sampler.used else "idealised",
        "nonnegative": bool(calibration.settings.nonnegative),
        "biased": bool(calibration.settings.nonnegative),
        "disclosed_cells": disclosed_cells,
        "disclosed_cells_is_lower_bound": not counts_every_disclosure(
            calibration.settings, errors.table
        ),
        "count": count,
        **asdict(provenance),
        **describe(guarantee, errors),
        **({"shift": {name(m): distance for m, distance in shift.items()}} if shift else {}),
        **cap,
        "checksum": checksums,
    }


def describe(guarantee: Guarantee, errors: StandardErrors) -> Facts:
    """The fields that are known before any noise is drawn."""
    calibration, settings = guarantee.calibration, guarantee.calibration.settings
    name = settings.names.name
    invariants = list(map(name, settings.invariants))
    error = {}
    for marginal in settings.measurable:
        variances, repeats = errors.variance(marginal)
        error[name(marginal)] = {
            "nodes": errors.table.size(marginal),
            "rms": math.sqrt((variances.mean(axis=0) * repeats).sum() / max(repeats.sum(), 1)),
            "max": math.sqrt(variances.max(initial=0)),
        }
    return {
        "levels": list(settings.levels),
        **({"by": list(settings.by)} if settings.by else {}),
        **({"listed": list(settings.listed)} if settings.listed else {}),
        **({"overlay": list(settings.overlay)} if settings.overlay else {}),
        "invariant": invariants if len(invariants) > 1 else invariants[0],
        "exact_totals": {name(m): errors.table.size(m) for m in settings.invariants},
        **guarantee.qualifications(),
        "real": bool(settings.real),
        **({"signed": True} if settings.signed else {}),
        **_budget(calibration),
        "neighbours": settings.kind_of_neighbours,
        "contribution": settings.bound,
        "mechanism": settings.mechanism,
        "calibration": METHODS[settings.mechanism],
        "shares": dict(zip(error, settings.marginal_shares().tolist(), strict=True)),
        "sigma": {name(marginal): sigma for marginal, sigma in calibration.deviations.items()},
        "error": error,
    }


def merge_certificates(parts: Sequence[Facts]) -> Facts:
    """The certificate, or the description, of a table from those of its parts."""
    merged: Facts = dict(parts[0], error={})

    def pooled(name: str, values: Iterable[float]) -> float:
        """The root mean square over a whole marginal, from that of each part."""
        nodes = [part["error"][name]["nodes"] for part in parts]
        squares = (n * value**2 for n, value in zip(nodes, values, strict=True))
        return math.sqrt(math.fsum(squares) / sum(nodes))

    for name in parts[0]["error"]:
        errors = [part["error"][name] for part in parts]
        merged["error"][name] = {
            "nodes": sum(error["nodes"] for error in errors),
            "rms": pooled(name, (error["rms"] for error in errors)),
            "max": max(error["max"] for error in errors),
        }
    if all("shift" in part for part in parts):
        merged["shift"] = {n: pooled(n, (p["shift"][n] for p in parts)) for n in merged["shift"]}
    else:  # parts that an earlier version finished have none, so that of the whole is unknown
        merged.pop("shift", None)
    each = [part["exact_totals"] for part in parts]
    merged["exact_totals"] = {name: sum(own[name] for own in each) for name in each[0]}
    if "keys_from" in merged:
        # The part for listed areas without rows takes its categories from the other parts.
        each = [part["keys_from"] for part in parts]
        merged["keys_from"] = min(each, key=lambda own: list(own.values()).count("list"))
    if "disclosed_cells" in merged:
        merged["disclosed_cells"] = sum(part["disclosed_cells"] for part in parts)
    if "checksum" in merged:
        each = [part["checksum"] for part in parts]
        merged["checksum"] = {file: math.fsum(own[file] for own in each) for file in each[0]}
    if "sampled_by" in merged:
        merged["sampled_by"] = sorted({name for part in parts for name in part["sampled_by"]})
    return merged


def warn_of_shift(facts: Facts) -> None:
    """Name the marginals of a non-negative release that are further off than its errors say."""
    if facts["nonnegative"] and "shift" not in facts:
        warn(
            "some parts were made non-negative by an earlier version of aidp, so the certificate "
            "has no 'shift', and totals by an attribute or an overlay may be far less accurate "
            "than their std_error says"
        )
    far = {}
    for name, shift in facts.get("shift", {}).items():
        error = facts["error"][name]
        # Two estimates that each have the stated error may lie √2 times that apart, and those of
        # a few counts further by chance.
        if 0 < 1.5 * error["rms"] + 3 * error["max"] / math.sqrt(error["nodes"]) < shift:
            far[name] = shift / error["rms"]
    if far:
        warn(
            f"removing the negative values moved {listing(sorted(far, key=lambda n: -far[n]))} by "
            f"up to {max(far.values()):.1f} standard errors, so their std_error may be too small; "
            "publish the measurements too, which give unbiased totals"
        )


def _budget(calibration: Calibration) -> Facts:
    settings = calibration.settings
    facts = settings.law.guarantee(settings.budget, calibration.loss)
    if settings.by:
        facts[f"{settings.law.loss_name}_per_record"] = calibration.loss_per_record
    return facts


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
            self.checksums = dict(facts.get("checksum", {}))
            self.sizes = {
                name: whole_number(
                    "nodes", error.get("nodes") if isinstance(error, dict) else None, 0
                )
                for name, error in facts["error"].items()
            }
        except InputError as error:
            raise _damaged(error) from None
        self.invariants = as_names(facts["invariant"])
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
                invariant=self.invariants,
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

    @property
    def root(self) -> int:
        """The coarsest level of an invariant. A marginal's name starts with that of its level."""
        places = list(enumerate((GRAND_TOTAL, *self.levels)))
        return min(
            max((i for i, place in places if f"{name}:".startswith(f"{place}:")), default=0)
            for name in self.invariants
        )

    def unbiased(self) -> "Certificate":
        """That of the table that is fitted to the measurements, in real values."""
        facts = self.facts | {"real": True, "nonnegative": False, "biased": False}
        facts.pop("shift", None)
        if self.checksums:
            facts["checksum"] = {k: v for k, v in self.checksums.items() if k == "measurements"}
        return Certificate(facts)

    def check_checksum(self, file: str, found: Checksum) -> None:
        """`file` is 'table' or 'measurements'. aidp 0.2.0 and earlier wrote no checksum."""
        if file in self.checksums and not found.matches(self.checksums[file]):
            raise mismatch(
                f"the checksum of the {file} differs. They may be of two releases, or a value or a "
                "key has changed, as when a spreadsheet drops digits or leading zeros. Use the "
                "files as they were published"
            )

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
    checksums = facts.get("checksum", {})
    if not isinstance(checksums, dict) or {*map(type, checksums.values())} - {int, float}:
        raise _damaged(f"'checksum' is {checksums!r}")
    if not facts["invariant"] or not all(isinstance(name, str) for name in facts["invariant"]):
        raise _damaged(f"'invariant' is {facts['invariant']!r}")
    for name in _LISTS:
        texts = facts.get(name, [])
        if not isinstance(texts, list) or not all(isinstance(text, str) for text in texts):
            raise _damaged(f"{name!r} is {texts!r}")


def _damaged(cause: object) -> InputError:
    return InputError(f"the certificate is damaged: {cause}")
