"""A folder of results: the latest of each name in figures/ and tables/, and every run in runs/.

docs/results.md describes the folder and the record of each result.
"""

import contextlib
import hashlib
import json
import os
import platform
import re
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from filelock import FileLock

from ipr import __version__
from ipr.files.writing import atomic_write_all, check_writable
from ipr.notebook import agreement, result_files
from ipr.notebook.result_files import RECORD_SUFFIX

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT = 2
"""Of the provenance file. `older_results` reads format 1."""
LISTED = "IPR_LISTED"
"""`ipr reproduce` sets this variable to the name of a run that it executes just as runs.toml lists it."""
PUBLISHING = "IPR_PUBLISHING"
"""`ipr reproduce` sets this variable when it regenerates the repository's own results."""
COLUMN = "IPR_COLUMN"
"""`ipr reproduce --column` sets this one."""

_LIBRARIES = ("numpy", "scipy", "pandas", "matplotlib", "numba", "llvmlite")
_LOCK_WAIT_S = 60  # a save holds the lock for well under a second
_RUN_ID = re.compile(r"[0-9a-f]{10}")
_FILE = re.compile(r"(figures|tables)/[^/\\]+")


class Saved(NamedTuple):
    files: list[str]
    """Those that were just written, as paths within the folder."""
    kept: Path
    """The folder in runs/ that keeps the whole run."""


class _Result(NamedTuple):
    name: str
    record: dict[str, Any]
    files: dict[str, bytes]


def store(
    folder: Path,
    name: str,
    provenance: Mapping[str, Any],
    tables: Mapping[str, "pd.DataFrame"],
    figures: Mapping[str, "Figure"],
    texts: Mapping[str, str],
    captions: Mapping[str, str] | None = None,
    *,
    column: bool = False,
) -> Saved:
    """Write a result as a run that stays, and then as the latest of its name. Each gets all its files or none."""
    if unknown := set(captions or {}) - set(figures):
        raise ValueError(
            f"captions has {sorted(unknown)}, but the figures are {list(figures)}. Use their keys."
        )
    record = json.loads(json.dumps({"format": FORMAT, **provenance, "versions": _versions()}, default=str))
    published = folder if PUBLISHING in os.environ else None
    files = result_files.render(name, record, tables, figures, texts, column, published)
    if captions:
        record["captions"] = {key: " ".join(str(text).split()) for key, text in captions.items()}
    record["files"] = list(files)
    new = _Result(name, record, files)

    with lock(folder):
        latest = _read(folder, name)
        if PUBLISHING not in os.environ:
            new = _write_and_keep(folder, new, latest)
        elif agreement.differences(folder, _with_record(new)):
            _write(folder, new, latest)
    return Saved(list(files), kept_folder(folder, name, new.record))


def provenance(folder: Path, name: str) -> dict[str, Any] | None:
    """The record of a result, or None if the folder does not hold that result."""
    path = folder / "tables" / f"{name}{RECORD_SUFFIX}"
    if not path.is_file():
        return None
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        record = None
    if isinstance(record, dict) and record.get("format") not in (1, FORMAT):
        raise ValueError(
            f"{path} has format {record.get('format')!r}; this ipr reads up to {FORMAT}. Upgrade ipr."
        )
    if not _is_sound(record):
        raise ValueError(f"{path} is damaged. Regenerate it with: ipr reproduce {name}")
    return record


def names(folder: Path) -> list[str]:
    """The names of the results in a folder."""
    records = (folder / "tables").glob(f"[!.]*{RECORD_SUFFIX}")
    return sorted(path.name.removesuffix(RECORD_SUFFIX) for path in records)


def kept_folder(folder: Path, name: str, record: Mapping[str, Any]) -> Path:
    """Where the run with this record stays, whatever runs later. One without an id is known by its inputs."""
    inputs = [record.get(key) for key in ("parameters", "scenario", "detectors", "edited")]
    return folder / "runs" / f"{name}-{record.get('run') or digest(inputs)}"


def digest(value: Any) -> str:
    """Ten characters that stand for anything that a record can hold."""
    as_stored = json.loads(json.dumps(value, default=str))
    return hashlib.sha256(json.dumps(as_stored, sort_keys=True).encode()).hexdigest()[:10]


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take a result, before the work and not after it."""
    for part in ("", "figures", "tables", "runs"):
        check_writable(folder / part)


@contextlib.contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Held while a folder's results change, so that concurrent runs cannot mix their files.

    There may be no lock to be had, as on some network drives, or where another user owns the file. The work then
    goes on, since each run's copy in runs/ has a folder to itself, and that is the copy which `load_runs` reads.
    """
    with contextlib.ExitStack() as held:
        if PUBLISHING not in os.environ:  # there, each name has one set of parameters
            with contextlib.suppress(OSError, NotImplementedError):
                (folder / "runs").mkdir(parents=True, exist_ok=True)
                held.enter_context(FileLock(folder / "runs" / ".lock", timeout=_LOCK_WAIT_S))
        yield


def _is_sound(record: Any) -> bool:
    """Whether a record names only files and folders within its own result, which a later run may delete."""
    if not isinstance(record, dict) or not isinstance(record.get("files"), list):
        return False
    has_sound_id = "run" not in record or _RUN_ID.fullmatch(str(record["run"]))
    return bool(has_sound_id) and all(_FILE.fullmatch(str(file)) for file in record["files"])


def _read(folder: Path, name: str) -> _Result | None:
    """None if there is no such result, or if its record is damaged."""
    try:
        record = provenance(folder, name)
    except ValueError:
        return None
    if record is None:
        return None
    present = [file for file in record["files"] if (folder / file).is_file()]
    # On a drive that ignores letter case, this may be the result of another name.
    spellings = [each for each in names(folder) if each.casefold() == name.casefold()]
    stored_as = spellings[0] if len(spellings) == 1 else name
    return _Result(stored_as, record, {file: (folder / file).read_bytes() for file in present})


def _write_and_keep(folder: Path, new: _Result, latest: _Result | None) -> _Result:
    def kept(result: _Result) -> Path:
        return kept_folder(folder, result.name, result.record)

    if latest and not _read(kept(latest), latest.name):  # saved before copies were kept
        _write(kept(latest), latest, None)
    hashes = [hashlib.sha256(data).hexdigest() for data in _numbers(new).values()]
    new.record["run"] = digest([*_inputs(new), hashes])
    # A save is joined to the kept copy of a run, since the files in tables/ may have been edited.
    for earlier in (_read(kept(each), each.name) for each in (latest, new) if each):
        if earlier and "run" in earlier.record and _is_same_run(earlier, new):
            new = _joined(earlier, new)
            break

    _write(kept(new), new, _read(kept(new), new.name))
    try:
        _write(folder, new, latest)
    except OSError as error:
        raise type(error)(f"The result is kept in {kept(new)}, but is not the latest. {error}") from None
    return new


def _inputs(result: _Result) -> list[Any]:
    return [result.name, *(result.record.get(key) for key in ("format", "parameters", "edited", "sweep"))]


def _numbers(result: _Result) -> dict[str, bytes]:
    """The files that hold a save's numbers. Beside its tables, a figure may be drawn again and stay the same run."""
    tables = {file: data for file, data in result.files.items() if file.startswith("tables/")}
    return tables or {file: data for file, data in result.files.items() if file.endswith(".png")}


def _is_same_run(earlier: _Result, new: _Result) -> bool:
    """Whether a new save belongs to an earlier run: it has the same inputs, and would replace no numbers by others."""
    agrees = all(earlier.files.get(file, data) == data for file, data in _numbers(new).items())
    return agrees and _inputs(earlier) == _inputs(new)


def _joined(earlier: _Result, new: _Result) -> _Result:
    """A second `save` of one run adds to the first, and replaces what it saves again."""
    files = new.files | {file: data for file, data in earlier.files.items() if file not in new.files}
    before, record = earlier.record, new.record | {"files": list(files)}
    captions = before.get("captions", {})
    kept = {
        "captions": {
            key: text for key, text in captions.items() if f"figures/{new.name}_{key}.png" not in new.files
        },
        "networks": before.get("networks", {}),
        "code": before.get("code", {}),
    }
    record |= {key: older | record.get(key, {}) for key, older in kept.items() if older}
    if "unconfirmed" in before:
        record["unconfirmed"] = list(dict.fromkeys([*before["unconfirmed"], *record.get("unconfirmed", [])]))
    if files.keys() != new.files.keys() and "listed" not in before:
        record.pop("listed", None)
    return _Result(new.name, record | {"run": before["run"]}, files)


def _write(folder: Path, new: _Result, replaced: _Result | None) -> None:
    """Write a result into a folder. Files that only the replaced one had would pass for its own, so they go."""
    whole = _with_record(new)
    stale = [file for file in _with_record(replaced) if file not in whole] if replaced else []
    atomic_write_all({folder / file: data for file, data in whole.items()}, [folder / file for file in stale])


def _with_record(result: _Result) -> dict[str, bytes]:
    record = result_files.record_text(result.record).encode()
    return result.files | {f"tables/{result.name}{RECORD_SUFFIX}": record}


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"python": platform.python_version(), "ipr": __version__, **libraries}
