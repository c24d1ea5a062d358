"""What several test files share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import stats

import ipr

ROOT = Path(__file__).parents[1]
RISK = 1e-4
"""Chance that one statistical comparison fails although the code is right."""


def network(nt, nr, dimensions=2, **fields):
    rng = np.random.default_rng(100 * nt + nr)
    places = rng.uniform(-20e3, 20e3, (nt + nr + 2, dimensions))
    sites = {
        "transmitters": places[:nt],
        "receivers": places[nt:-2],
        "target": places[-2],
        "scatterer": places[-1],
    }
    return ipr.Scenario(**sites, **{"noise_variance": rng.uniform(0.5, 2, (nt, nr))} | fields)


def samples(scenario, trials, seed=0):
    return ipr.align(scenario, *ipr.receive(scenario, trials, seed))


def plausible(events, trials, probability):
    return stats.binomtest(int(events), int(trials), probability).pvalue > RISK


def command(module, *arguments, **options):
    """Run `python -m module`. The time limit only keeps a hang from stalling the suite."""
    words = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=900, **options)
