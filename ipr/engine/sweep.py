"""The points of a sweep. Every call of the engine reads its scenario, its source and its sweep here."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import ipr  # `ipr.Channel` is loaded only when it is used
from ipr import _checks
from ipr.engine import sources
from ipr.engine.sampled import Source
from ipr.files.positions import refuse_exchanged_degrees
from ipr.scenario import FIELDS, Scenario

MAX_POINTS = 10_000
"""In one sweep. Each point takes about a millisecond to set up, and gives a row for each threshold."""

_SIZES = ("nt", "nr")
_AVERAGES_ALONG = {  # for each position, the averages of the paths that begin, end or turn there
    "transmitters": ("dnr_db", "snr_db", "mnr_db"),
    "receivers": ("dnr_db", "snr_db", "mnr_db"),
    "target": ("snr_db",),
    "scatterer": ("mnr_db",),
}


class Setting(NamedTuple):
    """What is simulated at one point."""

    scenario: Scenario
    source: Source | None = None
    """None is the paper's model, by the fastest way."""

    def replace(self, **changes: Any) -> "Setting":
        """A copy with another `source`, `nt` or `nr`, or with other fields of the scenario or of the channel."""
        changes = _spelled(changes)
        source = sources.named(changes.pop("source", self.source))
        sizes = {size: changes.pop(size) for size in _SIZES if size in changes}
        of_scenario = {name: changes.pop(name) for name in FIELDS if name in changes}
        if changes:
            source = _as_channel(source, changes).replace(**changes)
        scenario = self.scenario.replace(**of_scenario) if of_scenario else self.scenario
        return Setting(scenario.first_sites(**sizes) if sizes else scenario, source)

    def without_target(self) -> "Setting":
        """Less all that no threshold depends on."""
        return Setting(self.scenario.without_target(), self.source)


def points(scenario: Scenario, source: Any, sweep: Mapping[str, Any]) -> tuple[list[Setting], list[str]]:
    """A setting for every combination of the swept values, and the names of what is swept.

    >>> found, swept = points(Scenario.paper(), "ofdm", {"nr": [1, 2], "leakage_db": 10})
    >>> [(point.scenario.nr, point.source.leakage_db) for point in found], swept
    ([(1, 10.0), (2, 10.0)], ['nr', 'leakage_db'])
    """
    first = Setting(check_scenario(scenario))
    axes = {name: listed(name, values) for name, values in _spelled(sweep).items()}
    if math.prod(map(len, axes.values())) * len(models := listed("source", source)) > MAX_POINTS:
        raise _too_many("The sweep")
    found = [
        first.replace(source=model, **dict(zip(axes, values, strict=True)))
        for model in map(sources.named, models)
        for values in itertools.product(*axes.values())
    ]
    return found, list(axes)


def listed(name: str, values: Any) -> list:
    """One value or several, as a list. An endless one is refused without being read to its end."""
    if not np.iterable(values) or isinstance(values, str | Mapping) or callable(values):
        return [values]
    found = list(itertools.islice(values, MAX_POINTS + 1))
    if len(found) > MAX_POINTS:
        raise _too_many(name)
    if not found:
        raise ValueError(f"{name} is empty. Give it at least one value.")
    return found


def check_scenario(scenario: object) -> Scenario:
    """Return the argument, if it is a `Scenario` that can be meant."""
    if not isinstance(scenario, Scenario):
        raise ValueError(f"scenario must come from ipr.Scenario or ipr.load_scenario, not be {scenario!r}.")
    scenario.check_carriers()
    refuse_exchanged_degrees(scenario)
    return scenario


def warn_of_fixed_averages(scenario: Scenario, settings: Sequence[Setting], swept: Sequence[str]) -> None:
    """A sweep of positions looks like a study of range, but is none unless the levels come from a link budget."""
    budgeted = getattr(settings[0].scenario.budget, "levels", ())
    for position in _AVERAGES_ALONG.keys() & swept:
        moved = [point for point, _ in settings if getattr(point, position) != getattr(scenario, position)]
        averages = [name for name in _AVERAGES_ALONG[position] if name not in budgeted]
        if held := [name for name in averages if any(getattr(point, name) is not None for point in moved)]:
            warnings.warn(
                f"This sweep moves the {position}, but the average over the links stays as given in "
                f"{' and '.join(held)}. So a longer path is no weaker, and the result does not show the effect "
                "of range. For that, sweep a scenario from ipr.link_budget.",
                stacklevel=3,
            )


def _spelled(changes: Mapping[str, Any]) -> dict[str, Any]:
    known = ["source", *_SIZES, *FIELDS]
    if not changes.keys() <= set(known):
        known += sources.channel_fields()
    found = {_checks.choice("argument or field", name, known): value for name, value in changes.items()}
    if len(found) < len(changes):
        raise ValueError(
            f"A field stands twice among {', '.join(changes)}, in different letter case. Give it once."
        )
    return found


def _as_channel(source: Any, changes: Mapping[str, Any]) -> Any:
    if sources.is_channel(source):
        return source
    if sources.text(source) != sources.PAPER:
        raise ValueError(
            f"Only an ipr.Channel has {' and '.join(changes)}, and this source is none. "
            "To sweep a source of your own, give a list of them: source=[first, second]."
        )
    return ipr.Channel()


def _too_many(what: str) -> ValueError:
    return ValueError(
        f"{what} has over {MAX_POINTS:,} points, which is the limit. Use a coarser grid, or several calls."
    )
