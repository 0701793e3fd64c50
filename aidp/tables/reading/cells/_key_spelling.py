"""How keys read to a person: tidied, loosely compared, or as a word for a total."""

import polars as pl

from aidp.tables.model import SPACES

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
