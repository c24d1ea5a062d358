"""Finding detectors by name, and telling ours from a user's. Their formulas are in `ipr.detectors`."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ipr import _checks
from ipr import detectors as formulas
from ipr.files import functions

Detector: TypeAlias = Callable[..., NDArray]
"""A function of a `Gram`, or of the aligned samples: (reference, surveillance)."""
Detectors: TypeAlias = str | Detector | Iterable[str | Detector] | Mapping[str, Detector] | None

PAPER_DETECTORS = ("lrt", "wald", "rao", "gradient", "a_gradient")
SINGLE_CHANNEL_DETECTORS = ("p1_rao", "p2_lrt", "p3_lrt")
ALIGNED = {"gradient": "gradient_aligned", "a_gradient": "a_gradient_aligned"}
"""The Gradients under the other phase convention."""
BUILT_IN: Mapping[str, Detector] = {
    "lrt": formulas.lrt,
    "wald": formulas.wald,
    "rao": formulas.rao,
    "durbin": formulas.rao,
    "gradient": formulas.gradient,
    "a_gradient": formulas.a_gradient,
    "gradient_aligned": formulas.gradient_aligned,
    "a_gradient_aligned": formulas.a_gradient_aligned,
    "p1_rao": formulas.p1_rao,
    "p2_lrt": formulas.p2_lrt,
    "p3_lrt": formulas.p3_lrt,
    "cfar": formulas.cfar,
    "cfar_chain": formulas.cfar_chain,
    "robust": formulas.robust,
    "glrt": formulas.glrt,
}


def resolve(detectors: Detectors, nt: int, nr: int) -> dict[str, Detector]:
    """Names, functions, places such as "my_file.py:mine", or a mapping of those, as {name: function}.

    None is the paper's five.
    """
    detectors = PAPER_DETECTORS if detectors is None else detectors
    if isinstance(detectors, str) or not isinstance(detectors, Iterable):
        detectors = [detectors]
    chosen: dict[str, Detector] = {}
    for item in detectors:
        given = detectors[str(item)] if isinstance(detectors, Mapping) else item
        if functions.is_place(given):
            given = functions.load(str(given), "detector")
        if callable(given):
            name, function = getattr(given, "__name__", "detector"), given
        else:
            name = _checks.choice("detector", given, BUILT_IN)
            function = BUILT_IN[name]
        name = str(item) if isinstance(detectors, Mapping) else name
        if chosen.setdefault(name, function) is not function:
            raise ValueError(f"Two detectors are called {name!r}. Pass a dict that gives each its own name.")
        if function in (formulas.p1_rao, formulas.p2_lrt, formulas.p3_lrt) and (nt != 1 or nr < 2):
            remedy = (
                "Add a second receiver" if nr < 2 else "Pick a transmitter, as Scenario.only_transmitter does"
            )
            raise ValueError(
                f"The detector {name!r} needs Nt = 1 and Nr ≥ 2, not Nt = {nt} and Nr = {nr}. {remedy}."
            )
        if isinstance(function, formulas.Weighted) and np.shape(function.weights) != (nt, nr):
            raise ValueError(
                f"The weights of {name!r} must be ({nt}, {nr}), not {np.shape(function.weights)}."
            )
    if not chosen:
        raise ValueError(f"detectors is empty. Choose from: {', '.join(BUILT_IN)}.")
    return chosen


def with_aligned(detectors: Sequence[str | Detector]) -> list[str | Detector]:
    """A list of detectors, and its Gradients again under the other phase convention."""
    named = [each.strip().lower() for each in detectors if isinstance(each, str)]
    return [*detectors, *(ALIGNED[name] for name in named if name in ALIGNED)]


def is_ours(function: object) -> bool:
    """Whether a function, or the class of a callable object, was written in this package and not by the user."""
    # A wrapper can borrow the `__module__` of the function that it wraps, but not the variables of that module.
    home = function.__globals__.get("__name__") if inspect.isfunction(function) else type(function).__module__
    return str(home).startswith("ipr.")


def holds_users_code(value: Any) -> bool:
    """Whether calling this may run anything that was not written in this package, such as a function in a field."""
    if isinstance(value, partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, tuple | list):
        held = list(value)
    elif not callable(value):
        return False
    elif not is_ours(value):
        return True
    elif dataclasses.is_dataclass(value):
        held = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        held = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    return any(holds_users_code(each) for each in held if each is not value)


def takes_samples(detector: Detector) -> bool:
    """Whether a detector needs two arguments, (reference, surveillance), instead of a Gram matrix."""
    try:
        parameters = inspect.signature(detector).parameters.values()
    except (TypeError, ValueError):
        return False
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters) == 2
