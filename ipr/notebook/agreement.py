"""Whether two runs of a result differ by rounding alone, as they do between processors.

This is the one comparer of results. `ipr reproduce` uses it to leave a committed file alone when nothing in it
has really changed, and the continuous integration uses it to check that the committed tables are up to date.
"""

import base64
import io
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d{1,3})?)")

_RELATIVE = 1e-4
"""How far two numbers may differ, as a share of their size."""

_RELATIVE_IF_LOOSE = 1e-3
"""The same in a loose comparison. It also allows a large count to change, as when rounding takes one trial
across a threshold."""

_FEWEST_DIGITS = 3
"""A number printed with at least this many digits may also differ by one in the last of them."""

_SHADES = 12
"""How far a pixel may differ, out of 255: a step of a colour map, or an edge that moved by 1/20 of a pixel."""

_INPUTS = ("format", "parameters", "files")
"""The parts of a provenance record that are given and not computed, so that rounding cannot touch them."""

_INCIDENTAL = ("versions", "run")
"""The parts of a record that do not make another result: the libraries' versions, and where a copy is kept."""


def differences(folder: Path, files: Mapping[str, bytes], *, loose: bool = False) -> list[str]:
    """A line for each of `files` that `folder` lacks, or holds with more than rounding changed.

    `files` maps paths within the folder to fresh contents. `loose` allows ten times as much in a CSV file.
    """
    found = []
    for name, fresh in files.items():
        path = folder / name
        if not path.is_file():
            found.append(f"{name}: it is missing")
        elif not _files_agree(path.suffix, path.read_bytes(), fresh, loose):
            found.append(f"{name}: it differs by more than rounding")
    return found


def texts(first: str, second: str, *, loose: bool = False) -> bool:
    """Whether two texts have the same words, and numbers that agree to 1e-4 or to one in the last digit.

    >>> texts("Pd is 0.9312 at -18 dB", "Pd is 0.9313 at -18 dB"), texts("3 targets", "4 targets")
    (True, False)
    """
    # Splitting on a pattern with a group gives words and numbers in turn.
    ours, theirs = _NUMBER.split(first), _NUMBER.split(second)
    if len(ours) != len(theirs):
        return False
    words = zip(ours[::2], theirs[::2], strict=True)
    numbers = zip(ours[1::2], theirs[1::2], strict=True)
    same_words = all(a.split() == b.split() for a, b in words)
    return same_words and all(a == b or _numbers_agree(a, b, loose) for a, b in numbers)


def pictures(first: bytes, second: bytes) -> bool:
    """Whether two PNG files look the same."""
    try:
        ours, theirs = _pixels(first), _pixels(second)
    except (OSError, SyntaxError):  # Pillow raises either for a broken file
        return False
    return ours.shape == theirs.shape and bool(np.abs(ours - theirs).max() <= _SHADES)


def _files_agree(suffix: str, stored: bytes, fresh: bytes, loose: bool) -> bool:
    if stored == fresh:
        return True
    if suffix == ".png":
        return pictures(stored, fresh)
    if suffix == ".pdf":  # The PNG of the same figure is compared in its place, so it need only be whole.
        return stored.rstrip().endswith(b"%%EOF")
    try:
        if suffix == ".ipynb":
            return _notebooks_agree(json.loads(stored), json.loads(fresh))
        if suffix == ".json":
            return _records_agree(json.loads(stored), json.loads(fresh))
        return texts(stored.decode(), fresh.decode(), loose=loose and suffix == ".csv")
    except (ValueError, LookupError, TypeError, AttributeError):  # a damaged file, as after a merge conflict
        return False


def _records_agree(stored: Any, fresh: Any) -> bool:
    if isinstance(fresh, dict):
        if any(stored.get(key) != fresh.get(key) for key in _INPUTS):
            return False
        stored = stored | dict.fromkeys(_INCIDENTAL)
        fresh = fresh | dict.fromkeys(_INCIDENTAL)
    return texts(_as_text(stored), _as_text(fresh))


def _as_text(record: Any) -> str:
    return json.dumps(record, sort_keys=True, ensure_ascii=False)


def _notebooks_agree(stored: dict[str, Any], fresh: dict[str, Any]) -> bool:
    if _outline(stored) != _outline(fresh):
        return False
    for (kind, ours), (_, theirs) in zip(_shown(stored), _shown(fresh), strict=True):
        if ours == theirs:
            continue
        if kind == "image/png":
            agree = pictures(base64.b64decode(ours), base64.b64decode(theirs))
        else:
            agree = texts(ours, theirs)
        if not agree:
            return False
    return True


def _outline(notebook: dict[str, Any]) -> list[Any]:
    """All of a notebook that must be exactly the same: everything but the contents of its outputs."""
    cells = [
        cell | {"source": _joined(cell["source"]), "outputs": len(cell.get("outputs", []))}
        for cell in notebook["cells"]
    ]
    return [notebook["metadata"], cells, [kind for kind, _ in _shown(notebook)]]


def _shown(notebook: dict[str, Any]) -> list[tuple[str, str]]:
    """The media type and the contents of everything that a notebook's cells have shown."""
    shown = []
    for cell in notebook["cells"]:
        for output in cell.get("outputs", []):
            data = output.get("data", {"text/plain": output.get("text")})
            shown += [(kind, _joined(data[kind])) for kind in sorted(data)]
    return shown


def _joined(value: Any) -> str:
    """A notebook's JSON may hold a text as a list of its lines."""
    return "".join(map(str, value)) if isinstance(value, list) else str(value)


def _pixels(png: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGBA"), np.int16)


def _numbers_agree(first: str, second: str, loose: bool) -> bool:
    ours, theirs = Decimal(first), Decimal(second)
    if ours == theirs:
        return True
    gap = abs(ours - theirs)
    size = max(abs(ours), abs(theirs))
    if first.lstrip("-").isdigit() and second.lstrip("-").isdigit():  # two counts
        return loose and gap / size <= _RELATIVE_IF_LOOSE

    finer = min(ours.as_tuple(), theirs.as_tuple(), key=lambda parts: int(parts.exponent))
    last_digit = Decimal(1).scaleb(int(finer.exponent))
    if len(finer.digits) >= _FEWEST_DIGITS and gap <= last_digit:
        return True
    # A small probability is about exp(-statistic), so it magnifies the rounding of the statistic behind it.
    magnification = max(1.0, -float(size.log10()))
    return gap / size <= magnification * (_RELATIVE_IF_LOOSE if loose else _RELATIVE)
