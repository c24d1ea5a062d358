"""The simulations behind a comparison: thresholds at one Pfa, and then Pd near each detector's crossing."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ipr import estimates, intervals
from ipr.engine import block
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting
from ipr.ranking import crossing, snr_search
from ipr.ranking.crossing import Counts
from ipr.ranking.paired import GROUPS, Limit, Paired, excess_events, independent_limits

_ROUGH_TRIALS = 256
"""At each SNR of the rough scan. They measure a Pd to about 0.03, which is enough to choose where to start."""
_SCAN_PARTS = 6
"""The scan is run in this many parts, and a detector leaves it once it has reached the Pd."""


Curves = dict[str, dict[float, Counts]]
"""Each detector's detections at each SNR."""


@dataclass(frozen=True)
class Experiment:
    """What the simulations of one comparison share. `sampling` is that of the thresholds."""

    pfa: float
    sampling: Sampling
    pd_trials: int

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
        pds: Sequence[float],
    ) -> dict[tuple[str, float], Paired]:
        """The average SNR, in dB, that each detector needs for each of `pds`, as {(detector, Pd): SNR}.

        It is inf if the curve never gets there, and -inf if it starts above.
        """
        scan = snr_search.scan(point.scenario)
        extend = partial(self._extend, point, detectors, limits)
        rough: Curves = {name: {} for name in detectors}
        for snrs in np.array_split(scan, _SCAN_PARTS):
            most = {name: max(crossing.events_of(rough[name]).values(), default=0) for name in rough}
            rising = [name for name in rough if most[name] < max(pds) * _ROUGH_TRIALS]
            extend(rough, {name: set(snrs.tolist()) for name in rising}, _ROUGH_TRIALS)
        guesses = {
            (name, pd): crossing.first_guess(rough[name], _ROUGH_TRIALS, pd) for name in rough for pd in pds
        }

        curves: Curves = {name: {} for name in detectors}
        while True:
            wanted: dict[str, set[float]] = {name: set() for name in detectors}
            for (name, pd_wanted), guess in guesses.items():
                wanted[name] |= crossing.next_snrs(curves[name], self.pd_trials, pd_wanted, guess, scan)
            if not any(wanted.values()):
                break
            extend(curves, wanted, self.pd_trials)

        return {
            (name, pd_wanted): crossing.solve(curves[name], self.pd_trials, pd_wanted, limits[name])
            for name, pd_wanted in guesses
        }

    def _simulated_limits(
        self, points: Sequence[Setting], detectors: Mapping[str, Detector]
    ) -> list[dict[str, Limit]]:
        if not detectors:
            return [{} for _ in points]
        trials = self.sampling.trials
        ranks = intervals.ranks(self.pfa, trials)

        def limit(found: estimates.Estimate) -> Limit:
            if found.ties:
                raise ValueError(found.ties)
            # Each false alarm too many in a group has raised the threshold by one rank.
            false_alarms = np.bincount(found.tail.trials[: found.rank] % GROUPS, minlength=GROUPS)
            in_widths = excess_events(false_alarms, trials) / (ranks.ci_low - ranks.ci_high)
            levels = np.array([found.threshold, found.ci_low, found.ci_high])
            return Limit(levels, {"threshold_trials": in_widths}, trials)

        simulated = estimates.simulated_thresholds(points, detectors, [self.pfa], self.sampling)
        return [{name: limit(by_pfa[self.pfa]) for name, by_pfa in each.items()} for each in simulated]

    def _extend(
        self,
        point: Setting,
        detectors: Mapping[str, Detector],
        limits: Mapping[str, Limit],
        curves: Curves,
        wanted: Mapping[str, set[float]],
        trials: int,
    ) -> None:
        """Add to each detector's curve the SNRs that it wants. Those that the same detectors want share their draws."""
        together = defaultdict(list)
        for snr_db in sorted(set().union(*wanted.values())):
            together[tuple(name for name in wanted if snr_db in wanted[name])].append(snr_db)

        sampling = self.sampling._replace(trials=trials)
        for names, snrs in together.items():
            points = [point.replace(snr_db=snr_db) for snr_db in snrs]
            chosen = {name: detectors[name] for name in names}
            summaries = [partial(_by_group, [limits[name].levels for name in names])] * len(snrs)
            for place, found in block.run(
                points, chosen, sampling, block.Stream.PROBABILITIES, summaries.__getitem__
            ):
                for name, counts in zip(names, found, strict=True):
                    curves[name][snrs[place]] = curves[name].get(snrs[place], 0) + counts


def _by_group(levels: list[NDArray], values: NDArray, start: int) -> list[Counts]:
    groups = (start + np.arange(values.shape[1])) % GROUPS
    return [
        np.array([np.bincount(groups, weights=row > level, minlength=GROUPS) for level in own_levels])
        for row, own_levels in zip(values, levels, strict=True)
    ]
