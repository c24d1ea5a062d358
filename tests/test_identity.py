"""A detector is known by what it computes."""

import functools
import importlib
import io
import os
import sys
import threading
import warnings

import numba
import numpy as np
import pandas as pd
import pytest
from support import network, plausible

import ipr
from ipr.detectors import rao
from ipr.engine import columns, identity, threshold_tables

SMALL = network(1, 2, samples=64)


def fingerprint(detector):
    return identity.of_detector(detector, SMALL)


class Power:
    def __call__(self, gram):
        return rao(gram) ** self.exponent


class Linear(Power):
    exponent = 1


class Square(Power):
    exponent = 2


def wrapped(scale):
    @functools.wraps(rao)
    def detector(gram):
        return scale * rao(gram)

    return detector


def gated(scale):
    return lambda gram: np.where(np.angle(gram.matrix[:, 0, 0, 3]) > -2, scale * rao(gram), -np.inf)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (Linear(), Square()),
        (wrapped(1), wrapped(1.001)),
        (lambda gram: 1 + 1e-7 * rao(gram), lambda gram: 1 + 2e-7 * rao(gram)),
        (lambda gram: 1e-30 * rao(gram), lambda gram: 2e-30 * rao(gram)),
        (lambda gram: rao(gram), lambda gram: np.minimum(rao(gram), 0.3)),
        (gated(1), gated(5)),
        (lambda gram: gram.link_energy[:, 0, 0], lambda gram: gram.link_energy[:, 0, 1]),
        (lambda y, x: abs(x).max(axis=(1, 2, 3)), lambda y, x: abs(y).max(axis=(1, 2, 3))),
    ],
)
def test_each_threshold_runs_its_own_detector(first, second):
    assert not identity.has_fingerprint(second, fingerprint(first))
    limits = ipr.thresholds(SMALL, 0.1, 20_000, detectors={"first": first, "second": second})
    assert all(plausible(events, 1000, 0.1) for events in ipr.probabilities(SMALL, limits, 1000)["events"])
    with pytest.raises(ValueError, match="another function"):
        ipr.probabilities(SMALL, limits[:1], 10, detectors={"first": second})


def stored(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def as_in_a_new_process(monkeypatch):
    monkeypatch.setattr(threshold_tables, "_OWN", {})
    monkeypatch.setattr(identity.trials, "_drawn", functools.cache(identity.trials._drawn.__wrapped__))


def of_gram(gram):
    return rao(gram)


def of_samples(reference, surveillance):
    return rao(ipr.Gram.from_samples(reference, surveillance))


def louder(scenario, trials, rng):
    reference, surveillance = ipr.signals.aligned(scenario, trials, rng)
    return reference, 3 * surveillance


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("detector", "scenario", "trials", "source"),
    [
        (of_gram, SMALL, 150_000, None),
        (of_gram, SMALL.replace(mnr_db=5), 40_000, None),
        (of_gram, SMALL.replace(samples=512), 4000, louder),
        (of_samples, SMALL.replace(samples=512), 4000, None),
    ],
)
@pytest.mark.slow
def test_an_edit_of_the_values_at_the_threshold_alone_is_seen(
    monkeypatch, detector, scenario, trials, source
):
    limits = stored(
        ipr.thresholds(scenario, 0.01, trials, detectors={"mine": detector}, seed=5, source=source)
    )

    def edit(values):
        return np.where(np.isclose(values, limits["threshold"][0], rtol=1e-9, atol=0), 0, values)

    edited = (
        (lambda gram: edit(of_gram(gram))) if detector is of_gram else lambda y, x: edit(of_samples(y, x))
    )
    as_in_a_new_process(monkeypatch)
    elsewhere = scenario.replace(dnr_db=7, mnr_db=None, links="equal")
    ipr.probabilities(elsewhere, limits, 10, detectors={"mine": detector}, source=source)
    with pytest.raises(ValueError, match="another function"):
        ipr.probabilities(elsewhere, limits, 10, detectors={"mine": edited}, source=source)


def test_an_edit_that_acts_at_one_point_of_a_sweep_is_seen():
    cap = [100]

    def capped(gram):
        return np.minimum(gram.reference_energy / gram.surveillance_energy, cap[0])[:, 0, 0] * rao(gram)

    limits = ipr.thresholds(SMALL, 0.1, 200, detectors=capped, dnr_db=[-10, 60])
    cap[0] = 1000
    with pytest.raises(ValueError, match="before it was edited"):
        ipr.probabilities(SMALL, limits, 10)
    with warnings.catch_warnings(action="error"):
        ipr.probabilities(SMALL, limits[:1], 10)


def test_a_large_constant_hides_no_edit():
    assert not identity.has_fingerprint(
        lambda gram: 1e7 + 1e-3 + rao(gram), fingerprint(lambda gram: 1e7 + rao(gram))
    )


def test_trials_that_are_no_longer_drawn_the_same_confirm_nothing(monkeypatch):
    limits = stored(ipr.thresholds(SMALL, 0.1, 200, detectors=of_gram))
    as_in_a_new_process(monkeypatch)
    gains = ipr.signals.gains
    monkeypatch.setattr(ipr.signals, "gains", lambda scenario: [2 * each for each in gains(scenario)])
    cut_short = limits.assign(definition=limits["definition"].str[:80])
    for table in (limits, cut_short):
        with pytest.warns(UserWarning, match="cannot confirm"):
            ipr.probabilities(SMALL, table, 10, detectors=of_gram)


def test_a_rare_threshold_says_what_it_was_made_for():
    table = ipr.tail_threshold(SMALL, of_gram, 1e-3, evaluations=5e4).table("threshold", detector="of_gram")
    with pytest.raises(ValueError, match="made for samples = 64"):
        ipr.probabilities(SMALL.replace(samples=32), stored(table), 10)
    with pytest.raises(ValueError, match="another function"):
        ipr.probabilities(SMALL, table, 10, detectors={"of_gram": wrapped(2)})


def test_rounding_a_compiled_helper_and_a_lock_leave_a_detector_the_same():
    double, lock = numba.njit(lambda values: 2 * values), threading.Lock()

    def compiled(gram):
        with lock:
            return double(rao(gram))

    limits = ipr.thresholds(SMALL, 0.1, 200, detectors={"mine": compiled})
    with warnings.catch_warnings(action="error"):
        for twin in (compiled, lambda gram: (2 * rao(gram)).astype(np.float32)):
            assert len(ipr.probabilities(SMALL, limits, 10, detectors={"mine": twin})) == 1


def test_a_fingerprint_stays_as_it_was_stored():
    assert identity.has_fingerprint(
        rao, "own:1x2x64:0.0454745 0.03096987 0.03275746 0.02848776 0.3678945 0.1007881 0.2756028 0.2160599"
    )
    assert identity.has_fingerprint(
        lambda y, x: abs(x - y).sum(axis=(1, 2, 3)),
        "own:1x2x64:152.1594 7.408068 0.0005332177 8.727369e-06 214.6319 8.209733 0.0004856685 1.077285e-05",
    )


def test_a_detector_that_fails_with_a_strong_target_still_serves_its_scenario():
    def picky(gram):
        assert rao(gram).max() < 0.5
        return rao(gram)

    limits = ipr.thresholds(SMALL, 0.1, 200, detectors=picky)
    assert "[]" in limits["definition"][0] and len(ipr.probabilities(SMALL, limits, 10)) == 1


def test_a_random_detector_is_said_to_be_one_and_still_runs():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="random or keeps a state"):
        limits = ipr.thresholds(SMALL, 0.1, 20_000, detectors=lambda gram: rng.random(len(gram.matrix)))
        rates = ipr.probabilities(SMALL, limits, 1000)
    assert limits["definition"][0] == identity.UNREPEATABLE and plausible(rates["events"][0], 1000, 0.1)


@pytest.mark.parametrize(
    ("definition", "made"),
    [
        ("def mine(gram):\n    return POWER * rao(gram)", "mine"),
        ("def mine(gram, by):\n    return POWER * by * rao(gram)", "functools.partial(mine, by=2)"),
        (
            "class Mine:\n    by = POWER\n    def __call__(self, gram):\n        return self.by * rao(gram)",
            "Mine()",
        ),
        ("class Mine:\n    def run(self, gram):\n        return POWER * rao(gram)", "Mine().run"),
        ("@functools.singledispatch\ndef own(gram):\n    return POWER * rao(gram)", "own"),
        ("def own(gram):\n    return POWER * rao(gram)\nown = functools.lru_cache(0)(own)", "own"),
    ],
)
def test_an_old_definition_does_not_run_unnoticed(monkeypatch, definition, made):
    main = type(sys)("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    cells = vars(main)
    cells.update(rao=rao, functools=functools)
    exec(definition.replace("POWER", "1"), cells)
    old = {"mine": eval(made, cells)}
    exec(definition.replace("POWER", "1.0"), cells)
    with warnings.catch_warnings(action="error"):
        ipr.thresholds(SMALL, 0.1, 200, detectors=old)
    exec(definition.replace("POWER", "2"), cells)
    for call in (ipr.thresholds, ipr.compare):
        with pytest.raises(ValueError, match="'mine' has been defined again"):
            call(SMALL, 0.1, 200, detectors=old)
    with pytest.raises(ValueError, match="'mine' has been defined again"):
        ipr.simulate(SMALL, 10, detectors=old)


@pytest.mark.parametrize("is_edited", [True, False])
def test_an_edit_that_python_has_not_loaded_is_never_quoted(tmp_path, monkeypatch, is_edited):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.delitem(sys.modules, "identity_own", raising=False)
    text = "def own(gram):\n    return gram.link_energy.sum(axis=(1, 2)) ** 2\n"
    file = tmp_path / "identity_own.py"
    file.write_text(text)
    own = importlib.import_module("identity_own").own
    if is_edited:
        file.write_text(text.replace("** 2", "** 3"))
        os.utime(file, (0, file.stat().st_mtime + 9))
    (definition,) = ipr.thresholds(SMALL, 0.1, 200, detectors=own)["definition"]
    assert columns.described[definition] == (None if is_edited else text)


def test_a_detector_that_writes_into_its_input_is_named():
    def greedy(gram):
        gram.s0.on_surveillance[..., 0] = 0

    with pytest.raises(ValueError, match=r"'greedy' writes into its input.*copy"):
        ipr.simulate(SMALL, 10, detectors=["rao", greedy])


def test_tied_values_are_reported():
    def vote(gram):
        return np.sum(64 * abs(gram.s0.on_surveillance) ** 2 / gram.surveillance_energy > 3, axis=(1, 2))

    with pytest.warns(UserWarning, match="'vote' tie at its threshold"):
        ipr.thresholds(SMALL, 0.02, 5000, detectors=["rao", vote])


def test_fields_and_detectors_are_taken_in_any_letter_case():
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors="lrt", DNR_dB=[0])
    assert limits.equals(ipr.thresholds(SMALL, 0.1, 200, detectors="lrt", dnr_db=[0]))
    assert ipr.probabilities(SMALL, {"Rao": 0.5}, 10, detectors={"rao": wrapped(1e9)})["events"][0] == 10
    with pytest.raises(ValueError, match="stands twice"):
        ipr.thresholds(SMALL, 0.1, 200, dnr_db=0, DNR_dB=1)


def test_a_sweep_of_positions_says_that_the_average_snr_stays():
    with pytest.warns(UserWarning, match="does not show the effect of range"):
        ipr.probabilities(SMALL, {"cfar": 5}, 10, snr_db=0, target=[[1e3, 0], [5e6, 0]])
