"""The three tables of a link's search. extras/recordings/README.md describes their columns."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.constants import speed_of_light

from ipr.exact import cfar_p_value
from ipr_recordings.link.search import Outcome, Search
from ipr_recordings.targets.peaks import Peak


class _Row(NamedTuple):
    """A peak, and where it is among the findings."""

    outcome: Outcome
    number: int
    peak: Peak


def intervals(search: Search, outcomes: list[Outcome]) -> pd.DataFrame:
    """One row for each interval."""
    return pd.DataFrame(
        {
            "time_s": _time_s(search, each),
            "start": each.part.start,
            "samples": each.part.stop - each.part.start,
            "offset": each.part.offset,
            **each.facts,
            "range_resolution_m": each.resolution * speed_of_light / search.rate,
        }
        for each in outcomes
    )


def detections_and_rejected(search: Search, outcomes: list[Outcome]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every peak, in one table or the other. Each is in order of time, and then strongest first."""
    targets: list[_Row] = []
    others: list[_Row] = []
    sources: list[int | None] = []  # for each of the others, the target that it comes from
    for outcome in outcomes:
        rows = [_Row(outcome, number, peak) for number, peak in enumerate(outcome.findings.peaks)]
        passed = [row for row in rows if row.peak.reason is None]
        passed.sort(key=lambda row: -row.peak.statistic / row.peak.floor)
        failed = [row for row in rows if row.peak.reason is not None]
        failed.sort(key=lambda row: -row.peak.statistic)
        labels = {row.number: label for label, row in enumerate(passed, start=len(targets))}
        sources += [labels.get(outcome.findings.origin(row.number)) for row in failed]
        targets += passed
        others += failed
    return _detections(search, targets), _rejected(search, others, sources)


def _detections(search: Search, rows: list[_Row]) -> pd.DataFrame:
    statistic = np.array([row.peak.statistic / row.peak.floor for row in rows])
    resolution_m = _resolution_m(search, rows)
    samples = np.array([row.outcome.part.stop - row.outcome.part.start for row in rows])
    seconds = samples / search.rate / search.band.factor
    return _places(search, rows).assign(
        statistic=statistic,
        p_value=cfar_p_value(statistic, 1),
        range_resolution_m=resolution_m,
        range_resolved=np.isfinite(resolution_m),
        doppler_rate_hz_s=np.array([row.peak.sweep for row in rows]) / seconds**2,
    )


def _rejected(search: Search, rows: list[_Row], sources: list[int | None]) -> pd.DataFrame:
    reasons = [_reason(row.peak, source) for row, source in zip(rows, sources, strict=True)]
    return _places(search, rows).assign(
        statistic=np.array([row.peak.statistic for row in rows]),
        floor_db=10 * np.log10([row.peak.floor for row in rows]),
        reason=pd.Series(reasons, dtype=str),
        detection=pd.array(sources, dtype="Int64"),
        peaks=np.array([row.peak.count for row in rows], int),
        range_resolution_m=_resolution_m(search, rows),
    )


def _reason(peak: Peak, detection: int | None) -> str:
    assert peak.reason is not None
    if peak.source is None:
        return peak.reason.value
    source = "a rejected peak" if detection is None else f"detection {detection}"
    return f"{peak.reason.value} of {source}"


def _places(search: Search, rows: list[_Row]) -> pd.DataFrame:
    grid = search.plan.grid
    delays = np.array([row.peak.column for row in rows], int)
    is_resolved = np.isfinite(_resolution_m(search, rows))
    if not is_resolved.all():
        delays = np.where(is_resolved, delays, np.nan)
    steps = np.array([row.peak.row - grid.side for row in rows])
    return pd.DataFrame(
        {
            "time_s": np.array([_time_s(search, row.outcome) for row in rows]),
            "delay_samples": delays,
            "bistatic_range_m": delays * speed_of_light / search.rate,
            "doppler_hz": steps * grid.doppler_step * search.rate,
        }
    )


def _time_s(search: Search, outcome: Outcome) -> float:
    return search.seconds(outcome.part.middle / search.band.factor)


def _resolution_m(search: Search, rows: list[_Row]) -> np.ndarray:
    return np.array([row.outcome.resolution for row in rows]) * speed_of_light / search.rate
