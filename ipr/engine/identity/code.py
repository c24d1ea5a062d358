"""A user's function and its module: whether that has a newer one of the same name, and the code for the record."""

import copy
import importlib.util
import inspect
import os
from collections.abc import Mapping
from functools import partial
from types import MethodType
from typing import Any

from ipr.engine.identity.fingerprints import has_fingerprint, is_fingerprint, of_detector
from ipr.engine.registry import Detector, holds_users_code
from ipr.files.functions import current_module
from ipr.scenario import Scenario


def refuse_outdated(detectors: Mapping[str, Detector], scenario: Scenario) -> None:
    """A list or a table keeps the old function after a cell has defined a new one. That is refused, if they differ."""
    for name, detector in detectors.items():
        newer = _redefinition(detector) if holds_users_code(detector) else None
        if newer is None or any(newer is in_use for in_use in detectors.values()):
            continue
        fingerprint = of_detector(detector, scenario)
        if is_fingerprint(fingerprint) and not has_fingerprint(newer, fingerprint):
            raise ValueError(
                f"The detector {name!r} has been defined again, but this call was given the old function. Run the "
                "cells that list the detectors and set their thresholds. To keep both, give each `def` its own name."
            )


def code_of(function: Any) -> str | None:
    """The text of a user's function. None if there is none, or if its file has changed since it was imported."""
    while isinstance(function, partial):
        function = function.func
    written = function if inspect.isroutine(function) else inspect.unwrap(function)  # as Numba wraps one
    code = getattr(written if inspect.isroutine(written) else type(written).__call__, "__code__", None)
    if code is None or not holds_users_code(written):
        return None
    try:
        bytecode = importlib.util.cache_from_source(code.co_filename)
        if os.path.exists(bytecode) and os.path.getmtime(code.co_filename) > os.path.getmtime(bytecode):
            return None
        return inspect.getsource(code)
    except OSError:
        return None


def _redefinition(detector: Any) -> Detector | None:
    """What a later `def` or `class` has put in this detector's place, if anything."""
    if isinstance(detector, partial):
        newer = _redefinition(detector.func)
        return newer and partial(newer, *detector.args, **detector.keywords)
    if isinstance(detector, MethodType):
        return getattr(_redefinition(detector.__self__), detector.__name__, None)

    written = inspect.unwrap(detector)  # a decorator, such as Numba's, may have wrapped it
    named = written if inspect.isfunction(written) else type(written)
    newer = getattr(current_module(named.__module__), named.__qualname__, named)  # as `pickle` looks it up
    if inspect.isfunction(named):
        # The functions that one `def` makes in a loop share their code, and none replaces another.
        is_another = (
            callable(newer) and getattr(inspect.unwrap(newer), "__code__", None) is not named.__code__
        )
        return newer if is_another else None
    if newer is named or not isinstance(newer, type):
        return None
    twin = copy.copy(detector)
    object.__setattr__(twin, "__class__", newer)
    return twin
