import numpy as np
import polars as pl
import pytest

from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells import _key_numbering, encode, encode_all, find_areas

KINDS = {
    "few": lambda rng: rng.choice(["b", "a", "é", "", "10", "9"], 3000),
    "some rare": lambda rng: rng.zipf(1.6, 3000).astype(str),
    "padded codes": lambda rng: [f"E0{i:012}" for i in rng.integers(10**12, size=3000)],
    "numbers": lambda rng: (rng.permutation(3000) * 10 ** rng.integers(3, size=3000)).astype(str),
    "leading zeros": lambda rng: ["0" * (i % 3) + str(i // 3) for i in rng.permutation(3000)],
    "signed": lambda rng: [f"{'+-'[i % 2]}{i}" for i in rng.permutation(3000)] + ["0", "1"],
    "long numbers": lambda rng: rng.integers(2**63, size=3000).astype(str),
    "spaced numbers": lambda rng: [f"{i // 2}{' ' * (i % 2)}" for i in rng.permutation(3000)],
    "words": lambda rng: [f"{i:x}ß" for i in rng.integers(10**5, size=3000)],
    "repeated words": lambda rng: [f"{i:x}ß" for i in rng.integers(500, size=3000)],
}


@pytest.mark.parametrize("in_order", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_way_of_numbering_keys_agrees_with_python(monkeypatch, kind, in_order):
    monkeypatch.setattr(_key_numbering, "_SAMPLE", 256)
    keys = list(map(str, KINDS[kind](np.random.default_rng(0))))
    keys = sorted(keys) if in_order else keys
    for column in encode_all([pl.Series("key", keys)] * 2):
        assert column.names.name == "key"
        assert column.names.to_list() == sorted(set(keys))
        assert column.names.gather(column.codes).to_list() == keys


def test_blanks_of_any_kind_are_one_key():
    column = encode(pl.Series(["a", None, " ", "\u3000\xa0", "", " a"]))
    assert (column.names.to_list(), column.codes.tolist()) == (["", " a", "a"], [2, 0, 0, 0, 0, 1])


@pytest.mark.parametrize("in_order", [False, True])
def test_levels_too_many_for_one_integer(in_order):
    """Twelve levels of 100 keys make 10²⁴ combinations."""
    codes = np.random.default_rng(0).choice([0, 99], (12, 500))
    codes = codes[:, np.lexsort(codes[::-1])] if in_order else codes
    names = pl.Series([f"{i:02}" for i in range(100)])
    tree, nodes, area = find_areas([Coded(names, column) for column in codes])
    for depth, node in enumerate(nodes, start=1):
        paths, places = np.unique(codes[:depth].T, axis=0, return_inverse=True)
        assert node.codes.tolist() == paths[:, -1].tolist()
        siblings = np.unique(paths[:, :-1], axis=0, return_counts=True)[1]
        assert tree.children[depth - 1].tolist() == siblings.tolist()
    assert area.tolist() == places.tolist()
