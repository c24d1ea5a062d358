"""Thresholds that a user gives to `compare`. A ranking is fair only at equal Pfa, so they are checked twice.

First, what a table says of itself must fit the comparison. Second, since a plain number says nothing of itself,
each threshold's Pfa is measured.
"""

from collections.abc import Mapping, Sequence

import pandas as pd
from scipy import stats

from ipr import estimates
from ipr.engine import columns, threshold_tables
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting
from ipr.ranking.experiment import Experiment
from ipr.ranking.paired import Limit, independent_limits

_RISK = 1e-5
"""The chance, on each side, that a right threshold is taken to miss its Pfa."""


def limits(
    thresholds: pd.DataFrame | Mapping[str, float],
    detectors: Mapping[str, Detector],
    points: Sequence[Setting],
    experiment: Experiment,
) -> list[dict[str, Limit]]:
    """The limits that `thresholds` give the compared `detectors`, at each point that they are meant to be set for."""
    table = threshold_tables.checked(thresholds)
    table["detector"] = [threshold_tables.spelled_as(name, detectors) for name in table["detector"]]
    spare = [name for name in table["detector"].unique() if name not in detectors]
    lacking = [name for name in detectors if name not in set(table["detector"])]
    # Spare rows of the engine's own table are no misspelling.
    if spare and lacking and "definition" not in table:
        raise ValueError(
            f"thresholds has {spare}, which are not compared, and lacks {lacking}. Check the names."
        )
    table = _at_pfa(table[~table["detector"].isin(spare)], experiment.pfa).reset_index(drop=True)
    if table.empty:
        return [{} for _ in points]

    found = []
    rows_at = threshold_tables.matches(table, points, (), "say with set_at that the difference is meant")
    for point, rows in zip(points, rows_at, strict=True):
        used = table.loc[rows]
        threshold_tables.functions(used, detectors, *point)  # refuses another function's
        _refuse_missed_pfa(used, detectors, point, experiment)
        found.append(independent_limits(used))
    return found


def _at_pfa(table: pd.DataFrame, pfa: float) -> pd.DataFrame:
    """The rows that were made for this Pfa, or do not say."""
    if "pfa" not in table:
        return table
    kept = table[[pd.isna(made) or columns.same(made, pfa) for made in table["pfa"]]]
    for name, rows in table.groupby("detector"):
        if name not in set(kept["detector"]):
            raise ValueError(
                f"The threshold of {name!r} was made for Pfa = {', '.join(map(str, rows['pfa'].unique()))}, but the "
                f"comparison is at pfa = {pfa:g}. Make the threshold for this Pfa, or change pfa."
            )
    return kept.drop(columns="pfa")


def _refuse_missed_pfa(
    table: pd.DataFrame, detectors: Mapping[str, Detector], point: Setting, experiment: Experiment
) -> None:
    """Count false alarms in as many trials as one Pd point takes. That shows a gross miss, at little cost."""
    trials, pfa = experiment.pd_trials, experiment.pfa
    # A threshold's own error is in the comparison's intervals already, so its whole interval must miss.
    ends = pd.concat(table[["detector"]].assign(threshold=table[end]) for end in ("ci_high", "ci_low"))
    scenario, source = point.without_target()
    try:
        options = experiment.sampling._replace(trials=trials)._asdict()
        rates = estimates.probabilities(scenario, ends, detectors=detectors, source=source, **options)
    except Exception:
        if source is None:
            raise
        return  # With its thresholds given, a source need not be able to draw trials without a target.
    for name, fewest, most in zip(table["detector"], *rates["events"].to_numpy().reshape(2, -1), strict=True):
        if stats.binom.sf(fewest - 1, trials, pfa) < _RISK or stats.binom.cdf(most, trials, pfa) < _RISK:
            raise ValueError(
                f"The threshold given for {name!r} has {fewest:,} false alarms in {trials:,} trials, where "
                f"pfa = {pfa:g} asks for about {pfa * trials:,.6g}. So Pfa is not equal, and a ranking would be "
                "unfair. Run ipr.thresholds for this scenario and Pfa."
            )
