"""A seed gives the numbers that it gave in the releases.

Each released/*/seeds.json holds what some of these cases returned at that commit. Never edit one to make a test pass.
Between them, the cases draw from every random stream, and on both sides of the end of a block of trials.
"""

import json

import numpy as np
import pytest
from support import ROOT

import ipr

PAPER = ipr.Scenario.paper()
TARGET = PAPER.replace(snr_db=-20)
SHORT = TARGET.replace(samples=256)
SEED = 11
PAST_A_BLOCK = 2**15 + 100
PAST_A_BLOCK_OF_SAMPLES = 1100
"""A source is asked for 1,020 trials per block at this L."""
ROUNDING = 1e-6
"""Far above what differs between processors, and far below what another random number would change."""


def own(gram):
    return np.sum(np.abs(gram.s1.on_surveillance * gram.s0.on_reference) / gram.link_energy, axis=(-2, -1))


def of_samples(reference, surveillance):
    return np.sum(np.abs(np.vecdot(reference, surveillance)), axis=(-2, -1)) * 1e12


def gaussian_waveform(scenario, trials, rng):
    return ipr.signals.aligned(scenario, trials, rng, waveform=ipr.signals.complex_noise)


def simulated(scenario, trials=PAST_A_BLOCK, detectors=("lrt", "gradient", "cfar_chain"), **options):
    """Some trials from the start, the middle and the end, and the mean of them all."""
    values = ipr.simulate(scenario, trials, seed=SEED, detectors=detectors, **options).values()
    return [[*each[[0, 1, 70, trials // 2, -101, -100, -1]], each.mean()] for each in values]


def thresholds(scenario, trials=PAST_A_BLOCK, detectors=("wald", "rao"), **options):
    table = ipr.thresholds(scenario, 0.01, trials, detectors=detectors, seed=SEED, **options)
    return table[["threshold", "ci_low", "ci_high"]]


def events(scenario, trials=PAST_A_BLOCK, **options):
    limits = {"rao": 0.015, "cfar": 12}
    return ipr.probabilities(scenario, limits, trials, seed=SEED, snr_db=[-27, -21], **options)["events"]


def compared(scenario, **options):
    table = ipr.compare(scenario, 0.01, seed=SEED, detectors=["rao", "lrt", "cfar"], **options)
    return table[["snr_db", "ci_low", "ci_high", "behind_db", "behind_low", "behind_high"]]


def compared_at_given_thresholds():
    limits = ipr.thresholds(PAPER, 0.01, 2e4, detectors=["rao", "lrt", "cfar"])
    return compared(PAPER, pd_trials=2000, thresholds=limits, both_link_models=False)


def searched():
    limits = ipr.thresholds(PAPER, 0.01, 5000, detectors=["rao", "lrt"], seed=SEED)
    return ipr.transition(PAPER, limits, step_db=2, seed=SEED)


def rare(function, scenario, value):
    found = function(scenario, "rao", value, SEED, evaluations=5e4)
    return [found.estimate, found.ci_low, found.ci_high, found.evaluations]


def received():
    channels = np.array(ipr.receive(SHORT.replace(mnr_db=0, fluctuation="swerling1"), 2, SEED))
    return 1e6 * channels[:, :, -1, -1, [0, -1]].real


def limit(scenario):
    found = ipr.snr_limit(scenario, 0.01, trials=2000, seed=SEED)
    return [found.estimate, found.ci_low, found.ci_high]


def budget():
    network = ipr.link_budget(PAPER, eirp_w=1e4, rcs_m2=10, gain_db=10, noise_figure_db=5, loss_db=10)
    return [network.dnr(), network.snr(), 1e15 * np.broadcast_to(network.noise_variance, (2, 3))]


CASES = {
    "simulate": lambda: simulated(TARGET),
    "simulate, multipath": lambda: simulated(TARGET.replace(mnr_db=0)),
    "simulate, fading": lambda: simulated(TARGET.replace(fluctuation="swerling1")),
    "simulate, own detector": lambda: simulated(TARGET.replace(mnr_db=0), detectors=[own]),
    "simulate, one transmitter": lambda: simulated(TARGET.only_transmitter(0), 200, ["p3_lrt", "glrt"]),
    "simulate, source": lambda: simulated(SHORT, PAST_A_BLOCK_OF_SAMPLES, source=gaussian_waveform),
    "simulate, detector of samples": lambda: simulated(
        SHORT, PAST_A_BLOCK_OF_SAMPLES, [of_samples], source=ipr.signals.aligned
    ),
    "thresholds": lambda: thresholds(PAPER, dnr_db=[-10, 0]),
    "thresholds, multipath": lambda: thresholds(PAPER.replace(mnr_db=5)),
    "thresholds, source": lambda: thresholds(SHORT, PAST_A_BLOCK_OF_SAMPLES, source=gaussian_waveform),
    "probabilities": lambda: events(PAPER),
    "probabilities, multipath and fading": lambda: events(PAPER.replace(mnr_db=0, fluctuation="swerling1")),
    "probabilities, source": lambda: events(SHORT, PAST_A_BLOCK_OF_SAMPLES, source=gaussian_waveform),
    "compare": lambda: compared(PAPER, trials=PAST_A_BLOCK, pd_trials=PAST_A_BLOCK),
    "compare, thresholds for another DNR": lambda: compared(
        PAPER.replace(dnr_db=0), trials=5000, pd_trials=2000, set_at={"dnr_db": -10}, pd_wanted=0.5
    ),
    "transition and search_snr": searched,
    "tail_probability": lambda: rare(ipr.tail_probability, PAPER, 0.025),
    "tail_threshold, multipath": lambda: rare(ipr.tail_threshold, PAPER.replace(mnr_db=0), 1e-4),
    "receive": received,
    "simulate, robust": lambda: simulated(
        SHORT, PAST_A_BLOCK_OF_SAMPLES, ["robust"], source=ipr.signals.aligned
    ),
    "simulate, weighted": lambda: simulated(TARGET, 200, {"w": ipr.Weighted([[1, 2, 3], [3, 1, 1]])}),
    "compare, given thresholds": compared_at_given_thresholds,
    "snr_limit": lambda: limit(PAPER),
    "snr_limit, fading": lambda: limit(PAPER.replace(dnr_db=0, fluctuation="swerling1")),
    "link_budget": budget,
}


def numbers(case):
    return np.ravel(np.asarray(CASES[case](), dtype=float)).tolist()


@pytest.mark.parametrize("case", CASES)
def test_a_seed_gives_its_released_numbers(case):
    files = (ROOT / "tests" / "released").glob("*/seeds.json")
    released = {name: values for file in files for name, values in json.loads(file.read_bytes()).items()}
    expected = released[case]
    if case == "transition and search_snr":
        expected = expected[:-8]  # the rest are those of a function that `compare` has replaced
    assert numbers(case) == pytest.approx(expected, rel=ROUNDING)
