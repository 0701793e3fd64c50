"""What is asked of a table: the settings of its release, and how to read it."""

from dataclasses import dataclass, fields, replace
from decimal import Decimal
from typing import Any

from aidp._errors import InputError
from aidp.tables.model import Arguments, Settings, key_arguments
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._to_cells import Lists, read_lists, text_lists
from aidp.tables.reading.cells import combinations_among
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
            contribution=settings.contribution,
        )
        total = None if expect_total is None else parse_total(expect_total, real=settings.real)
        return cls(settings, options, lists, subtotal_check, total)
