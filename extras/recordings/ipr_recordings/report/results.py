"""What a search found, in tables, in words and in files."""

import io
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ipr.exact import cfar_p_value
from ipr.files.text import csv_text
from ipr.files.writing import atomic_write_all
from ipr.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LINK_FILES = ("detections.csv", "rejected.csv", "intervals.csv", "range_doppler.png", "summary.txt")
NETWORK_FILES = ("detections.csv", "rejected.csv", "links.csv", "map.png", "summary.txt")


@dataclass(frozen=True, eq=False)
class LinkResult:
    """The result of `detect`.

    extras/recordings/README.md, in ipr's source repository, describes the tables' columns.

    Examples
    --------
    >>> import tempfile
    >>> from ipr_recordings import detect, synthetic
    >>> channels = synthetic.scene(synthetic.ofdm(2**14), [synthetic.Echo(0, 0, 30)], 1e6)
    >>> result = detect(*channels, sample_rate_hz=1e6)
    >>> result.summary().splitlines()[-1]
    'Detections: 0.'
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in result.save(folder)]
    ['detections.csv', 'rejected.csv', 'intervals.csv', 'range_doppler.png', 'summary.txt']
    """

    detections: pd.DataFrame
    """One row per target and interval."""
    intervals: pd.DataFrame
    """One row per interval: where it lies, its offset, and what cleaning it achieved."""
    statistic: NDArray[np.float32] = field(repr=False)
    """The map, (Doppler, delay): each cell's largest value over the intervals. NaN where not searched."""
    delays_samples: NDArray[np.int64] = field(repr=False)
    dopplers_hz: NDArray[np.float64] = field(repr=False)
    sample_rate_hz: float
    samples: int
    """Length of the surveillance channel."""
    pfa: float
    threshold: float
    notes: tuple[str, ...]
    """Everything irregular that was found."""
    floor: NDArray[np.float32] = field(repr=False)
    """What each cell of the map was divided by, at most: 1 where only noise was found under it."""
    decimation: int
    """Samples of the files to one at `sample_rate_hz`."""
    rejected: pd.DataFrame = field(repr=False)
    """Every other peak that passed the threshold, with the reason why it is no target."""
    channels: tuple[str, str]
    """The names of the reference and of the surveillance channel."""
    files: tuple[str, ...]
    """The full paths of the files that were searched."""

    @property
    def cells(self) -> int:
        """Cells tested, in all intervals."""
        return int(self.intervals["cells"].sum())

    @property
    def expected_false_alarms(self) -> float:
        """Cells that noise alone puts over the threshold. Neighbours merge, so there are fewer false rows."""
        return self.pfa * self.cells

    def summary(self) -> str:
        """What was searched and found, and the notes."""
        searched = int(self.intervals["samples"].sum())
        seconds = searched / self.decimation / self.sample_rate_hz
        offsets = ", then ".join(map(str, self.intervals["offset"].drop_duplicates().head(4)))
        return "\n".join(
            [
                f"Reference: {self.channels[0]}. Surveillance: {self.channels[1]}.",
                f"Searched {searched:,} of {self.samples:,} samples ({seconds:.4g} s) "
                f"in {len(self.intervals)} interval(s).",
                f"Offset between the channels: {offsets} samples. "
                f"Clutter cancelled: {self.intervals['cancelled_db'].median():.1f} dB.",
                *_verdict(self),
            ]
        )

    def plot(self) -> "Figure":
        """The range-Doppler map, with the detections, the strongest rejected peaks, and any raised floor."""
        from ipr_recordings.report.plots import range_doppler

        return range_doppler(
            self.statistic,
            self.floor,
            self.dopplers_hz,
            self.sample_rate_hz,
            self.threshold,
            self.detections,
            _title(self, len(self.intervals)),
            self.rejected,
        )

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write detections.csv, rejected.csv, intervals.csv, summary.txt and range_doppler.png, all or none.

        A folder that has a file of one of those names is refused.
        """
        return _save(self, folder, LINK_FILES, self.intervals)


@dataclass(frozen=True, eq=False)
class NetworkResult:
    """The result of `detect_network`.

    extras/recordings/docs/networks.md, in ipr's source repository, describes the tables' columns.

    Examples
    --------
    >>> from ipr_recordings import Region, detect_network, synthetic
    >>> paper = Scenario.paper(dnr_db=0, snr_db=-10, samples=4096)
    >>> cell = Region(paper.target, paper.velocity)
    >>> result = detect_network(paper, synthetic.network_scene(paper), cell, cancel_clutter=False)
    >>> result.cells, len(result.links), len(result.detections)
    (1, 6, 1)
    """

    detections: pd.DataFrame
    """One row per target and interval."""
    links: pd.DataFrame
    """One row per link: its offsets, and the receiver whose reference it was aligned with."""
    statistic: NDArray[np.float32] = field(repr=False)
    """The map, (x, y) or (x, y, z): each position's largest value over velocities and intervals."""
    axes_m: tuple[NDArray[np.float64], ...] = field(repr=False)
    scenario: Scenario = field(repr=False)
    intervals: int
    searched_samples: int
    cells: int
    """Cells of position and velocity tested, in all intervals."""
    pfa: float
    threshold: float
    notes: tuple[str, ...]
    """Everything irregular that was found."""
    rejected: pd.DataFrame = field(repr=False)
    """Every other peak that passed the threshold, with the reason why it is no target."""
    files: tuple[str, ...]
    """The full paths of the files that were searched."""

    @property
    def expected_false_alarms(self) -> float:
        """Cells that noise alone puts over the threshold. Neighbours merge, so there are fewer false rows."""
        return self.pfa * self.cells

    def summary(self) -> str:
        """What was searched and found, and the notes."""
        seconds = self.searched_samples / self.scenario.sample_rate_hz
        return "\n".join(
            [
                f"Searched {self.searched_samples:,} samples ({seconds:.4g} s) of {len(self.links)} link(s) "
                f"in {self.intervals} interval(s).",
                *([f"Files: {', '.join(Path(each).name for each in self.files)}."] if self.files else []),
                "The receivers are assumed to share their clocks, up to a constant offset each.",
                *_verdict(self),
            ]
        )

    def plot(self) -> "Figure":
        """The sites and the map of positions, with the detections and the strongest rejected peaks."""
        from ipr_recordings.report.plots import positions

        return positions(
            self.statistic,
            self.axes_m,
            self.scenario,
            self.threshold,
            self.detections,
            _title(self, self.intervals),
            self.rejected,
        )

    def save(self, folder: str | PathLike[str]) -> list[Path]:
        """Write detections.csv, rejected.csv, links.csv, summary.txt and map.png, all or none.

        A folder that has a file of one of those names is refused.
        """
        return _save(self, folder, NETWORK_FILES, self.links)


def rounded(table: pd.DataFrame, links: int = 1) -> pd.DataFrame:
    """A result's table without the digits that single precision lets differ from one machine to another.

    Measured values keep three digits, and a clock offset a tenth of a sample. The p-value follows from the
    rounded statistic, summed over this many `links`. Times, positions and cells of the grid stay as they are.

    Examples
    --------
    >>> rounded(pd.DataFrame({"doppler_hz": [119.747], "statistic": [18.4396], "p_value": [9.81e-9]}))
       doppler_hz  statistic       p_value
    0     119.747       18.4  1.000000e-08
    """

    def digits(values: Iterable[float], count: int) -> list[float]:
        return [float(f"{value:.{count}g}") for value in values]

    table = table.copy()
    counts = table.columns.intersection(["effective_samples"])
    for name in table.select_dtypes("float").columns.union(counts):
        if name == "clock_offset":
            table[name] = table[name].round(1)
        elif not re.fullmatch(r"time_s|delay_samples|bistatic_range_m|doppler_hz|v?[xyz]_m(_s)?", name):
            table[name] = np.array(digits(table[name], 3), table[name].dtype)
    if "p_value" in table:
        table["p_value"] = digits(cfar_p_value(table["statistic"].to_numpy(), links), 2)
    return table


def _title(result: LinkResult | NetworkResult, intervals: int) -> str:
    title = (
        f"{len(result.detections)} detection(s), circled; {result.expected_false_alarms:.2g} false expected"
    )
    return title if intervals == 1 else f"{title}; largest of {intervals} intervals"


def _verdict(result: LinkResult | NetworkResult) -> list[str]:
    return [
        f"{result.cells:,} cells at Pfa {result.pfa:.3g} each (threshold {result.threshold:.2f}): "
        f"expected false alarms {result.expected_false_alarms:.3g}.",
        _rejected_counts(result.rejected),
        f"Detections: {len(result.detections)}.",
        *(f"Warning: {note}" for note in result.notes),
    ]


def _rejected_counts(rejected: pd.DataFrame) -> str:
    """How many peaks were rejected, and how many for each kind of reason."""
    if rejected.empty:
        return "Rejected peaks: 0."
    kinds = rejected["reason"].str.replace(r" of (detection|a rejected).*", "", regex=True)
    counts = rejected["peaks"].groupby(kinds).sum().sort_values(ascending=False, kind="stable")
    listed = ", ".join(f"{kind} {count:,}" for kind, count in counts.items())
    return f"Rejected peaks: {counts.sum():,} in {len(rejected):,} row(s) ({listed})."


def check_unused(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which writing these files would replace any."""
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise FileExistsError(
            f"{folder} already has {', '.join(taken)}, which the results would replace. "
            "Choose another folder (--out), or move those files away."
        )


def _save(
    result: LinkResult | NetworkResult,
    folder: str | PathLike[str],
    names: tuple[str, ...],
    own_table: pd.DataFrame,
) -> list[Path]:
    folder = Path(folder).expanduser()
    tables = [csv_text(table, digits=9) for table in (result.detections, result.rejected, own_table)]
    image = io.BytesIO()
    result.plot().savefig(image, format="png", dpi=150)
    summary = "".join(
        f"{line}\n" for line in (*(f"Input: {path}" for path in result.files), result.summary())
    )
    contents: list[bytes | str] = [*tables, image.getvalue(), summary.encode(errors="backslashreplace")]
    files = {folder / name: data for name, data in zip(names, contents, strict=True)}
    check_unused(folder, names)
    atomic_write_all(files)
    return list(files)
