"""Closed forms, none of them in the paper: the null law of `cfar`, and a design formula for its Pd."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special, stats

from ipr import _checks
from ipr.scenario import Scenario


def cfar_threshold(pfa: float, links: int) -> float:
    """The threshold that `cfar` exceeds with probability `pfa`, on `links` = Nt Nr links. Exact."""
    return float(special.gammainccinv(_checks.count("links", links), _checks.probability("pfa", pfa)))


def cfar_p_value(statistic: ArrayLike, links: int) -> NDArray:
    """The probability that `cfar` exceeds `statistic` without a target, on `links` = Nt Nr links. Exact."""
    if np.isnan(statistic).any():
        raise ValueError("statistic holds NaN. Pass values of the cfar detector.")
    return special.gammaincc(_checks.count("links", links), np.maximum(statistic, 0))


def predicted_pd(scenario: Scenario, pfa: float, *, known_waveform: bool = False) -> float:
    """Approximate Pd of `cfar`, from a noncentral χ² with 2 Nt Nr degrees of freedom.

    The noncentrality is 2L Σ_jk SNR_jk ρ_j / (1 + ρ_j), with ρ_j = Σ_k DNR_jk. It ignores multipath, and
    is optimistic unless L is large and L ρ_j² ≫ Nr: docs/beyond.md maps its error. With `known_waveform`
    the factor ρ / (1 + ρ) is 1, and the result is exact for a receiver that knows waveform and noise power.
    """
    links = scenario.nt * scenario.nr
    threshold = 2 * cfar_threshold(pfa, links)
    return float(stats.ncx2.sf(threshold, 2 * links, _noncentrality(scenario, known_waveform)))


def required_snr_db(scenario: Scenario, pfa: float, pd: float, *, known_waveform: bool = False) -> float:
    """The average SNR, in dB, at which `predicted_pd` is `pd`."""
    at_0_db = _noncentrality(scenario.replace(snr_db=0), known_waveform)
    return 10 * math.log10(_required_noncentrality(scenario, pfa, pd) / at_0_db)


def required_samples(scenario: Scenario, pfa: float, pd: float, *, known_waveform: bool = False) -> int:
    """The smallest L at which `predicted_pd` reaches `pd`, at the scenario's SNR."""
    per_sample = _noncentrality(scenario, known_waveform) / scenario.samples
    return math.ceil(_required_noncentrality(scenario, pfa, pd) / per_sample)


def _noncentrality(scenario: Scenario, known_waveform: bool) -> float:
    if scenario.snr_db is None:
        raise ValueError("The scenario has no target. Give it an snr_db.")
    rho = scenario.dnr().sum(axis=1, keepdims=True)
    return float(2 * scenario.samples * np.sum(scenario.snr() * (1 if known_waveform else rho / (1 + rho))))


def _required_noncentrality(scenario: Scenario, pfa: float, pd: float) -> float:
    links = scenario.nt * scenario.nr
    threshold = 2 * cfar_threshold(pfa, links)
    if _checks.probability("pd", pd) <= pfa:
        raise ValueError(f"pd must be above pfa = {pfa:g}, not {pd:g}.")
    ceiling = (math.sqrt(threshold) + 10) ** 2
    return optimize.brentq(lambda value: stats.ncx2.sf(threshold, 2 * links, value) - pd, 0, ceiling)
