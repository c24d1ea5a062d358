"""The compiled kernel: a second, fast copy of `ipr.engine.wishart`, `ipr.gram` and the built-in detectors.

Nothing here is needed to understand or add a detector. Tests hold the kernel to the NumPy code that it copies.

In Python:
    program     turns scenarios and detectors into the compiled loop's arguments
    grams       the `Gram` that a user's detector gets, whose eigenvectors the kernel finds
    robust      the one detector that needs the samples
    mirror      whether the NumPy code is still what was copied, by the hashes in `copied`
    entry       the ways into compiled code

Compiled, each using only those below it:
    trials      the loop over trials
    sums        which detectors there are, and their sums over transmitters
    terms       each detector's formula, for one transmitter
    draws       random factors and their Gram matrices
    waveforms   waveform estimates
    eigen       the top eigenvector of a small matrix
    variates    random numbers
    memory      vectors and matrices of lanes
    lanes       arithmetic on 16 trials at once

Compiled, and apart from the rest:
    chains      the moves of subset simulation
    scatter     the sums over the samples, for `robust`
    recursion   a one-pole filter, for coloured noise
    bands       the projections of `SubbandCfar`, band by band
"""

from ipr.engine import _jit  # noqa: F401  (it must import Numba first)
from ipr.engine._kernel.grams import CompiledGram, gram_maker
from ipr.engine._kernel.lanes import WIDTH
from ipr.engine._kernel.program import Program, complex_noise, generator, waveform_of
from ipr.engine._kernel.sums import FROM_S0_AND_S1, NAMES

__all__ = [
    "FROM_S0_AND_S1",
    "NAMES",
    "WIDTH",
    "CompiledGram",
    "Program",
    "complex_noise",
    "generator",
    "gram_maker",
    "waveform_of",
]
