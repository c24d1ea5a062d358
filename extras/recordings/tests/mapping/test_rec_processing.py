"""The fast canceller and map against their definitions, and the false-alarm rate that they give."""

import functools

import numpy as np
import pytest
from rec_support import CAPTURES, CLUTTER, capture, ofdm, run
from scipy import signal, stats

import ipr
from ipr.signals import complex_noise, delay_doppler
from ipr_recordings.io.samples import centred
from ipr_recordings.mapping.blocks import split
from ipr_recordings.mapping.cleaning import Plan, clean
from ipr_recordings.mapping.cross_ambiguity import Grid, direct_sum, surface
from ipr_recordings.mapping.eca import canceller
from ipr_recordings.mapping.interference import excision_filter
from ipr_recordings.mapping.intervals import DelaySpan, checked_grid
from ipr_recordings.mapping.narrowband_noise import variance_along_doppler
from ipr_recordings.synthetic import Echo, scene
from ipr_recordings.targets.clean_subtraction import subtract_strong_echoes


def noise(samples, seed):
    return complex_noise((samples,), np.random.default_rng(seed)).astype(np.complex64)


def low_pass(channel, band):
    return signal.fftconvolve(channel, signal.firwin(101, band), "valid")


def test_the_canceller_is_least_squares():
    blocks = split(noise(5000, 0) + 0.3, 4, 20, 1e-3)
    copies = np.column_stack([blocks.delayed(d) for d in range(-4, 13)] + [np.ones(blocks.samples)]).astype(
        complex
    )
    y = (copies @ (100 * noise(18, 1)) + noise(blocks.samples, 2)).astype(np.complex64)
    expected = y - copies @ np.linalg.lstsq(copies, y)[0]
    assert np.abs(canceller(blocks, 12)(y) - expected).max() < 2e-3  # single precision, on values of 1000


def test_with_the_image_it_is_least_squares_on_the_conjugate_too():
    blocks = split(noise(5000, 0) + 0.5 * noise(5000, 0).conj() + 0.3, 4, 20, 1e-3)
    plain = np.column_stack([blocks.delayed(d) for d in range(-4, 13)]).astype(complex)
    copies = np.column_stack([plain, plain.conj(), np.ones(blocks.samples)])
    y = (copies @ (100 * noise(35, 1)) + noise(blocks.samples, 2)).astype(np.complex64)
    expected = y - copies @ np.linalg.lstsq(copies, y)[0]
    assert np.abs(canceller(blocks, 12, image=True)(y) - expected).max() < 4e-3


@pytest.mark.parametrize("cycles", [0, 3, -17.5, 400, -1999.5, 4000])
def test_the_map_loses_under_a_fifth_of_a_db_against_the_direct_sum(cycles):
    """The larger shifts span many bands, and are taken wherever they fall in theirs."""
    samples = 40_000
    side = max(40, int(2 * abs(cycles)))
    blocks = split(noise(samples + 60, 0), 10, 50, side / 2 / samples)
    x = blocks.delayed(37)
    y = (x * np.exp(2j * np.pi * cycles / samples * np.arange(samples)) + noise(samples, 1)).astype(
        np.complex64
    )
    coherence = surface(blocks, y, Grid(50, 0.5 / samples, side)).coherence
    assert np.unravel_index(coherence.argmax(), coherence.shape) == (side + 2 * cycles, 37)
    exact = abs(direct_sum(y, x, cycles / samples)) ** 2 / np.sum(abs(x) ** 2) / np.sum(abs(y) ** 2)
    assert -0.2 < 10 * np.log10(coherence.max() / exact) < 0.02


@pytest.mark.parametrize("max_delay", [3, 150])
def test_the_map_of_a_carrier_is_the_direct_sum_by_either_method(max_delay):
    samples = 3000
    carrier = np.exp(0.8j * np.arange(samples + 160)).astype(np.complex64) + noise(samples + 160, 0) / 30
    blocks = split(carrier, 10, 150, 20 / samples)
    y = blocks.delayed(2) * np.exp(2j * np.pi * 17.5 / samples * np.arange(samples)) + noise(samples, 1)
    coherence = surface(blocks, y.astype(np.complex64), Grid(max_delay, 0.5 / samples, 40)).coherence
    exact = abs(direct_sum(y, blocks.delayed(2), 17.5 / samples)) ** 2 / blocks.energy / np.sum(abs(y) ** 2)
    assert -0.2 < 10 * np.log10(coherence[40 + 35, 2] / exact) < 0.05


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("half_band", [0.001, 0.003])
def test_the_canceller_of_a_narrow_reference_never_adds_power(half_band, seed):
    x = np.fft.ifft(np.fft.fft(noise(8192, seed)) * (abs(np.fft.fftfreq(8192) - 0.2) < half_band))
    blocks = split((x / x.std() + 1e-3 * noise(8192, 9)).astype(np.complex64), 32, 160, 0.02)
    cancel = canceller(blocks, 160)
    once = cancel(noise(blocks.samples, 10))
    assert np.var(cancel(cancel(once))) <= np.var(once)


def test_the_noise_of_a_carrier_has_the_margin_that_keeps_the_false_alarm_rate():
    """Given a measured variance, the chance of a false alarm is known, so few runs give its mean."""
    samples, runs, threshold = 2048, 400, -np.log(1e-6)
    blocks = split(np.exp(0.8j * np.arange(samples + 8)).astype(np.complex64), 4, 4, 0)
    variances = [
        variance_along_doppler(blocks, noise(samples, seed), np.zeros(1), ())[0][0] for seed in range(runs)
    ]
    ratios = np.exp(-threshold * np.array(variances) / samples) / 1e-6
    assert abs(ratios.mean() - 1) < 3 * stats.sem(ratios)


def test_a_carrier_is_narrow_in_a_long_interval_and_one_that_hops_is_not():
    n = np.arange(2**18)
    hops = np.repeat(np.random.default_rng(0).uniform(-3, 3, 64), 2**12)
    assert split(np.exp(0.8j * n).astype("c8"), 32, 96, 1e-3).is_narrow
    assert not split(np.exp(1j * hops * n).astype("c8"), 32, 96, 1e-3).is_narrow


def test_cells_between_samples_hold_echoes_between_samples():
    sent = noise(20_000, 0)
    y = delay_doppler(sent, 7.25)[40:-40].astype(np.complex64)
    coherence = surface(split(sent, 40, 40, 1e-4), y, Grid(20, 1e-5, 1, per_sample=4)).coherence
    assert coherence[1].argmax() == 29
    assert coherence.max() > 0.99


def test_for_white_noise_the_statistic_is_the_cores_cfar():
    samples = 2**16
    blocks = split(noise(samples + 60, 0), 10, 50, 1e-5)
    y = np.float32(0.02) * blocks.delayed(9) + noise(samples, 1)
    ours = surface(blocks, y, Grid(50, 1e-6, 1)).statistic()[1, 9]
    theirs = ipr.statistics(blocks.delayed(9)[None, None], y[None, None], "cfar")["cfar"]
    assert ours == pytest.approx(theirs, rel=5 * np.sqrt(3 / samples))  # the error of the measured variance


@pytest.mark.parametrize("samples", [2**14, 2**18])
@pytest.mark.parametrize("band", [1, 0.5])
def test_clutter_60_db_up_is_cancelled_to_the_noise_floor(samples, band):
    echoes = [Echo(0.4, 0, 60), Echo(7.5, 0, 55), Echo(63.3, 0, 50), Echo(127.5, 0, 45)]
    waveform = ofdm(samples)
    x, y = scene(waveform, echoes, 1, dnr_db=85)
    floor = scene(waveform, [], 1)[1]  # the same noise
    if band < 1:
        x, y, floor = (low_pass(channel, band) for channel in (x, y, floor))
    result = run(x + 5000, 0.01 * y + 3j, max_doppler_hz=1000, notes=False)
    (interval,) = result.intervals.itertuples()
    used = slice(interval.start, interval.start + interval.samples)
    assert abs(10 * np.log10(np.var(y[used]) / np.var(floor[used])) - interval.cancelled_db) < 0.5
    assert result.detections.empty


def assert_false_alarm_rates(pair, runs, prove=True):
    """Within a factor of 1.5 of nominal with 99% confidence; without `prove`, not outside it with that.

    Cells are correlated, but runs are not.
    """
    ratios = []
    for seed in range(runs):
        x, y = pair(seed)
        reach = DelaySpan.checked(128, 64)
        y = centred(y[reach.lag : -reach.lead].astype(np.complex64))
        grid = checked_grid(reach.max_delay, 1000 / len(y), len(y))
        subtraction = subtract_strong_echoes(
            clean(x.astype(np.complex64), y, Plan(reach, grid, whiten=True)), grid, 20
        )
        cells = (subtraction.statistic / subtraction.floor.level)[~grid.notch(len(y))]
        ratios.append([np.mean(cells > -np.log(pfa)) / pfa for pfa in (1e-3, 1e-4)])
    mean, margin = np.mean(ratios, axis=0), stats.t.ppf(0.99, runs - 1) * stats.sem(ratios)
    margin *= 1 if prove else -1
    assert np.all(mean - margin > 1 / 1.5) and np.all(mean + margin < 1.5), (mean, margin)
    return subtraction.surface.effective_samples.mean() / len(y)


@functools.cache
def cluttered(seed):
    return scene(ofdm(2**16, seed=seed), CLUTTER, 1, seed=seed)


def test_false_alarms_in_white_noise():
    assert_false_alarm_rates(cluttered, 8)


@pytest.mark.parametrize("band", [0.5, 0.25])
@pytest.mark.slow
def test_false_alarms_with_both_channels_filtered(band):
    independent = assert_false_alarm_rates(
        lambda seed: [low_pass(each, band) for each in cluttered(seed)], 12
    )
    # Thresholding as if the noise were white would have been wrong by this factor in the exponent.
    assert independent == pytest.approx(band, rel=0.1)


def test_false_alarms_when_oversampled():
    assert_false_alarm_rates(
        lambda seed: [signal.resample_poly(each[: 2**15], 2, 1) for each in cluttered(seed)], 10
    )


def test_false_alarms_when_noise_and_waveform_burst_together():
    gate = np.where(np.arange(2**16) // 8192 % 2, 1, 0.03)
    assert_false_alarm_rates(lambda seed: (gate * noise(2**16, seed), gate * noise(2**16, 100 + seed)), 8)


@pytest.mark.parametrize("name", CAPTURES[:2])
def test_false_alarms_with_a_real_illuminator(name):
    waveform = capture(name)[: 2**16]
    assert_false_alarm_rates(lambda seed: scene(waveform, CLUTTER, 1, seed=seed), 4, prove=False)


@pytest.mark.parametrize("name", CAPTURES)
def test_false_alarms_under_real_interference(name):
    interference = capture(name)[-(2**17) :]
    interference *= 10 / np.std(interference)

    def pair(seed):
        x, y = scene(ofdm(len(interference), seed=seed), CLUTTER, 1, seed=seed)
        return x, y + interference

    assert_false_alarm_rates(pair, 4, prove=False)


@pytest.mark.parametrize("band", [0.06, 0.6])
def test_noise_that_is_coloured_like_the_signal_or_broadly_is_not_notched(band):
    """The first is the echoes' own spectrum. The second lies mostly outside the signal's, and has no peak."""
    frequencies = np.fft.fftfreq(2**15)
    x = np.fft.ifft(np.fft.fft(noise(2**15, 0)) * (abs(frequencies) < 0.03))
    y = np.fft.ifft(np.fft.fft(noise(2**15, 1)) * np.where(abs(frequencies) < band / 2, 10, 1))
    spur = 30 * np.exp(2j * np.pi * 0.01 * np.arange(2**15))
    taps, _ = excision_filter(x.astype("c8"), (y + spur).astype("c8"))
    response = abs(np.fft.fft(taps))
    assert response[5] < 0.3 and response[-14:-3].min() > 0.9


def test_a_spur_40_db_above_the_noise_is_notched_to_19_db_below_it():
    spur = (100 * np.exp(2j * np.pi * 0.1234 * np.arange(2**15))).astype("c8")
    taps, _ = excision_filter(ofdm(2**15).astype("c8"), noise(2**15, 0) + spur)
    assert 10 * np.log10(np.var(signal.fftconvolve(spur, taps, "valid"))) < -19


def test_a_broad_hump_of_noise_is_no_interference():
    hump = np.where(abs(np.fft.fftfreq(2**15)) < 0.2, 4, 1)
    assert (
        excision_filter(noise(2**15, 0), np.fft.ifft(np.fft.fft(noise(2**15, 1)) * hump).astype("c8")) is None
    )


def test_the_offset_of_a_reference_without_a_carrier_is_its_mean():
    reach = DelaySpan.checked(8, 8)
    x, y = (ofdm(2**13) + 3 + 2j).astype("c8"), noise(2**13 - reach.lag - reach.lead, 0)
    reference = clean(x, y, Plan(reach, checked_grid(8, 1e-3, len(y)), whiten=False)).cancel.blocks.padded
    assert abs(reference.mean()) < 1e-5 * reference.std()
