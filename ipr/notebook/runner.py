"""`ipr reproduce`: choose the folder for the results, and share the jobs between up to two kernels.

Much of a notebook runs on one thread, so a second kernel keeps the cores busy. No result depends on which made it.
"""

import contextlib
import itertools
import os
import sys
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from click import echo

from ipr.engine import _cores
from ipr.notebook import jobs, kernels, results, runs
from ipr.notebook.jobs import Job, Sweep
from ipr.notebook.runs import Run

_GROUPS_IN_ORDER = ("paper", "checks")
"""These groups run in order on one kernel: they share simulations, and the checks read the paper's results."""

_WAIT_S = 0.5
"""Windows delivers Ctrl-C only between two waits, so the wait for the kernels is cut into pieces this long."""


def reproduce(
    selected: Sequence[Run],
    *,
    quick: bool,
    out: Path | None,
    overrides: Mapping[str, Any],
    scheduler: str | None,
    sweep: Sweep | None,
    column: bool,
) -> Path:
    """Run notebooks, and return the folder that holds their figures/ and tables/.

    That is the checkout only if every run has its listed parameters and `out` is None. The runs of a `sweep` are also
    drawn together. `column` adds a column-size copy of each figure, which the checkout does not hold.
    """
    overrides = dict(overrides)
    given = overrides.pop("out", None) or out
    planned = jobs.plan(selected, quick, overrides, sweep, redirected=bool(given))
    given = given or _folder_named_in(selected)
    is_as_listed = not (given or quick or sweep or column) and all(job.is_as_listed for job in planned)
    checkout = runs.CHECKOUT if is_as_listed else None
    folder = Path(given or checkout or runs.scratch_folder()).expanduser().absolute()
    results.check_folder(folder)
    for run in selected:
        if ignored := ", ".join(name for name in run.edited() if name not in overrides):
            echo(
                f"Note: {run.name} takes {ignored} from runs.toml, not as edited in {run.source.name}. Use -p."
            )

    # The notebooks learn from these variables where, and how, they are run.
    options = {"IPR_SCHEDULER": scheduler, results.COLUMN: column, results.PUBLISHING: checkout}
    settings = {"IPR_OUT": str(folder)} | {name: str(value) for name, value in options.items() if value}
    copies = (runs.scratch_folder() if checkout else folder) / "notebooks"
    # A sweep's jobs all write one result, whose latest run should be the last value.
    in_order = [job for job in planned if sweep or job.run.group in _GROUPS_IN_ORDER]
    rest = sorted((job for job in planned if job not in in_order), key=lambda job: not job.run.slow)
    _execute(in_order, rest, settings, jobs.Store(copies, [run.source for run in selected], bool(checkout)))

    from ipr.notebook import gallery

    if sweep:
        from ipr.notebook import sweeps

        for run in selected:
            its_jobs = [job for job in planned if job.run is run]
            kept = [place for job in its_jobs for place in job.kept]
            echo(sweeps.save(folder, its_jobs[0].name, sweep[0], kept, column=column))
    # Each save has written it, or warned, but before its notebook was stored.
    with contextlib.suppress(OSError):
        gallery.write(folder)
    return folder


def _folder_named_in(selected: Sequence[Run]) -> str:
    """The folder that the notebooks themselves ask for, if they do."""
    folders = {run.own_out or "" for run in selected}
    if len(folders) > 1:
        raise ValueError(
            "These notebooks have different folders in `out`. Give --out, or run them one by one."
        )
    return folders.pop()


def _execute(in_order: list[Job], rest: list[Job], settings: dict[str, str], store: jobs.Store) -> None:
    """The first kernel takes the jobs `in_order`, and both take the `rest`. After a failure no new job begins."""
    count = min(2, bool(in_order) + len(rest), _cores.available())
    bars = "text" if sys.stderr.isatty() and count == 1 else "off"  # those of two would overwrite each other
    settings = settings | {"IPR_PROGRESS": os.environ.get("IPR_PROGRESS", bars)}
    if _cores.is_limited():  # the cores are shared among the kernels
        settings["OMP_NUM_THREADS"] = str(_cores.available() // count)
    shared, numbers, stopping = iter(rest), itertools.count(1), threading.Event()

    def serve(kernel: kernels.Kernel, queue: Iterable[Job]) -> None:
        previous = None
        for job in queue:
            # A user's notebook may import or change anything, so it shares its process with no other job.
            if previous and (job.run.is_own or previous.run.is_own):
                kernel.start_afresh()
            if stopping.is_set():
                return
            echo(f"[{next(numbers)}/{len(in_order) + len(rest)}] {job.name}: {job.title}")
            previous, began = job, time.monotonic()
            try:
                jobs.execute(job, kernel, store)
            except BaseException:
                stopping.set()
                raise
            echo(f"    {job.name} done in {time.monotonic() - began:.0f} s")

    with contextlib.ExitStack() as stack:
        started = [stack.enter_context(kernels.started(settings)) for _ in range(count)]
        import papermill  # noqa: F401  (it takes seconds, and so is imported while the kernels start)

        pool = stack.enter_context(ThreadPoolExecutor(count))
        try:
            queues = [itertools.chain(in_order, shared), shared]
            futures = [pool.submit(serve, *pair) for pair in zip(started, queues, strict=False)]
            import ipr.notebook.gallery  # noqa: F401  (likewise, while they work)

            while wait(futures, timeout=_WAIT_S).not_done:
                pass
        except BaseException:
            stopping.set()
            for kernel in started:
                kernel.kill()
            raise
    for future in futures:
        future.result()
