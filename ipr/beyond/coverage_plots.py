"""Figures of a network's coverage, seen from above."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ipr.beyond.coverage import Grid
from ipr.beyond.horizon import knows_heights
from ipr.plots.diagrams import name_sites
from ipr.plots.frame import finish, panels
from ipr.scenario import Scenario

# Okabe and Ito's black and vermilion show on every shade of the maps, and the dashes tell them apart in grey.
_NETWORK = {"color": "black", "linestyle": "-"}
_OTHER = {"color": "#D55E00", "linestyle": "--"}
_MARK: dict[str, Any] = {"color": "black", "markerfacecolor": "#F0E442"}
_DARKEST = 0.6  # of a colour map, so that lines and hatching show on it
_MARGIN_CELLS = 3  # between a contour and the frame
_SIZE_INCHES = (8.2, 5.2)


def pd_map(
    scenario: Scenario,
    grid: Grid,
    pd: NDArray,
    *,
    level: float,
    best_link: NDArray,
    out_of_range: NDArray,
    checked: NDArray,
    title: str,
    note: str,
) -> Figure:
    """Pd in each cell, with its contour at `level` and that of the Pd of the `best_link`.

    The cells that are `out_of_range` of the design formula are hatched. `checked` holds the positions, in metres,
    at which it was compared with simulation.
    """
    figure, axes = _map(scenario, grid, pd, "Probability of detection", "Blues", (0, 1))
    _contour(axes, grid, pd, level, f"Pd = {level:g}, network", _NETWORK)
    _contour(axes, grid, best_link, level, f"Pd = {level:g}, best single link", _OTHER)
    if out_of_range.any():
        axes.contourf(*_km(grid), out_of_range, levels=[0.5, 1.5], colors="none", hatches=["//"])
        axes.fill([], [], facecolor="none", edgecolor="black", hatch="//", label="formula out of its range")
    axes.plot(*checked[:, :2].T / 1e3, "o", markersize=5, label="checked by simulation", **_MARK)
    return name_sites(finish(figure, title, _with_horizon(note, scenario)), scenario)


def siting_map(
    scenario: Scenario,
    candidates: Grid,
    added_km2: NDArray,
    grid: Grid,
    *,
    before: NDArray,
    after: NDArray,
    level: float,
    title: str,
    note: str,
) -> Figure:
    """The area that a receiver at each of the `candidates` would add, and the best of them.

    `before` and `after` are Pd on `grid` without and with that receiver. Their contours at `level` are drawn.
    """
    label = "Area added by a receiver here (km²)"
    figure, axes = _map(scenario, candidates, added_km2, label, "Greens", (None, None))
    _contour(axes, grid, before, level, f"Pd = {level:g}, now", _NETWORK)
    _contour(axes, grid, after, level, f"Pd = {level:g}, with the best site", _OTHER)
    _widen_to(axes, grid, np.fmax(before, after) >= level)
    if added_km2.max() > 0:
        best = candidates.positions()[np.unravel_index(added_km2.argmax(), added_km2.shape)]
        axes.plot(*best[:2] / 1e3, "*", markersize=14, label="best site", **_MARK)
    return name_sites(finish(figure, title, _with_horizon(note, scenario)), scenario)


def _map(
    scenario: Scenario, grid: Grid, values: NDArray, label: str, colours: str, span: tuple
) -> tuple[Figure, Axes]:
    """A value in each cell, with its colour bar, and the sites on top."""
    figure, (axes,) = panels()
    figure.set_size_inches(*_SIZE_INCHES)
    edges = [(middle + side * grid.width_m / 2) / 1e3 for middle in grid.centre[:2] for side in (-1, 1)]
    left, right, bottom, top = edges
    pale = ListedColormap(colormaps[colours](np.linspace(0, _DARKEST, 256)))
    image = axes.imshow(values, origin="lower", extent=(left, right, bottom, top), cmap=pale, clim=span)
    figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)

    for kind, marker, sites in (
        ("transmitter", "^", scenario.transmitters),
        ("receiver", "s", scenario.receivers),
    ):
        places = np.array(sites)[:, :2] / 1e3
        axes.plot(*places.T, marker, color="black", markerfacecolor="white", label=kind, zorder=3)
    axes.set(xlabel="x (km)", ylabel="y (km)", xlim=(left, right), ylim=(bottom, top))
    if scenario.origin_deg is not None:
        latitude, longitude = scenario.origin_deg
        origin = f"latitude {latitude:.4f}°, longitude {longitude:.4f}°"
        axes.set(xlabel=f"x, east of {origin} (km)", ylabel="y, north (km)")
    axes.grid(False)
    return figure, axes


def _widen_to(axes: Axes, grid: Grid, chosen: NDArray) -> None:
    """Bring the `chosen` cells into view, with a margin."""
    if not chosen.any():
        return
    margin_km = _MARGIN_CELLS * grid.width_m / grid.cells / 1e3
    x_km, y_km = (km[chosen] for km in _km(grid))
    left, right, bottom, top = axes.axis()
    axes.set_xlim(min(left, x_km.min() - margin_km), max(right, x_km.max() + margin_km))
    axes.set_ylim(min(bottom, y_km.min() - margin_km), max(top, y_km.max() + margin_km))


def _with_horizon(note: str, scenario: Scenario) -> str:
    if knows_heights(scenario):
        return f"{note}\nThe radio horizon is that of a smooth 4/3 Earth."
    return f"{note}\nThe radio horizon is ignored, since the heights are not known."


def _contour(axes: Axes, grid: Grid, pd: NDArray, level: float, label: str, style: dict) -> None:
    pd = np.nan_to_num(pd)  # where the formula is out of its range, nothing counts as covered
    if pd.min() < level < pd.max():
        axes.contour(*_km(grid), pd, levels=[level], colors=style["color"], linestyles=style["linestyle"])
        axes.plot([], [], label=label, **style)  # a contour has no legend entry of its own


def _km(grid: Grid) -> tuple[NDArray, NDArray]:
    positions = grid.positions() / 1e3
    return positions[..., 0], positions[..., 1]
