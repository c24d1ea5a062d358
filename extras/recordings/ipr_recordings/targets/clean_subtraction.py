"""CLEAN: take the strong echoes out of an interval, strongest first, and map it again each time.

The method is Högbom's (Astronomy and Astrophysics Supplement 15, 1974), applied to the samples. It removes an echo's
sidelobes, and the pedestal that would hide weaker targets. The noise and the floor are then measured on what is
left, so that no echo lowers a statistic. Whether a subtracted echo is a target is for `peaks` to decide.
An echo that lies outside the map is subtracted too, if a peak leads to it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ipr_recordings.io.recording import Samples
from ipr_recordings.io.samples import energy, phasor
from ipr_recordings.mapping.cleaning import Cleaned
from ipr_recordings.mapping.cross_ambiguity import Grid, Surface, surface
from ipr_recordings.mapping.narrowband_noise import Bands
from ipr_recordings.targets import doppler_spread, noise_floor, outside
from ipr_recordings.targets.acceleration import Chirp, ChirpSearch
from ipr_recordings.targets.echo_fit import Fit, subtract_echo
from ipr_recordings.targets.noise_floor import ONE_SIDED, Floor, Map

MAX_SUBTRACTIONS = 32
_MOST_TRACED = 16  # weak peaks that are traced to echoes outside the map. Each takes a few long FFTs.
# Echoes over this statistic are subtracted. The highest sidelobe of a weaker one, at -13 dB, is under 5.
_STRONG = 100.0
# A peak that holds this share of the signal is subtracted even if it is part of the floor: its pedestal hides targets.
_DOMINANT = 0.25
# Doppler resolutions, over which the syllables of FM speech spread a line at other delays.
_SIDELOBE_REACH = 3
# Bands that are searched for a chirp, at most. They bound the time that a cluttered map takes.
_MOST_BANDS, _MOST_WIDE_BANDS, _WIDE = 16, 4, 256
_BANDS_ON_FLOOR = 2  # a chirp through zero Doppler raises the floor under itself
_FITTED_WIDTH = 3  # resolutions: a fit has three terms in time, and each takes one cell's noise
# A wandering echo is reported as a chirp only if the chirp has this share of its energy.
_MOSTLY_A_CHIRP = 0.5


@dataclass(frozen=True)
class Component:
    """An echo that was subtracted."""

    row: int  # past the edge of the map, if only an end of its sweep is inside
    column: int
    power: float  # the energy that its cell, or its chirp, explained
    sweep: float = 0.0  # Doppler resolutions crossed during the interval
    below: float = 0.0  # Doppler resolutions that it occupies on each side of its row
    above: float = 0.0
    hidden_by: float = 0.0  # the floor, if the peak did not stand above that
    # The floor before the subtraction, if the peak was one-sided. Afterwards its mirror image may count as floor.
    highest_floor: float = np.inf
    is_outside: bool = False  # its row or its column lies beyond the map


@dataclass(frozen=True)
class Subtraction:
    """An interval without its strong echoes."""

    components: list[Component]  # in the order of their subtraction
    residual: Samples
    surface: Surface
    statistic: Map
    floor: Floor
    # For each cell that passed the threshold, the component whose subtraction lowered it most.
    removed_by: NDArray[np.int8]
    complete: bool  # no strong echo is left
    from_outside: Samples | None  # what was subtracted for the echoes outside the map, if there were any


def subtract_strong_echoes(cleaned: Cleaned, grid: Grid, threshold: float) -> Subtraction:
    """Subtract echoes until none is left that is strong, or accelerating, and above the floor."""
    blocks, residual, cells = cleaned.cancel.blocks, cleaned.residual, cleaned.surface
    correlation = cleaned.lobe.cell_correlation(grid.per_sample)
    statistic = cells.statistic()
    # Follow the cells that pass, also those that would if the noise were white, to see which echo each goes with.
    passed = np.nonzero(np.maximum(statistic, blocks.samples * cells.coherence) > threshold)
    powers = [cells.coherence[passed] * cells.energy]
    components: list[Component] = []
    from_outside = None
    while True:
        independent = grid.doppler_step * blocks.samples * cells.duty
        floor = noise_floor.measure(
            statistic, grid, independent, correlation, cleaned.stationary, cells.noise
        )
        search = ChirpSearch(
            blocks=blocks,
            signal=residual,
            grid=grid,
            noise=cells.noise,
            floor=floor.level,
            duty=cells.duty,
            lobe=cleaned.lobe.columns(grid),
            resolves_range=bool(np.isfinite(cleaned.lobe.resolution)),
            threshold=threshold,
        )
        component = _strong_echo(search, cells, statistic, floor) or _faint_chirp(search, statistic)
        suspects = [component] if component else _weak_peaks(cells, statistic, threshold * floor.level)
        component = _echo_outside(cleaned, search, suspects) or component
        if component is None or len(components) == MAX_SUBTRACTIONS:
            break
        if component.is_outside:
            cleaned, residual = _without_outside_echo(cleaned, search, component)
            from_outside = search.signal - residual + (0 if from_outside is None else from_outside)
        else:
            component, residual = _subtracted(cleaned, search, cells, component)
            cell = grid.nearest_row(component.row), component.column
            if floor.one_sided[cell]:
                component = replace(component, highest_floor=float(floor.level[cell]))
        components.append(component)
        cells = surface(blocks, residual, grid, emptied=_emptied(components, grid, blocks.samples))
        statistic = cells.statistic()
        powers.append(cells.coherence[passed] * cells.energy)

    removed_by = np.zeros(grid.shape, np.int8)
    if components:
        removed_by[passed] = np.diff(powers, axis=0).argmin(axis=0)
    return Subtraction(
        components, residual, cells, statistic, floor, removed_by, component is None, from_outside
    )


def local_maxima(statistic: Map, least: float | Map) -> NDArray[np.bool_]:
    """The cells that are above `least`, and not below any of their eight neighbours."""
    over = statistic > least
    if not over.any():
        return over
    return over & (statistic == ndimage.maximum_filter(statistic, 3))


def _weak_peaks(cells: Surface, statistic: Map, least: Map) -> list[Component]:
    """The strongest of the peaks that pass, and are too weak to be subtracted."""
    rows, columns = np.nonzero(local_maxima(statistic, least))
    order = np.argsort(-statistic[rows, columns])[:_MOST_TRACED]
    peaks = zip(rows[order].tolist(), columns[order].tolist(), strict=True)
    return [Component(row, column, cells.power(row, column)) for row, column in peaks]


def _echo_outside(cleaned: Cleaned, search: ChirpSearch, peaks: list[Component]) -> Component | None:
    """The first echo outside the map that one of these peaks leads to."""
    grid = search.grid
    for peak in peaks:
        noise = float(search.noise[grid.nearest_row(peak.row)])
        echo = outside.stronger_echo(cleaned, search.signal, grid, (peak.row, peak.column), peak.sweep, noise)
        if echo:
            row = round(echo.doppler / grid.doppler_step) + grid.side
            return Component(
                row, echo.delay * grid.per_sample, echo.amplitude**2, echo.sweep, is_outside=True
            )
    return None


def _without_outside_echo(cleaned: Cleaned, search: ChirpSearch, echo: Component) -> tuple[Cleaned, Samples]:
    """The interval and the signal, both blanked where the echo has no reference, and the signal without it."""
    grid = search.grid
    delay = echo.column // grid.per_sample
    blanked = np.union1d(cleaned.cancel.blanked, outside.unreferenced(search.blocks, delay))
    cleaned = replace(cleaned, cancel=replace(cleaned.cancel, blanked=blanked))
    signal = search.signal.copy()
    signal[blanked] = 0
    fit = subtract_echo(cleaned, signal, delay, (echo.row - grid.side) * grid.doppler_step, echo.sweep)
    if not doppler_spread.is_spread(fit.waveform, signal, search.threshold):
        return cleaned, fit.residual
    band = doppler_spread.occupied_band(fit.waveform, signal)
    return cleaned, cleaned.cancel(doppler_spread.subtract_band(fit.waveform, fit.residual, band))


def _emptied(components: list[Component], grid: Grid, samples: int) -> Bands:
    """Where the subtractions took the noise too. A sweep loses little of it, since it stays nowhere for long."""
    bands = []
    for each in components:
        doppler = (each.row - grid.side) * grid.doppler_step
        extra = (_FITTED_WIDTH - abs(each.sweep)) / 2
        bands.append((doppler - (each.below + extra) / samples, doppler + (each.above + extra) / samples))
    return bands


def _strong_echo(search: ChirpSearch, cells: Surface, statistic: Map, floor: Floor) -> Component | None:
    """The strongest peak that is worth subtracting, as a chirp if it is one."""
    is_eligible = statistic > max(_STRONG, search.threshold)
    if not is_eligible.any():
        return None
    over_floor = statistic > search.threshold * floor.level
    # The floor's own peaks stay, unless one dominates, or every target shares its delay and lies in its sidelobes.
    if cells.coherence.max() <= _DOMINANT and not search.is_one_range_cell:
        is_eligible &= over_floor & ~_beside_hidden_peak(statistic, is_eligible & ~over_floor, search.per_row)
        if not is_eligible.any():
            return None
    row, column = map(int, np.unravel_index(np.argmax(cells.coherence * is_eligible), statistic.shape))

    doppler = (row - search.grid.side) * search.per_row
    bands = (
        band for band in search.bands(statistic[:, [column]]) if abs(band.centre - doppler) <= band.width
    )
    if band := next(bands, None):
        band = replace(band, column=column)
        if found := search.refocus(band):
            return _chirp_component(search, *found)
    # The floor under a one-sided peak may be its own sidelobes, so that is judged when they have gone.
    is_hidden = not over_floor[row, column] and not floor.one_sided[row, column]
    hidden_by = float(floor.level[row, column]) if is_hidden else 0.0
    return Component(row, column, cells.power(row, column), hidden_by=hidden_by)


def _beside_hidden_peak(statistic: Map, is_hidden: NDArray[np.bool_], per_row: float) -> NDArray[np.bool_]:
    """The cells that may be sidelobes of a stronger peak of the floor. They are left for `peaks` to judge."""
    hidden = np.max(statistic, axis=1, where=is_hidden, initial=0)
    nearby = ndimage.maximum_filter1d(hidden, 2 * round(_SIDELOBE_REACH / per_row) + 1)
    return statistic < nearby[:, None]


def _faint_chirp(search: ChirpSearch, statistic: Map) -> Component | None:
    """An accelerating echo that has no strong peak until it is refocused."""
    bands = search.bands(statistic / search.floor)[:_MOST_BANDS]
    if search.floor.max() > 1:
        bands = search.bands(statistic)[:_BANDS_ON_FLOOR] + bands
    for rank, band in enumerate(bands):
        is_affordable = rank < _MOST_WIDE_BANDS or band.width < _WIDE
        if is_affordable and (found := search.refocus(band)):
            return _chirp_component(search, *found)
    return None


def _chirp_component(search: ChirpSearch, column: int, chirp: Chirp) -> Component:
    row = round(chirp.centre / search.per_row) + search.grid.side
    half = abs(chirp.sweep) / 2
    return Component(row, column, chirp.power, chirp.sweep, below=half, above=half)


def _subtracted(
    cleaned: Cleaned, search: ChirpSearch, cells: Surface, component: Component
) -> tuple[Component, Samples]:
    """The component with what its fit showed, and the signal without it."""
    blocks, grid, signal = search.blocks, search.grid, search.signal
    delay = component.column / grid.per_sample
    doppler = (component.row - grid.side) * grid.doppler_step
    fit = subtract_echo(cleaned, signal, delay, doppler, component.sweep)
    in_notch = grid.notch(blocks.samples)[grid.nearest_row(component.row)] and not component.sweep
    if component.hidden_by or in_notch:
        return component, fit.residual  # it is no target, and the band around it may hold some
    if not doppler_spread.is_spread(fit.waveform, signal, search.threshold):
        return component, fit.residual

    lowest, highest = doppler_spread.occupied_band(fit.waveform, signal)
    component = replace(component, below=component.below - lowest, above=component.above + highest)
    if component.sweep:
        residual = cleaned.cancel(doppler_spread.subtract_band(fit.waveform, fit.residual, (lowest, highest)))
        if component.power > _MOSTLY_A_CHIRP * (energy(signal) - energy(residual)):
            return component, residual
    return _wandering(cleaned, search, cells, component, fit)


def _wandering(
    cleaned: Cleaned, search: ChirpSearch, cells: Surface, rough: Component, fit: Fit
) -> tuple[Component, Samples]:
    """An echo that no chirp fits, at the peak of its spectrum, and the signal without its whole band."""
    grid, signal = search.grid, search.signal
    dopplers = grid.dopplers * len(signal)
    delayed = fit.waveform * fit.phase.conj()

    def steady_echo(row: int) -> Samples:
        return delayed * phasor(grid.dopplers[row], len(signal))

    row = grid.nearest_row(rough.row)
    shift = doppler_spread.strongest_shift(steady_echo(row), signal, (-rough.below, rough.above))
    at_peak = grid.nearest_row(row + round(shift / search.per_row))
    if not grid.notch(len(signal))[at_peak]:
        row = at_peak
    echo = steady_echo(row)
    lowest, highest = doppler_spread.occupied_band(echo, signal)

    # The band ends at zero Doppler. What lies past that is clutter, or moves the other way.
    centre = dopplers[row]
    reaches_zero = lowest < -centre < highest
    if reaches_zero:
        lowest, highest = (-centre, highest) if centre > 0 else (lowest, -centre)
    inside = (dopplers >= centre + lowest) & (dopplers <= centre + highest)
    powers = cells.coherence[:, rough.column] * cells.energy
    component = Component(row, rough.column, float(powers[inside].max()), below=-lowest, above=highest)

    # Clutter that sways reaches out from zero on both sides, and by chance may peak on one.
    if reaches_zero and powers[inside].sum() < ONE_SIDED * powers[inside[::-1]].sum():
        floor = max(1.0, float(np.mean(powers[inside] / cells.noise[inside])))
        return replace(component, below=0.0, above=0.0, hidden_by=floor), fit.residual
    return component, cleaned.cancel(doppler_spread.subtract_band(echo, signal, (lowest, highest)))
