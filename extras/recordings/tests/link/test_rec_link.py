"""One link from end to end, with what real channels do."""

import gc
import tracemalloc

import numpy as np
import pytest
from rec_support import (
    CAPTURES,
    CLUTTER,
    RATE,
    TARGETS,
    assert_found,
    capture,
    mentions,
    ofdm,
    quantised,
    refusal,
    run,
    standard,
)
from scipy.io import savemat

from ipr.signals import complex_noise
from ipr_recordings import Recording
from ipr_recordings.align import tracking
from ipr_recordings.align.direct_path import Direct, Response
from ipr_recordings.mapping import intervals
from ipr_recordings.report.diagnostics import clipped_share, stations
from ipr_recordings.synthetic import Echo, scene

SAMPLES = 2**16
RESOLUTION = RATE / SAMPLES


def test_the_table_and_its_conventions():
    """The echo is built from a shrinking path length, with none of the package's helpers."""
    time = np.arange(SAMPLES) / RATE
    x, y = scene(ofdm(SAMPLES), [Echo(0, 0, 20)], RATE)
    wavelength, closing_speed = 0.5, 60
    path = 12_000 - closing_speed * time
    result = run(x, y + 1e-4 * np.roll(x, 40) * np.exp(-2j * np.pi * path / wavelength))
    assert list(result.detections) == [
        "time_s",
        "delay_samples",
        "bistatic_range_m",
        "doppler_hz",
        "statistic",
        "p_value",
        "range_resolution_m",
        "range_resolved",
        "doppler_rate_hz_s",
    ]
    (row,) = result.detections.itertuples()
    assert row.delay_samples == 40
    assert row.bistatic_range_m == pytest.approx(12_000, abs=10)
    assert row.doppler_hz == pytest.approx(closing_speed / wavelength, abs=RESOLUTION / 2)
    assert row.time_s == pytest.approx(time.mean(), abs=1e-4)
    assert np.log(row.p_value) == pytest.approx(-row.statistic)
    assert result.expected_false_alarms == pytest.approx(1e-9 * np.isfinite(result.statistic).sum())
    assert row.range_resolution_m == pytest.approx(
        299.8 / 0.8, rel=0.02
    )  # the waveform fills 80% of the band
    assert row.range_resolved and row.doppler_rate_hz_s == 0
    assert result.notes == ()


@pytest.mark.parametrize("offset", [0, 1, -1, 7321, -12_000])
def test_channels_that_start_apart_and_differ_in_length(offset):
    x, y = standard()
    result = run(x[max(0, offset) :], y[max(0, -offset) : -500])
    assert list(result.intervals["offset"]) == [offset]
    assert_found(result)
    assert mentions(result, "lengths differ")


def test_a_given_offset_is_used():
    x, y = standard()
    assert_found(run(x[3000:], y, offset=3000, max_offset=0))


@pytest.mark.parametrize(("offset", "options"), [(3000, {}), (-40_000, {}), (9000, {"decimate": 2})])
def test_an_offset_beyond_those_sought_first_is_found_and_used(offset, options):
    x, y = standard(2**17)
    result = run(x[max(0, offset) :], y[max(0, -offset) :], max_offset=1000, notes=False, **options)
    assert list(result.intervals["offset"]) == [offset]
    factor = result.decimation
    assert_found(result, [each._replace(delay_samples=each.delay_samples / factor) for each in TARGETS])


@pytest.mark.parametrize("max_offset", [250_000, 1000])
def test_pilots_that_match_at_many_lags_are_not_taken_for_the_direct_path(max_offset):
    x, y = standard(2**18)
    options = {"max_delay": 4, "max_doppler_hz": 20, "max_offset": max_offset}
    refusal("no direct-path peak", x[: 2**17], y[2**17 :], **options)


def test_delay_counts_from_the_direct_path_when_clutter_outshines_it():
    assert_found(run(*scene(ofdm(SAMPLES), [Echo(0, 0, 20), Echo(17.3, 0, 35), *TARGETS], RATE), notes=False))


def test_dc_offsets_and_unequal_gains_change_nothing():
    x, y = standard()
    plain, shifted = run(x, y), run(1e-4 * (x + 900 - 300j), 700j * (y - 200))
    np.testing.assert_allclose(shifted.detections["statistic"], plain.detections["statistic"], rtol=1e-3)
    assert shifted.notes == ()


@pytest.mark.parametrize("role", [0, 1])
def test_clipping_is_named(role):
    channels = list(standard())
    limit = 1.8 * np.std(channels[role])
    channels[role] = np.clip(channels[role].view("f4"), -limit, limit).view("c8")
    result = run(*channels)
    assert_found(result)
    (note,) = result.notes
    assert f"{('reference', 'surveillance')[role]} channel is clipped" in note


def test_coarse_quantisation_is_not_clipping():
    assert not mentions(run(quantised(standard(), "ci8", level=0.01)), "clipped")


def test_values_that_are_spread_evenly_over_few_levels_are_not_clipped():
    assert clipped_share(np.random.default_rng(0).integers(-3, 4, 2**14).astype("f4").view("c8")) == 0


@pytest.mark.parametrize("period", [1000, SAMPLES])
def test_a_constant_envelope_is_clipped_only_if_it_is_cut(period):
    chirp = np.exp(0.8j * np.pi * (np.arange(SAMPLES) % period - period / 2) ** 2 / period).astype("c8")
    assert clipped_share(chirp + 3) == clipped_share(np.rint(100.45 * chirp)) == 0
    cut = np.clip(chirp.view("f4"), -0.9, 0.9).view("c8")
    assert clipped_share(cut) == np.mean(abs(chirp.view("f4")) >= 0.9)


@pytest.mark.parametrize(
    ("sent", "measured"),
    [
        (np.exp(0.1j * np.pi * (np.arange(2**14) % 8 - 4) ** 2), "still matches itself"),
        (np.convolve(complex_noise((2**14,), np.random.default_rng(1)), [1, 1, 1], "same"), "has 2 peaks"),
    ],
    ids=["chirps", "filtered noise"],
)
def test_a_warning_names_what_was_measured_and_no_kind_of_transmitter(sent, measured):
    result = run(*scene(sent, CLUTTER[:1], RATE))
    assert mentions(result, measured)
    assert not any(mentions(result, cause) for cause in ("carrier", "station", "FM", "clipped"))


def test_the_ripple_of_multipath_is_not_several_stations():
    reference = standard()[0]
    assert len(stations(reference + np.float32(0.6) * np.roll(reference, 3), RATE)) == 1


def test_a_spur_in_both_channels_is_whitened_away():
    x, y = standard()
    spur = np.exp(2j * np.pi * 0.1234 * np.arange(SAMPLES))
    channels = (x + 10 * spur)[2000:], y + 100 * spur
    result = run(*channels, notes=False)
    assert_found(result)
    assert result.intervals["whitening_gain_db"][0] > 1


def test_without_whitening_a_spur_hides_the_targets():
    x, y = standard()
    y = y + 100 * np.exp(2j * np.pi * 0.1234 * np.arange(SAMPLES))
    assert run(x, y, whiten=False, notes=False).detections.empty
    assert_found(run(x, y, notes=False))


@pytest.mark.parametrize("snr_db", [-27, -15, 10, 40])
@pytest.mark.parametrize("dnr_db", [70, 10])
def test_a_target_is_one_row_despite_its_sidelobes_and_ambiguities(snr_db, dnr_db):
    target = Echo(20.4, 123.4, snr_db)
    x, y = scene(ofdm(SAMPLES, carriers=64, pilot_spacing=7), [Echo(0, 0, 5), target], RATE, dnr_db=dnr_db)
    result = run(x, y, offset=0, notes=False)
    if snr_db > 0:
        assert np.nanmax(result.statistic[:, 83:87]) > result.threshold  # the cyclic prefix's ambiguity
    assert_found(result, [target])


def test_a_strong_target_does_not_hide_weak_ones():
    targets = [Echo(20.4, 123.4, 30), Echo(20, -200, -26), Echo(95, 123.4, -26), Echo(60, 40, 0)]
    result = run(*scene(ofdm(SAMPLES), [Echo(0, 0, 40), *targets], RATE, dnr_db=70), notes=False)
    assert_found(result, targets)


def test_close_targets_are_resolved():
    targets = [Echo(40, 150, -10), Echo(44, 150, -12), Echo(40, 150 + 3 * RESOLUTION, -14)]
    assert_found(run(*scene(ofdm(SAMPLES), [*CLUTTER, *targets], RATE), notes=False), targets)


def test_an_accelerating_target_is_one_row():
    x, y = scene(ofdm(SAMPLES), CLUTTER, RATE)
    time = np.linspace(-0.5, 0.5, SAMPLES)  # in intervals: the Doppler shift sweeps through one resolution
    result = run(x, y + 1e-3 * np.roll(x, 40) * np.exp(2j * np.pi * (10 * time + time**2 / 2)), notes=False)
    assert_found(result, [Echo(40, 10 * RESOLUTION, 0)])


@pytest.mark.parametrize("doppler_hz", [0.4 * RESOLUTION, -0.5 * RESOLUTION, 2500, 3700])
def test_strong_echoes_too_slow_or_too_fast_to_search_leave_no_ghosts(doppler_hz):
    echoes = [*CLUTTER, TARGETS[0], Echo(25.3, doppler_hz, 10)]
    assert_found(run(*scene(ofdm(SAMPLES), echoes, RATE), notes=False), TARGETS[:1])


@pytest.mark.parametrize("snr_db", [10, -6])
def test_the_alias_of_a_fast_echo_is_rejected(snr_db):
    """Blocks of 320 samples repeat the map every 3,125 Hz."""
    result = run(
        *scene(ofdm(SAMPLES), [*CLUTTER, TARGETS[0], Echo(25, 2900, snr_db)], RATE), offset=0, notes=False
    )
    assert_found(result, TARGETS[:1])
    assert result.rejected["reason"][0] == "outside the search"
    assert result.rejected["doppler_hz"][0] == pytest.approx(2900, abs=RESOLUTION / 2)


def test_what_a_noisy_reference_leaves_of_an_echos_ambiguities_is_no_target():
    target = Echo(20.4, 123.4, 10)
    x, y = scene(ofdm(SAMPLES, carriers=64, pilot_spacing=7), [Echo(0, 0, 5), target], RATE, dnr_db=3)
    assert_found(run(x, y, offset=0, notes=False), [target])


def test_the_direct_paths_ambiguities_are_not_targets_when_the_reference_is_noisy():
    x, y = scene(ofdm(SAMPLES, carriers=64), [Echo(0, 0, 10)], RATE, dnr_db=5)
    result = run(x, y, max_doppler_hz=RATE / 75, notes=False)
    assert np.nanmax(result.statistic) > result.threshold  # at the symbol rate, one symbol late
    assert result.detections.empty


@pytest.mark.parametrize(
    ("white", "clutter"),
    [
        (False, CLUTTER),
        (True, [Echo(0, 0, 25), Echo(9, 0, 15)]),
        (True, [Echo(0, 0, -10)]),
    ],
)
def test_swapped_channels_are_refused(white, clutter):
    waveform = complex_noise((SAMPLES,), np.random.default_rng(1)) if white else ofdm(SAMPLES)
    x, y = scene(waveform, [*clutter, Echo(40, 152, -15)], RATE)
    refusal("seem to be swapped.* Exchange them", y, x)
    assert run(x, y).notes == ()


def test_swapped_channels_that_each_hear_one_path_give_the_right_row():
    x, y = scene(ofdm(SAMPLES), [CLUTTER[0], TARGETS[0]], RATE)
    result = run(y, x)
    assert_found(result, TARGETS[:1])
    assert mentions(result, "swapped")


def test_multipath_in_the_reference_is_refused_unless_the_offset_is_given():
    x, y = scene(ofdm(SAMPLES), [CLUTTER[0], Echo(40, 152, -10)], RATE)
    x = x + np.float32(0.3) * np.roll(x, 9)
    refusal("multipath in the reference .* give the offset, 0", x, y)
    assert run(x, y, offset=0, notes=False).detections["delay_samples"][0] == 40


def test_without_a_direct_path_two_recordings_need_their_offset_and_one_does_not(tmp_path):
    x, y = scene(ofdm(SAMPLES), TARGETS, RATE)
    refusal("no direct-path peak.* Give the offset", x[25:], y)
    assert_found(run(x[25:], y, offset=25, notes=False))
    savemat(tmp_path / "a.mat", {"ref": x, "surv": y})
    for both in (np.array([x, y]), tmp_path / "a.mat"):
        result = run(both)
        assert_found(result)
        assert mentions(result, "no direct-path peak")


def test_a_bare_carrier_needs_no_offset_and_gives_no_range():
    result = run(*scene(np.exp(0.02j * np.pi * np.arange(2**14)), [CLUTTER[0], Echo(40, 240, -10)], RATE))
    (row,) = result.detections.itertuples()
    assert np.isnan([row.delay_samples, row.bistatic_range_m]).all()
    assert result.plot().axes[0].lines[0].get_ydata()[0] == row.doppler_hz == pytest.approx(240, abs=31)


@pytest.mark.parametrize(("doubt", "is_refused"), [(1, False), (3, True)])
def test_a_direct_path_in_doubt_by_over_half_a_resolution_is_refused(doubt, is_refused, monkeypatch):
    monkeypatch.setattr(Response, "direct", lambda _: Direct(0.2, doubt, False))
    x, y = standard()
    assert_found(run(np.array([x, y]), notes=False))  # one recording
    if is_refused:
        refusal("cannot be placed.* Give the offset", x, y)
    else:
        assert mentions(run(x, y), "only to within 1 sample")


@pytest.mark.parametrize(("offset", "options"), [(0, {}), (700, {}), (-700, {"decimate": 2})])
def test_samples_that_are_not_finite_matter_only_in_the_time_that_is_searched(offset, options):
    x, y = standard()
    x, y = x[max(0, offset) :].copy(), y[max(0, -offset) :].copy()
    for channel in (x, y):
        channel[:10_000] = np.nan
        channel[60_000:] = np.inf
    result = run(x, y, start_s=0.01, duration_s=0.05, notes=False, **options)
    factor = result.decimation
    assert_found(result, [each._replace(delay_samples=each.delay_samples / factor) for each in TARGETS])
    refusal("NaN or infinity, first at sample 9000", x, y, start_s=0.009, duration_s=0.05, **options)


@pytest.mark.parametrize("lost", [1, 4096])
@pytest.mark.parametrize("role", [0, 1])
def test_dropped_samples_are_followed(role, lost):
    channels = list(standard(2**17))
    channels[role] = np.delete(channels[role], np.s_[60_000 : 60_000 + lost])
    result = run(*channels)
    assert list(result.intervals["offset"]) == [0, -lost if role else lost]
    assert_found(result)
    assert mentions(result, f"The offset jumps from 0 to {-lost if role else lost}")
    assert result.intervals["samples"].sum() > 2**17 - lost - 2000


def test_an_offset_that_jumps_and_comes_back():
    x, y = standard(2**18)
    result = run(np.delete(x, np.s_[180_000:180_700]), np.delete(y, np.s_[70_000:70_700]), notes=False)
    assert list(result.intervals["offset"]) == [0, -700, 0]
    assert_found(result)


def test_a_step_in_gain_raises_the_floor_and_is_no_jump():
    x, y = standard()
    result = run(x, y * np.where(np.arange(SAMPLES) > 30_000, 0.7, 1), max_delay=16)
    assert mentions(result, "floor is raised") and not mentions(result, "offset jumps")


@pytest.mark.parametrize("delay", [250, 400.5])
def test_clutter_beyond_the_usual_delays_is_cancelled_too(delay):
    result = run(*scene(ofdm(SAMPLES), [*CLUTTER, *TARGETS, Echo(delay, 0, 15)], RATE))
    assert_found(result)
    assert result.notes == ()


@pytest.mark.parametrize("name", CAPTURES)
def test_a_real_waveform_with_a_simulated_echo_an_offset_and_a_drop(name):
    waveform = capture(name)[: 2**18]
    target = Echo(40, 1500, -12)
    x, y = scene(waveform, [*CLUTTER, target], RATE)
    middle = len(y) // 2 + 10_000
    result = run(x[3000:], np.delete(y, np.s_[middle : middle + 777]), max_doppler_hz=2000, notes=False)
    assert list(result.intervals["offset"]) == [3000, 3000 - 777]
    assert_found(result, [target], delay_error=2)  # NB-IoT resolves 3.5 samples at best


def test_intervals_tile_the_recording_and_report_progress():
    calls = []
    result = run(*standard(2**18), interval_s=0.06, progress=lambda *call: calls.append(call), notes=False)
    starts, lengths = result.intervals["start"].to_numpy(), result.intervals["samples"].to_numpy()
    assert list(lengths[:-1]) == [60_000] * 4
    assert list(starts[1:]) == list((starts + lengths)[:-1])
    assert 2**18 - lengths.sum() == 160 + 32  # the canceller's reach
    assert calls == [(done, 5) for done in range(6)]
    assert_found(result)


def repeated(channel, samples):
    return Recording(
        "repeated", samples, (lambda start, stop: channel[np.arange(start, stop) % len(channel)],)
    )


def test_a_long_recording_is_streamed_by_default_in_flat_memory(monkeypatch):
    monkeypatch.setattr(intervals, "SINGLE_INTERVAL", 2**16)
    monkeypatch.setattr(intervals, "DEFAULT_INTERVAL", 2**15)
    monkeypatch.setattr(tracking, "_WINDOW", 2**14)
    monkeypatch.setattr("ipr_recordings.threads._MOST_THREADS", 1)  # the peaks of several coincide by chance
    x, y = scene(ofdm(2**15), CLUTTER, RATE)
    peaks = []
    for count in (6, 24):
        gc.disable()  # a cycle of references would hold an interval for as long as the collector waits
        tracemalloc.start()
        result = run(repeated(x, count << 15), repeated(y, count << 15), max_delay=8, max_offset=1000)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        gc.enable()
        assert len(result.intervals) == count
    # Keeping either channel would add this much.
    assert peaks[1] - peaks[0] < 8 * ((24 - 6) << 15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_delay": 50_000, "max_doppler_hz": 4e5}, "the limit is 16,777,216"),
        ({"max_delay": 1e9}, "limit of 65,536"),
        ({"clutter_delay": 1e5}, "limit of 4,096"),
        ({"max_offset": 1e9}, "limit of 8,388,608"),
        ({"interval_s": 1000, "max_doppler_hz": 1, "max_delay": 1}, "outside the limits"),
        ({"interval_s": 1e-4}, "outside the limits"),
        ({"max_doppler_hz": 6e5}, "max_doppler_hz must lie between"),
        ({"max_delay": 5.5}, "whole number"),
        ({"min_doppler_hz": 400}, "min_doppler_hz must lie between 0 and 300"),
        ({"tune_hz": 98.1e6}, "from the middle of the band"),
        ({"tune_hz": 1e5, "decimate": 1}, "selects nothing"),
        ({"decimate": 2.5}, "whole number"),
        ({"decimate": 1e6}, "limit of 4,096"),
        ({"start_s": 2e4}, "ends at 10000 s"),
        ({"duration_s": -1}, "duration_s must lie between"),
        ({"pfa": 0.5}, "at most 0.01"),
        ({"sample_rate_hz": -1}, "must be positive"),
    ],
)
def test_bad_requests_are_refused_before_any_sample_is_read(options, message):
    def never(start, stop):
        raise AssertionError("samples were read")

    with pytest.raises(ValueError, match=message):
        run(Recording("a", 10**10, (never, never)), **options)


def test_recordings_that_cannot_be_searched():
    x, y = standard()
    with pytest.raises(ValueError, match="only 900 samples in common"):
        run(x[:900], y[:900])
    with pytest.raises(ValueError, match="only 0 samples in common"):
        run(x, y, offset=10**6)
    with pytest.raises(
        ValueError, match=r"no signal: the reference channel, the reference array, is all zeros\."
    ):
        run(np.zeros_like(x), y)
    with pytest.raises(
        ValueError, match=r"no signal: the reference channel, the reference array, is constant\."
    ):
        run(np.ones_like(x), y, tune_hz=1e5, offset=0)
    with pytest.raises(ValueError, match="inside the clutter notch"):
        run(x, y, max_doppler_hz=5)
    with pytest.raises(ValueError, match="has one channel"):
        run(x)


def test_a_crowded_map_is_cut_short_with_a_note():
    result = run(*standard(), max_doppler_hz=22_000, pfa=0.01, offset=0)
    assert mentions(result, "2000 strongest peaks")
    assert list(result.detections["delay_samples"][:2]) == [40, 77]


def test_the_picture_shows_in_a_notebook_with_the_detections_marked():
    result = run(*standard(), notes=False)
    figure = result.plot()
    expected = np.column_stack([result.detections["bistatic_range_m"] / 1e3, result.detections["doppler_hz"]])
    np.testing.assert_allclose(figure.axes[0].collections[0].get_offsets(), expected)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_silent_interval_is_skipped_with_a_note():
    x, y = (np.concatenate([channel, np.zeros(3 * SAMPLES, "c8")]) for channel in standard())
    assert mentions(run(x, y, interval_s=0.07), "skipped because a channel is constant")
    one_dead = run(np.resize(x[:SAMPLES], len(y)), y, interval_s=0.07, offset=0, max_delay=4)
    assert mentions(one_dead, "in them: the surveillance channel, the surveillance array, is all zeros.")


@pytest.mark.parametrize("dead", [[0], [1], [0, 1]])
def test_a_dead_channel_of_a_file_is_named(dead, tmp_path):
    values = quantised(standard(), "ci16")[:4096].reshape(-1, 2, 2)
    values[:, dead] = 0
    values.tofile(tmp_path / "a.ci16")
    with pytest.raises(ValueError, match="no signal") as refusal:
        run(tmp_path / "a.ci16", offset=0)
    for index, role in enumerate(("reference", "surveillance")):
        words = f"the {role} channel, a.ci16 (channel {index}), is all zeros"
        assert (words in str(refusal.value)) == (index in dead)
