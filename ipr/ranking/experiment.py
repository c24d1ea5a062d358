"""The simulations behind a comparison: thresholds at one Pfa, and then Pd near each detector's crossing."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipr import engine, estimates, intervals
from ipr.engine import Block, Stream, _parallel
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting
from ipr.engine.tails import GROUPS
from ipr.ranking import crossing, snr_search
from ipr.ranking.crossing import Counts
from ipr.ranking.paired import Errors, Limit, Paired, excess_events, independent_limits

_ROUGH_TRIALS = 256
"""At each SNR of the rough scan. They measure a Pd to about 0.03, which is enough to choose where to start."""
_SCAN_PARTS = 6
"""The scan is run in this many parts, and a detector leaves it once it has reached the Pd."""


@dataclass(frozen=True)
class Experiment:
    """What the simulations of one comparison share. The arguments are those of `compare`."""

    pfa: float
    trials: int
    pd_trials: int
    seed: int = 0
    workers: int | None = None
    executor: Executor | None = None

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that make `ipr.probabilities` draw the same trials."""
        return {"seed": self.seed, "workers": self.workers, "executor": self.executor}

    def limits_at(
        self, points: Sequence[Setting], detectors: Mapping[str, Detector]
    ) -> list[dict[str, Limit]]:
        """Each detector's threshold at each point: in closed form where there is one, and otherwise simulated."""
        # The closed forms assume the engine's own model, which a source replaces.
        exact = {
            name: function
            for name, function in detectors.items()
            if all(
                source is None and estimates.has_exact_law(function, scenario) for scenario, source in points
            )
        }
        simulated = {name: function for name, function in detectors.items() if name not in exact}

        bare = [point.without_target() for point in points]
        distinct = {(scenario, id(source)): Setting(scenario, source) for scenario, source in bare}
        limits = dict(zip(distinct, self._simulated_limits(list(distinct.values()), simulated), strict=True))
        for (scenario, _), found in limits.items() if exact else ():
            found |= independent_limits(estimates.cfar_thresholds(scenario, self.pfa, exact))
        return [limits[scenario, id(source)] for scenario, source in bare]

    def snr_needed(
        self,
        point: Setting,
        detectors: Mapping[str, Detector],
        limits: Mapping[str, Limit],
        pds: Iterable[float],
    ) -> dict[tuple[str, float], Paired]:
        """The average SNR, in dB, that each detector needs for each of `pds`, as {(detector, Pd): SNR}.

        It is inf if the curve never gets there, and -inf if it starts above.
        """
        guesses = self._guesses(point, detectors, limits, list(pds))
        scan = snr_search.scan(point.scenario)
        curves: dict[str, dict[float, Counts]] = {name: {} for name in detectors}
        while True:
            wanted: dict[str, set[float]] = {name: set() for name in detectors}
            for (name, pd_wanted), guess in guesses.items():
                wanted[name] |= crossing.next_snrs(curves[name], self.pd_trials, pd_wanted, guess, scan)
            if not any(wanted.values()):
                break
            for (name, snr_db), counts in self._count(point, detectors, limits, wanted).items():
                curves[name][snr_db] = counts
        return {
            (name, pd_wanted): crossing.solve(curves[name], self.pd_trials, pd_wanted, limits[name])
            for name, pd_wanted in guesses
        }

    def _simulated_limits(
        self, points: Sequence[Setting], detectors: Mapping[str, Detector]
    ) -> list[dict[str, Limit]]:
        if not detectors:
            return [{} for _ in points]
        ranks = intervals.ranks(self.pfa, self.trials)

        def limit(found: estimates.Estimate) -> Limit:
            if found.ties:
                raise ValueError(found.ties)
            # Each false alarm too many in a group has raised the threshold by one rank.
            in_widths = excess_events(found.false_alarms, self.trials) / (ranks.ci_low - ranks.ci_high)
            levels = np.array([found.threshold, found.ci_low, found.ci_high])
            return Limit(levels, Errors(threshold_trials=in_widths), self.trials)

        simulated = estimates.simulated_thresholds(points, detectors, [self.pfa], self.trials, **self.options)
        return [{name: limit(by_pfa[self.pfa]) for name, by_pfa in each.items()} for each in simulated]

    def _guesses(
        self,
        point: Setting,
        detectors: Mapping[str, Detector],
        limits: Mapping[str, Limit],
        pds: list[float],
    ) -> dict[tuple[str, float], float]:
        """A rough SNR for each detector and Pd."""
        rough = replace(self, pd_trials=_ROUGH_TRIALS)
        events: dict[str, dict[float, int]] = {name: {} for name in detectors}
        rising = dict(detectors)
        for snrs in np.array_split(snr_search.scan(point.scenario), _SCAN_PARTS):
            wanted = {name: set(snrs.tolist()) for name in rising}
            for (name, snr_db), counts in rough._count(point, rising, limits, wanted).items():
                events[name][snr_db] = counts.events
            arrived = [name for name in rising if max(events[name].values()) >= max(pds) * _ROUGH_TRIALS]
            rising = {name: function for name, function in rising.items() if name not in arrived}
            if not rising:
                break
        return {
            (name, pd_wanted): crossing.first_guess(events[name], _ROUGH_TRIALS, pd_wanted)
            for name in detectors
            for pd_wanted in pds
        }

    def _count(
        self,
        point: Setting,
        detectors: Mapping[str, Detector],
        limits: Mapping[str, Limit],
        wanted: Mapping[str, set[float]],
    ) -> dict[tuple[str, float], Counts]:
        """Each detector's detections at each SNR that it wants."""
        snrs = sorted(set().union(*wanted.values()))
        # The SNRs that the same detectors want are simulated together, on one set of draws.
        points: dict[tuple[str, ...], list[Setting]] = defaultdict(list)
        for snr_db in snrs:
            names = tuple(name for name in detectors if snr_db in wanted[name])
            points[names].append(point.replace(snr_db=snr_db))

        def tasks() -> Iterator[_parallel.Task]:
            for names, settings in points.items():
                chosen = {name: detectors[name] for name in names}
                levels = [limits[name].levels for name in names]
                for block in engine.blocks(settings, chosen, self.pd_trials, self.seed, Stream.PROBABILITIES):
                    yield block.task(partial(_count_block, block, levels))

        totals: dict[tuple[str, float], NDArray] = {}
        for found in _parallel.run(tasks(), self.pd_trials * len(snrs), self.workers, self.executor):
            for key, events in found.items():
                totals[key] = totals.get(key, 0) + events
        return {
            key: Counts(at_threshold, at_ci_low.sum(), at_ci_high.sum())
            for key, (at_threshold, at_ci_low, at_ci_high) in totals.items()
        }


def _count_block(block: Block, levels: list[NDArray]) -> dict[tuple[str, Any], NDArray]:
    """One block's detections for each detector and SNR, with a row for each level and a column for each group."""
    groups = (block.start + np.arange(block.trials)) % GROUPS
    found = {}
    for point, at_point in zip(block.scenarios, block.values(), strict=True):
        for name, values, own_levels in zip(block.detectors, at_point, levels, strict=True):
            events = [np.bincount(groups, weights=values > level, minlength=GROUPS) for level in own_levels]
            found[name, point.snr_db] = np.array(events)
    return found
