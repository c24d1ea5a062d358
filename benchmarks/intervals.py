"""How far the two approximate kinds of interval can be trusted. Takes about ten minutes."""

import warnings

import numpy as np
from scipy import stats

import ipr
from ipr import engine
from ipr.estimates import binomial_interval

PAPER = ipr.Scenario.paper()
RUNS = 200


def coverage(detector, threshold, truth):
    warnings.simplefilter("ignore", ipr.ConvergenceWarning)
    runs = [ipr.tail_probability(PAPER, detector, threshold, seed, evaluations=4e5) for seed in range(RUNS)]
    covered = sum(run.ci_low <= truth <= run.ci_high for run in runs)
    low, high = binomial_interval(covered, RUNS)
    print(f"  {detector} at Pfa {truth:.2e}: {covered} of {RUNS} cover it ({low:.0%} to {high:.0%})")
    print(f"    {sum(not run.converged for run in runs)} of them said that they had not converged")


def shared_waveforms():
    """Trials that share a waveform under multipath are not quite independent."""
    scenario = ipr.Scenario.paper(0, -24, 0)
    values = ipr.simulate(scenario, 1000 * engine.BLOCK, detectors="rao")["rao"].reshape(1000, -1)
    rates = np.mean(values > np.median(values), axis=1)
    ratio = rates.var(ddof=1) / (0.25 / engine.BLOCK)
    low, high = ratio * 999 / stats.chi2.ppf([0.975, 0.025], 999)
    print(f"Variance of Pd = 0.5 in Fig. 8's case, over the binomial: {ratio:.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    shared_waveforms()
    print("95% intervals of subset simulation, from 4e5 evaluations each")
    coverage("cfar", ipr.cfar_threshold(1e-8, 6), 1e-8)
    # Wald at low DNR mixes slowest. Its truth is a run a hundred times as long.
    coverage("wald", 1.2, ipr.tail_probability(PAPER, "wald", 1.2, RUNS, evaluations=4e7).estimate)
