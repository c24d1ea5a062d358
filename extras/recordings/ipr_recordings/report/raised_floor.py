"""Measure where and when a raised floor kept peaks from the list, and say so. No cause is guessed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.targets.peaks import Findings, Peak, Reason

Clock = Callable[[float], float]  # the time of a sample, in seconds

CAUSES = "extras/recordings/README.md#usual-causes-of-a-raised-floor in ipr's source repository"
_FEWEST_STRETCHES = 128  # in which the excess is followed along an interval
_STANDS_OUT = 4.0  # times the median, which a stretch of noise passes one time in sixteen
_MOST_OF_IT = 0.9  # the share of the excess that the reported time holds
_SMALL_PART = 0.25  # of an interval, or of the search
_LISTED_TIMES = 3


@dataclass(frozen=True)
class Raised:
    """The floor of one interval, over the peaks that it hid. By default, it hid none."""

    excess_db: float = 0.0  # the most
    delays: tuple[int, int] = (0, 0)  # samples
    dopplers: tuple[float, float] = (0.0, 0.0)  # of either sign, in cycles per sample
    times: tuple[int, int] = (0, 0)  # samples of the recording


def measure(cleaned: Cleaned, findings: Findings, grid: Grid, start: int = 0) -> Raised:
    """The raised floor of an interval that begins at sample `start`."""
    hidden = [peak for peak in findings.peaks if peak.reason is Reason.FLOOR]
    if not hidden:
        return Raised()
    delays = [round(peak.column / grid.per_sample) for peak in hidden]
    dopplers = [abs(peak.row - grid.side) * grid.doppler_step for peak in hidden]
    strongest = max(hidden, key=lambda peak: peak.statistic)
    first, last = _when(cleaned, strongest, grid)
    return Raised(
        excess_db=10 * math.log10(max(peak.floor for peak in hidden)),
        delays=(min(delays), max(delays)),
        dopplers=(min(dopplers), max(dopplers)),
        times=(start + first, start + last),
    )


def _when(cleaned: Cleaned, peak: Peak, grid: Grid) -> tuple[int, int]:
    """The samples that hold most of the excess at a peak's delay. All of them, unless that is a small part."""
    samples = len(cleaned.residual)
    cycles = abs(peak.row - grid.side) * grid.doppler_step * samples
    length = max(1, samples // max(_FEWEST_STRETCHES, math.ceil(4 * cycles)))  # a quarter of a cycle at most
    count = samples // length
    x = cleaned.cancel.blocks.delayed(round(peak.column / grid.per_sample))[: count * length]
    y = cleaned.residual[: count * length]
    power = np.abs(np.vecdot(x.reshape(count, length), y.reshape(count, length)).astype(complex)) ** 2

    # The shortest run of stretches that holds most of what stands out.
    sums = np.cumsum(np.append(0, np.maximum(power - _STANDS_OUT * np.median(power), 0)))
    ends = np.searchsorted(sums, sums + _MOST_OF_IT * sums[-1])
    lengths = np.where(ends <= count, ends - np.arange(count + 1), count)
    first = int(lengths.argmin())
    holds_half = power[first : ends[first]].sum() > power.sum() / 2
    if not holds_half or lengths[first] > _SMALL_PART * count:
        return 0, len(cleaned.unfiltered)
    trimmed = (len(cleaned.unfiltered) - samples) // 2  # by the whitening filter
    return trimmed + first * length, trimmed + int(ends[first]) * length


def notes(
    floors: Sequence[Raised], rate: float, seconds: Clock, searched: tuple[int, int] | None = None
) -> list[str]:
    """One warning for the floors of all the intervals. With the `searched` samples, it may advise leaving some out."""
    raised = [each for each in floors if each.excess_db]
    if not raised:
        return []
    delays = [delay for each in raised for delay in each.delays]
    hertz = [rate * doppler for each in raised for doppler in each.dopplers]
    times = [each.times for each in raised]
    return [
        f"The floor is raised by up to {max(each.excess_db for each in raised):.0f} dB, at a delay of "
        f"{_between(min(delays), max(delays), 'd')} samples and a Doppler shift of "
        f"±{_between(min(hertz), max(hertz), '.1f')} Hz, {during(times, seconds)}. Peaks there must stand above it, "
        f"and those that do not are in the rejected table.{_advice(times, seconds, searched)} "
        f"For the usual causes, see {CAUSES}."
    ]


def during(spans: Sequence[tuple[int, int]], seconds: Clock) -> str:
    """Spans of samples, in order, as times in words. Those that touch are joined."""
    joined = [list(spans[0])]
    for start, stop in spans[1:]:
        if start <= joined[-1][1]:
            joined[-1][1] = stop
        else:
            joined.append([start, stop])
    times = [(seconds(start), seconds(stop - 1)) for start, stop in joined]
    if math.isnan(times[-1][1]):
        return f"in {len(times)} part(s), some after a gap of unknown length"
    if len(times) > _LISTED_TIMES:
        return f"in {len(times)} parts between {times[0][0]:.4f} and {times[-1][1]:.4f} s"
    return " and ".join(f"from {start:.4f} to {stop:.4f} s" for start, stop in times)


def _between(low: float, high: float, form: str) -> str:
    texts = dict.fromkeys([format(low, form), format(high, form)])
    return " to ".join(texts)


def _advice(times: Sequence[tuple[int, int]], seconds: Clock, searched: tuple[int, int] | None) -> str:
    """The flag that leaves the floor out, if it is all near the start of the search."""
    if searched is None:
        return ""
    first, last = searched
    stop = times[-1][1]
    if stop - first > _SMALL_PART * (last - first):
        return ""
    # The reported time leaves a tenth of the excess out, so the advice skips as much again.
    start_s = seconds(2 * stop - first)
    return "" if math.isnan(start_s) else f" To leave that part out, use --start {start_s:.4f}."
