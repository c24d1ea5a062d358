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
# # Explorer: how do detection and false alarms respond to the setting?
#
# *This goes beyond the paper.* Move a slider, and the thresholds, the probability of
# false alarm (Pfa) and the probability of detection (Pd) are simulated afresh. To
# answer within a few seconds, this notebook uses a higher Pfa and fewer trials than the
# paper's figures.
#
# The thresholds are set for an assumed direct-path to noise ratio (DNR), and without
# multipath. They then meet the true DNR and the true multipath to noise ratio (MNR).
# The exception is our `cfar_chain`, which has a constant false-alarm rate (CFAR) and
# needs to know neither.
#
# Read the three panels from left to right:
#
# 1. The first shows the Pfa that each detector really has with those thresholds.
# 2. The second shows its Pd against the echo's signal to noise ratio (SNR). Any
#    detector finds more targets if it is allowed more false alarms, so a curve is faded
#    when its Pfa is over twice the nominal one.
# 3. The third resets every threshold to the true case. All detectors then have the same
#    Pfa, so this panel is the one that tells which is best.

# %% tags=["parameters"]
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-3  # nominal probability of false alarm
trials: int = 50_000  # behind each threshold and each Pfa point
pd_trials: int = 2_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "explorer"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import io

import ipywidgets
import numpy as np
import pandas as pd
from IPython.display import display

import ipr
from ipr import notebook, plots, report
from ipr.estimates import cfar_thresholds
from ipr.ranking import link_models

run = notebook.start(globals())

# %% [markdown]
# ## Change the number of receivers
#
# For another number of receivers than the scenario has, we spread them evenly along the
# line through the given ones, and interpolate their noise powers.


# %%
def spread(network, count):
    if count == network.nr:
        return network
    given = range(network.nr)
    places = np.linspace(0, network.nr - 1, count)
    positions = [np.interp(places, given, x) for x in np.transpose(network.receivers)]
    noise = [np.interp(places, given, x) for x in network.noise_variance]
    # Strengths that were given link by link cannot carry over to new receivers.
    bare = link_models(network)["equal"]
    return bare.replace(
        receivers=np.transpose(positions), noise_variance=noise, links=network.links
    )


# %% [markdown]
# ## Simulate one setting


# %%
def thresholds_for(case):
    simulated = ipr.thresholds(case, pfa, trials, seed=seed)
    return pd.concat([simulated, cfar_thresholds(case, pfa, "cfar_chain")])


def draw(dnr_db, set_at_db, mnr_db, samples, receivers):
    assumed = spread(run.scenario(dnr_db=set_at_db), receivers).replace(samples=samples)
    true = assumed.replace(dnr_db=dnr_db, mnr_db=None if mnr_db == "none" else mnr_db)
    as_set, reset = thresholds_for(assumed), thresholds_for(true)

    # The curves rise a few dB above the SNR that a known waveform would need.
    bound_db = ipr.required_snr_db(true, pfa, 0.9, known_waveform=True)
    sweep = {"snr_db": round(bound_db) + np.arange(-8, 20), "seed": seed}
    rates = ipr.probabilities(true, as_set, trials, seed=seed)
    curves = ipr.probabilities(true, as_set, pd_trials, **sweep)
    fair = ipr.probabilities(true, reset, pd_trials, **sweep)

    multipath = "no multipath" if mnr_db == "none" else f"MNR = {mnr_db} dB"
    title = f"DNR = {dnr_db} dB, thresholds set at {set_at_db} dB, {multipath}"
    title += f"\n{report.setting(true, pfa)}"
    figure = plots.operating_point(curves, rates, pfa, title, at_equal_pfa=fair)
    return figure, {"pd": curves, "pfa": rates, "pd_at_equal_pfa": fair}


# %% [markdown]
# ## The sliders
#
# L is the number of samples in each channel, and Nr the number of receivers.
#
# **The sliders need a running kernel.** If they are missing below, or nothing happens
# when you move one, choose *Run > Run All Cells* in JupyterLab. That is needed each
# time you open this notebook with a new kernel.


# %%
def slider(title, options, value):
    return ipywidgets.SelectionSlider(
        description=title, options=options, value=value, continuous_update=False
    )


network = run.scenario()
levels = list(range(-20, 31))
sliders = [
    slider("DNR, dB", levels, -7),
    slider("set at, dB", levels, -5),
    slider("MNR, dB", ["none", *(levels if network.scatterer else [])], "none"),
    slider("L", sorted({L, *(2**power for power in range(6, 17))}), L),
    slider("Nr", sorted({network.nr, *range(1, 7)}), network.nr),
]
# Unlike a cell's output, widgets stay connected when the page is reloaded.
status, screen = ipywidgets.Label(), ipywidgets.Image(layout={"max_width": "100%"})


def redraw(change=None):
    global L, setting, figure, tables
    status.value = "Simulating…"
    wanted = [each.value for each in sliders]
    try:
        figure, tables = draw(*wanted)
    except Exception as error:
        status.value = f"The picture is still of the previous setting. {error}"
        raise
    setting, L = wanted, wanted[3]
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    screen.value, status.value = picture.getvalue(), ""


redraw()
for each in sliders:
    each.observe(redraw, "value")
ipywidgets.VBox([*sliders, status, screen])

# %% [markdown]
# ## What this setting shows
#
# Run the last cell again after you have moved the sliders. It describes and saves the
# setting that they then have.

# %%
true_db, assumed_db = setting[:2]
rates = tables["pfa"]
summary = (
    f"The true DNR is {true_db} dB, and the thresholds assume {assumed_db} dB. "
    f"{report.pfa_summary(rates, report.nominal_pfa(rates))} The right panel "
    "resets the thresholds, so that all detectors have the same Pfa. "
    f"{report.pd_summary(tables['pd_at_equal_pfa'])}"
)
display(figure)
notebook.say(report.escape(summary))
run.save(tables=tables, figures={"pd": figure}, captions={"pd": summary})
