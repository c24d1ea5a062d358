"""Telling apart the cases that one table holds, so that no curve or summary mixes their rows.

A table of Pd against SNR at two DNRs holds two cases. Each has one curve for each detector.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ipr.engine.columns import CHANNEL_LEVELS, COLUMNS, LEVELS, filled
from ipr.scenario import FIELDS

PART = "part"
"""Numbers the tables that were joined without a column to tell them apart."""

_OF_CHANNEL = [*CHANNEL_LEVELS, "waveform", "noise"]
_SUMMARIES = ["network", "cell", "source"]
"""These sum up other columns, so they are tried after those, and name a case only where those do not."""
_CHANGE_NO_SUMMARY = ("snr_db", "nominal_pfa", "pd")
"""Along these, a change in one of the summaries can only mean another case."""
_PLAIN = ["nt", "nr", *FIELDS, *_OF_CHANNEL]
SETTINGS = [
    *("case", *_PLAIN, "nominal_pfa", "pd_wanted", *_SUMMARIES),
    *(f"threshold_{name}" for name in dict.fromkeys([*COLUMNS, *FIELDS, "trials"])),
    *("version", "seed", "definition"),
]
"""The columns that say what was simulated, in the order in which they are tried."""
_MEASURED = {
    *("pd", "events", "threshold", "ci_low", "ci_high", "outer_low", "outer_high"),
    *("behind_db", "behind_low", "behind_high", "extra_snr_db", "paper", "deviation_percent"),
}
_BOOKKEEPING = {"name", "out", "definition", "unconfirmed", "trials", "threshold_trials", "pd_trials"}
"""A change in one of these does not change what is measured."""


class Case(NamedTuple):
    """The rows that share their settings."""

    settings: dict[str, Any]
    """The values that tell this case from the others. It is empty if there are no others."""
    rows: pd.DataFrame


def split(table: pd.DataFrame, along: str | None, measured: str | None = None) -> list[Case]:
    """The cases of a table, in its order. In each, a detector has one row for each value of the column `along`.

    A new case begins wherever a setting changes: a field of the scenario, a column of text, or a parameter of
    `load_runs`. A setting that only restates `along` is left out, as the thresholds' DNR is in a matched sweep
    of the DNR. Any other column may be a result, so it is used only where rows cannot otherwise be told apart.
    `measured` names a column that is certainly a result.

    >>> table = pd.DataFrame({"detector": "rao", "dnr_db": [0, 0, 5, 5], "snr_db": [1, 2, 3, 4], "pd": 0.5})
    >>> [case.settings for case in split(table, "snr_db")]
    [{'dnr_db': 0}, {'dnr_db': 5}]
    """
    table = filled(table.reset_index(drop=True))
    if table.empty:
        return [Case({}, table)]
    labelled = table.assign(**_versions(table), **_assumptions(table))
    codes = pd.DataFrame({column: _codes(cells) for column, cells in labelled.items()})
    places = codes[along] if along else pd.Series(0, table.index)

    settings, others = _candidates(labelled, codes, {along, measured})
    keys: list[str] = []
    for column in settings:
        if _begins_cases(labelled, codes, column, keys, along):
            keys.append(column)
    for column in others:
        if _clashes(codes, [*keys, column], along) < _clashes(codes, keys, along) and _is_label(
            codes, column, keys, places
        ):
            keys.append(column)
    keys += _also_differing(labelled, codes, settings, keys)

    parts = _parts(table, codes, keys, places, along)
    cases = []
    for _, rows in table.groupby([*(codes[key] for key in keys), parts], sort=False):
        values = first_values(labelled.loc[rows.index], keys)
        if parts.max() > 1:
            values[PART] = int(parts[rows.index[0]])
        cases.append(Case(values, rows))
    return cases


def is_of_thresholds(table: pd.DataFrame) -> bool:
    """Whether `threshold` is a table's result, and its `pfa` is the nominal one."""
    return {"threshold", "pfa"} <= set(table) and "events" not in table and "nominal_pfa" not in table


def first_values(rows: pd.DataFrame, columns: list[str]) -> dict[str, Any]:
    """The first row's value in each of these columns. An empty cell is None, which pandas keeps as NaN."""
    first = rows[columns].head(1).astype(object)
    return first.where(first.notna(), None).iloc[0].to_dict()


def _versions(table: pd.DataFrame) -> dict[str, pd.Series]:
    """A column `version`, which numbers the definitions of each detector's name. A fingerprint has one per point."""
    if "definition" not in table or "version" in table or is_of_thresholds(table):
        return {}
    numbers = table.groupby("detector")["definition"].transform(lambda each: _codes(each).clip(lower=0) + 1)
    return {"version": numbers.groupby(table["run"]).transform("max") if "run" in table else numbers}


def _assumptions(table: pd.DataFrame) -> dict[str, pd.Series]:
    """What the thresholds were set for. An exact threshold assumes no level, so it has no value there."""
    if "threshold_trials" not in table:
        return {}
    levels = table.filter([f"threshold_{level}" for level in LEVELS])
    return {name: cells.mask(table["threshold_trials"] == 0) for name, cells in levels.items()}


def _codes(column: pd.Series) -> pd.Series:
    """A number for each distinct value, since a cell may hold a list or be missing."""
    values = column.map(repr).where(column.notna()) if column.dtype == object else column
    return pd.Series(pd.factorize(values)[0], column.index)


def _candidates(table: pd.DataFrame, codes: pd.DataFrame, excluded: set) -> tuple[list[str], list[str]]:
    """The columns that are settings, and those that may be, each in the order in which to try them."""
    results = _MEASURED | excluded | {"detector"}
    if "pd" not in table or table.get("behind_db", pd.Series()).notna().any():  # no table of Pd
        results |= {"pfa"} if "events" in table else set()
        results |= {"snr_db"} if "ci_low" in table else set()
    varying = [column for column in table.columns if column not in results and codes[column].nunique() > 1]
    varying.sort(key=lambda column: (column == "run", codes[column].nunique()))

    def is_setting(column: str) -> bool:
        is_text = not pd.api.types.is_numeric_dtype(table[column])
        is_parameter = "run" in table and _follows_from(codes, column, ["run"])
        return column not in _BOOKKEEPING and (is_text or is_parameter or column == "pfa")

    known = [column for column in SETTINGS if column in varying and column not in _BOOKKEEPING]
    rest = [column for column in varying if column not in known]
    return known + [each for each in rest if is_setting(each)], [
        each for each in rest if not is_setting(each)
    ]


def _follows_from(codes: pd.DataFrame, column: str, keys: list[str]) -> bool:
    """Whether rows that agree in `keys` also agree in `column`."""
    return _combinations(codes, [*keys, column]) == _combinations(codes, keys)


def _combinations(codes: pd.DataFrame, columns: list[str]) -> int:
    """How many different rows these columns have. With no columns, all rows are alike."""
    return max(len(set(zip(*(codes[column].tolist() for column in columns), strict=True))), 1)


def _clashes(codes: pd.DataFrame, keys: list[str], along: str | None) -> int:
    """How many rows would fall on an earlier point of their curve, if only `keys` told the cases apart."""
    return len(codes) - _combinations(codes, ["detector", *keys, *([along] if along else [])])


def _begins_cases(
    table: pd.DataFrame, codes: pd.DataFrame, column: str, keys: list[str], along: str | None
) -> bool:
    """Whether a setting divides the cases that `keys` have made so far."""
    curve = ["detector", *keys]
    if column in FIELDS and along in FIELDS and pd.api.types.is_numeric_dtype(table[column]):
        # One level never restates another. It also sets apart two detectors that were run at different levels.
        stated = codes[table[column].notna()]
        return not (_follows_from(codes, column, curve) and _follows_from(stated, column, keys))
    if _follows_from(codes, column, curve):
        return False
    if along is None:
        return True
    if column in _SUMMARIES and along not in _CHANGE_NO_SUMMARY:  # it may change with the axis alone
        return not _follows_from(codes, column, [*curve, along])
    return not (
        _follows_from(codes, column, [*curve, along]) and _follows_from(codes, along, [*curve, column])
    )


def _is_label(codes: pd.DataFrame, column: str, keys: list[str], places: pd.Series) -> bool:
    """Whether a column stays the same along some curve, which a result does not."""
    curves = ["detector", *keys]
    lengths = places.groupby([codes[key] for key in [*curves, column]]).nunique()
    return bool(lengths.median() > 1 or places.nunique() == 1)


def _also_differing(
    table: pd.DataFrame, codes: pd.DataFrame, settings: list[str], keys: list[str]
) -> list[str]:
    """The settings that change together with the `keys`. A label without them would name half of the cause."""
    if not keys or "case" in keys:  # a column `case` is the label itself
        return []
    found: list[str] = []
    for column in settings:
        is_copy = any(table[column].tolist() == table[key].tolist() for key in [*keys, *found])
        is_thresholds_own = column.startswith("threshold_")
        is_summed_up = column in _SUMMARIES and any(key in _PLAIN for key in keys)
        if column not in [*keys, "run"] and not (is_copy or is_thresholds_own or is_summed_up):
            found += [column] if _follows_from(codes, column, keys) else []
    return found


def _parts(
    table: pd.DataFrame, codes: pd.DataFrame, keys: list[str], places: pd.Series, along: str | None
) -> pd.Series:
    """Number the curves that no column tells apart, from 1, in the order in which they were joined."""
    parts = pd.Series(1, table.index)
    if along != "snr_db" and not _clashes(codes, keys, along):
        return parts
    for _, rows in table.groupby([codes[key] for key in ["detector", *keys]]):
        parts[rows.index] += _curves_before(rows, places[rows.index], along)
    return parts


def _curves_before(rows: pd.DataFrame, places: pd.Series, along: str | None) -> pd.Series:
    """For each of one detector's rows, how many curves come before its own."""
    none = pd.Series(0, rows.index)
    # A threshold does not depend on the echo, so another threshold means another curve.
    thresholds = (
        _codes(rows["threshold"]).clip(lower=0) if along == "snr_db" and "threshold" in rows else none
    )
    if not pd.concat([places, thresholds], axis=1).duplicated().any():
        return thresholds
    if not pd.api.types.is_numeric_dtype(rows.get(along)) or places.nunique() == 1:
        return places.groupby(places).cumcount()
    if rows.map(repr).groupby(places).nunique().max(axis=None) == 1:  # a sweep has listed a point twice
        return none

    steps = np.sign(rows[along].diff())
    stretches = (steps != steps.iloc[1]).cumsum() - 1  # a new one begins wherever the sweep turns back
    if (steps == 0).any() or np.bincount(stretches).min() < 2:
        raise ValueError(
            f"The table has several curves over {along} for {rows['detector'].iloc[0]!r}, and no column tells "
            "them apart. Add one to each table before you join them, as in table.assign(case='near')."
        )
    return stretches
