"""The fingerprints that version 0.1.0 stored: a summary of a detector's values on a few fixed draws.

One is text, such as "own:2x3x1024:0.00612 0.00254 …": the sizes Nt, Nr and L of the draws, and then a weighted mean and
a standard deviation for each group of them. Fingerprints are compared with a tolerance, so that two machines agree.
Users hold them in their tables of thresholds, so the draws in this module must never change.
"""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr.engine.registry import Detector, takes_samples
from ipr.gram import Gram

Sizes = tuple[int, int, int]
"""Nt, Nr and L."""


class _Group(NamedTuple):
    dnr: float
    """Of a typical link, as a plain ratio."""
    integrated_snr: float
    """L times the SNR of a typical link."""
    noise_power: float


# Weak and strong references, each without and with a target. The weak target is near the limit of detection, and the
# strong one reaches values far beyond any threshold. Half have the paper's noise power in watts, and half have 1.
_GROUPS = (_Group(0.1, 0, 1), _Group(10, 0, 1e-12), _Group(1, 10, 1), _Group(0.1, 1000, 1e-12))
_MOST_DRAWS = 32
"""In a group. A large network gets fewer, so that a fingerprint costs no more than a few trials of it."""
_NUMBERS_PER_GROUP = 2**16
_GAIN_SPREAD = 0.15
"""Standard deviation of the logarithm of each channel's gain: about 1 dB, so that no two channels are alike."""

_TOLERANCE = 1e-5
"""A hundred times the rounding of single precision, and a hundredth of the change from L to L − 1 at L = 1024."""
_ROUNDING = 1e-12
"""The spread that rounding alone gives to equal values, relative to their size."""
_PATTERN = re.compile(r"own:(\d+)x(\d+)x(\d+):((?:\S+ ){7}\S+)")


def is_fingerprint(definition: str) -> bool:
    """Whether a `definition` holds values that a function can be checked against."""
    return _PATTERN.fullmatch(definition) is not None


def has_fingerprint(detector: Detector, fingerprint: str) -> bool:
    """Whether a detector has this fingerprint, at the sizes for which that was taken, but for rounding."""
    nt, nr, length, numbers = _PATTERN.findall(fingerprint)[0]
    sizes = (int(nt), int(nr), int(length))

    def values(group: _Group) -> ArrayLike:
        if takes_samples(detector):
            return detector(*_samples(group, sizes))
        return detector(_gram(group, sizes))

    mean, spread = np.transpose([_summary(partial(values, group)) for group in _GROUPS])
    stored_mean, stored_spread = np.array(numbers.split(), dtype=float).reshape(-1, 2).T
    means_agree = np.abs(mean - stored_mean) <= _TOLERANCE * (np.abs(mean) + spread)
    spreads_agree = np.abs(spread - stored_spread) <= _TOLERANCE * spread + _ROUNDING * np.abs(mean)
    both_failed = np.isnan(mean) & np.isnan(stored_mean)
    return bool(np.all(means_agree & spreads_agree | both_failed))


def _summary(evaluate: Callable[[], ArrayLike]) -> tuple[float, float]:
    """A mean with unequal weights, which depends on the order of the values, and their standard deviation.

    A function may be unfit for these draws and still right for its own scenario. Failing on them is then part of
    what it computes, and gives NaN. A single value that is not finite, as from a detector that rules a trial out
    with −∞, counts as zero, so that it does not hide the others.
    """
    with np.errstate(all="ignore"):
        try:
            values = np.ravel(evaluate()).astype(float, casting="same_kind")
        except Exception:
            return math.nan, math.nan
        is_finite = np.isfinite(values)
        if not is_finite.any():
            return math.nan, math.nan
        values = np.where(is_finite, values, 0)
        weights = _frozen_generator().random_sample(len(values))
        mean = float(values @ weights / weights.sum())
        spread = float(values.std())
    return (mean, spread) if math.isfinite(mean + spread) else (math.nan, math.nan)


def _gram(group: _Group, sizes: Sizes) -> Gram:
    """Gram matrices from short factors, as in `engine/wishart.py`. Their law need only be roughly right."""
    nt, nr, length = sizes
    rng, channels = _frozen_generator(), 2 * nr
    factor = _noise(rng, (_draws(nt * channels**2), nt, channels + 2, channels))
    amplitudes, gains = _links(rng, group, sizes)
    factor[..., 0, :] += amplitudes
    factor[..., 1, :] += amplitudes * math.sqrt(length - 1)
    factor[..., 2:, :] = np.triu(factor[..., 2:, :]) + np.eye(channels) * math.sqrt(length)
    factor *= gains[:, None, :]
    return Gram(factor.conj().mT @ factor, factor[..., 0, :], length)


def _samples(group: _Group, sizes: Sizes) -> tuple[NDArray, NDArray]:
    nt, nr, length = sizes
    rng, draws = _frozen_generator(), _draws(2 * math.prod(sizes))
    sent = np.exp(2j * np.pi * rng.random_sample((draws, nt, 1, length)))
    channels = _noise(rng, (draws, nt, 2 * nr, length))
    amplitudes, gains = _links(rng, group, sizes)
    channels += amplitudes[..., None] * sent
    channels *= gains[..., None]
    return channels[..., :nr, :], channels[..., nr:, :]


def _links(rng: np.random.RandomState, group: _Group, sizes: Sizes) -> tuple[NDArray, NDArray]:
    """Each channel's signal amplitude over its noise, and its gain: (Nt, 2 Nr), the references first."""
    nt, nr, length = sizes
    powers = np.repeat([group.dnr, group.integrated_snr / length], nr)
    amplitudes = np.sqrt(powers) * _noise(rng, (nt, 2 * nr))
    gains = math.sqrt(group.noise_power) * np.exp(_GAIN_SPREAD * rng.standard_normal((nt, 2 * nr)))
    return amplitudes, gains


def _draws(numbers_per_draw: int) -> int:
    """At least two, so that their spread says something."""
    return min(max(_NUMBERS_PER_GROUP // numbers_per_draw, 2), _MOST_DRAWS)


def _noise(rng: np.random.RandomState, shape: tuple[int, ...]) -> NDArray:
    return math.sqrt(0.5) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def _frozen_generator() -> np.random.RandomState:
    """NumPy promises the same numbers in every version for this generator alone."""
    return np.random.RandomState(0)
