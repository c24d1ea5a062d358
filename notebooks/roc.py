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
# # ROC curves: does the ranking depend on the false-alarm rate?
#
# *Beyond the paper,* which works at one Pfa. A receiver operating characteristic traces
#
# $$\big(P(T > \eta \mid \text{no target}),\; P(T > \eta \mid \text{target})\big)$$
#
# as the threshold $\eta$ falls. Each panel takes the SNR at which the design formula expects a given Pd.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; each gets a panel
pd_wanted: float = 0.5  # Pd that the design formula expects at the nominal Pfa
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient", "cfar"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind the thresholds
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "roc"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report

run = notebook.start(globals())

# %% [markdown]
# ## Thresholds for a range of Pfa, and Pd at each

# %%
network = run.scenario()
levels = np.unique(np.append(np.geomspace(max(pfa / 10, 20 / trials), 0.1, 9).round(12), pfa))
limits = ipr.thresholds(network, levels, trials, dnr_db=dnr_db, detectors=detectors, seed=seed)

figure, axes = plots.panels(len(set(dnr_db)), sharey=True)
curves = []
for panel, (level, rows) in zip(axes, limits.groupby("dnr_db"), strict=True):
    case = network.replace(dnr_db=level)
    snr_db = round(ipr.required_snr_db(case, pfa, pd_wanted), 1)
    curves.append(ipr.probabilities(case, rows, pd_trials, dnr_db=level, snr_db=snr_db, seed=seed))
    with_threshold_error = curves[-1].assign(ci_low=curves[-1]["outer_low"], ci_high=curves[-1]["outer_high"])
    plots.curves(panel, with_threshold_error, "nominal_pfa", "pd")
    panel.axvline(pfa, color="0.6", lw=4, alpha=0.45, label="nominal Pfa")
    panel.set(xscale="log", title=f"DNR = {level:g} dB, SNR = {snr_db:g} dB")
    panel.label_outer()
curves = pd.concat(curves, ignore_index=True)
note = f"{trials:,} trials per threshold and {pd_trials:,} per Pd. 95% intervals, with the thresholds' error."
_ = plots.finish(figure, report.setting(network), note)

# %% [markdown]
# ## What it shows

# %%
for level, rows in curves.groupby("dnr_db"):
    points = rows.groupby("nominal_pfa")
    unbeaten = (
        (rows["outer_high"] >= points["outer_low"].transform("max"))
        .groupby(rows["detector"], sort=False)
        .all()
    )
    notebook.say(
        f"At DNR = {level:g} dB, best, within error, at every Pfa: {report.listed(unbeaten.index[unbeaten])}."
    )

# %%
run.save(tables={"pd": curves}, figures={"pd": figure})
