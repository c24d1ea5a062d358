"""The multipath waveforms of recent blocks, which are remembered until Python exits.

Drawing a block's waveforms takes about as long as running its trials at one point. They depend on none of the levels
in dB, so a study that keeps its seed asks for the same ones again and again.
"""

import numpy as np
from numpy.typing import NDArray

from ipr.engine import wishart
from ipr.scenario import Scenario

_FEWEST_WAVEFORMS = 16  # for fewer, the one that is drawn for the key would cost too large a share
# Together these keep what is remembered to 32 MiB. The paper's network takes 40 KiB a block.
_LARGEST_BYTES = 2**16
_MOST_BLOCKS = 512

_remembered: dict[tuple, NDArray] = {}


def of_block(scenario: Scenario, waveforms: int, seed: np.random.SeedSequence) -> NDArray:
    """What `wishart.draw_bases` draws from this seed."""

    def draw() -> NDArray:
        return wishart.draw_bases(scenario, waveforms, np.random.default_rng(seed))

    if waveforms < _FEWEST_WAVEFORMS:
        return draw()
    # One fixed draw shows the delays, L and the waveform's formula, so an edited model is not answered from memory.
    sample = wishart.draw_bases(scenario, 1, np.random.default_rng(0))
    if waveforms * sample.nbytes > _LARGEST_BYTES:
        return draw()

    key = seed.entropy, seed.spawn_key, waveforms, sample.shape, sample.tobytes()
    bases = _remembered.get(key)
    if bases is None:
        if len(_remembered) >= _MOST_BLOCKS:
            _remembered.clear()
        bases = _remembered[key] = draw()
    return bases
