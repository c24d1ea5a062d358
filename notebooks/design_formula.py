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
# # Can a radar be sized without simulation?
#
# *Beyond the paper.* With $\rho_j = \sum_k \mathrm{DNR}_{jk}$, the waveform estimate keeps about a share
# $\rho_j / (1 + \rho_j)$ of the echo's energy. Twice the CFAR statistic is then close to noncentral $\chi^2$,
# with $2N_tN_r$ degrees of freedom and noncentrality
#
# $$2L \sum_{jk} \mathrm{SNR}_{jk} \frac{\rho_j}{1 + \rho_j}.$$
#
# This assumes that the reference channels are combined with the best weights. The detector's are a little off
# when the links differ, and far off when the channels are too weak or too short to show them. The formula also
# ignores that a strong echo inflates $\|x\|^2$. Where does it hold?

# %% tags=["parameters"]
dnr_db: list[float] = [-25, -20, -15, -10, -5, 0, 10, 20]  # average DNRs, dB
lengths: list[int] = [64, 256, 1024, 16384, 1048576]  # values of L for the map
pd_wanted: float = 0.9  # probability of detection to design for
target_snr_db: float = -30  # average SNR of the worked example, dB
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind the Pfa of the worked example
pd_trials: int = 20_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "design"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())
network = run.scenario()
limit = cfar_thresholds(network, pfa)

# %% [markdown]
# ## The formula, inverted
#
# How many samples does a weak target need? The simulation then tries that answer.

# %%
example = network.replace(snr_db=target_snr_db)
sized = example.replace(samples=max(ipr.required_samples(example, pfa, pd_wanted), 3 * network.nr + 2))
achieved = ipr.probabilities(sized, limit, pd_trials, seed=seed)
alarms = ipr.probabilities(sized.replace(snr_db=None), limit, trials, seed=seed)
notebook.say(
    f"At DNR = {example.dnr_db:g} dB and L = {L}, the formula asks for an SNR of "
    f"{ipr.required_snr_db(example, pfa, pd_wanted):.2f} dB. "
    f"At {target_snr_db:g} dB it asks for L = {sized.samples:,}, "
    f"where {pd_trials:,} trials give Pd = {report.intervals(achieved, 'pd')[0]}, "
    f"and {trials:,} give Pfa = {report.intervals(alarms, 'pfa')[0]}."
)

# %% [markdown]
# ## Its error, over DNR and L

# %%
rows = []
for length in lengths:
    for level in dnr_db:
        case = network.replace(samples=length, dnr_db=level)
        found = ipr.search_snr(case, limit, pd_trials, pd_wanted, seed=seed).reset_index()
        rows.append(
            found.assign(samples=length, dnr_db=level, formula_db=ipr.required_snr_db(case, pfa, pd_wanted))
        )
table = pd.concat(rows, ignore_index=True)
table["error_db"] = table["snr_db"] - table["formula_db"]
errors = table.pivot(index="samples", columns="dnr_db", values="error_db")
margins = table.assign(margin=(table["ci_high"] - table["ci_low"]) / 2).pivot(
    index="samples", columns="dnr_db", values="margin"
)

figure, (axes,) = plots.panels()
axes.imshow(errors.clip(0, 3), cmap="Oranges", vmin=0, vmax=5, origin="lower", aspect="auto")
for (row, column), error in np.ndenumerate(errors):
    text = f"{error:z.2f}\n±{margins.iat[row, column]:.2f}" if np.isfinite(error) else "not\nreached"
    axes.text(column, row, text, ha="center", va="center", fontsize=8)
axes.set_xticks(range(errors.shape[1]), errors.columns.map("{:g}".format))
axes.set_yticks(range(len(errors)), errors.index.map("{:,}".format))
axes.set(xlabel="Average DNR (dB)", ylabel="Samples per channel, L")
axes.grid(False)
title = f"SNR for Pd = {pd_wanted:g}: simulation less formula (dB)\nNt = {network.nt}, Nr = {network.nr}, Pfa = {pfa:g}"
_ = plots.finish(figure, title, f"{pd_trials:,} trials per Pd point. 95% intervals.")

# %% [markdown]
# ## What it shows

# %%
for length, row in errors.iterrows():
    holds = (row.abs() <= 0.5)[::-1].cummin()  # from the highest DNR down
    reach = f"from {holds.index[holds].min():g} dB up" if holds.any() else "at none of these DNRs"
    notebook.say(f"At L = {length:,}, the formula is within 0.5 dB {reach}.")

# %%
run.save(tables={"error": table}, figures={"error": figure})
