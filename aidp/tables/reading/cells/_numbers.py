"""Turn a column of counts into exact numbers, however its digits are grouped.

No count changes how another is read. Where custom settles a mark, as in 1,234 people or
1.234 kWh, other cells can have the table refused but never read the other way.

Without --decimal          no value shows the mark    one shows a point    one shows a comma
1,234 as a whole count     1234                       1234                 refused
1.234 as a real value      1.234, with a warning      1.234                refused
others; with semicolons    refused                    by that mark         by that mark

Digits may be grouped by commas, points, spaces or apostrophes. --strip-flags drops the e of 80 e,
and likewise in 80(1), 80 [p], 80* and 80², and after a --zero mark. It keeps the k of 5k.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import SPACES, held_warnings, limits, listing, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import (
    FOR_FILE,
    ROW,
    STORED,
    TITLE,
    Remedies,
    is_blank,
    refuse,
    refuse_any,
    refuse_error_values,
)

# Real values are held as decimals, so that a total is the same in whatever order it is added
# and however it is divided among its cells. A floating-point sum would leak both.
_EXACT = pl.Decimal(38, 18)
_TOO_LARGE = f"is too large; the limit is {limits.MAX_TOTAL:.0e}"
_HEADINGS_NAMED = 60  # enough for the states of any country

_SPACERS = " \xa0\u2009\u202f'’"
_OTHER_MARK = {".": ",", ",": "."}
_FULL_WIDTH = dict(zip("０１２３４５６７８９．，", "0123456789.,", strict=True))

# After a count: (1), [p], a footnote's 1), up to three letters, stars, daggers or superscripts.
_FLAGS = r"(\s*([(\[][\w, ]{1,6}[)\]]|\s[0-9]\)|[A-Za-z]{1,3}\b\)?|[*†‡§#⁰¹²³⁴-⁹⁽⁾ᵃ-ᵛʳ]))+$"
_MULTIPLE = r"(?i)[0-9]\s*(k|m|mn|mm|mln|mil|mio|mrd|bn|tsd|ths)\b"
_NIL = r"(?i)^([-‐-―−－─]+|nil|none|zero)$"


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
    parser = _Parser(rows, str(options.count), options, remedies, semicolons, first_row)
    return rows.with_columns(parser.parse().alias(parser.column))


@dataclass(frozen=True)
class _Parser:
    table: pl.DataFrame
    column: str
    options: ReadOptions
    remedies: Remedies
    semicolons: bool
    first_row: int

    def parse(self) -> pl.Series:
        rows, column, text = self.table, self.column, pl.col(self.column)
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
            is_zero = _means_zero(text, zero, self.options.strip_flags)
            rows = rows.with_columns(pl.when(~is_zero).then(text).otherwise(pl.lit("0")))
        digits = rows.select(text.cast(pl.Int64, strict=False)).to_series()
        self._check_range(rows, digits)
        digits = digits.cast(_EXACT) if self.options.real else digits
        counts = digits if counts is None else counts.fill_null(digits)
        if (unread := counts.is_null()).any():
            parsed = self._read_text(rows.filter(unread))
            if len(parsed) < len(counts):  # older versions of Polars cannot scatter decimals
                parsed = counts.fill_null(parsed[(unread.cum_sum().cast(pl.Int64) - 1).clip(0)])
            counts = parsed
        # Each kind of value is within the limit by itself.
        if self._sizes(counts).sum() > limits.MAX_TOTAL:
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
        return _exact(values.cast(pl.String)) if values.dtype.is_float() else values.cast(_EXACT)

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
            and rows.select(text.str.contains(r"^-?[0-9]+\.[0-9]+$").all()).item()
        )

    def _as_digits(self, rows: pl.DataFrame) -> pl.Series:
        column, text = self.column, pl.col(self.column)
        rows = rows.with_columns(text.str.strip_chars(SPACES).str.replace_many(_FULL_WIDTH))
        if self.options.strip_flags:
            rows = rows.with_columns(_without_flags(text))
        fits = self._fits(rows)
        if not (unfit := rows.filter(~(fits["."] | fits[","]))).is_empty():
            self._refuse_unfit(rows, unfit)
        self._refuse_negative(rows.filter(text.str.contains(r"^[-−][^eE]*[1-9]")))
        decimal = self.options.decimal or self._decimal_mark(rows, fits)
        fault = f"{{}} is not a number if the decimal mark is {decimal!r}"
        refuse_any(rows.filter(~fits[decimal]), column, fault, self.remedies.mixed_marks)
        spelling = dict.fromkeys(_SPACERS + _OTHER_MARK[decimal], "") | {decimal: ".", "−": "-"}
        return rows[column].str.replace_many(spelling)

    def _fits(self, rows: pl.DataFrame) -> pl.DataFrame:
        """For each mark, whether each value is a number if that is the decimal one."""
        text = pl.col(self.column).fill_null("")
        return rows.select(
            text.str.contains(_number_pattern(mark)).alias(mark) for mark in _OTHER_MARK
        )

    def _decimal_mark(self, rows: pl.DataFrame, fits: pl.DataFrame) -> str:
        """The mark that some value proves, as 0,5 or 1.234.567 does, or else the customary one."""
        proofs = {mark: (fits[mark] & ~fits[other]).sum() for mark, other in _OTHER_MARK.items()}
        proved = max(proofs, key=proofs.__getitem__) if any(proofs.values()) else None
        # Custom reads 1.234 as a real value and 1,234 as a whole one, except where semicolons
        # stand in for commas.
        customary = "" if self.semicolons else "." if self.options.real else ","
        either = rows.filter(fits["."] & fits[","])
        fault = "in {} the mark may set off thousands or decimals"
        for mark in _OTHER_MARK:
            if proved == ("," if mark == customary else None):
                doubtful = either.filter(pl.col(self.column).str.contains(mark, literal=True))
                refuse_any(doubtful, self.column, fault, self.remedies.doubtful_mark)
        points = either.filter(pl.col(self.column).str.contains(".", literal=True))
        if proved is None and not points.is_empty():
            value = points[self.column][0].replace("−", "-")
            warn(
                f"row {points[ROW][0]}: {quote(value)} is read as {float(value):g}, with a decimal "
                f"point, and not as {value.replace('.', '')}. "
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
            if remedies:
                remedies = [_for_missing_counts(self.table, self.options.levels, column)]
            marked, row = unfit.filter(~is_blank(text)), self.first_row
            remedies = _remedies_for_marks(marked[column]) + remedies + self._later_remedy(rows)
            if marked.filter(text.str.contains(r"\pL{3}"))[ROW].unique().to_list() == [row]:
                remedies.insert(0, f"If this row is part of the header, give --header-row {row}.")
        if missing[ROW].min() == unfit[ROW].min():
            refuse(missing, column, "the count is missing", " ".join(remedies))
        refuse(unfit.filter(~is_blank(text)), column, "{} is not a number", " ".join(remedies))

    def _later_remedy(self, rows: pl.DataFrame) -> list[str]:
        """The doubt about the decimal mark that would remain once the marks are dealt with."""
        if self.options.decimal:
            return []
        rows = rows.with_columns(_without_flags(pl.col(self.column)))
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
        if not self.options.signed:
            refuse_any(rows, self.column, "the count {} is negative", self.remedies.negative)

    def _sizes(self, values: pl.Series) -> pl.Series:
        return values.abs() if self.options.signed else values

    def _check_range(self, rows: pl.DataFrame, values: pl.Series) -> None:
        """The limit is on the sizes, so that it holds for every partial sum."""
        sizes = self._sizes(values.cast(pl.Float64))
        self._refuse_negative(rows.filter(sizes < 0))
        if sizes.sum() > limits.MAX_TOTAL:
            refuse_any(
                rows.filter(sizes > limits.MAX_TOTAL), self.column, f"the count {{}} {_TOO_LARGE}"
            )
            summed = "counts' sizes" if self.options.signed else "counts"
            raise InputError(f"column {self.column!r}: the sum of the {summed} {_TOO_LARGE}")


def _exact(digits: pl.Series) -> pl.Series:
    values = digits.cast(_EXACT, strict=False)
    if values.null_count() == digits.null_count():
        return values
    # Older versions of Polars take no exponent.
    rest = digits.filter(values.is_null()).drop_nulls().unique()
    return digits.replace(rest, [f"{Decimal(text):.18f}" for text in rest]).cast(_EXACT)


def _number_pattern(decimal: str) -> str:
    """The pattern of a number with this decimal mark, its digits grouped or not."""
    groups = "|".join(f"([{marks}][0-9]{{3}})+" for marks in (_OTHER_MARK[decimal], _SPACERS))
    grouped = f"[1-9][0-9]{{0,2}}({groups})"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    digits = f"({grouped}|[0-9]+)([{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+−]?({digits})([eE][-+]?[0-9]{{1,4}})?$"


def looks_numeric(text: pl.Expr) -> pl.Expr:
    either = f"{_number_pattern('.')}|{_number_pattern(',')}"
    return text.str.strip_chars(SPACES).str.contains(either).fill_null(False)


def _without_flags(text: pl.Expr) -> pl.Expr:
    """A word for thousands or millions is no flag: without it the count would be another."""
    return (
        pl.when(text.str.contains(_MULTIPLE))
        .then(text)
        .otherwise(text.str.replace(f"([0-9]){_FLAGS}", "$1"))
    )


def _means_zero(text: pl.Expr, marks: Sequence[str], flagged: bool) -> pl.Expr:
    """One of the `marks` or, if `flagged`, one with a flag after it, as in ': p'."""
    text = text.fill_null("").str.strip_chars(SPACES)
    found = text.is_in(marks)
    for mark in filter(None, marks) if flagged else ():
        # Letters that run on from a letter are another word, and no flag.
        apart = r"\b" if mark[-1].isalpha() else ""
        found |= text.str.contains(f"^{pl.escape_regex(mark)}{apart}{_FLAGS}")
    return found


def could_be_count(text: pl.Expr, marks: Sequence[str]) -> pl.Expr:
    """Whatever some flags would read as a count, a blank aside. Such a row is never passed over."""
    text = text.cast(pl.String).str.strip_chars(SPACES)
    number = looks_numeric(_without_flags(text.str.replace_many(_FULL_WIDTH)))
    return number | _means_zero(text, list(filter(None, marks)), flagged=True)


def _remedies_for_marks(unfit: pl.Series) -> list[str]:
    values = unfit.unique(maintain_order=True).to_frame()
    is_flagged = looks_numeric(_without_flags(pl.first()))
    flagged = values.filter(is_flagged).to_series()
    marks = values.filter(~pl.first().str.contains(r"\d|\p{C}|.{12}")).to_series()
    remedies = []
    if not flagged.is_empty():
        remedies.append(
            f"To drop what follows a number, as in {quote(flagged[0])}, give --strip-flags."
        )
    if not marks.is_empty():
        flags = " ".join(f"--zero={shlex.quote(mark)}" for mark in marks.head(5))
        remedies.append(f"Give {flags} if zero is meant by {listing(marks, most=5)}.")
    if values.height > flagged.len() + marks.str.contains(_NIL).sum():
        remedies.append(
            "A count that is withheld or unknown is not zero: a release needs its true value. "
            "If the table ends above this row, give --last-row."
        )
    return remedies


def _for_missing_counts(rows: pl.DataFrame, levels: Sequence[str], count: str) -> str:
    """What to do about rows without a count, which may end the table or be headings."""
    no_key = is_blank(pl.col(levels[-1]))
    no_count = (
        is_blank(pl.col(count)) if rows[count].dtype == pl.String else pl.col(count).is_null()
    )
    if rows.tail(1).select(no_count).item():
        last = rows.filter(~no_count)[ROW].max()
        if last is not None and last == rows.filter(~no_count.cum_max())[ROW].max():
            advice = f"If the table ends above this row, give --last-row {last!r}. If a blank"
            return f"{advice} means zero, give --zero ''."
    starts_so = levels[1:] and rows.head(1).select(no_key).item()
    if starts_so and rows.filter(no_key).select(no_count.all()).item():
        way = FOR_FILE.leave_out([(levels[-1], "")])
        advice = f"If the rows without {levels[-1]!r} are headings, {way} with --fill-down."
    elif keys := _keys_of_headings(rows, levels[-1], no_count):
        way = FOR_FILE.leave_out([(levels[-1], key) for key in keys], most=_HEADINGS_NAMED)
        advice = f"If the rows without a count are headings and not areas, delete them or {way}."
    else:
        return FOR_FILE.missing_count
    return f"{advice} {FOR_FILE.missing_count}"


def _keys_of_headings(rows: pl.DataFrame, level: str, no_count: pl.Expr) -> list[str]:
    """The keys that never have a count, if they open the table or start the keys below them."""
    key = pl.col(level)
    headings = rows.select(key, below=key.shift(-1), opens=pl.col(ROW) == pl.first(ROW))
    headings = headings.filter(rows.select(no_count).to_series())
    starts_below = pl.col("below").str.starts_with(key).fill_null(False)
    if (
        headings.is_empty()
        or not headings.select(pl.col("opens").any() | starts_below.all()).item()
    ):
        return []
    keys, counted = headings[level].unique(maintain_order=True), rows.filter(~no_count)[level]
    if not all(keys) or counted.is_empty() or counted.is_in(keys.implode()).any():
        return []
    return keys.to_list()


def zero_codes(marks: Sequence[str]) -> list[float]:
    """The marks that a stored number can be, as -999 or 99.9 can; 1.000 is a matter of text."""
    return [float(mark) for mark in marks if re.fullmatch(r"-?[0-9]+(\.[0-9]*[1-9])?", mark)]
