"""Trials from samples, which cost O(L) each. They serve a user's source, or a detector that reads the samples."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr import detectors as formulas
from ipr import signals
from ipr.engine._kernel import complex_noise, gram_maker, mirror, robust
from ipr.engine._parallel import Turns
from ipr.engine.calling import Checked, evaluate
from ipr.engine.registry import Detector, holds_users_code, is_ours, takes_samples
from ipr.gram import Gram
from ipr.scenario import Scenario

Source: TypeAlias = Callable[[Scenario, int, np.random.Generator], tuple[ArrayLike, ArrayLike]]
"""(scenario, trials, rng) -> aligned (reference, surveillance) samples, each (trials, Nt, Nr, L)."""

Batch: TypeAlias = tuple[NDArray, NDArray, Gram]
"""What a source returned, and its Gram matrices."""

MAX_SAMPLES = 2**23
"""The largest Nt × Nr × L for a simulation on samples."""

# Both are part of what a seed means.
# Samples in each array that a source is asked for: 2 MiB, which stays in the processor's cache.
_BATCH_SAMPLES = 2**17
_BATCHES = 12  # in a block, which then takes about a tenth of a second

_ROUNDING = 1e-5  # of the largest sample: a hundred times that of single precision
_TRIALS_IN_DIGEST = 8  # of a batch: too many to recur by chance in a recording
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
    samples = math.prod(scenario.sizes)
    if samples > MAX_SAMPLES:
        raise ValueError(
            f"On samples, Nt × Nr × L must be at most {MAX_SAMPLES:,}, not {samples:,}. Lower L, or "
            "leave out the source and the detectors that take samples: Gram draws have no such limit."
        )


def block_size(scenario: Scenario) -> int:
    """The number of trials in a block."""
    return _BATCHES * batch_size(scenario)


def memory(scenario: Scenario) -> int:
    """About how many bytes a block works in."""
    return _SOURCE_COPIES * np.dtype(complex).itemsize * batch_size(scenario) * math.prod(scenario.sizes)


def batches(
    source: Source, scenario: Scenario, trials: int, seed: np.random.SeedSequence, turns: Turns
) -> Generator[Batch, None, None]:
    """The trials of one block. A user's source may reuse its arrays, so the lock is held to the end."""
    is_users = holds_users_code(source)
    rng, size = np.random.default_rng(seed), batch_size(scenario)
    with turns.lock if is_users else nullcontext():
        if is_users and turns.is_in_worker:
            _require_repeatable(source, scenario)
        for start in range(0, trials, size):
            reference, surveillance = _draw(source, scenario, min(size, trials - start), rng)
            try:
                gram = Gram.from_samples(reference, surveillance)
            except ValueError as error:
                raise ValueError(f"The source returned unusable samples. {error}") from None
            yield reference, surveillance, gram


def values(
    drawn: Iterable[Batch], detectors: Mapping[str, Detector], source: Source, seen: set[int], lock: Any
) -> NDArray:
    """The statistics of a block's batches: (detectors, trials). `seen` gathers a digest of each batch of the point."""
    shipped = {name for name, each in detectors.items() if mirror.is_as_shipped(each)}
    calls: dict[str, Callable[..., NDArray]] = {
        name: partial(evaluate, name, each) if name in shipped else Checked(name, each, lock)
        for name, each in detectors.items()
    }
    found: dict[str, list[NDArray]] = {name: [] for name, each in detectors.items() if takes_samples(each)}
    is_users = holds_users_code(source)
    grams = []
    for reference, surveillance, gram in drawn:
        grams.append(gram)
        if is_users:
            _refuse_repeat(gram, seen)
        for name, parts in found.items():
            if name in shipped and detectors[name] is formulas.robust:
                calls[name] = partial(evaluate, name, partial(robust.robust, gram=gram))  # the kernel's copy
            parts.append(calls[name](reference, surveillance))

    # Gram matrices are small, so their detectors take all the batches in one call. The kernel finds the
    # eigenvectors only where that pays, which is where the samples are cheap to draw.
    is_cheap = is_ours(source) and source is not signals.aligned
    make = gram_maker() if is_cheap else Gram
    matrix = np.concatenate([each.matrix for each in grams])
    last = np.concatenate([each.last for each in grams])
    whole = make(matrix, last, grams[0].samples)
    return np.array(
        [np.concatenate(found[name]) if name in found else calls[name](whole) for name in detectors]
    )


def inputs(drawn: Iterator[Batch], wanted: NDArray, as_samples: bool) -> tuple[NDArray, NDArray]:
    """Some trials of a block's batches. See `Block.inputs`."""
    parts = []
    while len(wanted):
        reference, surveillance, gram = next(drawn)
        here = wanted[wanted < len(reference)]
        parts.append(
            (reference[here], surveillance[here]) if as_samples else (gram.matrix[here], gram.last[here])
        )
        wanted = wanted[len(here) :] - len(reference)
    first, second = map(np.concatenate, zip(*parts, strict=True))
    return first, second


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


def _require_repeatable(source: Source, scenario: Scenario) -> None:
    """Each task in another process has its own copy of a source. One that keeps a place would repeat its trials."""
    first, again = (np.array(_draw(source, scenario, 1, np.random.default_rng(0))) for _ in range(2))
    if np.abs(first - again).max() > _ROUNDING * np.abs(first).max():
        raise ValueError(
            "The source gives other samples when it is called again with the same rng, so it keeps a state or has "
            "random numbers of its own. Its copies in other processes would repeat each other's trials. Leave out "
            "the executor or the scheduler, or make it a function of its arguments alone."
        )


def _refuse_repeat(gram: Gram, seen: set[int]) -> None:
    """Noise makes every trial differ, so a source that gives the same batch again has a seed of its own."""
    digest = hash(gram.matrix[:_TRIALS_IN_DIGEST].tobytes())
    if digest in seen:
        raise ValueError(
            "The source gave the same trials twice, so they are fewer than they seem, and every interval would be "
            "too narrow. Take all its random numbers from rng. If it reads a recording, give it a longer one."
        )
    seen.add(digest)


def batch_size(scenario: Scenario) -> int:
    """The number of trials that a source is asked for at a time."""
    return max(1, _BATCH_SAMPLES // math.prod(scenario.sizes))
