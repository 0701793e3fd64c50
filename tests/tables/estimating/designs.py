"""Random ragged tables in arrays, with lists and overlays, and their dense covariance."""

from itertools import product

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from scipy import linalg

from aidp import InputError
from aidp._tree import Hierarchy
from aidp.tables.estimating import dependent_invariants
from aidp.tables.model import Categories, ListedCategories, Marginal, Settings, TableShape, subsets


@st.composite
def designs(draw, *, real=True, most_children=3):
    """Settings, and a strategy whose deviations are a place's factor times its attributes'."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    children = [rng.integers(2, most_children + 1, 1)]
    for _ in range(draw(st.integers(0, 2))):
        children.append(rng.integers(1, most_children + 1, children[-1].sum()))
    tree = Hierarchy(children)
    counts = draw(st.lists(st.sampled_from([2, 3, 1]), max_size=3))
    levels, by = "ABC"[: tree.depth], "pqr"[: len(counts)]
    categories, listed = Categories(counts), None
    if len(counts) > 1 and draw(st.booleans()):
        rows = np.array(list(product(*map(range, counts))))
        if draw(st.booleans()):
            rows[:, 1] = rows[:, 0] // 2  # bands
        rows = np.unique(rows[rng.random(len(rows)) < 0.75], axis=0)
        assume(len(rows) > 1)
        rows = np.transpose([np.unique(column, return_inverse=True)[1] for column in rows.T])
        categories, listed = ListedCategories(rows), dict(zip(by, rows.T.tolist(), strict=True))
    invariants = [
        ":".join([rng.choice(["total", *levels]), *(a for a in by if rng.random() < 0.3)])
        for _ in range(draw(st.integers(1, 3 if real else 2)))
    ]
    overlay = tuple("XY"[: draw(st.integers(0, 2))])
    try:
        settings = Settings(
            levels=tuple(levels), by=tuple(by), overlay=overlay, listed=listed,
            invariant=invariants, rho=1, real=real,
        )  # fmt: skip
    except InputError:
        assume(False)
    roots = tree.spread(np.arange(tree.sizes[settings.root]), settings.root, tree.depth)
    overlays = []
    for _ in overlay:
        choice = rng.integers(-1, 2, roots.size)
        choice[0] = 0
        keys = np.append(
            -1, np.where(choice < 0, -1, 2 * rng.permutation(roots.size)[roots] + choice)
        )
        overlays.append(np.unique(keys, return_inverse=True)[1][1:] - 1)
    table = TableShape(tree, categories, overlays)
    assume(real or not dependent_invariants(settings, table))
    factors = {}
    for marginal in reversed(settings.measurable):
        for key in marginal.attributes, marginal.by(frozenset()):
            first = marginal == table.cells
            factors.setdefault(key, rng.uniform(1, 3) if first or rng.random() < 0.8 else np.inf)
    deviations = {
        m: factors[m.attributes] * factors[m.by(frozenset())] for m in settings.measurable
    }
    return settings, settings.strategy(table, {m: d for m, d in deviations.items() if d < np.inf})


def strategies(**choices):
    return designs(**choices).map(lambda design: design[1])


def marginals(table):
    """Every marginal, in the order of a release's totals."""
    places = [(level, 0) for level in range(table.tree.depth + 1)]
    places += [(table.tree.depth, n + 1) for n in range(len(table.overlays))]
    groups = subsets(table.cells.attributes)
    return [Marginal(level, group, overlay) for level, overlay in places for group in groups]


def matrix(table, marginal):
    """A row for each count of the marginal, found from the keys of each cell."""
    listed = getattr(table.categories, "combinations", None)
    combinations = list(product(*map(range, table.categories.counts)) if listed is None else listed)
    areas = list(range(table.tree.sizes[-1]))
    for children in reversed(table.tree.children[marginal.level :]):
        areas = np.repeat(np.arange(children.size), children)[areas]
    if marginal.overlay:
        areas = table.overlays[marginal.overlay - 1]
    keys = [(*(c[a] for a in sorted(marginal.attributes)), u) for c in combinations for u in areas]
    return np.array(
        [[key == own for own in keys] for key in sorted(set(keys)) if key[-1] >= 0], float
    )


def covariance(strategy):
    table = strategy.table
    basis = linalg.null_space(np.vstack([matrix(table, m) for m in strategy.invariants]))
    design = np.vstack([matrix(table, m) / d for m, d in strategy.deviations.items()]) @ basis
    return basis @ np.linalg.inv(design.T @ design) @ basis.T


def per_count(errors, marginal):
    """The stated variance of each count of the flattened marginal."""
    variances, repeats = errors.variance(marginal)
    groups = errors.table.categories.size(marginal.attributes)
    return np.broadcast_to(np.repeat(variances, repeats, axis=1), (groups, repeats.sum())).ravel()
