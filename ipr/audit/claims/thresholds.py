"""The claims about Table I."""

import pandas as pd

from ipr import paper_values, report
from ipr.audit.checks import Check, Evidence, Measured, claim
from ipr.audit.claims.limits import STEADY, STRONGLY, TIE_THRESHOLD
from ipr.engine.registry import PAPER_DETECTORS
from ipr.paper_values import TABLE_I_TOLERANCE
from ipr.report import label


@claim(
    "Section VII-B, Table I",
    "The thresholds of the five detectors, at DNRs of -10 and 0 dB, are the ten in Table I.",
    main=True,
    remark="Free-space links are our default. Links scaled per transmitter are a variant of them, in which each "
    "transmitter's links have the average DNR by themselves. We chose our assumptions because they fit this "
    "table, so the agreement does not confirm them independently.",
)
def table(evidence: Evidence) -> list[Check]:
    network, _ = evidence["setting"]
    default = evidence["table1"].assign(links=network.links)
    # This is a reading of the paper's network, though its columns rightly name another.
    reading = evidence["readings"].drop(columns=["network", "cell", "links"])
    per_transmitter = paper_values.beside_table_i(reading, network).assign(links="per_transmitter")
    entries = pd.concat([default, per_transmitter]).dropna(subset="paper")
    return [
        Check(
            f"our threshold for {label(row['detector'])} at {row['dnr_db']:g} dB",
            Measured.from_row(row, "threshold") / Measured.exactly(row["paper"]),
            at_least=1 - TABLE_I_TOLERANCE,
            at_most=1 + TABLE_I_TOLERANCE,
            links=report.links(row["links"]),
            unit="times the paper's",
        )
        for _, row in entries.iterrows()
    ]


@claim("Section VII-B, first paragraph", "All the thresholds but Rao's depend strongly on the DNR.")
def others_move(evidence: Evidence) -> list[Check]:
    by_detector = evidence["table1"].groupby("detector")
    return [
        _low_over_high(name, by_detector.get_group(name), at_least=STRONGLY)
        for name in PAPER_DETECTORS
        if name != "rao"
    ]


@claim("Section VII-B, first paragraph", "Rao's threshold falls only slightly as the DNR rises.")
def rao_steady(evidence: Evidence) -> list[Check]:
    falls = _low_over_high("rao", evidence["rao"], at_least=1, tie=TIE_THRESHOLD)
    slightly = _low_over_high("rao", evidence["rao"], at_least=1 - STEADY, at_most=1 + STEADY)
    return [falls, slightly]


def _low_over_high(name: str, thresholds: pd.DataFrame, **limits: float) -> Check:
    """A check on a detector's threshold at the lowest DNR, divided by that at the highest."""
    ordered = thresholds.sort_values("dnr_db")
    low, high = ordered.iloc[0], ordered.iloc[-1]
    return Check(
        f"the threshold of {label(name)} at {low['dnr_db']:g} dB",
        Measured.from_row(low, "threshold") / Measured.from_row(high, "threshold"),
        unit=f"times that at {high['dnr_db']:g} dB",
        **limits,  # type: ignore[arg-type]
    )
