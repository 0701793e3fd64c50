"""The audited mechanisms, each with its worst pair of neighbours and the budget it is held to.

`CALIBRATED` and `RELEASES` should pass an audit, and `CONTROLS` and `BROKEN_RELEASES` should fail
one. `UNCLAIMED` are held to a budget that nobody claims for them: the ε of independent Laplace
noise of the same scale. Each maps a name to a function that builds its `Case`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

import aidp
from aidp._tree import Hierarchy
from aidp._validation import Floats, Seed
from aidp.elliptope import algorithm2
from aidp.elliptope._proposition1 import positive_factor
from aidp.privacy import Audit, audit
from aidp.tables.estimating import simulate
from aidp.tables.measuring import calibrate_table
from aidp.tables.model import Categories, PublicFacts, Settings, TableShape
from paper_checks import table1
from paper_checks.formulas import printed_sigma
from paper_checks.rank_two_laplace import rank_two_laplace

# Sampling cannot see a δ like 1e-6, so the audits use a larger one than a curator would.
EPSILON, DELTA = 1.0, 0.01
LAPLACE_CELLS, LAPLACE_SCALE = 99, 10.0


@dataclass(frozen=True)
class Case:
    """A mechanism as `audit` takes it, two neighbours and a budget.

    `mu` is the Mahalanobis distance between the neighbours, which gives the true curve δ(ε)
    of Gaussian noise. It is infinite when they differ in a noiseless direction, and None when
    the noise is not Gaussian.
    """

    run: Callable[[Floats, int, np.random.Generator], Floats]
    data: Floats
    difference: Floats
    mu: float | None
    epsilon: float = EPSILON
    delta: float = DELTA
    samples: int = 500_000
    statistics: Mapping[str, Callable[[Floats], Floats]] | None = None

    def sample(self, size: int, *, rng: Seed = None) -> Floats:
        """The errors of `size` releases of `data`."""
        return self.run(self.data, size, np.random.default_rng(rng)) - self.data

    def audit(self, samples: int | None = None, *, rng: Seed = None) -> Audit:
        return audit(
            self.run,
            self.data,
            self.data + self.difference,
            epsilon=self.epsilon,
            delta=self.delta,
            samples=self.samples if samples is None else samples,
            statistics=self.statistics,
            rng=rng,
        )


def equal_sigma() -> Case:
    return _worst(_table1_noise(), table1.COUNTS, table1.moves(table1.STATE_SIZES))


def unequal_sigma() -> Case:
    noise = _table1_noise(profile=np.sqrt(table1.COUNTS))
    return _worst(noise, table1.COUNTS, table1.moves(table1.STATE_SIZES))


def hierarchy() -> Case:
    """`aidp release` on Table 1; the dearest move crosses a county line."""
    counties = (table1.STATES @ table1.COUNTIES.T > 0).sum(axis=1)
    levels = ("state", "county", "block")
    settings = Settings(levels=levels, invariant="state", epsilon=EPSILON, delta=DELTA)
    move = _move(table1.COUNTS.size, 0, table1.COUNTY_SIZES[0])
    return _release(settings, Hierarchy([[2], counties, table1.COUNTY_SIZES]), move)


def margins() -> Case:
    """A 3×4 table with both margins fixed, where by symmetry every exchange is the worst."""
    shape = (3, 4)
    noise = aidp.gaussian_mechanism(
        aidp.margin_constraints(shape),
        epsilon=EPSILON,
        delta=DELTA,
        neighbours=aidp.Exchange(shape),
    )
    exchange = np.outer(_move(3, 0, 1), _move(4, 0, 1))
    return _worst(noise, table1.COUNTS[:12], exchange.reshape(1, -1))


def too_little_noise() -> Case:
    noise = aidp.max_entropy(table1.STATES, 0.9 * np.sqrt(_table1_noise().variances))
    return _worst(noise, table1.COUNTS, table1.moves(table1.STATE_SIZES))


def theorem1_as_printed() -> Case:
    """The printed formula has no solution at ε = 1, so this is held to ε = 5."""
    epsilon, moves = 5.0, table1.moves(table1.STATE_SIZES)
    a = aidp.max_entropy(table1.STATES, 1.0).mu("move") ** 2
    noise = aidp.max_entropy(table1.STATES, printed_sigma(epsilon, DELTA, a))
    return replace(_worst(noise, table1.COUNTS, moves), epsilon=epsilon, samples=100_000)


def move_calibration_under_swap() -> Case:
    case = _worst(_table1_noise(), table1.COUNTS, table1.swaps(table1.STATE_SIZES))
    return replace(case, samples=100_000)


def tilted_optimum() -> Case:
    """Algorithm 2's optimum for a plain sum, with the σ that would be right if it kept the sum."""
    total, profile = np.ones(5), np.arange(1.0, 6)
    exact = aidp.gaussian_mechanism(total, epsilon=EPSILON, delta=DELTA, profile=profile)
    factor = positive_factor(algorithm2(total, profile, tau=0.1).matrix)

    def sample(size: int, *, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((size, 5)) @ factor.T * np.sqrt(exact.variances)

    return Case(_adding(sample), table1.COUNTS[:5], _move(5, 0, 4), math.inf, samples=100_000)


def rank_two(*, fixed_groups: bool = True) -> Case:
    """Our rank-2 reading of section 5.2; the record moves between two cells of one group."""
    groups = np.arange(LAPLACE_CELLS) * 3 // LAPLACE_CELLS if fixed_groups else None
    sample = partial(rank_two_laplace, np.ones(LAPLACE_CELLS), LAPLACE_SCALE, groups=groups)
    return replace(laplace_case(sample), epsilon=EPSILON, delta=DELTA, samples=10_000)


def max_entropy_laplace(*, shared_scale: bool = False) -> Case:
    noise = aidp.laplace(np.ones(LAPLACE_CELLS), LAPLACE_SCALE, shared_scale=shared_scale)
    return laplace_case(noise.sample)


def crossed_release(noise_factor: float = 1) -> Case:
    """Four tracts in two counties by three ages, with the totals of tracts and of ages fixed.

    Two records of different ages trade places across the county line.
    """
    settings = Settings(
        levels=("county", "tract"),
        by=("age",),
        invariant=["tract", "total:age"],
        epsilon=EPSILON,
        delta=DELTA,
    )
    swap = np.outer(_move(3, 0, 1), _move(4, 0, 2))
    return _release(settings, Hierarchy([[2], [2, 2]]), swap, noise_factor)


def laplace_release(noise_factor: float = 1) -> Case:
    """Ten counties of ten blocks at pure ε; the record moves across a county line.

    Least squares discards part of what the measurements tell, so the true ε may be below the
    budget, and no audit need come near it.
    """
    settings = Settings(levels=("county", "block"), invariant="total", epsilon=EPSILON, delta=0)
    case = _release(settings, Hierarchy([[10], [10] * 10]), _move(100, 0, 10), noise_factor)

    def by_level(releases: Floats) -> Floats:
        """The likelihood ratio that the four changed counts would have if they were raw."""
        toward = (releases - case.data)[:, :20].reshape(-1, 2, 10) * [[-1], [1]]
        return (toward[..., 0].clip(0, 1) + toward.sum(axis=2).clip(0, 1)).sum(axis=1)

    return replace(case, samples=100_000, statistics={"absolute, by level": by_level})


def _release(
    settings: Settings, areas: Hierarchy, difference: Floats, noise_factor: float = 1
) -> Case:
    """The calibration and least squares of `aidp release`, on NumPy's noise, before rounding.

    `difference` has the shape of the table: an axis for each attribute, then the areas.
    """
    table = TableShape(areas, Categories(difference.shape[:-1]))
    sound = calibrate_table(settings, PublicFacts.of(table, settings))
    deviations = {marginal: noise_factor * sd for marginal, sd in sound.deviations.items()}
    scales = settings.strategy(table, deviations)

    def run(data: Floats, size: int, rng: np.random.Generator) -> Floats:
        return simulate(scales, data.reshape(difference.shape), size, rng=rng).reshape(size, -1)

    # From the pair itself, so that it does not repeat the calibration's own account of the cost.
    shifts = [table.total(difference, table.cells, m).ravel() / sd for m, sd in deviations.items()]
    mu = math.hypot(*np.concatenate(shifts)) if settings.law.name == "gaussian" else None
    data = np.resize(table1.COUNTS, difference.size)
    return Case(run, data, difference.ravel(), mu, EPSILON, settings.delta or 0)


def laplace_case(
    sample: Callable[..., Floats], cells: int = LAPLACE_CELLS, scale: float = LAPLACE_SCALE
) -> Case:
    """A move under a plain sum, held to the ε of independent Laplace noise of this scale."""
    data, move = np.full(cells, 100.0), _move(cells, 0, 1)
    return Case(_adding(sample), data, move, None, 2 / scale, delta=1e-3, samples=50_000)


def _adding(sample: Callable[..., Floats]) -> Callable[..., Floats]:
    return lambda data, size, rng: data + sample(size, rng=rng)


def _table1_noise(profile: Floats | None = None) -> aidp.GaussianNoise:
    return aidp.gaussian_mechanism(
        table1.STATES, epsilon=EPSILON, delta=DELTA, neighbours="move", profile=profile
    )


def _worst(noise: aidp.GaussianNoise, data: Floats, differences: Floats) -> Case:
    # Many tie, and rounding must not choose among them.
    distances = np.array([noise.mahalanobis(difference) for difference in differences])
    worst = differences[np.argmax(distances > (1 - 1e-9) * distances.max())]
    return Case(_adding(noise.sample), data, worst, noise.mahalanobis(worst))


def _move(cells: int, source: int, target: int) -> Floats:
    return np.eye(cells)[target] - np.eye(cells)[source]


CALIBRATED: dict[str, Callable[[], Case]] = {
    "equal σ": equal_sigma,
    "unequal σ": unequal_sigma,
    "hierarchy": hierarchy,
    "margins": margins,
}
CONTROLS: dict[str, Callable[[], Case]] = {
    "10% too little noise": too_little_noise,
    "Theorem 1 as printed": theorem1_as_printed,
    "move calibration under swap": move_calibration_under_swap,
    "Algorithm 2's optimum": tilted_optimum,
    "rank-2 Laplace": rank_two,
}
UNCLAIMED: dict[str, Callable[[], Case]] = {
    "maximum-entropy Laplace": max_entropy_laplace,
    "Laplace with a shared scale": partial(max_entropy_laplace, shared_scale=True),
}
RELEASES: dict[str, Callable[[], Case]] = {
    "crossed release": crossed_release,
    "pure-ε release": laplace_release,
}
BROKEN_RELEASES: dict[str, Callable[[], Case]] = {
    # A swap changes four counts of a marginal, and a move two.
    "crossed, costed as a move": partial(crossed_release, math.sqrt(2 / 4)),
    "pure ε, spent at each level": partial(laplace_release, 1 / 2),
}
GROUPS = {
    "calibrated": CALIBRATED | RELEASES,
    "control": CONTROLS | BROKEN_RELEASES,
    "unclaimed": UNCLAIMED,
}
