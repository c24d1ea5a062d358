import math

import numpy as np
import pytest
from scipy import stats
from support import RISK, network

import ipr
from ipr.beyond import rare

PAPER = ipr.Scenario.paper()
SMALL = network(1, 1, samples=16)
ERRORS = stats.t.isf(RISK / 2, rare.REPLICATES - 1)


def assert_near(found, exact):
    assert found.converged
    assert abs(math.log(found.estimate / exact)) < ERRORS * found.relative_error


@pytest.mark.parametrize(("exact", "mnr_db"), [(0.3, None), (1e-4, 0), (1e-10, None)])
@pytest.mark.slow
def test_against_the_gamma_law(exact, mnr_db):
    found = ipr.tail_probability(
        PAPER.replace(mnr_db=mnr_db), "cfar", ipr.cfar_threshold(exact, 6), evaluations=5e5
    )
    assert_near(found, exact)
    assert 0 < found.relative_error < 0.15 and found.evaluations <= 5e5


def test_the_inverse_against_the_gamma_law():
    found = ipr.tail_threshold(PAPER.replace(snr_db=0), "cfar", 1e-8, evaluations=5e5)
    low, middle, high = ipr.cfar_p_value([found.ci_high, found.estimate, found.ci_low], 6)
    assert abs(math.log(middle / 1e-8)) < ERRORS * found.relative_error
    assert math.log(high / low) == pytest.approx(2 * 2.093 * found.relative_error, rel=0.25)


def test_an_own_detector_whose_tail_lies_in_the_gamma_variates():
    scenario = SMALL.replace(noise_variance=1.0)
    found = ipr.tail_probability(
        scenario, lambda gram: gram.surveillance_energy[:, 0, 0], stats.gamma.isf(1e-9, 16), evaluations=5e5
    )
    assert_near(found, 1e-9)


@pytest.mark.parametrize("detector", ["lrt", "wald", "rao", "gradient", "a_gradient"])
@pytest.mark.slow
def test_against_plain_simulation(detector):
    found = ipr.tail_threshold(PAPER, detector, 1e-4, evaluations=2e5)
    events = ipr.probabilities(PAPER, {detector: found.estimate}, 2e6)["events"][0]
    assert abs(math.log(events / 200)) < ERRORS * math.sqrt(1 / 200 + found.relative_error**2)


@pytest.mark.slow
def test_intervals_cover_the_truth():
    threshold = ipr.cfar_threshold(1e-6, 1)
    runs = [
        ipr.tail_probability(SMALL, "cfar", threshold, seed, evaluations=1e5, workers=1) for seed in range(60)
    ]
    covered = sum(run.ci_low <= 1e-6 <= run.ci_high for run in runs)
    assert stats.binomtest(covered, len(runs), 0.95, alternative="less").pvalue > RISK
    ratios = np.array([run.estimate for run in runs]) / 1e-6
    assert stats.ttest_1samp(ratios, 1).pvalue > RISK


def test_the_workers_change_nothing():
    first, second = (
        ipr.tail_probability(SMALL, "rao", 0.5, evaluations=5e4, workers=workers) for workers in (1, 3)
    )
    assert first == second


@pytest.mark.parametrize("detector", ["cfar", lambda gram: np.zeros(len(gram.matrix))])
def test_a_tail_out_of_reach_is_a_bound_and_a_warning(detector):
    with pytest.warns(ipr.ConvergenceWarning, match="not reached"):
        found = ipr.tail_probability(SMALL, detector, 200, evaluations=1e5, floor=1e-6)
    assert not found.converged and math.isnan(found.estimate) and found.ci_low == 0 and found.ci_high < 1e-4


def test_too_small_a_budget_says_so():
    with pytest.warns(ipr.ConvergenceWarning):
        assert not ipr.tail_threshold(PAPER, "wald", 1e-14, evaluations=5e4).converged


def test_bad_input():
    with pytest.raises(ValueError, match="one name or one function"):
        ipr.tail_probability(PAPER, ["rao", "lrt"], 1)
    with pytest.raises(ValueError, match=r"evaluations must be .* at least 50000"):
        ipr.tail_probability(PAPER, "rao", 1, evaluations=100)


def test_a_table_of_a_result_records_what_was_simulated():
    found = ipr.tail_threshold(SMALL.replace(dnr_db=3, snr_db=0), "cfar", 1e-2, 5, evaluations=5e4)
    table = found.table("threshold", detector="cfar")
    row = table.iloc[0].to_dict()
    assert row.items() >= ({"detector": "cfar", "definition": "cfar"} | found.row("threshold")).items()
    assert row.items() >= {"samples": 16, "nt": 1, "nr": 1, "dnr_db": 3, "seed": 5}.items()
