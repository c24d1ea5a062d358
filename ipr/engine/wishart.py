"""Exact draws of the Gram matrix, at a cost that does not depend on L.

One transmitter's samples are an L × 2Nr matrix, with a column for each channel: signal plus white noise. Its Gram
matrix has the noncentral complex Wishart law. A unitary rotation of the rows changes neither the law of the noise
nor the Gram matrix. So we rotate the signal into a few rows, and a short *factor* stands in for the samples:

    row 0                the last sample, which is kept as it is
    rows 1 … r           the signal in the other L − 1 samples, rotated into r rows, plus noise
    the next 2Nr rows    a triangle with the same Gram matrix as the L − 1 − r rows of noise alone

The rank r of the signal is 1, or 1 + Nr with multipath. The triangle is Bartlett's decomposition (1933), in the
complex form of Goodman (1963). Its entries are independent: unit Gaussians above the diagonal, and the roots of Gamma
variates on it.

A factor is the sum of its *mean*, which is the signal, and its *noise*. For a fading target, the noise has one more
row, which holds the random factor on each surveillance channel's echo.

This module is the specification of the compiled kernel's draws.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ipr import signals
from ipr.gram import Gram
from ipr.scenario import Scenario

MAX_BYTES = 1_400_000_000
"""The most working memory for drawing multipath. It keeps the whole process under 2 GB."""

_COMPLEX_BYTES = 16
_SPARE_COPIES = 14  # of a waveform, beside one for each receiver: mostly the FFT's work at a prime L
_BATCHES_IN_MEMORY = 16  # short waveforms are drawn together, in batches of up to MAX_BYTES over this
_FEWEST_REMEMBERED = 16  # waveforms; for fewer, drawing one for the key would cost too large a share
_LARGEST_REMEMBERED = 2**16  # bytes of their means; the paper's network has 60 KiB a block
_REMEMBERED_BLOCKS = 512  # which then take at most 32 MiB
_DELAYED_AT_ONCE = 2**18  # samples, when a long waveform's copies are made a few at a time


def signal_rows(scenario: Scenario) -> int:
    """1 + r, the number of a factor's rows that hold signal."""
    return 2 if scenario.mnr_db is None else 2 + scenario.nr


def noise_shape(scenario: Scenario) -> tuple[int, int, int]:
    """The shape of one trial's noise: (Nt, rows, 2Nr)."""
    channels = 2 * scenario.nr
    fading_rows = 1 if scenario.fades else 0
    return scenario.nt, signal_rows(scenario) + channels + fading_rows, channels


def diagonal_shapes(scenario: Scenario) -> NDArray:
    """The squares of the triangle's diagonal are Gamma variates, with these 2Nr shapes."""
    return scenario.samples - signal_rows(scenario) - np.arange(2.0 * scenario.nr)


def channel_gains(scenario: Scenario) -> NDArray:
    """The standard deviation of each channel's noise: (Nt, 2Nr)."""
    return np.concatenate(signals.gains(scenario), axis=-1)


def draw_means(scenarios: Sequence[Scenario], waveforms: int, rng: np.random.Generator) -> NDArray:
    """The signal in the factor's first rows, in units of the noise: (scenarios, waveforms, Nt, 1 + r, 2Nr).

    The scenarios share their geometry, L and waveforms. Without multipath the waveform does not matter,
    up to a phase common to the last samples, so there is only one.
    """
    return means_of(scenarios, draw_bases(scenarios[0], waveforms, rng))


def means_of(scenarios: Sequence[Scenario], bases: NDArray, mixings: NDArray | None = None) -> NDArray:
    """`draw_means`, for waveforms that `draw_bases` has drawn already. `mixings` saves calling `mixings_of`."""
    mixings = mixings_of(scenarios) if mixings is None else mixings
    return bases @ mixings[:, np.newaxis]


def mixings_of(scenarios: Sequence[Scenario]) -> NDArray:
    """How much of each of the r basis signals is in each channel: (scenarios, Nt, r, 2Nr)."""
    return np.array([_mixing(scenario) for scenario in scenarios])


def draw_noise(scenario: Scenario, trials: int, rng: np.random.Generator) -> NDArray:
    """The noise of the factor: (trials, *noise_shape)."""
    rows, channels = signal_rows(scenario), 2 * scenario.nr
    gaussians = signals.complex_noise((trials, scenario.nt, rows + channels, channels), rng)
    noise = np.triu(gaussians, -rows)
    squares = rng.standard_gamma(diagonal_shapes(scenario), (trials, scenario.nt, channels))
    columns = np.arange(channels)
    noise[..., rows + columns, columns] = np.sqrt(squares)
    if scenario.fades:
        fading = signals.fading(scenario, trials, rng).mT
        fading_row = np.concatenate([np.zeros_like(fading), fading], axis=-1)
        return np.concatenate([noise, fading_row], axis=-2)
    return noise


def to_gram(scenario: Scenario, noise: NDArray, mean: NDArray) -> Gram:
    """The Gram matrices of the factors noise + mean."""
    if scenario.fades:
        is_surveillance = np.arange(2 * scenario.nr) >= scenario.nr
        mean = mean * np.where(is_surveillance, noise[..., -1:, :], 1)
        noise = noise[..., :-1, :]
    factor = noise.copy()
    factor[..., : signal_rows(scenario), :] += mean
    factor *= channel_gains(scenario)[:, None, :]
    return Gram(factor.conj().mT @ factor, factor[..., 0, :], scenario.samples)


def _mixing(scenario: Scenario) -> NDArray:
    direct, echo, multipath = signals.amplitudes(scenario)
    mixing = np.zeros((scenario.nt, signal_rows(scenario) - 1, 2 * scenario.nr), dtype=complex)
    mixing[:, 0] = np.concatenate([direct, echo], axis=-1)
    if scenario.mnr_db is not None:
        receivers = np.arange(scenario.nr)
        mixing[:, 1 + receivers, receivers] = multipath
    return mixing


def draw_bases(scenario: Scenario, waveforms: int, rng: np.random.Generator) -> NDArray:
    """The r basis signals as short factors: (waveforms, Nt, 1 + r, r).

    They are the waveform, and with multipath its delayed copy in each reference channel. A factor's first row
    holds their last samples. The rest is R from the QR decomposition of their other samples.
    """
    if scenario.mnr_db is None:
        return np.broadcast_to([[1], [np.sqrt(scenario.samples - 1)]], (1, scenario.nt, 2, 1))
    lags = np.pad(signals.multipath_lags(scenario), ((0, 0), (1, 0)))  # the waveform itself has no lag
    bases = np.empty((waveforms, scenario.nt, signal_rows(scenario), 1 + scenario.nr), dtype=complex)

    batch = MAX_BYTES // _BATCHES_IN_MEMORY // (scenario.nt * bytes_to_draw(scenario))
    if batch == 0:
        for waveform, transmitter in np.ndindex(waveforms, scenario.nt):
            sent = signals.waveforms((scenario.samples,), rng)
            bases[waveform, transmitter] = _long_basis(sent, lags[transmitter])
        return bases

    for start in range(0, waveforms, batch):
        part = bases[start : start + batch]
        sent = signals.waveforms((len(part), scenario.nt, 1, scenario.samples), rng)
        copies = signals.delay_doppler(sent, lags).mT
        part[..., :1, :] = copies[..., -1:, :]
        part[..., 1:, :] = np.linalg.qr(copies[..., :-1, :], mode="r")
    return bases


def seeded_bases(scenario: Scenario, waveforms: int, entropy: Any, spawn_key: tuple[int, ...]) -> NDArray:
    """`draw_bases` from a `SeedSequence`. That takes as long as a block's trials, so small ones are remembered."""
    key = waveforms, entropy, spawn_key
    if waveforms < _FEWEST_REMEMBERED or waveforms * mean_bytes(scenario) > _LARGEST_REMEMBERED:
        return _seeded_bases.__wrapped__(scenario, *key)
    # One fixed draw shows the waveform's formula, so an edited model is not answered from memory.
    sample = draw_bases(scenario, 1, np.random.default_rng(0)).tobytes()
    return _seeded_bases(scenario.replace(dnr_db=0, snr_db=None, mnr_db=0), *key, sample)


@lru_cache(maxsize=_REMEMBERED_BLOCKS)
def _seeded_bases(
    scenario: Scenario, waveforms: int, entropy: Any, spawn_key: tuple, _sample: bytes = b""
) -> NDArray:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=spawn_key))
    return draw_bases(scenario, waveforms, rng)


def _long_basis(sent: NDArray, lags: NDArray) -> NDArray:
    """One of `draw_bases`' factors in little memory: the copies are made a few at a time, and factorised in place."""
    earlier = np.empty((len(lags), len(sent) - 1), dtype=complex)
    last = np.empty(len(lags), dtype=complex)
    step = max(1, _DELAYED_AT_ONCE // len(sent))
    for start in range(0, len(lags), step):
        part = slice(start, start + step)
        delayed = signals.delay_doppler(sent, lags[part])
        earlier[part] = delayed[:, :-1]
        last[part] = delayed[:, -1]
        del delayed  # before the next is made
    _, triangle = linalg.qr(earlier.T, overwrite_a=True, mode="raw", check_finite=False)
    return np.vstack([last, triangle])


def trial_bytes(scenario: Scenario) -> int:
    """The size of one trial's noise."""
    return _COMPLEX_BYTES * math.prod(noise_shape(scenario))


def mean_bytes(scenario: Scenario) -> int:
    """The size of the mean, for one scenario and one waveform."""
    return _COMPLEX_BYTES * scenario.nt * signal_rows(scenario) * 2 * scenario.nr


def bytes_to_draw(scenario: Scenario) -> int:
    """The memory that `draw_means` needs for one transmitter's waveform. It refuses more than MAX_BYTES."""
    if scenario.mnr_db is None:
        return 0
    per_sample = _COMPLEX_BYTES * (scenario.nr + _SPARE_COPIES)
    if per_sample * scenario.samples > MAX_BYTES:
        raise ValueError(
            f"With multipath and {scenario.nr} receivers, L must be at most {MAX_BYTES // per_sample:,}, "
            f"not {scenario.samples:,}, to stay under 2 GB of memory. Lower L, or leave the multipath out."
        )
    return per_sample * scenario.samples


def peak_bytes_to_draw(scenario: Scenario) -> int:
    """The most memory that `draw_means` works in, for any number of waveforms."""
    if scenario.mnr_db is None:
        return 0
    return max(bytes_to_draw(scenario), MAX_BYTES // _BATCHES_IN_MEMORY)
