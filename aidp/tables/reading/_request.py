"""What is asked of a table: the settings of its release, and how to read it."""

from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Any

from aidp._errors import InputError
from aidp.tables.model import Arguments, Settings, key_arguments, limits
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._to_cells import Lists, read_lists, text_lists
from aidp.tables.reading.cells import Tally, combinations_among
from aidp.tables.reading.checks import Total, parse_total


@dataclass(frozen=True)
class Request:
    """Checked before any row of the table is read. Without a count, only its keys will be."""

    settings: Settings
    options: ReadOptions
    lists: Lists
    subtotal_check: bool
    expected_total: Decimal | None

    @classmethod
    def of(
        cls,
        arguments: Arguments,
        options: ReadOptions,
        *,
        domain: Any = None,
        subtotal_check: bool = True,
        expect_total: Total | None = None,
    ) -> "Request":
        """The public lists are the frames of `domain`, or the files that the `options` name."""
        keys = key_arguments(arguments.levels, arguments.by, arguments.overlay, options.count)
        options, lists = replace(options, **keys), []
        if domain is not None:
            lists = text_lists(domain, options.key_names)
        elif options.domain:
            options.check()
            lists = read_lists(options)
        listed = combinations_among(lists, options.levels, options.by, options.overlay)
        overlays = [name for name in options.overlay if any(name in own for _, own in lists)]
        given = {field.name: getattr(arguments, field.name) for field in fields(Arguments)}
        settings = Settings(**given | keys, listed=listed)
        if options.records and settings.bound < 1:
            raise InputError(
                f"with --records each row adds 1, so a contribution of {settings.bound:g} would "
                "hide nobody; give the most rows that one person has"
            )
        options = replace(
            options,
            supplied=(*(listed or ()), *overlays),
            real=settings.real,
            signed=settings.signed,
            contribution=settings.contribution,
        )
        total = None
        if expect_total is not None:
            total = parse_total(expect_total, real=settings.real, signed=settings.signed)
        return cls(settings, options, lists, subtotal_check, total)

    def check_sizes(self, tally: Tally) -> None:
        """Refuse signed real values that are larger than the noise allows for."""
        settings = self.settings
        if settings.signed and settings.real and tally.sum_of_sizes > settings.limit_on_sizes:
            raise InputError(
                f"the sizes of the values add up to {tally.sum_of_sizes:.3g}, and with a "
                f"contribution of {settings.bound:g} the limit is {settings.limit_on_sizes:.3g}: "
                "beyond it, their rounding errors could outweigh the noise. "
                + (
                    "Raise the contribution."
                    if tally.sum_of_sizes <= limits.MAX_TOTAL
                    else "Write the values in a larger unit."
                )
            )
