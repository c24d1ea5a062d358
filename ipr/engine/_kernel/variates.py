"""Random numbers in lanes. The order in which they are drawn is part of what a seed means."""

import math
from typing import Any

from ipr.engine._kernel.lanes import (
    BITS_OF_ONE,
    FRACTION_BITS,
    WIDTH,
    any_lane,
    as_real,
    compiled,
    imag,
    inlined,
    log,
    maximum,
    pair,
    pasted,
    polynomial,
    real,
    repeat,
    sqrt,
    where,
)
from ipr.engine._kernel.memory import complexes_at, words_at

# Taylor series in x² of sin(x) / x and cos(x). For |x| ≤ π/4, eight terms leave at most 1e-15.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))
_REJECTED = -1.0  # no Gamma variate is negative
_TINY = 1e-300  # keeps the argument of a logarithm positive


@inlined
def _uniform(state: Any) -> Any:
    """A uniform variate on (0, 1], and the generator's next state.

    The generator is Doty-Humphrey's SFC64, with its own shifts of 11, 3 and 24 bits. Each lane is a stream of
    `numpy.random.SFC64`, bit for bit.
    """
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << 24) | (c >> (64 - 24))
    next_state = b ^ (b >> 11), c + (c << 3), rotated + word, counter + 1
    from_one_to_two = as_real((word >> (64 - FRACTION_BITS)) | BITS_OF_ONE)
    return 2.0 - from_one_to_two, next_state


@compiled
def _uniform_pairs(generator: Any, out: Any, count: int) -> None:
    """Fill the real and imaginary parts of `out` with uniform variates, and advance the generator."""
    state = generator[0], generator[1], generator[2], generator[3]  # a copy can stay in registers
    for i in range(count):
        first, state = _uniform(state)
        second, state = _uniform(state)
        out[i] = pair(first, second)
    generator[0], generator[1], generator[2], generator[3] = state


@compiled
def complex_normals(generator: Any, out: Any, count: int) -> None:
    """Circular Gaussian variates of unit variance: √(−ln u) exp(2πi (v − ½)), after Box and Muller (1958).

    Each stage has a short loop of its own, since the processor can then work on several variates at once.
    """
    _uniform_pairs(generator, out, count)
    for i in range(count):
        radius = sqrt(0.0 - log(real(out[i])))
        out[i] = pair(radius, imag(out[i]))
    for i in range(count):
        radius = real(out[i])
        quarter = (imag(out[i]) - 0.5) * (math.pi / 2)  # of the angle, so that the series can be short
        square = quarter * quarter
        quarter_turn = pair(polynomial(square, _COSINE), quarter * polynomial(square, _SINE))
        half_turn = quarter_turn * quarter_turn
        out[i] = half_turn * half_turn * radius


@pasted
def fill_with_normals(generator: Any, out: Any) -> None:
    """Fill each row of a NumPy array of floats with Gaussian variates of variance ½. It must be aligned for lanes."""
    for row in out:
        complex_normals(
            words_at(generator.ctypes.data), complexes_at(row.ctypes.data), len(row) // (2 * WIDTH)
        )


@inlined
def _gamma_attempt(shape: float, half_normal: Any, chance: Any) -> Any:
    """One attempt of Marsaglia and Tsang (2000), for a shape of at least 1. It may return _REJECTED.

    They propose d (1 + t)³, with d = shape − 1/3 and t = x / √(9d) for a standard normal x. `half_normal`
    is one part of a complex normal, so it is x / √2. `chance` is uniform.
    """
    d = shape - 1 / 3
    t = half_normal * math.sqrt(2 / (9 * d))
    cube = maximum((1.0 + t) * (1.0 + t) * (1.0 + t), _TINY)
    # For t > −1/2 the chance of acceptance is above 1 − 1.5 d t⁴. That nearly always spares the logarithms.
    in_doubt = (t < -0.5) | (chance > 1.0 - 1.5 * d * (t * t) * (t * t))
    if not any_lane(in_doubt):
        return d * cube
    log_acceptance = half_normal * half_normal + d * (1.0 - cube + log(cube))
    return where(log_acceptance > log(chance), d * cube, _REJECTED)


@compiled
def gamma_roots(generator: Any, shapes: Any, out: Any, normals: Any, chances: Any) -> None:
    """The square roots of Gamma variates, one for each of an even number of `shapes`.

    `normals` and `chances` are working memory, each for half as many complex entries.
    """
    count = len(shapes)
    for i in range(count):
        out[i] = repeat(_REJECTED)
    missing = True
    while missing:
        missing = False
        complex_normals(generator, normals, count // 2)
        _uniform_pairs(generator, chances, count // 2)
        for i in range(count):
            attempt = _gamma_attempt(shapes[i], _part(normals, i), _part(chances, i))
            out[i] = where(out[i] > 0.0, out[i], attempt)
            missing |= any_lane(out[i] < 0.0)
    for i in range(count):
        out[i] = sqrt(out[i])


@inlined
def _part(pairs: Any, i: int) -> Any:
    """The i-th real number in a vector of complex ones."""
    return imag(pairs[i // 2]) if i % 2 else real(pairs[i // 2])
