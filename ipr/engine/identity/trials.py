"""The trials on which a detector is recognised. A seed fixes each trial, so a few numbers suffice to draw it again."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr import signals
from ipr.engine import sampled, wishart
from ipr.engine._kernel import CompiledGram, mirror
from ipr.engine.block import BLOCK, Block, Source, Stream
from ipr.engine.registry import Detector, evaluate, evaluate_samples, takes_samples
from ipr.gram import Gram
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
_REMEMBERED_BYTES = 2**26

_remembered: dict[tuple, tuple[NDArray, NDArray]] = {}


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
            return evaluate_samples(first, second, "", detector)
        make: Callable[..., Gram] = CompiledGram.of_draws if mirror.gram_is_intact() else Gram
        return evaluate(make(first, second, self.scenario.samples), "", detector)

    def inputs(self, as_samples: bool) -> tuple[NDArray, NDArray]:
        """Their samples (reference, surveillance), or else their `Gram.matrix` and `Gram.last`."""
        if self.run.source not in (
            None,
            signals.aligned,
            sampled.paper_model,
        ):  # a user's source may since have been edited
            return self._draw(as_samples)
        inputs = _remembered.get((self, as_samples))
        if inputs is None:
            inputs = self._draw(as_samples)
            held = sum(first.nbytes + second.nbytes for first, second in [inputs, *_remembered.values()])
            if held <= _REMEMBERED_BYTES:
                _remembered[self, as_samples] = inputs
            else:
                _remembered.clear()
        return inputs

    def _draw(self, as_samples: bool) -> tuple[NDArray, NDArray]:
        seed, trials, source, numbers = self.run
        size = _block_size(self.scenario, source)
        indices, places = np.divmod(numbers, size)
        parts = []
        for index in np.unique(indices).tolist():
            in_block = min(size, trials - index * size)
            block = Block(
                [self.scenario], slice(1), {}, seed, Stream.THRESHOLDS, index, in_block, source=source
            )
            parts.append(block.inputs(places[indices == index], as_samples))
        first, second = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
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
    blocks = numbers // _block_size(scenario, run.source)

    def by_distance(among: NDArray, rank: int) -> NDArray:
        return among[np.argsort(np.abs(among - (rank - 1)), kind="stable")]

    chosen_blocks = list(dict.fromkeys(blocks[by_distance(places, min(ranks))].tolist()))[:_NEAREST_BLOCKS]
    candidates = places[np.isin(blocks, chosen_blocks)]
    each = max(1, _fitting(_NEAREST_TRIALS, scenario, as_samples) // len(ranks))
    chosen = np.concatenate([by_distance(candidates, rank)[:each] for rank in ranks])
    return run._replace(numbers=tuple(np.unique(numbers[chosen]).tolist()))


def _fitting(wanted: int, scenario: Scenario, as_samples: bool) -> int:
    nt, rows, channels = wishart.noise_shape(scenario)
    per_trial = nt * (scenario.nr * scenario.samples if as_samples else rows * channels)
    return int(np.clip(_MOST_NUMBERS // per_trial, 1, wanted))


def _block_size(scenario: Scenario, source: Source | None) -> int:
    return BLOCK if source is None else sampled.block_size(scenario)
