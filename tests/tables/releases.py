"""Small real releases of every kind, and their covariance by dense least squares."""

import warnings
from itertools import product

import numpy as np
import polars as pl
from scipy import linalg

import aidp

LEVELS = ["state", "county", "block"]
AREAS = [
    ("01", "Ada", "010", "east"),
    ("01", "Ada", "020", "west"),
    ("01", "Ada", "030", None),
    ("01", "Kent", "010", "west"),
    ("01", "Kent", "040", "east"),
    ("02", "Bay", "010", "north"),
    ("02", "Bay", "020", "north"),
    ("02", "Kent", "050", None),
    ("02", "Kent", "060", "south"),
    ("02", "Port", None, "south"),
]
BANDS = pl.DataFrame({"age": ["05", "15", "40"], "band": ["child", "child", "adult"]})
_CROSSED = {"by": ["sex", "age"]}
KINDS = {
    "nested": {},
    "one root": {"invariant": "total"},
    "unmeasured level": {"invariant": "total", "shares": [1, 0, 2]},
    "paper": {"mechanism": "paper"},
    "laplace": {"delta": 0},
    "attributes": _CROSSED,
    "paper with attributes": _CROSSED | {"mechanism": "paper", "invariant": "county:sex"},
    "crossed invariants": _CROSSED | {"invariant": ["block", "state:sex"]},
    "laplace, crossed": _CROSSED | {"invariant": ["county", "total:age"], "delta": 0},
    "roots at the last level": _CROSSED | {"invariant": "block:sex"},
    "listed": {"by": ["sex", "age", "band"], "domain": [BANDS]},
    "overlay": {"overlay": ["district"]},
    "listed, overlay": {"by": ["age", "band"], "domain": [BANDS], "overlay": ["district"]},
}


def true_counts(by=(), copies=None):
    """With `copies`, the states are repeated that many times."""
    values = {"sex": ["F", "M"], "age": BANDS["age"].to_list()}
    by = [name for name in by if name in values]
    rows = [(*area, *rest) for area in AREAS for rest in product(*map(values.get, by))]
    frame = pl.DataFrame(rows, [*LEVELS, "district", *by], orient="row")
    if copies:
        frame = frame.join(pl.DataFrame({"copy": range(copies)}), how="cross").with_columns(
            pl.format("{} {}", name, "copy").alias(name) for name in ("state", "district")
        )
    return frame.with_columns(pop=np.random.default_rng(0).integers(1, 60, frame.height))


def released(kind, copies=None, **more):
    options = {"invariant": "state", "epsilon": 1, "delta": 1e-6, "seed": 0} | KINDS[kind] | more
    counts = true_counts(options.get("by", ()), copies)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return aidp.release(counts, count="pop", levels=LEVELS, subtotal_check=False, **options)


def columns_of(marginal, certificate):
    place, *attributes = marginal.split(":")
    levels = ["total", *certificate["levels"]]
    return [*(levels[1 : levels.index(place) + 1] if place in levels else [place]), *attributes]


def summing_matrix(release, marginal):
    columns = columns_of(marginal, release.certificate)
    keys = release.table.select(columns).rows() if columns else [()] * release.table.height
    is_overlay = marginal.split(":")[0] in release.certificate.get("overlay", ())
    groups = [group for group in dict.fromkeys(keys) if not is_overlay or group[0] is not None]
    return np.array([[key == group for key in keys] for group in groups], float)


def covariance(release):
    """Of the rows of the table before rounding, from its keys and its certificate."""
    facts = release.certificate
    exact = np.vstack([summing_matrix(release, m) for m in np.atleast_1d(facts["invariant"])])
    design = np.vstack([summing_matrix(release, m) / s for m, s in facts["sigma"].items()])
    if facts["mechanism"] == "paper":
        design = design * np.sqrt(1 - 1 / (exact.sum(axis=1) @ exact))
    basis = linalg.null_space(exact)
    return basis @ np.linalg.inv(basis.T @ design.T @ design @ basis) @ basis.T
