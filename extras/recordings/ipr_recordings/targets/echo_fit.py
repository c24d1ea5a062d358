"""Fit one strong echo between the cells of the grid by least squares, and subtract it from the samples.

The echo is linear in its amplitude, and nearly so in small changes of its delay, Doppler shift and sweep. So its
derivatives join the fit, and their coefficients give Gauss-Newton steps.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import energy, phasor
from ipr_recordings.mapping.blocks import Blocks
from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.targets.acceleration import chirp_phasor

_MAX_STEPS = 6
# Steps stay where the first derivatives hold. The units are half a range resolution, a Doppler resolution, and a
# sweep of four resolutions.
_LARGEST_STEPS = np.array([0.5, 0.3, 0.3])
_LONGEST_DELAY_UNIT = 16  # samples; on a carrier, the resolution is infinite
_BATCH_SAMPLES = 4096  # summed in single precision at a time


class _Term(IntEnum):
    """The rows of the basis. The first four give the steps."""

    ECHO = 0
    BY_DELAY = 1
    BY_TIME = 2
    BY_TIME_SQUARED = 3
    RANGE_WALK = 4
    BY_DELAY_TWICE = 5  # the two receivers' filters differ
    REFERENCE_IMAGE = 6  # each receiver's I and Q branches differ
    SURVEILLANCE_IMAGE = 7
    CARRIER = 8  # a carrier at zero frequency was taken for the reference's DC offset


@dataclass(frozen=True)
class Fit:
    """An echo as it was fitted."""

    residual: Samples  # the signal without it
    waveform: Samples  # the delayed and shifted reference
    phase: Samples  # the shift alone


def subtract_echo(cleaned: Cleaned, signal: Samples, delay: float, doppler: float, sweep: float) -> Fit:
    """Fit the echo near a cell to a signal whose clutter has been cancelled."""
    cancel, samples = cleaned.cancel, len(signal)
    delay_unit = float(np.clip(cleaned.lobe.resolution / 2, 1, _LONGEST_DELAY_UNIT))
    is_partly_cancelled = None
    for _ in range(_MAX_STEPS):
        basis = _basis(cancel.blocks, delay, doppler, sweep)
        basis[:, cancel.blanked] = 0
        waveform, phase = basis[[_Term.ECHO, _Term.CARRIER]]
        if is_partly_cancelled is None:
            is_partly_cancelled = _is_partly_cancelled(cleaned, signal, waveform)
        if is_partly_cancelled:
            for term in basis:
                term[:] = cancel(term)
        gram, right = _normal_equations(basis, signal)
        residual = signal - _solve(gram, right).astype(np.complex64) @ basis

        amplitude, steps = _steps(gram, right, delay_unit)
        delay += steps[0] * delay_unit
        doppler += steps[1] / samples
        sweep += 4 * steps[2]
        echo_energy = abs(amplitude) ** 2 * gram[0, 0].real
        if echo_energy * _share_missed(steps) < energy(residual) / samples:
            break
    return Fit(cancel(residual), waveform, phase)


def _is_partly_cancelled(cleaned: Cleaned, signal: Samples, echo: Samples) -> bool:
    """Whether the canceller took so much of a slow or bursty echo that the fit must be to what it leaves.

    That costs nine cancellations a step. It is done if the error would reach a hundredth of a cell's noise.
    """
    taken = 1 - energy(cleaned.cancel(echo)) / energy(echo)
    explained = abs(np.vdot(echo, signal)) ** 2 / energy(echo)
    noise = (energy(signal) - explained) / len(signal)
    return bool(taken**2 * explained > noise / 100)


def _steps(gram: NDArray, right: NDArray, delay_unit: float) -> tuple[complex, NDArray]:
    """The echo's amplitude, and its steps in the units of `_LARGEST_STEPS`."""
    terms = _Term.BY_TIME_SQUARED + 1
    coefficients = _solve(gram[:terms, :terms], right[:terms])
    relative = coefficients / coefficients[_Term.ECHO]
    steps = [
        relative[_Term.BY_DELAY].real / delay_unit,
        relative[_Term.BY_TIME].imag / np.pi,
        relative[_Term.BY_TIME_SQUARED].imag / np.pi,
    ]
    return coefficients[_Term.ECHO], np.clip(steps, -_LARGEST_STEPS, _LARGEST_STEPS)


def _share_missed(steps: NDArray) -> float:
    """About the share of an echo's energy that a fit misses, when it starts these steps away.

    The basis holds the Taylor series in delay and Doppler to second order, and in the sweep to first. The next
    terms are the third power of those steps, and the product of the sweep's with any.
    """
    third_order = (2 * np.abs(steps[:2]).max()) ** 3
    return max(third_order**2, 2 * steps[2] ** 2 * np.sum(steps**2))


def _basis(blocks: Blocks, delay: float, doppler: float, sweep: float) -> Samples:
    """The echo, and the terms that a real one needs beside it."""
    size = len(blocks.spectrum)
    spectrum = phasor(-delay / size, size)
    spectrum[(size + 1) // 2 :] *= np.complex64(np.exp(2j * np.pi * delay))  # negative frequencies
    spectrum *= blocks.spectrum
    derivative = (-2j * np.pi * fft.fftfreq(size)).astype(np.complex64)
    time = np.linspace(-1, 1, blocks.samples, dtype=np.float32)
    phase = chirp_phasor(doppler, sweep, blocks.samples)

    basis = np.empty((len(_Term), blocks.samples), np.complex64)
    for term in (_Term.ECHO, _Term.BY_DELAY, _Term.BY_DELAY_TWICE):
        delayed = fft.ifft(spectrum)[blocks.lag : blocks.lag + blocks.samples]
        np.multiply(delayed, phase, out=basis[term])
        if term == _Term.ECHO:
            np.multiply(delayed.conj(), phase, out=basis[_Term.REFERENCE_IMAGE])
        spectrum *= derivative
    np.multiply(basis[_Term.ECHO], time, out=basis[_Term.BY_TIME])
    np.multiply(basis[_Term.BY_TIME], time, out=basis[_Term.BY_TIME_SQUARED])
    np.multiply(basis[_Term.BY_DELAY], time, out=basis[_Term.RANGE_WALK])
    np.conjugate(basis[_Term.ECHO], out=basis[_Term.SURVEILLANCE_IMAGE])
    basis[_Term.CARRIER] = phase
    return basis


def _normal_equations(basis: Samples, signal: Samples) -> tuple[NDArray, NDArray]:
    gram = np.zeros((len(basis), len(basis)), complex)
    right = np.zeros(len(basis), complex)
    for start in range(0, len(signal), _BATCH_SAMPLES):
        piece = basis[:, start : start + _BATCH_SAMPLES]
        conjugate = piece.conj()
        gram += conjugate @ piece.T
        right += conjugate @ signal[start : start + _BATCH_SAMPLES]
    return gram, right


def _solve(gram: NDArray, right: NDArray) -> NDArray:
    """Least squares, without the directions that are lost in single precision. On a carrier, many terms coincide."""
    scale = 1 / np.sqrt(gram.diagonal().real + 1e-30)
    return scale * np.linalg.lstsq(gram * np.outer(scale, scale), right * scale, rcond=1e-6)[0]
