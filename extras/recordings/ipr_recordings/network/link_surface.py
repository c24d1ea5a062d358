"""One link's statistic over delay and Doppler, and where positions and velocities fall in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ipr.scenario import Scenario
from ipr_recordings.io.recording import Samples
from ipr_recordings.mapping.blocks import Blocks
from ipr_recordings.mapping.cross_ambiguity import Grid
from ipr_recordings.targets import sidelobes

SEEN = -np.log(0.01)  # a link sees a target if its own statistic has a p-value below 0.01
# An echo's peak is sought this many Doppler cells, which is under one resolution, from where the lattice puts it.
_PEAK_SEARCH_ROWS = 3
# An echo this few Doppler resolutions from zero has lost part of its main lobe to the clutter canceller.
_SLOW = 1.25
# The measured peak is low by up to 0.6 dB between cells, and by noise, so 2 dB more than its sidelobes is erased.
_ERASING_MARGIN = 1.25


def excess_delays(scenario: Scenario, positions: NDArray) -> NDArray[np.float64]:
    """The samples by which an echo from each position follows the direct path, on every link."""
    return (scenario.echo_delays(positions) - scenario.direct_delays()) * scenario.sample_rate_hz


@dataclass
class LinkSurface:
    """One link's `cfar` statistic, from which targets are erased as they are found."""

    transmitter: int
    receiver: int
    blocks: Blocks
    signal: Samples  # the surveillance channel as it was mapped
    grid: Grid
    table: NDArray[np.float32]  # (delay, Doppler), divided by the floor
    direct_delay: float  # samples by which the direct path follows the waveform estimate
    cancelled: bool
    plain_table: NDArray[np.float32] | None = None  # before that division, if the floor is raised anywhere

    def without_floor(self) -> "LinkSurface":
        """The same link with its plain statistic."""
        return replace(self, table=self.table if self.plain_table is None else self.plain_table)

    def locate(self, scenario: Scenario, positions: NDArray) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each position's delay cell, and its Doppler cells per m/s along each coordinate."""
        link = (..., self.transmitter, self.receiver)
        rate = scenario.sample_rate_hz
        columns = self.columns(excess_delays(scenario, positions))
        with np.errstate(invalid="ignore"):  # a position on a site has no Doppler shift
            slopes = scenario.dopplers(positions[:, None], np.eye(positions.shape[1]))[link]
        return columns, np.nan_to_num(slopes) / (rate * self.grid.doppler_step)

    def columns(self, delays: NDArray) -> NDArray[np.int64]:
        """The delay cells for what `excess_delays` gives."""
        own = delays[..., self.transmitter, self.receiver] + self.direct_delay
        return np.clip(np.rint(own * self.grid.per_sample), 0, len(self.table) - 1).astype(np.int64)

    def cells(self, scenario: Scenario, positions: NDArray, velocities: NDArray) -> tuple[NDArray, NDArray]:
        """Where each position, with the velocity of the same index, falls in `table`."""
        columns, slopes = self.locate(scenario, positions)
        rows = np.rint(np.vecdot(slopes, velocities)) + self.grid.side
        return columns, np.clip(rows, 0, 2 * self.grid.side).astype(np.int64)

    def cell(self, scenario: Scenario, position: NDArray, velocity: NDArray) -> tuple[int, int]:
        """Where one target falls in `table`."""
        columns, rows = self.cells(scenario, position[None], velocity[None])
        return int(columns[0]), int(rows[0])

    def erase(self, column: int, row: int) -> None:
        """Take the echo at a cell out of the surface, with all that it can have put in other cells.

        This is CLEAN (Högbom, 1974) on amplitudes alone: the table has no phase, so a bound is subtracted.
        """
        resolutions = np.abs(self.grid.dopplers) * self.blocks.samples
        is_slow = self.cancelled and resolutions[row] < _SLOW
        if is_slow:  # what is left of its peak lies on the edge of the notch, on either side
            nearby_rows = resolutions < _SLOW + 0.5
        else:
            nearby_rows = np.abs(np.arange(len(resolutions)) - row) <= _PEAK_SEARCH_ROWS
        top_column, top_row = self._peak_near(column, nearby_rows)
        peak = self.table[top_column, top_row] * nearby_rows[top_row]

        share = self._sidelobes.share
        columns = np.arange(len(self.table))[:, None] - top_column
        rows = np.arange(len(resolutions))
        shares = share(rows - top_row, columns)
        if is_slow:  # the canceller leaves skirts on both sides of the notch, which fall as one over Doppler
            skirts = np.minimum(1, _SLOW / np.maximum(resolutions, 1))
            shares = np.maximum(shares, share(0, columns) * skirts)
        elif self.cancelled:  # the share of the echo that was taken for clutter leaves a copy at zero Doppler
            shares = shares + share(top_row - self.grid.side, 0) * share(rows - self.grid.side, columns)
        amplitudes = np.sqrt(self.table) - _ERASING_MARGIN * np.sqrt(peak) * shares
        self.table = np.square(np.maximum(amplitudes, 0), dtype=np.float32)
        self.table[column, row] = 0

    def _peak_near(self, column: int, rows: NDArray[np.bool_]) -> tuple[int, int]:
        """The highest cell in these rows, within a main lobe of the column."""
        first = max(0, column - self._sidelobes.width)
        around = self.table[first : column + self._sidelobes.width + 1] * rows
        top_column, top_row = np.unravel_index(around.argmax(), around.shape)
        return first + int(top_column), int(top_row)

    @cached_property
    def _sidelobes(self) -> sidelobes.Sidelobes:
        return sidelobes.measure(self.blocks, self.grid)
