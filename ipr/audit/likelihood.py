"""The paper's derivation, step by step and at full size: L × L matrices, and no shortcut of `ipr.detectors`.

It covers one transmitter, since the likelihood is a sum over them. Samples are (..., Nr, L), and the
parameters are ordered θ = (α, β, s, σ²).
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ipr.signals import complex_noise


@dataclass(frozen=True)
class Theta:
    alpha: NDArray
    beta: NDArray
    s: NDArray
    variance: NDArray


def draw(theta: Theta, trials: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Aligned reference and surveillance samples y and x, each (trials, Nr, L)."""
    noise = complex_noise((2, trials, len(theta.beta), len(theta.s)), rng) * np.sqrt(theta.variance)[:, None]
    return np.outer(theta.beta, theta.s) + noise[0], np.outer(theta.alpha, theta.s) + noise[1]


def log_likelihood(theta: Theta, y: NDArray, x: NDArray) -> NDArray:
    """(14)."""
    _, _, energy = _residuals(theta, y, x)
    return -np.sum(2 * len(theta.s) * np.log(np.pi * theta.variance) + energy / theta.variance, axis=-1)


def score(theta: Theta, y: NDArray, x: NDArray) -> NDArray:
    """The derivative of (14) by θ*: (..., 3 Nr + L)."""
    e, n, energy = _residuals(theta, y, x)
    weight = 1 / theta.variance
    by_s = (weight * theta.alpha.conj()) @ n + (weight * theta.beta.conj()) @ e
    by_variance = energy * weight**2 - 2 * len(theta.s) * weight
    return np.concatenate(
        [n @ theta.s.conj() * weight, e @ theta.s.conj() * weight, by_s, by_variance], axis=-1
    )


def fisher(theta: Theta) -> NDArray:
    """E[score scoreᴴ], as in Appendix B, but with 2L/σ⁴ for the variances where that has 8L/σ⁴."""
    nr, length = len(theta.beta), len(theta.s)
    amplitudes, weight = np.concatenate([theta.alpha, theta.beta]), np.tile(1 / theta.variance, 2)
    diagonal = [
        weight * np.vdot(theta.s, theta.s).real,
        np.full(length, weight @ np.abs(amplitudes) ** 2),
        2 * length / theta.variance**2,
    ]
    upper = np.zeros((3 * nr + length,) * 2, dtype=complex)
    upper[: 2 * nr, 2 * nr : -nr] = np.outer(weight * amplitudes, theta.s.conj())
    return np.diag(np.concatenate(diagonal)) + upper + upper.conj().T


def estimate(y: NDArray, x: NDArray, *, target: bool) -> Theta:
    """The paper's estimates: ŝ by (22) or (23), ending on a positive sample, and the rest by Appendix C."""
    weight = 1 / np.sum(np.abs(y) ** 2 + np.abs(x) ** 2, axis=-1)
    s = np.linalg.eigh((y.T * weight) @ y.conj() + target * (x.T * weight) @ x.conj())[1][:, -1]
    return given_waveform(s * np.exp(-1j * np.angle(s[-1])), y, x, target=target)


def given_waveform(s: NDArray, y: NDArray, x: NDArray, *, target: bool) -> Theta:
    """The amplitudes and variances that maximise (14) for this waveform."""
    dual = s.conj() / np.vdot(s, s)
    theta = Theta(target * (x @ dual), y @ dual, s, np.ones(len(y)))
    return replace(theta, variance=_residuals(theta, y, x)[2] / (2 * len(s)))


def definitions(y: NDArray, x: NDArray) -> dict[str, float]:
    """The statistics straight from (10)-(13). Wald and Durbin get the factor 2 that (11) and (12) have."""
    nr = len(y)
    null, full = estimate(y, x, target=False), estimate(y, x, target=True)
    slope = score(null, y, x)[:nr]
    at_null, at_full = fisher(null), fisher(full)
    inverse = np.linalg.inv(_alpha_information(at_null, nr))  # [J⁻¹]_rr
    refit = given_waveform(null.s, y, x, target=True).alpha  # the best α with the rest held at the null's
    # s and the amplitudes trade a complex scale. Holding β_1 fixed removes that freedom.
    anchored = np.delete(np.delete(at_full, nr, axis=0), nr, axis=1)

    def form(vector: NDArray, matrix: NDArray) -> float:
        return 2 * np.vdot(vector, matrix @ vector).real

    return {
        "usual_wald": form(full.alpha, _alpha_information(at_full, nr)),
        "anchored_wald": form(full.alpha, _alpha_information(anchored, nr)),
        "wald": form(full.alpha, _alpha_information(at_null, nr)),
        "rao": form(slope, inverse),
        "durbin": form(refit, at_null[:nr, :nr] @ inverse @ at_null[:nr, :nr]),
        "gradient": 2 * np.vdot(slope, full.alpha).real,
        "a_gradient": 2 * abs(np.vdot(slope, full.alpha)),
    }


def maximise(y: NDArray, x: NDArray, *, target: bool, starts: int, rng: np.random.Generator) -> NDArray:
    """Maxima of (14) that L-BFGS finds over all L samples of s, from random mixtures of the channels."""
    nr, channels = len(y), np.concatenate([y, x])

    def loss(parts: NDArray) -> tuple[float, NDArray]:
        theta = given_waveform(parts.view(complex), y, x, target=target)
        return -float(log_likelihood(theta, y, x)), -2 * score(theta, y, x)[2 * nr : -nr].view(float)

    maxima = []
    for _ in range(starts):
        s = complex_noise((2 * nr,), rng) ** 3 @ (channels / np.linalg.norm(channels, axis=1, keepdims=True))
        options = {"ftol": 1e-15, "gtol": 1e-7}
        result = optimize.minimize(
            loss, (s / np.linalg.norm(s)).view(float), jac=True, method="L-BFGS-B", options=options
        )
        maxima.append(-result.fun)
    return np.array(maxima)


def _residuals(theta: Theta, y: NDArray, x: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    e, n = y - np.outer(theta.beta, theta.s), x - np.outer(theta.alpha, theta.s)
    return e, n, np.sum(np.abs(e) ** 2 + np.abs(n) ** 2, axis=-1)


def _alpha_information(information: NDArray, nr: int) -> NDArray:
    """([J⁻¹]_rr)⁻¹ as the Schur complement of Appendix D. J is singular, so it takes a pseudo-inverse."""
    scale = np.sqrt(information.diagonal().real)
    unit = information / np.outer(scale, scale)  # so that units do not decide what counts as zero
    nuisance = np.linalg.pinv(unit[nr:, nr:], rcond=1e-12, hermitian=True)
    return (unit[:nr, :nr] - unit[:nr, nr:] @ nuisance @ unit[nr:, :nr]) * np.outer(scale[:nr], scale[:nr])
