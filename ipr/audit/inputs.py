"""The paper's eleven results, read back only if their columns show that they are what their names say."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ipr import engine
from ipr.engine import columns
from ipr.engine.registry import PAPER_DETECTORS, SINGLE_CHANNEL_DETECTORS
from ipr.notebook import collection, results
from ipr.scenario import Scenario

LOW, HIGH = -10.0, 0.0
"""The paper's two values of the average DNR, in dB."""

SETTINGS: dict[str, dict[str, Any]] = {
    "table1": {"dnr_db": (LOW, HIGH)},
    "fig01": {"dnr_db": (LOW, HIGH), "threshold_dnr_db": LOW},
    "fig02": {"dnr_db": (LOW, HIGH), "threshold_dnr_db": HIGH},
    "fig03": {"dnr_db": LOW, "threshold_dnr_db": LOW, "mnr_db": None},
    "fig04": {"dnr_db": HIGH, "threshold_dnr_db": HIGH, "mnr_db": None},
    "fig05": {"dnr_db": HIGH, "threshold_dnr_db": LOW, "mnr_db": None},
    "fig06": {"dnr_db": LOW, "mnr_db": (-30, 15)},
    "fig07": {"dnr_db": HIGH, "mnr_db": (-30, 15)},
    "fig08": {"dnr_db": HIGH, "threshold_dnr_db": HIGH, "mnr_db": 0},
    "fig09": {"dnr_db": LOW, "threshold_dnr_db": LOW, "transmitter": 0},
    "fig10": {"dnr_db": HIGH, "threshold_dnr_db": LOW, "transmitter": 0},
}
"""What each result must have been run with. A pair stands for the ends of a sweep."""
PD_FIGURES = ("fig03", "fig04", "fig05", "fig08", "fig09", "fig10")


def read(folders: Iterable[Path], network: Scenario, pfa: float) -> dict[str, pd.DataFrame]:
    """Each result's first table, from the first folder that has it with the paper's settings."""
    if edited := engine.edited():
        raise ValueError(
            f"The verdicts are on the paper's formulas, and {', '.join(edited)} has been edited. Restore it."
        )
    folders = list(folders)
    return {name: _first_usable(name, folders, network, pfa) for name in SETTINGS}


def _first_usable(name: str, folders: list[Path], network: Scenario, pfa: float) -> pd.DataFrame:
    problems = []
    for folder in folders:
        if record := results.provenance(folder, name):
            key, path = next(iter(collection.table_files(folder, name, record).items()))
            table, _ = collection.read(path, key, record)
            table = table[table["detector"].isin([*PAPER_DETECTORS, *SINGLE_CHANNEL_DETECTORS])]
            problem = _other_detectors(table) or _other_setting(table, _wanted(name, network, pfa))
            if not problem:
                return table
            problems.append(f"{name} in {folder} {problem}.")
    raise ValueError(
        f"{' '.join(problems) or f'{name} is missing.'} The verdicts need Table I and the ten figures, with "
        "the paper's settings and this L, pfa and scenario. Run them together: ipr reproduce paper claims"
    )


def _wanted(name: str, network: Scenario, pfa: float) -> dict[str, Any]:
    """The value of each column of a result, or the two ends of its sweep."""
    setting = {key: -math.inf if value is None else value for key, value in SETTINGS[name].items()}
    if "transmitter" in setting:
        network = network.only_transmitter(int(setting.pop("transmitter")))
    bare = columns.of_scenario(network.without_target()) | {"source": "paper"}
    assumed = {f"threshold_{key}": bare[key] for key in ("mnr_db", "imbalance_db", "network", "source")}
    assumed["threshold_dnr_db"] = setting["dnr_db"]

    simulated = bare if name == "table1" else bare | columns.of_scenario(network)
    del simulated["snr_db" if name in PD_FIGURES else "fluctuation"]
    return {"pfa": pfa} | simulated | assumed | setting


# Each function below says what is wrong with a result, as the end of a sentence, or returns "".


def _other_setting(table: pd.DataFrame, wanted: dict[str, Any]) -> str:
    for name, value in wanted.items():
        column = collection.column_of(name, table)
        if column is None:
            return f"does not state its {name}"
        found = table[column].min(), table[column].max()
        ends = value if isinstance(value, tuple) else (value, value)
        if not all(map(columns.same, found, ends)):
            return f"was made with {column} = {' to '.join(map(str, dict.fromkeys(found)))}, not {value}"
    return "has thresholds for other links" if "threshold_links" in table else ""


def _other_detectors(table: pd.DataFrame) -> str:
    as_published = table["detector"][table["detector"] == table.get("definition")]
    if len(as_published) < len(table) or not set(as_published) >= set(PAPER_DETECTORS):
        return "was not made with all five of the paper's detectors, as published"
    return ""
