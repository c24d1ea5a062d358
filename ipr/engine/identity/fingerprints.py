"""A function's fingerprint: a summary of its values on trials of the scenario that it was used on.

It is text, "own:" and then JSON, which says how to draw the trials again. So it can be checked from a CSV file in
another process, whatever the scenario in use there. Its entries are:

    scenario   the fields that differ from `Scenario.paper()`
    samples    true if the function reads the samples
    draws      a summary of the typical trials themselves, which shows whether they are still drawn the same
    values     a summary of the values in each group of `trials.of_scenario`
    nearest    in a table of thresholds: the run that made them, its trials nearest to them, and their summary

Summaries are compared with a tolerance, so that two machines agree.
"""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ipr import signals
from ipr.engine.identity import fixed_draws, trials
from ipr.engine.identity.trials import Group, Run
from ipr.engine.registry import Detector, holds_users_code, takes_samples
from ipr.engine.sampled import Source, paper_model
from ipr.scenario import Scenario

UNREPEATABLE = "own:unrepeatable"
"""Stands for the fingerprint of a function that gives other values when it is called again on the same input."""
UNKNOWN = "own:unknown"
"""Stands for the fingerprint of a function that fails on all the trials."""

_TOLERANCE = 1e-5
"""Of the values' spread: a hundred times the rounding of single precision."""
_ROUNDING = 1e-13
"""Of their size: some hundreds of roundings in double precision."""
_DIGITS = 7
"""Of a spread as it is stored, which is a hundred times as fine as the tolerance."""
_SCENARIO_DIGITS = 12
_SOURCE_TRIALS = 2
"""Each has thousands of samples, all of which count towards a source's fingerprint."""
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

_PREFIX = "own:"
_PAPERS_MODEL: dict[str, Source | None] = {"gram": None, "aligned": signals.aligned, "compiled": paper_model}
"""The engine's ways to draw it."""
_DIGEST_DIGITS = 5
"""A digest has no tolerance, so it takes fewer digits than a fingerprint holds."""
_PAPER = dataclasses.asdict(Scenario.paper())


def of_detector(
    detector: Detector, scenario: Scenario, run: Run | None = None, ranks: Sequence[int] = ()
) -> str:
    """The fingerprint of a detector on a scenario. `run` and `ranks` are as for `trials.nearest`.

    >>> from ipr.detectors import lrt, rao
    >>> fingerprint = of_detector(rao, Scenario.paper())
    >>> has_fingerprint(lambda gram: 1 * rao(gram), fingerprint), has_fingerprint(lrt, fingerprint)
    (True, False)
    """
    as_samples = takes_samples(detector)
    fields = _changed_fields(scenario)
    scenario = _scenario_of(json.dumps(fields))
    groups = list(trials.of_scenario(scenario, as_samples))
    found = {"scenario": fields, "samples": as_samples, "draws": _of_draws(groups[0], as_samples)}

    drawn_by = None if run is None else _name_of(run.source, scenario)
    if run is not None and drawn_by not in (UNREPEATABLE, UNKNOWN):
        groups.append(Group(scenario, trials.nearest(scenario, run, ranks, as_samples)))
    evaluations = [partial(group.values, detector) for group in groups]
    typical, weak, strong, *nearest = _summaries(evaluations)
    if holds_users_code(detector) and not _agree([typical], _summaries(evaluations[:1])):
        return UNREPEATABLE
    found["values"] = [typical, weak, strong]
    if nearest:
        found["nearest"] = groups[-1].run._asdict() | {"source": drawn_by, "values": nearest[0]}
    return _as_text(found) if any([typical, weak, strong, *nearest]) else UNKNOWN


def of_source(source: Source, scenario: Scenario) -> str:
    """The fingerprint of a source, from the samples that it draws for the scenario without and with a target."""

    def samples(snr_db: float | None) -> NDArray:
        drawn = source(scenario.replace(snr_db=snr_db), _SOURCE_TRIALS, np.random.default_rng(0))
        return np.array(drawn, dtype=complex).view(float).ravel()

    first, again = (_summaries([partial(samples, None), partial(samples, 0)]) for _ in range(2))
    if not _agree(first, again):
        return UNREPEATABLE
    return _as_text({"scenario": _changed_fields(scenario), "values": first}) if any(first) else UNKNOWN


def detector_digest(detector: Detector, scenario: Scenario) -> str:
    """A short form of a detector's fingerprint, as in "own:3fa9c2d1"."""
    return _PREFIX + _digest(partial(of_detector, detector), scenario)


def source_digest(source: Source, scenario: Scenario) -> str:
    """A short form of a source's fingerprint."""
    return _digest(partial(of_source, source), scenario)


def is_own(definition: str) -> bool:
    """Whether a `definition` is of a user's function, or of an edited formula."""
    return definition.startswith(_PREFIX)


def is_fingerprint(definition: str) -> bool:
    """Whether a `definition` holds values that a function can be checked against."""
    found = _parsed(definition)
    if found is None:
        return fixed_draws.is_fingerprint(definition)
    try:
        typical, *_ = trials.of_scenario(_scenario_of(json.dumps(found["scenario"])), found["samples"])
    except (KeyError, TypeError, ValueError):  # it is a source's, or has been damaged
        return False
    return _agree(found["draws"], _of_draws(typical, found["samples"]))


def has_fingerprint(detector: Detector, fingerprint: str, source: Source | None = None) -> bool:
    """Whether a detector gives the values of a fingerprint, on the trials that it was taken on.

    Trials that came from a source are among them only if that `source` is given.
    """
    found = _parsed(fingerprint)
    if found is None:
        return fixed_draws.has_fingerprint(detector, fingerprint)
    scenario = _scenario_of(json.dumps(found["scenario"]))
    groups, expected = list(trials.of_scenario(scenario, found["samples"])), found["values"]

    if nearest := found.get("nearest"):
        sources = dict(_PAPERS_MODEL)
        drawn_by = nearest["source"]
        if drawn_by not in sources and source is not None and _is_source(drawn_by, source, scenario):
            sources[drawn_by] = source
        if drawn_by in sources:
            run = Run(nearest["seed"], nearest["trials"], sources[drawn_by], tuple(nearest["numbers"]))
            groups.append(Group(scenario, run))
            expected.append(nearest["values"])
    if takes_samples(detector) and not found["samples"]:
        return False
    return _agree(expected, _summaries([partial(group.values, detector) for group in groups]))


def _digest(fingerprint_on: Callable[[Scenario], str], scenario: Scenario) -> str:
    """It is taken on the paper's scenario, so that a sweep leaves it constant, unless the function fails there."""
    fingerprint = fingerprint_on(Scenario.paper())
    if fingerprint == UNKNOWN:
        fingerprint = fingerprint_on(scenario.replace(dnr_db=0, mnr_db=None, imbalance_db=0))
    found = _parsed(fingerprint)
    if found is None:
        return fingerprint.removeprefix(_PREFIX)
    summaries = [
        [_rounded(number, each[1], _DIGEST_DIGITS) + 0 for number in each] for each in found["values"]
    ]
    return hashlib.sha256(json.dumps(summaries).encode()).hexdigest()[:8]


def _is_source(fingerprint: str, source: Source, scenario: Scenario) -> bool:
    stored, present = _parsed(fingerprint), _parsed(of_source(source, scenario))
    return bool(stored and present and _agree(stored["values"], present["values"]))


def _name_of(source: Source | None, scenario: Scenario) -> str:
    names = [name for name, model in _PAPERS_MODEL.items() if model is source]
    return names[0] if names or source is None else of_source(source, scenario)


def _changed_fields(scenario: Scenario) -> dict[str, Any]:
    """Those in which a scenario without its target differs from the paper's."""
    fields = {name: getattr(scenario, name) for name in _PAPER if name != "snr_db"}
    unequal = {name: value for name, value in fields.items() if value != _PAPER[name]}
    return {name: value for name, value in unequal.items() if _shortened(value) != _shortened(_PAPER[name])}


@lru_cache(maxsize=64)
def _scenario_of(changed_fields: str) -> Scenario:
    return Scenario(**_PAPER | json.loads(changed_fields))


def _shortened(value: Any) -> Any:
    """Without the last bits of its numbers, which depend on the processor if they were computed."""
    if isinstance(value, tuple | list):
        return [_shortened(item) for item in value]
    return float(f"{value:.{_SCENARIO_DIGITS}g}") if isinstance(value, float) else value


def _of_draws(group: Group, as_samples: bool) -> list[list[float]]:
    _, last_or_surveillance = group.inputs(as_samples)
    return _summaries([lambda: np.abs(last_or_surveillance).ravel()])


def _summaries(groups: Sequence[Callable[[], NDArray]]) -> list[list[float]]:
    """For each group of values, a mean with unequal weights, and their mean distance from the first group's median.

    A function may be unfit for some trials, such as those with a strong target. Failing on them is then part of what
    it computes, and gives an empty summary. An infinite value, as from a detector that rules a trial out with −∞,
    counts as that median, so that it does not hide the others.
    """
    summaries: list[list[float]] = []
    middle = None
    for evaluate in groups:
        try:
            with np.errstate(all="ignore"):
                values = evaluate()
        except Exception:
            values = np.empty(0)
        is_finite = np.isfinite(values)
        if not is_finite.any():
            summaries.append([])
            continue
        middle = float(np.median(values[is_finite])) if middle is None else middle
        distances = np.where(is_finite, values - middle, 0)
        weights = 1 + np.arange(len(values)) * _GOLDEN_RATIO % 1  # no two are equal, so the order counts
        mean = middle + float(np.average(distances, weights=weights))
        spread = float(np.mean(np.abs(distances)))
        summaries.append([_rounded(mean, spread), _rounded(spread, spread)])
    return summaries


def _rounded(number: float, spread: float, digits: int = _DIGITS) -> float:
    return round(number, digits - math.ceil(math.log10(spread))) if 0 < spread < math.inf else number


def _agree(first: Sequence[list[float]], second: Sequence[list[float]]) -> bool:
    """Whether two lists of summaries differ by rounding at most."""
    if [len(summary) for summary in first] != [len(summary) for summary in second]:
        return False
    for (mean, spread), other in zip(filter(None, first), filter(None, second), strict=True):
        if max(abs(other[0] - mean), abs(other[1] - spread)) > _TOLERANCE * spread + _ROUNDING * abs(mean):
            return False
    return True


def _as_text(found: dict[str, Any]) -> str:
    return _PREFIX + json.dumps(found, separators=(",", ":"))


def _parsed(definition: str) -> dict[str, Any] | None:
    try:
        found = json.loads(definition.removeprefix(_PREFIX))
    except ValueError:
        return None
    return found if isinstance(found, dict) and {"scenario", "values"} <= set(found) else None
