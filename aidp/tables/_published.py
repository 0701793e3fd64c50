"""A release as its users meet it: `Release`, and `aidp.load`, which opens one from its files."""

import os
from collections.abc import Mapping, Sequence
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
    OutputFiles,
    Published,
    PublishedFiles,
    PublishedFrames,
    ReleasedPart,
    totals_of_parts,
)
from aidp.tables.summing import bias_of, conditions_of, sum_release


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
        where: Mapping[str, Any] | None = None,
        skip_unmatched: bool = False,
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
            and a cell may be in several groups. A file is read as the input of a release is.
        weight : str, optional
            A column of `join` by which each row's cells are multiplied, such as 1 and −1 for a
            difference.
        where : mapping, optional
            Keeps the cells with one label, or any of a list, in each of these columns, as in
            ``{"age": "0-17"}``.
        skip_unmatched : bool
            Leave out the rows of `join` for which the release has no cell, and count them in a
            warning. Otherwise they are refused.
        confidence : float
            The least probability that an interval holds the true sum.

        Returns
        -------
        polars.DataFrame
            The columns of `by`, the count, ``std_error``, and the interval from ``low`` to
            ``high``, both included.

            A non-negative release is biased. Its count is still the sum of its cells, but the
            other three are those of the unbiased fit to its `measurements`. So the interval is
            centred on that fit's sum, and need not hold the count. Without measurements they are
            null, but for the error of 0 in a sum that the invariants give.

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
        return sum_release(
            self._published,
            by,
            join=join,
            weight=weight,
            where=conditions_of(where),
            skip_unmatched=skip_unmatched,
            confidence=confidence,
        )

    def sample_errors(self, size: int, *, rng: Seed = None) -> Floats:
        """Draw the errors of the cells, rounding included, for a statistic that is no sum.

        The result has `size` rows, and a column for each row of `table`. Subtract a row from the
        released counts and compute the statistic again, to see how far the noise moves it.

        This shows spread, and not bias. Noise pulls some statistics one way: it flattens a
        regression on small cells, and raises their maximum. The draws add their noise to the
        release's own, so their range then lies further from the truth than the released value
        does, and is no confidence interval. docs/sums.md has an example of each.

        Raises
        ------
        InputError
            For a non-negative release, whose errors depend on the protected counts.
        """
        size, random = whole_number("size", size), generator(rng)
        if (certificate := self._published.certificate).nonnegative:
            raise InputError(f"the errors cannot be drawn, since {bias_of(certificate)}")
        draws = [
            sample_errors(part.strategy, size, random)[:, self._places(part)]
            for part in self._published.parts()
        ]
        return draws[0] if len(draws) == 1 else np.concatenate(draws, axis=1)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        totals: str | os.PathLike[str] | None = None,
        measurements: str | os.PathLike[str] | None = None,
        certificate: str | os.PathLike[str] | None = None,
        force: bool = False,
    ) -> None:
        """Write the files that ``aidp release`` writes: all of them, or none.

        Parameters
        ----------
        path : path
            A ``.csv`` or ``.parquet`` file for the table.
        totals, measurements : path, optional
            The same for those frames.
        certificate : path, optional
            By default `path`, ending in ``.json``.
        force : bool
            Whether to replace existing files.

        Raises
        ------
        InputError
            If a file exists or cannot be written, or the release has no measurements to write.
        """
        if not isinstance(force, bool):
            raise InputError(f"force must be True or False, got {force!r}")
        files = OutputFiles(
            table=_path("path", path),
            totals=_optional_path("totals", totals),
            measurements=_optional_path("measurements", measurements),
            certificate=_optional_path("certificate", certificate),
            force=force,
        )
        if files.measurements and self.measurements is None:
            raise InputError(
                "this release has no measurements to save; ask for them when it is made, with "
                "measurements=True"
            )
        with files.staged() as write:
            write(
                self.table,
                self.totals if files.totals else None,
                self.measurements if files.measurements else None,
                self.certificate,
            )

    @cached_property
    def _published(self) -> Published:
        return PublishedFrames(self.table, Certificate(self.certificate), self.measurements)

    def _places(self, part: ReleasedPart) -> Indices | None:
        """Where each of a part's rows of `table` lies in its flattened cells."""
        return part.places


class _Loaded(Release):
    """Its frames are made when they are first used, so that a sum holds one part at a time."""

    _published: PublishedFiles

    def __init__(self, files: PublishedFiles) -> None:
        vars(self).update(_published=files, certificate=files.certificate.facts)

    def __repr__(self) -> str:
        return f"aidp.load({str(self._published.path)!r})"

    @cached_property
    def table(self) -> pl.DataFrame:
        files = self._published
        return pl.concat(part.table(files.certificate.count) for part in files.parts())

    @cached_property
    def totals(self) -> pl.DataFrame:
        return totals_of_parts(self._published.parts(), self._published.certificate.count)

    @cached_property
    def measurements(self) -> pl.DataFrame | None:
        return self._published.measurement_rows()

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
        ``table`` holds them all. It has ``measurements`` if the file that its certificate names
        lies beside it.

    Raises
    ------
    InputError
        If a file cannot be read, or the table does not match its certificate.
    """
    return _Loaded(PublishedFiles(_path("path", path), _optional_path("certificate", certificate)))


def _path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must name a file, got {type(given).__name__}")
    return Path(given)


def _optional_path(name: str, given: object) -> Path | None:
    return None if given is None or (isinstance(given, str) and not given) else _path(name, given)
