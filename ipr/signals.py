"""The sample-level simulator: the received signals of the paper's (1), and their alignment on a supposed target.

For each transmitter, a receiver's reference channel holds the direct path, with amplitude β, and perhaps a multipath
copy, with amplitude ζ. Its surveillance channel holds the target's echo, with amplitude α. Both add white Gaussian
noise of variance σ².

`receive` gives the channels as they arrive, each path with its delay and Doppler shift. `align` undoes those for one
cell, which is a supposed position and velocity. `aligned` draws channels that are already aligned on the target.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ipr import _checks
from ipr.scenario import Scenario

MAX_SAMPLES = 2**27
"""The most samples in an array that this module makes: 2 GiB each for reference and surveillance."""

Draw: TypeAlias = Callable[[tuple[int, ...], np.random.Generator], NDArray]
"""A function of (shape, rng) that gives complex samples of unit power, with time along the last axis."""


def delay_doppler(signal: ArrayLike, delay_samples: ArrayLike, doppler: ArrayLike = 0.0) -> NDArray:
    """The unitary operator D of (1), on the last axis: a circular delay, then a frequency shift.

    A positive delay is later, and may be fractional. `doppler` is in cycles per sample.
    Both broadcast against the other axes of `signal`.
    """
    signal = np.asarray(signal)
    length = signal.shape[-1]
    spectrum = fft.fft(signal) * _phase_ramp(-np.asarray(delay_samples), fft.fftfreq(length))
    delayed = fft.ifft(spectrum, overwrite_x=True)
    if not np.any(doppler):
        return delayed
    return delayed * _phase_ramp(doppler, np.arange(length))


def waveforms(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """The paper's transmitted samples: unit modulus, independent uniform phases."""
    return np.exp(-2j * np.pi * rng.random(shape))


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Circular Gaussian samples of unit variance."""
    parts = rng.standard_normal((*shape, 2))  # real and imaginary
    parts *= np.sqrt(0.5)
    return parts.view(complex)[..., 0]


def amplitudes(scenario: Scenario) -> tuple[NDArray, NDArray, NDArray]:
    """β/σ, α/σ and ζ/σ: the direct path, the echo and the multipath, each (Nt, Nr), with its carrier's phase."""
    carriers = np.array(scenario.carriers_hz)[:, None]
    direct, echo, multipath = (np.exp(-2j * np.pi * carriers * delay) for delay in path_delays(scenario))
    return (
        np.sqrt(scenario.dnr()) * direct,
        np.sqrt(scenario.snr()) * echo,
        np.sqrt(scenario.mnr()) * multipath,
    )


def path_delays(scenario: Scenario) -> tuple[NDArray, NDArray, NDArray]:
    """The delays of the direct path, the echo and the multipath, in seconds: each (Nt, Nr)."""
    direct = scenario.direct_delays()
    multipath = direct if scenario.scatterer is None else scenario.echo_delays(scenario.scatterer)
    return direct, scenario.echo_delays(scenario.target), multipath


def multipath_lags(scenario: Scenario) -> NDArray:
    """How many samples the multipath arrives after the direct path: (Nt, Nr)."""
    direct, _, multipath = path_delays(scenario)
    return (multipath - direct) * scenario.sample_rate_hz


def gains(scenario: Scenario) -> tuple[NDArray, NDArray]:
    """The standard deviations of the noise in the reference and in the surveillance channels: each (Nt, Nr)."""
    sigma = np.sqrt(scenario.noise_variance)
    return sigma, sigma * 10 ** (scenario.imbalance_db / 20)


def fading(scenario: Scenario, trials: int, rng: np.random.Generator) -> NDArray:
    """The factor on each echo's amplitude: (trials, Nt, Nr, 1).

    It is 1 for a steady target. For a fading one it is Gaussian, as in Swerling's case 1 (1960), and independent
    from link to link.
    """
    shape = (trials, scenario.nt, scenario.nr, 1)
    return complex_noise(shape, rng) if scenario.fades else np.ones(shape)


def aligned(
    scenario: Scenario,
    trials: int,
    rng: np.random.Generator,
    *,
    waveform: Draw = waveforms,
    noise: Draw = complex_noise,
    reference_noise: Draw | None = None,
) -> tuple[NDArray, NDArray]:
    """The paper's model as a `source`: aligned reference and surveillance samples, each (trials, Nt, Nr, L).

    Start a source of your own from it. `waveform` and `noise` are functions of (shape, rng) that give
    samples of unit power along the last axis. `noise` serves all the channels, unless `reference_noise` gives
    the reference channels another.

    >>> reference, surveillance = aligned(Scenario.paper(), 4, np.random.default_rng(0), waveform=complex_noise)
    >>> reference.shape
    (4, 2, 3, 1024)
    """
    trials = checked_trials(scenario, trials)
    shape = (trials, scenario.nt, scenario.nr, scenario.samples)
    sent = waveform((trials, scenario.nt, 1, scenario.samples), rng)
    beta, alpha, zeta = (amplitude[..., None] for amplitude in amplitudes(scenario))
    in_reference = _drawn_noise(reference_noise or noise, shape, rng)
    in_surveillance = _drawn_noise(noise, shape, rng)
    reference_gain, surveillance_gain = (gain[..., None] for gain in gains(scenario))

    # What was drawn is only read, so it may be a recording, or be shared with other sources.
    reference = np.multiply(beta, sent, out=np.empty(shape, dtype=complex))
    reference += in_reference
    if scenario.mnr_db is not None:
        reference += zeta * delay_doppler(sent, multipath_lags(scenario))
    reference *= reference_gain
    if scenario.snr_db is None:
        return reference, in_surveillance * surveillance_gain

    surveillance = np.multiply(alpha * fading(scenario, trials, rng), sent, out=np.empty_like(reference))
    surveillance += in_surveillance
    surveillance *= surveillance_gain
    return reference, surveillance


def _drawn_noise(noise: Draw, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Call `noise`, and refuse a result that NumPy would silently repeat over the trials or the channels."""
    samples = np.asarray(noise(shape, rng))
    if samples.shape != shape or samples.dtype.kind != "c":
        raise ValueError(
            f"noise must return complex samples of the shape that it is given, {shape}, not {samples.dtype} of "
            f"shape {samples.shape}. Start from ipr.signals.complex_noise(shape, rng)."
        )
    return samples


def checked_trials(scenario: Scenario, trials: float) -> int:
    """A number of trials whose samples fit into memory."""
    trials = _checks.count("trials", trials)
    if trials * scenario.nt * scenario.nr * scenario.samples > MAX_SAMPLES:
        raise ValueError(
            f"trials × Nt × Nr × L is over the limit of {MAX_SAMPLES:,} samples. "
            "Ask for fewer trials at a time, or use ipr.simulate, which works through them in batches."
        )
    return trials


def receive(scenario: Scenario, trials: int = 1, seed: int = 0) -> tuple[NDArray, NDArray]:
    """Reference and surveillance samples as they arrive, each (trials, Nt, Nr, L).

    They follow (1), with the delays and Doppler shifts of the scenario's paths. `seed` fixes them.

    >>> reference, surveillance = receive(Scenario.paper(snr_db=-10), trials=4)
    >>> surveillance.shape
    (4, 2, 3, 1024)
    """
    trials = checked_trials(scenario, trials)
    shape = (trials, scenario.nt, scenario.nr, scenario.samples)
    rng = np.random.default_rng(_checks.count("seed", seed, 0))
    sent = waveforms((trials, scenario.nt, 1, scenario.samples), rng)
    beta, alpha, zeta = (amplitude[..., None] for amplitude in amplitudes(scenario))
    direct, echo, multipath = _delays_in_samples(scenario)
    doppler = _doppler(scenario)

    reference = complex_noise(shape, rng) + beta * delay_doppler(sent, direct)
    surveillance = complex_noise(shape, rng)
    if scenario.mnr_db is not None:
        reference += zeta * delay_doppler(sent, multipath)
    if scenario.snr_db is not None:
        surveillance += alpha * fading(scenario, trials, rng) * delay_doppler(sent, echo, doppler)
    reference_gain, surveillance_gain = gains(scenario)
    return reference * reference_gain[..., None], surveillance * surveillance_gain[..., None]


def align(scenario: Scenario, reference: ArrayLike, surveillance: ArrayLike) -> tuple[NDArray, NDArray]:
    """Undo the delays and Doppler shifts of the direct path and of the scenario's target.

    `reference` and `surveillance` are complex samples, (..., Nt, Nr, L), and come back in that shape.
    To test another cell, pass `scenario.replace(target=..., velocity=...)`.

    >>> network = Scenario.paper(dnr_db=60, snr_db=60)
    >>> y, x = align(network, *receive(network))
    >>> print(abs(np.corrcoef(y[0, 0, 0], x[0, 0, 0])[0, 1]).round(3))
    1.0
    """
    reference, surveillance = np.asarray(reference), np.asarray(surveillance)
    for name, channels in (("reference", reference), ("surveillance", surveillance)):
        if channels.shape[-3:-1] != (scenario.nt, scenario.nr):
            raise ValueError(f"{name} must be (..., {scenario.nt}, {scenario.nr}, L), not {channels.shape}.")
    direct, echo, _ = _delays_in_samples(scenario)
    doppler = _doppler(scenario)
    times = np.arange(surveillance.shape[-1])
    y, x = np.empty(reference.shape, dtype=complex), np.empty(surveillance.shape, dtype=complex)
    # One link at a time, so that a long record needs little room.
    for j, k in np.ndindex(scenario.nt, scenario.nr):
        y[..., j, k, :] = delay_doppler(reference[..., j, k, :], -direct[j, k])
        unshifted = surveillance[..., j, k, :] * _phase_ramp(-doppler[j, k], times)
        x[..., j, k, :] = delay_doppler(unshifted, -echo[j, k])
    return y, x


def _delays_in_samples(scenario: Scenario) -> list[NDArray]:
    return [delay * scenario.sample_rate_hz for delay in path_delays(scenario)]


def _doppler(scenario: Scenario) -> NDArray:
    """The echo's Doppler shift, in cycles per sample: (Nt, Nr)."""
    return scenario.dopplers(scenario.target, scenario.velocity) / scenario.sample_rate_hz


def _phase_ramp(slope: ArrayLike, axis: NDArray) -> NDArray:
    """exp(2πi × slope × axis), along a new last axis. In time it shifts the frequency, and in frequency it delays."""
    ramp = 2j * np.pi * np.asarray(slope)[..., None] * axis
    return np.exp(ramp, out=ramp)
