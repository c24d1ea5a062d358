"""Whole figures of Pd, Pfa and needed SNR, each from the tables that the engine returns."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipr import report
from ipr.plots.frame import as_text, finish, label_outside, legend_label, panel_grid, panels
from ipr.plots.lines import FEWEST_EVENTS, along, curves, is_bound, wrapped
from ipr.plots.style import NOMINAL_LINE, look
from ipr.ranking.cases import Case, split
from ipr.report.alarms import NEAR_FACTOR
from ipr.report.titles import case_words

_WITH_THRESHOLD_ERROR = "95% intervals, with the thresholds' error."
_FADED = 0.3  # the opacity of a Pd curve that was bought with too many false alarms


def trials_note(table: pd.DataFrame, x: str | None = None) -> str:
    """The footnote for a table of `ipr.probabilities`, of `ipr.compare` or of `report.extra_snr`, drawn along `x`."""
    trials = f"{table['trials'].min():,.0f} trials per"
    gaps = table.filter(["behind_db", "extra_snr_db"]).dropna(axis=1, how="all")
    if not gaps.empty:
        note = f"{trials} Pd point. {_WITH_THRESHOLD_ERROR} Lower is better."
        is_whole = np.isfinite(gaps).all(axis=None)
        return note if is_whole else f"{note}\nA point is missing where a curve does not cross that Pd."

    is_roc = x == "nominal_pfa" and "outer_low" in table
    note = (
        f"{trials} point. {_WITH_THRESHOLD_ERROR if is_roc else '95% intervals, for the thresholds as set.'}"
    )
    if "events" in table and "pfa" in table and "pd" not in table and is_bound(table).any():
        note += (
            f"\nWith fewer than {FEWEST_EVENTS} false alarms, a triangle marks the upper end of the interval."
        )
    return note


def sweep(
    table: pd.DataFrame, x: str, y: str, title: str | None = None, *, nominal: float | None = None
) -> Figure:
    """A whole figure of `curves`, from a table of `ipr.probabilities` or `ipr.compare` and two of its columns.

    If the table holds several cases, such as two DNRs, a lone detector gets a curve for each, and several
    detectors get a panel for each. By default, the title and the `nominal` Pfa come from the table's columns.

    >>> import ipr
    >>> table = ipr.probabilities(ipr.Scenario.paper(), {"cfar": 19.57}, 1000, snr_db=[-20, -18, -16])
    >>> plt.close(sweep(table, "snr_db", "pd"))
    """
    table, note = along(table, x), trials_note(table, x)
    if (table[x] == -np.inf).any():
        note += f"\nThe points with {case_words({x: -np.inf})} have no place on this axis."
    names = list(table["detector"].unique())
    found = split(table, x, y) if len(names) > 1 else [Case({}, table)]
    figure, axes = panel_grid(len(found))
    for number, (panel, case) in enumerate(zip(axes, found, strict=True), start=1):
        curves(panel, case.rows, x, y, nominal=_nominal(case.rows, y, nominal), among=names)
        words = case_words(case.settings)
        if " = " not in words:  # the name of a column keeps its spelling
            words = words[:1].upper() + words[1:]
        panel.set_title(as_text(wrapped(words, number)))
    label_outside(axes)
    return finish(figure, report.title(table) if title is None else title, note)


def _nominal(table: pd.DataFrame, y: str, given: float | None) -> float | None:
    return report.nominal_pfa(table) if given is None and y == "pfa" else given


def sweeps(
    tables: Mapping[str, pd.DataFrame],
    x: str | None,
    y: str,
    title: str | None = None,
    *,
    nominal: float | None = None,
    bound: pd.DataFrame | None = None,
) -> Figure:
    """A panel of `curves` for each table, under its key. With no `x`, each key names its table's swept column.

    `bound` is the curve of a receiver that knows the waveform. The defaults are those of `sweep`.
    """
    figure, axes = panels(len(tables), sharex=x is not None, sharey=True)
    for panel, (key, table) in zip(axes, tables.items(), strict=True):
        curves(panel, table, x or key, y, nominal=_nominal(table, y, nominal))
        if bound is not None:
            panel.plot(bound[x], bound[y], ":", color="0.4", label="known waveform")
        if x:
            panel.set_title(as_text(key))
    label_outside(axes)
    joined = pd.concat(tables.values())
    return finish(figure, report.title(joined) if title is None else title, trials_note(joined, x))


def cases(rates: pd.DataFrame, detections: pd.DataFrame, nominal: float, title: str) -> Figure:
    """Pfa and Pd from `ipr.probabilities`, with a row for each value of their column `case`."""
    rates, detections = _with_whole_cases(rates, "pfa"), _with_whole_cases(detections, "pd")
    names = list(dict.fromkeys([*rates["case"], *detections["case"]]))
    margins_inches, row_inches = 1.6, 0.42
    figure, (left, right) = panels(2, sharey=True, figsize=(10.5, margins_inches + row_inches * len(names)))
    _case_rows(left, rates, "pfa", names)
    _case_rows(right, detections, "pd", names)

    left.axvline(nominal, **NOMINAL_LINE)
    left.set(xscale="log", xlabel="Pfa, with the usual thresholds")
    left.set_ylim(len(names) - 0.5, -0.5)  # the first case on top
    left.set_yticks(range(len(names)), map(as_text, names))
    right.set(xlim=(-0.02, 1.02), xlabel="Pd, with thresholds reset to the nominal Pfa")
    counts = f"{rates['trials'].min():,} trials per Pfa and {detections['trials'].min():,} per Pd."
    note = f"{counts} {_WITH_THRESHOLD_ERROR}"
    if rates["pfa"].isna().any() or detections["pd"].isna().any():
        note += " A filled triangle is an upper bound, from no events."
    return finish(figure, title, note)


def _with_whole_cases(table: pd.DataFrame, measured: str) -> pd.DataFrame:
    """The table, with a `case` that also names any other setting in which the rows of one case differ."""
    parts = [
        each.rows.assign(case=case_words({"case": name} | each.settings))
        for name, rows in table.groupby("case", sort=False)
        for each in split(rows, None, measured)
    ]
    return pd.concat(parts, ignore_index=True)


def _case_rows(axes: Axes, table: pd.DataFrame, column: str, names: list[str]) -> None:
    """A row for each case, within which each detector has its own height. No events give an upper bound."""
    detectors = list(table["detector"].unique())
    filled = 0.7  # of a row's height
    for index, (name, rows) in enumerate(table.groupby("detector", sort=False)):
        style = look(str(name), detectors)
        style["linestyle"] = "none"
        offset = filled * ((index + 0.5) / len(detectors) - 0.5)
        heights = rows["case"].map(names.index) + offset
        axes.plot(rows[column], heights, label=legend_label(str(name)), **style)
        axes.hlines(heights, rows["outer_low"], rows["outer_high"], color=style["color"], lw=1)
        if (no_events := rows[column].isna()).any():
            axes.plot(rows.loc[no_events, "outer_high"], heights[no_events], "<", color=style["color"])
    # Grid lines go between the rows, and not through them.
    axes.set_yticks(np.arange(len(names) + 1) - 0.5, minor=True)
    axes.grid(False, axis="y")
    axes.grid(True, axis="y", which="minor")
    axes.tick_params(axis="y", which="both", length=0)


def operating_point(
    detections: pd.DataFrame,
    rates: pd.DataFrame,
    nominal: float,
    title: str,
    *,
    at_equal_pfa: pd.DataFrame | None = None,
) -> Figure:
    """Each detector's Pfa and its Pd curve, from `ipr.probabilities` with the same thresholds.

    A detector with too many false alarms detects more without being better, so its curve is faded. `at_equal_pfa`
    adds a panel of curves whose thresholds were reset to the nominal Pfa, which is the fair comparison.
    The figure is closed, for the caller to display.
    """
    count = 2 if at_equal_pfa is None else 3
    figure, (pfa_panel, pd_panel, *fair_panels) = panels(count, width_ratios=[2, 3, 3][:count])
    plt.close(figure)

    curves(pd_panel, detections, "snr_db", "pd")
    pd_panel.set_title("Pd with those thresholds")
    excessive = rates.loc[rates["outer_low"] > NEAR_FACTOR * nominal, "detector"]
    if len(excessive):
        _fade(pd_panel, set(excessive))
        pd_panel.set_title("Pd with those thresholds\n(faded: over twice the nominal Pfa)")
    _rates(pfa_panel, rates, nominal)
    if at_equal_pfa is not None:
        curves(fair_panels[0], at_equal_pfa, "snr_db", "pd")
        fair_panels[0].set_title("Pd at equal Pfa\n(the fair comparison)")
    return finish(figure, title, f"{rates['trials'].min():,} trials per Pfa, and {trials_note(detections)}")


def _fade(axes: Axes, faded: set[str]) -> None:
    """Fade the lines and the intervals of these detectors, which `curves` has marked with their names."""
    for artist in [*axes.lines, *axes.collections]:
        if artist.get_gid() in faded:
            # The legend takes the full colour from another panel.
            artist.set(alpha=_FADED * (artist.get_alpha() or 1), label="_nolegend_")


def _rates(axes: Axes, rates: pd.DataFrame, nominal: float) -> None:
    """The detectors' Pfa side by side. One that is clearly too high is marked with its ratio to the nominal Pfa."""
    places = {name: place for place, name in enumerate(rates["detector"].unique())}
    rates = rates.assign(place=rates["detector"].map(places))
    curves(axes, rates, "place", "pfa", nominal=nominal)
    for row in rates[rates["outer_low"] > NEAR_FACTOR * nominal].itertuples():
        ratio = f"×{row.pfa / nominal:.0f}"
        axes.annotate(
            ratio, (row.place, row.pfa), (0, 6), textcoords="offset points", ha="center", fontsize=8
        )
    axes.set(xticks=[], xlabel="Detector", title="Pfa with the thresholds as set")
    axes.set_xlim(-0.7, len(places) - 0.3)
    axes.set_ylim(1 / rates["trials"].min(), 3)  # with room for a ratio above a Pfa of 1
