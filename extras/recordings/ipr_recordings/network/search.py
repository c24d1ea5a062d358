"""Search the intervals of a network one after another, and gather what each held."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ipr.engine.registry import Detectors
from ipr.scenario import Scenario
from ipr_recordings.align.tracking import Stretch
from ipr_recordings.mapping import intervals
from ipr_recordings.mapping.cleaning import Plan
from ipr_recordings.mapping.intervals import Progress
from ipr_recordings.network import fusion, surfaces
from ipr_recordings.network.planning import Layout
from ipr_recordings.network.references import Placed
from ipr_recordings.network.rejection import Rejected


@dataclass(frozen=True)
class Outcome:
    """What one interval held."""

    part: Stretch  # of the common time line
    targets: list[fusion.Target]
    other_statistics: list[dict[str, float]]  # of each target, by the other detectors' names
    rejected: list[Rejected]
    links: list[surfaces.Condition]

    @property
    def clutter_delay(self) -> int:
        """The longest that any link needs."""
        return max(link.clutter_delay for link in self.links)


@dataclass(frozen=True)
class Search:
    """A network's links on their common time line, and how to search them."""

    scenario: Scenario
    links: list[Placed]
    layout: Layout
    threshold: float
    cancel_clutter: bool
    whiten: bool
    detectors: Detectors

    def run(self, progress: Progress) -> tuple[NDArray[np.float32], list[Outcome]]:
        """The map of each position's largest statistic, and the outcome of each interval.

        The search ends with the first interval, if that needs a longer clutter delay than the layout has.
        """
        common = self._common_time()
        channels = [channel for link in self.links for channel in link.channels()]
        unbroken = intervals.between(common, intervals.gaps(channels, common, is_followed=False))
        parts = intervals.divide(unbroken, self.layout.span, self.layout.interval)
        largest = np.zeros(len(self.layout.lattice.positions), np.float32)
        outcomes: list[Outcome] = []
        progress(0, len(parts))
        for part in parts:
            statistic, outcome = self._interval(part, is_first=not outcomes)
            np.maximum(largest, statistic, out=largest)
            outcomes.append(outcome)
            if outcome.clutter_delay > self.layout.span.clutter_delay:
                break
            progress(len(outcomes), len(parts))
        return largest.reshape([len(axis) for axis in self.layout.lattice.axes]), outcomes

    def seconds(self, sample: float) -> float:
        """The time of a sample of the time line, which is that of the first link's reference."""
        return self.links[0].reference.elapsed(sample) / self.scenario.sample_rate_hz

    def _common_time(self) -> Stretch:
        start = max(link.span()[0] for link in self.links)
        stop = min(link.span()[1] for link in self.links)
        return Stretch(start, max(start, stop), 0)

    def _interval(self, part: Stretch, is_first: bool) -> tuple[NDArray[np.float32], Outcome]:
        span = self.layout.span if is_first else replace(self.layout.span, may_widen=False)
        plans = [Plan(span, grid, self.whiten) for grid in self.layout.grids]
        channels = surfaces.interval(self.links, plans, part, self.cancel_clutter)
        link_surfaces = [link.surface for link in channels]
        found = fusion.find_targets(link_surfaces, self.scenario, self.layout.lattice, self.threshold)
        others = [
            surfaces.other_statistics(self.scenario, channels, span, target, self.detectors)
            for target in found.targets
        ]
        conditions = [link.condition for link in channels]
        return found.statistic, Outcome(part, found.targets, others, found.rejected, conditions)
