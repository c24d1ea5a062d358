"""Nothing disappears: every peak over the threshold is a detection, or is rejected with a reason."""

import numpy as np
import pandas as pd
import pytest
from rec_support import echo, ofdm, run
from scipy import ndimage

from ipr.signals import complex_noise
from ipr_recordings.synthetic import Echo, fm, scene
from ipr_recordings.targets import peaks

RATE, SAMPLES, MAX_DELAY, CLUTTER_DELAY = 16e3, 2**13, 24, 32
TIME = np.arange(SAMPLES) / RATE
OPTIONS = {
    "sample_rate_hz": RATE,
    "max_delay": MAX_DELAY,
    "max_doppler_hz": 120,
    "offset": 0,
    "whiten": False,
}


def slow_noise(rng, cycles):
    """A complex gain of unit power, that changes about this many times in the recording."""
    spectrum = complex_noise((SAMPLES,), rng) * np.exp(
        -((np.fft.fftfreq(SAMPLES, 1 / SAMPLES) / cycles) ** 2)
    )
    return np.fft.ifft(spectrum) / np.sqrt(np.mean(abs(np.fft.ifft(spectrum)) ** 2))


def mixed_scene(seed):
    """Steady, slow, accelerating and wandering echoes, some with mirror images, in hum, wind and phase noise."""
    rng = np.random.default_rng(seed)
    sent = [
        ofdm(SAMPLES, carriers=16, pilot_spacing=5, seed=seed),
        complex_noise((SAMPLES,), rng),
        fm(SAMPLES, 240e3, "music", seed=seed),
        np.exp(2j * np.pi * 0.13 * np.arange(SAMPLES)),
    ][seed % 4]
    x, y = scene(sent, [Echo(0, 0, 20), Echo(6.4, 0, 10)], RATE, dnr_db=rng.uniform(30, 60), seed=seed)
    y = y * (1 + rng.choice([0, 0.01]) * np.cos(2 * np.pi * 50 * TIME))
    y = y * np.exp(1j * rng.choice([0, 0.02]) * slow_noise(rng, 10).real)
    y = y + rng.choice([0, 0.3]) * slow_noise(rng, 2) * np.roll(sent, 12)
    for _ in range(rng.integers(1, 5)):
        hertz = rng.choice([rng.uniform(-110, 110), rng.uniform(-4, 4)], p=[0.8, 0.2])
        phase = 2 * np.pi * (hertz * TIME + rng.choice([0, 20]) * TIME**2)
        gain = np.exp(1j * (phase + rng.choice([0, 3]) * slow_noise(rng, 3).real))
        gain = gain + rng.choice([0, 0.2]) * gain.conj()
        y = y + np.sqrt(10 ** rng.uniform(1.5, 4) / SAMPLES) * gain * np.roll(sent, rng.integers(MAX_DELAY))
    return x, y


def plain_map(x, y, start, samples, dopplers_hz):
    """Least squares, and the cross-ambiguity function over its mean for white noise, as a textbook has them."""
    n = np.arange(start, start + samples)
    copies = np.column_stack([x[n - d] for d in range(-32, CLUTTER_DELAY + 1)] + [np.ones(samples)])
    gram = copies.conj().T @ copies
    residual = y[n] - copies @ np.linalg.lstsq(gram, copies.conj().T @ y[n], rcond=1e-12)[0]
    products = residual[:, None] * copies[:, 32 : 32 + MAX_DELAY + 1].conj()
    bins = np.rint(dopplers_hz / RATE * 2 * samples).astype(int)
    power = abs(np.fft.fft(products, 2 * samples, axis=0)[bins]) ** 2
    return power / np.sum(abs(products) ** 2, axis=0)


def assert_accounted_for(result, statistic, least):
    """Each local maximum has a row within a cell of it, or within the main lobe if that is wider."""
    rows = pd.concat([result.detections, result.rejected])
    step_hz = result.dopplers_hz[1] - result.dopplers_hz[0]
    lobe = max(1, result.intervals["range_resolution_m"][0] / (299_792_458 / RATE) / 2)
    is_peak = (statistic > least) & (statistic == ndimage.maximum_filter(statistic, 3))
    for row, delay in np.argwhere(is_peak):
        near = abs(rows["doppler_hz"] - result.dopplers_hz[row]) < 2.5 * step_hz
        near &= (abs(rows["delay_samples"] - delay) <= lobe + 1) | np.isinf(lobe)
        assert near.any(), (delay, result.dopplers_hz[row], statistic[row, delay])
    return is_peak.sum()


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_every_peak_of_a_plain_cross_ambiguity_function_is_in_one_table(seed):
    x, y = mixed_scene(seed)
    result = run(x, y, clutter_delay=CLUTTER_DELAY, pfa=1e-6, **OPTIONS, notes=False)
    (interval,) = result.intervals.itertuples()
    plain = plain_map(x.astype(complex), y, interval.start, interval.samples, result.dopplers_hz)
    # The two maps measure the noise differently, so a peak within 3 dB of the threshold may be under it in one.
    assert assert_accounted_for(result, plain, 2 * result.threshold) > 0

    for row in result.rejected.itertuples():
        assert row.reason and row.peaks >= 1
        assert pd.isna(row.detection) == ("of detection" not in row.reason)
        assert pd.isna(row.detection) or row.reason.endswith(f"of detection {row.detection}")
    assert set(result.rejected["detection"].dropna()) <= set(result.detections.index)


def test_each_reason_is_given_to_the_peak_that_has_it():
    strong, slow = echo(10, 80, 50, SAMPLES), echo(20, 0.8, 35, SAMPLES)
    paths = [Echo(0, 0, 30), strong, echo(10, -80, 30, SAMPLES), slow, echo(16, -9, 25, SAMPLES)]
    x, y = scene(ofdm(SAMPLES), paths, RATE)
    result = run(x, y * (1 + 0.01 * np.cos(2 * np.pi * 50 * TIME)), min_doppler_hz=12, **OPTIONS, notes=False)

    def reason(delay, hertz):
        there = result.rejected[result.rejected["delay_samples"] == delay]
        return there["reason"][abs(there["doppler_hz"] - hertz).idxmin()]

    assert list(result.detections["delay_samples"]) == [10]
    assert reason(10, 80 + 4.5 * RATE / SAMPLES) == "sidelobe of detection 0"
    assert reason(10, -80) == "mirror image of detection 0"
    assert reason(0, 50) == reason(0, -50) == "raised floor"
    assert reason(16, -9) == "under the least Doppler shift"
    assert "clutter notch" in set(
        run(x, y, **OPTIONS, notes=False).rejected.query("delay_samples == 20")["reason"]
    )


def test_a_sidelobe_names_the_detection_of_its_own_interval():
    x, y = scene(
        ofdm(2 * SAMPLES), [Echo(0, 0, 30), echo(10, 80, 45, SAMPLES), echo(20, -60, 48, SAMPLES)], RATE
    )
    result = run(x, y, interval_s=0.5, **OPTIONS, notes=False)
    named = result.rejected.merge(
        result.detections, left_on="detection", right_index=True, suffixes=("", "_source")
    )
    in_line = named[named["delay_samples"].isin([10, 20])]
    assert set(named["detection"]) == {0, 1, 2, 3}
    assert (named["time_s"] == named["time_s_source"]).all()
    assert (in_line["delay_samples"] == in_line["delay_samples_source"]).mean() > 0.9


def test_peaks_past_a_limit_are_merged_and_still_counted(monkeypatch):
    x, y = mixed_scene(5)
    whole = run(x, y, pfa=0.01, **OPTIONS, notes=False)
    monkeypatch.setattr(peaks, "MAX_PEAKS", 5)
    monkeypatch.setattr(peaks, "MAX_MINOR_PEAKS", 3)
    short = run(x, y, pfa=0.01, **OPTIONS, notes=False)
    assert len(short.rejected) + len(short.detections) < len(whole.rejected) + len(whole.detections)
    assert short.rejected["statistic"].max() == whole.rejected["statistic"].max()
    (rest,) = short.rejected[short.rejected["reason"] == "too many peaks"].itertuples()
    assert rest.peaks > 1
    assert short.rejected["peaks"].sum() + len(short.detections) >= whole.rejected["peaks"].sum()


def test_the_rejected_peaks_are_saved_counted_and_marked(tmp_path):
    result = run(*scene(ofdm(SAMPLES), [Echo(0, 0, 30), echo(10, 80, 45, SAMPLES)], RATE), **OPTIONS)
    result.save(tmp_path)
    saved = pd.read_csv(tmp_path / "rejected.csv", dtype={"detection": "Int64"})
    pd.testing.assert_frame_equal(saved, result.rejected, rtol=1e-7, check_dtype=False)
    counts = f"Rejected peaks: {saved['peaks'].sum()} in {len(saved)} row(s) (sidelobe "
    assert counts in (tmp_path / "summary.txt").read_text()
    marks = result.plot().axes[0].collections[-1].get_offsets()
    np.testing.assert_allclose(marks[:, 1], saved["doppler_hz"][: len(marks)])


def test_an_empty_table_keeps_its_columns(tmp_path):
    result = run(*scene(ofdm(SAMPLES), [Echo(0, 0, 30)], RATE), **OPTIONS)
    result.save(tmp_path)
    assert (tmp_path / "rejected.csv").read_text() == (
        "time_s,delay_samples,bistatic_range_m,doppler_hz,statistic,floor_db,reason,detection,peaks,"
        "range_resolution_m\n"
    )
    assert "Rejected peaks: 0." in result.summary()
