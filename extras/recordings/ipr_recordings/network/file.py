"""The [[recording]] and [search] tables of a scenario file. extras/recordings/docs/networks.md lists their keys."""

import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ipr import _checks
from ipr.files.scenario_file import check_keys, from_document, read_toml
from ipr.scenario import Scenario
from ipr_recordings.io.opening import common_rate, open_pair
from ipr_recordings.io.recording import Recording
from ipr_recordings.network.references import Link
from ipr_recordings.network.region import Region

_READING_KEYS = (
    "format",
    "channels",
    "reference_channel",
    "surveillance_channel",
    "check_format",
    "skip_bytes",
    "block_samples",
    "member",
)
_RECORDING_KEYS = ("transmitter", "receiver", "file", "reference", "surveillance", "offset", "clock_offset")
_SEARCH_KEYS = ("position_km", "velocity_m_s", "position_step_km", "velocity_step_m_s")


def load_network(path: str | PathLike[str]) -> tuple[Scenario, list[Link], Region]:
    """Read a scenario file that names its recordings: the first three arguments of `detect_network`.

    The recordings' paths count from the folder of the file. It needs no [target].

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> text = '''
    ... sample_rate_hz = 1e6
    ... search = {position_km = [[30, 40], [40, 50]], velocity_m_s = [[-150, 150], 0]}
    ... transmitter = [{name = "Mast", position_km = [30, 10], carrier_hz = 600e6}]
    ... receiver = [{name = "Roof", position_km = [1, 30]}]
    ... recording = [{transmitter = "Mast", receiver = "Roof", file = "both.npy"}]
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/both.npy", np.ones((2, 4096), complex))
    ...     _ = pathlib.Path(folder, "network.toml").write_text(text)
    ...     scenario, links, region = load_network(f"{folder}/network.toml")
    >>> links[0].receiver, region.position[0]
    ('Roof', (30000.0, 40000.0))
    """
    path = Path(path).expanduser()
    document = read_toml(path)
    try:
        return _network(document, path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _network(document: dict[str, Any], folder: Path) -> tuple[Scenario, list[Link], Region]:
    region = _region(document.get("search"))
    tables: Any = document.get("recording")
    if not tables or not _is_list_of_tables(tables):
        raise ValueError("Give each link its own table, headed [[recording]].")
    _check_transmitters(document.get("transmitter"), region)
    # The search ignores the target, but a scenario has one: put it where no site is likely to be.
    document.setdefault("target", {"position_km": [high / 1e3 + 1e-7 for _, high in region.position]})
    scenario = from_document(document)

    links = [_link(table, folder) for table in tables]
    sources = [source for link in links for source in (link.reference, link.surveillance)]
    recordings = [source for source in sources if isinstance(source, Recording)]
    rate = common_rate(recordings, document.get("sample_rate_hz"), "sample_rate_hz")
    return scenario.replace(sample_rate_hz=rate), links, region


def _is_list_of_tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)


def _check_transmitters(tables: Any, region: Region) -> None:
    """What a search needs of them beyond what any scenario does. Other faults are left to the scenario's reader."""
    if not _is_list_of_tables(tables):
        return
    if any("carrier_hz" not in table for table in tables):
        raise ValueError("Each [[transmitter]] needs its carrier_hz, which turns Doppler into velocity.")
    if any(np.size(table.get("position_km")) not in (1, len(region.position)) for table in tables):
        raise ValueError("position_km in [search] needs a range for each coordinate that the sites have.")


def _region(table: Any) -> Region:
    if not isinstance(table, dict):
        raise ValueError("Say where to look in one table headed [search], with position_km and velocity_m_s.")
    check_keys(table, _SEARCH_KEYS, "[search]")
    in_km = Region(
        table.get("position_km"),
        table.get("velocity_m_s"),
        position_step=table.get("position_step_km"),
        velocity_step=table.get("velocity_step_m_s"),
    )
    step = in_km.position_step and 1e3 * in_km.position_step
    return Region(
        1e3 * np.array(in_km.position), in_km.velocity, position_step=step, velocity_step=in_km.velocity_step
    )


def _link(table: dict[str, Any], folder: Path) -> Link:
    check_keys(table, _RECORDING_KEYS + _READING_KEYS, "[[recording]]")
    if "transmitter" not in table or "receiver" not in table:
        raise ValueError("Each [[recording]] needs the names of its transmitter and its receiver.")
    if not isinstance(table.get("check_format", True), bool):
        raise ValueError("check_format in [[recording]] must be true or false, without quotes.")
    options = {key: table[key] for key in _READING_KEYS if key in table}
    reference, surveillance = open_pair(*_paths(table, folder), **options)
    clock = table.get("clock_offset")
    return Link(
        _name(table["transmitter"]),
        _name(table["receiver"]),
        reference,
        surveillance,
        offset=table.get("offset"),
        clock_offset=None if clock is None else _checks.number("clock_offset", clock),
    )


def _paths(table: dict[str, Any], folder: Path) -> list[Path]:
    """The one or two files of a [[recording]]. Backslashes work on every system."""
    given = [key for key in ("file", "reference", "surveillance") if key in table]
    if given not in (["file"], ["reference", "surveillance"]):
        raise ValueError(
            "Each [[recording]] needs either file, with both channels, or reference and surveillance."
        )
    paths = []
    for key in given:
        if not isinstance(table[key], str):
            raise ValueError(f"{key} in [[recording]] must be a path in quotes, not {table[key]!r}.")
        paths.append(folder / Path(table[key].strip().replace("\\", "/")).expanduser())
    return paths


def _name(value: Any) -> str:
    """A site's name as the scenario holds it, however the editor composed its accents."""
    return unicodedata.normalize("NFC", str(value).strip())
