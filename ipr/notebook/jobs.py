"""A job is one notebook with one set of parameters. This module plans the jobs of a run, and executes one."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ipr.files.writing import atomic_write
from ipr.notebook import cells, parameters, results
from ipr.notebook.kernels import Kernel
from ipr.notebook.runs import OwnRun, Run

Sweep = tuple[str, Sequence[Any]]
"""A parameter's name, and the values to run it at."""


class NotebookError(RuntimeError):
    """A notebook stopped before its end."""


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
    def is_own(self) -> bool:
        return isinstance(self.run, OwnRun)

    @property
    def is_as_listed(self) -> bool:
        """Whether `ipr reproduce NAME` alone would do the same."""
        return not self.is_own and self.values == self.run.values()

    @property
    def simulates(self) -> bool:
        """Whether it needs the compiled simulation."""
        return "trials" in self.run.declared


def plan(run: Run, quick: bool, overrides: Mapping[str, Any], sweep: Sweep | None) -> list[Job]:
    """The job for a run, or one for each value of a sweep. A mistake in the values is refused here."""
    if sweep is None:
        values = run.values(quick, overrides)
        usual = run.values(quick)
        changes = [
            f"{key} = {value}" for key, value in values.items() if key != "out" and value != usual.get(key)
        ]
        return [Job(run, values, f"with {', '.join(changes)}" if changes else run.title)]

    swept, points = sweep
    parameters.check_name(swept, run.declared)
    if swept in ("name", "out") or swept in overrides:
        raise ValueError(
            f"--sweep cannot vary {swept} here. Sweep a parameter of the result that -p does not set."
        )
    jobs: list[Job] = []
    for point in points:
        values = run.values(quick, {**overrides, swept: point})
        if all(values != job.values for job in jobs):  # 64 and 6.4e1 are one value
            jobs.append(Job(run, values, f"with {swept} = {values[swept]}"))
    if len(jobs) < 2:
        raise ValueError(f"--sweep needs two values or more, as in: --sweep {swept} A,B,C")
    return jobs


def execute(job: Job, kernel: Kernel, if_failed: Path) -> Any:
    """Execute a job through papermill, and return its notebook. If it fails, write that to `if_failed`."""
    import nbformat
    import papermill
    from nbclient.exceptions import DeadKernelError

    from ipr.notebook import executed

    notebook = cells.read(job.run.source)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_setup(job), metadata={"tags": [executed.SETUP_TAG]}))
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
        else:
            if_failed.unlink(missing_ok=True)
            return notebook
    atomic_write(if_failed, executed.text(notebook))
    raise NotebookError(f"{job.name} failed. {cause}\nIts partial output is in {if_failed}.")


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
    if job.is_own:  # It can import the modules beside it, as it can in JupyterLab.
        lines.append(f"__import__('sys').path.insert(0, {str(job.run.source.parent)!r})")
    return "\n".join(lines)
