import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aidp import InputError
from aidp.elliptope import block_intraclass, intraclass, intraclass_inverse


@pytest.mark.parametrize("n", [2, 3, 17])
def test_intraclass_is_the_rescaled_centring_matrix_and_h_inverts_its_corner(n):
    assert_allclose(intraclass(n), n / (n - 1) * (np.eye(n) - 1 / n))
    assert_allclose(intraclass_inverse(n), np.linalg.inv(intraclass(n)[:-1, :-1]))


@pytest.mark.parametrize("container", [list, np.array, iter])
def test_blocks_lie_along_the_diagonal_in_order(container):
    expected = np.zeros((5, 5))
    expected[:3, :3], expected[3:, 3:] = intraclass(3), intraclass(2)
    assert_array_equal(block_intraclass(container([3, 2])), expected)


@pytest.mark.parametrize(
    ("function", "argument", "message"),
    [
        (intraclass, 1, "n must be a whole number of at least 2"),
        (intraclass, 5001, "at most 5000 cells"),
        (intraclass_inverse, 2.5, "n must be a whole number"),
        (block_intraclass, [3, 1], r"sizes\[1\] must be"),
        (block_intraclass, [], "at least one group"),
        (block_intraclass, 3, "at least one group"),
        (block_intraclass, [3000, 3000], "at most 5000 cells, got 6000"),
    ],
)
def test_bad_sizes_are_refused(function, argument, message):
    with pytest.raises(InputError, match=message):
        function(argument)
