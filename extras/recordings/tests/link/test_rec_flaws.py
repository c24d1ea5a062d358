"""Receivers, clutter and targets as they are: unsteady, unbalanced, swaying and accelerating."""

import re

import numpy as np
import pytest
from rec_support import assert_found, echo, mentions, ofdm, run
from scipy import signal

from ipr.signals import complex_noise
from ipr_recordings.synthetic import Echo, fm, scene
from ipr_recordings.targets import clean_subtraction

RATE, SAMPLES = 40e3, 2**14
TIME = (np.arange(SAMPLES) - SAMPLES / 2) / RATE
CLUTTER = [Echo(0, 0, 38), Echo(6.5, 0, 27)]
TARGET = echo(24, 71, 26, SAMPLES)


def search(*channels, **options):
    return run(
        *channels, **{"sample_rate_hz": RATE, "max_delay": 48, "max_doppler_hz": 200, "offset": 0} | options
    )


def lit(*echoes, waveform=None, dnr_db=60):
    return scene(ofdm(SAMPLES, seed=3) if waveform is None else waveform, echoes, RATE, dnr_db=dnr_db, seed=3)


def wander(corner_hz, seed):
    white = complex_noise((SAMPLES,), np.random.default_rng(seed))
    slow = signal.sosfilt(signal.butter(1 + (corner_hz < 5), corner_hz, fs=RATE, output="sos"), white)
    return slow / slow.std()


def assert_unharmed(result):
    assert_found(result, [TARGET])
    assert np.sqrt(result.detections["statistic"][0]) == pytest.approx(20, abs=3)  # 4 standard errors


def warning(result):
    """The numbers in the one warning on a raised floor: dB, delays, Doppler shifts in Hz, and times in s."""
    (note,) = (note for note in result.notes if "floor is raised" in note)
    assert "extras/recordings/README.md#usual-causes-of-a-raised-floor" in note
    parts = re.search(r"up to (.*) dB, at a delay of (.*) samples .* ±(.*) Hz, from (.*) s\. Peaks", note)
    return [[float(number) for number in part.split(" to ")] for part in parts.groups()]


@pytest.mark.parametrize(
    ("gain", "line_hz"),
    [
        (np.exp(0.005j * wander(20, 0).real), None),
        (1 + 0.002 * np.cos(2 * np.pi * 60 * TIME), 60),
        (np.exp(0.003j * np.sin(2 * np.pi * 83 * TIME)), 83),
    ],
)
def test_an_unsteady_direct_path_is_measured_and_gives_no_rows(gain, line_hz):
    x, y = lit(*CLUTTER, TARGET)
    result = search(x, y * gain)
    assert_unharmed(result)
    assert len(result.notes) == 1
    (excess_db,), delays, hertz, times = warning(result)
    assert excess_db == pytest.approx(10 * np.log10(result.floor[np.isfinite(result.statistic)].max()), abs=3)
    assert delays[0] == 0 and delays[-1] <= 8
    assert line_hz is None or hertz[0] - 2 < line_hz < hertz[-1] + 2
    assert times == pytest.approx([0, SAMPLES / RATE], abs=0.003)
    assert result.floor[:, 0].max() > 20 and result.intervals["cells_raised"][0] > 0
    assert "sensitivity given up" in result.plot().legends[0].get_texts()[1].get_text()


def test_a_target_above_a_raised_floor_is_found_on_it():
    on_ridge = echo(0, -130, 38, SAMPLES)
    x, y = lit(*CLUTTER, on_ridge)
    assert_found(search(x, y * np.exp(0.005j * wander(20, 0).real), notes=False), [on_ridge])


@pytest.mark.parametrize("hertz", [0.4, -35, 260])
def test_channels_tuned_apart_are_brought_together(hertz):
    x, y = lit(*CLUTTER, TARGET)
    result = search(x, y * np.exp(2j * np.pi * hertz * TIME), offset=None)
    assert_unharmed(result)
    (note,) = result.notes
    assert f"{hertz:+g} Hz: the channels are tuned apart" in note


def test_advice_for_channels_that_are_tuned_apart_and_start_apart():
    x, y = lit(*CLUTTER, TARGET)
    channels = x[300:], (y * np.exp(2j * np.pi * 17 * TIME))[:-300]
    with pytest.raises(ValueError, match=r"Give the offset .* Doppler shift lies at 300\."):
        search(*channels, offset=None, max_delay=4)
    assert_unharmed(search(*channels, offset=300))


def test_wind_is_measured_and_its_doppler_shifts_can_be_left_out():
    x, y = lit(*CLUTTER, TARGET)
    y = y + sum(2e-4 * wander(1.5, delay) * np.roll(x, delay) for delay in range(3, 40, 3))
    result = search(x, y)
    assert_found(result, [TARGET])
    highest_hz = warning(result)[2][-1]
    assert highest_hz < 25
    again = search(x, y, min_doppler_hz=highest_hz + RATE / SAMPLES)
    assert_found(again, [TARGET])
    assert again.notes == ()


@pytest.mark.parametrize("seed", range(6))
def test_one_strong_patch_of_foliage_is_not_refocused_as_a_target(seed):
    x, y = lit(*CLUTTER)
    result = search(x, y + 5e-4 * wander(4.9, seed) * np.roll(x, 24))
    assert not result.detections["doppler_rate_hz_s"].any()
    assert mentions(result, "floor is raised")


def test_a_minimum_doppler_shift_leaves_rows_and_cells_out():
    x, y = lit(*CLUTTER, TARGET, echo(10, -30, 40, SAMPLES))
    result = search(x, y, min_doppler_hz=50, notes=False)
    assert_unharmed(result)
    searched = np.isfinite(result.statistic).all(axis=1)
    assert list(searched) == list(abs(result.dopplers_hz) >= 50)
    assert result.cells == 49 * searched.sum()


def test_bursts_that_a_noisy_reference_leaves_give_no_rows():
    gate = np.repeat(np.random.default_rng(1).random(64) < 0.35, SAMPLES // 64)
    result = search(*lit(*CLUTTER, waveform=ofdm(SAMPLES) * gate, dnr_db=8), pfa=1e-7)
    assert result.detections.empty and mentions(result, "floor is raised")


@pytest.mark.parametrize("resolutions", [1.25, -2])
def test_a_slow_target_is_not_taken_for_a_floor(resolutions):
    slow = echo(24.3, resolutions * RATE / SAMPLES, 40, SAMPLES)
    result = search(*lit(*CLUTTER, slow))
    assert_found(result, [slow])
    assert result.notes == ()


def test_two_targets_at_opposite_doppler_shifts_are_not_taken_for_hum():
    pair = [TARGET, TARGET._replace(doppler_hz=-TARGET.doppler_hz)]
    assert_found(search(*lit(*CLUTTER, *pair), notes=False), pair)


WAVEFORMS = {
    "circular": ofdm(SAMPLES, seed=5),
    "real": np.sign(complex_noise((SAMPLES,), np.random.default_rng(5)).real),
    "with a carrier": fm(SAMPLES, 240e3, "speech", seed=4),
}


@pytest.mark.parametrize("waveform", WAVEFORMS.values(), ids=WAVEFORMS)
def test_iq_images_cost_under_half_a_db_and_leave_no_ghost(waveform):
    echoes = [echo(12, -110, 55, SAMPLES), TARGET]
    x, y = lit(*CLUTTER, *echoes, waveform=waveform)
    flawed = search(x + 0.03 * x.conj(), y + (0.02j - 0.03) * y.conj(), notes=False)
    assert_found(flawed, echoes, delay_error=1)
    ratios = flawed.detections["statistic"] / search(x, y, notes=False).detections["statistic"]
    assert np.all(abs(10 * np.log10(ratios)) < 0.5)


def test_an_image_that_varies_over_the_band_is_cancelled_too():
    x, y = lit(*CLUTTER, TARGET)
    skewed = y.real + 1j * signal.lfilter([0.04, 0.97, -0.03], 1, np.roll(y.imag, -1))
    assert_unharmed(search(x, skewed, notes=False))


@pytest.mark.parametrize(
    ("seconds", "hertz", "rate", "snr_db"),
    [
        (0.4, 71, 45, 22),
        (0.4, -90, -60, 50),
        (1, 40, -60, 24),
        (1, 3, 35, 40),
        (1, 2.6, 7, 44),  # this and the next two pass through zero Doppler
        (1, -1, -14, 27),
        (2, 0.7, 11, 25),
        (1, -206, 50, 40),
        (5, 20, 55, 45),
    ],
)
def test_an_accelerating_target_is_one_row_with_its_full_strength(seconds, hertz, rate, snr_db):
    time = TIME * RATE / SAMPLES * seconds
    x, y = lit(*CLUTTER)
    turning = np.exp(2j * np.pi * (hertz * time + rate * time**2 / 2))
    y = y + np.sqrt(10 ** (snr_db / 10) / SAMPLES) * np.roll(x, 24) / 1000 * turning
    result = search(x, y, sample_rate_hz=SAMPLES / seconds, max_delay=32)
    (row,) = result.detections.itertuples()
    assert_found(result, [Echo(24, hertz + rate * (row.time_s - seconds / 2), 0)])
    assert row.doppler_rate_hz_s == pytest.approx(rate, abs=1 / seconds**2)
    ideal = np.sqrt(SAMPLES * np.log1p(10 ** (snr_db / 10) / SAMPLES))
    assert 0.85 * ideal - 3 < np.sqrt(row.statistic) < ideal + 3  # between two cells it loses up to 1 dB
    assert result.notes == ()


@pytest.mark.parametrize(("start", "length"), [(0, 400), (7000, 1050), (SAMPLES - 3000, 3000)])
def test_stale_samples_are_left_out_and_cost_only_their_share(start, length):
    x, y = lit(*CLUTTER, TARGET)
    y[start : start + length] = 1j * np.roll(y, 5000)[start : start + length]
    result = search(x, y)
    assert_found(result, [TARGET])
    assert np.sqrt(result.detections["statistic"][0]) == pytest.approx(
        20 * np.sqrt(1 - length / SAMPLES), abs=3
    )
    (note,) = result.notes
    first_s, last_s = map(float, re.search(r"left out, from (.*) to (.*) s\. What", note).groups())
    assert [first_s * RATE, last_s * RATE] == pytest.approx([start, start + length], abs=128)  # one piece
    assert result.intervals["cancelled_db"][0] > 37.5


def test_a_strong_echo_is_subtracted_around_a_blanked_part():
    strong = echo(10, -120, 55, SAMPLES)
    x, y = lit(*CLUTTER, TARGET, strong)
    y[5000:8000] = 1j * y[9000:12000]
    assert_found(search(x, y + 5 * np.exp(2j * np.pi * 9000 * TIME), notes=False), [strong, TARGET])


def test_a_floor_at_the_start_is_timed_and_the_advice_leaves_it_out():
    x, y = lit(*CLUTTER, TARGET)
    settling = 1 + 0.015 * np.exp(-np.arange(SAMPLES) / 600)
    result = search(x, y * settling)
    assert warning(result)[3][-1] < 0.05
    again = search(x, y * settling, start_s=float(re.search(r"--start (\S+)\. ", result.notes[0])[1]))
    assert_found(again, [TARGET])
    assert again.notes == ()


@pytest.mark.parametrize("direct_db", [38, -5])
@pytest.mark.parametrize("resolutions", [3, -4.4, 8])
@pytest.mark.parametrize("band", [1, 0.75, 0.25])
def test_a_weak_echo_is_found_from_three_resolutions_beside_one_20_db_stronger(band, resolutions, direct_db):
    white = complex_noise((SAMPLES,), np.random.default_rng(1))
    sent = np.fft.ifft(np.fft.fft(white) * (abs(np.fft.fftfreq(SAMPLES)) <= band / 2))
    pair = [echo(20 + resolutions / band, 71, 45, SAMPLES), echo(20, 71, 25, SAMPLES)]
    result = search(*lit(Echo(0, 0, direct_db), *pair, waveform=sent), max_delay=60, notes=False)
    assert_found(result, pair, delay_error=max(1, 0.3 / band))


def test_a_dominant_peak_of_the_floor_is_subtracted_so_that_it_hides_no_target():
    x, y = lit(*CLUTTER[:1], TARGET)
    result = search(x, y * (1 + 0.2 * np.cos(2 * np.pi * 60 * TIME)), notes=False)
    assert_unharmed(result)
    assert sorted(result.rejected["doppler_hz"][:2]) == pytest.approx([-60, 60], abs=1)


def test_a_turning_target_keeps_its_doppler_rate():
    x, y = lit(*CLUTTER)
    time = TIME * RATE / SAMPLES
    y = y + 2e-3 * np.roll(x, 24) * np.exp(2j * np.pi * (40 * time + 10 * time**2 + 3 * time**3))
    (row,) = search(x, y, notes=False).detections.itertuples()
    assert row.doppler_rate_hz_s * (SAMPLES / RATE) ** 2 == pytest.approx(20, abs=1)


@pytest.mark.parametrize("snr_db", [16, 19, 30])
def test_a_steady_echo_has_no_doppler_rate(snr_db):
    echoes = [echo(delay, 17 * delay - 380, snr_db, SAMPLES) for delay in range(12, 33, 4)]
    result = search(*lit(*CLUTTER, *echoes), pfa=1e-6, notes=False)
    assert len(result.detections) == 6 and not result.detections["doppler_rate_hz_s"].any()


def test_a_chirp_must_pass_a_higher_threshold_because_its_sweeps_are_more_trials():
    x, y = lit(*CLUTTER)
    y = y + 1e-4 * np.roll(x, 24) * np.exp(2j * np.pi * (71 * TIME + 30 * TIME**2))
    (row,) = search(x, y, notes=False).detections.itertuples()
    assert search(x, y, pfa=np.exp(3 - row.statistic), notes=False).detections.empty


@pytest.mark.parametrize("ripple", [0.02, 0.035])
def test_a_strong_echo_is_one_row_when_the_receivers_filters_differ(ripple):
    strong = echo(24.4, 71, 58, SAMPLES)
    x, y = lit(*CLUTTER, strong)
    assert_found(search(x, y + ripple * (np.roll(y, 2) - 0.6j * np.roll(y, -3)), notes=False), [strong])


@pytest.mark.parametrize(("share", "power"), [(0.01, 9), (0.4, 300)])
def test_nothing_is_blanked_for_a_small_gain_or_a_large_part(share, power):
    x, y = lit(*CLUTTER, TARGET)
    count = round(share * SAMPLES)
    y[4000 : 4000 + count] += np.sqrt(power) * complex_noise((count,), np.random.default_rng(0))
    assert not mentions(search(x, y), "left out")


@pytest.mark.parametrize("seed", range(3))
def test_a_slow_echo_of_bursts_is_not_hidden_by_its_own_sidelobes(seed):
    gate = np.repeat(np.random.default_rng(seed).random(16) < 0.5, SAMPLES // 16)
    slow = echo(30.3, 2.2 * RATE / SAMPLES, 70, SAMPLES)
    result = search(*lit(*CLUTTER, TARGET, slow, waveform=ofdm(SAMPLES) * gate, dnr_db=80), notes=False)
    assert_found(result, [slow, TARGET])


def test_a_slow_echo_of_music_is_fitted_to_what_the_canceller_leaves():
    slow = echo(19, -1.2 * RATE / SAMPLES, 67, SAMPLES)
    result = search(*lit(*CLUTTER, TARGET, slow, waveform=fm(SAMPLES, 240e3), dnr_db=80), notes=False)
    assert_found(result, [slow, TARGET], delay_error=1.5)


def test_clutter_is_cancelled_to_the_noise_around_a_long_stale_part():
    x, y = lit(Echo(0, 0, 60), dnr_db=90)
    y[9000:12000] = 1j * y[:3000]
    assert search(x, y, notes=False).intervals["cancelled_db"][0] > 59.5


def test_a_strong_echo_between_the_cells_goes_in_one_subtraction(monkeypatch):
    monkeypatch.setattr(clean_subtraction, "MAX_SUBTRACTIONS", 1)
    strong = echo(10.45, -40.05 * RATE / SAMPLES, 75, SAMPLES)
    result = search(*lit(*CLUTTER, strong, dnr_db=95))
    assert_found(result, [strong])
    assert result.notes == ()


def test_a_steady_echo_that_barely_sweeps_has_no_doppler_rate():
    x, y = lit(*CLUTTER)
    y = y + 1e-3 * np.roll(x, 24) * np.exp(2j * np.pi * (71 * TIME + (TIME * RATE / SAMPLES) ** 2 / 2))
    assert list(search(x, y, notes=False).detections["doppler_rate_hz_s"]) == [0]
