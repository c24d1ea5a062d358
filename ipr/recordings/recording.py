"""A recording: channels of complex samples that are read piece by piece, all on one scale."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
Reader = Callable[[int, int], Samples]

# An RTL2832's unsigned bytes sit about this value, not about 128, when there is no signal.
_UNSIGNED_BYTE_ZERO = 127.4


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
    """

    name: str
    samples: int
    _readers: tuple[Reader, ...] = field(repr=False)
    sample_rate_hz: float | None = None
    notes: tuple[str, ...] = ()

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

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Samples `start` to `stop` of a one-channel recording. Integers are scaled to a full scale of 1."""
        if self.channels != 1:
            raise ValueError(f"{self.name} has {self.channels} channels: choose one with .channel(index).")
        stop = self.samples if stop is None else stop
        if not 0 <= start <= stop <= self.samples:
            raise ValueError(f"{self.name} has {self.samples} samples; cannot read {start} to {stop}.")
        data = self._readers[0](start, stop)
        if len(data) != stop - start:
            raise OSError(f"{self.name} became shorter while it was being read. Let the recording finish.")
        if not np.isfinite(data.view(np.float32)).all():
            first = start + int(np.argmin(np.isfinite(data)))
            raise ValueError(
                f"{self.name} holds NaN or infinity, first at sample {first}. "
                "Cut that stretch out of both channels, or set it to zero."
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
        pairs /= full_scale
    return pairs.view(np.complex64).reshape(-1)


def from_byte_ranges(
    path: Path,
    ranges: Sequence[tuple[int, int]],
    component: str,
    channels: int,
    *,
    sample_rate_hz: float | None = None,
    notes: Sequence[str] = (),
) -> Recording:
    """A recording from the (offset, size) stretches of a file that hold interleaved I and Q values.

    `component` is the NumPy type of one value, or "<i3" for 24-bit integers.
    """
    frame = 2 * channels * int(component[2:])
    sizes = np.array([size for _, size in ranges], dtype=np.int64)
    ends = np.cumsum(sizes)
    samples, spare = divmod(int(sizes.sum()), frame)
    if samples == 0:
        raise ValueError(f"{path.name} holds no samples. Check that the recording was written.")
    if spare:
        notes = [
            *notes,
            f"{path.name} ends {spare} byte(s) into a sample of {frame} bytes, so it is truncated or its "
            f"format or channel count is wrong. Its {samples} whole samples were read.",
        ]

    def read_bytes(start: int, stop: int) -> bytes:
        pieces = []
        with path.open("rb") as file:
            for index in range(int(np.searchsorted(ends, start, side="right")), len(ranges)):
                if start >= stop:
                    break
                offset, size = ranges[index]
                end = int(ends[index])
                file.seek(offset + start - (end - size))
                pieces.append(file.read(min(stop, end) - start))
                start = end
        return b"".join(pieces)

    def reader(channel: int) -> Reader:
        def read(start: int, stop: int) -> Samples:
            data = read_bytes(start * frame, stop * frame)
            values = _decode(data[: len(data) - len(data) % frame], component)
            return to_samples(values.reshape(-1, channels, 2)[:, channel])

        return read

    return Recording(path.name, samples, tuple(map(reader, range(channels))), sample_rate_hz, tuple(notes))


def _decode(data: bytes, component: str) -> NDArray:
    if component != "<i3":
        return np.frombuffer(data, component)
    widened = np.zeros((len(data) // 3, 4), np.uint8)
    widened[:, 1:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
    return widened.view("<i4")


def optional_module(name: str, purpose: str) -> ModuleType:
    """Import a library of the `recordings` extra, or say how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f'{purpose} needs the {name.split(".")[0]} library: pip install ".[recordings]"'
        ) from error
