"""Look through `Cells` for blank keys, look-alikes, repeats, subtotals and a wrong grand total.

A check refuses or warns, and never changes the table.
"""

from aidp.tables.reading.checks._between_files import check_between_files, upper_areas
from aidp.tables.reading.checks._expected_total import Total, check_total, mismatch, parse_total
from aidp.tables.reading.checks._keys import (
    check_blanks,
    check_repeats,
    check_spelling,
    hint_at_groupings,
    subtotal_rows,
    warn_of_uneven_list,
)
from aidp.tables.reading.checks._subtotals import check_subtotals
