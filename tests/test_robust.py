"""The detector `robust`, and each step of the proof of its bound in docs/robust.md."""

import math

import mpmath
import numpy as np
import pytest
from scipy import fft, integrate, optimize, signal, stats
from support import RISK, network, samples

import ipr
from ipr.detectors import robust
from ipr.exact import robust_threshold
from ipr.signals import complex_noise

PINELIS_CONSTANT = 2 * math.e**3 / 9


def cubed_excess(x, u):
    return np.maximum(x - u, 0) ** 3


def gamma_excess(links, u):
    """E(G − u)₊³, by quadrature."""
    density = stats.gamma(links).pdf
    return integrate.quad(lambda g: (g - u) ** 3 * density(g), max(u, 0), np.inf, epsabs=0)[0]


def simulated(y, x):
    """`robust` as the engine computes it, which is with the kernel's copy."""

    def source(scenario, trials, rng):
        rng.random()
        return y, x

    trials, nt, nr, length = y.shape
    return ipr.simulate(network(nt, nr, samples=length), trials, detectors="robust", source=source)["robust"]


def test_against_its_definition():
    y, x = samples(network(2, 3, samples=40, snr_db=-5), 6)
    expected = np.zeros(6)
    for trial, j in np.ndindex(6, 2):
        s = np.linalg.svd((y[trial, j] / np.linalg.norm(y[trial, j], axis=1, keepdims=True)).T)[0][:, 0]
        both = []
        for basis in (np.eye(40), np.fft.fft(np.eye(40))):
            w = (basis @ s).conj()[:, None] * (basis @ x[trial, j].T)
            scatter = sum(np.outer(term, term.conj()) for term in w)
            both.append((w.sum(axis=0).conj() @ np.linalg.inv(scatter) @ w.sum(axis=0)).real)
        expected[trial] += min(both)
    assert robust(y, x) == pytest.approx(expected, rel=1e-10)
    assert robust(y[0], x[0]) == pytest.approx(expected[0], rel=1e-10)
    assert robust(y.astype("c8"), x.astype("c8")) == pytest.approx(expected, rel=1e-4)


def test_no_gain_and_no_mixing_of_the_surveillance_channels_changes_it():
    rng = np.random.default_rng(0)
    y, x = samples(network(2, 3, samples=64, snr_db=-10), 10)
    gains = 10 ** rng.uniform(-20, 20, (2, 2, 3, 1))
    mixed = complex_noise((2, 3, 3), rng) @ x
    assert robust(gains[0] * y, gains[1] * mixed) == pytest.approx(robust(y, x), rel=1e-8)


@pytest.mark.parametrize("kind", ["copy", "mix", "single precision", "no noise", "one tone", "no overlap"])
@pytest.mark.parametrize("detector", [robust, simulated])
def test_a_singular_matrix_is_refused(kind, detector):
    y, x = complex_noise((2, 4, 2, 3, 32), np.random.default_rng(0))
    if kind == "copy":
        x[2, 1, 2] = x[2, 1, 0]
    elif kind in ("mix", "single precision"):
        x[:, 1, 2] = 0.3j * x[:, 1, 0] - 7 * x[:, 1, 1]
    elif kind == "no noise":
        x[:, 1] = y[:, 1, :1] * np.array([[1], [2], [3j]])
    elif kind == "one tone":
        y[:, 1] = np.exp(2j * np.pi * 3 * np.arange(32) / 32)
    else:
        y[:, 1, :, 16:] = x[:, 1, 0, :16] = 0
    with pytest.raises(ValueError, match=r"transmitter 1 .* singular.*Leave the copy out"):
        detector(y, x.astype("c8") if kind == "single precision" else x)


@pytest.mark.parametrize(
    ("nt", "nr", "length"), [(1, 1, 6), (2, 3, 1024), (3, 2, 257), (1, 9, 700), (1, 40, 130)]
)
@pytest.mark.parametrize(
    "change", ["none", "gains", "interference", "strong interference", "layout", "single", "real"]
)
def test_a_simulation_gives_the_values_of_the_formula(nt, nr, length, change):
    y, x = samples(network(nt, nr, samples=length, snr_db=-10, noise_variance=1.0), 3)
    y, x = {
        "none": (y, x),
        "gains": (1e-20 * y, np.logspace(-20, 20, nr)[:, None] * x),
        "interference": (y, x + 30 * y[..., :1, ::-1]),
        "strong interference": (y, x + 1e4 * y[..., :1, ::-1]),
        "layout": (np.asfortranarray(y), np.asfortranarray(x)),
        "single": (y.astype("c8"), x.astype("c8")),
        "real": (y.real, x.real),
    }[change]
    # Rounding grows with the matrix's condition number, which is up to about 1e10 with the strong interference.
    tolerance = 1e-4 if change == "strong interference" else 1e-9
    assert simulated(y, x) == pytest.approx(robust(y, x), rel=tolerance)
    assert x.flags.writeable


def test_interference_100_db_over_the_noise_is_not_taken_for_a_singular_matrix():
    rng = np.random.default_rng(0)
    y, x = samples(network(1, 3, samples=256, noise_variance=1.0), 50)
    common = complex_noise((50, 1, 1, 256), rng)
    assert robust(y, x + 1e5 * common) == pytest.approx(robust(y, x + 1e3 * common), abs=0.02)


@pytest.mark.parametrize("links", [1, 6, 40])
@pytest.mark.parametrize("pfa", [0.9, 1e-2, 1e-8])
def test_the_threshold_against_a_direct_search_over_u(links, pfa):
    t = robust_threshold(pfa, links)
    best = optimize.minimize_scalar(lambda u: gamma_excess(links, u) / (t - u) ** 3, bounds=(t - 80, t - 1))
    assert best.fun == pytest.approx(pfa, rel=1e-6)


@pytest.mark.parametrize("links", [1, 2, 6, 64, 4096])
@pytest.mark.parametrize("pfa", [1 - 1e-9, 0.5, 1e-3, 1e-12, 1e-300])
def test_the_bound_lies_between_the_gamma_tail_and_pinelis_multiple_of_it(links, pfa):
    tail = ipr.cfar_p_value(robust_threshold(pfa, links), links)
    assert tail < pfa <= PINELIS_CONSTANT * tail * (1 + 1e-9)


def test_one_link_attains_pinelis_constant():
    assert robust_threshold(1e-6, 1) == pytest.approx(math.log(PINELIS_CONSTANT / 1e-6))


@pytest.mark.parametrize(("pfa", "links"), [(0, 6), (1, 6), (math.nan, 6), (1e-3, 0), (1e-3, 2.5)])
def test_bad_arguments(pfa, links):
    with pytest.raises(ValueError, match=r"pfa|links"):
        robust_threshold(pfa, links)


@pytest.mark.parametrize(("b", "r"), [(0.3, 0.2), (1.5, 1.0), (2.0, 3.0)])
def test_the_second_derivative_in_the_lemma(b, r):
    """On h = exp, which is all its own derivatives."""

    def mean(weight, r):
        def integrand(phi):
            return weight(mpmath.sin(phi)) * mpmath.exp(b**2 + r + 2 * b * mpmath.sqrt(r) * mpmath.cos(phi))

        return mpmath.quad(integrand, [0, mpmath.pi]) / mpmath.pi

    numerical = mpmath.diff(lambda r: mean(lambda _: 1, r), r, 2)
    formula = mean(lambda sine: 1 + 4 * (b * sine) ** 2 + 4 / 3 * (b * sine) ** 4, r)
    assert float(numerical) == pytest.approx(float(formula), rel=1e-9)


def gain_from_a_gaussian(b, u, power):
    """E h(|b + Z|²) − E h(|b + phase|²) for h(x) = (x − u)₊^power, by quadrature."""
    phases = np.exp(1j * np.pi * (np.arange(2000) + 0.5) / 2000)
    x = np.linspace(max(u, 0), max(u, 0) + (b + 8) ** 2, 4001)
    x[0] += 1e-12
    gaussian = integrate.simpson((x - u) ** power * 2 * stats.ncx2.pdf(2 * x, 2, 2 * b**2), x=x)
    return gaussian - np.mean(np.maximum(abs(b + phases) ** 2 - u, 0) ** power)


def test_a_gaussian_in_place_of_a_phase_raises_the_cubed_excess_but_not_always_the_plain_one():
    cases = [(b, u) for b in (0.1, 0.7, 1.5, 4) for u in np.linspace(-1, (b + 2) ** 2, 12)]
    assert min(gain_from_a_gaussian(b, u, power=3) for b, u in cases) > 0
    assert min(gain_from_a_gaussian(b, u, power=1) for b, u in cases) < -0.01


@pytest.mark.parametrize(("terms", "nr"), [(2, 1), (4, 1), (4, 2), (4, 3)])
def test_the_moment_inequality_over_a_grid_of_all_the_phases(terms, nr):
    rng = np.random.default_rng(terms + nr)
    circle = np.exp(2j * np.pi * np.arange(24) / 24)
    phases = np.stack(np.meshgrid([1], *[circle] * (terms - 1)), axis=-1).reshape(-1, terms)
    bounds = {u: gamma_excess(nr, u) for u in (-1, 0.5, 1.5, 3)}
    for _ in range(10):
        whitened = np.linalg.qr(complex_noise((terms, nr), rng))[0]
        statistic = np.sum(abs(phases @ whitened) ** 2, axis=1)
        assert statistic.mean() == pytest.approx(nr)
        assert all(cubed_excess(statistic, u).mean() <= bound for u, bound in bounds.items())


def hostile(kind, shape, rng):
    """Channels that meet the condition in just one way, and on which `cfar` fails."""
    y, x = complex_noise((2, *shape), rng)
    shared = complex_noise((*shape[:-2], 1, shape[-1]), rng)
    band = 1 / (1 + (fft.fftfreq(shape[-1]) / 0.1) ** 4)
    if kind == "the noise, in time":  # the references are smooth, and fade in step with the noise
        envelope = np.exp(-np.arange(shape[-1]) / 12)
        return envelope * signal.lfilter([1], [1, -0.9], y), envelope * (x + 3 * shared)
    if kind == "the noise, in frequency":
        return signal.lfilter([1], [1, -0.9], y.real), fft.ifft(band * fft.fft(x + shared))
    return y, np.cumsum(x.real + 10 * shared.real, axis=-1)  # only the references have random phases


@pytest.mark.parametrize("kind", ["the noise, in time", "the noise, in frequency", "the references"])
def test_the_bound_holds_where_cfar_fails(kind):
    trials, pfa = 4000, 0.02
    y, x = hostile(kind, (trials, 2, 2, 64), np.random.default_rng(0))
    found = ipr.statistics(y, x, ["cfar", robust])
    most = stats.binom.isf(RISK, trials, pfa)
    assert np.sum(found["robust"] > robust_threshold(pfa, 4)) <= most
    assert np.sum(found["cfar"] > ipr.cfar_threshold(pfa, 4)) > most


def alarms_when_the_references_hear_the_shared_noise(noise):
    scenario, rng, trials = (
        ipr.Scenario.paper(dnr_db=-5, links="equal", noise_variance=1),
        np.random.default_rng(0),
        1000,
    )
    one_link = ipr.Scenario(transmitters=[[0, 0], [1, 0]], receivers=[[0, 1]], target=[1, 1])
    _, shared = ipr.Channel(noise=noise, **{"correlation": 0.9} if noise == "coloured" else {})(
        one_link, trials, rng
    )
    reference, surveillance = ipr.receive(scenario, trials)
    values = ipr.statistics(*ipr.align(scenario, reference + shared, surveillance + shared), "robust")[
        "robust"
    ]
    return np.sum(values > robust_threshold(0.01, 6)), trials


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_the_bound_fails_when_the_references_hear_the_shared_noise(noise):
    events, trials = alarms_when_the_references_hear_the_shared_noise(noise)
    assert stats.binomtest(int(events), trials, 0.01, alternative="greater").pvalue < RISK
