"""From a file, a frame or a folder to checked parts. No name here leads to a protected count.

A doubt is a refusal or a warning, which is for the curator and never goes into an output.
"""

from aidp.tables.reading._first_pass import Frame, first_pass
from aidp.tables.reading._folder import InputFolder, is_read_from
from aidp.tables.reading._join_table import read_join_table
from aidp.tables.reading._options import Condition, ReadOptions, split_names
from aidp.tables.reading._parts import CheckedTable, Part, working_on
from aidp.tables.reading._request import Request
from aidp.tables.reading.cells import Tally, encode_all, find_areas, loosely, rank
from aidp.tables.reading.checks import Total
from aidp.tables.reading.formats import as_text, has_columns, panics_unprinted
