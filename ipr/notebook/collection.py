"""A folder of runs as one table."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ipr import _checks
from ipr.engine.columns import COLUMNS, filled
from ipr.notebook import column_types, older_results, results, saved_tables

Result = tuple[Path, str]
"""A folder, and the name of a result in it."""


def load_runs(folder: str | Path, table: str | None = None, *, name: str | None = None) -> pd.DataFrame:
    """Every run in a folder, as one tidy table: the rows of their CSV files, beside each run's parameters.

    Parameters
    ----------
    folder
        A notebook's `out`, or a folder that holds several of those.
    table
        Only the tables with this key, such as "pd" for `tables/fig03_pd.csv`.
    name
        Only the runs with this name, such as "fig03".

    Returns
    -------
    The column `run` tells the runs apart, and `table` the tables. A parameter is left out if the table has a column
    of the same meaning, and `L` is called `samples`. One that is called like a column of another meaning, such as a
    measured `pfa`, becomes `pfa_parameter`. The column `unconfirmed` names those that changed while the notebook
    was open, so that the table may not have been made with them. Lists become tuples.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as out:
    ...     for dnr_db, found in [(0, 0.6), (5, 0.7)]:
    ...         record = {"parameters": {"dnr_db": dnr_db}}
    ...         _ = results.store(Path(out), "mine", record, {"pd": pd.DataFrame({"pd": [found]})}, {}, {})
    ...     load_runs(out).sort_values("dnr_db")[["dnr_db", "pd"]].values.tolist()
    [[0.0, 0.6], [5.0, 0.7]]
    """
    root = Path(folder).expanduser()
    root = root.parent if root.name == "tables" and results.names(root.parent) else root
    found = [(place, each) for place in _folders(root) for each in results.names(place)]
    if not found:
        raise ValueError(f"{root.absolute()} holds no results. Give the folder that tables/ is in.")
    known = [each for _, each in found]
    name = name if name is None or name in known else _checks.choice("name", name, known)
    return combine([(place, each) for place, each in found if name in (None, each)], table)


def combine(found: Iterable[Result], table: str | None = None) -> pd.DataFrame:
    """The table of `load_runs`, for these results. A run counts once."""
    files: dict[tuple[str, str], tuple[Path, str, dict[str, Any]]] = {}
    for place, name in found:
        record = results.provenance(place, name)
        if record and "sweep" not in record:
            run = results.kept_folder(place, name, record).name
            for key, path in table_files(place, name, record).items():
                kept, _, _ = files.setdefault((run, key), (path, name, record))
                if kept != path and (table or key).casefold() == key.casefold():
                    _warn_if_edited(path, kept)
    keys = dict.fromkeys(key for _, key in files)
    if not keys:
        raise ValueError("These runs saved no table.")
    table = table if table is None or table in keys else _checks.choice("table", table, keys)

    parts = []
    for (run, key), (path, name, record) in files.items():
        if table in (None, key):
            rows, record = read(path, key, record)
            further = further_parameters({"name": name, **record.get("parameters", {})}, rows)
            unconfirmed = tuple(each for each in record.get("unconfirmed", ()) if each in further)
            labels = {"run": run, "table": key} | ({"unconfirmed": unconfirmed} if unconfirmed else {})
            parts.append((labels, further, rows))

    other_meanings = {"run", "table"}.union(*(rows.columns for *_, rows in parts)) - set(COLUMNS)
    tables = []
    for labels, further, rows in parts:
        for parameter, value in further.items():
            column = "samples" if parameter == "L" else parameter
            labels[f"{column}_parameter" if column in other_meanings else column] = _hashable(value)
        beside = pd.DataFrame([labels] * len(rows), columns=list(labels))
        tables.append(pd.concat([beside.drop(columns=rows.columns, errors="ignore"), rows], axis=1))
    return column_types.separated(filled(pd.concat(tables, ignore_index=True)))


def table_files(place: Path, name: str, record: Mapping[str, Any]) -> dict[str, Path]:
    """The CSV files of a result, by their keys."""
    paths = (place / file for file in record["files"] if file.endswith(".csv"))
    return {path.stem.removeprefix(f"{name}_"): path for path in paths}


def read(path: Path, key: str, record: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """One table of a result, and the record that goes with it, both as the present version writes them."""
    if not path.is_file():
        raise ValueError(f"{path} is missing. Run it again, or remove its provenance file.")
    table = saved_tables.read(path)
    return older_results.upgraded(table, key, record) if record["format"] == 1 else (table, record)


def column_of(parameter: str, table: pd.DataFrame) -> str | None:
    """The table's own column with the meaning of a notebook's parameter, if it has one."""
    measures_pd = "pd" in table or "behind_db" in table
    meanings = {
        "L": ["L", "samples"],
        "detectors": ["detector"],
        "pfa": ["nominal_pfa", *["pfa"] * ("threshold" in table and "events" not in table)],
        "trials": ["threshold_trials", *["trials"] * (not measures_pd)],
        "pd_trials": ["trials"] * measures_pd,
    }
    candidates = meanings.get(parameter, [parameter])
    if parameter.startswith("threshold_") and "network" in table:  # without such a column, nothing differs
        candidates = [parameter, parameter.removeprefix("threshold_")]
    return next((column for column in candidates if column in table), None)


def further_parameters(values: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Any]:
    """Those parameters for which a table has no column of its own."""
    return {name: value for name, value in values.items() if column_of(name, table) is None}


def _warn_if_edited(latest: Path, kept: Path) -> None:
    """Say so if a file in tables/ holds something else than the copy in runs/, which is the one that is read."""
    if not (latest.is_file() and kept.is_file()) or latest.read_bytes() == kept.read_bytes():
        return
    try:
        pd.testing.assert_frame_equal(
            *map(saved_tables.read, (latest, kept)), check_dtype=False, check_exact=True
        )
    except (ValueError, AssertionError):
        warnings.warn(
            f"{latest} differs from the copy that its run kept, {kept}. That copy was read. If you meant "
            "to change the numbers, read the edited file with pandas.",
            stacklevel=4,
        )


def _folders(root: Path) -> Iterator[Path]:
    """The kept copies come before the latest, since a concurrent run cannot replace them."""
    has_results = bool(results.names(root))
    if has_results:
        yield from sorted((root / "runs").glob("*/"))
        yield root
    for path in sorted(root.glob("[!.]*/")):
        is_ours = has_results and path.name in ("figures", "tables", "notebooks", "runs")
        if path.is_dir() and not is_ours and not path.is_symlink() and os.access(path, os.R_OK | os.X_OK):
            yield from _folders(path)


def _hashable(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, int) and value.bit_length() > 63:  # a seed may be too long for a column of integers
        return str(value)
    return tuple(map(_hashable, value)) if isinstance(value, list) else value
