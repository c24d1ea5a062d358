"""`ipr reproduce`: check what was asked for, choose the folder for the results, and run the notebooks.

`runs` says what can be run, `jobs` executes one notebook, `batch` shares the jobs among kernels, and `sweeps`
draws the results of a sweep together.
"""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ipr.notebook import jobs, parameters, results, runs
from ipr.notebook.batch import Batch
from ipr.notebook.jobs import NotebookError, Sweep
from ipr.notebook.runs import OwnRun, Run

_MOST_FILES_NAMED = 6  # in the message after a failure


def reproduce(
    selected: Sequence[Run],
    *,
    quick: bool,
    out: Path | None,
    overrides: Mapping[str, Any],
    scheduler: str | None,
    log: Callable[[str], None],
    sweep: Sweep | None = None,
    column: bool = False,
) -> Path:
    """Run notebooks, and return the folder that holds their figures/ and tables/.

    That is the checkout only if every run has its listed parameters and `out` is None. `sweep` is a
    parameter and its values: each run is repeated for each, and the results are drawn together. `column` adds
    a column-size copy of each figure, which the checkout does not hold.
    """
    _check_names(selected, overrides)
    overrides = dict(overrides)
    if given := overrides.pop("out", None):
        out = Path(str(given))
    out = out or _folder_named_in(selected)

    planned = []
    for run in selected:
        # An empty `out` sends a notebook's results to the runner's folder.
        redirected = {"out": ""} if out and _own_out(run) != "" else {}
        planned += jobs.plan(run, quick, overrides | redirected, sweep)

    is_as_listed = not (out or quick or sweep or column) and all(job.is_as_listed for job in planned)
    checkout = runs.CHECKOUT if is_as_listed else None
    folder = (out or checkout or runs.scratch_folder()).expanduser().absolute()
    results.check_folder(folder)
    for run in selected:
        if ignored := ", ".join(name for name in run.edited() if name not in overrides):
            log(
                f"Note: {run.name} takes {ignored} from runs.toml, not as edited in {run.source.name}. Use -p."
            )

    batch = Batch(planned, folder, publishing=checkout is not None, sweeping=sweep is not None, log=log)
    before = _stamps(folder)
    try:
        batch.execute(scheduler, column)
    except NotebookError as error:
        raise NotebookError(f"{error} {_what_changed(before, _stamps(folder))}") from None
    if sweep:
        _combine(batch, selected, sweep[0], column)
    return folder


def _check_names(selected: Sequence[Run], overrides: Mapping[str, Any]) -> None:
    """Refuse a parameter that no notebook declares, and two runs that would write one result."""
    declared = {name: parameter for run in selected for name, parameter in run.declared.items()}
    for name in overrides:
        if name != "out":
            parameters.check_name(name, declared)
    if "name" in overrides and len(selected) > 1:
        raise ValueError("With -p name, the runs would overwrite each other. Name a single run.")
    names = [run.name for run in selected]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two of these notebooks call their result {name!r}, and would overwrite each other. "
                "Give each its own `name` in its parameters cell."
            )


def _own_out(run: Run) -> str | None:
    """The `out` that a user's notebook sets for itself: "" if it sets none, and None if it computes one."""
    if not isinstance(run, OwnRun):
        return ""
    return (run.defaults() | run.values()).get("out", "")


def _folder_named_in(selected: Sequence[Run]) -> Path | None:
    """The folder that the notebooks themselves ask for, if they do."""
    folders = {_own_out(run) or "" for run in selected}
    if len(folders) > 1:
        raise ValueError(
            "These notebooks have different folders in `out`. Give --out, or run them one by one."
        )
    folder = next(iter(folders), "")
    return Path(folder) if folder else None


def _combine(batch: Batch, selected: Sequence[Run], swept: str, column: bool) -> None:
    """Add a result for each run of a sweep, with all its values together."""
    from ipr.notebook import sweeps

    for run in selected:
        its_jobs = [job for job in batch.planned if job.run is run]
        kept = [place for job in its_jobs for place in job.kept]
        batch.log(sweeps.save(batch.folder, its_jobs[0].name, swept, kept, column=column))
    batch.write_gallery()


def _stamps(folder: Path) -> dict[str, tuple[int, int]]:
    """The size and time of each result's file. The gallery page is not one."""
    stamps = {}
    for path in [*folder.glob("figures/[!.]*"), *folder.glob("tables/[!.]*")]:
        if path.name != "README.md":
            with contextlib.suppress(FileNotFoundError):  # a concurrent run has just removed it
                status = path.stat()
                stamps[f"{path.parent.name}/{path.name}"] = status.st_size, status.st_mtime_ns
    return stamps


def _what_changed(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """A sentence on the results after a failure. A notebook may fail after it has saved, or another finish first."""
    changed = sorted(name for name in before.keys() | after.keys() if before.get(name) != after.get(name))
    if not changed:
        return "Earlier results are unchanged."
    named = ", ".join(changed[:_MOST_FILES_NAMED])
    if len(changed) > _MOST_FILES_NAMED:
        named += f" and {len(changed) - _MOST_FILES_NAMED} more"
    return f"By then these files had changed: {named}."
