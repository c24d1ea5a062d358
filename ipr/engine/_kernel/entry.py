"""The ways from Python into compiled code. Each is compiled on its first use, and cached between runs."""

import zlib
from pathlib import Path
from typing import Any

from ipr.engine._jit import Compiled
from ipr.engine._kernel import chains, scatter, trials, variates, waveforms


def _checksum() -> int:
    """A number, never zero, that changes with the kernel's sources."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return 1 + zlib.crc32(b"".join(sources))


def _entries(checksum: int) -> tuple[Compiled, ...]:
    """Numba's cache notices an edit of this file, but not of the files that it calls into.

    It does notice the variables that a function closes over. So each of these mentions the checksum.
    """

    def run(generator: Any, noise: Any, first_group: int, model: Any, choice: Any, outputs: Any) -> None:
        if checksum:
            trials.run(generator, noise, first_group, model, choice, outputs)

    def waveform(matrices: Any, last: Any, scales: Any, outputs: Any) -> None:
        if checksum:
            waveforms.of_matrices(matrices, last, scales, outputs)

    def normals(generator: Any, out: Any) -> None:
        if checksum:
            variates.fill_with_normals(generator, out)

    def self_normalised(waveforms: Any, surveillance: Any, values: Any) -> None:
        if checksum:
            scatter.self_normalised(waveforms, surveillance, values)

    def draw_moves(rng: Any, shapes: Any, along: Any, across: Any) -> None:
        if checksum:
            chains.draw_moves(rng, shapes, along, across)

    def propose(
        states: Any, current: Any, fresh: Any, step: float, diagonal: Any, along: Any, across: Any
    ) -> None:
        if checksum:
            chains.propose(states, current, fresh, step, diagonal, along, across)

    return (
        Compiled(run, "ipr: compiling the simulation kernel. This takes up to a minute, once."),
        Compiled(waveform, "ipr: compiling the kernel's eigensolver. This takes seconds, once."),
        Compiled(normals),
        Compiled(self_normalised),
        Compiled(draw_moves),
        Compiled(propose),
    )


run, waveform, normals, self_normalised, draw_moves, propose = _entries(_checksum())
