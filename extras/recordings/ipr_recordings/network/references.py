"""Put a network's recordings on one time line, and combine each transmitter's references."""

from dataclasses import KW_ONLY, dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr.scenario import Scenario
from ipr.signals import delay_doppler
from ipr_recordings.align.tracking import Alignment, align, checked_offsets
from ipr_recordings.io.opening import Source
from ipr_recordings.io.recording import Recording, Samples
from ipr_recordings.io.samples import centred
from ipr_recordings.io.tuning import tuned_alike
from ipr_recordings.mapping.intervals import DelaySpan

# What is left of a delay after alignment to a sample is sought this far, in steps of this size, in samples.
_LARGEST_FRACTION = 2
_FRACTION_STEP = 1 / 128
_INTERPOLATION_LAGS = 32  # on each side, where a sinc has fallen to a hundredth


@dataclass(frozen=True)
class Link:
    """What one receiver recorded of one transmitter.

    Attributes
    ----------
    transmitter, receiver : names from the scenario.
    reference, surveillance : as for `detect`. A file that needs options, such as `format`, `skip_bytes`,
        `block_samples` or `member`, is opened with `open_recording` first.
    offset : between the two channels, as for `detect`. By default it is found from the direct path.
    clock_offset : samples by which an instant comes later in this reference than on the network's clock.
        By default it is found by correlating the references, which needs a strong enough direct path.

    Examples
    --------
    >>> Link("Tx1", "Rx2", "tx1-rx2.sigmf-meta", offset=0).receiver
    'Rx2'
    """

    transmitter: str
    receiver: str
    reference: Source
    surveillance: Source | None = None
    _: KW_ONLY
    offset: int | None = None
    clock_offset: float | None = None


@dataclass(frozen=True)
class Placed:
    """An opened link. Sample n of the time line is sample n + `lag` of its reference."""

    label: str
    transmitter: int
    receiver: int
    reference: Recording
    surveillance: Recording
    alignment: Alignment  # of its two channels
    offset: int
    anchor: int  # the link whose reference sets the time line; links that share one are combined
    lag: int
    fraction: float | None  # the rest of the lag, where it is known and need not be measured

    @property
    def is_one_recording(self) -> bool:
        """Whether its two channels come from one file or array."""
        return self.reference.origin == self.surveillance.origin

    def span(self) -> tuple[int, int]:
        """The part of the time line that both channels cover."""
        start = max(0, -self.offset)
        stop = min(self.reference.samples, self.surveillance.samples - self.offset)
        return start - self.lag, stop - self.lag

    def channels(self) -> list[tuple[Recording, int]]:
        """Each channel, and the place of its first sample on the time line."""
        return [(self.reference, -self.lag), (self.surveillance, -self.lag - self.offset)]


def tuned(
    sites: list[tuple[int, int]], pairs: list[tuple[Recording, Recording]], rate: float
) -> list[tuple[Recording, Recording]]:
    """The links' channels, with all those of one transmitter at one centre frequency."""
    for channel in chain.from_iterable(pairs):
        if channel.retuned_hz:
            raise ValueError(
                f"{channel.name} is retuned to {channel.retuned_hz[0]:,.0f} Hz, and a transmitter has one carrier. "
                "Cut the recording there, or search the link singly."
            )
    pairs = list(pairs)
    for transmitter in {site[0] for site in sites}:
        group = [index for index, site in enumerate(sites) if site[0] == transmitter]
        channels = tuned_alike([channel for index in group for channel in pairs[index]], rate)
        for index, reference, surveillance in zip(group, channels[::2], channels[1::2], strict=True):
            pairs[index] = reference, surveillance
    return pairs


def place(
    links: list[Link],
    sites: list[tuple[int, int]],
    pairs: list[tuple[Recording, Recording]],
    scenario: Scenario,
    span: DelaySpan,
    max_offset: int,
) -> list[Placed]:
    """Find each link's two offsets: between its channels, and to the other references of its transmitter."""
    direct = scenario.direct_delays() * scenario.sample_rate_hz
    placed: list[Placed] = []

    def timing(index: int, label: str) -> tuple[int, int, float | None]:
        """The link's anchor, lag and fraction. If it matches no earlier anchor, it becomes one itself."""
        for anchor, other in enumerate(placed):
            if other.anchor != anchor or other.transmitter != sites[index][0]:
                continue
            own_clock, other_clock = links[index].clock_offset, links[anchor].clock_offset
            if own_clock is not None and other_clock is not None:
                exact = float(own_clock - other_clock + direct[sites[index]] - direct[sites[anchor]])
                return anchor, round(exact), exact - round(exact)
            between = align(other.reference, pairs[index][0], *checked_offsets(None, max_offset), span.lag)
            if between.found and not between.ambiguity:
                return anchor, _constant_offset(between, f"{label} or {other.label}"), None
        return index, 0, 0.0

    for index, (link, site, pair) in enumerate(zip(links, sites, pairs, strict=True)):
        label = f"{scenario.transmitter_names[site[0]]} to {scenario.receiver_names[site[1]]}"
        alignment = align(*pair, *checked_offsets(link.offset, max_offset), span.lag)
        offset = _constant_offset(alignment, label)
        anchor, lag, fraction = timing(index, label)
        placed.append(Placed(label, *site, *pair, alignment, offset, anchor, lag, fraction))
    _check_direct_paths(placed)
    return placed


def _check_direct_paths(links: list[Placed]) -> None:
    """Where some links have no direct path, one that seems to lie inside a recording may be a slow target's echo."""
    without = [link.label for link in links if not link.alignment.found]
    for link in links:
        if without and link.alignment.measured and link.offset and link.is_one_recording:
            raise ValueError(
                f"{link.label}: The earliest path lies at an offset of {link.offset}, though the channels are of one "
                f"recording, and {without[0]} has no direct path. It may be a slow target's echo. Give each "
                "recording's offset, or if no link has a direct path, use --no-cancel."
            )


def _constant_offset(alignment: Alignment, label: str) -> int:
    if len(alignment.stretches) > 1:
        before, after = alignment.stretches[:2]
        raise ValueError(
            f"An offset of {label} jumps from {before.offset} to {after.offset} "
            f"near sample {before.stop}. A network needs constant offsets. "
            "Cut the recordings there, or search the links singly."
        )
    return alignment.stretches[0].offset


def aligned(raw: list[Samples], known: list[float | None]) -> tuple[list[float], list[Samples]]:
    """Each reference's delay after the first, measured unless `known`, and the references without it."""
    fractions = [
        _measured_fraction(centred(raw[0]), centred(x)) if fraction is None else fraction
        for x, fraction in zip(raw, known, strict=True)
    ]
    return fractions, [advanced(x - x.mean(), fraction) for x, fraction in zip(raw, fractions, strict=True)]


def _measured_fraction(anchor: Samples, reference: Samples) -> float:
    """The delay of `reference` after `anchor`, at the peak of their sinc-interpolated correlation."""
    size = fft.next_fast_len(len(anchor))
    lags = np.arange(-_INTERPOLATION_LAGS, _INTERPOLATION_LAGS + 1)
    correlation = fft.ifft(fft.fft(reference, size) * fft.fft(anchor, size).conj())[lags]
    delays = np.arange(-_LARGEST_FRACTION, _LARGEST_FRACTION + _FRACTION_STEP, _FRACTION_STEP)
    return float(delays[np.abs(np.sinc(delays[:, None] - lags) @ correlation).argmax()])


def advanced(signal: Samples, samples: float) -> Samples:
    """The signal, earlier by a fraction of a sample."""
    if samples == 0:
        return signal
    padded = np.pad(signal, (0, fft.next_fast_len(len(signal)) - len(signal)))
    return delay_doppler(padded, -samples)[: len(signal)].astype(np.complex64)


def waveform_estimate(references: NDArray[np.complex64]) -> Samples:
    """`cfar`'s estimate: the top eigenvector of aligned references, (channels, samples), at unit power."""
    channels = references.astype(complex)
    channels /= np.linalg.norm(channels, axis=1, keepdims=True)
    _, eigenvectors = np.linalg.eigh(channels.conj() @ channels.T)
    weights = eigenvectors[:, -1]
    return (np.sqrt(channels.shape[1]) * weights @ channels).astype(np.complex64)
