"""The tables of a network's result. extras/recordings/docs/networks.md describes their columns."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ipr.exact import cfar_p_value
from ipr_recordings.network.link_surface import SEEN
from ipr_recordings.network.search import Outcome, Search


def detections(search: Search, outcomes: list[Outcome]) -> pd.DataFrame:
    """One row for each target and interval."""
    targets = [target for outcome in outcomes for target in outcome.targets]
    statistics = np.array([target.statistic for target in targets], float)
    table = _places(
        search,
        [outcome.part.middle for outcome in outcomes for _ in outcome.targets],
        [target.position for target in targets],
        [target.velocity for target in targets],
    )
    table["statistic"] = statistics
    table["p_value"] = cfar_p_value(statistics, len(search.links))
    table["links_seen"] = np.array([np.count_nonzero(target.by_link > SEEN) for target in targets], int)
    others = pd.DataFrame([row for outcome in outcomes for row in outcome.other_statistics])
    return table.assign(**{str(name): others[name] for name in others})


def rejected(search: Search, outcomes: list[Outcome]) -> pd.DataFrame:
    """The other peaks. `detection` is the index of the row of `detections` that explains each, if one does."""
    peaks = [peak for outcome in outcomes for peak in outcome.rejected]
    first_rows = np.cumsum([0, *(len(outcome.targets) for outcome in outcomes)])
    sources = [
        None if peak.target is None else first_row + peak.target
        for outcome, first_row in zip(outcomes, first_rows, strict=False)
        for peak in outcome.rejected
    ]
    reasons = [
        peak.reason.value if source is None else f"{peak.reason.value} of detection {source}"
        for peak, source in zip(peaks, sources, strict=True)
    ]
    table = _places(
        search,
        [outcome.part.middle for outcome in outcomes for _ in outcome.rejected],
        [peak.position for peak in peaks],
        [peak.velocity for peak in peaks],
    )
    table["statistic"] = np.array([peak.statistic for peak in peaks], float)
    table["floor_db"] = 10 * np.log10(np.array([peak.floor for peak in peaks], float))
    table["reason"] = pd.Series(reasons, dtype=str)
    table["detection"] = pd.array(sources, dtype="Int64")
    table["peaks"] = np.array([peak.peaks for peak in peaks], int)
    return table


def links(search: Search, outcomes: list[Outcome]) -> pd.DataFrame:
    """One row for each link, with its offsets."""
    scenario = search.scenario
    direct = scenario.direct_delays() * scenario.sample_rate_hz
    rows = []
    for index, link in enumerate(search.links):
        anchor = search.links[link.anchor]
        fraction = np.mean([outcome.links[index].fraction for outcome in outcomes])
        extra_flight = direct[link.transmitter, link.receiver] - direct[anchor.transmitter, anchor.receiver]
        rows.append(
            {
                "transmitter": scenario.transmitter_names[link.transmitter],
                "receiver": scenario.receiver_names[link.receiver],
                "offset": link.offset,
                "aligned_with": scenario.receiver_names[anchor.receiver],
                "clock_offset": link.lag + fraction - extra_flight,
            }
        )
    return pd.DataFrame(rows)


def _places(
    search: Search, middles: list[float], positions: ArrayLike, velocities: ArrayLike
) -> pd.DataFrame:
    """The columns of time, position and velocity. `middles` are those of the intervals, in samples."""
    axes = "xyz"[: len(search.layout.lattice.axes)]
    table = pd.DataFrame({"time_s": np.array([search.seconds(middle) for middle in middles], float)})
    table[[f"{axis}_m" for axis in axes]] = np.reshape(positions, (-1, len(axes)))
    table[[f"v{axis}_m_s" for axis in axes]] = np.reshape(velocities, (-1, len(axes)))
    return table
