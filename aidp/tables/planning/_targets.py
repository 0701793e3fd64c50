"""How far some measurements are from meeting the targets."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache

import numpy as np

from aidp._errors import InputError
from aidp._tree import Hierarchy
from aidp._validation import Floats, Indices
from aidp.tables.estimating import StandardErrors, Workload
from aidp.tables.model import Marginal, Settings, TableShape

# With the variances times this, what is left of an error is rounding.
_NO_NOISE = 1e-80


class TargetErrors:
    """The errors that a plan states for its targets, as all the noise grows or shrinks alike."""

    def __init__(
        self, settings: Settings, tables: Sequence[TableShape], deviations: Mapping[Marginal, float]
    ) -> None:
        self._settings = settings
        self._parts = [StandardErrors(settings.strategy(table, deviations)) for table in tables]

    def check_targets(self) -> None:
        """Refuse those that no budget meets, or that every budget does."""
        targets = self._settings.targets()
        floors = {m: math.sqrt(self._largest(m, _NO_NOISE)) for m in targets}
        if not any(floors.values()):
            raise InputError("the target names only exact totals; name one that has noise")
        for marginal, error in targets.items():
            if floors[marginal] >= error * (1 - 1e-9):
                raise InputError(
                    f"no budget gives {self._settings.names.name(marginal)!r} a std_error of "
                    f"{error:g}: rounding to whole numbers sets a floor of {floors[marginal]:.4g}. "
                    "Ask for more than that, or publish real values with --real (real=True in "
                    "Python)"
                )

    def missed(self, factor: float) -> Iterator[Marginal]:
        """The targets that are not met with every variance times `factor`."""
        targets = self._settings.targets()
        return (m for m, error in targets.items() if self._largest(m, factor) > error**2)

    def worst_case(self, marginal: Marginal, factor: float) -> tuple[Marginal, int, Indices]:
        """The count with the largest error, for `Workload.add` on the joined parts."""
        root = self._settings.root
        above = marginal.level < root
        source, offset, found = marginal.at(root) if above else marginal, 0, []
        for part in self._parts:
            variances, repeats = part.variance(marginal, factor=factor)
            if variances.size:
                group, run = np.unravel_index(variances.argmax(), variances.shape)
                areas = np.array([repeats[:run].sum()])
                if above:
                    owners = part.table.owners(Marginal(root), Marginal(marginal.level))
                    areas = np.flatnonzero(owners == run)
                found.append((variances.max(), int(group), areas + offset))
            offset += part.table.areas(source)
        _, largest, own = max(found, key=lambda each: each[0])
        return source, largest, np.concatenate([each[2] for each in found]) if above else own

    def largest_factor(self, marginal: Marginal) -> float:
        """The factor at which a target with noise is just met."""
        from scipy.optimize import brentq  # slow to load, and needed only for targets

        error = self._settings.targets()[marginal]

        def excess(log_factor: float) -> float:
            return math.log(self._largest(marginal, math.exp(log_factor)) / error**2)

        # Rounding only adds to an error, so the factor is at most what real values would have.
        high = 100 - excess(100) + 1e-6
        low = high - 1
        while excess(low) > 0:
            low, high = low - 2 * (high - low), low
        return math.exp(brentq(excess, low, high, xtol=1e-12))

    def _largest(self, marginal: Marginal, factor: float) -> float:
        """Above the roots a node may span parts, whose variances then add."""
        parts = [part.variance(marginal, factor=factor)[0].max(initial=0) for part in self._parts]
        return float(sum(parts) if marginal.level < self._settings.root else max(parts))


class WorkingSet:
    """The counts that have had a target's largest error, each with the variance that it may have.

    A search looks at these alone, and then asks `confirms` whether another has overtaken them.
    """

    def __init__(self, settings: Settings, tables: Sequence[TableShape]) -> None:
        self._settings, self._tables = settings, tables
        self._counts = Workload(settings, _joined(tables))
        self._allowed = np.empty(0)
        self._variances = lru_cache(4)(lambda key: self._counts.variances(np.frombuffer(key)))

    def ratios(self, precisions: Floats) -> tuple[Floats, Floats]:
        """Each count's allowed variance over its variance, and the gradients of that."""
        variances, gradients = self._variances(precisions.tobytes())
        ratios = self._allowed / variances
        return ratios, -(ratios / variances)[:, None] * gradients

    def confirms(self, precisions: Floats) -> bool:
        """Whether no count of the table is nearer its target than these. Any that is joins them."""
        measured = zip(self._settings.measurable, precisions, strict=True)
        deviations = {m: precision**-0.5 for m, precision in measured if precision}
        errors = TargetErrors(self._settings, self._tables, deviations)
        least = self.ratios(precisions)[0].min() if self._allowed.size else 1 / _NO_NOISE
        tighter = {m: errors.largest_factor(m) for m in errors.missed(least * (1 - 1e-6))}
        for marginal, factor in tighter.items():
            self._counts.add(*errors.worst_case(marginal, factor))
        if tighter:
            self._variances.cache_clear()
            variances = self._variances(precisions.tobytes())[0][self._allowed.size :]
            self._allowed = np.append(self._allowed, variances * [*tighter.values()])
        return not tighter


def _joined(tables: Sequence[TableShape]) -> TableShape:
    """The parts side by side, as one forest."""
    levels = zip(*(table.tree.children for table in tables), strict=True)
    overlays = []
    for parts in zip(*(table.overlays for table in tables), strict=True):
        offsets = np.cumsum([0, *(areas.max() + 1 for areas in parts[:-1])])
        shifted = [np.where(a < 0, -1, a + n) for a, n in zip(parts, offsets, strict=True)]
        overlays.append(np.concatenate(shifted))
    return TableShape(Hierarchy(list(map(np.concatenate, levels))), tables[0].categories, overlays)
