"""Tables of thresholds: the detector that each row belongs to, and the points that it fits."""

import itertools
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ipr import _checks
from ipr.engine import Source, _kernel, columns, identity
from ipr.engine._kernel import mirror
from ipr.engine.columns import Row
from ipr.engine.registry import BUILT_IN, Detector, Detectors, resolve
from ipr.engine.sweep import Setting
from ipr.scenario import Scenario

_FORMULAS = (*_kernel.NAMES, "robust")
_LEAST_SHARE_ABOVE = 0.9
"""Ties are reported once they take a tenth of the false alarms. Rounding alone ties one or two values."""


_OWN: dict[tuple[str, str], Detector] = {}
"""The functions behind the thresholds that this process has made, by name and fingerprint, the latest last."""


def definition(
    name: str,
    detector: Detector,
    scenario: Scenario,
    run: identity.Run | None = None,
    ranks: Sequence[int] = (),
) -> str:
    """The column `definition` of a new threshold. `run` and `ranks` are as for `identity.of_detector`.

    A user's function is remembered, so that the table alone is enough to run it again.
    """
    if built_in := identity.built_in_name(detector, scenario):
        return built_in
    fingerprint = identity.of_detector(
        detector, scenario, None if mirror.is_as_shipped(detector) else run, ranks
    )
    _OWN.pop((name, fingerprint), None)  # so that the latest is the last
    _OWN[name, fingerprint] = detector
    columns.described[fingerprint] = identity.code_of(detector)
    return fingerprint


def checked(given: pd.DataFrame | Mapping[str, float]) -> pd.DataFrame:
    """A table with `detector`, `threshold`, `ci_low` and `ci_high`."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["detector", "threshold"])
    if isinstance(given, pd.DataFrame):  # a named index is a part of the table
        given = given.reset_index([name for name in given.index.names if name and name not in given])
    if not isinstance(given, pd.DataFrame) or given.empty or not {"detector", "threshold"} <= set(given):
        raise ValueError("thresholds must be a table from ipr.thresholds, or a dict such as {'rao': 0.023}.")
    if "events" in given:
        raise ValueError(
            "This table holds measured probabilities. Pass the table of ipr.thresholds behind it."
        )
    table = given.reset_index(drop=True)
    values = [_checks.number("Each of thresholds", value) for value in table["threshold"]]
    for end in ("ci_low", "ci_high"):
        table[end] = table[end].fillna(table["threshold"]) if end in table else values
    if "mnr_db" in table:  # an older table, which has no `network`, left this empty for no multipath
        is_older = table["network"].isna() if "network" in table else True
        table["mnr_db"] = table["mnr_db"].astype(float).mask(is_older & table["mnr_db"].isna(), -math.inf)
    return table


def used_at(points: Sequence[Setting]) -> list[Row]:
    """What a threshold is compared with at each point. The scenario's own fields are there for older tables."""
    bare = [point.without_target() for point in points]
    return [vars(point.scenario) | row for point, row in zip(bare, columns.of_points(bare), strict=True)]


def refuse_other_sizes(table: pd.DataFrame, points: Sequence[Setting]) -> None:
    """A statistic's scale changes with L, Nt and Nr, so a threshold means nothing at another size."""
    sizes = {tuple(getattr(point.scenario, size) for size in columns.SIZES) for point in points}
    for made_for in columns.stated_rows(table):
        for point in (dict(zip(columns.SIZES, each, strict=True)) for each in sizes):
            if other := columns.differences(made_for, point):
                raise ValueError(
                    f"The threshold of {made_for['detector']!r} was made for {_in_words(other, point)}. Run "
                    "ipr.thresholds for this scenario. In a sweep of samples, nt or nr, pass matched=True."
                )


def matches(
    table: pd.DataFrame, points: Sequence[Setting], swept: Sequence[str], remedy: str
) -> list[list[int]]:
    """For each point, the rows that were set for it: one for each detector and nominal Pfa, or else an error."""
    rows = columns.stated_rows(table)
    groups: dict[tuple, dict[tuple, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, row in enumerate(rows):
        _refuse_unstated(row, swept, remedy)
        groups[row["detector"], row.get("pfa")][columns.key(row)].append(index)

    def match(name: str, by_key: Mapping[tuple, list[int]], point: Row) -> int:
        for candidates in (by_key.get(columns.key(point), []), itertools.chain(*by_key.values())):
            differing = {index: columns.differences(rows[index], point) for index in candidates}
            fitting = [index for index, found in differing.items() if not found]
            if len({rows[index]["threshold"] for index in fitting}) > 1:
                raise ValueError(f"Several thresholds of {name!r} fit one point. Keep one of them.")
            if fitting:
                return fitting[0]
        nearest = _in_words(min(differing.values(), key=len), point)
        raise ValueError(
            f"No threshold of {name!r} was set for this setting: the nearest has {nearest}. "
            f"Run ipr.thresholds with the same scenario, source and sweep, or {remedy}."
        )

    return [[match(name, by_key, point) for (name, _), by_key in groups.items()] for point in used_at(points)]


def _refuse_unstated(row: Row, swept: Sequence[str], remedy: str) -> None:
    """A bare number, or an older table, cannot be matched to a sweep of something that it does not state."""
    is_of_first_release = "pfa" in row and not {"definition", "network"} & row.keys()  # which stated no L
    if row.get("trials") and "samples" not in row and not is_of_first_release:
        raise ValueError(
            f"The threshold of {row['detector']!r} has lost the columns that say what it was made for. "
            f"Pass the whole table, or {remedy}."
        )
    unstated = [name for name in swept if name not in (*row, "snr_db", "fluctuation")]
    if unstated and "network" not in row and not columns.is_exact(row):
        raise ValueError(
            f"The threshold of {row['detector']!r} has no column {unstated[0]}, which is swept. "
            f"Run ipr.thresholds with the same sweep, or {remedy}."
        )


def _in_words(made_for: Row, point: Row) -> str:
    return ", ".join(f"{name} = {value} and not {point[name]}" for name, value in made_for.items())


def spelled_as(name: str, detectors: Mapping[str, Detector]) -> str:
    """The key of `detectors` that is this name in any letter case, or else the name itself."""
    if name in detectors:
        return name
    return next((key for key in detectors if key.lower() == str(name).strip().lower()), name)


def functions(
    table: pd.DataFrame, detectors: Detectors, scenario: Scenario, source: Source | None = None
) -> dict[str, Detector]:
    """The function behind each detector of a table. One that is not the threshold's own is refused."""
    passed = {} if detectors is None else resolve(detectors, scenario.nt, scenario.nr)
    definitions = _definitions(table)
    named: dict[str, Any] = {name: passed.get(spelled_as(name, passed)) for name in table["detector"]}
    for name, definition in definitions:
        if named[name] is None:
            named[name] = _function_behind(name, definition)
    named = {name: name if function is None else function for name, function in named.items()}
    chosen = resolve(named, scenario.nt, scenario.nr)
    for name, definition in definitions:
        if definition in _FORMULAS:
            _check_formula(table, name, definition, chosen[name], scenario)
        else:
            _check_fingerprint(name, definition, chosen[name], source)
    return chosen


def ties(name: str, largest: NDArray, rank: int, pfa: float) -> str:
    """What to say if a threshold, the value of this rank among the `largest`, is tied with many above it.

    A detection must exceed the threshold, so the tied trials do not count, and Pfa falls below nominal.
    """
    above = int(np.count_nonzero(largest > largest[rank - 1]))
    if above >= _LEAST_SHARE_ABOVE * (rank - 1):
        return ""
    return (
        f"The values of {name!r} tie at its threshold: only {above:,} trials exceed it, where Pfa = {pfa:g} asks "
        f"for {rank - 1:,}. It runs below that Pfa, so it cannot be compared with others at equal Pfa. "
        "Break the ties, for instance by adding a small multiple of a continuous statistic."
    )


def _definitions(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Each detector's name with each `definition` that its rows have."""
    if "definition" not in table:
        return []
    pairs = zip(table["detector"], table["definition"], strict=True)
    return list(dict.fromkeys(pair for pair in pairs if isinstance(pair[1], str)))


def _function_behind(name: str, definition: str) -> Detector:
    if definition in _FORMULAS:
        return mirror.formula(definition)
    if (name, definition) in _OWN:
        return _OWN[name, definition]
    if identity.is_fingerprint(definition):
        # The row has been renamed, or comes from another process.
        candidates = [function for key, function in _OWN.items() if name == key[0] or definition == key[1]]
        for function in {id(each): each for each in reversed(candidates)}.values():
            if identity.has_fingerprint(function, definition):
                return function
        if name in BUILT_IN:
            return BUILT_IN[name]
    raise ValueError(f"The threshold of {name!r} was made with a function of your own. Pass it in detectors.")


def _check_fingerprint(name: str, definition: str, function: Detector, source: Source | None) -> None:
    was_used = any(
        used is function for (_, its_definition), used in _OWN.items() if its_definition == definition
    )
    if was_used and definition == identity.UNREPEATABLE:  # the simulation warns of it
        return
    if not identity.is_fingerprint(definition):
        warnings.warn(
            f"The table has no fingerprint of {name!r} that can be checked, so it cannot confirm that this is the "
            "function that the threshold was made with. If in doubt, run ipr.thresholds again.",
            stacklevel=4,
        )
    elif not identity.has_fingerprint(function, definition, source):
        raise _another_function(name)


def _check_formula(
    table: pd.DataFrame, name: str, definition: str, function: Detector, scenario: Scenario
) -> None:
    """The threshold of a built-in formula serves any function that gives its values, at each DNR of the table."""
    if identity.built_in_name(function, scenario) == definition:
        return
    formula = mirror.formula(definition)
    if identity.built_in_name(formula, scenario) != definition:
        raise _another_function(name)
    set_at = table.loc[table["detector"] == name].get("dnr_db", pd.Series()).dropna()
    for dnr_db in {scenario.dnr_db, *set_at}:
        if not identity.has_fingerprint(
            formula, identity.of_detector(function, scenario.replace(dnr_db=dnr_db))
        ):
            raise _another_function(name)


def _another_function(name: str) -> ValueError:
    return ValueError(
        f"The threshold of {name!r} was made with another function of that name, or before it was edited. "
        "Run ipr.thresholds again, or pass the function that it was made with in detectors."
    )
