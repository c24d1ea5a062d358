"""A user's detector is a function of one trial, and no result depends on the number of threads."""

import functools
import itertools
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest
from support import network

import ipr
from ipr import signals
from ipr.detectors import rao
from ipr.engine.block import BLOCK
from ipr.engine.registry import holds_users_code

SMALL = network(1, 2, samples=64)
LONG = SMALL.replace(samples=8192)  # whose blocks of samples have 96 trials


def forgot_axis(gram):
    return rao(gram) / gram.surveillance_energy.max()


def of_samples_without_axis(reference, surveillance):
    return abs(surveillance).max(axis=(-3, -2, -1)) / abs(reference).max()


@pytest.mark.parametrize(
    "call",
    [
        lambda detector: ipr.simulate(SMALL, 50, detectors=detector),
        lambda detector: ipr.simulate(SMALL, 50, detectors=detector, source=signals.aligned),
        lambda detector: ipr.thresholds(SMALL, 0.1, 200, detectors=detector),
        lambda detector: ipr.probabilities(SMALL, {"forgot_axis": 1}, 50, detectors=detector),
        lambda detector: ipr.compare(SMALL, 0.1, 200, 200, detectors=detector),
        lambda detector: ipr.tail_threshold(SMALL, detector, 1e-3, evaluations=5e4),
        lambda detector: ipr.tail_probability(SMALL, detector, 1, evaluations=5e4),
    ],
)
def test_every_simulation_refuses_a_forgotten_axis(call):
    with pytest.raises(ValueError, match=r"'forgot_axis' gives a trial .* without `axis=`"):
        call(forgot_axis)


@pytest.mark.parametrize(
    "detector",
    [
        of_samples_without_axis,
        lambda gram: 1e7 + forgot_axis(gram) * gram.surveillance_energy.min(),
        lambda gram: np.minimum(rao(gram), np.quantile(rao(gram), 0.99)),
        lambda gram: np.maximum(rao(gram), np.median(rao(gram))),
        lambda gram: rao(gram) / np.std(rao(gram)) - np.mean(rao(gram)) / np.std(rao(gram)),
        lambda gram: np.sort(rao(gram)),
        lambda gram: rao(gram) / len(gram.matrix),
    ],
)
def test_other_ways_to_mix_trials_are_refused(detector):
    with pytest.raises(ValueError, match="mixes the trials"):
        ipr.simulate(SMALL, 300, detectors=detector)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trials", [1, 3, 1025])
@pytest.mark.parametrize("dnr_db", [-10, 80])
def test_sound_detectors_pass(trials, dnr_db):
    sound = {
        "squeezed": lambda gram: np.atleast_1d(np.squeeze(rao(gram))),
        "single precision": lambda gram: abs(gram.s1.on_surveillance.astype(np.complex64)).sum(axis=(1, 2)),
        "offset": lambda gram: 1e7 + rao(gram),
        "vote": lambda gram: rao(gram) > 0.1,
        "gated": lambda gram: np.where(rao(gram) > 0.1, rao(gram), -np.inf),
        "iterative": lambda gram: ipr.detectors.glrt(gram),
    }
    ipr.simulate(SMALL.replace(dnr_db=dnr_db), trials, detectors=sound)


@pytest.mark.parametrize("detector", [forgot_axis, of_samples_without_axis])
def test_statistics_refuses_a_batch_that_is_mixed(detector):
    y, x = (each.reshape(3, 4, 1, 2, 64) for each in signals.aligned(SMALL, 12, np.random.default_rng(0)))
    with pytest.raises(ValueError, match="mixes the trials"):
        ipr.statistics(y, x, detector)


STEP = {}


def keeps_a_step(gram):
    STEP["energy"] = gram.link_energy[:, 0, 0]
    time.sleep(1e-4)  # which lets another thread in
    return STEP["energy"]


def keeps_a_step_of_samples(reference, surveillance):
    STEP["sample"] = abs(surveillance[:, 0, 0, 0])
    time.sleep(1e-4)
    return STEP["sample"]


def dithered():
    rng = np.random.default_rng(0)
    return lambda gram: (
        np.round(gram.link_energy[:, 0, 0] / gram.link_energy[:, 0, 1], 1)
        + 1e-9 * rng.random(len(gram.matrix))
    )


def replaying():
    place = itertools.count()

    def source(scenario, trials, rng):
        time.sleep(1e-4)
        return signals.aligned(scenario, trials, np.random.default_rng([next(place), rng.integers(9)]))

    return source


@pytest.mark.parametrize(
    ("scenario", "trials", "options"),
    [
        (SMALL, 2 * BLOCK, lambda: {"detectors": keeps_a_step}),
        (SMALL, 2 * BLOCK, lambda: {"detectors": dithered()}),
        (LONG, 192, lambda: {"detectors": keeps_a_step_of_samples}),
        (LONG, 192, lambda: {"detectors": "rao", "source": replaying()}),
    ],
)
def test_a_function_with_a_state_gives_the_same_on_any_threads(scenario, trials, options):
    expected = ipr.simulate(scenario, trials, workers=1, **options())
    np.testing.assert_equal(ipr.simulate(scenario, trials, workers=2, **options()), expected)
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_equal(ipr.simulate(scenario, trials, executor=executor, **options()), expected)


def test_a_source_with_a_state_is_not_copied_to_other_processes():
    class Elsewhere(Executor):
        """Gets each task by value, as a pool of processes does."""

        def submit(self, call, *arguments):
            future = Future()
            future.set_result(call(*arguments))
            return future

    with pytest.raises(ValueError, match="would repeat each other's trials"):
        ipr.simulate(SMALL, 10, source=replaying(), executor=Elsewhere())


def test_a_detector_may_run_a_simulation_of_its_own():
    def nested(gram):
        return rao(gram) + ipr.simulate(SMALL, 1, detectors={"inner": lambda inner: rao(inner)})["inner"]

    thread = threading.Thread(target=ipr.simulate, args=(SMALL, 5), kwargs={"detectors": nested}, daemon=True)
    thread.start()
    thread.join(60)
    assert not thread.is_alive()


def test_only_what_holds_a_users_code_has_to_wait():
    def noise(shape, rng):
        return signals.complex_noise(shape, rng)

    ours = [
        rao,
        ipr.Weighted([[1, 2]]),
        ipr.Channel(),
        functools.partial(signals.aligned, noise=signals.complex_noise),
    ]
    users = [noise, ipr.Channel(noise=noise), functools.partial(signals.aligned, noise=noise)]
    assert not any(map(holds_users_code, ours)) and all(map(holds_users_code, users))
