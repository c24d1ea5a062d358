"""What a release stored keeps opening, and a user's copy of its main notebooks keeps running.

released/ has a folder for each released commit, with files as that commit wrote them. Never edit them.
"""

import runpy
import shutil

import pandas as pd
import pytest
from support import ROOT, command, plausible

import ipr
from ipr import notebook, plots
from ipr.notebook import results

RELEASED = ROOT / "tests" / "released"
FIRST, SECOND, THIRD, FOURTH = (RELEASED / commit for commit in ("f99bdda", "5d5526a", "a7aef4d", "67a234d"))


def test_a_released_scenario_file_opens():
    network = ipr.load_scenario(FIRST / "scenario.toml")
    assert (network.transmitter_names[0], tuple(network.target)) == ("Côte Nord", (3e3, 9e3, 2.5e3))


def test_a_released_result_opens_and_its_seed_means_the_same():
    table = notebook.load_runs(FIRST)
    assert table[["threshold", "ci_low", "paper"]].equals(
        pd.read_csv(FIRST / "tables" / "table1_thresholds.csv")[["threshold", "ci_low", "paper"]]
    )
    assert (set(table["samples"]), set(table["dnr_db"]), set(table["name"])) == ({1024}, {-10, 0}, {"table1"})
    network = ipr.Scenario(**results.provenance(FIRST, "table1")["scenario"])
    assert network == ipr.Scenario.paper()
    assert ipr.simulate(network, 2, seed=0)["rao"] == pytest.approx([0.0062289878, 0.0069090240], rel=1e-6)


def test_a_released_result_outlives_a_new_run_in_its_folder(tmp_path):
    shutil.copytree(FIRST / "tables", tmp_path / "tables")
    results.store(
        tmp_path, "table1", {"parameters": {"L": 64}}, {"thresholds": pd.DataFrame({"a": [1]})}, {}, {}
    )
    assert notebook.load_runs(tmp_path)["samples"].value_counts().to_dict() == {1024: 10, 64: 1}
    assert not (tmp_path / "tables" / "table1_thresholds.md").exists(), "It would pass for the new run's."


def test_released_thresholds_of_a_users_detector_still_serve_it():
    limits, network = pd.read_csv(SECOND / "thresholds.csv"), ipr.Scenario.paper()
    mine = runpy.run_path(str(SECOND / "mine.py"))["mine"]
    with pytest.warns(UserWarning, match="no fingerprint of 'mine'"):
        rates = ipr.probabilities(network, limits, 2000, detectors=[mine])
    assert all(plausible(events, 2000, 0.01) for events in rates["events"])
    with pytest.raises(ValueError, match="Pass it in detectors"):
        ipr.probabilities(network, limits, 10)


def test_a_released_folder_of_runs_opens_and_outlives_a_new_run(tmp_path):
    folder = shutil.copytree(SECOND / "out", tmp_path / "out")
    before = notebook.load_runs(folder)
    assert before.groupby("run")["samples"].agg(list).to_dict() == {
        "table1-e0b7a94619": [512] * 4,
        "table1-bbe1d365e4": [256] * 4,
    }
    notebook.Notebook({"name": "table1", "L": 64}, None, folder).save(
        {"thresholds": pd.DataFrame({"a": [1]})}
    )
    after = notebook.load_runs(folder)
    assert after.loc[after["samples"] > 64, "threshold"].tolist() == before["threshold"].tolist()
    assert len(after) == len(before) + 1


def test_released_fingerprints_are_recognised(recwarn):
    own = runpy.run_path(str(THIRD / "mine.py"))
    limits, network = pd.read_csv(THIRD / "thresholds.csv"), ipr.Scenario.paper(samples=64)
    rates = ipr.probabilities(network, limits, 2000, detectors=["rao", own["mine"], own["of_samples"]])
    assert all(plausible(events, 2000, 0.01) for events in rates["events"])
    limits = pd.read_csv(THIRD / "thresholds_of_a_source.csv")
    ipr.probabilities(network, limits, 100, detectors=["rao", own["mine"]], source=own["gaussian_waveform"])
    assert [str(warning.message) for warning in recwarn] == []

    with pytest.raises(ValueError, match="mine"):
        ipr.probabilities(network, limits, 100, detectors={"mine": lambda gram: 2 * own["mine"](gram)})


def test_released_runs_with_call_records_open_whole():
    table = notebook.load_runs(THIRD / "out", "pd")
    assert table.groupby("run")["dnr_db"].agg(set).to_dict() == {
        "fig03-e4ee72b559": {-10},
        "fig03-01b1a2f609": {0},
    }
    for run, rows in table.groupby("run"):
        stored = pd.read_csv(THIRD / "out" / "runs" / run / "tables" / "fig03_pd.csv")
        assert rows[list(stored)].reset_index(drop=True).equals(stored)


def test_a_released_scenario_file_in_utf_16_opens():
    network = ipr.load_scenario(FOURTH / "geographic.toml")
    assert network.carriers_hz == (94.2e6, 101.7e6) and network.origin_deg is not None


def test_released_runs_that_differ_only_in_their_records_are_told_apart():
    table = notebook.load_runs(FOURTH / "out", "pd")
    for run, rows in table.groupby("run"):
        stored = pd.read_csv(FOURTH / "out" / "runs" / run / "tables" / "study_pd.csv")
        assert rows[list(stored)].reset_index(drop=True).equals(stored)
    setting = ["dnr_db", "cell", "source", "threshold_links", "definition"]
    assert len(table.query("detector == 'mine'").drop_duplicates(setting)) == table["run"].nunique() == 7
    assert set(table["threshold_dnr_db"].dropna()) == {-10} and set(table["samples"]) == {64}
    assert len(ipr.snr_for_pd(table)) == 14 and len(plots.sweep(table, "snr_db", "pd").axes) == 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("file", ["thresholds", "thresholds_of_samples", "thresholds_of_a_source"])
def test_released_fingerprints_on_a_tables_own_trials_are_recognised(file):
    own, network = runpy.run_path(str(FOURTH / "mine.py")), ipr.Scenario.paper(samples=64)
    limits, source = (
        pd.read_csv(FOURTH / f"{file}.csv"),
        own["gaussian_waveform"] if "source" in file else None,
    )
    rates = ipr.probabilities(
        network, limits, 2000, detectors=[own["mine"], own["of_samples"]], source=source
    )
    assert all(plausible(events, 2000, 0.01) for events in rates["events"])
    with pytest.raises(ValueError, match="another function"):
        ipr.probabilities(network, limits, 10, detectors=dict.fromkeys(["mine", "of_samples"], "lrt"))


def test_a_released_sweep_is_matched_on_the_columns_that_it_has():
    limits, network = pd.read_csv(FOURTH / "thresholds_swept.csv"), ipr.Scenario.paper(samples=64)
    rates = ipr.probabilities(
        network, limits, 10, matched=True, mnr_db=[None, 3], noise_variance=[1.0, [1, 2, 3]]
    )
    assert rates["threshold"].tolist() == limits["threshold"].tolist()
    for changes in {"mnr_db": 5, "noise_variance": 1.0}, {"noise_variance": 2.0}:
        with pytest.raises(ValueError, match="No threshold"):
            ipr.probabilities(network.replace(**changes), limits, 10, matched=True)


@pytest.mark.slow
def test_a_users_copies_of_the_released_notebooks_run(tmp_path):
    copies = sorted((FOURTH / "notebooks").glob("*.py"))
    done = command("ipr", "reproduce", *copies, "--quick", "-p", "pd_trials", 200, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert len(results.names(tmp_path)) == len(copies) == 7


def test_a_threshold_that_rested_on_an_arbitrary_phase_is_refused():
    def phase(gram):
        product = gram.s1.on_surveillance * gram.s0.on_surveillance.conj()
        return (product / gram.link_energy).real.sum(axis=(-2, -1))

    stored = pd.read_csv(RELEASED / "67a234d" / "thresholds_of_a_phase.csv")
    with pytest.raises(ValueError, match=r"Run ipr\.thresholds again"):
        ipr.probabilities(ipr.Scenario.paper(), stored, 100, detectors=phase)
