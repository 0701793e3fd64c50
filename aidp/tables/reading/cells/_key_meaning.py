"""How keys read to a person: tidied, loosely compared, as a word for a total, or blank."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp.tables.model import SPACES
from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells._key_numbering import Mask

TOTAL_WORD = (
    r"(?i)(^|\PL)((sub|grand)?tota(l|ls|le|li|lt|al|ux|les)|insgesamt|gesamt|zusammen|"
    r"(zwischen|gesamt)?summe|ensemble|overall|both sexes|итого|всего|ogółem|razem|yhteensä|"
    r"celkem|összesen|toplam|jumlah|σύνολο|kokku|kopā|iš viso|ukupno|skupaj|общо|усього|i alt|"
    r"المجموع|計|계)(\PL|$)|[合総总總小][計计]|総数|합계"
)

# In lower case: quotes, dashes, and the Cyrillic letters that pass for Latin ones.
_ALIKE = dict.fromkeys("‘’‚‛ʼʻ`´′", "'") | dict.fromkeys("“”„‟«»″", '"')
_ALIKE |= dict.fromkeys("‐‑‒–—−", "-") | dict(zip("авекмнорстух", "abekmhopctyx", strict=True))


def tidy(key: pl.Expr) -> pl.Expr:
    """A key as it looks: single plain spaces, none at the ends, and accents composed."""
    return key.str.replace_all(f"[{SPACES}]+", " ").str.strip_chars(" ").str.normalize("NFC")


def loosely(key: pl.Expr, *, accents: bool) -> pl.Expr:
    """A key as a hurried reader takes it, with or without its accents, points and hyphens."""
    key = key.str.to_lowercase().str.replace_many(_ALIKE).str.normalize("NFKD")
    if not accents:
        key = key.str.replace_all(r"[\x{300}-\x{36f}]", "")
        key = key.str.replace_all(r"(\pL)(\.|-\b)", "$1 ")
    return tidy(key.str.replace_all(r"\p{Cf}", ""))


@dataclass(frozen=True)
class BlankKeys:
    """The areas that have blank keys, by kind. `first` is the level of an area's first blank.

    N,Port,    alone under Port      a branch that ends early: a cell
    N,Hill,    beside Hill's towns   a subtotal, or people in no town: refused
    N,Total,   after such a word     the same
    ,,Elm      before another key    perhaps the key above, not repeated: refused
    """

    gap: Mask  # a key follows a blank
    beside: Mask  # ends early, where other rows go on or at the word for a total
    alone: Mask  # ends early, and is all of its branch
    first: NDArray[np.intp]

    @classmethod
    def of(cls, tree: Hierarchy, nodes: list[Coded]) -> "BlankKeys":
        gap, crowded, first = np.zeros(1, bool), np.zeros(1, bool), np.full(1, -1)
        for level, node in enumerate(nodes):
            gap, crowded, first = (tree.down(level, array) for array in (gap, crowded, first))
            blank = node.blank()
            gap |= (first >= 0) & ~blank
            if level and node.has_blank:
                parent = nodes[level - 1]
                named = parent.names.str.contains(TOTAL_WORD).to_numpy()[parent.codes]
                crowded |= blank & tree.down(level, (tree.children[level] > 1) | named)
            else:
                crowded |= blank
            first[blank & (first < 0)] = level
        ends = (first >= 0) & ~gap
        return cls(gap, ends & crowded, ends & ~crowded, first)
