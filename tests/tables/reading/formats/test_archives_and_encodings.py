"""Packed files, and text that is not UTF-8."""

import gzip
import io
import lzma
import warnings
import zipfile

import polars as pl
import pytest

from aidp import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = "state,town,pop\nA,a,120\nA,b,45\n"
ROWS = [("A", "a", 120), ("A", "b", 45)]


def archive(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name.replace("_", "."), content)
    return file.getvalue()


def test_archives(read, monkeypatch):
    assert read(lzma.compress(TABLE.encode())) == ROWS
    with pytest.warns(UserWarning, match=r"only 't\.csv' is read"):
        assert read(archive(readme_txt="About", t_csv=TABLE)) == ROWS
    both = archive(s_csv="x", t_csv=TABLE)
    with pytest.raises(InputError, match=r"'s\.csv', 't\.csv'; choose one with --sheet"):
        read(both)
    assert read(both, sheet="T.csv") == ROWS
    monkeypatch.setattr("aidp.tables.reading.formats._files.FREE_GROWTH", 1000)
    for bomb in (gzip.compress(b"\n" * 10**6), archive(t_csv="\n" * 10**6)):
        with pytest.raises(InputError, match="unpacks to too many bytes"):
            read(bomb)


@pytest.mark.parametrize(
    ("encoding", "keys"),
    [
        ("cp1252", ["0–4", "5–9"]),
        ("latin-1", ["Doña Ana", "Taos"]),
        ("cp1250", ["Plzeň", "Přerov", "Ústí nad Labem", "České Budějovice"]),
        ("cp1254", ["Ağrı", "Eskişehir", "Gümüşhane"]),
        ("cp1251", ["Москва", "Тверь"]),
        ("cp932", ["大山", "東", "髙森"]),
    ],
)
def test_a_legacy_encoding_is_guessed_and_announced(read, encoding, keys):
    content = ("state,pop\n" + "".join(f"{key},1\n" for key in keys)).encode(encoding)
    with pytest.warns(UserWarning, match=r"is read as cp.*--encoding"):
        assert [key for key, _ in read(content, ["state"])] == keys


def test_the_names_in_the_flags_settle_an_encoding(read):
    with pytest.warns(UserWarning, match="cp1251"):
        assert read("Край,Всего\nА,1\n".encode("cp1251"), ["край"], "Всего") == [("А", 1)]


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("state,pop\nRhône,1\n".encode(), "latin-1", "valid UTF-8, in which it has 'Rhône'"),
        ("state,pop\n髙森,1\n".encode("cp932"), "shift_jis", "try --encoding cp932"),
        (b"state,pop\nRh\xc3\xb4ne,1\nRh\xf4ne,2\n", None, "mixes encodings"),
        (b"state,pop\na\xffb\x98c\x01\x81,1\n", None, "no guess at its encoding is convincing"),
        (b"<html><table><tr><td>state</td>", None, "is HTML"),
        (b"%PDF-1.7", None, "PDF"),
    ],
)
def test_text_that_cannot_be_decoded(read, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read(content, ["state"], encoding=encoding)


def test_japanese_is_not_taken_for_rare_korean(read):
    towns = sorted(["札幌市", "函館市", "仙台市", "青森市"])
    content = ("town,pop\n" + "".join(f"{town},1\n" for town in towns)).encode("cp932")
    with pytest.warns(UserWarning, match="is read as cp932"):
        assert [town for town, _ in read(content, ["town"])] == towns


@pytest.mark.parametrize("flags", [{"last_row": 3}, {"where": ["kind=town"]}, {}])
def test_rows_that_are_left_out_have_no_say_in_the_encoding(read, flags):
    content = "town;kind;pop\nAsh;town;4\nElm;town;9\n\n© Office of Figures\n".encode("cp1252")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert read(content, ["town"], **flags) == [("Ash", 4), ("Elm", 9)]
    assert not [warning for warning in caught if "UTF-8" in str(warning.message)]


def test_the_commonest_encoding_wins_a_close_call(read, test_data):
    counties = pl.read_csv(test_data / "census/co-est2023-alldata.csv", encoding="latin-1")
    names = counties["CTYNAME"].unique().sort()
    for start in range(0, 1500, 100):
        towns = [f"{name} Añasco" for name in names[start : start + 25]]
        content = "town,pop\n" + "".join(f"{town},1\n" for town in towns)
        with pytest.warns(UserWarning, match="read as cp1252"):
            read(content.encode("cp1252"), ["town"])
