"""The speed and memory of the documented calls, printed as the tables in docs/engine.md.

Every ratio is measured within this one run. Name some parts to run only those, as in
`python benchmarks/calls.py growth peers`.
"""

import subprocess
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import ipr
from ipr import notebook, plots, signals
from ipr.beyond.coverage import Coverage
from ipr.engine.block import BLOCK
from ipr.notebook import results

PAPER = ipr.Scenario.paper()
TRIALS = 8 * BLOCK
SAMPLE_TRIALS = 1024
"""Trials on samples take about a thousand times as long."""
LINKS = (-2, -1)


def row(what, measured):
    print(f"| {what} | {measured} |", flush=True)


def least_times(*tasks, rounds=3, clock=time.process_time):
    """The least time of each task. They take turns, so that a slow spell falls on all of them."""
    times = np.empty((rounds, len(tasks)))
    for turn in range(rounds):
        for index, task in enumerate(tasks):
            start = clock()
            task()
            times[turn, index] = clock() - start
    return times.min(axis=0)


def thresholds(scenario=PAPER, trials=TRIALS, workers=1, **options):
    """The task that is timed. Passing `workers` keeps it from being answered from memory."""
    return partial(ipr.thresholds, scenario, 1e-3, trials, workers=workers, **options)


def numpy_on_samples(batch):
    """Batched NumPy: draw aligned samples, form the Gram matrices, and call eigh. No FFT is spent on delays."""
    rng = np.random.default_rng(0)
    beta = np.sqrt(PAPER.dnr())[..., None]
    for _ in range(SAMPLE_TRIALS // batch):
        y, x = signals.complex_noise((2, batch, PAPER.nt, PAPER.nr, PAPER.samples), rng)
        y += beta * signals.waveforms((batch, PAPER.nt, 1, PAPER.samples), rng)
        ipr.statistics(y, x)


def network(nt=2, nr=3, **fields):
    sites = {
        "transmitters": np.linspace([20e3, 5e3], [60e3, 15e3], nt),
        "receivers": np.linspace([1e3, 30e3], [12e3, 80e3], nr),
        "carriers_hz": 6e8 + 1e7 * np.arange(nt),
    }
    return PAPER.replace(**sites, noise_variance=1, **fields)


def received(length):
    scenario = PAPER.replace(samples=length)
    return scenario, *ipr.receive(scenario)


def sweep(points, matched=False):
    levels = np.linspace(-10, 10, points)
    limits = ipr.thresholds(PAPER, 0.01, 2000, **{"dnr_db": levels} if matched else {})
    return partial(ipr.probabilities, PAPER, limits, 2000, workers=1, matched=matched, dnr_db=levels)


def stored_runs(number, folders=[]):  # noqa: B006 - keeps the folders until the end
    folders.append(TemporaryDirectory())
    table = sweep(10)()
    for seed in range(number):
        results.store(Path(folders[-1].name), "mine", {"parameters": {"seed": seed}}, {"pfa": table}, {}, {})
    return partial(notebook.load_runs, Path(folders[-1].name))


def figure(points):
    table = sweep(points)()
    return lambda: plt.close(plots.sweep(table, "dnr_db", "pfa"))


def coverage_map(cells):
    coverage = Coverage.of(PAPER.replace(samples=10**5), 1e-6, eirp_w=1e3, rcs_m2=1)
    return partial(coverage.area_km2, coverage.grid(0.9, cells=round(cells**0.5)), 0.9)


def with_new_seeds(call, *arguments, **options):
    """A call that cannot be answered from memory."""
    seeds = count()
    return lambda: call(*arguments, seed=next(seeds), **options)


def subband(length):
    scenario, *channels = received(length)
    return partial(ipr.SubbandCfar(scenario), *ipr.align(scenario, *channels))


def on_channel(length):
    source = ipr.Channel(waveform="ofdm", leakage_db=10)
    return partial(ipr.simulate, PAPER.replace(samples=length), 100, workers=1, source=source)


CONSTANT, LINEAR, L_LOG_L, CUBIC = 1, 10, 12, 1000
GROWTH = [
    # The call, the size that grows tenfold, its smaller value, the growth that the job needs, and the task.
    ("simulate", "trials", 5e4, LINEAR, lambda n: partial(ipr.simulate, PAPER, n, workers=1)),
    ("thresholds", "trials", 5e4, LINEAR, lambda n: thresholds(trials=n)),
    ("thresholds", "Nt", 2, LINEAR, lambda n: thresholds(network(nt=n), 3e4)),
    ("thresholds", "Nr", 2, CUBIC, lambda n: thresholds(network(nr=n), 2e4)),
    ("thresholds", "L", 10**5, CONSTANT, lambda n: thresholds(PAPER.replace(samples=n))),
    ("thresholds", "points", 4, LINEAR, lambda n: thresholds(trials=2e4, dnr_db=range(n))),
    ("probabilities", "points", 30, LINEAR, sweep),
    ("probabilities, matched", "points", 30, LINEAR, partial(sweep, matched=True)),
    ("transition", "Nt", 1, LINEAR, lambda n: with_new_seeds(ipr.transition, network(nt=n), {"cfar": 9 * n})),
    (
        "compare",
        "trials",
        2e4,
        LINEAR,
        lambda n: with_new_seeds(ipr.compare, PAPER, 0.01, trials=n, pd_trials=n / 10),
    ),
    (
        "tail_threshold",
        "evaluations",
        5e4,
        LINEAR,
        lambda n: partial(ipr.tail_threshold, PAPER, "rao", 1e-4, evaluations=n),
    ),
    ("snr_limit", "trials", 2000, LINEAR, lambda n: with_new_seeds(ipr.snr_limit, PAPER, 0.01, trials=n)),
    (
        "required_snr_db",
        "Nr",
        3,
        CUBIC,
        lambda n: partial(ipr.required_snr_db, network(nr=n, dnr_db=0), 1e-4, 0.9),
    ),
    ("link_budget", "Nt", 6, LINEAR, lambda n: partial(ipr.link_budget, network(nt=n), eirp_w=1e3, rcs_m2=1)),
    ("Coverage.area_km2", "cells", 4e4, LINEAR, coverage_map),
    ("receive", "L", 10**5, L_LOG_L, lambda n: partial(received, n)),
    ("align", "L", 10**5, L_LOG_L, lambda n: partial(ipr.align, *received(n))),
    ("statistics", "L", 10**5, LINEAR, lambda n: partial(ipr.statistics, *received(n)[1:])),
    ("SubbandCfar", "L", 10**5, L_LOG_L, subband),
    ("simulate on a Channel", "L", 1024, L_LOG_L, on_channel),
    ("plots.sweep", "points", 30, LINEAR, figure),
    ("load_runs", "stored runs", 20, LINEAR, stored_runs),
]


def growth():
    for call, size, smaller, needed, task in GROWTH:
        small, large = least_times(task(smaller), task(10 * smaller))
        row(
            f"`{call}`, {size} from {smaller:,.0f} to {10 * smaller:,.0f}",
            f"{small:.3f} s to {large:.3f} s: {large / small:.1f} times, where the job needs up to {needed}",
        )


def peers():
    five, *on_samples = least_times(
        thresholds(), *(partial(numpy_on_samples, batch) for batch in (16, 64, 256))
    )
    engine_us = 1e6 * five / TRIALS
    numpy_us = 1e6 * min(on_samples) / SAMPLE_TRIALS
    row(
        "The five, against batched NumPy on samples at its best batch size",
        f"{numpy_us / engine_us:,.0f} times as fast ({engine_us:.2f} µs a trial against {numpy_us:.0f})",
    )
    large = partial(ipr.simulate, network(nr=15), 2048, workers=1)
    five, *others = least_times(
        large, partial(large, detectors="cfar_chain"), partial(large, detectors="glrt")
    )
    for name, spent in zip(("cfar_chain", "glrt"), others, strict=True):
        row(f"`{name}` with 15 receivers, against the five", f"{spent / five:.1f} times the time")
    robust = partial(ipr.simulate, PAPER, SAMPLE_TRIALS, workers=1, detectors="robust")
    default, channel = least_times(robust, partial(robust, source=ipr.Channel()))
    row("`robust` with no source, against `source=ipr.Channel()`", f"{default / channel:.2f} times the time")


def of_both_estimates(gram):
    """A detector of the size of the paper's: the geometric mean of Rao's and Wald's terms."""
    residual = gram.link_energy - np.abs(gram.s0.on_reference) ** 2
    return np.sum(np.abs(gram.s0.on_surveillance * gram.s1.on_surveillance) / residual, axis=LINKS)


def of_own_weights(gram):
    estimate = gram.waveform(1 / gram.reference_energy)
    return np.sum(np.abs(estimate.on_surveillance) ** 2 / gram.surveillance_energy, axis=LINKS)


def of_the_matrix(gram):
    return np.sum(np.abs(gram.matrix[..., : gram.nr, gram.nr :]) ** 2, axis=(-3, -2, -1))


def own_detectors():
    cases = {
        "`s0` and `s1`": of_both_estimates,
        "one `waveform` of its own": of_own_weights,
        "only `matrix`": of_the_matrix,
    }
    five, *own = least_times(thresholds(), *(thresholds(detectors=detector) for detector in cases.values()))
    for reads, spent in zip(cases, own, strict=True):
        row(f"Your own detector, if it reads {reads}", f"{spent / five:.1f} times the time")


def on_source(workers, source=signals.aligned):
    return partial(ipr.simulate, PAPER, 2 * SAMPLE_TRIALS, workers=workers, source=source)


def own_source(scenario, trials, rng):
    return signals.aligned(scenario, trials, rng)


def source():
    def plain_loop(batch):
        rng = np.random.default_rng(0)
        for _ in range(2 * SAMPLE_TRIALS // batch):
            ipr.statistics(*signals.aligned(PAPER, batch, rng))

    by_engine, *loops = least_times(on_source(1), partial(plain_loop, 16), partial(plain_loop, 64))
    row("A `source`, against a batched NumPy loop over it", f"{by_engine / min(loops):.2f} times the time")
    channels = {
        "no fields": ipr.Channel(),
        "OFDM and leakage": ipr.Channel(waveform="ofdm", leakage_db=10),
        "FM, leakage, clutter and a station": ipr.Channel(
            waveform="fm", leakage_db=10, clutter_db=0, station_db=0
        ),
    }
    plain, *times = least_times(on_source(1), *(on_source(1, channel) for channel in channels.values()))
    for name, spent in zip(channels, times, strict=True):
        row(f"A `Channel` with {name}, against `signals.aligned`", f"{spent / plain:.2f} times the time")


def two_cores():
    cases = {
        "the five": lambda workers: thresholds(trials=2 * TRIALS, workers=workers),
        "your own detector": lambda workers: thresholds(workers=workers, detectors=of_both_estimates),
        "a built-in `source`": on_source,
        "your own `source`": partial(on_source, source=own_source),
    }
    for name, task in cases.items():
        one, two = least_times(task(1), task(2), clock=time.perf_counter)
        row(f"Two cores against one, for {name}", f"{one / two:.2f} times as fast")


# Each case runs in a new process, which reads its own high-water mark. Its ru_maxrss would start from our size.
MEMORY_SCRIPT = """
import ipr, numpy as np

paper, rng = ipr.Scenario.paper(), np.random.default_rng(0)

def sites(nt, nr):
    places = {{"transmitters": rng.normal(0, 2e4, (nt, 2)), "receivers": rng.normal(0, 2e4, (nr, 2))}}
    return paper.replace(**places, noise_variance=1, carriers_hz=6e8)

def own(gram):
    return gram.s1.eigenvalue.sum(axis=-1)

{call}
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""
MEMORY_CASES = {
    "an ROC up to Pfa = 0.5, at 7 DNRs": "ipr.thresholds(paper, [1e-4, 0.01, 0.5], 5e6, dnr_db=range(7))",
    "`SubbandCfar` at L = 2^20": "s = paper.replace(samples=2**20); ipr.simulate(s, 1, detectors=ipr.SubbandCfar(s))",
    "a rare threshold on 3 × 64 sites": "ipr.tail_threshold(sites(3, 64), 'cfar', 0.01, evaluations=5e4)",
    "thresholds from 1e8 trials": "ipr.thresholds(paper, 1e-4, 1e8)",
    "64 × 64 sites with multipath": "ipr.simulate(sites(64, 64).replace(mnr_db=0), 1024, detectors='cfar')",
    "multipath at the largest prime L": "ipr.simulate(paper.replace(mnr_db=0, samples=5147041), 7e4)",
    "your own detector on 8 × 64 sites": "ipr.simulate(sites(8, 64), 256, detectors=own)",
}


def memory():
    if sys.platform != "linux":
        row("Peak memory", "measured only on Linux")
        return
    for name, call in MEMORY_CASES.items():
        kibibytes = int(subprocess.check_output([sys.executable, "-c", MEMORY_SCRIPT.format(call=call)]))
        row(f"Peak memory for {name}", f"{kibibytes / 1024:,.0f} MiB")


def rare_events():
    """These figures are quoted in docs/rare.md, and do not depend on the machine."""
    print("\nSubset simulation near Pfa = 1e-8")
    for name in ("cfar", "lrt", "wald", "rao", "gradient", "a_gradient"):
        threshold = ipr.tail_threshold(PAPER, name, 1e-8, seed=1, evaluations=1e6).estimate
        found = ipr.tail_probability(PAPER, name, threshold, evaluations=1e7)
        plain_trials = 1 / (found.estimate * found.relative_error**2)
        print(
            f"  {name:10} Pfa {found.estimate:.2e} ± {found.relative_error:.1%} from {found.evaluations:.1e}; "
            f"plain simulation needs {plain_trials / found.evaluations:,.0f} times as many"
        )


PARTS = {
    part.__name__: part for part in (growth, peers, own_detectors, source, two_cores, memory, rare_events)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
    ipr.simulate(PAPER, 16, detectors=of_both_estimates)  # compile the kernel, or load it from the cache
    print("| Case | Measured |\n|---|---|")
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
