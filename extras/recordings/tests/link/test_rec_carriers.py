"""Carriers and other narrow references, in short intervals, with echoes that wander: simulated and real."""

import numpy as np
import pytest
from rec_support import mentions, run, shared_file

from ipr.signals import complex_noise

RATE, SAMPLES = 8820, 3024
RESOLUTION = RATE / SAMPLES
TURN = np.arange(SAMPLES) / SAMPLES  # the time, in intervals


def tone(resolutions, snr_db, phase=0):
    return np.sqrt(10 ** (snr_db / 10) / SAMPLES) * np.exp(1j * (2 * np.pi * resolutions * TURN + phase))


def slow_noise(seed, cycles):
    shifts = np.fft.fftfreq(4 * SAMPLES, 1 / SAMPLES)
    wave = np.fft.ifft(
        complex_noise(shifts.shape, np.random.default_rng(seed)) * np.exp(-((shifts / cycles) ** 2))
    )
    return wave[:SAMPLES] / wave.std()


def search(gain, envelope=1, seed=0, noise=None, **options):
    """A carrier whose direct path is 30 dB above the noise, times 1 and the `gain` of its echoes."""
    reference_noise, white = complex_noise((2, SAMPLES), np.random.default_rng(seed))
    x = envelope * np.exp(2j * np.pi * 0.128 * np.arange(SAMPLES))
    y = x * (30 + gain) + (white if noise is None else noise)
    return run(
        1000 * x + reference_noise, y, **{"sample_rate_hz": RATE, "max_delay": 4, "offset": 0} | options
    )


def found(result):
    """The detections' Doppler shifts, in resolutions."""
    return list(result.detections["doppler_hz"] / RESOLUTION)


@pytest.mark.parametrize(("samples", "rate"), [(2205, 44100), (3024, 8820), (4096, 8000), (16384, 240e3)])
@pytest.mark.parametrize("snr_db", [20, 40, 60])
def test_a_steady_echo_is_one_row_at_its_own_strength(samples, rate, snr_db):
    n = np.arange(samples)
    reference_noise, noise = complex_noise((2, samples), np.random.default_rng(snr_db))
    x = np.exp(2j * np.pi * 0.128 * n)
    gain = np.sqrt(10 ** (snr_db / 10) / samples) * np.exp(-2j * np.pi * 150 / rate * n)
    result = run(1000 * x + reference_noise, x * (30 + gain) + noise, sample_rate_hz=rate, max_delay=4)
    (row,) = result.detections.itertuples()
    assert row.doppler_hz == pytest.approx(-150, abs=rate / samples / 2)
    # Margins, cells and taps cost up to 1.7 dB. The noise is known to 0.4 dB, and an echo of 20 dB to 0.6 dB.
    assert snr_db - 4 < 10 * np.log10(row.statistic) < snr_db + 2.5
    assert not mentions(result, "floor is raised") and not mentions(result, "swapped")


@pytest.mark.parametrize("snr_db", [24, 35, 55])
@pytest.mark.parametrize("resolutions", [-50, 5])
@pytest.mark.parametrize("mirror_db", [-10, -16])
def test_an_echo_with_a_weaker_mirror_image_has_the_right_sign(snr_db, resolutions, mirror_db):
    echo = tone(resolutions, snr_db, np.sin(2 * np.pi * 1.5 * TURN))
    result = search(echo + 10 ** (mirror_db / 20) * echo.conj())
    assert found(result) == pytest.approx([resolutions], abs=1)


@pytest.mark.parametrize("seed", range(4, 8))
@pytest.mark.parametrize("kind", ["wanders", "fades"])
def test_a_spread_echo_is_one_row_at_the_peak_of_a_plain_spectrum(kind, seed):
    change = np.exp(3j * slow_noise(seed, 2).real) if kind == "wanders" else slow_noise(seed, 3)
    gain = tone(40, 45) * change
    shifts = np.fft.fftfreq(4 * SAMPLES, 1 / SAMPLES)
    peak = shifts[abs(np.fft.fft(gain * np.hanning(SAMPLES), 4 * SAMPLES)).argmax()]
    result = search(gain + tone(62, 17.5), seed=seed, pfa=1e-6)
    assert found(result) == [pytest.approx(peak, abs=1.1), pytest.approx(62, abs=0.6)]


def test_the_sidebands_of_a_vibrating_target_are_part_of_it():
    assert found(search(tone(40, 45, 0.3 * np.sin(2 * np.pi * 3 * TURN)))) == pytest.approx([40], abs=0.5)


def test_a_second_echo_beside_a_spread_one_is_its_own_row():
    gain = tone(40, 55) * slow_noise(1, 2.5) + tone(48.5, 42)
    assert found(search(gain)) == [pytest.approx(40, abs=2), pytest.approx(48.5, abs=0.6)]


def test_a_weak_echo_that_wanders_is_one_row():
    assert found(search(tone(38, 17.5) + tone(40, 17.5, 2) + tone(42, 17.5))) == pytest.approx([40], abs=2.6)


def test_the_noise_is_not_measured_where_a_wide_echo_was_subtracted():
    result = search(tone(60, 60) * slow_noise(0, 25), max_doppler_hz=500, pfa=1e-6)
    assert all(0 < each < 125 for each in found(result))
    assert result.intervals["effective_samples"][0] < 1.3 * SAMPLES  # three standard errors


def test_a_brief_echo_is_not_blanked():
    result = search(tone(40, 60) * np.exp(-(((TURN - 0.4) / 0.04) ** 2)))
    assert found(result) == pytest.approx([40], abs=2) and not mentions(result, "left out")


def test_the_echo_of_a_carrier_is_not_whitened_away_but_interference_is():
    assert search(tone(100, 55)).intervals["whitening_gain_db"][0] == 0
    result = search(tone(80, 55) + tone(900, 70))
    assert found(result) == pytest.approx([80], abs=0.5)
    assert result.detections["statistic"][0] > 10**5.1


def test_a_drifting_direct_path_does_not_hide_an_echo_near_it():
    assert found(search(1.5 * np.cos(2 * np.pi * 1.3 * TURN + 1) + tone(9, 24))) == pytest.approx(
        [9], abs=0.6
    )


def test_a_pair_of_sidebands_does_not_hide_an_echo_beside_it():
    assert found(search(tone(30, 30) + tone(-30, 30) + tone(34, 22))) == pytest.approx([34], abs=0.6)


@pytest.mark.parametrize("seed", [0, 2, 4, 10, 34, 47])
def test_a_swaying_direct_path_gives_no_row(seed):
    """One such scene in twenty does give one, because it happens to be one-sided."""
    assert found(search(1.5 * slow_noise(seed, 3), seed=seed)) == []


def test_a_line_outside_the_search_does_not_count_as_noise():
    result = search(tone(30, 25) + tone(45.94, 35), max_doppler_hz=35 * RESOLUTION, whiten=False)
    assert found(result) == pytest.approx([30], abs=0.6) and result.detections["statistic"][0] > 100


def test_a_mirror_image_is_judged_by_its_power_where_the_noise_slopes():
    white = complex_noise((SAMPLES,), np.random.default_rng(3))
    louder_above = np.where(np.fft.fftfreq(SAMPLES) > 0.128, 3, 1)
    noise = np.fft.ifft(np.fft.fft(white) * louder_above)
    result = search(tone(90, 42) + tone(-90, 30), noise=noise)
    assert found(result) == pytest.approx([90], abs=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_band_of_noise_serves_as_a_reference(seed):
    gain = tone(60, 50) * np.exp(-(((TURN - 0.5) / 0.15) ** 2))
    assert found(search(gain, slow_noise(seed, 6), seed, max_delay=128)) == pytest.approx([60], abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_filtered_close_to_the_search_gives_no_rows(seed):
    white = complex_noise((SAMPLES,), np.random.default_rng(seed))
    passes = abs(np.fft.fftfreq(SAMPLES) - 0.128) * SAMPLES < 25
    noise = np.fft.ifft(np.fft.fft(white) * passes)
    result = search(tone(12, 30), noise=noise, max_doppler_hz=22 * RESOLUTION)
    assert found(result) == pytest.approx([12], abs=0.6) and not mentions(result, "floor is raised")


def test_false_alarms_on_a_carrier():
    """Each cell is a resolution from the next, and each run has its own noise."""
    runs, pfa = 30, 0.01
    maps = [search(0, seed=seed, max_doppler_hz=500).statistic[::2, 0] for seed in range(runs)]
    cells = np.concatenate(maps)
    cells = cells[np.isfinite(cells)]
    expected = pfa * len(cells)
    # The margin for the error in the noise is set for 1e-6, so at 0.01 it takes a fifth of them away.
    assert (
        0.8 * expected - 4 * np.sqrt(expected)
        < np.sum(cells > -np.log(pfa))
        < expected + 4 * np.sqrt(expected)
    )


def real_radar(name):
    """The result for a file of the 24 GHz radar, and the peak of its plain spectrum in Hz."""
    values = np.fromfile(shared_file(f"cw24/{name}.bin"), "<u2", offset=8).reshape(-1, 5)[15625:]
    mixed = values[:, 0] + 1j * values[:, 1]
    hertz = np.fft.fftfreq(2**17, 1 / 31250)
    power = abs(np.fft.fft((mixed - mixed.mean()) * np.hanning(len(mixed)), 2**17))
    peak_hz = hertz[np.argmax(power * ((abs(hertz) > 10) & (abs(hertz) < 400)))]
    carrier = np.exp(2j * np.pi * 0.128 * np.arange(len(mixed)))
    return run(
        carrier, mixed * carrier, sample_rate_hz=31250, max_doppler_hz=400, max_delay=4, pfa=1e-6
    ), peak_hz


@pytest.mark.parametrize("name", ["1Fwd", "2Fwd", "3Fwd", "1Bcw", "2Bcw", "3Bcw"])
@pytest.mark.slow
def test_a_real_car_is_the_strongest_row_and_no_row_has_the_wrong_sign(name):
    result, peak_hz = real_radar(name)
    assert result.detections["doppler_hz"][0] == pytest.approx(peak_hz, abs=2)
    assert (np.sign(result.detections["doppler_hz"]) == (1 if "Fwd" in name else -1)).all()


def test_a_real_empty_scene_stays_empty():
    result, peak_hz = real_radar("none")
    assert result.detections.empty
    assert (abs(result.rejected["doppler_hz"] - peak_hz) < 2).any()
