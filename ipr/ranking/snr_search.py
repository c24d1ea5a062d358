"""Curves of Pd against SNR: where their transition lies, and where a finished curve reaches a wanted Pd."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ipr import _checks
from ipr.engine import sweep
from ipr.estimates import probabilities
from ipr.ranking import cases
from ipr.scenario import Scenario

ROUGH_TRIALS = 512
"""At each SNR of a rough scan. They measure a Pd to about 0.02."""

# A rough scan is placed about the SNR 1/L, where one link's echo has the energy of one sample of noise. It reaches
# far above that, since a weak reference or a fading target can cost tens of dB.
_SCAN_STEP_DB = 2
_SCAN_BELOW_DB = 16
_SCAN_ABOVE_DB = 54

# A transition runs from where the first curve has made 5% of its rise to where the last has made 97%.
_RISE_BEGUN = 0.05
_RISE_DONE = 0.97
_LEAST_RISE = 0.1  # a curve that rises by less is flat, to within the rough scan's error
_MARGIN_BELOW_DB = 4  # the margins show both flat ends of the curves
_MARGIN_ABOVE_DB = 2

_FINEST_STEP_DB = 0.01  # which keeps a grid within the limit on the points of a sweep

_LEAST_PD = 1e-9
"""A Pd is kept this far from 0 and 1, whose probits are infinite."""


def transition(
    scenario: Scenario, thresholds: pd.DataFrame, *, step_db: float = 0.5, **options: Any
) -> list[float]:
    """SNRs, in dB, over which the Pd curves rise, from a rough scan.

    `thresholds` is a table from `ipr.thresholds`, `step_db` the spacing, and `options` go to `probabilities`.

    >>> grid = transition(Scenario.paper(dnr_db=0), {"cfar": 19.57}, step_db=2)
    >>> grid[0] < -30 and grid[-1] > -22
    True
    """
    step_db = _checks.number("step_db", step_db, _FINEST_STEP_DB, _SCAN_ABOVE_DB)
    lengths = sweep.listed("samples", options.get("samples", sweep.check_scenario(scenario).samples))
    grid = np.unique([scan(scenario.replace(samples=length)) for length in lengths])
    trials = options.pop("trials", ROUGH_TRIALS)
    rough = probabilities(scenario, thresholds, trials, snr_db=grid, **options)
    by_snr = rough.sort_values("snr_db", kind="stable")  # `options` may sweep other fields too
    curves = by_snr["pd"].fillna(0).to_numpy().reshape(len(grid), -1).T
    rise = curves - curves[:, :1]
    rise = rise[rise.max(axis=1) > _LEAST_RISE]
    if not len(rise):
        return grid.tolist()
    share = rise / rise.max(axis=1, keepdims=True)
    first_begun = np.argmax(share > _RISE_BEGUN, axis=1).min()
    last_done = np.argmax(share > _RISE_DONE, axis=1).max()
    low = grid[first_begun] - _MARGIN_BELOW_DB
    high = grid[last_done] + _MARGIN_ABOVE_DB
    return np.arange(low, high + step_db / 2, step_db).tolist()


def snr_for_pd(curves: pd.DataFrame, pd_wanted: float = 0.9) -> pd.DataFrame:
    """The SNR at which each curve of `probabilities` first reaches a Pd, by interpolation. Indexed by detector.

    `curves` holds curves over `snr_db`. If it has several cases, such as two DNRs, each gets its own rows, with
    the columns of its setting. The SNRs are in dB. The interval includes the threshold's error and that of the
    interpolation, so a coarse grid gives a wide one. A curve that stays below `pd_wanted` on its grid gives inf, and
    one that starts above gives -inf. `ipr.compare` finds the same SNR without a grid.

    >>> curves = probabilities(Scenario.paper(dnr_db=0), {"cfar": 19.57}, 1e4, snr_db=range(-27, -20))
    >>> snr_for_pd(curves, 0.9)["snr_db"].round().tolist()
    [-23.0]
    """
    wanted = _checks.probability("pd_wanted", pd_wanted)
    rows = []
    for case in cases.split(curves, "snr_db"):
        for name, curve in case.rows.groupby("detector", sort=False):
            stated = curve.filter(cases.SETTINGS).drop(columns="snr_db")
            setting = cases.first_values(stated, list(stated.columns[stated.astype(str).nunique() == 1]))
            result = {"detector": name, **_snr_needed(curve, wanted), "pd_wanted": wanted}
            rows.append(result | case.settings | setting)
    return pd.DataFrame(rows).set_index("detector")


def scan(scenario: Scenario) -> NDArray:
    """The SNRs of a rough scan, in dB: from far below 1/L to far above, in steps of 2 dB."""
    one_over_l_db = -10 * math.log10(scenario.samples)
    centre = _SCAN_STEP_DB * round(one_over_l_db / _SCAN_STEP_DB)
    return centre + np.arange(-_SCAN_BELOW_DB, _SCAN_ABOVE_DB + 1, _SCAN_STEP_DB, dtype=float)


def _snr_needed(curve: pd.DataFrame, pd_wanted: float) -> dict[str, float]:
    """One row of `snr_for_pd`."""
    curve = curve.drop_duplicates("snr_db").sort_values("snr_db").fillna({"pd": 0})
    snrs = curve["snr_db"].to_numpy(float)
    # The upper end of Pd's interval crosses first, and so gives the lower end of the SNR's.
    return {
        "snr_db": _crossing(snrs, curve["pd"].to_numpy(float), pd_wanted).estimate,
        "ci_low": _crossing(snrs, curve["outer_high"].to_numpy(float), pd_wanted).earliest,
        "ci_high": _crossing(snrs, curve["outer_low"].to_numpy(float), pd_wanted).latest,
        "trials": curve["trials"].min(),
    }


class _Crossing(NamedTuple):
    """The SNR at which a curve reaches a Pd, and the range that the spacing of its points leaves open."""

    estimate: float
    earliest: float
    latest: float


def _crossing(snrs: NDArray, pds: NDArray, pd_wanted: float) -> _Crossing:
    """Where a curve first reaches a Pd.

    The probit of Pd, which is its standard normal quantile, is nearly straight in the SNR. Where it bends, it runs
    between the chord of the two points around the crossing and the continuation of the chords beside them.
    """
    reached = np.flatnonzero(pds >= pd_wanted)
    if not len(reached):
        return _Crossing(math.inf, math.inf, math.inf)
    after = reached[0]
    if after == 0:
        return _Crossing(-math.inf, -math.inf, -math.inf)
    low, high = snrs[after - 1], snrs[after]
    probits = special.ndtri(pds.clip(_LEAST_PD, 1 - _LEAST_PD))
    wanted = special.ndtri(pd_wanted)
    estimate = float(np.interp(wanted, probits[after - 1 : after + 1], [low, high]))

    def has_chord(end: int) -> bool:
        """Whether the points `end - 1` and `end` exist, rise, and have finite probits."""
        return 0 < end < len(snrs) and _LEAST_PD < pds[end - 1] < pds[end] < 1 - _LEAST_PD

    def continued_chord(end: int) -> float:
        slope = (probits[end] - probits[end - 1]) / (snrs[end] - snrs[end - 1])
        return float(np.clip(snrs[end] - (probits[end] - wanted) / slope, low, high))

    bounds = [continued_chord(end) for end in (after - 1, after + 1) if has_chord(end)]
    if not bounds or not has_chord(after):  # All that is known is the two points.
        return _Crossing(estimate, low, high)
    if min(bounds) < estimate < max(bounds):  # The curve bends both ways.
        return _Crossing(estimate, min(bounds), max(bounds))
    nearest = min(bounds, key=lambda bound: abs(bound - estimate))
    return _Crossing(estimate, min(estimate, nearest), max(estimate, nearest))
