"""The sample-level simulator: received signals as in (1), and their alignment on a hypothesised target."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ipr import _checks
from ipr.scenario import Scenario

MAX_SAMPLES = 2**27
"""Most samples per array that `receive` makes: 2 GiB each for reference and surveillance."""


def delay_doppler(signal: ArrayLike, delay_samples: ArrayLike, doppler: ArrayLike = 0.0) -> NDArray:
    """The unitary operator D of (1), on the last axis: a circular delay, then a frequency shift.

    A positive delay is later, and may be fractional. `doppler` is in cycles per sample.
    Both broadcast against the other axes of `signal`.
    """
    signal = np.asarray(signal)
    length = signal.shape[-1]
    delayed = fft.ifft(fft.fft(signal) * _ramp(-np.asarray(delay_samples), fft.fftfreq(length)))
    return delayed * _ramp(doppler, np.arange(length)) if np.any(doppler) else delayed


def waveforms(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """The paper's transmitted samples: unit modulus, independent uniform phases."""
    return np.exp(-2j * np.pi * rng.random(shape))


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Circular Gaussian samples of unit variance."""
    return np.sqrt(0.5) * rng.standard_normal((*shape, 2)).view(complex)[..., 0]


def amplitudes(scenario: Scenario) -> tuple[NDArray, NDArray, NDArray]:
    """β/σ, α/σ and ζ/σ, each (Nt, Nr), with the carrier phase of their paths."""
    carriers = np.array(scenario.carriers_hz)[:, None]
    direct, echo, multipath = (np.exp(-2j * np.pi * carriers * delay) for delay in path_delays(scenario))
    return (
        np.sqrt(scenario.dnr()) * direct,
        np.sqrt(scenario.snr()) * echo,
        np.sqrt(scenario.mnr()) * multipath,
    )


def path_delays(scenario: Scenario) -> tuple[NDArray, NDArray, NDArray]:
    """Of the direct path, the echo and the multipath, in seconds: each (Nt, Nr)."""
    direct = scenario.direct_delays()
    multipath = direct if scenario.scatterer is None else scenario.echo_delays(scenario.scatterer)
    return direct, scenario.echo_delays(scenario.target), multipath


def gains(scenario: Scenario) -> tuple[NDArray, NDArray]:
    """Noise standard deviations of the reference and of the surveillance channels: each (Nt, Nr)."""
    sigma = np.sqrt(scenario.noise_variance)
    return sigma, sigma * 10 ** (scenario.imbalance_db / 20)


def receive(scenario: Scenario, trials: int = 1, seed: int = 0) -> tuple[NDArray, NDArray]:
    """Reference and surveillance samples as they arrive, each (trials, Nt, Nr, L)."""
    shape = (_checks.count("trials", trials), scenario.nt, scenario.nr, scenario.samples)
    if np.prod(shape, dtype=float) > MAX_SAMPLES:
        raise ValueError(
            f"trials × Nt × Nr × L is over the limit of {MAX_SAMPLES:,} samples. "
            "Ask for fewer trials at a time, or use ipr.simulate, which needs no samples."
        )
    rng = np.random.default_rng(_checks.count("seed", seed, 0))
    sent = waveforms((shape[0], scenario.nt, 1, scenario.samples), rng)
    beta, alpha, zeta = (amplitude[..., None] for amplitude in amplitudes(scenario))
    direct, echo, multipath = (delay * scenario.sample_rate_hz for delay in path_delays(scenario))
    doppler = scenario.dopplers(scenario.target, scenario.velocity) / scenario.sample_rate_hz

    reference = complex_noise(shape, rng) + beta * delay_doppler(sent, direct)
    surveillance = complex_noise(shape, rng)
    if scenario.mnr_db is not None:
        reference += zeta * delay_doppler(sent, multipath)
    if scenario.snr_db is not None:
        surveillance += alpha * delay_doppler(sent, echo, doppler)
    reference_gain, surveillance_gain = gains(scenario)
    return reference * reference_gain[..., None], surveillance * surveillance_gain[..., None]


def align(scenario: Scenario, reference: ArrayLike, surveillance: ArrayLike) -> tuple[NDArray, NDArray]:
    """Undo the delays and Doppler shifts of the direct path and of the scenario's target.

    To test another cell, pass `scenario.replace(target=..., velocity=...)`.
    """
    reference, surveillance = np.asarray(reference), np.asarray(surveillance)
    for name, channels in (("reference", reference), ("surveillance", surveillance)):
        if channels.shape[-3:-1] != (scenario.nt, scenario.nr):
            raise ValueError(f"{name} must be (..., {scenario.nt}, {scenario.nr}, L), not {channels.shape}.")
    direct, echo, _ = (delay * scenario.sample_rate_hz for delay in path_delays(scenario))
    doppler = scenario.dopplers(scenario.target, scenario.velocity) / scenario.sample_rate_hz
    unshifted = surveillance * _ramp(-doppler, np.arange(surveillance.shape[-1]))
    return delay_doppler(reference, -direct), delay_doppler(unshifted, -echo)


def _ramp(slope: ArrayLike, axis: NDArray) -> NDArray:
    return np.exp(2j * np.pi * np.asarray(slope)[..., None] * axis)
