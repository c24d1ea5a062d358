"""Notebook parameters: what a parameters cell declares, and what papermill's values mean.

papermill guesses types from the command line, so 5e6 arrives as a float, and 1e-4 (from YAML), [-10,0]
and false as strings. The cell's annotations say what each should be.
"""

import ast
import contextlib
import numbers
import os
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import yaml

from ipr import _checks

_TRUTH = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(["false", "no", "off", "0"], False)
_FILE_NAME = re.compile(r"\w[\w.-]{0,99}")
SOURCES = ("source", "threshold_source")
"""These may hold a signal model, or the fields of one, in place of text that names it."""


@dataclass(frozen=True)
class Parameter:
    kind: str
    """The annotation, or "" if there is none."""
    default: Any
    """None if it is not a literal."""
    uses: frozenset[str]
    """The names that its value is computed from."""
    help: str

    def convert(self, name: str, value: Any) -> Any:
        """A value as the annotation asks. A list whose comment says "per link" may also be a list of rows."""
        if self.kind.startswith("list[") and "per link" in self.help:
            rows = _items(name, value)
            if all(isinstance(row, list | tuple | np.ndarray) for row in rows):
                return [convert(name, row, self.kind) for row in rows]
        value = convert(name, value, self.kind)
        if name == "name" and not _FILE_NAME.fullmatch(str(value)):
            raise ValueError(
                f"name starts the file names: use letters, digits, _, . and -, at most 100 of them, not {value!r}."
            )
        return _checks.probability(name, value) if name == "pfa" and isinstance(value, float) else value


@cache
def declared(cell: str) -> dict[str, Parameter]:
    """The names that a cell assigns. A cell that is not plain Python assigns none."""
    try:
        statements = ast.parse(cell).body
    except SyntaxError:
        return {}
    found, lines = {}, cell.splitlines()
    for statement in statements:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
        kind = "" if isinstance(statement, ast.Assign) else ast.unparse(statement.annotation)
        default = None
        with contextlib.suppress(ValueError):
            default = ast.literal_eval(statement.value)
        uses = frozenset(node.id for node in ast.walk(statement.value) if isinstance(node, ast.Name))
        comment = lines[(statement.end_lineno or 1) - 1].partition("  # ")[2]
        found[ast.unparse(target)] = Parameter(kind, default, uses, comment)
    return found


def declares_name(cell: str) -> bool:
    """Whether a cell annotates `name`, as a parameters cell does."""
    return "name" in declared(cell) and bool(declared(cell)["name"].kind)


def in_cells(cells: Iterable[str], variables: Container[str]) -> dict[str, Parameter]:
    """The parameters after these cells have run. A value from papermill that could have no effect is refused.

    A kernel is not told of tags, so the parameters cell is the first that annotates `name`. A later one that sets
    all of its `variables` is that cell again.
    """
    known: dict[str, Parameter] = {}
    injected: set[str] = set()
    for cell in cells:
        if declares_name(cell) and all(name in declared(cell) or name not in variables for name in known):
            known, injected = declared(cell), set()
        elif cell.startswith("# Parameters\n"):
            injected |= declared(cell).keys()
    if not known:
        raise ValueError('Run the parameters cell first. It must declare `name: str = "..."`.')
    for name in injected:
        check_name(name, known)
    for name, parameter in known.items():
        if name not in injected and (stale := parameter.uses & injected):
            raise ValueError(
                f"{name} is computed from {', '.join(sorted(stale))} inside the parameters cell, so it would "
                "keep its default. Move that line to a later cell."
            )
    return known


def check_name(name: str, known: Mapping[str, Any]) -> None:
    """Refuse a name that is not declared, letter for letter, and suggest the nearest."""
    if name not in known:
        nearest = _checks.choice("parameter", name, known)
        raise ValueError(f"Unknown parameter {name!r}. Did you mean {nearest!r}?")


def convert(name: str, value: Any, kind: str) -> Any:
    """A value as its annotation asks: int, float, bool, str, a list of one of them, or an optional one."""
    is_blank = value is None or (isinstance(value, str) and value.strip().lower() in ("", "none", "null"))
    if optional := re.fullmatch(r"Optional\[(.+)\]|(.+) \| None", kind):
        return None if is_blank else convert(name, value, optional[1] or optional[2])
    if kind.startswith("list["):
        items = [] if is_blank else _items(name, value)
        return [item if callable(item) else convert(f"Each of {name}", item, kind[5:-1]) for item in items]
    if kind == "str":
        if name in SOURCES and (callable(value) or isinstance(value, Mapping)):
            return value
        if isinstance(value, numbers.Number):
            raise ValueError(
                f"{name} must be text, not the number {value!r}. To keep papermill from reading text as a number, "
                f"give it as `-r {name.split()[-1]} TEXT`, or put it in quotes in YAML."
            )
        if not isinstance(value, str | os.PathLike | None):
            raise ValueError(f"{name} must be text, not a {type(value).__name__}.")
        if name == "fluctuation" and isinstance(value, str) and value.strip().lower() == "none":
            return "none"  # a steady target, whereas the empty text keeps the scenario's
        return "" if is_blank else str(value)
    if kind == "bool":
        return _TRUTH[_checks.choice(f"value of {name}:", value, _TRUTH)]
    if kind in ("int", "float"):
        value = _number(value) if isinstance(value, str) else value
        return _checks.count(name, value, 0) if kind == "int" else _checks.number(name, value)
    return value


def _items(name: str, value: Any) -> list[Any]:
    """The items of a list, or of the text "a, b" or "[a, b]", which stay text."""
    if isinstance(value, Mapping):
        raise ValueError(f"{name} must be a list, not a dict.")
    if not isinstance(value, str):
        return list(value) if np.iterable(value) else [value]
    text = value.strip()
    try:
        return yaml.load(f"[{text[1:-1] if text[:1] + text[-1:] in ('[]', '()') else text}]", yaml.BaseLoader)
    except yaml.YAMLError:
        raise ValueError(f"{name} must be a list, as in [a, b], not {value!r}.") from None


def _number(text: str) -> int | float | str:
    for parse in (int, float):
        with contextlib.suppress(ValueError):
            return parse(text.replace("−", "-"))
    return text
