"""Figures with paired intervals.

All detectors see the same trials, so their errors largely cancel in a difference. To measure what is left, the
trials are dealt into GROUPS independent groups, and each figure carries what every group contributes to its
error. Subtracting two figures subtracts these contributions. They are independent and have zero mean, so the sum
of their squares estimates the variance of the difference, as in the method of batch means.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

GROUPS = 256
"""Trial i belongs to group i mod GROUPS."""

STUDENT_95 = 1.97
"""A 95% interval reaches this many standard errors either way: Student's t with GROUPS - 1 degrees of freedom."""


Errors = Mapping[str, Any]
"""The contributions to a figure's error, with their signs, by their cause. Trials give one for each group."""


@dataclass(frozen=True)
class Paired:
    """A figure, such as the SNR that a detector needs, and the contributions to its error."""

    estimate: float
    errors: Errors = field(default_factory=dict)

    def __sub__(self, other: "Paired") -> "Paired":
        causes = {**self.errors, **other.errors}
        errors = {cause: self.errors.get(cause, 0) - other.errors.get(cause, 0) for cause in causes}
        return Paired(self.estimate - other.estimate, errors)

    @property
    def interval(self) -> tuple[float, float]:
        """The ends of the 95% interval."""
        margin = STUDENT_95 * math.hypot(*np.hstack([0, *self.errors.values()]))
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
        errors = {f"the threshold of {row.detector}": standard_error}  # it cancels with no other
        limits[row.detector] = Limit(levels, errors, getattr(row, "trials", math.nan))
    return limits


def excess_events(events: NDArray, trials: int) -> NDArray:
    """How many more events each group has than its share of them all. Trial i is in group i mod GROUPS."""
    sizes = trials // GROUPS + (np.arange(GROUPS) < trials % GROUPS)
    return events - events.sum() * sizes / trials
