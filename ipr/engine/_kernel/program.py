"""The arguments of the compiled loop, made from scenarios and detectors."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from ipr.detectors import Weighted
from ipr.engine import wishart
from ipr.engine._kernel import entry, sums
from ipr.engine._kernel.lanes import WIDTH
from ipr.engine._kernel.memory import ALIGNMENT
from ipr.engine._kernel.trials import Model, Outputs
from ipr.engine.registry import Detector
from ipr.scenario import Scenario

_STATE_WORDS = 4  # in the state of one SFC64 generator
_REMEMBERED_STATES = 4096  # which take 2 MiB
_NOISE_AT_ONCE = 32 * WIDTH  # samples, few enough to stay in the fastest cache through all their stages
_NO_GENERATOR = np.empty((0, WIDTH), np.uint64)


class Result(NamedTuple):
    values: NDArray
    """The compiled detectors' statistics: (points, detectors, trials)."""
    matrices: NDArray
    """`Gram.matrix` at each point: (points, trials, Nt, 2 Nr, 2 Nr). It has no trials unless it was asked for."""
    last: NDArray
    """`Gram.last`, likewise."""


class Program:
    """Some points of a sweep and some of the kernel's detectors, ready to run.

    `means` come from `wishart.draw_means`. `detectors` pairs the kernel's name for each with the function itself.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], means: NDArray, detectors: Sequence[tuple[str, Detector]]
    ) -> None:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise ValueError(
                "NUMBA_DISABLE_JIT is set, but ipr's simulations only run compiled. Unset it, and restart."
            )
        first = scenarios[0]
        self.noise_shape = wishart.noise_shape(first)
        self.model = Model(
            means=np.ascontiguousarray(means, dtype=complex),
            gains=np.array([wishart.channel_gains(scenario) for scenario in scenarios]),
            shapes=wishart.diagonal_shapes(first),
            samples=float(first.samples),
            fades=first.fades,
        )
        weights = np.ones((first.nt, len(detectors), first.nr))
        for index, (_, detector) in enumerate(detectors):
            if isinstance(detector, Weighted):
                weights[:, index] = detector.weights
        names = [name for name, _ in detectors]
        codes = np.array([sums.CODES[name] for name in names], dtype=np.int64)
        self.choice = sums.Choice(codes=codes, weights=weights, needs=sums.needs_of(set(names)))

    def run(
        self,
        trials: int,
        state: NDArray | None = None,
        noise: NDArray | None = None,
        *,
        start: int = 0,
        with_grams: bool = False,
    ) -> Result:
        """Evaluate the detectors on some trials.

        With the `state` of a `generator`, the noise is drawn, and also written into `noise` if that is given.
        Without one, it is read from `noise`. That is a contiguous complex array, as from `wishart.draw_noise`.
        `start` is the number of trials before these in their block, and must be a multiple of WIDTH.
        """
        points, detectors = len(self.model.gains), len(self.choice.codes)
        nt, _, channels = self.noise_shape
        if noise is None:
            noise = np.empty((0, *self.noise_shape), dtype=complex)
        elif (
            noise.shape != (trials, *self.noise_shape)
            or noise.dtype != complex
            or not noise.flags.c_contiguous
        ):
            raise ValueError(  # the kernel checks no bounds
                f"noise must be a contiguous complex array of shape {(trials, *self.noise_shape)}, "
                f"not {noise.dtype} of shape {noise.shape}."
            )
        groups = math.ceil(trials / WIDTH)
        values = _aligned((points, detectors, groups, WIDTH), float)
        last = np.empty((points, trials if with_grams else 0, nt, channels), dtype=complex)
        matrices = np.empty((*last.shape, channels), dtype=complex)

        entry.run(
            _NO_GENERATOR if state is None else state,
            _as_floats(noise, *self.noise_shape[1:]),
            start // WIDTH,
            self.model,
            self.choice,
            Outputs(values, _as_floats(matrices, channels, channels), last.view(float)),
        )
        return Result(values.reshape(points, detectors, groups * WIDTH)[..., :trials], matrices, last)

    def noise_of(self, trials: NDArray, state: NDArray) -> NDArray:
        """The noise of some of a generator's next trials, which are listed in rising order."""
        groups, lanes = np.divmod(trials, WIDTH)
        noise = np.empty((WIDTH, *self.noise_shape), dtype=complex)
        found, drawn = [], 0
        for group in np.unique(groups).tolist():
            self.run((group - drawn) * WIDTH, state)
            self.run(WIDTH, state, noise)
            found.append(noise[lanes[groups == group]])
            drawn = group + 1
        return np.concatenate(found)


def generator(entropy: Any, spawn_key: tuple[int, ...]) -> NDArray:
    """The state of WIDTH independent streams of random numbers, from a `SeedSequence`. Drawing advances it in place."""
    state = _aligned((_STATE_WORDS, WIDTH), np.uint64)
    state[:] = _first_state(entropy, spawn_key)
    return state


@lru_cache(maxsize=_REMEMBERED_STATES)
def _first_state(entropy: Any, spawn_key: tuple[int, ...]) -> NDArray:
    """Seeding takes 3% of a block's time, and a study meets the same blocks often."""
    children = np.random.SeedSequence(entropy, spawn_key=spawn_key).spawn(WIDTH)
    return np.column_stack([np.random.SFC64(child).state["state"]["state"] for child in children])


def complex_noise(shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    """Noise with the law of `signals.complex_noise`, drawn several times faster. The numbers are not the same."""
    state = _aligned((_STATE_WORDS, WIDTH), np.uint64)
    state[:] = rng.integers(2**64, size=state.shape, dtype=np.uint64)  # any state of SFC64 is valid
    count = math.prod(shape)
    noise = _aligned((math.ceil(count / _NOISE_AT_ONCE), _NOISE_AT_ONCE), complex)
    entry.normals(state, noise.view(float))
    return noise.ravel()[:count].reshape(shape)


def waveform_of(trials: NDArray, waveforms: int) -> NDArray:
    """Which of the waveforms in `means` each of these trials uses. The WIDTH trials of a group share one."""
    return trials // WIDTH % waveforms


def _as_floats(matrices: NDArray, rows: int, columns: int) -> NDArray:
    """A view of contiguous complex matrices (..., rows, columns), with each as one run of floats."""
    return matrices.reshape(*matrices.shape[:-2], rows * columns).view(float)


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray:
    """An empty array that the kernel may read and write a whole vector of lanes at a time."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
