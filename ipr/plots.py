"""Figures. A detector has the same colour, marker and dash everywhere."""

import zlib
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ipr.report import label
from ipr.scenario import Scenario

STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,
}

# Okabe and Ito's colours, and Tol's beyond those. Hollow markers of different sizes stay visible on top of each other.
_LOOKS = {
    "lrt": ("#0072B2", "s", 5.5, "-"),
    "wald": ("#E69F00", "D", 5, "--"),
    "rao": ("#000000", "o", 7, "-"),
    "gradient": ("#009E73", "^", 7, "-."),
    "a_gradient": ("#CC79A7", "x", 5, ":"),
    "gradient_aligned": ("#117733", "<", 7, "--"),
    "a_gradient_aligned": ("#882255", "+", 6, "-."),
    "p1_rao": ("#56B4E9", "p", 8, "--"),
    "p2_lrt": ("#882255", "1", 8, ":"),
    "p3_lrt": ("#999933", ">", 6, "-."),
    "cfar": ("#D55E00", "*", 8, "--"),
    "glrt": ("#332288", "h", 7, "-."),
}
_LOOKS["durbin"] = _LOOKS["rao"]
_OTHER_LOOKS = [("#AA4499", "P", 7, "--"), ("#44AA99", "X", 7, "-."), ("#777777", "d", 7, ":")]

_AXES = {
    "dnr_db": "Average DNR (dB)",
    "snr_db": "Average SNR (dB)",
    "mnr_db": "Average MNR (dB)",
    "imbalance_db": "Surveillance gain over reference (dB)",
    "pfa": "Probability of false alarm",
    "nominal_pfa": "Probability of false alarm",
    "pd": "Probability of detection",
    "threshold": "Threshold",
}


def look(detector: str) -> dict[str, Any]:
    """Keywords for `Axes.plot`."""
    other = _OTHER_LOOKS[zlib.crc32(detector.encode()) % len(_OTHER_LOOKS)]
    colour, marker, size, dash = _LOOKS.get(detector, other)
    return {
        "color": colour,
        "marker": marker,
        "markersize": size,
        "linestyle": dash,
        "markerfacecolor": "none",
    }


def panels(count: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in a row."""
    size = (7.0, 4.2) if count == 1 else (1.6 + 3.7 * count, 4.2)
    figure, axes = plt.subplots(1, count, figsize=size, squeeze=False, **options)
    return figure, list(axes[0])


def curves(axes: Axes, table: pd.DataFrame, x: str, y: str, *, nominal: float | None = None) -> None:
    """One curve per detector, with its 95% interval. A point with no events is drawn as an upper bound."""
    groups = list(table.groupby("detector", sort=False))
    for index, (name, rows) in enumerate(groups):
        rows, style = rows.sort_values(x), look(str(name))
        every = 1 if len(rows) < 20 else round(len(rows) / 12)
        start = index * every // len(groups)
        drawn = (
            rows[y].fillna(rows["ci_high"]) if y == "pd" else rows[y]
        )  # on a linear axis, a bound looks like 0
        axes.plot(rows[x], drawn, label=_text(label(str(name))), markevery=(start, every), **style)
        seen, unseen = rows[np.isfinite(rows[y])], rows[rows[y].isna()]
        if every > 1:
            axes.fill_between(
                seen[x], seen["ci_low"], seen["ci_high"], color=style["color"], alpha=0.25, lw=0
            )
        else:
            axes.vlines(seen[x], seen["ci_low"], seen["ci_high"], color=style["color"], lw=1)
        if y == "pfa" and len(unseen):
            aside = (index - (len(groups) - 1) / 2) * np.ptp(table[x]) / 75
            axes.plot(unseen[x] + aside, unseen["ci_high"], "v", color=style["color"], markersize=4)
    if y == "pfa":
        axes.set_yscale("log")
        if table[y].isna().any():
            axes.plot([], [], "v", color="0.4", markersize=4, label="upper bound")
    if y == "pd":
        axes.set_ylim(-0.02, 1.02)
    if nominal is not None:
        axes.axhline(nominal, color="0.6", lw=4, alpha=0.45, zorder=1, label="nominal Pfa")
    axes.set(xlabel=_AXES.get(x, x), ylabel=_AXES.get(y, y))


def finish(figure: Figure, title: str, note: str = "") -> Figure:
    """Add a title, one legend for all the axes, and a note on the trials."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        entries |= {text: handle for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(list(entries.values()), list(entries), loc="outside right center")
    figure.suptitle(_text(title), fontsize=10)
    if note:
        figure.supxlabel(_text(note), fontsize=8, color="0.3")
    return figure


def sweep(table: pd.DataFrame, x: str, y: str, title: str, *, nominal: float | None = None) -> Figure:
    """A whole figure of `curves`."""
    figure, (axes,) = panels()
    curves(axes, table, x, y, nominal=nominal)
    return finish(figure, title, trials_note(table))


def trials_note(table: pd.DataFrame) -> str:
    return f"{table['trials'].min():,} trials per point. 95% intervals, for the thresholds as set."


def geometry(scenario: Scenario) -> Figure:
    """The network from above, with the direct paths and the echo's."""
    figure, (axes,) = panels()
    transmitters, receivers = (
        np.array(sites)[:, :2] / 1e3 for sites in (scenario.transmitters, scenario.receivers)
    )
    target = np.array(scenario.target[:2]) / 1e3
    for start in transmitters:
        for end in receivers:
            axes.plot(*np.transpose([start, end]), color="0.75", lw=0.8, label="direct path")
    names = scenario.transmitter_names + scenario.receiver_names
    for name, site in zip(names, [*transmitters, *receivers], strict=True):
        axes.plot(*np.transpose([site, target]), "--", color="#D55E00", lw=0.8, label="echo path")
        axes.annotate(_text(name), site, xytext=(6, 4), textcoords="offset points")
    axes.plot(*transmitters.T, "^", color="#0072B2", markersize=9, label="transmitter")
    axes.plot(*receivers.T, "s", color="#009E73", markersize=8, label="receiver")
    axes.plot(*target, "*", color="#D55E00", markersize=13, label="target")
    if scenario.scatterer is not None:
        axes.plot(*np.array(scenario.scatterer[:2]) / 1e3, "X", color="0.4", markersize=8, label="scatterer")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (km)", ylabel="y (km)")
    return finish(figure, "The network")


def _text(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")
