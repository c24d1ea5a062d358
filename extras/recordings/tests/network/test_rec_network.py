"""The joint search over a network, on the paper's geometry."""

import dataclasses

import numpy as np
import pytest
from network_support import PAPER, REGION, lit
from rec_support import mentions, ofdm
from scipy import stats

import ipr
from ipr_recordings import Link, Region, detect_network
from ipr_recordings.io.arrays import from_array
from ipr_recordings.synthetic import network_scene

pytestmark = pytest.mark.filterwarnings("ignore::ipr_recordings.RecordingWarning")


def known_clocks(links):
    return [dataclasses.replace(link, clock_offset=0) for link in links]


def assert_at(row, position, velocity):
    """Within a link's resolution: 150 m, and 15 m/s at this length."""
    assert np.hypot(row["x_m"] - position[0], row["y_m"] - position[1]) < 150
    assert np.hypot(row["vx_m_s"] - velocity[0], row["vy_m_s"] - velocity[1]) < 15


def test_the_papers_target_is_found_where_it_is_through_unknown_clock_offsets():
    scenario = ipr.Scenario.paper(dnr_db=-10, snr_db=-20, samples=2**16)
    clocks = [10.0, 1244.4, -767.0]
    region = Region(REGION.position, [(50, 150), (50, 150)])
    result = detect_network(scenario, network_scene(scenario, clock_offsets=clocks), region)
    assert len(result.detections) == 1
    assert_at(result.detections.iloc[0], scenario.target, scenario.velocity)
    np.testing.assert_allclose(result.links["clock_offset"], 2 * [0, 1234.4, -777], atol=0.2)
    assert result.notes == ()
    assert result.expected_false_alarms == pytest.approx(0.01)
    peak = np.unravel_index(result.statistic.argmax(), result.statistic.shape)
    assert [axis[i] for axis, i in zip(result.axes_m, peak, strict=True)] == list(
        result.detections.loc[0, ["x_m", "y_m"]]
    )


@pytest.mark.parametrize(("dnr_db", "snr_db"), [(0, -15), (30, 5)])
@pytest.mark.slow
def test_a_target_in_one_links_clutter_notch_leaves_no_ghosts(dnr_db, snr_db):
    scenario = PAPER.replace(dnr_db=dnr_db, snr_db=snr_db)  # 19 Hz from Tx2 to Rx1, in a notch of 61 Hz
    region = Region([(30e3, 40e3), (40e3, 50e3)], REGION.velocity)
    result = detect_network(scenario, network_scene(scenario), region)
    assert list(result.detections["links_seen"]) == [5]
    assert_at(result.detections.iloc[0], scenario.target, scenario.velocity)


def test_the_statistics_on_the_peak_are_the_cores():
    reference, surveillance = ipr.receive(PAPER)
    names = ["cfar", "rao", "wald", "lrt", "glrt"]
    expected = ipr.statistics(*ipr.align(PAPER, reference[0], surveillance[0]), names)
    cell = Region(PAPER.target, PAPER.velocity)
    result = detect_network(
        PAPER, known_clocks(network_scene(PAPER)), cell, cancel_clutter=False, detectors=names
    )
    (row,) = result.detections.to_dict("records")
    for name in names:  # the margins at the ends take 3% of the samples
        assert row[name] == pytest.approx(expected[name], rel=0.06)
    # Reading the nearest cell of a surface loses up to 0.6 dB.
    assert -0.6 < 10 * np.log10(row["statistic"] / row["cfar"]) < 0.1
    assert row["links_seen"] >= 3


@pytest.mark.slow
def test_without_a_target_each_cell_follows_the_gamma_law():
    scenario = PAPER.replace(snr_db=None, samples=4096, dnr_db=-10)
    region = Region([(20e3, 35e3), (20e3, 45e3)], [500, -300], position_step=250)
    ratios = []
    for seed in range(40):
        links = known_clocks(network_scene(scenario, seed=seed))
        cells = detect_network(scenario, links, region, cancel_clutter=False, pfa=1e-30).statistic
        ratios.append([np.mean(cells > stats.gamma.isf(pfa, 6)) / pfa for pfa in (0.5, 0.1, 0.01)])
    assert np.all(np.abs(np.mean(ratios, axis=0) - 1) < 3.5 * stats.sem(ratios))


def test_two_targets_in_clutter_are_two_rows_without_ghosts():
    targets = [((35e3, 45e3), (-120, 30), -5), ((33.8e3, 46.2e3), (110, -90), -24)]
    links = lit(PAPER, targets, lambda j: ofdm(2**14, carriers=64, seed=j), direct_db=30)
    result = detect_network(PAPER, links, REGION)
    assert len(result.detections) == 2
    for (_, row), (position, velocity, _) in zip(result.detections.iterrows(), targets, strict=True):
        assert_at(row, position, velocity)
    assert list(result.links["offset"]) == 2 * [-300, -200, -100]


@pytest.mark.parametrize("seed", [0, 4, 49], ids=["search for the peak", "copy at zero Doppler", "margin"])
def test_a_strong_target_between_the_points_of_a_coarse_lattice_is_erased_whole(seed):
    """Each scene leaves a second row without the rule that names it."""
    rng = np.random.default_rng(seed)
    target = (rng.uniform(34e3, 36e3), rng.uniform(44e3, 46e3)), rng.uniform(-60, 60, 2), rng.uniform(-15, 20)
    links = lit(PAPER, [target], lambda j: ofdm(2**14, seed=j), direct_db=30)
    links = links[3:] if seed % 2 else links[:3]  # those of one transmitter
    region = dataclasses.replace(REGION, position_step=150, velocity_step=15)
    assert len(detect_network(PAPER, links, region).detections) == 1


def test_a_link_with_hum_gives_no_rows_and_is_named():
    region = Region([(10e3, 14e3), (21e3, 25e3)], REGION.velocity)  # across the path from Tx1 to Rx1
    (link, *_) = lit(PAPER, [], lambda j: ofdm(2**14, seed=j), direct_db=40)
    humming = link.surveillance * (1 + 0.004 * np.cos(2 * np.pi * 400e-6 * np.arange(len(link.surveillance))))
    result = detect_network(PAPER, [dataclasses.replace(link, surveillance=humming)], region, pfa=1e-8)
    assert result.detections.empty and mentions(result, "Tx1 to Rx1: The floor is raised")


def test_a_minimum_doppler_shift_blinds_the_links_that_see_a_slow_target():
    links, cell = known_clocks(network_scene(PAPER)), Region(PAPER.target, PAPER.velocity)
    assert detect_network(PAPER, links, cell, cancel_clutter=False, min_doppler_hz=1000).statistic.max() == 0


def test_a_search_that_holds_the_velocity_at_zero_finds_nothing_once_clutter_is_cancelled():
    assert detect_network(PAPER, network_scene(PAPER)[:1], Region(PAPER.target, [0, 0])).detections.empty


def test_the_links_together_are_far_surer_of_a_weak_target_than_the_best_alone():
    target = ((35e3, 45e3), (100, 100), 10 * np.log10(14 / 2**14))
    links = lit(PAPER, [target], lambda j: ofdm(2**14, seed=j))
    links = [dataclasses.replace(link, offset=100 * (i % 3) - 300) for i, link in enumerate(links)]
    together = detect_network(PAPER, links, REGION, cancel_clutter=False)
    alone = [detect_network(PAPER, [link], REGION, cancel_clutter=False) for link in links]
    assert together.detections["p_value"][0] < 1e-6 * min(
        np.exp(-float(each.statistic.max())) for each in alone
    )


def test_three_coordinates_with_one_held_and_several_intervals():
    def raised(points, height):
        return [[*point, height] for point in points]

    scenario = PAPER.replace(
        transmitters=raised(PAPER.transmitters, 200),
        receivers=raised(PAPER.receivers, 0),
        target=[35e3, 45e3, 3e3],
        velocity=[100, 100, 0],
        scatterer=None,
        samples=2**15,
    )
    region = Region([*REGION.position, 3e3], [*REGION.velocity, 0])
    result = detect_network(scenario, network_scene(scenario), region, interval_s=0.016, cancel_clutter=False)
    assert result.intervals == len(result.detections) == 2
    assert result.statistic.ndim == 3 and set(result.detections["z_m"]) == {3e3}
    for _, row in result.detections.iterrows():
        assert_at(row, scenario.target, scenario.velocity)


def test_references_too_faint_to_correlate_are_used_alone_and_named():
    scenario = PAPER.replace(dnr_db=-30, snr_db=None)
    result = detect_network(scenario, network_scene(scenario), REGION)
    assert list(result.links["aligned_with"]) == list(result.links["receiver"])
    assert mentions(result, "does not correlate")
    assert result.detections.empty and "x_m" in result.detections


def test_dropped_samples_are_refused_by_name():
    links = lit(PAPER, [], lambda j: ofdm(2**14, seed=j), direct_db=30)
    links[4] = dataclasses.replace(links[4], surveillance=np.delete(links[4].surveillance, np.s_[8000:8100]))
    with pytest.raises(ValueError, match="offset of Tx2 to Rx2 jumps"):
        detect_network(PAPER, links, REGION)


@pytest.mark.parametrize("role", ["reference", "surveillance"])
def test_a_dead_channel_is_named(role):
    (link, *_) = network_scene(PAPER)
    dead = dataclasses.replace(link, **{role: np.zeros(PAPER.samples, "c8")})
    with pytest.raises(
        ValueError, match=rf"Tx1 to Rx1 .*: the {role} channel, the {role} array, is all zeros\."
    ):
        detect_network(PAPER, [dead], REGION)


def test_no_interval_spans_a_gap_that_a_file_records():
    scenario = PAPER.replace(snr_db=-10)

    def with_gap(channel):
        return dataclasses.replace(
            from_array(np.delete(channel, np.s_[7000:8234]), "a"), gaps=(7000,), missing=(1234,)
        )

    links = [
        dataclasses.replace(
            link, reference=with_gap(link.reference), surveillance=with_gap(link.surveillance)
        )
        for link in known_clocks(network_scene(scenario))
    ]
    result = detect_network(scenario, links, REGION, cancel_clutter=False)
    assert result.intervals == len(result.detections) == 2
    assert np.diff(result.detections["time_s"]) * 1e6 == pytest.approx(1234 + (2**14 - 1234) / 2, abs=1)
    for _, row in result.detections.iterrows():
        assert_at(row, scenario.target, scenario.velocity)
    with pytest.raises(ValueError, match="do not all lose the same time"):
        detect_network(
            scenario, [*links[:5], known_clocks(network_scene(scenario))[5]], REGION, cancel_clutter=False
        )


TARGET = (35e3, 45e3), (-120, 30), -15


def with_target(**options):
    return lit(PAPER, [TARGET], lambda j: ofdm(2**14, seed=j), **options)


def assert_target_alone(links, **options):
    ((_, row),) = detect_network(
        PAPER, links, Region(REGION.position, TARGET[1]), **options
    ).detections.iterrows()
    assert_at(row, *TARGET[:2])


def test_links_without_a_direct_path_need_their_offsets_unless_each_is_one_recording():
    links = with_target()
    with pytest.raises(ValueError, match=r"Tx1 to Rx1: .* no direct-path peak.* Give the offset"):
        detect_network(PAPER, links, REGION)
    both = [
        np.array([link.reference[300 - 100 * (k % 3) :], link.surveillance]) for k, link in enumerate(links)
    ]
    assert_target_alone(
        [Link(link.transmitter, link.receiver, each) for link, each in zip(links, both, strict=True)]
    )


@pytest.mark.parametrize("in_one_array", [False, True])
def test_a_slow_echo_is_not_taken_for_a_direct_path(in_one_array):
    slow = PAPER.replace(dnr_db=10, velocity=[20, 20])
    region = Region(slow.target, slow.velocity)
    links = [
        Link(link.transmitter, link.receiver, *([np.array(pair)] if in_one_array else pair))
        for link in network_scene(slow)
        for pair in [(link.reference, link.surveillance)]
    ]
    with pytest.raises(ValueError, match=r"Give (the|each recording's) offset"):
        detect_network(slow, links, region)
    assert len(detect_network(slow, links, region, cancel_clutter=False).detections) == 1


def test_a_link_with_swapped_channels_is_refused():
    first, *rest = with_target(direct_db=30)
    with pytest.raises(ValueError, match=r"Tx1 to Rx1: .* swapped"):
        detect_network(PAPER, [Link("Tx1", "Rx1", first.surveillance, first.reference), *rest], REGION)


def test_far_clutter_is_cancelled_on_every_link():
    links = [
        dataclasses.replace(
            link, surveillance=link.surveillance + 0.05 * np.roll(link.reference, 600)[300 - 100 * (k % 3) :]
        )
        for k, link in enumerate(with_target(direct_db=30))
    ]
    assert_target_alone(links)


def test_stated_centres_are_brought_together_and_retuning_is_refused():
    def tuned(channel, apart_hz, **fields):
        shifted = channel * np.exp(-2j * np.pi * apart_hz / 1e6 * np.arange(len(channel)))
        return dataclasses.replace(from_array(shifted, "a"), centre_hz=650e6 + apart_hz, **fields)

    links = [
        Link(link.transmitter, link.receiver, tuned(link.reference, 2e4 * k), tuned(link.surveillance, -3e4))
        for k, link in enumerate(with_target(direct_db=30))
    ]
    assert_target_alone(links)
    retuned = dataclasses.replace(links[0].reference, retuned_hz=(5e8,))
    with pytest.raises(ValueError, match="retuned to 500,000,000 Hz"):
        detect_network(PAPER, [dataclasses.replace(links[0], reference=retuned)], REGION)


def test_bad_networks_are_refused():
    links = network_scene(PAPER)
    cases = [
        (links, Region([(0, 1e5)] * 2, [(-300, 300)] * 2, velocity_step=1), {}, "5,000,000,000 pairs"),
        (links, Region([(0, 1)] * 3, [0, 0, 0]), {}, "have 2 coordinates"),
        (links, Region([0, 0], [3e5, 0]), {}, "half the sample rate"),
        (links + links[:1], REGION, {}, "two recordings"),
        ([], REGION, {}, "no links"),
        ([dataclasses.replace(links[0], receiver="Rx 1")], REGION, {}, "Did you mean 'Rx1'"),
        (links[1:], REGION, {"detectors": ["rao"]}, "every link"),
        (links, REGION, {"detectors": ["roa"]}, "Did you mean 'rao'"),
    ]
    for given, region, options, message in cases:
        with pytest.raises(ValueError, match=message):
            detect_network(PAPER, given, region, **options)
    with pytest.raises(ValueError, match=r"\[lowest, highest\]"):
        Region([(5, 1), (0, 1)], [0, 0])
