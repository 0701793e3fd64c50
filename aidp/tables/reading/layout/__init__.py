"""Where the table is: from a page of cells to its `Header` and `Body`, and from those to one
selected row for each cell, with its keys as text.
"""

from aidp.tables.reading.layout._body import (
    WIDTH,
    Body,
    columns_to_read,
    table_body,
    up_to_last_row,
)
from aidp.tables.reading.layout._header import HEADER_SEARCH, Header, find_header, header_of
from aidp.tables.reading.layout._selection import check_matched, name_counts, selected_rows
