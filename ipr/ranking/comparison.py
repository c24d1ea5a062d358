"""`ipr.compare`: the SNR that each detector needs at equal Pfa, under both link models."""

from __future__ import annotations  # so that `help` prints the short names of the types

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from ipr import _checks, estimates
from ipr.engine import Source, columns, threshold_tables
from ipr.engine import sweep as sweeps
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detector, Detectors
from ipr.engine.sweep import Setting
from ipr.ranking import given
from ipr.ranking.experiment import Experiment
from ipr.ranking.paired import Limit, Paired
from ipr.scenario import Scenario


def link_models(scenario: Scenario) -> dict[str, Scenario]:
    """The scenario with free-space links and with equal ones. Strengths given link by link replace the first."""
    bare = scenario.replace(direct_links_db=None, target_links_db=None, multipath_links_db=None)
    equal = bare.replace(links="equal")
    if bare == scenario:
        return {"path_loss": bare.replace(links="path_loss"), "equal": equal}
    return {"given": scenario, "equal": equal}


def compare(
    scenario: Scenario,
    pfa: float = 1e-4,
    trials: float = 5e6,
    pd_trials: float = 1e4,
    *,
    detectors: Detectors = None,
    pd_wanted: float = 0.9,
    versus: str | Sequence[str] | None = None,
    set_at: Mapping[str, Any] | None = None,
    thresholds: pd.DataFrame | Mapping[str, float] | None = None,
    both_link_models: bool = True,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    source: Source | str | Sequence | None = None,
    **sweep: Any,
) -> pd.DataFrame:
    """The SNR that each detector needs at equal Pfa, and how far it is behind the best.

    Parameters
    ----------
    scenario
        The network as it really is. Each threshold is set for it, multipath included, so that Pfa is equal.
    pfa, pd_wanted
        The probabilities to compare at.
    trials, pd_trials
        Behind each simulated threshold, and each Pd point.
    versus
        Names of the detectors among which "the best" is taken. None is all of them.
    set_at
        What the thresholds wrongly assume, as in {"dnr_db": -10} or {"source": "paper"}. Pfa is then no longer equal.
    thresholds
        Thresholds to use for some of the detectors, with `both_link_models=False`: a table, or {detector: value}.
        Of a table with several Pfa or scenarios, the rows for this comparison are used. A threshold is refused
        if it was made for another Pfa or setting, or is measured to miss `pfa`.
    both_link_models
        Whether to repeat it with free-space links and with equal ones, since rankings often depend on that.
    detectors, seed, workers, executor, source, **sweep
        As for `ipr.thresholds`, as in `dnr_db=[-10, 0]` or `nr=[1, 2, 3]`. Each point gets its own thresholds.

    Returns
    -------
    One row per link model, point and detector: `snr_db` with `ci_low` and `ci_high`, `behind_db` with the
    paired `behind_low` and `behind_high`, and then the setting. Intervals are 95%, and include the
    thresholds' error.

    Examples
    --------
    >>> table = compare(Scenario.paper(dnr_db=20), 1e-2, 1e5, detectors=["rao", "lrt"])
    >>> table.loc[table["behind_db"] > 1, ["detector", "links"]]
      detector      links
    1      lrt  path_loss
    >>> needed = compare(Scenario.paper(), 1e-2, detectors="cfar", both_link_models=False, dnr_db=[-10, 0])
    >>> needed[["dnr_db", "snr_db"]].round().values.tolist()
    [[-10.0, -20.0], [0.0, -25.0]]
    """
    points, swept = sweeps.points(scenario, source, sweep)
    if "snr_db" in swept:
        raise ValueError(
            "compare finds the SNR, so it cannot sweep snr_db. For curves of Pd, use ipr.probabilities."
        )
    sweeps.warn_of_fixed_averages(scenario, points, swept)
    if thresholds is not None and both_link_models:
        raise ValueError("Given thresholds hold for one link model only. Pass both_link_models=False.")
    if both_link_models and "links" not in swept:
        points = _under_both_link_models(points)
    chosen = estimates.resolved(detectors, points)
    rivals = _rivals(versus, chosen)
    pd_wanted = _checks.probability("pd_wanted", pd_wanted)
    sampling = Sampling.checked(trials, seed, workers, executor)
    experiment = Experiment(_checks.probability("pfa", pfa), sampling, _checks.count("pd_trials", pd_trials))

    assumed = [point.replace(**set_at or {}) for point in points]
    differing = _assumptions(assumed, points)
    passed: list[dict[str, Limit]] = [{} for _ in points]
    if thresholds is not None:
        passed = given.limits(thresholds, chosen, assumed, experiment)
    computed = experiment.limits_at(
        assumed, {name: each for name, each in chosen.items() if name not in passed[0]}
    )

    rows = []
    definitions = columns.definitions(chosen, points[0].scenario)
    for place, setting in enumerate(columns.of_points(points, swept)):
        limits = passed[place] | computed[place]
        needed = experiment.snr_needed(points[place], chosen, limits, [pd_wanted])
        best = min((needed[name, pd_wanted] for name in rivals), key=lambda snr: snr.estimate)
        del setting["snr_db"]  # it is what was sought
        for name in chosen:
            result = {"detector": name, "links": setting["links"], **_figures(needed[name, pd_wanted], best)}
            result |= {"trials": experiment.pd_trials, "threshold_trials": limits[name].trials}
            result |= {"pd_wanted": pd_wanted, "nominal_pfa": experiment.pfa}
            rows.append(result | setting | {"seed": sampling.seed, "definition": definitions[name]})
    return columns.with_threshold_setting(pd.DataFrame(rows), (each for each in differing for _ in chosen))


def _under_both_link_models(points: Sequence[Setting]) -> list[Setting]:
    """All the points of one link model, and then those of the other."""
    models = [link_models(point.scenario).values() for point in points]
    return [
        Setting(network, point.source)
        for networks in zip(*models, strict=True)
        for network, point in zip(networks, points, strict=True)
    ]


def _assumptions(assumed: Sequence[Setting], points: Sequence[Setting]) -> list[columns.Row]:
    """At each point, what `set_at` changes for the thresholds."""
    pairs = zip(threshold_tables.used_at(assumed), threshold_tables.used_at(points), strict=True)
    differing = [columns.differences(made_for, used_at) for made_for, used_at in pairs]
    if any(size in each for each in differing for size in columns.SIZES):
        raise ValueError("set_at cannot change L, Nt or Nr, since a threshold means nothing at another size.")
    return differing


def _rivals(versus: str | Sequence[str] | None, chosen: Mapping[str, Detector]) -> list[str]:
    """The names of the detectors among which the best is taken."""
    names = [versus] if isinstance(versus, str) else versus or chosen
    return [name if name in chosen else _checks.choice("detector in versus", name, chosen) for name in names]


def _figures(snr: Paired, best: Paired) -> dict[str, float]:
    """The columns of one detector's row, given the SNR that it needs and the SNR that the best one needs."""
    behind = snr - best
    ci_low, ci_high = snr.interval
    behind_low, behind_high = behind.interval
    return {
        "snr_db": snr.estimate,
        "ci_low": ci_low,
        "ci_high": ci_high,
        "behind_db": behind.estimate,
        "behind_low": behind_low,
        "behind_high": behind_high,
    }
