"""A result's table, after a spreadsheet has saved it again."""

import pandas as pd
import pytest

from ipr.notebook import saved_tables

CLEAN = (
    "detector,snr_db,pd,trials,note\n"
    'Côte,-20.5,1.25e-05,100000,"a, b; c"\n'
    "'=mine,-18,NaN,100000,\n"
    "rao,-16.125,0.125,100000,1.5 dB\n"
)
GERMAN = (
    "detector;snr_db;pd;trials;note\n"
    'Côte;-20,5;1,25E-05;100000;"a, b; c"\n'
    "'=mine;-18;NaN;100000;\n"
    "rao;-16,125;0,125;100000;1.5 dB\n"
)


def read(folder, text, encoding="utf-8"):
    (folder / "a.csv").write_bytes(text.encode(encoding))
    return saved_tables.read(folder / "a.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (GERMAN, "utf-8"),
        (GERMAN, "cp1252"),
        (GERMAN.replace(";", "\t").replace("b\t c", "b; c"), "utf-16"),
        ("sep=;\n" + GERMAN, "utf-8"),
        ("Pd, at -10 dB;;;;\n;;;;\n" + GERMAN + ";;;;\n\n", "utf-8"),
        ("My results\n\n" + CLEAN.replace("\nrao", "\n,,,,\nrao"), "utf-8"),
        (CLEAN.replace("\n", ",,\n"), "utf-8"),
    ],
    ids=range(8),
)
def test_the_numbers_are_the_same(tmp_path, text, encoding):
    expected = {
        "detector": ["Côte", "=mine", "rao"],
        "snr_db": [-20.5, -18, -16.125],
        "pd": [1.25e-5, None, 0.125],
        "trials": 100000,
        "note": ["a, b; c", None, "1.5 dB"],
    }
    pd.testing.assert_frame_equal(read(tmp_path, text, encoding), pd.DataFrame(expected))


def test_a_single_column_may_have_decimal_commas(tmp_path):
    assert read(tmp_path, "pd\n0,5\n1\n")["pd"].tolist() == [0.5, 1]


@pytest.mark.parametrize(
    "table",
    [
        {"a; b; c": ["x; y; z"], "n": [1]},
        {"label": ["1,2", "10%"], "-10": [1, 2]},
        {"": [1], "b": [2]},
        {"text": ["two\nlines", "text"]},
    ],
)
def test_what_ipr_wrote_is_never_reinterpreted(tmp_path, table):
    text = pd.DataFrame(table).to_csv(index=False, lineterminator="\n")
    assert read(tmp_path, text).equals(pd.read_csv(tmp_path / "a.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("100000", '"100,000"'), "line 2: trials is '100,000'"),
        (GERMAN.replace("100000", "100.000"), "line 2: trials is '100.000'"),
        (GERMAN.replace("0,125", "12,5%"), "line 4: pd is '12,5%'"),
        (CLEAN + "Made by me\n", "line 5: this is not a row"),
        (GERMAN.replace("dB", "dB;check this"), "line 4: this is not a row"),
        ("detector,pd,ci_low,ci_high\n,fraction,,\nrao,1,1,1\n", "line 2: pd is 'fraction'"),
        ("", "is empty"),
    ],
    ids=range(7),
)
def test_what_cannot_be_read_for_certain_is_named(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


def test_a_space_after_each_separator_is_no_part_of_a_setting(tmp_path):
    (tmp_path / "t.csv").write_text("pd, source, links\n0.5, paper, equal\n")
    assert saved_tables.read(tmp_path / "t.csv").iloc[0].tolist() == [0.5, "paper", "equal"]
