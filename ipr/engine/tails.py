"""The largest values of a simulation. A threshold for a Pfa of 1e-4 is the 500th largest of 5e6."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr.engine import block, memory
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting

_LONGEST_REMEMBERED = 20_000  # values in one tail


class Tail(NamedTuple):
    """Some of one detector's largest values at one point, and the number of the trial behind each."""

    values: NDArray
    trials: NDArray


def largest(
    points: Sequence[Setting], detectors: Mapping[str, Detector], keep: int, sampling: Sampling
) -> list[dict[str, Tail]]:
    """At each point, at least the `keep` largest of each detector's values, from the largest down."""
    names = memory.lasting_names(points, detectors, sampling)
    if names is None or keep > _LONGEST_REMEMBERED:
        return _simulate(points, detectors, keep, sampling)

    memory.make_room()
    known = [memory.tails[memory.key(point, sampling)] for point in points]
    lacking = [
        {name for name in names.values() if name not in each or len(each[name].values) < keep}
        for each in known
    ]
    if missing := [place for place, each in enumerate(lacking) if each]:
        built_in = memory.with_by_products(set().union(*lacking))
        found = _simulate([points[place] for place in missing], built_in, keep, sampling)
        for place, tails in zip(missing, found, strict=True):
            known[place].update(tails)
    return [{label: each[name] for label, name in names.items()} for each in known]


def _simulate(
    points: Sequence[Setting], detectors: Mapping[str, Detector], keep: int, sampling: Sampling
) -> list[dict[str, Tail]]:
    gathered = [[_Largest(keep) for _ in detectors] for _ in points]

    def summary_at(place: int) -> block.Summary:
        return partial(_above, [each.floor for each in gathered[place]])  # so later blocks send back less

    for place, parts in block.run(points, detectors, sampling, block.Stream.THRESHOLDS, summary_at):
        for each, part in zip(gathered[place], parts, strict=True):
            each.add(part)
    return [dict(zip(detectors, map(_Largest.descending, at_point), strict=True)) for at_point in gathered]


def _above(floors: list[float], values: NDArray, start: int) -> list[Tail]:
    places = [np.flatnonzero(row >= floor) for row, floor in zip(values, floors, strict=True)]
    return [Tail(row[each], start + each) for row, each in zip(values, places, strict=True)]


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
        values, trials = self._trim()
        order = np.argsort(values)[::-1]
        return Tail(values[order], trials[order])

    def _trim(self) -> Tail:
        """Drop all but the `keep` largest, and return those in no particular order."""
        values, trials = map(np.concatenate, zip(*self.parts, strict=True))
        top = np.argpartition(values, -self.keep)[-self.keep :]  # the first of these is the least
        self.parts, self.size, self.floor = [Tail(values[top], trials[top])], self.keep, values[top[0]]
        return self.parts[0]
