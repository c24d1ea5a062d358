"""Trace a peak of the map to an echo outside it, whose sidelobe, ambiguity or alias the peak may be.

One FFT gives the cross-ambiguity function at every delay for one Doppler shift, and another at every Doppler shift
for one delay. Following the highest point of each cut in turn, which is coordinate ascent, leads from a sidelobe to
its echo. An echo that is found outside is subtracted. A target that only shares its delay or Doppler shift stays.
"""

from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import phasor
from ipr_recordings.mapping.blocks import Blocks
from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.targets.acceleration import chirp_phasor

_MOST_ROUNDS = 3  # an ambiguity in both delay and Doppler leads to another ambiguity first
# Symbols repeat an echo along Doppler, and its own shift need not be the highest repeat. So several are tried.
_MOST_REPEATS = 4
_WEAKEST_REPEAT = 0.25  # of the highest one's amplitude, which leaves out that one's own sidelobes
_MAIN_LOBE = np.arange(-2, 3)  # in half resolutions of Doppler
_SIGNIFICANT = 20.0  # noise passes this statistic in one cell of 500 million
# An echo has this many times the median power along delay. Interference matches a pilot equally at every delay.
_OVER_MEDIAN = 35.0
_STRIDE = 7  # a sample of the delays will do for that median
# A waveform that repeats gives a target equal peaks outside the map. So a peak there must have more amplitude than
# the target can lose between two rows of the map, which is 0.9 dB, and more again than noise is likely to add.
_STRADDLING, _NOISE_AMPLITUDES = 1.12, 3.5
_FRACTIONS = np.linspace(-0.5, 0.5, 9)  # of a sample, at which a peak between two delays is sought
_INTERPOLATION_LAGS = np.arange(-16, 17)  # further out, a sinc is under a fiftieth
_AMPLITUDE = attrgetter("amplitude")


class Place(NamedTuple):
    """A point of the cross-ambiguity function."""

    delay: int  # samples
    doppler: float  # cycles per sample
    sweep: float  # Doppler resolutions crossed during the interval
    amplitude: float  # the root of the energy that an echo there explains


def stronger_echo(
    cleaned: Cleaned, signal: Samples, grid: Grid, cell: tuple[int, int], sweep: float, noise: float
) -> Place | None:
    """The moving echo outside the map that a peak leads to, if that is clearly the stronger of the two.

    The peak is in `cell`, and crosses `sweep` Doppler resolutions. Noise explains the energy `noise` in a cell.
    """
    delay = round(cell[1] / grid.per_sample)
    doppler = (cell[0] - grid.side) * grid.doppler_step
    cuts = _Cuts(cleaned, signal, sweep)
    nearby = cuts.along_delay(doppler)[delay + _INTERPOLATION_LAGS]
    own = np.abs(np.sinc(_FRACTIONS[:, None] - _INTERPOLATION_LAGS) @ nearby).max()
    top = cuts.ascent(delay, doppler, noise)
    if sweep:  # the skirt of a steady echo can pass for a sweep
        top = max(top, _Cuts(cleaned, signal, 0).ascent(delay, doppler, noise), key=_AMPLITUDE)
    if cell[0] != grid.nearest_row(cell[0]):
        own = 0.0  # only an end of the sweep is in the map, so the peak may be the echo itself

    is_stronger = top.amplitude > _STRADDLING * own + _NOISE_AMPLITUDES * np.sqrt(noise)
    is_moving = abs(top.doppler) * len(signal) >= 1  # stationary paths are the canceller's
    # No echo precedes the direct path, but that is placed only to within a part of the range resolution.
    is_in_range = -cleaned.lobe.resolution / 2 <= top.delay <= grid.max_delay
    slowest = abs(top.doppler) - abs(top.sweep) / 2 / len(signal)
    is_in_doppler = slowest <= (grid.side + 1 / 2) * grid.doppler_step
    return top if is_stronger and is_moving and not (is_in_range and is_in_doppler) else None


def unreferenced(blocks: Blocks, delay: int) -> NDArray[np.int64]:
    """The samples of an interval whose reference, at this delay, lies beyond the margins that were read."""
    return np.r_[: max(0, delay - blocks.lag), blocks.samples + min(0, delay + blocks.lead) : blocks.samples]


class _Cuts:
    """The cross-ambiguity function of a signal, for echoes with one sweep and a reference of unit energy."""

    def __init__(self, cleaned: Cleaned, signal: Samples, sweep: float) -> None:
        self.blocks = cleaned.cancel.blocks
        self.resolves_range = bool(np.isfinite(cleaned.lobe.resolution))
        self.sweep = sweep
        self.signal = signal * chirp_phasor(0, -sweep, len(signal)) / np.float32(np.sqrt(self.blocks.energy))
        self._along_delay: dict[float, Samples] = {}

    def ascent(self, delay: int, doppler: float, noise: float) -> Place:
        """The peak to which the cuts lead from a cell."""
        repeats = [peak for peak in self._doppler_peaks(delay) if peak.amplitude**2 > _SIGNIFICANT * noise]
        if not self.resolves_range:  # every delay holds the same echo
            return max(repeats, key=_AMPLITUDE, default=Place(delay, doppler, self.sweep, 0.0))
        others = [peak.doppler for peak in repeats if abs(peak.doppler - doppler) * len(self.signal) > 1 / 2]
        top = max(map(self._delay_peak, [doppler, *others]), key=_AMPLITUDE)
        for _ in range(_MOST_ROUNDS):
            if top.delay == delay or not top.amplitude:
                break
            delay = top.delay
            top = max(top, self._delay_peak(self._doppler_peaks(delay)[0].doppler), key=_AMPLITUDE)
        return top

    def along_delay(self, doppler: float) -> Samples:
        """The correlation at every delay. A negative delay counts from the end."""
        if doppler not in self._along_delay:
            still = np.pad(self.signal * phasor(-doppler, len(self.signal)), (self.blocks.lag, 0))
            spectrum = fft.fft(still, len(self.blocks.spectrum))
            self._along_delay[doppler] = fft.ifft(spectrum * self.blocks.spectrum.conj())
        return self._along_delay[doppler]

    def _delay_peak(self, doppler: float) -> Place:
        """The highest point at one Doppler shift. Its amplitude is 0 unless it stands out as an echo does."""
        amplitudes = np.abs(self.along_delay(doppler))
        size, top = len(amplitudes), int(amplitudes.argmax())
        stands_out = amplitudes[top] ** 2 > _OVER_MEDIAN * np.median(amplitudes[::_STRIDE]) ** 2
        delay = (top + size // 2) % size - size // 2
        return Place(delay, doppler, self.sweep, float(amplitudes[top]) if stands_out else 0.0)

    def _doppler_peaks(self, delay: int) -> list[Place]:
        """The highest peaks at one delay, in order, each to half a Doppler resolution."""
        blocks = self.blocks
        delayed = np.roll(blocks.padded, delay)[blocks.lag : blocks.lag + blocks.samples]
        size = fft.next_fast_len(2 * blocks.samples)
        amplitudes = np.abs(fft.fft(self.signal * delayed.conj(), size, overwrite_x=True))
        least = _WEAKEST_REPEAT * amplitudes.max()
        peaks = []
        for _ in range(_MOST_REPEATS):
            top = int(amplitudes.argmax())
            if amplitudes[top] < least:
                break
            doppler = (top / size + 1 / 2) % 1 - 1 / 2
            peaks.append(Place(delay, doppler, self.sweep, float(amplitudes[top])))
            amplitudes[(top + _MAIN_LOBE) % size] = 0
        return peaks
