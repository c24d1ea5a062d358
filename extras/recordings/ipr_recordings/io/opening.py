"""Open any supported recording, and pick the reference and surveillance channels out of it."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike, fsencode
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ipr._checks import count, number
from ipr_recordings.io import archives, arrays, kraken, linrad, matlab, raw, sigmf, wav
from ipr_recordings.io.recording import Recording
from ipr_recordings.io.streams import MAX_CHANNELS

Source = str | PathLike[str] | Recording | ArrayLike
_Pick = int | str | None  # a channel's number, or the name of an array or of an archive's recording

_ROLES = ("reference", "surveillance")
_UNREAD = {
    b"MCHQ": "a stream of KrakenSDR Suite V2 frames. Only Heimdall's .iqf frames are read",
    b"\x1f\x8b\x08": "compressed with gzip. Unpack it first",
    archives.ZIP_MAGIC: "a zip archive. Unpack it first",
}


def open_recording(
    path: str | PathLike[str],
    *,
    format: str | None = None,
    channels: int = 1,
    variable: str | None = None,
    check_format: bool = True,
    skip_bytes: int = 0,
    block_samples: int | None = None,
    member: str | None = None,
) -> Recording:
    """Open a SigMF, WAV, KrakenSDR, Linrad, .npy, .mat or raw IQ file without loading its samples.

    Parameters
    ----------
    path : the file, or a folder of KrakenSDR frames.
    format : "cu8", "ci8", "ci16" or "cf32". For raw files, whatever their name. The others say what they hold.
    channels : how many channels a raw file interleaves.
    variable : which array of a .mat file to read, if it has several, such as "x", "rx.ref" or "c{2}".
    check_format : refuse a raw file whose bytes do not look as these arguments say.
    skip_bytes : length of a raw file's header.
    block_samples : a raw file's channels alternate in blocks of this many samples, not sample by sample.
    member : name of the recording to read from a SigMF archive, if it has several.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "a.ci8").write_bytes(b"head" + bytes([0, 0, 64, 32, 0, 0, 32, 64]))
    ...     open_recording(f"{folder}/a.ci8", channels=2, skip_bytes=4).channel(1).read().tolist()
    [(0.5+0.25j), (0.25+0.5j)]
    """
    path = Path(path).expanduser().absolute()
    channels = count("channels", channels)
    skip = count("skip_bytes", skip_bytes, minimum=0)
    block = None if block_samples is None else count("block_samples", block_samples)
    kind = _kind(path, format)
    if variable is not None and kind not in ("mat", "archive"):
        raise ValueError(f"The channels of {path.name} have numbers, from 0, not names like {variable!r}.")
    if member is not None and kind != "archive":
        raise ValueError(f"{path.name} is not a SigMF archive, so it has no member {member!r} (--member).")
    match kind:
        case "sigmf" | "archive":
            recording = sigmf.open_sigmf(path, member if variable is None else variable)
        case "mat":
            recording = matlab.open_mat(path, variable)
        case "wav":
            recording = wav.open_wav(path)
        case "npy":
            recording = arrays.open_npy(path)
        case "kraken":
            recording = kraken.open_kraken(path)
        case "linrad" if not skip:
            recording = linrad.open_linrad(path)
        case _:
            if channels > MAX_CHANNELS:
                raise ValueError(f"channels must be at most {MAX_CHANNELS}, not {channels}.")
            recording = raw.open_raw(path, format, channels, check_format, skip, block)
            if kind == "linrad":
                recording = linrad.as_received(recording, path)
    # An archive holds separate recordings, each of which is named after it and a colon.
    part = recording.name.removeprefix(path.name) if kind == "archive" else ""
    return replace(recording, origin=Path(f"{path}{part}"))


def _kind(path: Path, format: str | None) -> str:
    """The container of a file. Its first bytes decide, then a `format` that was given, and then its name."""
    if path.is_dir():
        return "kraken"
    head = _head(path)
    name = path.name.lower()
    if name.endswith(sigmf.ARCHIVE_SUFFIXES):
        return "archive"
    if name.endswith(sigmf.PAIR_SUFFIXES):
        return "raw" if format is not None and sigmf.lacks_metadata(path) else "sigmf"
    if marked := _marked_kind(head):
        return marked
    if name.endswith(".mat") and (format is None or matlab.starts_as_version_4(head)):
        return "mat"
    if name.endswith((".pkl", ".pickle", ".npz")):
        raise ValueError(f"{path.name} is a pickle or a NumPy archive. Save the samples with numpy.save.")
    for magic, what in _UNREAD.items():
        if head.startswith(magic):
            raise ValueError(f"{path.name} is {what}.")
    if format is None and name.endswith((".wav", ".npy")):
        raise ValueError(
            f"{path.name} does not start as a {path.suffix} file does: it is damaged, pickled or misnamed. "
            "If it holds raw samples, give their format (--format)."
        )
    return "raw"


def _head(path: Path) -> bytes:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if not path.is_file():
        raise ValueError(f"{path} is a pipe or a device. Record to an ordinary file first.")
    with path.open("rb") as file:
        head = file.read(linrad.HEAD_BYTES)
    if not head:
        raise ValueError(f"{path.name} is empty. Check that the recording was written.")
    return head


def _marked_kind(head: bytes) -> str | None:
    """The container that starts with these bytes, if any does."""
    if head.startswith(kraken.SYNC):
        return "kraken"
    if linrad.header(head):
        return "linrad"
    if head[:4] in wav.MAGIC and head[8:12] == b"WAVE":
        return "wav"
    if head.startswith(arrays.NPY_MAGIC):
        return "npy"
    if head.startswith(matlab.MAT_MAGIC):
        return "mat"
    return None


def open_pair(
    reference: Source,
    surveillance: Source | None = None,
    *,
    format: str | None = None,
    channels: int | None = None,
    reference_channel: int | str | None = None,
    surveillance_channel: int | str | None = None,
    check_format: bool = True,
    skip_bytes: int = 0,
    block_samples: int | None = None,
    member: str | None = None,
) -> tuple[Recording, Recording]:
    """The two channels of a link, from two sources or from one that holds both (first, then second).

    A channel is picked by its number from 0, or by the name of a .mat array or of an archive's recording.
    The other options are those of `open_recording`, and hold for both sources.

    >>> reference, surveillance = open_pair([[1j, 2j, 3j], [4, 5, 6]], reference_channel=1)
    >>> surveillance.read().tolist()
    [1j, 2j, 3j]
    """
    together = surveillance is None or _same_file(reference, surveillance)
    sources = reference, reference if surveillance is None else surveillance
    paths = [Path(each).expanduser() if isinstance(each, str | PathLike) else None for each in sources]
    kinds = [_kind(path, format) if path else None for path in paths]
    picks = [_number_or_name(reference_channel), _number_or_name(surveillance_channel)]
    if together and paths[0] and kinds[0] == "mat":
        picks = _named_for_their_roles(picks, matlab.mat_variables(paths[0]))

    def opened(role: int) -> Recording:
        source, path, pick = sources[role], paths[role], picks[role]
        if isinstance(source, Recording):
            return source
        if path is None:
            return arrays.from_array(np.asarray(source), f"the {_ROLES[role]} array")
        member_is_for_the_other = "archive" in kinds and kinds[role] != "archive"
        return open_recording(
            path,
            format=format,
            channels=(2 if together else 1) if channels is None else channels,
            variable=pick if isinstance(pick, str) else None,
            check_format=check_format,
            skip_bytes=skip_bytes,
            block_samples=block_samples,
            member=None if member_is_for_the_other else member,
        )

    first = opened(0)
    if together and not any(isinstance(pick, str) for pick in picks):
        second = first
        picks = _first_two_channels(picks, first)
    else:
        second = opened(1)
    if together and picks[0] == picks[1]:
        raise ValueError(f"The reference and the surveillance are both channel {picks[0]!r} of {first.name}.")
    return _one_channel(first, picks[0], "reference"), _one_channel(second, picks[1], "surveillance")


def _named_for_their_roles(picks: list[_Pick], names: list[str]) -> list[_Pick]:
    """Fill in the arrays of a .mat file that are called ref… and surv…, where there is one of each name."""
    filled = []
    for pick, prefix in zip(picks, ("ref", "surv"), strict=True):
        likely = [name for name in names if name.lower().rpartition(".")[2].startswith(prefix)]
        filled.append(likely[0] if pick is None and len(likely) == 1 and len(names) > 1 else pick)
    return filled


def _first_two_channels(picks: list[_Pick], both: Recording) -> list[_Pick]:
    """Fill in channel 0 as the reference and 1 as the surveillance, unless the other role has taken it."""
    if both.channels == 1:
        raise ValueError(f"{both.name} has one channel. Give the surveillance recording too.")
    reference, surveillance = picks
    if reference is None:
        reference = 1 if surveillance == 0 else 0
    if surveillance is None:
        surveillance = 0 if reference == 1 else 1
    return [reference, surveillance]


def _same_file(first: Source, second: Source) -> bool:
    if isinstance(first, str | PathLike) and isinstance(second, str | PathLike):
        return Path(first).expanduser().resolve() == Path(second).expanduser().resolve()
    return first is second


def _number_or_name(pick: _Pick) -> _Pick:
    if isinstance(pick, str):
        return int(pick) if pick.strip().lstrip("-").isdecimal() else pick.strip()
    return None if pick is None else count("a channel number", pick, minimum=0)


def _one_channel(recording: Recording, pick: _Pick, role: str) -> Recording:
    if isinstance(pick, int):
        return recording.channel(pick)
    if recording.channels > 1:
        raise ValueError(
            f"{recording.name} has {recording.channels} channels. Say which is the {role} (--{role}-channel)."
        )
    return recording


def common_rate(recordings: list[Recording], given: float | None, option: str = "--sample-rate") -> float:
    """The one sample rate on which the user and every file that states one agree."""
    stated = {item.name: item.sample_rate_hz for item in recordings if item.sample_rate_hz is not None}
    if given is not None:
        stated["the rate you gave"] = number("sample_rate_hz", given)
    if not stated:
        raise ValueError(f"The recordings do not state their sample rate. Give it in Hz ({option}).")
    rates = np.array(list(stated.values()), dtype=float)
    listing = "; ".join(f"{name}: {rate:.10g} Hz" for name, rate in stated.items())
    if not np.all(np.isfinite(rates) & (rates > 0)):
        raise ValueError(f"The sample rate must be positive ({listing}).")
    # A WAV header rounds to whole hertz, and single precision to about a part in ten million.
    rounding_hz = max(1e-6 * rates.max(), min(1.0, 1e-3 * rates.max()))
    if np.ptp(rates) >= rounding_hz:
        raise ValueError(f"The sample rates disagree ({listing}). Correct the wrong one, or resample.")
    return float(rates[-1])


def pair_notes(reference: Recording, surveillance: Recording) -> list[str]:
    """What opening a pair of files showed."""
    notes = list(dict.fromkeys([*reference.notes, *surveillance.notes]))
    if reference.samples != surveillance.samples:
        notes.append(
            f"The lengths differ: the reference has {reference.samples} samples and the surveillance "
            f"{surveillance.samples}. Only the time that both cover is searched."
        )
    return notes


def paths_of(recordings: Iterable[Recording]) -> tuple[str, ...]:
    """The files that recordings were opened from, each once, as text that can be printed."""
    paths = dict.fromkeys(each.origin for each in recordings if isinstance(each.origin, Path))
    return tuple(fsencode(path).decode(errors="backslashreplace") for path in paths)
