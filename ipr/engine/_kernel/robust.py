"""The kernel's copy of `detectors.robust`. Unlike the other detectors, it works on samples, and SciPy does its FFTs."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr import detectors
from ipr.engine._kernel import entry
from ipr.engine._kernel.grams import CompiledGram
from ipr.gram import Gram


def robust(reference: NDArray, surveillance: NDArray, gram: Gram) -> NDArray:
    """`detectors.robust` of samples (trials, Nt, Nr, L), given their Gram matrix."""
    gram = CompiledGram.of_draws(gram.matrix, gram.last, gram.samples)
    estimate = gram.waveform(1 / gram.reference_energy)
    waveforms = estimate.coefficients[..., None, : gram.nr] @ reference
    channels = np.asarray(surveillance, dtype=complex)

    in_time = _self_normalised(waveforms, channels)
    in_frequency = _self_normalised(fft.fft(waveforms, overwrite_x=True), fft.fft(channels))
    values = np.minimum(in_time, in_frequency).sum(axis=-1)
    if np.isfinite(values).all():
        return values
    return detectors.robust(reference, surveillance)  # it judges whether a doubtful matrix is singular


def _self_normalised(waveforms: NDArray, channels: NDArray) -> NDArray:
    trials, nt, nr, length = channels.shape
    channels = np.ascontiguousarray(channels).reshape(-1, nr, length)
    channels.flags.writeable = False  # as the caller's may be, so that Numba compiles for one type
    values = np.empty(trials * nt)
    entry.self_normalised(np.ascontiguousarray(waveforms).reshape(-1, length), channels, values)
    return values.reshape(trials, nt)
