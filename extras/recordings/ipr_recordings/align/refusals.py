"""The alignments that would give wrong ranges or false rows. Each is refused, with its remedy."""

import math

from ipr_recordings.align.tracking import Alignment

_GIVE_OFFSET = "(--offset, or offset in a [[recording]] table)"


def check_order(alignment: Alignment, *, has_repeats: bool, factor: int = 1) -> None:
    """Refuse channels that are clearly swapped, or that seem so and give one Doppler shift at several delays.

    Each path in the reference repeats every echo. Sound channels can show a sign of swapping, but not those repeats.
    """
    swap = alignment.swap
    if swap and (swap.is_clear or has_repeats):
        raise ValueError(
            f"{swap}, so the channels seem to be swapped. Exchange them. If they are the right way round, multipath "
            "in the reference repeats the echoes at other delays: aim its antenna better, or to search all the "
            f"same, give the offset, {alignment.stretches[0].scaled(factor).offset} {_GIVE_OFFSET}."
        )


def check_offset(
    alignment: Alignment, *, resolution: float, is_one_recording: bool, is_mistuned: bool, factor: int = 1
) -> None:
    """Refuse an offset that is not known to a sample, or to half an interval's range `resolution` in samples."""
    if math.isinf(resolution):
        return  # no range is given, so none can be wrong
    if alignment.doubt > max(1, resolution / 2):
        raise ValueError(
            f"The direct path cannot be placed: offsets {math.ceil(alignment.doubt * factor)} samples from "
            f"{alignment.stretches[0].scaled(factor).offset} fit the channels almost as well, and every range "
            f"depends on it. Give the offset {_GIVE_OFFSET}."
        )
    # A tuning error hides the direct path from the correlation, but shows it at zero delay.
    if alignment.found or is_one_recording or (is_mistuned and not alignment.candidate):
        return
    if alignment.candidate:
        hint = (
            f"A path with a Doppler shift lies at {alignment.candidate * factor}. If the receivers are tuned apart, "
            "that may be the direct one, and its shift will be corrected."
        )
    else:
        hint = "It is 0 if they started together. Check too that they share a clock and a tuning."
    raise ValueError(
        "Correlating the two recordings gave no direct-path peak, so the offset between them is unknown, and every "
        f"range with it. Give the offset {_GIVE_OFFSET}. {hint}"
    )
