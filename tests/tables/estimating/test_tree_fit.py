"""The tree passes against dense linear algebra, on ragged trees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from aidp._errors import InputError
from aidp._tree import Hierarchy
from aidp.tables.estimating._tree_fit import TreeLeastSquares


def ragged(seed):
    """A tree with only children, and variances per level, per node or infinite."""
    rng = np.random.default_rng(seed)
    children = [np.append(rng.integers(1, 4, rng.integers(0, 4)), 2)]
    for _ in range(seed % 3):
        children.append(rng.integers(1, 4, children[-1].sum()))
    tree = Hierarchy(children)
    variances = [rng.uniform(0.2, 5, size if rng.random() < 0.5 else ()) for size in tree.sizes[1:]]
    if tree.depth > 1 and seed % 4 == 0:
        variances[0] = np.inf
    return TreeLeastSquares(tree, variances)


def dense(noise):
    """Each level's summing matrix, the stacked precisions and the cells' covariance."""
    levels = [np.eye(noise.tree.sizes[-1])]
    for counts in reversed(noise.tree.children):
        levels.insert(0, linalg.block_diag(*[np.ones(count) for count in counts]) @ levels[0])
    pairs = zip(levels[1:], noise.measurement_variances, strict=True)
    precisions = np.concatenate([np.ones(len(rows)) / w for rows, w in pairs])
    basis = linalg.null_space(levels[0])
    design = np.vstack(levels[1:]) @ basis
    return levels, precisions, basis @ np.linalg.inv(design.T * precisions @ design) @ basis.T


@pytest.mark.parametrize("seed", range(24))
def test_passes_equal_dense_least_squares(seed):
    noise = ragged(seed)
    levels, precisions, covariance = dense(noise)
    rng = np.random.default_rng(seed)
    measured = [rng.normal(0, 9, (2, size)) for size in noise.tree.sizes[1:]]
    totals = rng.normal(0, 9, noise.tree.sizes[0])
    start = np.linalg.pinv(levels[0]) @ totals
    design = np.vstack(levels[1:])
    expected = start + (np.hstack(measured) - design @ start) * precisions @ design @ covariance
    assert_allclose(noise.reconcile(measured, totals), expected, atol=1e-11)
    for rows, variances in zip(levels, noise.variances, strict=True):
        assert_allclose(variances, np.diag(rows @ covariance @ rows.T), atol=1e-12)
    assert_array_equal(noise.tree.group_sizes, levels[0].sum(axis=1))


def test_children_may_be_unsigned_and_variances_whole():
    noise = TreeLeastSquares(Hierarchy([np.array([4], np.uint32)]), [2])
    assert_allclose(noise.variances[-1], [1.5] * 4)


def test_a_lone_cell_is_its_total_to_the_last_bit():
    noise = TreeLeastSquares(Hierarchy([[1, 2], [1, 2, 2]]), [3.0, 7.0])
    rng = np.random.default_rng(0)
    measured = [rng.normal(0, 1e3, (50, size)) for size in (3, 5)]
    assert (noise.reconcile(measured, [0.1, 10])[:, 0] == 0.1).all()
    assert noise.variances[-1][0] == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Hierarchy([]), "at least one child"),
        (lambda: Hierarchy([[]]), "at least one child"),
        (lambda: Hierarchy([[2, 0]]), "at least one child"),
        (lambda: Hierarchy([[2], [1]]), r"one entry per node; the levels have \[1, 2, 1\]"),
    ],
)
def test_bad_arguments_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
