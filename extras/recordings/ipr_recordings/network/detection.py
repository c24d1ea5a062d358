"""Detect targets jointly over a network of links, in position and velocity."""

from collections.abc import Sequence
from dataclasses import replace

from ipr.engine.registry import Detectors
from ipr.exact import cfar_threshold
from ipr.scenario import Scenario
from ipr_recordings.align.tracking import DEFAULT_MAX_OFFSET
from ipr_recordings.io.opening import common_rate, open_pair, paths_of
from ipr_recordings.mapping.intervals import DelaySpan, Progress, checked_pfa
from ipr_recordings.network import notes, planning, references, tables
from ipr_recordings.network.references import Link
from ipr_recordings.network.region import Region
from ipr_recordings.network.search import Search
from ipr_recordings.report.notes import warn
from ipr_recordings.report.results import NetworkResult

DEFAULT_FALSE_ALARMS = 0.01  # per interval


def detect_network(
    scenario: Scenario,
    links: Sequence[Link],
    region: Region,
    *,
    pfa: float | None = None,
    interval_s: float | None = None,
    cancel_clutter: bool = True,
    clutter_delay: int | None = None,
    max_offset: int = DEFAULT_MAX_OFFSET,
    whiten: bool = True,
    min_doppler_hz: float = 0.0,
    detectors: Detectors = None,
    progress: Progress | None = None,
) -> NetworkResult:
    """Search position and velocity with `cfar`, summed over the links.

    The receivers must share their sample clock and tuning, up to a constant time offset each. Anything
    irregular is raised as a `RecordingWarning`, and kept in the result's `notes`. Peaks that pass the
    threshold but are not taken for targets are in its `rejected` table.

    Parameters
    ----------
    scenario : gives the sites, the carriers and the sample rate. Its target is not used.
    links : the recordings. A link that was not recorded is left out.
    region : where to look. `load_network` reads these three from a scenario file.
    pfa : probability of a false alarm in each cell. By default, 0.01 over the cells of an interval.
    interval_s : by default 2^17 samples or fewer are one interval, and more are divided into 2^16.
    cancel_clutter : False if, as in the paper's model, the surveillance channels have no direct path or
        clutter. No Doppler shift is then blind, and a link's `offset` is 0 unless it is given.
    clutter_delay, max_offset, whiten, min_doppler_hz, progress : as for `detect`. Only cancelling whitens.
    detectors : others to evaluate on each detection, as for `ipr.statistics`. They need every link.

    Examples
    --------
    >>> import ipr
    >>> from ipr_recordings import Region, detect_network, synthetic
    >>> paper = ipr.Scenario.paper(dnr_db=0, snr_db=-10, samples=4096)
    >>> region = Region([(34e3, 36e3), (44e3, 46e3)], velocity=[100, 100], position_step=100)
    >>> result = detect_network(paper, synthetic.network_scene(paper), region, cancel_clutter=False)
    >>> result.detections[["x_m", "y_m"]]
           x_m      y_m
    0  35000.0  45000.0
    """
    links = list(links)
    if not cancel_clutter:  # a search for the direct path could only find a slow target
        links = [replace(link, offset=link.offset or 0) for link in links]
    sites = planning.sites_of(links, scenario)
    if detectors is not None:
        planning.check_detectors(scenario, sites, detectors)
    pfa = None if pfa is None else checked_pfa(pfa)

    pairs = [open_pair(link.reference, link.surveillance) for link in links]
    channels = [channel for pair in pairs for channel in pair]
    common_rate(channels, scenario.sample_rate_hz)  # refuses a file that states another rate
    pairs = references.tuned(sites, pairs, scenario.sample_rate_hz)
    layout = planning.lay_out(
        scenario,
        region,
        sites,
        min(channel.samples for channel in channels),
        interval_s=interval_s,
        clutter_delay=clutter_delay if cancel_clutter else 0,
        min_doppler_hz=min_doppler_hz,
    )
    pfa = pfa or DEFAULT_FALSE_ALARMS / layout.lattice.cells
    search = Search(
        scenario=scenario,
        links=references.place(links, sites, pairs, scenario, layout.span, max_offset),
        layout=layout,
        threshold=cfar_threshold(pfa, len(links)),
        cancel_clutter=bool(cancel_clutter),
        whiten=bool(whiten),
        detectors=detectors,
    )
    result = _result(search, pfa, progress or (lambda *_: None))
    warn(result.notes)
    return result


def _result(search: Search, pfa: float, progress: Progress) -> NetworkResult:
    statistic, outcomes = search.run(progress)
    if (needed := outcomes[0].clutter_delay) > search.layout.span.clutter_delay:
        span = DelaySpan(search.layout.span.max_delay, needed)
        search = replace(search, layout=replace(search.layout, span=span))
        statistic, outcomes = search.run(progress)
    return NetworkResult(
        detections=tables.detections(search, outcomes),
        rejected=tables.rejected(search, outcomes),
        links=tables.links(search, outcomes),
        statistic=statistic,
        axes_m=search.layout.lattice.axes,
        scenario=search.scenario,
        intervals=len(outcomes),
        searched_samples=sum(outcome.part.stop - outcome.part.start for outcome in outcomes),
        cells=search.layout.lattice.cells * len(outcomes),
        pfa=pfa,
        threshold=search.threshold,
        notes=notes.gather(search, outcomes),
        files=paths_of(recording for link in search.links for recording, _ in link.channels()),
    )
