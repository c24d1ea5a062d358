"""Blocks of trials. A block holds all that is needed to run it, so it can run on any thread or machine.

A block's random numbers depend only on the seed, the stream and the block's number. So the results do not depend on
where the blocks run, or in what order. The points of a sweep share those numbers, which saves time and makes
curves smooth.
"""

import enum
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ipr import _checks
from ipr.engine import _bases, _kernel, _parallel, purity, sampled, wishart
from ipr.engine.edits import edits_of, require_edits, warn_of_edits
from ipr.engine.evaluator import Evaluator, working_bytes
from ipr.engine.registry import Detector, evaluate, evaluate_samples, holds_users_code, is_ours, takes_samples
from ipr.engine.sampled import Source as Source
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


class Stream(enum.IntEnum):
    """Each use of a seed draws from its own stream, so that they are independent. Part of what a seed means."""

    SIMULATE = 0
    THRESHOLDS = 1
    PROBABILITIES = 2
    RARE = 3


@dataclass(frozen=True)
class Block:
    """Up to BLOCK trials, at some neighbouring points of a sweep."""

    scenarios: Sequence[Scenario]
    """One for each of its points."""
    points: slice
    """Where those points lie in the whole sweep."""
    detectors: Mapping[str, Detector]
    seed: int
    stream: Stream
    index: int
    """The block's number, among the blocks of the same points."""
    trials: int
    """At each point."""
    start: int = 0
    """How many trials come before this block."""
    source: Source | None = None
    """What makes the samples. None draws Gram matrices directly."""
    compiled: Sequence[str | None] | None = None
    """The kernel's name for each detector, or None for one that runs in NumPy. By default they are looked up."""
    edits: Mapping[str, str] = field(default_factory=dict)
    """Hashes of the built-in formulas that the user has edited, for a worker to compare with its own."""
    in_order: bool = False
    """Whether a function may keep a state, so that the blocks must run one after another."""
    mixings: NDArray | None = field(default=None, compare=False)
    """`wishart.mixings_of` its scenarios, which all their blocks share."""

    @property
    def size(self) -> int:
        """The number of trials at all of its points together."""
        return self.trials * len(self.scenarios)

    @property
    def memory(self) -> int:
        """About how many bytes `values` works in."""
        first = self.scenarios[0]
        if self.source:
            return sampled.memory(first)
        means = len(self.scenarios) * _waveform_count(first, self.trials) * wishart.mean_bytes(first)
        return means + max(wishart.peak_bytes_to_draw(first), working_bytes(first))

    def task(self, call: Callable[[], object]) -> _parallel.Task:
        """The task of making a call that runs this block."""
        return _parallel.Task(call, self.size, self.memory, self.in_order)

    def values(self) -> NDArray:
        """The statistics: (points, detectors, trials)."""
        require_edits(self.edits, self.detectors)
        if self.source:
            (scenario,), point = self.scenarios, self.points.start
            found = sampled.values(self.source, scenario, self.detectors, self.trials, self._seed(), point)
            return found[np.newaxis]
        means, state = self._means_and_generator()
        return Evaluator(self.scenarios, means, self.detectors, self.compiled).simulate(self.trials, state)

    def inputs(self, trials: NDArray, as_samples: bool) -> tuple[NDArray, NDArray]:
        """What a detector is given in some trials at the first point, which are listed in rising order.

        That is their samples (reference, surveillance), or else their `Gram.matrix` and `Gram.last`.
        """
        first = self.scenarios[0]
        if self.source:
            return sampled.inputs(self.source, first, self.trials, self._seed(), trials, as_samples)
        means, state = self._means_and_generator()
        noise = _kernel.Program([first], means[:1], []).noise_of(trials, state)
        gram = wishart.to_gram(first, noise, means[0, _kernel.waveform_of(trials, means.shape[1])])
        return gram.matrix, gram.last

    def _seed(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.stream, self.index))

    def _means_and_generator(self) -> tuple[NDArray, NDArray]:
        first = self.scenarios[0]
        noise_seed, waveform_seed = self._seed().spawn(2)
        bases = _bases.of_block(first, _waveform_count(first, self.trials), waveform_seed)
        return wishart.means_of(self.scenarios, bases, self.mixings), _kernel.generator(noise_seed)


def blocks(
    settings: Sequence[Setting],
    detectors: Mapping[str, Detector],
    trials: int,
    seed: int,
    stream: Stream,
) -> Iterator[Block]:
    """The blocks that make up `trials` trials at each of the `settings`, which are the points of a sweep."""
    seed = _checks.count("seed", seed, 0)
    settings = [Setting(scenario, source_for(detectors, source)) for scenario, source in settings]
    for scenario, source in settings:  # refuse what is too large before any work is done
        check_detectors(detectors, scenario)
        if source is None:
            wishart.bytes_to_draw(scenario)
        else:
            sampled.check_size(scenario)

    names = _kernel.names_of(detectors.values())
    edits = edits_of(detectors, names)
    if any(setting.source is None for setting in settings):
        warn_of_edits(detectors, names)

    first = settings[0].scenario
    repeating = [_repeats_itself(first, name, detector) for name, detector in detectors.items()]
    is_slow = None in names or "glrt" in names
    for points in _runs_of_alike(settings, is_slow):
        group = tuple(setting.scenario for setting in settings[points])
        source = settings[points.start].source
        in_order = holds_users_code(source) or not all(
            repeating
        )  # a source may keep its place in a recording
        size = sampled.block_size(group[0]) if source else BLOCK
        mixings = None if source else wishart.mixings_of(group)
        for index, start in enumerate(range(0, trials, size)):
            yield Block(
                scenarios=group,
                points=points,
                detectors=detectors,
                seed=seed,
                stream=stream,
                index=index,
                trials=min(size, trials - start),
                start=start,
                source=source,
                compiled=names,
                edits=edits,
                in_order=in_order,
                mixings=mixings,
            )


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


def _repeats_itself(scenario: Scenario, name: str, detector: Detector) -> bool:
    """Whether a detector gives exactly the same values twice, on a few trials. One that is far from it is warned of."""
    if not holds_users_code(detector):
        return True
    as_samples = takes_samples(detector)
    count = min(_kernel.WIDTH, sampled.batch_size(scenario)) if as_samples else _kernel.WIDTH
    source = source_for({name: detector}, None)
    few = Block([scenario], slice(1), {}, 0, Stream.SIMULATE, 0, count, source=source)
    first, second = few.inputs(np.arange(count), as_samples)

    def values() -> NDArray:
        if as_samples:
            return evaluate_samples(first, second, name, detector)
        return evaluate(Gram(first, second, scenario.samples), name, detector)

    try:
        with np.errstate(all="ignore"):
            once, again = values(), values()
    except Exception:  # the simulation will report it, unless the detector suits only its source's trials
        return True
    purity.warn_if_unrepeatable(name, once, again)
    return np.array_equal(once, again)


def _waveform_count(scenario: Scenario, trials: int) -> int:
    """How many waveforms a block's trials take turns to use.

    Without multipath, the law of the Gram matrix does not depend on the waveform. With it, the law varies by about
    1/√L from one waveform to another. So short records need many waveforms, and long ones few.
    """
    if scenario.mnr_db is None:
        return 1
    wanted = np.clip(_WAVEFORM_SAMPLES // scenario.samples, 1, _MOST_WAVEFORMS)
    power_of_two = 2 ** math.floor(math.log2(wanted))  # so that each serves an equal share of a full block
    return min(power_of_two, math.ceil(trials / _kernel.WIDTH))


def _points_per_block(nr: int) -> int:
    fitting = _MOST_POINTS * _RECEIVERS_FOR_MOST_POINTS**2 // nr**2
    return int(np.clip(fitting, 1, _MOST_POINTS))


def _runs_of_alike(settings: Sequence[Setting], is_slow: bool) -> Iterator[slice]:
    """Cut a sweep into runs of neighbouring points that differ only in their levels in dB, and fit one block."""
    start = 0
    for _, group in itertools.groupby(
        settings, key=lambda each: (_without_levels(each.scenario), id(each.source))
    ):
        alike = list(group)
        scenario, source = alike[0]
        longest = 1 if is_slow or source else _points_per_block(scenario.nr)
        end = start + len(alike)
        for first in range(start, end, longest):
            yield slice(first, min(first + longest, end))
        start = end


def _without_levels(scenario: Scenario) -> dict[str, object]:
    """What two points must have in common to share their draws. Fading and multipath add rows to a draw."""
    levels = {"dnr_db": 0, "snr_db": scenario.fades, "mnr_db": scenario.mnr_db is None, "imbalance_db": 0}
    return {name: getattr(scenario, name) for name in FIELDS} | levels
