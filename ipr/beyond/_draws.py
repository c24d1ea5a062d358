"""The waveforms and the noise of `ipr.Channel`: complex samples of unit power, with time on the last axis."""

import math
import zlib
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ipr.engine._kernel import complex_noise as gaussian
from ipr.engine._kernel.recursion import correlate
from ipr.engine.sampled import random_phases
from ipr.signals import Draw

# The layout of a symbol in IEEE 802.11a. Broadcast symbols fill the band much as it does, but are longer than L.
_CARRIERS = 64
_USED_CARRIERS = np.r_[1:27, 38:64]
_PREFIX = 16
_QPSK = np.array([1, 1j, -1, -1j])

# With these, the frequency wanders over about a tenth of the band, as that of a radio station does in 1 MHz.
_AUDIO_CORRELATION = 0.9
_DEVIATION = 0.23  # root mean square, in radians per sample


_POWER_TOLERANCE = 0.02  # of a user's noise: 0.1 dB
_STANDARD_ERRORS = 5  # so that sound noise is refused less than once in a million draws
_NOISE_SAMPLES = 2**24
"""In the long draw that measures its power, which then holds 17 impulses of 1 in a million."""
_NOISE_BATCHES = (16, 4096)  # the fewest and the most in that draw, whose scatter gives its error
_of_unit_power: deque[Draw] = deque(maxlen=8)
"""The latest functions that have passed the long draw. Only a few are kept, since one may hold a recording."""


def ofdm(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Orthogonal frequency-division multiplexing, with random data. A trial starts anywhere in a symbol."""
    rows, length = math.prod(shape[:-1]), shape[-1]
    period = _CARRIERS + _PREFIX
    symbols = math.ceil(length / period) + 1
    carriers = np.zeros((rows, symbols, _CARRIERS), dtype=complex)
    carriers[..., _USED_CARRIERS] = _QPSK[rng.integers(len(_QPSK), size=(rows, symbols, len(_USED_CARRIERS)))]
    in_time = fft.ifft(carriers, norm="forward") * len(_USED_CARRIERS) ** -0.5
    stream = np.concatenate([in_time[..., -_PREFIX:], in_time], axis=-1).reshape(rows, -1)
    starts = rng.integers(period, size=rows)
    return sliding_window_view(stream, length, axis=-1)[np.arange(rows), starts].reshape(shape)


def fm(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Frequency modulation by low-pass Gaussian noise, which stands for the audio."""
    audio = math.sqrt(2) * coloured(gaussian(shape, rng), _AUDIO_CORRELATION).real
    first_phase = rng.uniform(0, 2 * np.pi, (*shape[:-1], 1))
    return np.exp(1j * (first_phase + np.cumsum(_DEVIATION * audio, axis=-1)))


WAVEFORMS: dict[str, Draw] = {"paper": random_phases, "gaussian": gaussian, "ofdm": ofdm, "fm": fm}


def coloured(noise: NDArray, correlation: float) -> NDArray:
    """White noise, filtered so that neighbouring samples have this correlation. It is overwritten."""
    rows = noise.reshape(-1, noise.shape[-1])
    correlate(rows, correlation)
    return rows.reshape(noise.shape)


def impulsive(
    noise: NDArray, rate: float, level_db: float, shared: bool, rng: np.random.Generator
) -> NDArray:
    """White noise (trials, Nt, Nr, L), with a share `rate` of its samples `level_db` stronger. It is overwritten.

    `shared` impulses come at the same times on all the links.
    """
    trials, nt, nr, length = noise.shape
    times = (trials, 1, 1, length) if shared else (trials, nt, nr, length)
    count = math.prod(times)
    struck = rng.choice(count, rng.binomial(count, rate), replace=False, shuffle=False)
    trial, transmitter, receiver, sample = np.unravel_index(struck, times)
    links = (slice(None), slice(None)) if shared else (transmitter, receiver)

    power = 10 ** (level_db / 10)
    noise[trial, *links, sample] *= math.sqrt(power)
    noise *= (1 - rate + rate * power) ** -0.5
    return noise


def own_waveform(draw: Draw, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """A user's waveform, scaled to unit power in each trial, so that the scenario's levels mean what they say."""
    samples = np.asarray(draw(shape, rng))
    if samples.shape != shape or samples.dtype.kind not in "iufc":
        raise ValueError(
            f"A waveform must return samples of the shape that it is given, {shape}, not {samples.dtype} of shape "
            f"{samples.shape}. Time is the last axis."
        )
    samples = samples.astype(complex)
    power = np.mean(np.abs(samples) ** 2, axis=-1, keepdims=True)
    if not np.all(np.isfinite(power) & (power > 0)):
        raise ValueError(
            f"The waveform has {shape[-1]} samples that are all zero, or not all finite. Cut them out."
        )
    return samples / np.sqrt(power)


def own_noise(draw: Draw, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """A user's noise, unless it shows another power than 1, with which no level would mean what it says.

    Rare impulses may hold most of the power, and be absent from one batch. So a batch that looks wrong is not enough:
    a long draw of its own decides, once for each function.
    """
    samples = np.asarray(draw(shape, rng))
    looks_right = samples.dtype.kind != "c" or _may_have_unit_power(np.abs(samples) ** 2)
    if looks_right or any(draw is each for each in _of_unit_power):
        return samples
    generator = np.random.default_rng(0)
    batches = np.clip(_NOISE_SAMPLES // samples.size, *_NOISE_BATCHES)
    powers = np.array([np.mean(np.abs(draw(shape, generator)) ** 2) for _ in range(batches)])
    if not _may_have_unit_power(powers):
        raise ValueError(
            f"The noise has a power of {powers.mean():.3g}, and must have 1, since the scenario gives its level. "
            f"Divide it by {math.sqrt(powers.mean()):.3g}, or start from ipr.signals.complex_noise(shape, rng)."
        )
    _of_unit_power.append(draw)
    return samples


def _may_have_unit_power(powers: NDArray) -> bool:
    standard_error = powers.std() / math.sqrt(powers.size)
    return bool(abs(powers.mean() - 1) <= _POWER_TOLERANCE + _STANDARD_ERRORS * standard_error)


class Recorded:
    """A waveform that takes each trial, and each transmitter, from a random place in a recording."""

    def __init__(self, name: str, recording: ArrayLike) -> None:
        samples = np.asarray(recording)
        if samples.ndim != 1 or samples.dtype.kind not in "iufc" or not np.isfinite(samples).all():
            raise ValueError(
                f"{name} must be one of {', '.join(WAVEFORMS)}, a function of (shape, rng), or a one-dimensional "
                f"array of finite samples, not {samples.dtype} of shape {samples.shape}."
            )
        self.samples = samples.astype(complex)
        self.samples.flags.writeable = False
        self.__name__ = f"recording of {len(samples):,} samples (CRC {zlib.crc32(self.samples.data):08x})"

    def __call__(self, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
        length = shape[-1]
        if len(self.samples) < length:
            raise ValueError(
                f"The recorded waveform has {len(self.samples):,} samples, fewer than L = {length:,}. "
                "Give a longer one, or lower L."
            )
        stretches = sliding_window_view(self.samples, length)
        return stretches[rng.integers(len(stretches), size=shape[:-1])]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recorded) and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash(self.__name__)

    def __repr__(self) -> str:
        return f"<{self.__name__}>"
