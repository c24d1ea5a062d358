"""`ipr.SubbandCfar` and the study around it: the statistic, its law, its blind zone, and what it refuses."""

import numpy as np
import pytest
from scipy import fft, linalg, stats
from support import RISK, network, plausible

import ipr
from ipr import Channel, SubbandCfar, signals
from ipr.beyond import leakage
from ipr.beyond._frames import cell_of
from ipr.estimates import cfar_thresholds
from ipr.signals import complex_noise

SMALL = network(2, 2, samples=64, velocity=[9e4, 4e4])


def draw(scenario, trials, channel=None):
    return (channel or Channel())(scenario, trials, np.random.default_rng(0))


def to_direct(scenario, aligned):
    """Undo `ipr.align`, and then take out only the direct path's delay."""
    direct, echo, bins = cell_of(scenario)
    return signals.delay_doppler(signals.delay_doppler(aligned, echo, bins / scenario.samples), -direct)


def band_of_each_bin(length, bands):
    """In the order of the DFT."""
    edges = [band * length // bands for band in range(1, bands)]
    return fft.ifftshift(np.searchsorted(edges, np.arange(length), side="right"))


def literally(scenario, bands, reference, surveillance):
    """One trial, by the steps of docs/leakage.md."""
    band_of = band_of_each_bin(scenario.samples, bands)
    surveillance = to_direct(scenario, surveillance)
    total = 0
    for j, k in np.ndindex(scenario.nt, scenario.nr):
        others = np.array([*reference[j], *surveillance[j, :k]]).T
        waveform = linalg.svd(others / linalg.norm(others, axis=0), full_matrices=False)[0][:, 0]
        template, x = fft.fft(to_direct(scenario, waveform)[j, k]), fft.fft(surveillance[j, k])
        z = np.column_stack([fft.fft(others, axis=0), np.ones(scenario.samples)])
        gaussians, weights = [], []
        for band in range(bands):
            rest = linalg.null_space(z[band_of == band].conj().T).conj().T
            t_left, x_left = rest @ template[band_of == band], rest @ x[band_of == band]
            rho = np.vdot(t_left, x_left) / linalg.norm(t_left) / linalg.norm(x_left)
            gaussians.append(rho / abs(rho) * np.sqrt(-(len(rest) - 1) * np.log(1 - abs(rho) ** 2)))
            weights.append(np.sqrt(len(rest)) * linalg.norm(t_left) / linalg.norm(x_left))
        total += abs(np.dot(weights, gaussians)) ** 2 / np.sum(np.square(weights))
    return total


@pytest.mark.parametrize(("nt", "nr", "length", "bands"), [(1, 1, 16, 1), (2, 3, 64, 8), (2, 2, 101, 7)])
def test_it_is_the_statistic_of_the_manual(nt, nr, length, bands):
    scenario = network(nt, nr, samples=length, velocity=[9e3, 4e3], dnr_db=40, snr_db=0)
    y, x = draw(scenario, 3, Channel(waveform="fm", leakage_db=30, clutter_db=10))
    detector = SubbandCfar(scenario, bands, taper=0)
    expected = [literally(scenario, bands, *trial) for trial in zip(y, x, strict=True)]
    assert detector(y, x) == pytest.approx(expected, rel=1e-7)
    assert detector(y[0], x[0]) == pytest.approx(expected[0], rel=1e-7)
    assert detector(1e-9 * y[None], 1e5j * x[None])[0] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("nt", "nr", "length", "bands"), [(1, 1, 12, 3), (2, 2, 47, 7), (1, 3, 40, 1)])
@pytest.mark.slow
def test_the_law_is_gamma_for_any_covariance_in_each_band_and_any_jump_at_the_ends(nt, nr, length, bands):
    scenario = network(nt, nr, samples=length, velocity=[9e3, 4e3])
    trials, rng = 10_000, np.random.default_rng(1)
    # Mixing matrices whose columns span 60 dB, so that a few sources dominate every channel.
    shape = (bands, nt, 2 * nr, 2 * nr)
    mixing = complex_noise(shape, rng) * 10 ** rng.uniform(0, 3, (bands, nt, 1, 2 * nr))
    independent = complex_noise((trials, nt, 2 * nr, length), rng)
    channels = fft.ifft(np.einsum("fjab,tjbf->tjaf", mixing[band_of_each_bin(length, bands)], independent))
    channels[..., 0] += 1e3 * rng.standard_normal((trials, nt, 2 * nr))

    arriving = (signals.delay_doppler(half, cell_of(scenario)[0]) for half in np.split(channels, 2, axis=2))
    values = ipr.statistics(
        *ipr.align(scenario, *arriving), [SubbandCfar(scenario, bands, taper=0), "cfar_chain"]
    )
    law = stats.gamma(nt * nr).cdf
    assert stats.kstest(values["subband_cfar"], law).pvalue > RISK
    assert plausible(np.sum(values["subband_cfar"] > ipr.cfar_threshold(1e-3, nt * nr)), trials, 1e-3)
    assert stats.kstest(values["cfar_chain"], law).pvalue < RISK


def test_it_holds_its_pfa_under_fm_leakage_where_cancelling_first_does_not_and_finds_an_echo():
    scenario = leakage.resolved(ipr.Scenario.paper(dnr_db=-5))
    detectors = [SubbandCfar(scenario), leakage.CancelFirst(scenario)]
    limits = dict.fromkeys(["subband_cfar", "cancel_first"], ipr.cfar_threshold(0.1, 6))
    on_channel = {"detectors": detectors, "source": Channel(waveform="fm", leakage_db=10)}
    ours, theirs = ipr.probabilities(scenario, limits, 400, **on_channel)["events"]
    assert plausible(ours, 400, 0.1)
    assert theirs > 200
    assert ipr.probabilities(scenario, limits, 20, snr_db=-15, **on_channel)["events"][0] == 20


def test_cancelling_first_is_least_squares_on_the_delayed_reference():
    y, x = draw(SMALL, 1, Channel(waveform="ofdm", leakage_db=10, clutter_db=10))
    left = to_direct(SMALL, x)
    for link in np.ndindex(x.shape[:-1]):
        delayed = np.column_stack([np.roll(y[link], tap) for tap in range(4)])
        left[link] -= delayed @ linalg.lstsq(delayed, left[link])[0]
    _, aligned = ipr.align(SMALL, y, signals.delay_doppler(left, cell_of(SMALL)[0]))
    expected = ipr.statistics(y, aligned, "cfar_chain")["cfar_chain"]
    assert leakage.CancelFirst(SMALL, 3)(y, x) == pytest.approx(expected)


def test_the_blind_zone_is_a_product_of_two_sincs():
    scenario, bands = ipr.Scenario.paper(dnr_db=0), 16
    zone = leakage.blind_zone(scenario, bands, [4, 16], [0, 0.5, 2], 200).set_index(
        ["delay_samples", "doppler_bins"]
    )
    for (delay, shift), loss_db in (zone["loss_db"] - zone["loss_db"][16, 2]).items():
        kept = 1 - (np.sinc(delay / bands) * np.sinc(shift)) ** 2
        # The formula leaves out that a strong echo saturates a coherence, which is worth up to 0.3 dB here.
        margin_db = 0.3 + (zone["ci_high"] - zone["ci_low"])[delay, shift]
        assert loss_db == pytest.approx(-10 * np.log10(kept), abs=margin_db)


def test_a_cell_on_the_direct_path_is_never_detected():
    scenario = ipr.Scenario(
        transmitters=[[0, 0]], receivers=[[4e3, 0]], target=[1e3, 0], samples=64, snr_db=20
    )
    assert SubbandCfar(scenario, 4)(*draw(scenario, 3)).tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="No level flight"):
        leakage.resolved(scenario)


def test_its_exact_threshold_serves_a_sweep_of_the_levels():
    limits = cfar_thresholds(SMALL, 0.1, SubbandCfar(SMALL, 4))
    assert limits["threshold"].tolist() == [ipr.cfar_threshold(0.1, 4)]
    rates = ipr.probabilities(SMALL, limits, 1000, source=Channel(), dnr_db=[-10, 60], imbalance_db=[0, 20])
    assert all(plausible(events, 1000, 0.1) for events in rates["events"])


@pytest.mark.parametrize("kind", [SubbandCfar, leakage.CancelFirst])
@pytest.mark.parametrize(
    "changes", [{"samples": 65}, {"velocity": [0, 0]}, {"target": [0, 0]}, {"sample_rate_hz": 2e6}]
)
def test_another_size_or_cell_is_refused(kind, changes):
    with pytest.raises(ValueError, match="Make one for each"):
        ipr.simulate(SMALL.replace(**changes), 5, detectors=kind(SMALL, 4))


def test_narrow_bands_and_unusable_samples_are_refused():
    with pytest.raises(ValueError, match="at most 10 bands"):
        SubbandCfar(SMALL, 11)
    with pytest.raises(ValueError, match="scenario must"):
        SubbandCfar(32)
    detector, (y, x) = SubbandCfar(SMALL, 10, taper=0), draw(SMALL, 2)
    with pytest.raises(ValueError, match="Make one for each"):
        detector(y[:, :1], x[:, :1])
    with pytest.raises(ValueError, match="NaN"):
        detector(y, x * np.nan)
    y[:, 1, 1] = 2 * y[:, 1, 0]
    with pytest.raises(ValueError, match="reference channel of transmitter 1 and receiver 1"):
        detector(y, x)
