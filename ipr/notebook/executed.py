"""Executed notebooks on disk: the same run gives the same bytes, and no cell of a user's is ever lost."""

import hashlib
from pathlib import Path
from typing import Any

import nbformat

from ipr.files.writing import atomic_write
from ipr.notebook import agreement

SETUP_TAG = "ipr-setup"
"""Marks the cell that the runner puts first, to clear what the kernel's previous run left."""

_TIMINGS = ("papermill", "execution")  # the keys under which a cell's metadata says when it ran
_WIDGET = "application/vnd.jupyter.widget-view+json"


def text(notebook: Any, *, paired: bool = False) -> str:
    """A notebook's JSON, without the runner's cell and all that differs between two runs: times, paths and ids.

    A `paired` notebook is the .ipynb beside a .py file, and must have the same cells. Any other is a copy
    that stands alone, and shows the parameters that it ran with.
    """
    kept_keys = ["kernelspec", "jupytext"] if paired else ["kernelspec"]
    dropped_tags = {SETUP_TAG, "injected-parameters"} if paired else {SETUP_TAG}
    metadata = {key: notebook.metadata[key] for key in kept_keys if key in notebook.metadata}
    cells = [cell for cell in notebook.cells if dropped_tags.isdisjoint(cell.metadata.get("tags", []))]

    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
        cell.metadata = {
            key: value for key, value in cell.metadata.items() if key not in _TIMINGS and value != []
        }
    executed = [cell for cell in cells if cell.cell_type == "code" and cell.execution_count]
    for count, cell in enumerate(executed, 1):
        cell.execution_count = count
        cell.outputs = [output for output in cell.outputs if _worth_keeping(output)]
        for output in cell.outputs:
            output.get("metadata", {}).pop("ipr", None)
            if "execution_count" in output:
                output.execution_count = count
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata=metadata)) + "\n"


def kept_folders(notebook: Any) -> list[Path]:
    """The folders in runs/ that keep the notebook's results. `run.save` notes each in its output's metadata."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    notes = (output.get("metadata", {}).get("ipr") for output in outputs)
    return [Path(note["kept"]) for note in notes if note]


def refresh_pair(source: Path, notebook: Any, rescue: Path) -> Path | None:
    """Write the .ipynb beside `source`, unless it agrees with `notebook` already.

    If it has a cell that `source` lacks, it is first copied into the folder `rescue`. Return that copy.
    """
    path = source.with_suffix(".ipynb")
    fresh = text(notebook, paired=True).encode()
    stored = path.read_bytes() if path.is_file() else fresh
    earlier, present = _sources(stored), _sources(fresh)
    if earlier == present and not agreement.differences(path.parent, {path.name: fresh}):
        return None

    copy = None
    if earlier - present:
        copy = rescue / f"{path.stem}.before-{hashlib.sha256(stored).hexdigest()[:8]}.ipynb"
        atomic_write(copy, stored)
    atomic_write(path, fresh)
    source.touch()  # Jupytext questions a pair whose .ipynb is the newer
    return copy


def _sources(stored: bytes) -> set[str]:
    """The texts of a notebook's cells. One that cannot be read counts as a single cell."""
    try:
        return {cell.source.strip() for cell in nbformat.reads(stored.decode("utf-8-sig"), 4).cells} - {""}
    except (ValueError, AttributeError, nbformat.ValidationError):
        return {repr(stored)}


def _worth_keeping(output: Any) -> bool:
    """Progress bars and warnings went to the terminal, and widgets die with the kernel."""
    return output.get("name") != "stderr" and _WIDGET not in output.get("data", {})
