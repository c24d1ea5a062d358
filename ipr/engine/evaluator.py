"""The statistics of any detectors on Gram draws, each by the fastest way that gives the specification's numbers.

1. A built-in detector runs wholly in the compiled kernel.
2. Any other runs in NumPy, on Gram matrices and waveform estimates that the kernel makes for it.
3. If `ipr.gram` has been edited, or a detector depends on the phase of an estimate, NumPy makes those too.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ipr.detectors import GLRT_MOST_ROUNDING, GLRT_ROUNDING
from ipr.engine import _kernel, _turns, purity, wishart
from ipr.engine._kernel import mirror
from ipr.engine.registry import Detector, evaluate
from ipr.gram import Gram
from ipr.scenario import Scenario

# A detector in NumPy gets the trials in chunks: long enough to hide Python's overhead, and short enough for the cache.
_CHUNK_TRIALS = 1024
_CHUNK_BYTES = 2**22
_NUMPY_COPIES = 10  # how many arrays as large as its chunk such a detector may need
_KERNEL_COPIES = 6  # how many arrays as large as one group of trials the kernel works in or returns


class _NeedsNumpy(Exception):
    """Its argument is the name of a detector that did not repeat its values with the kernel's estimates."""


class Evaluator:
    """Evaluates detectors at some points of a sweep, which share their noise. It serves one thread.

    `means` come from `wishart.draw_means`. `names` holds the kernel's name for each detector, or None for one that
    runs in NumPy. By default they are looked up.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        means: NDArray,
        detectors: Mapping[str, Detector],
        names: Sequence[str | None] | None = None,
    ) -> None:
        self.scenarios = scenarios
        self.means = means
        self.detectors = detectors
        names = names or _kernel.names_of(detectors.values())
        if any(map(_strains_glrt, scenarios)):
            names = [None if name == "glrt" else name for name in names]
        self.is_compiled = np.array([name is not None for name in names])
        compiled = [
            (name, function) for name, function in zip(names, detectors.values(), strict=True) if name
        ]
        self.program = _kernel.Program(scenarios, means, compiled)

        self.chunk = int(np.clip(_CHUNK_BYTES // wishart.trial_bytes(scenarios[0]), 1, _CHUNK_TRIALS))
        self.kernel_makes_grams = self.is_compiled.all() or mirror.gram_is_intact()
        self.schedule = purity.Schedule()
        self.estimates_read: list[str] = []

    def simulate(self, trials: int, state: NDArray) -> NDArray:
        """The statistics of the generator's next `trials` draws: (points, detectors, trials)."""
        return self._values(trials, state, None)

    def evaluate(self, noise: NDArray) -> NDArray:
        """The statistics of given noise, as from `wishart.draw_noise`: (points, detectors, trials)."""
        return self._values(len(noise), None, np.ascontiguousarray(noise, dtype=complex))

    def _values(self, trials: int, state: NDArray | None, noise: NDArray | None) -> NDArray:
        if self.is_compiled.all():
            return self.program.run(trials, state, noise).values
        first_state = None if state is None else state.copy()
        try:
            return self._in_steps(trials, state, noise)
        except _NeedsNumpy as found:
            (name,) = found.args
        self.kernel_makes_grams, self.schedule = False, purity.Schedule()
        if state is not None:
            state[:] = first_state  # start again, on the same draws
        values = self._in_steps(trials, state, noise)  # this refuses a detector that mixes its trials
        _warn_of_phase(name)
        return values

    def _in_steps(self, trials: int, state: NDArray | None, noise: NDArray | None) -> NDArray:
        """Take a few trials at a time, so that their Gram matrices never fill the memory."""
        values = np.empty((len(self.scenarios), len(self.detectors), trials))
        step = max(1, self.chunk // _kernel.WIDTH) * _kernel.WIDTH  # the kernel draws whole groups
        fill = self._fill_from_kernel if self.kernel_makes_grams else self._fill_from_numpy
        for start in range(0, trials, step):
            part = slice(start, start + step)
            fill(values[..., part], start, state, None if noise is None else noise[part])
        return values

    def _fill_from_kernel(
        self, values: NDArray, start: int, state: NDArray | None, noise: NDArray | None
    ) -> None:
        trials = values.shape[-1]
        found = self.program.run(trials, state, noise, start=start, with_grams=True)
        values[:, self.is_compiled] = found.values
        for point, part in self._chunks(trials):
            samples = self.scenarios[point].samples
            gram = _kernel.CompiledGram.of_draws(
                found.matrices[point, part], found.last[point, part], samples
            )
            gram.compute(self.estimates_read)  # now, and not while other threads wait for their turn
            for row, name, detector in self._in_numpy():
                values[point, row, part] = self._on_kernels_gram(point, gram, name, detector)
            self.estimates_read = gram.computed()

    def _on_kernels_gram(
        self, point: int, gram: _kernel.CompiledGram, name: str, detector: Detector
    ) -> NDArray:
        of_gram = in_turn(name, detector)
        values = of_gram(gram)
        if due := self.schedule.due((point, name), values):
            if purity.fault(name, values, due, lambda trials: of_gram(gram.of_trials(trials))):
                raise _NeedsNumpy(name)
            if gram.estimates_made and purity.depends_on_phase(values, gram, of_gram):
                raise _NeedsNumpy(name)
        return values

    def _fill_from_numpy(
        self, values: NDArray, start: int, state: NDArray | None, noise: NDArray | None
    ) -> None:
        trials = values.shape[-1]
        if noise is None:
            noise = np.empty((trials, *self.program.noise_shape), dtype=complex)  # the kernel draws into it
        values[:, self.is_compiled] = self.program.run(trials, state, noise, start=start).values
        waveform = _kernel.waveform_of(start + np.arange(trials), self.means.shape[1])
        for point, part in self._chunks(trials):
            gram = wishart.to_gram(self.scenarios[point], noise[part], self.means[point, waveform[part]])
            for row, name, detector in self._in_numpy():
                values[point, row, part] = checked(gram, name, detector, self.schedule, point)

    def _chunks(self, trials: int) -> list[tuple[int, slice]]:
        """Each point, with each chunk of these trials."""
        parts = [slice(first, first + self.chunk) for first in range(0, trials, self.chunk)]
        return [(point, part) for point in range(len(self.scenarios)) for part in parts]

    def _in_numpy(self) -> list[tuple[int, str, Detector]]:
        """The row, name and function of each detector that the kernel does not have."""
        return [(row, *item) for row, item in enumerate(self.detectors.items()) if not self.is_compiled[row]]


def in_turn(name: str, detector: Detector) -> Callable[[Gram], NDArray]:
    """A function that evaluates a detector, once no other thread is running the user's code."""
    lock = _turns.lock_for(detector)

    def of_gram(gram: Gram) -> NDArray:
        with lock:
            return evaluate(gram, name, detector)

    return of_gram


def checked(gram: Gram, name: str, detector: Detector, schedule: purity.Schedule, point: int = 0) -> NDArray:
    """A detector's values with NumPy's estimates. It is refused if a trial's value depends on anything else."""
    of_gram = in_turn(name, detector)

    def of_trials(trials: list[int]) -> NDArray:
        return of_gram(Gram(gram.matrix[trials], gram.last[trials], gram.samples))

    values = of_gram(gram)
    if fault := purity.fault(name, values, schedule.due((point, name), values), of_trials):
        raise ValueError(fault)
    return values


def working_bytes(scenario: Scenario) -> int:
    """About how much memory an `Evaluator` works in."""
    trial = wishart.trial_bytes(scenario)
    kernel = _KERNEL_COPIES * _kernel.WIDTH * trial
    return kernel + _NUMPY_COPIES * max(_CHUNK_BYTES, trial)


def _strains_glrt(scenario: Scenario) -> bool:
    """Whether `glrt` may need its form for a known waveform, of which the kernel has no copy."""
    strongest_dnr = scenario.nt * scenario.nr * 10 ** (scenario.dnr_db / 10)  # if one link has it all
    return GLRT_ROUNDING * scenario.samples * (scenario.nr + strongest_dnr) > GLRT_MOST_ROUNDING


def _warn_of_phase(name: str) -> None:
    warnings.warn(
        f"The detector {name!r} gave other values when the phases of its waveform estimates were changed. Those "
        "phases are arbitrary, so its results may differ on another machine, and it is simulated with NumPy's "
        "eigenvectors, which is far slower. Unless it is meant to be random, take a modulus or cancel each phase.",
        stacklevel=1,
    )
