"""The files of radar kits, and raw files with headers or blocks: no header is read as samples."""

import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from format_support import in_blocks, kraken_frame, linrad_header, noise, samples
from rec_support import RATE, mentions, quantised, standard

from ipr_recordings import open_recording
from ipr_recordings.io.opening import open_pair

FRAMES = noise(12, 5, 300)
RAW = ["cu8", "ci8", "ci16", "cf32"]


def written(path, *parts):
    path.write_bytes(b"".join(parts))
    return path


def fm(count=2**16, seed=0):
    """Two channels of a station that is far narrower than the sample rate."""
    audio = np.convolve(noise(count, seed=seed).real, np.hanning(200), "same")
    wave = np.exp(1j * np.cumsum(0.06 * audio / audio.std()))
    return wave + 0.01 * noise(count, seed=seed + 1), 0.3j * wave + 0.02 * noise(count, seed=seed + 2)


@pytest.mark.parametrize("padding", [0, 2**18])
@pytest.mark.parametrize("as_folder", [False, True])
def test_kraken_frames_are_joined_in_order(as_folder, padding, tmp_path):
    frames = [kraken_frame(noise(5, 64), 6, kind=3), kraken_frame(np.zeros((5, 0)), 7, kind=1)]
    frames += [kraken_frame(frame, 8 + n, padding=padding) for n, frame in enumerate(FRAMES)]
    if as_folder:
        for number, frame in enumerate(frames):
            written(tmp_path / f"VEGAM_{number}.IQF", frame)
        written(tmp_path / "._VEGAM_0.iqf", b"resource fork")
    recording = open_recording(tmp_path if as_folder else written(tmp_path / "a.bin", *frames), format="cf32")
    np.testing.assert_array_equal(samples(recording), np.hstack(FRAMES))
    np.testing.assert_array_equal(recording.channel(3).read(299, 901), np.hstack(FRAMES)[3, 299:901])
    assert (recording.sample_rate_hz, recording.notes) == (RATE, ())


@pytest.mark.parametrize(
    ("between", "index", "block", "note"),
    [
        (b"", 5, None, "at sample 900: 2 frame(s) were lost, and 0 cal"),
        (b"", 3, 20, "at sample 900: 2 frame(s) were lost"),
        (kraken_frame(FRAMES[9], 3, kind=3), 4, None, "0 frame(s) were lost, and 1 calibration"),
        (kraken_frame(FRAMES[9], 3, source=1), 5, None, "1 frame(s) were lost, and 1 calibration"),
        (b"", 0, None, "the count of frames goes back"),
        (kraken_frame(FRAMES[9], 3)[:5000], 4, None, "1 truncated or damaged"),
        (kraken_frame(FRAMES[9], 3)[:-8], 4, None, "1 truncated or damaged"),
        (b"junk" * 99, 3, None, "damaged"),
    ],
    ids=["lost", "lost early", "calibration", "noise source", "restart", "cut", "barely cut", "junk"],
)
def test_kraken_gaps_are_reported(between, index, block, note, tmp_path):
    start = [kraken_frame(FRAMES[n], n) for n in range(3)]
    path = written(tmp_path / "a.iqf", *start, between, kraken_frame(FRAMES[3], index, block=block))
    recording = open_recording(path)
    np.testing.assert_array_equal(samples(recording), np.hstack(FRAMES[:4]))
    assert mentions(recording, note)
    assert recording.gaps == (() if between.startswith(b"junk") else (900,))


@pytest.mark.parametrize(
    ("between", "index", "frames"),
    [
        (b"", 5, 2),
        (kraken_frame(FRAMES[9], 3, kind=3), 5, 2),
        (kraken_frame(FRAMES[9][:, :0], 3, kind=1), 4, np.nan),
        (b"", 0, np.nan),
    ],
    ids=["lost", "lost and skipped", "a dummy frame", "restart"],
)
def test_the_length_of_a_kraken_gap(between, index, frames, tmp_path):
    start = [kraken_frame(FRAMES[n], n) for n in range(3)]
    recording = open_recording(written(tmp_path / "a.iqf", *start, between, kraken_frame(FRAMES[3], index)))
    np.testing.assert_array_equal(recording.missing, [300 * frames])


def test_kraken_overdrive_and_unfinished_files_are_reported(tmp_path):
    written(tmp_path / "0.iqf", kraken_frame(FRAMES[0], 0, overdrive=2))
    written(tmp_path / "1.iqf", kraken_frame(FRAMES[1], 1)[:-1])
    written(tmp_path / "2.iqf")
    recording = open_recording(tmp_path)
    np.testing.assert_array_equal(samples(recording), FRAMES[0])
    assert mentions(recording, "2 truncated") and mentions(recording, "overdriven in 1")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.iqf", kraken_frame(FRAMES[0], 0, kind=3), "no whole KrakenSDR data frame"),
        ("a.iqf", kraken_frame(FRAMES[0], 0) + kraken_frame(FRAMES[1], 1, carrier=10**8), "differ"),
        ("a.raw", linrad_header(mode=0x25) + bytes(99), "not of 16-bit"),
        ("a.raw", linrad_header(calibrated=1) + bytes(99), "calibration tables"),
        ("a.raw", linrad_header(), "no samples"),
        ("a.iq", b"MCHQ" + bytes(99), "Suite V2"),
        ("a.iq", b"\x1f\x8b\x08" + bytes(99), "gzip"),
        ("a.csv", b"0.125,-0.5\r\n1.5,2\r\n" * 9999, "is text"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else value,
)
def test_what_cannot_be_read_is_named(name, content, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        open_recording(written(tmp_path / name, content), format="ci16")


@pytest.mark.parametrize("mark", [-1, -2, -3, None])
@pytest.mark.parametrize("channels", [1, 2])
def test_linrad(channels, mark, tmp_path):
    values = quantised(FRAMES[0, :channels], "ci16")
    recording = open_recording(written(tmp_path / "a.raw", linrad_header(channels, mark), values.tobytes()))
    np.testing.assert_array_equal(samples(recording) * 32768, values.astype("f4").view("c8").T)
    assert (recording.sample_rate_hz, recording.notes) == (RATE, ())


@pytest.mark.parametrize("tables", [b"", bytes(80)])
def test_linrads_inverted_passband_is_turned_round(tables, tmp_path):
    values = quantised(FRAMES[0, :2].conj(), "ci16")
    header = linrad_header(direction=-1, calibrated=bool(tables)) + tables
    options = {"skip_bytes": len(header), "format": "ci16", "channels": 2} if tables else {}
    recording = open_recording(written(tmp_path / "a", header, values.tobytes()), **options)
    np.testing.assert_array_equal(samples(recording) * 32768, values.astype("f4").view("c8").T.conj())
    assert (recording.centre_hz, recording.notes) == (98e6, ())


def counting_buffers(path, buffers):
    frames = (kraken_frame(FRAMES[0, :2, :8], index, block=int(last)) for index, last in enumerate(buffers))
    return open_recording(written(path, *frames))


@pytest.mark.parametrize("per_frame", [0.25, 0.8, 1, 1.05, 1.25, 1.5, 1.9, 2.5, 3.815, 4])
@pytest.mark.parametrize("first", [0, 3])
def test_kraken_frames_need_not_hold_whole_buffers(per_frame, first, tmp_path):
    last_buffers = np.ceil(np.arange(first + 1, first + 61) * per_frame) - 1
    for count in (1, 2, 5, 60):
        assert counting_buffers(tmp_path / "a.iqf", last_buffers[:count]).notes == ()


@pytest.mark.parametrize(("per_frame", "lost"), [(1, 1), (1, 3), (1.25, 2), (1.5, 1), (2.5, 1), (3.815, 1)])
def test_kraken_buffers_that_were_lost_are_still_noticed(per_frame, lost, tmp_path):
    last_buffers = np.delete(np.ceil(np.arange(1, 61) * per_frame) - 1, np.s_[20 : 20 + lost])
    (note,) = counting_buffers(tmp_path / "a.iqf", last_buffers).notes
    assert f"1 gap(s), at sample 160: {lost} frame(s) were lost" in note


@pytest.mark.parametrize(
    ("flags", "kept", "words"),
    [
        ([0, 0, 1, 1], [2, 3], ["2 frame(s) of a.iqf were skipped"]),
        (
            [1, 0, 1, 1],
            [0, 2, 3],
            ["1 frame(s) of a.iqf were skipped", "at sample 300: 0 frame(s) were lost"],
        ),
        ([0, 0, 0, 0], [0, 1, 2, 3], ["No frame of a.iqf is marked as synchronised"]),
    ],
)
def test_kraken_frames_that_are_not_synchronised(flags, kept, words, tmp_path):
    frames = (kraken_frame(FRAMES[index], index, synchronised=flag) for index, flag in enumerate(flags))
    recording = open_recording(written(tmp_path / "a.iqf", *frames))
    np.testing.assert_array_equal(samples(recording), np.hstack(FRAMES[kept]))
    assert all(each in note for each, note in zip(words, recording.notes, strict=True))


@pytest.mark.parametrize("name", ["a.wav", "a.WAV", "a.npy", "a.mat", "a.sigmf-data"])
def test_a_given_format_wins_over_the_name_of_a_file_without_a_header(name, tmp_path):
    values = quantised(FRAMES[0, :2], "ci16")
    pair = open_pair(written(tmp_path / name, values.tobytes()), format="ci16")
    np.testing.assert_array_equal([each.read() * 32768 for each in pair], values.astype("f4").view("c8").T)


XML = '<?xml version="1.0"?>\n<SDR site="Côte"><rate>2048000</rate></SDR>'
HEADERS = {
    "padded XML": XML.encode().ljust(2048, b"\0"),
    "bare XML": XML.encode("utf-8-sig"),
    "wide XML": XML.encode("utf-16").ljust(512, b"\0"),
    "JSON": b'{"rate": 2048000, "format": "raw"}\n',
    "lines": b"rate=2048000\r\ngain=40\r\n" * 999,
    "spaces": b"rate 2048000 gain 40".ljust(4096),
    "after a length": b"\x00\x01\0\0" + b"recorder name: one".ljust(252, b"\0"),
}


@pytest.mark.parametrize("format", RAW)
@pytest.mark.parametrize("header", HEADERS)
def test_a_header_is_named_and_the_advice_works(header, format, tmp_path):
    data = quantised(standard(), format)[:20_000].tobytes()
    path, options = written(tmp_path / "a.raw", HEADERS[header], data), {"format": format, "channels": 2}
    with pytest.raises(ValueError, match=f"(XML|text) header.*--skip-bytes {len(HEADERS[header])}\\."):
        open_recording(path, **options)
    recording = open_recording(path, skip_bytes=len(HEADERS[header]), **options)
    np.testing.assert_array_equal(
        samples(recording), samples(open_recording(written(tmp_path / "b", data), **options))
    )
    assert recording.notes == ()


@pytest.mark.parametrize(
    ("header", "format", "message"),
    [
        (b"\1\2\3\4".ljust(256, b"\0"), "cu8", "binary header.*--skip-bytes 256"),
        (b"\1\2\3", "ci16", "header of odd length"),
        (b"\1\2\3", "cf32", "--skip-bytes"),
        (b"FS=2048000;FC=98000000;GAIN=40.2;SN=00000001;CH=1\n", "ci16", "text header"),
    ],
    ids=["padded", "odd ci16", "odd cf32", "no words"],
)
def test_headers_without_words(header, format, message, tmp_path):
    path = written(tmp_path / "a.raw", header, quantised(standard()[:1], format, 0.05).tobytes())
    with pytest.raises(ValueError, match=message):
        open_recording(path, format=format)


def test_a_padded_header_is_measured_in_a_file_that_was_cut_short(tmp_path):
    path = written(tmp_path / "a.cu8", HEADERS["padded XML"], quantised(standard()[:1], "cu8").tobytes()[:-1])
    with pytest.raises(ValueError, match="--skip-bytes 2048"):
        open_recording(path)


@pytest.mark.parametrize("format", ["cu8", "ci8"])
def test_samples_that_are_printable_are_no_header(format, tmp_path):
    values = quantised([fm()[0] * np.exp(3.9j if format == "cu8" else 0.8j)], format, 0.5)
    assert re.match(rb"[ -~]{12}", values.tobytes())
    assert open_recording(written(tmp_path / "a", values.tobytes()), format=format).samples == len(values)


@pytest.mark.parametrize(
    "options", [{"skip_bytes": -1}, {"skip_bytes": 99}, {"block_samples": 0}, {"member": "a"}]
)
def test_bad_options_are_named(options, tmp_path):
    with pytest.raises(ValueError, match=next(iter(options)).replace("_", "[-_]")):
        open_recording(written(tmp_path / "a.ci16", bytes(40)), **options)


@pytest.mark.parametrize(("block", "format"), [(363, "cf32"), (2040, "cf32"), (1996, "ci16"), (8192, "cu8")])
@pytest.mark.parametrize("channels", [standard, fm])
def test_blocks_are_named_and_the_advice_works(channels, block, format, tmp_path):
    values, options = quantised(channels(), format), {"format": format, "channels": 2}
    path = written(tmp_path / "a.iq", in_blocks(values, block))
    with pytest.raises(ValueError, match=f"alternate in blocks.*--block-samples {block}\\)"):
        open_recording(path, **options)
    recording = open_recording(path, block_samples=block, **options)
    expected = samples(open_recording(written(tmp_path / "b.iq", values.tobytes()), **options))
    np.testing.assert_array_equal(samples(recording), expected[:, : len(values) // block * block])
    np.testing.assert_array_equal(recording.channel(1).read(100, 20_001), expected[1, 100:20_001])
    assert recording.notes == ()
    assert mentions(open_recording(path, block_samples=block + 1, **options), f"seem to have {block}")


def test_a_usrp_file_of_blah2_is_known_by_its_name_even_without_a_direct_path(tmp_path):
    path = written(tmp_path / "20240301-120000.usrp.iq", FRAMES[:, :2].tobytes())
    with pytest.raises(ValueError, match="--block-samples"):
        open_recording(path, channels=2)
    np.testing.assert_array_equal(
        samples(open_recording(path, channels=2, block_samples=300)), np.hstack(FRAMES)[:2]
    )


def test_bursts_are_not_taken_for_blocks(tmp_path):
    gate = 0.01 + np.arange(2**16) // 1000 % 2
    path = written(tmp_path / "a.cf32", quantised(np.array(standard()) * gate, "cf32").tobytes())
    assert open_recording(path, channels=2).notes == ()


@pytest.mark.parametrize("block", [1, 7, 200_000])
def test_threads_read_at_once_and_hold_little_more_than_they_return(block, tmp_path):
    values = np.random.default_rng(1).integers(-999, 999, (1_400_000, 8), "<i2")
    path = written(tmp_path / "a.ci16", in_blocks(values, block))
    channel = open_recording(path, channels=4, block_samples=block, check_format=False).channel(2)
    expected, starts = values[:, 4:6].astype("f4").view("c8").ravel() / 32768, range(3, 10**6, 99_991)
    with ThreadPoolExecutor(4) as pool:
        for start, got in zip(starts, pool.map(lambda n: channel.read(n, n + 300_000), starts), strict=True):
            assert np.array_equal(got, expected[start : start + 300_000])
    tracemalloc.start()
    size, peak = channel.read().nbytes, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * size
    path.write_bytes(b"")
    with pytest.raises(OSError, match="became shorter"):
        channel.read()
