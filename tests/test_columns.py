"""Every table says what it is in its own columns, and a threshold is used only where that fits."""

import io
import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import ipr
from ipr import plots, report, signals
from ipr.engine import columns, counts
from ipr.estimates import cfar_thresholds

SMALL = ipr.Scenario.paper(dnr_db=-5, samples=64)
MOVED = SMALL.replace(receivers=[[28e3, 12e3], [5e3, 50e3], [12e3, 80e3]])
ONE = {"both_link_models": False}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stored(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False, float_format="%.6g")))


def mine(gram):
    return 2 * ipr.detectors.rao(gram)


def louder(by):
    def source(scenario, trials, rng):
        reference, surveillance = signals.aligned(scenario, trials, rng)
        return reference, by * surveillance

    return source


@pytest.fixture(scope="module")
def limits():
    return ipr.thresholds(SMALL, 0.1, 2000, detectors=["lrt", "rao"])


def test_every_table_has_the_whole_setting_and_no_empty_cell_in_it(limits):
    curves = ipr.probabilities(SMALL, limits, 100, snr_db=[-20, -10, 0])
    rare = ipr.tail_threshold(SMALL, "rao", 1e-3, evaluations=5e4).table("threshold")
    ranking = ipr.compare(SMALL, 0.1, 2000, 200, detectors=["rao", "cfar"])
    tables = [
        limits,
        curves,
        ranking,
        rare,
        cfar_thresholds(SMALL, 0.1),
        ipr.snr_for_pd(curves),
        ipr.fixed_level(limits),
    ]
    for table in tables:
        assert table[list(columns.COLUMNS)].notna().all(axis=None) and not table.attrs
        assert set(stored(table)["mnr_db"]) == {-math.inf} and set(stored(table)["samples"]) == {64}


def test_a_title_survives_a_file_a_join_and_a_filter(limits):
    joined = pd.concat(ipr.probabilities(SMALL, limits, 50, dnr_db=level, snr_db=-9) for level in (-5, 0))
    sizes = "Nt = 2, Nr = 3, L = 64, nominal Pfa = 0.1"
    assert report.title(stored(joined.head(2))) == f"DNR = -5 dB, SNR = -9 dB\n{sizes}"
    assert (
        report.title(stored(joined.tail(2)))
        == f"DNR = 0 dB, SNR = -9 dB, thresholds set at DNR = -5 dB\n{sizes}"
    )


def test_a_network_has_one_name_whatever_its_rounding_and_its_labels():
    def name(scenario):
        return columns.of_scenario(scenario)["network"]

    nudged = MOVED.replace(
        receivers=np.nextafter(MOVED.receivers, 0), receiver_names=list("abc"), target=[1, 1]
    )
    assert name(MOVED) == name(nudged) == "net-28542802", "The digest is stored in users' tables."
    assert name(SMALL) == name(SMALL.first_sites(1, 2)) == "paper" != name(SMALL.only_transmitter(1))
    given = SMALL.replace(direct_links_db=[[0, 1, 2], [3, 4, 5]])
    assert name(given) == name(given.replace(direct_links_db=np.add(given.direct_links_db, 7.3))) != "paper"


@pytest.mark.parametrize("through", [lambda table: table, stored])
@pytest.mark.parametrize(
    ("used_at", "column", "words"),
    [
        ({"scenario": MOVED}, "network", "for the paper's network"),
        ({"scenario": SMALL.replace(dnr_db=0)}, "dnr_db", "at DNR = -5 dB"),
        ({"scenario": SMALL.replace(mnr_db=0)}, "mnr_db", "without multipath"),
        ({"scenario": SMALL.replace(links="equal")}, "links", "for free-space links"),
        ({"scenario": SMALL.replace(imbalance_db=1)}, "imbalance_db", "at imbalance = 0 dB"),
        ({"scenario": SMALL, "source": "fm,leakage_db=10"}, "source", "for the paper's model"),
        ({"scenario": SMALL, "source": louder(2)}, "source", "for the paper's model"),
    ],
)
def test_a_difference_is_refused_where_pfa_must_hold_and_is_named_elsewhere(
    limits, through, used_at, column, words
):
    given = {"thresholds": through(limits), **used_at}
    with pytest.raises(ValueError, match=f"the nearest has {column} = "):
        ipr.probabilities(trials=10, matched=True, **given)
    with pytest.raises(ValueError, match=f"the nearest has {column} = .*set_at"):
        ipr.compare(pfa=0.1, pd_trials=100, detectors="rao", **given, **ONE)
    crossed = ipr.probabilities(trials=10, **given)
    assert list(crossed.filter(regex="^threshold_(?!trials)")) == [f"threshold_{column}"]
    assert f"thresholds set {words}" in report.title(stored(crossed)).replace("\n", " ")


@pytest.mark.parametrize(
    "changes",
    [
        {"dnr_db": np.arange(-5.3, 0, 0.1)[3]},
        {"snr_db": 0, "fluctuation": "swerling1", "target_links_db": [[0, 1, 2], [3, 4, 5]]},
        {"target": [1e3, 1e3], "scatterer": [2e3, 2e3], "velocity": 0},
        {"receiver_names": list("abc")},
    ],
)
def test_what_a_threshold_does_not_depend_on_is_no_difference(limits, changes):
    for source in (None, ipr.Channel(), signals.aligned, "paper"):
        table = ipr.probabilities(
            SMALL.replace(**changes), stored(limits), 10, matched=True, seed=1, source=source
        )
        assert set(table["source"]) == {"paper"}


def test_the_cell_counts_with_multipath_and_with_a_source():
    for scenario, source in (SMALL.replace(mnr_db=0), None), (SMALL, "leakage_db=0"):
        limits = ipr.thresholds(scenario, 0.1, 200, detectors="rao", source=source)
        with pytest.raises(ValueError, match="cell = paper and not cell-"):
            ipr.probabilities(scenario.replace(scatterer=[1, 1]), limits, 10, matched=True, source=source)


def test_a_function_is_known_by_its_values_and_not_by_its_name():
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors=mine, source=louder(2), dnr_db=[-5, 0])
    table = ipr.probabilities(SMALL, limits, 10, matched=True, source=louder(2), dnr_db=[-5, 0])
    assert table["source"].nunique() == table["definition"].nunique() == 1
    with pytest.raises(ValueError, match="source = source@"):
        ipr.probabilities(SMALL, limits, 10, matched=True, source=louder(3))


def test_an_exact_threshold_fits_any_length_and_level_but_no_other_model():
    exact = stored(cfar_thresholds(SMALL, 0.1))
    table = ipr.probabilities(MOVED, exact, 10, matched=True, samples=[32, 128], dnr_db=[0, 9])
    assert len(table) == 4
    with pytest.raises(ValueError, match="source = paper and not leakage_db=10"):
        ipr.probabilities(SMALL, exact, 10, matched=True, leakage_db=10)


@pytest.mark.parametrize(
    "sweep", [{"nr": [1, 2]}, {"nt": [1, 2]}, {"leakage_db": [-20, -10]}, {"source": ["paper", "ofdm"]}]
)
def test_each_call_takes_what_the_others_take(sweep):
    (swept,) = sweep
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors="rao", **sweep)
    grid = ipr.transition(SMALL, limits, step_db=4, matched=True, trials=30, **sweep)
    curves = ipr.probabilities(SMALL, limits, 50, matched=True, snr_db=grid, **sweep)
    ranking = ipr.compare(SMALL, 0.1, 200, 50, detectors="rao", **ONE, **sweep)
    assert limits[swept].tolist() == ranking[swept].tolist() == curves[swept].unique().tolist()
    assert len(ipr.snr_for_pd(curves)) == 2 and len(plots.sweep(ranking, swept, "snr_db").axes[0].lines) == 1
    plt.close("all")


def test_pfa_against_leakage_is_one_curve_for_each_detector(limits):
    table = ipr.probabilities(SMALL, limits, 200, source="fm", leakage_db=[-20, -5, 10])
    figure = plots.sweep(table, "leakage_db", "pfa")
    assert [line.get_xdata().tolist() for line in figure.axes[0].lines[:2]] == [[-20, -5, 10]] * 2
    assert "FM waveform" in figure.get_suptitle() and "leakage" not in figure.get_suptitle()
    plt.close("all")


def test_set_at_declares_a_source_but_no_size(limits):
    options = {"pfa": 0.1, "trials": 2000, "pd_trials": 100, "detectors": "rao", "source": "ofdm", **ONE}
    given, own = (
        ipr.compare(SMALL, thresholds=each, set_at={"source": "paper"}, **options) for each in (limits, None)
    )
    assert given["snr_db"][0] == own["snr_db"][0] and own["threshold_source"][0] == "paper"
    with pytest.raises(ValueError, match="cannot change L"):
        ipr.compare(SMALL, set_at={"samples": 128}, **options)


def test_two_versions_of_a_detector_are_two_curves():
    versions = [
        ipr.probabilities(SMALL, {"own": 0.3}, 50, detectors={"own": each}, snr_db=[-20, -10])
        for each in (mine, "rao")
    ]
    assert ipr.snr_for_pd(pd.concat(versions))["version"].tolist() == [1, 2]


def test_remembered_counts_are_those_of_a_new_simulation(monkeypatch):
    low, high = (
        ipr.thresholds(SMALL, 0.01, 6e4, dnr_db=level, detectors=["wald", "rao"]) for level in (-9, -1)
    )
    ipr.probabilities(SMALL, low, 6e4, dnr_db=[-7, -3])
    afresh = ipr.probabilities(SMALL, high, 6e4, dnr_db=[-7, -3], workers=1)
    monkeypatch.setattr(counts.block, "run", None)  # nothing can be simulated now
    pd.testing.assert_frame_equal(ipr.probabilities(SMALL, high, 6e4, dnr_db=[-7, -3]), afresh)
    for changes in {"seed": 1}, {"snr_db": -20}, {"links": "equal"}, {"imbalance_db": 1}, {"mnr_db": 0}:
        with pytest.raises(TypeError, match="not callable"):
            ipr.probabilities(SMALL, high, 6e4, dnr_db=-7, **changes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ipr.probabilities(SMALL, {"rao": 1}, 10, snr_db=range(-30, 10**10)), "over 10,000 points"),
        (
            lambda: ipr.thresholds(SMALL, dnr_db=np.arange(-50, 50), seed=0, imbalance_db=np.arange(-60, 60)),
            "over 10,000",
        ),
        (lambda: ipr.transition(SMALL, {"rao": 1}, step_db=1e-9), "step_db must lie between 0.01"),
        (lambda: ipr.Channel()(SMALL, 10**9, np.random.default_rng(0)), "over the limit"),
        (lambda: ipr.thresholds(SMALL, 0.5, 1e8), "over the limit of 20,000,000"),
        (lambda: ipr.thresholds(SMALL, source=louder(1), leakage_db=0), "Only an ipr.Channel has leakage_db"),
    ],
)
def test_a_size_past_its_limit_is_refused_at_once(call, message):
    with pytest.raises(ValueError, match=message):
        call()


SHORT = ipr.Scenario.paper(dnr_db=-5, samples=128)


@pytest.mark.parametrize(
    ("cut", "changes", "message"),
    [
        (
            lambda table: table[["detector", "dnr_db", "threshold", "trials"]],
            {"samples": 32},
            "lost the columns",
        ),
        (lambda table: table.set_index("dnr_db"), {"dnr_db": -15}, "dnr_db = -5"),
        (
            lambda table: table[["detector", "threshold", "nt", "nr", "dnr_db"]],
            {"dnr_db": -15},
            "dnr_db = -5",
        ),
        (lambda table: ipr.probabilities(SHORT, table, 10), {}, "measured probabilities"),
    ],
)
def test_a_table_that_was_cut_down_is_not_matched_elsewhere(cut, changes, message):
    limits = ipr.thresholds(SHORT, 0.1, 1000, detectors="wald")
    with pytest.raises(ValueError, match=message):
        ipr.probabilities(SHORT.replace(**changes), cut(limits), 10, matched=True)
    assert len(ipr.probabilities(SHORT, limits.set_index("detector"), 10, matched=True)) == 1


def test_joined_points_of_one_threshold_are_one_curve_that_says_where_it_was_set():
    limits = ipr.thresholds(SHORT, 0.1, 1000, detectors="wald")
    joined = pd.concat(ipr.probabilities(SHORT.replace(dnr_db=level), limits, 500) for level in (-6, -5, -4))
    figure = ipr.plots.sweep(joined, "dnr_db", "pfa")
    assert figure.get_suptitle().startswith("Thresholds set at DNR = -5 dB")
    assert [list(line.get_xdata()) for line in figure.axes[0].lines if line.get_gid() == "wald"] == [
        [-6, -5, -4]
    ]


def test_a_loop_over_channels_is_drawn_along_their_level_and_no_row_is_dropped_unsaid():
    def rates(**setting):
        return ipr.probabilities(SHORT, {"cfar": 5}, 200, **setting)

    looped = [rates(source=ipr.Channel(leakage_db=level)) for level in (0, 10)]
    for joined, levels in [(looped, [0, 10]), ([*looped, rates(leakage_db=[20])], [0, 10, 20])]:
        lines = ipr.plots.sweep(pd.concat(joined), "leakage_db", "pfa").axes[0].lines
        assert [list(line.get_xdata()) for line in lines if line.get_gid() == "cfar"] == [levels]
    with pytest.raises(ValueError, match="Not every row has a value of 'leakage_db'"):
        ipr.plots.sweep(pd.concat([*looped, rates()]), "leakage_db", "pfa")
    assert "no multipath" in ipr.plots.sweep(rates(mnr_db=[None, 0]), "mnr_db", "pfa").get_supxlabel()
