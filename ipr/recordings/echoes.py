"""Fit one strong echo between the cells of the grid, and subtract it from the samples."""

import numpy as np
from scipy import fft

from ipr.recordings.blocks import Blocks, energy, phasor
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
    blocks: Blocks, spectrum: Samples, signal: Samples, delay: float, doppler: float
) -> Samples:
    """Remove the echo near a cell. `spectrum` is the FFT of `blocks.padded`, zero-padded.

    Gauss-Newton steps find its delay and Doppler shift. The fit also has terms for a little acceleration,
    range walk and filter mismatch, which a real target and receiver have.
    """
    samples = blocks.samples
    time = np.linspace(-1, 1, samples, dtype=np.float32)
    frequency = (2j * np.pi * fft.fftfreq(len(spectrum))).astype(np.complex64)
    window = slice(blocks.lag, blocks.lag + samples)
    basis = np.empty((6, samples), np.complex64)
    for _ in range(_MAX_STEPS):
        ramp = phasor(-delay / len(spectrum), len(spectrum))
        ramp[(len(spectrum) + 1) // 2 :] *= np.complex64(np.exp(2j * np.pi * delay))  # negative frequencies
        shifted = spectrum * ramp
        turning = phasor(doppler, samples)
        for order in range(3):  # the echo, and its first two derivatives in delay
            np.multiply(fft.ifft(shifted)[window], turning, out=basis[order])
            shifted *= -frequency
        np.multiply(basis[0], time, out=basis[3])
        np.multiply(basis[3], time, out=basis[4])
        np.multiply(basis[1], time, out=basis[5])

        gram, right = _normal_equations(basis, signal)
        stepping = [0, 1, 3]
        amplitude, by_delay, by_time = _solve(gram[np.ix_(stepping, stepping)], right[stepping])
        delay_step = float(np.clip((by_delay / amplitude).real, -0.5, 0.5))
        cycles_step = float(np.clip((by_time / amplitude).imag / np.pi, -0.3, 0.3))
        residual = signal - _solve(gram, right).astype(np.complex64) @ basis
        # The extra terms absorb the steps to second order. Stop when the third is lost in the noise.
        left = abs(amplitude) ** 2 * gram[0, 0].real * (2 * max(abs(delay_step), abs(cycles_step))) ** 6
        if left < energy(residual) / samples:
            break
        delay += delay_step
        doppler += cycles_step / samples
    return residual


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
