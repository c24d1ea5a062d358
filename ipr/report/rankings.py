"""The tables of `ipr.compare`, in words and as Markdown.

Their column `behind_db` is measured from a yardstick. That is the best of the detectors, unless `compare` was
told to take it from among a few of them. A detector can then be ahead of it, and its gap is negative.
"""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipr.ranking import cases
from ipr.report.markup import escape, markdown
from ipr.report.titles import case_by_case, case_words, title
from ipr.report.wording import findings, intervals, label, links, wanted_pd

TIE_DB = 0.05
"""Differences in SNR below this count as ties. The paper's 1e4 trials per Pd point resolve about as much."""

NO_VALUE = "n/a"
_RESULTS = ("snr_db", "ci_low", "ci_high", "behind_db", "behind_low", "behind_high")
COLUMNS = ("detector", "links", *_RESULTS, "trials")


def is_ranking(table: pd.DataFrame) -> bool:
    """Whether this is a table from `ipr.compare`, or several of them joined."""
    return not table.empty and table.columns.is_unique and set(COLUMNS) <= set(table.columns)


def comparison_table(table: pd.DataFrame, pd_wanted: float | None = None) -> str:
    """A table from `ipr.compare` as Markdown, followed by `best_detectors_sentence`, for each of its cases.

    `pd_wanted` is for an older table, which does not say which Pd it was made for.
    """
    return case_by_case(
        table, "links", lambda rows: _comparison_table(rows, wanted_pd(rows, pd_wanted)), as_markdown=True
    )


def _comparison_table(table: pd.DataFrame, wanted: str) -> str:
    yardstick = "best" if is_measured_from_the_best(table, ["links"]) else "yardstick"
    columns = {"Detector": {name: label(name) for name in table["detector"]}}
    for model, rows in table.groupby("links", sort=False):
        needed = [text.replace(" on this grid", "") for text in intervals(rows, "snr_db", ".2f")]
        behind = [gap_text(row, yardstick) for _, row in rows.iterrows()]
        where = f"with {links(str(model))}, dB"
        columns[f"SNR for {wanted} {where}"] = dict(zip(rows["detector"], needed, strict=True))
        columns[f"Behind the {yardstick} {where}"] = dict(zip(rows["detector"], behind, strict=True))
    printed = pd.DataFrame(columns).fillna("")
    sentences = [", ".join(title(table).splitlines()) + ".", _who_is_best(table, wanted)]
    return f"{markdown(printed)}\n{escape(' '.join(sentences).lstrip('. '))}"


def best_detectors_sentence(table: pd.DataFrame) -> str:
    """Sentences on the best detectors in a table from `ipr.compare`, and on whether our assumptions matter."""
    return case_by_case(table, "links", lambda rows: _who_is_best(rows, wanted_pd(rows)))


def gaps(table: pd.DataFrame, by: str, detectors: Iterable[str] | None = None) -> str:
    """`behind_db` in a sweep of `ipr.compare`, as Markdown, with a column for each value of `by`."""
    table = with_model_labels(table)
    shown = table if detectors is None else table[table["detector"].isin(list(detectors))]
    blocks = {}
    for model, rows in shown.groupby("links", sort=False):
        for case in cases.split(rows, by):
            headings = [case_words({by: value}) for value in case.rows[by]]
            blocks[case_words({"links": model} | case.settings)] = gap_grid(case.rows, headings)
    printed = pd.concat(blocks, names=["Links", "Detector"]).rename(label, level="Detector").reset_index()
    note = f"Each Pd point has {table['trials'].min():,} trials. {margins_sentence(shown)} {missing_sentence(shown)}"
    return f"{markdown(printed.fillna(''))}\n{note.strip()}\n"


def gap_grid(table: pd.DataFrame, headings: Iterable[str]) -> pd.DataFrame:
    """The gaps as text, with a row for each detector and a column for each of the rows' `headings`."""
    grid: dict[str, dict[str, str]] = {}
    for name, heading, gap in zip(table["detector"], headings, table["behind_db"], strict=True):
        grid.setdefault(heading, {})[name] = f"{gap:z.2f}" if math.isfinite(gap) else NO_VALUE
    return pd.DataFrame(grid).fillna("")


def with_model_labels(table: pd.DataFrame) -> pd.DataFrame:
    """For print. Where all the links were given one by one, a column `case` says which model they follow."""
    if "case" not in table or (table["links"] != "given").any():
        return table
    return table.assign(links=table["case"]).drop(
        columns=["case", "network", "cell", "fluctuation"], errors="ignore"
    )


def span(table: pd.DataFrame, detector: str) -> str:
    """A sentence on the range of one detector's `behind_db` in tables from `ipr.compare`."""
    behind = table.loc[table["detector"] == detector, "behind_db"]
    finite = behind[np.isfinite(behind)]
    reached = f"{len(finite)} of {len(behind)} cases reach {wanted_pd(table)}"
    extent = f"{finite.min():+z.1f} to {finite.max():+z.1f} dB" if len(finite) else NO_VALUE
    return f"{label(detector)}: {extent} ({reached})."


def is_measured_from_the_best(table: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the yardstick is the best detector in each comparison. The columns `keys` tell those apart."""
    compared = table[np.isfinite(table["behind_db"])]
    return bool((compared.groupby(keys, dropna=False)["behind_db"].min() == 0).all())


def gap_text(row: pd.Series, yardstick: str) -> str:
    """A row's gap with its margin, as in "0.30 ± 0.03". The yardstick's own row gets the word `yardstick`."""
    if not math.isfinite(row["behind_db"]):
        return ""
    if row["behind_low"] == row["behind_high"] == 0:
        return yardstick
    return f"{row['behind_db']:z.2f} ± {row['behind_high'] - row['behind_db']:.2f}"


def margins_sentence(table: pd.DataFrame) -> str:
    """For a table that shows gaps without their intervals."""
    margins = table["behind_high"] - table["behind_db"]
    margins = margins[margins > 0]
    if margins.empty:
        return ""
    return f"The 95% intervals are typically ±{margins.median():.2f} dB, and at most ±{margins.max():.2f} dB."


def missing_sentence(table: pd.DataFrame) -> str:
    is_whole = np.isfinite(table["behind_db"].astype(float)).all()
    return "" if is_whole else f"An entry is {NO_VALUE} where a curve does not cross that Pd."


def _who_is_best(table: pd.DataFrame, wanted: str) -> str:
    found: dict[str, Iterable[str]] = {}
    for model, rows in table.groupby("links", sort=False):
        early = rows["detector"][rows["snr_db"] == -math.inf]
        found[f"Above {wanted} at the lowest SNR tried, with {links(str(model))}"] = early
        if early.empty:
            found[f"Least SNR for {wanted} with {links(str(model))}, within {TIE_DB:g} dB"] = _tied_for_best(
                rows
            )
    found["Dependent on our phase convention"] = _moved_by_the_phase(table)
    return findings(found) or f"No detector reaches {wanted}."


def _tied_for_best(rows: pd.DataFrame) -> list[str]:
    reached = rows[np.isfinite(rows["snr_db"])]
    if np.isfinite(reached["behind_db"]).all():
        least_gap = reached["behind_low"] - reached["behind_db"].min()
    else:  # the yardstick did not reach the Pd, so there are no paired intervals
        least_gap = reached["ci_low"] - reached["snr_db"].min()
    return list(reached["detector"][least_gap <= TIE_DB])


def _moved_by_the_phase(table: pd.DataFrame) -> list[str]:
    """The detectors whose aligned version needs another SNR, under any link model."""
    needed = table.pivot(index="links", columns="detector", values="snr_db")
    paired = [name for name in table["detector"].unique() if f"{name}_aligned" in needed]
    return [name for name in paired if ((needed[name] - needed[f"{name}_aligned"]).abs() > TIE_DB).any()]
