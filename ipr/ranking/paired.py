"""Figures with paired intervals.

All detectors see the same trials, so their errors largely cancel in a difference. To measure what is left, the
trials are dealt into GROUPS independent groups, and each figure carries what every group contributes to its
error. Subtracting two figures subtracts these contributions. They are independent and have zero mean, so the sum
of their squares estimates the variance of the difference, as in the method of batch means.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ipr.engine.tails import GROUPS

STUDENT_95 = 1.97
"""A 95% interval reaches this many standard errors either way: Student's t with GROUPS - 1 degrees of freedom."""


@dataclass(frozen=True)
class Errors:
    """The independent contributions to a figure's error, each with its sign and in the figure's own unit."""

    threshold_trials: NDArray = field(default_factory=lambda: np.zeros(GROUPS))
    """One from each group of the trials behind the thresholds."""
    pd_trials: NDArray = field(default_factory=lambda: np.zeros(GROUPS))
    """One from each group of the trials behind the Pd points."""
    given_thresholds: Mapping[str, float] = field(default_factory=dict)
    """One standard error from each threshold that was made elsewhere, by detector. Its trials are unknown, so
    its error is taken to cancel with no other."""

    def __add__(self, other: "Errors") -> "Errors":
        given = dict(self.given_thresholds)
        for name, error in other.given_thresholds.items():
            given[name] = given.get(name, 0.0) + error
        return Errors(self.threshold_trials + other.threshold_trials, self.pd_trials + other.pd_trials, given)

    def __mul__(self, factor: float) -> "Errors":
        given = {name: factor * error for name, error in self.given_thresholds.items()}
        return Errors(factor * self.threshold_trials, factor * self.pd_trials, given)

    def __sub__(self, other: "Errors") -> "Errors":
        return self + other * -1

    @property
    def standard_error(self) -> float:
        return math.hypot(*self.threshold_trials, *self.pd_trials, *self.given_thresholds.values())


@dataclass(frozen=True)
class Paired:
    """A figure, such as the SNR that a detector needs, and the contributions to its error."""

    estimate: float
    errors: Errors = field(default_factory=Errors)

    def __sub__(self, other: "Paired") -> "Paired":
        return Paired(self.estimate - other.estimate, self.errors - other.errors)

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95% interval."""
        margin = STUDENT_95 * self.errors.standard_error
        return self.estimate - margin, self.estimate + margin


class Limit(NamedTuple):
    """A detector's threshold, with its error."""

    levels: NDArray
    """The threshold, and then the lower and the upper end of its 95% interval."""
    errors: Errors
    """The contributions to the threshold's error, with the whole width of that interval as their unit."""
    trials: float
    """Behind it: 0 if it is exact, and NaN if that is not known."""


def independent_limits(table: pd.DataFrame) -> dict[str, Limit]:
    """The rows of a table of thresholds that was not made from this comparison's trials."""
    standard_error = 1 / (2 * STUDENT_95)  # in widths of the 95% interval
    limits = {}
    for row in table.itertuples():
        levels = np.array([row.threshold, row.ci_low, row.ci_high])
        errors = Errors(given_thresholds={row.detector: standard_error})
        limits[row.detector] = Limit(levels, errors, getattr(row, "trials", math.nan))
    return limits


def excess_events(events: NDArray, trials: int) -> NDArray:
    """How many more events each group has than its share of them all. Trial i is in group i mod GROUPS."""
    sizes = trials // GROUPS + (np.arange(GROUPS) < trials % GROUPS)
    return events - events.sum() * sizes / trials
