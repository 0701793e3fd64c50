"""Hypothesis strategies that build the hard cases directly, so that none needs a filter."""

import math
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from aidp._validation import Floats
from paper_checks import exact
from paper_checks.exact import Rationals


def log_uniform(low: float, high: float) -> st.SearchStrategy[float]:
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def integer_arrays(*shape: int, limit: int = 4) -> st.SearchStrategy[Floats]:
    """Small whole numbers, among which zeros, ties and dependent rows are common."""
    entries = st.integers(-limit, limit).map(float)
    return arrays(np.float64, shape, elements=entries, fill=st.nothing())


def signs(*shape: int) -> st.SearchStrategy[Floats]:
    return arrays(np.float64, shape, elements=st.sampled_from([1.0, -1.0]), fill=st.nothing())


epsilons = log_uniform(1e-3, 200)
deltas = log_uniform(1e-40, 0.5)
group_sizes = st.lists(st.integers(2, 6), min_size=1, max_size=4)


@st.composite
def symmetric_matrices(draw: st.DrawFn, n: int) -> Floats:
    half = draw(integer_arrays(n, n))
    return (half + half.T) * draw(st.sampled_from([0.1, 1e-6, 1e3]))


@st.composite
def weight_vectors(draw: st.DrawFn, place: str) -> Floats:
    """A vector "inside", on the "boundary" of, or "outside" the balanced set.

    Its magnitudes are whole numbers of up to seven digits, with zeros and ties, so that the
    boundary is met exactly or missed by as little as 1. A power of two then scales it.
    """
    magnitude = st.one_of(st.integers(1, 3), st.integers(1, 10**6))
    fewest = {"inside": 2, "boundary": 1, "outside": 0}[place]
    others = draw(st.lists(magnitude, min_size=fewest, max_size=7))
    total = sum(others)
    if place == "inside":
        largest = draw(st.sampled_from([total - 1, max(others), (total + max(others)) // 2]))
    else:
        largest = total + (draw(magnitude) if place == "outside" else 0)
    entries = draw(st.permutations([largest, *others, *[0] * draw(st.integers(0, 2))]))
    return np.array(entries) * draw(signs(len(entries))) * 2.0 ** draw(st.integers(-100, 100))


@st.composite
def full_rank_rows(draw: st.DrawFn, most_cells: int = 7) -> Floats:
    """A k×n integer matrix of rank k < n: [I | anything], mixed and with its cells shuffled."""
    n = draw(st.integers(2, most_cells))
    k = draw(st.integers(1, min(n - 1, 3)))
    diagonal = np.diag(draw(st.lists(st.integers(1, 4), min_size=k, max_size=k)))
    rows = draw(_mixings(k)) @ np.hstack([diagonal, draw(integer_arrays(k, n - k))])
    return rows[:, draw(st.permutations(range(n)))]


@dataclass(frozen=True)
class Face:
    """The solutions of RB = 0 for `rows` = Bᵀ; the cut matrices ssᵀ of `cuts` are among them.

    Every solution has its range within the span of `cuts`, so `rank` is the maximal rank.
    """

    rows: Floats
    cuts: Floats

    @property
    def rank(self) -> int:
        return exact.rank(self.cuts)

    @property
    def centre(self) -> Rationals:
        return self.mixture([1] * len(self.cuts))

    def mixture(self, weights: list[int]) -> Rationals:
        return exact.rational(self.cuts.T * weights @ self.cuts) / sum(weights)


@st.composite
def faces(draw: st.DrawFn) -> Face:
    """A face whose maximal rank is known by construction, and is often below n − k.

    The leading cells are confined to the span of a few sign vectors. A leader may then get
    followers through one invariant on the balance boundary, which ties them all to it while it
    removes one dimension only. Mixed and redundant rows hide this structure.
    """
    leaders = draw(st.integers(2, 5))
    cuts = draw(signs(draw(st.integers(1, 6)), leaders))
    kernel = exact.null_space(cuts)
    denominators = (entry.denominator for row in kernel for entry in row)
    rows = (kernel * math.lcm(*denominators)).astype(float)
    for leader in draw(st.lists(st.integers(0, leaders - 1), min_size=1, max_size=2)):
        weights = np.array(draw(st.lists(st.integers(1, 3), min_size=1, max_size=3)))
        sides = draw(signs(len(weights)))
        tie = np.concatenate([np.eye(cuts.shape[1])[leader] * weights.sum(), -sides * weights])
        rows = np.vstack([np.pad(rows, [(0, 0), (0, len(weights))]), tie])
        cuts = np.hstack([cuts, np.outer(cuts[:, leader], sides)])
    rows = draw(_mixings(len(rows))) @ rows
    redundant = draw(integer_arrays(draw(st.integers(0, 1)), len(rows), limit=1)) @ rows
    order = draw(st.permutations(range(cuts.shape[1])))
    return Face(np.vstack([rows, redundant])[:, order], cuts[:, order])


@st.composite
def points(draw: st.DrawFn, face: Face) -> Rationals:
    """A mixture of the face's cut matrices; zero weights put it on a smaller face."""
    weight, count = st.sampled_from([0, 0, 1, 1000]), len(face.cuts)
    weights = draw(st.lists(weight, min_size=count, max_size=count))
    weights[draw(st.integers(0, count - 1))] += 1
    return face.mixture(weights)


def _mixings(k: int) -> st.SearchStrategy[Floats]:
    return integer_arrays(k, k, limit=1).map(lambda matrix: np.tril(matrix, -1) + np.eye(k))
