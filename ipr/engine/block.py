"""Blocks of trials. A block holds all that is needed to run it, so it can run on any thread or machine.

A block's random numbers depend only on the seed, the stream and the block's number. So the results do not depend on
where the blocks run, or in what order. The points of a sweep share those numbers, which saves time and makes
curves smooth.
"""

import enum
import itertools
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipr.engine import _kernel, _parallel, sampled, wishart
from ipr.engine._parallel import Sampling, Turns
from ipr.engine.calling import evaluate, warn_if_random
from ipr.engine.edits import kernel_names
from ipr.engine.evaluator import Evaluator, working_bytes
from ipr.engine.registry import Detector, holds_users_code, is_ours, takes_samples
from ipr.engine.sampled import Source
from ipr.engine.sweep import Setting
from ipr.gram import Gram
from ipr.scenario import FIELDS, Scenario

BLOCK = 2**15
"""Trials in a block of Gram draws. Part of what a seed means."""

# Under multipath, a block draws up to this many waveforms. Both numbers are part of what a seed means.
_MOST_WAVEFORMS = 64
_WAVEFORM_SAMPLES = 2**16  # in all of them together

# An interrupt has to wait for the blocks that are running, so no block should take much over a second.
_MOST_POINTS = 16  # of a sweep, in one block
_RECEIVERS_FOR_MOST_POINTS = 3  # beyond this, the time of a trial grows at least as Nr²

Summary = Callable[[NDArray, int], Any]
"""What a worker makes of one point's statistics, (detectors, trials), and of the number of their first trial."""


class Stream(enum.IntEnum):
    """Each use of a seed draws from its own stream, so that they are independent. Part of what a seed means."""

    SIMULATE = 0
    THRESHOLDS = 1
    PROBABILITIES = 2
    RARE = 3


@dataclass(frozen=True)
class Block:
    """Some trials, at neighbouring points of a sweep. With no `source`, their Gram matrices are drawn directly."""

    scenarios: Sequence[Scenario]
    source: Source | None
    seed: np.random.SeedSequence
    trials: int
    detectors: Mapping[str, Detector] = field(default_factory=dict)
    compiled: Sequence[str | None] = ()
    """The kernel's name for each detector, or None for one that runs in NumPy."""
    mixings: NDArray | None = None
    """`wishart.mixings_of` the scenarios, which all their blocks share."""
    turns: Turns = field(default_factory=Turns)
    seen: set[int] = field(default_factory=set)
    """Digests of what a user's source has drawn at this point."""

    @property
    def memory(self) -> int:
        """About how many bytes `values` works in."""
        first = self.scenarios[0]
        if self.source:
            return sampled.memory(first)
        means = len(self.scenarios) * self._waveform_count() * wishart.mean_bytes(first)
        return means + max(wishart.peak_bytes_to_draw(first), working_bytes(first))

    def values(self) -> NDArray:
        """The statistics: (points, detectors, trials)."""
        if self.source:
            with closing(self._batches(self.source)) as drawn:
                found = sampled.values(drawn, self.detectors, self.source, self.seen, self.turns.lock)
            return found[np.newaxis]
        means, state = self._means_and_generator()
        evaluator = Evaluator(self.scenarios, means, self.detectors, self.compiled, self.turns.lock)
        return evaluator.values(self.trials, state)

    def inputs(self, trials: NDArray, as_samples: bool) -> tuple[NDArray, NDArray]:
        """What a detector is given in some trials at the first point, which are listed in rising order.

        That is their samples (reference, surveillance), or else their `Gram.matrix` and `Gram.last`.
        """
        first = self.scenarios[0]
        if self.source:
            return sampled.inputs(self._batches(self.source), trials, as_samples)
        means, state = self._means_and_generator()
        noise = _kernel.Program([first], means[:1], []).noise_of(trials, state)
        gram = wishart.to_gram(first, noise, means[0, _kernel.waveform_of(trials, means.shape[1])])
        return gram.matrix, gram.last

    def _batches(self, source: Source) -> Generator[sampled.Batch, None, None]:
        return sampled.batches(source, self.scenarios[0], self.trials, self.seed, self.turns)

    def _means_and_generator(self) -> tuple[NDArray, NDArray]:
        noise_key, waveform_key = ((self.seed.entropy, (*self.seed.spawn_key, child)) for child in range(2))
        bases = wishart.seeded_bases(self.scenarios[0], self._waveform_count(), *waveform_key)
        return wishart.means_of(self.scenarios, bases, self.mixings), _kernel.generator(*noise_key)

    def _waveform_count(self) -> int:
        """How many waveforms the trials take turns to use.

        Without multipath, the law of the Gram matrix does not depend on the waveform. With it, the law varies by
        about 1/√L from one waveform to another. So short records need many waveforms, and long ones few.
        """
        if self.scenarios[0].mnr_db is None:
            return 1
        wanted = int(np.clip(_WAVEFORM_SAMPLES // self.scenarios[0].samples, 1, _MOST_WAVEFORMS))
        power_of_two = 2 ** (wanted.bit_length() - 1)  # so that each serves an equal share of a full block
        return min(power_of_two, math.ceil(self.trials / _kernel.WIDTH))


def of_point(point: Setting, trials: int, seed: int, stream: Stream, index: int) -> Block:
    """The block of this number, among those that make up `trials` trials at one point."""
    size = size_at(point)
    sequence = np.random.SeedSequence(seed, spawn_key=(stream, index))
    return Block([point.scenario], point.source, sequence, min(size, trials - index * size))


def size_at(point: Setting) -> int:
    """The number of trials in a full block."""
    return sampled.block_size(point.scenario) if point.source else BLOCK


def run(
    points: Sequence[Setting],
    detectors: Mapping[str, Detector],
    sampling: Sampling,
    stream: Stream,
    summary_at: Callable[[int], Summary],
) -> Iterator[tuple[int, Any]]:
    """Simulate the points of a sweep. For each block and point, yield the point's place and its summary.

    `summary_at(place)` is asked for as late as can be, so it may use the summaries that have come in.
    """
    points = [Setting(scenario, source_for(detectors, source)) for scenario, source in points]
    for scenario, source in points:  # refuse what is too large before any work is done
        check_detectors(detectors, scenario)
        if source:
            sampled.check_size(scenario)
        else:
            wishart.bytes_to_draw(scenario)
    names = kernel_names(detectors, warn=not all(point.source for point in points))
    keeps_a_state = [not _repeats_itself(points[0].scenario, *item) for item in detectors.items()]
    turns = Turns()

    def tasks() -> Iterator[_parallel.Task]:
        for places in _runs_of_alike(points, is_slow=None in names or "glrt" in names):
            first, scenarios = points[places[0]], [points[place].scenario for place in places]
            mixings = None if first.source else wishart.mixings_of(scenarios)
            seen: set[int] = set()
            in_order = any(keeps_a_state) or holds_users_code(first.source)  # it may step through a recording
            for index, start in enumerate(range(0, sampling.trials, size_at(first))):
                block = replace(
                    of_point(first, sampling.trials, sampling.seed, stream, index),
                    scenarios=scenarios,
                    detectors=detectors,
                    compiled=names,
                    mixings=mixings,
                    turns=turns,
                    seen=seen,
                )
                call = partial(_summarised, block, start, {place: summary_at(place) for place in places})
                yield _parallel.Task(call, block.trials * len(places), block.memory, in_order)

    return itertools.chain.from_iterable(_parallel.run(tasks(), sampling.trials * len(points), sampling))


def source_for(detectors: Mapping[str, Detector], source: Source | None) -> Source | None:
    """What makes the trials. If any detector reads the samples, they are all drawn as samples."""
    if source is None and any(map(takes_samples, detectors.values())):
        return sampled.paper_model
    return source


def check_detectors(detectors: Mapping[str, Detector], scenario: Scenario) -> None:
    """Let a detector of ours that was built for one scenario refuse another."""
    for detector in detectors.values():
        if is_ours(detector) and hasattr(detector, "check_scenario"):
            detector.check_scenario(scenario)


def _summarised(block: Block, start: int, summaries: Mapping[int, Summary]) -> list[tuple[int, Any]]:
    return [
        (place, summaries[place](each, start)) for place, each in zip(summaries, block.values(), strict=True)
    ]


def _repeats_itself(scenario: Scenario, name: str, detector: Detector) -> bool:
    """Whether a detector gives exactly the same values twice, on a few trials. One that is far from it is warned of."""
    if not holds_users_code(detector):
        return True
    source = source_for({name: detector}, None)
    count = min(_kernel.WIDTH, sampled.batch_size(scenario)) if source else _kernel.WIDTH
    few = of_point(Setting(scenario, source), count, 0, Stream.SIMULATE, 0)
    arrays = few.inputs(np.arange(count), as_samples=bool(source))
    inputs = arrays if source else [Gram(*arrays, scenario.samples)]
    try:
        with np.errstate(all="ignore"):
            once, again = (evaluate(name, detector, *inputs) for _ in range(2))
    except Exception:  # the simulation will report it, unless the detector suits only its source's trials
        return True
    warn_if_random(name, once, again)
    return np.array_equal(once, again)


def _runs_of_alike(points: Sequence[Setting], is_slow: bool) -> Iterator[list[int]]:
    """Cut a sweep into runs of neighbouring places that differ only in their levels in dB, and fit one block."""

    def all_but_levels(place: int) -> tuple:
        scenario, source = points[place]
        # Fading and multipath add rows to a draw.
        levels = {"dnr_db": 0, "snr_db": scenario.fades, "mnr_db": scenario.mnr_db is None, "imbalance_db": 0}
        return {name: getattr(scenario, name) for name in FIELDS} | levels, id(source)

    for _, group in itertools.groupby(range(len(points)), all_but_levels):
        places = list(group)
        scenario, source = points[places[0]]
        fitting = _MOST_POINTS * _RECEIVERS_FOR_MOST_POINTS**2 // scenario.nr**2
        longest = 1 if is_slow or source else int(np.clip(fitting, 1, _MOST_POINTS))
        yield from (places[first : first + longest] for first in range(0, len(places), longest))
