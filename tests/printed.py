"""The statistics as the paper prints them, with L × L matrices. Shares no code with the package."""

import mpmath
import numpy as np


def top(matrix):
    """The top eigenpair, with the vector's last entry real and positive."""
    if matrix.dtype == object:
        values, vectors = mpmath.eighe(mpmath.matrix(matrix.tolist()))
        value, vector = values[len(matrix) - 1], np.array(vectors.tolist())[:, -1]
    else:
        values, vectors = np.linalg.eigh(matrix)
        value, vector = values[-1], vectors[:, -1]
    return value, vector * abs(vector[-1]) / vector[-1]


def two_channel(reference, surveillance):
    """(18), (21) and (24)-(26) for one trial (Nt, Nr, L), on the scale of Table I."""
    lrt = wald = rao = gradient = aligned = 0
    for ys, xs in zip(reference, surveillance, strict=True):
        energies = [y.conj() @ y + x.conj() @ x for y, x in zip(ys, xs, strict=True)]
        on_y = [np.outer(y, y.conj()) / energy for y, energy in zip(ys, energies, strict=True)]
        on_x = [np.outer(x, x.conj()) / energy for x, energy in zip(xs, energies, strict=True)]
        (value0, s0), (value1, s1) = top(sum(on_y)), top(sum(on_y) + sum(on_x))
        overlap = s1.conj() @ s0
        lrt += value1 - value0
        for yy, xx in zip(on_y, on_x, strict=True):
            denominator = s0.conj() @ (np.eye(len(s0)) - yy) @ s0
            wald += 2 * (s1.conj() @ xx @ s1) / denominator
            rao += 2 * (s0.conj() @ xx @ s0) / denominator
            gradient += 2 * (s1.conj() @ xx @ s0) / denominator
            aligned += 2 * (s1.conj() @ xx @ s0) / denominator * abs(overlap) / overlap
    values = {
        "lrt": lrt,
        "wald": wald,
        "rao": rao,
        "durbin": rao,
        "gradient": gradient,
        "a_gradient": abs(gradient),
    }
    values |= {"gradient_aligned": aligned, "a_gradient_aligned": abs(aligned)}
    return {name: float(value.real) for name, value in values.items()}


def two_channel_exactly(reference, surveillance):
    """The same in 40 digits. In doubles, the printed LRT loses half its digits at a DNR of 60 dB."""
    with mpmath.workdps(40):
        return two_channel(*(np.vectorize(mpmath.mpc, otypes=[object])(z) for z in (reference, surveillance)))


def single_channel(surveillance):
    """(32)-(34) for (Nr, L)."""
    r = surveillance.conj() @ surveillance.T
    inverse = np.diag(1 / r.diagonal())
    whitened, off = np.sqrt(inverse) @ r @ np.sqrt(inverse), r @ inverse - np.eye(len(r))
    return {
        "p1_rao": 2 * np.trace(off @ off).real,
        "p2_lrt": 1 / np.linalg.det(whitened).real,
        "p3_lrt": top(whitened)[0],
    }
