"""Give every peak of an interval a verdict: it is a target, or it is rejected for a stated reason.

The peaks are the echoes that CLEAN subtracted, the local maxima of the map that it left, and the local maxima that
went with those echoes. They all pass through one list, which nothing is ever taken out of. A peak is a target if it
passes the threshold over the floor, after allowing for what any stronger peak could have put in its cell.
"""

from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.mapping.cross_ambiguity import Grid, surface
from ipr_recordings.targets import sidelobes
from ipr_recordings.targets.clean_subtraction import Component, Subtraction, local_maxima
from ipr_recordings.targets.noise_floor import ONE_SIDED, Map

MAX_PEAKS = 2000  # above the floor, that are judged one by one
MAX_MINOR_PEAKS = 500  # of the floor, and of the subtracted echoes' sidelobes, that get a row each
# Peaks at one range that are this many Doppler resolutions apart, or closer, are one echo. Three apart are two.
_SAME_ECHO = 2.25
# A mirror image lies within this many resolutions of the opposite of its echo's Doppler shift.
_MIRROR_TOLERANCE = 1.0
# A real echo differs from the fitted one. The error may have this share of its amplitude one resolution away, in
# delay or Doppler, and falls with the square of the distance: -31 dB at three resolutions.
_MISFIT = 0.25
# Range sidelobes reach this many resolutions. Structure further out is an ambiguity of the waveform.
_RANGE_SIDELOBES = 12


class Reason(Enum):
    """Why a peak is no target. The first three name another peak as their source."""

    SIDELOBE = "sidelobe"
    SPREAD = "Doppler spread"
    MIRROR = "mirror image"
    FLOOR = "raised floor"
    NOTCH = "clutter notch"
    MIN_DOPPLER = "under the least Doppler shift"
    OUTSIDE = "outside the search"
    DIRECT_PATH = "ambiguity of the direct path"
    CROWDED = "too many peaks"


@dataclass(frozen=True)
class Peak:
    """A peak of the map, with its verdict."""

    row: int  # past the edge of the map, for an echo outside it or one with only an end of its sweep inside
    column: int
    statistic: float  # before any division by the floor
    floor: float
    sweep: float = 0.0  # Doppler resolutions crossed during the interval
    count: int = 1  # the local maxima that it stands for
    reason: Reason | None = None  # None for a target
    source: int | None = None  # the index of the peak that it comes from


@dataclass(frozen=True)
class Findings:
    """All the peaks of one interval. No chain of sources leads back to its start."""

    peaks: list[Peak]

    @property
    def crowded(self) -> bool:
        """Whether there were too many peaks above the floor to judge them all."""
        return any(peak.reason is Reason.CROWDED for peak in self.peaks)

    @property
    def has_repeats(self) -> bool:
        """Whether two targets have the same Doppler shift, to within a row of the map."""
        rows = sorted(peak.row for peak in self.peaks if peak.reason is None)
        return bool(np.any(np.diff(rows) <= 1))

    def origin(self, index: int) -> int:
        """The peak at the end of a chain of sources."""
        while (source := self.peaks[index].source) is not None:
            index = source
        return index


def find_targets(cleaned: Cleaned, subtraction: Subtraction, grid: Grid, threshold: float) -> Findings:
    """Judge the subtracted echoes in the order of their subtraction, and then the other peaks, strongest first."""
    judge = _Judge(cleaned, subtraction, grid, threshold)
    for component in subtraction.components:
        judge.add_subtracted(component)

    statistic, floor = subtraction.statistic, subtraction.floor.level
    maxima = local_maxima(statistic, threshold)
    over_floor = maxima & (statistic > threshold * floor)
    candidates, crowd = judge.strongest(statistic, over_floor, MAX_PEAKS)
    buried, rest_of_floor = judge.strongest(statistic, maxima & ~over_floor, MAX_MINOR_PEAKS)
    for peak in sorted(candidates + buried, key=lambda peak: -peak.statistic):
        judge.add_remaining(peak)
    judge.peaks += [replace(peak, reason=Reason.CROWDED) for peak in crowd]
    judge.peaks += [replace(peak, reason=Reason.FLOOR) for peak in rest_of_floor]

    if subtraction.components:
        before = _first_map(cleaned, subtraction)
        gone = local_maxima(before, threshold) & ~judge.cells_with_a_verdict()
        listed, rest = judge.strongest(before, gone, MAX_MINOR_PEAKS)
        for peak in listed + rest:
            judge.add_gone(peak)
    return Findings(judge.peaks)


def _first_map(cleaned: Cleaned, subtraction: Subtraction) -> Map:
    """The map before any subtraction, with no peak lower than a plain cross-ambiguity function would show it.

    A strong echo's ambiguities count towards the measured noise, which lowers the number of independent samples.
    The number that was measured without the echo is free of that.
    """
    independent = np.minimum(subtraction.surface.effective_samples, len(cleaned.residual))
    return np.maximum(cleaned.surface.statistic(), independent[:, None] * cleaned.surface.coherence)


# What is kept of each peak so far, to judge weaker ones by. `lowest` and `highest` bound its Doppler shifts, in
# resolutions. A `sidelobe` of another peak is no part of an echo, and casts no sidelobes of its own.
_STRONGER = np.dtype(
    [
        ("row", int),
        ("column", int),
        ("amplitude", float),  # over the noise. The statistic of a very strong echo understates it.
        ("lowest", float),
        ("highest", float),
        ("subtracted", bool),
        ("on_floor", bool),
        ("sidelobe", bool),
    ]
)


class _Judge:
    """The list of an interval's peaks, and the tests that a new one goes through."""

    def __init__(self, cleaned: Cleaned, subtraction: Subtraction, grid: Grid, threshold: float) -> None:
        self.cleaned = cleaned
        self.subtraction = subtraction
        self.grid = grid
        self.threshold = threshold
        self.peaks: list[Peak] = []
        self.blocks = cleaned.cancel.blocks
        self.per_row = grid.doppler_step * self.blocks.samples
        self.notch = grid.notch(self.blocks.samples)
        self.range_resolution = cleaned.lobe.resolution * grid.per_sample  # columns
        # Columns on each side of a peak that are in its range cell.
        self.same_range = max(1, int(min(self.range_resolution / 2, grid.shape[1])))
        self._noise = subtraction.surface.noise
        self._stronger = np.zeros(len(subtraction.components) + MAX_PEAKS + MAX_MINOR_PEAKS, _STRONGER)

    def strongest(
        self, statistic: Map, maxima: NDArray[np.bool_], most: int
    ) -> tuple[list[Peak], list[Peak]]:
        """The strongest maxima, with a ridge within one range cell as one; and one peak for all the rest, if any."""
        rows, columns = np.nonzero(maxima)
        order = np.argsort(-statistic[rows, columns], kind="stable")
        cells: list[tuple[int, int]] = []
        counts: list[int] = []
        owner = np.full(statistic.shape, -1, np.int16) if len(order) else np.zeros(0, np.int16)
        for rank, (row, column) in enumerate(zip(rows[order].tolist(), columns[order].tolist(), strict=True)):
            if owner[row, column] >= 0:
                counts[owner[row, column]] += 1
                continue
            cells.append((row, column))
            if len(cells) > most:
                counts.append(len(order) - rank)
                break
            counts.append(1)
            owner[self._range_cell(row, column)] = len(cells) - 1
        floor = self.subtraction.floor.level
        peaks = [
            Peak(*cell, float(statistic[cell]), float(floor[cell]), count=count)
            for cell, count in zip(cells, counts, strict=True)
        ]
        return peaks[:most], peaks[most:]

    def add_subtracted(self, component: Component) -> None:
        """Judge an echo that CLEAN subtracted."""
        row = self.grid.nearest_row(component.row)
        statistic = self.subtraction.surface.statistic_of(component.power, row)
        if component.is_outside:
            peak = Peak(component.row, component.column, statistic, 1.0, reason=Reason.OUTSIDE)
            self._stronger[len(self.peaks)]["sidelobe"] = True  # what it leaves is in `_left_from_outside`
            self.peaks.append(peak)
            return
        final_floor = float(self.subtraction.floor.level[row, component.column])
        floor = component.hidden_by or min(final_floor, component.highest_floor)
        peak = Peak(component.row, component.column, statistic, floor, component.sweep)
        is_hidden = component.hidden_by and not self.notch[row]
        peak = replace(peak, reason=Reason.FLOOR) if is_hidden else self._judged(peak)
        self._add(peak, component)

    def add_remaining(self, peak: Peak) -> None:
        """Judge a peak of the map that CLEAN left."""
        self._add(self._judged(peak), None)

    def add_gone(self, peak: Peak) -> None:
        """Put a peak that CLEAN removed down to the echo that it went with."""
        source = int(self.subtraction.removed_by[peak.row, peak.column])
        echo = self._stronger[source]
        is_part = echo["lowest"] < self._doppler(peak) < echo["highest"] and self._at_same_range(peak, echo)
        self.peaks.append(replace(peak, reason=Reason.SPREAD if is_part else Reason.SIDELOBE, source=source))

    def cells_with_a_verdict(self) -> NDArray[np.bool_]:
        """The cells that the peaks so far stand for."""
        covered = np.zeros(self.grid.shape, bool)
        for peak in self.peaks:
            if peak.row == self.grid.nearest_row(peak.row) and peak.reason is not Reason.OUTSIDE:
                covered[self._range_cell(peak.row, peak.column)] = True
        return covered

    def _range_cell(self, row: int, column: int) -> tuple[slice, slice]:
        rows = slice(max(0, row - 1), row + 2)
        return rows, slice(max(0, column - self.same_range), column + self.same_range + 1)

    def _doppler(self, peak: Peak) -> float:
        return (peak.row - self.grid.side) * self.per_row

    def _add(self, peak: Peak, component: Component | None) -> None:
        below, above = (component.below, component.above) if component else (0.0, 0.0)
        row = self.grid.nearest_row(peak.row)
        is_part_of_floor = peak.source is not None and self._stronger["on_floor"][peak.source]
        self._stronger[len(self.peaks)] = (
            row,
            peak.column,
            np.sqrt(component.power / self._noise[row] if component else peak.statistic),
            self._doppler(peak) - below,
            self._doppler(peak) + above,
            component is not None,
            peak.reason in (Reason.FLOOR, Reason.NOTCH) or is_part_of_floor,
            peak.reason is Reason.SIDELOBE and component is None,
        )
        self.peaks.append(peak)

    def _judged(self, peak: Peak) -> Peak:
        """The peak with the first reason that rejects it, if any does."""
        row = self.grid.nearest_row(peak.row)
        if self.notch[row] and self.grid.min_doppler * self.blocks.samples > 1:
            return replace(peak, reason=Reason.MIN_DOPPLER)
        if self.notch[row] and not peak.sweep:
            return replace(peak, reason=Reason.NOTCH)
        # Amplitudes add at worst in phase. This much could come from other peaks, and the rest would still pass.
        to_spare = np.sqrt(peak.statistic) - np.sqrt(self.threshold * peak.floor)
        if to_spare <= 0:
            return replace(peak, reason=Reason.FLOOR)

        stronger = self._stronger[: len(self.peaks)]
        if len(stronger):
            if (mirrors := self._mirrors(peak, stronger)).any():
                return replace(peak, reason=Reason.MIRROR, source=int(mirrors.argmax()))
            if (parts := self._parts(peak, stronger)).any():
                return replace(peak, reason=Reason.SPREAD, source=int(parts.argmax()))
            if (leaks := self._leaks(row, peak.column, stronger)).max() >= to_spare:
                return replace(peak, reason=Reason.SIDELOBE, source=int(leaks.argmax()))
        if self._left_from_outside[row, peak.column] >= to_spare:
            sources = (index for index, each in enumerate(self.subtraction.components) if each.is_outside)
            return replace(peak, reason=Reason.SIDELOBE, source=next(sources))
        if self._could_be_direct_path(row, peak.column, to_spare):
            return replace(peak, reason=Reason.DIRECT_PATH)
        return peak

    def _at_same_range(self, peak: Peak, stronger: NDArray) -> NDArray[np.bool_]:
        return (np.abs(stronger["column"] - peak.column) <= self.same_range) & ~stronger["sidelobe"]

    def _parts(self, peak: Peak, stronger: NDArray) -> NDArray[np.bool_]:
        """Which stronger peaks are parts of the same echo. A part links further ones (single-linkage clustering)."""
        gap = np.maximum(stronger["lowest"] - self._doppler(peak), self._doppler(peak) - stronger["highest"])
        return self._at_same_range(peak, stronger) & (gap <= _SAME_ECHO) & ~stronger["on_floor"]

    def _mirrors(self, peak: Peak, stronger: NDArray) -> NDArray[np.bool_]:
        """Which stronger peaks have their mirror image here. A subtracted peak of the floor may have an equal one."""
        opposite = -self._doppler(peak)
        gap = np.maximum(stronger["lowest"] - opposite, opposite - stronger["highest"])
        is_other_side = (stronger["row"] - self.grid.side) * opposite > 0
        powers = stronger["amplitude"] ** 2 * self._noise[stronger["row"]]
        power = peak.statistic * self._noise[self.grid.nearest_row(peak.row)]
        is_enough = np.where(stronger["on_floor"], stronger["subtracted"], powers > ONE_SIDED * power)
        return self._at_same_range(peak, stronger) & is_other_side & (gap <= _MIRROR_TOLERANCE) & is_enough

    @cached_property
    def _sidelobes(self) -> sidelobes.Sidelobes:
        """Measuring them costs two maps, so it waits until a peak needs it."""
        return sidelobes.measure(self.blocks, self.grid)

    def _leaks(self, row: int, column: int, stronger: NDArray) -> NDArray[np.float64]:
        """The most amplitude that each stronger peak can have in a cell."""
        rows, columns = row - stronger["row"], column - stronger["column"]
        index = self._sidelobes.index(rows, columns)
        lobes, ambiguities = self._sidelobes.lobes[index], self._sidelobes.ambiguities[index]
        whole = np.maximum(lobes, ambiguities)

        # Noise in the reference limits a subtraction as it does the canceller. It leaves nothing at the echo's own
        # delay, which the fit sets to zero. Range sidelobes are left only if the noise is wider than the signal,
        # and then twice: the signal's own, and those of the noise that was subtracted with it.
        in_range = np.abs(columns) / self.range_resolution
        of_sidelobes = 2 * min(self.cleaned.uncancelled, self.cleaned.lobe.wide_noise)
        nearby = np.where(np.abs(columns) > self.same_range, of_sidelobes, 0)
        noise_share = np.where(in_range > _RANGE_SIDELOBES, self.cleaned.uncancelled, nearby)
        misfit = _MISFIT / np.maximum(1, in_range**2 + (rows * self.per_row) ** 2)
        shares = np.where(stronger["subtracted"], np.maximum(noise_share * whole, misfit), whole)
        return shares * stronger["amplitude"] * ~stronger["sidelobe"]

    def _could_be_direct_path(self, row: int, column: int, to_spare: float) -> bool:
        """A noisy reference cancels only part of the direct path, and the rest keeps its ambiguities.

        That rest is at most the share g of the residual, if the canceller left g of the channel. Nor can it be more
        than the share 1 - g that was cancelled.
        """
        uncancelled = self.cleaned.uncancelled
        independent_samples = self.blocks.samples / max(1.0, self.cleaned.lobe.resolution)
        amplitude = np.sqrt(min(uncancelled, 1 - uncancelled) * independent_samples)
        if amplitude < to_spare:
            return False
        return bool(amplitude * self._sidelobes.share(row - self.grid.side, column, lobes=0) >= to_spare)

    @cached_property
    def _left_from_outside(self) -> NDArray[np.floating]:
        """The most amplitude that a noisy reference leaves in each cell, of the echoes subtracted outside the map."""
        if self.subtraction.from_outside is None:
            return np.zeros(self.grid.shape, np.float32)
        removed = surface(self.blocks, self.subtraction.from_outside, self.grid)
        amplitude = sidelobes.structure(removed) * np.sqrt(removed.energy / self._noise[:, None])
        return sidelobes.AMBIGUITY_MARGIN * self.cleaned.uncancelled * ndimage.maximum_filter(amplitude, 3)
