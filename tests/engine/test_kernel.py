"""The compiled kernel against NumPy, and the Gram draws against the sample-level simulator."""

import functools

import numpy as np
import pytest
from scipy import stats
from support import RISK, network, samples

import ipr
from ipr import baselines
from ipr.engine import _kernel, wishart
from ipr.engine._kernel import mirror, terms
from ipr.engine.registry import BUILT_IN, PAPER_DETECTORS, SINGLE_CHANNEL_DETECTORS

FUNCTIONS = {name: mirror.formula(name) for name in _kernel.NAMES}


def draw_noise(scenario, trials, state):
    means = wishart.draw_means([scenario], 1, np.random.default_rng(0))
    noise = np.empty((trials, *wishart.noise_shape(scenario)), dtype=complex)
    _kernel.Program([scenario], means, []).run(trials, state, noise)
    return noise


def assert_kernel_matches(scenario, noise, means, names, tolerance=1e-8):
    functions = [FUNCTIONS.get(name, name) for name in names]
    program = _kernel.Program([scenario], means, [(mirror.name_of(f), f) for f in functions])
    (found,) = program.run(len(noise), noise=np.ascontiguousarray(noise)).values
    gram = wishart.to_gram(
        scenario, noise, means[0, _kernel.waveform_of(np.arange(len(noise)), means.shape[1])]
    )
    for name, function, values in zip(names, functions, found, strict=True):
        expected = function(gram)
        scale = np.abs(BUILT_IN[f"a_{name}"](gram) if f"a_{name}" in BUILT_IN else expected)
        allowed = 1e-4 + tolerance * scale if name == "glrt" else tolerance * scale
        if name in ("known_noise", "common_noise"):  # a difference of two eigenvalues has their rounding
            allowed += 1e-13 * scale * gram.link_energy.sum(axis=(1, 2)) / baselines.known_noise(gram)
        assert np.all(np.abs(values - expected) <= allowed), name


def test_the_kernel_knows_the_formulas_that_it_copies():
    assert mirror.current() == mirror.COPIED, (
        f"If the kernel has the same change, set COPIED to {mirror.current()}"
    )
    assert (terms.GLRT_STEPS, terms.GLRT_TOLERANCE) == (
        ipr.detectors.GLRT_STEPS,
        ipr.detectors.GLRT_TOLERANCE,
    )


@pytest.mark.parametrize(
    "levels",
    [
        {"dnr_db": -60},
        {"dnr_db": -10, "snr_db": -15},
        {"dnr_db": 0, "mnr_db": 3, "imbalance_db": -7},
        {"dnr_db": 60},
        {"dnr_db": -5, "snr_db": -15, "mnr_db": -5, "fluctuation": "swerling1"},
    ],
)
@pytest.mark.parametrize(("nt", "nr"), [(1, 1), (1, 2), (2, 3), (1, 7)])
def test_trial_by_trial(nt, nr, levels):
    scenario, rng = network(nt, nr, **levels), np.random.default_rng(0)
    noise, means = wishart.draw_noise(scenario, 503, rng), wishart.draw_means([scenario], 4, rng)
    names = [name for name in FUNCTIONS if nt == 1 < nr or name not in SINGLE_CHANNEL_DETECTORS]
    names.remove("glrt")
    names += [ipr.Weighted(rng.random((nt, nr))) for _ in range(2)]
    assert_kernel_matches(scenario, noise, means, names)
    assert_kernel_matches(scenario, noise[:37], means, ["glrt"])
    assert_kernel_matches(scenario, noise[:37], means, ["rao"])  # alone, it skips the larger eigenproblem


@pytest.mark.parametrize(("nr", "length"), [(16, 1024), (64, 1024), (3, 10**8)])
def test_large_sizes_at_very_low_dnr(nr, length):
    scenario, rng = network(1, nr, dnr_db=-100, samples=length), np.random.default_rng(0)
    noise, means = wishart.draw_noise(scenario, 40, rng), wishart.draw_means([scenario], 1, rng)
    assert_kernel_matches(scenario, noise, means, [*PAPER_DETECTORS, "cfar", "canonical"])


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-9, 0])
def test_nearly_equal_top_eigenvalues(gap):
    """Two uncoupled copies of a two-receiver network have every eigenvalue twice. A nudge parts them."""
    scenario, rng = network(1, 4, dnr_db=-200, noise_variance=1.0, samples=64), np.random.default_rng(0)
    half = wishart.draw_noise(network(1, 2, samples=64), 200, rng)[..., 1:, :]
    noise = gap * wishart.draw_noise(scenario, 200, rng)
    noise[..., :5, [0, 1, 4, 5]] += half
    noise[..., 5:, [2, 3, 6, 7]] += half
    noise[..., 2:, :] = np.linalg.qr(noise[..., 1:, :], mode="r")  # back to a factor's shape
    noise[..., 1, :] = 0
    means = np.zeros((1, 1, 1, 2, 8), dtype=complex)
    matrix = wishart.to_gram(scenario, noise, 0).matrix
    top = np.linalg.eigvalsh(matrix)[..., -2:]
    assert np.all(np.diff(top) <= (5 * gap + 1e-14) * top[..., 1:])
    assert_kernel_matches(scenario, noise, means, ["lrt"], 1e-8 + (1e-13 / gap if gap else 0))
    if gap:  # an eigenvector is only defined to within rounding over the gap
        assert_kernel_matches(scenario, noise, means, PAPER_DETECTORS, 1e-8 + 1e-10 / gap)


def test_the_normals_are_box_muller_on_numpys_sfc64():
    scenario, state = network(1, 1), _kernel.generator(5, ())
    noise = draw_noise(scenario, _kernel.WIDTH, state)
    for lane, child in enumerate(np.random.SeedSequence(5).spawn(_kernel.WIDTH)):
        uniform = 1 - (np.random.SFC64(child).random_raw(12) >> np.uint64(12)) / 2**52
        radius, angle = uniform[4:].reshape(4, 2).T  # the two Gamma variates come first
        expected = np.sqrt(-np.log(radius)) * np.exp(2j * np.pi * (angle - 0.5))
        np.testing.assert_allclose(noise[lane, 0, :2].ravel(), expected, rtol=1e-13)


def test_the_kernels_white_noise():
    shape = (40, 3, 999)  # not a whole number of the kernel's rows
    first, again, other = (_kernel.complex_noise(shape, np.random.default_rng(seed)) for seed in (0, 0, 1))
    assert first.shape == shape and np.array_equal(first, again)
    samples = np.concatenate([first, other]).ravel()
    assert len(np.unique(samples)) == len(samples)
    assert stats.kstest(abs(samples) ** 2, stats.expon.cdf).pvalue > RISK
    assert stats.kstest(np.angle(samples), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > RISK

    # Neighbours come from other lanes, and samples half a vector apart from the same Box-Muller pair.
    lags = range(1, 2 * _kernel.WIDTH + 1)
    most = stats.norm.isf(RISK / (2 * 2 * len(lags))) / np.sqrt(2 * len(samples))
    for lag in lags:
        for floats in (samples.view(float), samples.view(float) ** 2):
            assert abs(np.corrcoef(floats[:-lag], floats[lag:])[0, 1]) < most


@pytest.mark.parametrize("length", [5, 12, 1024, 10**9])
def test_the_gamma_variates(length):
    scenario = network(1, 1, samples=length)
    noise = draw_noise(scenario, 400_000, _kernel.generator(0, ()))
    for column in range(2):
        assert (
            stats.kstest(
                noise[:, 0, 2 + column, column].real ** 2, stats.gamma(length - 2 - column).cdf
            ).pvalue
            > RISK
        )
    assert abs(np.corrcoef(noise[:, 0, 2, 0].real, noise[:, 0, 3, 1].real)[0, 1]) < 4 / np.sqrt(len(noise))


def energy(gram):
    return gram.reference_energy[..., 0, 0]


def between_references(gram):
    return abs(gram.matrix[..., 0, 0, 1])


def last_sample(gram):
    return (gram.last[..., 0, 0].conj() * gram.last[..., 0, 1]).real


PROBES = [*PAPER_DETECTORS, "cfar", energy, between_references, last_sample]
TRIALS = 5000


@functools.cache
def on_samples(scenario):
    return ipr.statistics(*samples(scenario, TRIALS), PROBES)


def smallest_p_value(scenario, drawn):
    """Kolmogorov-Smirnov against the sample-level simulator, with Bonferroni's correction."""
    direct = on_samples(scenario)
    return len(PROBES) * min(stats.ks_2samp(direct[name], drawn[name]).pvalue for name in direct)


def numpy_draws(scenario, spoil=lambda noise, means: None):
    rng = np.random.default_rng(3)
    noise, means = wishart.draw_noise(scenario, TRIALS, rng), wishart.draw_means([scenario], TRIALS, rng)[0]
    spoil(noise, means)
    gram = wishart.to_gram(scenario, noise, means)
    return {name: function(gram) for name, function in ipr.engine.resolve(PROBES, 2, 3).items()}


@pytest.mark.parametrize("mnr_db", [None, 0])
@pytest.mark.parametrize(("snr_db", "fluctuation"), [(None, None), (-6, None), (-6, "swerling1")])
def test_gram_draws_match_the_sample_level_simulator(snr_db, fluctuation, mnr_db):
    # A short record shows a lost dimension.
    scenario = ipr.Scenario.paper(-2, snr_db, mnr_db, samples=32, fluctuation=fluctuation)
    assert smallest_p_value(scenario, numpy_draws(scenario)) > RISK
    # The engine reuses a waveform for some trials. Small runs under many seeds keep them independent.
    size = TRIALS if mnr_db is None else _kernel.WIDTH * 64
    runs = [
        ipr.simulate(scenario, size, seed, detectors=PROBES) for seed in range(1 if mnr_db is None else 40)
    ]
    every = 1 if mnr_db is None else _kernel.WIDTH
    drawn = {name: np.concatenate([run[name][::every] for run in runs]) for name in runs[0]}
    assert smallest_p_value(scenario, drawn) > RISK


@pytest.mark.slow
def test_gram_draws_match_at_the_papers_length():
    scenario = ipr.Scenario.paper(-10, -18, -10)
    direct = [ipr.statistics(*samples(scenario, 500, seed)) for seed in range(4)]
    for name, drawn in ipr.simulate(scenario, 100_000).items():
        assert stats.ks_2samp(np.concatenate([part[name] for part in direct]), drawn).pvalue > RISK


def one_dimension_short(noise, means):
    noise[..., 1, :] = 0


def no_signal_in_the_last_sample(noise, means):
    means[..., 0, :] = 0


def no_triangle(noise, means):
    noise[..., -6:, :] *= np.eye(6)


def one_multipath_delay_for_all(noise, means):
    means[..., 2, :] = np.linalg.norm(means[..., 2:, :], axis=-2)
    means[..., 3:, :] = 0


@pytest.mark.parametrize(
    "spoil", [one_dimension_short, no_signal_in_the_last_sample, no_triangle, one_multipath_delay_for_all]
)
def test_the_comparison_catches_a_wrong_sampler(spoil):
    scenario = ipr.Scenario.paper(-2, -6, 0, samples=32)
    assert smallest_p_value(scenario, numpy_draws(scenario, spoil)) < RISK
