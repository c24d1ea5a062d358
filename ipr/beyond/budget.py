"""Link budgets: each link's DNR and SNR from transmitter power, antenna gains and distances, in free space.

The direct path follows Friis's transmission equation (Proc. IRE 34, 1946), and the echo the bistatic radar equation.
A path that ends below the radio horizon carries nothing. docs/coverage.md gives both equations, and the published
example that they are checked against.
"""

import copy
import dataclasses
import inspect
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.constants import Boltzmann, speed_of_light

from ipr import _checks
from ipr.beyond.horizon import ground_height_m, heights_m, knows_heights
from ipr.engine.sweep import check_scenario
from ipr.files.geodesy import horizon_m
from ipr.scenario import LEVEL_RANGE_DB, Scenario, Shapes, Vector, checked_array

REFERENCE_TEMPERATURE_K = 290.0
"""The temperature at which a noise figure is defined."""

_MOST_DB = 200  # no gain or loss is larger, so a value beyond this is a plain ratio given by mistake
_MOST_NAMED = 6  # links in one warning
_LEAST_DB = {
    "eirp_w": -_MOST_DB,
    "rcs_m2": -_MOST_DB,
    "gain_db": -_MOST_DB,
    "reference_gain_db": -_MOST_DB,
    "noise_figure_db": 0,
    "loss_db": 0,
    "external_noise_db": -21,  # Fa of the cosmic background, 2.7 K
}
_HIDDEN_DB = -300  # a scenario needs a finite level for a hidden link, and no L makes this one show

_PATHS = frozenset({"direct_links_db", "target_links_db"})
_LEVELS = frozenset({"noise_variance", "dnr_db", "snr_db", *_PATHS})
"""The fields of a scenario that a budget sets."""
_INPUTS = ("transmitters", "receivers", "target", "origin_deg", "carriers_hz", "sample_rate_hz")
"""Those that it reads."""
_FOR_ANY_SITES = {"noise_variance": 1.0, **dict.fromkeys(_PATHS)}
"""Values that fit a network of any size. They stand in until the budget has been computed again."""

# Recommendation ITU-R P.372, Table 1: median man-made noise is Fa = c - d log10(f / MHz), in dB.
_MAN_MADE_C_AND_D = {"rural": (67.2, 27.7), "residential": (72.5, 27.7), "city": (76.8, 27.7)}
MAN_MADE_NOISE_BAND_HZ = (0.3e6, 250e6)
"""The carriers for which `man_made_noise_db` holds."""


def link_budget(
    scenario: Scenario,
    *,
    eirp_w: ArrayLike,
    rcs_m2: ArrayLike,
    gain_db: ArrayLike = 0,
    reference_gain_db: ArrayLike = 0,
    noise_figure_db: ArrayLike = 0,
    loss_db: ArrayLike = 0,
    external_noise_db: ArrayLike | None = None,
    ground_m: float | None = None,
) -> Scenario:
    """The scenario with the DNR and SNR that each link has in free space, in place of the averages it held.

    The noise is k · 290 K · (fa + F − 1) over the sample rate, and becomes the scenario's `noise_variance`, in watts.
    Multipath stays as the scenario gave it, relative to the noise.

    The result remembers the budget. If `replace` moves the target or a site, or changes a carrier or the sample rate,
    the levels are computed again.

    If the positions give heights, a link has an echo only if its two sites see the target and each other over a 4/3
    Earth. A warning names the links that do not. docs/coverage.md says which positions give heights.

    Each argument is one value, one per site as stated below, or an (Nt, Nr) array with one per link.

    Parameters
    ----------
    scenario
        Gives the positions, the carriers and the sample rate.
    eirp_w
        Effective isotropic radiated power within the sampled band, in watts. Per transmitter.
        Broadcasters publish the effective radiated power (ERP), which is 2.15 dB less: multiply it by 1.64.
    rcs_m2
        The target's bistatic radar cross-section, in m². Per receiver.
    gain_db, reference_gain_db
        Gain of the surveillance antenna towards the target, and of the reference antenna towards the
        transmitter, in dBi. Per receiver.
    noise_figure_db
        F, the noise figure of both channels. Per receiver.
    loss_db
        All other losses, as a positive number. It weakens the direct path and the echo alike. Per receiver.
    external_noise_db
        Fa of Recommendation ITU-R P.372: the noise that the antennas pick up, in dB over that of 290 K. Its median
        at 100 MHz is 12 dB at a rural site, 17 dB at a residential one and 21 dB in a city. Per receiver.
        It must be given for carriers from 0.3 to 250 MHz, and is otherwise 0.
    ground_m
        The height of the ground, on the same scale as the sites'. It is 0, unless no site can stand on that ground.

    Examples
    --------
    >>> network = link_budget(Scenario.paper(), eirp_w=10e3, rcs_m2=10, gain_db=10, noise_figure_db=5)
    >>> print(f"DNR {network.dnr_db:.1f} dB, SNR {network.snr_db:.1f} dB")
    DNR 58.4 dB, SNR -11.0 dB
    """
    arguments = {
        "eirp_w": eirp_w,
        "rcs_m2": rcs_m2,
        "gain_db": gain_db,
        "reference_gain_db": reference_gain_db,
        "noise_figure_db": noise_figure_db,
        "loss_db": loss_db,
        "external_noise_db": external_noise_db,
        "ground_m": ground_m,
    }
    budget = Budget.of(scenario, **arguments)
    _warn_of_hidden_links(scenario, budget.dnr(), budget.snr(scenario.target))
    return _Origin(copy.deepcopy(arguments), _LEVELS).applied(scenario, budget)


@dataclass(frozen=True)
class _Origin:
    """Where a scenario's levels came from. It is kept as `Scenario.budget`, so that they follow a change."""

    arguments: dict[str, Any]
    """Those of `link_budget`."""
    levels: frozenset[str]
    """The fields that the budget still decides, since the user has not replaced them."""

    def applied(self, scenario: Scenario, budget: "Budget | None" = None) -> Scenario:
        """The scenario with the levels that the same arguments give for its sites, whose `budget` may be known."""
        budget = budget or Budget.of(scenario, **self.arguments)
        computed: dict[str, Any] = {"noise_variance": budget.noise_w}
        computed["dnr_db"], computed["direct_links_db"] = _levels_db("DNR", budget.dnr())
        computed["snr_db"], computed["target_links_db"] = _levels_db("SNR", budget.snr(scenario.target))
        return self._kept_by(dataclasses.replace(scenario, **{name: computed[name] for name in self.levels}))

    def changed(self, scenario: Scenario, changes: dict[str, Any]) -> Scenario:
        """What `Scenario.replace` gives."""
        plain = dataclasses.replace(scenario)
        origin = _Origin(self.arguments, self.levels - changes.keys())
        is_moved = not changes.keys().isdisjoint(_INPUTS)
        if is_moved and origin.levels & _PATHS:
            blank = {name: value for name, value in _FOR_ANY_SITES.items() if name in origin.levels}
            return origin.applied(plain.replace(**blank, **changes))

        changed = plain.replace(**changes)
        if all(getattr(changed, name) is None for name in _PATHS):  # which is how a user drops a budget
            return changed
        if is_moved and origin.levels & {"dnr_db", "snr_db"}:
            raise ValueError(
                "This scenario has the average levels of a link budget, but links of your own, so its levels "
                "cannot follow this change. Make the change first, and call ipr.link_budget again."
            )
        return origin._kept_by(changed)

    def of_links(self, transmitters: slice, receivers: slice) -> "_Origin":
        """The same for a part of the network."""

        def part(name: str, value: Any) -> Any:
            if np.ndim(value) == 1:
                return np.array(value)[transmitters if name == "eirp_w" else receivers]
            return np.array(value)[transmitters, receivers] if np.ndim(value) == 2 else value

        return _Origin({name: part(name, value) for name, value in self.arguments.items()}, self.levels)

    def _kept_by(self, scenario: Scenario) -> Scenario:
        object.__setattr__(scenario, "budget", self)
        return scenario


def man_made_noise_db(carrier_hz: float) -> dict[str, float]:
    """The median `external_noise_db` at each kind of site, by Recommendation ITU-R P.372.

    `carrier_hz` must lie between 0.3 and 250 MHz, where the recommendation's formula holds.

    >>> {site: round(level, 1) for site, level in man_made_noise_db(100e6).items()}
    {'rural': 11.8, 'residential': 17.1, 'city': 21.4}
    """
    megahertz = _checks.number("carrier_hz", carrier_hz, *MAN_MADE_NOISE_BAND_HZ) / 1e6
    return {site: c - d * math.log10(megahertz) for site, (c, d) in _MAN_MADE_C_AND_D.items()}


@dataclass(frozen=True)
class Budget:
    """The parts of a link budget that do not depend on where anything is, and the sites that they belong to."""

    transmitters: NDArray
    """Positions in metres: (Nt, D)."""
    receivers: NDArray
    """Positions in metres: (Nr, D)."""
    noise_w: NDArray
    """Each link's noise power: (Nt, Nr)."""
    dnr_at_1_m: NDArray
    """The DNR that each link would have with a baseline of 1 m: (Nt, Nr)."""
    snr_at_1_m: NDArray
    """The SNR that each link would have with the target 1 m from both of its sites: (Nt, Nr)."""
    has_horizon: bool
    """Whether the positions give heights."""
    origin_deg: Vector | None
    """That of the scenario."""
    ground_m: float

    @classmethod
    def of(cls, scenario: Scenario, **arguments: Any) -> "Budget":
        """The budget of a scenario's sites. The `arguments` are those of `link_budget`."""
        bound = inspect.signature(link_budget).bind(scenario, **arguments)
        bound.apply_defaults()
        given = bound.arguments
        _refuse_shared_carriers(check_scenario(scenario))
        if given["external_noise_db"] is None:
            given["external_noise_db"] = _usual_external_noise_db(scenario)

        ratios = {name: _per_link(name, given[name], scenario) for name in _LEAST_DB}
        eirp, rcs, loss = ratios["eirp_w"], ratios["rcs_m2"], ratios["loss_db"]
        gain, reference_gain = ratios["gain_db"], ratios["reference_gain_db"]
        noise_factor, external = ratios["noise_figure_db"], ratios["external_noise_db"]
        system_factor = noise_factor + (external - 1)  # F already counts an antenna at 290 K
        noise = Boltzmann * REFERENCE_TEMPERATURE_K * system_factor * scenario.sample_rate_hz
        wavelength = speed_of_light / np.array(scenario.carriers_hz)[:, None]
        isotropic_aperture = wavelength**2 / (4 * np.pi)
        direct_flux = eirp / (4 * np.pi)  # in W/m², 1 m from the transmitter
        echo_flux = direct_flux * rcs / (4 * np.pi)  # the target spreads what it catches over a sphere again
        return cls(
            transmitters=np.array(scenario.transmitters),
            receivers=np.array(scenario.receivers),
            noise_w=noise,
            dnr_at_1_m=direct_flux * isotropic_aperture * reference_gain / (loss * noise),
            snr_at_1_m=echo_flux * isotropic_aperture * gain / (loss * noise),
            has_horizon=knows_heights(scenario),
            origin_deg=scenario.origin_deg,
            ground_m=ground_height_m(scenario, given["ground_m"]),
        )

    def dnr(self) -> NDArray:
        """Each link's DNR, linear: (Nt, Nr). It is 0 where the horizon hides the transmitter from the receiver."""
        return self.dnr_at_1_m / self._squared_paths(self.transmitters, self.receivers)

    def snr(self, target: ArrayLike) -> NDArray:
        """Each link's SNR, linear, for a target at each of many positions: (..., D) -> (..., Nt, Nr).

        It is 0 unless the link's two sites see the target and each other.
        """
        paths = self._squared_paths(target, np.vstack([self.transmitters, self.receivers]))
        out, back = np.split(paths, [len(self.transmitters)], axis=-1)
        has_reference = self.dnr() > 0
        return has_reference * self.snr_at_1_m / (out[..., :, None] * back[..., None, :])

    def horizon_m(self, positions: ArrayLike) -> NDArray:
        """The distance to the radio horizon from each position: (..., 3) -> (...)."""
        return horizon_m(heights_m(positions, self.origin_deg) - self.ground_m)

    def _squared_paths(self, points: ArrayLike, sites: NDArray) -> NDArray:
        """`_squared_distances`, but infinite where the horizon lies between a point and a site."""
        squared = _squared_distances(points, sites)
        if not self.has_horizon:
            return squared
        of_points, of_sites = self.horizon_m(points), self.horizon_m(sites)
        reach = of_points[..., None] + of_sites
        return np.where(squared <= reach**2, squared, np.inf)


def _refuse_shared_carriers(scenario: Scenario) -> None:
    """The default carrier stands for one that was not stated, so several transmitters may have it."""
    carriers, masts = np.unique(scenario.carriers_hz, return_counts=True)
    shared = carriers[(masts > 1) & (carriers != Scenario.carriers_hz)]
    if len(shared):
        raise ValueError(
            f"Several transmitters share the carrier of {shared[0] / 1e6:g} MHz. A receiver cannot separate them, so "
            "their links are not independent, as the detectors assume. Keep one of them, or give each its own carrier."
        )


def _usual_external_noise_db(scenario: Scenario) -> float:
    lowest, highest = MAN_MADE_NOISE_BAND_HZ
    for carrier in np.ravel(scenario.carriers_hz):
        if lowest <= carrier <= highest:
            levels = ", ".join(
                f"{level:.1f} if it is {site}" for site, level in man_made_noise_db(carrier).items()
            )
            raise ValueError(
                f"At {carrier / 1e6:g} MHz, external noise outweighs a receiver's own, so give external_noise_db. By "
                f"ITU-R P.372, its median at a site is {levels.replace('is city', 'is in a city')}. 0 leaves it out."
            )
    return 0.0


def _squared_distances(points: ArrayLike, sites: NDArray) -> NDArray:
    """(..., D) and (N, D) -> (..., N). They are at least 1 m², so that a map may have a cell on a site."""
    offsets = np.asarray(points, dtype=float)[..., None, :] - sites
    return np.maximum(np.einsum("...d,...d->...", offsets, offsets), 1.0)


def _db(ratio: ArrayLike) -> NDArray:
    return 10 * np.log10(ratio)


def _warn_of_hidden_links(scenario: Scenario, dnr: NDArray, snr: NDArray) -> None:
    hidden = [
        f"{scenario.transmitter_names[j]} to {scenario.receiver_names[k]} "
        f"({'the target' if dnr[j, k] else 'the direct path'})"
        for j, k in np.argwhere(snr == 0)
    ]
    if hidden:
        named = ", ".join(hidden[:_MOST_NAMED]) + (" and others" if len(hidden) > _MOST_NAMED else "")
        warnings.warn(
            f"The radio horizon leaves {len(hidden)} of {snr.size} links without an echo. It hides: {named}. "
            "If that is a surprise, check the positions and their heights.",
            stacklevel=3,
        )


def _levels_db(name: str, ratios: NDArray) -> tuple[float, NDArray]:
    """The links' average, and each link's level. They are limited only if a scenario cannot hold that average."""
    lowest, highest = LEVEL_RANGE_DB
    if not ratios.any():  # the horizon hides every link
        return lowest, np.full(ratios.shape, lowest)
    average_db = _db(ratios.mean())
    limited = ratios
    if not lowest <= average_db <= highest:
        warnings.warn(
            f"The budget gives an average {name} of {average_db:.1f} dB, but a scenario holds {lowest} to {highest} "
            "dB. The links beyond that range are set to its end. That hardly changes Pd, but check that the "
            "inputs are in watts, m² and metres.",
            stacklevel=4,
        )
        limited = np.clip(ratios, 10 ** (lowest / 10), 10 ** (highest / 10))
    limited = np.where(ratios > 0, limited, 10 ** (_HIDDEN_DB / 10))
    return np.clip(_db(limited.mean()), lowest, highest), _db(limited)


def _per_link(name: str, value: ArrayLike, scenario: Scenario) -> NDArray:
    """One value, one per site, or one per link, as a plain ratio for each link: (Nt, Nr)."""
    nt, nr = scenario.nt, scenario.nr
    site, sites = ("transmitter", nt) if name == "eirp_w" else ("receiver", nr)
    shapes: Shapes = {
        (): "one number",
        (sites,): f"one per {site} (a list of {sites})",
        (nt, nr): f"one per link ({nt} × {nr}, a row per transmitter)",
    }
    values = checked_array(name, value, shapes)
    if values.ndim == 1 and site == "transmitter":
        values = values[:, None]

    least, most = _LEAST_DB[name], _MOST_DB
    if name.endswith("_db"):
        if not least <= values.min() <= values.max() <= most:
            raise ValueError(f"{name} must lie between {least} and {most} dB, not {value!r}.")
        values = 10 ** (values / 10)
    elif not 10 ** (least / 10) <= values.min() <= values.max() <= 10 ** (most / 10):
        raise ValueError(
            f"{name} must be positive (1e{least // 10} to 1e{most // 10}, not in dB), not {value!r}."
        )
    return np.broadcast_to(values, (nt, nr))
