"""The long measurements of `SubbandCfar` in docs/leakage.md: its Pfa down to 1e-4, and its cost in clean noise.

    python benchmarks/leakage.py [cut] [tail] [limits] [cost] [remedies]

With no argument it runs all five, in about 10 minutes of processor time.
"""

import itertools
import sys

import numpy as np
from scipy.constants import speed_of_light

import ipr
from ipr import Channel, signals
from ipr.beyond.leakage import CancelFirst, resolved
from ipr.estimates import cfar_thresholds
from ipr.intervals import binomial_interval

PAPER = ipr.Scenario.paper(dnr_db=-5)
MOVING = resolved(PAPER)
WAVEFORMS = ("ofdm", "fm")
NEEDED = ["snr_db", "ci_low", "ci_high"]


def everything(waveform: str, leakage_db: float) -> Channel:
    """Leakage, with clutter 10 dB and a second station 20 dB below it, in coloured noise."""
    levels = {"leakage_db": leakage_db, "clutter_db": leakage_db - 10, "station_db": leakage_db - 20}
    return Channel(waveform=waveform, noise="coloured", **levels)


def recorded(waveform: str, leakage_db: float):
    """Leakage whose delays are not circular: every receiver records the same interval of a longer broadcast."""

    def source(scenario, trials, rng):
        length = scenario.samples
        longer = scenario.replace(samples=2 * length, dnr_db=100)
        sent = Channel(waveform=waveform)(longer.replace(links="equal"), trials, rng)[0][:, :, :1]
        sent /= np.sqrt(np.mean(abs(sent) ** 2, axis=-1, keepdims=True))
        arriving = signals.delay_doppler(sent, scenario.direct_delays() * scenario.sample_rate_hz)[
            ..., length:
        ]
        reference = signals.amplitudes(scenario)[0][..., None] * arriving
        surveillance = 10 ** (leakage_db / 20) * arriving
        noisy = (each + signals.complex_noise(each.shape, rng) for each in (reference, surveillance))
        return ipr.align(scenario, *noisy)

    return source


def report(title: str, source, trials: int, scenario: ipr.Scenario = MOVING, bands: int = 32) -> None:
    """Print Pfa as a multiple of each nominal one that the trials can measure, with its 95% interval."""
    values = ipr.simulate(scenario, trials, detectors=ipr.SubbandCfar(scenario, bands), source=source)
    cells = []
    for pfa in (1e-2, 1e-3, 1e-4):
        if trials * pfa >= 10:
            events = np.sum(values["subband_cfar"] > ipr.cfar_threshold(pfa, scenario.nt * scenario.nr))
            low, high = binomial_interval(events, trials)
            cells.append(f"{pfa:g}: {events / trials / pfa:.2f} ({low / pfa:.2f} to {high / pfa:.2f})")
    print(f"{title}; {trials:,} trials. {'; '.join(cells)}", flush=True)


def cut() -> None:
    report("White noise", Channel(), 20_000)
    for waveform, dnr_db, level in itertools.product(WAVEFORMS, (-5, 20), (30, 50)):
        title = f"Cut records of {waveform}, leakage at {level} dB, DNR = {dnr_db} dB"
        report(title, recorded(waveform, level), 10_000, MOVING.replace(dnr_db=dnr_db))


def tail() -> None:
    for waveform in WAVEFORMS:
        report(str(everything(waveform, 30)), everything(waveform, 30), 100_000)


def limits() -> None:
    for bands in (32, 64):
        report(
            f"The paper's cell, {bands} bands: FM at 30 dB with all", everything("fm", 30), 4000, PAPER, bands
        )
    clean = MOVING.replace(dnr_db=20)
    report("FM leakage at 30 dB with all, DNR = 20 dB", everything("fm", 30), 4000, clean)
    long_clutter = Channel(waveform="fm", clutter_db=30, clutter_taps=64)
    report(f"{long_clutter}, DNR = 20 dB", long_clutter, 4000, clean)
    for bins in (12.8, 4):  # a symbol has 80 samples, so the cyclic prefix repeats at L / 80 = 12.8 bins
        title = f"One link, one OFDM symbol behind the direct path, at {bins} bins"
        report(title, Channel(waveform="ofdm", leakage_db=10), 4000, one_link(64, bins))


def one_link(delay_samples: float, bins: float) -> ipr.Scenario:
    """A transmitter beside its receiver, and a target that flies straight at them."""
    range_m = delay_samples * speed_of_light / PAPER.sample_rate_hz / 2
    sites = {"transmitters": [[0, 0]], "receivers": [[0, 1]], "target": [range_m, 0]}
    return resolved(ipr.Scenario(**sites, dnr_db=-5), bins)


def cost() -> None:
    """The SNR for a Pd of 0.9 at a Pfa of 0.01. Each has the threshold of the formula."""
    detectors = {
        "cfar_chain": "cfar_chain",
        "32 bands": ipr.SubbandCfar(MOVING),
        "32 bands, no taper": ipr.SubbandCfar(MOVING, taper=0),
        "64 bands": ipr.SubbandCfar(MOVING, 64),
    }
    limits = cfar_thresholds(MOVING, 0.01, detectors)
    curves = ipr.probabilities(
        MOVING, limits, 10_000, source=Channel(), snr_db=[-23.7, -22.9, -22.1, -21.3, -20.5]
    )
    print(ipr.snr_for_pd(curves, 0.9)[NEEDED].round(2).to_string())


def remedies() -> None:
    """The SNR for a Pd of 0.9, with each threshold simulated on the channel itself for a Pfa of 0.01."""
    cases = [
        (Channel(waveform="ofdm", leakage_db=10), -5),
        (Channel(waveform="fm", leakage_db=10), -5),
        (Channel(waveform="ofdm", leakage_db=10), 30),
    ]
    for channel, dnr_db in cases:
        network = MOVING.replace(dnr_db=dnr_db)
        detectors = [CancelFirst(network), ipr.SubbandCfar(network)]
        limits = ipr.thresholds(network, 0.01, 4000, detectors=detectors, source=channel)
        coarse = ipr.probabilities(network, limits, 60, source=channel, snr_db=range(-30, 40, 4))
        middles = ipr.snr_for_pd(coarse, 0.9)["snr_db"].clip(-30, 40).round()
        print(f"{channel}; DNR = {dnr_db} dB")
        for name, middle in middles.items():
            own = limits[limits["detector"] == name]
            curve = ipr.probabilities(
                network, own, 600, source=channel, snr_db=middle + np.arange(-3, 3.1, 1.5)
            )
            print(
                ipr.snr_for_pd(curve, 0.9)[NEEDED].round(1).to_string(header=False, index_names=False),
                flush=True,
            )


if __name__ == "__main__":
    measurements = {each.__name__: each for each in (cut, tail, limits, cost, remedies)}
    for name in sys.argv[1:] or measurements:
        measurements[name]()
