"""Keep at most a number of each person's records.

Which of them stay is a matter of chance alone. If it went by their keys, or by an order that
may follow their keys, a change to one row could also change which of the others are kept.
"""

import os
from dataclasses import replace

import numpy as np
import polars as pl

from aidp.tables.model import SPACES
from aidp.tables.reading._refusals import refuse_any
from aidp.tables.reading.cells._cells import Cells, Tally
from aidp.tables.reading.cells._key_numbering import encode

_STREAM = 1  # apart from the noise, which has the same seed


def cap_people(cells: Cells, ids: pl.Series, most: int, seed: int | None) -> Cells:
    """`ids` names the person of each row. Every set of `most` of their rows is equally likely."""
    if ids.is_empty():
        return cells
    people = encode(ids.str.strip_chars(SPACES))
    remedy = "Without it, the rows of that person cannot be counted; give every row one."
    refuse_any(cells.rows.filter(people.blank()), ids.name, "the id is missing", remedy)
    person = people.codes
    crowded = np.flatnonzero(np.bincount(person)[person] > most)
    draw = os.urandom if seed is None else np.random.default_rng([seed, _STREAM]).bytes
    lots = np.frombuffer(draw(8 * crowded.size), np.uint64)
    crowded = crowded[np.lexsort((lots, person[crowded]))]
    # In that order, a row is one too many if the row `most` before it is the same person's.
    extra = crowded[most:][person[crowded[most:]] == person[crowded[:-most]]]
    kept = np.ones(person.size, bool)
    kept[extra] = False
    rows, before = cells.rows.filter(kept), cells.tally
    total, dropped = Tally.of(rows, cells.count).total, before.dropped + extra.size
    tally = replace(before, total=total, dropped=dropped, capped=extra.size)
    return replace(cells, rows=rows, position=cells.position[kept], tally=tally)
