"""Pictures of maps and their detections. They use no pyplot state, so they work without a display."""

import io
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from ipr.scenario import Scenario
from ipr_recordings.targets.peaks import Reason

_MOST_PIXELS = 400  # along each axis of a map, which is fewer than the picture has
_MOST_CROSSES = 12  # more would hide the map
_HATCHED = 2.0  # the floor from which a cell is hatched: 3 dB
_SHOWN_DB = 20  # the colours end this far above the threshold, so that weak peaks still show
_MARK: dict[str, Any] = {
    "s": 130,
    "facecolors": "none",
    "edgecolors": "#ff5a36",
    "linewidths": 1.4,
    "clip_on": False,
    "zorder": 3,  # over the crosses
}


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot has not been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def range_doppler(
    statistic: NDArray,
    floor: NDArray,
    dopplers_hz: NDArray,
    rate: float,
    threshold: float,
    found: pd.DataFrame,
    title: str,
    rejected: pd.DataFrame,
) -> Figure:
    """The map of one link, (Doppler, delay), hatched where its `floor` cost 3 dB or more."""
    figure = _Figure(figsize=(7.2, 4.8), layout="constrained")
    axes = figure.subplots()
    km = speed_of_light / rate / 1e3
    _image(figure, axes, statistic, np.arange(statistic.shape[1]) * km, dopplers_hz, threshold, km)
    axes.scatter(found["bistatic_range_m"] / 1e3, found["doppler_hz"], **_MARK)
    for doppler_hz in found["doppler_hz"][~found["range_resolved"]]:
        axes.axhline(doppler_hz, color=_MARK["edgecolors"], linestyle="--")
    searched = np.isfinite(statistic)
    least_hz = np.abs(dopplers_hz)[searched[:, 0]].min()
    keys: list[Artist] = [Patch(color="0.6", label=f"Not searched: under {least_hz:.3g} Hz")]
    if (floor > _HATCHED).any():
        keys.append(_hatch(axes, floor, searched, km, dopplers_hz))
    is_on_map = (rejected["reason"] != Reason.OUTSIDE.value) & rejected["bistatic_range_m"].notna()
    if is_on_map.any():
        strongest = rejected[is_on_map].nlargest(_MOST_CROSSES, "statistic")
        keys.append(
            _crosses(axes, strongest["bistatic_range_m"] / 1e3, strongest["doppler_hz"], len(rejected))
        )
    figure.legend(handles=keys, loc="outside lower center", ncols=2, fontsize="small", frameon=False)
    axes.set(xlabel="Bistatic range beyond the direct path (km)", ylabel="Doppler shift (Hz), approaching up")
    axes.secondary_xaxis("top", functions=(lambda r: r / km, lambda d: d * km)).set_xlabel("Delay (samples)")
    axes.set_title(title, fontsize="medium")
    return figure


def positions(
    statistic: NDArray,
    axes_m: tuple[NDArray, ...],
    scenario: Scenario,
    threshold: float,
    found: pd.DataFrame,
    title: str,
    rejected: pd.DataFrame,
) -> Figure:
    """The network beside the map of the region that was searched."""
    figure = _Figure(figsize=(9.6, 4.6), layout="constrained")
    sites, axes = figure.subplots(1, 2, width_ratios=[2, 3])
    x, y = (axis / 1e3 for axis in axes_m[:2])
    for places, names, marker, label in (
        (scenario.transmitters, scenario.transmitter_names, "^", "Transmitter"),
        (scenario.receivers, scenario.receiver_names, "s", "Receiver"),
    ):
        points = np.array(places)[:, :2] / 1e3
        sites.scatter(*points.T, marker=marker, label=label)
        for point, name in zip(points, names, strict=True):
            sites.annotate(name, point, xytext=(5, 5), textcoords="offset points", parse_math=False)
    sites.add_patch(Rectangle((x[0], y[0]), np.ptp(x), np.ptp(y), fill=False, label="Searched"))
    sites.set(xlabel="x (km)", ylabel="y (km)")
    sites.set_aspect("equal", adjustable="datalim")
    sites.margins(0.15)
    sites.legend(fontsize="small")

    plan = statistic.reshape(len(x), len(y), -1).max(axis=-1).T
    _image(figure, axes, plan, x, y, threshold, 0.1)
    axes.scatter(found["x_m"] / 1e3, found["y_m"] / 1e3, **_MARK)
    if len(rejected):
        strongest = rejected.nlargest(_MOST_CROSSES, "statistic")
        crosses = _crosses(axes, strongest["x_m"] / 1e3, strongest["y_m"] / 1e3, len(rejected))
        figure.legend(handles=[crosses], loc="outside lower right", fontsize="small", frameon=False)
    axes.set(xlabel="x (km)", ylabel="y (km)")
    axes.set_title(title, fontsize="medium")
    return figure


def _crosses(axes: Axes, x: pd.Series, y: pd.Series, rejected: int) -> Artist:
    """Mark rejected peaks, in white with a dark edge so that they show on any colour."""
    label = (
        "Rejected peaks" if len(x) == rejected else f"The {len(x)} strongest of {rejected:,} rejected rows"
    )
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    crosses = axes.scatter(
        x,
        y,
        marker="X",
        s=30,
        facecolors="white",
        edgecolors="black",
        linewidths=0.5,
        clip_on=False,
        label=label,
    )
    axes.set(**limits)
    return crosses


def _hatch(axes: Axes, floor: NDArray, searched: NDArray, km: float, dopplers_hz: NDArray) -> Artist:
    """Hatch the cells whose floor is raised, and return the key to that."""
    edged = np.pad(floor > _HATCHED, 1)  # so that the outline closes at the borders
    x = km * np.arange(-1, floor.shape[1] + 1)
    y = dopplers_hz[0] + (dopplers_hz[1] - dopplers_hz[0]) * np.arange(-1, len(floor) + 1)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    hatched = axes.contourf(x, y, edged, [0.5, 2], colors="none", hatches=["////"])
    hatched.set(edgecolor="white", linewidth=0)
    axes.set(**limits)
    most_db = 10 * np.log10(floor[searched].max(initial=_HATCHED))
    label = f"Floor raised: 3 to {most_db:.0f} dB of sensitivity given up"
    return Patch(facecolor="#31688e", edgecolor="white", hatch="////", label=label)


def _image(
    figure: Figure, axes: Axes, statistic: NDArray, x: NDArray, y: NDArray, threshold: float, lone_step: float
) -> None:
    """Draw the statistic in dB, with the threshold marked on the colour bar."""
    extent = []
    for axis, centres in ((1, x), (0, y)):
        step = centres[1] - centres[0] if len(centres) > 1 else lone_step
        # Keep the largest of the cells that share a pixel, or the peaks would vanish.
        group = math.ceil(len(centres) / _MOST_PIXELS)
        statistic = np.fmax.reduceat(statistic, np.arange(0, len(centres), group), axis=axis)
        extent += [centres[0] - step / 2, centres[0] + (statistic.shape[axis] * group - 0.5) * step]
    level_db = 10 * np.log10(np.maximum(statistic, 1e-6))
    threshold_db = 10 * np.log10(threshold)
    image = axes.imshow(
        level_db,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(extent[0], extent[1], extent[2], extent[3]),
        cmap=colormaps["viridis"].with_extremes(bad="0.6"),
        vmin=min(float(np.nanmedian(level_db)), threshold_db - 3),
        vmax=float(np.clip(np.nanmax(level_db), threshold_db + 1, threshold_db + _SHOWN_DB)),
    )
    axes.grid(False)
    bar = figure.colorbar(image, ax=axes, label="cfar statistic (dB); the line is the threshold")
    bar.ax.axhline(threshold_db, color="#ff5a36", linewidth=2)
