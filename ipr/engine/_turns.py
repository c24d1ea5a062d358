"""Running a user's code one call at a time, so that results do not depend on the number of threads.

A function may keep a step on `self`, in a closure or in its module, and a copy for each thread would reach only the
first two. So the threads of a simulation take turns. Each simulation has a lock of its own: one can then run inside
another, and a function that never returns does not block the next.
"""

import threading
import uuid
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from contextvars import ContextVar
from typing import Any

from ipr.engine.registry import holds_users_code


class Turns:
    """The lock of one simulation. The copies that are sent to another process share one lock there."""

    def __init__(self, name: str = "") -> None:
        self.is_copy = bool(name)
        self.name = name or uuid.uuid4().hex
        self.lock = threading.RLock()
        self.notes: dict = {}

    def __reduce__(self) -> tuple:
        return _copy_of, (self.name,)

    def run(self, call: Callable[[], Any]) -> Any:
        """Make one of the simulation's calls."""
        token = _present.set(self)
        try:
            return call()
        finally:
            _present.reset(token)


_present: ContextVar[Turns | None] = ContextVar("turns", default=None)
_copies: weakref.WeakValueDictionary[str, Turns] = weakref.WeakValueDictionary()
_copying = threading.Lock()


def lock_for(function: Callable) -> AbstractContextManager:
    """What to hold while calling a function, and until its result has been copied. Our own need nothing."""
    turns = _present.get()
    return turns.lock if turns and holds_users_code(function) else nullcontext()


def notes() -> dict:
    """What the blocks of the present simulation have left for each other, in this process."""
    turns = _present.get()
    return turns.notes if turns else {}


def is_copy() -> bool:
    """Whether the present task was sent to another process, with copies of its functions."""
    turns = _present.get()
    return turns is not None and turns.is_copy


def _copy_of(name: str) -> Turns:
    with _copying:
        return _copies.setdefault(name, Turns(name))
