"""Where a network can see a target: the design formula for Pd, over a map of positions.

The levels come from a free-space link budget, with the radio horizon if the heights are known. Terrain, antenna
patterns and clutter are left out. The detector is `cfar`. docs/coverage.md describes the method.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import spatial, special, stats

from ipr import _checks, exact
from ipr.beyond import design
from ipr.beyond.budget import Budget
from ipr.beyond.horizon import heights_m
from ipr.files import geodesy
from ipr.scenario import Scenario, Vector

MAX_CELLS_PER_SIDE = 2000
"""Four million cells take some seconds, and are more than a figure can show."""

_CELLS_AT_ONCE = 4096  # enough for NumPy to be fast, and 130 MB an array for the largest network
_NEGLIGIBLE = 1e-12  # of the probability that the series for a fading target leaves out
_GROWTH = 1.1  # of a map's width, at each step of the search for one that holds the covered area
_ROOM = 1.2  # a map is this much wider than that, to show how Pd falls off
_CELLS_WHILE_SEARCHING = 40  # per side
_FEWEST_CELLS = 200  # in a covered area; with fewer, counting them may miss it by several percent
_PROBE_RADII_M = np.geomspace(1, 2e7, 1200)  # in steps of 1.4%, out to half-way round the Earth
_PROBE_BEARINGS = 72
_LEAST_SHARE = 1e-3  # of the covered area; a site with less around it need not be on the map
_NARROWEST_M = 100.0  # where that search starts if the sites stand on one spot


@dataclass(frozen=True)
class Grid:
    """A square of equal square cells, at one height.

    >>> Grid((0.0, 0.0), width_m=4e3, cells=2).positions()[0]
    array([[-1000., -1000.],
           [ 1000., -1000.]])
    """

    centre: tuple[float, ...]
    """In metres. A third coordinate is the height of every cell."""
    width_m: float
    cells: int
    """Along each side."""
    origin_deg: Vector | None = None
    """That of the scenario. If there is one, the cells follow the curve of the Earth, so their z is no height."""

    def __post_init__(self) -> None:
        if _checks.number("width_m", self.width_m) <= 0:
            raise ValueError(f"A map's width must be positive, not {self.width_m:g} m.")
        object.__setattr__(self, "cells", _checks.count("cells", self.cells, 2))
        _checks.number("cells", self.cells, 2, MAX_CELLS_PER_SIDE)

    def positions(self) -> NDArray:
        """The centre of each cell, in metres: (cells, cells, D). x grows along a row, and y from row to row."""
        return self._positions.copy()

    def resized(self, width_m: float, cells: int, height_m: float | None = None) -> Self:
        """A grid with the same middle, `width_m` wide and with `cells` a side. It keeps its height by default."""
        centre = self.centre if height_m is None else (*self.centre[:2], height_m)
        return dataclasses.replace(self, centre=centre, width_m=width_m, cells=cells)

    def area_km2(self, chosen: NDArray) -> float:
        """Of the cells where `chosen` is true."""
        return np.count_nonzero(chosen) * (self.width_m / self.cells / 1e3) ** 2

    def lifted(self, east_north: NDArray) -> NDArray:
        """Points of the plane at this grid's height: (..., 2) -> (..., D)."""
        if self.origin_deg is not None:
            return geodesy.at_height(self.origin_deg, east_north, self.centre[2])
        heights = np.broadcast_to(self.centre[2:], (*east_north.shape[:-1], len(self.centre) - 2))
        return np.concatenate([east_north, heights], axis=-1)

    @cached_property
    def _positions(self) -> NDArray:
        offsets = self.width_m * ((np.arange(self.cells) + 0.5) / self.cells - 0.5)
        return self.lifted(np.stack(np.meshgrid(offsets, offsets), axis=-1) + self.centre[:2])


@dataclass(frozen=True)
class Coverage:
    """A network with its link budget and its nominal Pfa, which together give Pd at any position.

    >>> coverage = Coverage.of(Scenario.paper(samples=100_000), 1e-6, eirp_w=1e3, rcs_m2=1)
    >>> coverage.pd([[35e3, 45e3], [5000e3, 45e3]]).round(3)
    array([1., 0.])
    """

    budget: Budget
    samples: int
    """L."""
    pfa: float
    """Of one cell. A search of many cells raises that many times more false alarms."""
    fades: bool
    """Whether each link's echo is drawn afresh in each trial."""
    mnr: NDArray
    """Each link's multipath over noise, which only `out_of_range` reads. Linear, (Nt, Nr)."""

    @classmethod
    def of(cls, scenario: Scenario, pfa: float, **budget: Any) -> Self:
        """For a scenario's sites, L and kind of target. `budget` takes the keywords of `ipr.link_budget`."""
        return cls(
            budget=Budget.of(scenario, **budget),
            samples=scenario.samples,
            pfa=_checks.probability("pfa", pfa),
            fades=scenario.fluctuation is not None,
            mnr=scenario.mnr(),
        )

    def pd(self, positions: ArrayLike) -> NDArray:
        """What `ipr.predicted_pd` gives for a target at each position, in metres: (..., D) -> (...).

        It is NaN where the formula is `out_of_range`.
        """
        if self.fades:
            found = self._at(positions, lambda snr: _fading_pd(self._echoes(snr), self.pfa))
        else:
            found = design.steady_pd(self._energy(positions), self.mnr.size, self.pfa)
        return np.where(self.out_of_range(positions), np.nan, found)

    def out_of_range(self, positions: ArrayLike) -> NDArray:
        """Whether `ipr.predicted_pd` would refuse each position, since it may be optimistic: (..., D) -> (...)."""
        dnr = self.budget.dnr()

        def shortfall_db(snr: NDArray) -> NDArray:
            has_echo = snr.any(axis=(1, 2))  # without one, Pd is Pfa, exactly as the formula says
            found = np.zeros(len(snr))
            found[has_echo] = design.design_shortfall_db(dnr, snr[has_echo], self.mnr, self.samples, self.pfa)
            return found

        return self._at(positions, shortfall_db) > design.MAX_SHORTFALL_DB

    def height_m(self, position: ArrayLike) -> float | None:
        """The height of a position, as `grid` takes it. None if the sites have two coordinates."""
        if np.shape(position) == (2,):
            return None
        return round(float(heights_m(position, self.budget.origin_deg)), 3)

    def area_km2(self, grid: Grid, pd: float) -> float:
        """The area within a grid where Pd is at least `pd`."""
        if grid.origin_deg != self.budget.origin_deg:
            grid = dataclasses.replace(grid, origin_deg=self.budget.origin_deg)
        covered = self._is_covered(grid.positions(), pd)
        if np.count_nonzero(covered) >= _FEWEST_CELLS:
            return grid.area_km2(covered)
        return float(self._areas_round_sites_km2(pd, grid).sum())

    def grid(self, pd: float, height_m: float | None = None, cells: int = 200) -> Grid:
        """A grid that holds the area where Pd is at least `pd` and the sites near it, with room to spare.

        `height_m` is the target's, and is needed just when the sites have three coordinates.
        """
        pd = _checks.pd_above(pd, self.pfa)
        sites = np.vstack([self.budget.transmitters, self.budget.receivers])
        if (height_m is None) != (sites.shape[1] == 2):
            raise ValueError(
                "Give height_m if the sites have three coordinates, and leave it out if they have two."
            )
        whole = Grid(
            (0.0, 0.0, *[height_m or 0.0] * (sites.shape[1] - 2)),
            4 * _PROBE_RADII_M[-1],
            2,
            self.budget.origin_deg,
        )
        sites = _near_the_area(sites, self._areas_round_sites_km2(pd, whole))
        least, most = sites[:, :2].min(axis=0), sites[:, :2].max(axis=0)
        centre = ((least + most) / 2).tolist() + ([] if height_m is None else [height_m])

        # Outside the sites' bounding box Pd only falls outwards, so nothing is covered beyond an uncovered edge.
        width_m = _GROWTH * max(*(most - least), _NARROWEST_M)
        trial = Grid(tuple(centre), width_m, _CELLS_WHILE_SEARCHING, self.budget.origin_deg)
        while reaches_edge(self._is_covered(trial.positions(), pd)):
            trial = trial.resized(_GROWTH * trial.width_m, trial.cells)
        return trial.resized(_ROOM * trial.width_m, cells)

    def within_reach(self, places: Grid) -> Grid:
        """A grid of places for a receiver, narrowed until only its edge lies beyond every transmitter's horizon."""
        if not self.budget.has_horizon:
            return places
        transmitters = self.budget.transmitters
        reach = self.budget.horizon_m(transmitters) + geodesy.horizon_m(
            places.centre[2] - self.budget.ground_m
        )
        from_centre = np.abs(transmitters[:, :2] - places.centre[:2]).max(axis=1)
        inner_cells = max(places.cells - 2, 1)
        cell_m = 2 * float(np.max(from_centre + reach)) / inner_cells
        return places.resized(min(places.width_m, places.cells * cell_m), places.cells)

    def only_link(self, transmitter: int, receiver: int) -> Self:
        """One link on its own, with its own reference channel and a threshold for the same Pfa."""
        return self._part([transmitter], [receiver])

    def with_receiver(self, position: ArrayLike, like: int = 0) -> Self:
        """The network with one more receiver, which has the antennas, noise and losses of receiver `like`."""
        nt, nr = self.mnr.shape
        larger = self._part(list(range(nt)), [*range(nr), like])
        receivers = np.vstack([self.budget.receivers, np.asarray(position, dtype=float)])
        return dataclasses.replace(larger, budget=dataclasses.replace(larger.budget, receivers=receivers))

    def _part(self, transmitters: list[int], receivers: list[int]) -> Self:
        links = np.ix_(transmitters, receivers)
        budget = dataclasses.replace(
            self.budget,
            transmitters=self.budget.transmitters[transmitters],
            receivers=self.budget.receivers[receivers],
            noise_w=self.budget.noise_w[links],
            dnr_at_1_m=self.budget.dnr_at_1_m[links],
            snr_at_1_m=self.budget.snr_at_1_m[links],
        )
        return dataclasses.replace(self, budget=budget, mnr=self.mnr[links])

    def _is_covered(self, positions: NDArray, pd: float) -> NDArray:
        """Whether `pd` is reached at each position, by a formula that holds there."""
        pd = _checks.pd_above(pd, self.pfa)
        if self.fades:
            return self.pd(positions) >= pd
        # A steady target's Pd rises with its energy alone, so invert the formula once, and spare it in every cell.
        links = self.mnr.size
        needed = special.chndtrinc(2 * exact.cfar_threshold(self.pfa, links), 2 * links, 1 - pd) / 2
        covered = self._energy(positions) >= needed
        if covered.any():
            covered[covered] = ~self.out_of_range(positions[covered])
        return covered

    def _areas_round_sites_km2(self, pd: float, within: Grid) -> NDArray:
        """The covered area that is nearest to each site, on rings round it. Those resolve a patch of any size."""
        sites = np.vstack([self.budget.transmitters, self.budget.receivers])[:, :2]
        bearings = 2 * np.pi * np.arange(_PROBE_BEARINGS) / _PROBE_BEARINGS
        radii, bearings = (each.ravel() for each in np.meshgrid(_PROBE_RADII_M, bearings))
        offsets = radii[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        patches_km2 = (
            (radii / 1e3) ** 2 * np.log(_PROBE_RADII_M[1] / _PROBE_RADII_M[0]) * 2 * np.pi / _PROBE_BEARINGS
        )

        areas, nearest = np.zeros(len(sites)), spatial.KDTree(sites)
        for index, site in enumerate(sites):
            probes = site + offsets
            counts = (np.abs(probes - within.centre[:2]) <= within.width_m / 2).all(axis=1)
            if within.origin_deg is not None:
                counts &= np.linalg.norm(probes, axis=1) < geodesy.FARTHEST_M
            counts[counts] = nearest.query(probes[counts])[1] == index
            if counts.any():
                areas[index] = patches_km2[counts] @ self._is_covered(within.lifted(probes[counts]), pd)
        return areas

    def _echoes(self, snr: NDArray) -> NDArray:
        """Each link's integrated SNR along the waveform estimate: (cells, Nt, Nr) -> (cells, links)."""
        gain = self.samples * design.waveform_share(self.budget.dnr())
        return (gain * snr).reshape(len(snr), -1)

    def _energy(self, positions: ArrayLike) -> NDArray:
        """The sum of the `_echoes` of a target at each position: (..., D) -> (...)."""
        return self._at(positions, lambda snr: self._echoes(snr).sum(axis=1))

    def _at(self, positions: ArrayLike, of_snr: Callable[[NDArray], NDArray]) -> NDArray:
        """A function of the links' SNRs, (cells, Nt, Nr) -> (cells,), at each position, in bounded memory."""
        points = np.asarray(positions, dtype=float)
        coordinates = self.budget.receivers.shape[1]
        if points.shape[-1:] != (coordinates,) or not points.size or not np.isfinite(points).all():
            raise ValueError(
                f"positions must be finite, with {coordinates} coordinates on the last axis as the sites have. "
                f"These have the shape {points.shape}."
            )
        rows = points.reshape(-1, coordinates)
        starts = range(0, len(rows), _CELLS_AT_ONCE)
        found = [of_snr(self.budget.snr(rows[start : start + _CELLS_AT_ONCE])) for start in starts]
        return np.concatenate(found).reshape(points.shape[:-1])


def _near_the_area(sites: NDArray, areas_km2: NDArray) -> NDArray:
    """The sites that have a share of the covered area, and those that are no further from them than they are apart."""
    core = sites[areas_km2 >= _LEAST_SHARE * areas_km2.sum()]
    reach_m = max(np.ptp(core[:, :2], axis=0).max(), 2e3 * np.sqrt(areas_km2.sum()))
    distances = np.linalg.norm(sites[:, None, :2] - core[:, :2], axis=-1).min(axis=1)
    return sites[distances <= reach_m]


def reaches_edge(chosen: NDArray) -> bool:
    """Whether any of the `chosen` cells of a grid is on its edge."""
    return bool(chosen[[0, -1]].any() or chosen[:, [0, -1]].any())


def _fading_pd(echoes: NDArray, pfa: float) -> NDArray:
    """P(Σ_i (1 + echoes_i) E_i > threshold) for unit exponentials E_i, for many cells: (cells, links) -> (cells,).

    `ipr.predicted_pd` takes a contour integral for this, which is too slow for a map. But an exponential of mean
    1 + e is a sum of unit exponentials, in which each is followed by another with probability e / (1 + e). So the
    whole sum is Gamma(links + extra, 1), where `extra` is a sum of geometric counts. Only small values of `extra`
    can stay under the threshold, and the probability of each comes from a recursion with no negative term.
    """
    cells, links = echoes.shape
    threshold = exact.cfar_threshold(pfa, links)
    most_shape = max(links, stats.poisson.isf(_NEGLIGIBLE, threshold))
    under_threshold = special.gammainc(np.arange(links, most_shape + 1), threshold)

    chance_of_extra = np.zeros((len(under_threshold), cells))
    chance_of_extra[0] = 1
    for echo in echoes.T:
        another = echo / (1 + echo)
        chance_of_extra /= 1 + echo
        for extra in range(1, len(chance_of_extra)):
            chance_of_extra[extra] += another * chance_of_extra[extra - 1]
    return 1 - under_threshold @ chance_of_extra
