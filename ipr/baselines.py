"""Published detectors that the paper sets out to improve, each as one function of a `Gram`.

G is one transmitter's Gram matrix, G_yy its block for the reference channels, and λ1 the largest eigenvalue.
docs/references.md gives the sources, and says which formulas we derived.

The first two are generalised likelihood ratio tests (GLRTs) that assume calibrated receivers, so give them a
scenario from `calibrated`. The other two have an exactly constant false-alarm rate: without a target, their
law depends on the sizes Nt, Nr and L alone.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr.gram import Gram
from ipr.scenario import Scenario


def known_noise(gram: Gram) -> NDArray:
    """Σ_j λ1(G) − λ1(G_yy): the GLRT when each channel is known to have unit noise power (Hack et al.)."""
    return np.sum(_top(gram, 2 * gram.nr) - _top(gram, gram.nr), axis=-1)


def common_noise(gram: Gram) -> NDArray:
    """The same over Σ_j tr G − λ1(G): the GLRT when all channels share one unknown noise power (Cui et al.)."""
    return known_noise(gram) / np.sum(gram.link_energy.sum(axis=-1) - _top(gram, 2 * gram.nr), axis=-1)


def cross_correlation(gram: Gram) -> NDArray:
    """Σ_jk |yᴴx|² / (‖y‖² ‖x‖²): each surveillance channel against its own reference only."""
    cross = gram.matrix.diagonal(gram.nr, -2, -1)
    return np.sum(np.abs(cross) ** 2 / (gram.reference_energy * gram.surveillance_energy), axis=(-2, -1))


def canonical(gram: Gram) -> NDArray:
    """−Σ_j ln(1 − k²), with k the largest canonical correlation of the two sets of channels (Santamaría et al.)."""
    y, x = slice(gram.nr), slice(gram.nr, None)
    # Cholesky factors whiten each set. The singular values of the whitened cross block are the correlations.
    lower_y, lower_x = (np.linalg.cholesky(gram.matrix[..., each, each]) for each in (y, x))
    coherence = np.linalg.solve(lower_x, np.linalg.solve(lower_y, gram.matrix[..., y, x]).conj().mT)
    return -np.sum(np.log1p(-np.linalg.eigvalsh(coherence @ coherence.conj().mT)[..., -1]), axis=-1)


def calibrated(scenario: Scenario, error_db: ArrayLike = 0.0) -> Scenario:
    """The scenario with every link scaled to unit noise power, and its DNR, SNR and MNR kept.

    `error_db` is what the calibration leaves wrong: one gain in dB, one per receiver, or one per link.

    >>> calibrated(Scenario.paper(), [0, 10, -10]).noise_variance[0]
    (1.0, 10.0, 0.1)
    """
    # Switch on the target, and any multipath, to read how their strength is shared among the links.
    lit = scenario.replace(snr_db=0, mnr_db=None if scenario.scatterer is None else 0)
    shares = {"multipath_links_db": None if scenario.scatterer is None else 10 * np.log10(lit.mnr())}
    if not scenario.budget:  # a budget has given these already, and keeps them up to date
        shares["direct_links_db"] = 10 * np.log10(lit.replace(dnr_db=0).dnr())
        shares["target_links_db"] = 10 * np.log10(lit.snr())
    return scenario.replace(noise_variance=10 ** (np.asarray(error_db) / 10), **shares)


def _top(gram: Gram, channels: int) -> NDArray:
    """λ1 of the Gram matrix of the first `channels` channels, for each transmitter."""
    return np.linalg.eigvalsh(gram.matrix[..., :channels, :channels])[..., -1]
