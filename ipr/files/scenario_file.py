"""Scenario files: TOML, as in examples/scenario.toml. docs/scenarios.md lists the keys."""

import re
import tomllib
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ipr import _checks
from ipr.files import geodesy, positions
from ipr.files.text import read_text
from ipr.scenario import Scenario

MAX_BYTES = 1_000_000
"""Far more than any scenario needs, so that a recording given by mistake is refused at once."""
FORMAT = 2
"""The newest version of the file format, which has geographic positions. A file may state its version, so that an
older ipr refuses a newer file."""

_MOST_DOTS = 32  # the parser's memory grows as the square of the parts of a key, and ours have two at most
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]+|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[ \t]*){{{_MOST_DOTS}}}""")

# The tables that a file may have, and the keys that each may hold.
_TABLES = {
    "transmitter": ["name", *positions.KEYS, "carrier_hz"],
    "receiver": ["name", *positions.KEYS],
    "target": [*positions.KEYS, "velocity_m_s", "fluctuation"],
    "scatterer": [*positions.KEYS],
    "noise": ["variance", "imbalance_db"],
    "links": ["model", "direct_db", "target_db", "multipath_db"],
}
_TEXT_KEYS = ("name", "model", "fluctuation")  # every other key holds a number, or lists of numbers
_FOR_RECORDINGS = ["recording", "search"]  # read and checked by `ipr detect`


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file. L and the average DNR, SNR and MNR keep their defaults: use `replace`.

    `path` is a TOML file whose keys docs/scenarios.md lists. Its positions are in km, or are
    latitudes, longitudes and heights. Those become metres east, north and up from sea level at the first receiver.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mine.toml")
    ...     _ = path.write_text(
    ...         "transmitter = [{position_km = [0, 0]}]\\n"
    ...         "receiver = [{position_km = [10, 0]}]\\n"
    ...         "target = {position_km = [5, 5]}"
    ...     )
    ...     load_scenario(path).target
    (5000.0, 5000.0)
    """
    document = read_toml(path)
    try:
        return from_document(document)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    """Parse TOML, however it was saved. Keys come back in lower case."""
    text = read_text(path, "scenario file", MAX_BYTES)
    text = text.replace("\xa0", " ")  # text copied from a web page often has no-break spaces
    if _DEEP_KEY.search(text):
        raise ValueError(f"{path} has a key of over {_MOST_DOTS} parts. Compare it with the example file.")
    try:
        return _lower_keys(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}. Compare it with the example file.") from None


def check_keys(table: dict[str, Any], allowed: Iterable[str], where: str) -> None:
    """Refuse a key that is not allowed, and suggest the nearest."""
    options = list(allowed)
    for key in table:
        # By its letters, the nearest is latitude_deg.
        if key.startswith(("alt", "elev")) and "height_m" in options:
            raise ValueError(f"Unknown key in {where}: {key!r}. Did you mean 'height_m'?")
        _checks.choice(f"key in {where}:", key, options)


def _lower_keys(value: Any) -> Any:
    """A parsed document with every key in lower case, at any depth."""
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for key, item in value.items():
        if key.strip().lower() in table:
            raise ValueError(f"the key {key!r} stands twice, in different letter case")
        table[key.strip().lower()] = _lower_keys(item)
    return table


def _table(value: Any, kind: str) -> dict[str, Any]:
    """One table of the file, with its keys and numbers checked."""
    if not isinstance(value, dict):
        raise ValueError(f"{kind} must be a single table, headed [{kind}].")
    check_keys(value, _TABLES[kind], f"[{kind}]")
    for key, item in value.items():
        if key not in (*_TEXT_KEYS, *positions.KEYS):  # a position is checked as it is read
            _check_numbers(f"{key} in [{kind}]", item)
    return value


def _check_numbers(name: str, value: Any) -> None:
    if isinstance(value, list):
        for item in value:
            _check_numbers(name, item)
    else:
        _checks.number(name, value)


def _sites(document: dict[str, Any], kind: str) -> list[dict[str, Any]]:
    """The checked tables of all transmitters, or of all receivers."""
    sites = document.get(kind)
    if not isinstance(sites, list) or not sites:
        raise ValueError(f"Give each {kind} its own table, headed [[{kind}]].")
    return [_table(site, kind) for site in sites]


def _label(kind: str, name: str) -> str:
    """How an error names a site."""
    return f"[[{kind}]] {name!r}"


def _site_positions(
    sites: list[dict[str, Any]], kind: str, names: list[str], origin_deg: list[float] | None
) -> list[list[float]]:
    named = zip(sites, names, strict=True)
    return [positions.read_position(site, origin_deg, _label(kind, name)) for site, name in named]


def _names(sites: list[dict[str, Any]], prefix: str) -> list[str]:
    """The sites' names, or else Tx1, Tx2 and so on. An accent is the same however it was typed."""
    names = (str(site.get("name", "")).strip() or f"{prefix}{index}" for index, site in enumerate(sites, 1))
    return [unicodedata.normalize("NFC", name) for name in names]


def from_document(document: dict[str, Any]) -> Scenario:
    """The scenario in what `read_toml` returned."""
    if _checks.count("format", document.get("format", FORMAT)) > FORMAT:
        raise ValueError(
            f"This version of ipr reads formats up to {FORMAT}, not {document['format']!r}. Upgrade ipr."
        )
    check_keys(document, ["format", "sample_rate_hz", *_TABLES, *_FOR_RECORDINGS], "the file")
    transmitters = _sites(document, "transmitter")
    receivers = _sites(document, "receiver")
    target, scatterer, noise, links = (
        _table(document.get(kind, {}), kind) for kind in ("target", "scatterer", "noise", "links")
    )
    transmitter_names = _names(transmitters, "Tx")
    receiver_names = _names(receivers, "Rx")
    origin = positions.origin_at(receivers[0], _label("receiver", receiver_names[0]))
    if origin is not None and document.keys() & _FOR_RECORDINGS:
        raise ValueError(
            "A network of recordings is searched in km, so its sites need position_km, and not latitude and "
            "longitude. To convert them, read the file without [search] and [[recording]] by ipr.load_scenario, "
            "which gives each position in metres."
        )

    scenario = Scenario(
        transmitters=_site_positions(transmitters, "transmitter", transmitter_names, origin),
        receivers=_site_positions(receivers, "receiver", receiver_names, origin),
        transmitter_names=transmitter_names,
        receiver_names=receiver_names,
        origin_deg=origin,
        carriers_hz=[site.get("carrier_hz", Scenario.carriers_hz) for site in transmitters],
        sample_rate_hz=document.get("sample_rate_hz", Scenario.sample_rate_hz),
        target=positions.read_position(target, origin, "[target]"),
        velocity=target.get("velocity_m_s", Scenario.velocity),
        fluctuation=target.get("fluctuation"),
        scatterer=positions.read_position(scatterer, origin, "[scatterer]") if scatterer else None,
        noise_variance=noise.get("variance", Scenario.noise_variance),
        imbalance_db=noise.get("imbalance_db", Scenario.imbalance_db),
        links=links.get("model", Scenario.links),
        direct_links_db=links.get("direct_db"),
        target_links_db=links.get("target_db"),
        multipath_links_db=links.get("multipath_db"),
    )
    if origin is None:
        return scenario
    return scenario.replace(velocity=geodesy.velocity_to_local(origin, scenario.target, scenario.velocity))
