"""`ipr.gram` in lanes: one transmitter's Gram matrix, and the waveform estimates that follow from it."""

from collections import namedtuple
from typing import Any

from ipr.engine._kernel import eigen
from ipr.engine._kernel.lanes import (
    WIDTH,
    abs2,
    add_product,
    compiled,
    conj,
    inlined,
    pair,
    pasted,
    real,
    repeat,
    sqrt,
)
from ipr.engine._kernel.memory import (
    allocate,
    complex_matrix,
    complex_vector,
    load,
    real_vector,
    rest_of,
    row_of,
    store,
)

_TINY = 1e-300  # keeps 0 / 0 from giving NaN

Estimate = namedtuple("Estimate", "coefficients projections")
Outputs = namedtuple("Outputs", "coefficients eigenvalue on_reference on_surveillance")
Workspace = namedtuple("Workspace", "channels matrix last scale s0 s1 per_link eigen")


@inlined
def workspace(cursor: Any, channels: int) -> Any:
    """The Gram matrix of 2 Nr channels, and the working memory of all that is computed from it."""
    return Workspace(
        channels=channels,
        matrix=complex_matrix(cursor, channels, channels),
        last=complex_vector(cursor, channels),
        scale=real_vector(cursor, channels),  # the square root of each channel's weight in an estimate
        s0=_estimate(cursor, channels),
        s1=_estimate(cursor, channels),
        per_link=real_vector(cursor, channels // 2),
        eigen=eigen.workspace(cursor, channels),
    )


@inlined
def _estimate(cursor: Any, channels: int) -> Any:
    """As in `Waveform`. The projections are `on_reference` and then `on_surveillance`."""
    return Estimate(
        coefficients=complex_vector(cursor, channels), projections=complex_vector(cursor, channels)
    )


@inlined
def energy(gram: Any, channel: int) -> Any:
    return real(gram.matrix[channel, channel])


@inlined
def phase_of(z: Any) -> Any:
    return z * (1.0 / sqrt(abs2(z) + _TINY))


@inlined
def last_sample(gram: Any, used: int, estimate: Any) -> Any:
    sample = pair(0.0, 0.0)
    for a in range(used):
        sample = add_product(sample, estimate.coefficients[a], gram.last[a])
    return sample


@compiled
def waveform(gram: Any, used: int, estimate: Any) -> Any:
    """`Gram.waveform`, for the first `used` channels. Fill the `estimate`, and return its eigenvalue.

    The weights are the squares of `gram.scale`. They must bring the channels' energies to about 1 or less.
    """
    matrix, scale = gram.matrix, gram.scale
    for a in range(used):
        for b in range(a + 1):
            gram.eigen.matrix[a, b] = matrix[a, b] * (scale[a] * scale[b])
    eigenvalue = eigen.top_eigenpair(used, gram.eigen)

    inverse_norm = 1.0 / sqrt(eigenvalue)
    for a in range(used):
        estimate.coefficients[a] = gram.eigen.vector[a] * (scale[a] * inverse_norm)
    _project(gram, used, estimate)
    return eigenvalue


@compiled
def power_step(gram: Any, used: int, estimate: Any) -> None:
    """Move an estimate towards `waveform` by one step of the power method. Only its projections are kept up."""
    for a in range(used):
        estimate.coefficients[a] = conj(estimate.projections[a]) * (gram.scale[a] * gram.scale[a])
    _project(gram, used, estimate)
    squared_norm = repeat(0.0)
    for a in range(used):
        squared_norm += real(estimate.projections[a] * estimate.coefficients[a])
    inverse_norm = 1.0 / sqrt(squared_norm)
    for b in range(gram.channels):
        estimate.projections[b] *= inverse_norm


@pasted
def _project(gram: Any, used: int, estimate: Any) -> None:
    for b in range(gram.channels):
        projection = pair(0.0, 0.0)
        for a in range(used):
            projection = add_product(projection, conj(estimate.coefficients[a]), gram.matrix[a, b])
        estimate.projections[b] = projection


@pasted
def of_matrices(matrices: Any, last: Any, scales: Any, outputs: Any) -> None:
    """`Gram.waveform` for Gram matrices that NumPy holds. `scales` are the square roots of the weights.

    Each array has one row of floats for each matrix, as `load` takes them. Weights that define no estimate give an
    eigenvalue of NaN.
    """
    channels = outputs.coefficients.shape[1] // 2
    memory, gram = allocate(workspace, channels)
    _of_matrices(memory, gram, matrices, last, scales, outputs)


@compiled
def _of_matrices(memory: Any, gram: Any, matrices: Any, last: Any, scales: Any, outputs: Any) -> None:
    used = scales.shape[1]
    floats_used = 2 * used * gram.channels  # the rows of the other channels are never read
    eigenvalue = gram.per_link  # only its first entry
    for first in range(0, len(matrices), WIDTH):
        group = slice(first, first + WIDTH)
        load(matrices[group, :floats_used], row_of(gram.matrix, 0))
        load(last[group], gram.last)
        load(scales[group], gram.scale)
        trace = normalise_weights(gram, used)
        eigenvalue[0] = waveform(gram, used, gram.s0) * trace
        turn = phase_of(last_sample(gram, used, gram.s0))
        for a in range(gram.channels):
            gram.s0.coefficients[a] *= conj(turn)
            gram.s0.projections[a] *= turn
        store(eigenvalue, outputs.eigenvalue[group])
        store(gram.s0.coefficients, outputs.coefficients[group])
        store(gram.s0.projections, outputs.on_reference[group])
        store(rest_of(gram.s0.projections, gram.channels // 2), outputs.on_surveillance[group])


@inlined
def normalise_weights(gram: Any, used: int) -> Any:
    """Divide the weights by the sum of the weighted energies, and return that sum. It changes no estimate."""
    trace = repeat(0.0)
    for a in range(used):
        trace += energy(gram, a) * gram.scale[a] * gram.scale[a]
    factor = 1.0 / sqrt(trace)
    for a in range(used):
        gram.scale[a] *= factor
    return trace
