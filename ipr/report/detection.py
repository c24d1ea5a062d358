"""Curves of Pd against SNR, in words and in tables."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ipr.ranking import cases
from ipr.ranking.snr_search import snr_for_pd
from ipr.report.titles import case_by_case
from ipr.report.wording import findings, interval, joined, label, listed


def shortfalls(curves: pd.DataFrame, pd_wanted: float = 0.9) -> str:
    """Markdown sentences on each curve that stays below a Pd: where it is highest, and where its grid ends."""
    return case_by_case(curves, "snr_db", lambda rows: _shortfalls(rows, pd_wanted), as_markdown=True)


def _shortfalls(curves: pd.DataFrame, pd_wanted: float) -> str:
    sentences = []
    for name, curve in curves.sort_values("snr_db").groupby("detector", sort=False):
        peak = curve.iloc[curve["pd"].fillna(0).argmax()]
        if not peak["pd"] >= pd_wanted:
            sentences.append(
                f"{listed([str(name)])} does not reach Pd = {pd_wanted:g}. Its highest Pd is "
                f"{interval(peak['pd'], peak['ci_low'], peak['ci_high'])}, at {peak['snr_db']:g} dB, "
                f"on a grid that ends at {curve['snr_db'].max():g} dB."
            )
    return " ".join(sentences)


def pd_summary(curves: pd.DataFrame, pd_wanted: float = 0.9) -> str:
    """Sentences for a caption: the SNR that each curve of `probabilities` needs for a Pd."""
    return case_by_case(curves, "snr_db", lambda rows: _pd_summary(rows, pd_wanted))


def _pd_summary(curves: pd.DataFrame, pd_wanted: float) -> str:
    needed = snr_for_pd(curves, pd_wanted)["snr_db"]
    reached = needed[np.isfinite(needed)].sort_values(kind="stable")
    levels = [f"{snr_db:.1f} dB for {label(str(name))}" for name, snr_db in reached.items()]
    crossing = f"Pd = {pd_wanted:g} needs an average SNR of {joined(levels)}." if levels else ""
    others = {
        f"Above Pd = {pd_wanted:g} where the grid starts": needed.index[needed == -math.inf],
        f"Below Pd = {pd_wanted:g} on this grid": needed.index[needed == math.inf],
    }
    return f"{crossing} {findings(others)}".strip()


def extra_snr(curves: pd.DataFrame, versus: str, levels: Iterable[float]) -> pd.DataFrame:
    """How much more SNR each detector needs than the detector `versus`, in dB, at each Pd of `levels`.

    This is the horizontal distance between curves of `probabilities`. The result has a row for each case, detector
    and Pd, with `extra_snr_db`, `ci_low` and `ci_high`. They are NaN where either curve does not cross that Pd.

    The 95% interval adds the two curves' errors as if they were independent. Curves from one call share their
    trials and tend to err together, so it is on the wide side. `ipr.compare` gives paired intervals at one Pd.
    """
    tables = []
    for case, level in itertools.product(cases.split(curves, "snr_db"), levels):
        needed = snr_for_pd(case.rows, level)
        if versus not in needed.index:
            raise ValueError(
                f"curves has no detector {versus!r}. Choose versus among {joined(needed.index)}."
            )
        setting = needed.filter(cases.SETTINGS).drop(columns=["snr_db", "pd_wanted"])
        snr, low, high = (
            needed[name].replace([-np.inf, np.inf], np.nan) for name in ("snr_db", "ci_low", "ci_high")
        )
        extra = snr - snr[versus]
        ends = {
            "ci_low": extra - np.hypot(snr - low, (high - snr)[versus]),
            "ci_high": extra + np.hypot(high - snr, (snr - low)[versus]),
        }
        table = pd.DataFrame(
            {"pd": level, "extra_snr_db": extra, **ends, "trials": needed["trials"], "versus": versus}
        )
        labels = {column: [value] * len(table) for column, value in case.settings.items()}
        tables.append(table.join(setting).assign(**labels).drop(versus).reset_index())
    return pd.concat(tables, ignore_index=True)
