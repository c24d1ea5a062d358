"""The two frames in which a surveillance channel can be written, and the way between them.

In the *aligned* frame, which `ipr.align` makes, the echo of the tested cell lines up with the references. In the
*direct* frame only the direct path's delay is undone, as it is in the references, so leakage lines up with them.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr import signals
from ipr.scenario import Scenario

_SAME_CELL = 1e-6
"""In samples and in Doppler bins. Such an error leaves leakage about 110 dB down."""


class Frames:
    """The change of frame for one cell. It takes the steps of `ipr.align` in their order, since a circular delay and a
    Doppler shift do not commute. Arrays broadcast to (..., Nt, Nr, L)."""

    def __init__(self, scenario: Scenario) -> None:
        direct, echo, bins = cell_of(scenario)[..., None]
        frequencies = fft.fftfreq(scenario.samples)
        self._direct_delay = np.exp(-2j * np.pi * direct * frequencies)
        self._echo_delay = np.exp(-2j * np.pi * echo * frequencies)
        self._doppler_shift = np.exp(2j * np.pi * bins / scenario.samples * np.arange(scenario.samples))

    def to_aligned(self, spectrum: NDArray) -> NDArray:
        """From a spectrum in the direct frame to samples in the aligned frame."""
        received = fft.ifft(spectrum * self._direct_delay, overwrite_x=True)
        received *= self._doppler_shift.conj()
        unshifted = fft.fft(received, overwrite_x=True)
        unshifted *= self._echo_delay.conj()
        return fft.ifft(unshifted, overwrite_x=True)

    def to_direct(self, spectrum: NDArray) -> NDArray:
        """From a spectrum in the aligned frame to one in the direct frame."""
        received = fft.ifft(spectrum * self._echo_delay, overwrite_x=True)
        received *= self._doppler_shift
        direct = fft.fft(received, overwrite_x=True)
        direct *= self._direct_delay.conj()
        return direct


frames_of = lru_cache(maxsize=2)(Frames)
"""Every batch of a simulation asks for the same frames, or two if a detector has a scenario of its own."""


def cell_of(scenario: Scenario) -> NDArray:
    """All that the frames depend on but L: the two delays in samples, and the Doppler shift in bins: (3, Nt, Nr)."""
    direct, echo, _ = (delay * scenario.sample_rate_hz for delay in signals.path_delays(scenario))
    bin_hz = scenario.sample_rate_hz / scenario.samples
    return np.array([direct, echo, scenario.dopplers(scenario.target, scenario.velocity) / bin_hz])


def require_same_cell(detector: Any, used_on: Scenario | tuple[int, ...]) -> None:
    """Refuse a scenario, or the sizes (Nt, Nr, L) of some samples, that a detector's `scenario` does not fit."""
    name, own = type(detector).__name__, detector.scenario
    sizes = used_on.sizes if isinstance(used_on, Scenario) else used_on
    if sizes != own.sizes:
        raise ValueError(
            f"This {name} was made for (Nt, Nr, L) = {own.sizes}, not {sizes}. "
            f"Make one for each scenario: {name}(scenario)."
        )
    if isinstance(used_on, Scenario) and np.abs(cell_of(used_on) - cell_of(own)).max() > _SAME_CELL:
        raise ValueError(
            f"This {name} was made for other delays or Doppler shifts than this scenario's, so it would look for "
            f"the leakage in the wrong place. Make one for each cell: {name}(scenario)."
        )
