"""The early refusal, against the exact count that the solver makes last."""

import numpy as np
import pytest
from scipy import sparse

import aidp
from aidp.noise import _gaussian
from aidp.solver import _limits, refuse_oversized, solve, split

TABLE = aidp.margin_constraints((31, 40))
BAND = sparse.diags_array([1.0] * 4, offsets=range(4), shape=(1100, 1103), format="csr")
CUBE = sparse.vstack(
    [
        aidp.group_constraints(a * 11 + b)
        for a, b in np.indices([11] * 3).reshape(3, -1)[[[0, 1], [0, 2], [1, 2]]]
    ]
)


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    monkeypatch.setattr(_limits, "MAX_OVERLAPPING_ROWS", 30)


@pytest.mark.parametrize(
    ("rows", "limits"),
    [
        (TABLE, {}),
        (aidp.margin_constraints((30, 40)), {"MAX_ENTRIES": 4799}),
        (sparse.vstack([TABLE, np.ones((1, 1240)), np.zeros((1, 1240))]), {}),
        (sparse.block_diag([np.ones((1, 5)), TABLE, aidp.margin_constraints((3, 3))]), {}),
        (BAND, {}),
        (CUBE, {}),
    ],
    ids=["table", "many cells", "grand total", "beside others", "band", "cube"],
)
def test_too_much_overlap_is_refused_before_it_is_split(rows, limits, monkeypatch):
    for name, limit in limits.items():
        monkeypatch.setattr(_limits, name, limit)
    with pytest.raises(aidp.InputError, match="overlap too much"):
        solve(split(sparse.csr_array(rows)), np.ones(rows.shape[1]))
    monkeypatch.setattr(_gaussian, "split", lambda _: pytest.fail("the rows were split"))
    with pytest.raises(aidp.InputError, match="overlap too much"):
        aidp.max_entropy(rows, 1)
    with pytest.raises(aidp.InputError, match="overlap too much"):
        aidp.gaussian_mechanism(rows, epsilon=1, delta=1e-6, neighbours="swap")


@pytest.mark.parametrize(
    "rows",
    [
        aidp.margin_constraints((30, 40)),
        sparse.block_diag([aidp.margin_constraints((20, 30))] * 3),
        sparse.vstack([aidp.group_constraints(np.arange(1296) // n) for n in (3, 9, 27, 1296)]),
        sparse.diags_array([1.0, 1], offsets=[0, 1], shape=(1100, 1101)),
        aidp.margin_constraints((31, 32))[:, :96],
        sparse.csr_array((40, 1100)),
    ],
    ids=["at the limit", "separate tables", "nested", "tied cells", "few cells", "empty"],
)
def test_what_the_solver_can_do_is_not_refused(rows):
    rows, sigma = sparse.csr_array(rows), np.ones(rows.shape[1])
    refuse_oversized(rows, sigma)
    np.testing.assert_allclose(solve(split(rows), sigma).variances(), 1)
