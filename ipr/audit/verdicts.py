"""From measured figures to verdicts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Self

import pandas as pd

from ipr import paper, report

HOLDS, IN_PART, FAILS, UNRESOLVED = VERDICTS = (
    "holds",
    "holds in part",
    "does not hold",
    "cannot be resolved at this precision",
)


@dataclass(frozen=True)
class Measured:
    """A figure and its interval. Differences and ratios combine the ends, which errs on the wide side."""

    estimate: float
    ci_low: float
    ci_high: float
    trials: int = 0

    @classmethod
    def exactly(cls, value: float, trials: int = 0) -> Self:
        return cls(value, value, value, trials)

    def __sub__(self, other: "Measured") -> "Measured":
        ends = self.ci_low - other.ci_high, self.ci_high - other.ci_low
        return Measured(self.estimate - other.estimate, *ends, max(self.trials, other.trials))

    def __truediv__(self, other: "Measured") -> "Measured":
        """For positive figures."""
        ends = self.ci_low / other.ci_high, self.ci_high / other.ci_low
        return Measured(self.estimate / other.estimate, *ends, max(self.trials, other.trials))


@dataclass(frozen=True)
class Check:
    """One part of a claim: a figure that should lie between two limits."""

    what: str
    figure: Measured
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def outcome(self) -> bool | None:
        """True if the whole interval is within the limits, False if none of it is, and otherwise None."""
        if self.figure.ci_high < self.at_least or self.figure.ci_low > self.at_most:
            return False
        return True if self.at_least <= self.figure.ci_low and self.figure.ci_high <= self.at_most else None

    @property
    def margin(self) -> float:
        """How far the interval is inside the limits."""
        gaps = self.figure.ci_low - self.at_least, self.at_most - self.figure.ci_high
        return min((gap for gap in gaps if not math.isnan(gap)), default=math.inf)

    def describe(self) -> str:
        estimate, low, high = self.figure.estimate, self.figure.ci_low, self.figure.ci_high
        if math.isnan(low) or math.isinf(estimate):
            return f"{self.what}: a curve never reaches that Pd"
        return f"{self.what}: {f'{estimate:.3g}' if low == high else report.interval(estimate, low, high)}"

    def criterion(self) -> str:
        if math.isinf(self.at_least) or math.isinf(self.at_most):
            return f"≤ {self.at_most:g}" if math.isinf(self.at_least) else f"≥ {self.at_least:g}"
        return f"{self.at_least:.5g} to {self.at_most:.5g}"


def verdict(checks: Sequence[Check]) -> str:
    outcomes = {check.outcome for check in checks}
    if False in outcomes:
        return IN_PART if True in outcomes else FAILS
    return HOLDS if outcomes == {True} else UNRESOLVED


def tables(claims: Mapping[str, Sequence[Check]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row per claim, with the check that speaks most against it; and one row per check."""
    verdicts, details = [], []
    for claim, (section, statement) in paper.STATEMENTS.items():
        checks = claims[claim]
        outcomes = [check.outcome for check in checks]
        row = {"claim": claim, "section": section, "statement": statement, "verdict": verdict(checks)}
        row |= {"passed": outcomes.count(True), "failed": outcomes.count(False), "checks": len(checks)}  # type: ignore[dict-item]
        if checks:
            worst = min(checks, key=lambda check: ([False, None, True].index(check.outcome), check.margin))
            row |= {"measured": worst.describe(), "criterion": worst.criterion(), **asdict(worst.figure)}
        else:
            row |= {"measured": "not measured with these parameters", "criterion": "none"}
        verdicts.append(row)
        for check in checks:
            outcome = {True: "passed", False: "failed", None: "unresolved"}[check.outcome]
            details.append(
                {
                    "claim": claim,
                    "what": check.what,
                    **asdict(check.figure),
                    "criterion": check.criterion(),
                    "outcome": outcome,
                }
            )
    return pd.DataFrame(verdicts).astype({"trials": "Int64"}), pd.DataFrame(details)


def printed(verdicts: pd.DataFrame) -> str:
    """The verdicts as Markdown."""
    columns = {
        "Section": verdicts["section"],
        "Claim": verdicts["statement"],
        "Verdict": verdicts["verdict"],
        "Checks passed": verdicts["passed"].astype(str) + " of " + verdicts["checks"].astype(str),
        "Least favourable figure (interval)": verdicts["measured"],
        "Needs": verdicts["criterion"],
    }
    return report.markdown(pd.DataFrame(columns))


def tally(verdicts: pd.DataFrame) -> str:
    counts = verdicts["verdict"].value_counts()
    return (
        f"Of {len(verdicts)} claims: "
        + "; ".join(f"{name}, {counts.get(name, 0)}" for name in VERDICTS)
        + "."
    )
