"""Where the sites and the target are, and how strong each link is. SI units throughout.

A link is one transmitter as heard at one receiver. Its direct path, echo and multipath are each given as a
ratio to the noise: the DNR, SNR and MNR. As in the paper, a scenario fixes the average of each ratio over the
links, and the geometry only decides how that average is shared. `ipr.link_budget` sets absolute levels.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import speed_of_light

from ipr import _checks

MAX_SITES = 64
"""Most transmitters, and most receivers, in one scenario."""
MAX_LENGTH = 10**10
"""Largest L. Beyond it, rounding in the Gram matrix would begin to show in the statistics."""
LEVEL_RANGE_DB = (-200, 100)
"""Of the average DNR, SNR and MNR. Above it, rounding in the Gram matrix would begin to hide the noise."""

_IMBALANCE_RANGE_DB = (-60, 60)  # far more than two channels of one receiver differ by
_POSITIVE_RANGE = (1e-60, 1e60)  # products of a few such numbers neither overflow nor vanish
LINK_FIELDS = ("direct_links_db", "target_links_db", "multipath_links_db")
_PER_LINK = ("noise_variance", *LINK_FIELDS)

Vector: TypeAlias = Sequence[float] | NDArray
Matrix: TypeAlias = Sequence[Sequence[float]] | NDArray
Shapes: TypeAlias = dict[tuple[int, ...], str]
"""The shapes that an argument may have, each with the words that describe it in an error."""

_FILLED_IN: Any = None  # the default of a field that never reads back as None


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A passive radar network of Nt transmitters and Nr receivers: the model (1)-(3).

    Array-like fields are checked and stored as tuples. Per-link values have shape (Nt, Nr).

    Parameters
    ----------
    transmitters, receivers
        Positions in metres, with two or three coordinates each.
    target, velocity
        The cell under test, in metres and m/s. No velocity is at rest.
    scatterer
        Position of the multipath scatterer, in metres.
    carriers_hz, sample_rate_hz
        One carrier for all the transmitters, or one each; the sample rate of every channel.
    samples
        L, the samples per channel.
    noise_variance
        Linear. One for all links, one per receiver, or one per link.
    dnr_db, snr_db, mnr_db
        Direct path, echo and multipath over noise, in dB, averaged over the links: (29)-(31).
        None is no target, or no multipath. They stay as given wherever the sites and the target are.
    imbalance_db
        Gain of the surveillance channels over the reference channels. The paper assumes 0.
    links
        How the averages are shared among the links: "path_loss" (free space) or "equal".
    direct_links_db, target_links_db, multipath_links_db
        Each link's DNR, SNR or MNR in dB, up to a common offset that the average fixes. They override `links`.
    transmitter_names, receiver_names
        Labels for plots and recordings. By default Tx1, Tx2, … and Rx1, Rx2, …
    fluctuation
        None for a steady echo. "swerling1" draws each link's echo afresh in each trial, at the same mean SNR.
    origin_deg
        Latitude and longitude of the point (0, 0, 0), if the network has a place on the Earth. The axes then point
        east, north and up from there. They are straight, so far from the origin the ground lies below z = 0.

    Examples
    --------
    >>> network = Scenario(transmitters=[[0, 0]], receivers=[[10e3, 0], [0, 20e3]], target=[5e3, 5e3])
    >>> network.dnr().round(2)
    array([[0.16, 0.04]])
    """

    transmitters: Matrix
    receivers: Matrix
    target: Vector
    velocity: Vector = _FILLED_IN
    scatterer: Vector | None = None
    carriers_hz: float | Vector = 600e6
    sample_rate_hz: float = 1e6
    samples: int = 1024
    noise_variance: float | Vector | Matrix = 1.0
    dnr_db: float = -10.0
    snr_db: float | None = None
    mnr_db: float | None = None
    imbalance_db: float = 0.0
    links: str = "path_loss"
    direct_links_db: Matrix | None = None
    target_links_db: Matrix | None = None
    multipath_links_db: Matrix | None = None
    transmitter_names: Sequence[str] = _FILLED_IN
    receiver_names: Sequence[str] = _FILLED_IN
    fluctuation: str | None = None
    origin_deg: Vector | None = None

    budget: ClassVar[Any] = None
    """What `ipr.link_budget` computed the levels with, if it did. It is set on an instance, and is no field."""

    def __post_init__(self) -> None:
        for name, value in _checked_fields(self).items():
            object.__setattr__(self, name, _frozen(value))

    @classmethod
    def paper(
        cls, dnr_db: float = -10, snr_db: float | None = None, mnr_db: float | None = None, **changes: Any
    ) -> Self:
        """The network of Section VII. Any other field can be given as a keyword.

        The levels are averages in dB. None is no target, or no multipath.

        >>> network = Scenario.paper(dnr_db=0, samples=4096)
        >>> network.nt, network.nr, network.samples
        (2, 3, 4096)
        """
        fields: dict[str, Any] = {
            "transmitters": [[30e3, 10e3], [40e3, 50e3]],
            "receivers": [[1e3, 30e3], [5e3, 50e3], [12e3, 80e3]],
            "target": [35e3, 45e3],
            "velocity": [100, 100],
            "scatterer": [10e3, 15e3],
            "carriers_hz": [600e6, 610e6],
            "noise_variance": 8.28e-13 * np.outer([1, 1.15], [1, 0.75, 1.3]),
        }
        return cls(**fields).replace(dnr_db=dnr_db, snr_db=snr_db, mnr_db=mnr_db, **changes)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        Moving the target or a site changes neither the averages nor strengths that were given link by link.
        Levels that came from `ipr.link_budget` are the exception: they are computed again.

        When the number of receivers changes, their names start afresh, and a noise variance that all of them
        shared carries over. The same holds for the transmitters, and for their carrier.

        >>> Scenario.paper().replace(snr_db=-20, links="equal").snr()[0]
        array([0.01, 0.01, 0.01])
        """
        changes = {_checks.choice("scenario field", name, FIELDS): value for name, value in changes.items()}
        if self.budget:
            return self.budget.changed(self, changes)
        return dataclasses.replace(self, **(self._carried_over(changes) | changes))

    def without_target(self) -> Self:
        """A copy with no echo, and without the fields that then have no effect."""
        idle = ["snr_db", "fluctuation", "target_links_db", *["multipath_links_db"] * (self.mnr_db is None)]
        present = [name for name in idle if getattr(self, name) is not None]
        return self.replace(**dict.fromkeys(present)) if present else self

    def first_sites(self, nt: int | None = None, nr: int | None = None) -> Self:
        """The network of the first `nt` transmitters and `nr` receivers. The averages then cover its links.

        >>> Scenario.paper().first_sites(nr=2).receiver_names
        ('Rx1', 'Rx2')
        """
        nt = _checks.count("nt", self.nt if nt is None else nt)
        nr = _checks.count("nr", self.nr if nr is None else nr)
        if nt > self.nt or nr > self.nr:
            raise ValueError(
                f"The first Nt = {nt} and Nr = {nr} sites are asked for, but the scenario has Nt = {self.nt} and "
                f"Nr = {self.nr}. Start from a scenario that has all of them."
            )
        return self._part(slice(nt), slice(nr))

    def only_transmitter(self, index: int) -> Self:
        """The same network with one transmitter, counted from 0. The averages then cover its links.

        >>> Scenario.paper().only_transmitter(1).transmitter_names
        ('Tx2',)
        """
        index = _checks.count("transmitter", index, 0)
        if index >= self.nt:
            raise ValueError(f"transmitter must be between 0 and {self.nt - 1}, not {index}.")
        return self._part(slice(index, index + 1), slice(None))

    @property
    def nt(self) -> int:
        """The number of transmitters."""
        return len(self.transmitters)

    @property
    def nr(self) -> int:
        """The number of receivers."""
        return len(self.receivers)

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Nt, Nr and L."""
        return self.nt, self.nr, self.samples

    @property
    def fades(self) -> bool:
        """Whether there is an echo, and it is drawn afresh in each trial."""
        return self.fluctuation is not None and self.snr_db is not None

    def check_carriers(self) -> None:
        """Refuse a band that would reach below 0 Hz. A stored file may hold one, so only a computation asks this."""
        if np.min(self.carriers_hz) < self.sample_rate_hz / 2:
            raise ValueError(
                f"A carrier of {np.min(self.carriers_hz):g} Hz is below half the sample rate of "
                f"{self.sample_rate_hz:g} Hz. If it is in MHz, give it in Hz, as in 94.2e6 for 94.2 MHz."
            )

    def direct_delays(self) -> NDArray:
        """Transmitter to receiver, in seconds: (Nt, Nr)."""
        baselines = np.array(self.transmitters)[:, None] - np.array(self.receivers)
        return np.linalg.norm(baselines, axis=-1) / speed_of_light

    def echo_delays(self, position: ArrayLike) -> NDArray:
        """Transmitter to `position` to receiver, in seconds: (..., D) -> (..., Nt, Nr)."""
        out, back = (np.linalg.norm(leg, axis=-1) for leg in self._legs(position))
        return (out + back) / speed_of_light

    def dopplers(self, position: ArrayLike, velocity: ArrayLike) -> NDArray:
        """In Hz, positive when the echo's path is shortening: (..., D) -> (..., Nt, Nr)."""
        self.check_carriers()
        out, back = (leg / np.linalg.norm(leg, axis=-1, keepdims=True) for leg in self._legs(position))
        path_rate = np.sum((out + back) * np.asarray(velocity)[..., None, None, :], axis=-1)
        return -path_rate * np.array(self.carriers_hz)[:, None] / speed_of_light

    def dnr(self) -> NDArray:
        """Each link's |β|²/σ², linear: (Nt, Nr)."""
        return self._share(self.dnr_db, self.direct_links_db, None)

    def snr(self) -> NDArray:
        """Each link's |α|²/σ², linear: (Nt, Nr)."""
        return self._share(self.snr_db, self.target_links_db, self.target)

    def mnr(self) -> NDArray:
        """Each link's |ζ|²/σ², linear: (Nt, Nr)."""
        return self._share(self.mnr_db, self.multipath_links_db, self.scatterer)

    def _part(self, transmitters: slice, receivers: slice) -> Self:
        kept = {
            name: getattr(self, name)[transmitters]
            for name in ("transmitters", "transmitter_names", "carriers_hz")
        }
        kept |= {name: getattr(self, name)[receivers] for name in ("receivers", "receiver_names")}
        for name in _PER_LINK:
            if getattr(self, name) is not None:
                kept[name] = np.array(getattr(self, name))[transmitters, receivers]
        part = dataclasses.replace(self, **kept)
        return self.budget.of_links(transmitters, receivers).applied(part) if self.budget else part

    def _carried_over(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The per-site fields that can follow a change in the number of sites without a guess."""
        nt, nr = (
            len(np.atleast_2d(_numbers(sites, changes.get(sites, getattr(self, sites)))))
            for sites in ("transmitters", "receivers")
        )
        carried: dict[str, Any] = {}
        noise = np.array(self.noise_variance)
        if nt != self.nt:
            carried["transmitter_names"] = None
            if np.ptp(self.carriers_hz) == 0:
                carried["carriers_hz"] = np.max(self.carriers_hz)
            if (noise == noise[:1]).all():
                carried["noise_variance"] = noise = np.repeat(noise[:1], nt, axis=0)
        if nr != self.nr:
            carried["receiver_names"] = None
            if (noise == noise[:, :1]).all():
                carried["noise_variance"] = np.repeat(noise[:, :1], nr, axis=1)
        return carried

    def _legs(self, position: ArrayLike) -> tuple[NDArray, NDArray]:
        """The vectors to `position` from each transmitter, (..., Nt, 1, D), and each receiver, (..., 1, Nr, D)."""
        point = np.asarray(position, dtype=float)[..., None, None, :]
        return point - np.array(self.transmitters)[:, None], point - np.array(self.receivers)

    def _share(self, average_db: float | None, given_db: Matrix | None, via: Vector | None) -> NDArray:
        """Share an average among the links, for a path that is reflected at `via`, or is direct if that is None.

        In free space, power falls with the square of the length of each leg of the path.
        """
        if average_db is None:
            return np.zeros((self.nt, self.nr))
        if given_db is not None:
            strength = 10 ** ((np.array(given_db) - np.max(given_db)) / 10)
        elif self.links == "equal":
            strength = np.ones((self.nt, self.nr))
        elif via is None:
            strength = 1 / (self.direct_delays() ** 2 * self.noise_variance)
        else:
            out, back = (np.sum(leg**2, axis=-1) for leg in self._legs(via))
            strength = 1 / (out * back * self.noise_variance)
        return 10 ** (average_db / 10) * strength / strength.mean()


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


# The rest of this module checks the fields of a new scenario.


def _checked_fields(given: Scenario) -> dict[str, Any]:
    geometry = _checked_geometry(given)
    nt, nr = len(geometry["transmitters"]), len(geometry["receivers"])
    return {
        **geometry,
        **_checked_channels(given, nt, nr),
        **_checked_levels(given, nt, nr),
        "transmitter_names": _checked_names("transmitter_names", given.transmitter_names, "Tx", nt),
        "receiver_names": _checked_names("receiver_names", given.receiver_names, "Rx", nr),
    }


def _checked_geometry(given: Scenario) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name in ("transmitters", "receivers"):
        sites = _numbers(name, getattr(given, name))
        if sites.ndim != 2 or sites.shape[1] not in (2, 3) or not 1 <= len(sites) <= MAX_SITES:
            raise ValueError(
                f"{name} must be 1 to {MAX_SITES} rows of 2 or 3 coordinates, not {sites.shape}."
            )
        fields[name] = sites

    coordinates, nr = fields["transmitters"].shape[1], len(fields["receivers"])
    like_transmitters = f"{coordinates} coordinates, as the transmitters have"
    point: Shapes = {(coordinates,): like_transmitters}
    _broadcast("receivers", given.receivers, {(nr, coordinates): f"rows of {like_transmitters}"})
    velocity = 0 if given.velocity is None else given.velocity
    if np.ndim(velocity) == 0 and _checks.number("velocity", velocity) != 0:
        raise ValueError(
            f"velocity needs a direction: give {like_transmitters}, and not the speed {velocity!r}."
        )
    fields["velocity"] = _broadcast("velocity", velocity, {(): "0 for a target at rest", **point})
    fields["target"] = _broadcast("target", given.target, point)
    if given.origin_deg is not None:
        fields["origin_deg"] = _checked_origin(given.origin_deg, coordinates)

    apart = [("transmitters", "receivers"), ("target", "transmitters"), ("target", "receivers")]
    if given.scatterer is not None:
        fields["scatterer"] = _broadcast("scatterer", given.scatterer, point)
        apart += [("scatterer", "transmitters"), ("scatterer", "receivers")]
    for first, second in apart:
        coincide = (np.atleast_2d(fields[first])[:, None] == fields[second]).all(axis=-1)
        if coincide.any():
            raise ValueError(
                f"{first} and {second} share a position, where path loss has no value. Move one."
            )
    return fields


def _checked_origin(given: Vector, coordinates: int) -> list[float]:
    if coordinates != 3:
        raise ValueError("origin_deg needs positions with three coordinates: east, north and up.")
    latitude, longitude = checked_array("origin_deg", given, {(2,): "a latitude and a longitude"})
    return [
        _checks.number("The latitude in origin_deg", latitude, -90, 90),
        _checks.number("The longitude in origin_deg", longitude, -180, 180),
    ]


def _checked_channels(given: Scenario, nt: int, nr: int) -> dict[str, Any]:
    """The carriers, the noise, the sample rate and L."""
    carriers: Shapes = {(): "one carrier for all", (nt,): f"one per transmitter (a list of {nt})"}
    variances: Shapes = {
        (): "one variance for all links",
        (nr,): f"one per receiver (a list of {nr})",
        (nt, nr): f"one per link ({nt} × {nr}, a row per transmitter)",
    }
    fields: dict[str, Any] = {
        "carriers_hz": _broadcast("carriers_hz", given.carriers_hz, carriers),
        "noise_variance": _broadcast(
            "noise_variance",
            given.noise_variance,
            variances,
            "When you add or remove a site, pass the new noise_variance in the same call. In a scenario file, "
            "it is `variance` under [noise].",
        ),
        "sample_rate_hz": _checks.number("sample_rate_hz", given.sample_rate_hz),
    }
    least, most = _POSITIVE_RANGE
    for name, values in fields.items():
        if not least <= np.min(values) <= np.max(values) <= most:
            raise ValueError(
                f"{name} must be positive ({least:g} to {most:g}, not in dB): {getattr(given, name)!r}."
            )

    # There are 2 Nr channels, and up to Nr + 2 dimensions are set aside for the signals and the last sample.
    fewest_samples = 3 * nr + 2
    fields["samples"] = _checks.count(f"samples (L, with {nr} receivers)", given.samples, fewest_samples)
    _checks.number("samples", given.samples, fewest_samples, MAX_LENGTH)
    return fields


def _checked_levels(given: Scenario, nt: int, nr: int) -> dict[str, Any]:
    """The averages, and how they are shared among the links."""
    fields: dict[str, Any] = {
        "dnr_db": _checks.number("dnr_db", given.dnr_db, *LEVEL_RANGE_DB),
        "imbalance_db": _checks.number("imbalance_db", given.imbalance_db, *_IMBALANCE_RANGE_DB),
    }
    for name in ("snr_db", "mnr_db"):
        level = getattr(given, name)
        is_absent = level is None or (isinstance(level, float) and level == -math.inf)  # as a table has it
        fields[name] = None if is_absent else _checks.number(name, level, *LEVEL_RANGE_DB)
    if fields["mnr_db"] is not None and given.scatterer is None:
        raise ValueError("mnr_db needs a scatterer. Give the scenario one, or leave mnr_db as None.")

    fields["links"] = _checks.choice("links", given.links, ["path_loss", "equal"])
    fluctuation = _checks.choice("fluctuation", given.fluctuation or "none", ["none", "swerling1"])
    fields["fluctuation"] = None if fluctuation == "none" else fluctuation

    by_link = [name for name in LINK_FIELDS if getattr(given, name) is not None]
    for name in by_link:
        fields[name] = _broadcast(
            name,
            getattr(given, name),
            {(nt, nr): f"one level per link ({nt} × {nr}, a row per transmitter), or None"},
            f"When you add or remove a site, pass the new {' and '.join(by_link)} in the same call.",
        )
    return fields


def _checked_names(name: str, given: Sequence[str] | None, prefix: str, sites: int) -> list[str]:
    labels = [str(label) for label in given or [f"{prefix}{index + 1}" for index in range(sites)]]
    if len(labels) != sites or len(set(labels)) != sites:
        raise ValueError(f"{name} must be {sites} different names, not {labels}.")
    return labels


def checked_array(name: str, value: Any, shapes: Shapes, advice: str = "") -> NDArray:
    """Finite numbers in one of `shapes`. The error says what to pass, and ends with `advice`."""
    array = _numbers(name, value)
    if array.shape not in shapes:
        wanted = ", or ".join(shapes.values())
        raise ValueError(f"{name} has shape {array.shape}. For these sites, pass {wanted}. {advice}".strip())
    return array


def _broadcast(name: str, value: Any, shapes: Shapes, advice: str = "") -> NDArray:
    """A `checked_array`, broadcast to the last of the `shapes`."""
    return np.broadcast_to(checked_array(name, value, shapes, advice), list(shapes)[-1])


def _numbers(name: str, value: Any) -> NDArray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers, in rows of equal length, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite numbers, not {value!r}.")
    return array


def _frozen(value: Any) -> Any:
    """Arrays and lists as nested tuples, so that a scenario can be hashed and compared."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
