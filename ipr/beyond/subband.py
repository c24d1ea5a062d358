"""`ipr.SubbandCfar`: a constant false-alarm rate (CFAR) under leakage, clutter, colour and other stations.

It conditions each surveillance channel on the other channels, band by band, where a canceller would subtract them.
docs/leakage.md proves its law, and credits the partial coherence and the subband cancellers that it builds on.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr import _checks
from ipr.beyond._frames import cell_of, frames_of, require_same_cell
from ipr.engine._kernel.bands import project
from ipr.engine.sweep import check_scenario
from ipr.gram import Gram
from ipr.scenario import Scenario


@dataclass(frozen=True)
class SubbandCfar:
    """A detector of the aligned samples that `ipr.cfar_threshold` serves even when the direct path leaks.

    For each link, the other channels are the references and the earlier receivers' surveillance channels. The
    template t is the waveform as estimated from those, moved to the tested cell. In each band of m bins, Z has p
    columns: the other channels, and a constant, which takes up what the taper leaves of a record's ends. ρ is the
    partial coherence of t and the link's channel x, given Z. With t⊥ and x⊥ what Z leaves of them,

        g = (ρ / |ρ|) √(−(m − p − 1) ln(1 − |ρ|²)),    a = √(m − p) ‖t⊥‖ / ‖x⊥‖,

    and the statistic is the sum over the links of |Σ a g|² / Σ a². Without a target it is exactly Gamma(Nt Nr, 1), if
    the bins are independent and circular Gaussian, with any covariance across the channels that is constant within a
    band. Impulses are not covered. An echo within a Doppler bin of zero and `bands` samples of the direct path is
    partly taken for clutter.

    Parameters
    ----------
    scenario
        The network, L and the tested cell: the scenario that the samples were aligned on. Its levels do not matter.
        A simulation of another cell is refused. Samples do not show their cell, so `ipr.statistics` cannot check it.
    bands
        How many bands the L bins are split into, as evenly as possible. Each needs at least 2 Nr + 2 bins.
        More bands follow a faster change of the spectra, and cost more SNR.
    taper
        The share of the record over which a Tukey window falls to zero and rises again (Harris, Proc. IEEE 66, 1978).
        A real record is cut from a longer signal, and the jump where its ends meet would spread strong leakage over
        every band. A taper makes neighbouring bins slightly dependent, so the law is exact for 0, and measured
        otherwise.

    Examples
    --------
    >>> import ipr
    >>> network = Scenario.paper(dnr_db=0, snr_db=-15, velocity=[6300, -2100])
    >>> samples = ipr.Channel(waveform="fm", leakage_db=20)(network, 3, np.random.default_rng(0))
    >>> SubbandCfar(network)(*samples) > ipr.cfar_threshold(1e-4, links=6)
    array([ True,  True,  True])
    """

    scenario: Scenario
    bands: int = 32
    taper: float = 0.05
    __name__ = "subband_cfar"
    has_cfar_law = True

    def __post_init__(self) -> None:
        check_scenario(self.scenario)
        object.__setattr__(self, "bands", _checks.count("bands", self.bands))
        _checks.number("taper", self.taper, 0, 1)
        length, nr = self.scenario.samples, self.scenario.nr
        # The last receiver has p = 2 Nr, and a coherence needs two dimensions beyond those.
        fewest_bins = 2 * nr + 2
        if length // self.bands < fewest_bins:
            raise ValueError(
                f"{self.bands} bands are too narrow: with {nr} receivers each needs {fewest_bins} of the L = {length} "
                f"bins. Use at most {length // fewest_bins} bands, or a larger L."
            )

    def check_scenario(self, scenario: Scenario) -> None:
        """Refuse a scenario of other sizes, or with another tested cell, than this detector's own."""
        require_same_cell(self, scenario)

    def __call__(self, reference: NDArray, surveillance: NDArray) -> NDArray:
        """The statistic of aligned samples, each (..., Nt, Nr, L)."""
        for samples in (reference, surveillance):
            require_same_cell(self, np.shape(samples)[-3:])
        nr, length = self.scenario.nr, self.scenario.samples
        frames = frames_of(self.scenario)

        # The references are in the direct frame already.
        direct = fft.ifft(
            frames.to_direct(fft.fft(np.asarray(surveillance, dtype=complex))), overwrite_x=True
        )
        channels = np.concatenate([reference, direct], axis=-2)
        window = self._window()
        channels *= window
        channels = fft.fft(channels, overwrite_x=True)
        templates = frames.to_direct(_waveform_estimates(channels))

        # From the lowest frequency to the highest, so that no band spans the jump between them.
        edges = np.arange(self.bands + 1) * length // self.bands - length // 2
        along, template_energies, energies = _projected(channels, templates, edges)
        columns = 1 + nr + np.arange(nr)
        dimensions = np.diff(edges) - columns[:, None]
        terms = _link_terms(along, template_energies, energies, dimensions)

        # A taper leaves fewer independent bins, by this factor (Bloomfield, Fourier Analysis of Time Series, 2000).
        variance_inflation = np.mean(window**4, axis=-1) / np.mean(window**2, axis=-1) ** 2
        return np.sum(terms / variance_inflation, axis=(-2, -1))

    def _window(self) -> NDArray:
        """A Tukey window's notch at each place where a receiver's record ends, in the direct frame: (Nt, 1, L).

        All channels of a transmitter share it. With a window each, their leakage would no longer be alike.
        """
        if not self.taper:
            return np.ones((1, 1, 1))
        length = self.scenario.samples
        direct_delays = cell_of(self.scenario)[0][..., None]
        since_start = (np.arange(length) + 0.5 + direct_delays) % length
        from_an_end = np.minimum(since_start, length - since_start).min(axis=1, keepdims=True)
        slope_length = self.taper * length / 2
        return np.sin(np.pi / 2 * np.minimum(from_an_end / slope_length, 1)) ** 2


def _waveform_estimates(channels: NDArray) -> NDArray:
    """For each receiver, the leading singular vector of the channels before its own, each scaled to unit norm."""
    nr = channels.shape[-2] // 2
    gram = Gram.from_samples(channels[..., :nr, :], channels[..., nr:, :])
    weights = 1 / gram.surveillance_energy
    estimates = (gram.waveform(1 / gram.reference_energy, weights[..., :k]) for k in range(nr))
    return np.stack([estimate.coefficients for estimate in estimates], axis=-2) @ channels


def _projected(channels: NDArray, templates: NDArray, edges: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """t⊥ᴴx⊥, ‖t⊥‖² and ‖x⊥‖² for each link and band: (..., Nt, Nr, bands)."""
    *trials, nr, _ = templates.shape
    along = np.empty((*trials, nr, len(edges) - 1), dtype=complex)
    template_energies = np.empty(along.shape)
    energies = np.empty((*trials, 2 * nr, len(edges) - 1))
    arrays = (channels, templates, energies, along, template_energies)
    flat = [np.ascontiguousarray(array).reshape(-1, *array.shape[-2:]) for array in arrays]
    project(*flat[:2], edges, *flat[2:])

    if not energies.all():
        *_, transmitter, channel, band = np.argwhere(energies == 0)[0]
        raise ValueError(
            f"In band {band}, the {'reference' if channel < nr else 'surveillance'} channel of transmitter "
            f"{transmitter} and receiver {channel % nr} (all counted from 0) is empty, or a mix of the other channels. "
            "SubbandCfar needs each channel to have noise of its own in every band. Leave a copied channel out, "
            "add noise to a noise-free simulation, or resample a filtered recording to its bandwidth."
        )
    return along, template_energies, energies[..., nr:, :]


def _link_terms(
    along: NDArray, template_energies: NDArray, energies: NDArray, dimensions: NDArray
) -> NDArray:
    """|Σ a g|² / Σ a², where the sums are over the bands. A template that Z hides altogether adds nothing."""
    coherence = _ratio(along, np.sqrt(template_energies * energies))
    captured = np.minimum(np.abs(coherence) ** 2, 1 - np.finfo(float).eps)
    gaussians = _ratio(coherence, np.abs(coherence)) * np.sqrt(-(dimensions - 1) * np.log1p(-captured))
    weights = np.sqrt(dimensions * template_energies / energies)
    return _ratio(np.abs(np.sum(weights * gaussians, axis=-1)) ** 2, np.sum(weights**2, axis=-1))


def _ratio(numerator: NDArray, denominator: NDArray) -> NDArray:
    """Zero where the denominator is."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
