"""Our rank-2 reading of section 5.2: Laplace noise under one invariant (Figure 1).

The paper cites Delorme and Poljak's construction and does not mention its rank. This reading
serves as a control for the audit, since it is not private: cells on one side of the triangle
share one Gaussian, and so share their sign.
"""

import numpy as np
from numpy.typing import ArrayLike

from aidp._validation import Floats, Seed, finite_array, generator, positive_per_cell, whole_number
from aidp.elliptope import rank_two_factor
from aidp.elliptope._proposition1 import positive_factor
from aidp.solver import check_size


def rank_two_laplace(
    vector: ArrayLike,
    scale: ArrayLike,
    size: int,
    *,
    rng: Seed = None,
    groups: ArrayLike | None = None,
    via_covariance: bool = False,
) -> Floats:
    """Return (size, n) draws with Laplace(scale) marginals and ``draws @ vector = 0``.

    `groups` fixes the sides, as in `rank_two_factor`. With `via_covariance`, each draw factorises
    its singular n×n covariance as a general-purpose sampler would, and so misses the invariant by
    the square root of the rounding error. Unbalanced scales raise `InfeasibleError`, because
    drawing them again would bend the marginals.
    """
    weights = finite_array("vector", vector, (1,))
    shape = (whole_number("size", size), whole_number("the length of vector", weights.size))
    if via_covariance:
        check_size(weights.size)
    rng = generator(rng)
    sigma = rng.rayleigh(positive_per_cell("scale", scale, weights.size), shape)
    factors = sigma[..., None] * rank_two_factor(weights * sigma, groups=groups)
    if not via_covariance:
        return np.matvec(factors, rng.standard_normal((size, 2)))
    normals = rng.standard_normal(shape)
    return np.array([positive_factor(f @ f.T) @ z for f, z in zip(factors, normals, strict=True)])
