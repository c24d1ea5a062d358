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
# # Can a detector keep its false-alarm rate when the direct path's strength is unknown?
#
# *This goes beyond the paper.* A detector has a constant false-alarm rate (CFAR) if one
# threshold gives the same probability of false alarm (Pfa) in every case. The paper
# holds that no such detector is feasible when the direct-path to noise ratio (DNR) is
# unknown. Here is one. Estimate the unit-norm waveform $\hat s_j$ of each transmitter
# from the reference channels alone, and compare it with each surveillance channel
# $x_{jk}$:
#
# $$T = -(L-1) \sum_{jk} \ln\left(1 - \frac{|\hat s_j^H
# x_{jk}|^2}{\|x_{jk}\|^2}\right).$$
#
# Without a target, $x_{jk}$ is white noise, so its direction is uniform and independent
# of $\hat s_j$. Each ratio is then Beta$(1, L-1)$ distributed, and each term is
# exponential. Their sum $T$ is exactly Gamma$(N_t N_r, 1)$, whatever the reference
# channels hold. We call this detector `cfar`. The same law holds for `cfar_chain`,
# which has [its own notebook](cfar_chain.ipynb). The manual has [the
# proofs](../docs/cfar.md).
#
# These are not the first such detectors: cross-correlation and canonical correlation,
# which are both published, are exactly CFAR too. What ours add is detection power,
# which [`field`](field.ipynb) measures.

# %% tags=["parameters"]
threshold_dnr_db: float = 0  # of the paper's thresholds and the last two sweeps, dB
dnr_db: list[float] = [-30, -20, -10, 0, 10, 20, 30, 40, 50, 60]  # true averages
mnr_db: list[float] = [-20, -10, 0, 10, 20]  # average MNRs, dB
imbalance_db: list[float] = [-20, -10, -3, 0, 3, 10, 20]  # surveillance gain, dB
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 1_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "cfar"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())

# %% [markdown]
# ## Set the thresholds
#
# The thresholds of the paper's five detectors must be simulated at an assumed DNR. Our
# two detectors share one threshold, which is a quantile of the Gamma law.

# %%
network = run.scenario(dnr_db=threshold_dnr_db)
simulated = ipr.thresholds(network, pfa, trials, detectors=detectors, seed=seed)
exact = cfar_thresholds(network, pfa, ["cfar", "cfar_chain"])
simulated = simulated[~simulated["detector"].isin(exact["detector"])]
limits = pd.concat([simulated, exact])
limits.set_index("detector")[["threshold", "ci_low", "ci_high"]]

# %% [markdown]
# ## Break each assumption in turn
#
# The thresholds stay fixed while one thing changes at a time. The first sweep changes
# the DNR. The second adds multipath to the reference channels, with a growing multipath
# to noise ratio (MNR). The third gives the surveillance channels another gain than the
# reference channels. The paper's model has the two gains equal, and real receivers do
# not.

# %%
sweeps = {"dnr_db": dnr_db, "mnr_db": mnr_db, "imbalance_db": imbalance_db}
if network.scatterer is None:
    del sweeps["mnr_db"]
    notebook.say("The scenario has no scatterer, so multipath is left out.")
rates = {
    swept: ipr.probabilities(network, limits, trials, seed=seed, **{swept: values})
    for swept, values in sweeps.items()
}
figure = plots.sweeps(rates, None, "pfa", report.title(rates["dnr_db"]))

# %% [markdown]
# ## What it shows
#
# A CFAR detector is a flat line on the nominal Pfa. A triangle marks an upper bound,
# where there were too few false alarms to measure. The points of one sweep share their
# random numbers, so they tend to err together: if one interval misses the nominal Pfa,
# its neighbours often do too.

# %%
headings = {
    "dnr_db": "When the DNR changes",
    "mnr_db": "When multipath is added",
    "imbalance_db": "When the two gains differ",
}
for swept, table in rates.items():
    ours = table[table["detector"].isin(exact["detector"])]
    inside = ours["nominal_pfa"].between(ours["ci_low"], ours["ci_high"])
    notebook.say(
        f"**{headings[swept]},** the 95% intervals of our two detectors contain the "
        f"nominal Pfa at {inside.sum()} of their {len(ours)} points.",
        report.false_alarms(table, swept),
    )

# %%
run.save(
    tables={f"pfa_{key.removesuffix('_db')}": table for key, table in rates.items()},
    figures={"pfa": figure},
    captions={"pfa": report.pfa_summary(pd.concat(rates.values()))},
)
