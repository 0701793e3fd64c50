"""A two-way table goes in and comes out in its shape, and a table of another shape is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aidp

MARGINS = aidp.margin_constraints((3, 4))
TABLE = np.arange(12).reshape(3, 4) ** 2
SCALES = np.linspace(1, 1.2, 12).reshape(3, 4)
BUDGET = {"epsilon": 1, "delta": 1e-6}
LAWS = {
    "max_entropy": lambda scales: aidp.max_entropy(MARGINS, scales),
    "mechanism": lambda scales: aidp.gaussian_mechanism(
        MARGINS, **BUDGET, neighbours="swap", profile=scales
    ),
    "shared scale": lambda scales: aidp.laplace(MARGINS, scales, shared_scale=True),
    "mixture": lambda scales: aidp.student_t(MARGINS, scales, df=1000),
}


@pytest.mark.parametrize("law", LAWS)
def test_a_table_of_scales_gives_tables_of_noise(law):
    shaped, flat = LAWS[law](np.asfortranarray(SCALES)), LAWS[law](SCALES.ravel())
    assert_array_equal(shaped.sample(rng=0), flat.sample(rng=0).reshape(3, 4))
    assert_array_equal(shaped.sample(2, rng=0), flat.sample(2, rng=0).reshape(2, 3, 4))
    assert shaped.sample(0).shape == (0, 3, 4)
    assert flat.sample().shape == (12,)
    with pytest.raises(aidp.InputError, match=r"shape \(3, 4\), got shape \(4, 3\)"):
        LAWS[law](SCALES.T)


def test_variances_and_differences_may_be_tables():
    noise, exchange = aidp.max_entropy(MARGINS, SCALES), np.outer([1, -1, 0], [0, 1, 0, -1])
    assert_allclose(noise.variances, SCALES**2)
    assert noise.mahalanobis(exchange) == noise.mahalanobis(exchange.ravel()) < np.inf


@pytest.mark.parametrize("table", [TABLE, np.asfortranarray(TABLE), TABLE.tolist()])
def test_a_released_table_keeps_its_shape_and_both_margins(table):
    noise = aidp.gaussian_mechanism(MARGINS, **BUDGET, neighbours=aidp.Exchange((3, 4)))
    released = noise.release(table)
    assert (released != TABLE).all()
    for axis in 0, 1:
        assert_allclose(released.sum(axis), TABLE.sum(axis))
    assert noise.release(TABLE.ravel()).shape == noise.sample().shape == (12,)


@pytest.mark.parametrize(
    "noise",
    [
        aidp.max_entropy(MARGINS, 1),
        aidp.max_entropy(MARGINS.toarray(), 1),
        aidp.max_entropy(MARGINS[:3], SCALES),
        aidp.gaussian_mechanism(MARGINS[:3], **BUDGET, neighbours=aidp.Exchange((3, 4))),
    ],
    ids=["margins", "dense margins", "a table of sigma", "exchange"],
)
@pytest.mark.parametrize("table", [TABLE.T, TABLE.reshape(2, 6)])
def test_a_table_of_another_shape_is_refused_wherever_the_shape_is_known(noise, table):
    with pytest.raises(aidp.InputError, match="values must have the table's shape"):
        noise.release(table)


def test_other_invariants_take_a_table_row_by_row():
    states = aidp.group_constraints([0] * 8 + [1] * 4)
    released = aidp.max_entropy(states, 1).release(TABLE)
    assert_allclose([released[:2].sum(), released[2].sum()], [TABLE[:2].sum(), TABLE[2].sum()])
