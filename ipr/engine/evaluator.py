"""The statistics of any detectors on Gram draws.

A built-in detector runs wholly in the compiled kernel. Any other runs in NumPy, on Gram matrices that the kernel makes.
"""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray

from ipr.detectors import GLRT_MOST_ROUNDING, GLRT_ROUNDING
from ipr.engine import _kernel, wishart
from ipr.engine.calling import Checked
from ipr.engine.registry import Detector
from ipr.gram import Gram
from ipr.scenario import Scenario

# A detector in NumPy gets the trials in chunks: long enough to hide Python's overhead, and short enough for the cache.
_CHUNK_TRIALS = 1024
_CHUNK_BYTES = 2**22

_NUMPY_COPIES = 10  # how many arrays as large as its chunk such a detector may need
_KERNEL_COPIES = 6  # how many arrays as large as one group of trials the kernel works in or returns


class Evaluator:
    """Evaluates detectors at some points of a sweep, which share their noise. It serves one thread.

    `means` come from `wishart.draw_means`. `names` holds the kernel's name for each detector, or None for one that
    runs in NumPy. The `lock` is held while a user's code runs.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        means: NDArray,
        detectors: Mapping[str, Detector],
        names: Sequence[str | None],
        lock: AbstractContextManager | None = None,
    ) -> None:
        if any(map(_strains_glrt, scenarios)):
            names = [None if name == "glrt" else name for name in names]
        self.is_compiled = np.array([name is not None for name in names])
        compiled = [(name, each) for name, each in zip(names, detectors.values(), strict=True) if name]
        self.program = _kernel.Program(scenarios, means, compiled)

        others = list(itertools.compress(detectors.items(), ~self.is_compiled))
        self.in_numpy = [[Checked(*other, lock) for other in others] for _ in scenarios]
        self.gram_of = _kernel.gram_maker() if others else Gram
        self.samples = scenarios[0].samples
        self.chunk = int(np.clip(_CHUNK_BYTES // wishart.trial_bytes(scenarios[0]), 1, _CHUNK_TRIALS))

    def values(self, trials: int, state: NDArray | None = None, noise: NDArray | None = None) -> NDArray:
        """The statistics of a generator's next draws, or else of given `noise`: (points, detectors, trials)."""
        if self.is_compiled.all():
            return self.program.run(trials, state, noise).values

        # Take a few trials at a time, so that their Gram matrices never fill the memory.
        values = np.empty((len(self.in_numpy), len(self.is_compiled), trials))
        step = max(1, self.chunk // _kernel.WIDTH) * _kernel.WIDTH  # the kernel draws whole groups
        read: list[str] = []
        for start in range(0, trials, step):
            part = values[..., start : start + step]
            given = None if noise is None else noise[start : start + step]
            found = self.program.run(part.shape[-1], state, given, start=start, with_grams=True)
            part[:, self.is_compiled] = found.values

            for point, first in itertools.product(range(len(part)), range(0, part.shape[-1], self.chunk)):
                chunk = slice(first, first + self.chunk)
                gram = self.gram_of(found.matrices[point, chunk], found.last[point, chunk], self.samples)
                # The estimates that were read last time are made now, and not while other threads wait for the lock.
                # Before Python 3.12, reading a cached property would make them wait too.
                vars(gram).update({name: getattr(Gram, name).func(gram) for name in read})
                part[point, ~self.is_compiled, chunk] = [detector(gram) for detector in self.in_numpy[point]]
                read = [name for name in ("s0", "s1") if name in vars(gram)]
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
