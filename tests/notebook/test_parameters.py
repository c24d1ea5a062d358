import numpy as np
import pandas as pd
import pytest

from ipr import notebook, plots, report
from ipr.files import writing
from ipr.notebook import parameters, results

CELL = """
trials: int = 100
pfa: float = 0.1
dnr_db: list[float] = [1]
flag: bool = True
name: str = "x"
out: str = ""
"""


def start(cell=CELL, injected=""):
    namespace = {"_ih": ["%reset -f", cell, f"# Parameters\n{injected}", "run = notebook.start(globals())"]}
    exec(cell + injected, namespace)
    notebook.start(namespace)
    return namespace


@pytest.mark.parametrize(
    ("kind", "value", "expected"),
    [
        ("int", 5e6, 5_000_000),
        ("int", "5.0e6", 5_000_000),
        ("float", "1e-4", 1e-4),
        ("list[float]", "[-10,0]", [-10.0, 0.0]),
        ("list[float]", "-10, 1e1", [-10.0, 10.0]),
        ("list[float]", -3, [-3.0]),
        ("list[float]", "[]", []),
        ("list[int]", range(2), [0, 1]),
        ("list[str]", "['rao', lrt]", ["rao", "lrt"]),
        ("list[str]", "[my file.py:f]", ["my file.py:f"]),
        ("bool", "false", False),
        ("bool", True, True),
        ("Optional[float]", "None", None),
        ("float | None", 0, 0.0),
        ("str", None, ""),
    ],
)
def test_values_as_papermill_delivers_them(kind, value, expected):
    assert repr(parameters.convert("x", value, kind)) == repr(expected)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("int", 5.5),
        ("int", True),
        ("float", "[-10,0]"),
        ("float", "nan"),
        ("float", None),
        ("list[float]", "1 to 3"),
        ("list[float]", "[0 1 2 ... 1998 1999]"),
        ("list[float]", "[[1 2]\n [3 4]]"),
        ("list[float]", "0   -10\n1     0\ndtype: int64"),
        ("str", ["a"]),
        ("str", 2024),
        ("list[float]", "[-10.   -9.5]"),
        ("bool", "perhaps"),
    ],
)
def test_bad_values_name_the_parameter(kind, value):
    with pytest.raises(ValueError, match="knob"):
        parameters.convert("knob", value, kind)


def test_start_converts_in_place():
    namespace = start(injected='trials = 5e6\npfa = "1e-4"\ndnr_db = "[-10,0]"\nflag = "false"')
    assert (
        repr([namespace[name] for name in ("trials", "pfa", "dnr_db", "flag")])
        == "[5000000, 0.0001, [-10.0, 0.0], False]"
    )


@pytest.mark.parametrize(
    ("injected", "message"),
    [
        ("trails = 5", "Did you mean 'trials'"),
        ("PFA = 0.5", "Did you mean 'pfa'"),
        ("name = '../x'", "use letters"),
        ("name = 7", "`-r name TEXT`"),
        ("pfa = 2", "pfa must lie"),
        (f"out = {__file__!r}", "is a file"),
    ],
)
def test_start_refuses(injected, message):
    with pytest.raises(ValueError, match=message):
        start(injected=injected)


def test_a_derived_value_is_refused_only_when_it_would_be_stale():
    derived = CELL + "events = trials * pfa\n"
    assert start(derived, "flag = False")["events"] == 10
    with pytest.raises(ValueError, match="events is computed from trials"):
        start(derived, "trials = 5")


def test_a_failed_write_leaves_every_earlier_file_whole(tmp_path):
    writing.atomic_write(tmp_path / "a", "old")
    with pytest.raises(OSError):
        writing.atomic_write_all({tmp_path / "a": "new", tmp_path / "a" / "under a file": "new"})
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]


def test_a_users_text_stays_text(tmp_path):
    name = "=cmd|$\\frac$ <b>_%"
    table = pd.DataFrame(
        {"detector": name, "snr_db": [-1, 0], "pd": 0.5, "ci_low": 0.4, "ci_high": 0.6, "trials": 9}
    )
    results.store(tmp_path, "x", {}, {"pd": table}, {"pd": plots.sweep(table, "snr_db", "pd", name)}, {})
    assert (tmp_path / "tables" / "x_pd.csv").read_text().splitlines()[1].startswith(f"'{name},-1,")
    results.store(tmp_path, "y", {}, {"wide": pd.DataFrame({name: [1]})}, {}, {})
    assert (tmp_path / "tables" / "y_wide.csv").read_text().startswith("'=cmd")
    assert name in notebook.load_runs(tmp_path, "wide")
    assert r"=cmd\|\$\\frac\$ \<b\>\_%" in report.markdown(table)
    assert r"\$\textbackslash{}frac\$ $<$b$>$\_\%" in report.latex(table)


@pytest.mark.parametrize(
    "value", ["[[7, 7], [25,2.5e1]]", [[7, 7], ["25", 25]], np.array([[7, 7], [25, 25]])]
)
def test_a_list_for_each_link_may_have_rows(value):
    declared = parameters.declared("loss: list[float] = [1]  # one, or one per link\nother: list[float] = []")
    assert declared["loss"].convert("loss", value) == [[7, 7], [25, 25]]
    assert declared["loss"].convert("loss", "[1,2]") == [1, 2]
    with pytest.raises(ValueError, match="other"):
        declared["other"].convert("other", value)
