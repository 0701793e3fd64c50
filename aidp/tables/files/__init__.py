"""From `Keys` and estimates to frames, the certificate, and files that appear together."""

from aidp.tables.files._certificate import (
    FORMAT_VERSION,
    Facts,
    certificate,
    describe,
    merge_certificates,
)
from aidp.tables.files._formats import (
    TABLE_SUFFIXES,
    table_format,
    unguarded,
    write_csv,
    write_json,
    write_table,
)
from aidp.tables.files._frames import (
    marginal_frame,
    measurement_frame,
    measurements_frame,
    totals_frame,
    with_text_keys,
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
from aidp.tables.files._totals_of_parts import add_totals, split_totals, write_totals
