"""How much of an echo appears in other cells: its sidelobes, and the ambiguities of the waveform.

An echo's image in the map is the reference's own ambiguity function, moved to the echo's cell. That function is
measured on the reference, so nothing is assumed about the waveform.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ipr_recordings.mapping.blocks import MAX_CYCLES_PER_BLOCK, Blocks
from ipr_recordings.mapping.cross_ambiguity import Grid, Surface, surface

# A cell of the ambiguity function over this statistic is structure. The random pedestal passes it once in 3,000.
_STRUCTURE = 8.0
# Noise in the reference dilutes the ambiguities measured on it, by half at a DNR of 0 dB.
AMBIGUITY_MARGIN = 2.0
_SKIRT_WIDTHS = 3  # structure within this many widths of the peak belongs to the main lobe and its skirts

Cells = NDArray[np.int64] | int


@dataclass(frozen=True)
class Sidelobes:
    """Upper bounds on an echo's amplitude away from its peak, as a share of the peak's.

    The tables have Doppler offsets from -2 side to 2 side as rows, and delay offsets from 0 as columns.
    """

    lobes: NDArray[np.float32]  # the main lobe and its skirts
    ambiguities: NDArray[np.float32]  # separate peaks at other delays, such as those of a cyclic prefix
    width: int  # delay cells from the peak to where the main lobe has halved

    def share(self, rows: Cells, columns: Cells, lobes: NDArray | float = 1.0) -> NDArray[np.float32]:
        """The bound at these offsets from the peak, with the main lobe and skirts scaled by `lobes`."""
        index = self.index(rows, columns)
        return np.maximum(lobes * self.lobes[index], self.ambiguities[index])

    def index(self, rows: Cells, columns: Cells) -> tuple[NDArray, NDArray]:
        """Where these offsets are in the tables. An ambiguity function is symmetric about its origin."""
        mirrored_rows = np.where(np.less(columns, 0), np.negative(rows), rows)
        return len(self.lobes) // 2 + mirrored_rows, np.abs(columns)


def measure(blocks: Blocks, grid: Grid) -> Sidelobes:
    """Measure the bounds, over twice the map's span of Doppler: from one of its edges to the other."""
    centre = 2 * grid.side
    own = surface(blocks, blocks.delayed(0), replace(grid, side=centre), 2 * MAX_CYCLES_PER_BLOCK)
    amplitude = structure(own)
    halved = np.flatnonzero(amplitude[centre] < 0.5)
    width = max(int(halved[0]) if len(halved) else grid.shape[1], grid.per_sample)

    bound = ndimage.maximum_filter(amplitude, 3)  # the echo may lie anywhere between two cells
    # An echo between two cells has skirts like a sinc's, which a function with its peak on a cell hides.
    along_delay = _sinc_bound(np.arange(grid.shape[1]), 1 / grid.per_sample)
    along_doppler = _sinc_bound(np.abs(np.arange(-centre, centre + 1)), grid.doppler_step * blocks.samples)
    lobes = np.outer(np.maximum(bound[:, 0], along_doppler), along_delay).astype(np.float32)

    near = _SKIRT_WIDTHS * width + 1
    lobes[:, :near] = np.maximum(lobes[:, :near], bound[:, :near])
    bound[:, :near] = 0
    return Sidelobes(lobes, np.minimum(1, AMBIGUITY_MARGIN * bound), width)


def structure(image: Surface) -> NDArray[np.float32]:
    """The correlation coefficient in each cell of an echo's image, or 0 where it has only its random pedestal."""
    return np.sqrt(image.coherence) * (image.coherence * image.effective_samples[:, None] >= _STRUCTURE)


def _sinc_bound(cells: NDArray[np.int64], step: float) -> NDArray[np.float64]:
    """A sinc's envelope over its highest sample, when samples `step` apart may miss its peak by half of that."""
    nearest_distance = (cells - 0.5) * step
    highest_sample = np.sinc(min(step, 1) / 2)
    return 1 / np.maximum(1, np.pi * nearest_distance * highest_sample)
