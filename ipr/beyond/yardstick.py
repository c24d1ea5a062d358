"""Rankings measured from the limit of `ipr.snr_limit`, and a figure of the detectors that a flaw moves."""

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ipr import plots, report
from ipr.beyond import limit
from ipr.engine import columns
from ipr.engine.sweep import Setting
from ipr.ranking import cases
from ipr.scenario import FIELDS, Scenario

_NOTE_WIDTH = 90  # characters of footnote that fit under one panel


def with_best(ranking: pd.DataFrame, among: Iterable[str], name: str) -> pd.DataFrame:
    """A table of `ipr.compare`, with the row of the best of some detectors repeated under a new name, in each case."""
    among = list(among)
    parts = []
    for case in cases.split(ranking, None):
        best = case.rows[case.rows["detector"].isin(among)].nsmallest(1, "snr_db")
        parts += [case.rows, best.assign(detector=name, definition=name)]
    return pd.concat(parts, ignore_index=True)


def from_limit(
    ranking: pd.DataFrame, scenario: Scenario, pfa: float, pd_wanted: float, seed: int
) -> pd.DataFrame:
    """A table of `ipr.compare` for one link model, with a row "limit" first and `behind_db` measured from it.

    `scenario` is the one that was compared. If the comparison swept it, each point gets its own limit.
    The limit gets as many trials as the table's Pd points. They are other trials, so the errors of a
    detector and of the limit add as squares.
    """
    swept = [
        column for column in ranking if column in (*FIELDS, "nt", "nr") and column not in ("links", "snr_db")
    ]
    parts = []
    for case in cases.split(ranking, None):
        row = cases.first_values(case.rows, list(case.rows))
        point = Setting(scenario).replace(**{column: row[column] for column in swept}).scenario
        own = columns.of_scenario(point) | {"source": "paper"}
        if others := [
            name for name in ("links", "network", "cell", "source") if row.get(name, own[name]) != own[name]
        ]:
            raise ValueError(
                f"The rows of ranking differ from scenario in {', '.join(others)}. Pass its own rows."
            )
        parts.append(_from_one_limit(case.rows, point, pfa, pd_wanted, seed))
    return pd.concat(parts, ignore_index=True)


def _from_one_limit(
    ranking: pd.DataFrame, scenario: Scenario, pfa: float, pd_wanted: float, seed: int
) -> pd.DataFrame:
    trials = int(np.clip(ranking["trials"].min(), limit.fewest_trials(pfa, pd_wanted), limit.MAX_TRIALS))
    found = limit.snr_limit(scenario, pfa, pd_wanted, trials=trials, seed=seed)
    behind = ranking["snr_db"] - found.estimate
    margin = np.hypot(ranking["ci_high"] - ranking["ci_low"], found.ci_high - found.ci_low).fillna(0) / 2
    detectors = ranking.assign(behind_db=behind, behind_low=behind - margin, behind_high=behind + margin)

    itself = ranking.head(1).assign(
        detector="limit",
        definition="limit",
        snr_db=found.estimate,
        ci_low=found.ci_low,
        ci_high=found.ci_high,
        behind_db=0.0,
        behind_low=0.0,
        behind_high=0.0,
        trials=trials,
    )
    return pd.concat([itself, detectors], ignore_index=True)


def unmoved(rates: pd.DataFrame) -> list[str]:
    """The detectors that raise the same number of false alarms at every point of a sweep.

    That shows nothing if the sweep has one point, or if the number is zero, so those do not count.
    """
    return [
        str(name)
        for name, events in rates.groupby("detector", sort=False)["events"]
        if len(events) > 1 and events.min() == events.max() > 0
    ]


def drift_figure(
    rates: pd.DataFrame, swept: str, nominal: float | None = None, title: str | None = None
) -> Figure:
    """Pfa over a sweep: a curve for each detector that it moves, and one band for all that it does not."""
    nominal = report.nominal_pfa(rates) if nominal is None else nominal
    title = report.title(rates) if title is None else title
    figure, (axes,) = plots.panels()
    still = rates["detector"].isin(unmoved(rates))
    plots.curves(axes, rates[~still] if not still.all() else rates, swept, "pfa", nominal=nominal)
    note = plots.trials_note(rates)
    if still.any() and not still.all():
        names = [report.label(name) for name in unmoved(rates)]
        low, high = rates.loc[still, "ci_low"].min(), rates.loc[still, "ci_high"].max()
        label = f"Unmoved ({len(names)} detector{'s' if len(names) > 1 else ''})"
        axes.axhspan(low, high, label=label, color="#56B4E9", alpha=0.35, linewidth=0, zorder=0)
        note += "\n" + "\n".join(textwrap.wrap(f"Unmoved: {report.joined(names)}.", _NOTE_WIDTH))
    return plots.finish(figure, title, note)
