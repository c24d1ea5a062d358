"""The limit on SNR against plain simulation, against its closed forms, and on awkward input."""

import limit_references as references
import mpmath
import numpy as np
import pandas
import pytest
from scipy import stats
from support import RISK, network, plausible

import ipr
from ipr.beyond import _limit_ratio, limit, yardstick
from ipr.beyond.limit import snr_limit

SIGMAS = stats.norm.isf(RISK / 2)


def standard_error(found):
    return (found.ci_high - found.ci_low) / 2 / stats.norm.ppf(0.975)


def agrees(found, truth_db):
    return abs(found.estimate - truth_db) < SIGMAS * standard_error(found)


@pytest.mark.parametrize("order", [5, 64, 1024])
@pytest.mark.parametrize(("start", "rise"), [(0, 3), (1e-9, 40), (200, -150), (3e3, 500), (1e26, 1e13)])
def test_the_hypergeometric_ratio_against_mpmath(order, start, rise):
    with mpmath.workdps(40):
        exact = mpmath.log(mpmath.hyp0f1(order, mpmath.mpf(start) + rise) / mpmath.hyp0f1(order, start))
    found = _limit_ratio.log_0f1_ratio(order, np.array(start), np.array(rise))
    assert found == pytest.approx(float(exact), abs=1e-3 * (5 / order) ** 3)


@pytest.mark.parametrize(
    ("scenario", "grid"),
    [
        (network(2, 2, samples=8, dnr_db=-8, imbalance_db=6), {}),
        (network(1, 3, samples=64, dnr_db=-14, links="equal"), {"phases": 6}),
        (network(2, 1, samples=32, dnr_db=-5, fluctuation="swerling1"), {"sizes": 16}),
    ],
    ids=["short and imbalanced", "weak references", "fading"],
)
@pytest.mark.slow
def test_the_test_on_the_engines_trials_just_reaches_pd_at_the_limit(scenario, grid):
    pfa, pd, trials = 0.1, 0.8, 10_000
    found = snr_limit(scenario, pfa, pd, trials=trials)
    simulated, error = references.simulated_pd(
        scenario.replace(snr_db=found.estimate), pfa, trials, trials, **grid
    )
    # The limit's own trials add at most a binomial error.
    assert abs(simulated - pd) < SIGMAS * np.sqrt(error**2 + pd * (1 - pd) / trials)


@pytest.mark.parametrize(
    "changes",
    [{}, {"fluctuation": "swerling1"}, {"samples": 10**10, "dnr_db": 100}, {"samples": 11, "links": "equal"}],
    ids=str,
)
@pytest.mark.slow
def test_at_a_high_dnr_it_is_the_limit_for_a_known_waveform(changes):
    scenario = ipr.Scenario.paper(dnr_db=50).replace(**changes)
    assert agrees(snr_limit(scenario, 1e-4, trials=4000), references.known_waveform_db(scenario, 1e-4, 0.9))


@pytest.mark.parametrize(("length", "pfa", "pd"), [(5, 1e-3, 0.9), (1024, 1e-30, 0.5), (10**8, 0.3, 0.6)])
def test_without_a_direct_path_one_link_is_an_energy_detector(length, pfa, pd):
    found = snr_limit(network(1, 1, samples=length, dnr_db=-200), pfa, pd)
    assert agrees(found, references.energy_detector_db(length, pfa, pd))


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_that_rises_within_one_step_is_still_resolved(seed):
    found = snr_limit(network(1, 1, dnr_db=-200), 1e-250, trials=500, seed=seed)
    assert agrees(found, references.energy_detector_db(1024, 1e-250, 0.9))


@pytest.mark.slow
def test_the_interval_covers_the_truth_and_is_no_wider_than_the_spread_of_seeds():
    scenario, runs = network(1, 1, dnr_db=60), 60
    truth = ipr.required_snr_db(scenario, 1e-6, 0.9, known_waveform=True)
    found = [snr_limit(scenario, 1e-6, trials=1000, seed=seed, workers=1) for seed in range(runs)]
    assert plausible(sum(each.ci_low < truth < each.ci_high for each in found), runs, 0.95)
    squares = sum(((each.estimate - truth) / standard_error(each)) ** 2 for each in found)
    assert stats.chi2.ppf(RISK, runs) < squares < stats.chi2.isf(RISK, runs)


def test_too_few_guesses_widen_the_interval_around_the_limit_and_warn(monkeypatch):
    scenario = network(1, 4, dnr_db=-30, links="equal", fluctuation="swerling1")
    close = snr_limit(scenario, 1e-4, trials=2000)
    monkeypatch.setattr(limit, "_FIRST_GUESSES", 1)
    monkeypatch.setattr(limit, "_MOST_GUESSED_ECHOES", 1)
    with pytest.warns(ipr.ConvergenceWarning, match="only known to lie between"):
        rough = snr_limit(scenario, 1e-4, trials=2000)
    assert rough.ci_low < close.ci_low < close.ci_high < rough.ci_high


def test_only_the_seed_and_the_ratios_matter():
    scenario = ipr.Scenario.paper(links="equal")
    first = snr_limit(scenario, 1e-4, trials=500)
    regained = scenario.replace(noise_variance=[1, 50, 3], imbalance_db=-9, snr_db=3)
    assert snr_limit(regained, 1e-4, trials=500, workers=1) == first
    assert snr_limit(scenario, 1e-4, trials=500, seed=1) != first


def test_a_ranking_measured_from_the_limit_has_no_detector_below_it():
    scenario = network(2, 4, samples=256, dnr_db=-12)
    ranking = ipr.compare(scenario, 1e-2, 2e4, 2000, detectors=["lrt", "cfar_chain"], both_link_models=False)
    ranking = yardstick.with_best(ranking, ["lrt", "cfar_chain"], "best")
    table = yardstick.from_limit(ranking, scenario, 1e-2, 0.9, seed=0).set_index("detector")
    assert table.loc["best", "snr_db"] == ranking["snr_db"].min()
    assert (table["behind_db"] == table["snr_db"] - table.loc["limit", "snr_db"]).all()
    assert (table["behind_low"].drop("limit") > 0).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scenario": ipr.Scenario.paper(mnr_db=0)}, "multipath"),
        ({"scenario": "network.toml"}, "load_scenario"),
        ({"pfa": 0}, "pfa must"),
        ({"pd": 90}, "pd must"),
        ({"pfa": 0.5, "pd": 0.5}, "above pfa"),
        ({"pd": 0.999}, "between 50,000 and"),
        ({"pfa": 0.5, "pd": 0.501}, "between 50,000 and"),
        ({"pd": 1 - 1e-9}, "too near"),
        ({"trials": 1e9}, "trials must"),
        ({"seed": -1}, "seed must"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        snr_limit(**{"scenario": ipr.Scenario.paper(), "pfa": 1e-4} | changes)


def test_a_detector_is_unmoved_only_if_a_sweep_shows_it():
    rates = pandas.DataFrame({"detector": list("aabbccd"), "events": [7, 7, 7, 9, 0, 0, 7]})
    assert yardstick.unmoved(rates) == ["a"]
