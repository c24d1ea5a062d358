"""The words that all reports share: the names of detectors, lists of them, and numbers with their intervals."""

import math
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from ipr.report.markup import escape

_LABELS = {
    "lrt": "LRT",
    "wald": "Wald",
    "rao": "Rao",
    "durbin": "Durbin",
    "gradient": "Gradient",
    "a_gradient": "A-Gradient",
    "gradient_aligned": "Gradient (aligned)",
    "a_gradient_aligned": "A-Gradient (aligned)",
    "p1_rao": "P1-Rao",
    "p2_lrt": "P2-LRT",
    "p3_lrt": "P3-LRT",
    "cfar": "CFAR (ours)",
    "cfar_chain": "CFAR chain (ours)",
    "cfar_weighted": "Weighted chain (ours)",
    "glrt": "GLRT (ours)",
    "robust": "Robust (ours)",
    "subband_cfar": "Subband CFAR (ours)",
    "cancel_first": "Cancel first",
    "limit": "The limit",
    "paper_best": "Best of the paper's",
    "known_noise": "Known noise (Hack)",
    "common_noise": "Common noise (Cui)",
    "cross_correlation": "Cross-correlation",
    "canonical": "Canonical correlation",
}
_LINKS = {
    "path_loss": "free-space links",
    "equal": "equal links",
    "given": "the given links",
    "per_transmitter": "links scaled per transmitter",
}
_MOST_DIGITS = 8
_DIGITS_IF_EXACT = 4


def label(detector: str) -> str:
    """A detector's name in print, as in "A-Gradient". A detector of your own keeps its name."""
    return _LABELS.get(detector, detector)


def listed(detectors: Iterable[str]) -> str:
    """As in "LRT, Wald and Rao", for Markdown."""
    return joined(escape(label(name)) for name in dict.fromkeys(detectors))


def joined(words: Iterable[str]) -> str:
    """As in "a, b and c". No words give "none"."""
    *first, last = list(words) or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def links(model: str) -> str:
    """A link model in words."""
    return _LINKS.get(model, model)


def figure_name(run: str) -> str:
    """As in "Fig. 8" for fig08."""
    return re.sub(r"fig0?(\d+)", r"Fig. \1", run).replace(" reset", " with thresholds reset")


def wanted_pd(table: pd.DataFrame, given: float | None = None) -> str:
    """As in "Pd = 0.5", from a table's column `pd_wanted`. `given` is for an older table, which has none."""
    levels = {given} - {None} | set(table.get("pd_wanted", []))
    if given is not None and len(levels) > 1:
        raise ValueError(
            f"This table was not made for Pd = {given:g}. Pass pd_wanted to the call that makes it."
        )
    return f"Pd = {levels.pop():g}" if len(levels) == 1 else "the wanted Pd"


def findings(named: Mapping[str, Iterable[str]]) -> str:
    """A sentence for each finding that has a detector, as in "Below nominal: LRT and Rao."."""
    names = {finding: list(dict.fromkeys(detectors)) for finding, detectors in named.items()}
    return " ".join(f"{finding}: {joined(map(label, each))}." for finding, each in names.items() if each)


def interval(estimate: float, low: float, high: float, form: str = "") -> str:
    """As in "0.02305 (0.02292 to 0.02316)", by default with the digits that the interval warrants."""
    if math.isnan(estimate):  # there were no events, so only a bound is known
        return f"below {high:{form or '.2g'}}" if math.isfinite(high) else f"above {low:{form or '.4g'}}"
    if math.isinf(estimate):
        return "not reached on this grid" if estimate > 0 else "below this grid"
    form = form or f"#.{_digits(estimate, high - low)}g"
    middle, first, last = (format(value, form).rstrip(".") for value in (estimate, low, high))
    return f"{middle} ({first} to {last})"


def intervals(table: pd.DataFrame, column: str, form: str = "") -> list[str]:
    """Each row's `interval`, from one column of estimates and the columns `ci_low` and `ci_high`."""
    rows = table[[column, "ci_low", "ci_high"]].to_numpy()
    return [interval(estimate, low, high, form) for estimate, low, high in rows]


def _digits(estimate: float, width: float) -> int:
    """Two significant digits, and one more for each factor of 10 by which an estimate exceeds its interval."""
    if not width > 0:
        return _DIGITS_IF_EXACT
    precision = max(abs(estimate) / width, 1)
    return min(2 + int(math.log10(precision)), _MOST_DIGITS)
