"""A release as its users meet it: `Release`, and `aidp.load`, which opens one from its files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices, Seed, generator, whole_number
from aidp.tables.estimating import sample_errors
from aidp.tables.files import (
    Certificate,
    PublishedFiles,
    ReleasedPart,
    totals_of_parts,
    whole_table,
)
from aidp.tables.summing import bias_of, sum_parts


@dataclass(frozen=True)
class Release:
    """A table that is ready to publish, or was published.

    Attributes
    ----------
    table : polars.DataFrame
        The keys as text, the noisy count and its ``std_error``, sorted by key.
    totals : polars.DataFrame
        The same for every marginal above the cells, which ``summary_level`` names. The keys
        that a row sums over are null.
    certificate : dict
        The guarantee, the mechanism and the error per marginal, ready for ``json.dump``.
    measurements : polars.DataFrame or None
        If they were asked for: the exact totals and the noisy measurements from which the table
        was made, laid out like `totals`. The same budget covers them.
    """

    table: pl.DataFrame
    totals: pl.DataFrame
    certificate: dict[str, Any]
    measurements: pl.DataFrame | None = None

    def sum(
        self,
        by: str | Sequence[str] = (),
        *,
        join: Any = None,
        weight: str | None = None,
        confidence: float = 0.95,
    ) -> pl.DataFrame:
        """Add cells into groups, with error bars that allow for the cells' correlated noise.

        Parameters
        ----------
        by : str or sequence of str
            The columns that name a group: keys of the release, or columns of `join`. Without
            any there is one sum.
        join : polars.DataFrame, pandas.DataFrame or path, optional
            A table with some of the release's keys and columns of your own. A row stands for all
            the cells with its keys, which are compared as text. Cells that it omits are left out,
            and a cell may be in several groups.
        weight : str, optional
            A column of `join` by which each row's cells are multiplied, such as 1 and −1 for a
            difference.
        confidence : float
            The least probability that an interval holds the true sum.

        Returns
        -------
        polars.DataFrame
            The columns of `by`, the count, ``std_error``, and the interval from ``low`` to
            ``high``, both included. A non-negative release is biased, so those three are null,
            but for the error of 0 in a sum that the invariants give.

        Raises
        ------
        InputError
            If the table does not match its certificate, or `join` has keys that it lacks.

        Examples
        --------
        >>> import aidp, polars as pl
        >>> counts = pl.DataFrame({"town": ["w", "x", "y", "z"], "pop": [70, 30, 5, 45]})
        >>> result = aidp.release(
        ...     counts, count="pop", levels=["town"], invariant="total", epsilon=1, delta=1e-6
        ... )
        >>> coast = pl.DataFrame({"town": ["w", "z"], "zone": "coast"})
        >>> result.sum("zone", join=coast)["std_error"].round(1).to_list()
        [6.0]
        """
        return sum_parts(
            self._parts(), self._checked, by, join=join, weight=weight, confidence=confidence
        )

    def sample_errors(self, size: int, *, rng: Seed = None) -> Floats:
        """Draw the errors of the cells, rounding included, for a statistic that is no sum.

        The result has `size` rows, and a column for each row of `table`. Subtract a row from the
        released counts to get a table that could have been the true one.

        Raises
        ------
        InputError
            For a non-negative release, whose errors depend on the protected counts.
        """
        size, random = whole_number("size", size), generator(rng)
        if self._checked.nonnegative:
            raise InputError(f"the errors cannot be drawn, since {bias_of(self._checked)}")
        draws = [
            sample_errors(part.errors.strategy, size, random)[:, self._places(part)]
            for part in self._parts()
        ]
        return draws[0] if len(draws) == 1 else np.concatenate(draws, axis=1)

    @cached_property
    def _checked(self) -> Certificate:
        return Certificate(self.certificate)

    @cached_property
    def _whole(self) -> ReleasedPart:
        return whole_table(self.table, self._checked)

    def _parts(self) -> Iterable[ReleasedPart]:
        return [self._whole]

    def _places(self, part: ReleasedPart) -> Indices | None:
        """Where each of a part's rows of `table` lies in its flattened cells."""
        return part.places


class _Loaded(Release):
    """Its frames are made when they are first used, so that a sum holds one part at a time."""

    _files: PublishedFiles

    def __init__(self, files: PublishedFiles) -> None:
        vars(self).update(
            _files=files, _checked=files.certificate, certificate=files.certificate.facts
        )

    def __repr__(self) -> str:
        return f"aidp.load({str(self._files.path)!r})"

    @cached_property
    def table(self) -> pl.DataFrame:
        return pl.concat(part.table(self._checked.count) for part in self._parts())

    @cached_property
    def totals(self) -> pl.DataFrame:
        return totals_of_parts(self._parts(), self._checked.count)

    @cached_property
    def measurements(self) -> pl.DataFrame | None:
        return self._files.measurements()

    def _parts(self) -> Iterable[ReleasedPart]:
        return self._files.parts()

    def _places(self, part: ReleasedPart) -> Indices | None:
        return part.in_key_order


def load(
    path: str | os.PathLike[str], certificate: str | os.PathLike[str] | None = None
) -> Release:
    """Open a published release, to sum its cells. This needs no data and spends no budget.

    Parameters
    ----------
    path : path
        A released CSV or Parquet file, or a folder of parts, from any version of aidp. A file of
        measurements gives the unbiased table that fits them, in real values.
    certificate : path, optional
        By default the file beside `path` that ends in ``.json``, or a folder's
        ``certificate.json``.

    Returns
    -------
    Release
        Its ``totals`` are summed from the cells. ``sum`` reads a folder one part at a time, while
        ``table`` holds them all.

    Raises
    ------
    InputError
        If a file cannot be read, or the table does not match its certificate.
    """
    for name, given in ("path", path), ("certificate", certificate or ""):
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"{name} must name a file, got {type(given).__name__}")
    return _Loaded(PublishedFiles(Path(path), Path(certificate) if certificate else None))
