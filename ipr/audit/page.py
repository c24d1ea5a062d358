"""The table of `verdicts.tables` as a page of Markdown. It uses lists, so that it reads on a narrow screen."""

import pandas as pd

from ipr import report
from ipr.audit.claims import CLAIMS
from ipr.audit.verdicts import DEPENDS, FAILS, HOLDS, IN_PART, STATUSES, UNRESOLVED, VERDICTS
from ipr.report import escape

_PLURAL = {
    FAILS: "do not hold",
    IN_PART: "hold in part",
    DEPENDS: "hold under some of our assumptions",
    UNRESOLVED: "cannot be resolved at this precision",
    HOLDS: "hold",
}
"""In the order of the page's sections."""


def printed(verdicts: pd.DataFrame) -> str:
    """The paper's main results, and then its other claims, grouped by their verdicts."""
    is_main = verdicts["claim"].isin([claim.name for claim in CLAIMS if claim.main])
    sections = {"The paper's main results": verdicts[is_main]}
    for verdict, plural in _PLURAL.items():
        sections[f"Other claims that {plural}"] = verdicts[~is_main & (verdicts["verdict"] == verdict)]

    blocks = [
        "Each claim quotes its least favourable check of each outcome, with the 95% interval in brackets."
    ]
    for heading, rows in sections.items():
        if len(rows):
            blocks.append(f"### {heading}")
            blocks += [_entry(row) for _, row in rows.iterrows()]
    return "\n\n".join(blocks) + "\n"


def tally(verdicts: pd.DataFrame) -> str:
    """A sentence that counts the claims with each verdict."""
    counts = verdicts["verdict"].value_counts()
    clauses = [
        f"{counts[verdict]} {verdict if counts[verdict] == 1 else _PLURAL[verdict]}"
        for verdict in VERDICTS
        if verdict in counts
    ]
    return f"Of {len(verdicts)} claims, {report.joined(clauses)}."


def _entry(row: pd.Series) -> str:
    """One item of a list: what the paper says, what we found, and any remark."""
    counts = report.joined(f"{row[status]} {status}" for status in STATUSES if row[status])
    paragraphs = [
        f"**The paper says:** {escape(row['statement'])} ({escape(row['section'])}.)",
        f"**We found that this {row['verdict']}.** {escape(row['scope'])} Its checks: {counts}.",
        escape(f"{row['measured']} {row['further']}"),
        *(claim.remark for claim in CLAIMS if claim.name == row["claim"] and claim.remark),
    ]
    return "- " + "\n\n  ".join(" ".join(each.split()) for each in paragraphs)
