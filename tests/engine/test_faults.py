"""Edited formulas, damaged caches and large networks."""

import importlib
import inspect
import subprocess
import sys
import tracemalloc
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from support import network

import ipr
from ipr import detectors, engine, signals
from ipr.engine import _parallel, block, wishart
from ipr.engine._jit import Compiled

PAPER = ipr.Scenario.paper()


@pytest.fixture
def edit(monkeypatch, tmp_path):
    """Change a function's source in place, as saving the file does under %autoreload."""

    def apply(function, old, new):
        path = tmp_path / f"{function.__name__}.py"
        path.write_text(inspect.getsource(function).replace(old, new), encoding="utf-8")
        namespace = dict(function.__globals__)
        exec(compile(path.read_text(encoding="utf-8"), str(path), "exec"), namespace)
        monkeypatch.setattr(function, "__code__", namespace[function.__name__].__code__)

    return apply


@pytest.mark.parametrize(
    ("function", "old", "new"),
    [
        (detectors.rao, "return 2 *", "return 1 *"),
        (
            detectors._residual,
            "return ",
            "return 2 * gram.link_energy - np.abs(gram.s0.on_reference) ** 2 * 2  # ",
        ),
    ],
)
def test_a_simulation_follows_an_edited_formula(edit, function, old, new):
    def both():
        plain = ipr.thresholds(PAPER, 0.1, 1000, detectors=["rao", "lrt"])
        return plain, ipr.tail_threshold(network(1, 1), "rao", 0.1, evaluations=5e4).estimate

    before, rare_before = both()
    edit(function, old, new)
    with pytest.warns(UserWarning, match="'rao' has been edited.*fast path"):
        after, rare_after = both()
    assert [*after["threshold"] / before["threshold"], rare_after / rare_before] == pytest.approx(
        [0.5, 1, 0.5]
    )
    assert "rao" in engine.edited() and "lrt" not in engine.edited()
    with pytest.raises(ValueError, match="before it was edited"):
        ipr.probabilities(PAPER, before, 100)


def test_a_comment_is_no_edit(edit):
    edit(detectors.rao, '"""(26):', '# a note\n    """Reworded:')
    assert engine.edited() == {}


def test_an_edit_of_the_waveform_estimate_reaches_every_detector(monkeypatch):
    before = ipr.simulate(PAPER, 100, detectors=["wald", "rao"])
    monkeypatch.setattr(ipr.Gram, "s1", property(lambda gram: gram.s0))
    with pytest.warns(UserWarning, match="has been edited"):
        np.testing.assert_allclose(ipr.simulate(PAPER, 100, detectors="wald")["wald"], before["rao"])


def test_a_simulation_follows_a_step_added_before_robust(edit):
    def after_a_filter(reference, surveillance):
        return detectors.robust(reference.cumsum(axis=-1), surveillance)

    scenario = network(1, 2, samples=32)
    expected = ipr.simulate(scenario, 50, detectors=after_a_filter)["after_a_filter"]
    edit(detectors.robust, "gram = Gram", "reference = reference.cumsum(axis=-1)\n    gram = Gram")
    np.testing.assert_allclose(ipr.simulate(scenario, 50, detectors="robust")["robust"], expected)
    assert list(engine.edited()) == ["robust"]


def test_an_edited_cfar_loses_its_closed_form(edit):
    edit(detectors.cfar, "gram.samples - 1", "gram.samples")
    with pytest.raises(ValueError, match="no closed-form threshold"):
        ipr.estimates.cfar_thresholds(PAPER, 1e-4)


def test_remembered_thresholds_are_the_simulated_ones_and_follow_the_model(monkeypatch):
    def rao(**options):
        return ipr.thresholds(PAPER, [0.01, 0.1], 3000, detectors="rao", seed=7, **options)

    ipr.thresholds(PAPER, 0.01, 3000, seed=7)  # too short a tail for the next
    first = rao()
    assert first.equals(rao()) and first.equals(rao(workers=1))
    monkeypatch.setattr(ipr.Scenario, "dnr", lambda self: np.full((2, 3), 1e-3))
    assert not first.equals(rao())


def test_remembered_waveforms_are_the_drawn_ones_and_follow_the_model(monkeypatch):
    def values(scenario, trials=512, seed=0):
        return ipr.simulate(scenario, trials, seed, detectors="rao")["rao"]

    def from_nothing(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(wishart, "_LARGEST_REMEMBERED", 0)
            return values(*arguments)

    wishart._seeded_bases.cache_clear()
    multipath = PAPER.replace(mnr_db=10)
    first = values(multipath)
    louder = multipath.replace(dnr_db=3, mnr_db=20)
    assert np.array_equal(values(louder), from_nothing(louder))
    assert wishart._seeded_bases.cache_info().currsize == 1

    moved = multipath.replace(scatterer=np.add(multipath.scatterer, 100))
    for other in [(moved,), (multipath.replace(samples=512),), (multipath, 1024), (multipath, 512, 1)]:
        assert np.array_equal(values(*other), from_nothing(*other))
    monkeypatch.setattr(signals, "waveforms", signals.complex_noise)
    assert np.array_equal(values(multipath), from_nothing(multipath))
    assert not np.allclose(values(multipath), first)


@pytest.fixture
def small_entry(tmp_path, monkeypatch):
    """Makes entries to a tiny function, whose cache is in a folder of its own."""
    (tmp_path / "tiny_kernel.py").write_text("def double(array):\n    array[0] *= 2\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    return lambda: Compiled(importlib.reload(importlib.import_module("tiny_kernel")).double, "compiling")


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_heals_and_only_compiling_is_announced(small_entry, tmp_path, capsys, suffix, kept):
    value = np.ones(1)
    small_entry()(value)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    small_entry()(value)
    small_entry()(value)
    assert value == 8 and capsys.readouterr().err == "compiling\n" * 2


def test_a_disabled_compiler_is_named(small_entry, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(ValueError, match="NUMBA_DISABLE_JIT"):
        ipr.simulate(PAPER, 1)
    value = np.ones(1)
    small_entry()(value)  # a function of plain numbers can still run
    assert value == 2


def test_long_multipath_is_drawn_piecewise_to_the_same_numbers(monkeypatch):
    scenario = PAPER.replace(mnr_db=0)
    whole = wishart.draw_means([scenario], 4, np.random.default_rng(0))
    monkeypatch.setattr(wishart, "MAX_BYTES", 10**6)
    np.testing.assert_allclose(wishart.draw_means([scenario], 4, np.random.default_rng(0)), whole, atol=1e-10)


@pytest.mark.parametrize(
    ("scenario", "trials"),
    [(network(4, 32), 96), (network(2, 16, mnr_db=0), 512), (PAPER.replace(mnr_db=0, samples=400_009), 16)],
)
@pytest.mark.slow
def test_a_block_stays_within_the_memory_that_it_declares(scenario, trials):
    own = {"top": lambda gram: gram.s1.eigenvalue[:, 0]}
    one = block.Block([scenario], None, np.random.SeedSequence(0), trials, own, [None])
    ipr.simulate(PAPER, 1, detectors=own)
    tracemalloc.start()
    one.values()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < one.memory < 150e6


def test_large_tasks_do_not_run_together():
    queued = []

    def tasks():
        for index in range(6):
            queued.append(index)
            yield _parallel.Task(lambda index=index: index, 1, _parallel.MEMORY // 2)

    assert [len(queued) - index for index in _parallel.run(tasks(), 6, engine.Sampling(6, workers=8))] == [
        3,
        3,
        3,
        3,
        2,
        1,
    ]


def test_what_cannot_fit_is_refused():
    with pytest.raises(ValueError, match="L must be at most 5,147,058"):
        ipr.simulate(PAPER.replace(mnr_db=0, samples=2**24), 1)
    with pytest.raises(ValueError, match="too many for subset simulation"):
        ipr.tail_threshold(network(8, 64), "cfar", 1e-6)


@pytest.mark.parametrize("first", ["", "import coverage; "])
@pytest.mark.slow
def test_a_users_own_coverage_does_not_break_numba(tmp_path, first):
    (tmp_path / "coverage.py").write_text("AREA = 7\n")
    script = f"{first}import ipr.engine._kernel; import coverage; print(coverage.AREA)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "7"


def test_a_bar_shows_in_a_notebook_and_not_in_a_log(monkeypatch):
    monkeypatch.delenv("IPR_PROGRESS", raising=False)
    assert _parallel._progress(10).disable
    monkeypatch.setattr("IPython.get_ipython", lambda: SimpleNamespace(kernel=object()))
    assert not _parallel._progress(10).disable
