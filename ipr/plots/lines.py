"""The curves of one panel, with their intervals, and the notes that keep them from being misread."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import AutoLocator, MaxNLocator

from ipr.engine import columns
from ipr.plots.frame import as_text, legend_label
from ipr.plots.style import AXIS_LABELS, BOUND_LABEL, NOMINAL_LINE, case_look, look
from ipr.ranking import cases
from ipr.report.markup import FORMULA
from ipr.report.titles import case_words, number_text, shared
from ipr.report.wording import label, wanted_pd

# A curve with this many points gets a band in place of error bars, and only about _MARKERS markers.
_MANY_POINTS = 20
_MARKERS = 12

_CASE_WIDTH = 36  # characters
_CASE_LINES = 6
_NO_BREAK = "\N{NO-BREAK SPACE}"
_MOST_TICKS = 6  # at the values of a sweep of L

FEWEST_EVENTS = 5
"""With fewer false alarms, the 95% interval of a rate spans a factor of 9 or more, so only its upper end is drawn."""

_BOUND_SIZES = (13, 5)
"""In points. The triangles of upper bounds shrink from curve to curve, so that equal bounds all show."""


def curves(
    axes: Axes,
    table: pd.DataFrame,
    x: str,
    y: str,
    *,
    nominal: float | None = None,
    among: Iterable[str] = (),
) -> None:
    """Draw one curve of the column `y` against the column `x` for each detector, with its 95% interval.

    Rows that differ in another swept column are never joined: each such case gets its own labelled curves.
    A Pfa that rests on fewer than 5 false alarms is drawn as an upper bound. `nominal` marks a Pfa.
    `among` names the detectors of the whole figure, so that each looks the same in all its panels.
    """
    table = along(table, x)
    if y == "behind_db" and "behind_low" in table:
        table = table.assign(ci_low=table["behind_low"], ci_high=table["behind_high"])
    if x == "nominal_pfa" and "outer_low" in table:  # the threshold's error is one of this axis
        table = table.assign(ci_low=table["outer_low"], ci_high=table["outer_high"])
    if y == "pfa":
        axes.set_yscale("log")
    if not pd.api.types.is_numeric_dtype(table[x].infer_objects()):
        table = table.assign(**{x: table[x].map(lambda value: as_text(number_text(value)))})
    names = list(table["detector"].unique())
    found = cases.split(table, x, y)
    bounds = []
    for place, case in enumerate(found):
        for name, rows in case.rows.groupby("detector", sort=False):
            style = look(str(name), list(among) or names) | {
                "label": legend_label(str(name)),
                "gid": str(name),
            }
            if len(found) > 1:
                style |= case_look(place, coloured=len(names) == 1)
                style["label"] += as_text(wrapped(f", {case_words(case.settings)}".rstrip(", "), place + 1))
            stagger = (place * len(names) + names.index(name)) / (len(found) * len(names))
            _curve(axes, rows.sort_values(x), x, y, style, stagger)
            if y == "pfa":
                bounds.append((rows[is_bound(rows)], style["color"]))

    _upper_bounds(axes, bounds, x)
    if y == "pd":
        axes.set_ylim(-0.02, 1.02)
    if y == "extra_snr_db" and (versus := shared(table, "versus")):
        axes.axhline(0, color=look(versus)["color"], lw=1, label=legend_label(versus))
    if nominal is not None:
        (axes.axvline if x == "nominal_pfa" and y != "pfa" else axes.axhline)(nominal, **NOMINAL_LINE)
    _label_axes(axes, table, x, y)


def along(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """The table with a value of `x` in every row. A row that has no place on that axis is refused."""
    if x in columns.CHANNEL_LEVELS and x not in table:
        table = table.assign(**{x: columns.level_of_channel(table, x)})
    table = columns.filled(table)
    if x not in table or table[x].isna().any():
        raise ValueError(
            f"Not every row has a value of {x!r}. Choose another column, or leave those rows out."
        )
    return table


def is_bound(table: pd.DataFrame) -> pd.Series:
    """Which rows give only an upper bound on Pfa. A rate from subset simulation is no count, and has no `events`."""
    too_few = table["events"] < FEWEST_EVENTS if "events" in table else False
    return table["pfa"].isna() | too_few


def wrapped(text: str, case: int) -> str:
    """The words for a case, in lines that fit a legend or a panel. If they are cut short, its number is added."""
    unbroken = FORMULA.sub(lambda formula: formula[0].replace(" ", _NO_BREAK), text)
    cut = f" ... (case {case})"
    lines = textwrap.wrap(
        unbroken,
        _CASE_WIDTH,
        break_long_words=False,
        break_on_hyphens=False,
        max_lines=_CASE_LINES,
        placeholder=cut,
    )
    return "\n".join(lines).replace(_NO_BREAK, " ")


def _curve(axes: Axes, rows: pd.DataFrame, x: str, y: str, style: dict[str, Any], stagger: float) -> None:
    """`stagger`, from 0 to 1, shifts the markers along the curve, so that curves which coincide all show."""
    estimates = rows[y]
    if y == "pfa":
        estimates = estimates.mask(is_bound(rows))
    measured = rows[np.isfinite(estimates)]
    if y == "pd":  # without a detection there is only an upper bound, which on this linear axis looks like 0
        estimates = estimates.fillna(rows["ci_high"])

    dense = len(rows) >= _MANY_POINTS
    step = round(len(rows) / _MARKERS) if dense else 1
    axes.plot(rows[x], estimates, markevery=(int(stagger * step), step), **style)
    common = {"color": style["color"], "gid": style["gid"]}
    if dense:
        low, high = (rows[end].where(np.isfinite(estimates)) for end in ("ci_low", "ci_high"))
        axes.fill_between(rows[x], low, high, alpha=0.25, lw=0, **common)
    else:
        axes.vlines(measured[x], measured["ci_low"], measured["ci_high"], lw=1, **common)


def _upper_bounds(axes: Axes, bounds: list[tuple[pd.DataFrame, str]], x: str) -> None:
    """Draw these rows of each curve in its colour, as filled triangles at the upper ends of their intervals."""
    bounds = [(rows, colour) for rows, colour in bounds if len(rows)]
    style: dict[str, Any] = {
        "marker": "v",
        "linestyle": "none",
        "markeredgecolor": "white",
        "markeredgewidth": 0.4,
    }
    for (rows, colour), size in zip(bounds, np.linspace(*_BOUND_SIZES, len(bounds)), strict=True):
        axes.plot(rows[x], rows["ci_high"], color=colour, markersize=size, **style)
    if bounds:
        axes.plot([], [], color="0.3", markersize=_BOUND_SIZES[0], label=BOUND_LABEL, **style)


def _label_axes(axes: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    ylabel = AXIS_LABELS.get(y, y)
    if y == "snr_db":
        ylabel = f"Average SNR for {wanted_pd(table)} (dB)"
    elif y == "behind_db":
        what = "SNR above the limit," if "limit" in set(table["detector"]) else "Extra SNR"
        ylabel = f"{what} for {wanted_pd(table)} (dB)"
    elif y == "extra_snr_db":
        versus = shared(table, "versus")
        ylabel = f"Extra SNR over {label(versus)} (dB)" if versus else "Extra SNR (dB)"
    axes.set(xlabel=as_text(AXIS_LABELS.get(x, x)), ylabel=as_text(ylabel))
    if x == "samples":
        axes.set_xscale("log")
        if len(lengths := table[x].dropna().unique()) <= _MOST_TICKS:
            axes.set_xticks(lengths, [f"{length:,.0f}" for length in lengths])
            axes.set_xticks([], minor=True)
    elif x == "nominal_pfa":
        axes.set_xscale("log")
    elif x in ("nt", "nr"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    elif x.endswith("_db") and isinstance(axes.xaxis.get_major_locator(), AutoLocator):
        # Without Matplotlib's steps of 2.5, whose longer labels run together in a narrow panel.
        axes.locator_params(axis="x", steps=[1, 2, 5, 10])
