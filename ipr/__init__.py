"""A replication of "Integrated MIMO Passive Radar Target Detection" (Zaimbashi, Greco and Gini)."""

import lazy_loader

__version__ = "0.3.0"

# Each name in __init__.pyi is imported on first use, so that `ipr --help` answers at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
