"""No curve, summary or table mixes rows that differ in another swept column."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ipr
from ipr import plots, report
from ipr.beyond import yardstick
from ipr.ranking import cases

GRID = np.arange(-6.0, 9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curve(shift=0, grid=GRID, detector="rao", **columns):
    """A Pd curve that crosses 0.5 at an SNR of `shift`."""
    found = stats.norm.cdf(grid - shift)
    ends = dict.fromkeys(["pd", "ci_low", "ci_high", "outer_low", "outer_high"], found)
    return pd.DataFrame({"detector": detector, "snr_db": grid, **ends, "trials": 100, **columns})


def ranking(gap, **columns):
    figures = dict.fromkeys(
        ["snr_db", "ci_low", "ci_high", "behind_db", "behind_low", "behind_high"], (0.0, gap)
    )
    return pd.DataFrame({"detector": ["rao", "lrt"], "links": "equal", **figures, "trials": 100, **columns})


def settings(table, along="snr_db"):
    return [case.settings for case in cases.split(table, along)]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"dnr_db": -10}, {"dnr_db": 0}),
        ({"mnr_db": None}, {"mnr_db": 0}),
        ({"threshold_dnr_db": -10}, {"threshold_dnr_db": 0}),
        ({"nominal_pfa": 0.1}, {"nominal_pfa": 0.01}),
        ({"site": "near"}, {"site": "far"}),
        ({"run": "a", "alpha": 1}, {"run": "b", "alpha": 2}),
        ({"threshold": 1.0}, {"threshold": 2.0}),
    ],
)
@pytest.mark.parametrize("grid", [GRID, GRID + 0.5, GRID + 20], ids=["same", "interleaved", "apart"])
def test_joined_tables_are_two_labelled_curves(first, second, grid):
    table = pd.concat([curve(0, **first), curve(grid.mean(), grid, **second)])
    (axes,) = plots.sweep(table, "snr_db", "pd").axes
    assert [line.get_xdata().tolist() for line in axes.lines] == [GRID.tolist(), grid.tolist()]
    assert len({line.get_label() for line in axes.lines}) == 2
    assert ipr.snr_for_pd(table, 0.5)["snr_db"].tolist() == pytest.approx([0, grid.mean()])


@pytest.mark.parametrize("grid", [GRID, GRID - 3])
def test_tables_that_no_column_tells_apart_are_refused(grid):
    table = pd.concat([curve(0), curve(2, grid)])
    for rows in table, table.sort_values("snr_db"):
        with pytest.raises(ValueError, match="no column tells them apart"):
            ipr.snr_for_pd(rows, 0.5)


def test_a_number_of_the_users_labels_curves_and_a_result_of_the_users_does_not():
    table = pd.concat([curve(0, alpha=1), curve(2, alpha=2)])
    table = table.assign(miss=1 - table["pd"], good=table["pd"] > 0.9)
    assert settings(table.sample(frac=1, random_state=0).sort_values("alpha")) == [{"alpha": 1}, {"alpha": 2}]
    assert settings(table[table["alpha"] == 1]) == [{}]


def test_what_only_restates_the_axis_does_not_break_a_curve():
    levels = [-10, -5, 0]
    runs = {"dnr_db": levels, "threshold_dnr_db": levels, "run": list("abc"), "threshold": [3, 2, 1]}
    table = pd.DataFrame({"detector": "rao", "pd": 0.5, "L": 64, **runs})
    assert settings(table, "dnr_db") == [{}]
    longer = table.assign(L=128, run=list("def"))
    assert settings(pd.concat([table, longer]), "dnr_db") == [{"L": 64}, {"L": 128}]
    assert len(settings(table.assign(snr_db=levels), "dnr_db")) == 3
    assert settings(pd.concat([curve(), curve().tail(1)])) == [{}]


def test_crossed_thresholds_give_a_curve_each_and_several_detectors_a_panel_each():
    network = ipr.Scenario.paper()
    limits = ipr.thresholds(network, 0.1, 1000, detectors=["lrt", "rao"], dnr_db=[-10, 0])
    table = ipr.probabilities(network, limits, 100, dnr_db=[-10, 0], snr_db=[-30, -25, -20])
    (axes,) = plots.sweep(table[table["detector"] == "lrt"], "snr_db", "pd").axes
    assert [line.get_xdata().tolist() for line in axes.lines] == [[-30, -25, -20]] * 4
    panels = plots.sweep(table, "snr_db", "pd").axes
    assert [len(panel.lines) for panel in panels] == [2] * 4
    assert panels[1].get_title().replace("\n", " ") == "DNR = 0 dB, thresholds set at DNR = -10 dB"


def test_the_other_figures_keep_cases_apart():
    table = pd.concat(
        curve(shift + 2 * place, detector=name, samples=length)
        for shift, name in enumerate(["rao", "lrt"])
        for place, length in enumerate([64, 128])
    )
    extra = report.extra_snr(table, "rao", [0.3, 0.5])
    assert extra["extra_snr_db"].tolist() == pytest.approx([1] * 4)
    gaps = pd.concat(ranking(1, dnr_db=level, samples=length) for level in (0, 5) for length in (64, 128))
    for figure, count in [
        (plots.sweeps({"a": table}, "snr_db", "pd"), 4),
        (plots.sweeps({"a": extra}, "pd", "extra_snr_db"), 3),  # with the line at zero
        (plots.sweep(gaps, "dnr_db", "behind_db"), 4),
    ]:
        lines = [line for axes in figure.axes for line in axes.lines]
        assert len(lines) == count and all((np.diff(line.get_xdata()) > 0).all() for line in lines)
    assert len(yardstick.with_best(gaps, ["rao", "lrt"], "best")) == len(gaps) + 4
    assert "| equal links, L = 128 | LRT | 1.00 | 1.00 |" in report.gaps(gaps, "dnr_db")


def test_summaries_go_case_by_case():
    table = pd.concat([curve(0, dnr_db=0), curve(3, GRID[:5], dnr_db=-10)])
    summary = report.pd_summary(table, 0.5)
    assert "(DNR = 0 dB): Pd = 0.5 needs" in summary and "(DNR = -10 dB): Below Pd" in summary
    assert "DNR = -10 dB" in report.shortfalls(table) and "DNR = 0" not in report.shortfalls(table)

    rates = pd.DataFrame({"detector": "rao", "samples": [64, 128] * 2, "nominal_pfa": [0.1, 0.1, 0.01, 0.01]})
    rates = rates.assign(
        events=9,
        **dict.fromkeys(["pfa", "ci_low", "ci_high", "outer_low", "outer_high"], rates["nominal_pfa"]),
    )
    assert report.pfa_summary(rates).count("at every point: Rao") == 2
    assert report.false_alarms(rates, "samples").count("| no |") == 2
    assert "at L = 64" in report.false_alarms(rates, "samples")


def test_runs_are_labelled_by_all_that_differs_between_them():
    first = ranking(1, run="a-12", target="(0, 1)", edit="x", seed=0)
    second = ranking(2, run="a-34", target="(0, 2)", edit="y", seed=0)
    text = report.ranking_latex(pd.concat([first, second]))
    assert "(1) target = (0, 1), edit = x; (2) target = (0, 2), edit = y" in text
    assert "(2) run a-34" in report.ranking_latex(pd.concat([first, first.assign(run="a-34")]))


def test_labels_that_are_cut_short_still_differ():
    table = pd.concat(curve(code="x = 1; " * 50 + end) for end in "ab")
    first, second = (line.get_label() for line in plots.sweep(table, "snr_db", "pd").axes[0].lines)
    assert first.endswith("(case 1)") and second.endswith("(case 2)") and len(first) < 250


def test_a_threshold_that_changes_along_a_curve_does_not_cut_it():
    network, levels = ipr.Scenario.paper(samples=64, snr_db=-10), [-10, -5, 0]

    def matched(points, seed=0):
        limits = ipr.thresholds(network, 0.1, 1000, detectors="rao", dnr_db=levels, seed=seed)
        return ipr.probabilities(network, limits, 100, matched=True, dnr_db=points)

    for table in matched([-10, -5, -5, 0]), pd.concat([matched(levels[:2]), matched(levels[1:])]):
        assert settings(table, "dnr_db") == [{}]
    with pytest.raises(ValueError, match="no column tells them apart"):
        cases.split(pd.concat([matched(levels), matched(levels, seed=1)]), "dnr_db")
    crossed = [ipr.probabilities(network, {"rao": level}, 100, dnr_db=levels) for level in (0.1, 0.2)]
    assert settings(pd.concat(crossed), "dnr_db") == [{"part": 1}, {"part": 2}]


def test_an_axis_names_only_what_all_its_gaps_are_measured_from():
    table = pd.concat(curve(shift, detector=name) for shift, name in enumerate(["rao", "lrt", "wald"]))
    extra = pd.concat(report.extra_snr(table, versus, [0.3, 0.5]) for versus in ("rao", "lrt"))
    labels = [axes.get_ylabel() for axes in plots.sweep(extra, "pd", "extra_snr_db").axes]
    assert labels == ["Extra SNR over Rao (dB)", "Extra SNR over LRT (dB)"]
    ahead = pd.concat(ranking(-1, dnr_db=level) for level in (0, 5))
    assert "best" not in plots.sweep(ahead, "dnr_db", "behind_db").axes[0].get_ylabel()
    with pytest.raises(ValueError, match="no detector 'cfar'"):
        report.extra_snr(table, "cfar", [0.5])
