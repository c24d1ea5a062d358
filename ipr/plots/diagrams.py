"""Figures that are not curves: a network from above, and matrices."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike, NDArray

from ipr.plots.frame import as_text, finish, panels
from ipr.scenario import Scenario

_SITE_NAME: dict[str, Any] = {
    "fontsize": 8,
    "path_effects": [patheffects.withStroke(linewidth=2.5, foreground="white")],
}
_NAME_DISTANCES = range(7, 120, 10)  # in points above or below a site, in steps of one line
_MARKER_PIXELS = 4


def geometry(scenario: Scenario) -> Figure:
    """The network from above, with the direct paths and the echo's."""
    transmitters = _plan_km(scenario.transmitters)
    receivers = _plan_km(scenario.receivers)
    target = _plan_km(scenario.target)

    figure, (axes,) = panels()
    for start in transmitters:
        for end in receivers:
            axes.plot(*np.transpose([start, end]), color="0.75", lw=0.8, label="direct path")
    for site in [*transmitters, *receivers]:
        axes.plot(*np.transpose([site, target]), "--", color="#D55E00", lw=0.8, label="echo path")
    axes.plot(*transmitters.T, "^", color="#0072B2", markersize=9, label="transmitter")
    axes.plot(*receivers.T, "s", color="#009E73", markersize=8, label="receiver")
    axes.plot(*target, "*", color="#D55E00", markersize=13, label="target")
    if scenario.scatterer is not None:
        axes.plot(*_plan_km(scenario.scatterer), "X", color="0.4", markersize=8, label="scatterer")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="x (km)", ylabel="y (km)")
    return name_sites(finish(figure, "The network"), scenario)


def name_sites(figure: Figure, scenario: Scenario) -> Figure:
    """Write each site's name on a finished map, at the nearest place where it covers no other name and no site."""
    axes = figure.axes[0]
    figure.draw_without_rendering()  # the places depend on the layout
    sites = _plan_km([*scenario.transmitters, *scenario.receivers])
    taken = [
        Bbox([pixels - _MARKER_PIXELS, pixels + _MARKER_PIXELS]) for pixels in axes.transData.transform(sites)
    ]
    for name, site in zip([*scenario.transmitter_names, *scenario.receiver_names], sites, strict=True):
        text = axes.annotate(
            as_text(name), site, (0, 0), textcoords="offset points", in_layout=False, **_SITE_NAME
        )
        for distance, (right, up) in itertools.product(_NAME_DISTANCES, [(1, 1), (-1, 1), (1, -1), (-1, -1)]):
            text.set(position=(right * 5, up * distance), ha="left" if right > 0 else "right", va="center")
            box = text.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                break
        taken.append(box)
        if distance > _NAME_DISTANCES[0]:
            line = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0}
            axes.annotate(
                "", site, text.get_position(), textcoords="offset points", arrowprops=line, in_layout=False
            )
    return figure


def matrices(pictures: Mapping[str, NDArray], blocks: Mapping[str, int], title: str, note: str) -> Figure:
    """Square matrices side by side. `blocks` names the runs of rows and columns, and gives their lengths."""
    edges = np.cumsum([0, *blocks.values()]) - 0.5
    middles = (edges[1:] + edges[:-1]) / 2
    figure, axes = panels(len(pictures))
    for panel, (name, picture) in zip(axes, pictures.items(), strict=True):
        image = panel.imshow(picture, vmin=0, cmap="cividis")
        figure.colorbar(image, ax=panel, shrink=0.8)
        panel.set_xticks(middles, list(blocks))
        panel.set_yticks(middles, list(blocks))
        panel.set_title(name)
        panel.grid(False)
    return finish(figure, title, note)


def _plan_km(positions_m: ArrayLike) -> NDArray:
    """One position or several, in kilometres and without the height."""
    return np.array(positions_m)[..., :2] / 1e3
