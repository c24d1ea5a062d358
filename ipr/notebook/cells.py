"""A notebook's cells: from its .py or .ipynb file, or from the kernel that has run them."""

import re
from pathlib import Path
from typing import Any

from ipr.files.text import read_text
from ipr.notebook import parameters

START_CALL = re.compile(r"(?m)^[^#\n]*\bstart\(")
"""Finds a line that calls `notebook.start`."""

_MAX_BYTES = 500_000_000  # with the pictures in its outputs
_NBCONVERT_MARK = re.compile(r"(?m)^# In\[[ \d]*\]:")  # starts a cell where Jupytext has "# %%"
_RESET = re.compile(r"run_line_magic\('reset', '-s?fs?'\)")


def read(path: Path) -> Any:
    """A notebook with exactly one cell tagged "parameters". The file itself is never changed.

    Where no cell has the tag, it goes to the first that declares `name: str`, as `notebook.start` expects.
    """
    notebook = _parsed(path)
    declaring = [
        cell for cell in notebook.cells if cell.cell_type == "code" and parameters.declares_name(cell.source)
    ]
    candidates = tagged(notebook, "parameters") or declaring[:1]
    if len(candidates) > 1:
        raise ValueError(f"{path} has {len(candidates)} cells tagged 'parameters'. Join them into one.")
    if not candidates or candidates[0] not in declaring:
        raise ValueError(
            f'{path} has no parameters cell. That is a cell of plain Python that declares `name: str = "..."` '
            "and the other parameters, as in notebooks/start_here.py."
        )
    if not tagged(notebook, "parameters"):
        candidates[0].metadata.setdefault("tags", []).append("parameters")
    return notebook


def tagged(notebook: Any, tag: str) -> list[Any]:
    """The cells that have a tag."""
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def in_kernel(namespace: dict[str, Any]) -> list[str]:
    """The cells that the kernel has run, less those before a `%reset`, whose variables are gone."""
    every = namespace.get("_ih", [])
    last_reset = max((place for place, cell in enumerate(every) if _RESET.search(cell)), default=0)
    return every[last_reset:]


def of_script(namespace: dict[str, Any]) -> list[str]:
    """The code of the file that is calling `notebook.start`, from its parameters cell on. A kernel's cell has none."""
    history = in_kernel(namespace)
    if "__file__" not in namespace or (history and START_CALL.search(history[-1])):
        return []
    notebook = _parsed(Path(namespace["__file__"]))
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    first = min(map(code.index, tagged(notebook, "parameters")), default=0)
    return [cell.source for cell in code[first:]]


def before_start(cells: list[str]) -> list[str]:
    """A file's cells up to its call of `notebook.start`."""
    for place, cell in enumerate(cells):
        if call := START_CALL.search(cell):
            return [*cells[:place], cell[: call.start()]]
    return cells


def is_loop_variable(name: str, cells: list[str]) -> bool:
    """Whether the last line of these cells that sets a variable is a `for` statement."""
    loops = re.findall(
        rf"(?m)^\s*(?:(for\b[\w\s,()]*\b{name}\b[\w\s,()]*\bin\b)|{name}\b[^=\n(.]*=[^=])", "\n".join(cells)
    )
    return bool(loops and loops[-1])


def _parsed(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix not in (".py", ".ipynb"):
        raise ValueError(f"{path} is not a notebook. Give a .py or .ipynb file, or a name from `ipr list`.")
    text = read_text(path, "notebook", _MAX_BYTES)

    import jupytext  # it takes a second to import, which a notebook in a kernel can do without

    try:
        if suffix == ".py":
            return jupytext.reads(_NBCONVERT_MARK.sub("# %%", text), "py:percent")
        # JSON holds a cell's line endings as escapes.
        return jupytext.reads(text.replace("\\r\\n", "\\n"), "ipynb")
    except Exception as error:  # the library raises many kinds for a damaged file
        cause = str(error).partition("\n")[0]
        raise ValueError(
            f"{path} cannot be read as a notebook: {cause}. Check that it opens in JupyterLab, and save it there."
        ) from None
