"""Pick the targets out of the joint map one by one, strongest first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ipr.scenario import Scenario
from ipr_recordings.network.joint_map import best_velocities
from ipr_recordings.network.link_surface import LinkSurface
from ipr_recordings.network.region import Lattice
from ipr_recordings.network.rejection import Ledger, Rejected
from ipr_recordings.network.surroundings import Surroundings

MAX_TARGETS = 32
_MOST_OUTSIDE = 32  # targets outside the region that are erased


@dataclass(frozen=True)
class Target:
    """A cell over the threshold."""

    position: NDArray[np.float64]
    velocity: NDArray[np.float64]
    statistic: float
    by_link: NDArray[np.float64]


@dataclass(frozen=True)
class Findings:
    """What one interval held."""

    statistic: NDArray[np.float32]  # each position's largest over the velocities, before any target is erased
    targets: list[Target]
    rejected: list[Rejected]


def find_targets(
    surfaces: list[LinkSurface], scenario: Scenario, lattice: Lattice, threshold: float
) -> Findings:
    """Search the lattice, and account for every peak of the map.

    One strong echo lifts every cell on its link's ellipse. So each target is erased from all the surfaces
    before the next is sought, and only positions that were over the threshold need another look. So is a
    stronger target outside the region, which is not listed.
    """
    positions, velocities = lattice.positions, lattice.velocities
    statistic, velocity = best_velocities(surfaces, scenario, positions, velocities)
    joint_map = statistic.copy()
    ledger = Ledger(surfaces, scenario, lattice, threshold, statistic, velocity)
    surroundings = Surroundings(surfaces, scenario, lattice)
    targets: list[Target] = []
    outside = 0
    while len(targets) < MAX_TARGETS and statistic.max() > threshold:
        top = int(statistic.argmax())
        state = positions[top], velocities[velocity[top]]
        if outside < _MOST_OUTSIDE and surroundings.erase_stronger_target(state):
            outside += 1
            ledger.record_outside()
        else:
            by_link = []
            for link in surfaces:
                cell = link.cell(scenario, *state)
                by_link.append(float(link.table[cell]))
                link.erase(*cell)
            targets.append(Target(*state, float(statistic[top]), np.array(by_link)))
            surroundings.note_target(state)
            ledger.record_erasure(*state)
        over = statistic > threshold
        statistic[over], velocity[over] = best_velocities(surfaces, scenario, positions[over], velocities)
    return Findings(joint_map, targets, ledger.rejected(statistic, velocity))
