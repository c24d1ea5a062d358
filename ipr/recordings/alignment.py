"""Follow the offset between two channels along a recording, through dropped samples."""

from dataclasses import dataclass

import numpy as np

from ipr.recordings import paths
from ipr.recordings.recording import Recording, Samples

DEFAULT_MAX_OFFSET = 250_000
MAX_OFFSET_LIMIT = 1 << 23
_WINDOW = 1 << 18
_BLOCK = 256
_GUARD = 2 * _BLOCK  # samples given up on each side of a jump, whose place is known to about a block
_TRIES = 8


@dataclass(frozen=True)
class Stretch:
    """Surveillance samples `start` to `stop`. Sample n has the direct path of reference sample n - offset."""

    start: int
    stop: int
    offset: int


@dataclass(frozen=True)
class Alignment:
    """The stretches of constant offset, in order."""

    stretches: tuple[Stretch, ...]
    found: bool  # False if there is no direct path, and the offset was taken as 0
    swap_evidence: str | None = None


@dataclass(frozen=True)
class _Pair:
    reference: Recording
    surveillance: Recording
    max_offset: int

    def clip(self, start: int, stop: int, lag: int) -> tuple[int, int]:
        """The part of a range of surveillance samples for which there is a reference."""
        start = max(start, lag, 0)
        return start, max(start, min(stop, self.surveillance.samples, self.reference.samples + lag))

    def read(self, start: int, stop: int, lag: int) -> tuple[Samples, Samples]:
        start, stop = self.clip(start, stop, lag)
        if start == stop:
            return np.zeros(0, np.complex64), np.zeros(0, np.complex64)
        return self.reference.read(start - lag, stop - lag), self.surveillance.read(start, stop)

    def search(self, start: int, stop: int, around: int) -> paths.Match | None:
        """The strongest path in a range of surveillance samples, within `max_offset` of `around`."""
        stop = min(stop, self.surveillance.samples)
        first = max(0, start - around - self.max_offset)
        last = min(self.reference.samples, stop - around + self.max_offset)
        if first >= last or start >= stop:
            return None
        shift = start - first
        match = paths.strongest_path(
            self.reference.read(first, last),
            self.surveillance.read(start, stop),
            around - self.max_offset - shift,
            around + self.max_offset - shift,
        )
        return match and paths.Match(match.lag + shift, match.coherence)


def fixed(reference: Recording, surveillance: Recording, offset: int, found: bool = True) -> Alignment:
    """One offset for the whole recording."""
    start, stop = _Pair(reference, surveillance, 0).clip(0, surveillance.samples, offset)
    return Alignment((Stretch(start, stop, offset),), found)


def align(reference: Recording, surveillance: Recording, max_offset: int, reach: int) -> Alignment:
    """Find the direct path, which may be up to `reach` samples before the strongest, and track it."""
    pair = _Pair(reference, surveillance, max_offset)
    window = _WINDOW + max_offset
    tries = min(_TRIES, -(-surveillance.samples // window))
    starts = np.linspace(0, max(0, surveillance.samples - window), tries).astype(int).tolist()
    first = next(((start, *found) for start in starts if (found := _acquire(pair, start, 0))), None)
    if first is None:
        return fixed(reference, surveillance, 0, found=False)

    start, lag, position = first
    sample = _steady_sample(pair, position, lag)
    offset = lag + paths.earliest_path(*sample, reach)
    evidence = paths.swap_evidence(*sample, reach)
    stretches = []
    begin = 0 if position == start else position
    while (change := _next_change(pair, position, lag)) is not None:
        found = _acquire(pair, change + _GUARD, lag)
        if found is None or found[0] == lag or not _is_better(pair, found[1], found[0], lag):
            position = change + _WINDOW // 8  # the path faded or turned, but has not moved
            continue
        new_lag, position = found
        new_offset = new_lag + paths.earliest_path(*_steady_sample(pair, position, new_lag), reach)
        if new_offset != offset:
            # When the reference drops samples, the surveillance samples of that time have no partner.
            stretches.append(Stretch(*pair.clip(begin, change - _GUARD, offset), offset))
            begin = position = max(position, change + _GUARD + max(0, new_offset - offset))
        lag, offset = new_lag, new_offset
    stretches.append(Stretch(*pair.clip(begin, surveillance.samples, offset), offset))
    return Alignment(tuple(stretches), True, evidence)


def _acquire(pair: _Pair, start: int, around: int) -> tuple[int, int] | None:
    """The first lag that holds from `start` on, and the sample from which it holds."""
    stop = start + _WINDOW + pair.max_offset
    match = pair.search(start, stop, around)
    while match is not None:
        begin, stop = pair.clip(start, stop, match.lag)
        change = _first_change(*pair.read(begin, stop, match.lag))
        if change is None or not change[1]:
            return match.lag, start
        # The best lag only sets in later. Another may hold before it.
        stop = begin + change[0]
        earlier = pair.search(start, stop, around)
        if earlier is not None and earlier.lag == match.lag:
            return match.lag, start
        if earlier is None or earlier.coherence < 0.25 * match.coherence:
            # A transmitter that was silent until then has left nothing to lose.
            return match.lag, start if _is_quiet(pair, begin, stop, match.lag) else stop + _GUARD
        match = earlier
    return None


def _is_quiet(pair: _Pair, start: int, stop: int, lag: int) -> bool:
    before, after = (pair.read(*span, lag)[0] for span in ((start, stop), (stop, stop + _WINDOW)))
    return bool(np.var(before, dtype=complex).real < 0.1 * np.var(after, dtype=complex).real)


def _steady_sample(pair: _Pair, start: int, lag: int) -> tuple[Samples, Samples]:
    """Aligned samples from `start` up to the next change."""
    start = pair.clip(start, start, lag)[0]
    x, y = pair.read(start, start + _WINDOW, lag)
    change = _first_change(x, y)
    if change is None or change[1] or change[0] < 4 * paths.MIN_OVERLAP:
        return x, y
    return x[: change[0]], y[: change[0]]


def _is_better(pair: _Pair, start: int, lag: int, old_lag: int) -> bool:
    """Whether `lag` clearly beats `old_lag`, as it does after a jump and not when two paths trade places."""
    start = pair.clip(start, start, lag)[0]
    stop = start + len(_steady_sample(pair, start, lag)[0])

    def coherence(lag: int) -> float:
        x, y = pair.read(start, stop, lag)
        if len(x) == 0:
            return 0.0
        x, y = paths.centred(x), paths.centred(y)
        return float(abs(np.vdot(x, y)) / (np.linalg.norm(x) * np.linalg.norm(y) + 1e-30))

    return coherence(old_lag) < 0.8 * coherence(lag)


def _next_change(pair: _Pair, position: int, lag: int) -> int | None:
    """The next surveillance sample at which the path at `lag` changes. Windows overlap by half."""
    position, end = pair.clip(position, pair.surveillance.samples, lag)
    while position < end:
        change = _first_change(*pair.read(position, position + 2 * _WINDOW, lag))
        if change is not None:
            return position + change[0]
        position = end if position + 2 * _WINDOW >= end else position + _WINDOW
    return None


def _first_change(reference: Samples, surveillance: Samples) -> tuple[int, bool] | None:
    """Where the gain from one channel to the other first steps by a fifth or more, and whether it sets in."""
    blocks = len(reference) // _BLOCK
    if blocks < 4:
        return None
    x, y = (
        paths.centred(channel[: blocks * _BLOCK]).reshape(blocks, _BLOCK)
        for channel in (reference, surveillance)
    )
    products = np.cumsum(np.vecdot(x, y), dtype=complex)
    energies = np.vecdot(x, x).real.astype(float) + 1e-30
    variances = np.cumsum(energies * np.vecdot(y, y).real / _BLOCK)
    energies = np.cumsum(energies)
    change = None
    while blocks >= 4:
        head, head_energy, head_variance = (sums[: blocks - 1] for sums in (products, energies, variances))
        tail, tail_variance = products[blocks - 1] - head, variances[blocks - 1] - head_variance
        tail_energy = np.maximum(energies[blocks - 1] - head_energy, 1e-30)
        at = int(np.argmax(np.abs(head) ** 2 / head_energy + np.abs(tail) ** 2 / tail_energy))
        before, after = head[at] / head_energy[at], tail[at] / tail_energy[at]
        spread = np.sqrt(
            head_variance[at] / head_energy[at] ** 2 + abs(tail_variance[at]) / tail_energy[at] ** 2
        )
        if abs(before - after) <= max(5 * spread, 0.2 * max(abs(before), abs(after))):
            break
        blocks = at + 1
        change = blocks * _BLOCK, bool(abs(before) < 0.8 * abs(after))
    return change
