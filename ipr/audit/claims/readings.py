"""Checks on the SNR that detectors need, repeated under each reading of what the paper leaves open.

A reading is one link model together with one phase convention.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ipr import report
from ipr.audit.checks import Check, Checker, Evidence, Measured
from ipr.audit.claims.limits import TIE_DB
from ipr.audit.evidence import PD_LEVELS
from ipr.engine.registry import ALIGNED
from ipr.ranking.paired import Paired
from ipr.report import figure_name, label

LAST_SAMPLE_PHASE = "the last-sample phase"
ALIGNED_PHASE = "the aligned phase"


@dataclass(frozen=True)
class Reading:
    """The SNRs of the paper's Pd figures, under one link model and one phase convention."""

    snrs: dict[tuple[str, str, float], Paired]
    """In dB, by case, detector and Pd. The cases are those of `evidence.snr_needed`."""
    links: str
    phase: str
    trials: int

    def snr(self, case: str, name: str, level: float = PD_LEVELS[-1]) -> Paired:
        """The SNR at which a detector reaches a Pd."""
        if self.phase == ALIGNED_PHASE:
            name = ALIGNED.get(name, name)
        return self.snrs[case, name, level]

    def lead(self, case: str, name: str, other: str, level: float = PD_LEVELS[-1]) -> Paired:
        """How much less SNR a detector needs than another."""
        return self.snr(case, other, level) - self.snr(case, name, level)

    def check(self, what: str, figure: Paired, names: Iterable[str], **limits: Any) -> Check:
        """A check on a figure in dB that rests on the detectors with these names."""
        measured = Measured(figure.estimate, *figure.interval, self.trials)
        phase = self.phase if ALIGNED.keys() & names else ""  # only the Gradients have a phase
        return Check(what, measured, links=self.links, phase=phase, unit="dB", **limits)

    def ahead(self, cases: Iterable[str], pairs: Iterable[tuple[str, str]], by_db: float = 0) -> list[Check]:
        """Checks that the first detector of each pair leads the second, in each case and at each Pd."""
        limits = {"at_least": by_db} if by_db else {"at_least": 0, "tie": TIE_DB}
        return [
            self.check_lead(case, name, other, level, **limits)
            for case, (name, other), level in itertools.product(cases, pairs, PD_LEVELS)
        ]

    def check_lead(self, case: str, name: str, other: str, level: float, **limits: float) -> Check:
        """A check on how far one detector leads another."""
        what = f"the lead of {label(name)} over {label(other)} at Pd = {level} in {figure_name(case)}"
        return self.check(what, self.lead(case, name, other, level), [name, other], **limits)

    def losses(self, case: str, base: str, names: Iterable[str], **limits: float) -> list[Check]:
        """Checks on how much more SNR each detector needs in one case than in a base case."""
        return [
            self.check(
                f"the extra SNR that {label(name)} needs in {figure_name(case)}, "
                f"compared with {figure_name(base)},",
                self.snr(case, name) - self.snr(base, name),
                [name],
                **limits,
            )
            for name in names
        ]


def under_each_reading(checks_of: Callable[[Reading], list[Check]]) -> Checker:
    """A decorator that repeats the checks of one reading under all four."""

    @functools.wraps(checks_of)
    def checks(evidence: Evidence) -> list[Check]:
        _, experiment = evidence["setting"]
        found = []
        for model, rows in evidence["needed"].groupby("links", sort=False):
            snrs = {(row.case, row.detector, row.pd): row.snr for row in rows.itertuples()}
            default = Reading(snrs, report.links(model), LAST_SAMPLE_PHASE, experiment.pd_trials)
            aligned = replace(default, phase=ALIGNED_PHASE)
            found += checks_of(default)
            # A check without a Gradient would only be repeated.
            found += [check for check in checks_of(aligned) if check.phase]
        return found

    return checks
