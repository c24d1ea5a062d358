"""Targets outside a network's region."""

import dataclasses

import numpy as np
import pytest
from network_support import PAPER, lit
from rec_support import ofdm

from ipr_recordings import Region, detect_network
from ipr_recordings.synthetic import network_scene

pytestmark = pytest.mark.filterwarnings("ignore::ipr_recordings.RecordingWarning")

SHORT = PAPER.replace(dnr_db=10, snr_db=-10, samples=4096)
SPEEDS = [(-150, 150)] * 2


def search(scenario, region):
    links = [dataclasses.replace(link, clock_offset=0) for link in network_scene(scenario)]
    return detect_network(scenario, links, region, cancel_clutter=False)


@pytest.mark.parametrize(
    "region",
    [
        Region([(30e3, 33e3), (44e3, 47e3)], SPEEDS),
        Region([(34e3, 36e3), (47e3, 49e3)], SPEEDS),
        Region([(39e3, 42e3), (36e3, 39e3)], SPEEDS),
        Region([(34e3, 36e3), (44e3, 46e3)], [(-150, -50)] * 2),
    ],
    ids=["2 km west", "2 km north", "7 km south-east", "other velocities"],
)
def test_a_target_outside_the_region_gives_rejected_peaks_and_no_row(region):
    result = search(SHORT, region)
    assert result.detections.empty
    assert set(result.rejected["reason"]) == {"outside the search"}


def test_a_target_in_a_corner_of_the_region_is_inside():
    region = Region([(33e3, 35e3), (45e3, 47e3)], [(0, 100), (100, 200)])
    (row,) = search(SHORT, region).detections.itertuples()
    assert np.hypot(row.x_m - 35e3, row.y_m - 45e3) < 150


def test_a_target_outside_a_region_of_three_dimensions():
    scenario = SHORT.replace(
        transmitters=[[*site, 200] for site in SHORT.transmitters],
        receivers=[[*site, 0] for site in SHORT.receivers],
        target=[35e3, 45e3, 3e3],
        velocity=[100, 100, 0],
        scatterer=None,
    )
    for east, rows in ((33e3, 0), (35.5e3, 1)):
        region = Region([(east - 2e3, east), (44e3, 46e3), (2.8e3, 3.2e3)], [*SPEEDS, 0])
        assert len(search(scenario, region).detections) == rows


def test_a_weak_target_inside_is_found_beside_a_strong_one_outside():
    targets = [((38e3, 45e3), (100, 100), -5), ((35e3, 45e3), (-120, 30), -20)]
    links = lit(PAPER, targets, lambda j: ofdm(2**14, seed=j), direct_db=30)
    result = detect_network(PAPER, links, Region([(34e3, 36e3), (44e3, 46e3)], SPEEDS))
    (row,) = result.detections.itertuples()
    assert np.hypot(row.x_m - 35e3, row.y_m - 45e3) < 150
    assert set(result.rejected["detection"].dropna()) <= {0}
