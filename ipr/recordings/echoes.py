"""Fit one strong echo between the cells of the grid, and subtract it from the samples."""

import numpy as np
from scipy import fft

from ipr.recordings.blocks import Blocks, energy, phasor
from ipr.recordings.clutter import Canceller
from ipr.recordings.recording import Samples

_MAX_STEPS = 6
_ALIASES = np.arange(-4, 5)


def true_doppler(blocks: Blocks, signal: Samples, delay: int, doppler: float) -> float:
    """The Doppler shift behind a peak. The map repeats, 20 dB down or more, every 1 / block length."""
    whole = blocks.samples // blocks.length * blocks.length
    product = (signal[:whole] * blocks.delayed(delay)[:whole].conj()).reshape(-1, blocks.length)
    folded = phasor(-doppler * blocks.length, len(product)) @ product
    power = np.abs(fft.fft(folded * phasor(-doppler, blocks.length))[_ALIASES])
    if power.max() < 2 * power[_ALIASES == 0]:
        return doppler
    return doppler + int(_ALIASES[power.argmax()]) / blocks.length


def subtract_echo(
    cancel: Canceller, spectrum: Samples, signal: Samples, delay: float, doppler: float
) -> tuple[Samples, float]:
    """A cancelled signal without the echo near a cell, and that echo's Doppler shift.

    `spectrum` is the FFT of the padded reference.
    """
    resolution = 1 / len(signal)
    # What the canceller leaves of a slow echo peaks on both sides of the notch, so try both signs.
    starts = [doppler] if abs(doppler) > 1.2 * resolution else [0.7 * resolution, -0.7 * resolution]
    return min(
        (_fit(cancel, spectrum, signal, delay, start) for start in starts), key=lambda fit: energy(fit[0])
    )


def _fit(
    cancel: Canceller, spectrum: Samples, signal: Samples, delay: float, doppler: float
) -> tuple[Samples, float]:
    """Gauss-Newton steps in delay and Doppler.

    The fit also has terms for a little acceleration, range walk and filter mismatch, which a real target
    and receiver have.
    """
    samples = len(signal)
    jointly = None
    for _ in range(_MAX_STEPS):
        basis = _basis(cancel.blocks, spectrum, delay, doppler)
        if jointly is None:
            # The canceller has taken a share of a slow or bursty echo. If that matters, fit what it leaves.
            taken = 1 - energy(cancel(basis[0])) / energy(basis[0])
            jointly = taken**2 * abs(np.vdot(basis[0], signal)) ** 2 / energy(basis[0]) > _noise(
                signal, basis[0]
            )
        if jointly:
            basis = np.array([cancel(term) for term in basis])
        gram, right = _normal_equations(basis, signal)
        amplitude, by_delay, by_time = _solve(gram[:3, :3], right[:3])
        delay_step = float(np.clip((by_delay / amplitude).real, -0.5, 0.5))
        cycles_step = float(np.clip((by_time / amplitude).imag / np.pi, -0.3, 0.3))
        residual = signal - _solve(gram, right).astype(np.complex64) @ basis
        # The extra terms absorb the steps to second order. Stop when the third is lost in the noise.
        left = abs(amplitude) ** 2 * gram[0, 0].real * (2 * max(abs(delay_step), abs(cycles_step))) ** 6
        delay += delay_step
        doppler += cycles_step / samples
        if left < energy(residual) / samples:
            break
    return cancel(residual), doppler


def _noise(signal: Samples, echo: Samples) -> float:
    """A low guess at the noise power: a hundredth of what is left without the echo."""
    return (energy(signal) - abs(np.vdot(echo, signal)) ** 2 / energy(echo)) / len(signal) / 100


def _basis(blocks: Blocks, spectrum: Samples, delay: float, doppler: float) -> Samples:
    """The echo; its first-order changes with delay and with time; and the three of second order."""
    ramp = phasor(-delay / len(spectrum), len(spectrum))
    ramp[(len(spectrum) + 1) // 2 :] *= np.complex64(np.exp(2j * np.pi * delay))  # negative frequencies
    shifted = spectrum * ramp
    by_delay = (-2j * np.pi * fft.fftfreq(len(spectrum))).astype(np.complex64)
    turning = phasor(doppler, blocks.samples)
    time = np.linspace(-1, 1, blocks.samples, dtype=np.float32)
    basis = np.empty((6, blocks.samples), np.complex64)
    for row in (0, 1, 3):
        np.multiply(fft.ifft(shifted)[blocks.lag : blocks.lag + blocks.samples], turning, out=basis[row])
        shifted *= by_delay
    for row, source in ((2, 0), (4, 1), (5, 2)):
        np.multiply(basis[source], time, out=basis[row])
    return basis


def _normal_equations(basis: Samples, signal: Samples) -> tuple[np.ndarray, np.ndarray]:
    gram, right = np.zeros((len(basis), len(basis)), complex), np.zeros(len(basis), complex)
    for start in range(0, len(signal), 4096):
        piece = basis[:, start : start + 4096]
        conjugate = piece.conj()
        gram += conjugate @ piece.T
        right += conjugate @ signal[start : start + 4096]
    return gram, right


def _solve(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(gram.diagonal().real + 1e-30)
    return scale * np.linalg.lstsq(gram * np.outer(scale, scale), right * scale, rcond=1e-6)[0]
