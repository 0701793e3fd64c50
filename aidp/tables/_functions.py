"""`aidp.release` and `aidp.plan`: the pipeline for a frame."""

from collections.abc import Mapping, Sequence
from typing import Any

from aidp._errors import InputError
from aidp._validation import check_switch
from aidp.tables._destinations import InMemory
from aidp.tables._pipeline import Drawing, Job, run_plan, run_release
from aidp.tables._published import Release
from aidp.tables.files import with_text_keys
from aidp.tables.model import Arguments
from aidp.tables.planning import Plan
from aidp.tables.reading import Frame, ReadOptions, Request, Total


def release(
    frame: Any,
    *,
    count: str,
    levels: Sequence[str],
    by: Sequence[str] = (),
    overlay: Sequence[str] = (),
    domain: Sequence[Any] | None = None,
    invariant: str | Sequence[str],
    epsilon: float | None = None,
    delta: float | None = None,
    rho: float | None = None,
    noise: str | None = None,
    mechanism: str = "levels",
    shares: Sequence[float] | Mapping[str, float] | None = None,
    neighbours: str | None = None,
    contribution: float | None = None,
    real: bool = False,
    signed: bool = False,
    nonnegative: bool = False,
    measurements: bool = False,
    sampler: str | None = None,
    seed: int | None = None,
    subtotal_check: bool = True,
    expect_total: Total | None = None,
) -> Release:
    """Add noise to a table of counts, and keep chosen totals exact.

    The guarantee holds among tables with the same keys and the same invariant totals. Both are
    published as they are, so list empty cells too. Every call spends the budget again.

    Parameters
    ----------
    frame : polars.DataFrame or pandas.DataFrame
        One row for each cell. Columns other than the keys and the count are ignored. The keys may
        be the named levels of a pandas index. Name a column with two titles by both: "pop sum".
    count : str
        The column of counts.
    levels : sequence of str
        The columns that name an area, from the coarsest to the finest.
    by : sequence of str
        Attributes such as sex or age, which are crossed with the areas and with each other. A
        combination without a row is zero.
    overlay : sequence of str
        Columns of areas that lie across the levels, such as districts. They are made of areas of
        the last level, measured like one more level and put in the totals. A blank means none.
    domain : sequence, optional
        Public lists of keys, each a frame, a named series or a dict of columns. A list with
        several attributes gives the combinations that exist. It may have an attribute or an
        overlay that `frame` lacks, such as the band of each age.
    invariant : str or sequence of str
        The marginals that stay exact. A marginal is a level, or "total", and any attributes,
        joined by colons: "state" or "region:sex".
    epsilon, delta : float
        The privacy budget. A `delta` of 0 means Laplace noise.
    rho : float
        A zCDP budget, in place of `epsilon` and `delta`. Laplace noise then has ε = √(2ρ).
    noise : {"gaussian", "laplace"}, optional
        Gaussian by default. Laplace noise gives δ = 0, and less error if few marginals are
        measured; `aidp.plan` compares the two.
    mechanism : {"levels", "paper"}
        "levels" measures every marginal that the invariants do not give, and reconciles them.
        "paper" is section 5.1 of Lafferty and Roy: Theorem 1's σ for every cell, and sums above.
    shares : mapping or sequence, optional
        How "levels" divides the budget among those marginals, by name or in order; equal by
        default. One that a mapping leaves out is not measured.
    neighbours : {"move", "swap"}, optional
        What is hidden: one record moving within an invariant total, or also two records
        trading places. The default is "move", unless the invariants cross.
    contribution : float, optional
        The most that one person adds to the table, over all cells together. Defaults to 1.
    real : bool
        Accept and publish real values. Otherwise they are whole, by unbiased rounding.
    signed : bool
        Accept negative values, as in net metering. `contribution` then bounds the sum of the sizes
        of one person's values. All the sizes together may come to 10¹³ at most and, if the values
        are real, to 10¹² times the contribution.
    nonnegative : bool
        Publish no negative value. Single counts are then biased. ``std_error`` is that of
        the unbiased release, and the measured totals stay about that accurate. The certificate's
        ``shift`` says how far they moved, and a warning names any that moved too far.
    measurements : bool
        Also return the noisy measurements, which the same budget covers. They give unbiased sums
        where the table is non-negative.
    sampler : {"exact", "opendp", "fast"}, optional
        "exact", the default, inverts certified tables where one fits and otherwise calls OpenDP,
        as "opendp" always does. "fast" uses floating-point noise from a cryptographic generator,
        so its guarantee assumes ideal arithmetic.
    seed : int, optional
        Makes the noise repeatable, for testing. The result is not private.
    subtotal_check : bool
        Look for subtotal rows among the cells, which would count people twice.
    expect_total : int, float, decimal.Decimal or str, optional
        The grand total, as known from another source. Any other total is refused before noise is
        drawn. The comparison is exact, and a float stands for its shortest decimal.

    Returns
    -------
    Release
        Its frames are Polars frames, whichever kind came in.

    Raises
    ------
    InputError
        For a bad argument, count or key. Rows are numbered from 0.

    Warns
    -----
    TotalWarning
        If people may be lost or counted twice, as when a row may be a subtotal.
    PrivacyWarning
        If the invariants give cells away, the budget is huge, or a seed is given.

    Examples
    --------
    >>> import aidp, polars as pl
    >>> counts = pl.DataFrame(
    ...     {"state": ["A", "A", "B", "B"], "town": ["w", "x", "y", "z"], "pop": [70, 30, 5, 45]}
    ... )
    >>> result = aidp.release(
    ...     counts, count="pop", levels=["state", "town"], invariant="state", epsilon=1, delta=1e-6
    ... )
    >>> result.table.columns
    ['state', 'town', 'pop', 'std_error']
    >>> result.totals["pop"].to_list()
    [150, 100, 50]
    """
    if not isinstance(count, str):
        raise InputError(f"count must be a column name, got {count!r}")
    check_switch("measurements", measurements)
    arguments = Arguments(
        levels=levels,
        by=by,
        overlay=overlay,
        invariant=invariant,
        epsilon=epsilon,
        delta=delta,
        rho=rho,
        noise=noise,
        mechanism=mechanism,
        shares=shares,
        neighbours=neighbours,
        contribution=contribution,
        real=real,
        signed=signed,
        nonnegative=nonnegative,
    )
    request = Request.of(
        arguments,
        ReadOptions(count=count),
        domain=domain,
        subtotal_check=subtotal_check,
        expect_total=expect_total,
    )
    destination = InMemory()
    run_release(Job(Frame(frame), request, Drawing(sampler, seed, measurements)), destination)
    result = destination.release
    measured = None if result.measurements is None else with_text_keys(result.measurements)
    return Release(
        with_text_keys(result.table), with_text_keys(result.totals), result.certificate, measured
    )


def plan(
    frame: Any,
    *,
    levels: Sequence[str],
    by: Sequence[str] = (),
    overlay: Sequence[str] = (),
    domain: Sequence[Any] | None = None,
    invariant: str | Sequence[str],
    epsilon: float | None = None,
    delta: float | None = None,
    rho: float | None = None,
    target: Mapping[str, float] | None = None,
    noise: str | None = None,
    mechanism: str = "levels",
    shares: Sequence[float] | Mapping[str, float] | None = None,
    neighbours: str | None = None,
    contribution: float | None = None,
    real: bool = False,
    signed: bool = False,
    nonnegative: bool = False,
    count: str | None = None,
) -> Plan:
    """Find the errors of a release from the keys alone, which spends no budget.

    The arguments are those of `aidp.release`, of which `count` is never read, and one more.

    Parameters
    ----------
    target : mapping, optional
        The largest ``std_error`` that is wanted of some marginals, in place of `epsilon`, `rho`
        and `shares`. The plan then has the least budget that meets it: ε at the given `delta`,
        or without one ρ for Gaussian noise.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import aidp, polars as pl
    >>> keys = pl.DataFrame({"state": ["A", "A", "B", "B"], "town": ["w", "x", "y", "z"]})
    >>> table = {"levels": ["state", "town"], "invariant": "state"}
    >>> result = aidp.plan(keys, **table, epsilon=1, delta=1e-6)
    >>> {law: round(facts["error"]["town"]["rms"], 2) for law, facts in result.laws.items()}
    {'gaussian': 4.24, 'laplace': 2.04}
    >>> aidp.plan(keys, **table, delta=1e-6, target={"town": 3}).options["laplace"]
    {'noise': 'laplace', 'epsilon': 0.673, 'shares': {'town': 1.0}}
    """
    arguments = Arguments(
        levels=levels,
        by=by,
        overlay=overlay,
        invariant=invariant,
        epsilon=epsilon,
        delta=delta,
        rho=rho,
        noise=noise,
        mechanism=mechanism,
        shares=shares,
        neighbours=neighbours,
        contribution=contribution,
        real=real,
        signed=signed,
        nonnegative=nonnegative,
        target=target,
    )
    request = Request.of(arguments, ReadOptions(), domain=domain)
    return run_plan(Job(Frame(frame), request))[1]
