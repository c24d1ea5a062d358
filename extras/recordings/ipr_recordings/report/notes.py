"""The wording of the warnings. The searches gather facts, and each function here turns some into notes."""

import warnings
from collections.abc import Iterable, Sequence

import pandas as pd

from ipr_recordings.align.tracking import Alignment
from ipr_recordings.io.recording import RecordingWarning
from ipr_recordings.io.tuning import STATION_RATE_HZ
from ipr_recordings.mapping.intervals import DelaySpan
from ipr_recordings.report.diagnostics import GAP_DB, Station
from ipr_recordings.report.raised_floor import CAUSES, Clock, during

_LISTED_STATIONS = 8
_GUARD_BAND = 1.2  # the advised rate over a station's width, for the edges of the tuning filter


def warn(notes: Iterable[str]) -> None:
    """Pass notes on to the caller of the public function, who might not look at them otherwise."""
    for note in notes:
        warnings.warn(note, RecordingWarning, stacklevel=3)


def coverage(alignment: Alignment, reach: DelaySpan, factor: int) -> list[str]:
    """Say so if more is left out than the margins at the ends and at the jumps."""
    lengths = (stretch.stop - stretch.start for stretch in alignment.stretches)
    shortest = reach.shortest + reach.lead + reach.lag
    skipped = alignment.unaligned + sum(length for length in lengths if length < shortest)
    if not skipped:
        return []
    return [
        f"{skipped * factor} samples were not searched: they could not be aligned, or lie too close to a jump or a gap."
    ]


def several_stations(stations: Sequence[Station], centre_hz: float, rate: float) -> list[str]:
    """For a band, around `centre_hz` of a file sampled at `rate`, whose spectrum has more than one hump."""
    if len(stations) < 2:
        return []
    listed = ", ".join(
        f"{(centre_hz + station.centre_hz) / 1e3:+.0f}" for station in stations[:_LISTED_STATIONS]
    )
    factor = max(2, int(rate / max(STATION_RATE_HZ, _GUARD_BAND * stations[0].width_hz)))
    return [
        f"The reference's spectrum has {len(stations)} peaks with dips of {GAP_DB} dB or more between them, at "
        f"{listed} kHz from its middle, the strongest first. All were searched as one signal. To search one alone, use "
        f"--tune {round(centre_hz + stations[0].centre_hz, -3):.0f} --decimate {factor}."
    ]


def blanked(spans: Sequence[tuple[int, int]], excess_db: float, seconds: Clock) -> list[str]:
    """For the spans of samples that were left out of their intervals."""
    if not spans:
        return []
    samples = sum(stop - start for start, stop in spans)
    return [
        f"{samples:,} samples were left out, {during(spans, seconds)}. What the canceller left there was up to "
        f"{excess_db:.0f} dB above the rest, and would have raised the floor of the whole map. "
        f"For the usual causes, see {CAUSES}."
    ]


def clipping(shares: Iterable[float]) -> list[str]:
    """For the worst interval's share of clipped values, in the reference and in the surveillance channel."""
    return [
        f"Up to {100 * share:.2g}% of the {role} channel's I and Q values sit at its largest or smallest value. "
        f"If that is the receiver's limit, the {role} channel is clipped: lower the gain."
        for role, share in zip(("reference", "surveillance"), shares, strict=True)
        if share
    ]


def shared_delays(detections: pd.DataFrame) -> list[str]:
    """For detections of one interval that have the same delay, where the range is resolved."""
    resolved = detections[detections["range_resolved"]]
    groups = [rows for _, rows in resolved.groupby(["time_s", "delay_samples"]) if len(rows) > 1]
    if not groups:
        return []
    rows = max(groups, key=len)
    more = f" Rows share a delay in {len(groups) - 1} more place(s)." if len(groups) > 1 else ""
    return [
        f"{len(rows)} detections at {rows['time_s'].iloc[0]:.4f} s share the delay of "
        f"{rows['delay_samples'].iloc[0]} samples, with Doppler shifts from {rows['doppler_hz'].min():.1f} to "
        f"{rows['doppler_hz'].max():.1f} Hz.{more} They may be separate targets, one target's own lines, or one echo "
        "split by samples that both channels lost. The search cannot tell which."
    ]


def troubled_intervals(
    *,
    silent: int,
    unresolved: int,
    unfinished: int,
    crowded: int,
    most_echoes: int,
    most_peaks: int,
    constant: Sequence[str] = (),
) -> list[str]:
    """For the number of a link's intervals that had each trouble. `constant` describes the silent ones' channels."""
    which = f": {'; '.join(constant)}" if constant else ""
    wordings = [
        (silent, f"{silent} interval(s) were skipped because a channel is constant in them{which}."),
        (
            unresolved,
            f"Range is unresolved in {unresolved} interval(s): the reference still matches itself, at half power or "
            "more, after half of the delays that are cancelled. Their rows have a Doppler shift, and no delay "
            "or range.",
        ),
        (
            unfinished,
            f"{unfinished} interval(s) have more than {most_echoes} strong echoes, the most that are subtracted. "
            "The rest raise the noise for weaker targets.",
        ),
        (
            crowded,
            f"Only the {most_peaks} strongest peaks of {crowded} interval(s) are judged. One rejected row "
            "stands for the rest. Lower the Pfa.",
        ),
    ]
    return [wording for count, wording in wordings if count]
