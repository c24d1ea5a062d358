"""Where a Pd curve crosses a wanted Pd: which SNRs to simulate, and the answer between two of them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ipr.ranking.paired import Limit, Paired, excess_events

STEP_DB = 0.5
"""Pd is simulated at multiples of this SNR. Between two of them, interpolation errs by about 0.001 dB."""

# The ends of a threshold's interval can move the crossing outside the two points, so their line is continued.
# These two limits keep the answer finite where that line is nearly flat.
_LEAST_AMPLITUDE = 0.5  # as a share of the lower point's amplitude
_MOST_STEPS = 5  # above the lower point, in distances between the two
_LEAST_RISE = 1e-9  # of the probit, so that two equal counts do not divide by zero


Counts = NDArray
"""The detections at one SNR: a row for each of the three `Limit.levels`, and a column for each group of trials."""


class _Interpolation(NamedTuple):
    snr_db: float
    per_event_below: float
    """How many dB the SNR moves for one more event at the lower point."""
    per_event_above: float
    """The same for the upper point."""


def first_guess(curve: Mapping[float, Counts], trials: int, pd_wanted: float) -> float:
    """The SNR near which to start, from a rough scan."""
    events = events_of(curve)
    low, high = _bracket(events, pd_wanted * trials)
    if math.isinf(high):  # The curve never gets there, so look where it comes closest.
        return max(events, key=events.__getitem__)
    if math.isinf(low):  # The curve starts above it.
        return high
    return _interpolate(low, high, events[low], events[high], trials, pd_wanted).snr_db


def next_snrs(
    curve: Mapping[float, Counts], trials: int, pd_wanted: float, guess: float, scan: NDArray
) -> set[float]:
    """The SNRs to add to a curve, in order to close in on its crossing.

    The set is empty once two neighbouring multiples of STEP_DB enclose the crossing, or the search has reached
    an end of `scan`.
    """
    # First try the two multiples around the guess. Most searches end there.
    below = min(_round_down(guess), scan[-1] - STEP_DB)
    above = below + STEP_DB
    if missing := {below, above} - curve.keys():
        return missing

    low, high = _bracket(events_of(curve), pd_wanted * trials)
    if math.isinf(high):  # Every point so far is too low: go up, in growing strides.
        stride = max(STEP_DB, 2 * (low - above))
        snr_db = min(low + stride, scan[-1])
    elif math.isinf(low):  # Every point so far is too high: go down likewise.
        stride = max(STEP_DB, 2 * (below - high))
        snr_db = max(high - stride, scan[0])
    else:  # The crossing is enclosed. Try next to the first two points if that is inside, and otherwise bisect.
        neighbour = below - STEP_DB if high <= below else above + STEP_DB
        snr_db = neighbour if low < neighbour < high else _round_down((low + high) / 2)
    return {snr_db} - curve.keys()


def solve(curve: Mapping[float, Counts], trials: int, pd_wanted: float, limit: Limit) -> Paired:
    """The SNR, in dB, at which a curve first reaches a Pd. It is inf if it never does, and -inf if it starts above.

    The errors of the threshold and of the two counts are carried to the SNR to first order (the delta method).
    """
    low, high = _bracket(events_of(curve), pd_wanted * trials)
    if math.isinf(high):
        return Paired(math.inf)
    if math.isinf(low):
        return Paired(-math.inf)
    below, above = curve[low], curve[high]
    found, at_ci_low, at_ci_high = (
        _interpolate(low, high, first, second, trials, pd_wanted)
        for first, second in zip(below.sum(1), above.sum(1), strict=True)
    )
    from_threshold = {
        cause: each * (at_ci_high.snr_db - at_ci_low.snr_db) for cause, each in limit.errors.items()
    }

    from_below = found.per_event_below * excess_events(below[0], trials)
    from_above = found.per_event_above * excess_events(above[0], trials)
    return Paired(found.snr_db, from_threshold | {"pd_trials": from_below + from_above})


def events_of(curve: Mapping[float, Counts]) -> dict[float, int]:
    """The detections at each SNR, at the threshold itself."""
    return {snr_db: counts[0].sum() for snr_db, counts in curve.items()}


def _round_down(snr_db: float) -> float:
    return STEP_DB * math.floor(snr_db / STEP_DB)


def _bracket(events: Mapping[float, int], wanted: float) -> tuple[float, float]:
    """The SNR just before the first that has the `wanted` events, and that one. A missing one is infinite."""
    high = min((snr_db for snr_db, count in events.items() if count >= wanted), default=math.inf)
    low = max((snr_db for snr_db in events if snr_db < high), default=-math.inf)
    return low, high


def _interpolate(
    low_db: float, high_db: float, below: int, above: int, trials: int, pd_wanted: float
) -> _Interpolation:
    """The SNR of a Pd, between two SNRs with these counts.

    The probit of Pd, which is its standard normal quantile, is close to a straight line in the echo's amplitude.
    Amplitudes are relative to that of the lower point.
    """
    events = np.clip([below, above], 0.5, trials - 0.5)  # the probits of 0 and 1 are infinite
    probits = special.ndtri(events / trials)
    rise = max(probits[1] - probits[0], _LEAST_RISE)
    amplitude_step = 10 ** ((high_db - low_db) / 20) - 1

    share = (special.ndtri(pd_wanted) - probits[0]) / rise  # 0 at the lower point, and 1 at the upper
    share = float(np.clip(share, (_LEAST_AMPLITUDE - 1) / amplitude_step, _MOST_STEPS))
    amplitude = 1 + share * amplitude_step

    # The chain rule: an event raises its point's probit, which raises the line, which lowers the SNR needed.
    probit_per_event = math.sqrt(2 * math.pi) * np.exp(probits**2 / 2) / trials
    db_per_probit = -20 / math.log(10) * amplitude_step / amplitude / rise
    return _Interpolation(
        snr_db=low_db + 20 * math.log10(amplitude),
        per_event_below=db_per_probit * (1 - share) * probit_per_event[0],
        per_event_above=db_per_probit * share * probit_per_event[1],
    )
