"""The `Gram` that a user's detector gets in a simulation. The kernel finds its eigenvectors."""

from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ipr.engine._kernel import entry, mirror
from ipr.engine._kernel.waveforms import Outputs
from ipr.gram import Gram, Waveform


class CompiledGram(Gram):
    """A `Gram` whose `waveform` is compiled. Its estimates are NumPy's, to within rounding.

    Only an instance from `of_draws` uses the kernel. Random draws never have two equal top eigenvalues, and so
    leave no choice of eigenvector but its phase. A matrix that a detector has made itself might.
    """

    _from_draws = False

    @classmethod
    def of_draws(cls, matrix: NDArray, last: NDArray, samples: int) -> Self:
        """From contiguous arrays with one axis of trials, such as `Program.run` gives for one point."""
        gram = cls(matrix, last, samples)
        gram._from_draws = bool(last.all())  # a zero, as after padding, leaves the phase to NumPy
        return gram

    def waveform(self, reference_weights: NDArray, surveillance_weights: NDArray | None = None) -> Waveform:
        weights = reference_weights
        if surveillance_weights is not None:
            weights = np.concatenate([reference_weights, surveillance_weights], axis=-1)
        if self._from_draws and self._fits(weights):
            estimate = self._compiled_waveform(weights)
            if np.isfinite(estimate.eigenvalue).all():
                return estimate
        # Weights that are negative, infinite, all zero or misshapen get the specification's own answer or error.
        return super().waveform(weights)

    def _fits(self, weights: NDArray) -> bool:
        """Whether these are real weights for some of the channels, which broadcast over trials and transmitters."""
        if type(weights) is not np.ndarray or weights.dtype.kind not in "biuf":
            return False
        if not 1 <= weights.ndim <= self.last.ndim or not 1 <= weights.shape[-1] <= self.last.shape[-1]:
            return False
        leading_sizes = zip(reversed(weights.shape[:-1]), reversed(self.last.shape[:-1]), strict=False)
        return all(size in (1, wanted) for size, wanted in leading_sizes)

    def _compiled_waveform(self, weights: NDArray) -> Waveform:
        trials, nt, channels = self.last.shape
        scales = np.sqrt(weights, out=np.empty((trials, nt, weights.shape[-1])))
        found = Outputs(
            coefficients=np.empty((trials, nt, channels), dtype=complex),
            eigenvalue=np.empty((trials, nt)),
            on_reference=np.empty((trials, nt, self.nr), dtype=complex),
            on_surveillance=np.empty((trials, nt, self.nr), dtype=complex),
        )

        def row_per_matrix(array: NDArray) -> NDArray:
            return array.reshape(trials * nt, -1).view(float)

        inputs = map(row_per_matrix, (self.matrix, self.last, scales))
        entry.waveform(*inputs, Outputs(*map(row_per_matrix, found)))
        return Waveform(**found._asdict())


def gram_maker() -> Callable[[NDArray, NDArray, int], Gram]:
    """What makes a `Gram` of draws: the kernel's copy, unless `ipr.Gram` has been edited."""
    return CompiledGram.of_draws if mirror.gram_is_intact() else Gram
