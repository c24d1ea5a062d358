"""Checks on the samples. Each returns a fact, which `notes` puts into words."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import centred
from ipr_recordings.mapping.interference import power_spectrum

_SAMPLE = 1 << 18  # these checks read no more samples than this

# Clipping piles up at least this many values, and this share of all, at an extreme. Fewer cost nothing.
_FEWEST_CLIPPED, _LEAST_CLIPPED_SHARE = 10, 2e-5
# Samples that pass a limit on I or Q by less than this factor in magnitude lie on a circle, to within 8-bit rounding.
_ON_CIRCLE = 1.02

_STATION_SPACING_HZ = 180e3  # a little under the 200 kHz between FM channels
_SMOOTHING_HZ = 25e3  # joins the lines of a quiet FM station, which are 19 kHz apart
_WEAKEST_STATION_DB = 20  # under the strongest. A weaker one adds under 1% to the noise.
GAP_DB = 15  # by which a station stands above the gaps beside it
_EDGE_DB = 12.0  # under its peak, where its width is measured


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values that pile up at the largest or smallest value, whatever the full scale."""
    piled = 0
    for values in (samples.real, samples.imag):
        values = np.ascontiguousarray(values)
        piled += _piled_at(values, values.max()) + _piled_at(values, values.min())
    return 0.0 if piled == 0 or _is_within_a_circle(samples) else piled / (2 * len(samples))


def _is_within_a_circle(samples: Samples) -> bool:
    """A constant envelope, such as a chirp's, also dwells at its extremes. Clipping fills the corners beyond it."""
    lowest = complex(samples.real.min(), samples.imag.min())
    highest = complex(samples.real.max(), samples.imag.max())
    radius = max((highest - lowest).real, (highest - lowest).imag) / 2
    return bool(np.abs(samples - (lowest + highest) / 2).max() <= _ON_CIRCLE * radius)


def _piled_at(values: NDArray, extreme: float) -> int:
    """How many values are at an extreme, if that is over twice as many as on the next level inside it."""
    count = int(np.count_nonzero(values == extreme))
    if not max(_FEWEST_CLIPPED, _LEAST_CLIPPED_SHARE * len(values)) <= count < len(values):
        return 0
    distances = np.abs(values[values != extreme] - extreme)
    on_next_level = np.count_nonzero(distances == distances.min())
    return count if count > 2 * on_next_level else 0


@dataclass(frozen=True)
class Station:
    """A separate hump in the reference's spectrum. It may be a station, or a part of one signal."""

    centre_hz: float
    width_hz: float


def stations(reference: Samples, rate: float) -> list[Station]:
    """The stations in a reference, strongest first."""
    if rate < 2 * _STATION_SPACING_HZ:
        return []
    size = min(1024, 1 << int(np.log2(len(reference) / 8)))
    step_hz = rate / size
    power = power_spectrum(centred(reference[:_SAMPLE]), size)
    first = int(power.argmin())  # from the emptiest bin, no station wraps round
    power = np.append(np.roll(power, -first), power[first])
    smooth = ndimage.uniform_filter1d(power, max(1, round(_SMOOTHING_HZ / step_hz)), mode="wrap")
    level_db = 10 * np.log10(smooth.clip(power.min()))

    spacing = max(1, _STATION_SPACING_HZ / 2 / step_hz)
    lowest_db = level_db.max() - _WEAKEST_STATION_DB
    peaks, _ = signal.find_peaks(level_db, lowest_db, distance=spacing, prominence=GAP_DB)
    heights = np.full(len(peaks), _EDGE_DB), np.zeros_like(peaks), np.full_like(peaks, size)
    _, _, lefts, rights = signal.peak_widths(level_db, peaks, 1, heights)
    humps = [np.arange(int(left), int(right) + 1) for left, right in zip(lefts, rights, strict=True)]

    found: list[Station] = []
    for bins in sorted(humps, key=lambda bins: -power[bins].sum()):
        centre_hz = (first + np.average(bins, weights=power[bins])) * step_hz
        centre_hz = (centre_hz + rate / 2) % rate - rate / 2
        if all(abs(centre_hz - other.centre_hz) > _STATION_SPACING_HZ for other in found):
            found.append(Station(centre_hz, len(bins) * step_hz))
    return found
