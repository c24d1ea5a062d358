"""Writing the user's files. A failed write leaves the earlier files whole."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path


def atomic_write_all(files: Mapping[Path, bytes | str], remove: Iterable[Path] = ()) -> None:
    """Write all of `files` and delete all of `remove`, or else raise OSError and leave every file as it was.

    Each file is first written as a draft beside its destination, and the drafts are then renamed into place.
    A rename can still fail, as on Windows while another program has the file open. So the old files are kept
    as backups until the last rename has succeeded. Text is written as UTF-8.
    """
    # Where letter case is ignored, a file to remove may be one to write. So the removals come first. And the
    # drafts share one token, so that two files which would overwrite each other meet as drafts.
    paths = list(dict.fromkeys([*remove, *files]))
    token = uuid.uuid4().hex
    drafts = {path: path.with_name(f".{path.name}.{token}.tmp") for path in files}
    backups = {path: _hidden_beside(path, "old") for path in paths if os.path.lexists(path)}
    changed: list[Path] = []
    try:
        for path, data in files.items():
            with _naming(path):
                _write_to_disk(drafts[path], data)
        for path, backup in backups.items():
            with _naming(path):
                _back_up(path, backup)
        for path in paths:
            changed.append(path)  # noted first, since an interrupt can come just after the rename
            try:
                with _naming(path):
                    if path in drafts:
                        drafts[path].replace(path)
                    else:
                        path.unlink(missing_ok=True)
            except OSError:
                changed.pop()
                raise
    except BaseException:
        _roll_back(changed, backups)
        raise
    finally:
        for leftover in [*drafts.values(), *backups.values()]:
            with contextlib.suppress(OSError):
                leftover.unlink()


def atomic_write(path: str | Path, data: bytes | str) -> None:
    """Write one file, whole or not at all. Text is written as UTF-8."""
    atomic_write_all({Path(path): data})


class UnwritableError(ValueError, OSError):
    """A folder cannot take results. It is both a bad argument and a fault of the file system."""


def check_writable(folder: Path) -> None:
    """Refuse a folder that can be neither written nor made, before a long computation and not after it."""
    folder = folder.absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    try:
        # Not by `tempfile`, which on Windows tries other names almost for ever when it is refused (CPython 66305).
        trial = _hidden_beside(nearest / "ipr", "tmp")
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        cause = f"is read-only or full ({error.strerror})" if nearest.is_dir() else "is a file"
        raise UnwritableError(
            f"Cannot write results in {folder}: {nearest} {cause}. Choose another folder for out."
        ) from None


def _hidden_beside(path: Path, suffix: str) -> Path:
    """A name that nothing else uses. It is in the same folder, since only there is a rename atomic."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.{suffix}")


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Make an error name the user's file and a remedy, where it would name a hidden draft."""
    try:
        yield
    except OSError as error:
        if isinstance(error, PermissionError):
            remedy = "If it is open in another program, such as Excel, close it there"
        else:
            remedy = "Put that right, or choose another folder"
        explained = type(error)(
            f"Cannot write {path}: {error.strerror or error}. No file was changed. {remedy}, and try again."
        )
        explained.errno = error.errno
        raise explained from None


def _write_to_disk(path: Path, data: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.exists():
        raise FileExistsError(
            "another of the files has this name in other letter case, which this drive ignores"
        )
    with path.open("wb") as file:
        file.write(data.encode() if isinstance(data, str) else data)
        file.flush()
        os.fsync(file.fileno())


def _back_up(path: Path, backup: Path) -> None:
    """Keep the old file under a second name. It stays in place too, so that a reader never misses it."""
    # A hard link costs nothing. But not every file system has them, and Windows cannot delete one to an open file.
    if os.name != "nt":
        with contextlib.suppress(OSError, NotImplementedError):
            os.link(path, backup, follow_symlinks=False)
            return
    shutil.copy2(path, backup, follow_symlinks=False)


def _roll_back(changed: list[Path], backups: dict[Path, Path]) -> None:
    """Put the old files back. A backup that cannot be put back is taken out of `backups`, so that it survives."""
    stuck = []
    for path in changed:
        backup = backups.get(path)
        try:
            if backup:
                backup.replace(path)
            else:
                path.unlink(missing_ok=True)
        except OSError:
            backups.pop(path, None)
            stuck.append(f"{path} (the old one is kept as {backup.name})" if backup else str(path))
    if stuck:
        raise OSError(
            f"A write failed and could not be undone. These files are new, and the rest old: {', '.join(stuck)}. "
            "Close the programs that have them open, and try again."
        )
