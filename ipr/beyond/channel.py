"""`ipr.Channel`: real waveforms, real noise, and the signals that the paper's model leaves out.

docs/channels.md describes each part. None of them is in the paper.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ipr import _checks, signals
from ipr.beyond import _draws
from ipr.beyond._frames import frames_of
from ipr.engine import sources
from ipr.report.titles import case_words
from ipr.scenario import LEVEL_RANGE_DB, Matrix, Scenario, checked_array
from ipr.signals import Draw

WAVEFORMS = tuple(_draws.WAVEFORMS)
NOISES = ("white", "coloured", "impulsive", "ringing")

_COLOURED = ("coloured", "ringing")
_IMPULSIVE = ("impulsive", "ringing")
_MOST_CORRELATION = 0.999  # at 1, a channel would repeat its first sample


@dataclass(frozen=True, kw_only=True, repr=False)
class Channel:
    """A `source` of aligned samples, whose parts combine. With no arguments it is the paper's model.

    The scenario still gives the direct path, the echo, the multipath, the fading, the noise powers and the gains.
    Each level here is a power in dB over the noise of the channel that it enters, and None leaves that part out.

    Parameters
    ----------
    waveform
        "paper" (random phases), "gaussian", "ofdm" or "fm". Your own is a function of (shape, rng), or a long array
        of samples, from which each trial takes a random stretch. Either is scaled to unit power in each trial.
    noise, reference_noise
        "white", "coloured", "impulsive", "ringing" (impulses through the filter that colours), or a function of
        (shape, rng) that gives complex samples of unit power. `noise` serves all the channels, unless
        `reference_noise` gives the reference channels another.
    correlation
        Between neighbouring samples of coloured or ringing noise.
    impulse_db, impulse_rate, shared_impulses
        How much stronger an impulse is than the other samples, the share of samples that are impulses, and whether
        they strike all the links at the same times. The references are struck at other times than the rest.
    leakage_db
        The direct path in the surveillance channels: one level, or one for each link, (Nt, Nr).
    clutter_db, clutter_taps
        Stationary echoes in the surveillance channels, 1 to `clutter_taps` samples behind the direct path.
        The level is that of their sum.
    interference_db
        White Gaussian noise that a transmitter's surveillance channels share, and that stays coherent when they
        are aligned on the target.
    station_db, station_waveform
        A second station on each transmitter's frequency, in both antennas of every receiver.
    between_cells
        Whether each echo is off the tested cell, by up to half a sample and half a Doppler bin.

    Examples
    --------
    >>> channel = Channel(waveform="ofdm", leakage_db=10)
    >>> print(channel)
    OFDM waveform, leakage at 10 dB
    >>> reference, surveillance = channel(Scenario.paper(), 4, np.random.default_rng(0))
    >>> surveillance.shape
    (4, 2, 3, 1024)
    """

    waveform: str | Draw | NDArray = "paper"
    noise: str | Draw = "white"
    reference_noise: str | Draw | None = None
    correlation: float = 0.6
    impulse_db: float = 20.0
    impulse_rate: float = 0.01
    shared_impulses: bool = False
    leakage_db: float | Matrix | None = None
    clutter_db: float | None = None
    clutter_taps: int = 8
    interference_db: float | None = None
    station_db: float | None = None
    station_waveform: str | Draw | NDArray = "fm"
    between_cells: bool = False

    def __post_init__(self) -> None:
        for name, value in _checked_fields(self).items():
            object.__setattr__(self, name, value)
        _refuse_idle_fields(self)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        names = [field.name for field in dataclasses.fields(self)]
        changes = {_checks.choice("channel field", name, names): value for name, value in changes.items()}
        return dataclasses.replace(self, **changes)

    def __call__(self, scenario: Scenario, trials: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Aligned reference and surveillance samples, each (trials, Nt, Nr, L)."""
        trials = signals.checked_trials(scenario, trials)
        one_per_transmitter = (trials, scenario.nt, 1, scenario.samples)
        sent = _waveform(self.waveform, one_per_transmitter, rng)
        reference, surveillance = signals.aligned(
            scenario.replace(snr_db=None) if self.between_cells else scenario,
            trials,
            rng,
            waveform=lambda *_: sent,
            noise=partial(self._noise, self.noise),
            reference_noise=partial(self._noise, self.reference_noise or self.noise),
        )
        reference_gain, surveillance_gain = (gain[..., None] for gain in signals.gains(scenario))

        stationary = []  # spectra in the direct path's frame, which the alignment then delays and shifts
        if self.leakage_db is not None or self.clutter_db is not None:
            stationary.append(surveillance_gain * self._response(scenario, trials, rng) * fft.fft(sent))
        if self.station_db is not None:
            station = _amplitude(self.station_db) * _waveform(self.station_waveform, one_per_transmitter, rng)
            reference += reference_gain * _phases(scenario, trials, rng) * station
            stationary.append(surveillance_gain * _phases(scenario, trials, rng) * fft.fft(station))
        if stationary:
            surveillance += frames_of(scenario).to_aligned(sum(stationary[1:], start=stationary[0]))

        if self.interference_db is not None:
            interference = _draws.gaussian(one_per_transmitter, rng)
            surveillance += surveillance_gain * _amplitude(self.interference_db) * interference
        if self.between_cells and scenario.snr_db is not None:
            surveillance += surveillance_gain * _echo_between_cells(scenario, sent, rng)
        return reference, surveillance

    def _noise(self, kind: str | Draw, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
        if callable(kind):
            return _draws.own_noise(kind, shape, rng)
        noise = _draws.gaussian(shape, rng)
        if kind in _IMPULSIVE:
            noise = _draws.impulsive(noise, self.impulse_rate, self.impulse_db, self.shared_impulses, rng)
        if kind in _COLOURED:
            noise = _draws.coloured(noise, self.correlation)
        return noise

    def _response(self, scenario: Scenario, trials: int, rng: np.random.Generator) -> NDArray:
        """The frequency response of the leakage and the clutter. It broadcasts to (trials, Nt, Nr, L)."""
        links = (scenario.nt, scenario.nr)
        leakage = np.zeros((trials, *links, 1), dtype=complex)
        if self.leakage_db is not None:
            shapes = {
                (): "one level",
                links: f"one per link ({links[0]} × {links[1]}, a row per transmitter)",
            }
            levels_db = checked_array("leakage_db", self.leakage_db, shapes)
            leakage = _amplitude(levels_db[..., None]) * _phases(scenario, trials, rng)
        if self.clutter_db is None:
            return leakage
        if self.clutter_taps >= scenario.samples:
            raise ValueError(
                f"clutter_taps must be less than L = {scenario.samples}, not {self.clutter_taps}."
            )
        per_tap = _amplitude(self.clutter_db) / np.sqrt(self.clutter_taps)
        clutter = per_tap * _draws.gaussian((trials, *links, self.clutter_taps), rng)
        return fft.fft(np.concatenate([leakage, clutter], axis=-1), scenario.samples)

    def changed(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def __repr__(self) -> str:
        changed = (
            f"{name}={getattr(value, '__name__', repr(value))}" for name, value in self.changed().items()
        )
        return f"Channel({', '.join(changed)})"

    def __str__(self) -> str:
        """What differs from the paper's model, as a title has it."""
        return case_words({"source": sources.text(self)})


def _waveform(kind: Any, shape: tuple[int, ...], rng: np.random.Generator) -> NDArray:
    return _draws.own_waveform(kind, shape, rng) if callable(kind) else _draws.WAVEFORMS[kind](shape, rng)


def _amplitude(level_db: Any) -> Any:
    return 10 ** (level_db / 20)


def _phases(scenario: Scenario, trials: int, rng: np.random.Generator) -> NDArray:
    """An antenna's phase towards a transmitter is unknown, so each link has a random one: (trials, Nt, Nr, 1)."""
    return signals.waveforms((trials, scenario.nt, scenario.nr, 1), rng)


def _echo_between_cells(scenario: Scenario, sent: NDArray, rng: np.random.Generator) -> NDArray:
    """The echo over the noise, with each link's own uniform errors in delay and Doppler shift."""
    trials = len(sent)
    _, alpha, _ = signals.amplitudes(scenario)
    delays, bins = rng.uniform(-0.5, 0.5, (2, trials, scenario.nt, scenario.nr))
    echo = signals.delay_doppler(sent, delays, bins / scenario.samples)
    return alpha[..., None] * signals.fading(scenario, trials, rng) * echo


# The rest of this module checks the fields of a new channel.

_NEEDS: dict[str, str | Sequence[str]] = {
    "correlation": _COLOURED,
    "impulse_db": _IMPULSIVE,
    "impulse_rate": _IMPULSIVE,
    "shared_impulses": _IMPULSIVE,
    "clutter_taps": "clutter_db",
    "station_waveform": "station_db",
}
"""The fields that only shape another part, with the kinds of noise or the level that switches that part on."""


def _checked_fields(given: Channel) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "correlation": _checks.number("correlation", given.correlation, 0, _MOST_CORRELATION),
        "impulse_db": _checks.number("impulse_db", given.impulse_db, 0, LEVEL_RANGE_DB[1]),
        "impulse_rate": _checks.probability("impulse_rate", given.impulse_rate),
        "clutter_taps": _checks.count("clutter_taps", given.clutter_taps),
    }
    for name in ("waveform", "station_waveform"):
        waveform = getattr(given, name)
        if isinstance(waveform, str):
            fields[name] = _checks.choice(name, waveform, WAVEFORMS)
        elif not callable(waveform):
            fields[name] = _draws.Recorded(name, waveform)
    for name in ("noise", "reference_noise"):
        noise = getattr(given, name)
        if not callable(noise) and (name == "noise" or noise is not None):
            fields[name] = _checks.choice(name, noise, NOISES)
    for name in ("leakage_db", "clutter_db", "interference_db", "station_db"):
        level = getattr(given, name)
        if name == "leakage_db" and np.iterable(level) and not isinstance(level, str):
            fields[name] = _checked_table(name, level)
        elif level is not None:
            fields[name] = _checks.number(name, level, *LEVEL_RANGE_DB)
    for name in ("shared_impulses", "between_cells"):
        if not isinstance(getattr(given, name), bool | np.bool_):
            raise ValueError(f"{name} must be True or False, not {getattr(given, name)!r}.")
        fields[name] = bool(getattr(given, name))
    return fields


def _checked_table(name: str, rows: Any) -> tuple[tuple[float, ...], ...]:
    """Levels link by link, as nested tuples, so that a channel can be hashed and compared."""
    if not all(np.iterable(row) for row in rows):
        raise ValueError(f"{name} must be one level, or a row of levels for each transmitter, not {rows!r}.")
    return tuple(tuple(_checks.number(name, level, *LEVEL_RANGE_DB) for level in row) for row in rows)


def _refuse_idle_fields(channel: Channel) -> None:
    """A field that was set, and would change nothing, is a mistake."""
    for name in channel.changed():
        needs = _NEEDS.get(name)
        if isinstance(needs, str):
            if getattr(channel, needs) is None:
                raise ValueError(f"{name} does nothing without {needs}. Give that too.")
        elif needs and channel.noise not in needs and channel.reference_noise not in needs:
            raise ValueError(
                f"{name} does nothing to this noise. Set noise to {' or '.join(map(repr, needs))}."
            )
