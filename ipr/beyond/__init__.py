"""Our own studies, which go beyond the paper. A run of the paper's table or figures loads none of them.

rare, subsets               very small probabilities of false alarm, by subset simulation
limit, yardstick            the least SNR that a detector of the Gram matrix could need, and rankings measured from it
design                      a closed form for Pd
budget, horizon, coverage   link strengths from powers and distances, and maps of where a target is seen
channel                     real waveforms, noise and leakage, as a source
subband, leakage            a detector that keeps its Pfa under leakage, its blind zone, and the usual remedy

`design_plots` and `coverage_plots` draw the figures of those two studies.
"""

import lazy_loader

_STUDIES = [
    "budget",
    "channel",
    "coverage",
    "design",
    "horizon",
    "leakage",
    "limit",
    "rare",
    "subband",
    "yardstick",
]
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, _STUDIES)
