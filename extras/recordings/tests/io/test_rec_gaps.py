"""What files state of lost samples and of their tuning, and losses that they do not state."""

import numpy as np
import pytest
from format_support import kraken_frame, sigmf_pair
from rec_support import RATE, assert_found, echo, mentions, ofdm, refusal, run

from ipr_recordings import open_recording
from ipr_recordings.synthetic import Echo, scene

FRAME, FRAMES = 2048, 32
LOST = [6, 14, 22]  # frames. The echo turns by half a cycle in each.
TARGET = echo(40, RATE / FRAME / 2, 36, FRAME * FRAMES)
OPTIONS = {"max_delay": 48, "max_doppler_hz": 600}
CHANNELS = np.array(scene(ofdm(FRAME * FRAMES), [Echo(0, 0, 30), Echo(5.5, 0, 20), TARGET], RATE))


def kept(channels):
    return np.delete(channels.reshape(len(channels), FRAMES, FRAME), LOST, axis=1).reshape(len(channels), -1)


def captures(*pairs):
    return [{"core:sample_start": start, "core:global_index": index} for start, index in pairs]


def as_sigmf(stem, channels):
    marks = captures((0, 0), *(((lost - n) * FRAME, (lost + 1) * FRAME) for n, lost in enumerate(LOST)))
    return sigmf_pair(stem, kept(channels).T.tobytes(), "cf32_le", len(channels), marks)


def assert_searched_in_parts(result, target=TARGET):
    assert len(result.intervals) == len(LOST) + 1 and mentions(
        result, "3 gap(s), at sample 12288, 26624, 40960"
    )
    assert_found(result, [target])
    middles = result.intervals["start"] + result.intervals["samples"] / 2
    np.testing.assert_allclose(result.intervals["time_s"] * RATE, middles + FRAME * np.arange(len(LOST) + 1))


@pytest.mark.parametrize("offset", [0, 3000, -3000])
def test_sigmf_is_searched_between_its_gaps(offset, tmp_path):
    x, y = CHANNELS
    result = run(as_sigmf(tmp_path / "a", np.array([np.roll(x, -offset), y])), offset=offset, **OPTIONS)
    assert_searched_in_parts(result)
    assert mentions(result, "skips 6,144 samples") and len(result.notes) == 1
    assert (result.intervals["cancelled_db"] > 29.5).all()


def test_two_files_are_aligned_decimated_and_searched_between_their_gaps(tmp_path):
    files = [as_sigmf(tmp_path / name, channel[None]) for name, channel in zip("ab", CHANNELS, strict=True)]
    assert_searched_in_parts(run(*files, decimate=2, **OPTIONS), TARGET._replace(delay_samples=20))


def test_kraken_frames_are_searched_between_their_gaps(tmp_path):
    frames = (kraken_frame(each, n) for n, each in enumerate(np.hsplit(CHANNELS, FRAMES)) if n not in LOST)
    (tmp_path / "a.iqf").write_bytes(b"".join(frames))
    assert_searched_in_parts(run(tmp_path / "a.iqf", **OPTIONS))


def test_without_a_record_the_rows_at_one_delay_are_named():
    result = run(*kept(CHANNELS), **OPTIONS)
    assert len(result.detections) > 1 and set(result.detections["delay_samples"]) == {40}
    assert mentions(result, f"{len(result.detections)} detections at") and mentions(
        result, "both channels lost"
    )


@pytest.mark.parametrize(
    ("marks", "offset", "gaps"),
    [
        (captures((0, 10**12), (400, 10**12 + 400)), 0, ()),
        (captures((700, 900), (0, 0), (400, 500)), 0, (400, 700)),
        (captures((0, 500), (400, 0)), 0, (400,)),
        (captures((300, 300), (700, 701)), 300, (400,)),
        ([{"core:sample_start": 0}, *captures((400, 401), (1000, 2000))], 0, (400,)),
    ],
    ids=["unbroken", "out of order", "restart", "numbered from 300", "first omitted, last past the end"],
)
def test_where_sigmf_has_gaps(marks, offset, gaps, tmp_path):
    recording = open_recording(
        sigmf_pair(tmp_path / "a", bytes(4000), "ci16_le", captures=marks, offset=offset)
    )
    assert recording.gaps == gaps and len(recording.notes) == bool(gaps)


def test_parts_that_are_too_short_to_search_are_counted_or_refused(tmp_path):
    def with_gaps(*starts):
        marks = captures(*((start, 2 * start) for start in (0, *starts)))
        return sigmf_pair(tmp_path / "a", CHANNELS[:, :8000].T.tobytes(), "cf32_le", 2, marks)

    assert mentions(run(with_gaps(1000), **OPTIONS), "1000 samples were not searched")
    with pytest.raises(ValueError, match="only 2,000 samples in common between one gap"):
        run(with_gaps(2000, 4000, 6000), **OPTIONS)


def written(stem, channels, *marks):
    """A SigMF recording whose captures have these fields."""
    channels = np.atleast_2d(channels).astype("<c8")
    marks = [{f"core:{key}": value for key, value in mark.items()} for mark in marks]
    return sigmf_pair(stem, channels.T.tobytes(), "cf32_le", len(channels), marks)


HALF = FRAME * FRAMES // 2


@pytest.mark.parametrize(
    ("first", "second", "missing"),
    [
        ("00.000", "00.532768", (500_000,)),
        ("00.000", "00.034", ()),
        ("00", "01", ()),
        ("00", "09", (9e6 - HALF,)),
        ("09.5", "00.5", (np.nan,)),
        ("00.5", "noon", ()),
    ],
    ids=["a gap", "jitter", "whole seconds", "a gap in whole seconds", "the clock goes back", "no time"],
)
def test_the_times_of_captures_show_gaps_too(first, second, missing, tmp_path):
    marks = [
        {"sample_start": start, "datetime": f"2024-05-01T12:00:{seconds}Z"}
        for start, seconds in ((0, first), (HALF, second))
    ]
    np.testing.assert_array_equal(open_recording(written(tmp_path / "a", CHANNELS, *marks)).missing, missing)


def test_the_start_counts_the_time_of_a_gap_and_a_time_after_a_restart_is_unknown(tmp_path):
    def with_count(index):
        marks = {"sample_start": 0, "global_index": 1000}, {"sample_start": HALF, "global_index": index}
        return written(tmp_path / "a", CHANNELS, *marks)

    later = run(with_count(1000 + 10**6), start_s=1.01, duration_s=0.02, **OPTIONS)
    assert list(later.detections["time_s"]) == [pytest.approx(1.02, abs=1e-4)]
    assert list(run(with_count(0), **OPTIONS).detections["time_s"].isna()) == [False, True]


def test_a_gap_in_one_channel_is_followed_or_refused(tmp_path):
    x, y = CHANNELS
    marks = {"sample_start": 0}, {"sample_start": HALF, "global_index": HALF + 900}
    pair = x, written(tmp_path / "s", np.delete(y, np.s_[HALF : HALF + 900]), *marks)
    result = run(*pair, **OPTIONS)
    assert list(result.intervals["offset"]) == [0, -900]
    assert_found(result, [TARGET])
    refusal(r"offset changes near sample 32768.* --start", *pair, offset=0, **OPTIONS)
    assert_found(run(*pair, offset=-900, start_s=0.034, **OPTIONS), [TARGET])


def test_captures_at_two_frequencies_are_searched_separately(tmp_path):
    other = scene(ofdm(HALF, seed=1), [Echo(0, 0, 30), TARGET._replace(doppler_hz=-180)], RATE, seed=1)
    both = np.hstack([CHANNELS[:, :HALF], other])
    marks = {"sample_start": 0, "frequency": 600e6}, {"sample_start": HALF, "frequency": 500e6}
    result = run(written(tmp_path / "a", both, *marks), **OPTIONS)
    np.testing.assert_allclose(
        result.detections["doppler_hz"], [TARGET.doppler_hz, -180], atol=RATE / HALF / 2
    )
    assert len(result.notes) == mentions(result, "retuned to 500,000,000 Hz") == 1
    unequal = written(tmp_path / "r", both[0], *marks), written(tmp_path / "s", both[1], marks[0])
    refusal("600,000,000, then 500,000,000 Hz", *unequal, **OPTIONS)


@pytest.mark.parametrize("turn", [1, 1j, -1])
@pytest.mark.parametrize("offset", [0, 700])
def test_two_retuned_files_are_aligned_whatever_phase_the_retuning_gives(turn, offset, tmp_path):
    x, y = CHANNELS
    channels = x[offset:], y * np.where(np.arange(len(y)) < HALF, 1, turn)
    files = [
        written(tmp_path / name, channel, {"frequency": 600e6}, {"sample_start": start, "frequency": 500e6})
        for name, channel, start in zip("rs", channels, (HALF - offset, HALF), strict=True)
    ]
    result = run(*files, notes=False, **OPTIONS)
    assert list(result.intervals["offset"]) == [offset, offset]
    assert_found(result, [TARGET])


@pytest.mark.parametrize(("stated", "apart_hz"), [(600.05e6, 5e4), ("599999990", -10), (None, 0), ("FM", 0)])
def test_channels_are_brought_to_the_centre_that_the_reference_states(stated, apart_hz, tmp_path):
    x, y = CHANNELS
    y = y * np.exp(-2j * np.pi * apart_hz / RATE * np.arange(len(y)))
    reference = written(tmp_path / "r", x[500:], {"frequency": 600e6})
    result = run(reference, written(tmp_path / "s", y[:-500], {"frequency": stated}), **OPTIONS)
    assert_found(result, [TARGET])
    assert result.notes == ()


def test_channels_of_different_bands_are_refused(tmp_path):
    files = [
        written(tmp_path / name, CHANNELS[0], {"frequency": hz}) for name, hz in (("r", 98e6), ("s", 99e6))
    ]
    refusal("r.sigmf-data: 98,000,000 Hz; s.sigmf-data: 99,000,000 Hz", *files)
