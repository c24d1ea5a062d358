"""Results whose provenance file has format 1. That file held the setting of each table, in a list of `calls`."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

import ipr
from ipr.engine import columns, sources
from ipr.notebook.results import digest
from ipr.scenario import Scenario


def upgraded(table: pd.DataFrame, key: str, record: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with the columns of its setting, as far as all its rows share them, and a record to go with it."""
    entry = record.get("tables", {}).get(key, {})
    calls = entry.get("calls", [])
    setting = _shared([_of_call(call) for call in calls if call["function"] != "cfar_thresholds"])
    if not calls and record.get("scenario"):  # the notebook's network, whose levels were not those simulated
        of_notebook = columns.of_scenario(Scenario(**record["scenario"]))
        setting = {name: of_notebook[name] for name in ("links", "network", "cell")}
    if record.get("edited"):
        setting["edited"] = f"{', '.join(record['edited'])}@{digest(record['edited'])}"
    table = table.assign(**{name: value for name, value in setting.items() if name not in table})

    functions = {name: each for call in calls for name, each in call["detectors"].items()}
    functions = functions or {
        name: {"definition": f"own:{each}"} for name, each in record.get("detectors", {}).items()
    }
    if functions and "detector" in table and "definition" not in table:
        table["definition"] = [
            _definition(functions.get(name, {"definition": name})) for name in table["detector"]
        ]
    parameters = record.get("parameters", {}) | entry.get("parameters", {})
    return table, {"parameters": parameters, "unconfirmed": entry.get("unconfirmed", [])}


def _of_call(call: Mapping[str, Any]) -> columns.Row:
    """A call's first point, less whatever its sweep changed, and then what its thresholds were set for."""
    first = Scenario(**call["scenario"])
    points = [first]
    for name, values in call.get("sweep", {}).items():
        try:
            points += [first.replace(**{name: value}) for value in values]
        except ValueError:  # the number of sites was swept
            return {}
    setting = _shared([columns.of_scenario(point) for point in points]) | {
        "source": _source(call.get("source"))
    }
    setting |= {name: call[name] for name in ("seed", "pd_wanted") if name in call}

    behind = [
        each for each in call.get("thresholds", {}).get("calls", []) if each["function"] != "cfar_thresholds"
    ]
    made_for = _shared([_of_call(each) | {"trials": each.get("trials")} for each in behind])
    if call["function"] == "compare":
        del setting["snr_db"]
        setting |= {"nominal_pfa": call["pfa"][0], "threshold_trials": call["trials"]}
        assumed = [point.replace(**call.get("set_at", {})) for point in points]
        made_for = _shared([columns.of_scenario(point) for point in assumed]) | made_for
    elif made_for.get("trials"):
        setting["threshold_trials"] = made_for["trials"]
    unshared = dict.fromkeys(call.get("sweep", {}).keys() & columns.LEVELS, math.inf)  # differs from any
    differing = {} if call.get("matched") else columns.differences(made_for, unshared | setting)
    return setting | {f"threshold_{name}": value for name, value in differing.items()}


def _shared(rows: list[columns.Row]) -> columns.Row:
    first = rows[0] if rows else {}
    return {name: value for name, value in first.items() if all(row.get(name) == value for row in rows)}


def _source(described: Mapping[str, Any] | None) -> str:
    """Its fingerprint was taken on one scenario, so the digest is not that of a new table."""
    if described is None:
        return "paper"
    if described.get("kind") == "Channel":
        with contextlib.suppress(TypeError, ValueError):  # it had an array or a function
            return sources.text(ipr.Channel(**described["fields"]))
    return f"{described.get('words') or described.get('kind', 'own')}@{digest(described['definition'])}"


def _definition(described: Mapping[str, Any]) -> str:
    definition = described["definition"]
    return f"own:{digest(definition)}" if definition.startswith("own:") else definition
