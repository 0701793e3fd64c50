"""The paper's formulas in 60-digit arithmetic, written without the library that they check."""

import mpmath

mp = mpmath.mp.clone()
mp.dps = 60


def true_delta(epsilon: float, mu: float) -> float:
    """Return the exact δ(ε) of two Gaussians whose Mahalanobis distance is `mu`."""
    e, m = mp.mpf(epsilon), mp.mpf(mu)
    return mp.ncdf(m / 2 - e / m) - mp.exp(e) * mp.ncdf(-m / 2 - e / m)


def kappa(t: float) -> float:
    return mp.npdf(t) / t


def kappa_inverse(delta: float) -> float:
    return mp.sqrt(mp.lambertw(1 / (2 * mp.pi * mp.mpf(delta) ** 2)))


def printed_sigma(epsilon: float, delta: float, a: float) -> float:
    """Solve the statement's ε/√a − √a/(2σ) = κ⁻¹(δ). A negative result is no solution."""
    root = mp.sqrt(a)
    return float(root / (2 * (epsilon / root - kappa_inverse(delta))))


def mended_sigma(epsilon: float, delta: float, a: float) -> float:
    """Solve the proof's εσ/√a − √a/(2σ) = κ⁻¹(δ)."""
    t = kappa_inverse(delta)
    return float(mp.sqrt(a) * (t + mp.sqrt(t**2 + 2 * epsilon)) / (2 * epsilon))
