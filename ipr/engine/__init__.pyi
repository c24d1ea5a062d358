"""What other folders use. `__init__.py` imports each name when it is first used."""

from ._kernel.mirror import edited as edited
from .block import BLOCK as BLOCK
from .block import Block as Block
from .block import Source as Source
from .block import Stream as Stream
from .block import blocks as blocks
from .evaluator import Evaluator as Evaluator
from .registry import PAPER_DETECTORS as PAPER_DETECTORS
from .registry import resolve as resolve
from .registry import with_aligned as with_aligned
from .simulation import MAX_VALUES as MAX_VALUES
from .simulation import simulate as simulate
from .sweep import check_scenario as check_scenario
