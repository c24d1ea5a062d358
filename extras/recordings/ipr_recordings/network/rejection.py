"""Account for every peak of the joint map, so that none is dropped without a reason.

The plain map is each position's largest sum of the links' statistics, before any is divided by a floor or has a
target erased from it. Each of its local maxima over the threshold is a target, or is rejected with a reason.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ipr.scenario import Scenario
from ipr_recordings.network.joint_map import best_velocities
from ipr_recordings.network.link_surface import LinkSurface
from ipr_recordings.network.region import Lattice
from ipr_recordings.targets.peaks import Reason

# A strong echo has peaks all along its ellipses. This many are listed for each reason. The last stands for the rest.
MAX_ROWS_PER_REASON = 50


@dataclass(frozen=True)
class Rejected:
    """A peak that is no target."""

    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    statistic: float  # on the plain map
    floor: float  # by which the links' floors divided it
    reason: Reason
    target: int | None  # the one of this interval whose erasure lowered it most
    peaks: int = 1  # how many it stands for


class Ledger:
    """The peaks of the plain map, and what becomes of each as targets are erased from the surfaces.

    Make it before any target is erased, from what `best_velocities` gave for the whole lattice.
    """

    def __init__(
        self,
        surfaces: list[LinkSurface],
        scenario: Scenario,
        lattice: Lattice,
        threshold: float,
        joint_map: NDArray[np.float32],
        velocity: NDArray[np.int64],
    ) -> None:
        plain, velocity = _plain_map(surfaces, scenario, lattice, threshold, joint_map, velocity)
        peaks = _local_maxima(plain, lattice, threshold)
        self._surfaces = surfaces
        self._lattice = lattice
        self._threshold = threshold
        self._positions = lattice.positions[peaks]
        self._velocities = lattice.velocities[velocity[peaks]]
        self._statistics = plain[peaks]
        self._cells = [link.cells(scenario, self._positions, self._velocities) for link in surfaces]
        self._is_target = np.zeros(len(peaks), bool)
        self._history = [self._values()]  # over the floor, and then after each erasure
        self._erased: list[int | None] = []  # each erasure's target, or None for one outside the region

    def record_erasure(self, position: NDArray, velocity: NDArray) -> None:
        """Note that the target in this cell has just been erased from the surfaces."""
        self._is_target |= np.all(self._positions == position, axis=1) & np.all(
            self._velocities == velocity, axis=1
        )
        self._erased.append(sum(each is not None for each in self._erased))
        self._history.append(self._values())

    def record_outside(self) -> None:
        """Note that a target outside the region has just been erased from the surfaces."""
        self._erased.append(None)
        self._history.append(self._values())

    def rejected(self, left: NDArray[np.float32], velocity: NDArray[np.int64]) -> list[Rejected]:
        """The peaks that are no targets, strongest first, given what is `left` of the map after the erasures."""
        is_full = bool(left.max() > self._threshold)  # the search stopped at its limit
        history = np.array(self._history)
        rows = {}  # by their cells
        for peak in _local_maxima(left, self._lattice, self._threshold):  # some were under a target's ellipse
            state = self._lattice.positions[peak], self._lattice.velocities[velocity[peak]]
            rows[(*state[0], *state[1])] = Rejected(*state, float(left[peak]), 1.0, Reason.CROWDED, None)
        for peak in np.flatnonzero(~self._is_target):
            state = self._positions[peak], self._velocities[peak]
            statistic = float(self._statistics[peak])
            values = history[:, peak]
            floor = max(1.0, statistic / values[0]) if values[0] else 1.0
            rows[(*state[0], *state[1])] = Rejected(*state, statistic, floor, *self._verdict(values, is_full))
        return _merged(sorted(rows.values(), key=lambda row: -row.statistic))

    def _values(self) -> NDArray[np.float32]:
        by_link = [link.table[cells] for link, cells in zip(self._surfaces, self._cells, strict=True)]
        return np.sum(by_link, axis=0)

    def _verdict(self, values: NDArray[np.float32], is_full: bool) -> tuple[Reason, int | None]:
        """From a peak's statistic over the floor, followed by that after each erasure."""
        if values[0] <= self._threshold or len(values) == 1:
            return Reason.FLOOR, None
        if is_full and values[-1] > self._threshold:
            return Reason.CROWDED, None
        target = self._erased[np.diff(values).argmin()]
        return Reason.OUTSIDE if target is None else Reason.SIDELOBE, target


def _plain_map(
    surfaces: list[LinkSurface],
    scenario: Scenario,
    lattice: Lattice,
    threshold: float,
    joint_map: NDArray[np.float32],
    velocity: NDArray[np.int64],
) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
    """The joint map and its velocities without the floors, wherever that may pass the threshold."""
    most_hidden = np.zeros(len(joint_map), np.float32)
    for link in surfaces:
        if link.plain_table is not None:
            columns, _ = link.locate(scenario, lattice.positions)
            most_hidden += (link.plain_table - link.table).max(axis=1)[columns]
    again = (most_hidden > 0) & (joint_map + most_hidden > threshold)
    plain, velocity = joint_map.copy(), velocity.copy()
    plain_surfaces = [link.without_floor() for link in surfaces]
    plain[again], velocity[again] = best_velocities(
        plain_surfaces, scenario, lattice.positions[again], lattice.velocities
    )
    return plain, velocity


def _local_maxima(statistic: NDArray[np.float32], lattice: Lattice, threshold: float) -> NDArray[np.int64]:
    """The positions over the threshold that no neighbour exceeds, strongest first. A plateau counts once."""
    image = statistic.reshape([len(axis) for axis in lattice.axes])
    is_peak = (image > threshold) & (image == ndimage.maximum_filter(image, 3))
    plateaus, _ = ndimage.label(is_peak, np.ones([3] * image.ndim))
    cells = np.flatnonzero(is_peak)
    _, firsts = np.unique(plateaus.ravel()[cells], return_index=True)
    peaks = cells[firsts]
    return peaks[np.argsort(-statistic[peaks], kind="stable")]


def _merged(rows: list[Rejected]) -> list[Rejected]:
    """The first rows for each reason. The last of them counts those that are left out."""
    totals = Counter((row.reason, row.target) for row in rows)
    seen: Counter[tuple[Reason, int | None]] = Counter()
    kept = []
    for row in rows:
        kind = row.reason, row.target
        seen[kind] += 1
        if seen[kind] < MAX_ROWS_PER_REASON:
            kept.append(row)
        elif seen[kind] == MAX_ROWS_PER_REASON:
            kept.append(replace(row, peaks=1 + totals[kind] - MAX_ROWS_PER_REASON))
    return kept
