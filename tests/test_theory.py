import numpy as np
import pytest
import sdr
from scipy import stats
from support import RISK, network, plausible, samples

import ipr
from ipr import signals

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
    links, values = scenario.nt * scenario.nr, ipr.simulate(scenario, 300_000, detectors="cfar")["cfar"]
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
