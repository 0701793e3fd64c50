"""From a budget and the public facts of a table to the noise that meets it."""

import math
from dataclasses import dataclass

import numpy as np

from aidp._errors import InputError
from aidp._validation import Floats
from aidp.privacy import MARGIN, Method, NoiseLaw
from aidp.tables.measuring._neighbour_costs import NeighbourCosts
from aidp.tables.model import Marginal, PublicFacts, Settings, Strategy, TableShape, limits

# The paper's mechanism is run as the paper gives it, with Theorem 1's σ.
METHODS: dict[str, Method] = {"levels": "tight", "paper": "paper"}


@dataclass(frozen=True)
class Calibration:
    """The noise of a whole table, however many parts it has.

    Attributes
    ----------
    deviations
        The standard deviation of the measurements of each measured marginal.
    loss, loss_per_record
        μ for Gaussian noise and ε for Laplace noise: between neighbours, and for each record in
        which two tables with the same invariants differ.
    grid
        The exponent of the power of two that spaces OpenDP's values.
    unchanged_by_swaps
        The measured marginals that no neighbour changes.
    """

    settings: Settings
    facts: PublicFacts
    deviations: dict[Marginal, float]
    loss: float
    loss_per_record: float
    grid: int
    unchanged_by_swaps: list[Marginal]

    def strategy(self, table: TableShape) -> Strategy:
        """The noise on the table, or on one of its parts."""
        assert table.categories.counts == self.facts.categories
        check_marginal_counts(self.settings, table)
        return self.settings.strategy(table, self.deviations)


def check_marginal_counts(settings: Settings, table: TableShape) -> None:
    counts = sum(map(table.size, settings.names.marginals))
    if settings.by and counts > limits.MAX_MARGINAL_COUNTS:
        raise InputError(
            f"the marginals of this table have {counts:,} counts and the limit is "
            f"{limits.MAX_MARGINAL_COUNTS:,}; leave out an attribute or the last level, or release "
            "a folder of parts"
        )


def calibrate_table(settings: Settings, facts: PublicFacts) -> Calibration:
    changes = NeighbourCosts(settings, facts)
    if changes.is_given(settings.measurable[-1]):
        raise InputError(
            "every invariant total has one cell, so every cell would be published exactly; "
            "choose an invariant higher up"
        )
    law, shares = settings.law, settings.marginal_shares()
    measured = {m: share for m, share in zip(settings.measurable, shares, strict=True) if share}

    def farthest(costs: Floats) -> float:
        # By the triangle inequality, c changes are at most c times as far as one.
        return settings.bound * law.distance(float((costs @ shares).max()))

    def scale_for(distance: float) -> float:
        return law.scale(settings.budget, distance, METHODS[settings.mechanism])

    sensitivity, per_record = farthest(changes.of_neighbours()), farthest(changes.of_any_record())
    smallest = deviation(law, scale_for(sensitivity), shares.max())
    grid = min(0, math.floor(math.log2(smallest)) - law.grid_bits)
    rounding = _rounding_distance(settings, facts, 2.0**grid)
    scale = scale_for(sensitivity + rounding)
    # No cell ends with more noise than its own measurement has.
    of_cells = deviation(law, scale, shares[-1])
    if of_cells > limits.MAX_TOTAL or scale < 1e-100:
        fault = (
            f"beyond the limit of {limits.MAX_TOTAL:.0e} on any count"
            if scale > 1e-100
            else "which is none"
        )
        raise InputError(
            f"this budget and contribution need noise of scale {of_cells:.1e}, {fault}"
        )
    return Calibration(
        settings,
        facts,
        {m: deviation(law, scale * MARGIN, share) for m, share in measured.items()},
        (sensitivity + rounding) / scale,
        (per_record + rounding) / scale,
        grid,
        changes.unchanged_by_swaps,
    )


def _rounding_distance(settings: Settings, facts: PublicFacts, step: float) -> float:
    """How much further apart rounding, to doubles and then to the grid, can put two neighbours."""
    if not settings.real:
        return 0.0  # whole numbers lie on the grid
    law, shares, sizes = settings.law, settings.marginal_shares(), np.array(facts.sizes, float)
    if not settings.signed:
        return law.rounding_distance(shares, sizes, step, facts.largest_total, facts.grand_total)
    # No total bounds a signed value. Rounding to a double changes a count by at most 2·2⁻⁵² of its
    # size, so in both tables together it changes a marginal by at most 4·2⁻⁵² of the limit, in the
    # 1-norm and hence in any other. The shares add up to 1. The 5 covers the check of the limit.
    to_doubles = 5 * 2.0**-52 * settings.limit_on_sizes
    return to_doubles + law.rounding_distance(shares, sizes, step, 0, 0)


def deviation(law: NoiseLaw, scale: float, share: float) -> float:
    """A measurement with this share has σ = scale/√share, or the Laplace law's b = scale/share."""
    return float(math.sqrt(law.variance) * scale / law.distance(share))
