"""Finding detectors by name, calling them, and checking what they return. Their formulas are in `ipr.detectors`."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr import _checks
from ipr import detectors as formulas
from ipr.engine import purity
from ipr.files import functions
from ipr.gram import Gram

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


def evaluate(gram: Gram, name: str, detector: Detector) -> NDArray:
    """Call a detector of a Gram matrix, and check that it gives one real number per trial."""
    return _checked_values(name, _call(name, detector, gram), gram.matrix.shape[:-3])


def evaluate_samples(reference: ArrayLike, surveillance: ArrayLike, name: str, detector: Detector) -> NDArray:
    """The same for a detector of the samples. It cannot change them, since other detectors read them too."""
    # Integers would overflow, and single precision would lose a weak echo.
    y, x = (
        np.broadcast_to(np.asarray(each, dtype=complex), np.shape(each)) for each in (reference, surveillance)
    )
    return _checked_values(name, _call(name, detector, y, x), y.shape[:-3])


def _call(name: str, detector: Detector, *arguments: object) -> ArrayLike:
    try:
        return detector(*arguments)
    except ValueError as error:
        if "read-only" not in str(error):  # NumPy has no error class of its own for this
            raise
        raise ValueError(
            f"The detector {name!r} writes into its input, which is read-only because other detectors share it. "
            "Work on a copy, as in `echo = gram.s0.on_surveillance.copy()`."
        ) from error


def _checked_values(name: str, returned: ArrayLike, trials: tuple[int, ...]) -> NDArray:
    values = np.asarray(returned)
    if values.shape != trials or values.dtype.kind not in "biuf":
        raise ValueError(
            f"The detector {name!r} must return real numbers of shape {trials}, not {values.dtype} of shape "
            f"{values.shape}. Take a modulus if need be, and sum over transmitters and receivers."
        )
    if np.isnan(values).any():
        raise ValueError(f"The detector {name!r} returned NaN. Check its divisions, roots and logarithms.")
    return values.astype(float)


def statistics(
    reference: ArrayLike, surveillance: ArrayLike, detectors: Detectors = None
) -> dict[str, NDArray]:
    """Detector statistics of aligned samples, as {name: array (...)}.

    Parameters
    ----------
    reference, surveillance
        Complex samples, each (..., Nt, Nr, L), in any unit. `ipr.align` aligns them on a cell.
    detectors
        Names, your own functions, or {name: function}. None is the paper's five. A function is refused
        if its value for one recording depends on the others in the batch.

    Examples
    --------
    >>> import ipr
    >>> network = ipr.Scenario.paper(dnr_db=0, snr_db=-15)
    >>> found = statistics(*ipr.align(network, *ipr.receive(network, 3)), ["rao", "cfar"])
    >>> found["cfar"] > ipr.cfar_threshold(1e-6, links=6)
    array([ True,  True,  True])
    """
    gram = Gram.from_samples(reference, surveillance)
    found = {}
    for name, detector in resolve(detectors, gram.nt, gram.nr).items():
        if takes_samples(detector):
            found[name] = evaluate_samples(reference, surveillance, name, detector)
        else:
            found[name] = evaluate(gram, name, detector)
        if found[name].size > 1 and holds_users_code(detector):
            values = found[name].ravel()
            of_trials = partial(_of_trials, np.asarray(reference), np.asarray(surveillance), name, detector)
            if fault := purity.fault(name, values, purity.Schedule().due(name, values), of_trials):
                raise ValueError(fault)
    return found


def _of_trials(
    reference: NDArray, surveillance: NDArray, name: str, detector: Detector, places: list[int]
) -> NDArray:
    """A detector's values for some trials of a batch, given with as many axes as the batch has."""
    batch = reference.shape[:-3]
    index = np.unravel_index(np.reshape(places, (-1,) + (1,) * (len(batch) - 1)), batch)
    y, x = reference[index], surveillance[index]
    if takes_samples(detector):
        return evaluate_samples(y, x, name, detector).ravel()
    return evaluate(Gram.from_samples(y, x), name, detector).ravel()
