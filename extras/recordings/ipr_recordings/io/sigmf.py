"""SigMF recordings and archives. The `sigmf` library is needed only to write them."""

import hashlib
import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipr._checks import count, number
from ipr.files.writing import atomic_write_all
from ipr_recordings.io import archives
from ipr_recordings.io.recording import Recording, gap_note, optional_module
from ipr_recordings.io.streams import MAX_CHANNELS, Piece, from_byte_ranges, sample_bytes

PAIR_SUFFIXES = (".sigmf-meta", ".sigmf-data")
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

# A recorder's clock stamps a capture to within about this, or to within a second if it gives no fraction of one.
_CLOCK_JITTER_S = 0.01

_Table = dict[str, Any]  # the metadata, or one object within it


def open_sigmf(path: Path, member: str | int | None = None) -> Recording:
    """Open a SigMF recording from either file of the pair, or the one called `member` in an archive."""
    try:
        if path.name.lower().endswith(ARCHIVE_SUFFIXES):
            return _open_archive(path, member)
        return _open_pair(path)
    except (TypeError, AttributeError) as error:  # a field of the metadata has the wrong type
        raise ValueError(f"{path.name} is not valid SigMF ({error}).") from error


def lacks_metadata(path: Path) -> bool:
    """Whether this is a .sigmf-data file without its .sigmf-meta."""
    return path.suffix.lower() == ".sigmf-data" and not any(
        each.exists() for each in _beside(path, ".sigmf-meta")
    )


def _beside(path: Any, suffix: str) -> list[Any]:
    """The other file of a pair, with its suffix in either case."""
    return [path.with_suffix(suffix), path.with_suffix(suffix.upper())]


def _open_pair(path: Path) -> Recording:
    def present(*options: Path) -> Path:
        for option in options:
            if option.is_file():
                return option
        raise FileNotFoundError(f"{options[0]} is missing. A SigMF recording needs both of its files.")

    meta_path = present(*_beside(path, ".sigmf-meta"))
    metadata = _metadata(meta_path.read_bytes(), meta_path.name)
    if named := metadata["global"].get("core:dataset"):
        data_path = present(path.parent / named)
    else:
        data_path = present(*_beside(path, ".sigmf-data"))
    return _recording(metadata, (data_path, 0, data_path.stat().st_size), data_path.name)


def _open_archive(path: Path, member: str | int | None) -> Recording:
    with archives.opened(path) as archive:
        # macOS adds a file that starts with ._ beside each one that it packs.
        metas = [
            each
            for each in archive.names
            if each.suffix.lower() == ".sigmf-meta" and not each.name.startswith("._")
        ]
        meta = _chosen(metas, member, path.name)
        name = path.name if len(metas) == 1 else f"{path.name}:{meta.with_suffix('')}"
        metadata = _metadata(archive.read(meta), name)
        options = _beside(meta, ".sigmf-data")
        if named := metadata["global"].get("core:dataset"):
            options.insert(0, meta.parent / named)
        data = next((option for option in options if option in archive.names), None)
        if data is None:
            raise ValueError(f"{path.name} has no samples beside {meta}: it is truncated or incomplete.")
        dataset = archive.locate(data)
    return _recording(metadata, dataset, name)


def _chosen(metas: list[PurePosixPath], member: str | int | None, name: str) -> PurePosixPath:
    """The metadata of the recording that `member` names, with or without its folder and extension."""
    if not metas:
        raise ValueError(f"{name} holds no .sigmf-meta file: it is truncated or is not a SigMF archive.")
    by_path = {str(meta.with_suffix("")): meta for meta in metas}
    wanted = re.sub(r"(?i)\.sigmf-(meta|data)$", "", str(member).strip().replace("\\", "/"))
    if member is None:
        matches = metas
    elif wanted in by_path:
        matches = [by_path[wanted]]
    else:
        matches = [
            meta for text, meta in by_path.items() if wanted.lower() in (text.lower(), meta.stem.lower())
        ]
    if len(matches) != 1:
        mistake = "" if member is None else f", not {member!r}"
        raise ValueError(
            f"{name} holds {len(metas)} recording(s): {', '.join(by_path)}. Choose one by its name (--member)"
            f"{mistake}, or one for each channel (--reference-channel, --surveillance-channel)."
        )
    return matches[0]


def _metadata(text: bytes, name: str) -> _Table:
    try:
        metadata = _tidy(json.loads(text))  # from bytes, json detects a BOM and UTF-16
    except ValueError as error:
        raise ValueError(f"{name} is not valid JSON ({error}). Correct it, and save it as UTF-8.") from error
    fields = metadata.get("global") if isinstance(metadata, dict) else None
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise ValueError(f'{name} is not SigMF metadata: it needs "global" with "core:datatype".')
    return metadata


def _tidy(value: Any) -> Any:
    """Metadata with its keys trimmed and in lower case, and whole numbers as integers."""
    if isinstance(value, dict):
        return {key.strip().lower(): _tidy(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _recording(metadata: _Table, dataset: Piece, name: str) -> Recording:
    fields = metadata["global"]
    captures = metadata.get("captures") or []
    component = _component(fields["core:datatype"], name)
    channels = _whole(fields, "num_channels", name, least=1)
    if channels > MAX_CHANNELS:
        raise ValueError(f"core:num_channels of {name} must be from 1 to {MAX_CHANNELS}, not {channels}.")
    rate = fields.get("core:sample_rate")
    if rate is not None:
        rate = number(f"core:sample_rate of {name}", rate)
    _check_sha512(fields.get("core:sha512"), dataset, name)

    origin = _origin(fields, captures, name)
    ranges = _sample_ranges(metadata, dataset, origin, channels * sample_bytes(component), name)
    recording = from_byte_ranges(dataset[0], ranges, component, channels, name=name, sample_rate_hz=rate)
    captures = sorted(captures, key=lambda capture: _whole(capture, "sample_start", name))
    starts = [_whole(capture, "sample_start", name) - origin for capture in captures]
    stated = [
        (start, hertz) for start, each in zip(starts, captures, strict=True) if (hertz := _centre_hz(each))
    ]
    retuned = {
        start: hertz
        for (_, before), (start, hertz) in pairwise(stated)
        if hertz != before and start < recording.samples
    }
    lost = {
        start: _missing(before, after, recording)
        for (before, after), start in zip(pairwise(captures), starts[1:], strict=True)
        if start < recording.samples
    }
    gaps = {start: samples for start, samples in lost.items() if samples != 0 or start in retuned}
    return replace(
        recording,
        notes=(*_notes(metadata, origin, recording, gaps, retuned), *recording.notes),
        centre_hz=stated[0][1] if stated else None,
        gaps=tuple(gaps),
        missing=tuple(gaps.values()),
        retuned_hz=tuple(retuned.values()),
    )


def _whole(table: _Table, key: str, name: str, least: int = 0) -> int:
    return count(f"core:{key} of {name}", table.get(f"core:{key}", least), least)


def _component(datatype: Any, name: str) -> str:
    """The NumPy type of I or Q, for a datatype such as ci16_le."""
    parts = re.fullmatch(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(datatype).strip().lower())
    if not parts:
        raise ValueError(f"{name} has datatype {datatype!r}. IQ samples need a complex one, such as ci16_le.")
    order = ">" if parts[2] == "_be" else "<"
    kind, bits = parts[1][0], int(parts[1][1:])
    return f"{order}{kind}{bits // 8}"


def _check_sha512(stated: Any, dataset: Piece, name: str) -> None:
    if not stated:
        return
    path, offset, size = dataset
    digest = hashlib.sha512()
    with open(path, "rb") as file:
        file.seek(offset)
        for done in range(0, size, 1 << 20):
            digest.update(file.read(min(1 << 20, size - done)))
    if str(stated).strip().lower() != digest.hexdigest():
        raise ValueError(
            f"The samples of {name} do not match the checksum in its metadata, so the file is "
            "truncated or was changed. Copy it again, or delete core:sha512 if the change was meant."
        )


def _origin(fields: _Table, captures: list[_Table], name: str) -> int:
    """The number of the file's first sample. That is core:offset, though some writers count from 0 anyway."""
    offset = _whole(fields, "offset", name)
    return 0 if any(_whole(capture, "sample_start", name) < offset for capture in captures) else offset


def _sample_ranges(
    metadata: _Table, dataset: Piece, origin: int, frame: int, name: str
) -> list[tuple[int, int]]:
    """The (offset, size) of the samples between the captures' headers. Each takes `frame` bytes."""
    _, position, size = dataset
    end = position + size - _whole(metadata["global"], "trailing_bytes", name)
    headers = sorted(
        (_whole(capture, "sample_start", name), _whole(capture, "header_bytes", name))
        for capture in metadata.get("captures") or []
    )
    ranges = []
    sample = origin
    for start, header_bytes in headers:
        if header_bytes:
            before = (start - sample) * frame
            ranges.append((position, before))
            position += before + header_bytes
            sample = start
    if position > end:
        raise ValueError(f"The samples of {name} end before its metadata says: the file is truncated.")
    return [*ranges, (position, end - position)]


def _centre_hz(capture: _Table) -> float | None:
    """The frequency that a capture states. The search can do without, so a bad one is no error."""
    with suppress(KeyError, TypeError, ValueError):
        hertz = float(capture["core:frequency"])
        return hertz if math.isfinite(hertz) else None
    return None


def _missing(before: _Table, after: _Table, recording: Recording) -> float:
    """The samples that were lost between two captures, by the receiver's count or else by its clock.

    They are NaN if that goes back, as after a restart.
    """
    starts = [_whole(capture, "sample_start", recording.name) for capture in (before, after)]
    if after.get("core:global_index") is not None:
        # Without a count, SigMF takes it as the capture's start.
        is_counted = before.get("core:global_index") is not None
        first = _whole(before, "global_index", recording.name) if is_counted else starts[0]
        elapsed = _whole(after, "global_index", recording.name) - first
        tolerance = 0.0
    else:
        try:
            stamps = [datetime.fromisoformat(capture["core:datetime"]) for capture in (before, after)]
            seconds = (stamps[1] - stamps[0]).total_seconds()
        except (KeyError, TypeError, ValueError):
            return 0  # nothing says that the captures do not follow each other
        if not seconds:
            return 0  # some writers give every capture the time of the first
        if not recording.sample_rate_hz:
            return math.nan
        elapsed = round(seconds * recording.sample_rate_hz)
        has_fractions = any(stamp.microsecond for stamp in stamps)
        tolerance = (_CLOCK_JITTER_S if has_fractions else 1) * recording.sample_rate_hz
    lost = elapsed - (starts[1] - starts[0])
    if abs(lost) <= tolerance:
        return 0
    return lost if lost > 0 else math.nan


def _notes(
    metadata: _Table, origin: int, recording: Recording, gaps: dict[int, float], retuned: dict[int, float]
) -> list[str]:
    notes = []
    captures = metadata.get("captures") or []
    if gaps:
        places = [
            f"{start} (retuned to {retuned[start]:,.0f} Hz)" if start in retuned else start for start in gaps
        ]
        total = sum(gaps.values())
        length = "an unknown number of" if math.isnan(total) else f"{total:,}"
        notes.append(gap_note(recording.name, places, f"its metadata skips {length} samples"))
    marks = [*captures, *(metadata.get("annotations") or [])]
    last = max(
        (mark.get("core:sample_start", 0) + mark.get("core:sample_count", 0) for mark in marks), default=0
    )
    if last - origin > recording.samples:
        notes.append(
            f"The metadata of {recording.name} describes samples up to {last}, but there are only "
            f"{recording.samples}. Check that the file is not truncated."
        )
    return notes


def write_sigmf(
    path: str | PathLike[str], samples: ArrayLike, sample_rate_hz: float, *, description: str = ""
) -> Path:
    """Write complex samples, shape (n,) or (channels, n), as cf32 SigMF. Returns the metadata's path.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_sigmf(f"{folder}/tone", np.exp(0.1j * np.arange(100)), sample_rate_hz=2e6).name
    'tone.sigmf-meta'
    """
    sigmf = optional_module("sigmf", "Writing SigMF")
    values = np.atleast_2d(np.asarray(samples, dtype="<c8"))
    if values.ndim != 2 or len(values) > values.shape[1]:
        raise ValueError(f"samples must have shape (n,) or (channels, n), not {values.shape}.")
    data = values.T.tobytes()
    handle = sigmf.SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": number("sample_rate_hz", sample_rate_hz),
            "core:num_channels": len(values),
            "core:description": description,
            "core:sha512": hashlib.sha512(data).hexdigest(),
        }
    )
    handle.add_capture(0)
    names = sigmf.sigmffile.get_sigmf_filenames(path)
    atomic_write_all({names["data_fn"]: data, names["meta_fn"]: handle.dumps() + "\n"})
    return names["meta_fn"]
