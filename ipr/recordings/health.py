"""Checks on the samples and their alignment, and the words in which they are reported."""

import warnings
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import fft

from ipr.recordings.alignment import Alignment
from ipr.recordings.blocks import energy
from ipr.recordings.clutter import GUARD_TAPS
from ipr.recordings.intervals import MAX_CLUTTER_DELAY, Cleaned, Reach
from ipr.recordings.recording import Recording, RecordingWarning, Samples

_LISTED_JUMPS = 5


def clipped_share(signal: Samples) -> float:
    """The share of I and Q values that pile up at the largest or smallest value, whatever the full scale."""
    piled = 0
    for values in (signal.real, signal.imag):
        values = np.ascontiguousarray(values)
        for side in (values, -values):
            top = side.max()
            at_top = np.count_nonzero(side == top)
            if at_top >= max(10, 2e-5 * len(side)) and at_top < len(side):
                below = side[side < top]
                piled += int(at_top) if at_top > 2 * np.count_nonzero(below == below.max()) else 0
    return piled / (2 * len(signal))


def clipping_note(role: str, share: float) -> list[str]:
    """What to say about the worst interval's share of clipped values."""
    if share == 0:
        return []
    return [
        f"The {role} channel is clipped: up to {100 * share:.2g}% of its values sit at the limits. Clipped "
        "clutter cannot be cancelled and hides weak targets. Lower the gain."
    ]


def alignment_notes(reference: Recording, surveillance: Recording, alignment: Alignment) -> list[str]:
    """Everything irregular about a pair of files and their offset."""
    notes = list(dict.fromkeys([*reference.notes, *surveillance.notes]))
    if reference.samples != surveillance.samples:
        notes.append(
            f"The lengths differ: the reference has {reference.samples} samples and the surveillance "
            f"{surveillance.samples}. Only the time that both cover is searched."
        )
    if not alignment.found:
        notes.append(
            "There is no direct-path peak between the channels, so they were taken to start together. "
            "If they do not, give the offset (--offset) or search wider (--max-offset). Check too that "
            "they share a clock and a tuning."
        )
    if alignment.swap_evidence:
        notes.append(swap_note(alignment.swap_evidence))
    jumps = [
        f"from {before.offset} to {after.offset} near surveillance sample {before.stop}"
        for before, after in pairwise(alignment.stretches)
    ]
    if jumps:
        more = f", and {len(jumps) - _LISTED_JUMPS} more times" if len(jumps) > _LISTED_JUMPS else ""
        notes.append(
            f"Samples were dropped: the offset jumps {'; '.join(jumps[:_LISTED_JUMPS])}{more}. "
            "Each part was aligned and searched by itself."
        )
    return notes


def coverage_note(alignment: Alignment, reach: Reach) -> list[str]:
    """Say so if more is left out than the margins at the ends and at the jumps."""
    first = alignment.stretches[0]
    lengths = (stretch.stop - stretch.start for stretch in alignment.stretches)
    skipped = first.start - max(0, first.offset)
    skipped += sum(length for length in lengths if length < reach.shortest + reach.lead + reach.lag)
    if not skipped:
        return []
    return [f"{skipped} samples were not searched: they could not be aligned, or lie too close to a jump."]


def far_clutter_note(cleaned: Cleaned, reach: Reach) -> list[str]:
    """Say so if a stationary echo beyond the canceller's reach makes up much of what it left."""
    x, y = cleaned.cancel.blocks.delayed(0)[: 1 << 18], cleaned.residual[: 1 << 18]
    delays = np.arange(reach.clutter_delay + 1, min(MAX_CLUTTER_DELAY - GUARD_TAPS, len(x) // 4))
    if len(delays) == 0:
        return []
    size = fft.next_fast_len(len(x) + MAX_CLUTTER_DELAY)
    power = np.square(np.abs(fft.ifft(fft.fft(y, size) * fft.fft(x, size).conj())[delays]).astype(float))
    strong = delays[power > max(0.1 * energy(x) * energy(y), 35 * float(np.median(power)))]
    if len(strong) == 0:
        return []
    return [
        f"There is strong clutter at a delay of {strong[-1]} samples, past the {reach.clutter_delay} that "
        f"are cancelled. It hides weak targets. Use --clutter-delay {strong[-1] + GUARD_TAPS}."
    ]


def swap_note(evidence: str) -> str:
    """What to say about channels that seem to be swapped."""
    return (
        f"The reference and surveillance channels may be swapped: {evidence}. Try them the other way "
        "round. If they are right, the reference is too poor to cancel the clutter fully."
    )


def warn(notes: Iterable[str]) -> None:
    """Pass notes on to the caller of the public function, who might not look at them otherwise."""
    for note in notes:
        warnings.warn(note, RecordingWarning, stacklevel=3)
