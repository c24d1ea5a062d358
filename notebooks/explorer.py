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
# # Explorer: how do Pd and Pfa respond?
#
# *Beyond the paper.* Move a slider, and the thresholds, $P_d$ and $P_{fa}$ are simulated afresh. To answer in
# about a second, this uses a looser Pfa and fewer trials than the paper's figures.
#
# The thresholds are set at one DNR and without multipath, and then meet the true DNR and MNR. The exception is
# our CFAR detector, whose threshold needs neither.

# %% tags=["parameters"]
L: int = 1024  # samples per channel
pfa: float = 1e-3  # nominal probability of false alarm
trials: int = 50_000  # behind each threshold and each Pfa point
pd_trials: int = 2_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "explorer"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import ipywidgets
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

import ipr
from ipr import notebook, plots, report
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())
network = run.scenario()

# %% [markdown]
# For another number of receivers, they are spread evenly along the line through the given ones.


# %%
def with_receivers(count: int) -> ipr.Scenario:
    if count == network.nr:
        return network

    def spread(columns: np.ndarray) -> list:
        return [
            np.interp(np.linspace(0, network.nr - 1, count), range(network.nr), column) for column in columns
        ]

    return network.replace(
        receivers=np.transpose(spread(np.transpose(network.receivers))),
        noise_variance=spread(network.noise_variance),
        direct_links_db=None,
        target_links_db=None,
        multipath_links_db=None,
    )


def draw(dnr_db: float, set_at_db: float, mnr_db: float | str, samples: int, receivers: int) -> tuple:
    assumed = with_receivers(receivers).replace(dnr_db=set_at_db, samples=samples)
    true = assumed.replace(dnr_db=dnr_db, mnr_db=None if mnr_db == "none" else mnr_db)
    limits = pd.concat([ipr.thresholds(assumed, pfa, trials, seed=seed), cfar_thresholds(assumed, pfa)])
    grid = np.round(ipr.required_snr_db(true, pfa, 0.9)) + np.arange(-10, 12)
    curves = ipr.probabilities(true, limits, pd_trials, snr_db=grid, seed=seed)
    rates = ipr.probabilities(true, limits, trials, seed=seed)

    figure, (left, right) = plots.panels(2, width_ratios=[3, 1])
    plots.curves(left, curves, "snr_db", "pd")
    plots.curves(right, rates.assign(slot=range(len(rates))), "slot", "pfa", nominal=pfa)
    right.set(xticks=[], xlabel="Detector", xlim=(-0.7, len(rates) - 0.3), ylim=(0.3 / trials, 1.5))
    multipath = "no multipath" if true.mnr_db is None else f"MNR = {mnr_db:g} dB"
    title = f"DNR = {dnr_db:g} dB, set at {set_at_db:g} dB, {multipath}, {report.setting(true, pfa)}"
    note = (
        f"{pd_trials:,} trials per Pd point and {trials:,} per Pfa. 95% intervals, for the thresholds as set."
    )
    plt.close(figure)  # the caller displays it
    return plots.finish(figure, title, note), curves, rates


# %% [markdown]
# ## The sliders
#
# They appear above the figure when you run this notebook in JupyterLab.


# %%
def slider(title: str, options: list, value: object) -> ipywidgets.SelectionSlider:
    return ipywidgets.SelectionSlider(
        description=title, options=options, value=value, continuous_update=False
    )


levels = list(range(-20, 31))
sliders = [
    slider("DNR, dB", levels, -7),
    slider("set at, dB", levels, -5),
    slider("MNR, dB", ["none", *(levels if network.scatterer else [])], "none"),
    slider("L", sorted({L, *(2**power for power in range(6, 17))}), L),
    slider("Nr", sorted({network.nr, *range(1, 7)}), network.nr),
]
figure, curves, rates = draw(*(each.value for each in sliders))
display(ipywidgets.VBox(sliders))
screen = display(figure, display_id=True)
for each in sliders:
    each.observe(lambda _: screen.update(draw(*(each.value for each in sliders))[0]), "value")

# %% [markdown]
# ## What the first setting shows

# %%
passing = rates.loc[rates["outer_low"] > pfa, "detector"]
notebook.say(
    f"With the DNR 2 dB below the one assumed, these pass the nominal Pfa: {report.listed(passing)}."
)

# %%
run.save(tables={"pd": curves, "pfa": rates}, figures={"pd": figure})
