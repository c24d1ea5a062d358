"""Find a target outside the region, whose ellipses and sidelobes would pass for targets inside it.

The strongest echoes are sought on wider surfaces than the region needs. Each puts its target on an ellipse, whose
foci are the link's two sites. Along that ellipse the other links' echoes fix a position, and their Doppler shifts
give a velocity by least squares. Such a state is compared with the best inside the region, link by link.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.constants import speed_of_light
from scipy.spatial.distance import pdist

from ipr.scenario import Scenario
from ipr_recordings.mapping.blocks import split
from ipr_recordings.mapping.cross_ambiguity import Grid, surface
from ipr_recordings.network.link_surface import SEEN, LinkSurface, excess_delays
from ipr_recordings.network.region import Lattice

# The wider surfaces reach twice the region's Doppler shifts, or those of this speed, which few aircraft exceed.
_FASTEST_M_S = 340.0
_MOST_EXTRA_CELLS = 1 << 22  # of each wider surface
_MOST_ELLIPSES, _MOST_LINKS = 3, 5  # of the strongest links, that give positions and that give velocities
_MOST_POINTS = 1 << 15  # on an ellipse, which are otherwise half a sample of delay apart
_MOST_HEIGHTS = 8  # of the region's, at which an ellipsoid is cut
_BEST_POINTS = 24  # of an ellipse, inside the region and outside it, that get a velocity
# Two states explain a link equally if their statistics are within 3 dB, which either can lose between cells.
_EQUAL = 2.0
_DECISIVE = math.log(1e6)  # the other links must favour the outside by this log-likelihood ratio

State = tuple[NDArray[np.float64], NDArray[np.float64]]  # a position and a velocity, or arrays of them


class Surroundings:
    """The links' surfaces beyond the region. They are made only when a cell of the region passes the threshold."""

    def __init__(self, surfaces: list[LinkSurface], scenario: Scenario, lattice: Lattice) -> None:
        self._surfaces = surfaces
        self._scenario = scenario
        self._lattice = lattice
        self._unerased: list[State] = []

    def note_target(self, state: State) -> None:
        """Note a target inside the region. Erasing it from the wider surfaces waits until they are needed again."""
        self._unerased.append(state)

    def erase_stronger_target(self, state: State) -> bool:
        """Erase a target outside the region from every surface, if one is clearly stronger than this state inside."""
        while self._unerased:
            self._erase(self._unerased.pop())
        for link, wide in zip(self._surfaces, self._wide, strict=True):
            _inner(wide, link)[:] = link.table  # which is divided by its floor

        positions, velocities = self._states(state[1])
        by_link = self._by_link(positions, velocities)
        inside = self._by_link(
            np.vstack([state[0], _clipped(positions, self._lattice.positions)]),
            np.vstack([state[1], _clipped(velocities, self._lattice.velocities)]),
        )
        best_inside = inside[inside.sum(axis=1).argmax()]
        gained = np.maximum(0, by_link - _EQUAL * best_inside).sum(axis=1)
        lost = np.maximum(0, best_inside - _EQUAL * by_link).sum(axis=1)
        # As many ellipses as there are coordinates cross somewhere, whichever targets they belong to.
        fewest = min(np.count_nonzero(best_inside > SEEN) + 1, positions.shape[1] + 1, len(best_inside))
        margins = np.where(np.count_nonzero(by_link > SEEN, axis=1) >= fewest, gained - lost, 0)
        if margins.max(initial=0) <= _DECISIVE:
            return False

        best = margins.argmax()
        self._erase((positions[best], velocities[best]))
        for link, wide in zip(self._surfaces, self._wide, strict=True):
            link.table = _inner(wide, link).copy()
        return True

    @cached_property
    def _wide(self) -> list[LinkSurface]:
        return [_widened(link, self._scenario) for link in self._surfaces]

    def _erase(self, state: State) -> None:
        for link in self._wide:
            link.erase(*link.cell(self._scenario, *state))

    def _by_link(self, positions: NDArray, velocities: NDArray) -> NDArray[np.float32]:
        """Each state's statistic on each link."""
        columns = []
        for link in self._wide:
            delays, rows = link.cells(self._scenario, positions, velocities)
            # What is left of a slow echo lies at the edge of the notch, on either side, and not in its own cell.
            blind = max(link.cancelled / link.blocks.samples, link.grid.min_doppler)
            is_slow = np.abs(link.grid.dopplers) < (blind and blind + 1 / link.blocks.samples)
            slow = link.table[:, is_slow].max(axis=1, initial=0)
            columns.append(np.where(is_slow[rows], slow[delays], link.table[delays, rows]))
        return np.column_stack(columns)

    def _states(self, velocity: NDArray) -> State:
        """The likely states of the strongest echoes' targets. What the links leave open is as in `velocity`."""
        links = sorted(self._wide, key=lambda link: -link.table.max())
        by_delay = [link.table.max(axis=1) for link in links]
        chosen = []
        for link, own in zip(links[:_MOST_ELLIPSES], by_delay, strict=False):
            points = self._ellipse(link, int(own.argmax()))
            delays = excess_delays(self._scenario, points)
            sums = np.sum(
                [best[each.columns(delays)] for each, best in zip(links, by_delay, strict=True)], axis=0
            )
            points = points[np.argsort(-sums)]
            is_inside = np.all(points == _clipped(points, self._lattice.positions), axis=1)
            chosen += [points[is_inside][:_BEST_POINTS], points[~is_inside][:_BEST_POINTS]]
        positions = np.vstack(chosen)

        links = links[:_MOST_LINKS]
        located = [link.locate(self._scenario, positions) for link in links]
        slopes = np.stack([each for _, each in located], axis=1)  # (position, link, coordinate)
        rows = [
            link.table[at].argmax(axis=1) - link.grid.side
            for link, (at, _) in zip(links, located, strict=True)
        ]
        errors = np.transpose(rows) - slopes @ velocity
        # A link may hold no echo there, or another target's. So every large enough set of links gives a velocity.
        sizes = range(min(len(links), len(velocity)), len(links) + 1)
        sets = [list(each) for size in sizes for each in combinations(range(len(links)), size)]
        changes = [(np.linalg.pinv(slopes[:, each]) @ errors[:, each, None])[..., 0] for each in sets]
        return np.tile(positions, (len(sets), 1)), velocity + np.vstack(changes)

    def _ellipse(self, link: LinkSurface, column: int) -> NDArray[np.float64]:
        """The positions that give a link the delay of this column, or of one beside it, at the region's heights."""
        transmitter = np.array(self._scenario.transmitters[link.transmitter], float)
        receiver = np.array(self._scenario.receivers[link.receiver], float)
        sample_m = speed_of_light / self._scenario.sample_rate_hz
        lowest, highest = self._lattice.positions[[0, -1], 2:]
        heights = np.linspace(lowest, highest, _MOST_HEIGHTS if np.any(lowest < highest) else 1)
        points = []
        for each in (column - 1, column, column + 1):
            delay = max(each / link.grid.per_sample - link.direct_delay, 1 / 16)  # at 0 it would be a line
            path_m = float(np.linalg.norm(receiver - transmitter)) + delay * sample_m
            count = min(math.ceil(4 * np.pi * path_m / sample_m), _MOST_POINTS)
            points += [_level_ellipse(transmitter, receiver, path_m, height, count) for height in heights]
        return np.vstack(points)


def _level_ellipse(first: NDArray, second: NDArray, path_m: float, height: NDArray, count: int) -> NDArray:
    """Points whose distances from two foci add up to `path_m`. `height` holds their z, or nothing in a plane.

    Counted from the centre, with foci at ±f and semi-axes a and b, they are the q with |q|² - (q·f)²/a² = b².
    """
    centre, focus = (first + second) / 2, (second - first) / 2
    major = path_m / 2
    minor = math.sqrt(major**2 - focus @ focus)
    form = np.eye(len(centre)) - np.outer(focus, focus) / major**2
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    level = (major * np.cos(angles) + 1j * minor * np.sin(angles)) * np.exp(
        1j * math.atan2(focus[1], focus[0])
    )
    rays = np.column_stack([level.real, level.imag, np.zeros((count, len(height)))])
    origin = np.concatenate([[0, 0], height - centre[2:]])

    # Each ray from the origin meets the ellipse at the root of a quadratic, unless the ellipsoid is not that high.
    square, linear = np.vecdot(rays @ form, rays), rays @ form @ origin
    discriminant = linear**2 - square * (origin @ form @ origin - minor**2)
    lengths = (np.sqrt(np.maximum(discriminant, 0)) - linear) / square
    return centre + origin + lengths[:, None] * rays


def _clipped(points: NDArray, lattice_points: NDArray) -> NDArray:
    """The nearest points of the lattice's box, whose corners are its first and last points."""
    return np.clip(points, lattice_points[0], lattice_points[-1])


def _widened(link: LinkSurface, scenario: Scenario) -> LinkSurface:
    """The link over more delays and Doppler shifts, on the same cells."""
    grid, blocks, rate = link.grid, link.blocks, scenario.sample_rate_hz
    # An ellipse through the region has points whose other links' delays are longer by about twice the network's span.
    span_m = pdist([*scenario.transmitters, *scenario.receivers]).max()
    more_delay = min(2 * span_m / speed_of_light * rate, blocks.samples / 4)
    fastest = 2 * _FASTEST_M_S * np.array(scenario.carriers_hz)[link.transmitter] / speed_of_light / rate
    side = min(max(2 * grid.side, fastest / grid.doppler_step), 1 / 2 / grid.doppler_step)
    more_side = max(0, side - grid.side)

    def widened_by(share: float) -> Grid:
        return replace(
            grid, max_delay=grid.max_delay + int(share * more_delay), side=grid.side + int(share * more_side)
        )

    share = 1.0
    while math.prod(widened_by(share).shape) > math.prod(grid.shape) + _MOST_EXTRA_CELLS:
        share /= 2
    wide = widened_by(share)

    unread = max(0, wide.max_delay - blocks.lag)  # samples of the reference before the interval's margin
    blocks = split(np.pad(blocks.padded, (unread, 0)), blocks.lead, blocks.lag + unread, wide.dopplers[-1])
    statistic = surface(blocks, link.signal, wide).statistic()
    statistic[wide.notch(blocks.samples) if link.cancelled else np.abs(wide.dopplers) < wide.min_doppler] = 0
    return replace(link, blocks=blocks, grid=wide, table=np.ascontiguousarray(statistic.T), plain_table=None)


def _inner(wide: LinkSurface, link: LinkSurface) -> NDArray[np.float32]:
    """The part of a wider surface's table that the link's own covers."""
    first = wide.grid.side - link.grid.side
    return wide.table[: len(link.table), first : first + link.table.shape[1]]
