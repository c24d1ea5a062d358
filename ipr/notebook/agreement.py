"""Whether two runs of a result differ by rounding alone, as they do between processors.

`ipr reproduce` then leaves a committed file alone, and the continuous integration takes it to be up to date.
"""

import base64
import io
import json
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np
from PIL import Image

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d{1,3})?)")
_PICTURE_IN_NOTEBOOK = re.compile(r'"image/png": "([^"\\]*)[^"]*"')

_RELATIVE = 1e-4  # how far two numbers may differ, as a share of their size
_RELATIVE_IF_LOOSE = 1e-3
"""This also lets a large count change, as when rounding takes one trial across a threshold."""
_FEWEST_DIGITS = 3  # a number printed with this many may also differ by one in the last of them
_SHADES = 12  # out of 255: a step of a colour map, or an edge that moved by 1/20 of a pixel


def differences(folder: Path, files: Mapping[str, bytes], *, loose: bool = False) -> list[str]:
    """A line for each of the fresh `files` that `folder` lacks, or holds with more than rounding changed.

    `loose` allows ten times as much in a CSV file.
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
    ours, theirs = _NUMBER.split(first), _NUMBER.split(second)  # words and numbers in turn
    if list(map(str.split, ours[::2])) != list(map(str.split, theirs[::2])):
        return False
    return all(a == b or _numbers_agree(a, b, loose) for a, b in zip(ours[1::2], theirs[1::2], strict=True))


def _files_agree(suffix: str, stored: bytes, fresh: bytes, loose: bool) -> bool:
    if stored == fresh:
        return True
    try:
        if suffix == ".png":
            ours, theirs = (
                np.asarray(Image.open(io.BytesIO(each)).convert("RGBA"), int) for each in (stored, fresh)
            )
            return ours.shape == theirs.shape and bool(np.abs(ours - theirs).max() <= _SHADES)
        if suffix == ".pdf":  # The PNG of the same figure is compared in its place, so it need only be whole.
            return stored.rstrip().endswith(b"%%EOF")
        if suffix == ".json":
            old, new = (json.loads(each) | {"versions": None, "run": None} for each in (stored, fresh))
            is_same_input = all(old.get(key) == new.get(key) for key in ("format", "parameters", "files"))
            return is_same_input and texts(*(json.dumps(each, sort_keys=True) for each in (old, new)))
        # Only a notebook has pictures within its text.
        old, new = (_PICTURE_IN_NOTEBOOK.split(each.decode()) for each in (stored, fresh))
        pictures = zip(map(base64.b64decode, old[1::2]), map(base64.b64decode, new[1::2]), strict=True)
        is_same_text = texts("".join(old[::2]), "".join(new[::2]), loose=loose and suffix == ".csv")
        return is_same_text and all(_files_agree(".png", *pair, loose) for pair in pictures)
    except (ValueError, TypeError, OSError, SyntaxError):  # a damaged file, as after a merge conflict
        return False


def _numbers_agree(first: str, second: str, loose: bool) -> bool:
    ours, theirs = Decimal(first), Decimal(second)
    if ours == theirs:
        return True
    gap = abs(ours - theirs)
    size = max(abs(ours), abs(theirs))
    if first.lstrip("-").isdigit() and second.lstrip("-").isdigit():  # two counts
        return loose and gap / size <= _RELATIVE_IF_LOOSE

    finer = min(ours.as_tuple(), theirs.as_tuple(), key=lambda parts: int(parts.exponent))
    if len(finer.digits) >= _FEWEST_DIGITS and gap <= Decimal(1).scaleb(int(finer.exponent)):
        return True

    # A small probability is about exp(-statistic), so it magnifies the rounding of the statistic behind it.
    magnification = max(1.0, -float(size.log10()))
    return gap / size <= magnification * (_RELATIVE_IF_LOOSE if loose else _RELATIVE)
