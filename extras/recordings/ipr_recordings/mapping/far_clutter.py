"""Find stationary paths beyond the canceller's delays, and how far it must reach to remove them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import energy
from ipr_recordings.mapping.blocks import split
from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.mapping.eca import GUARD_TAPS, canceller
from ipr_recordings.mapping.intervals import MAX_CLUTTER_DELAY, DelaySpan

_SAMPLE = 1 << 18  # no more samples than this are examined
_FURTHEST = 1 << 15  # samples: how far stationary paths are sought
# A far path matters if it is this share of the residual, and this many times the median over the delays.
# Noise passes that once in 30 billion delays.
_FAR_SHARE, _FAR_OVER_MEDIAN = 0.005, 35
_SAMPLES_PER_TAP = 12  # so that the wider canceller is one that an interval of this length is allowed
_WORTH_WIDENING = 1.1  # the residual over the noise: 0.4 dB
_GOOD_ENOUGH = 0.03  # of the noise, that the wider canceller may leave: 0.1 dB
_INTOLERABLE_SHARE = 0.25  # of the residual, for a path that no canceller reaches: it then costs 1.2 dB


class _Path(NamedTuple):
    delay: int  # negative before the direct path
    share: float  # of the residual's energy


def needed_delay(cleaned: Cleaned, residual: Samples, reach: DelaySpan, offset: int, factor: int = 1) -> int:
    """The clutter delay that an interval needs, which is found by trying it on a sample.

    `residual` lacks the strong echoes. A path that hides the targets and cannot be cancelled is refused. For that
    message, `offset` is the channels' in the files, which have `factor` samples to each of the interval's.
    """
    if not reach.may_widen or np.isinf(cleaned.lobe.resolution):
        return reach.clutter_delay
    x = cleaned.cancel.blocks.delayed(0)[:_SAMPLE]
    y = residual[:_SAMPLE]
    limit = min(MAX_CLUTTER_DELAY, len(x) // _SAMPLES_PER_TAP)

    # Widen the canceller until no path is left outside it. A strong one hides those behind it.
    last = reach.clutter_delay
    path = _far_path(x, y, last)
    while path and path.delay > 0 and path.delay + GUARD_TAPS <= limit and last < limit:
        last = min(limit, max(2 * last, path.delay + 8 * GUARD_TAPS))
        cancel = canceller(split(x, GUARD_TAPS, last, 0), last)
        inner = y[last:-GUARD_TAPS]
        rest, correlations = cancel.apart(inner)
        path = _far_path(cancel.blocks.delayed(0), rest, last)
    if path and path.share > _INTOLERABLE_SHARE:
        raise ValueError(_refusal(path.delay, limit, reach, offset, factor))
    if last == reach.clutter_delay:
        return last

    # The power that is left with each number of taps. Each tap also takes one sample's worth of the noise.
    taps = np.arange(len(correlations))
    left = (energy(inner) - np.cumsum(cancel.gains(correlations))) / (len(inner) - taps)
    noise = energy(rest) / (len(inner) - len(taps))
    if energy(inner) / len(inner) < _WORTH_WIDENING * noise:
        return reach.clutter_delay
    enough = int(cancel.delays[np.argmax(left - left[-1] < _GOOD_ENOUGH * noise)])
    return min(limit, max(enough + GUARD_TAPS, reach.clutter_delay))


def _refusal(delay: int, limit: int, reach: DelaySpan, offset: int, factor: int) -> str:
    regardless = f"To search with that path left in, give --clutter-delay {reach.clutter_delay}."
    if delay < 0:
        return (
            f"A strong stationary path arrives {-delay} samples before the one taken as direct, and hides weak "
            f"targets. To count the delays from it, use --offset {offset + delay * factor}. If the targets are lit "
            f"by the later path, add --max-delay {reach.max_delay - delay}. {regardless}"
        )
    return (
        f"A strong stationary path at a delay of {delay} samples hides weak targets, and the canceller reaches "
        f"only {limit} in these intervals. Lower the rate (--decimate), lengthen them, or turn the antenna away. "
        f"If it is the direct path, use --offset {offset + delay * factor}. {regardless}"
    )


def _far_path(x: Samples, y: Samples, last: int) -> _Path | None:
    """The strongest stationary path outside the delays that are cancelled, if it matters."""
    furthest = min(_FURTHEST, len(x) // 4)
    delays = np.concatenate([np.arange(-furthest, -GUARD_TAPS), np.arange(last + 1, furthest)])
    power = _correlation(x, y)[delays]
    whole = energy(x) * energy(y)
    if power.max() <= max(_FAR_SHARE * whole, _FAR_OVER_MEDIAN * float(np.median(power))):
        return None
    return _Path(int(delays[power.argmax()]), float(power.max() / whole))


def _correlation(x: Samples, y: Samples) -> NDArray[np.float64]:
    """Its power at every delay. The index of a negative one counts from the end."""
    size = fft.next_fast_len(len(x) + _FURTHEST)
    return np.square(np.abs(fft.ifft(fft.fft(y, size) * fft.fft(x, size).conj())), dtype=float)
