"""Follow the offset between two channels along a recording, through dropped samples.

The strongest stationary path is acquired by correlation, and followed until it weakens. If the channels then
match at another lag, samples were dropped, and a new stretch begins. Last, the direct path is placed in each.
"""

import math
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr import _checks
from ipr_recordings import threads
from ipr_recordings.align import change_points, correlation
from ipr_recordings.align.change_points import Change, first_change
from ipr_recordings.align.correlation import MIN_OVERLAP, Match
from ipr_recordings.align.direct_path import Direct, Response
from ipr_recordings.align.swap import Swap
from ipr_recordings.io.recording import Recording, Samples
from ipr_recordings.io.samples import centred

DEFAULT_MAX_OFFSET = 250_000
MAX_OFFSET_LIMIT = 1 << 23
_WINDOW = 1 << 18  # samples correlated at a time: enough for a path 38 dB under the noise
_MOST_WINDOWS = 8  # that are tried along a recording, whose start may be silent
_LONGEST_REACH = 1024  # samples before the strongest path in which the direct one is sought
# Samples given up on each side of a jump, whose place is known to about a block.
_GUARD = 2 * change_points.BLOCK
_TONAL_DOUBT = (
    4.0  # samples: a window of speech is preferred to a pause unless it leaves this much more doubt
)

# A lag that holds before the best one must have a quarter of its coherence, which no ambiguity of OFDM has.
_EARLIER_COHERENCE = 0.25
# A reference with under half of its later power was silent, and had no direct path to lose.
_SILENT = 0.5
# A lag still holds in a piece of this length if its correlation is that high, and that far above the new lag's.
_PIECE = 2048
_HOLDING_CORRELATION = 0.7
_HOLDING_LEAD = 0.3

# If no path is found, one is sought this far away, in this many short windows along the recording.
_FAR_OFFSET, _FAR_WINDOWS, _FAR_WINDOW = 1 << 21, 3, 1 << 16
# Failing that, one with this coherence is sought over times too short for a mistuned path to turn away.
_CANDIDATE_COHERENCE = 0.1
_SHORT_WINDOWS = (4096, 768)


@dataclass(frozen=True)
class Stretch:
    """Surveillance samples `start` to `stop`. Sample n has the direct path of reference sample n - offset."""

    start: int
    stop: int
    offset: int
    fraction: float = 0.0  # the rest of the offset

    @property
    def middle(self) -> float:
        """In surveillance samples."""
        return (self.start + self.stop) / 2

    def scaled(self, factor: int) -> "Stretch":
        """The same stretch before it was decimated."""
        offset = self.offset * factor + round(self.fraction * factor)
        return Stretch(self.start * factor, self.stop * factor, offset)


@dataclass(frozen=True)
class Alignment:
    """The stretches of constant offset, in order."""

    stretches: tuple[Stretch, ...]
    measured: bool = False  # False if the offset was given or assumed
    found: bool = True  # False if there is no direct path, and the offset was taken as 0
    swap: Swap | None = None
    doubt: float = 0.0  # samples by which the direct path may be misplaced
    unaligned: int = 0  # samples before the first stretch
    candidate: int | None = None  # the offset of a strong path with a Doppler shift, where none was found
    ambiguity: int = 0  # samples to another offset that fits as well, if the waveform repeats


class _Lock(NamedTuple):
    """A lag at which the channels match."""

    lag: int
    start: int  # the surveillance sample from which they do
    ambiguity: int


@dataclass(frozen=True)
class _Pair:
    """Two channels, addressed by the samples of the surveillance channel and a lag."""

    reference: Recording
    surveillance: Recording
    max_offset: int
    start: int  # the surveillance samples to align
    stop: int

    def clip(self, start: int, stop: int, lag: int) -> tuple[int, int]:
        """The part of a range of surveillance samples for which there is a reference."""
        start = max(start, lag, self.start)
        return start, max(start, min(stop, self.stop, self.reference.samples + lag))

    def read(self, start: int, stop: int, lag: int) -> tuple[Samples, Samples]:
        """That part of both channels, aligned."""
        start, stop = self.clip(start, stop, lag)
        if start == stop:
            return np.zeros(0, np.complex64), np.zeros(0, np.complex64)
        return self.reference.read(start - lag, stop - lag), self.surveillance.read(start, stop)

    def before_retuning(self, start: int, stop: int) -> int:
        """Where a window should end. Retuning turns the direct path's phase, so its two sides could cancel."""
        gaps = self.surveillance.gaps if self.surveillance.retuned_hz else ()
        return min([stop, *(gap for gap in gaps if gap >= start + _PIECE)])

    def search(self, start: int, stop: int, around: int) -> Match | None:
        """The strongest path in a range of surveillance samples, within `max_offset` of `around`."""
        stop = self.before_retuning(start, min(stop, self.stop))
        first = max(0, start - around - self.max_offset)
        last = min(self.reference.samples, stop - around + self.max_offset)
        if first >= last or start >= stop:
            return None
        shift = start - first
        match = correlation.strongest_path(
            self.reference.read(first, last),
            self.surveillance.read(start, stop),
            around - self.max_offset - shift,
            around + self.max_offset - shift,
        )
        return match and replace(match, lag=match.lag + shift)


def align(
    reference: Recording,
    surveillance: Recording,
    offset: float | None,
    max_offset: int,
    reach: int,
    span: tuple[int, int] | None = None,
) -> Alignment:
    """Use the given offset, or find the direct path and track it along a `span` of the surveillance channel.

    The direct path may be up to `reach` samples before the strongest.
    """
    start, stop = span or (0, surveillance.samples)
    pair = _Pair(reference, surveillance, max_offset, start, stop)
    if offset is not None:
        return Alignment((_stretch(pair, start, stop, offset),))
    window = _WINDOW + max_offset
    for around in _likely_offsets(pair):
        earliest, latest = pair.clip(start, stop, around) if around else (start, stop)
        for first in _spread(earliest, latest, window, math.ceil((latest - earliest) / window)):
            if lock := _acquire(pair, first, around):
                # Where the transmitter was not heard before this window, the same lag is taken to hold.
                begin = start if lock.start == first else lock.start
                runs, ambiguity = _runs(pair, lock, begin)
                return replace(_placed(pair, runs, min(reach, _LONGEST_REACH)), ambiguity=ambiguity)
    return Alignment((_stretch(pair, start, stop, 0),), found=False, candidate=_candidate(pair))


def checked_offsets(offset: int | None, max_offset: int) -> tuple[int | None, int]:
    """The two arguments as whole numbers within their limits."""
    if offset is not None:
        return _checks.count("offset", offset, -(2**62)), 0
    if _checks.count("max_offset", max_offset, 0) > MAX_OFFSET_LIMIT:
        raise ValueError(
            f"max_offset is over the limit of {MAX_OFFSET_LIMIT:,} samples. Give the offset itself."
        )
    return None, int(max_offset)


def _stretch(pair: _Pair, start: int, stop: int, offset: float) -> Stretch:
    return Stretch(*pair.clip(start, stop, round(offset)), round(offset), offset - round(offset))


def _spread(start: int, stop: int, window: int, count: int) -> list[int]:
    """The starts of up to `count` windows, evenly along a range."""
    count = min(max(1, count), _MOST_WINDOWS)
    return np.linspace(start, max(start, stop - window), count).astype(int).tolist()


def _likely_offsets(pair: _Pair) -> Iterator[int]:
    """The offsets around which to seek the direct path: 0, and then any further one at which the channels match."""
    yield 0
    if pair.max_offset >= min(_FAR_OFFSET, max(pair.stop, pair.reference.samples)):
        return
    far = replace(pair, max_offset=_FAR_OFFSET)
    for start in dict.fromkeys(_spread(pair.start, pair.stop, _FAR_WINDOW, _FAR_WINDOWS)):
        match = far.search(start, start + _FAR_WINDOW, 0)
        if match and abs(match.lag) > pair.max_offset:
            yield match.lag


def _candidate(pair: _Pair) -> int | None:
    middle = (pair.start + pair.stop) // 2
    for window in _SHORT_WINDOWS:
        match = pair.search(middle, middle + window, 0)
        if match and match.coherence > _CANDIDATE_COHERENCE:
            return match.lag
    return None


# ---- Following the strongest path


def _acquire(pair: _Pair, start: int, around: int) -> _Lock | None:
    """The first lag near `around` that holds from `start` on, or from soon after."""
    stop = start + _WINDOW + pair.max_offset
    match = pair.search(start, stop, around)
    while match is not None:
        begin, stop = pair.clip(start, stop, match.lag)
        change = first_change(*pair.read(begin, stop, match.lag))
        if change is None or not change.sets_in:
            return _Lock(match.lag, start, match.ambiguity)
        # The best lag only sets in later. Another may hold before it.
        stop = begin + change.at
        earlier = pair.search(start, stop, around)
        if earlier is not None and earlier.lag == match.lag:  # it was only weaker
            return _Lock(match.lag, start, match.ambiguity)
        if earlier is None or earlier.coherence < _EARLIER_COHERENCE * match.coherence:
            first = start if _was_silent(pair, begin, stop, match.lag) else stop + _GUARD
            return _Lock(match.lag, first, match.ambiguity)
        match = earlier
    return None


def _was_silent(pair: _Pair, start: int, stop: int, lag: int) -> bool:
    before, _ = pair.read(start, stop, lag)
    after, _ = pair.read(stop, stop + _WINDOW, lag)
    return bool(np.var(before, dtype=complex).real < _SILENT * np.var(after, dtype=complex).real)


def _runs(pair: _Pair, lock: _Lock, begin: int) -> tuple[list[Stretch], int]:
    """The surveillance samples from `begin` on, in runs that each have one lag, and the ambiguity of any lag."""
    lag, position, ambiguity = lock
    runs = []
    while (loss := _next_loss(pair, position, lag)) is not None:
        position = loss + _GUARD
        new = _acquire(pair, position, lag)
        if new is None or new.lag == lag or not _has_taken_over(pair, new, lag):
            continue  # the path faded, but is where it was
        runs.append(Stretch(begin, loss - _GUARD, lag))
        # When the reference drops samples, the surveillance samples of that time have no partner.
        unpartnered = max(0, new.lag - lag)
        position = max(new.start, position + unpartnered)
        begin = position
        lag = new.lag
        ambiguity = ambiguity or new.ambiguity
    return [*runs, Stretch(begin, pair.stop, lag)], ambiguity


def _next_loss(pair: _Pair, position: int, lag: int) -> int | None:
    """The next surveillance sample at which the path at `lag` weakens."""
    position, end = pair.clip(position, pair.stop, lag)
    while position < end and (change := _next_change(pair, position, end, lag)):
        if change.is_loss:
            return change.at
        position = change.at
    return None


def _next_change(pair: _Pair, position: int, end: int, lag: int) -> Change | None:
    """Look through windows that overlap by a quarter, so that no step lies at the edge of them all."""

    def look(start: int) -> Change | None:
        change = first_change(*pair.read(start, start + 2 * _WINDOW, lag))
        return change._replace(at=start + change.at) if change else None

    starts = range(position, max(position + 1, end - _WINDOW // 2), 3 * _WINDOW // 2)
    with closing(threads.in_order(partial(look, start) for start in starts)) as changes:
        return next(filter(None, changes), None)


def _has_taken_over(pair: _Pair, new: _Lock, old_lag: int) -> bool:
    """Whether the new lag takes over at once, so that the old one holds in no piece after the loss."""
    start = max(pair.clip(new.start, new.start, lag)[0] for lag in (new.lag, old_lag))
    stop = start + _steady_length(pair, start, new.lag)
    at_new, at_old = pair.read(start, stop, new.lag), pair.read(start, stop, old_lag)
    length = min(len(at_new[0]), len(at_old[0]))
    if length == 0:
        return True
    piece = min(length, _PIECE)
    needed = np.maximum(_HOLDING_CORRELATION, _correlations(at_new, length, piece) + _HOLDING_LEAD)
    return not np.any(_correlations(at_old, length, piece) > needed)


def _steady_length(pair: _Pair, start: int, lag: int) -> int:
    """The samples from `start` until the path at `lag` next changes, if they are enough to judge it by."""
    x, y = pair.read(start, start + _WINDOW, lag)
    change = first_change(x, y)
    if change is None or change.sets_in or change.at < _PIECE:
        return len(x)
    return change.at


def _correlations(channels: tuple[Samples, Samples], length: int, piece: int) -> NDArray:
    """The size of the correlation coefficient in each piece of the first `length` samples."""
    x, y = (centred(each[: length // piece * piece]).reshape(-1, piece) for each in channels)
    return np.abs(np.vecdot(x, y)) / (np.linalg.norm(x, axis=1) * np.linalg.norm(y, axis=1) + 1e-30)


# ---- Placing the direct path


class _Part(NamedTuple):
    start: int
    stop: int
    direct: Direct  # whose delay is the offset between the channels
    response: Response | None


def _placed(pair: _Pair, runs: list[Stretch], reach: int) -> Alignment:
    """Move each run's offset from its strongest path to its direct one."""
    parts = _joined([_with_direct_path(pair, run, reach) for run in runs])
    stretches = tuple(_stretch(pair, part.start, part.stop, part.direct.delay) for part in parts)
    first = parts[0]
    doubt = max(part.direct.doubt for part in parts)
    if (
        pair.reference.origin == pair.surveillance.origin
        and len(parts) == 1
        and abs(first.direct.delay) <= doubt
    ):
        # Channels of one recording started together, and the direct path does not say otherwise.
        stretches, doubt = (_stretch(pair, first.start, first.stop, 0),), 0.0
    return Alignment(
        stretches,
        measured=True,
        swap=first.response.swap() if first.response else None,
        doubt=doubt,
        unaligned=max(0, first.start - max(pair.start, stretches[0].offset)),
    )


def _with_direct_path(pair: _Pair, run: Stretch, reach: int) -> _Part:
    """From the first of a few half-overlapping windows that leaves no doubt, or else from the best."""
    first, last = pair.clip(run.start, run.stop, run.offset)
    if last - first < 2 * MIN_OVERLAP:
        return _Part(run.start, run.stop, Direct(run.offset, 0, False), None)
    tried = []
    for start in _spread(first, last, _WINDOW, math.ceil(2 * (last - first) / _WINDOW) - 1):
        stop = pair.before_retuning(start, min(last, start + _WINDOW))
        response = Response.of(*pair.read(start, stop, run.offset), reach)
        direct = response.direct()
        tried.append(_Part(run.start, run.stop, replace(direct, delay=run.offset + direct.delay), response))
        if _distrust(direct) <= 1:
            break
    return min(tried, key=lambda part: _distrust(part.direct))


def _joined(parts: list[_Part]) -> list[_Part]:
    """Another path that becomes the strongest is no jump, so join the runs whose direct paths agree."""
    joined = parts[:1]
    for part in parts[1:]:
        last = joined[-1]
        if abs(part.direct.delay - last.direct.delay) <= max(0.5, part.direct.doubt + last.direct.doubt):
            joined[-1] = last._replace(stop=part.stop, direct=min(last.direct, part.direct, key=_distrust))
        else:
            joined.append(part)
    return joined


def _distrust(direct: Direct) -> float:
    return direct.doubt + (_TONAL_DOUBT if direct.tonal else 0)
