"""The laws of the noise in a release. Each holds its calibration beside its sampler's formulas.

A law has a *scale*, which is σ or the Laplace law's b. The *loss* between two tables is their
distance in the law's norm over that scale: μ for Gaussian noise, and ε for Laplace noise.

To add a law, write one more class and list it in `LAWS`. mypy refuses one that lacks a member.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from scipy import special

from aidp._validation import Floats
from aidp.privacy._calibration import calibrate

Method = Literal["tight", "paper"]

# It covers rounding in a calibration, and the 64 squared grid steps of variance that reduce a
# discrete Gaussian to a continuous one (docs/calibration.md).
MARGIN = 1 + 1e-12

# Beyond these a guarantee says next to nothing. ρ = 5 is about ε = 19 at δ = 1e-6.
_WEAK_PURE_EPSILON, _WEAK_RHO, _WEAK_DELTA = 10, 5, 0.01


class Budget(NamedTuple):
    """ε, with δ unless the law is pure; or ρ, of zero-concentrated privacy."""

    epsilon: float | None = None
    delta: float | None = None
    rho: float | None = None

    @property
    def loss(self) -> float:
        """For a budget that needs no δ. ρ is μ²/2, and ε²/2 too (Bun and Steinke 2016)."""
        if self.rho is not None:
            return math.sqrt(2 * self.rho)
        assert self.epsilon is not None
        return float(self.epsilon)


class NoiseLaw(Protocol):
    """Symmetric noise that is added independently to each measured count."""

    name: ClassVar[str]
    loss_name: ClassVar[str]  # in the certificate
    norm: ClassVar[int]  # the p for which a change of some counts costs Σ|change|ᵖ
    is_pure: ClassVar[bool]  # its δ is 0
    variance: ClassVar[float]  # at scale 1
    reach: ClassVar[float]  # at scale 1, a point beyond which the tail is below 2⁻³¹
    grid_bits: ClassVar[int]  # how much finer than the smallest scale OpenDP's grid must be
    may_share_a_scale: ClassVar[bool]  # `measure_by_weighting` is proved for it
    has_heavy_tails: ClassVar[bool]  # a sum of few draws is less like a Gaussian than one of many

    def __hash__(self) -> int:
        return hash(self.name)

    @abstractmethod
    def distance(self, cost: float) -> float:
        """The p-th root."""

    @abstractmethod
    def scale(self, budget: Budget, sensitivity: float, method: Method) -> float:
        """The scale at which tables this far apart stay within the budget."""

    @abstractmethod
    def rounding_distance(
        self, shares: Floats, sizes: Floats, step: float, largest: float, total: float
    ) -> float:
        """How much further apart rounding can put the real values of two neighbours.

        A real sum is rounded to a double (by two units in the last place at most) and then to a
        grid of this `step`, so any count may differ. Each marginal has a share and a number of
        counts. No count is larger than `largest`, and the sizes of a marginal's add up to `total`.
        """

    @abstractmethod
    def guarantee(self, budget: Budget, loss: float) -> dict[str, Any]:
        """The certificate's fields."""

    @abstractmethod
    def weakness(self, budget: Budget, loss: float) -> str | None:
        """Why the budget says next to nothing, if that is so."""

    @abstractmethod
    def best_guess(self, loss: float) -> float:
        """The greatest chance of telling which of two equally likely tables was released."""

    @abstractmethod
    def exact_tails(self, points: Iterable[Any]) -> Iterator[Any]:
        """P(|Z| > x) at scale 1 for each x, in FLINT's balls."""

    @abstractmethod
    def quantile(self, chance: Floats) -> Floats:
        """The inverse of the distribution function at scale 1, for chances up to ½."""

    @abstractmethod
    def quantile_of_log(self, log_chance: float) -> float:
        """The same for a chance that is too small for a double."""

    @abstractmethod
    def opendp(self, space: Any, scale: float, grid: int | None) -> Any:
        """OpenDP's mechanism on that domain of vectors."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draws of variance 1, for studies."""

    @abstractmethod
    def mean_excess(self, x: Floats, draws: int) -> Floats:
        """2·E max(X − x, 0) for x ≥ 0, where X has variance 1 and is a sum of equal draws."""


@dataclass(frozen=True)
class Gaussian(NoiseLaw):
    name = "gaussian"
    loss_name = "mu"
    norm = 2
    is_pure = False
    variance = 1.0
    reach = 6.25
    grid_bits = 32
    may_share_a_scale = True
    has_heavy_tails = False

    def distance(self, cost: float) -> float:
        return math.sqrt(cost)

    def scale(self, budget: Budget, sensitivity: float, method: Method) -> float:
        if budget.epsilon is None or budget.delta is None:
            assert budget.rho is not None
            return sensitivity / budget.loss * MARGIN
        return calibrate(
            epsilon=budget.epsilon, delta=budget.delta, sensitivity=sensitivity, method=method
        )

    def rounding_distance(
        self, shares: Floats, sizes: Floats, step: float, largest: float, total: float
    ) -> float:
        return (step + 4 * max(step, math.ulp(largest))) * math.sqrt(shares @ sizes)

    def guarantee(self, budget: Budget, loss: float) -> dict[str, Any]:
        if budget.epsilon is None or budget.delta is None:
            assert budget.rho is not None
            return {"mu": loss, "rho": float(budget.rho)}
        epsilon, delta = float(budget.epsilon), float(budget.delta)
        return {"epsilon": epsilon, "delta": delta, "mu": loss, "rho": loss**2 / 2}

    def weakness(self, budget: Budget, loss: float) -> str | None:
        if (rho := loss**2 / 2) > _WEAK_RHO:
            return f"the noise is so small that rho is {rho:.4g}, far above the usual range"
        if budget.delta is not None and budget.delta >= _WEAK_DELTA:
            return f"a delta of {budget.delta:g} would allow that share of the records to leak"
        return None

    def best_guess(self, loss: float) -> float:
        return float(special.ndtr(loss / 2))

    def exact_tails(self, points: Iterable[Any]) -> Iterator[Any]:
        from flint import arb

        root = arb(2).sqrt()
        return ((x / root).erfc() for x in points)

    def quantile(self, chance: Floats) -> Floats:
        return special.ndtri(chance)

    def quantile_of_log(self, log_chance: float) -> float:
        return special.ndtri_exp(log_chance)

    def opendp(self, space: Any, scale: float, grid: int | None) -> Any:
        from opendp import measurements, metrics

        return measurements.make_gaussian(space, metrics.l2_distance(T=float), scale, k=grid)

    def simulate(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)

    def mean_excess(self, x: Floats, draws: int) -> Floats:
        density = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
        return 2 * (density - x * special.ndtr(-x))


@dataclass(frozen=True)
class Laplace(NoiseLaw):
    name = "laplace"
    loss_name = "epsilon"
    norm = 1
    is_pure = True
    variance = 2.0
    reach = 21.5
    grid_bits = 52  # rounding real values costs in proportion to their number, not to its root
    may_share_a_scale = False
    has_heavy_tails = True

    def distance(self, cost: float) -> float:
        return cost

    def scale(self, budget: Budget, sensitivity: float, method: Method) -> float:
        return sensitivity / budget.loss * MARGIN

    def rounding_distance(
        self, shares: Floats, sizes: Floats, step: float, largest: float, total: float
    ) -> float:
        return float(shares @ (sizes * step + 5 * 2.0**-52 * total))

    def guarantee(self, budget: Budget, loss: float) -> dict[str, Any]:
        epsilon = budget.loss
        rho = epsilon * epsilon / 2 if budget.rho is None else float(budget.rho)
        return {"noise": self.name, "epsilon": epsilon, "delta": 0.0, "rho": rho}

    def weakness(self, budget: Budget, loss: float) -> str | None:
        if budget.loss > _WEAK_PURE_EPSILON:
            return f"epsilon is {budget.loss:.4g}, far above the usual range"
        return None

    def best_guess(self, loss: float) -> float:
        return 1 / (1 + math.exp(-loss))

    def exact_tails(self, points: Iterable[Any]) -> Iterator[Any]:
        return ((-x).exp() for x in points)

    def quantile(self, chance: Floats) -> Floats:
        return np.log(2 * chance)

    def quantile_of_log(self, log_chance: float) -> float:
        return log_chance + math.log(2)

    def opendp(self, space: Any, scale: float, grid: int | None) -> Any:
        from opendp import measurements, metrics

        return measurements.make_laplace(space, metrics.l1_distance(T=float), scale, k=grid)

    def simulate(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        return rng.laplace(scale=math.sqrt(0.5), size=shape)

    def mean_excess(self, x: Floats, draws: int) -> Floats:
        # |X|·√(2n) is a mixture of gamma laws of shapes 1 to n. Each integral is a running sum.
        rate, shapes = math.sqrt(2 * draws), np.arange(draws, 0, -1)
        weights = special.comb(2 * draws - shapes - 1, draws - 1) / 2.0 ** (2 * draws - shapes - 1)
        coefficients = weights.cumsum().cumsum() / special.gamma(shapes)
        return np.exp(-rate * x) * np.polyval(coefficients, rate * x) / rate


GAUSSIAN, LAPLACE = Gaussian(), Laplace()
LAWS: dict[str, NoiseLaw] = {law.name: law for law in (GAUSSIAN, LAPLACE)}
