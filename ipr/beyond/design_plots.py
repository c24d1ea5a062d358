"""The figure of the design formula's error."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipr import report
from ipr.plots.frame import finish, panels
from ipr.plots.style import AXIS_LABELS
from ipr.report.wording import wanted_pd

# The shade of a cell deepens up to this error, and uses only the light part of the colour map, under black text.
_DEEPEST_SHADE_DB = 3
_END_OF_COLOUR_MAP_DB = 5


def error_map(table: pd.DataFrame, title: str | None = None) -> Figure:
    """The column `error_db` over `dnr_db` and `samples`, each cell with its margin."""
    if table.duplicated(["samples", "dnr_db"]).any():
        raise ValueError("A cell of the map has several rows. Pass those of one detector and one link model.")
    if title is None:
        title = f"SNR for {wanted_pd(table)}: simulation less formula (dB)\n{report.setting(table)}"
    table = table.assign(margin=(table["ci_high"] - table["ci_low"]) / 2)
    errors = table.pivot(index="samples", columns="dnr_db", values="error_db")
    margins = table.pivot(index="samples", columns="dnr_db", values="margin")

    figure, (axes,) = panels()
    shades = errors.clip(0, _DEEPEST_SHADE_DB)
    axes.imshow(shades, cmap="Oranges", vmin=0, vmax=_END_OF_COLOUR_MAP_DB, origin="lower", aspect="auto")
    for (row, column), error in np.ndenumerate(errors):
        text = f"{error:z.2f}\n±{margins.iat[row, column]:.2f}" if np.isfinite(error) else "out of\nreach"
        axes.text(column, row, text, ha="center", va="center", fontsize=8)
    axes.set_xticks(range(errors.shape[1]), errors.columns.map("{:g}".format))
    axes.set_yticks(range(errors.shape[0]), errors.index.map("{:,}".format))
    axes.set(xlabel=AXIS_LABELS["dnr_db"], ylabel=AXIS_LABELS["samples"])
    axes.grid(False)
    return finish(figure, title, f"{table['trials'].min():,} trials per Pd point. 95% intervals.")
