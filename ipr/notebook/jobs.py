"""A job is one notebook with one set of parameters. This module plans the jobs of a command, and executes one."""

import logging
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import click

from ipr.files.writing import atomic_write
from ipr.notebook import cells, parameters, results
from ipr.notebook.kernels import Kernel
from ipr.notebook.runs import Run

Sweep = tuple[str, Sequence[Any]]
"""A parameter's name, and the values to run it at."""


@dataclass(eq=False)
class Job:
    run: Run
    values: dict[str, Any]
    """The parameters that papermill sets."""
    title: str
    kept: list[Path] = field(default_factory=list)
    """The folders in runs/ that keep its results, once it has been executed."""

    @property
    def name(self) -> str:
        """What its result is called."""
        return self.values.get("name", self.run.name)

    @property
    def is_as_listed(self) -> bool:
        """Whether `ipr reproduce NAME` alone would do the same."""
        return not self.run.is_own and self.values == self.run.values()


class Store(NamedTuple):
    """Where executed notebooks go. `publishing` means that the results are the repository's own."""

    copies: Path
    sources: Sequence[Path]
    publishing: bool

    def path(self, place: Path, name: str) -> Path:
        """A copy is never put beside a notebook that is run, where it could replace one."""
        folders = {folder for source in self.sources for folder in (source.parent, source.resolve().parent)}
        while place.is_dir() and any(place.samefile(folder) for folder in folders):
            place /= "executed"
        return place / f"{name}.ipynb"


def plan(
    selected: Sequence[Run], quick: bool, overrides: Mapping[str, Any], sweep: Sweep | None, redirected: bool
) -> list[Job]:
    """A job for each run and each value of a sweep. `redirected` empties a notebook's own `out`."""
    for name in overrides:
        parameters.check_name(name, {name: None for run in selected for name in run.declared})
    if len({str(overrides.get("name", run.name)) for run in selected}) < len(selected):
        raise ValueError(
            "Two of these runs have one `name`, and would overwrite each other. Give each its own."
        )
    if sweep and sweep[0] in ("name", "out", *overrides):
        raise ValueError(
            f"--sweep cannot vary {sweep[0]} here. Sweep a parameter of the result that -p does not set."
        )

    planned = []
    for run in selected:
        fixed = {**overrides, "out": ""} if redirected and run.own_out != "" else overrides
        if sweep:
            parameters.check_name(sweep[0], run.declared)
        points = [{sweep[0]: value} for value in sweep[1]] if sweep else [{}]
        usual, distinct = run.values(quick), []
        for point in points:
            values = run.values(quick, {**fixed, **point})
            changed = [
                key for key in values if key in point or (key != "out" and values[key] != usual.get(key))
            ]
            title = "with " + ", ".join(f"{key} = {values[key]}" for key in changed) if changed else run.title
            if values not in distinct:  # 64 and 6.4e1 are one value
                distinct.append(values)
                planned.append(Job(run, values, title))
        if sweep and len(distinct) < 2:
            raise ValueError(f"--sweep needs two values or more, as in: --sweep {sweep[0]} A,B,C")
    return planned


def execute(job: Job, kernel: Kernel, store: Store) -> None:
    """Execute a job through papermill, and store its notebook, even if it fails."""
    import nbformat
    import papermill
    from nbclient.exceptions import DeadKernelError

    from ipr.notebook import executed

    # Failures are reported below, and an interrupt needs no traceback.
    for talkative in ("papermill", "asyncio"):
        logging.getLogger(talkative).setLevel(logging.CRITICAL)
    notebook = cells.read(job.run.source)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_setup(job), metadata={"tags": [executed.SETUP_TAG]}))
    cause = None
    with TemporaryDirectory() as private:
        draft = Path(private) / "draft.ipynb"
        try:
            notebook = papermill.execute_notebook(
                notebook,
                draft,
                job.values,
                kernel_name="python3",
                language="python",
                km=kernel,
                progress_bar=False,
                request_save_on_cell_execute=False,
                stderr_file=sys.stderr,
            )
        except papermill.PapermillExecutionError as error:
            # ipr's own errors are ValueErrors, whose messages need no label.
            cause = error.evalue if error.ename == "ValueError" else f"{error.ename}: {error.evalue}"
            notebook = nbformat.read(draft, 4)
        except DeadKernelError:
            cause = "It was interrupted, or ran out of memory."
        finally:
            kernel.close_client()

    failed = store.path(store.copies, f"{job.name}.failed")
    if cause is not None:
        atomic_write(failed, executed.text(notebook))
        raise click.ClickException(
            f"{job.name} failed. {cause}\nIts partial output is in {failed}. Whatever was saved before then is whole."
        )
    failed.unlink(missing_ok=True)

    job.kept = [] if store.publishing else executed.kept_folders(notebook)
    text = executed.text(notebook)
    for place in [store.copies, *(kept / "notebooks" for kept in job.kept)]:
        atomic_write(store.path(place, job.name), text)
    has_defaults = job.run.defaults() | job.values == job.run.defaults()
    if (
        store.publishing
        and has_defaults
        and (rescued := executed.refresh_pair(job.run.source, notebook, store.copies))
    ):
        click.echo(f"    {job.run.notebook}.ipynb had cells that its .py file lacks. It is kept as {rescued}")


def _setup(job: Job) -> str:
    """The cell that runs before the notebook's own, so that every job starts from the same state."""
    lines = [
        "%reset -f",
        # What is left, such as the libraries that earlier jobs imported, need not be searched for garbage again.
        "__import__('gc').freeze()",
        # `notebook.start` keeps a user's Matplotlib settings, but these results have the published style.
        "__import__('matplotlib').rcdefaults()",
        f"__import__('os').environ[{results.LISTED!r}] = {job.name if job.is_as_listed else ''!r}",
    ]
    if job.run.is_own:  # It can import the modules beside it, as it can in JupyterLab.
        lines.append(f"__import__('sys').path.insert(0, {str(job.run.source.parent)!r})")
    return "\n".join(lines)
