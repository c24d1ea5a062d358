"""Thresholds and probabilities by plain simulation, as tidy tables with exact 95% intervals."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ipr.engine import Source, columns, counts, identity, tails, threshold_tables
from ipr.engine import sweep as sweeps
from ipr.engine._parallel import Sampling
from ipr.engine.block import check_detectors, source_for
from ipr.engine.edits import released_name
from ipr.engine.registry import Detector, Detectors, is_ours, resolve
from ipr.engine.sweep import Setting
from ipr.exact import cfar_threshold
from ipr.intervals import Ranks, binomial_interval, ranks
from ipr.scenario import Scenario

_MOST_IN_TAILS = 20_000_000
"""A value takes 16 bytes with its trial's number, and gathering a tail takes up to four times that."""
_EXPECTED_POINTS = 2
"""Of a sweep of thresholds, whose levels `counts` then expects. Table I has two, and it keeps only a few."""
_MOST_ROWS = 1_000_000
"""Of one table of probabilities, which then takes about 1 GB to make."""


def thresholds(
    scenario: Scenario,
    pfa: float | Sequence[float] = 1e-4,
    trials: float = 5e6,
    *,
    detectors: Detectors = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    source: Source | str | Sequence | None = None,
    **sweep: Any,
) -> pd.DataFrame:
    """Fixed-size thresholds: those exceeded with probability `pfa` when the scenario has no target.

    Parameters
    ----------
    scenario
        The network. Its target is taken away.
    pfa
        The nominal probability of false alarm, or several.
    trials
        Behind each threshold: at least 10 / pfa. Only the tail of the values is kept in memory.
    detectors, seed, workers, executor, source
        As for `ipr.simulate`. A list of sources is swept.
    **sweep
        Fields of the scenario or of `ipr.Channel`, and their values, as in `dnr_db=[-10, 0]`. `nr=[1, 2]` keeps that
        many of the receivers, counted from the first, and `nt` does so for the transmitters.

    Returns
    -------
    One row per detector, point and Pfa: `threshold` with its 95% interval from order statistics, and then
    the setting that it was made for, which `probabilities` and `compare` check.

    Examples
    --------
    >>> limits = thresholds(Scenario.paper(), 1e-2, 1e5, detectors="rao", dnr_db=[-10, 0])
    >>> limits[["detector", "dnr_db", "threshold"]].round(3)
      detector  dnr_db  threshold
    0      rao   -10.0      0.015
    1      rao     0.0      0.015
    """
    points, swept = sweeps.points(scenario, source, sweep)
    points = [point.without_target() for point in points]
    sweeps.warn_of_fixed_averages(scenario, points, swept)
    chosen = resolved(detectors, points)
    sampling = Sampling.checked(trials, seed, workers, executor)
    wanted = list(dict.fromkeys(sweeps.listed("pfa", pfa)))
    found = simulated_thresholds(points, chosen, wanted, sampling)

    rows: dict[str, list[dict]] = {name: [] for name in chosen}
    for point, setting, at_point in zip(points, columns.of_points(points, swept), found, strict=True):
        for name, estimates in at_point.items():
            source, tail = source_for(chosen, point.source), estimates[wanted[0]].tail
            run = identity.Run(sampling.seed, sampling.trials, source, tail.trials)
            places = [estimate.rank for estimate in estimates.values()]
            definition = threshold_tables.definition(name, chosen[name], point.scenario, run, places)
            for nominal, estimate in estimates.items():
                if estimate.ties:
                    warnings.warn(estimate.ties, stacklevel=2)
                levels = {end: getattr(estimate, end) for end in ("threshold", "ci_low", "ci_high")}
                result = {
                    "detector": name,
                    "dnr_db": setting["dnr_db"],
                    **levels,
                    "trials": sampling.trials,
                    "pfa": nominal,
                }
                rows[name].append(result | setting | {"seed": sampling.seed, "definition": definition})
    return pd.DataFrame([row for of_detector in rows.values() for row in of_detector])


class Estimate(NamedTuple):
    """A threshold with its 95% interval, which are order statistics of the values in `tail`."""

    threshold: float
    ci_low: float
    ci_high: float
    tail: tails.Tail
    rank: int
    """Of the threshold, counted from the largest value."""
    ties: str
    """What to tell the user if ties keep the detector from its Pfa."""


def simulated_thresholds(
    points: Sequence[Setting], detectors: Mapping[str, Detector], pfas: Sequence[float], sampling: Sampling
) -> Iterator[dict[str, dict[float, Estimate]]]:
    """At each point, which has no target, the estimate for each detector and each Pfa."""
    wanted = {pfa: ranks(pfa, sampling.trials) for pfa in pfas}
    keep = max(rank.ci_low for rank in wanted.values())
    if keep * len(detectors) > _MOST_IN_TAILS:
        raise ValueError(
            f"pfa × trials × detectors is over the limit of {_MOST_IN_TAILS:,} values in memory. Lower trials, "
            "of which a high Pfa needs few, or give the detectors in several calls."
        )

    # Long tails do not all fit into memory, so the points then take turns.
    at_once = _MOST_IN_TAILS // (keep * len(detectors))
    for first in range(0, len(points), at_once):
        for tail_of in tails.largest(points[first : first + at_once], detectors, keep, sampling):
            yield {name: _estimates(name, tail, wanted) for name, tail in tail_of.items()}
    for point in points[-_EXPECTED_POINTS:]:
        counts.expect(point, sampling, wanted[pfas[0]])


def _estimates(name: str, tail: tails.Tail, wanted: Mapping[float, Ranks]) -> dict[float, Estimate]:
    found = {}
    for pfa, rank in wanted.items():
        levels = {end: tail.values[place - 1] for end, place in rank._asdict().items()}
        ties = threshold_tables.ties(name, tail.values, rank.threshold, pfa)
        found[pfa] = Estimate(**levels, tail=tail, rank=rank.threshold, ties=ties)
    return found


def cfar_thresholds(scenario: Scenario, pfa: float, detectors: Detectors = "cfar") -> pd.DataFrame:
    """Exact thresholds for the nominal `pfa`, as rows like those of `thresholds`. Nothing is simulated.

    `detectors` may hold "cfar", "cfar_chain" and `ipr.Weighted` ones. They fit any L and any level, which their
    `trials` of 0 say.

    >>> print(cfar_thresholds(Scenario.paper(), 1e-4, "cfar_chain")["threshold"].round(2).tolist())
    [19.57]
    """
    chosen = resolve(detectors, scenario.nt, scenario.nr)
    check_detectors(chosen, scenario)
    (setting,) = columns.of_points([Setting(scenario.without_target())])
    rows = []
    for name, function in chosen.items():
        if not has_exact_law(function, scenario):
            raise ValueError(
                f"{name!r} has no closed-form threshold: only cfar, cfar_chain and Weighted do, and only while "
                "their formulas give the values that they were published with. Use ipr.thresholds."
            )
        exact = cfar_threshold(pfa, scenario.nt * scenario.nr, weights=getattr(function, "weights", None))
        estimate = {"threshold": exact, "ci_low": exact, "ci_high": exact}
        made_for = {"seed": 0, "definition": threshold_tables.definition(name, function, scenario)}
        rows.append({"detector": name, **estimate, "trials": 0, "pfa": pfa} | setting | made_for)
    return pd.DataFrame(rows)


def has_exact_law(detector: Detector, scenario: Scenario) -> bool:
    """Whether `cfar_thresholds` serves a detector. An edited formula is tried on the scenario."""
    if is_ours(detector) and getattr(detector, "has_cfar_law", False):
        return True
    return released_name(detector, scenario) in ("cfar", "cfar_chain")


def fixed_level(table: pd.DataFrame) -> pd.DataFrame:
    """Fixed-level thresholds: each detector's highest in a `table` of `thresholds`, say over a range of DNR.

    They keep Pfa at or below nominal at every point of the table. Each row shows the worst point, and
    that point's interval, widened to the highest upper end of any point.

    >>> sizes = thresholds(Scenario.paper(), 1e-2, 1e4, detectors="lrt", dnr_db=[0, -10])
    >>> fixed_level(sizes)["dnr_db"].tolist()
    [-10.0]
    """
    table = table.reset_index(drop=True)
    groups = table.groupby(["detector", "pfa"], sort=False)
    worst = table.loc[groups["threshold"].idxmax()]
    return worst.assign(ci_high=groups["ci_high"].max().to_numpy()).reset_index(drop=True)


def probabilities(
    scenario: Scenario,
    thresholds: pd.DataFrame | Mapping[str, float],
    trials: float,
    *,
    matched: bool = False,
    detectors: Detectors = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    source: Source | str | Sequence | None = None,
    **sweep: Any,
) -> pd.DataFrame:
    """How often each threshold is exceeded: `pd` if the scenario has a target, else `pfa`.

    Parameters
    ----------
    scenario
        The network as it really is.
    thresholds
        A table from `ipr.thresholds`, or {detector: value}. One made for another L, Nt or Nr is refused.
    trials
        At each point. They are independent of those behind the thresholds, even under the same seed.
    matched
        By default every threshold is tried at every point, which shows what a wrong assumption costs. With True,
        each is used only where it was set, so that Pfa is nominal throughout. A point without one is an error.
    detectors
        Your own functions, for a dict or for a table read from a file. Otherwise the table knows them.
    seed, workers, executor, source, **sweep
        As for `ipr.thresholds`, as in `snr_db=range(-30, -10)`.

    Returns
    -------
    One row per threshold and point. With no events the estimate is NaN, and only `ci_high` is known.
    `ci_low` and `ci_high` take the threshold as given; `outer_low` and `outer_high` add its own error,
    conservatively. The setting follows. Whatever the thresholds were set for, where that differs, is in
    columns such as `threshold_dnr_db`.

    Examples
    --------
    >>> network = Scenario.paper(dnr_db=0)
    >>> limits = thresholds(network, 1e-2, 1e5, detectors="rao")
    >>> probabilities(network, limits, 1e4, snr_db=[-30, -20])["pd"].round(1).tolist()
    [0.2, 1.0]
    >>> limits = thresholds(network, 1e-2, 1e5, detectors="lrt", dnr_db=[-10, 0])
    >>> probabilities(network, limits, 1e4, matched=True, dnr_db=[-10, 0])["pfa"].round(2).tolist()
    [0.01, 0.01]
    """
    points, swept = sweeps.points(scenario, source, sweep)
    if len({point.scenario.snr_db is None for point in points}) > 1:
        raise ValueError("snr_db mixes None with numbers. Ask for Pfa and for Pd in separate calls.")
    sweeps.warn_of_fixed_averages(scenario, points, swept)
    limits = threshold_tables.checked(thresholds)
    sampling = Sampling.checked(trials, seed, workers, executor)
    if matched:
        rows_at = threshold_tables.matches(limits, points, swept, "leave out matched=True")
    else:
        threshold_tables.refuse_other_sizes(limits, points)
        rows_at = [list(limits.index)] * len(points)
    if sum(map(len, rows_at)) > _MOST_ROWS:
        raise ValueError(
            f"The table would have over {_MOST_ROWS:,} rows. Give fewer thresholds, or fewer points."
        )
    used = limits.loc[sorted(set().union(*rows_at))]
    chosen = resolved(threshold_tables.functions(used, detectors, *points[0]), points)

    # Each row of the result is one threshold at one point, with all the points of a threshold before the next's.
    levels = [
        [(row.detector, row.threshold), (row.detector, row.ci_high), (row.detector, row.ci_low)]
        for row in limits.itertuples()
    ]
    wanted = [[level for row in rows for level in levels[row]] for rows in rows_at]
    found = np.concatenate(counts.above(points, chosen, wanted, sampling)).reshape(-1, 3)
    rows, places = np.concatenate(rows_at), np.repeat(range(len(points)), list(map(len, rows_at)))
    order = np.lexsort([places, rows])
    rows, places = rows[order], places[order]
    result = limits.loc[rows].reset_index(drop=True)
    rates = _rates(
        result, found[order], sampling.trials, "pfa" if points[0].scenario.snr_db is None else "pd"
    )

    settings = pd.DataFrame(columns.of_points(points, swept)).loc[places].reset_index(drop=True)
    table = pd.concat([result["detector"], settings[swept], rates, settings.drop(columns=swept)], axis=1)
    table["seed"] = sampling.seed
    table["definition"] = table["detector"].map(columns.definitions(chosen, points[0].scenario))
    if matched:
        return table
    made_for, used_at = columns.stated_rows(limits), threshold_tables.used_at(points)
    differing = (
        columns.differences(made_for[row], used_at[place]) for row, place in zip(rows, places, strict=True)
    )
    return columns.with_threshold_setting(table, differing)


def resolved(detectors: Detectors, points: Sequence[Setting]) -> dict[str, Detector]:
    """The detectors, checked against every size of network in a sweep, and against their latest definitions."""
    first = points[0].scenario
    chosen = resolve(detectors, first.nt, first.nr)
    for size in {(point.scenario.nt, point.scenario.nr) for point in points}:
        resolve(chosen, *size)
    identity.refuse_outdated(chosen, first)
    return chosen


def _rates(limits: pd.DataFrame, found: NDArray, trials: int, estimate: str) -> pd.DataFrame:
    """The measured columns, from each row of thresholds and the trials above it, its `ci_high` and its `ci_low`."""
    events, fewest, most = found.T
    table = pd.DataFrame({estimate: np.where(events > 0, events / trials, np.nan)})
    table["ci_low"], table["ci_high"] = binomial_interval(events, trials)
    table["trials"] = trials
    table["events"] = events
    table["threshold"] = limits["threshold"]
    table["outer_low"] = binomial_interval(fewest, trials)[0]
    table["outer_high"] = binomial_interval(most, trials)[1]
    of_threshold = limits.filter(["pfa", "trials"])
    return table.join(of_threshold.rename(columns={"pfa": "nominal_pfa", "trials": "threshold_trials"}))
