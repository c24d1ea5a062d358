"""The warnings of a network's search: each link's own, under its name, and those of the whole."""

import numpy as np

from ipr_recordings.align import notes as alignment_notes
from ipr_recordings.io.opening import pair_notes
from ipr_recordings.network.fusion import MAX_TARGETS
from ipr_recordings.network.references import Placed
from ipr_recordings.network.search import Outcome, Search
from ipr_recordings.network.surfaces import Condition
from ipr_recordings.report import notes, raised_floor


def gather(search: Search, outcomes: list[Outcome]) -> tuple[str, ...]:
    """Every warning, once."""
    found = []
    for index, link in enumerate(search.links):
        conditions = [outcome.links[index] for outcome in outcomes]
        own = _of_link(link, conditions, search)
        is_alone = link.anchor == index and any(
            other.transmitter == link.transmitter for other in search.links[:index]
        )
        if is_alone:
            own += lone_reference()
        found += [f"{link.label}: {note}" for note in own]
    if any(len(outcome.targets) == MAX_TARGETS for outcome in outcomes):
        found += crowded_network(MAX_TARGETS)
    return tuple(dict.fromkeys(found))


def _of_link(link: Placed, conditions: list[Condition], search: Search) -> list[str]:
    rate = search.scenario.sample_rate_hz
    blanked = [span for each in conditions for span in each.blanked]
    resolution = min(each.resolution for each in conditions)
    is_aligned = link.alignment.found or np.isinf(resolution) or any(each.mistuning for each in conditions)
    return [
        *pair_notes(link.reference, link.surveillance),
        *([] if is_aligned else alignment_notes.no_direct_path()),
        *alignment_notes.swapped(link.alignment.swap),
        *alignment_notes.ambiguous_offset(link.alignment.ambiguity),
        *alignment_notes.doubtful_offset(link.alignment.doubt, resolution),
        *alignment_notes.mistuned([each.mistuning * rate for each in conditions]),
        *notes.clipping(np.max([each.clipped for each in conditions], axis=0)),
        *notes.blanked(blanked, max(each.blanked_excess_db for each in conditions), search.seconds),
        *raised_floor.notes([each.raised for each in conditions], rate, search.seconds),
    ]


def lone_reference() -> list[str]:
    """For a link of a network whose clock offset could not be measured."""
    return [
        "Its reference does not correlate with the others of that transmitter at one clear offset, so it is used "
        "alone, which costs sensitivity at a low DNR. Give each recording's clock_offset if you know it."
    ]


def crowded_network(most: int) -> list[str]:
    """For a network search that stopped at its limit."""
    return [
        f"An interval has {most} detections, the most that are listed. The other peaks are in the rejected table. "
        "Lower the Pfa."
    ]
