"""Find the least budget, and its shares, at which no standard error exceeds its target."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from aidp._validation import Floats
from aidp.tables.measuring import NeighbourCosts, PublicFacts, calibrate_table
from aidp.tables.model import Marginal, Settings, TableShape
from aidp.tables.planning._search import Progress, ShareSearch
from aidp.tables.planning._targets import TargetErrors, Watch

# Budgets are given to this many digits, so that they can be typed.
_DIGITS = 4
# Shares get the fewest at which their rounding does not raise the budget.
_SHARE_DIGITS = range(4, 8)
_LEAST_BUDGET = 1e-9


def meet_target(
    settings: Settings, facts: PublicFacts, tables: Sequence[TableShape], progress: Progress
) -> Settings:
    """The same settings with a budget and shares in place of the target."""
    unit = "rho" if not settings.law.is_pure and settings.delta is None else "epsilon"
    names, cells = list(map(settings.names.name, settings.measurable)), settings.measurable[-1]

    def with_budget(budget: float, shares: Floats | None) -> Settings:
        named = None
        if shares is not None:
            named = {name: float(s) for name, s in zip(names, shares, strict=True) if s}
        return replace(settings, target=None, shares=named, **{unit: budget})  # type: ignore[arg-type]

    def meets(shares: Floats | None) -> Callable[[float], bool]:
        """Whether a budget is enough. It strategy all the noise alike, so one fit serves all."""

        def noise(budget: float) -> dict[Marginal, float]:
            return calibrate_table(with_budget(budget, shares), facts).deviations

        usual = noise(1)
        errors = TargetErrors(settings, tables, usual)
        # The margin covers the last bits in which a release's own errors may differ.
        return lambda budget: (
            not any(errors.missed((noise(budget)[cells] / usual[cells]) ** 2 * (1 + 1e-10)))
        )

    equal = calibrate_table(with_budget(1, None), facts)  # refuses a table with nothing to hide
    TargetErrors(settings, tables, equal.deviations).check_targets()
    if settings.mechanism != "levels":
        return with_budget(_least(meets(None)), None)
    changes = NeighbourCosts(settings, facts).of_neighbours()
    search = ShareSearch(settings, changes, Watch(settings, tables))
    factors = search.best(progress)
    *shorter, longest = (search.factors.rounded(factors, n) for n in _SHARE_DIGITS)
    budget = _least(meets(longest))
    return with_budget(budget, next((s for s in shorter if meets(s)(budget)), longest))


def _least(is_enough: Callable[[float], bool]) -> float:
    """The least budget of `_DIGITS` digits that is enough."""
    exponent = 0
    while not is_enough(10.0**exponent):
        exponent += 1
    while 10.0**exponent > _LEAST_BUDGET and is_enough(10.0 ** (exponent - 1)):
        exponent -= 1

    def budget(digits: int) -> float:
        return float(f"{digits}e{exponent - _DIGITS}")

    low, high = 10 ** (_DIGITS - 1), 10**_DIGITS
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(budget(middle)) else (middle, high)
    return budget(high)
