"""What surrounds the curves of a figure: its panels, title, legend and footnote."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.mathtext import MathTextParser

from ipr.plots.style import BOUND_LABEL
from ipr.report import label
from ipr.report.markup import latex_text, with_formulas

# In inches. A figure of several panels has the width of each, and that of the legend.
_SINGLE_WIDTH = 7.0
_PANEL_WIDTH = 3.7
_LEGEND_WIDTH = 1.6
_HEIGHT = 4.2
_FURTHER_ROW_HEIGHT = 3.0
_MOST_ABREAST = 3  # panels of `panel_grid`

FOOTNOTE = "footnote"
"""Marks the footnote, which Matplotlib takes for a label that all the x axes share."""


def panels(count: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes in a row. `options` go to `plt.subplots`."""
    width = _SINGLE_WIDTH if count == 1 else _LEGEND_WIDTH + _PANEL_WIDTH * count
    defaults: dict[str, Any] = {"figsize": (width, _HEIGHT)}
    if not options.keys() & {"constrained_layout", "tight_layout"}:
        defaults["layout"] = "constrained"  # which makes room for the legend of `finish`, in any style
    figure, axes = plt.subplots(1, count, squeeze=False, **defaults | options)
    return figure, list(axes[0])


def panel_grid(count: int) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels on the same axes, in as many rows as they need."""
    if count <= _MOST_ABREAST:
        return panels(count, sharex=True, sharey=True)
    rows = math.ceil(count / _MOST_ABREAST)
    across = math.ceil(count / rows)
    size = (_LEGEND_WIDTH + _PANEL_WIDTH * across, _HEIGHT + _FURTHER_ROW_HEIGHT * (rows - 1))
    figure, grid = plt.subplots(rows, across, sharex=True, sharey=True, figsize=size, layout="constrained")
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def label_outside(axes: list[Axes]) -> None:
    """Keep the x labels of the panels that have none below them, and y labels unless the leftmost has the same."""
    across = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
    for place, panel in enumerate(axes):
        is_lowest, is_leftmost = place + across >= len(axes), place % across == 0
        panel.tick_params(labelbottom=is_lowest)
        if not is_lowest:
            panel.set_xlabel("")
        if not is_leftmost and panel.get_ylabel() == axes[place - place % across].get_ylabel():
            panel.set_ylabel("")


def finish(figure: Figure, title: str, note: str = "") -> Figure:
    """Add a title, one legend for all the axes, and a footnote, such as on the trials."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, texts = axes.get_legend_handles_labels()
        entries |= dict(zip(texts, handles, strict=True))
    if BOUND_LABEL in entries:  # it explains a sign, and so follows the curves
        entries[BOUND_LABEL] = entries.pop(BOUND_LABEL)
    if entries:
        add_legend(figure, entries, loc="outside right center")
    figure.suptitle(as_text(title), fontsize=10)
    if note:
        figure.supxlabel(as_text(note), fontsize=8, color="0.3", gid=FOOTNOTE)
    return figure


def add_legend(figure: Figure, entries: Mapping[str, Artist], **options: Any) -> Legend:
    """A legend of {text: what it stands for}, in which a text may start with an underscore."""
    legend = figure.legend(list(entries.values()), [f" {text}" for text in entries], **options)
    for shown, text in zip(legend.get_texts(), entries, strict=True):
        shown.set_text(text.removeprefix(" "))
    return legend


def legend_label(detector: str) -> str:
    """The `label` to draw a detector with, so that a legend shows its name whatever that is."""
    text = as_text(label(detector))
    # Matplotlib leaves out a label that starts with an underscore. `finish` takes the space away again.
    return f" {text}" if text.startswith("_") else text


def as_text(text: str) -> str:
    r"""Keep Matplotlib, or LaTeX under `text.usetex`, from reading a name as mathematics or as commands.

    A formula between `\(` and `\)` is typeset. One that Matplotlib cannot read stays as it was typed.
    """
    if plt.rcParams["text.usetex"]:
        return "\n".join(map(latex_text, text.splitlines()))
    typeset = with_formulas(text, _without_mathematics)
    if typeset != _without_mathematics(text):
        try:
            for line in typeset.splitlines():
                MathTextParser("path").parse(line)
        except ValueError:
            warnings.warn(
                f"Matplotlib cannot typeset the formula in {text!r}. Mend it, or set text.usetex.",
                stacklevel=2,
            )
            return _without_mathematics(text)
    return typeset


def _without_mathematics(text: str) -> str:
    return text.replace("$", r"\$")
