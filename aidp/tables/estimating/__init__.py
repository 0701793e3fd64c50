"""From `Measurements` to cells and their standard errors. It is all post-processing."""

from aidp.tables.estimating._disclosure import (
    counts_every_disclosure,
    dependent_invariants,
    disclosed_cells,
)
from aidp.tables.estimating._estimate import Estimate, sample_errors, simulate, totals_of
from aidp.tables.estimating._standard_errors import StandardErrors, SumErrors
from aidp.tables.estimating._sums import add_by
from aidp.tables.estimating._workload import Workload
