"""Pick one station out of a wider band: shift it to zero frequency, filter, and keep every few samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipr import _checks
from ipr_recordings.io.recording import Recording, Samples
from ipr_recordings.io.samples import phasor

STATION_RATE_HZ = 240e3  # enough for one FM station
MAX_DECIMATION = 4096
# The filter is a sinc under a Kaiser window. By Kaiser's formulas, a shape of 8 gives a stop band 81 dB down, and
# 32 taps for each output give a transition 0.16 of the new rate wide. So it is flat to 0.34, and stops from 0.5.
_KAISER_SHAPE = 8.0
_TAPS_PER_OUTPUT = 32
_CUTOFF = 0.42  # of the new rate
_CHUNK = 1 << 18  # samples of the file that are filtered at a time


def tuned_alike(recordings: Sequence[Recording], rate: float) -> list[Recording]:
    """Recordings of one transmitter, each shifted to the first centre frequency that any of them states."""
    stating = [each for each in recordings if each.centre_hz is not None]
    tunings = [(each.centre_hz or 0, *each.retuned_hz) for each in stating]
    is_retuned = any(each.retuned_hz for each in stating)
    centres = [tuning[0] for tuning in tunings]
    if len(set(tunings)) > 1 and (is_retuned or np.ptp(centres) >= rate / 2):
        listing = "; ".join(
            f"{each.name}: {', then '.join(f'{centre:,.0f}' for centre in tuning)} Hz"
            for each, tuning in zip(stating, tunings, strict=True)
        )
        raise ValueError(
            f"The files state centre frequencies that do not go together ({listing}). "
            "Give recordings of one band, or correct their metadata."
        )
    return [
        _shifted(each, (each.centre_hz - centres[0]) / rate) if each.centre_hz else each
        for each in recordings
    ]


def _shifted(recording: Recording, cycles_per_sample: float) -> Recording:
    def shift(samples: Samples, first: int) -> Samples:
        start = np.complex64(np.exp(2j * np.pi * cycles_per_sample * first))
        with np.errstate(invalid="ignore"):  # Recording.read reports what is not finite
            return samples * phasor(cycles_per_sample, len(samples)) * start

    return recording.changed(shift) if cycles_per_sample else recording


@dataclass(frozen=True)
class Band:
    """The part of a recording's band that is searched. By default, all of it."""

    centre: float = 0.0  # cycles per sample of the file
    factor: int = 1  # samples of the file to one that is searched

    @classmethod
    def checked(cls, tune_hz: float | None, decimate: int | None, rate: float) -> "Band":
        """Tuning without a decimation keeps about one FM station."""
        if tune_hz is None and decimate is None:
            return cls()
        centre = _checks.number(
            "tune_hz, counted from the middle of the band,", tune_hz or 0, -rate / 2, rate / 2
        )
        if decimate is None:
            decimate = max(2, round(rate / STATION_RATE_HZ))
        factor = _checks.count("decimate", decimate)
        if factor > MAX_DECIMATION:
            raise ValueError(f"decimate is over the limit of {MAX_DECIMATION:,}.")
        if factor == 1 and centre:
            raise ValueError("Tuning selects nothing when decimate is 1. Give 2 or more, or leave it out.")
        return cls(centre / rate, factor)

    def view(self, recording: Recording) -> Recording:
        """The band as a recording, whose sample n lies at sample n × factor of the file."""

        def read(start: int, stop: int) -> Samples:
            return self.read(recording, start * self.factor, stop - start)

        return replace(
            recording,
            samples=recording.samples // self.factor,
            _readers=(read,),
            gaps=tuple(gap // self.factor for gap in recording.gaps),
            missing=tuple(lost / self.factor for lost in recording.missing),
        )

    def read(self, recording: Recording, first: int, count: int) -> Samples:
        """`count` samples of the band, from sample `first` of the file on."""
        if self.factor == 1:
            return recording.read(first, first + count)
        result = np.empty(count, np.complex64)
        step = max(_CHUNK // self.factor, 4 * _TAPS_PER_OUTPUT)
        for done in range(0, count, step):
            outputs = min(step, count - done)
            result[done : done + outputs] = self._filtered(recording, first + done * self.factor, outputs)
        result *= phasor(-self.centre * self.factor, count)
        return result * np.complex64(np.exp(-2j * np.pi * self.centre * first))

    def _filtered(self, recording: Recording, first: int, count: int) -> Samples:
        """Polyphase decimation: only the outputs that are kept are computed. Past its ends the file is zero."""
        start = first - _TAPS_PER_OUTPUT // 2 * self.factor
        stop = start + (count + _TAPS_PER_OUTPUT - 1) * self.factor
        inside = recording.read(max(start, 0), min(stop, recording.samples))
        samples = np.pad(inside, (max(0, -start), max(0, stop - recording.samples)))
        outputs = np.zeros(count, np.complex64)
        for delay, sums in enumerate(self._taps @ samples.reshape(-1, self.factor).T):
            outputs += sums[delay : delay + count]
        return outputs

    @cached_property
    def _taps(self) -> Samples:
        """A band-pass filter, with a row for each `factor` taps. Shifting can then wait for the lower rate."""
        length = _TAPS_PER_OUTPUT * self.factor
        lags = np.arange(length) - length // 2
        taps = np.sinc(2 * _CUTOFF * lags / self.factor) * np.kaiser(length + 1, _KAISER_SHAPE)[:-1]
        turned = taps / taps.sum() * np.exp(-2j * np.pi * self.centre * lags)
        return turned.astype(np.complex64).reshape(-1, self.factor)
