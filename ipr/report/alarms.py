"""Thresholds and false-alarm rates, in words and in tables."""

import pandas as pd

from ipr.engine import columns
from ipr.ranking import cases
from ipr.report.markup import escape, markdown
from ipr.report.titles import case_by_case, case_words, heading, nominal_pfa, number_text, setting
from ipr.report.wording import findings, intervals, label

NEAR_FACTOR = 2  # a Pfa within this factor of the nominal one counts as near it, as in the verdicts


def threshold_table(table: pd.DataFrame) -> pd.DataFrame:
    """A table from `paper_values.beside_table_i`, laid out for print. Any other swept field gets a column."""
    table = table.reset_index(drop=True)
    swept = [column for column in cases.split(table, "dnr_db")[0].settings if column in table]
    printed = pd.DataFrame(
        {
            "Detector": table["detector"].map(label),
            "DNR (dB)": table["dnr_db"].map("{:g}".format),
            **{heading(column): table[column].map(number_text, na_action="ignore") for column in swept},
            "Threshold (95% interval)": intervals(table, "threshold", "#.4g"),
            "Paper": table["paper"].map("{:g}".format, na_action="ignore"),
            "Deviation": table["deviation_percent"].map(deviation_text, na_action="ignore"),
        }
    )
    return printed.dropna(axis=1, how="all").astype(object).fillna("")


def threshold_page(table: pd.DataFrame) -> str:
    """The `threshold_table` as Markdown, with its trials and its setting."""
    caption = f"Each threshold comes from {table['trials'].min():,} trials, with {setting(table)}."
    return f"{markdown(threshold_table(table))}\n{escape(caption)}\n"


def deviation_text(percent: float) -> str:
    """A deviation from the paper with its sign, and with a second decimal where the first would show a zero."""
    return f"{percent:+.1f}%" if round(percent, 1) else f"{percent:+.2f}%"


def pfa_summary(table: pd.DataFrame, nominal: float | None = None) -> str:
    """Sentences on which detectors stay within a factor of 2 of the nominal Pfa, in a table of `probabilities`.

    A detector is said to be inside or outside that range only if its whole interval is. By default the
    `nominal` Pfa is the table's own. Thresholds that were set for different cases are judged apart.
    """
    set_for = list(table.filter(regex="^nominal_pfa$|^threshold_(?!trials)"))
    simulated = columns.without_exact(table)
    if not set_for or not simulated.groupby("detector")[set_for].nunique().gt(1).any(axis=None):
        return _pfa_summary(table, nominal)
    return " ".join(
        f"Case ({case_words(dict(zip(set_for, values, strict=True)))}): {_pfa_summary(rows, nominal)}"
        for values, rows in table.groupby(set_for, sort=False, dropna=False)
    )


def _nominal(table: pd.DataFrame, given: float | None) -> float:
    nominal = nominal_pfa(table) if given is None else given
    if nominal is None:
        raise ValueError("The table does not say which Pfa its thresholds were made for. Pass it as nominal.")
    return nominal


def _pfa_summary(table: pd.DataFrame, given: float | None) -> str:
    nominal = _nominal(table, given)
    lowest, highest = nominal / NEAR_FACTOR, nominal * NEAR_FACTOR
    rates = table.groupby("detector", sort=False)
    is_above = rates["outer_low"].max() > highest
    is_below = (rates["outer_high"].min() < lowest) & ~is_above
    is_near = (rates["outer_low"].min() >= lowest) & (rates["outer_high"].max() <= highest)
    found = {
        "Within a factor of 2 of it at every point": is_near,
        "Over twice that at some point": is_above,
        "Under half of it at some point": is_below,
        "Too few trials to tell": ~(is_near | is_above | is_below),
    }
    return f"The nominal Pfa is {nominal:g}. {findings({text: each.index[each] for text, each in found.items()})}"


def false_alarms(table: pd.DataFrame, swept: str, nominal: float | None = None) -> str:
    """Each detector's highest and lowest Pfa in a sweep, and whether it exceeds nominal, as Markdown.

    By default the `nominal` Pfa is the table's own.
    """
    return case_by_case(table, swept, lambda rows: _false_alarms(rows, swept, nominal), as_markdown=True)


def _false_alarms(table: pd.DataFrame, swept: str, given: float | None) -> str:
    nominal = _nominal(table, given)
    rows = []
    for name, curve in table.groupby("detector", sort=False):
        ends = curve.iloc[[curve["events"].argmax(), curve["events"].argmin()]]
        rates = zip(intervals(ends, "pfa"), ends[swept], strict=True)
        highest, lowest = (f"{rate} at {case_words({swept: value})}" for rate, value in rates)
        rows.append(
            (label(str(name)), highest, lowest, "yes" if (curve["outer_low"] > nominal).any() else "no")
        )
    headings = ["Detector", "Highest Pfa (95% interval)", "Lowest Pfa", f"Exceeds {nominal:g}"]
    note = "The last column allows for the sampling error of the count and of the threshold."
    return f"{markdown(pd.DataFrame(rows, columns=headings))}\n{note}"
