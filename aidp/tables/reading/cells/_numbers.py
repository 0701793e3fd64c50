"""Turn a column of counts into exact numbers, however its digits are grouped.

No count changes how another is read. Where custom settles a mark, as in 1,234 people or
1.234 kWh, other cells can have the table refused but never read the other way.

Without --decimal          no value shows the mark    one shows a point    one shows a comma
1,234 as a whole count     1234                       1234                 refused
1.234 as a real value      1.234, with a warning      1.234                refused
others; with semicolons    refused                    by that mark         by that mark
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import SPACES, held_warnings, limits, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._remedies import Remedies
from aidp.tables.reading._row_numbers import (
    ROW,
    STORED,
    TITLE,
    is_blank,
    refuse,
    refuse_any,
    refuse_error_values,
)
from aidp.tables.reading.cells._notation import (
    FULL_WIDTH,
    OTHER_MARK,
    SPACERS,
    means_zero,
    number_pattern,
    remedies_for_marks,
    without_flags,
    zero_codes,
)

# Real values are held as decimals, so that a total is the same in whatever order it is added
# and however it is divided among its cells. A floating-point sum would leak both.
EXACT = pl.Decimal(38, 18)
_TOO_LARGE = f"is too large; the limit is {limits.MAX_TOTAL:.0e}"


def parse_counts(
    rows: pl.DataFrame,
    options: ReadOptions,
    remedies: Remedies,
    semicolons: bool = False,
    first_row: int = 0,
) -> pl.DataFrame:
    """The rows with their counts as Int64, or as exact decimals; any other value is refused.

    `semicolons` says that the file is of the kind in which either decimal mark is common. A word
    in the table's `first_row` may belong to the header.
    """
    parser = _Parser(str(options.count), options, remedies, semicolons, first_row)
    return rows.with_columns(parser.parse(rows).alias(parser.column))


@dataclass(frozen=True)
class _Parser:
    column: str
    options: ReadOptions
    remedies: Remedies
    semicolons: bool
    first_row: int

    def parse(self, rows: pl.DataFrame) -> pl.Series:
        column, text = self.column, pl.col(self.column)
        source, stored = rows[column], rows.get_column(STORED, default=None)
        rows = rows.select(name for name in (ROW, TITLE, column) if name in rows.columns)
        if source.dtype.is_numeric():
            stored = source
            rows = rows.with_columns(pl.lit(None, pl.String).alias(column))
        elif source.dtype not in (pl.String, pl.Categorical, pl.Enum, pl.Null):
            name = rows[TITLE][0] if TITLE in rows.columns else column
            raise InputError(f"column {name!r} must hold numbers, not {source.dtype}")
        zero, counts = self.options.zero_marks, None
        if stored is not None:
            counts = self._take_stored(rows.with_columns(stored.alias(column)), zero)
            if not counts.has_nulls():
                return counts
        rows = rows.with_columns(text.cast(pl.String))
        if zero:
            is_zero = means_zero(text, zero, self.options.strip_flags)
            rows = rows.with_columns(pl.when(~is_zero).then(text).otherwise(pl.lit("0")))
        digits = rows.select(text.cast(pl.Int64, strict=False)).to_series()
        self._check_range(rows, digits)
        digits = digits.cast(EXACT) if self.options.real else digits
        counts = digits if counts is None else counts.fill_null(digits)
        if (unread := counts.is_null()).any():
            parsed = self._read_text(rows.filter(unread))
            if len(parsed) < len(counts):  # older versions of Polars cannot scatter decimals
                parsed = counts.fill_null(parsed[(unread.cum_sum().cast(pl.Int64) - 1).clip(0)])
            counts = parsed
        if counts.sum() > limits.MAX_TOTAL:  # each kind of value is within the limit by itself
            self._check_range(rows, counts)
        return counts

    def _take_stored(self, rows: pl.DataFrame, zero: Sequence[str]) -> pl.Series:
        """Numbers that a file or a frame stores as such; nulls stay."""
        values = rows[self.column]
        if codes := zero_codes(zero):
            values = values.zip_with(
                ~values.cast(pl.Float64).is_in(codes).fill_null(False), values * 0
            )
        self._check_range(rows, values)
        if not self.options.real:
            return self._whole(rows, values)
        # A double stands for the shortest decimal that identifies it, so 0.1 + 0.2 is 0.3.
        return _exact(values.cast(pl.String)) if values.dtype.is_float() else values.cast(EXACT)

    def _read_text(self, rows: pl.DataFrame) -> pl.Series:
        """The values that are more than plain digits."""
        digits = rows[self.column] if self._is_plain(rows) else self._as_digits(rows)
        self._check_range(rows, digits)
        return _exact(digits) if self.options.real else self._whole(rows, _exact(digits))

    def _is_plain(self, rows: pl.DataFrame) -> bool:
        """A short cut for most real values: digits and a point that is known to be decimal."""
        text = pl.col(self.column).fill_null("")
        proves = not self._fits(rows.head(1000))[","].all()
        return (
            self.options.decimal != ","
            and bool(self.options.decimal or proves)
            and rows.select(text.str.contains(r"^[0-9]+\.[0-9]+$").all()).item()
        )

    def _as_digits(self, rows: pl.DataFrame) -> pl.Series:
        column, text = self.column, pl.col(self.column)
        rows = rows.with_columns(text.str.strip_chars(SPACES).str.replace_many(FULL_WIDTH))
        if self.options.strip_flags:
            rows = rows.with_columns(without_flags(text))
        fits = self._fits(rows)
        if not (unfit := rows.filter(~(fits["."] | fits[","]))).is_empty():
            self._refuse_unfit(rows, unfit)
        self._refuse_negative(rows.filter(text.str.contains(r"^[-−][^eE]*[1-9]")))
        decimal = self.options.decimal or self._decimal_mark(rows, fits)
        fault = f"{{}} is not a number if the decimal mark is {decimal!r}"
        refuse_any(rows.filter(~fits[decimal]), column, fault, self.remedies.mixed_marks)
        spelling = dict.fromkeys(SPACERS + OTHER_MARK[decimal], "") | {decimal: ".", "−": "-"}
        return rows[column].str.replace_many(spelling)

    def _fits(self, rows: pl.DataFrame) -> pl.DataFrame:
        """For each mark, whether each value is a number if that is the decimal one."""
        text = pl.col(self.column).fill_null("")
        return rows.select(
            text.str.contains(number_pattern(mark)).alias(mark) for mark in OTHER_MARK
        )

    def _decimal_mark(self, rows: pl.DataFrame, fits: pl.DataFrame) -> str:
        """The mark that some value proves, as 0,5 or 1.234.567 does, or else the customary one."""
        proofs = {mark: (fits[mark] & ~fits[other]).sum() for mark, other in OTHER_MARK.items()}
        proved = max(proofs, key=proofs.__getitem__) if any(proofs.values()) else None
        # Custom reads 1.234 as a real value and 1,234 as a whole one, except where semicolons
        # stand in for commas.
        customary = "" if self.semicolons else "." if self.options.real else ","
        either = rows.filter(fits["."] & fits[","])
        fault = "in {} the mark may set off thousands or decimals"
        for mark in OTHER_MARK:
            if proved == ("," if mark == customary else None):
                doubtful = either.filter(pl.col(self.column).str.contains(mark, literal=True))
                refuse_any(doubtful, self.column, fault, self.remedies.doubtful_mark)
        points = either.filter(pl.col(self.column).str.contains(".", literal=True))
        if proved is None and not points.is_empty():
            value = points[self.column][0]
            warn(
                f"row {points[ROW][0]}: {quote(value)} is read as {float(value.lstrip('−')):g}, "
                f"with a decimal point, and not as {value.replace('.', '')}. "
                f"{self.remedies.doubtful_mark}",
                TotalWarning,
            )
        return proved or "."

    def _refuse_unfit(self, rows: pl.DataFrame, unfit: pl.DataFrame) -> None:
        """Name at once every flag that the column needs."""
        column, text = self.column, pl.col(self.column)
        refuse_error_values(unfit, column)
        missing = unfit.filter(is_blank(text))
        remedies = [] if missing.is_empty() else [self.remedies.missing_count]
        if self.remedies.flags:
            marked, row = unfit.filter(~is_blank(text)), self.first_row
            remedies = remedies_for_marks(marked[column]) + remedies + self._later_remedy(rows)
            if marked.filter(text.str.contains(r"\pL{3}"))[ROW].unique().to_list() == [row]:
                remedies.insert(0, f"If this row is part of the header, give --header-row {row}.")
        if missing[ROW].min() == unfit[ROW].min():
            refuse(missing, column, "the count is missing", " ".join(remedies))
        refuse(unfit.filter(~is_blank(text)), column, "{} is not a number", " ".join(remedies))

    def _later_remedy(self, rows: pl.DataFrame) -> list[str]:
        """The doubt about the decimal mark that would remain once the marks are dealt with."""
        if self.options.decimal:
            return []
        rows = rows.with_columns(without_flags(pl.col(self.column)))
        try:
            with held_warnings():
                self._decimal_mark(rows, self._fits(rows))
        except InputError:
            return [self.remedies.doubtful_mark]
        return []

    def _whole(self, rows: pl.DataFrame, values: pl.Series) -> pl.Series:
        whole = values.cast(pl.Int64)
        if not values.dtype.is_integer():
            refuse_any(
                rows.filter(values != whole),
                self.column,
                "{} is not a whole number",
                self.remedies.fraction,
            )
        return whole

    def _refuse_negative(self, rows: pl.DataFrame) -> None:
        remedy = "If values flow both ways, release inflow and outflow as two categories."
        refuse_any(rows, self.column, "the count {} is negative", remedy)

    def _check_range(self, rows: pl.DataFrame, values: pl.Series) -> None:
        values = values.cast(pl.Float64)
        self._refuse_negative(rows.filter(values < 0))
        if values.sum() > limits.MAX_TOTAL:
            refuse_any(
                rows.filter(values > limits.MAX_TOTAL), self.column, f"the count {{}} {_TOO_LARGE}"
            )
            raise InputError(f"column {self.column!r}: the sum of the counts {_TOO_LARGE}")


def _exact(digits: pl.Series) -> pl.Series:
    values = digits.cast(EXACT, strict=False)
    if values.null_count() == digits.null_count():
        return values
    # Older versions of Polars take no exponent.
    rest = digits.filter(values.is_null()).drop_nulls().unique()
    return digits.replace(rest, [f"{Decimal(text):.18f}" for text in rest]).cast(EXACT)
