"""Between latitude, longitude and height on the WGS 84 ellipsoid, and the straight axes of a scenario.

The axes point east, north and up from an origin on the ellipsoid, so distances along them are true. The ground
curves away below them: 100 km from the origin, a point at a height of 0 has z = -785 m. pymap3d does the arithmetic.
"""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr.scenario import Vector

EARTH_RADIUS_M = 6_371_000.0
"""The mean radius."""

_EFFECTIVE_RADIUS_M = 4 / 3 * EARTH_RADIUS_M
"""The lower atmosphere bends a ray as if it were straight over this Earth (Schelleng, Burrows and Ferrell, 1933)."""
FARTHEST_M = 5_000_000  # further from the origin, the ground is too steep to be found from x and y
_NEWTON_STEPS = 3  # each gains two digits or more, since a sphere is within 1% of the ellipsoid


def to_local(origin_deg: Vector, latitude_deg: float, longitude_deg: float, height_m: float) -> list[float]:
    """A place as x, y and z in metres.

    >>> np.round(to_local((0, 0), 0, 1, 0)).tolist()
    [111314.0, 0.0, -971.0]
    """
    position = _pymap3d().geodetic2enu(latitude_deg, longitude_deg, height_m, *origin_deg, 0)
    return [float(coordinate) for coordinate in position]


def to_geographic(origin_deg: Vector, positions: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    """The latitude and longitude in degrees, and the height in metres, of positions: (..., 3) -> three of (...)."""
    points = np.asarray(positions, dtype=float)
    found = _pymap3d().enu2geodetic(*points.reshape(-1, 3).T, *origin_deg, 0)
    latitude, longitude, height = (np.reshape(each, points.shape[:-1]) for each in found)
    return latitude, longitude, height


def velocity_to_local(origin_deg: Vector, position: Vector, velocity: Vector) -> list[float]:
    """A velocity that is given as east, north and up at `position`, along the axes of the origin."""
    latitude, longitude, _ = to_geographic(origin_deg, position)
    earth_fixed = _pymap3d().enu2uvw(*velocity, latitude, longitude)
    return [float(component) for component in _pymap3d().uvw2enu(*earth_fixed, *origin_deg)]


def at_height(origin_deg: Vector, east_north: NDArray, height_m: float) -> NDArray:
    """The positions with these x and y that lie `height_m` above the ellipsoid: (..., 2) -> (..., 3)."""
    from_origin = np.linalg.norm(east_north, axis=-1)
    if from_origin.max() > FARTHEST_M:
        raise ValueError(
            f"A map of the Earth must lie within {FARTHEST_M / 1e3:,.0f} km of the first receiver, but this one "
            f"reaches {from_origin.max() / 1e3:,.0f} km. Check the latitudes and longitudes, and the map's width."
        )
    radius = EARTH_RADIUS_M + height_m
    cosine = np.sqrt(1 - (from_origin / radius) ** 2)  # between the z axis and the vertical there
    on_sphere = radius * cosine - EARTH_RADIUS_M

    positions = np.concatenate([east_north, on_sphere[..., None]], axis=-1)
    for _ in range(_NEWTON_STEPS):
        _, _, height = to_geographic(origin_deg, positions)
        positions[..., 2] -= (height - height_m) / cosine
    return positions


def horizon_m(height_m: ArrayLike) -> NDArray:
    """The distance to the radio horizon from `height_m`, both in metres. A negative height counts as 0.

    Two points see each other if they are no further apart than the sum of their distances to the horizon.

    >>> print(round(horizon_m(100) / 1e3, 1))
    41.2
    """
    height = np.maximum(np.asarray(height_m, dtype=float), 0)
    return np.sqrt(height * (2 * _EFFECTIVE_RADIUS_M + height))


def _pymap3d() -> ModuleType:
    """Imported on first use, so that a network without an origin, such as the paper's, never loads it."""
    import pymap3d

    return pymap3d
