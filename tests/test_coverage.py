"""Link budgets, maps of Pd, and what a scenario says when its sites change."""

import math
import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from scipy import optimize
from scipy.constants import speed_of_light
from support import network, plausible

import ipr
from ipr.beyond.budget import link_budget, man_made_noise_db
from ipr.beyond.coverage import Coverage, Grid, reaches_edge

PAPER = ipr.Scenario.paper()
BUDGET = {"eirp_w": 1e3, "rcs_m2": 1, "noise_figure_db": 5}


def one_link(out_m, back_m, carrier_hz, sample_rate_hz):
    sites = {"transmitters": [[-out_m, 0]], "receivers": [[0, back_m]], "target": [0, 0]}
    return ipr.Scenario(**sites, carriers_hz=carrier_hz, sample_rate_hz=sample_rate_hz)


def test_the_worked_examples_of_the_mathworks_page_on_radareqsnr():
    """A pulse of length τ there has the SNR of one sample at a rate of 1 / τ here."""
    bistatic = link_budget(one_link(50e3, 75e3, 10e9, 1e6), eirp_w=1e6 * 1e4, rcs_m2=1, gain_db=20)
    assert bistatic.snr_db == pytest.approx(9.0547, abs=5e-5)
    lossy = link_budget(
        one_link(100e3, 100e3, 10e9, 1e6),
        eirp_w=1e6 * 1e4,
        rcs_m2=0.5,
        gain_db=40,
        noise_figure_db=10 * math.log10(300 / 290),
        loss_db=3,
    )
    assert lossy.snr_db == pytest.approx(14.3778, abs=5e-5)


@pytest.mark.parametrize(("nt", "nr"), [(2, 3), (2, 2), (3, 1)])
def test_each_link_against_a_budget_in_decibels(nt, nr):
    """With the handbook's constants: 32.45 dB of path loss at 1 km and 1 MHz, and noise of −203.98 dBW/Hz."""
    rng = np.random.default_rng(0)
    scenario = network(nt, nr, 3, carriers_hz=rng.uniform(1e8, 1e9, nt), direct_links_db=np.zeros((nt, nr)))
    eirp, rcs = rng.uniform(10, 1e3, nt), rng.uniform(1, 10, (nt, nr))
    gain, reference, figure, loss = rng.uniform(0, 10, (4, nr))
    found = link_budget(
        scenario,
        eirp_w=eirp,
        rcs_m2=rcs,
        gain_db=gain,
        reference_gain_db=reference,
        noise_figure_db=figure,
        loss_db=loss,
        external_noise_db=0,
        ground_m=-1e6,  # so far below that no horizon hides a link
    )
    for j, k in np.ndindex(nt, nr):
        carrier, start, end = scenario.carriers_hz[j], scenario.transmitters[j], scenario.receivers[k]
        direct, out, back = (
            32.45 + 20 * math.log10(math.dist(*leg) / 1e3 * carrier / 1e6)
            for leg in [(start, end), (start, scenario.target), (scenario.target, end)]
        )
        noise = -203.98 + 60 + figure[k]
        sent = 10 * math.log10(eirp[j]) - loss[k] - noise
        target_gain = 10 * math.log10(4 * math.pi * rcs[j, k] * (carrier / speed_of_light) ** 2)
        levels = 10 * np.log10([found.dnr()[j, k], found.snr()[j, k], found.noise_variance[j][k]])
        expected = [sent - direct + reference[k], sent - out + target_gain - back + gain[k], noise]
        assert levels == pytest.approx(expected, abs=0.01)


def test_external_noise_adds_its_temperature_to_the_receiver_s():
    """An antenna at 2,900 K or 29,000 K, before a receiver at 290 K."""
    quiet = link_budget(PAPER, eirp_w=1e3, rcs_m2=1, noise_figure_db=10 * math.log10(2))
    noisy = link_budget(
        PAPER,
        eirp_w=1e3,
        rcs_m2=1,
        noise_figure_db=10 * math.log10(2),
        external_noise_db=[[10] * 3, [20] * 3],
    )
    kelvin = np.array([[2900 + 290] * 3, [29000 + 290] * 3])
    np.testing.assert_allclose(noisy.noise_variance, 1.380649e-23 * kelvin * 1e6)
    np.testing.assert_allclose(noisy.snr(), quiet.snr() * 580 / kelvin)
    np.testing.assert_allclose(noisy.dnr(), quiet.dnr() * 580 / kelvin)


def test_man_made_noise_holds_only_in_the_band_of_the_recommendation():
    assert man_made_noise_db(1e6) == {"rural": 67.2, "residential": 72.5, "city": 76.8}
    assert [round(level) for level in man_made_noise_db(100e6).values()] == [12, 17, 21]
    for carrier_hz in (100, 600e6):
        with pytest.raises(ValueError, match="carrier_hz must lie between"):
            man_made_noise_db(carrier_hz)


MOVES = {
    "target": [135e3, 45e3],
    "receivers": np.add(PAPER.receivers, 1e3),
    "transmitters": np.add(PAPER.transmitters, 1e3),
    "carriers_hz": [100e6, 110e6],
    "sample_rate_hz": 8e6,
}


@pytest.mark.parametrize("field", MOVES)
def test_a_change_after_the_budget_gets_the_levels_of_a_new_budget(field):
    budget = BUDGET | {"external_noise_db": 0}
    budgeted = pickle.loads(pickle.dumps(link_budget(PAPER, **budget))).replace(samples=64)
    moved = budgeted.replace(**{field: MOVES[field]})
    fresh = link_budget(PAPER.replace(samples=64, **{field: MOVES[field]}), **budget)
    assert moved == fresh == link_budget(moved, **budget)

    swept = ipr.probabilities(budgeted, {"cfar": 6}, 500, **{field: [MOVES[field]]})
    assert swept["events"][0] == ipr.probabilities(fresh, {"cfar": 6}, 500)["events"][0]


def test_keeping_one_transmitter_after_the_budget_keeps_its_levels():
    budgeted = link_budget(PAPER, **BUDGET)
    np.testing.assert_allclose(budgeted.only_transmitter(1).snr(), budgeted.snr()[1:])
    np.testing.assert_allclose(budgeted.only_transmitter(1).dnr(), budgeted.dnr()[1:])


def test_a_level_that_is_set_after_the_budget_is_kept():
    budgeted = link_budget(PAPER, **BUDGET)
    assert budgeted.replace(snr_db=None).replace(target=MOVES["target"]).snr_db is None
    assert budgeted.replace(target=MOVES["target"], snr_db=-30).snr_db == -30
    assert budgeted.replace(velocity=[0, 0], samples=64).snr_db == budgeted.snr_db


def test_with_a_budget_distance_counts():
    def pd(scenario):
        return ipr.predicted_pd(link_budget(scenario, **BUDGET), 1e-4)

    near = PAPER.replace(noise_variance=1.0, samples=20_000)
    assert pd(near.replace(target=[5000e3, 0])) == pytest.approx(1e-4, rel=1e-3)
    assert 0.1 < pd(near.replace(receivers=[*near.receivers, [5000e3, 0]])) < pd(near)
    once = link_budget(near, **BUDGET)
    assert link_budget(once, **BUDGET) == once


def test_a_direct_path_beyond_a_scenario_s_range_is_limited_with_a_warning():
    scenario = ipr.Scenario(
        transmitters=[[0, 0]],
        receivers=[[5e3, 0], [300e3, 0]],
        target=[0, 50e3],
        carriers_hz=100e6,
        sample_rate_hz=200e3,
    )
    weak = link_budget(scenario, eirp_w=1, rcs_m2=1, external_noise_db=0)
    with pytest.warns(UserWarning, match="average DNR of 111"):
        strong = link_budget(scenario, eirp_w=1e5, rcs_m2=1, external_noise_db=0)
    assert strong.dnr()[0] == pytest.approx([1e10, 1e5 * weak.dnr()[0, 1]])
    assert strong.snr() == pytest.approx(1e5 * weak.snr())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"eirp_w": [1, 2, 3]}, r"eirp_w has shape \(3,\).*one per transmitter \(a list of 2\)"),
        ({"gain_db": [1, 2]}, r"gain_db has shape \(2,\).*one per receiver \(a list of 3\)"),
        ({"eirp_w": 0}, "eirp_w must be positive"),
        ({"rcs_m2": -10}, "rcs_m2 must be positive.*not in dB"),
        ({"rcs_m2": None}, "rcs_m2 must be finite"),
        ({"loss_db": -3}, "loss_db must lie between 0 and"),
        ({"noise_figure_db": "low"}, "noise_figure_db must be numbers"),
        ({"reference_gain_db": 1000}, "reference_gain_db must lie between"),
        ({"external_noise_db": -174}, "external_noise_db must lie between -21 and"),
    ],
)
def test_a_bad_budget(changes, message):
    with pytest.raises(ValueError, match=message):
        link_budget(PAPER, **BUDGET | changes)


@pytest.mark.parametrize("fluctuation", [None, "swerling1"])
@pytest.mark.parametrize(
    ("nt", "nr", "pfa"), [(1, 1, 1e-2), (2, 3, 1e-4), pytest.param(5, 8, 1e-10, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_a_map_agrees_with_the_design_formula_cell_by_cell(nt, nr, pfa, fluctuation):
    scenario = network(nt, nr, 3, samples=4096, fluctuation=fluctuation)
    budget = BUDGET | {"rcs_m2": 100, "reference_gain_db": -50, "ground_m": -1e6}
    coverage = Coverage.of(scenario, pfa, **budget)
    positions = coverage.grid(0.5, height_m=3e3, cells=4).positions()
    mapped = coverage.pd(positions)
    assert np.ptp(mapped) > 0.05
    fine = coverage.grid(0.5, height_m=3e3, cells=60)
    for pd in (2 * pfa, 0.5, 0.999999):
        assert coverage.area_km2(fine, pd) == fine.area_km2(coverage.pd(fine.positions()) >= pd)
    for cell in np.ndindex(4, 4):
        there = link_budget(scenario.replace(target=positions[cell]), **budget)
        assert mapped[cell] == pytest.approx(ipr.predicted_pd(there, pfa), rel=1e-7, abs=1e-11)


def test_a_map_marks_the_cells_where_the_design_formula_is_refused():
    scenario, budget = PAPER.replace(samples=4096), BUDGET | {"reference_gain_db": [[0] * 3, [-70] * 3]}
    positions = Grid((30e3, 30e3), 60e3, 6).positions()
    marked = Coverage.of(scenario, 1e-4, **budget).out_of_range(positions)
    assert marked.any() and not marked.all()
    for cell in np.ndindex(6, 6):
        there = link_budget(scenario.replace(target=positions[cell]), **budget)
        with pytest.raises(ValueError, match="out of its range") if marked[cell] else nullcontext():
            ipr.predicted_pd(there, 1e-4)


@pytest.mark.parametrize("fluctuation", [None, "swerling1"])
def test_a_cell_against_simulation(fluctuation):
    scenario = PAPER.replace(samples=10**6, target=[70e3, 40e3], fluctuation=fluctuation)
    budget = BUDGET | {"reference_gain_db": 20}
    mapped = Coverage.of(scenario, 1e-4, **budget).pd(scenario.target)
    found = ipr.probabilities(link_budget(scenario, **budget), {"cfar": ipr.cfar_threshold(1e-4, 6)}, 2e4)
    assert 0.1 < mapped < 0.9 and plausible(found["events"][0], 2e4, mapped)


def test_a_short_baseline_covers_the_circle_of_the_radar_equation():
    scenario = one_link(1, 1, 600e6, 1e6).replace(samples=10**5)
    budget = BUDGET | {"reference_gain_db": -60}

    def excess_pd(range_m):
        return ipr.predicted_pd(link_budget(scenario.replace(target=[range_m, 0]), **budget), 1e-6) - 0.9

    radius = optimize.brentq(excess_pd, 1e3, 1e6)
    coverage = Coverage.of(scenario, 1e-6, **budget)
    grid = coverage.grid(0.9)
    assert not reaches_edge(coverage.pd(grid.positions()) >= 0.9)
    assert coverage.area_km2(grid, 0.9) == pytest.approx(math.pi * radius**2 / 1e6, rel=0.01)


def test_one_link_and_one_more_receiver_are_the_networks_that_they_stand_for():
    scenario, point = PAPER.replace(noise_variance=1.0, samples=10**4), [30e3, 60e3]
    fixed = {"rcs_m2": 1, "reference_gain_db": -50}
    coverage = Coverage.of(scenario, 1e-4, eirp_w=[1e3, 2e3], gain_db=[0, 1, 2], **fixed)
    alone = ipr.Scenario(
        transmitters=PAPER.transmitters[1:],
        receivers=PAPER.receivers[2:],
        target=point,
        carriers_hz=610e6,
        samples=10**4,
    )
    expected = ipr.predicted_pd(link_budget(alone, eirp_w=2e3, gain_db=2, **fixed), 1e-4)
    assert coverage.only_link(1, 2).pd(point) == pytest.approx(expected)
    larger = scenario.replace(receivers=[*PAPER.receivers, [60e3, 60e3]], target=point)
    expected = ipr.predicted_pd(link_budget(larger, eirp_w=[1e3, 2e3], gain_db=[0, 1, 2, 1], **fixed), 1e-4)
    assert coverage.with_receiver([60e3, 60e3], like=1).pd(point) == pytest.approx(expected)


def test_a_cell_may_lie_on_a_site():
    assert Coverage.of(PAPER, 1e-4, **BUDGET).pd(PAPER.receivers) == pytest.approx(1)


def test_a_bad_map():
    coverage = Coverage.of(PAPER, 1e-4, **BUDGET)
    for call, message in [
        (lambda: coverage.pd([1, 2, 3]), "2 coordinates"),
        (lambda: coverage.grid(1e-5), "pd must be above pfa"),
        (lambda: coverage.grid(0.9, height_m=1e3), "three coordinates"),
        (lambda: coverage.grid(0.9, cells=10**5), "cells must lie between"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_adding_a_receiver_says_what_to_pass():
    more = [*PAPER.receivers, [0, 0]]
    with pytest.raises(ValueError, match=r"one per receiver \(a list of 4\).*pass the new noise_variance"):
        PAPER.replace(receivers=more)
    assert PAPER.replace(receivers=more, noise_variance=[1, 2, 3, 4]).nr == 4
    budgeted = link_budget(PAPER, **BUDGET)
    larger = PAPER.replace(receivers=more, noise_variance=1.0)
    assert budgeted.replace(receivers=more) == link_budget(larger, **BUDGET)


def test_noise_follows_a_new_site_if_the_other_sites_of_its_kind_shared_it():
    per_receiver = PAPER.replace(noise_variance=[1, 2, 3], carriers_hz=1e8)
    assert per_receiver.replace(transmitters=[[0, 0]]).noise_variance == ((1, 2, 3),)
    per_transmitter = PAPER.replace(noise_variance=[[1] * 3, [2] * 3])
    assert per_transmitter.replace(receivers=[[0, 0]]).noise_variance == ((1,), (2,))


@pytest.mark.parametrize(
    ("levels", "changes", "held"),
    [
        ({"snr_db": -20}, {"target": [5e6, 0]}, "moves the target.*in snr_db"),
        ({}, {"target": [5e6, 0], "snr_db": -20}, "moves the target.*in snr_db"),
        ({}, {"receivers": np.add(PAPER.receivers, 1)}, "moves the receivers.*in dnr_db"),
        ({"mnr_db": 0}, {"scatterer": [0, 0]}, "moves the scatterer.*in mnr_db"),
        ({}, {"target": [5e6, 0]}, None),
        ({"snr_db": -20}, {"target": list(PAPER.target), "velocity": [0, 0], "dnr_db": 0}, None),
    ],
)
def test_a_sweep_of_positions_warns_if_it_holds_an_average(levels, changes, held):
    scenario = PAPER.replace(**levels)
    sweep = {name: [value] for name, value in changes.items()}
    said = (
        pytest.warns(UserWarning, match=f"{held}.*link_budget")
        if held
        else warnings.catch_warnings(action="error")
    )
    with said:
        ipr.probabilities(scenario, {"cfar": 20}, 10, **sweep)


def test_a_budget_is_followed_or_refused_after_other_changes():
    budgeted, far = link_budget(PAPER, **BUDGET), [400e3, 45e3]
    moved = ipr.baselines.calibrated(budgeted).replace(target=far)
    np.testing.assert_allclose(moved.snr(), budgeted.replace(target=far).snr())
    np.testing.assert_allclose(moved.noise_variance, 1)
    own_links = budgeted.replace(direct_links_db=np.zeros((2, 3)), target_links_db=np.zeros((2, 3)))
    with pytest.raises(ValueError, match="cannot follow this change"):
        own_links.replace(samples=64).replace(target=far)
    with pytest.warns(UserWarning, match="stays as given in snr_db"):
        ipr.probabilities(budgeted.replace(snr_db=-35), {"cfar": 13}, 10, target=[far])
