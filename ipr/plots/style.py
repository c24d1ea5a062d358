"""How figures look: Matplotlib's settings, each detector's colour, marker and dash, and the axes' labels."""

import zlib
from collections.abc import Iterable
from typing import Any, NamedTuple

STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "figure.dpi": 100,
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse Matplotlib's default of Type 3
}

NOMINAL_LINE: dict[str, Any] = {"color": "0.6", "lw": 4, "alpha": 0.45, "zorder": 1, "label": "nominal Pfa"}

BOUND_LABEL = "upper bound"

AXIS_LABELS = {
    "dnr_db": "Average DNR (dB)",
    "snr_db": "Average SNR (dB)",
    "mnr_db": "Average MNR (dB)",
    "imbalance_db": "Surveillance gain over reference (dB)",
    "leakage_db": "Leakage over noise (dB)",
    "error_db": "Calibration error of the receivers (± dB)",
    "pfa": "Probability of false alarm",
    "nominal_pfa": "Probability of false alarm",
    "pd": "Probability of detection",
    "threshold": "Threshold",
    "samples": "Samples per channel, L",
    "nt": "Transmitters, Nt",
    "nr": "Receivers, Nr",
}


class _Look(NamedTuple):
    color: str
    marker: str
    markersize: float
    linestyle: str


# The colours are Okabe and Ito's, and Tol's beyond those: two palettes made for colour-blind readers.
# Hollow markers of different sizes stay visible on top of each other.
_LOOKS = {
    "lrt": _Look("#0072B2", "s", 5.5, "-"),
    "wald": _Look("#E69F00", "D", 5, "--"),
    "rao": _Look("#000000", "o", 7, "-"),
    "durbin": _Look("#000000", "o", 7, "-"),  # it is the Rao test
    "gradient": _Look("#009E73", "^", 7, "-."),
    "a_gradient": _Look("#CC79A7", "x", 5, ":"),
    "gradient_aligned": _Look("#D55E00", "<", 7, "--"),
    "a_gradient_aligned": _Look("#882255", "+", 6, "-."),
    "p1_rao": _Look("#56B4E9", "p", 8, "--"),
    "p2_lrt": _Look("#882255", "1", 8, ":"),
    "p3_lrt": _Look("#999933", ">", 6, "-."),
    "cfar": _Look("#D55E00", "*", 8, "--"),
    "cfar_chain": _Look("#661100", "o", 4, "-"),
    "cfar_weighted": _Look("#AA4499", "v", 6, "-."),
    "glrt": _Look("#332288", "h", 7, "-."),
    "robust": _Look("#44AA99", "D", 6, "-"),
    "subband_cfar": _Look("#AA4499", "P", 7, "-"),
    "cancel_first": _Look("#999933", "v", 6, ":"),
    "paper_best": _Look("#0072B2", "s", 7, "--"),
    "known_noise": _Look("#117733", "P", 7, "--"),
    "common_noise": _Look("#44AA99", "1", 9, ":"),
    "cross_correlation": _Look("#777777", "d", 6, "--"),
    "limit": _Look("0.45", "", 0, "-"),
    "canonical": _Look("#999933", "X", 6, "-."),
}
# For the user's own detectors, in turn. One that is alone takes one of the first few, which are the darkest.
_OWN_LOOKS = [
    _Look("#AA4499", "P", 7, "--"),
    _Look("#44AA99", "X", 7, "-."),
    _Look("#777777", "d", 7, ":"),
    _Look("#88CCEE", "8", 6, "-"),
    _Look("#DDCC77", "2", 9, "--"),
    _Look("#CC6677", "H", 8, ":"),
]
_DARK_LOOKS = 3

# For the cases of a table, in turn. Their numbers have no common factor, so the pairs repeat only after 35 cases.
_CASE_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_CASE_DASHES = ["-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5))]


def look(detector: str, among: Iterable[str] = ()) -> dict[str, Any]:
    """Keywords for `Axes.plot`. Detectors of your own differ from the others that they are drawn `among`."""
    chosen = _LOOKS.get(detector) or _own_look(detector, among)
    return chosen._asdict() | {"markerfacecolor": "none"}


def case_look(place: int, *, coloured: bool) -> dict[str, Any]:
    """What to change in a detector's `look` for one case of several. Colour is free if the detector is alone."""
    dash = {"linestyle": _CASE_DASHES[place % len(_CASE_DASHES)]}
    return dash | {"color": _CASE_COLOURS[place % len(_CASE_COLOURS)]} if coloured else dash


def _own_look(detector: str, among: Iterable[str]) -> _Look:
    own = [name for name in among if name not in _LOOKS]
    if len(own) < 2 or detector not in own:
        # The name decides, so that the detector looks the same in each figure.
        return _OWN_LOOKS[zlib.crc32(detector.encode()) % _DARK_LOOKS]
    # When the looks run out, the colours come round again with other markers.
    rounds, place = divmod(own.index(detector), len(_OWN_LOOKS))
    shifted = _OWN_LOOKS[(place + rounds) % len(_OWN_LOOKS)]
    return shifted._replace(color=_OWN_LOOKS[place].color)
