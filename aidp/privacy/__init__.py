"""Privacy accounting for Gaussian noise, and an empirical audit of any mechanism.

Only the names in `__all__` are public; the others serve the rest of the library.
"""

from aidp.privacy._calibration import calibrate, gaussian_delta, gaussian_epsilon
from aidp.privacy._costs import intraclass_inflation, intraclass_precision, move_costs
from aidp.privacy._laws import GAUSSIAN, LAPLACE, LAWS, MARGIN, Budget, Method, NoiseLaw
from aidp.privacy._neighbours import SUPPORT_TOLERANCE, Exchange, Neighbours, changes_invariants
from aidp.privacy._sensitivity import Precision, sensitivity, worst_case
from aidp.privacy.auditing import Audit, audit

__all__ = ["Audit", "audit", "gaussian_delta", "gaussian_epsilon", "sensitivity"]
