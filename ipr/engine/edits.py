"""What follows when the user edits a built-in formula: whether its values changed, and whether every worker has it."""

import warnings
from collections.abc import Mapping, Sequence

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
_GRAM = "ipr.Gram"  # stands among the detectors' names for what they all share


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
        ((before, now),) = both.simulate(_TRIALS, _kernel.generator(np.random.SeedSequence(0)))
        if not np.all(np.abs(now - before) <= _TOLERANCE * np.abs(before).max()):
            return None
    return name


def warn_of_edits(detectors: Mapping[str, Detector], names: Sequence[str | None]) -> None:
    """Say which built-in detectors have left the kernel. `names` are the kernel's, from `names_of`."""
    for label in _edited(detectors, names):
        warnings.warn(
            f"The formula of {label!r} has been edited, so it has left the fast path: the simulation follows "
            "your version in NumPy, which is slower than the compiled kernel.",
            stacklevel=1,
        )


def edits_of(detectors: Mapping[str, Detector], names: Sequence[str | None]) -> dict[str, str]:
    """{name: hash of its source} for each edited part of ipr that these detectors use."""
    edited = _edited(detectors, names)
    if None in names and not mirror.gram_is_intact():
        edited.append(_GRAM)
    return {label: _hash(label, detectors) for label in edited}


def require_edits(edits: Mapping[str, str], detectors: Mapping[str, Detector]) -> None:
    """Check that this process has the `edits_of` the one that sent it work. Each imports its own copy of ipr."""
    for label, wanted in edits.items():
        if _hash(label, detectors) != wanted:
            raise ValueError(
                f"A worker does not have your edit of {label!r}. Restart the workers on the edited code, "
                "or leave out the executor to use threads."
            )


def _edited(detectors: Mapping[str, Detector], names: Sequence[str | None]) -> list[str]:
    """The detectors that the kernel has a copy of, but does not stand in for."""
    pairs = zip(detectors.items(), names, strict=True)
    return [label for (label, function), name in pairs if name is None and mirror.origin_of(function)]


def _hash(label: str, detectors: Mapping[str, Detector]) -> str:
    return mirror.source_hash(wishart.to_gram if label == _GRAM else detectors[label])
