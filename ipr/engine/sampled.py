"""Trials from samples, which cost O(L) each. They serve a user's source, or a detector that reads the samples."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr import detectors as formulas
from ipr import signals
from ipr.engine import _turns, evaluator, purity
from ipr.engine._kernel import CompiledGram, complex_noise, mirror, robust
from ipr.engine.registry import Detector, evaluate, evaluate_samples, holds_users_code, is_ours, takes_samples
from ipr.gram import Gram
from ipr.scenario import Scenario

Source: TypeAlias = Callable[[Scenario, int, np.random.Generator], tuple[ArrayLike, ArrayLike]]
"""(scenario, trials, rng) -> aligned (reference, surveillance) samples, each (trials, Nt, Nr, L)."""

MAX_SAMPLES = 2**23
"""The largest Nt × Nr × L for a simulation on samples."""

# Both are part of what a seed means.
# Samples in each array that a source is asked for: 2 MiB, which stays in the processor's cache.
_BATCH_SAMPLES = 2**17
_BATCHES = 12  # in a block, which then takes about a tenth of a second

_ROUNDING = 1e-5  # of the largest sample: a hundred times that of single precision
_TRIALS_IN_DIGEST = (
    8  # of a batch: too many to recur by chance in a recording, and few enough to hash at once
)
_SOURCE_COPIES = 10  # how many arrays of the size asked for a source may need


def paper_model(scenario: Scenario, trials: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """`signals.aligned`, with the kernel's random numbers, which take a fifth of the time."""
    return signals.aligned(scenario, trials, rng, waveform=random_phases, noise=complex_noise)


def random_phases(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """The paper's waveform: unit modulus and independent uniform phases, which are those of Gaussian samples."""
    samples = complex_noise(shape, rng)
    samples *= 1 / np.abs(samples)
    return samples


def check_size(scenario: Scenario) -> None:
    """Refuse a scenario that is too large to simulate on samples."""
    if _samples(scenario) > MAX_SAMPLES:
        raise ValueError(
            f"On samples, Nt × Nr × L must be at most {MAX_SAMPLES:,}, not {_samples(scenario):,}. Lower L, or "
            "leave out the source and the detectors that take samples: Gram draws have no such limit."
        )


def block_size(scenario: Scenario) -> int:
    """The number of trials in a block."""
    return _BATCHES * batch_size(scenario)


def memory(scenario: Scenario) -> int:
    """About how many bytes a block works in."""
    return _SOURCE_COPIES * np.dtype(complex).itemsize * batch_size(scenario) * _samples(scenario)


def values(
    source: Source,
    scenario: Scenario,
    detectors: Mapping[str, Detector],
    trials: int,
    seed: np.random.SeedSequence,
    point: int,
) -> NDArray:
    """The statistics of one block, at a point of a sweep: (detectors, trials)."""
    rng = np.random.default_rng(seed)
    if _turns.is_copy() and holds_users_code(source):
        _require_repeatable(source, scenario)
    tally = Tally(source, scenario, detectors, use_kernel=is_ours(source) and source is not signals.aligned)
    batch = batch_size(scenario)
    for start in range(0, trials, batch):
        tally.draw(min(batch, trials - start), rng)
    if holds_users_code(source):
        _refuse_repeats(tally, point)
    return tally.values()


def inputs(
    source: Source,
    scenario: Scenario,
    trials: int,
    seed: np.random.SeedSequence,
    wanted: NDArray,
    as_samples: bool,
) -> tuple[NDArray, NDArray]:
    """Draw some trials of a block again. See `Block.inputs`."""
    rng = np.random.default_rng(seed)
    batch = batch_size(scenario)
    parts = []
    for start in range(0, wanted.max() + 1, batch):
        reference, surveillance = _draw(source, scenario, min(batch, trials - start), rng)
        here = wanted[(start <= wanted) & (wanted < start + batch)] - start
        if len(here):
            parts.append((reference[here], surveillance[here]))
            if not as_samples:
                gram = _gram_of(*parts[-1])
                parts[-1] = gram.matrix, gram.last
    first, second = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return first, second


class Tally:
    """Gathers the statistics of one source's trials, which are drawn a batch at a time.

    Gram matrices are small, so they are kept, and their detectors take all the batches in one call.

    The kernel stands in for `robust`. With `use_kernel`, it also finds the eigenvectors for the other built-in
    detectors, whose formulas cancel the arbitrary phases. That pays only where the samples are cheap to draw.
    """

    def __init__(
        self, source: Source, scenario: Scenario, detectors: Mapping[str, Detector], use_kernel: bool = False
    ) -> None:
        self.source = source
        self.scenario = scenario
        self.detectors = detectors
        self.use_kernel = use_kernel and mirror.gram_is_intact()
        self._as_shipped = {name for name, function in detectors.items() if mirror.is_as_shipped(function)}
        self._schedule = purity.Schedule()
        self._grams: list[Gram] = []
        self._of_samples: dict[str, list[NDArray]] = {
            name: [] for name, function in detectors.items() if takes_samples(function)
        }

    def draw(self, trials: int, rng: np.random.Generator) -> None:
        """Add one batch."""
        with _turns.lock_for(self.source):  # to the end, since a source may reuse its arrays
            reference, surveillance = _draw(self.source, self.scenario, trials, rng)
            self._grams.append(_gram_of(reference, surveillance))
            for name, found in self._of_samples.items():
                found.append(self._on_samples(reference, surveillance, name))

    def _on_samples(self, reference: NDArray, surveillance: NDArray, name: str) -> NDArray:
        function = self.detectors[name]
        if name in self._as_shipped:
            if function is formulas.robust:
                function = partial(robust.robust, gram=self._grams[-1])
            return evaluate_samples(reference, surveillance, name, function)

        def of_trials(trials: slice | list[int]) -> NDArray:
            with _turns.lock_for(function):
                return evaluate_samples(reference[trials], surveillance[trials], name, function)

        values = of_trials(slice(None))
        if fault := purity.fault(name, values, self._schedule.due(name, values), of_trials):
            raise ValueError(fault)
        return values

    def digests(self) -> list[int]:
        """A number for each batch, which stands for its first trials. One alone may recur by chance in a recording."""
        return [hash(gram.matrix[:_TRIALS_IN_DIGEST].tobytes()) for gram in self._grams]

    def values(self) -> NDArray:
        """The statistics of all the batches: (detectors, trials)."""
        matrix = np.concatenate([gram.matrix for gram in self._grams])
        last = np.concatenate([gram.last for gram in self._grams])
        in_numpy = Gram(matrix, last, self.scenario.samples)
        in_kernel = CompiledGram.of_draws(matrix, last, self.scenario.samples)

        rows = []
        for name, function in self.detectors.items():
            if name in self._of_samples:
                rows.append(np.concatenate(self._of_samples[name]))
            elif name in self._as_shipped:
                rows.append(evaluate(in_kernel if self.use_kernel else in_numpy, name, function))
            else:
                rows.append(evaluator.checked(in_numpy, name, function, self._schedule))
        return np.array(rows)


def _draw(
    source: Source, scenario: Scenario, trials: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Call the source, and check the shapes of what it returns."""
    drawn = source(scenario, trials, rng)
    shape = (trials, scenario.nt, scenario.nr, scenario.samples)
    is_sequence = isinstance(drawn, tuple | list) or np.ndim(drawn) == 1 + len(shape)  # or the two, stacked
    shapes = [np.shape(part) for part in drawn] if is_sequence else []
    if shapes != [shape, shape]:
        given = f"arrays of shapes {shapes[:3]}" if shapes else f"one {type(drawn).__name__}"
        raise ValueError(
            f"The source must return (reference, surveillance), each of shape (trials, Nt, Nr, L) = {shape}, not "
            f"{given}. Take the sizes from its arguments: trials, scenario.nt, scenario.nr and scenario.samples."
        )
    reference, surveillance = drawn
    return np.asarray(reference), np.asarray(surveillance)


def _gram_of(reference: NDArray, surveillance: NDArray) -> Gram:
    try:
        return Gram.from_samples(reference, surveillance)
    except ValueError as error:
        raise ValueError(f"The source returned unusable samples. {error}") from None


def _require_repeatable(source: Source, scenario: Scenario) -> None:
    """Each task in another process has its own copy of a source. One that keeps a place would repeat its trials."""
    with _turns.lock_for(source):
        first, again = (np.array(_draw(source, scenario, 1, np.random.default_rng(0))) for _ in range(2))
    if np.abs(first - again).max() > _ROUNDING * np.abs(first).max():
        raise ValueError(
            "The source gives other samples when it is called again with the same rng, so it keeps a state or has "
            "random numbers of its own. Its copies in other processes would repeat each other's trials. Leave out "
            "the executor or the scheduler, or make it a function of its arguments alone."
        )


def _refuse_repeats(tally: Tally, point: int) -> None:
    """Noise makes every trial differ, so a source that gives the same batch again has a seed of its own."""
    seen = _turns.notes().setdefault((point, tally.scenario), set())
    for digest in tally.digests():
        if digest in seen:
            raise ValueError(
                "The source gave the same trials twice, so they are fewer than they seem, and every interval would be "
                "too narrow. Take all its random numbers from rng. If it reads a recording, give it a longer one."
            )
        seen.add(digest)


def _samples(scenario: Scenario) -> int:
    """The number of samples in one trial's reference channels."""
    return scenario.nt * scenario.nr * scenario.samples


def batch_size(scenario: Scenario) -> int:
    """The number of trials that a source is asked for at a time."""
    return max(1, _BATCH_SAMPLES // _samples(scenario))
