"""Notebooks ask for the same trials again and again, so the built-in detectors' recent results are remembered."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ipr.detectors import Weighted
from ipr.engine import _kernel, wishart
from ipr.engine._kernel import mirror
from ipr.engine._parallel import Sampling
from ipr.engine.registry import Detector
from ipr.engine.sweep import Setting

_MOST_VALUES = 3_000_000  # in all the tails, which then take about 50 MB
_MOST_COUNTED = 2048  # points, at a few kilobytes each

tails: defaultdict[Hashable, dict] = defaultdict(dict)
"""Each detector's `Tail` at each point, as far as it is known."""


def make_room() -> None:
    """Forget the tails once they are too many. It counts copies, since another thread may be adding to them."""
    if sum(len(tail.values) for each in list(tails.values()) for tail in list(each.values())) > _MOST_VALUES:
        tails.clear()


@lru_cache(maxsize=_MOST_COUNTED)
def counts_at(key: Hashable) -> dict:
    """The trials above each (detector, level) at a point, as far as they are known. The caller adds to it."""
    return {}


def key(point: Setting, sampling: Sampling) -> Hashable:
    """All that decides the values. It digests what the kernel is given, and so follows an edit of the model."""
    scenario = point.scenario
    wishart.bytes_to_draw(scenario)  # refuses a scenario that is too large
    means = wishart.draw_means([scenario], 1, np.random.default_rng(0))
    numbers = hash((means.tobytes(), wishart.channel_gains(scenario).tobytes()))
    return means.shape, numbers, scenario.samples, scenario.fades, sampling.trials, sampling.seed


def lasting_names(
    points: Sequence[Setting], detectors: Mapping[str, Detector], sampling: Sampling
) -> dict[str, str] | None:
    """The kernel's name for each detector, or None unless the results can be remembered by those names."""
    # Someone who says where the trials should run wants them to run, if only to time them.
    if any(point.source for point in points) or not sampling.is_local:
        return None
    names = {label: mirror.name_of(each) or "" for label, each in detectors.items()}
    is_weighted = any(isinstance(each, Weighted) for each in detectors.values())
    return names if all(names.values()) and not is_weighted else None


def with_by_products(names: Collection[str]) -> dict[str, Detector]:
    """These built-in detectors, and those that the kernel computes along with them. A later call may ask for them."""
    needs_s1 = any(name in _kernel.FROM_S0_AND_S1 and name != "rao" for name in names)
    others = [name for name in _kernel.FROM_S0_AND_S1 if needs_s1 and mirror.name_of(mirror.formula(name))]
    return {name: mirror.formula(name) for name in [*names, *others]}
