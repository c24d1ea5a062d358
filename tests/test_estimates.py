import itertools
import tracemalloc

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import RISK, network, plausible

import ipr
from ipr import engine, estimates, paper_values
from ipr.detectors import rao
from ipr.engine import _parallel, block
from ipr.engine.registry import resolve
from ipr.engine.sweep import Setting

PAPER = ipr.Scenario.paper()
SMALL = network(1, 2, samples=64)


def own_rao(gram):
    return rao(gram)


@pytest.mark.parametrize("scenario", [PAPER, PAPER.replace(mnr_db=0, snr_db=-20)])
def test_a_seed_fixes_the_numbers_whatever_the_workers_or_detectors(scenario):
    one = ipr.simulate(scenario, 7e4, workers=1)
    pd.testing.assert_frame_equal(
        pd.DataFrame(one), pd.DataFrame(ipr.simulate(scenario, 7e4, workers=3)), check_exact=True
    )
    assert len(np.unique(one["rao"])) == 70_000
    assert not np.isin(ipr.simulate(scenario, 1000, seed=1)["rao"], one["rao"]).any()
    mixed = ipr.simulate(scenario, 3001, detectors=["wald", own_rao])
    np.testing.assert_array_equal(mixed["wald"], one["wald"][:3001])
    np.testing.assert_allclose(mixed["own_rao"], one["rao"][:3001], rtol=1e-9)


def stream(scenario, trials, which):
    found = block.run(
        [Setting(scenario)],
        resolve("rao", 1, 2),
        engine.Sampling(trials),
        which,
        lambda _: lambda values, _: values[0],
    )
    return np.concatenate([values for _, values in found])


def test_the_tail_kept_gives_the_order_statistics_of_all_the_values():
    table = ipr.thresholds(
        SMALL.replace(snr_db=0), [1e-3, 0.5], 300_000, dnr_db=[-10, 5], detectors="rao", workers=3
    )
    for row in table.itertuples():
        values = stream(SMALL.replace(dnr_db=row.dnr_db), 300_000, block.Stream.THRESHOLDS)
        assert row.threshold in values and abs(np.sum(values >= row.threshold) - 300_000 * row.pfa) <= 1
        assert stats.binom.cdf(np.sum(values >= row.ci_high) - 1, 300_000, row.pfa) <= 0.025
        assert stats.binom.sf(np.sum(values >= row.ci_low) - 1, 300_000, row.pfa) <= 0.025


def test_probabilities_count_on_a_stream_of_their_own():
    limits = ipr.thresholds(SMALL, 1e-2, 50_000, detectors="rao")
    table = ipr.probabilities(SMALL, limits, 50_000, mnr_db=[None, 0, 5], dnr_db=[0, 3])
    for row in table.itertuples():
        point = SMALL.replace(mnr_db=None if row.mnr_db == -np.inf else row.mnr_db, dnr_db=row.dnr_db)
        assert row.events == np.sum(stream(point, 50_000, block.Stream.PROBABILITIES) > row.threshold)
        assert row.outer_low < row.ci_low < row.pfa < row.ci_high < row.outer_high
    streams = [stream(SMALL, 1000, which) for which in block.Stream]
    assert len(np.unique(streams)) == np.size(streams)


@pytest.mark.slow
def test_threshold_intervals_cover_the_known_law():
    exact = ipr.cfar_threshold(0.02, 2)
    table = pd.concat(ipr.thresholds(SMALL, 0.02, 2000, detectors="cfar", seed=seed) for seed in range(300))
    covered = np.sum((table["ci_low"] <= exact) & (exact <= table["ci_high"]))
    assert stats.binomtest(int(covered), 300, 0.95, alternative="less").pvalue > RISK


def test_binomial_intervals_against_scipy():
    for events in (0, 1, 37, 1000):
        expected = stats.binomtest(events, 1000).proportion_ci()
        assert estimates.binomial_interval(events, 1000) == pytest.approx(tuple(expected))


def test_no_events_is_an_upper_bound():
    (row,) = ipr.probabilities(SMALL, {"rao": 100}, 1000).itertuples()
    assert np.isnan(row.pfa) and row.events == 0 and row.ci_high == pytest.approx(1 - 0.025**0.001)


def test_fixed_level_takes_the_worst_case_and_holds_the_level():
    sizes = ipr.thresholds(PAPER, 1e-2, 2e5, dnr_db=[0, -10, -5], detectors=["lrt", "wald"])
    level = ipr.fixed_level(sizes)
    assert level["dnr_db"].tolist() == [-10, -10]
    assert level["threshold"].tolist() == sizes.groupby("detector")["threshold"].max().tolist()
    assert (ipr.probabilities(PAPER, level, 1e5, dnr_db=[-10, -5, 0])["outer_low"] <= 1e-2).all()


def test_table_i_under_another_seed():
    table = paper_values.beside_table_i(ipr.thresholds(PAPER, dnr_db=[-10, 0], seed=2024), PAPER)
    allowed = np.where((table["detector"] == "wald") & (table["dnr_db"] == -10), 6, 3)
    assert (table["deviation_percent"].abs() < allowed).all()
    assert paper_values.beside_table_i(table.iloc[:, :7], PAPER.replace(samples=512))["paper"].isna().all()


def test_threshold_memory_does_not_grow_with_the_trials():
    ipr.thresholds(SMALL, 0.1, 100)  # so that loading the kernel is not counted, if this test runs first
    tracemalloc.start()
    ipr.thresholds(SMALL, 1e-4, 4e6, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3.2e7 / 2  # half of what one detector's values would take


def test_snr_for_pd_on_known_curves():
    snr_db = np.arange(-5.0, 6)
    rising = pd.DataFrame({"detector": "a", "snr_db": snr_db, "pd": stats.norm.cdf(snr_db), "trials": 1})
    curves = pd.concat(
        [rising, rising.assign(detector="b", pd=0.8 * rising["pd"]), rising.assign(detector="c", pd=1.0)]
    )
    needed = ipr.snr_for_pd(curves.assign(outer_low=0.99 * curves["pd"], outer_high=curves["pd"]), 0.9)
    assert needed["snr_db"].tolist() == pytest.approx([stats.norm.ppf(0.9), np.inf, -np.inf])
    assert needed.loc["a", "ci_high"] > needed.loc["a", "snr_db"]


@pytest.mark.parametrize("length", [64, 10**6])
def test_the_transition_is_found_and_searched(length):
    scenario = PAPER.replace(samples=length, dnr_db=0)
    limits = ipr.thresholds(scenario, 1e-3, 1e5, detectors="rao")
    curve = ipr.probabilities(scenario, limits, 4000, snr_db=ipr.transition(scenario, limits))
    assert curve["ci_high"].iloc[0] < 0.05 and curve["ci_low"].iloc[-1] > 0.98
    snr_db = ipr.compare(
        scenario,
        1e-3,
        thresholds=limits,
        detectors="rao",
        pd_trials=200_000,
        pd_wanted=0.7,
        both_link_models=False,
    )["snr_db"][0]
    assert plausible(ipr.probabilities(scenario, limits, 5000, snr_db=snr_db, seed=1)["events"][0], 5000, 0.7)


def test_an_interrupt_leaves_the_queued_blocks_undone():
    calls = []

    def interrupting(gram):
        calls.append(1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ipr.thresholds(SMALL, 1e-4, 1e10, detectors=interrupting, workers=2)
    assert len(calls) <= 6


def test_progress_counts_every_trial(monkeypatch):
    bars, make = [], _parallel._progress
    monkeypatch.setenv("IPR_PROGRESS", "text")
    monkeypatch.setattr(_parallel, "_progress", lambda total: bars.append(make(total)) or bars[-1])
    ipr.probabilities(SMALL, {"rao": 1}, 50_000, dnr_db=[0, 1, 2])
    assert bars[0].n == bars[0].total == 150_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ipr.thresholds(PAPER, 0), "pfa must lie strictly between 0 and 1"),
        (lambda: ipr.thresholds(PAPER, 1.5), "pfa must lie strictly between 0 and 1"),
        (lambda: ipr.thresholds(PAPER, 1e-4, 1e4), "trials = 10,000 is too few.*at least 100,000"),
        (lambda: ipr.thresholds(PAPER, 0.1, 1e12), "over the limit.*Lower trials"),
        (lambda: ipr.thresholds(PAPER, dnr_db=[]), "dnr_db is empty"),
        (lambda: ipr.thresholds(PAPER, dnr=[0]), "Did you mean 'dnr_db'"),
        (lambda: ipr.simulate(PAPER, 5.5), "trials must be a whole number"),
        (lambda: ipr.simulate(PAPER, 1e12), "over the limit"),
        (lambda: ipr.simulate(PAPER, 10, seed=-1), "seed must be"),
        (lambda: ipr.simulate(PAPER, 10, workers=0), "workers must be"),
        (lambda: ipr.simulate("paper", 10), "scenario must come from"),
        (lambda: ipr.receive(PAPER, 1e7), "over the limit"),
        (lambda: ipr.probabilities(PAPER, {"rao": np.nan}, 10), "thresholds must be a finite"),
        (lambda: ipr.probabilities(PAPER, 0.02, 10), "thresholds must be a table"),
        (lambda: ipr.probabilities(PAPER, {"rao": 1}, 10, snr_db=[None, 0]), "separate calls"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_binomial_intervals_meet_their_defining_equation():
    """P(at least the events | low) = P(at most the events | high) = 0.025, summed term by term in 30 digits."""

    def at_most(events, trials, p):
        term = total = (1 - mpmath.mpf(p)) ** trials
        for k in range(events):
            term *= (trials - k) * mpmath.mpf(p) / ((k + 1) * (1 - mpmath.mpf(p)))
            total += term
        return float(total)

    with mpmath.workdps(30):
        for events, power in itertools.product([1, 7, 999, 1000, 1001], [4, 6, 8, 9, 10, 12]):
            low, high = map(float, estimates.binomial_interval(events, 10**power))
            found = 1 - at_most(events - 1, 10**power, low), at_most(events, 10**power, high)
            assert found == pytest.approx((0.025, 0.025), rel=1e-5), (events, power)
    trials = np.round(10 ** np.random.default_rng(0).uniform(0, 12, 3000))
    events = np.round(trials ** np.random.default_rng(1).random(3000))
    low, high = estimates.binomial_interval(events, trials)
    assert np.all((low < events / trials) & (events / trials <= high))


@pytest.mark.parametrize(
    "law", [lambda snr: stats.ncx2.sf(39, 12, 50 * snr), lambda snr: 1e-4 ** (1 / (1 + 80 * snr))]
)
@pytest.mark.parametrize("step", [0.5, 2, 5, 10])
def test_the_interval_of_an_snr_covers_its_interpolation_error(law, step):
    truth = optimize.brentq(lambda snr_db: law(10 ** (snr_db / 10)) - 0.9, -20, 20)
    for offset in np.linspace(0, step, 7):
        grid = np.arange(-30 + offset, 20, step)
        exact = law(10 ** (grid / 10))
        curve = pd.DataFrame(
            {"detector": "a", "snr_db": grid, "trials": 1}
            | dict.fromkeys(["pd", "outer_low", "outer_high"], exact)
        )
        found = ipr.snr_for_pd(curve).loc["a"]
        assert found["ci_low"] <= truth <= found["ci_high"]
        assert step > 0.5 or found["ci_high"] - found["ci_low"] < 0.02
