"""Detect targets on one link: a reference and a surveillance channel."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ipr import _checks
from ipr.exact import cfar_threshold
from ipr_recordings.align import notes as alignment_notes
from ipr_recordings.align.tracking import DEFAULT_MAX_OFFSET, Alignment, Stretch, align, checked_offsets
from ipr_recordings.io.opening import Source, common_rate, open_pair, pair_notes, paths_of
from ipr_recordings.io.recording import Recording
from ipr_recordings.io.tuning import Band, tuned_alike
from ipr_recordings.link import tables
from ipr_recordings.link.search import Search, Survey
from ipr_recordings.mapping import intervals
from ipr_recordings.mapping.cleaning import Plan
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.mapping.intervals import DelaySpan, Progress
from ipr_recordings.report import notes, raised_floor
from ipr_recordings.report.results import LinkResult
from ipr_recordings.targets.clean_subtraction import MAX_SUBTRACTIONS
from ipr_recordings.targets.peaks import MAX_PEAKS


def detect(
    reference: Source,
    surveillance: Source | None = None,
    *,
    sample_rate_hz: float | None = None,
    max_delay: int = 128,
    max_doppler_hz: float = 300.0,
    pfa: float = 1e-6,
    interval_s: float | None = None,
    clutter_delay: int | None = None,
    offset: int | None = None,
    max_offset: int = DEFAULT_MAX_OFFSET,
    whiten: bool = True,
    min_doppler_hz: float = 0.0,
    tune_hz: float | None = None,
    decimate: int | None = None,
    start_s: float = 0.0,
    duration_s: float | None = None,
    format: str | None = None,
    channels: int | None = None,
    reference_channel: int | str | None = None,
    surveillance_channel: int | str | None = None,
    check_format: bool = True,
    skip_bytes: int = 0,
    block_samples: int | None = None,
    member: str | None = None,
    progress: Progress | None = None,
) -> LinkResult:
    """Align two channels, cancel the clutter, and search delay and Doppler at a stated false-alarm rate.

    Every peak over the threshold ends in the result's `detections`, or with a reason in its `rejected`.
    Anything irregular is raised as a `RecordingWarning`, and kept in the result's `notes`.

    Parameters
    ----------
    reference, surveillance : paths, complex arrays or `Recording`s. Give one that holds both channels alone.
    sample_rate_hz : needed unless the files state it.
    max_delay : largest delay searched, in samples after the direct path.
    max_doppler_hz : Doppler shifts up to this are searched, of both signs. Approaching is positive.
    pfa : probability of a false alarm in each cell, at most 0.01.
    interval_s : length of an interval. By default 2^21 samples or fewer are one interval, and more are
        divided into equal intervals of at most 2^20.
    clutter_delay : largest delay cancelled. By default `max_delay`, kept within 64 to 1024, plus 32,
        or as much more as the clutter needs.
    offset : surveillance sample n + offset has the direct path of reference sample n. By default it is
        found, first within `max_offset` samples either way, and followed through drops of up to as many. Two
        recordings without a direct path need it.
    whiten : filter narrowband interference out of both channels when that gains 1 dB or more.
    min_doppler_hz : smaller Doppler shifts are left out, as are all under one over the interval.
    tune_hz, decimate : search one station, this far above the middle of the band, at the sample rate over
        `decimate`. The default for a tuned station is about 240 kS/s. Delays, and the interval's limits, then
        count samples at that rate. Offsets still count the files' samples.
    start_s, duration_s : the part of the surveillance channel to search, in seconds.
    format, channels, check_format, skip_bytes, block_samples, member : as in `open_recording`. A lone raw
        file has 2 channels.
    reference_channel, surveillance_channel : channel numbers from 0, or names of .mat arrays or of an
        archive's recordings.
    progress : called with (intervals done, intervals in all).

    Examples
    --------
    >>> from ipr_recordings import detect
    >>> from ipr_recordings.synthetic import Echo, ofdm, scene
    >>> channels = scene(ofdm(2**16), [Echo(0, 0, 30), Echo(40, 153, -20)], 1e6)
    >>> found = detect(*channels, sample_rate_hz=1e6).detections
    >>> found[["delay_samples", "doppler_hz"]].round()
       delay_samples  doppler_hz
    0             40       153.0
    """
    request = _Request(
        reach=DelaySpan.checked(max_delay, clutter_delay),
        max_doppler_hz=max_doppler_hz,
        pfa=intervals.checked_pfa(pfa),
        interval_s=interval_s,
        offsets=checked_offsets(offset, max_offset),
        whiten=bool(whiten),
        min_doppler_hz=min_doppler_hz,
        tuning=(tune_hz, decimate),
        span_s=(start_s, duration_s),
    )
    pair = open_pair(
        reference,
        surveillance,
        format=format,
        channels=channels,
        reference_channel=reference_channel,
        surveillance_channel=surveillance_channel,
        check_format=check_format,
        skip_bytes=skip_bytes,
        block_samples=block_samples,
        member=member,
    )
    result = _search(pair, common_rate(list(pair), sample_rate_hz), request, progress or (lambda *_: None))
    notes.warn(result.notes)
    return result


@dataclass(frozen=True)
class _Request:
    """The arguments of `detect` that say how to search."""

    reach: DelaySpan
    max_doppler_hz: float
    pfa: float
    interval_s: float | None
    offsets: tuple[int | None, int]  # the given one, and the largest sought
    whiten: bool
    min_doppler_hz: float
    tuning: tuple[float | None, int | None]
    span_s: tuple[float, float | None]


def _search(
    pair: tuple[Recording, Recording], file_rate: float, request: _Request, progress: Progress
) -> LinkResult:
    """Everything up to `Stretch.scaled` counts samples of the band, which may be decimated."""
    reach = request.reach
    band = Band.checked(*request.tuning, file_rate)
    rate = file_rate / band.factor
    span = intervals.checked_span(*request.span_s, rate, band.view(pair[1]))
    # The search reads a little beyond its span, and far beyond it to align the channels.
    in_files = span[0] * band.factor, span[1] * band.factor
    first, second = (each.zeroed_outside(*in_files) for each in tuned_alike(pair, file_rate))
    pair = first, second
    reference, surveillance = map(band.view, pair)
    highest = _checks.number("max_doppler_hz", request.max_doppler_hz, 0, rate / 2)
    lowest = _checks.number("min_doppler_hz", request.min_doppler_hz, 0, highest)
    length = intervals.interval_samples(request.interval_s, rate, reach)
    # Refuse an oversized grid before any samples are read.
    shorter = max(1, min(reference.samples, span[1] - span[0]))
    intervals.checked_grid(reach.max_delay, highest / rate, min(shorter, length or intervals.usual(shorter)))

    offset, max_offset = request.offsets
    given = None if offset is None else offset / band.factor
    aligned = align(reference, surveillance, given, math.ceil(max_offset / band.factor), reach.lag, span)
    unbroken = _between_gaps(aligned, pair, band.factor)

    def surveyed(reach: DelaySpan) -> tuple[Search, list[Stretch], Survey]:
        parts = intervals.divide(unbroken, reach, length)
        grid = _grid(parts, length, reach.max_delay, (lowest, highest), rate)
        search = Search(*pair, band, rate, Plan(reach, grid, request.whiten), cfar_threshold(request.pfa, 1))
        parts = [part.scaled(band.factor) for part in parts]
        return search, parts, search.run(parts, aligned, progress)

    search, parts, survey = surveyed(reach)
    if (needed := survey.outcomes[0].clutter_delay) > reach.clutter_delay:
        search, parts, survey = surveyed(DelaySpan(reach.max_delay, needed))
    grid = search.plan.grid
    detections, rejected = tables.detections_and_rejected(search, survey.outcomes)
    return LinkResult(
        detections=detections,
        rejected=rejected,
        intervals=tables.intervals(search, survey.outcomes),
        statistic=survey.statistic,
        delays_samples=np.arange(grid.shape[1]),
        dopplers_hz=grid.dopplers * rate,
        sample_rate_hz=rate,
        samples=pair[1].samples,
        pfa=request.pfa,
        threshold=search.threshold,
        notes=(*_notes(search, aligned, unbroken, survey, parts), *notes.shared_delays(detections)),
        floor=survey.floor,
        decimation=band.factor,
        channels=(pair[0].name, pair[1].name),
        files=paths_of(pair),
    )


def _grid(
    parts: list[Stretch], length: int | None, max_delay: int, dopplers_hz: tuple[float, float], rate: float
) -> Grid:
    """The one grid of all the intervals, for Doppler shifts from the lowest to the highest."""
    lowest, highest = dopplers_hz
    longest = max(part.stop - part.start for part in parts)
    nominal = min(longest, length or longest)
    grid = intervals.checked_grid(max_delay, highest / rate, nominal, min_doppler=lowest / rate)
    if grid.notch(longest).all():
        raise ValueError(
            f"max_doppler_hz, {highest:g}, is inside the clutter notch of ±{rate / longest:.3g} Hz, "
            "which is one over the interval. Search wider, or use a longer interval."
        )
    return grid


def _between_gaps(aligned: Alignment, pair: tuple[Recording, Recording], factor: int) -> list[Stretch]:
    """The stretches of the band, cut at the gaps that the files record."""
    unbroken = []
    for stretch in aligned.stretches:
        in_files = stretch.scaled(factor)
        channels = [(pair[0], in_files.offset), (pair[1], 0)]
        gaps = intervals.gaps(channels, in_files, is_followed=len(aligned.stretches) > 1)
        unbroken += intervals.between(
            stretch, [(start // factor, math.ceil(stop / factor)) for start, stop in gaps]
        )
    return unbroken


def _notes(
    search: Search, aligned: Alignment, unbroken: list[Stretch], survey: Survey, parts: list[Stretch]
) -> list[str]:
    outcomes = survey.outcomes
    heard = {each.part for each in outcomes}
    silent = [part for part in parts if part not in heard]
    first = outcomes[0]
    reach, factor, rate = search.plan.reach, search.band.factor, search.rate
    shifts_hz = [rate * each.mistuning for each in outcomes]
    clipped = (
        max(each.facts[f"{role}_clipped"] for each in outcomes) for role in ("reference", "surveillance")
    )
    # Where the range is unresolved there is no peak to find, and the offset does not matter.
    is_carrier = all(np.isinf(each.resolution) for each in outcomes)
    is_aligned = aligned.found or any(shifts_hz) or is_carrier
    blanked = [span for each in outcomes for span in each.blanked]
    searched = first.part.start // factor, outcomes[-1].part.stop // factor
    return [
        *pair_notes(search.reference, search.surveillance),
        *notes.several_stations(first.stations, search.band.centre * rate * factor, rate * factor),
        *([] if is_aligned else alignment_notes.no_direct_path()),
        *alignment_notes.ambiguous_offset(factor * aligned.ambiguity),
        *alignment_notes.doubtful_offset(
            factor * aligned.doubt, factor * min(each.resolution for each in outcomes)
        ),
        *alignment_notes.swapped(aligned.swap),
        *alignment_notes.jumps([stretch.scaled(factor) for stretch in aligned.stretches]),
        *notes.coverage(replace(aligned, stretches=tuple(unbroken)), reach, factor),
        *alignment_notes.mistuned(shifts_hz),
        *notes.clipping(clipped),
        *notes.blanked(blanked, max(each.blanked_excess_db for each in outcomes), search.seconds),
        *raised_floor.notes([each.raised for each in outcomes], rate, search.seconds, searched),
        *notes.troubled_intervals(
            silent=len(silent),
            constant=search.constant_channels(silent),
            unresolved=sum(np.isinf(each.resolution) for each in outcomes),
            unfinished=sum(not each.complete for each in outcomes),
            crowded=sum(each.findings.crowded for each in outcomes),
            most_echoes=MAX_SUBTRACTIONS,
            most_peaks=MAX_PEAKS,
        ),
    ]
