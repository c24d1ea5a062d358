"""How far the two approximate kinds of interval can be trusted. This takes about ten minutes.

One is the interval of subset simulation. The other is the binomial interval of Pd under multipath, where trials that
share a waveform are not quite independent.
"""

import warnings

import numpy as np
from scipy import stats

import ipr
from ipr.engine.block import BLOCK
from ipr.intervals import binomial_interval

PAPER = ipr.Scenario.paper()
RUNS = 200
BLOCKS = 1000


def coverage(detector, threshold, truth):
    """Count the runs of subset simulation, each with its own seed, whose interval holds the true Pfa."""
    warnings.simplefilter("ignore", ipr.ConvergenceWarning)
    runs = [ipr.tail_probability(PAPER, detector, threshold, seed, evaluations=4e5) for seed in range(RUNS)]
    covered = sum(run.ci_low <= truth <= run.ci_high for run in runs)
    low, high = binomial_interval(covered, RUNS)
    print(f"  {detector} at Pfa {truth:.2e}: {covered} of {RUNS} cover it ({low:.0%} to {high:.0%})")
    print(f"    {sum(not run.converged for run in runs)} of them said that they had not converged")


def shared_waveforms():
    """Compare the variance of Pd from block to block with that of independent trials, in the case of Fig. 8."""
    scenario = ipr.Scenario.paper(dnr_db=0, snr_db=-24, mnr_db=0)
    values = ipr.simulate(scenario, BLOCKS * BLOCK, detectors="rao")["rao"].reshape(BLOCKS, -1)
    pd_of_each_block = np.mean(values > np.median(values), axis=1)
    binomial_variance = 0.5 * (1 - 0.5) / BLOCK
    ratio = pd_of_each_block.var(ddof=1) / binomial_variance
    low, high = ratio * (BLOCKS - 1) / stats.chi2.ppf([0.975, 0.025], BLOCKS - 1)
    print(f"Variance of Pd = 0.5 in Fig. 8's case, over the binomial: {ratio:.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    shared_waveforms()
    print("95% intervals of subset simulation, from 4e5 evaluations each")
    coverage("cfar", ipr.cfar_threshold(1e-8, 6), 1e-8)
    # The chains move most slowly for Wald at a low DNR. It has no closed form, so a far longer run stands in for one.
    coverage("wald", 1.2, ipr.tail_probability(PAPER, "wald", 1.2, RUNS, evaluations=4e7).estimate)
