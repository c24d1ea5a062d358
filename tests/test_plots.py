"""Figures show what was measured, and any of them can be laid out for a column of a paper."""

import io
import shutil
import subprocess

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

import ipr
from ipr import plots, report

GRID = np.arange(-5.0, 10)
RISING = stats.norm.cdf(GRID)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def pd_curves(**curves):
    return pd.concat(
        pd.DataFrame(
            {"snr_db": GRID, "pd": values, "ci_low": values - 0.005, "ci_high": values + 0.005}
        ).assign(detector=name, trials=10_000)
        for name, values in curves.items()
    )


def pfa_curve(events, trials=1000, detector="rao"):
    rates = np.array(events) / trials
    columns = {"dnr_db": range(len(events)), "pfa": np.where(rates > 0, rates, np.nan), "events": events}
    ends = {"ci_low": rates / 2, "ci_high": 2 * rates + 3.7 / trials, "outer_low": rates / 2}
    return pd.DataFrame(columns | ends).assign(detector=detector, trials=trials)


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def picture(figure):
    image = io.BytesIO()
    figure.savefig(image, format="raw", dpi=40)
    return image.getvalue()


def test_names_stay_text_in_a_legend():
    figure = plots.sweep(pd_curves(_mine=RISING, **{r"$\oops$": RISING}), "snr_db", "pd", "")
    for each in (figure, plots.column_figure(figure)):
        assert legend_of(each) == ["_mine", r"\$\oops\$"]
        each.draw_without_rendering()


def test_a_formula_is_typeset_where_it_is_asked_for():
    figure = plots.sweep(pd_curves(**{r"$5, \(\alpha = 2\)": RISING}), "snr_db", "pd", r"\(L^2\)")
    assert (legend_of(figure), figure.get_suptitle()) == ([r"\$5, $\alpha = 2$"], "$L^2$")
    with pytest.warns(UserWarning, match="cannot typeset"):
        broken = plots.sweep(pd_curves(**{r"\(\oops\)": RISING}), "snr_db", "pd", "")
    assert legend_of(broken) == [r"\(\oops\)"]
    for each in figure, broken:
        each.draw_without_rendering()


@pytest.mark.skipif(
    not (shutil.which("latex") and shutil.which("pdftotext")), reason="LaTeX is not installed"
)
def test_latex_cuts_no_text_short(tmp_path):
    with plt.rc_context({"text.usetex": True}):
        figure = plots.sweep(pd_curves(**{"a_b & 5% c": RISING}), "snr_db", "pd", "#1")
        figure.axes[0].set(xticks=[], yticks=[])  # each text costs a run of LaTeX
        figure.savefig(tmp_path / "figure.pdf")
    text = subprocess.run(["pdftotext", tmp_path / "figure.pdf", "-"], capture_output=True, text=True).stdout
    assert "95% intervals, for the thresholds as set" in text and "& 5% c" in text and "#1" in text


def test_a_title_states_what_the_table_was_made_with():
    network = ipr.Scenario.paper(samples=64)
    limits = ipr.thresholds(network, 0.1, 1000, detectors="rao")
    table = ipr.probabilities(network.replace(mnr_db=3), limits, 200, dnr_db=[0, 5])
    sizes = "Nt = 2, Nr = 3, L = 64, nominal Pfa = 0.1"
    set_at = "thresholds set at DNR = -10 dB and without multipath"
    figure = plots.sweep(table, "dnr_db", "pfa")
    assert figure.get_suptitle() == f"MNR = 3 dB, {set_at}\n{sizes}"
    assert "nominal Pfa" in legend_of(figure)
    assert report.title(table[table["dnr_db"] == 5]).startswith("DNR = 5 dB, MNR = 3 dB")
    assert report.title(pd.DataFrame(table.to_dict())) == report.title(table)


def test_many_detectors_of_ones_own_all_look_different():
    names = [f"mine{number}" for number in range(30)]
    assert len({(look["color"], look["marker"]) for look in (plots.look(n, names) for n in names)}) == 30


def bounds_of(axes):
    return [
        tuple(point) for line in axes.lines if line.get_linestyle() == "None" for point in line.get_xydata()
    ]


def test_too_few_false_alarms_are_bounds_that_no_line_reaches():
    table = pfa_curve([50, 5, 4, 1, 0])
    figure = plots.sweep(table, "dnr_db", "pfa", "")
    (axes,) = figure.axes
    (joined,) = (line for line in axes.lines if line.get_linestyle() != "None")
    assert np.isfinite(joined.get_ydata()).tolist() == [True, True, False, False, False]
    assert bounds_of(axes) == list(zip([2, 3, 4], table["ci_high"][2:], strict=True))
    assert legend_of(figure) == ["Rao", "upper bound"]
    assert 1e-4 < axes.get_ylim()[0] < table["ci_high"].min()
    assert axes.get_xlim()[1] >= 4


def test_a_curve_of_bounds_alone_keeps_its_axis():
    (axes,) = plots.sweep(pfa_curve([0, 1, 0]), "dnr_db", "pfa", "").axes
    assert axes.get_xlim() == pytest.approx((0, 2), abs=0.2)


def test_no_bound_hides_a_measured_or_a_rare_event_estimate():
    for table in (pfa_curve([50, 5]), pfa_curve([50, 1]).drop(columns="events")):
        (axes,) = plots.sweep(table, "dnr_db", "pfa", "").axes
        assert not bounds_of(axes)
        assert np.isfinite(axes.lines[0].get_ydata()).all()


def test_a_curve_bought_with_false_alarms_is_faded():
    rates = pd.concat([pfa_curve([800], detector="wald"), pfa_curve([10])])
    figure = plots.operating_point(pd_curves(wald=RISING, rao=RISING), rates, 0.01, "")
    pfa_panel, pd_panel = figure.axes
    assert [text.get_text() for text in pfa_panel.texts] == ["×80"]
    assert [line.get_alpha() is not None for line in pd_panel.lines] == [True, False]


def one_panel():
    return plots.sweep(
        pd_curves(rao=RISING, cfar_weighted=RISING, a_gradient_aligned=RISING), "snr_db", "pd", "Top"
    )


def shared_axes():
    return plots.sweeps({"a": pd_curves(rao=RISING), "b": pd_curves(lrt=RISING)}, "snr_db", "pd", "Top")


def colour_bars():
    return plots.matrices({"a": np.eye(3), "b": np.eye(3)}, {"x": 3}, "Top", "1,000 trials")


def a_users_own(layout=None):
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4), layout=layout)
    left.plot(GRID, RISING, label="mine")
    left.legend()
    left.twinx().set_ylabel("A second axis with a label far longer than the panel is tall")
    left.secondary_xaxis("top", functions=(lambda x: 2 * x, lambda x: x / 2))
    figure.colorbar(right.imshow(np.eye(3)))
    figure.suptitle("Top")
    return figure


def twin_axes_stacked():
    return a_users_own("constrained")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [one_panel, shared_axes, colour_bars, a_users_own, twin_axes_stacked])
@pytest.mark.slow
def test_a_column_figure_is_legible_and_whole(make):
    column = plots.column_figure(make())
    column.draw_without_rendering()
    texts = [text for text in column.findobj(Text) if text.get_visible() and text.get_text()]
    assert column.get_figwidth() == 3.5
    assert {text.get_fontsize() for text in texts} == {7, 8}
    assert not any("Top" in text.get_text() or "trials" in text.get_text() for text in texts)
    drawn = column.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= 3.5 and drawn.y0 >= 0 and drawn.y1 <= column.get_figheight()
    panels = {tuple(axes.get_position().bounds): axes.get_position() for axes in column.axes}.values()
    assert all(box.count_overlaps(list(panels)) == 1 for box in panels)


def test_stacked_panels_get_their_labels_back_and_the_original_is_untouched():
    figure = shared_axes()
    picture(figure)  # the layout settles in the first drawing
    before, open_figures = picture(figure), plt.get_fignums()
    upper, lower = plots.column_figure(figure).axes
    assert upper.get_ylabel() == lower.get_ylabel() == "Probability of detection"
    assert (upper.get_xlabel(), lower.get_xlabel()) == ("", "Average SNR (dB)")
    assert picture(figure) == before
    assert plt.get_fignums() == open_figures


def test_a_case_without_false_alarms_shows_its_upper_bound():
    network = ipr.Scenario.paper()
    rates = ipr.probabilities(network, {"cfar": 5, "cfar_chain": 1000}, 1000).assign(case="only")
    detections = ipr.probabilities(network, {"cfar": 5}, 1000, snr_db=-20).assign(case="only")
    figure = plots.cases(rates, detections, 0.5, "")
    left = figure.axes[0]
    (bound,) = (line.get_xdata()[0] for line in left.lines if line.get_marker() == "<")
    assert bound == pytest.approx(1 - 0.025 ** (1 / 1000))
    assert left.get_xlim()[0] < bound and "upper bound" in figure.get_supxlabel()


def test_a_column_figure_has_no_type_3_font_whatever_the_settings(tmp_path):
    with plt.rc_context({"pdf.fonttype": 3}):
        plots.column_figure(one_panel()).savefig(tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_an_exact_threshold_beside_simulated_ones_gives_one_curve():
    simulated = ipr.thresholds(ipr.Scenario.paper(), 0.1, 1000, detectors="rao")
    exact = ipr.estimates.cfar_thresholds(ipr.Scenario.paper(), 0.1, ["cfar"])
    table = ipr.probabilities(ipr.Scenario.paper(), pd.concat([simulated, exact]), 500, dnr_db=[-10, 0, 10])
    figure = plots.sweeps({"dnr_db": table}, None, "pfa")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [
        "Rao",
        "CFAR (ours)",
        "nominal Pfa",
    ]
