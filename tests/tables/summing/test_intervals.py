"""Intervals reach their confidence and little more, on real releases and by quadrature."""

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from aidp.privacy import GAUSSIAN, LAPLACE
from aidp.tables.estimating import SumErrors
from aidp.tables.files import Certificate, PublishedFrames
from tests.tables.releases import LEVELS, covariance, released, summing_matrix, true_counts

COPIES = 2500


def questions(cells):
    """Weights on the cells of one copy of the table."""
    one = np.eye(cells)
    return {
        "cell": one[0],
        "difference": one[0] - one[1],
        "alternating": (-1.0) ** np.arange(cells),
        "diagonal": one[0] + one[3],
        "scattered": (np.arange(cells) % 3 == 0) / 3,
        "lopsided": 1000 * one[0] + one[-1],
    }


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
@pytest.mark.parametrize(
    ("kind", "rho", "real"),
    [
        ("nested", 0.02, True),
        ("nested", 0.02, False),
        ("nested", 20, False),
        ("attributes", 0.2, False),
        ("attributes", 100, False),
    ],
)
def test_coverage_on_real_releases(kind, rho, real, noise):
    """Each copy of the states is an independent release. Of all seeds, under 1e-3 fail by luck."""
    more = {"by": ["sex"]} if kind == "attributes" else {}
    release = released(
        kind, COPIES, epsilon=None, delta=None, rho=rho, real=real, noise=noise, **more
    )
    keys = [*LEVELS, *more.get("by", [])]
    truth = true_counts(more.get("by", []), COPIES).sort("copy", *keys)
    weights = questions(truth.height // COPIES)
    join = pl.concat(
        truth.with_columns(question=pl.lit(name), w=np.tile(w, COPIES)).filter(pl.col("w") != 0)
        for name, w in weights.items()
    )
    true = join.group_by("question", "copy").agg((pl.col("pop") * pl.col("w")).sum())
    true = true.sort("question", "copy")["pop"]
    for confidence in 0.6, 0.95, 0.99:
        sums = release.sum(["question", "copy"], join=join, weight="w", confidence=confidence)
        sums = sums.with_columns(
            missed=(true < sums["low"]) | (true > sums["high"]),
            error=(sums["pop"] - true).abs(),
            margin=pl.col("high") - pl.col("pop"),
        )
        for (name,), rows in sums.group_by("question"):
            assert rows["missed"].sum() <= stats.binom.isf(5e-6, COPIES, 1 - confidence), name
            if rho < 1 and confidence == 0.95:
                assert rows["margin"][0] < 1.25 * rows["error"].quantile(0.95), name


def one_sum(variance, *, whole=False, one_draw=0.0):
    weight = 1.0 if whole else 0.0
    fields = variance, variance, weight / 6, one_draw, weight, weight or np.inf
    return SumErrors(*np.array(fields)[:, None])


@pytest.mark.parametrize("sigma", [0.001, 0.05, 0.3, 1, 7, 100])
@pytest.mark.parametrize("confidence", [0.3, 0.9, 0.95, 0.999, 1 - 1e-9])
def test_a_whole_count_gets_the_shortest_interval(sigma, confidence):
    """Noise x is rounded beyond h with the probability |x| − h, within 0 and 1."""

    def missed(h):
        near = integrate.quad(
            lambda x: (x - h) * stats.norm.pdf(x, 0, sigma), h, min(h + 1, h + 12 * sigma)
        )
        return 2 * (near[0] + stats.norm.sf(h + 1, 0, sigma))

    (margin,) = one_sum(sigma**2, whole=True).margins(GAUSSIAN, confidence)
    assert margin % 1 == 0 and missed(margin) <= 1 - confidence
    assert margin == 0 or missed(margin - 1) > 0.98 * (1 - confidence)


def laplace_tail(shares, x):
    """P(|X| > x) from the characteristic function. The shares of the variance add up to 1."""
    inside = integrate.quad(
        lambda t: np.sinc(t * x / np.pi) * x / np.prod(1 + shares * t * t / 2), 0, 300, limit=500
    )
    return 1 - 2 / np.pi * inside[0]


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.91, 0.92, 0.95, 0.999])
def test_laplace_margins_cover_unequal_draws(confidence):
    for largest, others in [
        (1, 0),
        (0.8, 1),
        (0.7, 50),
        (0.5, 50),
        (0.3, 50),
        (0.1, 9),
        (0.01, 99),
    ]:
        shares = np.array([largest, *[(1 - largest) / max(others, 1)] * others])
        (margin,) = one_sum(1.0, one_draw=largest).margins(LAPLACE, confidence)
        assert laplace_tail(shares, margin) <= 1 - confidence
    assert laplace_tail(shares, margin / 1.03) > 1 - confidence  # many draws are nearly Gaussian


@pytest.mark.parametrize("by", [[], ["sex"]])
def test_a_large_laplace_sum_is_nearly_gaussian_and_its_draws_are_within_their_bound(by):
    release = released("one root", 25, delta=0, real=True, by=by)
    sigmas = release.certificate["sigma"]
    (part,) = PublishedFrames(release.table, Certificate(release.certificate)).parts()
    design = np.vstack([summing_matrix(release, name) / sigma for name, sigma in sigmas.items()])
    weights = np.random.default_rng(0).choice([0.0, 1, -1], (9, release.table.height))
    sums, rows = np.nonzero(weights)
    errors = part.errors.errors_of_sums(
        part.keys.table.cells, 9, sums, part.places[rows], weights[sums, rows]
    )
    draws = (weights @ covariance(release) @ design.T) ** 2
    np.testing.assert_allclose(draws.sum(axis=1), errors.noise)
    assert (draws.max(axis=1) <= errors.one_draw).all()
    assert (errors.margins(LAPLACE, 0.95) < 2 * np.sqrt(errors.noise)).all()
