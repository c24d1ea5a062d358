"""What a detector is given: the Gram matrix of the samples, and the waveform estimates that follow from it.

A detector is a function of one `Gram` that returns one real number for each trial. In the shapes below, Nt
counts the transmitters, Nr the receivers, and L the samples of a channel. "..." stands for the trials: one axis
in a simulation, and any number of axes, or none, in `ipr.statistics`. So count axes from the end.

This module is the specification. The engine has a compiled copy of it, which it stops using when you edit it.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Waveform:
    """An estimate ŝ of each transmitter's waveform, with ‖ŝ‖ = 1. Its arrays are read-only.

    The L samples of ŝ are never formed. A detector needs only its inner products with the channels.

    ŝ is an eigenvector, so the data leave its phase open. It is turned so that its last sample is real and
    positive, as in the paper's Gradient detectors. A last sample of zero, as after padding, fixes no phase.
    """

    coefficients: NDArray
    """ŝ as a combination of the channels, ŝ = Σ_a coefficients[a] z_a. Complex, (..., Nt, 2 Nr).

    The channels are in the order of `Gram.matrix`. One that was given no weight has the coefficient 0.
    """
    eigenvalue: NDArray
    """The weighted energy that ŝ captures, Σ_a w_a |ŝᴴz_a|², which no other ŝ exceeds. Real, (..., Nt)."""
    on_reference: NDArray
    """ŝᴴy_k, the amplitude of ŝ in receiver k's reference channel. Complex, (..., Nt, Nr)."""
    on_surveillance: NDArray
    """ŝᴴx_k, the amplitude of ŝ in receiver k's surveillance channel. Complex, (..., Nt, Nr).

    This is the output of a filter matched to ŝ, and an echo makes it large.
    """

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, _read_only(getattr(self, field.name)))


@dataclass(frozen=True)
class Gram:
    """The inner products of each transmitter's aligned channels z = (y_1 … y_Nr, x_1 … x_Nr).

    Receiver k has a reference channel y_k, which hears the transmitter directly, and a surveillance channel
    x_k, which hears the echo if there is one. Each is a vector of L samples, in the unit of the input.

    All the detectors of a call share one `Gram`, so its arrays are read-only. To change one, work on its
    `.copy()`. The arrays that you pass in to make a `Gram` stay writable.

    >>> y, x = np.ones((1, 1, 4)), np.array([[[1, 1j, -1, 1]]])
    >>> gram = Gram.from_samples(y, x)
    >>> gram.matrix
    array([[[4.+0.j, 1.+1.j],
            [1.-1.j, 4.+0.j]]])

    A detector that sums, over all the links, the share of each surveillance channel's energy along `s0`:

    >>> def share(gram):
    ...     captured = np.abs(gram.s0.on_surveillance) ** 2 / gram.surveillance_energy
    ...     return captured.sum(axis=(-2, -1))
    >>> print(share(gram).round(3))
    0.125
    """

    matrix: NDArray
    """The Gram matrix, matrix[..., j, a, b] = z_aᴴ z_b for transmitter j. Hermitian, (..., Nt, 2 Nr, 2 Nr).

    Index k is the reference channel of receiver k, counted from 0, and index Nr + k is its surveillance
    channel. The entries are sums over the samples, not means: noise of variance σ² puts Lσ² on the diagonal.
    """
    last: NDArray
    """The last sample of each channel, in the same order. Complex, (..., Nt, 2 Nr).

    It fixes the phase of an estimate, whose own last sample is the sum of `coefficients * last`.
    """
    samples: int
    """L, the number of samples in each channel."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "matrix", _read_only(self.matrix))
        object.__setattr__(self, "last", _read_only(self.last))

    @classmethod
    def from_samples(cls, reference: ArrayLike, surveillance: ArrayLike) -> Self:
        """The `Gram` of aligned complex samples, each (..., Nt, Nr, L). It costs O(L Nr²) per transmitter."""
        y, x = _checked_samples(reference, surveillance)
        with np.errstate(invalid="ignore", over="ignore"):  # the checks below name the channel instead
            cross = _inner_products(y, x)
            matrix = np.block([[_inner_products(y, y), cross], [cross.conj().mT, _inner_products(x, x)]])
        last = np.concatenate([y[..., -1], x[..., -1]], axis=-1)
        gram = cls(matrix, last, y.shape[-1])
        _check_energy("reference", gram.reference_energy)
        _check_energy("surveillance", gram.surveillance_energy)
        return gram

    @property
    def nt(self) -> int:
        """Nt, the number of transmitters."""
        return self.matrix.shape[-3]

    @property
    def nr(self) -> int:
        """Nr, the number of receivers. A link is one transmitter as heard by one receiver."""
        return self.matrix.shape[-1] // 2

    @property
    def reference_energy(self) -> NDArray:
        """‖y_k‖², the energy of each link's reference channel. Real, (..., Nt, Nr)."""
        return self.matrix.diagonal(axis1=-2, axis2=-1).real[..., : self.nr]

    @property
    def surveillance_energy(self) -> NDArray:
        """‖x_k‖², the energy of each link's surveillance channel. Real, (..., Nt, Nr)."""
        return self.matrix.diagonal(axis1=-2, axis2=-1).real[..., self.nr :]

    @cached_property
    def link_energy(self) -> NDArray:
        """‖y_k‖² + ‖x_k‖², which is the diagonal of Ξ in the paper's (17). Real, (..., Nt, Nr)."""
        return _read_only(self.reference_energy + self.surveillance_energy)

    @cached_property
    def s0(self) -> Waveform:
        """The paper's estimate (22), which supposes no target and so combines only the reference channels."""
        return self.waveform(1 / self.link_energy)

    @cached_property
    def s1(self) -> Waveform:
        """The paper's estimate (23), which supposes a target and so combines all the channels."""
        weights = 1 / self.link_energy
        return self.waveform(weights, weights)

    def waveform(self, reference_weights: NDArray, surveillance_weights: NDArray | None = None) -> Waveform:
        """The unit-norm ŝ that captures the most weighted energy, Σ_a w_a |ŝᴴz_a|², for each transmitter.

        That ŝ is the top eigenvector of the L × L matrix Z W Zᴴ, where the columns of Z are the channels and W
        is the diagonal matrix of weights. It is found without forming that matrix: the small W^½ ZᴴZ W^½ has
        the same top eigenvalue λ, and its eigenvector v gives ŝ = Z W^½ v / √λ.

        Parameters
        ----------
        reference_weights
            The weight of each reference channel, (..., Nt, Nr), never negative. A weight of 0 leaves a
            channel out, but each transmitter needs at least one weight above 0.
        surveillance_weights
            The same for the surveillance channels, or (..., Nt, k) for only the first k of them. By default
            they are all left out.
        """
        weights = reference_weights
        if surveillance_weights is not None:
            weights = np.concatenate([reference_weights, surveillance_weights], axis=-1)
        used = weights.shape[-1]
        scale = np.sqrt(weights)
        small = self.matrix[..., :used, :used] * scale[..., :, None] * scale[..., None, :]
        values, vectors = np.linalg.eigh(small)  # from the smallest eigenvalue up

        coefficients = np.zeros(self.last.shape, dtype=complex)
        coefficients[..., :used] = scale * vectors[..., -1] / np.sqrt(values[..., -1:])
        last_sample = np.sum(coefficients * self.last, axis=-1, keepdims=True)
        coefficients *= np.exp(-1j * np.angle(last_sample))
        projections = np.einsum("...a,...ab->...b", coefficients.conj(), self.matrix)
        return Waveform(
            coefficients=coefficients,
            eigenvalue=values[..., -1],
            on_reference=projections[..., : self.nr],
            on_surveillance=projections[..., self.nr :],
        )


def _read_only(array: ArrayLike) -> NDArray:
    """A view that refuses to be written to. The array itself stays as writable as it was."""
    view = np.asanyarray(array).view()
    view.flags.writeable = False
    return view


def _inner_products(first: NDArray, second: NDArray) -> NDArray:
    """first[a]ᴴ second[b] for every pair of channels. Unlike a matrix product, it needs no conjugated copy."""
    return np.vecdot(first[..., :, None, :], second[..., None, :, :])


def _checked_samples(reference: ArrayLike, surveillance: ArrayLike) -> tuple[NDArray, NDArray]:
    """Both as contiguous arrays of complex numbers, if they can be aligned channels."""
    reference, surveillance = np.asarray(reference), np.asarray(surveillance)
    if reference.shape != surveillance.shape or reference.ndim < 3 or 0 in reference.shape[-3:-1]:
        raise ValueError(
            f"reference and surveillance must have the same shape (..., Nt, Nr, L), not {reference.shape} "
            f"and {surveillance.shape}. For a single link, reshape each to (1, 1, L)."
        )
    if reference.dtype.kind not in "iufc" or surveillance.dtype.kind not in "iufc":
        raise ValueError("reference and surveillance must be arrays of complex samples.")
    nr, length = reference.shape[-2:]
    if length < 2 * nr:
        raise ValueError(
            f"reference and surveillance have L = {length} samples, too few for {2 * nr} channels. "
            f"Give at least {2 * nr}, on the last axis."
        )
    return np.ascontiguousarray(reference, dtype=complex), np.ascontiguousarray(surveillance, dtype=complex)


def _check_energy(name: str, energy: NDArray) -> None:
    """Name the first channel, if any, whose energy no detector could divide by."""
    problems = {
        "holds NaN or infinite samples. Remove or replace them": ~np.isfinite(energy),
        "is all zeros. Leave that receiver out, or check its recording": energy == 0,
    }
    for problem, has_it in problems.items():
        if has_it.any():
            raise ValueError(f"The channel {name}{np.argwhere(has_it)[0].tolist()} {problem}.")
