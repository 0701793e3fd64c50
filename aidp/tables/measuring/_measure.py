"""The one step at which protected counts become publishable values."""

from aidp.privacy.samplers import Sampler
from aidp.tables._counts import Counts
from aidp.tables.measuring._calibration import Calibration
from aidp.tables.model import Marginals, Measurements, Progress, Settings


def exact_totals(counts: Counts, settings: Settings) -> Marginals:
    """The invariants, and every sum of them. Neighbours agree on these to the last bit."""
    return {m: counts.of(m) for m in reversed(settings.names.marginals) if settings.is_given(m)}


def measure(
    counts: Counts, calibration: Calibration, sampler: Sampler, progress: Progress
) -> Measurements:
    """Add independent noise to each count of each measured marginal. This spends the budget."""
    settings, strategy = calibration.settings, calibration.strategy(counts.table)
    total = sum(map(strategy.table.size, strategy.deviations))
    noisy = {
        marginal: sampler.measure(
            counts.of(marginal).ravel(),
            strategy.variances(marginal),
            calibration.grid,
            lambda step: progress(step, total),
            law=settings.law,
            whole=not settings.real,
        ).reshape(strategy.table.shape(marginal))
        for marginal in strategy.deviations
    }
    return Measurements(strategy, noisy, exact_totals(counts, settings))
