"""`ipr.Channel`: that its defaults are the paper's model, and that each part is what its field says."""

import pickle

import numpy as np
import pytest
from scipy import fft, stats
from support import RISK, network

import ipr
from ipr import Channel, signals
from ipr.beyond._frames import cell_of
from ipr.beyond.channel import NOISES, WAVEFORMS

SMALL = network(2, 2, samples=64, velocity=[9e3, 4e3], imbalance_db=6)
QUIET = SMALL.replace(dnr_db=-200)
LOUD_DB = 100  # at which the noise is 1e-5 of a signal


def drawn(channel, scenario=QUIET, trials=1000, seed=0):
    """The samples over the noise's standard deviation."""
    samples = channel(scenario, trials, np.random.default_rng(seed))
    return [each / gain[..., None] for each, gain in zip(samples, signals.gains(scenario), strict=True)]


def as_received(scenario, reference, surveillance):
    """The inverse of `ipr.align`, from the operator of the paper's (1)."""
    direct, echo, bins = cell_of(scenario)
    return (
        signals.delay_doppler(reference, direct),
        signals.delay_doppler(surveillance, echo, bins / scenario.samples),
    )


def assert_mean(per_trial, expected):
    """The first axis holds independent trials. All the other entries share the risk."""
    error = per_trial.std(axis=0) / np.sqrt(len(per_trial))
    limit = stats.norm.isf(RISK / 2 / error.size)
    assert np.all(np.abs(per_trial.mean(axis=0) - expected) <= limit * error + 1e-4 * np.abs(expected))


def power(samples):
    return np.mean(np.abs(samples) ** 2, axis=-1)


@pytest.mark.parametrize(
    "scenario",
    [
        network(2, 3, samples=33),
        network(1, 1, samples=16, dnr_db=3, snr_db=-5),
        network(3, 2, samples=40, dnr_db=0, snr_db=-3, mnr_db=2, imbalance_db=3, fluctuation="swerling1"),
    ],
)
def test_the_defaults_have_the_law_of_the_papers_model(scenario):
    detectors = ["lrt", "wald", "rao", "gradient", "cfar_chain"]
    ours = ipr.simulate(scenario, 4000, 1, detectors=detectors, source=Channel())
    theirs = ipr.statistics(*ipr.align(scenario, *ipr.receive(scenario, 4000, 2)), detectors)
    for name in detectors:
        assert stats.ks_2samp(ours[name], theirs[name]).pvalue > RISK, name


@pytest.mark.parametrize(
    "waveform", [*WAVEFORMS, np.arange(1.0, 500), lambda shape, rng: 7 * rng.random(shape)]
)
def test_a_waveform_has_unit_power_and_each_transmitter_its_own(waveform):
    scenario = SMALL.replace(dnr_db=LOUD_DB)
    reference, _ = drawn(Channel(waveform=waveform), scenario)
    sent = reference / signals.amplitudes(scenario)[0][..., None]
    assert_mean(power(sent), 1)
    assert np.allclose(sent[:, :, 0], sent[:, :, 1], atol=1e-3)
    assert not np.allclose(sent[:, 0], sent[:, 1], atol=1e-2)


def test_ofdm_has_its_prefix_and_its_guard_band_and_fm_is_narrow():
    scenario = network(1, 1, samples=1024, dnr_db=LOUD_DB)
    ofdm, fm = (drawn(Channel(waveform=name), scenario, 200)[0][:, 0, 0] / 1e5 for name in ("ofdm", "fm"))
    assert_mean(np.mean(ofdm[:, 64:] * ofdm[:, :-64].conj(), axis=-1).real, 16 / 80)
    frequencies = np.abs(fft.fftfreq(1024))
    assert power(fft.fft(ofdm, norm="ortho")[:, frequencies > 0.45]).mean() < 0.05  # only sidelobes
    assert power(fft.fft(fm, norm="ortho")[:, frequencies > 0.15]).mean() < 0.01
    assert np.allclose(np.abs(fm), 1, atol=1e-3)


@pytest.mark.parametrize("noise", NOISES)
def test_noise_has_unit_power_from_its_first_sample_and_the_correlation_asked_for(noise):
    colour = {"correlation": 0.8} if noise in ("coloured", "ringing") else {}
    impulses = {"impulse_db": 10, "impulse_rate": 0.2} if noise in ("impulsive", "ringing") else {}
    reference, surveillance = drawn(Channel(noise=noise, reference_noise="white", **colour, **impulses))
    for samples, correlation in [(reference, 0), (surveillance, colour.get("correlation", 0))]:
        assert_mean(power(samples), 1)
        assert_mean(np.mean(np.abs(samples[..., 0]) ** 2, axis=(1, 2)), 1)
        assert_mean(np.mean(samples[..., 1:] * samples[..., :-1].conj(), axis=-1).real, correlation)


@pytest.mark.parametrize("shared", [False, True])
def test_impulses_come_at_their_rate_and_are_shared_if_asked(shared):
    rate = 0.1
    _, surveillance = drawn(
        Channel(noise="impulsive", impulse_db=100, impulse_rate=rate, shared_impulses=shared)
    )
    struck = np.abs(surveillance) > 1e-3
    assert_mean(struck.mean(axis=-1), rate)
    assert_mean(np.mean(struck[:, 0, 0] & struck[:, 1, 1], axis=-1), rate if shared else rate**2)


@pytest.mark.parametrize("field", ["leakage_db", "clutter_db", "interference_db", "station_db"])
def test_a_level_is_over_the_noise_of_the_channel_that_it_enters(field):
    reference, surveillance = drawn(Channel(**{field: 10}))
    assert_mean(power(surveillance), 11)
    assert_mean(power(reference), 11 if field == "station_db" else 1)


def test_parts_add_up_and_leakage_can_be_given_link_by_link():
    levels_db = np.array([[0, 10], [-200, 3]])
    channel = Channel(waveform="ofdm", leakage_db=levels_db, clutter_db=0, interference_db=0, station_db=0)
    assert_mean(power(drawn(channel)[1]), 4 + 10 ** (levels_db / 10))


@pytest.mark.parametrize(
    ("channel", "dnr_db", "taps"),
    [
        (Channel(leakage_db=LOUD_DB), LOUD_DB, [0]),
        (Channel(clutter_db=LOUD_DB, clutter_taps=3), LOUD_DB, [1, 2, 3]),
        (Channel(station_db=LOUD_DB, station_waveform="paper"), -200, [0]),
    ],
)
def test_stationary_signals_arrive_at_their_delays_with_no_doppler_shift(channel, dnr_db, taps):
    scenario = SMALL.replace(dnr_db=dnr_db)
    reference, surveillance = as_received(scenario, *drawn(channel, scenario, 5))
    response = np.abs(fft.ifft(fft.fft(surveillance) / fft.fft(reference)))
    share = response / response.max(axis=-1, keepdims=True)
    assert np.flatnonzero(share.max(axis=(0, 1, 2)) > 0.01).tolist() == taps


def test_interference_is_shared_by_a_transmitters_receivers_alone():
    _, surveillance = drawn(Channel(interference_db=0))
    assert_mean(np.mean(surveillance[:, :, 0] * surveillance[:, :, 1].conj(), axis=-1).real, 1)
    assert_mean(np.mean(surveillance[:, 0] * surveillance[:, 1].conj(), axis=-1).real, 0)


@pytest.mark.parametrize("fluctuation", [None, "swerling1"])
def test_a_target_between_cells_keeps_its_power_and_loses_that_of_two_sincs(fluctuation):
    scenario = network(1, 2, samples=512, dnr_db=LOUD_DB, snr_db=LOUD_DB, fluctuation=fluctuation)
    reference, surveillance = drawn(Channel(between_cells=True), scenario, 300)
    assert_mean(power(surveillance) / scenario.snr(), 1)
    assert (power(surveillance).std(axis=0) > 0.1 * scenario.snr()).all() == scenario.fades
    coherence = np.abs(np.mean(reference.conj() * surveillance, axis=-1)) ** 2
    offsets = np.linspace(-0.5, 0.5, 10_001)
    assert_mean(coherence / power(reference) / power(surveillance), np.mean(np.sinc(offsets) ** 2) ** 2)


def test_a_channel_is_a_value_and_its_seed_decides_its_samples():
    recording = np.exp(1j * np.arange(200.0) ** 2)
    channel = Channel(waveform=recording, noise=" Coloured", leakage_db=np.ones((2, 2)))
    same = Channel(waveform=list(recording), noise="coloured", leakage_db=[[1, 1], [1, 1]])
    recording[:] = 0
    assert {channel} == {same} == {pickle.loads(pickle.dumps(channel))}
    assert np.array_equal(drawn(channel, trials=2), drawn(same, trials=2))
    assert not np.allclose(drawn(channel, trials=2), drawn(same, trials=2, seed=1))


def test_it_is_described_in_words_and_in_its_table():
    channel = Channel(waveform="OFDM", leakage_db=10)
    assert repr(channel) == "Channel(waveform='ofdm', leakage_db=10.0)"
    assert (str(channel), str(Channel())) == ("OFDM waveform, leakage at 10 dB", "the paper's model")
    assert set(ipr.thresholds(SMALL, 0.1, 100, source=channel)["source"]) == {"waveform=ofdm,leakage_db=10"}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"waveform": "odfm"}, "Did you mean 'ofdm'"),
        ({"waveform": None}, "one-dimensional"),
        ({"waveform": np.ones(10)}, "fewer than L"),
        ({"waveform": np.zeros(100)}, "all zero"),
        ({"waveform": lambda shape, rng: np.ones(shape[-1])}, "shape that it is given"),
        ({"noise": "colored"}, "Did you mean 'coloured'"),
        ({"leakage": 10}, "Did you mean 'leakage_db'"),
        ({"leakage_db": "10"}, "finite number"),
        ({"leakage_db": [1, 2]}, "a row of levels"),
        ({"leakage_db": [[1, 2, 3]]}, "one per link"),
        ({"clutter_db": 0, "clutter_taps": 64}, "less than L"),
        ({"between_cells": "no"}, "True or False"),
        ({"correlation": 0.9}, "does nothing"),
        ({"noise": "coloured", "impulse_db": 30}, "does nothing"),
        ({"station_waveform": "ofdm"}, "without station_db"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(ValueError, match=message):
        drawn(Channel().replace(**fields), trials=2)
