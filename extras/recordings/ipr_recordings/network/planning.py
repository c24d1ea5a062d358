"""Check a network's request, and size its grids from the files' lengths, before any sample is read."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ipr import _checks
from ipr.engine.calling import statistics
from ipr.engine.registry import Detectors
from ipr.scenario import Scenario
from ipr_recordings.mapping import intervals
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.mapping.intervals import MAX_CELLS, DelaySpan
from ipr_recordings.network.references import Link
from ipr_recordings.network.region import Lattice, Region, extent, lattice

DEFAULT_INTERVAL = 1 << 16  # the velocities to search grow as its square, or its cube
_OVERSAMPLING = 4  # cells of each link's surface per resolution: reading the nearest loses 0.07 dB on average
_SPARE_DELAY = (
    4  # samples past the region: up to 2 for the references' fractions, and the rest of a main lobe
)
_MAX_SURFACE_CELLS = 8 * MAX_CELLS  # of all the links together, which is half a gigabyte


@dataclass(frozen=True)
class Layout:
    """The sizes of a search."""

    span: DelaySpan
    interval: int | None  # in samples, or None for the whole recording
    lattice: Lattice
    grids: list[Grid]  # one for each link


def sites_of(links: list[Link], scenario: Scenario) -> list[tuple[int, int]]:
    """Each link's transmitter and receiver, as indices into the scenario."""

    def index(kind: str, name: str, names: Sequence[str]) -> int:
        return names.index(name if name in names else _checks.choice(kind, name, names))

    if not links:
        raise ValueError("There are no links. Give a recording for at least one.")
    sites: list[tuple[int, int]] = []
    for link in links:
        site = (
            index("transmitter", link.transmitter, scenario.transmitter_names),
            index("receiver", link.receiver, scenario.receiver_names),
        )
        if site in sites:
            raise ValueError(f"{link.transmitter} to {link.receiver} has two recordings. Give each link one.")
        if link.clock_offset is not None:
            _checks.number("clock_offset", link.clock_offset)
        sites.append(site)
    return sites


def check_detectors(scenario: Scenario, sites: list[tuple[int, int]], detectors: Detectors) -> None:
    """Fail now, and not after the search, on a detector that cannot be evaluated."""
    if len(sites) < scenario.nt * scenario.nr:
        raise ValueError(
            "The other detectors need a recording of every link. Leave them out, or add the rest."
        )
    # Any samples will do, if there are enough for their Gram matrix to have full rank.
    shape = (2, scenario.nt, scenario.nr, 8 * scenario.nr)
    noise = np.exp(2j * np.pi * np.random.default_rng(0).random(shape))
    statistics(noise[0], noise[1], detectors)


def lay_out(
    scenario: Scenario,
    region: Region,
    sites: list[tuple[int, int]],
    samples: int,
    *,
    interval_s: float | None,
    clutter_delay: int | None,
    min_doppler_hz: float,
) -> Layout:
    """The sizes for recordings whose shortest has this many `samples`. An oversized search is refused."""
    rate = scenario.sample_rate_hz
    min_doppler = _checks.number("min_doppler_hz", min_doppler_hz, 0, rate / 2) / rate
    delays, dopplers = extent(region, scenario)
    max_delays = [int(delays[site]) + _SPARE_DELAY for site in sites]
    span = DelaySpan.checked(max(max_delays), clutter_delay)
    interval = intervals.interval_samples(interval_s, rate, span)
    if interval is None and samples > 2 * DEFAULT_INTERVAL:
        interval = max(DEFAULT_INTERVAL, span.shortest)

    length = min(samples, interval or samples)
    points = lattice(region, scenario, length)
    grids = [
        intervals.checked_grid(
            max_delay, dopplers[transmitter], length, _OVERSAMPLING, _OVERSAMPLING, min_doppler
        )
        for max_delay, (transmitter, _) in zip(max_delays, sites, strict=True)
    ]
    if sum(np.prod(grid.shape) for grid in grids) > _MAX_SURFACE_CELLS:
        raise ValueError(
            f"The links' surfaces have more cells than the limit of {_MAX_SURFACE_CELLS:,}. "
            "Search a smaller region, or shorten the interval (--interval)."
        )
    return Layout(span, interval, points, grids)
