"""The design formula: an approximate Pd of `cfar`, in closed form. docs/beyond.md derives it."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, stats

from ipr import _checks
from ipr.exact import cfar_threshold, log_exceedance
from ipr.scenario import LEVEL_RANGE_DB, MAX_LENGTH, Scenario

MAX_SHORTFALL_DB = 1.0
"""The design formula is refused when what it leaves out may cost more SNR than this."""

_CERTAIN_MARGIN = 10  # an echo's amplitude this far over the threshold's is missed about once in e^100 trials
_SEARCHED_LOG_ENERGY = 50  # the echoes' total energy is sought between e^-50 and e^50, about ±217 dB
_SHORT_RECORD = 128
"""In samples. Below this, the echo's own share of a channel's energy can put the formula out of range."""
_INFLATION_LOSS = 0.75  # see `design_shortfall_db`
_TINY = 1e-300  # keeps a divisor from being zero


def predicted_pd(scenario: Scenario, pfa: float, *, known_waveform: bool = False) -> float:
    """Approximate Pd of `cfar` at the nominal `pfa`, from a noncentral χ² with 2 Nt Nr degrees of freedom.

    The noncentrality is 2L Σ_jk SNR_jk ρ_j / (1 + ρ_j), with ρ_j = Σ_k DNR_jk. A fading target gives a weighted
    sum of exponentials instead. The formula is optimistic for short records, weak references and multipath,
    and is refused where that may cost more than 1 dB. With `known_waveform` the factor ρ / (1 + ρ) is 1, and the
    result is exact for a receiver that knows the waveform and the noise powers.

    >>> round(predicted_pd(Scenario.paper(dnr_db=0, snr_db=-25), pfa=1e-4), 2)
    0.55
    """
    pd = _pd(_echoes(scenario, known_waveform), pfa, scenario.fades)
    if scenario.snr_db != LEVEL_RANGE_DB[0]:  # with no echo, as behind the horizon, Pd is Pfa in any case
        _check_range(scenario, pfa, known_waveform)
    return pd


def required_snr_db(scenario: Scenario, pfa: float, pd: float, *, known_waveform: bool = False) -> float:
    """The average SNR, in dB, at which `predicted_pd` is `pd`. It is refused where that formula is.

    >>> round(required_snr_db(Scenario.paper(dnr_db=0), pfa=1e-4, pd=0.9), 1)
    -23.2
    """
    snr_db = formula_snr_db(scenario, pfa, pd, known_waveform)
    _check_range(scenario, pfa, known_waveform)
    return snr_db


def formula_snr_db(scenario: Scenario, pfa: float, pd: float, known_waveform: bool = False) -> float:
    """What the formula gives for `required_snr_db`, in its range or not. It serves to map the formula's error."""
    return 10 * math.log10(_required_gain(scenario.replace(snr_db=0), pfa, pd, known_waveform))


def required_samples(scenario: Scenario, pfa: float, pd: float, *, known_waveform: bool = False) -> int:
    """The smallest L at which `predicted_pd` reaches `pd`, at the scenario's SNR.

    A strong echo may need fewer samples than the formula holds for. The result is then the shortest record that
    makes up for what the formula leaves out.

    >>> required_samples(Scenario.paper(dnr_db=0, snr_db=-30), pfa=1e-4, pd=0.9) // 1000
    4
    """
    by_formula = scenario.samples * _required_gain(scenario, pfa, pd, known_waveform)
    samples = max(math.ceil(by_formula), 3 * scenario.nr + 2)  # the least L of a scenario
    if samples > MAX_LENGTH:
        raise ValueError(
            f"This echo needs L = {samples:.2g}, over the limit of {MAX_LENGTH:.0e}. Raise snr_db."
        )
    for longer in range(samples, _SHORT_RECORD):
        surplus_db = 10 * math.log10(longer / by_formula)
        if known_waveform or _shortfall_db(scenario, pfa, longer) <= max(surplus_db, MAX_SHORTFALL_DB):
            return longer
    _check_range(scenario, pfa, known_waveform, samples)
    return samples


def is_in_range(scenario: Scenario, pfa: float) -> bool:
    """Whether `predicted_pd` and `required_snr_db` take a scenario."""
    return _shortfall_db(scenario, pfa, scenario.samples) <= MAX_SHORTFALL_DB


def waveform_share(dnr: NDArray) -> NDArray:
    """ρ / (1 + ρ), the share of an echo that lies along the waveform estimate: (Nt, Nr) -> (Nt, 1)."""
    rho = dnr.sum(axis=-1, keepdims=True)
    return rho / (1 + rho)


def steady_pd(energy: ArrayLike, links: int, pfa: float) -> NDArray:
    """The design formula for a steady target, whose integrated SNRs along the estimate add up to `energy`."""
    threshold = cfar_threshold(pfa, links)
    certain = (math.sqrt(threshold) + _CERTAIN_MARGIN) ** 2  # SciPy fails far beyond this energy
    return stats.ncx2.sf(2 * threshold, 2 * links, 2 * np.minimum(energy, certain))


def design_shortfall_db(dnr: NDArray, snr: NDArray, mnr: NDArray, samples: int, pfa: float) -> NDArray:
    """A rough estimate of how much more SNR `cfar` needs than the design formula says, in dB.

    `dnr` and `mnr` are linear, (Nt, Nr). `snr` is (..., Nt, Nr), of which only the proportions count, and the
    result is (...). The notebook `design_formula` compares the formula with simulation.
    """
    nt, nr = dnr.shape
    kept = _share_kept_by_cfar(dnr, mnr, samples)
    per_transmitter = snr.sum(axis=-1)
    share = (per_transmitter @ kept) / (per_transmitter @ waveform_share(dnr)[:, 0])

    # An echo also inflates ‖x‖². To first order, that takes a share t / 2L from a term of size t, and the
    # strongest link has the largest term. Near Pd = 0.9 the terms add up to about 1.5 times the threshold,
    # which with the 1/2 makes _INFLATION_LOSS.
    strongest_link = snr.max(axis=(-2, -1)) / snr.sum(axis=(-2, -1))
    its_transmitter = np.argmax(snr.max(axis=-1), axis=-1)
    loss = _INFLATION_LOSS * strongest_link * cfar_threshold(pfa, nt * nr)
    share = share * (1 - loss / (samples * kept[its_transmitter] + _TINY))
    return -10 * np.log10(np.maximum(share, _TINY))


def _share_kept_by_cfar(dnr: NDArray, mnr: NDArray, samples: int) -> NDArray:
    """Like `waveform_share`, but for the weights that `cfar` really gives the references: (Nt,)."""
    nr = dnr.shape[1]
    # The weights tend to the top eigenvector of the references' true coherence matrix.
    direct = np.sqrt(dnr / (1 + dnr + mnr))  # the direct path's amplitude in a reference of unit power
    coherence = direct[:, :, None] * direct[:, None, :] * (1 - np.eye(nr)) + np.eye(nr)
    values, vectors = np.linalg.eigh(coherence)
    kept = np.sum(direct * vectors[..., -1], axis=1) ** 2 / values[:, -1]

    # Noise of about 1/√L in each entry turns that vector by an angle that depends on the gaps between the
    # eigenvalues. At worst the vector is random, and keeps 1 / Nr as much.
    gaps = values[:, -1:] - values[:, :-1]
    squared_angle = np.sum(1 / (samples * gaps**2 + _TINY), axis=1)
    return kept / np.minimum(1 + squared_angle, nr)


def _echoes(scenario: Scenario, known_waveform: bool) -> NDArray:
    """Each link's integrated SNR along the waveform estimate."""
    if scenario.snr_db is None:
        raise ValueError("The scenario has no target. Give it an snr_db.")
    share = 1 if known_waveform else waveform_share(scenario.dnr())
    return np.ravel(scenario.samples * scenario.snr() * share)


def _pd(echoes: NDArray, pfa: float, fades: bool) -> float:
    if fades:  # a Rayleigh echo in Gaussian noise leaves each term exponential, with a larger mean
        return math.exp(log_exceedance(1 + echoes, cfar_threshold(pfa, len(echoes))))
    return float(steady_pd(echoes.sum(), len(echoes), pfa))


def _required_gain(scenario: Scenario, pfa: float, pd: float, known_waveform: bool) -> float:
    """The factor on the echoes' energy that gives `pd`."""
    echoes = _echoes(scenario, known_waveform)
    pd = _checks.pd_above(pd, pfa)
    shares = echoes / echoes.sum()

    def excess_pd(log_energy: float) -> float:
        return _pd(shares * math.exp(log_energy), pfa, scenario.fades) - pd

    log_energy = optimize.brentq(excess_pd, -_SEARCHED_LOG_ENERGY, _SEARCHED_LOG_ENERGY)
    return math.exp(log_energy) / echoes.sum()


def _shortfall_db(scenario: Scenario, pfa: float, samples: int) -> float:
    snr = scenario.replace(snr_db=0).snr()
    return float(design_shortfall_db(scenario.dnr(), snr, scenario.mnr(), samples, pfa))


def _check_range(scenario: Scenario, pfa: float, known_waveform: bool, samples: int | None = None) -> None:
    """Refuse a scenario in which the losses that the design formula leaves out may matter."""
    length = samples or scenario.samples
    if not known_waveform and _shortfall_db(scenario, pfa, length) > MAX_SHORTFALL_DB:
        raise ValueError(
            f"The design formula is out of its range at DNR = {scenario.dnr_db:g} dB and L = {length:,}: it may be "
            f"optimistic by more than {MAX_SHORTFALL_DB:g} dB. The references are too weak or too short to show "
            "the waveform, or hold strong multipath. Simulate instead, with ipr.compare or ipr.probabilities."
        )
