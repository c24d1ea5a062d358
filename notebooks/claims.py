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
# Each testable statement becomes one or more *checks*: a measured figure, with its interval, that should lie
# between two limits. A check passes if the whole interval does, and fails if none of it does. A claim
#
# - **holds** if all its checks pass;
# - **holds in part** if some pass and some fail;
# - **does not hold** if some fail and none passes;
# - **cannot be resolved at this precision** otherwise.
#
# The limits are our reading of the paper's words, and `ipr/audit/claims.py` lists them. Intervals start from
# 95% ones, include the thresholds' own error, and add at their ends, so they err on the wide side.

# %% tags=["parameters"]
results: str = ""  # folder with the eleven results; empty tries the output folder, then the repository
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "claims"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
from pathlib import Path

from ipr import notebook, runs
from ipr.audit import claims, evidence, verdicts

run = notebook.start(globals())
network = run.scenario()

# %% [markdown]
# ## The regenerated results
#
# Most claims are about Table I and the ten figures, which are read back from their CSV files.

# %%
folders = [Path(results)] if results else [run.folder, *filter(None, [runs.CHECKOUT])]
tables = evidence.regenerated(folders, network, pfa)

# %% [markdown]
# ## Five more experiments
#
# The rest need measurements that the paper does not show. First, three algebraic identities, and the
# eigenproblems that each detector really has to solve.

# %%
tables["identities"] = evidence.identities(network, seed)
tables["eigenproblems"] = evidence.eigenproblems(network)
tables["eigenproblems"]

# %% [markdown]
# Then the thresholds at one average DNR: with noise variances changed by up to 30 dB either way, and with the
# DNR shared differently among the links.

# %%
tables["variants"] = evidence.threshold_variants(network, pfa, trials, seed)
tables["variants"].pivot_table("threshold", "variant", "detector", sort=False)

# %% [markdown]
# Equivalent tests put trials in the same order. The paper does not say which limit it means, so both a long
# record and a clean reference are tried.

# %%
tables["agreement"] = evidence.agreement(network, seed)
tables["agreement"].round(5)

# %% [markdown]
# Last, a detector whose Pfa should not depend on the DNR at all (see `cfar_false_alarms.ipynb`).

# %%
tables["cfar"] = evidence.cfar_rates(network, pfa, trials, seed)
tables["cfar"][["dnr_db", "pfa", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## The verdicts

# %%
table, checks = verdicts.tables(claims.checks(tables))
page = f"{verdicts.tally(table)}\n\n{verdicts.printed(table)}"
notebook.say(page)

# %%
run.save(tables={"verdicts": table, "checks": checks}, texts={"verdicts.md": page})
