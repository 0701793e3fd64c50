"""From the bytes of a file, or from a frame, to the `Body` of its table.

Text, workbooks and Parquet are told apart by their content, also inside an archive.
"""

from aidp.tables.reading.formats._files import has_columns, read_file
from aidp.tables.reading.formats._frames import (
    as_frame,
    as_text,
    frame_column,
    key_column,
    panics_unprinted,
    read_frame,
)
