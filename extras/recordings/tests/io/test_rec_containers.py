"""Files that hold several things: SigMF archives, and MATLAB's and Octave's structs and cells."""

import gc
import hashlib
import io
import json
import struct
import tarfile
import tempfile
import zipfile
import zlib

import numpy as np
import pytest
import scipy.io
from format_support import mat73, noise, samples, sigmf_pair
from rec_support import RATE

from ipr_recordings import open_recording
from ipr_recordings.io.opening import open_pair

X, Y = noise(2, 1000)
SUFFIXES = [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"]


def members(stem, data, rate=RATE, captures=(), **fields):
    fields = {
        "datatype": "cf32_le",
        "sample_rate": rate,
        "sha512": hashlib.sha512(data).hexdigest(),
        **fields,
    }
    meta = {"global": {f"core:{key}": value for key, value in fields.items()}, "captures": captures}
    return {
        f"{stem}.sigmf-meta": json.dumps(meta).encode(),
        fields.get("dataset", f"{stem}.sigmf-data"): data,
    }


def archive(path, files):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as packed:
            for name, data in files.items():
                packed.writestr(name, data)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("sigmf", "")) as packed:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            packed.addfile(entry, io.BytesIO(data))
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_recording_of_an_archive_has_its_own_metadata(suffix, tmp_path):
    files = {"a/._x.sigmf-meta": b"fork", "a/._x.sigmf-data": b"fork"} | members("./a/x", X.tobytes())
    assert open_recording(archive(tmp_path / f"one{suffix}", files)).samples == len(X)
    files |= members("b/x", Y.tobytes(), 5e5) | members("b/z.1", Y[:10].tobytes(), 2e5)
    path = archive(tmp_path / f"three{suffix}", files)
    for member, rate, values in ("a/x", RATE, X), ("b/x.sigmf-meta", 5e5, Y), ("Z.1", 2e5, Y[:10]):
        recording = open_recording(path, member=member)
        assert recording.sample_rate_hz == rate and np.array_equal(recording.read(), values)
    for member in None, "x", "other":
        with pytest.raises(ValueError, match=r"3 recording\(s\): a/x, b/x, b/z.1.*--member"):
            open_recording(path, member=member)


def test_metadata_is_never_paired_with_other_samples(tmp_path):
    files = {"a.sigmf-meta": members("a", b"", sha512="")["a.sigmf-meta"], "b.sigmf-data": X.tobytes()}
    with pytest.raises(ValueError, match=r"no samples beside a\.sigmf-meta"):
        open_recording(archive(tmp_path / "a.sigmf", files))


def test_the_channels_may_be_two_recordings_of_one_archive(tmp_path):
    path = archive(tmp_path / "a.sigmf", members("yagi", Y.tobytes()) | members("dipole", X.tobytes()))
    pair = open_pair(path, reference_channel="dipole", surveillance_channel="yagi")
    assert np.array_equal([channel.read() for channel in pair], [X, Y])
    assert np.array_equal(
        open_pair(path, sigmf_pair(tmp_path / "b", bytes(8), "ci8"), member="yagi")[0].read(), Y
    )


def test_an_unpacked_archive_leaves_nothing_behind(tmp_path, monkeypatch):
    path = archive(tmp_path / "a.sigmf.gz", members("a", X.tobytes()))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    channel = open_recording(path).channel(0)
    gc.collect(0)
    assert np.array_equal(channel.read(), X) and len(list(tmp_path.iterdir())) == 2
    del channel
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("offset", "first"), [(0, 0), (300, 300), (3000, 3000), (300, 0)])
@pytest.mark.parametrize("suffix", [None, ".sigmf", ".sigmf.zip"])
def test_header_bytes_are_skipped_wherever_the_numbering_starts(suffix, offset, first, tmp_path):
    captures = [{"core:sample_start": first + start, "core:header_bytes": 5} for start in range(0, 1000, 100)]
    data = b"".join(b"HEAD!" + part.tobytes() for part in np.split(X, 10)) + b"end"
    if suffix:
        files = members("a", data, captures=captures, dataset="a.dat", offset=offset, trailing_bytes=3)
        path = archive(tmp_path / f"a{suffix}", files)
    else:
        path = sigmf_pair(tmp_path / "a", data, "cf32_le", captures=captures, offset=offset, trailing_bytes=3)
    recording = open_recording(path)
    assert np.array_equal(recording.read(), X) and recording.notes == ()


def octave_hdf5(path, **variables):
    """As Octave's `save -hdf5` lays it out: each value in a group with its type, transposed."""
    h5py = pytest.importorskip("h5py")

    def add(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        group["type"] = np.bytes_(
            {dict: "scalar struct", list: "cell", str: "string"}.get(type(value), "matrix")
        )
        if isinstance(value, dict | list):
            inner = group.create_group("value")
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                add(inner, key if isinstance(value, dict) else f"_{key}", item)
        elif isinstance(value, np.ndarray):
            group["value"] = value.astype(complex)[None].view([("real", "<f8"), ("imag", "<f8")])
        else:
            group["value"] = np.frombuffer(value.encode(), "i1") if isinstance(value, str) else value

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            add(file, name, value)


def mat5(path, **variables):
    def cell(items):
        array = np.empty(len(items), object)
        array[:] = items
        return array

    scipy.io.savemat(path, {name: cell(v) if isinstance(v, list) else v for name, v in variables.items()})


@pytest.mark.parametrize("save", [mat5, mat73, octave_hdf5])
def test_channels_inside_structs_and_cells(save, tmp_path):
    path = tmp_path / "a.mat"
    save(
        path, rx={"ref": X, "fs": 2e6, "inner": {"y": Y}}, other={"fs": 7.0}, c=[X, Y], fs=5e5, note="x" * 100
    )
    with pytest.raises(ValueError, match="Its arrays are") as error:
        open_recording(path)
    assert sorted(str(error.value)[:-1].split("are: ")[1].split(", ")) == [
        "c{1}",
        "c{2}",
        "rx.inner.y",
        "rx.ref",
    ]
    for name, rate, values in ("rx.ref", 2e6, X), ("rx.inner.y", 2e6, Y), ("c{2}", 5e5, Y):
        recording = open_recording(path, variable=name)
        assert recording.sample_rate_hz == rate and np.array_equal(samples(recording), [values])


def test_a_plain_variable_is_preferred_to_what_a_struct_holds(tmp_path):
    mat5(tmp_path / "a.mat", x=X, settings={"taps": Y})
    assert np.array_equal(open_recording(tmp_path / "a.mat").read(), X)


def test_fields_called_ref_and_surv_need_no_naming(tmp_path):
    mat5(tmp_path / "a.mat", capture={"surv": Y, "ref": X})
    assert np.array_equal([channel.read() for channel in open_pair(tmp_path / "a.mat")], [X, Y])


@pytest.mark.parametrize("name", ["a.mat", "a.txt"])
def test_octaves_text_format_is_described(name, tmp_path):
    variable = "# name: {}\n# type: complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,4)\n\n\n"
    (tmp_path / name).write_text(
        "# Created by Octave 7.3.0\n" + variable.format("ref") + variable.format("y")
    )
    with pytest.raises(ValueError, match=r"Octave.*ref \(complex matrix\), y \(complex matrix\).*save -v7"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("suffix", SUFFIXES[1:])
def test_a_flipped_bit_in_a_compressed_archive_never_changes_the_samples(suffix, tmp_path):
    path = archive(tmp_path / f"a{suffix}", members("a", X.tobytes(), sha512=""))
    intact = path.read_bytes()
    refused = 0
    for place in np.linspace(0, len(intact) - 1, 40).astype(int):
        damaged = bytearray(intact)
        damaged[place] ^= 0x10
        path.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(open_recording(path).read(), X)
        except ValueError as error:
            assert path.name in str(error)
            refused += 1
    assert refused > 35  # a few bytes, such as a date, are under no checksum


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def matrix(kind, shape, name, body):
    flags, dimensions = element(6, struct.pack("<II", kind, 0)), element(5, struct.pack("<ii", *shape))
    return element(14, flags + dimensions + element(1, name) + body)


def matlab_object(name):
    """An array of 100 objects, as MATLAB saves it: numbers that refer to a nameless variable of bytes."""
    handles = matrix(13, (100, 1), b"", element(6, bytes(400)))
    names = element(1, name) + element(1, b"MCOS") + element(1, b"datetime")
    return element(14, element(6, struct.pack("<II", 17, 0)) + names + handles)


@pytest.mark.parametrize("compressed", [False, True])
def test_the_objects_of_a_saved_workspace_are_passed_over(compressed, tmp_path):
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"x": X, "fs": 5e5, "mask": X.real > 0}, do_compression=compressed)
    saved = path.read_bytes()
    others = [
        matlab_object(b"started"),
        matlab_object(b"radio"),
        matrix(1, (1, 1), b"log", matlab_object(b"")),
        matrix(9, (1, 800), b"", element(2, bytes(800))),
    ]
    if compressed:
        others = [struct.pack("<II", 15, len(packed)) + packed for packed in map(zlib.compress, others)]
    path.write_bytes(saved[:128] + others[0] + saved[128:] + b"".join(others[1:]))
    recording = open_recording(path)
    assert recording.sample_rate_hz == 5e5 and np.array_equal(recording.read(), X)


def test_the_objects_of_a_v73_workspace_are_passed_over(tmp_path):
    path = mat73(tmp_path / "a.mat", x=X, times=np.arange(100, dtype="u4"))
    with pytest.importorskip("h5py").File(path, "r+") as file:
        file["times"].attrs["MATLAB_object_decode"] = 3
    assert np.array_equal(open_recording(path).read(), X)


def test_a_version_4_file_is_no_raw_file_even_with_a_format(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"x": X}, format="4")
    assert np.array_equal(open_recording(tmp_path / "a.mat", format="ci16").read(), X)
