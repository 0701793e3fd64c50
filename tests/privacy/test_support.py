"""Neighbours that miss the support by little, or where a very small σ could hide the miss."""

import numpy as np
import pytest
from scipy import linalg

import aidp


def test_tiny_cells_do_not_hide_an_exchange_outside_the_support():
    sigma = np.ones((3, 5))
    sigma[:, 1::2], sigma[0, 0] = 1e-11, 2
    rows, exchange = aidp.margin_constraints((3, 5)), aidp.Exchange((3, 5))
    noise = aidp.max_entropy(rows, sigma.ravel())
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        noise.mu(exchange)
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        aidp.privacy.sensitivity(noise.covariance(), rows, neighbours=exchange)


def test_large_weights_do_not_hide_a_change_among_small_ones():
    with pytest.raises(aidp.InputError, match="keep the invariants"):
        aidp.max_entropy([1e15, 1e15, 1, 2], 1).mu([0, 0, 1, -1])


def test_computed_differences_are_forgiven_their_rounding():
    rows = aidp.group_constraints([0, 0, 0, 1, 1, 1])
    steps = linalg.null_space(rows.toarray()).T + 1e-16
    assert aidp.max_entropy(rows, 1).mu(steps) ** 2 == pytest.approx(2 / 3)
