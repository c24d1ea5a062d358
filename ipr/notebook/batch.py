"""Executing a list of jobs on up to two kernels, and storing the executed notebooks.

Much of a notebook runs on one thread, so a second kernel keeps the cores busy. No result depends on which
kernel made it.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

from ipr.engine import _cores
from ipr.files.writing import atomic_write
from ipr.notebook import jobs, kernels, results, runs
from ipr.notebook.jobs import Job
from ipr.notebook.kernels import Kernel

_GROUPS_IN_ORDER = ("paper", "checks")
"""These groups run in order on one kernel: they share simulations, and the checks read the paper's results."""

_WAIT_S = 0.5
"""Windows delivers Ctrl-C only between two waits, so the wait for the kernels is cut into pieces this long."""


class Batch:
    """The jobs of one `ipr reproduce`, whose results go to `folder`.

    The first kernel takes the jobs that must run in order, and then helps with the rest. The second kernel takes
    only the rest. `publishing` means that the results are the repository's own.
    """

    def __init__(
        self,
        planned: list[Job],
        folder: Path,
        *,
        publishing: bool,
        sweeping: bool,
        log: Callable[[str], None],
    ) -> None:
        self.planned = planned
        self.folder = folder
        self.publishing = publishing
        self.log = log
        self.copies = (runs.scratch_folder() if publishing else folder) / "notebooks"

        # A sweep's jobs all write one result, whose latest run should be the last value.
        self._in_order = deque(job for job in planned if sweeping or job.run.group in _GROUPS_IN_ORDER)
        rest = [job for job in planned if job not in self._in_order]
        # Jobs that simulate nothing go first, since they can work while the simulation is being compiled.
        self._any_order = deque(sorted(rest, key=lambda job: (job.simulates, not job.run.slow)))

        self._begun = 0
        self._lock = threading.Lock()  # guards the two queues and the count
        self._stopping = threading.Event()
        self._compiled = threading.Event()

    def execute(self, scheduler: str | None, column: bool) -> None:
        """Execute every job. After a failure no new job begins, and the error is raised once both kernels rest."""
        self.copies.mkdir(parents=True, exist_ok=True)
        # Failures are reported by NotebookError, and an interrupt needs no traceback.
        for talkative in ("papermill", "asyncio"):
            logging.getLogger(talkative).setLevel(logging.CRITICAL)

        independent_parts = bool(self._in_order) + len(self._any_order)
        count = min(2, independent_parts, _cores.available())
        with contextlib.ExitStack() as stack:
            settings = self._environment(scheduler, column, count)
            started = [stack.enter_context(kernels.started(settings)) for _ in range(count)]
            # These take seconds to import, and so are imported while the kernels start.
            import jupytext  # noqa: F401
            import papermill  # noqa: F401

            pool = stack.enter_context(ThreadPoolExecutor(count))
            try:
                futures = [pool.submit(self._serve, kernel, kernel is started[0]) for kernel in started]
                while wait(futures, timeout=_WAIT_S).not_done:
                    pass
                if not self._stopping.is_set():
                    pool.submit(self._finish_gallery, started[0]).result()
            except BaseException:
                self._stopping.set()
                for kernel in started:
                    kernel.kill()
                raise
        for future in futures:
            future.result()

    def write_gallery(self) -> None:
        from ipr.notebook import gallery

        gallery.write(self.folder)

    def _finish_gallery(self, kernel: Kernel) -> None:
        """Each save has written it, but before its notebook was stored. A kernel has the imports that it needs."""
        from nbclient.exceptions import CellExecutionError

        call = f"gallery.write(pathlib.Path({str(self.folder)!r}))"
        with contextlib.suppress(CellExecutionError):  # the saves have warned of that
            kernel.run(f"import pathlib; from ipr.notebook import gallery; {call}")
        kernel.close_client()

    def _environment(self, scheduler: str | None, column: bool, kernel_count: int) -> dict[str, str]:
        """The variables through which the notebooks learn where, and how, they are run."""
        # The progress bars of two kernels would overwrite each other.
        bars = "text" if sys.stderr.isatty() and kernel_count == 1 else "off"
        settings = {"IPR_OUT": str(self.folder), "IPR_PROGRESS": os.environ.get("IPR_PROGRESS", bars)}
        if _cores.is_limited():  # the job's cores are shared among the kernels
            settings["OMP_NUM_THREADS"] = str(_cores.available() // kernel_count)
        if scheduler:
            settings["IPR_SCHEDULER"] = scheduler
        if column:
            settings[results.COLUMN] = "1"
        if self.publishing:
            settings[results.PUBLISHING] = "1"
        return settings

    def _serve(self, kernel: Kernel, is_first: bool) -> None:
        """Execute jobs on one kernel until none is left."""
        previous = None
        try:
            while job := self._next_job(is_first):
                # A user's notebook may import or change anything, so it shares its process with no other job.
                if previous and (job.is_own or previous.is_own):
                    kernel.start_afresh()
                    if self._stopping.is_set():
                        return
                self._execute_and_store(job, kernel)
                if job.simulates:
                    self._compiled.set()
                previous = job
        except BaseException:
            self._stopping.set()
            raise
        finally:
            kernel.close_client()
            if is_first:
                self._compiled.set()  # so that the second kernel never waits for good

    def _next_job(self, is_first: bool) -> Job | None:
        if not is_first:
            self._wait_for_compilation()
        with self._lock:
            queue = self._in_order if is_first and self._in_order else self._any_order
            if not queue or self._stopping.is_set():
                return None
            job = queue.popleft()
            self._begun += 1
            self.log(f"[{self._begun}/{len(self.planned)}] {job.name}: {job.title}")
            return job

    def _wait_for_compilation(self) -> None:
        """Hold the second kernel back from its first simulation, or else both kernels would compile it."""
        with self._lock:
            next_simulates = bool(self._any_order) and self._any_order[0].simulates
        if next_simulates and not _is_compiled_on_disk():
            self._compiled.wait()

    def _execute_and_store(self, job: Job, kernel: Kernel) -> None:
        from ipr.notebook import executed

        started = time.monotonic()
        notebook = jobs.execute(job, kernel, self._copy_in(self.copies, f"{job.name}.failed"))
        if not self.publishing:
            job.kept = executed.kept_folders(notebook)
        text = executed.text(notebook)
        for place in [self.copies, *(kept / "notebooks" for kept in job.kept)]:
            atomic_write(self._copy_in(place, job.name), text)
        if self.publishing:
            self._refresh_pair(job, notebook)
        self.log(f"    {job.name} done in {time.monotonic() - started:.0f} s")

    def _copy_in(self, place: Path, name: str) -> Path:
        """The path of an executed copy. It is never beside a notebook that is run, where it could replace one."""
        sources = [job.run.source for job in self.planned]
        folders = {folder for source in sources for folder in (source.parent, source.resolve().parent)}
        while place.is_dir() and any(place.samefile(folder) for folder in folders):
            place /= "executed"
        return place / f"{name}.ipynb"

    def _refresh_pair(self, job: Job, notebook: Any) -> None:
        """Update the committed .ipynb, if this job ran the notebook with its own defaults."""
        from ipr.notebook import executed

        defaults = job.run.defaults()
        if defaults | job.values != defaults:
            return
        if rescued := executed.refresh_pair(job.run.source, notebook, self.copies):
            self.log(
                f"    {job.run.notebook}.ipynb had cells that its .py file lacks. It is kept as {rescued}"
            )


def _is_compiled_on_disk() -> bool:
    """Whether Numba has left a cache. A wrong answer costs only time."""
    cache = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1] / "engine")
    return any(cache.rglob("*.nbi"))
