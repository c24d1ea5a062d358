"""Divide a recording into intervals, and size their grid."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ipr import _checks
from ipr_recordings.align.tracking import Stretch
from ipr_recordings.io.recording import Recording, Samples
from ipr_recordings.io.tuning import Band
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.mapping.eca import GUARD_TAPS

Progress = Callable[[int, int], object]

MAX_PFA = 0.01
MAX_CELLS = 1 << 24
MAX_INTERVAL = 1 << 24
MAX_DELAY = 1 << 16
MAX_CLUTTER_DELAY = 4096
SINGLE_INTERVAL = 1 << 21  # a recording up to this long is one interval by default
DEFAULT_INTERVAL = 1 << 20
_DEFAULT_CLUTTER_DELAYS = (64, 1024)  # the default follows `max_delay` within these
_SHORTEST_INTERVAL = 2048  # eight of the shortest blocks
# Each of the canceller's taps takes one sample's worth of an echo, so it loses 0.6 dB at most.
_SAMPLES_PER_TAP = 8


@dataclass(frozen=True)
class DelaySpan:
    """How far from the direct path, in samples, the map and the canceller look."""

    max_delay: int
    clutter_delay: int
    may_widen: bool = False  # the clutter delay was not given, so it follows any clutter beyond it

    @classmethod
    def checked(cls, max_delay: int, clutter_delay: int | None) -> "DelaySpan":
        """By default clutter is cancelled over the delays that are searched, and a little further."""
        max_delay = _checks.count("max_delay", max_delay, 0)
        if max_delay > MAX_DELAY:
            raise ValueError(f"The largest delay, {max_delay:,} samples, is over the limit of {MAX_DELAY:,}.")
        may_widen = clutter_delay is None
        if clutter_delay is None:
            clutter_delay = int(np.clip(max_delay, *_DEFAULT_CLUTTER_DELAYS)) + GUARD_TAPS
        clutter_delay = _checks.count("clutter_delay", clutter_delay, 0)
        if clutter_delay > MAX_CLUTTER_DELAY:
            raise ValueError(f"clutter_delay is over the limit of {MAX_CLUTTER_DELAY:,} samples.")
        return cls(max_delay, clutter_delay, may_widen)

    @property
    def lead(self) -> int:
        """Reference samples needed after an interval."""
        return GUARD_TAPS

    @property
    def lag(self) -> int:
        """Reference samples needed before an interval."""
        return max(self.max_delay, self.clutter_delay)

    @property
    def shortest(self) -> int:
        """The shortest interval worth searching: the canceller's taps must be few beside its samples."""
        taps = self.lead + self.clutter_delay
        return max(_SHORTEST_INTERVAL, _SAMPLES_PER_TAP * taps, 2 * self.max_delay)


def interval_samples(interval_s: float | None, rate: float, reach: DelaySpan) -> int | None:
    """An interval's length in samples, or None for the default."""
    if interval_s is None:
        return None
    length = round(_checks.number("interval_s", interval_s, 0, 1e9) * rate)
    if not reach.shortest <= length <= MAX_INTERVAL:
        raise ValueError(
            f"An interval of {length:,} samples is outside the limits, which for these delays are "
            f"{reach.shortest:,} to {MAX_INTERVAL:,}. Change the interval (--interval)."
        )
    return length


def usual(samples: int) -> int:
    """The default length of an interval, in a recording of `samples`."""
    return samples if samples <= SINGLE_INTERVAL else samples // math.ceil(samples / DEFAULT_INTERVAL)


def gaps(
    channels: Sequence[tuple[Recording, int]], span: Stretch, is_followed: bool
) -> list[tuple[int, int]]:
    """What to leave out of a time line at the gaps that the files record, as (start, stop).

    Each channel comes with the place of its first sample on that line. If they all lose the same time, their
    offsets hold again once the last has lost it. Otherwise the offsets change, and that must have been followed.
    """
    places = [[gap + first for gap in recording.gaps] for recording, first in channels]
    lengths = [recording.missing for recording, _ in channels]
    is_alike = all(
        len(each) == len(places[0]) and np.array_equal(lost, lengths[0], equal_nan=True)
        for each, lost in zip(places, lengths, strict=True)
    )
    if is_alike:
        return [(min(gap), max(gap)) for gap in zip(*places, strict=True)]
    inside = sorted(gap for each in places for gap in each if span.start < gap < span.stop)
    if inside and not is_followed:
        names = ", ".join(dict.fromkeys(recording.name for recording, _ in channels if recording.gaps))
        raise ValueError(
            f"The channels do not all lose the same time at the gaps of {names}, so their offset changes near "
            f"sample {inside[0]}. Search each part by itself, with its own offset: cut the recordings there, or for "
            "one link use --start and --duration."
        )
    return [(gap, gap) for gap in inside]


def between(stretch: Stretch, cuts: Iterable[tuple[int, int]]) -> list[Stretch]:
    """The parts of a stretch that lie between cuts, each of which is (start, stop). The last may be empty."""
    parts = []
    position = stretch.start
    for start, stop in sorted(cuts):
        if position < start < stretch.stop:
            parts.append(replace(stretch, start=position, stop=start))
        if start < stretch.stop:
            position = max(position, min(stop, stretch.stop))
    return [*parts, replace(stretch, start=position)]


def divide(stretches: list[Stretch], reach: DelaySpan, length: int | None) -> list[Stretch]:
    """Intervals of `length` samples, or equal ones of a default length, less the margins they need.

    A remainder that is too short to search alone joins the interval before it.
    """
    whole = sum(stretch.stop - stretch.start for stretch in stretches) <= SINGLE_INTERVAL
    intervals = []
    for stretch in stretches:
        start, stop = stretch.start + reach.lag, stretch.stop - reach.lead
        if stop - start < reach.shortest:
            continue
        if length is None:
            parts = 1 if whole else math.ceil((stop - start) / DEFAULT_INTERVAL)
            edges = np.linspace(start, stop, parts + 1).astype(int).tolist()
        else:
            edges = [*range(start, stop - reach.shortest + 1, length), stop]
        intervals += [replace(stretch, start=a, stop=b) for a, b in pairwise(edges)]
    if not intervals:
        longest = max(stretch.stop - stretch.start for stretch in stretches)
        unbroken = " between one gap or jump and the next" if len(stretches) > 1 else ""
        raise ValueError(
            f"The channels have only {longest:,} samples in common{unbroken}, and these delays need "
            f"{reach.shortest + reach.lead + reach.lag:,}. Search a longer time or "
            "fewer delays, or check the offset."
        )
    return intervals


def checked_grid(
    max_delay: int,
    max_doppler: float,
    samples: int,
    per_sample: int = 1,
    per_bin: int = 2,
    min_doppler: float = 0.0,
) -> Grid:
    """A grid with `per_bin` Doppler cells to the resolution. Doppler shifts are in cycles per sample."""
    step = 1 / (per_bin * samples)
    grid = Grid(max_delay, step, int(np.ceil(max_doppler / step - 1e-9)), per_sample, min_doppler)
    rows, columns = grid.shape
    if rows * columns > MAX_CELLS:
        raise ValueError(
            f"A map of {columns:,} delays by {rows:,} Doppler shifts has {rows * columns:,} cells, "
            f"and the limit is {MAX_CELLS:,}. Search fewer delays or Doppler shifts, "
            "or shorten the interval (--interval)."
        )
    return grid


def checked_pfa(pfa: float) -> float:
    """A false-alarm rate low enough for peaks to be told apart."""
    if _checks.probability("pfa", pfa) > MAX_PFA:
        raise ValueError(f"pfa is per cell and at most {MAX_PFA}, not {pfa}. A usual value is 1e-6.")
    return float(pfa)


def read(
    reference: Recording, surveillance: Recording, part: Stretch, reach: DelaySpan, band: Band
) -> tuple[Samples, Samples] | None:
    """An interval's reference, with its margins, and surveillance. None if either is constant.

    `part` counts the files' samples, and `reach` the band's.
    """
    x, y = _both(reference, surveillance, part, reach, band)
    return None if _is_constant(x) or _is_constant(y) else (x, y)


def constant_channels(
    reference: Recording, surveillance: Recording, part: Stretch, reach: DelaySpan, band: Band
) -> list[str]:
    """Which of an interval's channels is constant, in words."""
    channels = _both(reference, surveillance, part, reach, band)
    roles = {"reference": reference, "surveillance": surveillance}
    return [
        f"the {role} channel, {recording.name}, is {'constant' if samples[0] else 'all zeros'}"
        for (role, recording), samples in zip(roles.items(), channels, strict=True)
        if _is_constant(samples)
    ]


def _both(
    reference: Recording, surveillance: Recording, part: Stretch, reach: DelaySpan, band: Band
) -> tuple[Samples, Samples]:
    samples = (part.stop - part.start) // band.factor
    first = part.start - part.offset - reach.lag * band.factor
    x = band.read(reference, first, reach.lag + samples + reach.lead)
    return x, band.read(surveillance, part.start, samples)


def _is_constant(samples: Samples) -> bool:
    return bool(samples[0] == samples[-1] and np.all(samples == samples[0]))


def checked_span(
    start_s: float, duration_s: float | None, rate: float, recording: Recording
) -> tuple[int, int]:
    """The first sample to search, and the one after the last. A duration may run past the end."""
    first = round(_checks.number("start_s", start_s, 0, 1e9) * rate)
    start = recording.sample_at(first)
    if start >= recording.samples:
        end_s = (recording.samples + np.nansum(recording.missing)) / rate
        raise ValueError(f"start_s is {start_s:g}, but the recording ends at {end_s:.6g} s.")
    if duration_s is None:
        return start, recording.samples
    last = first + round(_checks.number("duration_s", duration_s, 0, 1e9) * rate)
    return start, min(recording.samples, recording.sample_at(last))
