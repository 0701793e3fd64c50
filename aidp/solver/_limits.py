"""The largest problems that the solvers take, and the errors for larger ones."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from aidp._errors import InputError
from aidp._validation import Floats, Indices, Matrix

# For any routine that holds an n×n matrix, and for the dense solver.
MAX_CELLS = 5000
MAX_DENSE_CELLS = 1_000
# For one set of linked invariants.
MAX_OVERLAPPING_ROWS = 3_000
MAX_ENTRIES = 100_000_000


def check_size(cells: int, limit: int = MAX_CELLS) -> None:
    if cells > limit:
        raise InputError(
            f"this routine holds a dense n×n matrix and takes at most {limit} cells, got {cells}"
        )


def check_overlap(matrix: Matrix, disjoint: int) -> None:
    """Refuse linked rows, of which the first `disjoint` share no cell, beyond the limits."""
    overlapping, work = matrix.shape[0] - disjoint, 0
    if not isinstance(matrix, np.ndarray):
        depth = np.bincount(matrix.indices).astype(np.int64)
        work = max(int(depth @ depth), disjoint * overlapping)
    if (refusal := _overlap_refusal(overlapping, disjoint, work)) is not None:
        raise refusal


def refuse_oversized(rows: Matrix, sigma: Floats) -> None:
    """Refuse what `check_overlap` plainly would, before splitting takes seconds and gigabytes.

    The counts here are lower bounds, which are exact for a table with both margins fixed.
    """
    if isinstance(rows, np.ndarray) or rows.shape[0] <= MAX_OVERLAPPING_ROWS:
        return
    linked = _linked_rows(rows)
    if len(linked) <= MAX_OVERLAPPING_ROWS:
        return
    depth = np.bincount((rows if len(linked) == rows.shape[0] else rows[linked]).indices)
    cells = np.count_nonzero(depth)
    if cells <= MAX_DENSE_CELLS:
        return
    # Disjoint rows have no more entries between them than there are cells.
    disjoint = int(np.searchsorted(np.sort(np.diff(rows.indptr)[linked]).cumsum(), cells, "right"))
    refusal = _overlap_refusal(len(linked) - disjoint, disjoint, int(depth @ depth))
    if refusal is not None and _has_slack(rows, sigma):
        raise refusal


def _overlap_refusal(overlapping: int, disjoint: int, work: int) -> InputError | None:
    if overlapping <= MAX_OVERLAPPING_ROWS and work <= MAX_ENTRIES:
        return None
    return InputError(
        f"constraints overlap too much: {overlapping} rows remain beside the {disjoint} disjoint "
        f"ones (limit {MAX_OVERLAPPING_ROWS}), and {work} products of entries are needed "
        f"(limit {MAX_ENTRIES})"
    )


def _linked_rows(rows: sparse.csr_array) -> Indices:
    """Return many rows of one component, which the removal of nested rows leaves as they are.

    Only the first and last cell of each row are looked at.
    """
    filled = np.flatnonzero(np.diff(rows.indptr))
    ends = rows.indices[rows.indptr[filled]], rows.indices[rows.indptr[filled + 1] - 1]
    depth = np.bincount(rows.indices, minlength=1)
    if depth.max() <= 1 or depth[np.concatenate(ends)].sum() > 8 * rows.nnz:
        return filled[:0]
    firsts, lasts = (rows[:, cells] != 0 for cells in ends)
    # A row with both ends of another may contain it.
    kept = np.flatnonzero((firsts * lasts).sum(axis=1) == 1)
    if len(kept) <= MAX_OVERLAPPING_ROWS:
        return kept[:0]
    meets = (firsts + lasts)[kept][:, np.searchsorted(filled, kept)]
    labels = connected_components(meets, directed=False)[1]
    return kept[labels == np.bincount(labels).argmax()]


def _has_slack(rows: sparse.csr_array, sigma: Floats) -> bool:
    """Say whether every row is inside the balance boundary. One on it would merge cells."""
    sizes = sigma[rows.indices] / sigma.max()
    sizes *= rows.data
    np.abs(sizes, out=sizes)
    starts = rows.indptr[:-1][np.diff(rows.indptr) > 0]
    halves = np.add.reduceat(sizes, starts) / (2 + 1e-9)
    return bool((halves > np.maximum.reduceat(sizes, starts)).all())
