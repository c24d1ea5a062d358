"""How many processor cores there are to work on."""

import os

_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK")
"""The variables by which batch systems, and their users, give a job fewer cores than the machine has."""


def available() -> int:
    """The cores that this process may use. On Linux, a scheduler may also allow only some of them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_stated()])


def is_limited() -> bool:
    """Whether only a variable keeps this process from more cores. Its children must then share the number."""
    return bool(_stated())


def _stated() -> list[int]:
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in _LIMITS)  # OpenMP's may be a list
    return [int(text) for text in texts if text.isdecimal() and int(text) > 0]
