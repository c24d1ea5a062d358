"""A user's function that is named by its place, as in "my_file.py:my_function"."""

import contextlib
import importlib
import linecache
import re
import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

import cloudpickle

from ipr import _checks
from ipr.files.text import read_text

_MAX_BYTES = 1_000_000
_PLACE = re.compile(r"[^=]*\.py\s*(:.*)?", re.IGNORECASE)

_loaded: dict[str, dict[str, bytes | None]] = {}
"""For the module of each file: the contents that it and its helpers had, by their modules' names."""


def is_place(text: object) -> bool:
    """Whether a value names a Python file."""
    return isinstance(text, str) and _PLACE.fullmatch(text.strip()) is not None


def load(place: str, what: str) -> Callable:
    """The function at a place, as its file now has it. `what` is "detector" or "source"."""
    file, _, name = (part.strip() for part in place.rpartition(":"))
    if not file.lower().endswith(".py") or not name:
        raise ValueError(f'Name a {what} of your own as "my_file.py:my_function", not {place!r}.')
    module = _module(Path(file).expanduser().absolute(), what)
    defined = {key: value for key, value in vars(module).items() if callable(value)}
    if not defined:
        raise ValueError(f"{file} defines no function. Define the {what} {name} in it.")
    function = defined.get(name) or defined[_checks.choice(f"function in {file}:", name, defined)]
    # Tables show this name. A lambda, a closure or a partial has none that means anything.
    if "<" in getattr(function, "__qualname__", "<"):
        with contextlib.suppress(AttributeError):
            function.__name__ = name
    return function


def current_module(name: str) -> ModuleType | None:
    """The module of this name. One that `load` made is first brought up to date with its file."""
    module = sys.modules.get(name)
    if module and name in _loaded and _contents(name) is not None:
        return _module(Path(str(module.__file__)), "detector")
    return module


def _module(path: Path, what: str) -> ModuleType:
    """A file as a module, which is run again whenever it, or a helper that it imports from its folder, changes."""
    name = f"_ipr_file_{zlib.crc32(bytes(path)):x}"
    if name in _loaded and all(_contents(each) == then for each, then in _loaded[name].items()):
        return sys.modules[name]
    for files in _loaded.values():  # another folder may have a helper of the same name
        for helper in files.keys() - _loaded.keys():
            sys.modules.pop(helper, None)
    _loaded.pop(name, None)

    earlier = set(sys.modules)
    module = _run(path, name, what)
    helpers = [each for each in sys.modules.keys() - earlier if _is_in(path.parent, each)]
    _loaded[name] = {each: _contents(each) for each in [name, *helpers]}
    for each in _loaded[name]:  # so that a cluster's workers need not have the files
        cloudpickle.register_pickle_by_value(sys.modules[each])
    return module


def _run(path: Path, name: str, what: str) -> ModuleType:
    text = read_text(path, f"{what} file", _MAX_BYTES)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    # With no time in the entry, `inspect` keeps seeing the text that ran, whatever becomes of the file.
    linecache.cache[str(path)] = (len(text), None, text.splitlines(keepends=True), str(path))

    # Python would reuse a helper's bytecode after an edit of the same length in the same second.
    usual, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()
    try:
        exec(compile(text, str(path), "exec"), vars(module))
    except Exception as error:
        raise ValueError(f"The {what} file {path} does not run. {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = usual
    return module


def _is_in(folder: Path, module_name: str) -> bool:
    """Whether a module was found in this folder, as a file or in a package there."""
    members, top = getattr(sys.modules[module_name], "__dict__", {}), module_name.partition(".")[0]
    places = map(Path, [members.get("__file__") or "", *members.get("__path__", [])])
    return top != "ipr" and any(
        each == folder / f"{top}.py" or each.is_relative_to(folder / top) for each in places
    )


def _contents(module_name: str) -> bytes | None:
    try:
        return Path(sys.modules[module_name].__file__ or "").read_bytes()
    except (OSError, KeyError):
        return None
