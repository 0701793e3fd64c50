"""Newton's step for the dual of determinant maximisation, when its Hessian may be singular."""

import numpy as np
from scipy.linalg import lapack

from aidp._validation import Floats

# Eigenvalues of the Hessian below this fraction of the largest are recomputed from F.
_FLAT = 1e-8
_MAX_RECOMPUTED_ENTRIES = 20_000_000


def newton_step(factor: Floats, residual: Floats, uncertainty: float) -> tuple[Floats, Floats]:
    """Solve (R∘R)·step = residual; return the step and the part of the residual out of reach.

    R∘R is the Gram matrix of the map v ↦ Fᵀdiag(v)F, so forming it squares that map's
    condition number. Singular values of the map below `uncertainty` count as zero.
    """
    hessian = (factor @ factor.T) ** 2
    root, failed = lapack.dpotrf(hessian)
    if not failed and lapack.dpocon(root, hessian.sum(axis=0).max())[0] > _FLAT:
        return lapack.dpotrs(root, residual)[0], np.zeros_like(residual)

    values, vectors = np.linalg.eigh(hessian)
    is_steep = values > _FLAT * values[-1]
    steep, flat = vectors[:, is_steep], vectors[:, ~is_steep]
    pseudo_inverse = (steep / values[is_steep]) @ steep.T
    if 0 < flat.shape[1] * factor.shape[1] ** 2 <= _MAX_RECOMPUTED_ENTRIES:
        # Rounding mixes a little of the steep directions in, enough to swamp the flat ones.
        flat = flat - pseudo_inverse @ np.vecdot(factor @ _images(factor, flat), factor).T
        triangle = np.linalg.qr(_images(factor, flat).reshape(flat.shape[1], -1).T, mode="r")
        _, found, rotation = np.linalg.svd(triangle)
        flat, slopes = flat @ rotation.T, np.pad(found, (0, flat.shape[1] - len(found)))
    else:
        slopes = np.sqrt(values[~is_steep] * (values[~is_steep] > 1e-14 * values[-1]))
    usable = slopes > uncertainty
    parts = residual @ flat
    step = pseudo_inverse @ residual + flat[:, usable] @ (parts[usable] / slopes[usable] ** 2)
    return step, flat[:, ~usable] @ parts[~usable]


def _images(factor: Floats, directions: Floats) -> Floats:
    return np.stack([(factor.T * direction) @ factor for direction in directions.T])
