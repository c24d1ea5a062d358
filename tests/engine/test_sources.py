"""Models and detectors that work on samples."""

import numpy as np
import pytest
from scipy import stats
from support import RISK, network, plausible, samples

import ipr
from ipr import signals

SMALL = network(2, 2, samples=64)


def surveillance_power(reference, surveillance):
    return np.sum(abs(surveillance[..., 0, 0, :]) ** 2, axis=-1)


def test_the_aligned_source_is_the_papers_model():
    scenario = SMALL.replace(dnr_db=-3, snr_db=-12, mnr_db=-3, imbalance_db=3, fluctuation="swerling1")
    names = ["lrt", "gradient", "cfar_chain", surveillance_power]
    received, drawn = (
        ipr.statistics(*samples(scenario, 5000), names),
        ipr.simulate(scenario, 5000, detectors=names),
    )
    assert min(stats.ks_2samp(received[name], drawn[name]).pvalue for name in drawn) > RISK


def test_a_seed_fixes_the_numbers_and_no_trial_repeats():
    one, three, other = (
        ipr.simulate(SMALL, 7001, seed, workers, "rao", source=signals.aligned)["rao"]
        for seed, workers in ((0, 1), (0, 3), (1, 1))
    )
    np.testing.assert_array_equal(one, three)
    assert len(np.unique([one, other])) == 2 * 7001


def test_the_estimates_follow_the_source():
    def loud(scenario, trials, rng):
        y, x = signals.aligned(scenario, trials, rng)
        return y, 2 * x

    scenario, options = SMALL.replace(noise_variance=1.0), {"source": loud, "detectors": surveillance_power}
    limits, law = ipr.thresholds(scenario, 0.1, 4000, **options), stats.gamma(64, scale=4)
    assert plausible(400, 4000, law.sf(limits["threshold"][0]))
    assert plausible(
        ipr.probabilities(scenario, limits, 4000, source=loud)["events"][0],
        4000,
        law.sf(limits["threshold"][0]),
    )


def test_the_snr_searches_take_a_source():
    def weak(scenario, trials, rng):
        return signals.aligned(scenario.replace(snr_db=scenario.snr_db - 6), trials, rng)

    scenario, limit = network(1, 1, samples=32, dnr_db=10), {"cfar": ipr.cfar_threshold(1e-2, 1)}
    options = {"pfa": 1e-2, "detectors": "cfar", "thresholds": limit, "both_link_models": False}
    plain = ipr.compare(scenario, pd_trials=1e5, **options).iloc[0]
    found = ipr.compare(scenario, pd_trials=2000, source=weak, **options).iloc[0]
    four_standard_errors = found["ci_high"] - found["ci_low"]
    assert abs(found["snr_db"] - 6 - plain["snr_db"]) < four_standard_errors


def test_a_source_is_asked_for_few_samples_at_a_time():
    asked = []

    def counting(scenario, trials, rng):
        asked.append(trials)
        return signals.aligned(scenario, trials, rng)

    ipr.simulate(SMALL.replace(samples=4096), 50, source=counting)
    assert sum(asked) == 50 and max(asked) * 4 * 4096 <= 2**17


def test_a_source_that_repeats_its_trials_is_refused():
    with pytest.raises(ValueError, match="same"):
        ipr.simulate(SMALL, 5000, source=lambda scenario, trials, rng: ipr.receive(scenario, trials))


def test_a_detector_cannot_spoil_the_samples_of_the_next():
    def spoiling(y, x):
        x *= 2

    with pytest.raises(ValueError, match="read-only"):
        ipr.simulate(SMALL, 10, detectors=[spoiling, surveillance_power])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y, x: y, r"\(trials, Nt, Nr, L\) = \(10, 2, 2, 64\), not one ndarray"),
        (lambda y, x: None, "not one NoneType"),
        (lambda y, x: (y[0], x[0]), r"shapes \[\(2, 2, 64\)"),
        (lambda y, x: (y[..., :32], x[..., :32]), "scenario.samples"),
        (lambda y, x: (y, x * np.nan), "source returned unusable samples.*surveillance.*NaN"),
    ],
)
def test_bad_sources(change, message):
    with pytest.raises(ValueError, match=message):
        ipr.simulate(SMALL, 10, source=lambda *arguments: change(*signals.aligned(*arguments)))


def test_bad_requests():
    with pytest.raises(ValueError, match="source must be"):
        ipr.thresholds(SMALL, 0.1, 100, source=3)
    with pytest.raises(ValueError, match="Lower L"):
        ipr.simulate(SMALL.replace(samples=10**9), 1, detectors=surveillance_power)
    with pytest.raises(ValueError, match="needs a detector of the Gram matrix"):
        ipr.tail_threshold(SMALL, surveillance_power, 1e-6)


def test_the_reference_channels_can_have_another_noise():
    def silence(shape, rng):
        return 0 * signals.complex_noise(shape, rng)

    _, plain = signals.aligned(SMALL, 2, np.random.default_rng(0))
    reference, surveillance = signals.aligned(SMALL, 2, np.random.default_rng(0), reference_noise=silence)
    np.testing.assert_array_equal(surveillance, plain)
    np.testing.assert_allclose(abs(reference[0, ..., 0]) ** 2, SMALL.dnr() * SMALL.noise_variance)


@pytest.mark.parametrize("snr_db", [None, 0])
def test_the_aligned_source_leaves_a_recorded_noise_as_it_was(snr_db):
    scenario = SMALL.replace(snr_db=snr_db)
    recorded = signals.complex_noise((2, SMALL.nt, SMALL.nr, SMALL.samples), np.random.default_rng(1))
    before = recorded.copy()
    found = signals.aligned(scenario, 2, np.random.default_rng(0), noise=lambda *_: recorded)
    expected = signals.aligned(scenario, 2, np.random.default_rng(0), noise=lambda *_: before.copy())
    np.testing.assert_array_equal(recorded, before)
    np.testing.assert_array_equal(found, expected)
    assert not any(np.shares_memory(part, recorded) for part in found)


@pytest.mark.parametrize("argument", ["noise", "reference_noise"])
@pytest.mark.parametrize(
    "noise",
    [
        lambda shape, rng: signals.complex_noise(shape[1:], rng),
        lambda shape, rng: rng.standard_normal(shape),
    ],
    ids=["one trial for all", "real"],
)
def test_noise_of_another_shape_or_kind_is_refused(argument, noise):
    with pytest.raises(ValueError, match="noise must return complex samples of the shape"):
        signals.aligned(SMALL.replace(snr_db=0), 2, np.random.default_rng(0), **{argument: noise})
