import inspect
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import RISK, network, plausible

import ipr
from ipr import ranking, report
from ipr.detectors import a_gradient, rao

PAPER = ipr.Scenario.paper()
ONE = {"both_link_models": False}

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def compared(thresholds, scenario=PAPER, detectors="lrt", **options):
    return ipr.compare(
        scenario, 1e-2, 2e4, 2000, detectors=detectors, thresholds=thresholds, **ONE, **options
    )


@pytest.mark.slow
def test_paired_intervals_have_the_width_of_the_spread_over_seeds():
    scenario, seeds = network(1, 2, samples=256, dnr_db=0), 60
    table = pd.concat(
        ipr.compare(
            scenario, 0.02, 10_000, 4000, detectors=["rao", "wald", "cfar"], versus="rao", seed=seed, **ONE
        )
        for seed in range(seeds)
    )
    low, high = np.sqrt(stats.chi2.ppf([RISK, 1 - RISK], seeds - 1) / (seeds - 1))
    for name in ("wald", "cfar"):
        rows = table[table["detector"] == name]
        for figure, end in (("snr_db", "ci_high"), ("behind_db", "behind_high")):
            stated = np.sqrt(np.mean((rows[end] - rows[figure]) ** 2)) / 1.97
            assert low < rows[figure].std() / stated < high, (name, figure)
    wald = table[table["detector"] == "wald"]
    assert (wald["behind_high"] - wald["behind_db"]).mean() < (wald["ci_high"] - wald["snr_db"]).mean()


@pytest.mark.parametrize("changes", [{"mnr_db": 0}, {"fluctuation": "swerling1"}, {"samples": 10**6}])
def test_the_snr_found_gives_that_pd_at_equal_pfa(changes):
    scenario = PAPER.replace(dnr_db=-3, **changes)
    found = ipr.compare(scenario, 1e-2, 1e5, 5e4, detectors="lrt", pd_wanted=0.7, **ONE)
    limits = ipr.thresholds(scenario, 1e-2, 1e5, detectors="lrt")
    assert plausible(
        ipr.probabilities(scenario, limits, 4000, snr_db=found["snr_db"][0], seed=1)["events"][0], 4000, 0.7
    )


def test_curves_that_never_cross():
    deaf = {"deaf": lambda gram: gram.reference_energy[:, 0, 0]}
    assert compared(None, detectors=deaf)["snr_db"][0] == np.inf
    assert compared(None, detectors="rao", pd_wanted=1e-3)["snr_db"][0] == -np.inf


def test_the_lrts_loss_at_high_dnr_comes_from_the_link_model():
    table = ipr.compare(PAPER.replace(dnr_db=20), 1e-2, 1e5, detectors=["rao", "lrt"], versus="rao")
    free_space, equal = (row for _, row in table[table["detector"] == "lrt"].iterrows())
    assert free_space["behind_low"] > 2 and abs(equal["behind_db"]) < report.TIE_DB
    assert "free-space links, within 0.05 dB: Rao. Least" in report.best_detectors_sentence(table)


def test_thresholds_set_for_another_dnr_cost_the_lrt():
    fair, unfair = (
        ipr.compare(PAPER.replace(dnr_db=0), 1e-2, 2e4, 2000, detectors="lrt", set_at=each, **ONE)
        for each in (None, {"dnr_db": -10})
    )
    assert unfair["ci_low"][0] > fair["ci_high"][0] + 3


def test_the_chain_closes_the_gap_to_the_lrt_at_low_dnr():
    table = ipr.compare(
        PAPER.replace(dnr_db=-15), 1e-3, 2e5, detectors=["cfar", "cfar_chain", "lrt"], versus="lrt"
    )
    behind = table.groupby("detector")
    assert behind["behind_low"].min()["cfar"] > 1 and behind["behind_low"].max()["cfar_chain"] < 0.2


def test_strengths_given_link_by_link_are_compared_with_equal_ones():
    given = PAPER.replace(target_links_db=[[0, 1, 2], [3, 4, 5]], snr_db=0)
    models = ranking.link_models(given)
    assert (
        list(models) == ["given", "equal"] and models["given"] == given and np.ptp(models["equal"].snr()) == 0
    )


def test_bad_input():
    with pytest.raises(ValueError, match="both_link_models=False"):
        ipr.compare(PAPER, thresholds={"rao": 0.02})
    with pytest.raises(ValueError, match="Unknown detector in versus"):
        ipr.compare(PAPER, versus="cfar")


def test_a_threshold_made_for_another_pfa_is_refused():
    with pytest.raises(ValueError, match=r"made for Pfa = 0.1, 0.05, but the comparison is at pfa = 0.01"):
        compared(ipr.thresholds(PAPER, [0.1, 0.05], 2e4, detectors="lrt"))


def test_the_row_for_this_pfa_and_scenario_is_taken_from_a_larger_table_or_its_file(tmp_path):
    table = ipr.thresholds(PAPER, [0.1, 1e-2], 2e4, dnr_db=[0, -10], mnr_db=[0, None])
    table.to_csv(tmp_path / "thresholds.csv")
    expected = compared(None)["snr_db"][0]
    for given in (table, pd.read_csv(tmp_path / "thresholds.csv")):
        assert compared(given)["snr_db"][0] == pytest.approx(expected)
    with pytest.raises(ValueError, match="No threshold of 'lrt' was set"):
        compared(table, PAPER.replace(dnr_db=5))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dnr_db": 0}, "dnr_db = 0.0 and not -10.0"),
        ({"links": "equal"}, "links = equal and not path_loss"),
        ({"mnr_db": -60}, "mnr_db = -60.0 and not -inf"),
    ],
)
def test_a_threshold_made_for_another_scenario_is_refused_unless_that_is_meant(changes, words):
    table = ipr.thresholds(PAPER.replace(**changes), 1e-2, 2e4, detectors="rao")
    with pytest.raises(ValueError, match=words):
        compared(table, detectors="rao")
    compared(table, detectors="rao", set_at=changes)


def test_the_last_bit_of_a_computed_link_does_not_make_another_scenario():
    links_db = 10 * np.log10(PAPER.dnr())
    table = ipr.thresholds(PAPER.replace(direct_links_db=links_db), 1e-2, 2e4, detectors="rao")
    compared(table, PAPER.replace(direct_links_db=np.nextafter(links_db, 0)), "rao")
    with pytest.raises(ValueError, match="has network = net-"):
        compared(table, PAPER.replace(direct_links_db=links_db + np.array([0.1, 0, 0])), "rao")


def test_a_target_does_not_make_another_scenario():
    table = ipr.thresholds(PAPER, 1e-2, 2e4, detectors="lrt")
    compared(table, PAPER.replace(snr_db=-20, fluctuation="swerling1", target=(1e4, 2e4)))


@pytest.mark.parametrize("made_at", [0.1, 1e-3])
def test_a_plain_number_that_misses_the_pfa_is_found_out(made_at):
    with pytest.raises(
        ValueError, match=r"false alarms in 2,000 trials, where pfa = 0\.01 asks for about 20"
    ):
        compared({"cfar": ipr.cfar_threshold(made_at, 6)}, detectors="cfar")


def test_a_given_name_counts_in_any_letter_case_and_an_unused_one_is_refused():
    value = ipr.cfar_threshold(0.012, 6)
    lower, upper = (compared({name: value}, detectors="cfar")["snr_db"][0] for name in ("cfar", "CFAR"))
    assert lower == upper < compared(None, detectors="cfar")["snr_db"][0]
    with pytest.raises(ValueError, match=r"has \['cfar'\], which are not compared"):
        compared({"cfar": value})


def test_an_interval_does_not_depend_on_the_detectors_names():
    table = ipr.thresholds(PAPER, 1e-2, 2e4, detectors=["rao", "a_gradient"])
    margins = []
    for label in ("a_gradient", "other"):
        chosen = {"rao": rao, label: a_gradient}
        row = compared(table.assign(detector=list(chosen)), detectors=chosen, versus="rao").iloc[1]
        margins.append(row["behind_high"] - row["behind_db"])
    assert margins[0] == pytest.approx(margins[1])


def test_a_detector_whose_values_tie_is_refused():
    with pytest.raises(ValueError, match="values of 'coarse' tie"):
        compared(None, detectors={"coarse": lambda gram: np.ceil(100 * rao(gram))})


def test_a_table_says_what_it_is_for():
    table = compared(None, pd_wanted=0.5, set_at={"DNR_dB": 0}, seed=3)
    assert table[["pd_wanted", "threshold_dnr_db", "seed", "nominal_pfa"]].values.tolist() == [
        [0.5, 0, 3, 0.01]
    ]


@pytest.mark.parametrize(
    "sweep",
    [{"dnr_db": [-10, 0], "samples": [64, 256]}, {"mnr_db": [None, 0], "fluctuation": [None, "swerling1"]}],
)
def test_a_sweep_gives_the_numbers_of_a_call_for_each_point(sweep):
    options = {"pfa": 0.05, "trials": 2000, "pd_trials": 300, "detectors": ["lrt", "cfar"], "workers": 1}
    table = ipr.compare(PAPER, **options, **sweep)
    assert len(table) == 16
    for place, values in enumerate(itertools.product(*sweep.values())):
        alone = ipr.compare(PAPER.replace(**dict(zip(sweep, values, strict=True))), **options)
        rows = table.iloc[[2 * place, 2 * place + 1, 2 * place + 8, 2 * place + 9]]
        pd.testing.assert_frame_equal(rows[list(alone)].reset_index(drop=True), alone)


def test_a_sweep_of_nr_keeps_the_first_receivers():
    options = {"pfa": 0.05, "pd_trials": 300, "detectors": "cfar", **ONE}
    table = ipr.compare(PAPER, nr=[2, 3], **options)
    two = PAPER.replace(receivers=PAPER.receivers[:2], noise_variance=np.array(PAPER.noise_variance)[:, :2])
    assert table["nr"].tolist() == [2, 3]
    assert table["snr_db"].tolist() == [ipr.compare(each, **options)["snr_db"][0] for each in (two, PAPER)]
    assert report.setting(table) == "Nt = 2, L = 1024, nominal Pfa = 0.05"


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"nr": [4]}, "has Nt = 2 and Nr = 3"),
        ({"snr_db": [0]}, "finds the SNR"),
        ({"nr": []}, "empty"),
        ({"dnr": 0}, "dnr_db"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, words):
    with pytest.raises(ValueError, match=words):
        ipr.compare(PAPER, **sweep)


def test_each_point_of_a_sweep_takes_its_own_given_threshold():
    limits = ipr.thresholds(PAPER, 1e-2, 2e4, detectors="lrt", dnr_db=[0, -10])
    given, own = (compared(each, dnr_db=[-10, 0])["snr_db"].tolist() for each in (limits, None))
    assert given == pytest.approx(own)


def test_the_signature_is_short():
    assert len(str(inspect.signature(ipr.compare))) < 600
