"""The detectors' formulas: first the paper's, and then ours. A large value means a target.

Each detector is one function of a `Gram`, the inner products of the channels. Only `robust` needs the samples.
In the formulas, j counts the transmitters and k the receivers. y and x are a link's reference and surveillance
channels, of L samples each. ŝ0 and ŝ1 are the unit-norm estimates (22) and (23) of the transmitter's waveform,
without and with a target. Equation numbers are the paper's.

This module is the specification: edit a formula, and the simulations follow it, in NumPy instead of the compiled
kernel. To give a new detector a name, add it to `BUILT_IN` in `ipr.engine.registry`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ipr.gram import Gram

GLRT_TOLERANCE = 1e-6
"""`glrt` stops climbing when a step adds less than this to the log-likelihood, whose spread is about 1 or more."""
GLRT_STEPS = 1000
"""It stops after this many steps in any case, so that a nearly flat likelihood cannot hold up a simulation."""
GLRT_ROUNDING = 2e-14
"""A bound on the rounding error of a fit, over L times the links' DNRs: about 100 roundings in double precision."""
GLRT_MOST_ROUNDING = 0.01
"""Above this bound, `glrt` takes the waveform as known. L times the DNR is then over 1e11."""
GLRT_REWEIGHTINGS = 12
"""Each at least halves the error of the links' weights."""
SINGULAR_EIGENVALUE = 1e-12
"""`robust` refuses a matrix of unit diagonal with a smaller eigenvalue, which rounding would put 0.1% off."""

_LINKS = (-2, -1)  # the axes of the transmitters and the receivers


# ------------------------------------------------------------------------------------------------------------
# The paper's detectors. Wald, Rao and Durbin are on the scale of its Table I, which is twice (21) and (26).
# ------------------------------------------------------------------------------------------------------------


def lrt(gram: Gram) -> NDArray:
    """The likelihood ratio test (19): Σ_j λ1 − λ0.

    λ1 and λ0 are the weighted energies that one waveform can capture with and without the surveillance channels.
    """
    s0, s1 = gram.s0, gram.s1
    # At high DNR the subtraction loses most digits. Projecting (23) on ŝ0 gives the same difference as
    # ŝ0ᴴ X Ξ⁻¹ Xᴴ ŝ1 / ŝ0ᴴŝ1, which is accurate unless the two estimates are nearly orthogonal.
    # Both forms are exact, so the overlap of 0.5 at which one takes over from the other is not critical.
    coupling = np.abs(np.sum(s1.on_surveillance * s0.on_surveillance.conj() / gram.link_energy, axis=-1))
    overlap = np.abs(_overlap(gram))
    gap = np.where(overlap > 0.5, coupling / np.maximum(overlap, 0.5), s1.eigenvalue - s0.eigenvalue)
    return gap.sum(axis=-1)


def wald(gram: Gram) -> NDArray:
    """The alternative Wald test (21): 2 Σ_jk |ŝ1ᴴx|² / (‖x‖² + ‖y‖² − |ŝ0ᴴy|²).

    It measures the echoes along the waveform that was estimated with a target.
    """
    return 2 * np.sum(np.abs(gram.s1.on_surveillance) ** 2 / _residual(gram), axis=_LINKS)


def rao(gram: Gram) -> NDArray:
    """The Rao test (26): 2 Σ_jk |ŝ0ᴴx|² / (‖x‖² + ‖y‖² − |ŝ0ᴴy|²). Durbin's statistic is the same.

    It measures the echoes along the waveform that was estimated without a target.
    """
    return 2 * np.sum(np.abs(gram.s0.on_surveillance) ** 2 / _residual(gram), axis=_LINKS)


def gradient(gram: Gram) -> NDArray:
    """The Gradient test (24): 2 Re Σ_jk ŝ1ᴴx xᴴŝ0 / (‖x‖² + ‖y‖² − |ŝ0ᴴy|²).

    Its value depends on the phases of ŝ0 and ŝ1, which the paper leaves open. Here each ends on a positive sample.
    """
    return 2 * _gradient_sum(gram, aligned=False).real


def a_gradient(gram: Gram) -> NDArray:
    """The alternative Gradient test (25): `gradient` with the modulus in place of the real part."""
    return 2 * np.abs(_gradient_sum(gram, aligned=False))


def gradient_aligned(gram: Gram) -> NDArray:
    """`gradient` under the other phase convention: ŝ1 is rotated so that ŝ1ᴴŝ0 > 0."""
    return 2 * _gradient_sum(gram, aligned=True).real


def a_gradient_aligned(gram: Gram) -> NDArray:
    """`a_gradient` under the other phase convention: ŝ1 is rotated so that ŝ1ᴴŝ0 > 0."""
    return 2 * np.abs(_gradient_sum(gram, aligned=True))


def _residual(gram: Gram) -> NDArray:
    """‖x‖² + ‖y‖² − |ŝ0ᴴy|², which is 2L times the noise variance estimated without a target."""
    return gram.link_energy - np.abs(gram.s0.on_reference) ** 2


def _overlap(gram: Gram) -> NDArray:
    """ŝ1ᴴŝ0, for each transmitter."""
    return np.sum(gram.s1.on_reference * gram.s0.coefficients[..., : gram.nr], axis=-1)


def _gradient_sum(gram: Gram, *, aligned: bool) -> NDArray:
    """The complex sum in (24) and (25), with the phases of ŝ0 and ŝ1 fixed by one of the two conventions."""
    terms = np.sum(gram.s1.on_surveillance * gram.s0.on_surveillance.conj() / _residual(gram), axis=-1)
    turn = _overlap(gram).conj()  # a turn by this phase makes ŝ1ᴴŝ0 positive
    if not aligned:  # turn by the phases of the two estimates' last samples instead
        last0, last1 = (np.sum(s.coefficients * gram.last, axis=-1) for s in (gram.s0, gram.s1))
        turn = np.where(last0 * last1 == 0, turn, last1 * last0.conj())  # zero padding fixes no phase
    return np.sum(terms * np.exp(1j * np.angle(turn)), axis=-1)


# ------------------------------------------------------------------------------------------------------------
# The single-channel detectors that the paper compares itself with. They take one transmitter, and no reference.
# ------------------------------------------------------------------------------------------------------------


def p1_rao(gram: Gram) -> NDArray:
    """P1-Rao (32): 2 tr (C − I)², where C is the coherence matrix of the surveillance channels."""
    return 2 * np.sum(np.abs(_coherence(gram) - np.eye(gram.nr)) ** 2, axis=_LINKS)


def p2_lrt(gram: Gram) -> NDArray:
    """P2-LRT (33): 1 / det C, where C is the coherence matrix of the surveillance channels."""
    return 1 / np.abs(np.linalg.det(_coherence(gram)))


def p3_lrt(gram: Gram) -> NDArray:
    """P3-LRT (34): the top eigenvalue of the coherence matrix of the surveillance channels."""
    return np.linalg.eigvalsh(_coherence(gram))[..., -1]


def _coherence(gram: Gram) -> NDArray:
    """The Gram matrix of the first transmitter's surveillance channels, each scaled to unit norm."""
    scale = gram.surveillance_energy[..., 0, :] ** -0.5
    return gram.matrix[..., 0, gram.nr :, gram.nr :] * scale[..., :, None] * scale[..., None, :]


# ------------------------------------------------------------------------------------------------------------
# Ours. None of what follows is in the paper. docs/cfar.md, robust.md and beyond.md derive it.
# ------------------------------------------------------------------------------------------------------------


def cfar(gram: Gram) -> NDArray:
    """−(L − 1) Σ_jk ln(1 − |ŝᴴx|² / ‖x‖²), with ŝ estimated from the reference channels alone.

    In white Gaussian noise without a target it is exactly Gamma(Nt Nr, 1), whatever the reference channels hold.
    So it has a constant false-alarm rate (CFAR), and `ipr.cfar_threshold` gives its threshold. That rests on the
    known law of a coherence estimate (Gish and Cochran, IEEE Trans. ASSP 35, 1987).
    """
    estimate = gram.waveform(1 / gram.reference_energy)
    captured = np.abs(estimate.on_surveillance) ** 2 / gram.surveillance_energy
    return -(gram.samples - 1) * np.sum(_log_remainder(captured), axis=_LINKS)


def cfar_chain(gram: Gram) -> NDArray:
    """`cfar`, with ŝ for receiver k estimated from the references and the surveillance channels 1 … k − 1.

    The earlier echoes then help to find the waveform. Given those channels, each term is still a unit exponential,
    so the sum has the same law and the same threshold as `cfar`.
    """
    return np.sum(chain_terms(gram), axis=_LINKS)


def chain_terms(gram: Gram) -> NDArray:
    """Each link's term of `cfar_chain`: (..., Nt, Nr)."""
    captured = np.empty(gram.link_energy.shape)
    for k in range(gram.nr):
        estimate = gram.waveform(1 / gram.reference_energy, 1 / gram.surveillance_energy[..., :k])
        captured[..., k] = np.abs(estimate.on_surveillance[..., k]) ** 2 / gram.surveillance_energy[..., k]
    return -(gram.samples - 1) * _log_remainder(captured)


@dataclass(frozen=True)
class Weighted:
    """`cfar_chain` with a fixed weight on each link, for when the geometry tells which echoes are strong.

    `weights` is (Nt, Nr), none negative. A link whose echo should have an integrated SNR of g, as a plain
    ratio, is best given g / (1 + g). `ipr.cfar_threshold(pfa, links, weights=weights)` is the exact threshold.

    >>> import ipr
    >>> network = ipr.Scenario.paper(snr_db=0)
    >>> g = 20 * network.snr() / network.snr().sum()
    >>> ipr.simulate(network, 100, detectors=Weighted(g / (1 + g)))["cfar_weighted"].shape
    (100,)
    """

    weights: ArrayLike
    __name__ = "cfar_weighted"

    def __post_init__(self) -> None:
        weights = checked_weights(self.weights)
        if weights.ndim != 2:
            raise ValueError(
                f"weights must have a row per transmitter, (Nt, Nr), not the shape {weights.shape}."
            )
        object.__setattr__(self, "weights", tuple(map(tuple, weights.tolist())))

    def __call__(self, gram: Gram) -> NDArray:
        return np.sum(np.array(self.weights) * chain_terms(gram), axis=_LINKS)


def checked_weights(weights: ArrayLike) -> NDArray:
    """Link weights as an array of floats."""
    array = np.asarray(weights)
    if array.dtype.kind not in "biuf" or not (
        np.isfinite(array).all() and (array >= 0).all() and array.any()
    ):
        raise ValueError(f"weights must be finite numbers, none negative and not all zero, not {weights!r}.")
    return array.astype(float)


def robust(reference: NDArray, surveillance: NDArray) -> NDArray:
    """A detector whose Pfa is bounded in coloured or impulsive noise, if that is independent of the references.

    For each transmitter, w_n = conj(ŝ_n) x_n is a vector over the receivers, with ŝ as in `cfar`. The statistic
    T = (Σ w)ᴴ (Σ w wᴴ)⁻¹ (Σ w) is taken once over the time samples and once over the DFT bins. The smaller of the
    two is kept, and the transmitters are summed.

    Σ w is the correlation that `cfar` tests, and is the same in both domains. But where `cfar` infers its variance
    from the channel's power, T measures it on the terms, as Hotelling's T² does. That needs the samples, each
    (..., Nt, Nr, L). `ipr.robust_threshold` gives the threshold, and docs/robust.md says when it holds.
    The bound needs circular noise and independent transmitters. It does not cover impulses that ring, leakage, or a
    second station in both antennas.
    """
    gram = Gram.from_samples(reference, surveillance)
    estimate = gram.waveform(1 / gram.reference_energy)
    waveform = estimate.coefficients[..., None, : gram.nr] @ reference
    surveillance = np.asarray(surveillance, dtype=complex)  # single precision would hide a singular matrix
    in_time = _self_normalised(waveform, surveillance, "time samples")
    in_frequency = _self_normalised(fft.fft(waveform), fft.fft(surveillance), "DFT bins")
    return np.sum(np.minimum(in_time, in_frequency), axis=-1)


def _self_normalised(waveform: NDArray, surveillance: NDArray, domain: str) -> NDArray:
    """(Σ w)ᴴ (Σ w wᴴ)⁻¹ (Σ w) for each transmitter, where w = conj(waveform) · surveillance."""
    terms = waveform.conj() * surveillance
    total = terms.sum(axis=-1)
    # vecdot conjugates its first argument.
    scatter = np.vecdot(terms[..., None, :, :], terms[..., :, None, :])

    # Scaling the matrix to a unit diagonal leaves T as it is, and frees the check from the receivers' gains.
    size = np.sqrt(scatter.diagonal(axis1=-2, axis2=-1).real)
    size = np.where(size > 0, size, 1)
    values, vectors = np.linalg.eigh(scatter / (size[..., :, None] * size[..., None, :]))
    singular = values[..., 0] < SINGULAR_EIGENVALUE
    if singular.any():
        raise ValueError(
            f"robust cannot invert its matrix Σ w wᴴ over the {domain}, for transmitter "
            f"{np.argwhere(singular)[0, -1]} (counted from 0): the matrix is singular. Either a surveillance "
            "channel is a copy or a mix of the others, with no noise of its own, or the channels share fewer "
            f"{domain} with the waveform than there are receivers. Leave the copy out, add noise to a noise-free "
            "simulation, or use cfar."
        )
    components = np.vecdot(vectors.mT, (total / size)[..., None, :])  # of Σ w, along each eigenvector
    return np.sum(np.abs(components) ** 2 / values, axis=-1)


def glrt(gram: Gram) -> NDArray:
    """The generalised likelihood ratio test: the log of the ratio (9), for the likelihood (14) itself.

    The paper linearises the logarithms in that likelihood to reach `lrt`. This maximises it numerically instead.
    """
    ratio = _best_fit(gram, target=True) - _best_fit(gram, target=False)
    # Each fit is 2L times the logarithm of a difference, and a strong direct path leaves that few digits. The
    # waveform is then as good as known, which gives the same ratio with no difference of fits.
    least_residual = np.finfo(float).eps * gram.link_energy
    cancellation = np.sum(gram.link_energy / np.maximum(_residual(gram), least_residual), axis=-1)
    rounding = GLRT_ROUNDING * gram.samples * cancellation
    if (rounding > GLRT_MOST_ROUNDING).any():
        known = _with_known_waveform(gram)
        ratio = np.where((rounding > GLRT_MOST_ROUNDING) & (np.abs(ratio - known) < rounding), known, ratio)
    return np.sum(ratio, axis=-1)


def _with_known_waveform(gram: Gram) -> NDArray:
    """−2L Σ_k ln(1 − |ŝᴴx|² / r), for each transmitter. ŝ is fitted without a target, and r is what it leaves."""
    residual = gram.link_energy
    for _ in range(GLRT_REWEIGHTINGS):
        estimate = gram.waveform(1 / residual)
        residual = np.maximum(gram.link_energy - np.abs(estimate.on_reference) ** 2, gram.surveillance_energy)
    return (
        -2 * gram.samples * np.sum(_log_remainder(np.abs(estimate.on_surveillance) ** 2 / residual), axis=-1)
    )


def climb(gram: Gram, weights: NDArray, *, target: bool) -> NDArray:
    """A local maximum over ŝ of −2L Σ_k ln(1 − q_k), per transmitter, from the link `weights` given.

    q_k is the share of link k's energy along ŝ. The sum is convex in q, so maximising its tangent,
    a top-eigenvector problem with weights 1 / (1 − q_k), never lowers it.
    """
    best = np.full(gram.link_energy.shape[:-1], -np.inf)
    # Each trial and transmitter stays active, and is iterated on, until its fit stops rising.
    active, weights = np.ones(best.shape, dtype=bool), weights.copy()
    for _ in range(GLRT_STEPS):
        part = Gram(gram.matrix[active], gram.last[active], gram.samples)
        scaled = weights[active] / part.link_energy
        estimate = part.waveform(scaled, scaled if target else None)
        captured = np.abs(estimate.on_reference) ** 2 + target * np.abs(estimate.on_surveillance) ** 2
        log_remainder = _log_remainder(captured / part.link_energy)
        fit = -2 * gram.samples * log_remainder.sum(axis=-1)
        rising = fit - best[active] > GLRT_TOLERANCE
        best[active], weights[active] = np.maximum(fit, best[active]), np.exp(-log_remainder)
        active[active] = rising
        if not active.any():
            break
    return best


def _best_fit(gram: Gram, *, target: bool) -> NDArray:
    """The highest log-likelihood that `climb` finds for each transmitter, with or without a target."""
    # At low DNR each link has a local maximum of its own: start from each, and from the paper's estimate.
    starts = np.vstack([np.ones(gram.nr), np.eye(gram.nr)])
    shape = gram.link_energy.shape
    return np.max([climb(gram, np.broadcast_to(start, shape), target=target) for start in starts], axis=0)


def _log_remainder(share: NDArray) -> NDArray:
    """ln(1 − share), kept finite for noise-free input."""
    return np.log1p(-np.minimum(share, 1 - np.finfo(float).eps))
