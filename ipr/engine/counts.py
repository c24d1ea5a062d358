"""How many trials lie above some levels, which is all that a probability needs.

A study often tries another threshold on the same trials, as Figs. 1 and 2 do. Counting takes a hundredth of the time
of simulating. So the built-in detectors' latest thresholds are counted along with those that were asked for, and the
counts are remembered until Python exits.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial

import numpy as np

from ipr.engine import _parallel, tails
from ipr.engine.block import Block, Stream, blocks
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting
from ipr.scenario import Scenario

Level = tuple[str, float]
"""A detector's name, and a value of its statistic."""

_LATEST_LEVELS = 9  # of each detector and size: three thresholds, with the ends of their intervals
_FEWEST_TRIALS = 50_000  # below this, simulating again takes no longer than looking up
_MOST_REMEMBERED = 2000  # points

_latest: dict[tuple, deque[float]] = defaultdict(partial(deque, maxlen=_LATEST_LEVELS))
_remembered: dict[tails.Run, dict[Level, int]] = {}


def expect(point: Setting, trials: int, seed: int, ranks: Sequence[int]) -> None:
    """Note that a later call may ask for the values at these ranks, in the tails that were remembered of a point."""
    scenario = point.scenario
    found = {} if point.source else tails.remembered(tails.Run.of(scenario, trials, seed))
    for name, tail in found.items():
        latest = _latest[name, scenario.nt, scenario.nr, scenario.samples]
        levels = [float(tail.values[rank - 1]) for rank in ranks if rank <= len(tail.values)]
        latest.extend([level for level in levels if level not in latest])


def above(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    wanted: Sequence[Sequence[Level]],
    trials: int,
    seed: int,
    workers: int | None,
    executor: Executor | None,
) -> list[list[int]]:
    """At each point, the trials above each of the levels that are `wanted` there."""
    simulate = partial(_simulate, trials=trials, seed=seed, workers=workers, executor=executor)
    names = tails.lasting_names(points, detectors, workers, executor)
    if names is None or trials < _FEWEST_TRIALS:
        return simulate(points, detectors, wanted)

    if len(_remembered) > _MOST_REMEMBERED:
        _remembered.clear()
    known = [_remembered.setdefault(tails.Run.of(point.scenario, trials, seed), {}) for point in points]
    wanted = [[(names[label], level) for label, level in levels] for levels in wanted]
    if missing := [place for place, levels in enumerate(wanted) if not known[place].keys() >= set(levels)]:
        built_in = {name: detectors[label] for label, name in names.items()}
        built_in |= tails.by_products(built_in)
        counted = [[*wanted[place], *_expected(points[place].scenario, built_in)] for place in missing]
        counted = [list(dict.fromkeys(levels)) for levels in counted]
        found = simulate([points[place] for place in missing], built_in, counted)
        for place, levels, counts in zip(missing, counted, found, strict=True):
            known[place].update(zip(levels, counts, strict=True))
    return [[at_point[level] for level in levels] for at_point, levels in zip(known, wanted, strict=True)]


def _expected(scenario: Scenario, names: Iterable[str]) -> list[Level]:
    sizes = scenario.nt, scenario.nr, scenario.samples
    return [(name, level) for name in names for level in list(_latest.get((name, *sizes), ()))]


def _simulate(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    wanted: Sequence[Sequence[Level]],
    *,
    trials: int,
    seed: int,
    workers: int | None,
    executor: Executor | None,
) -> list[list[int]]:
    totals = [np.zeros(len(levels), dtype=np.int64) for levels in wanted]
    every_block = blocks(points, detectors, trials, seed, Stream.PROBABILITIES)
    tasks = (block.task(partial(_count, block, wanted[block.points])) for block in every_block)
    for where, found in _parallel.run(tasks, trials * len(points), workers, executor):
        for total, counts in zip(totals[where], found, strict=True):
            total += counts
    return [total.tolist() for total in totals]


def _count(block: Block, wanted: Sequence[Sequence[Level]]) -> tuple[slice, list[list[int]]]:
    """Which points a block holds, and its counts at each."""
    counts = []
    for at_point, levels in zip(block.values(), wanted, strict=True):
        values = dict(zip(block.detectors, at_point, strict=True))
        counts.append([int(np.count_nonzero(values[name] > level)) for name, level in levels])
    return block.points, counts
