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
# # What does an exact false-alarm rate cost in detection?
#
# *Beyond the paper.* The CFAR detector of `cfar_false_alarms.ipynb` is set beside Rao, the paper's best, which
# here gets a threshold simulated at the true DNR.
#
# A receiver that knew the waveform and the noise powers would sum $2|s_j^H x_{jk}|^2 / (L\sigma_{jk}^2)$. That is
# noncentral $\chi^2$, with $2N_tN_r$ degrees of freedom and noncentrality $2L\sum_{jk} \mathrm{SNR}_{jk}$. It
# bounds detectors that, like these two, weight all links alike.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; each gets a panel
multipath_db: float = 0  # average MNR of one more panel, at the last DNR, dB
snr_db: list[float] = []  # average SNRs, dB; empty finds the whole transition
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "cfar_cost"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())

# %% [markdown]
# ## The cases of Figs. 3, 4 and 8

# %%
network = run.scenario()
rao = ipr.thresholds(network, pfa, trials, dnr_db=dnr_db, detectors="rao", seed=seed)
cases = {f"DNR = {level:g} dB": network.replace(dnr_db=level) for level in dnr_db}
cases[f"DNR = {dnr_db[-1]:g} dB, MNR = {multipath_db:g} dB"] = network.replace(
    dnr_db=dnr_db[-1], mnr_db=multipath_db
)
bound_db = ipr.required_snr_db(network, pfa, 0.9, known_waveform=True)

curves = {}
for title, case in cases.items():
    limits = pd.concat([rao[rao["dnr_db"] == case.dnr_db], cfar_thresholds(case, pfa)])
    grid = snr_db or ipr.transition(case, limits, seed=seed)
    table = ipr.probabilities(case, limits, pd_trials, snr_db=grid, seed=seed)
    curves[title] = table.assign(dnr_db=case.dnr_db, mnr_db=np.nan if case.mnr_db is None else case.mnr_db)

# %%
span = pd.concat(curves.values())["snr_db"].sort_values().unique()
bound = [ipr.predicted_pd(network.replace(snr_db=level), pfa, known_waveform=True) for level in span]

figure, axes = plots.panels(len(cases), sharex=True, sharey=True)
for panel, (title, table) in zip(axes, curves.items(), strict=True):
    plots.curves(panel, table, "snr_db", "pd")
    panel.plot(span, bound, ":", color="0.4", label="known waveform")
    panel.set_title(title)
    panel.label_outer()
_ = plots.finish(figure, report.setting(network, pfa), plots.trials_note(table))

# %% [markdown]
# ## What it shows

# %%
notebook.say(f"With a known waveform, Pd = 0.9 needs {bound_db:.2f} dB.")
for title, table in curves.items():
    needed = ipr.snr_for_pd(table, 0.9)
    notebook.say(f"**{title}.** {report.lead(needed, 'cfar')}", report.ranking(needed))

# %%
known = pd.DataFrame({"snr_db": span, "pd": bound})
run.save(tables={"pd": pd.concat(curves.values()), "known_waveform": known}, figures={"pd": figure})
