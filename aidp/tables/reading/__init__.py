"""From a file or a frame to a `Table`: its public `Keys` and its protected `Counts`.

A doubt is a refusal or a warning, which is for the curator and never goes into an output.
"""

from aidp.tables.reading._options import Condition, ReadOptions, split_names
from aidp.tables.reading._pieces import Piece
from aidp.tables.reading._reader import Reader, Table, changed
from aidp.tables.reading._tabulate import tabulate
from aidp.tables.reading.cells import Tally, crossing_roots, encode_all, find_areas, rank
from aidp.tables.reading.checks import Total, check_between_files, check_total_of_files, upper_areas
from aidp.tables.reading.formats import as_frame, as_keys, as_text, has_columns
from aidp.tables.reading.layout import check_matched
