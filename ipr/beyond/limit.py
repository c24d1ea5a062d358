"""The least SNR for a detector of the Gram matrix that ignores the echoes' phases.

It is not in the paper. docs/limit.md derives it.

By the lemma of Neyman and Pearson, no test is more powerful than the likelihood ratio. Here that ratio is
a mean over the unknown echoes, which `_limit_ratio` estimates from a few guesses of them, in two ways:

- The *blind* test guesses from the data alone. It could be built, so it needs at least the limit's SNR.
- The *helped* test has the true echoes hidden among its guesses. It is the best test of a receiver that is
  given that hint, so it needs at most the limit's SNR.

The two close in on the limit as the guesses grow in number, and the interval always spans both. Enclosing a
mean in this way is the idea of Grosse, Ghahramani and Adams's bidirectional Monte Carlo.

No trials without a target are needed. Any data are 1/Λ times as likely without a target as with one, so Pfa is the
mean of 1/Λ over the trials with a target, counting 0 for those below the threshold.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from ipr import _checks, engine
from ipr.beyond._limit_ratio import log_ratios
from ipr.beyond.rare import ConvergenceWarning
from ipr.engine import _parallel
from ipr.engine._parallel import Sampling
from ipr.scenario import Scenario

MAX_TRIALS = 10_000_000
"""Every trial's likelihood ratios are kept and sorted, which takes about 1 GB at this count."""

_FEWEST_EVENTS = 50  # of detections and of misses, for the normal interval to hold
_STEEPEST_RISE = 1.0  # of the probit of Pd over one step; beyond it, one end has too few events to measure
_FINEST_STEP = 1 / 64  # of the usual step, so that a jump in a measured curve cannot be chased for ever
_PILOT_SHARE = 0.1  # of the trials, for the rough search that picks the SNRs and the number of guesses
_FIRST_GUESSES = 4  # enough for the paper's network, except with a fading target at a low DNR
_MOST_GUESSED_ECHOES = 1024  # guesses × links, which keeps one SNR to about ten seconds at 2e4 trials
_WIDE_GAP_DB = 0.25  # between the two tests; beyond it the midpoint is a rough estimate, so we warn
_BLOCK_VALUES = 2**17  # in the largest array of a block of trials, which then fits the processor's cache
_BLOCK_BYTES = 160 * _BLOCK_VALUES  # about ten such arrays of complex numbers
_Z = float(special.ndtri(0.975))  # standard errors on each side of a 95% interval


@dataclass(frozen=True)
class SnrLimit:
    """An average SNR in dB, with a 95% interval that covers the errors of sampling and of integration."""

    estimate: float
    ci_low: float
    ci_high: float
    trials: int
    """With a target, at each SNR that was simulated."""


class _Measured(NamedTuple):
    """A Pd, or an SNR in dB, and its standard error."""

    value: float
    error: float


def snr_limit(
    scenario: Scenario,
    pfa: float,
    pd: float = 0.9,
    *,
    trials: float = 2e4,
    seed: int = 0,
    workers: int | None = None,
    executor: Executor | None = None,
) -> SnrLimit:
    """The average SNR, in dB, below which no detector of a wide class reaches `pd` at `pfa`.

    It is the SNR needed by the best test of a receiver that is told the noise powers, the direct paths and
    the size of each echo, but not the waveform or the echoes' phases. For a fading target it is told each
    echo's mean power. It bounds every detector of the Gram matrix that ignores the echoes' phases. It does
    not bound one that uses the waveform's structure, or that adds the receivers' echoes coherently.

    Parameters
    ----------
    scenario
        The network, of any size, without multipath. Its `snr_db` is ignored, and its gains make no difference.
    pfa, pd
        The probabilities of false alarm and of detection. A small `pfa` takes no more trials.
    trials
        At each SNR. The default gives about ±0.04 dB for a steady target, and ±0.1 dB for a fading one.
    seed, workers, executor
        As for `ipr.simulate`.

    Warns
    -----
    ConvergenceWarning
        If the mean over the echoes is too rough to fix the limit within 0.25 dB, as for many receivers at a
        very low DNR. The interval is then that much wider.

    Examples
    --------
    >>> limit = snr_limit(Scenario.paper(dnr_db=0), pfa=1e-4, trials=2000)
    >>> round(limit.estimate), limit.ci_low < limit.estimate < limit.ci_high
    (-24, True)
    """
    pfa, pd = _checks.probability("pfa", pfa), _checks.probability("pd", pd)
    sampling = Sampling.checked(trials, seed, workers, executor)
    trials = sampling.trials
    _check_request(scenario, pfa, pd, trials)
    search = partial(_search, scenario, pfa, pd)

    # A pilot run adds guesses until the gap between the two tests is within the full run's sampling error.
    pilot_trials = max(round(_PILOT_SHARE * trials), fewest_trials(pfa, pd))
    guesses = _FIRST_GUESSES
    start_db = 10 * math.log10(-math.log(pfa) / scenario.samples)  # about what one link needs at a high DNR
    while True:
        helped, blind = search(sampling._replace(trials=pilot_trials), guesses, start_db)
        start_db = (helped.value + blind.value) / 2
        margin = _Z * helped.error * math.sqrt(pilot_trials / trials)
        out_of_guesses = 2 * guesses * scenario.nt * scenario.nr > _MOST_GUESSED_ECHOES
        if blind.value - helped.value <= margin or out_of_guesses:
            break
        guesses *= 2

    helped, blind = search(sampling, guesses, start_db)
    if out_of_guesses and blind.value - helped.value > _WIDE_GAP_DB:
        warnings.warn(
            f"The limit is only known to lie between {helped.value:.2f} and {blind.value:.2f} dB, because the "
            f"mean over the echoes of {scenario.nr} receivers converges slowly at this DNR and L. Use ci_low, "
            "which is still a bound, instead of the estimate.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return SnrLimit(
        estimate=(helped.value + blind.value) / 2,
        ci_low=min(test.value - _Z * test.error for test in (helped, blind)),
        ci_high=max(test.value + _Z * test.error for test in (helped, blind)),
        trials=trials,
    )


def _check_request(scenario: Scenario, pfa: float, pd: float, trials: int) -> None:
    if engine.check_scenario(scenario).mnr_db is not None:
        raise ValueError(
            "snr_limit does not model multipath, whose likelihood depends on more than the Gram matrix. "
            "Pass scenario.replace(mnr_db=None) for the limit without it."
        )
    fewest = fewest_trials(pfa, pd)
    if fewest > MAX_TRIALS:
        raise ValueError(
            f"pd = {pd} is too near pfa or 1 for {MAX_TRIALS:,} trials. Ask for a pd further from both."
        )
    if not fewest <= trials <= MAX_TRIALS:
        raise ValueError(
            f"trials must be between {fewest:,} and {MAX_TRIALS:,} for pd = {pd:g}, not {trials:,}. The interval "
            f"needs {_FEWEST_EVENTS} misses, and as many detections beyond those that noise alone would give."
        )


def fewest_trials(pfa: float, pd: float) -> int:
    """The smallest `trials` that `snr_limit` accepts for these probabilities."""
    pd = _checks.pd_above(pd, pfa)
    return round(_FEWEST_EVENTS / min(pd - pfa, 1 - pd))


def _search(
    scenario: Scenario, pfa: float, pd: float, sampling: Sampling, guesses: int, start_db: float
) -> tuple[_Measured, _Measured]:
    """The SNRs at which the helped test and the blind test reach `pd`."""
    trials, seed, channels = sampling.trials, sampling.seed, scenario.nr + 1
    block = max(1, _BLOCK_VALUES // (channels * max(channels, 2 * guesses)))
    sizes = [min(block, trials - first) for first in range(0, trials, block)]

    @cache
    def powers(snr_db: float) -> tuple[_Measured, _Measured]:
        point = scenario.replace(snr_db=snr_db)
        tasks = (
            _parallel.Task(partial(log_ratios, point, size, guesses, [seed, index]), size, _BLOCK_BYTES)
            for index, size in enumerate(sizes)
        )
        blind, helped = np.concatenate(list(_parallel.run(tasks, trials, sampling)), axis=1)
        return _power(helped, helped, pfa), _power(blind, helped, pfa)

    helped = _crossing(lambda snr_db: powers(snr_db)[0], pd, start_db, trials)
    blind = _crossing(lambda snr_db: powers(snr_db)[1], pd, start_db, trials)
    return helped, blind


def _power(statistic: NDArray, log_ratio: NDArray, pfa: float) -> _Measured:
    """The Pd of a statistic at `pfa`, from trials with a target alone.

    Without a target, a trial is 1 / LR times as likely. So Pfa is the mean of 1 / LR over the trials that
    pass, and the threshold is lowered, trial by trial, until that mean reaches `pfa`.
    """
    trials = len(statistic)
    log_costs = -log_ratio[np.argsort(-statistic)]
    log_pfas = np.logaddexp.accumulate(log_costs) - math.log(trials)
    passed = int(np.searchsorted(log_pfas, math.log(pfa)))

    # A trial that passes adds to Pd, but also uses up Pfa that would have let in trials at the threshold.
    # The spread of that net gain is the error of Pd, with the threshold's own error included.
    reach = math.isqrt(trials)
    at_threshold = log_costs[max(0, passed - reach) : passed + reach]
    log_marginal_cost = special.logsumexp(at_threshold) - math.log(len(at_threshold))
    log_marginal_cost = max(log_marginal_cost, math.log(pfa))  # it is at least the mean cost, Pfa / Pd
    gains = np.zeros(trials)
    gains[:passed] = -np.expm1(log_costs[:passed] - log_marginal_cost)
    return _Measured(passed / trials, float(gains.std()) / math.sqrt(trials))


def _crossing(power: Callable[[float], _Measured], pd: float, start_db: float, trials: int) -> _Measured:
    """The SNR at which a rising Pd curve, measured with that many trials, reaches `pd`."""
    # The error of interpolation grows as the square of the step. This step, 0.4 dB at 2e4 trials, keeps it
    # to about a quarter of the standard error at any count.
    step_db = 4.8 / trials**0.25

    def snr_db(step: float) -> float:
        return start_db + (step - 0.5) * step_db

    def probit(step: float) -> float:
        """On this scale a Pd curve is nearly straight."""
        return special.ndtri(np.clip(power(snr_db(step)).value, 0.5 / trials, 1 - 0.5 / trials))

    # Stride out until the crossing is enclosed. Then halve the bracket to one step, or less on a steep curve.
    wanted = special.ndtri(pd)
    low, high = 0.0, 1.0
    while probit(low) >= wanted:
        low, high = low - max(1, -low), low
    while probit(high) < wanted:
        low, high = high, 2 * high
    while high - low > 1 or (probit(high) - probit(low) > _STEEPEST_RISE and high - low > _FINEST_STEP):
        middle = (low + high) / 2
        if probit(middle) < wanted:
            low = middle
        else:
            high = middle

    steps_per_probit = (high - low) / (probit(high) - probit(low))
    crossing = low + (wanted - probit(low)) * steps_per_probit
    errors = [power(snr_db(end)).error / stats.norm.pdf(probit(end)) for end in (low, high)]
    error = np.interp(crossing, [low, high], errors) * steps_per_probit * step_db
    return _Measured(snr_db(float(crossing)), float(error))
