"""The warnings about alignment. Each function turns what was measured into a list of notes, often empty."""

import math
from collections.abc import Sequence
from itertools import pairwise

from ipr_recordings.align.swap import Swap
from ipr_recordings.align.tracking import Stretch

_LISTED_JUMPS = 5


def no_direct_path() -> list[str]:
    """For channels of one recording, whose offset could not be measured."""
    return [
        "Correlating the channels gave no direct-path peak. They are of one recording, so their offset is 0."
    ]


def ambiguous_offset(ambiguity: int) -> list[str]:
    """For channels that match equally well at offsets this many samples apart."""
    if not ambiguity:
        return []
    return [
        f"The offset is ambiguous: the reference repeats itself, and the channels match as well at offsets "
        f"{abs(ambiguity)} samples apart. One near 0, or near the offset before a jump, was used. "
        "The ranges are the same at each."
    ]


def doubtful_offset(doubt: float, resolution: float) -> list[str]:
    """For a direct path that is not placed to a tenth of the range resolution. Both are in samples."""
    if doubt <= max(0.5, resolution / 10):
        return []
    return [
        f"The direct path is placed only to within {math.ceil(doubt)} sample(s), and every range with it. "
        "Give the offset (--offset) if you know it."
    ]


def swapped(swap: Swap | None) -> list[str]:
    """For a sign of swapped channels that has done no harm."""
    return [f"{swap}. Check that the channels are not swapped."] if swap else []


def jumps(stretches: Sequence[Stretch]) -> list[str]:
    """For an offset that changes along the recording."""
    places = [
        f"from {before.offset} to {after.offset} near surveillance sample {before.stop}"
        for before, after in pairwise(stretches)
    ]
    if not places:
        return []
    more = f", and {len(places) - _LISTED_JUMPS} more times" if len(places) > _LISTED_JUMPS else ""
    return [
        f"The offset jumps {'; '.join(places[:_LISTED_JUMPS])}{more}. "
        "Each part was aligned and searched by itself."
    ]


def mistuned(shifts_hz: Sequence[float]) -> list[str]:
    """For the frequency that was taken off each interval's surveillance channel."""
    shifted = [shift for shift in shifts_hz if shift]
    if not shifted:
        return []
    return [
        f"In {len(shifted)} of {len(shifts_hz)} interval(s) no path was found at zero Doppler, and the strongest "
        f"at zero delay is shifted by up to {max(shifted, key=abs):+.3g} Hz: the channels are tuned apart if that "
        "is the direct path. It was taken to be, so the Doppler shifts of those intervals count from it."
    ]
