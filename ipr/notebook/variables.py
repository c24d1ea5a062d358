"""A running notebook's parameters, read from its variables whenever they are asked for."""

import math
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from IPython import get_ipython

from ipr.engine import sources
from ipr.notebook import cells, parameters

_FIRST = "_ipr_first_parameters"
"""The variable that keeps the parameters of a kernel's first `start`. A `%reset` deletes it with the rest."""
_LABELS = ("name", "out")
"""The parameters that say where a result goes, and do not change it."""
_PLAIN = str | os.PathLike | numbers.Number | list | tuple | range | np.ndarray | None
"""A wrong value of one of these types is a mistake. Any other shows that its variable has another use."""


class Variables:
    """Checks a notebook's parameters, and converts them in place to their declared types."""

    def __init__(self, namespace: dict[str, Any]) -> None:
        self._namespace = namespace
        self._script = cells.of_script(namespace)
        self._declared = parameters.in_cells(
            cells.before_start(self._script) or cells.in_kernel(namespace), namespace
        )
        if missing := [name for name in self._declared if name not in namespace]:
            raise ValueError(f"The parameter {missing[0]} has no value. Run the parameters cell to its end.")
        self._at_start = {name: each.convert(name, namespace[name]) for name, each in self._declared.items()}
        namespace.update(self._at_start)
        self.is_first_start = _FIRST not in namespace
        self._first = namespace.setdefault(_FIRST, plain(self._at_start))

    def read(self, *, strict: bool = False) -> dict[str, Any]:
        """The present values. With `strict`, one that is wrong is refused.

        A variable may have been put to another use, as in `L = axes.legend()` or `for name in ...`. Its parameter
        then has the value that it had at `start`.
        """
        namespace = self._present_namespace()
        history = [*self._script, *cells.in_kernel(namespace)]
        values = dict(self._at_start)
        for name in self._declared.keys() & namespace.keys():
            value = namespace[name]
            if name in _LABELS and ("\n" in str(value) or cells.is_loop_variable(name, history)):
                continue
            try:
                is_named = name == "detectors" and isinstance(value, Mapping)  # as the engine allows
                values[name] = value if is_named else self._declared[name].convert(name, value)
            except ValueError:
                if strict and name not in _LABELS and isinstance(value, _PLAIN):
                    raise
        return values

    def changed(self) -> list[str]:
        """The parameters that differ from those of the kernel's first `start`. A cell may not have run since."""
        now = plain(self.read())
        return [
            name
            for name, value in now.items()
            if name not in _LABELS and value != self._first.get(name, value)
        ]

    def _present_namespace(self) -> dict[str, Any]:
        """`%run` ends by copying a notebook's variables into the kernel, and the user changes them there."""
        in_kernel = getattr(get_ipython(), "user_ns", {})
        return in_kernel if in_kernel.get(_FIRST) is self._first else self._namespace


def plain(value: Any) -> Any:
    """A copy of a value as it would be read back from JSON. Whatever JSON cannot hold becomes text.

    >>> plain({(0, 1): np.arange(2), "level": math.nan, "detectors": [len]})
    {'(0, 1)': [0, 1], 'level': 'nan', 'detectors': ['len']}
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and math.isnan(value):
        return "nan"  # as a number it would differ from itself, and so seem to change all the time
    if callable(value):
        return sources.text(value)
    return value if isinstance(value, str | int | float | None) else str(value)
