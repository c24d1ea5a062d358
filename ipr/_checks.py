"""Argument checks. Each returns the clean value, or raises an error that names the argument."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """A finite real number in [low, high]."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {float(value):g}.")
    return float(value)


def count(name: str, value: Any, minimum: int = 1) -> int:
    """A whole number. 5e6 is one; 5.5 is not."""
    if not number(name, value).is_integer() or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 1e-4 or 0.9, not {value!r}.")
    return float(value)


def pd_above(pd: Any, pfa: Any) -> float:
    """A probability of detection that is above that of a false alarm."""
    if probability("pd", pd) <= probability("pfa", pfa):
        raise ValueError(f"pd must be above pfa = {pfa:g}, not {pd:g}.")
    return float(pd)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """One of `options`, in any letter case. The error suggests the nearest."""
    known = {option.lower(): option for option in options}
    text = str(value).strip().lower()
    if text in known:
        return known[text]
    completions = [option for option in known if text and option.startswith(f"{text}_")]
    nearest = completions or difflib.get_close_matches(text, known, n=1, cutoff=0.5)
    hint = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise ValueError(f"Unknown {name} {value!r}.{hint} Choose from: {', '.join(known.values())}.")
