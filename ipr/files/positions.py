"""Positions as people write them: `position_km`, or `latitude_deg`, `longitude_deg` and `height_m`.

A `Scenario` holds metres along straight axes. This module converts in both directions.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipr import _checks
from ipr.files import geodesy
from ipr.scenario import Scenario, Vector

_GEOGRAPHIC_RANGES = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-180, 180),
    "height_m": (-1e3, 1e8),  # from below the Dead Sea to above a geostationary satellite
}
KEYS = ("position_km", *_GEOGRAPHIC_RANGES)
"""Those that give a position."""


def origin_at(table: Mapping[str, Any], where: str) -> list[float] | None:
    """The latitude and longitude in a table, or None if it gives its position in km. `where` names it in errors."""
    return _geographic(table, where)[:2] if _is_geographic(table, where) else None


def read_position(table: Mapping[str, Any], origin_deg: Vector | None, where: str) -> list[float]:
    """A table's position in metres. It must be geographic just when there is an origin."""
    geographic = "latitude_deg, longitude_deg and height_m"
    wanted = "position_km = [x, y] or [x, y, z]" if origin_deg is None else geographic
    if not table.keys() & KEYS:
        raise ValueError(f"{where} needs {wanted}.")
    if _is_geographic(table, where) != (origin_deg is not None):
        raise ValueError(
            f"The kinds of position are mixed: {where} needs {wanted}, as the first receiver has. "
            "Give every position in the same way."
        )
    if origin_deg is not None:
        return geodesy.to_local(origin_deg, *_geographic(table, where))

    position = table["position_km"]
    values = position if isinstance(position, list | tuple | np.ndarray) else [position]
    in_km = [_checks.number(f"position_km in {where}", value) for value in values]
    if len(in_km) not in (2, 3):
        raise ValueError(f"{where} needs {wanted}.")
    return [1e3 * value for value in in_km]


def move_receivers(scenario: Scenario, moves: Mapping[str, Mapping[str, Any]]) -> Scenario:
    """A copy of a scenario with some of its receivers in other places.

    `moves` maps a receiver's name to its new position, with the keys of a scenario file: `position_km`, or else
    `latitude_deg`, `longitude_deg` and `height_m`.

    >>> move_receivers(Scenario.paper(), {"Rx2": {"position_km": [20, 30]}}).receivers[1]
    (20000.0, 30000.0)
    """
    names = list(scenario.receiver_names)
    receivers = list(scenario.receivers)
    for given, place in moves.items():
        name = given if given in names else _checks.choice("receiver", given, names)
        if not isinstance(place, Mapping):
            raise ValueError(
                f'The move of {name} needs its unit, as in {{"position_km": [20, 30]}}, not {place!r}.'
            )
        place = {_checks.choice(f"key in the move of {name}:", key, KEYS): place[key] for key in place}
        position = read_position(place, scenario.origin_deg, f"the move of {name}")
        if len(position) != len(scenario.target):
            raise ValueError(
                f"The move of {name} needs {len(scenario.target)} coordinates, as the sites have."
            )
        receivers[names.index(name)] = position
    return scenario.replace(receivers=receivers)


def position_table(scenario: Scenario, positions: ArrayLike) -> pd.DataFrame:
    """A row for each of `positions`, which are in metres along the scenario's axes, with the units in the headers.

    The columns are `x_km` and `y_km`, and then `latitude_deg`, `longitude_deg` and `height_m` if the scenario has a
    place on the Earth, or else `z_km` if it has three coordinates.

    >>> position_table(Scenario.paper(), [[35e3, 45e3]])
       x_km  y_km
    0  35.0  45.0
    """
    points = np.atleast_2d(np.asarray(positions, dtype=float))
    columns = dict(zip(["x_km", "y_km", "z_km"], points.T / 1e3, strict=False))
    if scenario.origin_deg is not None:
        latitude, longitude, height = geodesy.to_geographic(scenario.origin_deg, points)
        del columns["z_km"]  # it would be taken for a height
        columns |= {"latitude_deg": latitude, "longitude_deg": longitude, "height_m": height.round(3)}
    return pd.DataFrame(columns)


def refuse_exchanged_degrees(scenario: Scenario) -> None:
    """Refuse a site beyond every other's horizon, if exchanging its latitude and longitude would bring it back."""
    if scenario.origin_deg is None:
        return
    names = [*scenario.transmitter_names, *scenario.receiver_names, "the target"]
    places = np.array([*scenario.transmitters, *scenario.receivers, scenario.target])
    latitudes, longitudes, heights = geodesy.to_geographic(scenario.origin_deg, places)
    horizons = geodesy.horizon_m(heights)

    def is_seen(index: int, place: ArrayLike) -> bool:
        in_sight = np.linalg.norm(places - place, axis=-1) <= horizons + horizons[index]
        return bool(np.delete(in_sight, index).any())

    for index, (latitude, longitude, height) in enumerate(zip(latitudes, longitudes, heights, strict=True)):
        if abs(longitude) > 90 or is_seen(index, places[index]):
            continue
        if is_seen(index, geodesy.to_local(scenario.origin_deg, longitude, latitude, height)):
            raise ValueError(
                f"At latitude {latitude:.4f}° and longitude {longitude:.4f}°, {names[index]} is beyond the horizon of "
                "all the other sites. With the two exchanged it is not, so check their order."
            )


def _is_geographic(table: Mapping[str, Any], where: str) -> bool:
    given = [key for key in _GEOGRAPHIC_RANGES if key in table]
    if given and "position_km" in table:
        raise ValueError(
            f"The kinds of position are mixed: {where} has both position_km and {given[0]}. Keep one kind."
        )
    return bool(given)


def _geographic(table: Mapping[str, Any], where: str) -> list[float]:
    """The checked latitude, longitude and height."""
    if missing := [key for key in _GEOGRAPHIC_RANGES if key not in table]:
        raise ValueError(f"{where} also needs {' and '.join(missing)}.")
    try:
        return [
            _checks.number(f"{key} in {where}", table[key], *span) for key, span in _GEOGRAPHIC_RANGES.items()
        ]
    except ValueError as error:
        raise ValueError(
            f"{error} Give decimal degrees, negative to the south and the west, and metres above sea level."
        ) from None
