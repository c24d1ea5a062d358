"""Results as words and as printed tables."""

import math
import re
from collections.abc import Iterable

import pandas as pd

from ipr.scenario import Scenario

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
    "glrt": "GLRT (ours)",
}
_LATEX = {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", "−": "$-$", "<": "$<$", ">": "$>$"}


def label(detector: str) -> str:
    return _LABELS.get(detector, detector)


def listed(detectors: Iterable[str]) -> str:
    """As in "LRT, Wald and Rao", for Markdown."""
    labels = [escape(label(name)) for name in dict.fromkeys(detectors)] or ["none"]
    return " and ".join(filter(None, [", ".join(labels[:-1]), labels[-1]]))


def setting(scenario: Scenario, pfa: float | None = None) -> str:
    """For a figure's title."""
    text = f"Nt = {scenario.nt}, Nr = {scenario.nr}, L = {scenario.samples}"
    return text if pfa is None else f"{text}, nominal Pfa = {pfa:g}"


def interval(estimate: float, low: float, high: float, form: str = "") -> str:
    """As in "0.02305 (0.02292 to 0.02316)", by default with the digits that the interval warrants."""
    if math.isnan(estimate):  # no events
        return f"below {high:{form or '.2g'}}" if math.isfinite(high) else f"above {low:{form or '.4g'}}"
    if math.isinf(estimate):
        return "not reached" if estimate > 0 else "below the range"
    if not form:
        precision = abs(estimate) / (high - low) if high > low else 100
        form = f"#.{min(8, 2 + int(math.log10(max(precision, 1))))}g"
    middle, first, last = (format(value, form).rstrip(".") for value in (estimate, low, high))
    return f"{middle} ({first} to {last})"


def intervals(table: pd.DataFrame, column: str, form: str = "") -> list[str]:
    return [interval(row[0], row[1], row[2], form) for row in table[[column, "ci_low", "ci_high"]].to_numpy()]


def escape(text: str) -> str:
    """Text that stays text in Markdown."""
    return re.sub(r"([\\`*_\[\]<>|$&])", r"\\\1", text).replace("\n", " ")


def markdown(table: pd.DataFrame) -> str:
    header, *rows = ("| " + " | ".join(escape(str(cell)) for cell in row) + " |" for row in _rows(table))
    return "\n".join([header, "|" + "---|" * table.shape[1], *rows]) + "\n"


def latex(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        return re.sub(r"[\\^~−<>&%$#_{}]", lambda found: _LATEX.get(found[0], "\\" + found[0]), str(value))

    header, *rows = (" & ".join(map(cell, row)) + r" \\" for row in _rows(table))
    begin = r"\begin{tabular}{l" + "r" * (table.shape[1] - 1) + "}"
    return "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]) + "\n"


def threshold_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table from `paper.beside_table_i`, laid out for print."""
    printed = pd.DataFrame(
        {
            "Detector": table["detector"].map(label),
            "DNR (dB)": table["dnr_db"].map("{:g}".format),
            "Threshold (95% interval)": intervals(table, "threshold", "#.4g"),
            "Paper": table["paper"].map("{:g}".format, na_action="ignore"),
            "Deviation": table["deviation_percent"].map("{:+z.1f}%".format, na_action="ignore"),
        }
    )
    return printed.dropna(axis=1, how="all").astype(object).fillna("")


def ranking(needed: pd.DataFrame, pd_wanted: float = 0.9) -> str:
    """A table from `snr_for_pd` as Markdown, best first."""
    needed = needed.sort_values("snr_db", kind="stable")
    behind = needed["snr_db"] - needed["snr_db"].iloc[0]
    columns = {
        "Detector": needed.index.map(label),
        f"SNR for Pd = {pd_wanted:g}, dB (95% interval)": intervals(needed, "snr_db", ".2f"),
        "Behind the best, dB": [f"{gap:.2f}" if math.isfinite(gap) else "" for gap in behind],
    }
    return markdown(pd.DataFrame(columns))


def lead(needed: pd.DataFrame, detector: str) -> str:
    """A sentence on how one detector compares with the others in a table from `snr_for_pd`."""
    if detector not in needed.index or len(needed) < 2:
        return ""
    own, others = needed.loc[detector], needed.drop(detector)
    ahead, behind = others["ci_low"] > own["ci_high"], others["ci_high"] < own["ci_low"]
    parts = {"is ahead of": ahead, "is behind": behind, "cannot be told from": ~ahead & ~behind}
    clauses = [f"{verb} {listed(others.index[which])}" for verb, which in parts.items() if which.any()]
    return f"Here {listed([detector])} {'; it '.join(clauses)}."


def false_alarms(table: pd.DataFrame, swept: str, nominal: float) -> str:
    """Each detector's highest and lowest Pfa in a sweep, and whether it passes nominal, as Markdown."""
    rows = []
    for name, curve in table.groupby("detector", sort=False):
        ends = curve.loc[[curve["events"].idxmax(), curve["events"].idxmin()]]
        texts = [f"{text} at {x:g} dB" for text, x in zip(intervals(ends, "pfa"), ends[swept], strict=True)]
        rows.append((label(str(name)), *texts))
    passing = table.loc[table["outer_low"] > nominal, "detector"]
    return (
        markdown(pd.DataFrame(rows, columns=["Detector", "Highest Pfa (95% interval)", "Lowest Pfa"]))
        + f"\nAbove the nominal {nominal:g} at some point, by more than the error of both the count and the "
        + f"threshold: **{listed(passing)}**."
    )


def _rows(table: pd.DataFrame) -> list:
    return [table.columns, *table.itertuples(index=False)]
