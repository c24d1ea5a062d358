"""One transmitter's terms of the statistics in `ipr.detectors` and `ipr.baselines`, which explain the formulas.

Each function takes a `waveforms.Workspace`, and may overwrite all of it but the matrix and the last samples.
Channel k is receiver k's reference, and channel Nr + k its surveillance channel.
"""

from typing import Any

from ipr.engine._kernel.eigen import top_eigenpair
from ipr.engine._kernel.lanes import (
    abs2,
    add_product,
    any_lane,
    compiled,
    conj,
    inlined,
    log,
    maximum,
    pair,
    pasted,
    real,
    repeat,
    sqrt,
    where,
)
from ipr.engine._kernel.waveforms import (
    energy,
    last_sample,
    normalise_weights,
    phase_of,
    power_step,
    waveform,
)

# As in `ipr.detectors`.
GLRT_STEPS = 1000
GLRT_TOLERANCE = 1e-6
_LEAST_OVERLAP = 0.5  # of ŝ0 and ŝ1, for the LRT's more accurate form
_EPSILON = 2.0**-52  # the least remainder, which keeps its logarithm finite

# For `_joins`.
_FEWEST_RECEIVERS_TO_SCOUT = 5
"""With fewer, an eigenvector costs no more than a few steps of the power method."""
_SCOUTING_STEPS = 60  # together they cost less than one climb with whole eigenvectors
_SAME_FIT = 1e-3
"""The maxima of one trial are several units apart, so a climb passes this close to one only to stay."""


@inlined
def _link_energy(gram: Any, k: int) -> Any:
    return energy(gram, k) + energy(gram, gram.channels // 2 + k)


@inlined
def _weigh_link(gram: Any, k: int, scale: Any) -> None:
    """Give both of receiver k's channels the weight scale²."""
    gram.scale[k] = scale
    gram.scale[gram.channels // 2 + k] = scale


@inlined
def _remainder(share: Any) -> Any:
    return maximum(1.0 - share, _EPSILON)


@inlined
def _log_remainder(share: Any) -> Any:
    """ln(1 − share). The second term puts back what the subtraction rounded away from a tiny share."""
    remainder = _remainder(share)
    return log(remainder) + (1.0 - remainder - share)


@compiled
def paper(gram: Any, needs_s1: bool) -> Any:
    """LRT, Wald, Rao, and the complex Gradient sums under both phase conventions. Only Rao can do without ŝ1."""
    nr, s0, s1 = gram.channels // 2, gram.s0, gram.s1
    for k in range(nr):
        _weigh_link(gram, k, 1.0 / sqrt(_link_energy(gram, k)))
    eigenvalue0 = waveform(gram, nr, s0)
    eigenvalue1 = waveform(gram, 2 * nr, s1) if needs_s1 else eigenvalue0

    wald = rao = repeat(0.0)
    gradient = coupling = overlap = pair(0.0, 0.0)
    for k in range(nr):
        weight = 2.0 / (_link_energy(gram, k) - abs2(s0.projections[k]))
        echo0 = s0.projections[nr + k]
        echo1 = s1.projections[nr + k]
        rao += abs2(echo0) * weight
        wald += abs2(echo1) * weight
        gradient += echo1 * conj(echo0) * weight
        coupling += echo1 * conj(echo0) * (gram.scale[k] * gram.scale[k])
        overlap = add_product(overlap, s1.projections[k], s0.coefficients[k])

    accurate_gap = sqrt(abs2(coupling) / abs2(overlap))
    lrt = where(abs2(overlap) > _LEAST_OVERLAP * _LEAST_OVERLAP, accurate_gap, eigenvalue1 - eigenvalue0)
    turn = last_sample(gram, 2 * nr, s1) * conj(last_sample(gram, nr, s0))
    return lrt, wald, rao, gradient * phase_of(turn), gradient * phase_of(conj(overlap))


@compiled
def cfar(gram: Any, samples: float, chained: bool) -> Any:
    """Return `cfar`. If `chained`, also leave each link's term of `cfar_chain` in `gram.per_link`."""
    nr = gram.channels // 2
    for a in range(2 * nr - 1 if chained else nr):
        gram.scale[a] = 1.0 / sqrt(energy(gram, a))
    waveform(gram, nr, gram.s0)
    total = _cfar_term(gram, nr, samples)
    gram.per_link[0] = total  # the first link of the chain has only the references before it
    for k in range(1, nr):
        total += _cfar_term(gram, nr + k, samples)
    if chained:
        for k in range(1, nr):
            waveform(gram, nr + k, gram.s0)
            gram.per_link[k] = _cfar_term(gram, nr + k, samples)
    return total


@inlined
def _cfar_term(gram: Any, channel: int, samples: float) -> Any:
    """−(L − 1) ln(1 − |ŝᴴx|² / ‖x‖²), for the estimate that is now in `gram.s0`."""
    share = abs2(gram.s0.projections[channel]) / energy(gram, channel)
    return _log_remainder(share) * (1 - samples)


@compiled
def unweighted(gram: Any) -> Any:
    """λ1(G) − λ1(G_yy) and tr G − λ1(G), from which `known_noise` and `common_noise` are made."""
    for a in range(gram.channels):
        gram.scale[a] = repeat(1.0)
    trace = normalise_weights(gram, gram.channels)
    of_references = waveform(gram, gram.channels // 2, gram.s0)
    of_all = waveform(gram, gram.channels, gram.s0)
    return (of_all - of_references) * trace, (1.0 - of_all) * trace


@compiled
def cross_correlation(gram: Any) -> Any:
    nr = gram.channels // 2
    total = repeat(0.0)
    for k in range(nr):
        total += abs2(gram.matrix[k, nr + k]) / (energy(gram, k) * energy(gram, nr + k))
    return total


@compiled
def canonical(gram: Any) -> Any:
    """Unlike the others, this destroys the Gram matrix, so it must come last."""
    nr, matrix = gram.channels // 2, gram.matrix
    for k in range(2 * nr):
        end_of_set = nr if k < nr else 2 * nr
        _orthonormalise(gram, k, end_of_set)

    # The block between the two sets is now their coherence matrix C. Find the top eigenvalue of C Cᴴ.
    for a in range(nr):
        for b in range(a + 1):
            entry = pair(0.0, 0.0)
            for k in range(nr, 2 * nr):
                entry = add_product(entry, matrix[a, k], matrix[k, b])
            gram.eigen.matrix[a, b] = entry
    return 0.0 - _log_remainder(top_eigenpair(nr, gram.eigen))


@inlined
def _orthonormalise(gram: Any, k: int, end: int) -> None:
    """One step of Gram-Schmidt: scale channel k to unit energy, and take it out of the later ones before `end`."""
    matrix = gram.matrix
    scale = 1.0 / sqrt(energy(gram, k))
    for a in range(gram.channels):
        matrix[k, a] *= scale
        matrix[a, k] *= scale
    for b in range(k + 1, end):
        overlap = matrix[k, b]
        for a in range(gram.channels):
            matrix[a, b] -= matrix[a, k] * overlap
        for a in range(gram.channels):
            matrix[b, a] -= matrix[k, a] * conj(overlap)


@compiled
def best_fit(gram: Any, samples: float, target: bool) -> Any:
    """For `glrt`: the highest of the climbs from the paper's estimate, and from each link alone."""
    nr = gram.channels // 2
    highest = repeat(0.0)
    is_scouting = nr >= _FEWEST_RECEIVERS_TO_SCOUT
    for start in range(-1, nr):  # −1 stands for all the links
        if start >= 0 and is_scouting:
            is_scouting = _joins(gram, start, highest, samples, target)
            if is_scouting:
                continue
        for k in range(nr):
            weight = 1.0 if start in (-1, k) else 0.0
            _weigh_link(gram, k, sqrt(weight / _link_energy(gram, k)))
        highest = maximum(highest, _climb(gram, samples, target))
    return highest


@compiled
def _joins(gram: Any, link: int, highest: Any, samples: float, target: bool) -> bool:
    """Whether a climb from one link ends, in every lane, at the maximum that is already known.

    This climb is warm-started: each reweighting takes one step of the power method in place of a whole eigenvector.
    """
    nr = gram.channels // 2
    start = gram.s0.projections
    for b in range(gram.channels):
        start[b] = gram.matrix[link, b] * (1.0 / sqrt(energy(gram, link)))
    for _ in range(_SCOUTING_STEPS):
        shortfall = highest - _fit_and_reweigh(gram, samples, target)
        if not any_lane(shortfall * shortfall > _SAME_FIT * _SAME_FIT):
            return True
        power_step(gram, 2 * nr if target else nr, gram.s0)
    return False


@pasted
def _climb(gram: Any, samples: float, target: bool) -> Any:
    """`detectors.climb`, from the weights that are in `gram.scale`."""
    nr = gram.channels // 2
    best = repeat(-1.0)  # below any fit
    active = best < 0.0
    for _ in range(GLRT_STEPS):
        waveform(gram, 2 * nr if target else nr, gram.s0)
        fit = _fit_and_reweigh(gram, samples, target)
        rising = fit - best > GLRT_TOLERANCE
        best = where(active, maximum(fit, best), best)
        active &= rising
        if not any_lane(active):
            break
    return best


@compiled
def _fit_and_reweigh(gram: Any, samples: float, target: bool) -> Any:
    """The log-likelihood of the estimate in `gram.s0`. Leave the weights of its tangent in `gram.scale`."""
    nr, projections = gram.channels // 2, gram.s0.projections
    fit = repeat(0.0)
    for k in range(nr):
        captured = abs2(projections[k])
        if target:
            captured += abs2(projections[nr + k])
        link_energy = _link_energy(gram, k)
        remainder = _remainder(captured / link_energy)
        fit -= log(remainder) * (2 * samples)
        _weigh_link(gram, k, 1.0 / sqrt(remainder * link_energy))
    return fit


@compiled
def single_channel(gram: Any) -> Any:
    """P1-Rao, P2-LRT and P3-LRT, which read only the coherence matrix C of the surveillance channels."""
    nr, coherence = gram.channels // 2, gram.eigen.matrix
    _fill_coherence(gram)
    p1_rao = repeat(0.0)
    for a in range(nr):
        for b in range(a):
            p1_rao += 4.0 * abs2(coherence[a, b])  # twice the sum over both triangles

    p2_lrt = repeat(1.0)
    for k in range(nr):  # Gaussian elimination, whose pivots multiply to det C
        inverse_pivot = 1.0 / real(coherence[k, k])
        p2_lrt *= inverse_pivot
        for a in range(k + 1, nr):
            for b in range(k + 1, a + 1):
                coherence[a, b] -= coherence[a, k] * conj(coherence[b, k]) * inverse_pivot

    _fill_coherence(gram)
    p3_lrt = top_eigenpair(nr, gram.eigen)
    return p1_rao, p2_lrt, p3_lrt


@inlined
def _fill_coherence(gram: Any) -> None:
    """Put the lower triangle of C into the eigensolver's matrix."""
    nr = gram.channels // 2
    for a in range(nr):
        gram.scale[a] = 1.0 / sqrt(energy(gram, nr + a))
        gram.eigen.matrix[a, a] = pair(1.0, 0.0)
        for b in range(a):
            gram.eigen.matrix[a, b] = gram.matrix[nr + a, nr + b] * (gram.scale[a] * gram.scale[b])
