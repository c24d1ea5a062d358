"""Whether the kernel may stand in for a built-in detector.

The kernel is a compiled copy of the NumPy formulas. It may stand in for one only while the formula's source is what
was copied, since an edit could change values that are too rare for any trial run to show. `copied.py` holds a hash
of each formula's source. This check is never applied to a user's own function.
"""

import ast
import hashlib
import inspect
import textwrap
from collections.abc import Iterable
from functools import cached_property, lru_cache
from types import CodeType, FunctionType
from typing import Any

from ipr import baselines, detectors
from ipr.engine._kernel.copied import COPIED
from ipr.engine._kernel.sums import NAMES
from ipr.engine.registry import BUILT_IN, Detector, holds_users_code, is_ours
from ipr.gram import Gram

_FORMULA_MODULES = ("ipr.detectors", "ipr.baselines", "ipr.gram")
_CONSTANT = (int, float, str, tuple)
_CODE = (FunctionType, type)
_METHOD = (FunctionType, property, cached_property)


def formula(name: str) -> Detector:
    """The NumPy function that the kernel's detector of this name is a copy of."""
    return BUILT_IN.get(name) or getattr(baselines, name)


def current() -> dict[str, str]:
    """The hashes of the formulas as they now are."""
    shared = {"Gram": Gram, "Weighted": detectors.Weighted.__call__, "robust": detectors.robust}
    functions = {name: formula(name) for name in NAMES} | shared
    return {name: source_hash(function) for name, function in functions.items()}


def edited() -> dict[str, str]:
    """{name: hash} of the built-in formulas that differ from the kernel's copy. "Gram" is what all share."""
    return {name: value for name, value in current().items() if value != COPIED[name]}


def gram_is_intact() -> bool:
    """Whether `ipr.Gram` is still as the kernel copied it."""
    return source_hash(Gram) == COPIED["Gram"]


def robust_is_intact() -> bool:
    """Whether `robust` is still as the kernel copied it."""
    return source_hash(detectors.robust) == COPIED["robust"]


def names_of(functions: Iterable[Detector]) -> list[str | None]:
    """For each detector, the name of the kernel's copy of it, or None if it has to run in NumPy."""
    intact = gram_is_intact()
    return [_intact_name(function) if intact else None for function in functions]


def name_of(detector: Detector) -> str | None:
    return names_of([detector])[0]


def is_as_shipped(detector: Detector) -> bool:
    """Whether a detector is ours and unedited. Our tests hold those to the contract, so no simulation need."""
    if detector is detectors.robust:
        return robust_is_intact()
    if origin_of(detector):
        return _intact_name(detector) is not None
    # Any other function in this package is one that the user has added.
    return not inspect.isfunction(detector) and not holds_users_code(detector)


def origin_of(detector: Detector) -> str | None:
    """The name of the kernel's copy of a built-in detector, whether or not its formula was edited since."""
    if type(detector) is detectors.Weighted:
        return "cfar_chain"  # the kernel's chain takes a weight for each link
    name = getattr(detector, "__name__", None)
    return name if is_ours(detector) and name in NAMES else None


def source_hash(function: Any) -> str:
    """Sixteen hex digits that change with a formula's code, but not with its comments or docstrings.

    They cover the helpers and the constants that it names in the modules of formulas.
    """
    if isinstance(function, detectors.Weighted):
        function = type(function).__call__
    lines: list[str] = []
    _add_sources(function, lines, seen=set())
    text = "\n".join(lines)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _intact_name(detector: Detector) -> str | None:
    name = origin_of(detector)
    if name is None:
        return None
    recorded = COPIED["Weighted" if type(detector) is detectors.Weighted else name]
    return name if source_hash(detector) == recorded else None


def _add_sources(value: Any, lines: list[str], seen: set[Any]) -> None:
    """Add the code of a function or a class and of all that it names, or the value of a constant."""
    if isinstance(value, _CONSTANT):
        lines.append(repr(value))
    elif isinstance(value, property):
        _add_sources(value.fget, lines, seen)
    elif isinstance(value, cached_property):
        _add_sources(value.func, lines, seen)
    elif not isinstance(value, _CODE):
        lines.append("neither code nor a constant")
    elif value.__module__ not in _FORMULA_MODULES:
        lines.append("defined elsewhere")
    elif value not in seen:
        seen.add(value)
        if isinstance(value, type):
            parts = _methods(value)
        else:
            code, names = _parsed(value.__code__, value.__code__.co_filename)
            lines.append(code)
            parts = [value.__globals__[name] for name in names if name in value.__globals__]
        for part in parts:
            _add_sources(part, lines, seen)


def _methods(kind: type) -> list[Any]:
    """A class's methods and properties, less those that Python and `dataclass` write."""
    written = [member for name, member in vars(kind).items() if name[:2] != "__" or name == "__post_init__"]
    return [member for member in written if isinstance(member, _METHOD)]


@lru_cache(maxsize=1024)
def _parsed(code: CodeType, filename: str) -> tuple[str, list[str]]:
    """A function's source without comments or docstring, and the names in it.

    It is read once for each code object, so a file that changes on disk counts only when Python loads it again.
    """
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
    except (OSError, SyntaxError, IndexError):
        definition = None
    if not isinstance(definition, ast.FunctionDef) or definition.name != code.co_name:
        return "no source", []
    if ast.get_docstring(definition) is not None:
        definition.body = definition.body[1:]
    names = {node.id for node in ast.walk(definition) if isinstance(node, ast.Name)}
    return ast.unparse(definition), sorted(names)
