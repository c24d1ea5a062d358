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
# # How much rests on what the paper leaves unsaid?
#
# Two things had to be inferred, and both were chosen because they fit Table I.
#
# 1. **Link strengths.** Free-space loss, $|\beta_{jk}|^2 \propto 1/d_{jk}^2$, or the same DNR and SNR on
#    every link.
# 2. **Eigenvector phase.** The Gradient statistics hold $\hat s_1^H x \, x^H \hat s_0$, and (22) and (23) fix
#    neither phase. Our default makes each estimate end on a positive sample, as a dense eigensolver would.
#    The *aligned* versions rotate $\hat s_1$ so that $\hat s_1^H \hat s_0 > 0$.
#
# A third reading, that Wald and Rao are tabulated at twice (21) and (26), scales thresholds and moves no curve.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; the curves are drawn at the first
snr_db: list[float] = []  # average SNRs, dB; empty finds the whole transition
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "readings"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, paper, plots, report

run = notebook.start(globals())

# %% [markdown]
# ## Table I under each reading

# %%
network = run.scenario(direct_links_db=None, target_links_db=None)
detectors = ["lrt", "wald", "rao", "gradient", "a_gradient", "gradient_aligned", "a_gradient_aligned"]
limits = ipr.thresholds(
    network, pfa, trials, links=["path_loss", "equal"], dnr_db=dnr_db, detectors=detectors, seed=seed
)

table = paper.beside_table_i(limits.assign(detector=limits["detector"].str.removesuffix("_aligned")), network)
table["detector"] = limits["detector"]
for links, rows in table.groupby("links", sort=False):
    notebook.say(f"**Links: {report.escape(links)}**", report.markdown(report.threshold_table(rows)))

# %% [markdown]
# ## Pd under each reading

# %%
figure, axes = plots.panels(2, sharex=True, sharey=True)
curves = []
for panel, (links, rows) in zip(
    axes, limits[limits["dnr_db"] == dnr_db[0]].groupby("links", sort=False), strict=True
):
    reading = network.replace(dnr_db=dnr_db[0], links=links)
    grid = snr_db or ipr.transition(reading, rows, seed=seed)
    curves.append(ipr.probabilities(reading, rows, pd_trials, snr_db=grid, seed=seed).assign(links=links))
    plots.curves(panel, curves[-1], "snr_db", "pd")
    panel.set_title(f"Links: {links.replace('_', ' ')}")
curves = pd.concat(curves)
_ = plots.finish(figure, f"DNR = {dnr_db[0]:g} dB, {report.setting(network, pfa)}", plots.trials_note(curves))

# %% [markdown]
# ## What it shows

# %%
for links, rows in curves.groupby("links", sort=False):
    needed = ipr.snr_for_pd(rows, 0.9)
    off = table.loc[table["links"] == links, "deviation_percent"].abs().dropna()
    fit = f"The largest deviation from Table I is {off.max():.1f}%." if len(off) else ""
    notebook.say(
        f"**Links: {report.escape(links)}.** {fit} {report.lead(needed, 'rao')}", report.ranking(needed)
    )

# %%
run.save(tables={"thresholds": table, "pd": curves}, figures={"pd": figure})
