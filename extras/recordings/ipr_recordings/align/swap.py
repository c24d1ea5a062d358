"""Look for signs that the reference and the surveillance channel are the wrong way round."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ipr_recordings.align import multipath
from ipr_recordings.align.spectra import Spectra

_RESOLVED_DELAY = 1.5  # samples: a path any closer to the strongest may be a part of it
_BUSY_QUANTILE = 0.9  # the tenth of the band with the most common power shows the transmitter
_EMPTY_QUANTILE = 0.03  # and the weakest few bins show a channel's own noise
_CARRIER_BINS = 3  # a carrier, keyed or not, has nearly all its power in this many
_CARRIER_SHARE = 0.9
_CLEANER = 4.0  # a reference is meant to be the cleaner channel, so 6 dB the other way is a sign


@dataclass(frozen=True)
class Swap:
    """A sign that the channels are swapped. It has one of the first two fields."""

    echo_delay: int | None = None  # of a stationary echo that only the reference has
    cleaner_db: float | None = None  # by which the surveillance channel has the higher SNR
    is_clear: bool = False  # the response needs fewer paths with the channels exchanged

    def __str__(self) -> str:
        if self.echo_delay:
            return f"The reference shows a path, {self.echo_delay} samples late, that the surveillance lacks"
        return (
            f"The spectrum rises {self.cleaner_db:.0f} dB further above its weakest part in the surveillance "
            "channel than in the reference"
        )


def sign_of_swap(spectra: Spectra) -> Swap | None:
    """Why the channels seem to be swapped, or None if they do not."""
    return _echo_in_reference(spectra) or _cleaner_surveillance(spectra)


def _echo_in_reference(spectra: Spectra) -> Swap | None:
    """Clutter that only the reference has is a later path in the response from the surveillance channel to it."""
    backwards = replace(spectra, first=spectra.second, second=spectra.first, cross=spectra.cross.conj())
    later = [round(delay) for delay in multipath.fit(backwards, 3).delays[1:] if delay > _RESOLVED_DELAY]
    if not later:
        return None
    delay = later[0]
    # Inverting the response of ordinary clutter gives later paths too, but the correlation leans the other way.
    correlation = np.abs(fft.ifft(spectra.cross))
    leans_early = correlation[-delay] > 2 * correlation[delay - 1 : delay + 2].max()
    if not leans_early or spectra.repeats_more_in_second(delay):
        return None
    # The inverse of a few paths is an endless series of them.
    is_clear = len(multipath.fit(backwards).delays) < len(multipath.fit(spectra).delays)
    return Swap(echo_delay=delay, is_clear=is_clear)


def _cleaner_surveillance(spectra: Spectra) -> Swap | None:
    """Where the transmitter leaves part of the band empty, each channel shows its own noise floor."""
    if np.sort(spectra.first)[-_CARRIER_BINS:].sum() > _CARRIER_SHARE * spectra.first.sum():
        return None  # beside a carrier, the bins show only how each receiver filters its noise
    common = np.abs(spectra.cross)
    busy = common >= np.quantile(common, _BUSY_QUANTILE)
    coherence = np.median(common[busy] ** 2 / (spectra.first[busy] * spectra.second[busy]))
    empty = spectra.second <= np.quantile(spectra.second, _EMPTY_QUANTILE)
    first_snr, second_snr = (
        np.median(power[busy]) / np.median(power[empty]) for power in (spectra.first, spectra.second)
    )
    is_transmitter = coherence > 0.5  # and not noise or interference in one channel
    is_empty_in_both = first_snr > 2  # and not a null of the second channel's multipath
    if is_transmitter and is_empty_in_both and second_snr > _CLEANER * first_snr:
        return Swap(cleaner_db=10 * np.log10(second_snr / first_snr))
    return None
