"""How many trials lie above some levels, which is all that a probability needs.

A study often tries another threshold on the same trials, as Figs. 1 and 2 do. Counting takes a hundredth of the time
of simulating. So the built-in detectors' latest thresholds are counted, and remembered, along with those asked for.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ipr.engine import block, memory
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting

Level = tuple[str, float]
"""A detector's name, and a value of its statistic."""

_LATEST_LEVELS = 9  # of each detector and size: three thresholds, with the ends of their intervals
_FEWEST_TRIALS = 50_000  # below this, simulating again takes no longer than looking up

_latest: dict[tuple, deque[float]] = defaultdict(partial(deque, maxlen=_LATEST_LEVELS))


def expect(point: Setting, sampling: Sampling, ranks: Sequence[int]) -> None:
    """Note that a later call may ask for the values at these ranks, in the tails that were remembered of a point."""
    found = {} if point.source else memory.tails.get(memory.key(point, sampling), {})
    for name, tail in list(found.items()):
        latest = _latest[name, point.scenario.sizes]
        levels = [float(tail.values[rank - 1]) for rank in ranks if rank <= len(tail.values)]
        latest.extend([level for level in levels if level not in latest])


def above(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    wanted: Sequence[list[Level]],
    sampling: Sampling,
) -> list[list[int]]:
    """At each point, the trials above each of the levels that are `wanted` there."""
    names = memory.lasting_names(points, detectors, sampling)
    if names is None or sampling.trials < _FEWEST_TRIALS:
        return _simulate(points, detectors, wanted, sampling)

    known = [memory.counts_at(memory.key(point, sampling)) for point in points]
    wanted = [[(names[label], level) for label, level in levels] for levels in wanted]
    built_in = memory.with_by_products(names.values())
    missing = {}
    for place, point in enumerate(points):
        if not known[place].keys() >= set(wanted[place]):
            expected = [
                (name, level) for name in built_in for level in list(_latest[name, point.scenario.sizes])
            ]
            missing[place] = list({*wanted[place], *expected})
    if missing:
        found = _simulate([points[place] for place in missing], built_in, list(missing.values()), sampling)
        for place, counts in zip(missing, found, strict=True):
            known[place].update(zip(missing[place], counts, strict=True))
    return [[at_point[level] for level in levels] for at_point, levels in zip(known, wanted, strict=True)]


def _simulate(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    wanted: Sequence[list[Level]],
    sampling: Sampling,
) -> list[list[int]]:
    totals = [np.zeros(len(levels), dtype=np.int64) for levels in wanted]
    summaries = [partial(_count, list(detectors), levels) for levels in wanted]
    for place, found in block.run(
        points, detectors, sampling, block.Stream.PROBABILITIES, summaries.__getitem__
    ):
        totals[place] += found
    return [total.tolist() for total in totals]


def _count(names: list[str], levels: list[Level], values: NDArray, _start: int) -> list:
    by_name = dict(zip(names, values, strict=True))
    return [np.count_nonzero(by_name[name] > level) for name, level in levels]
