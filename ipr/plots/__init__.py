"""Figures. A detector has the same colour, marker and dash in all of them.

`style` has those looks, and `frame` the panels, title, legend and footnote of a figure. `lines` draws a table's
curves into one panel. `figures` and `diagrams` make whole figures from these parts, and `column` turns any figure
into one for a column of a paper.
"""

from ipr.plots.column import column_figure
from ipr.plots.diagrams import geometry, matrices
from ipr.plots.figures import cases, operating_point, sweep, sweeps, trials_note
from ipr.plots.frame import finish, legend_label, panels
from ipr.plots.lines import curves
from ipr.plots.style import STYLE, look

__all__ = [
    "STYLE",
    "cases",
    "column_figure",
    "curves",
    "finish",
    "geometry",
    "legend_label",
    "look",
    "matrices",
    "operating_point",
    "panels",
    "sweep",
    "sweeps",
    "trials_note",
]
