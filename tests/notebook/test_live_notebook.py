"""A notebook in a live kernel, used as people use one: cells edited, and rerun in any order."""

import atexit
import json
import pickle
import subprocess
import sys

import cloudpickle
import jupytext
import matplotlib.pyplot as plt
import nbconvert
import nbformat
import pandas as pd
import pytest
from IPython.core.interactiveshell import InteractiveShell
from support import ROOT
from traitlets.config import Config

import ipr
from ipr import notebook

EXAMPLE = ROOT / "examples" / "scenario.toml"
PARAMETERS = """
dnr_db: float = -10
threshold_dnr_db: float = -10
snr_db: list[float] = [-20]
detectors: list[str] = ["rao"]
fluctuation: str = ""
L: int = 1024
pfa: float = 0.1
trials: int = 200
pd_trials: int = 100
seed: int = 0
gain: float = 1
scenario: str = ""
name: str = "fig03"
out: str = "out"
"""
START = """import pandas as pd
import ipr
from ipr import notebook, plots

run = notebook.start(globals())"""
NETWORK = "network = run.scenario(dnr_db=dnr_db)"
LIMITS = "limits = ipr.thresholds(run.scenario(dnr_db=threshold_dnr_db), pfa, trials, detectors=detectors, seed=seed)"
CURVES = "curves = ipr.probabilities(network, limits, pd_trials, snr_db=snr_db, seed=seed)"
RANKING = """curves = ipr.compare(
    network, pfa, trials, pd_trials, detectors=detectors, set_at={"dnr_db": -10}, both_link_models=False
)"""
SAVE = "run.save({'pd': curves})"
COMPUTE = (NETWORK, LIMITS, CURVES)
BY_HAND = "run.save({'pd': pd.DataFrame({'pd': [L / 1e4]})})"
MINE = "def mine(gram):\n    return ipr.detectors.rao(gram) ** 2\n"


@pytest.fixture(scope="module")
def one_shell(tmp_path_factory):
    # Compile now, since the notice of that would count as a cell's output.
    ipr.simulate(ipr.Scenario.paper(), 1, detectors={"own": lambda gram: ipr.detectors.rao(gram)})
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        patch.setitem(sys.modules, "__main__", sys.modules["__main__"])  # the shell replaces it
        shell = InteractiveShell(config=Config({"HistoryManager": {"enabled": False}}))
    shell.showtraceback = lambda *arguments, **options: None
    atexit.unregister(shell.atexit_operations)  # which would search all of memory for garbage
    return shell


@pytest.fixture
def shell(one_shell, tmp_path, monkeypatch):
    """The shell, as the running kernel, with no variables and no history."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(InteractiveShell, "_instance", one_shell)
    monkeypatch.setitem(sys.modules, "__main__", one_shell.user_module)
    monkeypatch.setattr("gc.collect", lambda: 0)  # each reset would search all of memory
    one_shell.reset()
    with plt.rc_context():
        yield one_shell


@pytest.fixture
def run(shell, capsys):
    """Runs cells, and returns what they wrote to the standard error stream."""

    def run(*cells):
        for cell in cells:
            shell.run_cell(cell, store_history=True).raise_error()
        return capsys.readouterr().err

    return run


def edited(**values):
    lines = PARAMETERS.splitlines()
    for name, value in values.items():
        lines = [
            f"{line.split(' = ')[0]} = {value}" if line.startswith(f"{name}:") else line for line in lines
        ]
    return "\n".join(lines)


def saved(name="fig03"):
    with open(f"out/tables/{name}_provenance.json", encoding="utf-8") as file:
        return json.load(file)


def latest(column):
    """The values of a column in the table that was saved last."""
    return pd.read_csv("out/tables/fig03_pd.csv")[column].unique().tolist()


def gallery():
    with open("out/figures/README.md", encoding="utf-8") as file:
        return file.read()


def kept_runs():
    return notebook.load_runs("out")["run"].nunique()


def test_a_saved_table_says_what_was_simulated(run, shell):
    hooks = {event: list(callbacks) for event, callbacks in shell.events.callbacks.items()}
    assert run(edited(dnr_db=5, seed=4), START, *COMPUTE, SAVE) == ""
    stated = ["dnr_db", "threshold_dnr_db", "seed", "trials", "threshold_trials", "nominal_pfa", "network"]
    assert [latest(column) for column in stated] == [[5], [-10], [4], [100], [200], [0.1], ["paper"]]
    assert shell.events.callbacks == hooks and "calls" not in json.dumps(saved())


def test_a_network_changed_in_code_is_another_run(run):
    run(PARAMETERS, START, *COMPUTE, SAVE, "network = network.replace(links='equal')", CURVES, SAVE, SAVE)
    assert sorted(notebook.load_runs("out")["links"]) == ["equal", "path_loss"]


@pytest.mark.parametrize(
    "cells",
    [
        [edited(L=4096), *COMPUTE],
        ["L = 4096", *COMPUTE],
        ["\n".join(["L = 4.096e3", *COMPUTE])],
        [f"L *= 4\n{NETWORK}", LIMITS, f"%%time\n{CURVES}"],
        ["L = 4096", *COMPUTE, "name = 'other'", "name = 'fig03'", "dnr_db = 3", "dnr_db = -10"],
        ["L: int = 4096\nname: str = 'fig03'", START, *COMPUTE],
        ["name: str = 'fig03'\nwidth: float = 3.5", "L = 4096", *COMPUTE],
        ["%reset -f", edited(L=4096), START, *COMPUTE],
        ["for L in [256, 4096]: pass", *COMPUTE],
    ],
)
def test_a_change_in_any_cell_takes_effect(run, cells):
    assert run(PARAMETERS, START, *COMPUTE, *cells, SAVE) == ""
    assert saved()["parameters"]["L"] == latest("samples")[0] == 4096


@pytest.mark.parametrize(
    "cell",
    [
        "L = object()",
        "out = -26.2011",
        "out = curves.to_csv()",
        "for name, rows in curves.groupby('detector'): pass",
        "scenario = network",
        "pfa = snr_db = curves",
        "del trials",
    ],
)
def test_a_variable_put_to_another_use_changes_nothing(run, tmp_path, cell):
    run(PARAMETERS, START, *COMPUTE, SAVE)
    first = saved()
    run(cell, "run.scenario()" if "del" not in cell else "", SAVE)
    assert saved() == first and {path.name for path in tmp_path.iterdir()} == {"out"}


@pytest.mark.parametrize(
    ("cells", "column", "used"),
    [
        ([edited(dnr_db=5)], "dnr_db", -10),
        ([edited(dnr_db=5), START], "dnr_db", -10),
        ([edited(dnr_db=5), CURVES], "dnr_db", -10),
        ([edited(dnr_db=5), NETWORK], "dnr_db", -10),
        (["dnr_db = 5", *COMPUTE, "dnr_db = -10"], "dnr_db", 5),
        (["network = network.replace(dnr_db=3)", CURVES], "dnr_db", 3),
        (["for L in (256, 4096): pass"], "samples", 1024),
        (["L = 64", CURVES], "samples", 1024),
        (["for seed in range(3): pass"], "seed", 0),
        (["trials = 300", CURVES], "threshold_trials", 200),
        (["pfa = 0.2", CURVES], "nominal_pfa", 0.1),
        (["dnr_db = threshold_dnr_db = 0", NETWORK, CURVES], "threshold_dnr_db", -10),
        ([LIMITS.replace("pfa,", "0.2,"), CURVES], "nominal_pfa", 0.2),
        ([LIMITS.replace("=threshold_dnr_db", "=7"), CURVES], "threshold_dnr_db", 7),
        (["dnr_db = threshold_dnr_db = 0", NETWORK, RANKING], "threshold_dnr_db", -10),
        (["pd_trials = 7"], "trials", 100),
        (["snr_db.append(-18)"], "snr_db", -20),
        (["detectors += ['lrt']", CURVES], "detector", "rao"),
        (["fluctuation = 'swerling1'", CURVES], "fluctuation", "none"),
        ([f"scenario = {str(EXAMPLE)!r}", CURVES], "network", "paper"),
    ],
)
def test_a_skipped_cell_cannot_mislabel_a_table(run, cells, column, used):
    run(PARAMETERS, START, *COMPUTE, *cells, SAVE)
    table = notebook.load_runs("out")
    assert table[column].unique().tolist() == [used]
    assert not {"L", "pfa", "pd_trials", "detectors"} & set(table)
    assert "DNR = 5" not in gallery() or used == 5


def test_a_parameter_without_a_column_is_unconfirmed_once_it_has_changed(run):
    run(PARAMETERS, START, *COMPUTE, edited(gain=2, L=64), START, SAVE)
    assert notebook.load_runs("out")[["gain", "unconfirmed"]].values.tolist() == [[2, ("gain",)]]
    assert "gain = 2.0 (unconfirmed)" in gallery() and "L = 64" not in gallery()


def test_a_result_of_a_live_notebook_gets_no_stock_command(run):
    run(PARAMETERS, START, "network = run.scenario(receivers=[[1, 1], [2, 2], [3, 3]])", LIMITS, CURVES, SAVE)
    assert "ipr reproduce" not in gallery() and "The paper's results" not in gallery()
    assert saved()["networks"][latest("network")[0]]["receivers"] == [[1, 1], [2, 2], [3, 3]]
    assert "thresholds set for the paper's network" in gallery()


def test_detectors_named_in_a_dict_are_recorded(run):
    assert run(PARAMETERS, START, MINE, "detectors = {'own': mine}", *COMPUTE, SAVE) == ""
    assert saved()["parameters"]["detectors"] == {"own": "mine"} and saved()["code"] == {
        latest("definition")[0]: MINE
    }


def test_any_value_can_be_a_parameter(run):
    further = "grid = np.arange(2000)\nweights = {(0, 1): np.int64(2)}\nlevel = np.nan"
    assert run("import numpy as np", PARAMETERS + further, START, *COMPUTE, SAVE) == ""
    assert saved()["parameters"]["grid"] == list(range(2000))
    run("weights[0, 1] = 3", SAVE)
    assert saved()["unconfirmed"] == ["weights"]


@pytest.mark.parametrize(
    ("table", "headers"),
    [
        ("curves.pivot(index='snr_db', columns='detector', values='pd')", "snr_db,rao"),
        ("curves.groupby(['detector', 'snr_db'])['pd'].max()", "detector,snr_db,pd"),
        ("curves.groupby('detector').agg({'pd': ['min', 'max']})", "detector,pd_min,pd_max"),
        ("curves[['pd']].describe()", "level_0,pd"),
        ("pd.concat({-10: curves[['pd']]}, names=['dnr_db'])", "dnr_db,pd"),
        ("curves[['detector', 'pd']].set_index('detector', drop=False)", "detector,pd"),
    ],
)
def test_a_reshaped_table_keeps_its_labels(run, tmp_path, table, headers):
    run(PARAMETERS, START, *COMPUTE, f"run.save({{curves['trials'][0]: {table}}})")
    assert (tmp_path / "out" / "tables" / "fig03_100.csv").read_text().splitlines()[0] == headers


def test_rows_of_two_networks_are_not_labelled_as_one(run):
    other = CURVES.replace("network", "network.replace(dnr_db=0)")
    run(
        PARAMETERS,
        START,
        *COMPUTE,
        "low = curves",
        other,
        "curves = pd.concat([low, curves])",
        SAVE,
    )
    assert notebook.load_runs("out")["dnr_db"].tolist() == [-10, 0]


def test_a_text_or_a_figure_of_other_numbers_is_another_run(run, tmp_path):
    draw = "figure = Figure((1, 1), layout='none'); figure.text(0, 0, curves['links'][0])"
    run(PARAMETERS, START, *COMPUTE, "from matplotlib.figure import Figure")
    run(draw, "run.save({'pd': curves}, {'pd': figure}, {'note.md': 'one'})")
    run(draw, "run.save(figures={'pd': figure})")
    assert len(list(tmp_path.glob("out/runs/fig03-*"))) == 1
    run("network = network.replace(links='equal')", CURVES, draw, "run.save(figures={'pd': figure})")
    assert len(list(tmp_path.glob("out/runs/*/figures/*.png"))) == 2
    run("run.save(texts={'note.md': 'two'})", "run.save(texts={'note.md': 'three'})")
    assert {path.read_text() for path in tmp_path.glob("out/runs/*/*/*note.md")} == {"one", "two", "three"}


def test_a_wrong_value_stops_the_scenario_but_not_the_save(run):
    run(PARAMETERS, START, *COMPUTE, "trials = 5.5")
    with pytest.raises(ValueError, match="trials must be a whole number"):
        run(NETWORK)
    run(SAVE)
    assert saved()["parameters"]["trials"] == 200


def test_the_curves_of_two_dnrs_are_saved_together(run):
    run(PARAMETERS, START, *COMPUTE, "low = curves", "dnr_db = 0", *COMPUTE)
    run("run.save({'low': low, 'high': curves, 'both': pd.concat([low, curves])})")
    table = notebook.load_runs("out").set_index("table")
    assert table.loc[["low", "high", "both"], "dnr_db"].tolist() == [-10, 0, -10, 0]


def test_a_table_built_by_hand_says_what_cannot_be_known(run):
    run(PARAMETERS, START, BY_HAND, "L = 64", BY_HAND)
    assert notebook.load_runs("out").set_index("samples")["unconfirmed"].dropna().to_dict() == {64: ("L",)}


def test_tables_without_a_record_never_overwrite_each_other(run):
    run(PARAMETERS, START, BY_HAND, BY_HAND, BY_HAND.replace("1e4", "2e4"))
    assert kept_runs() == 2


def test_a_further_table_joins_its_run_with_its_own_values(run):
    run(PARAMETERS, START, *COMPUTE, SAVE, "run.save({'pfa': ipr.probabilities(network, limits, 50)})", SAVE)
    table = notebook.load_runs("out").set_index("table")
    assert kept_runs() == 1 and table["trials"].to_dict() == {"pd": 100, "pfa": 50}


def test_a_kernel_forgets_the_notebook_before_a_reset(run):
    run(PARAMETERS + "mnr_db: float = 3", START, "%reset -f", PARAMETERS, START, *COMPUTE, SAVE)
    assert "mnr_db" not in saved()["parameters"]


def test_a_loop_that_saves_each_turn_keeps_each(run):
    body = "".join(f"    {line}\n" for line in [*COMPUTE, SAVE])
    assert run(PARAMETERS, START, f"for dnr_db in [0, 5]:\n{body}") == ""
    assert sorted(notebook.load_runs("out")["dnr_db"]) == [0, 5]


@pytest.mark.parametrize(("given", "fading"), [("'none'", None), ("'None'", None), ("''", "swerling1")])
def test_fading_can_be_switched_off(run, shell, tmp_path, given, fading):
    text = EXAMPLE.read_text(encoding="utf-8").replace("[target]", "[target]\nfluctuation = 'swerling1'")
    (tmp_path / "site.toml").write_text(text, encoding="utf-8")
    assert run(edited(scenario="'site.toml'", fluctuation=given), START, *COMPUTE, SAVE) == ""
    assert latest("fluctuation") == [fading or "none"]


def test_an_edited_scenario_file_takes_effect(run, tmp_path):
    text, file = EXAMPLE.read_text(encoding="utf-8"), tmp_path / "site.toml"
    file.write_text(text, encoding="utf-8")
    run(PARAMETERS, "scenario = 'site.toml'", START, *COMPUTE)
    file.write_text(text.replace("[3.0, 9.0, 2.5]", "[1, 2, 3]"), encoding="utf-8")
    for cells, east_m in ([CURVES], 3000), (COMPUTE, 1000):
        run(*cells, SAVE)
        assert saved()["networks"][latest("cell")[0]]["target"][0] == east_m


def test_a_detector_from_a_cell_is_recorded_and_its_old_version_is_refused(run):
    own = edited(detectors="['rao', mine]")
    run("import ipr", MINE, own, START, *COMPUTE, SAVE)
    assert saved()["parameters"]["detectors"] == ["rao", "mine"] and list(saved()["code"].values()) == [MINE]

    run(MINE.replace("**", "*"))
    for cell in LIMITS, CURVES:
        with pytest.raises(ValueError, match="'mine' has been defined again"):
            run(cell)
    assert run(own, *COMPUTE, SAVE) == "" and kept_runs() == 2
    run(MINE.replace("** 2", "* 2  # the same, reworded"), *COMPUTE, SAVE)
    assert kept_runs() == 2


def test_a_source_is_recorded_by_what_it_drew(run):
    model = "def model(s, n, rng):\n    y, x = ipr.signals.aligned(s, n, rng)\n    return y, x * GAIN"
    curves = CURVES.replace("seed=seed", "source=model")
    run(edited(L=64), START, *COMPUTE, model, "GAIN = 1", curves, "GAIN = 2", SAVE)
    first = latest("source")
    run(curves, SAVE)
    assert first != latest("source") and kept_runs() == 2


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
@pytest.mark.parametrize("helper", ["neighbour", "package.inner"])
def test_a_detector_from_a_file_travels_by_value_and_follows_edits(run, tmp_path, encoding, ending, helper):
    helper_file = tmp_path / "my code" / f"{helper.replace('.', '/')}.py"
    helper_file.parent.mkdir(parents=True)
    helper_file.write_text("def scaled(x):\n    return x / 2\n")
    source = (
        f"from {helper} import scaled\n\ndef mine(gram):\n    return scaled(gram.link_energy[:, 0, 0])  # é\n"
    )
    (tmp_path / "my code" / "own.py").write_text(source, encoding, newline=ending)
    run(edited(detectors="'my code/own.py:mine'"), START, *COMPUTE, SAVE)
    assert saved()["parameters"]["detectors"] == ["my code/own.py:mine"]
    assert list(saved()["code"].values()) == [source.split("\n\n")[1]]
    sent = cloudpickle.dumps(ipr.engine.resolve("my code/own.py:mine", 1, 1)["mine"])

    helper_file.write_text("def scaled(x):\n    return x * 2\n")
    with pytest.raises(ValueError, match="defined again"):
        run(CURVES)
    assert run(*COMPUTE, SAVE) == "" and kept_runs() == 2
    assert pickle.loads(sent)(ipr.Gram.from_samples([[[[1, 1]]]], [[[[1, 1]]]])) == 2


def test_a_cached_numba_helper_can_be_loaded_again(run, tmp_path):
    helper = "import ipr, numba\n@numba.njit(cache=True)\ndef two():\n    return 2\n"
    (tmp_path / "own.py").write_text(helper + MINE.replace("** 2", "** two()"))
    assert run(edited(detectors="'own.py:mine'"), START, *COMPUTE, SAVE) == ""
    later = "from ipr.files import functions; assert functions.load('own.py:two', '')() == 2"
    subprocess.run([sys.executable, "-c", later], check=True)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("'own.py:mien'", "Did you mean 'mine'"),
        ("'own.py'", "my_file.py:my_function"),
        ("'absent.py:mine'", "Cannot read the detector file"),
        ("'broken.py:mine'", "broken.py does not run. SyntaxError"),
        ("{'rao': len}", "must be a list"),
    ],
)
def test_a_detector_that_cannot_be_loaded_is_named(run, tmp_path, given, message):
    (tmp_path / "own.py").write_text(MINE)
    (tmp_path / "broken.py").write_text("def mine(:")
    with pytest.raises(ValueError, match=message):
        run(edited(detectors=given), START)


@pytest.mark.parametrize("form", ["page.py", "page.ipynb", "exported.py", "bare.py"])
def test_a_notebook_runs_under_percent_run_and_as_an_export(run, tmp_path, form):
    cells = [edited(L=64).strip(), START, *COMPUTE, "name: str = 'fig03'", "for name in 'ab': pass", SAVE]
    page = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    if form.startswith("page"):
        jupytext.write(page, form, fmt="py:percent" if form.endswith(".py") else "ipynb")
    else:
        exporter = nbconvert.PythonExporter(exclude_input_prompt=form == "bare.py")
        (tmp_path / form).write_text(exporter.from_notebook_node(page)[0], encoding="utf-8")
    assert run("earlier: int = 1", f"%run {form}", SAVE, f"%run {form}") == ""
    assert saved()["parameters"]["L"] == 64 and len(saved()["parameters"]) == 13
    assert run("L = 32; gain = 2", *COMPUTE, SAVE) == ""
    assert (latest("samples")[0], saved()["parameters"]["gain"]) == (32, 2)


@pytest.mark.slow
def test_a_notebook_runs_as_a_script(tmp_path):
    cells = [
        f' tags=["parameters"]{PARAMETERS}',
        *(f"\n{cell}" for cell in (START, *COMPUTE, "L = 64", SAVE)),
    ]
    (tmp_path / "page.py").write_text("\n\n# %%".join(["", *cells]))
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "Saved `tables/fig03_pd.csv` in out.\n"
    assert notebook.load_runs(tmp_path / "out")["samples"].tolist() == [1024]


def test_the_users_own_style_is_kept(run):
    plt.rcdefaults()
    plt.rcParams.update({"font.family": "serif", "legend.fontsize": 5})
    run(PARAMETERS, START)
    assert (plt.rcParams["font.family"], plt.rcParams["legend.fontsize"], plt.rcParams["axes.grid"]) == (
        ["serif"],
        5,
        True,
    )
    plt.rcParams["axes.grid"] = False
    run(PARAMETERS, START)
    assert not plt.rcParams["axes.grid"]


def test_the_parameters_cell_stays_whatever_else_annotates_the_name(run):
    small = "L: int = 64\nname: str = 'fig03'\nout: str = 'out'"
    many = "name: str = 'fig03'\n" + "\n".join(f"helper_{number} = {number}" for number in range(20))
    run(small, many, START, many, BY_HAND)
    assert saved()["parameters"] == {"L": 64, "name": "fig03"}
    run(small + "\ngain = 2", START, BY_HAND)
    assert saved()["parameters"] == {"L": 64, "name": "fig03", "gain": 2}


def test_a_parameters_cell_that_failed_gives_way_to_its_correction(run):
    with pytest.raises(NameError):
        run("name: str = 'fig03'\nlength: int = oops\nout: str = 'out'")
    run("name: str = 'fig03'\nL: int = 64\nout: str = 'out'", START, BY_HAND)
    assert saved()["parameters"] == {"name": "fig03", "L": 64}


def test_in_a_file_the_tag_marks_the_parameters_cell(run, tmp_path):
    cells = [
        "\nname: str = 'x'\nother: int = 1",
        f' tags=["parameters"]{PARAMETERS}',
        f"\n{START}\n{BY_HAND}",
    ]
    (tmp_path / "page.py").write_text("\n\n# %%".join(["", *cells]))
    run("%run page.py")
    assert "other" not in saved()["parameters"] and saved()["parameters"]["L"] == 1024


def test_edits_to_a_detector_tell_the_runs_apart(run):
    limits = LIMITS.replace("=detectors", "=['rao', mine]")
    run(PARAMETERS, START, "def mine(gram):\n    return helper(gram) ** POWER", NETWORK)
    for edit in "POWER = 2; helper = ipr.detectors.rao", "POWER = 3", "helper = ipr.detectors.lrt":
        run(edit, limits, CURVES, SAVE)
    table = notebook.load_runs("out")
    assert table.groupby("detector")["definition"].nunique().to_dict() == {"mine": 3, "rao": 1}
    table.to_parquet("runs.parquet")
    assert pd.read_parquet("runs.parquet")["definition"].tolist() == table["definition"].tolist()


WITH_SOURCE = edited(L=64) + '\nsource: str = ""'
ON_SAMPLES = (NETWORK, *(cell.replace("seed=seed", "source=run.source") for cell in (LIMITS, CURVES)))
MODEL = "import ipr\ndef model(s, n, rng):\n    y, x = ipr.signals.aligned(s, n, rng)\n    return y, x * 1\n"


@pytest.mark.parametrize(
    ("given", "fields"),
    [
        ("ofdm", {"waveform": "ofdm"}),
        (" Waveform = FM , leakage_db=1e1", {"waveform": "fm", "leakage_db": 10}),
        (
            "[fm,leakage_db=−3,shared_impulses=false]",
            {"waveform": "fm", "leakage_db": -3, "shared_impulses": False},
        ),
        ("{waveform: fm, leakage_db: 10}", {"waveform": "fm", "leakage_db": 10}),
        ("leakage_db=[[1,2,3],[4,5,6]],fm", {"waveform": "fm", "leakage_db": [[1, 2, 3], [4, 5, 6]]}),
        ({"waveform": "fm", "leakage_db": "1e1"}, {"waveform": "fm", "leakage_db": 10}),
    ],
)
def test_source_names_a_channel(run, shell, given, fields):
    assert run(WITH_SOURCE, f"# Parameters\nsource = {given!r}", START, "model = run.source") == ""
    assert shell.user_ns["model"] == ipr.Channel(**fields)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("ofmd", "Did you mean 'ofdm'"),
        ("leakage=3", "Did you mean 'leakage_db'"),
        ("ofdm,fm", "--sweep source"),
        ("absent.py:model", "Cannot read the source file"),
        ("absent.py", "my_file.py:my_function"),
    ],
)
def test_a_wrong_source_is_named(run, given, message):
    with pytest.raises(ValueError, match=message):
        run(WITH_SOURCE, f"source = {given!r}", START, "run.source")


def test_a_change_of_source_is_followed(run):
    run(WITH_SOURCE, START, *ON_SAMPLES, "source = 'ofdm'", SAVE)
    assert latest("source") == ["paper"]
    run(ON_SAMPLES[2], SAVE)
    assert (latest("source"), latest("threshold_source")) == (["waveform=ofdm"], ["paper"])
    run("source = ipr.Channel(waveform='ofdm', leakage_db=10)", *ON_SAMPLES, SAVE)
    assert latest("source") == [saved()["parameters"]["source"]] == ["waveform=ofdm,leakage_db=10"]
    assert "OFDM waveform, leakage at 10 dB" in gallery()


@pytest.mark.parametrize(("given", "assumed"), [("", "ofdm"), ("paper", None), ("fm", "fm")])
def test_the_thresholds_assume_the_true_source_unless_they_are_given_another(given, assumed):
    run = notebook.Notebook({"name": "mine", "source": "ofdm", "threshold_source": given})
    assert run.threshold_source == (assumed and ipr.Channel(waveform=assumed))


def test_a_source_from_a_file_follows_edits(run, tmp_path):
    (tmp_path / "own.py").write_text(MODEL)
    assert run(WITH_SOURCE, "source = 'own.py:model'", START, *ON_SAMPLES, SAVE) == ""
    (tmp_path / "own.py").write_text(MODEL.replace("* 1", "* 2"))
    assert run(*ON_SAMPLES, SAVE) == ""
    assert (
        notebook.load_runs("out")["source"].nunique() == 2 and "x * 2" in saved()["code"][latest("source")[0]]
    )


def test_a_parameter_called_source_may_mean_something_else(run):
    assert run(WITH_SOURCE, "source = 'mast.csv'", START, *COMPUTE, SAVE) == ""
    assert saved()["parameters"]["source"] == "mast.csv"


def test_a_source_that_is_no_parameter_is_not_taken_for_the_papers(run):
    with pytest.raises(ValueError, match="has no parameter source"):
        run(PARAMETERS, START, "source = 'ofdm'", "run.source")


def test_a_long_run_on_samples_is_announced(run):
    assert run(WITH_SOURCE, START, "run.say_how_long(1e12)") == ""
    assert " minutes here" in run("source = 'ofdm'", "run.say_how_long(1e12, detectors)")
