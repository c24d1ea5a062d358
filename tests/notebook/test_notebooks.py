"""Running the notebooks, through `ipr reproduce` and through plain papermill."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile

import jupytext
import nbformat
import numpy as np
import pandas as pd
import papermill.cli
import pytest
from support import ROOT, command

from ipr import notebook
from ipr.engine import _cores
from ipr.notebook import cli, kernels, runs

RUNS = runs.load()
AWKWARD = [
    "-y",
    "pfa: 1e-2",
    "-y",
    "trials: 5.0e3",
    "-p",
    "dnr_db",
    "[-7,3]",
    "-p",
    "scenario",
    "réseau.toml",
]
AWKWARD += ["-p", "detectors", "rao,own.py:mine", "-p", "out", "here"]
OWN = "def mine(gram):\n    return gram.surveillance_energy.sum(axis=(-2, -1)) / gram.link_energy.sum(axis=(-2, -1))\n"


@pytest.fixture
def ipr_command(tmp_path, monkeypatch):
    """Runs `ipr` in tmp_path, without a new interpreter. Returns its exit status or message."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "examples" / "scenario.toml", "réseau.toml")
    (tmp_path / "own.py").write_text(OWN)

    def call(*words):
        with pytest.raises(SystemExit) as stopped:
            cli.main(list(map(str, words)))
        return stopped.value.code

    return call


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def record(folder, name):
    return json.loads((folder / "tables" / f"{name}_provenance.json").read_bytes())


@pytest.mark.parametrize("name", RUNS)
def test_every_run_writes_its_result(quick, name):
    saved = record(quick, name)
    assert "listed" not in saved and saved["parameters"]["seed"] == 0 and "numpy" in saved["versions"]
    assert (quick / "notebooks" / f"{name}.ipynb").is_file()
    for file in saved["files"]:
        assert (quick / file).stat().st_size > 0
        assert file.split("/")[1] in (quick / "figures" / "README.md").read_text(encoding="utf-8")
    if RUNS[name].group == "paper":
        table = pd.read_csv(quick / next(file for file in saved["files"] if file.endswith(".csv")))
        estimate = table.iloc[:, table.columns.get_loc("ci_low") - 1].fillna(table["ci_high"])
        assert estimate.between(table["ci_low"], table["ci_high"]).all() and (table["trials"] >= 1000).all()
        assert not {"cfar", "glrt"} & set(table["detector"])


def test_a_rerun_on_one_kernel_gives_the_same_bytes(quick, tmp_path, monkeypatch, ipr_command):
    """Also with a python3 kernel that belongs elsewhere, a user's own Matplotlib settings, and a long TMPDIR."""
    foreign = tmp_path / "jupyter" / "kernels" / "python3"
    foreign.mkdir(parents=True)
    (foreign / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "display_name": "x", "language": "python"})
    )
    (tmp_path / "matplotlibrc").write_text("font.size: 20\naxes.facecolor: red\n")
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.setattr(tempfile, "tempdir", tempfile.mkdtemp("long" * 25, dir=tmp_path))
    monkeypatch.setattr(_cores, "available", lambda: 1)
    assert ipr_command("reproduce", "fig08", "roc", "--quick", "--out", "{a} b") == 0
    again = contents(tmp_path / "{a} b")
    assert {"fig08_pd.pdf", "roc_pd.csv", "roc.ipynb"} <= {path.name for path in again}
    assert [path.name for path, data in again.items() if data != (quick / path).read_bytes()] == [
        "README.md"
    ] * 2


def check_awkward_result(folder, name="table1"):
    table = pd.read_csv(folder / "tables" / f"{name}_thresholds.csv")
    assert (set(table["dnr_db"]), set(table["trials"]), set(table["pfa"])) == ({-7, 3}, {5000}, {0.01})
    assert table["paper"].isna().all() and set(table["detector"]) == {"rao", "mine"}
    saved = record(folder, name)
    assert (
        set(table["samples"]) == {256}
        and len(saved["networks"][table["network"][0]]["transmitters"]) == table["nt"][0]
    )
    assert saved["code"] == {"mine": OWN}


def test_a_sweep_with_awkward_parameters_and_a_detector_from_a_file(tmp_path, ipr_command):
    assert ipr_command("reproduce", "table1", *AWKWARD, "--sweep", "L", "64,2.56e2", "--column") == 0
    check_awkward_result(tmp_path / "here")
    table = notebook.load_runs("here", "thresholds")
    assert len(table) == len(pd.read_csv("here/tables/table1_by_L_thresholds.csv")) == 8
    rao = table[table["detector"] == "rao"].groupby("samples")["threshold"].mean()
    assert rao[64] > 2 * rao[256], "A threshold falls about as 1 / L."
    assert "(table1_by_L_thresholds.png)" in (tmp_path / "here/figures/README.md").read_text(encoding="utf-8")
    assert (tmp_path / "here/figures/table1_by_L_thresholds_column.pdf").is_file()
    assert len(list(tmp_path.glob("here/runs/table1-*/notebooks/table1.ipynb"))) == 2


@pytest.mark.slow
def test_the_same_through_papermills_command(tmp_path, ipr_command):
    jupytext.write(jupytext.read(RUNS["table1"].source), "copy.ipynb")
    words = ["copy.ipynb", "done.ipynb", *AWKWARD, "-p", "L", "2.56e2", "--no-progress-bar"]
    words += ["-r", "name", "007", "-r", "out", "20261224_1805"]  # both look like numbers
    papermill.cli.papermill.main(words, standalone_mode=False)
    check_awkward_result(tmp_path / "20261224_1805", "007")


@pytest.mark.slow
def test_papermills_python_interface_with_another_backend_and_a_misspelling(tmp_path):
    def execute(kernel, **given):
        source, done = jupytext.read(RUNS["fig03"].source), tmp_path / "done.ipynb"
        given |= {"pfa": 0.1, "trials": 1e3, "pd_trials": 200, "out": str(tmp_path)}
        papermill.execute_notebook(source, done, given, km=kernel, progress_bar=False)
        return nbformat.read(done, 4)

    with kernels.started({"MPLBACKEND": "Agg"}) as kernel:
        with pytest.raises(papermill.PapermillExecutionError, match="Did you mean 'trials'"):
            execute(kernel, trails=5e3)
        assert not (tmp_path / "tables").exists()
        done = execute(kernel, snr_db=np.linspace(-30, -10, 22).tolist(), detectors=["rao", "lrt"])
    assert any("image/png" in out.get("data", {}) for cell in done.cells for out in cell.get("outputs", []))
    given = record(tmp_path, "fig03")["parameters"]
    assert (given["snr_db"], given["detectors"]) == (np.linspace(-30, -10, 22).tolist(), ["rao", "lrt"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("table1 -p trails 5e3", "Did you mean 'trials'?"),
        ("table1 --sweep l 64,128", "Did you mean 'L'?"),
        ("table1 --sweep L 64,6.4e1", "two values or more"),
        ("table1 --sweep L 64,many", "L must be a finite number"),
        ("table1 --sweep L 64,128 -p L 32", "cannot vary L"),
        ("table1 --sweep L 64,128 --sweep seed 1,2", "one parameter"),
        ("--sweep L 64,128", "Name the run"),
        ("table1 -y {'name':[a]}", "name must be text"),
        ("table1 -p name ../../x", "use letters"),
        ("table1 -p out own.py/results", "own.py is a file"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(tmp_path, ipr_command, words, message):
    assert message in ipr_command("reproduce", *words.split(), "--out", "here")
    assert not (tmp_path / "here").exists()


def test_a_failure_is_short_and_keeps_earlier_results(quick, tmp_path, ipr_command, capsys):
    for part in ("tables", "figures"):
        shutil.copytree(quick / part, tmp_path / part)
    before = contents(tmp_path)
    assert ipr_command("reproduce", "fig03", "fig04", "-p", "trials", "100", "--out", tmp_path) == 1
    partial, printed = tmp_path / "notebooks" / "fig03.failed.ipynb", capsys.readouterr()
    assert len(printed.err.splitlines()) == 2 and "fig04" not in printed.out
    assert "trials = 100 is too few" in printed.err and str(partial) in printed.err
    assert "is whole" in printed.err
    partial.unlink()
    assert contents(tmp_path) == before


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
@pytest.mark.slow
def test_an_interrupt_stops_a_long_run(tmp_path):
    words = [sys.executable, "-m", "ipr", "reproduce", "table1", "-p", "trials", "1e10", "--out", tmp_path]
    environment = os.environ | {"IPR_PROGRESS": "text"}
    with subprocess.Popen(
        words,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=environment,
        # A background job ignores interrupts, and would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            assert any("trials" in line for line in run.stderr)  # the progress bar: it is under way
            run.send_signal(signal.SIGINT)
            assert "Traceback" not in run.communicate(timeout=120)[1] and run.returncode != 0
        finally:
            run.kill()
    assert not (tmp_path / "tables").exists()


@pytest.mark.slow
def test_only_the_listed_parameters_write_to_the_repository(tmp_path, monkeypatch, ipr_command, capsys):
    assert runs.CHECKOUT == ROOT
    monkeypatch.setattr(runs, "CHECKOUT", tmp_path)
    monkeypatch.setattr(runs, "NOTEBOOKS", shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks"))
    pair = tmp_path / "notebooks" / "threshold_table.ipynb"
    pair.unlink()
    source = pair.with_suffix(".py")
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace("L: int = 1024", "L: int = 64"), encoding="utf-8")
    assert ipr_command("reproduce", "table1", "-p", "pfa", "1e-2", "-p", "trials", "2e3") == 0
    assert record(tmp_path / "output", "table1")["parameters"]["pfa"] == 0.01
    assert not (tmp_path / "tables").exists() and not pair.exists()
    assert "table1 takes L from runs.toml" in capsys.readouterr().out
    source.write_text(text, encoding="utf-8")

    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell("My notes")]), pair)
    assert ipr_command("reproduce", "table1", "-p", "trials", "5e6") == 0
    for file in ("tables/table1_thresholds.md", "notebooks/threshold_table.ipynb"):
        assert (tmp_path / file).read_bytes() == (ROOT / file).read_bytes()
    (rescued,) = tmp_path.glob("output/notebooks/threshold_table.before-*.ipynb")
    assert "My notes" in rescued.read_text() and str(rescued) in capsys.readouterr().out
    assert not (tmp_path / "runs").exists()


def test_list_shows_runs_and_parameters(ipr_command, capsys):
    assert ipr_command("list") == ipr_command("list", "FIG03") == 0
    listing = capsys.readouterr().out
    assert all(f"{name}  [" in listing for name in RUNS) and "trials=5000000" in listing
    assert "samples per channel" in listing
    assert "Did you mean 'fig03'" in ipr_command("list", "fig3")


def test_help_needs_no_numerical_library():
    done = command("ipr", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "reproduce" in done.stdout and "click" in done.stderr and "numpy" not in done.stderr


@pytest.mark.slow
def test_the_cfar_notebooks_leave_out_multipath_without_a_scatterer(tmp_path, monkeypatch, ipr_command):
    monkeypatch.setattr(_cores, "available", lambda: 1)  # a second kernel would only repeat the imports
    path = tmp_path / "bare.toml"
    sites = "transmitter = [{position_km = [0, 0]}]\nreceiver = [{position_km = [9, 0]}]\n"
    path.write_text(sites + "target = {position_km = [5, 5]}", encoding="utf-8")
    ipr_command("reproduce", "cfar", "cfar_cost", "--quick", "-p", "scenario", path, "--out", tmp_path)
    written = {path.name for path in (tmp_path / "tables").iterdir()}
    assert "cfar_pfa_dnr.csv" in written and "cfar_pfa_mnr.csv" not in written
    assert pd.read_csv(tmp_path / "tables" / "cfar_cost_pd.csv")["mnr_db"].eq(-np.inf).all()
