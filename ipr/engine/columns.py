"""A setting as the columns of a table, and the one comparison of two sets of them.

Every table of the engine ends in these columns, and nothing about a table is kept anywhere else. docs/results.md
describes them. A cell is empty only if its value is unknown, so no target and no multipath are levels of -inf dB.
"""

import hashlib
import json
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ipr.engine import identity, sources
from ipr.engine.registry import Detector
from ipr.engine.sources import PAPER
from ipr.engine.sweep import Setting
from ipr.scenario import FIELDS, LINK_FIELDS, Scenario

Row = dict[str, Any]

LEVELS = ("dnr_db", "snr_db", "mnr_db", "imbalance_db")
CHANNEL_LEVELS = ("leakage_db", "clutter_db", "interference_db", "station_db")
SIZES = ("samples", "nt", "nr")
COLUMNS = (*LEVELS, *SIZES, "links", "fluctuation", "network", "cell", "source", "seed", "definition")

_OF_THRESHOLD = ("dnr_db", "mnr_db", "imbalance_db", *SIZES, "links", "network", "cell", "source")
"""What a threshold depends on."""
_IN_KEY = tuple(name for name in _OF_THRESHOLD if name != "cell")
_OF_EXACT_THRESHOLD = ("nt", "nr", "source")
_IN_NETWORK = (
    "transmitters",
    "receivers",
    "carriers_hz",
    "sample_rate_hz",
    "noise_variance",
    "direct_links_db",
)
_IN_CELL = ("target", "velocity", "scatterer", "target_links_db", "multipath_links_db")

# Two numbers are the same to 1 part in 100,000, since a saved table has six digits. The second is for those near 0.
_RELATIVE, _ABSOLUTE_DB = 1e-5, 1e-9
# A digest has no tolerance, so its numbers are rounded: metres, m/s and dB to decimals, and the rest to digits.
_DECIMALS, _DIGITS = 4, 9
_BY_DIGITS = ("carriers_hz", "sample_rate_hz", "noise_variance")
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+\.?\d*(?:e[-+]?\d+)?")

described: dict[str, Any] = {}
"""What each digest of this process stands for: the fields of a network or a cell, or the code of a function."""


def of_scenario(scenario: Scenario) -> Row:
    """The columns that a scenario alone decides.

    >>> of_scenario(Scenario.paper(target=[3e4, 4e4]))
    {'dnr_db': -10.0, 'snr_db': -inf, 'mnr_db': -inf, 'imbalance_db': 0.0, 'samples': 1024, 'nt': 2, 'nr': 3,
     'links': 'path_loss', 'fluctuation': 'none', 'network': 'paper', 'cell': 'cell-...'}
    """
    row = {name: _cell(name, getattr(scenario, name)) for name in (*LEVELS, *SIZES)}
    is_given = any(getattr(scenario, name) is not None for name in LINK_FIELDS)
    network = tuple((name, getattr(scenario, name)) for name in _IN_NETWORK)
    cell = tuple((name, getattr(scenario, name)) for name in _IN_CELL)
    if is_given:  # the column `links` then no longer shows the model of the other paths
        cell += (("links", scenario.links),)
    return row | {
        "links": "given" if is_given else scenario.links,
        "fluctuation": scenario.fluctuation or "none",
        "network": _name("net", network, scenario.nt, scenario.nr),
        "cell": _name("cell", cell, 1, 1),
    }


def of_points(points: Sequence[Setting], swept: Collection[str] = ()) -> list[Row]:
    """The columns of each point. A swept array, or a swept field of the channel, gets a column of its own."""
    models = {id(point.source): point for point in reversed(points)}
    names = {key: source_name(*point) for key, point in models.items()}
    rows = []
    for scenario, source in points:
        row = of_scenario(scenario) | {"source": names[id(source)]}
        own = {
            name: getattr(scenario if name in FIELDS else source, name) for name in swept if name not in row
        }
        rows.append({name: _cell(name, value) for name, value in own.items()} | row)
    return rows


def source_name(scenario: Scenario, source: Any) -> str:
    """The column `source`. A name does not identify a function or an array, so a digest of its values follows."""
    if sources.is_named_fully(source):
        return sources.text(source)
    name = f"{sources.text(source)}@{identity.source_digest(source, scenario)}"
    described[name] = identity.code_of(source)
    return name


def definitions(detectors: Mapping[str, Detector], scenario: Scenario) -> dict[str, str]:
    """The column `definition` outside tables of thresholds: a built-in name, or else a digest of the values."""
    found = {}
    for name, detector in detectors.items():
        found[name] = identity.built_in_name(detector, scenario) or identity.detector_digest(
            detector, scenario
        )
        if identity.is_own(found[name]):
            described[found[name]] = identity.code_of(detector)
    return found


def differences(made_for: Mapping[str, Any], used_at: Mapping[str, Any]) -> Row:
    """Those values of a threshold's row that it depends on, and that differ from the columns of a point.

    The point is one `without_target`. What the row does not state, as in an older table, is not compared.

    >>> differences({"dnr_db": 5e-17, "samples": 64, "seed": 1}, {"dnr_db": 0, "samples": 256, "seed": 2})
    {'samples': 64}
    """
    names = list(_OF_EXACT_THRESHOLD if is_exact(made_for) else _OF_THRESHOLD)
    has_multipath = made_for.get("mnr_db", -math.inf) > -math.inf
    has_source = made_for.get("source", PAPER) != PAPER
    if "cell" in names and not (has_multipath or has_source):
        names.remove("cell")
    if "network" not in made_for:  # an older table has the arrays that were swept in place of a digest
        names += [*_IN_NETWORK, "scatterer", "multipath_links_db"]
    stated = [name for name in names if name in made_for and name in used_at]
    return {name: made_for[name] for name in stated if not same(made_for[name], used_at[name], name)}


def is_exact(row: Mapping[str, Any]) -> bool:
    """Whether a threshold comes from a formula. An older table says that by stating no L and no DNR."""
    return row.get("trials") == 0 or ("nt" in row and not {"samples", "dnr_db"} & row.keys())


def without_exact(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of results whose thresholds were simulated, and so assume a setting."""
    return table[table["threshold_trials"] != 0] if "threshold_trials" in table else table


def stated_rows(table: pd.DataFrame) -> list[Row]:
    """The rows of a table, each without its empty cells."""
    rows = table.to_dict("records")
    return [{name: cell for name, cell in row.items() if np.iterable(cell) or pd.notna(cell)} for row in rows]


def same(first: Any, second: Any, name: str = "") -> bool:
    """Whether two cells of a column agree, but for rounding. An array may be the text that a CSV file has for it."""
    if isinstance(second, str) or second is None:
        return str(first).strip().lower() == str(second).lower()
    if name in SIZES:
        return bool(first == second)
    absolute = _ABSOLUTE_DB if name.endswith("_db") else 0
    if isinstance(first, int | float) and isinstance(second, int | float):
        return math.isclose(first, second, rel_tol=_RELATIVE, abs_tol=absolute)
    ours = np.ravel(np.asarray(_NUMBER.findall(first) if isinstance(first, str) else first, dtype=float))
    theirs = np.asarray(second, dtype=float)
    if ours.size not in (1, theirs.size, *theirs.shape[-1:]):  # one value may stand for every link
        return False
    return np.allclose(np.resize(ours, theirs.shape), theirs, rtol=_RELATIVE, atol=absolute)


def key(row: Mapping[str, Any]) -> tuple:
    """A quick way to the thresholds that may fit a point: those with its key. Others may too, as older ones do."""
    return tuple(
        f"{cell:z.4f}" if isinstance(cell := row.get(name), int | float) else cell for name in _IN_KEY
    )


def with_threshold_setting(table: pd.DataFrame, differing: Iterable[Row]) -> pd.DataFrame:
    """Add a column `threshold_<name>` for each name among the `differences` of the table's rows."""
    differing = list(differing)
    for name in dict.fromkeys(name for row in differing for name in row):
        own = table[name] if name in table else [None] * len(table)
        table[f"threshold_{name}"] = [row.get(name, each) for row, each in zip(differing, own, strict=True)]
    return table


def filled(table: pd.DataFrame) -> pd.DataFrame:
    """Joined tables, without the gaps that a column of only some of them has left in the others.

    A table has no `threshold_<name>` where that equals its own value, and no column for a level of its channel that
    was not swept, which its `source` states.
    """
    found = {}
    if "threshold_trials" in table:
        for name in COLUMNS:
            if name in table and (assumed := f"threshold_{name}") in table:
                is_gap = table[assumed].isna() & table["threshold_trials"].notna()
                found[assumed] = table[assumed].mask(is_gap, table[name].to_numpy())
    for name in CHANNEL_LEVELS:
        if name in table and table[name].isna().any():
            found[name] = table[name].mask(table[name].isna(), level_of_channel(table, name).to_numpy())
    return table.assign(**found)


def level_of_channel(table: pd.DataFrame, name: str) -> pd.Series:
    """A level such as `leakage_db`, as each row's `source` states it."""
    texts = table.get("source", pd.Series("", table.index)).astype(str)
    return pd.to_numeric(texts.str.extract(rf"(?:^|,){name}=([^,@]*)")[0], errors="coerce")


def _cell(name: str, value: Any) -> Any:
    if value is None:
        return -math.inf if name.endswith("_db") and name not in LINK_FIELDS else "none"
    return getattr(value, "__name__", "function") if callable(value) else value


@lru_cache(maxsize=256)
def _name(kind: str, fields: tuple[tuple[str, Any], ...], nt: int, nr: int) -> str:
    """Either "paper", for the paper's first `nt` and `nr` sites, or a digest that is the same on every machine."""
    rounded = {name: _rounded(name, value) for name, value in fields}
    paper = Scenario.paper()
    paper = paper.first_sites(min(nt, paper.nt), min(nr, paper.nr))
    if all(value == _rounded(name, getattr(paper, name)) for name, value in rounded.items()):
        return PAPER
    name = f"{kind}-{hashlib.sha256(json.dumps(rounded).encode()).hexdigest()[:8]}"
    described[name] = dict(fields)
    return name


def _rounded(name: str, value: Any) -> Any:
    if value is None or isinstance(value, str):
        return value
    numbers = np.ravel(value)
    if name in LINK_FIELDS:  # only their differences count
        numbers = numbers - numbers.max()
    form = f".{_DIGITS}g" if name in _BY_DIGITS else f"z.{_DECIMALS}f"
    return [format(number, form) for number in numbers]
