"""Every format gives the same samples and the same detections."""

import json
import sys

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from format_support import chunk, kraken_frame, linrad_header, mat73, sigmf_pair, wav
from rec_support import RATE, assert_found, quantised, run, standard

from ipr_recordings import open_recording, write_sigmf
from ipr_recordings.io.opening import open_pair

sigmf = pytest.importorskip("sigmf")


def raw_pair(folder, both, format):
    for name, channel in zip("ab", both, strict=True):
        quantised([channel], format).tofile(folder / f"{name}.iq")
    return [folder / "a.iq", folder / "b.iq"], {"format": format}


def raw_interleaved(folder, both, format):
    quantised(both, format).tofile(folder / "both.bin")
    return [folder / "both.bin"], {"format": format.upper()}


def raw_by_extension(folder, both, format):
    quantised(both, format).tofile(folder / f"both.{format.upper()}")
    return [folder / f"both.{format.upper()}"], {}


def sigmf_both(folder, both, format):
    datatype = format if format.endswith("8") else f"{format}_le"
    path = sigmf_pair(folder / "both", quantised(both, format).tobytes(), datatype, 2)
    return [path], {"sample_rate_hz": None}


def sigmf_big_endian(folder, both, format):
    data = quantised(both, format).byteswap().tobytes()
    return [sigmf_pair(folder / "both", data, f"{format}_be", 2).with_suffix(".sigmf-data")], {}


def sigmf_archive(folder, both, suffix):
    meta = sigmf_pair(folder / "both", quantised(both, "ci16").tobytes(), "ci16_le", 2)
    sigmf.fromfile(meta).archive(folder / f"packed{suffix}", compression=suffix[7:] or None)
    return [folder / f"packed{suffix}"], {"sample_rate_hz": None}


def wav_pair(folder, both, format):
    for name, channel in zip("ab", both, strict=True):
        scipy.io.wavfile.write(folder / f"{name}.WAV", int(RATE), quantised([channel], format))
    return [folder / "a.WAV", folder / "b.WAV"], {"sample_rate_hz": None}


def wav_four_tracks(folder, both, format):
    scipy.io.wavfile.write(folder / "both.wav", int(RATE), quantised(both, format))
    return [folder / "both.wav"], {}


def npy(folder, both, layout):
    both = np.array(both)
    arrays = {
        "rows": both,
        "columns": np.asfortranarray(both.T.astype(">c16")),
        "integers": quantised(both, "ci16"),
        "tiny": both * np.float32(1e-25),
        "huge": both * np.float32(1e25),
    }
    np.save(folder / "both.npy", arrays[layout])
    return [folder / "both.npy"], {}


def mat(folder, both, layout):
    x, y = both
    path = folder / "both.mat"
    variables = {"both": np.column_stack([x, y])} if "matrix" in layout else {"Surv": y[:, None], "ref_ch": x}
    if "7.3" in layout:
        mat73(path, **variables, Fs=RATE)
    else:
        scipy.io.savemat(path, variables | {"Fs": RATE, "comment": "x" * 100}, do_compression=True)
    return [path], {"sample_rate_hz": None}


def kraken(folder, both, layout):
    frames = np.split(np.array(both)[[0, 1, 1]], 4, axis=1)
    for index, frame in enumerate(frames):
        with (folder / (f"{index}.iqf" if layout == "folder" else "all.iqf")).open("ab") as file:
            file.write(kraken_frame(frame, index))
    return [folder if layout == "folder" else folder / "all.iqf"], {"sample_rate_hz": None}


def linrad(folder, both, format):
    (folder / "both.raw").write_bytes(linrad_header() + quantised(both, format).tobytes())
    return [folder / "both.raw"], {"sample_rate_hz": None}


RAW = ["cu8", "ci8", "ci16", "cf32"]
WRITERS = [
    *[(writer, format) for writer in (raw_pair, raw_interleaved, sigmf_both) for format in RAW],
    (raw_by_extension, "cu8"),
    (sigmf_big_endian, "ci16"),
    *[(sigmf_archive, suffix) for suffix in (".sigmf", ".sigmf.gz", ".sigmf.zip")],
    *[(wav_pair, format) for format in ("cu8", "ci16", "cf32")],
    (wav_four_tracks, "ci16"),
    (kraken, "folder"),
    (kraken, "file"),
    (linrad, "ci16"),
    *[(npy, layout) for layout in ("rows", "columns", "integers", "tiny", "huge")],
    *[(mat, layout) for layout in ("named", "matrix", "named 7.3", "matrix 7.3")],
]


@pytest.fixture(scope="module")
def expected():
    result = run(*standard())
    assert_found(result)
    return result.detections


@pytest.mark.parametrize(("writer", "variant"), WRITERS)
def test_every_format_gives_the_same_samples(writer, variant, tmp_path):
    both = [channel[:4096] for channel in standard()]
    sources, options = writer(tmp_path, both, variant)
    rate = RATE if options.pop("sample_rate_hz", RATE) is None else None
    for recording, channel in zip(open_pair(*sources, **options), both, strict=True):
        read = recording.read().astype(complex)
        step = 2.0 ** (-7 if variant.endswith("8") else -15) / 0.2
        np.testing.assert_allclose(read / np.std(read), channel / np.std(channel), atol=step)
        assert recording.notes == () and rate in (None, recording.sample_rate_hz)


@pytest.mark.parametrize(
    ("writer", "variant"),
    [
        (raw_pair, "cu8"),
        (sigmf_both, "ci16"),
        (kraken, "folder"),
        (linrad, "ci16"),
        (npy, "tiny"),
        (npy, "huge"),
    ],
)
def test_the_detections_do_not_depend_on_format_or_scale(writer, variant, tmp_path, expected):
    sources, options = writer(tmp_path, standard(), variant)
    result = run(*sources, **options)
    cells = ["time_s", "delay_samples", "bistatic_range_m", "doppler_hz"]
    assert result.detections[cells].equals(expected[cells])
    # Eight bits add quantisation noise of 11 to 22% of the receiver's own, at this level and clutter.
    tolerance = 0.25 if variant.endswith("8") else 1e-3
    np.testing.assert_allclose(result.detections["statistic"], expected["statistic"], rtol=tolerance)
    assert result.notes == ()


@pytest.mark.parametrize("format", RAW)
def test_formats_share_a_full_scale_and_a_zero(format, tmp_path):
    x = standard()[0]
    quantised([x], format).tofile(tmp_path / "a.iq")
    error = open_recording(tmp_path / "a.iq", format=format).read() - 0.2 * x / np.std(x)
    step = {"ci16": 2.0**-15, "cf32": 1e-7}.get(format, 2.0**-7)
    assert np.abs(error).max() <= step
    assert abs(error.mean()) < 5 * step / np.sqrt(6 * len(x))  # a zero of 127.5 would be 0.14 steps off


@pytest.mark.parametrize("datatype", ["ci16_le", "cf32_le"])
def test_sigmf_samples_match_the_librarys_own(datatype, tmp_path):
    path = sigmf_pair(tmp_path / "a", quantised(standard(), datatype[:4]).tobytes(), datatype, 2)
    ours = open_recording(path).channel(1).read(100, 300)
    np.testing.assert_array_equal(ours, sigmf.fromfile(path).read_samples(100, 200)[:, 1])


def test_written_sigmf_is_valid_and_reads_back(tmp_path):
    path = write_sigmf(tmp_path / "scene.v2", standard(), RATE)
    sigmf.fromfile(path).validate()
    recording = open_recording(path)
    assert (recording.channels, recording.sample_rate_hz) == (2, RATE)
    np.testing.assert_array_equal(recording.channel(1).read(), standard()[1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_sigmf_metadata_as_editors_save_it(encoding, tmp_path):
    path = write_sigmf(tmp_path / "a", standard(), RATE, description="Côte")
    text = path.read_text().replace("\n", "\r\n").replace("cf32_le", "CF32_LE").replace("global", "Global")
    path.write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(open_recording(path).channel(0).read(), standard()[0])


def test_sigmf_headers_between_captures_are_skipped(tmp_path):
    values = np.arange(40, dtype="<i2")
    data = b"head" + values[:10].tobytes() + b"HEADER" + values[10:].tobytes() + b"end"
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 4},
        {"core:sample_start": 5, "core:header_bytes": 6},
    ]
    recording = open_recording(
        sigmf_pair(tmp_path / "a", data, "ci16_le", captures=captures, trailing_bytes=3)
    )
    np.testing.assert_array_equal(recording.read().view("f4") * 32768, values)
    assert recording.notes == recording.gaps == ()


def test_sigmf_without_captures_or_rate(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(bytes(400))
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "ci16_le"}}))
    recording = open_recording(tmp_path / "a.sigmf-meta")
    assert (recording.samples, recording.sample_rate_hz) == (100, None)


def test_24_bit_extensible_wav(tmp_path):
    values = [1, -1, 2**23 - 1, -(2**23)]
    data = b"".join(value.to_bytes(3, "little", signed=True) for value in values)
    extension = bytes([22, 0, 24, 0, 3, 0, 0, 0, 1, 0]) + bytes(14)
    (tmp_path / "a.wav").write_bytes(wav(chunk(b"data", data), bits=24, encoding=0xFFFE, extra=extension))
    np.testing.assert_array_equal(open_recording(tmp_path / "a.wav").read().view("f4") * 2**23, values)


def test_channels_are_chosen_by_number_or_name(tmp_path):
    x, y = (channel[:100].astype("c8") for channel in standard())
    np.save(tmp_path / "three.npy", [y, np.ones_like(x), x])
    scipy.io.savemat(tmp_path / "two.mat", {"a": y, "b": x})
    for name, reference, surveillance in ("three.npy", 2, "0"), ("two.mat", "B", "a"):
        pair = open_pair(tmp_path / name, reference_channel=reference, surveillance_channel=surveillance)
        np.testing.assert_array_equal([channel.read() for channel in pair], [x, y])
    with pytest.raises(ValueError, match="Its arrays are: a, b"):
        run(tmp_path / "two.mat")
    with pytest.raises(ValueError, match="no channel 3"):
        run(tmp_path / "three.npy", surveillance_channel=3)
    with pytest.raises(ValueError, match="both channel 1"):
        run(tmp_path / "three.npy", reference_channel=1, surveillance_channel=1)
    with pytest.raises(ValueError, match="Say which is the reference"):
        run(tmp_path / "three.npy", y)


def test_a_missing_library_is_named_with_the_remedy(tmp_path, monkeypatch):
    path = mat73(tmp_path / "a.mat", x=standard()[0][:100])
    monkeypatch.setitem(sys.modules, "sigmf", None)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        open_recording(path)
    with pytest.raises(ImportError, match="pip install sigmf"):
        write_sigmf(tmp_path / "a", standard(), RATE)
    assert open_recording(sigmf_pair(tmp_path / "a", bytes(8), "ci16_le")).samples == 2
