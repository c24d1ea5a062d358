"""`ipr reproduce` on a notebook of the user's own."""

import json

import jupytext
import nbformat
import pytest

from ipr import notebook
from ipr.notebook import cli, runs

MINE = """\
# %% [markdown]
# # Côte

# %% tags=["parameters"]
gain = 1
trials: int = 7
name: str = "mine"
out: str = "elsewhere"

# %%
import matplotlib
import pandas as pd
from beside import calls
from ipr import notebook

run = notebook.start(globals())
calls.append(1)
row = {"twice": 2 * gain, "calls": len(calls), "face": matplotlib.rcParams["axes.facecolor"]}
run.save({"found": pd.DataFrame([row])})

# %%
assert gain != 3, "Too much gain."
"""
AS_IPYNB = nbformat.writes(jupytext.reads(MINE, "py:percent"))


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reproduce(*words):
    with pytest.raises(SystemExit) as stopped:
        cli.main(["reproduce", *words])
    return stopped.value.code


@pytest.mark.slow
def test_a_sweep_runs_each_value_afresh_in_the_published_style_and_leaves_the_notebook_alone(tmp_path):
    source = tmp_path / "notebooks" / "mine.ipynb"  # just where the executed copy would go
    source.parent.mkdir()
    source.write_bytes(saved := AS_IPYNB.replace("\n", "\r\n").encode("utf-8-sig"))
    source.with_name("beside.py").write_text("calls = []")
    (tmp_path / "matplotlibrc").write_text("axes.facecolor: red\n")

    assert reproduce("notebooks/mine.ipynb", "--sweep", "gain", "1,2.5", "--out", ".") == 0
    table = notebook.load_runs(tmp_path).sort_values("gain")
    assert table[["twice", "calls", "face"]].values.tolist() == [[2, 1, "white"], [5, 1, "white"]]
    assert (tmp_path / "tables" / "mine_by_gain_found.csv").is_file()
    assert source.read_bytes() == saved and not (tmp_path / "elsewhere").exists()

    (again,) = runs.select(["notebooks/executed/mine.ipynb"])
    assert again.values()["gain"] == 2.5, "An executed copy keeps the values that it ran with."


@pytest.mark.slow
def test_a_failure_after_the_save_does_not_claim_that_nothing_changed(tmp_path, capsys):
    (tmp_path / "mine.py").write_text(MINE, encoding="utf-8")
    (tmp_path / "beside.py").write_text("calls = []")
    assert reproduce("mine.py", "-p", "gain", "3") == 1
    printed = capsys.readouterr().err
    assert "Too much gain" in printed and "unchanged" not in printed
    assert (tmp_path / "elsewhere" / "tables" / "mine_found.csv").is_file()
    assert (tmp_path / "elsewhere" / "notebooks" / "mine.failed.ipynb").is_file()
    assert not (tmp_path / "mine.ipynb").exists()


@pytest.mark.parametrize(
    ("file", "data"),
    [
        ("a.py", MINE.replace("\n", "\r\n").encode("utf-8-sig")),
        ("A.PY", MINE.encode("utf-16")),
        ("untagged.py", MINE.replace(' tags=["parameters"]', "").encode()),
        (
            "exported.py",
            MINE.replace('# %% tags=["parameters"]', "# In[1]:").replace("# %%\n", "# In[ ]:\n").encode(),
        ),
        ("{a} b.ipynb", AS_IPYNB.replace("\\n", "\\r\\n").encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_notebook_is_the_same_however_it_was_saved(tmp_path, file, data):
    (tmp_path / file).write_bytes(data)
    (run,) = runs.select([file])
    assert run.defaults() == {"gain": 1, "trials": 7, "name": "mine", "out": "elsewhere"}
    assert run.values() == {} and run.values(quick=True) == {"trials": 10_000}


@pytest.mark.parametrize(
    ("file", "text", "words", "message"),
    [
        ("a.py", MINE, "b.py", "Cannot read the notebook"),
        ("a.txt", MINE, "a.txt", "is not a notebook"),
        ("a.ipynb", AS_IPYNB[:200], "a.ipynb", "cannot be read as a notebook"),
        ("a.ipynb", json.dumps([1]), "a.ipynb", "cannot be read as a notebook"),
        ("a.py", "print(1)", "a.py", "has no parameters cell"),
        ("a.py", MINE + MINE, "a.py", "2 cells tagged"),
        ("a.py", MINE, "a.py -p gian 2", "Did you mean 'gain'"),
        ("a.py", MINE.replace("# %%\n", ""), "a.py -p gain 2", "calls notebook.start in its parameters cell"),
        ("a.py", MINE.replace('"mine"', '"roc"'), "a.py roc", "would overwrite each other"),
        ("a.py", MINE, "a.py roc", "different folders"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, file, text, words, message):
    (tmp_path / file).write_text(text, encoding="utf-8")
    assert message in reproduce(*words.split())
    assert [path.name for path in tmp_path.iterdir()] == [file]
