"""The probability of rare false alarms, by subset simulation (Au and Beck, 2001) on the Gram draws.

A small probability is a product of large ones: P(T > t) = P(T > l1) P(T > l2 | T > l1) …, for rising levels l.
Each factor is measured on a population of draws that all lie above the level before it. Markov chains make that
population from the members of the last one that passed the level.

A pilot run picks the levels. Independent replicates then use those fixed levels, which makes each replicate
unbiased, and their spread gives the interval. The detector is only ever evaluated, so any detector will do.
"""

from __future__ import annotations

import math
import warnings
from concurrent.futures import Executor
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from ipr import _checks, engine
from ipr.beyond import subsets
from ipr.engine import _parallel, columns, identity, threshold_tables, wishart
from ipr.engine._parallel import Sampling, Turns
from ipr.engine.edits import kernel_names
from ipr.engine.registry import Detector, Detectors, resolve, takes_samples
from ipr.engine.simulation import MAX_VALUES
from ipr.engine.sweep import Setting
from ipr.intervals import binomial_interval
from ipr.scenario import Scenario

REPLICATES = 20
"""The fewest replicates. Their spread then gives an interval only 7% wider than a known variance would."""
MAX_RELATIVE_ERROR = 0.25
"""Above this relative standard error, a result is marked as not converged."""

_FEWEST_EVALUATIONS = 50_000
_LARGEST_POPULATION = 50_000  # a larger budget buys more replicates instead
_POPULATION_BYTES = 400_000_000  # of one replicate's noise; the pilot runs alone, and may take twice this
_FEWEST_PILOT_CHAINS = 50  # with fewer, the levels would be placed too roughly
_MOST_PILOT_CHAINS = 300  # more would place them no better than is needed
_EVALUATIONS_PER_PILOT_CHAIN = 3000  # of the budget, which gives the pilot 1/300 of it at each level
_BISECTIONS = 40  # they find a threshold to 1e-12 of the statistic's range
_UPPER_QUANTILE = 0.975  # of a 95% interval


class ConvergenceWarning(UserWarning):
    """A rare-event estimate should not be trusted as it stands."""


@dataclass(frozen=True)
class TailEstimate:
    """A probability or a threshold, with an approximate 95% interval.

    >>> found = tail_threshold(Scenario.paper(), "cfar", 1e-3, evaluations=5e4)
    >>> found.converged and found.ci_low < found.estimate < found.ci_high
    True
    """

    estimate: float
    """NaN if the tail was not reached. Then only one end of the interval says anything."""
    ci_low: float
    ci_high: float
    relative_error: float
    """The relative standard error of the probability."""
    evaluations: int
    """On how many draws the detector was evaluated, those of the pilot run included."""
    converged: bool
    """Whether the relative standard error is at most MAX_RELATIVE_ERROR."""

    def row(self, estimate: str) -> dict[str, float]:
        """The fields as a row of a table, with the estimate under the column name given."""
        fields = asdict(self)
        return {estimate: fields.pop("estimate"), "trials": fields.pop("evaluations"), **fields}

    def table(self, estimate: str, **labels: Any) -> pd.DataFrame:
        """The `labels`, the `row` and the setting, as a table of one row like those of `ipr.thresholds`.

        >>> found = tail_threshold(Scenario.paper(), "cfar", 1e-3, evaluations=5e4)
        >>> found.table("threshold")[["detector", "pfa", "samples"]].values.tolist()
        [['cfar', 0.001, 1024]]
        """
        row = labels | self.row(estimate)
        setting = {
            column: value for column, value in vars(self).get("_setting", {}).items() if column not in row
        }
        return pd.DataFrame([row | setting])


def tail_probability(
    scenario: Scenario,
    detector: Detectors,
    threshold: float,
    seed: int = 0,
    *,
    evaluations: float = 2e6,
    floor: float = 1e-15,
    workers: int | None = None,
    executor: Executor | None = None,
) -> TailEstimate:
    """The probability that one detector exceeds `threshold`: its Pfa, if the scenario has no target.

    Parameters
    ----------
    scenario, detector, threshold
        The network, one name or function of a `Gram`, and a value of its statistic.
    evaluations
        The most draws to evaluate the detector on. If they are too few, the result warns, and says so in
        `.converged`.
    floor
        The smallest probability of interest. One well below it comes back as an upper bound.
    seed, workers, executor
        As for `ipr.simulate`.

    Examples
    --------
    >>> found = tail_probability(Scenario.paper(), "cfar", 25.41, evaluations=1e5)
    >>> found.converged, round(math.log10(found.estimate))
    (True, -6)
    """
    threshold = _checks.number("threshold", threshold)
    floor = _checks.probability("floor", floor)
    chosen = _one_detector(detector, engine.check_scenario(scenario))
    sampling = Sampling(
        _checks.count("evaluations", evaluations, _FEWEST_EVALUATIONS), seed, workers, executor
    )
    tail = _measure(scenario, chosen, threshold, floor, sampling)
    found = tail.probability(threshold)
    if found.estimate == 0:
        # No draw got this far. The probability of passing any lower level is still an upper bound.
        bound = min(tail.probability(level).high for level in [*tail.levels, threshold])
        found = _Estimate(math.nan, low=0.0, high=bound, relative_error=math.inf)
    (definition,) = columns.definitions(chosen, scenario).values()
    return _reported(found, tail.evaluations, _setting(scenario, chosen, seed, definition))


def tail_threshold(
    scenario: Scenario,
    detector: Detectors,
    pfa: float,
    seed: int = 0,
    *,
    evaluations: float = 2e6,
    workers: int | None = None,
    executor: Executor | None = None,
) -> TailEstimate:
    """The inverse of `tail_probability`: the threshold for `pfa`, with the scenario's target taken away.

    The other arguments are those of `tail_probability`.

    >>> round(tail_threshold(Scenario.paper(), "cfar", 1e-6, evaluations=1e5).estimate)
    25
    """
    pfa = _checks.probability("pfa", pfa)
    no_target = engine.check_scenario(scenario).without_target()
    chosen = _one_detector(detector, no_target)
    sampling = Sampling(
        _checks.count("evaluations", evaluations, _FEWEST_EVALUATIONS), seed, workers, executor
    )
    tail = _measure(no_target, chosen, math.inf, pfa, sampling)
    threshold = tail.threshold(pfa)
    passing = tail.probability(threshold)
    if passing.estimate < pfa / 2:  # the statistic jumps past this Pfa, or the chains stalled before it
        found = _Estimate(math.nan, low=threshold, high=math.inf, relative_error=math.inf)
    else:
        low = tail.threshold(passing.high)
        high = tail.threshold(passing.low)
        found = _Estimate(threshold, low, high, passing.relative_error)
    ((name, function),) = chosen.items()
    definition = threshold_tables.definition(name, function, no_target)
    return _reported(found, tail.evaluations, {"pfa": pfa} | _setting(no_target, chosen, seed, definition))


class _Estimate(NamedTuple):
    estimate: float
    low: float
    high: float
    relative_error: float


def _setting(scenario: Scenario, chosen: dict[str, Detector], seed: int, definition: str) -> columns.Row:
    (row,) = columns.of_points([Setting(scenario)])
    return {"detector": next(iter(chosen))} | row | {"seed": int(seed), "definition": definition}


def _reported(found: _Estimate, evaluations: int, setting: columns.Row) -> TailEstimate:
    """The result for the user, who is warned if it has not converged."""
    converged = found.relative_error <= MAX_RELATIVE_ERROR
    if not converged:
        if math.isnan(found.estimate):
            problem = (
                "the tail was not reached, so there is only a bound. It lies below the floor, "
                "the statistic is bounded or has jumps, or more evaluations are needed"
            )
        else:
            problem = f"its relative standard error is {found.relative_error:.0%}. Raise evaluations"
        warnings.warn(f"The estimate has not converged: {problem}.", ConvergenceWarning, stacklevel=3)
    result = TailEstimate(found.estimate, found.low, found.high, found.relative_error, evaluations, converged)
    # This is not a field, which would become a column wherever it is tabulated.
    object.__setattr__(result, "_setting", setting)
    return result


class _MeasuredTail:
    """The probability of exceeding any threshold, as the replicates measured it.

    Each replicate is a list of its populations' sorted statistics: the first is of plain draws, and each later one
    lies above the next of the `levels`.
    """

    def __init__(self, levels: list[float], replicates: list[list[NDArray]], pilot_evaluations: int) -> None:
        self.levels = levels
        self.replicates = replicates
        sizes = [len(population) for replicate in replicates for population in replicate]
        self.evaluations = pilot_evaluations + sum(sizes)
        # For each replicate and population: the probability that a plain draw lies above that population's level.
        self.reached = [np.cumprod([1, *map(_share_above, replicate, levels)]) for replicate in replicates]

    def probability(self, threshold: float) -> _Estimate:
        """The mean of the replicates' estimates, with Student's interval on a logarithmic scale."""
        estimates = self._estimates(threshold)
        mean = float(np.mean(estimates))
        if mean in (0, 1):  # there is no spread to go by, so use the plain draws alone
            plain = np.concatenate([replicate[0] for replicate in self.replicates])
            low, high = binomial_interval(np.sum(plain > threshold), len(plain))
            return _Estimate(mean, float(low), float(high), relative_error=0.0 if mean == 1 else math.inf)
        relative_error = float(np.std(estimates / mean, ddof=1) / math.sqrt(len(estimates)))
        factor = math.exp(stats.t.ppf(_UPPER_QUANTILE, len(estimates) - 1) * relative_error)
        return _Estimate(mean, mean / factor, min(1.0, mean * factor), relative_error)

    def threshold(self, probability: float) -> float:
        """The lowest threshold that is exceeded with at most this probability, by bisection."""
        low = min(replicate[0][0] for replicate in self.replicates)
        high = max(population[-1] for replicate in self.replicates for population in replicate)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if np.mean(self._estimates(middle)) > probability:
                low = middle
            else:
                high = middle
        return float(high)

    def _estimates(self, threshold: float) -> NDArray:
        """Each replicate's estimate, from its last population below the threshold. It is 0 if it never got there."""
        stage = sum(level < threshold for level in self.levels)
        estimates = np.zeros(len(self.replicates))
        for index, (replicate, reached) in enumerate(zip(self.replicates, self.reached, strict=True)):
            if stage < len(replicate):
                estimates[index] = reached[stage] * _share_above(replicate[stage], threshold)
        return estimates


def _share_above(ordered: NDArray, level: float) -> float:
    return 1 - ordered.searchsorted(level, "right") / len(ordered)


def _measure(
    scenario: Scenario, chosen: dict[str, Detector], threshold: float, floor: float, sampling: Sampling
) -> _MeasuredTail:
    """Run the pilot, up to the threshold or down to the floor. Then share the rest of the budget among replicates."""
    budget = sampling.trials
    if budget > MAX_VALUES:
        raise ValueError(f"evaluations is over the limit of {MAX_VALUES:,}. Average several seeds instead.")
    largest = _largest_population(scenario)
    bytes_to_draw = wishart.bytes_to_draw(scenario)
    identity.refuse_outdated(chosen, scenario)
    problem = subsets.Problem(
        scenario, chosen, _checks.count("seed", sampling.seed, 0), kernel_names(chosen), Turns()
    )

    most_chains = min(_MOST_PILOT_CHAINS, 2 * largest // subsets.CHAIN_LENGTH)
    pilot_chains = int(np.clip(budget // _EVALUATIONS_PER_PILOT_CHAIN, _FEWEST_PILOT_CHAINS, most_chains))
    pilot_size = pilot_chains * subsets.CHAIN_LENGTH
    most_stages = budget // 2 // pilot_size - 1  # the pilot may spend half of the budget
    stages = subsets.pilot(problem, pilot_size, threshold, floor, most_stages)
    populations = len(stages) + 1
    spent = pilot_size * populations

    per_population = (budget - spent) // populations  # in all the replicates together
    replicates = max(REPLICATES, per_population // largest)
    chains = per_population // replicates // subsets.CHAIN_LENGTH
    size = chains * subsets.CHAIN_LENGTH
    cost = size * populations
    memory = max(bytes_to_draw, subsets.working_bytes(scenario, size))
    tasks = (
        _parallel.Task(partial(subsets.replicate, problem, number, size, stages), cost, memory)
        for number in range(1, replicates + 1)
    )
    found = list(_parallel.run(tasks, cost * replicates, sampling))
    return _MeasuredTail([stage.level for stage in stages], found, spent)


def _one_detector(detector: Detectors, scenario: Scenario) -> dict[str, Detector]:
    chosen = resolve(detector, scenario.nt, scenario.nr)
    if len(chosen) != 1:
        raise ValueError(f"detector must be one name or one function, such as 'rao', not {detector!r}.")
    if any(map(takes_samples, chosen.values())):
        raise ValueError(
            "Subset simulation needs a detector of the Gram matrix. For one of samples, use ipr.thresholds."
        )
    return chosen


def _largest_population(scenario: Scenario) -> int:
    largest = min(_LARGEST_POPULATION, _POPULATION_BYTES // wishart.trial_bytes(scenario))
    if largest < _FEWEST_PILOT_CHAINS * subsets.CHAIN_LENGTH:
        raise ValueError(
            f"{scenario.nt} × {scenario.nr} sites are too many for subset simulation in 2 GB of memory. "
            "Nt Nr (Nr + 1) may be up to 12,500, and less under multipath or fading. "
            "Use fewer, or ipr.thresholds and ipr.probabilities."
        )
    return largest
