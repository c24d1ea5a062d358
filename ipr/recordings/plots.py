"""Pictures of search results. They use no pyplot state, so they work without a display."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray
from scipy.constants import speed_of_light

from ipr.recordings.results import LinkResult, NetworkResult

_MOST_PIXELS = 400
_MARK: dict[str, Any] = {
    "s": 130,
    "facecolors": "none",
    "edgecolors": "#ff5a36",
    "linewidths": 1.4,
    "clip_on": False,
}


class _Figure(Figure):
    """A figure that a notebook shows even if pyplot has not been used."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def range_doppler(result: LinkResult) -> Figure:
    """The map of one link."""
    figure = _Figure(figsize=(7.2, 4.8), layout="constrained")
    axes = figure.subplots()
    km = speed_of_light / result.sample_rate_hz / 1e3
    _image(
        figure, axes, result.statistic, result.delays_samples * km, result.dopplers_hz, result.threshold, km
    )
    found = result.detections
    axes.scatter(found["bistatic_range_m"] / 1e3, found["doppler_hz"], **_MARK)
    axes.set(xlabel="Bistatic range beyond the direct path (km)", ylabel="Doppler shift (Hz), approaching up")
    axes.secondary_xaxis("top", functions=(lambda r: r / km, lambda d: d * km)).set_xlabel("Delay (samples)")
    axes.set_title(_title(result, len(result.intervals)), fontsize="medium")
    return figure


def positions(result: NetworkResult) -> Figure:
    """The network beside the map of the region that was searched."""
    figure = _Figure(figsize=(9.6, 4.6), layout="constrained")
    sites, axes = figure.subplots(1, 2, width_ratios=[2, 3])
    scenario = result.scenario
    x, y = (axis / 1e3 for axis in result.axes_m[:2])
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

    plan = result.statistic.reshape(len(x), len(y), -1).max(axis=-1).T
    _image(figure, axes, plan, x, y, result.threshold, 0.1)
    axes.scatter(result.detections["x_m"] / 1e3, result.detections["y_m"] / 1e3, **_MARK)
    axes.set(xlabel="x (km)", ylabel="y (km)")
    axes.set_title(_title(result, result.intervals), fontsize="medium")
    return figure


def _title(result: LinkResult | NetworkResult, intervals: int) -> str:
    title = (
        f"{len(result.detections)} detection(s), circled; {result.expected_false_alarms:.2g} false expected"
    )
    return title if intervals == 1 else f"{title}; largest of {intervals} intervals"


def _image(
    figure: Figure, axes: Axes, statistic: NDArray, x: NDArray, y: NDArray, threshold: float, lone_step: float
) -> None:
    """Draw the statistic in dB, with the threshold marked on the colour bar."""
    extent = []
    for axis, centres in ((1, x), (0, y)):
        step = centres[1] - centres[0] if len(centres) > 1 else lone_step
        # Keep the largest of the cells that share a pixel, or the peaks would vanish.
        group = -(-len(centres) // _MOST_PIXELS)
        statistic = np.fmax.reduceat(statistic, np.arange(0, len(centres), group), axis=axis)
        extent += [centres[0] - step / 2, centres[0] + (statistic.shape[axis] * group - 0.5) * step]
    level_db, threshold_db = 10 * np.log10(np.maximum(statistic, 1e-6)), 10 * np.log10(threshold)
    image = axes.imshow(
        level_db,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(extent[0], extent[1], extent[2], extent[3]),
        cmap=colormaps["viridis"].with_extremes(bad="0.6"),
        vmin=min(float(np.nanmedian(level_db)), threshold_db - 3),
        vmax=float(np.clip(np.nanmax(level_db), threshold_db + 1, threshold_db + 20)),
    )
    axes.grid(False)
    bar = figure.colorbar(image, ax=axes, label="cfar statistic (dB); the line is the threshold")
    bar.ax.axhline(threshold_db, color="#ff5a36", linewidth=2)
