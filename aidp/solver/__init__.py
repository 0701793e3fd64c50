"""From invariants and σ to the exact maximum-entropy covariance. Nothing here is public.

docs/method.md has the mathematics. `_presolve` splits the invariants into independent problems,
and `_solve` sends each to one of three solvers: `_one_invariant`; `_many_invariants`, whose k×k
algebra is in `_gram`; or the dense `_max_det`. Each works on B = A·diag(σ), so that all variances
are 1, and returns a `Block`.
"""

from aidp.solver._block import Block
from aidp.solver._dense import (
    EPS,
    correlation_from_factor,
    echelon,
    null_basis,
    scaled_to_one,
    small_symmetric,
    weighted_rows,
)
from aidp.solver._limits import MAX_DENSE_CELLS, check_size, refuse_oversized
from aidp.solver._max_det import VARIANCE_TOLERANCE, max_det
from aidp.solver._one_invariant import BALANCE_TOLERANCE, balance_witness, solve_groups
from aidp.solver._presolve import BATCH, Layout, split
from aidp.solver._solve import explain, solve, solve_coupled
