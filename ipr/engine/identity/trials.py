"""The trials on which a detector is recognised. A seed fixes each trial, so a few numbers suffice to draw it again."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr import signals
from ipr.engine import block, sampled, wishart
from ipr.engine._kernel import gram_maker
from ipr.engine.calling import evaluate
from ipr.engine.registry import Detector, takes_samples
from ipr.engine.sampled import Source
from ipr.engine.sweep import Setting
from ipr.scenario import Scenario

# Users store fingerprints in their tables, so the next three numbers must never change.
_TYPICAL_TRIALS = 512
_ECHOES_DB = (10, 30)
"""L times the average SNR of a target near the limit of detection, and of one far above any threshold."""
_MOST_NUMBERS = 2**17
"""In a group of trials. A large network, or a detector of long records, gets fewer trials."""

_TRIALS_WITH_ECHO = 32
_NEAREST_TRIALS = 16
_NEAREST_BLOCKS = 3  # to find a trial again, all those before it in its block must be drawn
_REMEMBERED_GROUPS = 32  # of up to 4 MiB each: those of eight points of a sweep


class Run(NamedTuple):
    """A simulation of thresholds at one point, and some of its trials."""

    seed: int
    trials: int
    source: Source | None
    """None draws Gram matrices directly."""
    numbers: tuple[int, ...] | NDArray
    """Of the trials, counted from 0."""


class Group(NamedTuple):
    """Some trials of one scenario."""

    scenario: Scenario
    run: Run

    def values(self, detector: Detector) -> NDArray:
        """The detector's statistic in each."""
        first, second = self.inputs(takes_samples(detector))
        if takes_samples(detector):
            return evaluate("", detector, first, second)
        return evaluate("", detector, gram_maker()(first, second, self.scenario.samples))

    def inputs(self, as_samples: bool) -> tuple[NDArray, NDArray]:
        """Their samples (reference, surveillance), or else their `Gram.matrix` and `Gram.last`."""
        # Those of a user's source are not remembered, since it may be edited.
        is_ours = self.run.source in (None, signals.aligned, sampled.paper_model)
        is_small = _numbers_per_trial(self.scenario, as_samples) <= _MOST_NUMBERS
        draw: Callable = _drawn if is_ours and is_small else _drawn.__wrapped__
        return draw(self, as_samples)


@lru_cache(maxsize=_REMEMBERED_GROUPS)
def _drawn(group: Group, as_samples: bool) -> tuple[NDArray, NDArray]:
    seed, trials, source, numbers = group.run
    point = Setting(group.scenario, source)
    indices, places = np.divmod(numbers, block.size_at(point))
    parts = []
    for index in np.unique(indices).tolist():
        holding = block.of_point(point, trials, seed, block.Stream.THRESHOLDS, index)
        parts.append(holding.inputs(places[indices == index], as_samples))
    first, second = map(np.concatenate, zip(*parts, strict=True))
    return first, second


@lru_cache(maxsize=64)
def of_scenario(scenario: Scenario, as_samples: bool) -> tuple[Group, ...]:
    """Typical trials of a scenario that has no target, and then some with a weak and with a strong one."""

    def first(wanted: int, case: Scenario) -> Group:
        count = _fitting(wanted, scenario, as_samples)
        return Group(case, Run(0, count, signals.aligned if as_samples else None, tuple(range(count))))

    length_db = 10 * np.log10(scenario.samples)
    with_echo = [scenario.replace(snr_db=echo_db - length_db) for echo_db in _ECHOES_DB]
    return first(_TYPICAL_TRIALS, scenario), *(first(_TRIALS_WITH_ECHO, case) for case in with_echo)


def nearest(scenario: Scenario, run: Run, ranks: Sequence[int], as_samples: bool) -> Run:
    """A few of the trials nearest to some thresholds.

    `run.numbers` lists trials from the largest value down, and each threshold is the value at one of the `ranks`.
    The trials come from the few blocks that hold those nearest to the highest threshold, where trials are scarcest.
    """
    numbers = np.array(run.numbers)
    places = np.arange(len(numbers))
    blocks = numbers // block.size_at(Setting(scenario, run.source))

    def by_distance(among: NDArray, rank: int) -> NDArray:
        return among[np.argsort(np.abs(among - (rank - 1)), kind="stable")]

    chosen_blocks = list(dict.fromkeys(blocks[by_distance(places, min(ranks))].tolist()))[:_NEAREST_BLOCKS]
    candidates = places[np.isin(blocks, chosen_blocks)]
    each = max(1, _fitting(_NEAREST_TRIALS, scenario, as_samples) // len(ranks))
    chosen = np.concatenate([by_distance(candidates, rank)[:each] for rank in ranks])
    return run._replace(numbers=tuple(np.unique(numbers[chosen]).tolist()))


def _fitting(wanted: int, scenario: Scenario, as_samples: bool) -> int:
    return int(np.clip(_MOST_NUMBERS // _numbers_per_trial(scenario, as_samples), 1, wanted))


def _numbers_per_trial(scenario: Scenario, as_samples: bool) -> int:
    return math.prod(scenario.sizes if as_samples else wishart.noise_shape(scenario))
