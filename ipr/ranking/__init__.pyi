"""What other folders use. `__init__.py` imports each name when it is first used."""

from .comparison import compare as compare
from .comparison import link_models as link_models
from .experiment import Experiment as Experiment
