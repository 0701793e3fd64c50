"""Compare the areas of different files, as the reader compares those of one.

A subtotal or a second spelling in another file would make an exact total wrong.

A blank key beside others is refused, even under --drop-subtotals, and so is an area that is named
like a total and has the sum of the others. The comparison goes down to the roots, or to the last
level at which no file has over `_MAX_AREAS`. A subtotal that only its place shows is not found.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables._counts import Counts
from aidp.tables.model import SUMMARY_LEVEL, Marginal, listing, warn
from aidp.tables.model.keys import Keys
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE
from aidp.tables.reading.cells import encode, loosely
from aidp.tables.reading.checks._subtotal_signs import Siblings, by_key

_TOTAL = SUMMARY_LEVEL  # a name that no key can have
_MAX_AREAS = 5_000


def upper_areas(keys: Keys, counts: Counts | None, root: int) -> pl.DataFrame:
    """The keys and totals of a file's roots or, if they are many, of a level above."""
    sizes = keys.tree.sizes
    depth = max(level for level in range(root + 1) if sizes[level] <= _MAX_AREAS)
    totals = counts.of(Marginal(depth)).ravel() if counts else [0.0] * sizes[depth]
    return pl.DataFrame([*keys.areas(depth), pl.Series(_TOTAL, totals)])


def check_between_files(
    files: Mapping[str, pl.DataFrame], options: ReadOptions, subtotals: bool
) -> None:
    """`files` has the `upper_areas` of each file, by its name."""
    depth = min(areas_of_file.width for areas_of_file in files.values()) - 1
    if depth < 1 or len(files) < 2:
        return
    # Numbered, the keys cannot clash with the other columns.
    keys = list(map(str, range(depth)))
    rows = pl.concat(
        areas_of_file.select(
            *(pl.nth(i).cast(pl.String).fill_null("").alias(key) for i, key in enumerate(keys)),
            top=0,  # the parent of the first level
            total=_TOTAL,
            file=pl.lit(name),
        )
        for name, areas_of_file in files.items()
    )
    for level in reversed(range(depth)):
        areas = (
            rows.with_columns(group=pl.struct("top", *keys[:level]))
            .filter(pl.col("file").n_unique().over("group") > 1)
            .group_by("group", *keys[: level + 1])
            .agg(pl.col("total").sum(), pl.col("file").min())
            .sort(keys[: level + 1])
        )
        if not areas.is_empty():
            _check_level(areas, level, options, subtotals)


def _check_level(areas: pl.DataFrame, level: int, options: ReadOptions, subtotals: bool) -> None:
    """`areas` are those of one level whose parent, or `group`, is in several files."""
    levels, key = options.levels, str(level)

    def named(area: int) -> str:
        path = areas.select(map(str, range(level + 1))).row(area)
        return f"{levels[level]} {listing(path)} in {areas['file'][area]}"

    if (blank := (areas[key] == "").arg_true()).len():
        raise InputError(
            f"{named(blank[0])} has a blank key, and other files have areas beside it. Such rows "
            "may be subtotals, which --drop-subtotals finds only within a file. "
            + FOR_FILE.subtotal
        )
    if options.keys != "typed":
        loose = loosely(pl.col(key), accents=level + 1 == len(levels))
        twins = areas.with_row_index().group_by("group", loose).agg("index", "file")
        apart = twins.filter(pl.col("file").list.n_unique() > 1)["index"].to_list()
        if apart:
            one, other, *_ = min(apart)
            warn(
                f"{named(one)} looks like {named(other)}, but they are counted apart. "
                + FOR_FILE.look_alike,
                TotalWarning,
            )
    if options.count is None or not subtotals:
        return
    sizes = np.bincount(areas["group"].rle_id().to_numpy())
    for finding in by_key(Siblings(encode(areas[key]), areas["total"].to_numpy(), sizes)):
        fault = f"{named(int(finding.entries[0]))} {finding.sign}"
        advice = f"which count people twice. {FOR_FILE.subtotal} {FOR_FILE.no_subtotal}"
        if finding.certain:
            raise InputError(f"{fault}: its rows are subtotals, {advice}")
        if not finding.named_only:  # its own file has said that
            warn(f"{fault}, so its rows may be subtotals, {advice}", TotalWarning)
