"""The checksum that ties a certificate to the released values: a weighted sum of them all.

Each value has a weight between 1 and 4 that looks random, and follows from its place in the table
and from the law of the noise. So the rows may come in any order, and the checksums of a folder's
parts add up. Unlike a hash, a sum can be compared within a tolerance, which lets the values be
saved again with 15 digits. It finds accidents, and is no signature.

Published certificates rest on these weights, so they must never change.
"""

import math
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._validation import Floats
from aidp.tables.model import Marginal, Strategy
from aidp.tables.model.keys import Keys

Codes = NDArray[np.uint64]

# Cutting a value to 15 digits takes under 1e-14 of it, and NumPy's pairwise sums lose less still.
_TOLERANCE = 1.5e-14


class Checksum(NamedTuple):
    """`size` is the same sum of the values' sizes, on which the tolerance depends."""

    value: float
    size: float

    @classmethod
    def of(
        cls, keys: Keys, strategy: Strategy, marginals: Mapping[Marginal, NDArray[Any]]
    ) -> "Checksum":
        return cls.total(_checksum(keys, strategy, *pair) for pair in marginals.items())

    @classmethod
    def total(cls, parts: Iterable["Checksum"]) -> "Checksum":
        return cls(*map(math.fsum, zip(*parts, strict=True)))

    def matches(self, stated: float) -> bool:
        return abs(self.value - stated) <= _TOLERANCE * self.size


def _checksum(keys: Keys, strategy: Strategy, marginal: Marginal, values: NDArray[Any]) -> Checksum:
    seed = np.array([zlib.crc32(f"{_describe(marginal)} {_design(strategy)}".encode())], np.uint64)
    groups = np.arange(math.prod(values.shape[:-1]), dtype=np.uint64)
    groups += seed
    areas = _weights(_area_codes(keys, marginal, strategy.root, seed))
    rows, sums = values.reshape(groups.size, areas.size), []
    for weight, row in zip(_weights(_mixed(groups)), rows, strict=True):
        terms = row * areas
        sums.append(Checksum(weight * terms.sum(), weight * np.abs(terms, out=terms).sum()))
    return Checksum.total(sums)


def _design(strategy: Strategy) -> str:
    """All else that the errors of a sum rest on, so that an edit of it shows too."""
    exact = sorted(map(_describe, strategy.invariants))
    noisy = sorted(f"{_describe(m)}={sigma:.6g}" for m, sigma in strategy.deviations.items())
    return " ".join([strategy.law.name, *["paper"] * strategy.intraclass, *exact, *noisy])


def _describe(marginal: Marginal) -> str:
    return ":".join(map(str, [marginal.level, marginal.overlay, *sorted(marginal.attributes)]))


def _area_codes(keys: Keys, marginal: Marginal, root: int, seed: Codes) -> Codes:
    """An area's code is the same in whichever part it lies.

    Down to the roots it comes from the keys. Below them families are never divided, so a place
    among siblings will do, which spares reading millions of keys.
    """
    if marginal.overlay:
        overlay = keys.overlays[marginal.overlay - 1]
        return _mixed(seed + _text_codes(overlay.names)[int(overlay.has_blank) :])
    tree, codes = keys.tree, seed
    for above, node in enumerate(keys.nodes[: marginal.level]):
        if above < root:
            codes = tree.down(above, codes) + _text_codes(node.names)[node.codes]
        else:
            codes = tree.down(above, codes - tree.first_child[above].astype(np.uint64))
            codes += np.arange(codes.size, dtype=np.uint64)
        codes = _mixed(codes)
    return codes


def _text_codes(names: pl.Series) -> Codes:
    """Polars' own hashes change from version to version."""
    return np.fromiter(map(zlib.crc32, names.cast(pl.Binary)), np.uint64, len(names))


def _mixed(codes: Codes) -> Codes:
    """Scatter near numbers far apart, in place, by the output function of SplitMix64."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        codes ^= codes >> shift
        codes *= factor
    codes ^= codes >> 31
    return codes


def _weights(codes: Codes) -> Floats:
    """From 1 up to 2, without any rounding."""
    return (codes >> 12) * 2.0**-52 + 1
