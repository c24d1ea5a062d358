import mpmath
import numpy as np
import pytest
import sdr
from scipy import stats
from support import RISK, network, plausible, samples

import ipr
from ipr import signals
from ipr.beyond import design

PAPER = ipr.Scenario.paper()


@pytest.mark.parametrize(
    "scenario",
    [
        PAPER.replace(dnr_db=-30),
        PAPER.replace(dnr_db=60, mnr_db=50),
        PAPER.replace(imbalance_db=20, samples=11),
        network(1, 1, samples=5),
        network(3, 5, mnr_db=0),
    ],
)
def test_cfar_follows_the_gamma_law(scenario):
    links = scenario.nt * scenario.nr
    for values in ipr.simulate(scenario, 100_000, detectors=["cfar", "cfar_chain"]).values():
        assert stats.kstest(ipr.cfar_p_value(values, links), "uniform").pvalue > RISK
        assert plausible(np.sum(values > ipr.cfar_threshold(1e-3, links)), len(values), 1e-3)


def test_cfar_holds_on_samples_with_any_reference_and_any_gains():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.standard_cauchy((20_000, 2, 2, 16)), axis=-1)
    x = signals.complex_noise(y.shape, rng) * 10 ** rng.uniform(-5, 5, (2, 2, 1))
    assert stats.kstest(ipr.statistics(y, x, "cfar")["cfar"], stats.gamma(4).cdf).pvalue > RISK


def test_one_link_has_an_exponential_law():
    assert ipr.cfar_threshold(1e-10, 1) == pytest.approx(10 * np.log(10))
    assert ipr.cfar_p_value([-1, 3], 1) == pytest.approx([1, np.exp(-3)])


@pytest.mark.parametrize("snr_db", [-32, -27, -24])
def test_the_known_waveform_bound_against_the_sdr_package(snr_db):
    expected = sdr.p_d(snr_db, 1e-4, detector="square-law", complex=True, n_c=1024, n_nc=6)
    assert ipr.predicted_pd(PAPER.replace(snr_db=snr_db), 1e-4, known_waveform=True) == pytest.approx(
        expected, rel=1e-6
    )


def test_the_known_waveform_bound_against_a_matched_filter():
    scenario = PAPER.replace(samples=32, dnr_db=100, snr_db=-12)  # so the reference is the waveform
    y, x = samples(scenario, 10_000)
    unit = y / np.linalg.norm(y, axis=-1, keepdims=True)
    values = np.sum(abs(np.sum(unit.conj() * x, axis=-1)) ** 2 / scenario.noise_variance, axis=(1, 2))
    expected = ipr.predicted_pd(scenario, 1e-3, known_waveform=True)
    assert plausible(np.sum(values > ipr.cfar_threshold(1e-3, 6)), 10_000, expected)


def test_the_design_formula_is_exact_for_long_records_and_equal_links():
    scenario = PAPER.replace(samples=10**8, dnr_db=-7, links="equal")
    scenario = scenario.replace(snr_db=ipr.required_snr_db(scenario, 1e-4, 0.8))
    assert ipr.predicted_pd(scenario, 1e-4) == pytest.approx(0.8)
    assert plausible(
        ipr.probabilities(scenario, {"cfar": ipr.cfar_threshold(1e-4, 6)}, 1e5)["events"][0], 1e5, 0.8
    )


def test_required_samples_is_the_smallest_that_will_do():
    scenario = PAPER.replace(snr_db=-30)
    length = ipr.required_samples(scenario, 1e-6, 0.9)
    short, enough = (ipr.predicted_pd(scenario.replace(samples=n), 1e-6) for n in (length - 1, length))
    assert short < 0.9 <= enough


def test_bad_input():
    with pytest.raises(ValueError, match="Give it an snr_db"):
        ipr.predicted_pd(PAPER, 1e-4)
    with pytest.raises(ValueError, match="pd must be above pfa"):
        ipr.required_snr_db(PAPER, 0.5, 0.1)


@pytest.mark.parametrize("length", [6, 16])
@pytest.mark.parametrize("kind", ["heavy tails", "identical", "orthogonal"])
def test_the_chain_holds_its_law_with_hostile_references(kind, length):
    rng = np.random.default_rng(0)
    x = signals.complex_noise((6000, 2, 3, length), rng) * 10 ** rng.uniform(-5, 5, (2, 3, 1))
    y = {"heavy tails": np.cumsum(rng.standard_cauchy(x.shape), axis=-1), "identical": np.ones(x.shape)}.get(
        kind, np.broadcast_to(np.eye(3, length), x.shape)
    )
    terms = ipr.detectors.chain_terms(ipr.Gram.from_samples(y, x))
    assert stats.kstest(terms.ravel(), "expon").pvalue > RISK
    assert stats.kstest(terms.sum(axis=(1, 2)), stats.gamma(6).cdf).pvalue > RISK


@pytest.mark.parametrize(
    "weights", [[1, 1 + 1e-12, 1 - 1e-9, 0.3], [1e3, 1e-6, 1, 500], [0.2, 0.21, 0.22, 0.23]]
)
def test_the_weighted_law_against_partial_fractions_in_100_digits(weights):
    with mpmath.workdps(100):
        means = [mpmath.mpf(weight) for weight in weights]
        for level in max(weights) * np.array([1e-6, 0.5, 3, 30, 300]):
            exact = sum(
                mpmath.exp(-level / a) * mpmath.fprod(a / (a - b) for b in means if b != a) for a in means
            )
            assert ipr.cfar_p_value(level, 4, weights=weights) == pytest.approx(float(exact), rel=1e-9, abs=0)


@pytest.mark.parametrize("links", [1, 6, 4096])
@pytest.mark.parametrize("pfa", [0.999, 1e-4, 1e-30])
def test_equal_weights_give_the_gamma_law_and_zero_weights_drop_out(links, pfa):
    found = ipr.cfar_threshold(pfa, links + 1, weights=[0] + [3] * links)
    assert found == pytest.approx(3 * ipr.cfar_threshold(pfa, links), rel=1e-9)


def test_a_weighted_chain_has_its_exact_false_alarm_rate():
    scenario, weighted = PAPER.replace(samples=11, mnr_db=10), ipr.Weighted([[0, 0.1, 0.1], [0.9, 0.9, 0.5]])
    limits = ipr.estimates.cfar_thresholds(scenario, 1e-2, weighted)
    assert plausible(ipr.probabilities(scenario, limits, 3e5)["events"][0], 3e5, 1e-2)


def test_a_fading_target_against_its_closed_form():
    """One link and a clean reference: Pd = Pfa^(1 / (1 + L SNR))."""
    scenario = network(1, 1, samples=10**6, dnr_db=60, snr_db=-50, fluctuation="Swerling1")
    exact = 1e-4 ** (1 / 11)
    assert plausible(ipr.probabilities(scenario, {"cfar": -np.log(1e-4)}, 1e5)["events"][0], 1e5, exact)
    assert ipr.predicted_pd(scenario, 1e-4, known_waveform=True) == pytest.approx(exact)
    assert ipr.required_snr_db(scenario, 1e-4, exact, known_waveform=True) == pytest.approx(-50)
    steady = scenario.replace(fluctuation=None)
    assert ipr.thresholds(scenario, 0.1, 200, workers=1).equals(ipr.thresholds(steady, 0.1, 200, workers=1))


@pytest.mark.parametrize(
    "changes",
    [
        {"dnr_db": -25},
        {"dnr_db": -15},
        {"dnr_db": -10, "samples": 64},
        {"dnr_db": 0, "mnr_db": 10},
        {"dnr_db": 20, "samples": 11},
        {"dnr_db": -10},
        {"dnr_db": 0, "samples": 64},
        {"dnr_db": -25, "samples": 10**6},
        {"dnr_db": 0, "mnr_db": -10},
    ],
)
def test_the_design_formula_is_refused_where_it_is_off(changes):
    scenario = PAPER.replace(**changes)
    promised = design.formula_snr_db(scenario, 1e-4, 0.9)
    needed = ipr.compare(scenario, detectors="cfar", both_link_models=False)["snr_db"][0]
    if needed - promised > 1:
        with pytest.raises(ValueError, match="out of its range"):
            ipr.required_snr_db(scenario, 1e-4, 0.9)
    else:
        assert ipr.required_snr_db(scenario, 1e-4, 0.9) == promised


def test_the_design_formula_at_the_ends_of_its_inputs():
    assert ipr.predicted_pd(PAPER.replace(samples=10**10, dnr_db=100, snr_db=100), 1e-4) == 1
    assert ipr.predicted_pd(PAPER.replace(dnr_db=100, snr_db=-200), 1e-4) == pytest.approx(1e-4)


@pytest.mark.parametrize("weights", [[[1, -1]], [[0, 0]], [[np.nan, 1]], [1, 2], [["a", "b"]], [[1, 2, 3]]])
def test_bad_weights(weights):
    with pytest.raises(ValueError, match="weights"):
        ipr.simulate(network(1, 2), 10, detectors=ipr.Weighted(weights))
