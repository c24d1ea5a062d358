"""Pd against SNR: where the transition lies, and the SNR that a wanted Pd needs."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ipr import _checks
from ipr.estimates import probabilities
from ipr.scenario import Scenario

_ROUGH_TRIALS = 512


def transition(
    scenario: Scenario, thresholds: pd.DataFrame, *, step_db: float = 0.5, **options: Any
) -> list[float]:
    """SNRs, in dB, over which the Pd curves rise, from a rough scan. `options` go to `probabilities`."""
    scan = _scan(scenario)
    rough = probabilities(scenario, thresholds, _ROUGH_TRIALS, snr_db=scan, **options).fillna({"pd": 0})
    curves = rough["pd"].to_numpy().reshape(len(thresholds), -1)
    rise = curves - curves[:, :1]
    rise = rise[rise.max(axis=1) > 0.1]
    risen = rise / rise.max(axis=1, keepdims=True)
    if not len(risen):
        return scan.tolist()
    low, high = (
        scan[np.argmax(risen > 0.05, axis=1).min()] - 4,
        scan[np.argmax(risen > 0.97, axis=1).max()] + 2,
    )
    return np.arange(low, high + step_db / 2, step_db).tolist()


def snr_for_pd(curves: pd.DataFrame, pd_wanted: float = 0.9) -> pd.DataFrame:
    """The SNR at which each curve of `probabilities` first reaches a Pd, by interpolation. Indexed by detector.

    The interval includes the threshold's error. A curve that never gets there gives inf, and one that
    starts above gives -inf.
    """
    wanted = _checks.probability("pd_wanted", pd_wanted)
    columns = {"snr_db": "pd", "ci_low": "outer_high", "ci_high": "outer_low"}
    rows = {}
    for name, curve in curves.groupby("detector", sort=False):
        if curve["snr_db"].duplicated().any():
            raise ValueError(f"curves has several curves for {name!r}. Pass one per detector.")
        curve = curve.sort_values("snr_db").fillna({"pd": 0})
        rows[name] = {
            key: _crossing(curve["snr_db"], curve[column], wanted) for key, column in columns.items()
        }
        rows[name]["trials"] = curve["trials"].min()
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("detector")


def search_snr(
    scenario: Scenario, thresholds: pd.DataFrame, trials: float, pd_wanted: float = 0.9, **options: Any
) -> pd.DataFrame:
    """As `snr_for_pd`, but it runs the simulation itself, and spends its trials only near the answer."""

    def solve(limit: pd.DataFrame, count: float, grid: NDArray) -> pd.DataFrame:
        return snr_for_pd(probabilities(scenario, limit, count, snr_db=grid, **options), pd_wanted)

    found, scan = [], _scan(scenario)
    for _, limit in thresholds.groupby("detector", sort=False):
        guess = solve(limit, _ROUGH_TRIALS, scan)["snr_db"].iloc[0]
        near = solve(limit, trials, guess + np.arange(-1.5, 1.6, 0.5)) if math.isfinite(guess) else None
        settled = near is not None and np.isfinite(near).all(axis=None)
        found.append(near if settled else solve(limit, trials, scan))
    return pd.concat(found)


def _scan(scenario: Scenario) -> NDArray:
    """SNRs from far below 1/L to far above, in 2 dB steps."""
    return 2 * round(-5 * math.log10(scenario.samples)) + np.arange(-16.0, 56, 2)


def _crossing(x: pd.Series, y: pd.Series, level: float) -> float:
    above = np.flatnonzero(y >= level)
    if not len(above) or above[0] == 0:
        return -math.inf if len(above) else math.inf
    pair = slice(above[0] - 1, above[0] + 1)
    probits = special.ndtri(y.iloc[pair].clip(1e-9, 1 - 1e-9))  # on which a Pd curve is nearly straight
    return float(np.interp(special.ndtri(level), probits, x.iloc[pair]))
