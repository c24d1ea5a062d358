"""Telling apart the cases that one table holds, so that no curve or summary mixes their rows.

A table of Pd against SNR at two DNRs holds two cases. Each has one curve for each detector.
"""

from typing import Any, NamedTuple

import pandas as pd

from ipr.engine.columns import CHANNEL_LEVELS, COLUMNS, LEVELS, filled
from ipr.scenario import FIELDS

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
        tells_apart = _clashes(codes, [*keys, column], along) < _clashes(codes, keys, along)
        if tells_apart and _is_label(codes, column, keys, places):
            keys.append(column)
    keys += _also_differing(labelled, codes, settings, keys)

    repeated_rows = len(codes) - _combinations(codes, list(codes))  # a sweep may list a point twice
    is_crossed = "events" in table and _clashes(codes, keys, along) > repeated_rows
    # A threshold does not depend on the echo, so another one means another curve. So it does if it stays the same along
    # curves that nothing else tells apart.
    if "threshold" in table and (
        along == "snr_db" or (is_crossed and _is_label(codes, "threshold", keys, places))
    ):
        by_curve = table["threshold"].groupby([codes[key] for key in ["detector", *keys]])
        labelled["part"] = codes["part"] = by_curve.transform(_ordinal)
        keys += ["part"] * (codes["part"].nunique() > 1)
    if _clashes(codes, keys, along) > repeated_rows:
        raise ValueError(
            "The table has several rows for one detector and point, and no column tells them apart. "
            "Add one to each table before you join them, as in table.assign(case='near')."
        )

    grouped = table.groupby([codes[key] for key in keys], sort=False) if keys else [((), table)]
    return [Case(first_values(labelled.loc[rows.index], keys), rows) for _, rows in grouped]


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
    numbers = table.groupby("detector")["definition"].transform(_ordinal)
    return {"version": numbers.groupby(table["run"]).transform("max") if "run" in table else numbers}


def _assumptions(table: pd.DataFrame) -> dict[str, pd.Series]:
    """What the thresholds were set for. An exact threshold assumes no level, so it has no value there."""
    if "threshold_trials" not in table:
        return {}
    levels = table.filter([f"threshold_{level}" for level in LEVELS])
    return {name: cells.mask(table["threshold_trials"] == 0) for name, cells in levels.items()}


def _ordinal(column: pd.Series) -> pd.Series:
    """Number the distinct values from 1."""
    return _codes(column).clip(lower=0) + 1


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
    settings = [column for column in rest if is_setting(column)]
    return known + settings, [column for column in rest if column not in settings]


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
