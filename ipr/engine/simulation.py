"""`ipr.simulate`, which keeps the statistics of every trial."""

from __future__ import annotations

from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from ipr.engine import block, identity, sources
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detectors, resolve
from ipr.engine.sampled import Source
from ipr.engine.sweep import Setting, check_scenario
from ipr.scenario import Scenario

MAX_VALUES = 500_000_000
"""The most statistics that are kept in memory at once: 4 GB."""


def simulate(
    scenario: Scenario,
    trials: float,
    seed: int = 0,
    workers: int | None = None,
    detectors: Detectors = None,
    *,
    executor: Executor | None = None,
    source: Source | str | None = None,
) -> dict[str, NDArray]:
    """Each detector's statistic in independent trials of the scenario: {name: array (trials,)}.

    Parameters
    ----------
    scenario
        The network, with or without a target.
    trials
        A whole number, such as 1e5.
    seed
        The same seed gives the same numbers, whatever the workers or the executor.
    workers
        The number of threads. By default there is one for each core.
    detectors
        Names, your own functions, or {name: function}. By default they are the paper's five. A function
        of two arguments gets the aligned (reference, surveillance) samples instead of a `Gram`. Its value must
        depend on one trial alone, or it is refused. It is never called on two threads at once.
    executor
        Any `concurrent.futures` executor, or a Dask client, to use instead of threads.
    source
        Your own model in place of the paper's: a function of (scenario, trials, rng) that returns aligned
        (reference, surveillance) samples, each (trials, Nt, Nr, L). See `ipr.signals.aligned`.
        An `ipr.Channel` is one, and so is text that names its fields, such as "ofdm" or "fm,leakage_db=10".

    Examples
    --------
    >>> values = simulate(Scenario.paper(), 1e4, detectors="cfar")["cfar"]
    >>> print(values.shape, values.mean().round())
    (10000,) 6.0
    """
    chosen = resolve(detectors, check_scenario(scenario).nt, scenario.nr)
    sampling = Sampling.checked(trials, seed, workers, executor)
    if sampling.trials * len(chosen) > MAX_VALUES:
        raise ValueError(
            f"trials × detectors is over the limit of {MAX_VALUES:,} values in memory. Ask for fewer, "
            "or use ipr.thresholds or ipr.probabilities, which do not keep every value."
        )

    identity.refuse_outdated(chosen, scenario)
    setting = Setting(scenario, sources.named(source))
    values = np.empty((len(chosen), sampling.trials))
    for _, (part, start) in block.run([setting], chosen, sampling, block.Stream.SIMULATE, lambda _: _whole):
        values[:, start : start + part.shape[1]] = part
    return dict(zip(chosen, values, strict=True))


def _whole(values: NDArray, start: int) -> tuple[NDArray, int]:
    return values, start
