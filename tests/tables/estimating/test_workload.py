"""The variances of chosen counts, and their gradients, against dense least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aidp.tables.estimating import Workload
from aidp.tables.model import Marginal
from tests.effort import examples
from tests.tables.estimating.designs import covariance, designs, matrix


@examples(30)
@given(designs(), st.integers(0, 2**32))
def test_chosen_counts_have_the_dense_variances_and_gradients(design, seed):
    settings, strategy = design
    table, rng = strategy.table, np.random.default_rng(seed)
    chosen, rows = Workload(settings, table), []
    for marginal in settings.measurable:
        group, count = (
            rng.integers(table.categories.size(marginal.attributes)),
            table.areas(marginal),
        )
        at_roots = marginal == Marginal(settings.root, marginal.attributes)
        areas = rng.permutation(count)[: rng.integers(count) + 1 if at_roots else 1]
        chosen.add(marginal, group, areas)
        rows.append(matrix(table, marginal)[group * count + areas].sum(axis=0))
    precisions = np.array([strategy.deviations.get(m, np.inf) ** -2 for m in settings.measurable])
    variances, gradients = chosen.variances(precisions)

    responses = covariance(strategy) @ np.transpose(rows)
    assert variances == pytest.approx(np.vecdot(rows, responses.T), abs=1e-8)
    dense = np.transpose(
        [-((matrix(table, m) @ responses) ** 2).sum(axis=0) for m in settings.measurable]
    )
    # With a list, a place's precisions move together, and so do a grouping's.
    directions = np.eye(precisions.size)
    if settings.listed:
        keys = [(m.attributes, m.by(frozenset())) for m in settings.measurable]
        directions = precisions * [[key in own for own in keys] for pair in keys for key in pair]
    assert gradients @ directions.T == pytest.approx(dense @ directions.T, rel=1e-7, abs=1e-7)
