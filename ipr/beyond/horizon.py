"""The heights above the ground that decide the radio horizon over a smooth Earth."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipr import _checks
from ipr.files import geodesy
from ipr.scenario import Scenario, Vector

_TALLEST_MAST_M = 650  # the tallest ever built was 646 m high
_LOWEST_ANTENNA_M = -10  # a site that is no further below the ground is taken to be on it


def knows_heights(scenario: Scenario) -> bool:
    """Whether the positions of a scenario give heights, and so whether a link budget heeds the horizon.

    Latitude, longitude and height always do. A plain third coordinate does, unless it is 0 at every site.

    >>> knows_heights(Scenario.paper())
    False
    """
    sites = np.array([*scenario.transmitters, *scenario.receivers])
    return scenario.origin_deg is not None or bool(sites[:, 2:].any())


def ground_height_m(scenario: Scenario, given: float | None) -> float:
    """The height of the ground, which is 0 by default. If no antenna can stand on that ground, it must be given."""
    if given is not None:
        if not knows_heights(scenario):
            raise ValueError(
                "ground_m needs sites with heights. Give them a third coordinate, or leave it out."
            )
        return _checks.number("ground_m", given)
    if knows_heights(scenario):
        lowest = heights_m([*scenario.transmitters, *scenario.receivers], scenario.origin_deg).min()
        if not _LOWEST_ANTENNA_M <= lowest <= _TALLEST_MAST_M:
            raise ValueError(
                f"The lowest site has a height of {lowest:,.0f} m, so the ground is probably not at 0, and the radio "
                "horizon depends on it. Give the height of the ground as ground_m. For sites in the air, that is 0."
            )
    return 0.0


def heights_m(positions: ArrayLike, origin_deg: Vector | None) -> NDArray:
    """Of positions in a scenario with this origin, or with none: (..., 3) -> (...)."""
    if origin_deg is None:
        return np.asarray(positions, dtype=float)[..., 2]
    _, _, height = geodesy.to_geographic(origin_deg, positions)
    return height
