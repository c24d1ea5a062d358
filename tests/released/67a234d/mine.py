"""A user's own functions, for which commit 67a234d wrote the thresholds and the runs in this folder."""

import numpy as np

from ipr import signals

POWER = 1


def mine(gram):
    shares = np.abs(gram.s0.on_surveillance) ** 2 / gram.surveillance_energy
    return np.sum(shares**POWER, axis=(-2, -1))


def of_samples(reference, surveillance):
    energies = np.vecdot(reference, reference).real * np.vecdot(surveillance, surveillance).real
    return np.sum(np.abs(np.vecdot(reference, surveillance)) ** 2 / energies, axis=(-2, -1))


def gaussian_waveform(scenario, trials, rng):
    return signals.aligned(scenario, trials, rng, waveform=signals.complex_noise)
