"""Least-squares cancellation of the direct path, stationary clutter and DC offsets."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ipr.recordings.blocks import Blocks
from ipr.recordings.recording import Samples

# A path that falls between two samples spreads over its neighbours, earlier ones included.
GUARD_TAPS = 32


@dataclass(frozen=True)
class Canceller:
    """Projects a signal off a constant and the reference at the given consecutive delays."""

    blocks: Blocks
    delays: NDArray[np.int64]
    factor: tuple[NDArray[np.complex128], bool]  # Cholesky factor of the delayed copies' Gram matrix

    def __call__(self, signal: Samples) -> Samples:
        """What is left of `signal`."""
        centred = signal - signal.mean()
        weights = linalg.cho_solve(self.factor, self.blocks.correlate(centred, self.delays))
        residual = self.blocks.subtract(centred, self.delays, weights)
        residual -= residual.mean()
        return residual


def canceller(blocks: Blocks, last_delay: int) -> Canceller:
    """Prepare to cancel every delay from -blocks.lead to `last_delay`."""
    delays = np.arange(-blocks.lead, last_delay + 1)
    gram = _gram(blocks, delays)
    # A filtered reference leaves the matrix all but singular. Load it as little as rounding allows.
    loading = 1e-9 * gram[0, 0].real
    while True:
        try:
            factor = linalg.cho_factor(gram + loading * np.eye(len(delays)), overwrite_a=True)
        except linalg.LinAlgError:
            if not loading > 0:
                raise ValueError("The reference channel is constant: it holds no signal.") from None
            loading *= 10
        else:
            return Canceller(blocks, delays, factor)


def _gram(blocks: Blocks, delays: NDArray[np.int64]) -> NDArray[np.complex128]:
    """Upper triangle of G[i, j] = sum of conj(x[n - d_i]) x[n - d_j], each copy less its mean.

    A Toeplitz matrix would ignore the few samples by which the copies differ at the ends of the interval,
    and that alone leaves clutter 60 dB strong well above the noise. One step along a diagonal adds a sample
    at the start and drops one at the end, so the exact matrix follows from its first row.
    """
    first = blocks.delayed(int(delays[0]))
    entering = blocks.padded[blocks.lag - 1 - delays[:-1]].astype(np.complex128)
    leaving = blocks.padded[blocks.lag + blocks.samples - 1 - delays[:-1]].astype(np.complex128)
    gram = np.zeros((len(delays), len(delays)), np.complex128)
    gram[0] = blocks.correlate(first, delays).conj()
    for i in range(len(delays) - 1):
        gram[i + 1, i + 1 :] = (
            gram[i, i:-1] + entering[i].conj() * entering[i:] - leaving[i].conj() * leaving[i:]
        )
    sums = complex(first.sum()) + np.concatenate([[0], np.cumsum(entering - leaving)])
    return gram - np.outer(sums.conj(), sums / blocks.samples)
