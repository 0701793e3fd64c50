import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aidp import InputError
from aidp.elliptope import (
    algorithm1,
    intraclass,
    nearest_correlation,
    project_null_space,
    project_psd,
    project_unit_diagonal,
)


def test_a_plain_total_gives_the_intraclass_matrix():
    assert_allclose(algorithm1(np.ones(6)).matrix, intraclass(6), atol=1e-10)


def test_the_result_keeps_every_weighted_invariant():
    rng = np.random.default_rng(0)
    rows, sigma = rng.normal(size=(2, 9)), rng.uniform(1, 2, 9)
    result = algorithm1(rows, sigma)
    assert result.converged
    assert result.limit_cycle is None
    assert result.history.error[-1] <= 1e-10 < result.history.error[-2]
    assert_allclose(rows * sigma @ result.matrix, 0, atol=1e-9)
    assert_array_equal(result.matrix.diagonal(), 1)
    assert np.linalg.eigvalsh(result.matrix)[0] > -1e-14


def test_the_result_need_not_have_maximal_rank():
    assert np.linalg.matrix_rank(algorithm1([1, 2, 3, 4, 9]).matrix, tol=1e-8) == 3


@pytest.mark.parametrize("start", [np.eye(3), np.diag([-9.0, 1, 1]), np.diag([9.0, 1, 1])])
def test_history_and_callback_follow_the_three_projections(start):
    vector, path = [2, 3, 4], [start]
    result = algorithm1(vector, start=start, max_iterations=4, callback=path.append)
    steps = [project_psd, project_unit_diagonal, lambda r: project_null_space(r, vector)] * 4
    for project, before, after in zip(steps, path[:-1], path[1:], strict=True):
        assert_allclose(after, project(before), atol=1e-14)
    legs = np.linalg.norm(np.diff(path, axis=0), axis=(1, 2))
    assert_allclose(result.history.error, legs.reshape(4, 3).max(axis=1))
    assert_allclose(
        result.history.movement, np.linalg.norm(np.diff(path[::3], axis=0), axis=(1, 2))
    )
    assert not result.converged
    assert result.limit_cycle is None


def test_a_callback_cannot_disturb_the_run():
    result = algorithm1([1, 1, 1], callback=lambda matrix: matrix.fill(0))
    assert_allclose(result.matrix, intraclass(3), atol=1e-10)


@pytest.mark.parametrize("vector", [[1, 1, 3], [1, -1, 2.01], [1, 2]])
def test_unbalanced_input_settles_into_a_cycle_and_gives_up_the_invariant(vector):
    result = algorithm1(vector)
    assert not result.converged
    assert len(result.history.error) < 200
    r1, r2, r3 = result.limit_cycle
    assert_allclose(project_psd(r3), r1, atol=1e-10)
    assert_allclose(project_unit_diagonal(r1), r2)
    assert_allclose(project_null_space(r2, vector), r3)
    assert_allclose(result.matrix, nearest_correlation(r3).matrix)
    excess = 2 * np.abs(vector).max() - np.abs(vector).sum()
    assert vector @ result.matrix @ vector > 0.999 * excess**2


def test_a_stall_at_rounding_level_is_not_a_limit_cycle():
    assert algorithm1([1, 1], tolerance=1e-300, max_iterations=100).limit_cycle is None


def test_a_cycle_within_the_tolerance_counts_as_converged():
    result = algorithm1([1], start=[[0]], tolerance=1)
    assert result.converged
    assert result.limit_cycle is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": [1, 0]}, "sigma must be positive"),
        ({"sigma": 1e308}, "overflows"),
        ({"start": np.eye(3)}, "start must have shape"),
        ({"tolerance": 0}, "tolerance must be"),
        ({"max_iterations": 0}, "max_iterations must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        algorithm1([2, 2], **options)
