"""`detectors._self_normalised`, without its large temporary arrays. These loops use plain numbers, not lanes.

They take the samples in short pieces, and keep the terms' real and imaginary parts apart. The compiler can then turn
each inner product into vector instructions.
"""

from typing import Any

import numba
import numpy as np

from ipr.engine._kernel.lanes import pasted

_PIECE = 256  # samples, so that the terms of a few receivers stay in the fastest cache
_LEAST_DETERMINANT = 1e-10
"""Of the matrix scaled to a unit diagonal. Its smallest eigenvalue is more than 1/e of its determinant, so a matrix
that passes is one that `detectors.SINGULAR_EIGENVALUE` would pass too."""

_summed_in_any_order = numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")


@pasted
def self_normalised(waveforms: Any, surveillance: Any, values: Any) -> None:
    """Fill `values`, from waveforms (values, L) and channels (values, Nr, L). A doubtful matrix gives NaN."""
    _, nr, length = surveillance.shape
    terms = np.empty((nr, 2, _PIECE))
    for index in range(len(values)):
        total = np.zeros(nr, np.complex128)
        scatter = np.zeros((nr, nr), np.complex128)
        for start in range(0, length, _PIECE):
            piece = slice(start, start + _PIECE)
            for k in range(nr):
                total[k] += _fill_terms(waveforms[index, piece], surveillance[index, k, piece], terms[k])
            _add_outer_products(terms, min(_PIECE, length - start), scatter)
        values[index] = _quadratic_form(scatter, total)


@_summed_in_any_order
def _fill_terms(waveform: Any, channel: Any, terms: Any) -> complex:
    """Put the real and the imaginary parts of w = conj(ŝ) x into the two rows of `terms`, and return Σ w."""
    real = imag = 0.0
    for n in range(len(channel)):
        term = waveform[n].conjugate() * channel[n]
        terms[0, n] = term.real
        terms[1, n] = term.imag
        real += term.real
        imag += term.imag
    return complex(real, imag)


@_summed_in_any_order
def _add_outer_products(terms: Any, count: int, scatter: Any) -> None:
    """Add Σ w wᴴ, over the first `count` terms, to the lower triangle of `scatter`."""
    for a in range(len(terms)):
        for b in range(a + 1):
            real = imag = 0.0
            for n in range(count):
                real += terms[a, 0, n] * terms[b, 0, n] + terms[a, 1, n] * terms[b, 1, n]
                imag += terms[a, 1, n] * terms[b, 0, n] - terms[a, 0, n] * terms[b, 1, n]
            scatter[a, b] += complex(real, imag)


@_summed_in_any_order
def _quadratic_form(matrix: Any, vector: Any) -> float:
    """vᴴ M⁻¹ v = ‖C⁻¹v‖², where M = C Cᴴ is Cholesky's factorisation.

    C replaces the entries of M below the diagonal, and C⁻¹v replaces v.
    """
    value, determinant = 0.0, 1.0
    for k in range(len(vector)):
        pivot = matrix[k, k].real
        for b in range(k):
            pivot -= abs(matrix[k, b]) ** 2
            vector[k] -= matrix[k, b] * vector[b]
        determinant *= pivot / matrix[k, k].real
        if not determinant > _LEAST_DETERMINANT:
            return np.nan

        scale = pivot**-0.5
        vector[k] *= scale
        value += abs(vector[k]) ** 2
        for a in range(k + 1, len(vector)):
            for b in range(k):
                matrix[a, k] -= matrix[a, b] * matrix[k, b].conjugate()
            matrix[a, k] *= scale
    return value
