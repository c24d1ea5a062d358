"""KrakenSDR's .iqf frames: a 1024-byte header, then all of each channel's samples in turn.

The layout is that of `iq_header.py` in the Heimdall firmware (krakenrf/heimdall_daq_fw). As in its
`iq_recorder.py`, only data frames whose channels are synchronised are kept.
"""

import math
import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ipr_recordings.io.recording import Reader, Recording, gap_note
from ipr_recordings.io.streams import piece_reader

SYNC = struct.pack("<I", 0x2BF7B95A)
_HEADER_BYTES = 1024
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI4xQII12xII128xI8xI")  # those of `_Frame`, from `kind` on
_DATA = 0  # the other kinds of frame are dummy, ramp, calibration and waiting for a trigger
_MOST_CHANNELS = 32  # the header has room for this many gains


class _Frame(NamedTuple):
    path: Path
    offset: int  # of its samples, in bytes
    kind: int
    channels: int
    centre_hz: int
    rate_hz: int
    samples: int
    time: int
    buffer: int  # counts the receiver's buffers, and gives the last one that the frame drew on
    number: int  # counts frames of every kind
    bits: int
    overdriven: int
    synchronised: int  # the header's delay_sync_flag
    noise_source: int

    @property
    def channel_bytes(self) -> int:
        return self.samples * (2 if self.bits == 8 else 8)

    @property
    def end(self) -> int:
        return self.offset + self.channels * self.channel_bytes

    @property
    def is_data(self) -> bool:
        return self.kind == _DATA and self.samples > 0 and not self.noise_source


def open_kraken(path: Path) -> Recording:
    """Open a file of frames, or a folder of such files. The data frames are joined in order of time."""
    damaged: list[str] = []
    frames = [frame for file in _files(path) for frame in _frames(file, damaged)]
    if path.is_dir():
        frames.sort(key=lambda frame: (frame.time, frame.number))
    places, notes = _usable(frames, path.name)
    kept = [frames[place] for place in places]
    _check_alike(kept, path.name)

    gaps, gap_notes = _gaps(frames, places, path.name)
    notes += gap_notes
    if damaged:
        notes.append(
            f"{len(damaged)} truncated or damaged frame(s) were left out, the first in {damaged[0]}."
        )
    if overdriven := sum(frame.overdriven != 0 for frame in kept):
        notes.append(f"{path.name} is marked as overdriven in {overdriven} frame(s). Lower the gain.")
    return Recording(
        name=path.name,
        samples=sum(frame.samples for frame in kept),
        _readers=tuple(_reader(kept, channel) for channel in range(kept[0].channels)),
        sample_rate_hz=kept[0].rate_hz or None,
        notes=tuple(notes),
        centre_hz=kept[0].centre_hz or None,
        gaps=tuple(gaps),
        missing=tuple(gaps.values()),
    )


def _files(path: Path) -> list[Path]:
    """The file itself, or a folder's .iqf files in the order of the numbers in their names."""
    if not path.is_dir():
        return [path]
    files = [item for item in path.iterdir() if item.suffix.lower() == ".iqf" and item.name[0] != "."]
    if not files:
        raise IsADirectoryError(f"{path} is a folder with no KrakenSDR .iqf frames. Name a recording in it.")
    return sorted(files, key=lambda item: re.sub(r"\d+", lambda digits: digits[0].zfill(20), item.name))


def _usable(frames: list[_Frame], name: str) -> tuple[list[int], list[str]]:
    """The places of the frames to read, and notes on any that are not synchronised."""
    data = [place for place, frame in enumerate(frames) if frame.is_data]
    if not data:
        raise ValueError(
            f"{name} holds no whole KrakenSDR data frame, and {len(frames)} for calibration or the like. "
            "It is truncated, or was recorded before the receiver had calibrated."
        )
    synchronised = [place for place in data if frames[place].synchronised]
    if len(synchronised) == len(data):
        return data, []
    if not synchronised:
        return data, [
            f"No frame of {name} is marked as synchronised (delay_sync_flag is 0). All were read, but the "
            "offset between the channels may change from frame to frame."
        ]
    return synchronised, [
        f"{len(data) - len(synchronised)} frame(s) of {name} were skipped because they are not marked as "
        "synchronised (delay_sync_flag is 0). Times count from the first frame that was read."
    ]


def _check_alike(frames: list[_Frame], name: str) -> None:
    settings = dict.fromkeys(
        f"{each.channels} channels of {each.bits or 32} bits at {each.rate_hz} Hz, tuned to {each.centre_hz} Hz"
        for each in frames
    )
    if len(settings) > 1:
        raise ValueError(f"The frames of {name} differ ({'; '.join(list(settings)[:3])}). Separate them.")


def _reader(frames: list[_Frame], channel: int) -> Reader:
    pieces = [(each.path, each.offset + channel * each.channel_bytes, each.channel_bytes) for each in frames]
    return piece_reader(pieces, "|u1" if frames[0].bits == 8 else "<f4")


def _frames(path: Path, damaged: list[str]) -> Iterator[_Frame]:
    """The whole frames of a file. Its name is added to `damaged` for each place where it is not intact."""
    size = max(1, path.stat().st_size)  # an empty file counts as one damaged frame
    position = 0
    with path.open("rb") as file:
        while position < size:
            frame = _frame_at(file, path, position, size)
            is_intact = False
            if frame:
                following, is_intact = _next_header(file, frame.end)
            if not is_intact:
                # A frame that was cut short has the next header among its samples.
                following, _ = _next_header(file, position + 1)
                damaged.append(path.name)
            if frame and following >= frame.end:
                yield frame
            position = following


def _frame_at(file: BinaryIO, path: Path, position: int, size: int) -> _Frame | None:
    """The frame whose header is at `position`, if it is valid and fits in a file of this size."""
    file.seek(position)
    head = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES, b"\0")
    frame = _Frame(path, position + _HEADER_BYTES, *_FIELDS.unpack_from(head))
    is_valid = head.startswith(SYNC) and 0 < frame.channels <= _MOST_CHANNELS and frame.bits in (0, 8, 32)
    return frame if is_valid and frame.end <= size else None


def _next_header(file: BinaryIO, position: int) -> tuple[int, bool]:
    """Where the next header or the end is, and whether only zeros, the recorder's padding, lie before it."""
    only_zeros = True
    step = 64  # the header usually follows at once
    while True:
        file.seek(position)
        piece = file.read(step + len(SYNC) - 1)
        found = piece.find(SYNC)
        passed = piece[: step if found < 0 else found]
        only_zeros = only_zeros and passed == bytes(len(passed))
        position += len(passed)
        if found >= 0 or len(passed) < step:
            return position, only_zeros
        step = 1 << 20


def _gaps(every: list[_Frame], places: list[int], name: str) -> tuple[dict[int, float], list[str]]:
    """The samples missing at each gap between the frames that are read, which are at `places`, and a note."""
    frames = [every[place] for place in places]
    skipped = np.diff(places) - 1
    lost = np.zeros_like(skipped)
    if len({frame.number for frame in frames}) > 1:  # some writers do not number their frames
        lost = np.diff([frame.number for frame in frames]) - 1 - skipped
    # Buffers that the receiver dropped before it made frames of them leave the frames' numbers unbroken.
    unbroken = (lost == 0) & (skipped == 0)
    buffers = np.array([after.buffer - before.buffer for before, after in pairwise(frames)], int)
    unbroken &= buffers >= 0
    if unbroken.any():
        lost[unbroken] = _frames_in_lost_buffers(buffers[unbroken])

    gaps = np.flatnonzero((lost != 0) | (skipped != 0))
    if len(gaps) == 0:
        return {}, []
    ends = np.cumsum([frame.samples for frame in frames])
    listed = [f"{ends[gap]} (the count of frames goes back)" if lost[gap] < 0 else ends[gap] for gap in gaps]
    evidence = (
        f"{lost.clip(0).sum()} frame(s) were lost, and {skipped.sum()} calibration, empty or unsynchronised "
        "frame(s) skipped"
    )
    missing = {
        int(ends[gap]): _missing(frames[gap], int(lost[gap]), every[places[gap] + 1 : places[gap + 1]])
        for gap in gaps
    }
    return missing, [gap_note(name, listed, evidence)]


def _missing(before: _Frame, lost: int, skipped: list[_Frame]) -> float:
    """A gap's length in samples. It is NaN if the count goes back, or a skipped frame does not give its own."""
    if lost < 0 or not all(frame.samples and frame.rate_hz for frame in skipped):
        return math.nan
    return lost * before.samples + sum(frame.samples * before.rate_hz / frame.rate_hz for frame in skipped)


def _frames_in_lost_buffers(steps: np.ndarray) -> np.ndarray:
    """How many frames' worth of time is missing at each step of the buffer count.

    A frame need not hold a whole number of buffers. With 1.25 to a frame the count steps by 1, 1, 1, 2, so
    steps of two neighbouring sizes are no loss.
    """
    longest = steps.min() + 1
    if steps.min() == 1 and not _recur_evenly(steps[steps <= 2] == 2):
        longest = 1  # each frame is one buffer, and a step of 2 has lost one
    per_frame = max(steps[steps <= longest].mean(), 1 / len(steps))
    missing = np.maximum(1, np.rint(steps / per_frame) - 1)
    return np.where(steps > longest, missing, 0)


def _recur_evenly(is_long: np.ndarray) -> bool:
    """Whether the long steps come as a fractional number of buffers makes them, and not as chance losses do."""
    common = 1 / 8  # no usable recording loses this share of its frames
    spacings = np.diff(np.flatnonzero(is_long))
    if is_long.mean() >= common:
        return True
    return (
        len(spacings) > 0
        and np.ptp(spacings) <= 1
        and len(is_long) < (len(spacings) + 2) * (spacings.max() + 1)
    )
