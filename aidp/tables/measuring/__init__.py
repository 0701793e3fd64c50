"""From `Counts` and a budget to `Measurements`. The guarantee rests on this folder.

docs/auditing.md goes through it in order. Nothing that leaves it holds a protected count.
"""

from aidp.tables.measuring._calibration import (
    METHODS,
    Calibration,
    calibrate_table,
    check_marginal_counts,
)
from aidp.tables.measuring._guarantee import Guarantee
from aidp.tables.measuring._measure import measure
from aidp.tables.measuring._neighbour_costs import NeighbourCosts
from aidp.tables.measuring._swaps import swap_reach
