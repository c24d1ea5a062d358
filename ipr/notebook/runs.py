"""What `ipr reproduce` can run: the runs listed in notebooks/runs.toml, and notebooks of the user's own."""

import ast
import contextlib
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ipr import _checks
from ipr.files.text import read_text
from ipr.notebook import cells, parameters

_PACKAGE = Path(__file__).resolve().parents[1]
CHECKOUT = None if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent
"""The repository's folder, or None when ipr was installed from a wheel."""
NOTEBOOKS = (CHECKOUT or _PACKAGE) / "notebooks"

_MAX_BYTES = 1_000_000  # of runs.toml


def scratch_folder() -> Path:
    """Where results go when nothing says otherwise. git ignores it."""
    return (CHECKOUT or Path.cwd()) / "output"


@dataclass(frozen=True)
class Run:
    """A notebook and the parameters that regenerate one result."""

    name: str
    group: str
    title: str
    source: Path
    listed: Mapping[str, Any]
    """The parameters that the result is published with."""
    quick: Mapping[str, Any]
    """Those that --quick puts in their place."""
    slow: bool = False
    """Whether to start it early, so that it does not end long after the others."""

    @property
    def notebook(self) -> str:
        return self.source.stem

    @property
    def is_own(self) -> bool:
        """Whether the user named it by its path. It then runs with its own defaults, and is only ever read."""
        return self.group == "own"

    @property
    def own_out(self) -> str | None:
        """The `out` that a user's notebook sets for itself: "" if it sets none, and None if it computes one."""
        return (self.defaults() | self.values()).get("out", "") if self.is_own else ""

    @property
    def parameters_cell(self) -> str:
        return _parameters_cell(self.source, self.source.stat().st_mtime_ns)

    @property
    def declared(self) -> dict[str, parameters.Parameter]:
        """What the notebook's parameters cell declares."""
        return parameters.declared(self.parameters_cell)

    def defaults(self) -> dict[str, Any]:
        """The values in the notebook's parameters cell."""
        return {name: parameter.default for name, parameter in self.declared.items()}

    def edited(self) -> list[str]:
        """The parameters whose defaults differ from the values of the notebook's first listed run."""
        if self.is_own:
            return []
        first = next((run for run in load().values() if run.source == self.source), self)
        defaults = first.defaults()
        return [name for name, value in first.values().items() if value != defaults[name]]

    def values(self, quick: bool = False, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The parameters to run with. Those that the notebook does not declare are left out."""
        given = {**self.listed, **(self.quick if quick else {}), **(overrides or {})}
        values = {
            name: _converted(name, given[name], each) for name, each in self.declared.items() if name in given
        }
        # papermill sets values after the parameters cell, which is too late if that cell does the work too.
        if values and cells.START_CALL.search(self.parameters_cell):
            raise ValueError(
                f"{', '.join(values)} cannot be set, since {self.source.name} calls notebook.start in its parameters "
                "cell. Start a new cell before that call. In a .py file, a line '# %%' does that."
            )
        return values


def load() -> dict[str, Run]:
    """The listed runs, by name."""
    document = _list_of_runs()
    return {
        name: Run(
            name=name,
            group=entry["group"],
            title=entry["title"],
            source=NOTEBOOKS / f"{entry['notebook']}.py",
            listed={"name": name, **document["common"], **entry.get("parameters", {})},
            quick={**document["quick"], **entry.get("quick", {})},
            slow=entry.get("slow", False),
        )
        for name, entry in document["runs"].items()
    }


def select(names: Iterable[str]) -> list[Run]:
    """The runs with these names or in these groups, in the list's order, and then the notebooks at these paths.

    No names select all the listed runs.
    """
    listed = list(load().values())
    options = [run.name for run in listed] + [run.group for run in listed]
    wanted, paths = set(), []
    for name in names:
        if Path(name).suffix or Path(name).name != name:  # no run's name has a dot or a slash
            paths.append(Path(name).expanduser().absolute())
        else:
            wanted.add(_checks.choice("run", name, options))
    if not wanted and not paths:
        return listed
    chosen = [run for run in listed if run.name in wanted or run.group in wanted]
    return chosen + [_own_run(path) for path in dict.fromkeys(paths)]


def _list_of_runs() -> dict[str, Any]:
    return _parsed(read_text(NOTEBOOKS / "runs.toml", "list of runs", _MAX_BYTES))


@cache
def _parsed(text: str) -> dict[str, Any]:
    """Every save reads the list again, for the gallery."""
    return tomllib.loads(text)


@cache
def _parameters_cell(path: Path, _modified: int) -> str:
    """Several runs share a notebook, which is read again only if it has changed."""
    return cells.tagged(cells.read(path), "parameters")[0].source


def _own_run(path: Path) -> Run:
    notebook = cells.read(path)
    (cell,) = cells.tagged(notebook, "parameters")
    # A notebook that papermill has executed goes on with the values that it was given.
    given = {
        name: parameter.default
        for injected in cells.tagged(notebook, "injected-parameters")
        for name, parameter in parameters.declared(injected.source).items()
    }
    declared = parameters.declared(cell.source)["name"]
    name = declared.convert("name", given.get("name") or declared.default or re.sub(r"\W", "_", path.stem))
    return Run(name, "own", str(path), path, listed=given, quick=_list_of_runs()["quick"])


def _converted(name: str, value: Any, parameter: parameters.Parameter) -> Any:
    """A value as its annotation asks. Without one, text is read as Python unless the default is text too."""
    if not parameter.kind and isinstance(value, str) and not isinstance(parameter.default, str):
        with contextlib.suppress(ValueError, SyntaxError):
            return ast.literal_eval(value)
    return parameter.convert(name, value)
