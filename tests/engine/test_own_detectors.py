"""A user's detector gets the same numbers from the kernel's Gram matrices and eigenvectors as from NumPy's."""

import dataclasses
import warnings

import numpy as np
import pytest
from support import network

import ipr
from ipr import detectors, engine
from ipr.engine import _kernel, _parallel, wishart
from ipr.engine._kernel import mirror
from ipr.engine.evaluator import Evaluator

PAPER = ipr.Scenario.paper(snr_db=-25)
LINKS = (-2, -1)


def mine(gram):
    return np.sum(abs(gram.s1.on_surveillance * gram.s0.on_surveillance) / gram.link_energy, axis=LINKS)


def unaligned_gradient(gram):
    return np.sum(gram.s1.on_surveillance * gram.s0.on_surveillance.conj(), axis=LINKS).real


def as_own(function):
    return lambda gram: function(gram)


@pytest.fixture
def by_specification(monkeypatch):
    """Makes a call as if `ipr.gram` had been edited, which leaves all but the random numbers to NumPy."""

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch, warnings.catch_warnings(action="ignore"):
            patch.setattr(mirror, "gram_is_intact", lambda: False)
            return function(*arguments, **options)

    return call


def both_grams(scenario, trials=37):
    rng = np.random.default_rng(0)
    noise, means = wishart.draw_noise(scenario, trials, rng), wishart.draw_means([scenario], 1, rng)
    found = _kernel.Program([scenario], means, []).run(trials, noise=noise, with_grams=True)
    compiled = _kernel.CompiledGram.of_draws(found.matrices[0], found.last[0], scenario.samples)
    return compiled, wishart.to_gram(scenario, noise, means[0])


def assert_same(found, expected):
    np.testing.assert_allclose(found.eigenvalue, expected.eigenvalue, rtol=1e-12)
    for name in ("coefficients", "on_reference", "on_surveillance"):
        wanted = getattr(expected, name)
        assert np.all(abs(getattr(found, name) - wanted) <= 1e-9 * abs(wanted).max(axis=-1, keepdims=True)), (
            name
        )


@pytest.mark.parametrize(
    "levels",
    [
        {"dnr_db": -60},
        {"dnr_db": 60},
        {"snr_db": -15, "mnr_db": 0, "imbalance_db": 9, "fluctuation": "swerling1"},
    ],
)
@pytest.mark.parametrize(("nt", "nr"), [(1, 1), (2, 3), (3, 2), (1, 17)])
def test_every_attribute_is_the_specifications(nt, nr, levels):
    compiled, plain = both_grams(network(nt, nr, **levels))
    np.testing.assert_allclose(compiled.matrix, plain.matrix, rtol=1e-10)
    np.testing.assert_allclose(compiled.last, plain.last, rtol=1e-12)
    assert_same(compiled.s0, plain.s0)
    assert_same(compiled.s1, plain.s1)
    assert compiled.matrix.flags.c_contiguous


RANDOM = np.random.default_rng(1).random((37, 2, 6))


@pytest.mark.parametrize(
    "weights",
    [
        (np.ones(3),),
        (np.array([0, 0, 2]), np.array([0, 1, 0])),
        (np.array([True, False, True]),),
        (np.zeros(3), np.ones(3)),
        (RANDOM[0, :, :3],),
        (RANDOM[:, :1, :1],),
        (RANDOM,),
        (RANDOM[..., :3], RANDOM[..., 3:4]),
        (RANDOM[..., :3], RANDOM[..., :0]),
        (RANDOM.astype(np.float32),),
        (RANDOM * 1e-150,),
        (RANDOM * 1e150,),
        (RANDOM**30,),
        (np.maximum(RANDOM - np.median(RANDOM, axis=-1, keepdims=True), 0),),
    ],
)
def test_any_weights(weights):
    compiled, plain = both_grams(PAPER)
    assert_same(compiled.waveform(*weights), plain.waveform(*weights))


@pytest.mark.parametrize(
    "weights",
    [
        np.zeros(3),
        -np.ones(3),
        np.full(3, np.inf),
        np.full(3, np.nan),
        np.ones(3, complex),
        np.ones(7),
        np.ones((5, 3)),
    ],
)
def test_weights_that_define_no_estimate_are_left_to_the_specification(weights):
    def outcome(gram):
        try:
            with np.errstate(all="ignore"):
                return gram.waveform(weights).on_reference
        except ValueError as error:
            return str(error)

    compiled, _ = both_grams(PAPER)
    np.testing.assert_equal(outcome(compiled), outcome(ipr.Gram(compiled.matrix, compiled.last, 1024)))


def test_a_matrix_that_a_detector_made_is_left_to_the_specification():
    compiled, plain = both_grams(PAPER)
    tied = np.broadcast_to(np.eye(6), plain.matrix.shape)
    found, expected = (dataclasses.replace(gram, matrix=tied).s1 for gram in (compiled, plain))
    np.testing.assert_array_equal(found.coefficients, expected.coefficients)


@pytest.mark.parametrize(
    ("scenario", "trials"),
    [(PAPER.replace(mnr_db=0, fluctuation="swerling1"), 2100), (network(3, 40, dnr_db=0), 19)],
)
def test_a_simulation_gives_the_specifications_numbers(by_specification, scenario, trials):
    chosen = {
        "mine": mine,
        "rao": "rao",
        "gradient": as_own(detectors.gradient),
        "lrt": as_own(detectors.lrt),
    }
    expected = by_specification(ipr.simulate, scenario, trials, detectors=chosen)
    for name, values in ipr.simulate(scenario, trials, detectors=chosen).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-8, atol=1e-8 * np.std(values))


def test_subset_simulation_gives_the_specifications_numbers(by_specification):
    arguments = network(1, 2, samples=32), mine, 1e-4
    expected = by_specification(ipr.tail_threshold, *arguments, evaluations=5e4)
    assert ipr.tail_threshold(*arguments, evaluations=5e4).estimate == pytest.approx(
        expected.estimate, rel=1e-9
    )


def test_given_noise_at_several_points():
    points, rng = [PAPER.replace(dnr_db=dnr_db) for dnr_db in (-10, 10)], np.random.default_rng(0)
    noise, means = wishart.draw_noise(PAPER, 1100, rng), wishart.draw_means(points, 1, rng)
    expected = [
        [mine(wishart.to_gram(point, noise, mean))] for point, mean in zip(points, means, strict=True)
    ]
    np.testing.assert_allclose(
        Evaluator(points, means, {"mine": mine}, [None]).values(1100, noise=noise), expected, rtol=1e-9
    )


def test_numpy_solves_only_the_eigenproblems_of_the_checks(monkeypatch):
    solved, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda matrices: solved.append(len(matrices)) or eigh(matrices))
    ipr.simulate(PAPER, 10_000, detectors={"own": as_own(detectors.rao)})
    assert 0 < sum(solved) < 100


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trials", [1, 2100])
def test_a_detector_that_depends_on_the_phase_gets_the_same_values_everywhere(by_specification, trials):
    chosen = {
        "plain": unaligned_gradient,
        "echoes": lambda gram: (
            gram.waveform(0 * gram.link_energy, 1 / gram.link_energy).on_reference[..., 0, 0].real
        ),
    }
    for source in (None, ipr.Channel()):
        expected = by_specification(ipr.simulate, PAPER, trials, detectors=chosen, source=source)
        for name, values in ipr.simulate(PAPER, trials, detectors=chosen, source=source).items():
            np.testing.assert_allclose(values, expected[name], rtol=1e-7, atol=1e-8 * np.std(values))


def test_an_estimate_ends_on_a_positive_sample():
    for gram in both_grams(PAPER):
        for first in range(6):
            ends = np.sum(gram.waveform(np.arange(6) >= first).coefficients * gram.last, axis=-1)
            np.testing.assert_allclose(np.angle(ends), 0, atol=1e-10)


@pytest.mark.parametrize("member", ["waveform", "s1", "link_energy"])
def test_an_edit_of_gram_reaches_an_own_detector(monkeypatch, member):
    original = ipr.Gram.waveform
    edits = {
        "waveform": lambda gram, *weights: original(gram, *(4 * each for each in weights)),
        "s1": property(lambda gram: gram.waveform(4 / gram.link_energy, 4 / gram.link_energy)),
        "link_energy": property(lambda gram: (gram.reference_energy + gram.surveillance_energy) / 4),
    }
    options = {"detectors": {"top": lambda gram: gram.s1.eigenvalue[..., 0]}}
    before = ipr.simulate(PAPER, 20, **options)["top"]
    monkeypatch.setattr(ipr.Gram, member, edits[member])
    np.testing.assert_allclose(ipr.simulate(PAPER, 20, **options)["top"], 4 * before)


def test_a_worker_without_the_edit_of_gram_refuses(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(ipr.Gram, "s1", property(lambda gram: gram.s0))
        edits = tuple(engine.edited().items())
    with pytest.raises(ValueError, match="does not have your edit of Gram"):
        _parallel._unpickled(edits, b"")


def test_noise_of_the_wrong_shape_is_refused():
    means = wishart.draw_means([PAPER], 1, np.random.default_rng(0))
    with pytest.raises(ValueError, match=r"of shape \(5, 2, 8, 6\), not"):
        Evaluator([PAPER], means, {"mine": mine}, [None]).values(5, noise=np.ones((5, 1, 8, 6)))


def test_a_record_that_is_padded_with_zeros_keeps_its_estimates(by_specification):
    def padded(shape, rng):
        return ipr.signals.complex_noise(shape, rng) * (np.arange(shape[-1]) < shape[-1] - 1)

    options = {
        "detectors": ["rao", "cfar", mine, unaligned_gradient],
        "source": ipr.Channel(waveform=padded, noise=padded),
    }
    expected = by_specification(ipr.simulate, PAPER, 40, **options)
    for name, values in ipr.simulate(PAPER, 40, **options).items():
        assert values.all()
        np.testing.assert_allclose(values, expected[name], rtol=1e-9)
