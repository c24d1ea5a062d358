"""Each link's cleaned surface in one interval, against its transmitter's combined waveform estimate."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ipr.engine.calling import statistics
from ipr.engine.registry import Detectors
from ipr.scenario import Scenario
from ipr_recordings.align import refusals
from ipr_recordings.align.tracking import Stretch
from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import centred, phasor
from ipr_recordings.io.tuning import Band
from ipr_recordings.mapping import far_clutter, intervals
from ipr_recordings.mapping.blocks import Blocks
from ipr_recordings.mapping.cleaning import Cleaned, Plan, clean
from ipr_recordings.mapping.cross_ambiguity import surface
from ipr_recordings.mapping.intervals import DelaySpan
from ipr_recordings.network import references
from ipr_recordings.network.fusion import Target
from ipr_recordings.network.link_surface import LinkSurface, excess_delays
from ipr_recordings.network.references import Placed
from ipr_recordings.report import diagnostics, raised_floor
from ipr_recordings.targets.clean_subtraction import Subtraction, subtract_strong_echoes
from ipr_recordings.targets.peaks import find_targets

# A link's floor is measured as it is for a lone link at the default Pfa of 1e-6.
_LINK_THRESHOLD = float(-np.log(1e-6))
_SPARE_SAMPLES = 3  # that a shift by the references' fractions of a sample may wrap round


@dataclass(frozen=True)
class Condition:
    """What was measured of one link in one interval, for its row of the table and for its warnings."""

    fraction: float  # samples by which its direct path follows the waveform estimate
    clipped: tuple[float, float]  # shares of the reference and of the surveillance channel
    resolution: float = 0.0  # of its range, in samples, if that was measured
    clutter_delay: int = 0  # that it needs
    mistuning: float = 0.0  # cycles per sample
    raised: raised_floor.Raised = field(default_factory=raised_floor.Raised)
    blanked: list[tuple[int, int]] = field(default_factory=list)  # spans of the time line
    blanked_excess_db: float = 0.0


@dataclass(frozen=True)
class Channels:
    """One link in one interval. The samples are in the recording's own units."""

    surface: LinkSurface
    reference: Samples  # on the time line, with margins
    surveillance: Samples  # without its clutter
    condition: Condition


@dataclass(frozen=True)
class _Mapped:
    """A link's maps, (Doppler, delay), and what came of making them."""

    blocks: Blocks
    signal: Samples
    statistic: NDArray[np.float32]
    floor: NDArray[np.float32] | None
    residual: Samples
    condition: Condition


def interval(links: list[Placed], plans: list[Plan], part: Stretch, cancel: bool) -> list[Channels]:
    """Every link's channels and surface, in the order of `links`."""
    done: dict[int, Channels] = {}
    for anchor in {link.anchor for link in links}:
        group = [index for index, link in enumerate(links) if link.anchor == anchor]
        pairs = [_read(links[index], part, plans[index].reach) for index in group]
        fractions, aligned = references.aligned(
            [x for x, _ in pairs], [links[index].fraction for index in group]
        )
        waveform = references.waveform_estimate(np.array(aligned))
        for index, (x, y), fraction, reference in zip(group, pairs, fractions, aligned, strict=True):
            plan = plans[index]
            condition = Condition(fraction, (diagnostics.clipped_share(x), diagnostics.clipped_share(y)))
            if cancel:
                mapped = _cleaned_map(links[index], x, centred(y), waveform, plan, condition, part.start)
            else:
                mapped = _plain_map(centred(y), waveform, plan, condition)
            scale = np.abs(y.view(np.float32)).max()  # by which centring divided it
            link_surface = _link_surface(links[index], plan, mapped, cancel)
            done[index] = Channels(link_surface, reference, mapped.residual * scale, mapped.condition)
    return [done[index] for index in range(len(links))]


def _read(link: Placed, part: Stretch, span: DelaySpan) -> tuple[Samples, Samples]:
    start, stop = part.start + link.lag, part.stop + link.lag
    own = Stretch(start + link.offset, stop + link.offset, link.offset)
    channels = intervals.read(link.reference, link.surveillance, own, span, Band())
    if channels is None:
        constant = intervals.constant_channels(link.reference, link.surveillance, own, span, Band())
        raise ValueError(
            f"{link.label} holds no signal from sample {start} to {stop}: {'; '.join(constant)}. "
            "Leave that link out, or cut the recordings."
        )
    return channels


def _plain_map(surveillance: Samples, waveform: Samples, plan: Plan, condition: Condition) -> _Mapped:
    """For the paper's model, which has no direct path or clutter to cancel."""
    blocks = plan.blocks(waveform)
    statistic = surface(blocks, surveillance, plan.grid).statistic()
    statistic[np.abs(plan.grid.dopplers) < plan.grid.min_doppler] = 0
    return _Mapped(blocks, surveillance, statistic, None, surveillance, condition)


def _cleaned_map(
    link: Placed,
    reference: Samples,
    surveillance: Samples,
    waveform: Samples,
    plan: Plan,
    condition: Condition,
    start: int,
) -> _Mapped:
    """Strong echoes are subtracted only to measure the floor. The map keeps them, for the joint search."""
    cleaned = clean(reference, surveillance, plan, waveform)
    subtraction = subtract_strong_echoes(cleaned, plan.grid, _LINK_THRESHOLD)
    try:
        clutter_delay = _checked_clutter_delay(link, cleaned, subtraction, plan)
    except ValueError as refusal:
        raise ValueError(f"{link.label}: {refusal}") from None
    resolution = cleaned.lobe.resolution
    condition = replace(
        condition, resolution=resolution, clutter_delay=clutter_delay, mistuning=cleaned.mistuning
    )
    if subtraction.floor.level.max() > 1 or any(each.hidden_by for each in subtraction.components):
        findings = find_targets(cleaned, subtraction, plan.grid, _LINK_THRESHOLD)
        condition = replace(condition, raised=raised_floor.measure(cleaned, findings, plan.grid, start))
    if cleaned.blanking:
        spans = cleaned.blanking.spans(start)
        condition = replace(condition, blanked=spans, blanked_excess_db=cleaned.blanking.excess_db)
    blocks = cleaned.cancel.blocks
    statistic = cleaned.surface.statistic()
    statistic[plan.grid.notch(blocks.samples)] = 0
    return _Mapped(
        blocks, cleaned.residual, statistic, subtraction.floor.level, cleaned.unfiltered, condition
    )


def _checked_clutter_delay(link: Placed, cleaned: Cleaned, subtraction: Subtraction, plan: Plan) -> int:
    """The clutter delay that a link needs, after the checks that it would get by itself."""
    if link.alignment.swap:
        findings = find_targets(cleaned, subtraction, plan.grid, _LINK_THRESHOLD)
        refusals.check_order(link.alignment, has_repeats=findings.has_repeats)
    refusals.check_offset(
        link.alignment,
        resolution=cleaned.lobe.resolution,
        is_one_recording=link.is_one_recording,
        is_mistuned=bool(cleaned.mistuning),
    )
    return far_clutter.needed_delay(cleaned, subtraction.residual, plan.reach, link.offset)


def _link_surface(link: Placed, plan: Plan, mapped: _Mapped, cancelled: bool) -> LinkSurface:
    """The joint search reads along Doppler, so that axis goes last."""
    table = np.ascontiguousarray(mapped.statistic.T)
    plain = None
    if mapped.floor is not None and mapped.floor.max() > 1:
        plain = table
        table = np.ascontiguousarray(plain / mapped.floor.T)
    fraction = mapped.condition.fraction
    return LinkSurface(
        link.transmitter,
        link.receiver,
        mapped.blocks,
        mapped.signal,
        plan.grid,
        table,
        fraction,
        cancelled,
        plain,
    )


def other_statistics(
    scenario: Scenario, channels: list[Channels], span: DelaySpan, target: Target, detectors: Detectors
) -> dict[str, float]:
    """Align every channel on the target, as the paper's detectors expect, and evaluate any that are given."""
    if detectors is None:
        return {}
    rate = scenario.sample_rate_hz
    delays = excess_delays(scenario, target.position)
    with np.errstate(invalid="ignore"):  # a position on a site has no Doppler shift
        dopplers = np.nan_to_num(scenario.dopplers(target.position, target.velocity)) / rate
    samples = len(channels[0].surveillance) - int(delays.max()) - _SPARE_SAMPLES
    reference, surveillance = np.empty((2, scenario.nt, scenario.nr, samples), complex)
    for link in channels:
        site = link.surface.transmitter, link.surface.receiver
        still = link.surveillance * phasor(-dopplers[site], len(link.surveillance))
        reference[site] = link.reference[span.lag : span.lag + samples]
        surveillance[site] = references.advanced(still, delays[site] + link.surface.direct_delay)[:samples]
    return {name: float(value) for name, value in statistics(reference, surveillance, detectors).items()}
