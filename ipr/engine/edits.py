"""What follows when the user edits a built-in formula: whether its values changed, and where it runs."""

import warnings
from collections.abc import Mapping

import numpy as np

from ipr.detectors import Weighted, robust
from ipr.engine import _kernel, wishart
from ipr.engine._kernel import mirror
from ipr.engine.evaluator import Evaluator
from ipr.engine.registry import Detector
from ipr.scenario import Scenario

_TRIALS = 256
_INTEGRATED_SNRS_DB = (None, 5, 15, 30)
"""L times the average SNR. From no target to a strong one, the values pass through every usable threshold."""
_TOLERANCE = 1e-6
"""Of the largest value. The kernel and NumPy agree to far better than this."""


def built_in_name(detector: Detector, scenario: Scenario) -> str | None:
    """The `released_name`, if that says all about a detector. It does not give the weights of a `Weighted`."""
    if detector is robust and mirror.robust_is_intact():
        return "robust"
    return None if isinstance(detector, Weighted) else released_name(detector, scenario)


def released_name(detector: Detector, scenario: Scenario) -> str | None:
    """The name of the built-in formula that this is, if it gives the values that it gave before any edit.

    The kernel is a copy of the formula as it was, so the two are run on the same trials. A formula that was only
    reworded thus keeps its thresholds, and its closed form. It still runs in NumPy.
    """
    if intact := mirror.name_of(detector):
        return intact
    name = mirror.origin_of(detector)
    if name is None:
        return None
    length_db = 10 * np.log10(scenario.samples)
    for snr_db in _INTEGRATED_SNRS_DB:
        case = scenario.replace(snr_db=None if snr_db is None else snr_db - length_db, mnr_db=None)
        means = wishart.draw_means([case], 1, np.random.default_rng(0))
        both = Evaluator([case], means, {"as it was": detector, name: detector}, [name, None])
        ((before, now),) = both.values(_TRIALS, _kernel.generator(0, ()))
        if not np.all(np.abs(now - before) <= _TOLERANCE * np.abs(before).max()):
            return None
    return name


def kernel_names(detectors: Mapping[str, Detector], warn: bool = True) -> list[str | None]:
    """The kernel's name for each detector, or None if it runs in NumPy. Say which have left the kernel."""
    names = mirror.names_of(detectors.values())
    for (label, function), name in zip(detectors.items(), names, strict=True):
        if warn and name is None and mirror.origin_of(function):
            warnings.warn(
                f"The formula of {label!r} has been edited, so it has left the fast path: the simulation follows "
                "your version in NumPy, which is slower than the compiled kernel.",
                stacklevel=1,
            )
    return names
