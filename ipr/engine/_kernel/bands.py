"""The projections of `ipr.SubbandCfar`, by modified Gram–Schmidt in each band. In NumPy they take ten times as long.

A row holds the real parts of one band's bins and then their imaginary parts, so that the loops can be vectorised.
"""

from typing import Any

import numba
import numpy as np

from ipr.engine._jit import Compiled

_LEAST_REMAINDER = 1e-20
"""Of a row's energy in a band. Rounding leaves about 1e-30, and the strongest signal of a scenario leaves 1e-12."""

_summed_in_any_order = numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy", forceinline=True)


def _project(
    channels: Any, templates: Any, edges: Any, energies: Any, along: Any, template_energies: Any
) -> None:
    """For each band, project a constant out of every row, then each channel out of the later ones and their templates.

    `channels` is (items, 2 Nr, L), and `templates` is (items, Nr, L), one for each of the last Nr channels. Band b
    runs from bin edges[b] to edges[b + 1], which may be negative. The results are ‖x⊥‖² for every channel,
    (items, 2 Nr, bands), and t⊥ᴴx⊥ and ‖t⊥‖² for every template, (items, Nr, bands). An energy that is only rounding
    error is given as zero.
    """
    nr = templates.shape[1]
    rows = np.empty((3 * nr, 2, np.diff(edges).max()))
    least = np.empty(3 * nr)
    for item in range(len(channels)):
        for band in range(len(edges) - 1):
            first, bins = edges[band], edges[band + 1] - edges[band]
            for row in range(3 * nr):
                spectrum = channels[item, row] if row < 2 * nr else templates[item, row - 2 * nr]
                least[row] = _LEAST_REMAINDER * _load_centred(rows, row, spectrum, first, bins)

            for channel in range(2 * nr):
                energy = _inner_product(rows, channel, channel, bins).real
                energies[item, channel, band] = energy if energy > least[channel] else 0
                if channel >= nr:
                    template = channel + nr
                    left = _inner_product(rows, template, template, bins).real
                    template_energies[item, channel - nr, band] = left if left > least[template] else 0
                    along[item, channel - nr, band] = _inner_product(rows, template, channel, bins)
                for later in range(channel + 1, 3 * nr):
                    # The template of this channel or an earlier one.
                    is_finished = 2 * nr <= later <= channel + nr
                    if energy > 0 and not is_finished:
                        share = _inner_product(rows, channel, later, bins) * (1 / energy)
                        _subtract(rows, later, share, channel, bins)


@_summed_in_any_order
def _load_centred(rows: Any, a: int, spectrum: Any, first: int, bins: int) -> float:
    """Fill row a with a band, less its mean. Return the energy that the band had."""
    real = imag = energy = 0.0
    for n in range(bins):
        value = spectrum[first + n]
        rows[a, 0, n], rows[a, 1, n] = value.real, value.imag
        real += value.real
        imag += value.imag
        energy += value.real**2 + value.imag**2
    for n in range(bins):
        rows[a, 0, n] -= real / bins
        rows[a, 1, n] -= imag / bins
    return energy


@_summed_in_any_order
def _inner_product(rows: Any, a: int, b: int, bins: int) -> complex:
    real = imag = 0.0
    for n in range(bins):
        real += rows[a, 0, n] * rows[b, 0, n] + rows[a, 1, n] * rows[b, 1, n]
        imag += rows[a, 0, n] * rows[b, 1, n] - rows[a, 1, n] * rows[b, 0, n]
    return complex(real, imag)


@_summed_in_any_order
def _subtract(rows: Any, a: int, share: complex, b: int, bins: int) -> None:
    """Take `share` times row b from row a."""
    for n in range(bins):
        rows[a, 0, n] -= share.real * rows[b, 0, n] - share.imag * rows[b, 1, n]
    for n in range(bins):
        rows[a, 1, n] -= share.real * rows[b, 1, n] + share.imag * rows[b, 0, n]


project = Compiled(_project)
