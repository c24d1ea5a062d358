"""Detect targets in IQ recordings, on one link or over a network, at a stated false-alarm rate.

This goes beyond the paper, and `ipr` does not depend on it. The manual is extras/recordings/README.md, in ipr's
source repository. `ipr detect --help` and `help(detect)` list the options.

Each step of the manual has a folder, and imports only from the steps before it:

1. `io` opens the files and tunes to a station.
2. `align` finds the direct path and tracks the offset between the channels.
3. `mapping` cancels clutter and interference, and computes the cross-ambiguity map.
4. `targets` measures the noise floor, subtracts strong echoes and picks the peaks.
5. `report` holds the results, their pictures and the warnings.

`link` and `network` are the two searches that are built from these steps.
"""

import lazy_loader

# __init__.pyi lists the public names. Each is imported on first use, so that `ipr --help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
