"""The sampling in subset simulation: populations of Gram draws that climb through rising levels.

`ipr.beyond.rare` explains the method, and turns these populations into probabilities.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ipr.engine import _kernel, wishart
from ipr.engine._kernel import entry
from ipr.engine._parallel import Turns
from ipr.engine.block import Stream
from ipr.engine.evaluator import Evaluator
from ipr.engine.registry import Detector
from ipr.scenario import Scenario

# These settings trade speed against error, and cause no bias. All are part of what a seed means.
CHAIN_LENGTH = 10
"""States in a chain, all of which join the population. So a tenth of a population's size starts the next one."""
_SURVIVING = 0.2  # the share of a population that should pass the next level
_FIRST_STEP = 0.6  # a step of 0 stays put, and a step of 1 is a fresh draw
_WANTED_ACCEPTANCE = 0.35  # longer steps are rejected too often, and shorter ones go nowhere
_TUNING_GAIN = 2  # the change in the step's logarithm, for each unit of error in the acceptance

_MEMORY_MARGIN = 1.5  # a replicate's memory over its population's noise, for the chains' starts and moves


class Problem(NamedTuple):
    """What the pilot and all the replicates have in common."""

    scenario: Scenario
    detector: Mapping[str, Detector]
    """One detector, under its name."""
    seed: int
    compiled: Sequence[str | None]
    turns: Turns
    """Both as in `Block`."""


class Stage(NamedTuple):
    """How to get from one population to the next."""

    level: float
    """The next population's statistics all exceed this."""
    step: float
    """How far its chains try to move."""


def pilot(problem: Problem, size: int, threshold: float, floor: float, most_stages: int) -> list[Stage]:
    """Choose the stages, up to the threshold or until the probability of passing the next would be below the floor."""
    population = _Population(problem, 0, size)
    stages: list[Stage] = []
    step = _FIRST_STEP
    probability = 1.0
    while len(stages) < most_stages:
        level = float(np.quantile(population.values, 1 - _SURVIVING, method="lower"))
        probability *= np.mean(population.values > level)
        if level >= threshold or probability < floor:
            break
        stages.append(Stage(level, step))
        acceptance = population.advance(stages[-1])
        step = min(1.0, step * math.exp(_TUNING_GAIN * (acceptance - _WANTED_ACCEPTANCE)))
    return stages


def replicate(problem: Problem, number: int, size: int, stages: list[Stage]) -> list[NDArray]:
    """The sorted statistics of each population. It ends early if no member of one passes the next level.

    `number` picks its random numbers, and starts from 1, since the pilot has 0.
    """
    population = _Population(problem, number, size)
    found = [np.sort(population.values)]
    for stage in stages:
        if population.values.max() <= stage.level:
            break
        population.advance(stage)
        found.append(np.sort(population.values))
    return found


def working_bytes(scenario: Scenario, size: int) -> int:
    """About how much memory a replicate works in."""
    return int(_MEMORY_MARGIN * size * wishart.trial_bytes(scenario))


class _Population:
    """Draws of the noise, with their statistics. Under multipath, a population has one waveform of its own.

    A chain that rejects a move repeats its state. To save copying, each draw stays in the row of `noise` where it
    was made, and `rows` says which row each member of the population is.
    """

    def __init__(self, problem: Problem, number: int, size: int) -> None:
        scenario = problem.scenario
        self.state = _kernel.generator(problem.seed, (Stream.RARE, number, 0))
        self.rng = np.random.default_rng(
            np.random.SeedSequence(problem.seed, spawn_key=(Stream.RARE, number, 1))
        )
        means = wishart.draw_means([scenario], 1, self.rng)
        self.evaluator = Evaluator([scenario], means, problem.detector, problem.compiled, problem.turns.lock)
        self.noise_program = _kernel.Program([scenario], means, [])
        self.shapes = wishart.diagonal_shapes(scenario)
        self.diagonal = _places_of_diagonal(scenario)

        self.size = size
        self.chains = size // CHAIN_LENGTH
        # The rows after the first `size` hold the chains' starts, while the others are being overwritten.
        self.noise = np.empty((size + self.chains, *wishart.noise_shape(scenario)), dtype=complex)
        self._draw(slice(size))
        self.rows = np.arange(size)
        self.values = self._evaluate(slice(size))

    def advance(self, stage: Stage) -> float:
        """Replace the population by chains that start from its members above the level.

        Return the share of the moves that were accepted.
        """
        starts = self._pick_starts(stage.level)
        self.noise[self.size :] = self.noise[self.rows[starts]]
        current_rows = self.size + np.arange(self.chains)
        current_values = self.values[starts]

        draws, nt = self.noise.shape[:2]
        floats = self.noise.view(float).reshape(draws, nt, -1)
        along, across = np.empty((2, CHAIN_LENGTH, self.chains, nt, len(self.shapes)))
        entry.draw_moves(self.rng, self.shapes, along, across)

        acceptance = 0.0
        for move in range(CHAIN_LENGTH):
            new = slice(move * self.chains, (move + 1) * self.chains)
            self._draw(new)
            entry.propose(
                floats, current_rows, floats[new], stage.step, self.diagonal, along[move], across[move]
            )
            proposed = self._evaluate(new)
            accepted = proposed > stage.level
            current_rows = np.where(accepted, np.arange(new.start, new.stop), current_rows)
            current_values = np.where(accepted, proposed, current_values)
            self.rows[move::CHAIN_LENGTH] = current_rows
            self.values[move::CHAIN_LENGTH] = current_values
            acceptance += np.count_nonzero(accepted) / self.chains / CHAIN_LENGTH
        return acceptance

    def _pick_starts(self, level: float) -> NDArray:
        """One member above the level for each chain, by systematic resampling: evenly spaced, from a random offset."""
        survivors = np.flatnonzero(self.values > level)
        places = (np.arange(self.chains) + self.rng.random()) * len(survivors) / self.chains
        return survivors[places.astype(int)]

    def _draw(self, rows: slice) -> None:
        noise = self.noise[rows]
        self.noise_program.run(len(noise), self.state, noise)

    def _evaluate(self, rows: slice) -> NDArray:
        noise = self.noise[rows]
        return self.evaluator.values(len(noise), noise=noise)[0, 0]  # the only point, and the only detector


def _places_of_diagonal(scenario: Scenario) -> NDArray:
    """Where the diagonal of Bartlett's triangle lies, among the floats of one transmitter's noise."""
    _, rows, channels = wishart.noise_shape(scenario)
    columns = np.arange(channels)
    real_part = np.zeros_like(columns)
    entries = (wishart.signal_rows(scenario) + columns, columns, real_part)
    return np.ravel_multi_index(entries, (rows, channels, 2))
