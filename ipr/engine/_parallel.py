"""Running tasks on threads or on a cluster, with a progress bar. The results come back in the tasks' order."""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import cloudpickle
import numpy as np
import tqdm

from ipr import _checks
from ipr.engine import _cores
from ipr.engine._kernel import mirror

MEMORY = 1_500_000_000
"""Bytes that the tasks under way on threads may take together."""

_QUEUED_PER_THREAD = 3  # enough that no thread waits while the oldest result is being used
_QUEUED_ON_CLUSTER = 256  # we cannot know how many workers an executor has, so allow for many
_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 60  # a cluster that has just been started may still be launching its workers
_CLOSE_SECONDS = 2
_KEPT_BYTES = 31 * 2**20
"""More than a batch of trials works in, and less than the 32 MiB above which the allocator ignores a block."""

_clients: dict[str, Any] = {}
"""A Dask client for each scheduler's address, since connecting takes longer than many a simulation."""


class Sampling(NamedTuple):
    """How many trials to run at each point, from which seed, and where."""

    trials: int
    seed: int = 0
    workers: int | None = None
    executor: Any = None

    @classmethod
    def checked(cls, trials: float, seed: int, workers: int | None, executor: Executor | None) -> Self:
        return cls(_checks.count("trials", trials), _checks.count("seed", seed, 0), workers, executor)

    @property
    def is_local(self) -> bool:
        """Whether nobody has said where the trials should run."""
        return self.workers is None and self.executor is None and not os.environ.get("IPR_SCHEDULER")


class Turns:
    """A user's function may keep a step in its module, so the threads of a simulation take turns to call it.

    Each simulation has a lock of its own, so that one can run inside another. In a worker's process, all share one.
    """

    def __init__(self, is_in_worker: bool = False) -> None:
        self.lock = threading.RLock()
        self.is_in_worker = is_in_worker

    def __reduce__(self) -> tuple:
        return _workers_turns, ()


_IN_WORKER = Turns(is_in_worker=True)


def _workers_turns() -> Turns:
    return _IN_WORKER


class Task(NamedTuple):
    """One call to make on a worker."""

    call: Callable[[], Any]
    trials: int
    """Its share of the progress bar."""
    memory: int
    """Bytes that it works in."""
    in_order: bool = False
    """Whether it must wait for the tasks before it, if it shares its functions with them."""


class _Pool(NamedTuple):
    """Somewhere to run tasks, and how much may be pending there at once."""

    submit: Callable[[Callable[[], Any]], Future]
    most_tasks: int
    most_bytes: float
    shares_functions: bool = True


def run(tasks: Iterable[Task], total: int, sampling: Sampling) -> Iterator[Any]:
    """Yield each task's result, in order. Together they have `total` trials.

    Tasks are taken lazily and only a few are queued, so memory is bounded and an interrupt is prompt.
    """
    pending: deque[tuple[Future, Task]] = deque()
    with _pool(sampling.workers, sampling.executor) as pool, _progress(total) as bar:

        def oldest_result() -> Any:
            future, task = pending[0]
            result = future.result()
            pending.popleft()  # only now, so that an interrupt during the wait cancels this one too
            bar.update(task.trials)
            return result

        def pending_bytes() -> int:
            return sum(task.memory for _, task in pending)

        try:
            for task in tasks:
                must_wait = task.in_order and pool.shares_functions
                while pending and (must_wait or pending_bytes() + task.memory > pool.most_bytes):
                    yield oldest_result()
                pending.append((pool.submit(task.call), task))
                if len(pending) >= pool.most_tasks:
                    yield oldest_result()
            while pending:
                yield oldest_result()
        except BrokenProcessPool as error:
            raise BrokenProcessPool(
                "A process of the pool died. In a script, put the calls under `if __name__ == '__main__':`. "
                "Otherwise it may have run out of memory: use fewer processes, or leave out executor to use threads."
            ) from error
        finally:
            for future, _ in pending:
                future.cancel()


def _keep_freed_memory() -> None:
    """Let each batch of trials reuse the memory of the last, instead of asking the operating system for new pages.

    The allocator of the GNU C library keeps up to twice the largest block that has been freed: see M_MMAP_THRESHOLD
    in the manual page mallopt(3). So we free a large one, untouched. Elsewhere this does nothing.
    """
    np.empty(_KEPT_BYTES, np.uint8)


@contextmanager
def _pool(workers: int | None, executor: Any) -> Iterator[_Pool]:
    """The executor if there is one, else `workers` threads, else the scheduler in IPR_SCHEDULER, else all the cores."""
    scheduler = os.environ.get("IPR_SCHEDULER")
    if executor is None and workers is None and scheduler:
        executor = cluster(scheduler)
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)

    if isinstance(executor, ThreadPoolExecutor):
        yield _Pool(executor.submit, _QUEUED_ON_CLUSTER, math.inf)
    elif executor is not None:
        submit = partial(_submit_by_value, executor, tuple(mirror.edited().items()))
        yield _Pool(submit, _QUEUED_ON_CLUSTER, math.inf, shares_functions=False)
    else:
        count = _cores.available() if workers is None else _checks.count("workers", workers)
        threads = ThreadPoolExecutor(count)
        try:
            yield _Pool(threads.submit, _QUEUED_PER_THREAD * count, MEMORY)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)


def _submit_by_value(executor: Executor, edits: tuple, call: Callable[[], Any]) -> Future:
    """Plain pickle sends a function by its name, and another process cannot import one from a notebook's cell."""
    return executor.submit(_unpickled, edits, cloudpickle.dumps(call))


def _unpickled(edits: tuple, call: bytes) -> Any:
    _require(edits)
    return cloudpickle.loads(call)()


@lru_cache(maxsize=1)
def _require(edits: tuple) -> None:
    """Check that this process has the same formulas as the one that sent it work. Each imports its own copy of ipr."""
    if others := {name for name, _ in set(edits) ^ mirror.edited().items()}:
        raise ValueError(
            f"A worker does not have your edit of {', '.join(sorted(others))}. Restart the workers on the edited "
            "code, or leave out the executor to use threads."
        )


def cluster(address: str) -> Any:
    """A client of the Dask scheduler at `address`. One that has lost its scheduler is replaced."""
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            'A scheduler needs Dask. In the ipr folder, run: pip install ".[cluster]"'
        ) from None
    if address in _clients:
        if _is_connected(_clients[address]):
            return _clients[address]
        with suppress(Exception):
            _clients.pop(address).close(timeout=_CLOSE_SECONDS)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except OSError as error:
        raise OSError(
            f"No Dask scheduler with a worker answers at {address} ({error}). "
            "Start `dask scheduler` and `dask worker`, or leave the scheduler out to run locally."
        ) from None
    return _clients.setdefault(address, client)


def _is_connected(client: Any) -> bool:
    """Whether the scheduler still knows this client. One that was restarted at the same address does not."""
    with suppress(Exception):  # a lost scheduler shows in many ways
        return client.status == "running" and client.id in client.run_on_scheduler(_client_ids)
    return False


def _client_ids(dask_scheduler: Any) -> list[str]:
    """Dask passes the scheduler to an argument of this name."""
    return list(dask_scheduler.clients)


def _progress(total: int) -> tqdm.tqdm:
    """A bar that appears after a second: in a notebook and in a terminal, but not in a log."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    default = "text" if hasattr(shell, "kernel") else "auto"
    # With None, tqdm shows it only on a terminal.
    disable = {"text": False, "off": True}.get(os.environ.get("IPR_PROGRESS", default))
    return tqdm.tqdm(total=total, unit=" trials", unit_scale=True, delay=1, leave=False, disable=disable)


_keep_freed_memory()  # once is enough for the whole process
