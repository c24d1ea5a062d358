"""What other folders use. `__init__.py` imports each name when it is first used."""

from ._kernel.mirror import edited as edited
from ._parallel import Sampling as Sampling
from .registry import PAPER_DETECTORS as PAPER_DETECTORS
from .registry import resolve as resolve
from .registry import with_aligned as with_aligned
from .sampled import Source as Source
from .simulation import simulate as simulate
from .sweep import check_scenario as check_scenario
