"""Calling a detector, and holding it to its contract: a real number for each trial, from that trial alone.

A simulation evaluates trials in batches, and a radar one at a time. A threshold suits both only if they give the
same values.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr.engine.registry import Detector, Detectors, holds_users_code, resolve, takes_samples
from ipr.gram import Gram

_ALONE_TOLERANCE = 1e-3
"""Of the values' spread. A smaller change moves Pfa by less than 1%. An iteration that stops when its whole batch has
converged makes such changes, and does no harm."""

_AGAIN_TOLERANCE = 1e-4
"""The same for a second call on one batch. It is far above the rounding of single precision."""

_ROUNDING = 1e-13  # of a value's size: some hundreds of roundings in double precision
_FEWEST_FOR_SPREAD = 8  # fewer values do not show their spread
_SPREAD_OF_FEW = 1e-2  # this share of their size then stands for it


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
        inputs = (reference, surveillance) if takes_samples(detector) else (gram,)
        is_users = holds_users_code(detector)
        found[name] = Checked(name, detector)(*inputs) if is_users else evaluate(name, detector, *inputs)
    return found


def evaluate(name: str, detector: Detector, *inputs: Any) -> NDArray:
    """Call a detector on a `Gram`, or on (reference, surveillance), and check that it gives one number per trial."""
    if isinstance(inputs[0], Gram):
        trials = inputs[0].matrix.shape[:-3]
    else:
        # Integers would overflow, and single precision would lose a weak echo. The views are read-only.
        inputs = tuple(np.broadcast_to(np.asarray(each, dtype=complex), np.shape(each)) for each in inputs)
        trials = inputs[0].shape[:-3]

    try:
        values = np.asarray(detector(*inputs))
    except ValueError as error:
        if "read-only" not in str(error):  # NumPy has no error class of its own for this
            raise
        raise ValueError(
            f"The detector {name!r} writes into its input, which is read-only because other detectors share it. "
            "Work on a copy, as in `echo = gram.s0.on_surveillance.copy()`."
        ) from error

    if values.shape != trials or values.dtype.kind not in "biuf":
        raise ValueError(
            f"The detector {name!r} must return real numbers of shape {trials}, not {values.dtype} of shape "
            f"{values.shape}. Take a modulus if need be, and sum over transmitters and receivers."
        )
    if np.isnan(values).any():
        raise ValueError(f"The detector {name!r} returned NaN. Check its divisions, roots and logarithms.")
    return values.astype(float)


class Checked:
    """Evaluates a detector on one batch after another, and refuses it if some trials get other values alone.

    To check every batch would double the cost. So it checks the first, and then each that holds the largest value
    so far, since thresholds lie among those. Of n batches, that is about 1 + ln n. The `lock` is held meanwhile.
    """

    def __init__(self, name: str, detector: Detector, lock: AbstractContextManager | None = None) -> None:
        self.name = name
        self.detector = detector
        self.lock = lock if lock and holds_users_code(detector) else nullcontext()
        self._largest: float | None = None

    def __call__(self, *inputs: Any) -> NDArray:
        with self.lock:
            values = evaluate(self.name, self.detector, *inputs)
            symptoms = (self._symptom(inputs, values, place) for place in self._due(values.ravel()))
            symptom = next(filter(None, symptoms), "")
            if symptom and not warn_if_random(self.name, values, evaluate(self.name, self.detector, *inputs)):
                raise ValueError(
                    f"The detector {self.name!r} {symptom}. It mixes the trials, so its threshold would not hold for "
                    "single recordings. The likely cause is a sum, mean, max or norm without `axis=`, or along axis 0, "
                    "which counts the trials. Use axis=(-2, -1) for the links."
                )
        return values

    def _due(self, values: NDArray) -> Sequence[int]:
        """The places in this batch to evaluate again."""
        earlier = self._largest
        if values.size < 2 or (earlier is not None and values.max() <= earlier):
            return []
        self._largest = values.max()
        top = int(values.argmax())
        return [top, int(values.argmin()), len(values) // 2] if earlier is None else [top]

    def _symptom(self, inputs: Sequence, values: NDArray, place: int) -> str:
        """What goes wrong when one trial is given alone: twice over, so that `squeeze` leaves the trials' axis."""
        index = np.unravel_index(np.full((2,) + (1,) * (values.ndim - 1), place), values.shape)
        picked = [
            Gram(each.matrix[index], each.last[index], each.samples)
            if isinstance(each, Gram)
            else np.asarray(each)[index]
            for each in inputs
        ]
        try:
            with np.errstate(all="ignore"):
                alone = evaluate(self.name, self.detector, *picked).flat[0]
        except Exception as error:
            return f"runs on a batch of trials, but fails on one alone ({error})"
        if _agree(alone, values, _ALONE_TOLERANCE).flat[place]:
            return ""
        return f"gives a trial {values.flat[place]:.10g} in a batch, but {alone:.10g} alone"


def warn_if_random(name: str, values: NDArray, again: NDArray) -> bool:
    """Warn, and return True, if a detector gave other values when it was called `again` on the same batch."""
    if _agree(again, values, _AGAIN_TOLERANCE).all():
        return False
    warnings.warn(
        f"The detector {name!r} gave other values when it was called again on the same trials, so it is random or "
        "keeps a state. The seed does not fix its results, and neither an edit to it nor a mixing of trials can be "
        "noticed. If it remembers earlier calls, its threshold may not hold for single recordings.",
        stacklevel=1,
    )
    return True


def _agree(others: NDArray, values: NDArray, share: float) -> NDArray:
    """Where `others` are within a share of the values' spread, or of a value's own distance from their middle.

    A constant that is added to a statistic changes no decision, so it must not hide a change.
    """
    finite = np.sort(values[np.isfinite(values)])
    with np.errstate(invalid="ignore"):  # two equal infinities have no difference
        tolerance = share * _SPREAD_OF_FEW * np.abs(values)
        if len(finite) >= _FEWEST_FOR_SPREAD:
            low, middle, high = (finite[quarter * len(finite) // 4] for quarter in (1, 2, 3))
            tolerance = share * np.maximum(high - low, np.abs(values - middle)) + _ROUNDING * np.abs(values)
        return (others == values) | ((np.abs(others - values) <= tolerance) & (tolerance < math.inf))
