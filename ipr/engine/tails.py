"""The largest values of a simulation, which are all that a threshold needs.

A threshold for a Pfa of 1e-4 is the 500th largest of 5e6 values, so only that tail is kept in memory. Notebooks ask for
the same thresholds again and again, so recent tails of the built-in detectors are remembered until Python exits.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr import _checks
from ipr.detectors import Weighted
from ipr.engine import _kernel, _parallel, wishart
from ipr.engine.block import Block, Stream, blocks
from ipr.engine.registry import BUILT_IN, Detector
from ipr.engine.sweep import Setting
from ipr.scenario import Scenario

GROUPS = 256
"""Trial i belongs to group i mod GROUPS. The groups are independent, and `ipr.compare` takes its errors from them."""

# At 16 bytes a value, these keep what is remembered to about 50 MB.
_LONGEST_REMEMBERED = 20_000  # values in one tail
_MOST_REMEMBERED = 3_000_000  # values in all


class Tail(NamedTuple):
    """Some of one detector's largest values at one point."""

    values: NDArray
    """From the largest down, in a tail that `largest` returns."""
    trials: NDArray
    """The number of the trial behind each value."""

    @property
    def groups(self) -> NDArray:
        return self.trials % GROUPS


class Run(NamedTuple):
    """All that decides a built-in detector's values at one point."""

    model: Hashable
    trials: int
    seed: int

    @classmethod
    def of(cls, scenario: Scenario, trials: int, seed: int) -> "Run":
        """The model is a digest of what the kernel is given, so that an edited one is never answered from memory."""
        wishart.bytes_to_draw(scenario)  # refuses a scenario that is too large
        means = wishart.draw_means([scenario], 1, np.random.default_rng(0))
        numbers = hash((means.tobytes(), wishart.channel_gains(scenario).tobytes()))
        return cls(
            (means.shape, numbers, scenario.samples, scenario.fades), trials, _checks.count("seed", seed, 0)
        )


_remembered: dict[tuple[Run, str], Tail] = {}


def largest(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    keep: int,
    trials: int,
    seed: int,
    workers: int | None = None,
    executor: Executor | None = None,
) -> list[dict[str, Tail]]:
    """At each point, at least the `keep` largest of each detector's values."""
    seed = _checks.count("seed", seed, 0)
    simulate = partial(_simulate, keep=keep, trials=trials, seed=seed, workers=workers, executor=executor)
    names = lasting_names(points, detectors, workers, executor)
    if names is None or keep > _LONGEST_REMEMBERED:
        return simulate(points, detectors)

    runs = [Run.of(point.scenario, trials, seed) for point in points]
    built_in = {names[label]: function for label, function in detectors.items()}
    tails = _recall_or_simulate(dict(zip(runs, points, strict=True)), built_in, keep, simulate)
    return [{label: tails[run, name] for label, name in names.items()} for run in runs]


def remembered(run: Run) -> dict[str, Tail]:
    """The tails of a run, for the detectors that the kernel computes together."""
    return {name: tail for name in _kernel.FROM_S0_AND_S1 if (tail := _remembered.get((run, name)))}


def lasting_names(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    workers: int | None,
    executor: Executor | None,
) -> dict[str, str] | None:
    """The kernel's name for each detector, or None unless the results can be remembered by those names."""
    # Someone who says where the trials should run wants them to run, if only to time them.
    if any(point.source for point in points) or not _parallel.is_local(workers, executor):
        return None
    names = {
        label: _kernel.name_of(each) or ""
        for label, each in detectors.items()
        if not isinstance(each, Weighted)
    }
    return names if len(names) == len(detectors) and all(names.values()) else None


def _recall_or_simulate(
    points: Mapping[Run, Setting],
    detectors: Mapping[str, Detector],
    keep: int,
    simulate: Callable[[Sequence[Setting], Mapping[str, Detector]], list[dict[str, Tail]]],
) -> dict[tuple[Run, str], Tail]:
    """The tail for each run and each built-in detector. Only those that are not remembered are simulated."""
    tails = {}
    missing_points, missing_detectors = {}, {}
    for run, point in points.items():
        for name, function in detectors.items():
            tail = _remembered.get((run, name))
            if tail is not None and len(tail.values) >= keep:
                tails[run, name] = tail
            else:
                missing_points[run] = point
                missing_detectors[name] = function
    if not missing_points:
        return tails

    simulated = simulate(list(missing_points.values()), missing_detectors | by_products(missing_detectors))
    for run, found in zip(missing_points, simulated, strict=True):
        for name, tail in found.items():
            tails[run, name] = tail
    _remember(tails)
    return tails


def by_products(detectors: Mapping[str, Detector]) -> dict[str, Detector]:
    """The detectors that the kernel computes anyway, along with these. A later call may well ask for them."""
    needs_s1 = any(name in _kernel.FROM_S0_AND_S1 and name != "rao" for name in detectors)
    if not needs_s1:
        return {}
    return {
        name: BUILT_IN[name] for name in _kernel.FROM_S0_AND_S1 if _kernel.name_of(BUILT_IN[name]) == name
    }


def _remember(tails: Mapping[tuple[Run, str], Tail]) -> None:
    held = list(_remembered.values())  # a copy, since another thread may be adding to it
    if sum(len(tail.values) for tail in held) > _MOST_REMEMBERED:
        _remembered.clear()
    _remembered.update(tails)


def _simulate(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    *,
    keep: int,
    trials: int,
    seed: int,
    workers: int | None,
    executor: Executor | None,
) -> list[dict[str, Tail]]:
    """Run the trials, and gather each point's tails as the blocks come in."""
    gathered = [{name: _Largest(keep) for name in detectors} for _ in points]

    def task_for(block: Block) -> _parallel.Task:
        # Tasks are made only as they are needed, so later ones have higher floors and send back less.
        floors = [[tail.floor for tail in point.values()] for point in gathered[block.points]]
        return block.task(partial(_above_floors, block, floors))

    tasks = map(task_for, blocks(points, detectors, trials, seed, Stream.THRESHOLDS))
    for where, found in _parallel.run(tasks, trials * len(points), workers, executor):
        for point, parts in zip(gathered[where], found, strict=True):
            for tail, part in zip(point.values(), parts, strict=True):
                tail.add(part)
    return [{name: tail.descending() for name, tail in point.items()} for point in gathered]


def _above_floors(block: Block, floors: list[list[float]]) -> tuple[slice, list[list[Tail]]]:
    """The block's points, and for each point and detector the values that reach its floor."""

    def above(values: NDArray, floor: float) -> Tail:
        trials = np.flatnonzero(values >= floor)
        return Tail(values[trials], block.start + trials)

    found = []
    for point_values, point_floors in zip(block.values(), floors, strict=True):
        found.append([above(values, floor) for values, floor in zip(point_values, point_floors, strict=True)])
    return block.points, found


class _Largest:
    """The `keep` largest of the values added so far. Values below `floor` cannot be among them."""

    def __init__(self, keep: int) -> None:
        self.keep = keep
        self.floor = -math.inf
        self.parts: list[Tail] = []
        self.size = 0

    def add(self, part: Tail) -> None:
        self.parts.append(part)
        self.size += len(part.values)
        if self.size >= 2 * self.keep:  # trimming no more often than this keeps its cost linear
            self._trim()

    def descending(self) -> Tail:
        tail = self._trim()
        order = np.argsort(tail.values)[::-1]
        return Tail(tail.values[order], tail.trials[order])

    def _trim(self) -> Tail:
        """Drop all but the `keep` largest, and return those in no particular order."""
        values = np.concatenate([part.values for part in self.parts])
        trials = np.concatenate([part.trials for part in self.parts])
        top = np.argpartition(values, -self.keep)[-self.keep :]  # the first of these is the least
        tail = Tail(values[top], trials[top])
        self.parts = [tail]
        self.size = self.keep
        self.floor = tail.values[0]
        return tail
