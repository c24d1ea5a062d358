"""What a verdict is made of: a measured figure, a check on it, and a claim with its checks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

from ipr import report

TIE_PRECISION = 2
"""A tie is only declared if the margin of error is at most this many ties. Too few trials prove no tie."""


@dataclass(frozen=True)
class Measured:
    """A figure and its interval. Differences and ratios combine the ends, which errs on the wide side."""

    estimate: float
    ci_low: float
    ci_high: float
    trials: int = 0

    @classmethod
    def exactly(cls, value: float, trials: int = 0) -> Self:
        """A figure that has no sampling error."""
        return cls(value, value, value, trials)

    @classmethod
    def from_row(cls, row: Any, column: str) -> Self:
        """From a row of a table that has `ci_low`, `ci_high` and `trials` beside this column."""
        return cls(float(row[column]), float(row["ci_low"]), float(row["ci_high"]), int(row["trials"]))

    def __sub__(self, other: "Measured") -> "Measured":
        low = self.ci_low - other.ci_high
        high = self.ci_high - other.ci_low
        return Measured(self.estimate - other.estimate, low, high, max(self.trials, other.trials))

    def __truediv__(self, other: "Measured") -> "Measured":
        """For figures that are not negative. If the divisor may be zero, the ratio has no upper end."""
        estimate = self.estimate / other.estimate if other.estimate else math.nan
        low = self.ci_low / other.ci_high
        high = self.ci_high / other.ci_low if other.ci_low else math.inf
        return Measured(estimate, low, high, max(self.trials, other.trials))

    def text(self, unit: str = "") -> str:
        """The figure and its unit, and then its interval.

        >>> Measured(0.27, 0.24, 0.31).text("dB")
        '0.27 dB (0.24 to 0.31)'
        """
        if math.isinf(self.estimate) or math.isnan(self.ci_high):
            value = {math.inf: "infinite", -math.inf: "minus infinity"}.get(self.estimate, "not defined")
            return f"{value}, since a curve does not reach that Pd"
        if self.ci_low == self.ci_high:
            figure = f"{self.estimate:.3g}"
        else:
            form = ",.0f" if self.ci_low >= 100 else ""  # thousands read better without an exponent
            figure = report.interval(self.estimate, self.ci_low, self.ci_high, form)
        value, bracket, interval = figure.partition(" (")
        return f"{value} {unit}".strip() + bracket + interval


@dataclass(frozen=True)
class Check:
    """One case of a claim: a figure that should lie between two limits.

    Attributes
    ----------
    what
        The name of the figure, as the subject of a sentence: "the Pfa of Rao in Fig. 1".
    links, phase
        The link model and the phase convention that it was measured under. Each is empty if the figure does
        not rest on that assumption.
    part
        Which of a claim's separate assertions it tests, as the opening of a sentence: "For Rao".
    unit
        The words that follow the figure, such as "dB".
    tie
        For a check that one thing exceeds another, where `at_least` is the figure at which they are equal:
        how close to that counts as a tie.
    """

    what: str
    figure: Measured
    at_least: float = -math.inf
    at_most: float = math.inf
    links: str = ""
    phase: str = ""
    part: str = ""
    unit: str = ""
    tie: float = 0

    @property
    def status(self) -> str:
        """The check has "passed" if its whole interval is within the limits, and "failed" if none of it is.

        A difference no larger than a tie is "tied", if it was measured closely enough. All else is "unresolved".
        """
        low, high = self.figure.ci_low, self.figure.ci_high
        if self.tie > 0 and abs(self.figure.estimate - self.at_least) <= self.tie:
            return "tied" if (high - low) / 2 <= TIE_PRECISION * self.tie else "unresolved"
        if high < self.at_least or low > self.at_most:
            return "failed"
        return "passed" if self.at_least <= low and high <= self.at_most else "unresolved"

    @property
    def margin(self) -> float:
        """How far the interval is inside the limits. It is negative if an end lies outside them."""
        gaps = self.figure.ci_low - self.at_least, self.at_most - self.figure.ci_high
        return min((gap for gap in gaps if not math.isnan(gap)), default=math.inf)

    def describe(self) -> str:
        """The status, and what was measured under which assumptions."""
        assumptions = " and ".join(filter(None, [self.links, self.phase]))
        under = f", with {assumptions}" if assumptions else ""
        return f"{self.status.capitalize()}{under}: {self.what} is {self.figure.text(self.unit)}."

    def criterion(self) -> str:
        """The limits in words."""
        unit = " dB" if self.unit == "dB" else ""
        if self.tie:
            return f"more than {self.at_least:g}{unit}, with a tie up to {self.tie:g}{unit} either way"
        if math.isinf(self.at_least):
            return f"at most {self.at_most:g}{unit}"
        if math.isinf(self.at_most):
            return f"at least {self.at_least:g}{unit}"
        return f"{self.at_least:.5g} to {self.at_most:.5g}{unit}"


Evidence = Mapping[str, Any]
"""The tables of `ipr.audit.evidence.completed`, by name."""
Checker = Callable[[Evidence], list[Check]]


@dataclass(frozen=True)
class Claim:
    """A testable statement of the paper, in our words, and the function that checks it.

    `main` marks the results that the paper rests on. `remark` tells the reader how we read the statement, or
    why the checks come out as they do. It must be true whatever the measured figures are.
    """

    name: str
    where: str
    statement: str
    checks: Checker
    main: bool = False
    remark: str = ""


def claim(where: str, statement: str, *, main: bool = False, remark: str = "") -> Callable[[Checker], Claim]:
    """A decorator that makes a `Claim` of the function that checks it, under that function's name."""

    def decorate(checks: Checker) -> Claim:
        return Claim(checks.__name__, where, statement, checks, main, remark)

    return decorate
