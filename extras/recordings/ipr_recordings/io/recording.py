"""A recording: channels of complex samples that are read piece by piece, all on one scale."""

import importlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Reader = Callable[[int, int], Samples]

# An RTL2832's unsigned bytes sit about this value, not about 128, when there is no signal.
_UNSIGNED_BYTE_ZERO = 127.4
_LISTED_GAPS = 5


class RecordingWarning(UserWarning):
    """Something about a recording that did not stop the work but bears on its result."""


@dataclass(frozen=True)
class Recording:
    """One or more equally long channels of IQ samples. Made by `open_recording`.

    Attributes
    ----------
    name : what messages call it.
    samples : length of each channel.
    sample_rate_hz : the rate that the file states, if it states one.
    notes : anything irregular that was found on opening the file.
    centre_hz : the frequency to which the receiver was tuned, if the file states it.
    gaps : the samples before which the file says that time is missing. No interval of a search spans one.
    missing : the length of each gap, in samples. It is NaN if the file does not tell, and 0 for a mere retuning.
    retuned_hz : the frequencies to which the receiver was tuned after the first, each at one of the gaps.
    origin : the path that was opened, or a token for an array. Channels that share one started together.

    Examples
    --------
    >>> from ipr_recordings.io.arrays import from_array
    >>> recording = from_array([[1j, 2j, 3j], [4, 5, 6]], "pair")
    >>> recording.channels, recording.channel(1).read(1, 3).tolist()
    (2, [(5+0j), (6+0j)])
    """

    name: str
    samples: int
    _readers: tuple[Reader, ...] = field(repr=False)
    sample_rate_hz: float | None = None
    notes: tuple[str, ...] = ()
    centre_hz: float | None = None
    gaps: tuple[int, ...] = ()
    missing: tuple[float, ...] = ()
    retuned_hz: tuple[float, ...] = ()
    origin: object = field(default_factory=object, repr=False, compare=False)

    @property
    def channels(self) -> int:
        """Number of channels."""
        return len(self._readers)

    def channel(self, index: int) -> "Recording":
        """One channel, counted from 0, as a recording of its own."""
        if not isinstance(index, int | np.integer) or not 0 <= index < self.channels:
            raise ValueError(
                f"{self.name} has {self.channels} channel(s), numbered from 0, so no channel {index!r}."
            )
        name = self.name if self.channels == 1 else f"{self.name} (channel {index})"
        return replace(self, name=name, _readers=(self._readers[index],))

    def conjugated(self) -> "Recording":
        """The recording with its spectrum inverted, which changes the sign of every Doppler shift."""
        return self.changed(lambda samples, _: samples.conj())

    def changed(self, change: Callable[[Samples, int], Samples]) -> "Recording":
        """The recording as a function makes it, of some samples and of the number of the first."""

        def changing(read: Reader) -> Reader:
            return lambda start, stop: change(read(start, stop), start)

        return replace(self, _readers=tuple(map(changing, self._readers)))

    def zeroed_outside(self, start: int, stop: int) -> "Recording":
        """The recording with 0 for any sample that is not finite, except from `start` to `stop`."""

        def zeroed(samples: Samples, first: int) -> Samples:
            if start <= first and first + len(samples) <= stop:
                return samples
            is_kept = np.isfinite(samples)
            is_kept[max(0, start - first) : max(0, stop - first)] = True
            return np.where(is_kept, samples, 0)

        return self.changed(zeroed)

    def elapsed(self, sample: float) -> float:
        """The time of a sample, in sample periods from the first. It is NaN after a gap of unknown length."""
        return sample + sum(lost for gap, lost in zip(self.gaps, self.missing, strict=False) if gap <= sample)

    def sample_at(self, elapsed: int) -> int:
        """The first sample at that time or after it. A gap of unknown length is taken to have none."""
        sample = elapsed
        for gap, lost in zip(self.gaps, self.missing, strict=False):
            if sample > gap and not math.isnan(lost):
                sample = max(gap, sample - round(lost))
        return sample

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples `start` to `stop` of a one-channel recording. Threads may read at the same time.

        Integers are scaled to a full scale of 1.
        """
        if self.channels != 1:
            raise ValueError(f"{self.name} has {self.channels} channels: choose one with .channel(index).")
        stop = self.samples if stop is None else stop
        if not 0 <= start <= stop <= self.samples:
            raise ValueError(f"{self.name} has {self.samples} samples; cannot read {start} to {stop}.")
        data = self._readers[0](int(start), int(stop))
        if len(data) != stop - start:
            raise OSError(f"{self.name} became shorter while it was being read. Let the recording finish.")
        if not np.isfinite(data.view(np.float32)).all():
            first = start + int(np.argmin(np.isfinite(data)))
            raise ValueError(
                f"{self.name} holds NaN or infinity, first at sample {first}. "
                "Search a time without it (--start, --duration), or set it to zero."
            )
        return data


def to_samples(values: NDArray) -> Samples:
    """A new complex64 array from complex values (n,), or from I and Q pairs (n, 2) of any number type."""
    if values.dtype.names:  # MATLAB v7.3 stores complex numbers as records
        values = np.stack([values[name] for name in ("real", "imag")], axis=-1)
    with np.errstate(over="ignore", invalid="ignore"):  # Recording.read reports what is not finite
        if values.dtype.kind == "c":
            return np.array(values, dtype=np.complex64, order="C")
        pairs = np.array(values, dtype=np.float32, order="C")
    if values.dtype.kind in "iu":
        full_scale = 2.0 ** (8 * values.dtype.itemsize - 1)
        if values.dtype.kind == "u":
            pairs -= _UNSIGNED_BYTE_ZERO if values.dtype.itemsize == 1 else full_scale
        pairs *= 1 / full_scale
    return pairs.view(np.complex64).reshape(-1)


def gap_note(name: str, places: Sequence[object], evidence: str) -> str:
    """The warning for the gaps that a file records, at these places."""
    listed = ", ".join(map(str, places[:_LISTED_GAPS])) + (", …" if len(places) > _LISTED_GAPS else "")
    return (
        f"{name} has {len(places)} gap(s), at sample {listed}: {evidence}. The parts between them are searched "
        "separately."
    )


def optional_module(name: str, purpose: str) -> ModuleType:
    """Import a library of the `recordings` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"{purpose} needs the {name} library. Run: pip install {name}") from error
