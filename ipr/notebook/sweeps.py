"""The runs of one sweep together: for each table that they saved, one combined table and one figure."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure

from ipr import plots
from ipr.notebook import collection, results
from ipr.ranking import cases

_ESTIMATES = ("pd", "pfa", "threshold", "snr_db")
"""The columns that can be drawn."""
_MOST_PANELS = 36  # more could not be read on one page


def save(folder: Path, name: str, swept: str, kept: Sequence[Path], *, column: bool = False) -> str:
    """Combine the runs kept in these folders into the result <name>_by_<swept>. Return a line for the log."""
    places = [(place, name) for place in dict.fromkeys(kept) if name in results.names(place)]
    records = [results.provenance(*place) or {} for place in places]
    keys = dict.fromkeys(key for record in records for key in collection.table_files(folder, name, record))
    if not keys:
        return f"    {name} saved no table to combine."

    tables = {key: collection.combine(places, key) for key in keys}
    made = {
        "parameters": records[0]["parameters"] | {swept: [record["parameters"][swept] for record in records]},
        "sweep": {"parameter": swept, "runs": [place.name for place, _ in places]},
    }
    with plt.style.context(["default", plots.STYLE]):
        figures = {key: figure for key, table in tables.items() if (figure := _figure(table, swept))}
        files = results.store(folder, f"{name}_by_{swept}", made, tables, figures, {}, column=column).files
    plt.close("all")
    shown = ", ".join(file for file in files if not file.endswith(".pdf"))
    return f"    Combined in {shown}" + ("" if figures else ". No table has curves to draw.")


def _figure(table: pd.DataFrame, swept: str) -> Figure | None:
    """The curves run along the level that takes the most values in one run, or else along the swept parameter."""
    if table.empty or not {"detector", "ci_low", "ci_high", "trials"} <= set(table):
        return None
    y = table.columns[
        table.columns.get_loc("ci_low") - 1
    ]  # in ipr's tables, an interval follows its estimate
    levels = table.filter(["snr_db", "dnr_db", "mnr_db", "imbalance_db", "nominal_pfa"]).drop(
        columns=y, errors="ignore"
    )
    counts = levels.groupby([table["run"], table["detector"]]).nunique().max()
    x = counts.idxmax() if counts.max() > 1 else collection.column_of(swept, table)
    if y not in _ESTIMATES or x in (None, y, "detector"):
        return None
    try:
        return plots.sweep(table, x, y) if len(cases.split(table, x, y)) <= _MOST_PANELS else None
    except ValueError:  # no column tells its curves apart
        return None
