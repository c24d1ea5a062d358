"""FM stations, whose bandwidth follows their programme, and transmitters that share a frequency."""

import numpy as np
import pytest
from rec_support import advice, assert_found, echo, mentions, ofdm, run
from scipy.constants import speed_of_light

from ipr_recordings.synthetic import Echo, fm, scene

RATE, SAMPLES = 250e3, 2**16
DIRECT = [Echo(0, 0, 28), Echo(4.4, 0, 12)]


def search(*channels, **options):
    return run(*channels, **{"sample_rate_hz": RATE, "max_delay": 48, "max_doppler_hz": 150} | options)


@pytest.mark.parametrize("carrier_hz", [0, 1700])
@pytest.mark.parametrize("programme", ["music", "speech", "pause"])
def test_each_echo_is_one_row_at_its_own_strength(programme, carrier_hz):
    sent = fm(SAMPLES, RATE, programme, seed=4) * np.exp(2j * np.pi * carrier_hz / RATE * np.arange(SAMPLES))
    echoes = [echo(17, 61, 38, SAMPLES), echo(33, -95.5, 24, SAMPLES)]
    x, y = scene(sent, DIRECT + echoes, RATE, dnr_db=50)
    result = search(x + 40 - 25j, y, offset=0)
    paused = programme == "pause"
    assert_found(result, echoes, delay_error=1)
    # An amplitude has a standard error of 0.71. The strong echo also loses 0.2 dB to the logarithm.
    np.testing.assert_allclose(np.sqrt(result.detections["statistic"]), [77.6, 15.8], atol=3.5)
    assert result.intervals["effective_samples"][0] > 0.9 * SAMPLES
    assert list(result.detections["range_resolved"]) == [not paused] * 2
    assert np.isinf(result.detections["range_resolution_m"]).all() == paused
    for table in (result.detections, result.rejected):
        assert (table[["delay_samples", "bistatic_range_m"]].isna() == paused).all(axis=None)
    assert len(result.notes) == paused == mentions(result, "Range is unresolved")


@pytest.mark.parametrize("dnr_db", [50, 0])
def test_the_resolution_is_the_speed_of_light_over_the_bandwidth(dnr_db):
    rng = np.random.default_rng(0)
    spectrum = np.exp(2j * np.pi * rng.random(SAMPLES)) * (abs(np.fft.fftfreq(SAMPLES, 1 / RATE)) < 10e3)
    result = search(*scene(np.fft.ifft(spectrum), DIRECT[:1], RATE, dnr_db=dnr_db), offset=0, notes=False)
    assert result.intervals["range_resolution_m"][0] == pytest.approx(speed_of_light / 20e3, rel=0.05)


def test_an_accelerating_echo_of_speech_is_at_its_own_delay():
    sent, time = fm(SAMPLES, RATE, "speech", seed=4), (np.arange(SAMPLES) - SAMPLES / 2) / RATE * 3
    x, y = scene(sent, DIRECT, RATE, dnr_db=50)
    y = y + 0.2 * np.roll(sent, 30) * np.exp(2j * np.pi * (-70 * time + 25 * time**2))
    (row,) = search(x, y, sample_rate_hz=RATE / 3, offset=0, notes=False).detections.itertuples()
    assert (row.delay_samples, row.doppler_rate_hz_s) == (30, pytest.approx(50, abs=2))


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_short_sweep_on_speech_is_one_row_at_its_own_delay(seed):
    """Syllables light only parts of the sweep, so it looks nearly steady, at another delay."""
    samples = 2 * SAMPLES
    sent, time = fm(samples, RATE, "speech", seed=seed), (np.arange(samples) - samples / 2) / RATE
    x, y = scene(sent, DIRECT[:1], RATE, dnr_db=50, seed=seed)
    y = y + 0.2 * np.roll(sent, 30) * np.exp(2j * np.pi * (-70 * time + 14 * time**2))
    (row,) = search(x, y, offset=0, pfa=1e-8, notes=False).detections.itertuples()
    assert row.delay_samples == 30 or not row.range_resolved


@pytest.mark.parametrize("seed", range(6))
def test_hum_on_speech_gives_no_rows_beside_its_lines(seed):
    """Syllables spread each line over a few hertz, at every delay."""
    samples = 2 * SAMPLES
    target = echo(33, -95.5, 28, samples)
    x, y = scene(fm(samples, RATE, "speech", seed=seed), [Echo(0, 0, 38), target], RATE, seed=seed)
    result = search(x, y * (1 + 0.002 * np.cos(2 * np.pi * 60 / RATE * np.arange(samples))), offset=0)
    assert_found(result, [target])
    assert mentions(result, "floor is raised")


def test_the_sidelobes_of_strong_hum_on_speech_are_not_subtracted_as_echoes():
    samples, target = 2 * SAMPLES, echo(33, -95.5, 28, 2 * SAMPLES)
    x, y = scene(fm(samples, 240e3, "speech"), [Echo(0, 0, 40), Echo(5.5, 0, 30), target], 240e3)
    hum = 1 + 0.004 * np.cos(2 * np.pi * 60 / 240e3 * np.arange(samples))
    assert_found(
        search(x, y * hum, sample_rate_hz=240e3, max_doppler_hz=120, offset=0, notes=False), [target]
    )


def test_speech_far_below_the_sample_rate_is_followed_through_a_drop():
    target = echo(40, 150, 33, 2**18)
    x, y = scene(fm(2**18, 1e6, "speech", seed=1), [Echo(0, 0, 30), Echo(22, 0, 18), target], 1e6, dnr_db=45)
    result = run(x[900:], np.delete(y, np.s_[140_000:142_000]), max_offset=5000, notes=False)
    assert list(result.intervals["offset"]) == [900, -1100]
    assert_found(result, [target], delay_error=3)


@pytest.mark.parametrize(("seed", "behind"), list(enumerate(range(8, 48, 5))))
def test_the_direct_path_of_speech_is_found_before_stronger_clutter(seed, behind):
    paths = [Echo(0, 0, 18), Echo(behind, 0, 30)]
    result = search(*scene(fm(SAMPLES, 240e3, "speech", seed=seed), paths, 240e3, seed=seed))
    paused = np.isinf(result.intervals["range_resolution_m"][0])  # some of these programmes are all silence
    assert len(result.notes) == paused
    assert paused or list(result.intervals["offset"]) == [0]


@pytest.mark.parametrize(
    ("carriers", "delay", "snr_db"), [(1024, 685, 25), (1024, 1748, 20), (2048, 779, 25)]
)
@pytest.mark.slow
def test_pilots_do_not_turn_a_far_transmitter_into_an_earlier_path(carriers, delay, snr_db):
    channels = scene(ofdm(2 * SAMPLES, carriers=carriers), [Echo(0, 0, 30), Echo(delay, 0, snr_db)], RATE)
    result = search(*channels, max_delay=128)
    assert list(result.intervals["offset"]) == [0]
    assert result.intervals["cancelled_db"][0] > 30


def test_an_offset_that_a_faint_pause_cannot_fix_is_not_passed_off_as_known():
    x, y = scene(fm(SAMPLES, 2e6, "pause"), [Echo(0, 0, 5)], 2e6, dnr_db=10)
    result = search(x, y, sample_rate_hz=2e6)
    assert any(mentions(result, words) for words in ("misplaced", "no direct-path", "unresolved"))
    assert np.isinf(result.intervals["range_resolution_m"][0])


@pytest.fixture(scope="module")
def band():
    """Three stations in 1 MHz. The echo is of the strongest, and the channels start 1,003 samples apart."""
    samples, channels = 2**18, 0
    for seed, (centre, level) in enumerate(((-250e3, 1), (50e3, 0.6), (350e3, 0.4))):
        sent = fm(samples, 1e6, seed=seed) * np.exp(2j * np.pi * centre / 1e6 * np.arange(samples))
        paths = [Echo(0, 0, 30 + 2 * seed), *([echo(48, 88, 31, samples)] if seed == 0 else [])]
        channels = channels + level * np.array(scene(sent, paths, 1e6, dnr_db=50, seed=seed))
    return channels[0][1003:], channels[1][:-1003]


def test_several_stations_are_named_and_the_advice_picks_one(band):
    options = {"max_delay": 32, "max_doppler_hz": 150, "max_offset": 2000}
    chosen = advice(run(*band, duration_s=0.06, **options))
    assert chosen == {"tune_hz": pytest.approx(-250e3, abs=3e3), "decimate": 4}
    result = run(*band, **options, **chosen)
    assert_found(result, [Echo(12, 88, 0)])
    (row,) = result.detections.itertuples()
    assert row.bistatic_range_m == pytest.approx(48 * 299.8, rel=1e-3)
    assert np.sqrt(row.statistic) == pytest.approx(np.sqrt(10**3.1 / 1.52), abs=3.5)  # three scenes' noise
    assert list(result.intervals["offset"]) == [1003] and result.notes == ()
    assert f"({result.intervals['samples'][0] / 1e6:.4g} s)" in result.summary()


def test_a_part_of_a_tuned_recording_keeps_the_files_time_and_offset(band):
    result = run(*band, tune_hz=-250e3, offset=1003, start_s=0.1, duration_s=0.12, max_delay=32, notes=False)
    (interval,) = result.intervals.itertuples()
    assert 100_000 <= interval.start < interval.start + interval.samples <= 220_000
    assert interval.samples > 119_000 and interval.offset == 1003
    assert result.detections["time_s"][0] == pytest.approx(0.16, abs=1e-3)
    assert_found(result, [Echo(12, 88, 0)])


def test_clipping_is_seen_before_the_filter_hides_it(band):
    x, y = band
    clipped = np.clip(y.view("f4"), -60, 60).view("c8")
    assert mentions(
        run(x, clipped, tune_hz=50e3, offset=1003, duration_s=0.05), "surveillance channel is clipped"
    )


TARGET = echo(20, 92, 25, 2**15)
FAR = {
    "a second transmitter in the reference too": (0.25, [Echo(130, 0, 26)]),
    "each path hidden by the one before": (0, [Echo(150, 0, 30), Echo(290.5, 0, 16), Echo(433, 0, 2)]),
}


def beside(*paths):
    return scene(ofdm(2**15, carriers=1024), [Echo(0, 0, 33), *paths, TARGET], RATE)


@pytest.mark.parametrize(("in_reference", "paths"), FAR.values(), ids=FAR)
def test_far_clutter_is_cancelled(in_reference, paths):
    x, y = beside(*paths)
    result = search(x + in_reference * np.roll(x, 130), y)
    assert result.notes == ()
    assert_found(result, [TARGET])
    assert result.detections["statistic"][0] > 200


def test_a_nearer_transmitter_is_refused_and_the_advice_works():
    channels = beside(Echo(-300, 0, 22))
    with pytest.raises(ValueError, match="300 samples before") as refused:
        search(*channels)
    chosen = advice(refused.value)
    result = search(*channels, offset=chosen["offset"], max_delay=chosen["max_delay"])
    assert_found(result, [TARGET._replace(delay_samples=320)])
    assert result.detections["statistic"][0] > 200


def test_clutter_past_the_limit_is_refused_unless_the_clutter_delay_is_given():
    channels = beside(Echo(5000, 0, 20))
    with pytest.raises(ValueError, match=r"delay of 5000 .*\(--decimate\)") as refused:
        search(*channels)
    result = search(*channels, clutter_delay=advice(refused.value)["clutter_delay"])
    assert result.intervals["cancelled_db"][0] < 15


@pytest.mark.parametrize("delay", [300, 5000, -300])
def test_a_harmless_far_path_changes_nothing(delay):
    result = search(*beside(Echo(delay, 0, -12)))
    assert_found(result, [TARGET])
    assert result.notes == () and result.intervals["start"][0] == 96
