# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation.jupytext_version
#     text_representation:
#       extension: .py
#       format_name: percent
#       format_version: '1.3'
#   kernelspec:
#     display_name: Python 3 (ipykernel)
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does the paper hold? A verdict on each claim
#
# Each testable claim of the paper becomes one or more *checks*. A check is a measured
# figure, with its 95% interval, that should lie between two limits. It passes if the
# whole interval does, and it fails if none of it does. Where a claim says that one
# thing exceeds another, a very small difference is a *tie*, which counts neither for
# the claim nor against it.
#
# - A claim **holds** if its checks pass, apart from ties.
# - It **does not hold** if a check fails, whichever of our assumptions is made. A claim
#   about all cases falls on one counterexample.
# - It **holds under some of our assumptions** if the outcome depends on the strengths
#   of the links or on the phase of the eigenvectors. The paper leaves both open, so
#   this does not count against it.
# - It **holds in part** if it makes separate assertions, and only some of them hold.
# - Otherwise it **cannot be resolved at this precision**.
#
# The folder `ipr/audit/claims` states each claim beside its checks. The limits are our
# reading of the paper's words, and `limits.py` in that folder lists them.
#
# Below, Pfa and Pd are the probabilities of false alarm and of detection. DNR, SNR and
# MNR are the ratios of the direct path, the echo and the multipath to the noise.

# %% tags=["parameters"]
results: str = ""  # folder of the eleven results; empty tries out, then the repository
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "claims"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
from pathlib import Path

import pandas as pd

from ipr import notebook, ranking
from ipr.audit import claims, evidence, page, verdicts
from ipr.engine import Sampling
from ipr.notebook import runs

run = notebook.start(globals())

# %% [markdown]
# ## The regenerated results
#
# Table I and the ten figures are read back from their files. A result is not used if
# its columns show that it was made with other settings than the paper's.

# %%
network = run.scenario()
folders = [Path(results)] if results else [run.folder, *filter(None, [runs.CHECKOUT])]
tables = evidence.regenerated(folders, network, pfa)
experiment = ranking.Experiment(pfa, Sampling(trials, seed), pd_trials)
tables["setting"] = network, experiment

# %% [markdown]
# ## Detection, under both link models and both phases
#
# Each Pd figure is simulated again with free-space links (`path_loss`) and with equal
# links, and with both conventions for the phase in the Gradient detectors. The
# detectors see the same random numbers, so much of the error cancels in a difference.
# The table shows the SNR in dB at which each detector reaches Pd = 0.9.

# %%
tables["needed"] = needed = evidence.snr_needed(network, experiment)
shown = needed.assign(snr_db=[snr.estimate for snr in needed["snr"]]).query("pd == 0.9")
shown.pivot_table("snr_db", "detector", ["links", "case"], sort=False).T.round(2)

# %% [markdown]
# ## Does the average DNR say it all?
#
# Section V says that Pfa stays the same as long as the average DNR does. We set the
# thresholds at an average of -10 dB. Then we share that same average differently among
# the links, in two ways, and count the false alarms. The interval from `outer_low` to
# `outer_high` includes the error of the threshold.

# %%
tables["same_average"] = rates = evidence.same_average(network, pfa, trials, seed)
rates[["change", "detector", "pfa", "outer_low", "outer_high", "trials"]]

# %% [markdown]
# ## Are the detectors equivalent in the limit?
#
# Equivalent tests put trials in the same order. The paper does not say which limit it
# means, so both a long record and a clean reference are tried.

# %%
tables["agreement"] = evidence.agreement(network, seed)
tables["agreement"].round(5)

# %% [markdown]
# ## Is a constant false-alarm rate (CFAR) feasible?
#
# The paper says that it is not, when the DNR is uncertain. But suppose that a detector
# only measures how well each surveillance channel lines up with directions that the
# references give. Without a target, those channels are white noise, which favours no
# direction. So it cannot matter what the references hold. This is true of two published
# detectors, cross-correlation and canonical correlation, and of our `cfar`.
# [`cfar_false_alarms`](cfar_false_alarms.ipynb) has more on it. The counts below, each
# at a single threshold, only illustrate the argument.

# %%
tables["published_cfar"] = evidence.published_cfar_rates(network, seed)
tables["cfar"] = evidence.cfar_rates(network, pfa, trials, seed)
shown = pd.concat([tables["published_cfar"], tables["cfar"]], ignore_index=True)
shown[["detector", "dnr_db", "nominal_pfa", "pfa", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## Cost
#
# Section VI prices the paper's own method, so that is what the verdict times. These are
# the median seconds that `benchmarks/printed_cost.py` recorded.

# %%
tables = evidence.completed(tables)  # also checks the algebra, and Table I again
tables["timings"].pivot_table("seconds", "samples", "detector", "median", sort=False)

# %% [markdown]
# The paper's method solves eigenproblems of order L. This project uses a cheaper one,
# which is an improvement and not a fault of the paper. The table shows the largest
# order that it solves for each detector, and the sum of the orders cubed.

# %%
evidence.eigenproblems(network)

# %% [markdown]
# ## The verdicts

# %%
table, checks = verdicts.tables(claims.checks_of(tables))
text = f"{page.printed(table)}\n{page.tally(table)}\n"
notebook.say(text)

# %%
run.save(tables={"verdicts": table, "checks": checks}, texts={"verdicts.md": text})
