"""What the cells hold: from text to exact numbers, to numbered keys and their tree, and to
the `Domain` of the public lists. `Cells` has each row's place in the table.
"""

from aidp.tables.reading.cells._cells import ROUNDING, Cells, Tally, is_rising, same_sums
from aidp.tables.reading.cells._domain import NO_LISTS, Domain, combinations_among
from aidp.tables.reading.cells._key_meaning import TOTAL_WORD, BlankKeys, loosely, tidy
from aidp.tables.reading.cells._key_numbering import Mask, encode, encode_all, find_areas, rank
from aidp.tables.reading.cells._numbers import (
    could_be_count,
    looks_numeric,
    parse_counts,
    zero_codes,
)
from aidp.tables.reading.cells._person_cap import cap_people
from aidp.tables.reading.cells._placing import check_overlays, crossing_roots, place
