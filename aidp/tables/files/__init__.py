"""Each file that a release publishes, described once, for writing and for loading.

Loading guesses nothing: a file that does not match its certificate is refused.
"""

from aidp.tables.files._certificate import (
    Certificate,
    Facts,
    certificate,
    describe,
    merge_certificates,
    warn_of_shift,
)
from aidp.tables.files._formats import (
    TABLE_SUFFIXES,
    guarded,
    table_format,
    with_text_keys,
    write_json,
    write_table,
)
from aidp.tables.files._loading import Published, PublishedFiles, PublishedFrames, checksums_of
from aidp.tables.files._measurements import measurements_checksum, measurements_frame
from aidp.tables.files._output_files import (
    OutputFiles,
    check_writable,
    naming_files,
    old_files,
    warn_of_old_files,
)
from aidp.tables.files._staging import (
    Draft,
    check_targets,
    durable,
    remove_drafts,
    reporting,
    staged,
    sync_folder,
)
from aidp.tables.files._table import (
    ReleasedPart,
    as_written,
    marginal_frame,
    number_rows,
    one_of_each,
    row_keys,
    table_checksum,
)
from aidp.tables.files._totals import (
    add_totals,
    split_totals,
    totals_frame,
    totals_of_parts,
    write_totals,
)
