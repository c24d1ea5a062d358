"""Search the intervals of one link, several at a time, and gather the facts about them."""

from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import numpy as np

from ipr_recordings import threads
from ipr_recordings.align import refusals
from ipr_recordings.align.correlation import is_carrier
from ipr_recordings.align.tracking import Alignment, Stretch
from ipr_recordings.io.recording import Recording, Samples
from ipr_recordings.io.samples import centred
from ipr_recordings.io.tuning import Band
from ipr_recordings.mapping import far_clutter, intervals
from ipr_recordings.mapping.cleaning import Plan, clean
from ipr_recordings.mapping.intervals import Progress
from ipr_recordings.report import diagnostics, raised_floor
from ipr_recordings.targets.clean_subtraction import subtract_strong_echoes
from ipr_recordings.targets.noise_floor import ONE_SIDED, Map
from ipr_recordings.targets.peaks import Findings, find_targets

HATCHED_FLOOR = 2.0  # a floor counts as raised in the tables from 3 dB
# The channels seem swapped if, the other way round, they give an echo that noise gives once in 1e15 cells, and
# that is twice as strong as any the right way round.
_SWAPPED_STATISTIC, _SWAPPED_RATIO = 35.0, 2.0
_GLIMPSE = 256  # samples that usually show that a channel is not constant


@dataclass(frozen=True)
class Outcome:
    """What one interval held. `part` counts the files' samples, and the other fields the band's."""

    part: Stretch
    findings: Findings
    facts: dict[str, float]  # its row of intervals.csv
    resolution: float  # samples
    mistuning: float
    raised: raised_floor.Raised
    blanked: list[tuple[int, int]]  # spans of the recording
    blanked_excess_db: float
    complete: bool
    clutter_delay: int  # that it needs. This and the stations are sought in the first interval only.
    stations: list[diagnostics.Station]


@dataclass
class Survey:
    """What all the intervals held. Those in which a channel is constant have no outcome."""

    statistic: Map  # each cell's largest
    floor: Map  # likewise
    outcomes: list[Outcome] = field(default_factory=list)


@dataclass(frozen=True)
class Search:
    """Two channels, and how to search them."""

    reference: Recording
    surveillance: Recording
    band: Band
    rate: float  # of the band
    plan: Plan
    threshold: float

    def run(self, parts: list[Stretch], aligned: Alignment, progress: Progress) -> Survey:
        """Search every interval. The result does not depend on the number of threads.

        The search ends with the first interval, if that needs a longer clutter delay than the plan has.
        """
        progress(0, len(parts))
        first = next((part for part in parts if self._holds_signal(part)), None)
        if first is None:
            raise ValueError(
                f"The link holds no signal: {'; '.join(self.constant_channels(parts))}. "
                "Check the receiver and the channel numbers."
            )
        survey = Survey(*np.full((2, *self.plan.grid.shape), np.nan, np.float32))
        tasks = [partial(self._interval, part, aligned, part is first) for part in parts]
        with closing(threads.in_order([partial(self._swapped_peak, first), *tasks])) as results:
            swapped_peak = next(results)
            for done, result in enumerate(results, start=1):
                if result is not None:
                    outcome, statistic, floor = result
                    survey.outcomes.append(outcome)
                    if outcome.clutter_delay > self.plan.reach.clutter_delay:
                        break
                    if outcome.part is first:
                        _check_swapped_peak(swapped_peak, statistic)
                    np.fmax(survey.statistic, statistic / floor, out=survey.statistic)
                    np.fmax(survey.floor, floor, out=survey.floor)
                progress(done, len(parts))
        return survey

    def seconds(self, sample: float) -> float:
        """The time of a sample of the band, in the surveillance channel."""
        return self.surveillance.elapsed(sample * self.band.factor) / self.band.factor / self.rate

    def constant_channels(self, parts: list[Stretch]) -> list[str]:
        """Which channels are constant in any of these intervals, in words."""
        pair = self.reference, self.surveillance
        each = (intervals.constant_channels(*pair, part, self.plan.reach, Band()) for part in parts)
        return list(dict.fromkeys(chain.from_iterable(each)))

    def _holds_signal(self, part: Stretch) -> bool:
        glimpse = Stretch(part.start, part.start + _GLIMPSE, part.offset)
        return any(self._read(each, Band()) for each in (glimpse, part))

    def _read(self, part: Stretch, band: Band) -> tuple[Samples, Samples] | None:
        return intervals.read(self.reference, self.surveillance, part, self.plan.reach, band)

    def _interval(self, part: Stretch, aligned: Alignment, is_first: bool) -> tuple[Outcome, Map, Map] | None:
        """An interval's outcome, its map before any echo is subtracted, and its floor.

        The first interval is examined for faults of the whole recording.
        """
        grid = self.plan.grid
        channels = self._read(part, self.band)
        if channels is None:
            return None
        clipped = self._clipped_shares(part, channels)
        stations = diagnostics.stations(channels[0], self.rate) if is_first else []
        cleaned = clean(channels[0], centred(channels[1]), self.plan)
        del channels
        subtraction = subtract_strong_echoes(cleaned, grid, self.threshold)
        findings = find_targets(cleaned, subtraction, grid, self.threshold)
        refusals.check_order(aligned, has_repeats=findings.has_repeats, factor=self.band.factor)
        refusals.check_offset(
            aligned,
            resolution=cleaned.lobe.resolution,
            is_one_recording=self.reference.origin == self.surveillance.origin,
            is_mistuned=bool(cleaned.mistuning),
            factor=self.band.factor,
        )
        reach = self.plan.reach
        clutter_delay = reach.clutter_delay
        if is_first:
            clutter_delay = far_clutter.needed_delay(
                cleaned, subtraction.residual, reach, part.offset, self.band.factor
            )

        statistic = cleaned.surface.statistic()
        floor = subtraction.floor.level
        notch = grid.notch(len(cleaned.residual))
        statistic[notch] = np.nan
        facts = {
            "cancelled_db": cleaned.cancelled_db,
            "whitening_gain_db": cleaned.whitening_gain_db,
            "effective_samples": round(float(subtraction.surface.effective_samples.mean())),
            "reference_clipped": clipped[0],
            "surveillance_clipped": clipped[1],
            "cells": int(np.count_nonzero(~notch)) * statistic.shape[1],
            "cells_over_threshold": int(np.count_nonzero(statistic > self.threshold * floor)),
            "cells_raised": int(np.count_nonzero(floor[~notch] > HATCHED_FLOOR)),
        }
        start = part.start // self.band.factor
        outcome = Outcome(
            part=part,
            findings=findings,
            facts=facts,
            resolution=cleaned.lobe.resolution,
            mistuning=cleaned.mistuning,
            raised=raised_floor.measure(cleaned, findings, grid, start),
            blanked=cleaned.blanking.spans(start) if cleaned.blanking else [],
            blanked_excess_db=cleaned.blanking.excess_db if cleaned.blanking else 0.0,
            complete=subtraction.complete,
            clutter_delay=clutter_delay,
            stations=stations,
        )
        return outcome, statistic, floor

    def _clipped_shares(self, part: Stretch, channels: tuple[Samples, Samples]) -> list[float]:
        """Of each channel. A tuning filter would hide the clipping, so then as many raw samples are read."""
        if self.band.factor > 1:
            some = Stretch(part.start, part.start + len(channels[1]), part.offset)
            channels = self._read(some, Band()) or channels
        return [diagnostics.clipped_share(channel) for channel in channels]

    def _swapped_peak(self, part: Stretch) -> float:
        """The statistic of the strongest moving echo with the channels the other way round, or 0."""
        swapped = Stretch(part.start - part.offset, part.stop - part.offset, -part.offset)
        channels = intervals.read(self.surveillance, self.reference, swapped, self.plan.reach, self.band)
        if channels is None:
            return 0.0
        reference = centred(channels[1])
        if is_carrier(reference):
            return 0.0  # its echoes show either way round, so this would only take time
        cleaned = clean(channels[0], reference, self.plan)
        statistic = cleaned.surface.statistic()
        statistic[self.plan.grid.notch(len(cleaned.residual))] = 0
        row = int(statistic.max(axis=1).argmax())
        peak = float(statistic[row].max())
        # A waveform's own ambiguities show at both signs of Doppler, and interference fills a whole row.
        mirror = statistic[::-1][max(0, row - 2) : row + 3].max()
        return peak if peak > ONE_SIDED * max(mirror, np.median(statistic[row])) else 0.0


def _check_swapped_peak(swapped_peak: float, statistic: Map) -> None:
    if swapped_peak > max(_SWAPPED_STATISTIC, _SWAPPED_RATIO * np.nan_to_num(statistic).max()):
        raise ValueError(
            "The channels seem to be swapped: the other way round, they give a moving echo over twice as strong as "
            "any peak this way. Exchange them."
        )
