"""Every peak of a network's plain map is a detection, or is rejected with a reason."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest
from network_support import PAPER, REGION, lit
from rec_support import ofdm
from scipy import ndimage

from ipr_recordings import Region, detect_network
from ipr_recordings.network import fusion, rejection

pytestmark = pytest.mark.filterwarnings("ignore::ipr_recordings.RecordingWarning")

PLACE = ["x_m", "y_m", "vx_m_s", "vy_m_s"]
BASELINE = Region([(10e3, 14e3), (21e3, 25e3)], [(-500, 500)] * 2, position_step=200, velocity_step=40)


def plain_peaks(surfaces, scenario, lattice, threshold):
    """The heights of the local maxima of the links' plain statistics, summed cell by cell from the geometry."""
    rate, total = scenario.sample_rate_hz, 0
    delays = (scenario.echo_delays(lattice.positions) - scenario.direct_delays()) * rate
    dopplers = scenario.dopplers(lattice.positions[:, None], lattice.velocities) / rate
    for link in surfaces:
        site = ..., link.transmitter, link.receiver
        columns = np.rint((delays[site] + link.direct_delay) * link.grid.per_sample).astype(int).clip(0)
        rows = np.rint(dopplers[site] / link.grid.doppler_step).astype(int) + link.grid.side
        total = total + link.without_floor().table[columns[:, None], rows]
    image = total.max(axis=1).reshape([len(axis) for axis in lattice.axes])
    plateaus, count = ndimage.label(
        (image > threshold) & (image == ndimage.maximum_filter(image, 3)), np.ones((3, 3))
    )
    return [image[plateaus == label].max() for label in range(1, count + 1)]


def mixed_scene(seed):
    """Up to three targets of any strength near a baseline, and hum on one link."""
    rng = np.random.default_rng(seed)
    targets = [
        (rng.uniform(*np.transpose(BASELINE.position)), rng.uniform(-500, 500, 2), rng.uniform(-30, -5))
        for _ in range(seed % 4)
    ]
    links = lit(PAPER, targets, lambda j: ofdm(2**14, carriers=64, seed=seed + j), direct_db=40)[:3]
    hum = 1 + 0.01 * (seed % 2 == 0) * np.cos(2 * np.pi * 200e-6 * np.arange(len(links[0].surveillance)))
    return [dataclasses.replace(links[0], surveillance=links[0].surveillance * hum), *links[1:]]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_every_peak_of_the_plain_map_is_in_one_of_the_tables(seed, monkeypatch):
    expected, find_targets = [], fusion.find_targets

    def watched(*arguments):
        expected.extend(plain_peaks(*arguments))
        return find_targets(*arguments)

    monkeypatch.setattr(fusion, "find_targets", watched)
    monkeypatch.setattr(rejection, "MAX_ROWS_PER_REASON", 10**6)
    result = detect_network(PAPER, mixed_scene(seed), BASELINE)
    rejected = result.rejected
    assert len(expected) > 1
    unlisted = [
        height for height in expected if not np.isclose(rejected["statistic"], height, rtol=1e-5).any()
    ]
    # Those are the detections, whose statistics are over the floor and without the stronger targets.
    assert len(unlisted) <= len(expected) - len(rejected) <= len(result.detections)
    assert rejected.merge(result.detections, on=PLACE).empty
    assert (rejected["statistic"] > result.threshold).all()

    hidden = rejected[rejected["reason"] == "raised floor"]
    assert (hidden["statistic"] / 10 ** (hidden["floor_db"] / 10) <= result.threshold).all()
    assert len(hidden) > 0 or seed % 2
    named = rejected.drop(hidden.index)
    assert list(named["reason"]) == [f"sidelobe of detection {row}" for row in named["detection"]]
    assert named["detection"].isin(result.detections.index).all()


@pytest.fixture(scope="module")
def two_targets():
    targets = [((35e3, 45e3), (-120, 30), -5), ((33.8e3, 46.2e3), (110, -90), -15)]
    links = lit(PAPER, targets, lambda j: ofdm(2**14, seed=j))
    links = [dataclasses.replace(link, offset=100 * (index % 3) - 300) for index, link in enumerate(links)]
    region = dataclasses.replace(REGION, position_step=100)
    return lambda **options: detect_network(PAPER, links, region, cancel_clutter=False, **options)


def test_a_ridge_is_merged_into_its_strongest_peaks(two_targets, monkeypatch):
    monkeypatch.setattr(rejection, "MAX_ROWS_PER_REASON", 10**6)
    whole = two_targets().rejected
    monkeypatch.setattr(rejection, "MAX_ROWS_PER_REASON", 2)
    merged = two_targets().rejected
    assert merged["peaks"].sum() == len(whole) > len(merged)
    assert list(merged["statistic"]) == list(whole.groupby("reason").head(2)["statistic"])


def test_a_rejected_peak_names_a_detection_of_its_own_interval(two_targets):
    result = two_targets(interval_s=0.008)
    assert result.rejected["time_s"].nunique() == 2
    assert list(result.detections["time_s"][result.rejected["detection"]]) == list(result.rejected["time_s"])


def test_a_target_past_the_limit_is_rejected_as_such(two_targets, monkeypatch):
    second = two_targets().detections.loc[1, PLACE]
    monkeypatch.setattr(fusion, "MAX_TARGETS", 1)
    crowded = two_targets().rejected.query("reason == 'too many peaks'")
    assert (crowded[PLACE] == second).all(axis=1).any()


def test_the_rejected_peaks_are_saved_and_counted_even_if_there_are_none(two_targets, tmp_path):
    result = two_targets(min_doppler_hz=2000)
    result.save(tmp_path)
    columns = "time_s,x_m,y_m,vx_m_s,vy_m_s,statistic,floor_db,reason,detection,peaks\n"
    assert (tmp_path / "rejected.csv").read_text() == columns
    assert "Rejected peaks: 0" in result.summary()


@pytest.mark.slow
def test_a_damaged_cache_of_machine_code_is_compiled_again(tmp_path):
    code = (
        "import pathlib, sys, numpy as np\n"
        "from ipr_recordings.network.joint_map import accumulate\n"
        "totals, slopes = np.zeros((1, 1), 'f4'), np.zeros((1, 3), 'f4')\n"
        "arguments = totals, np.ones((1, 3), 'f4'), np.zeros(1, int), slopes, slopes.T\n"
        "accumulate(*arguments)\n"
        f"(index,) = pathlib.Path({str(tmp_path)!r}).rglob('*.nbi')\n"
        "index.write_bytes(b'')\n"
        "type(accumulate)(accumulate.function)(*arguments)\n"
        "assert totals[0, 0] == 2 and index.stat().st_size\n"
    )
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, check=True
    )
