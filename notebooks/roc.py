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
# # Does the ranking depend on the false-alarm rate?
#
# *This goes beyond the paper,* which works at one probability of false alarm (Pfa).
# Lowering the threshold $\eta$ of a statistic $T$ raises both Pfa and the probability
# of detection (Pd):
#
# $$P_{fa} = P(T > \eta \mid \text{no target}),$$
#
# $$P_d = P(T > \eta \mid \text{target}).$$
#
# The curve of one against the other is the receiver operating characteristic (ROC). If
# the curves of two detectors cross, then which of them is better depends on the Pfa.
#
# Each panel has one direct-path to noise ratio (DNR). Its echo has the signal to noise
# ratio (SNR) at which [the design formula](design_formula.ipynb) expects a Pd of
# `pd_wanted`. That puts the curves in mid-range, where they differ most.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; each gets a panel
pd_wanted: float = 0.5  # Pd that the design formula expects at the nominal Pfa
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient", "cfar"]  # names
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 1_000_000  # behind the thresholds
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
from ipr.beyond.design import formula_snr_db
from ipr.ranking import link_models

run = notebook.start(globals())

# %% [markdown]
# ## Set thresholds for a range of Pfa, and measure Pd at each
#
# The range starts ten times below the nominal Pfa, unless the trials are too few to set
# a threshold there. The paper does not say how strong each link is, so we simulate two
# link models. The figure shows the first.

# %%
network = run.scenario()
fewest_false_alarms = 20  # behind the highest threshold
lowest_pfa = max(pfa / 10, fewest_false_alarms / trials)
levels = np.geomspace(lowest_pfa, 0.1, 9).round(12)
levels = np.unique(np.append(levels, pfa))

models = link_models(network)
parts = []
for links in models.values():
    for level in dict.fromkeys(dnr_db):
        case = links.replace(dnr_db=level)
        limits = ipr.thresholds(case, levels, trials, detectors=detectors, seed=seed)
        echo_db = round(formula_snr_db(case, pfa, pd_wanted), 1)
        point = {"dnr_db": level, "snr_db": echo_db}
        found = ipr.probabilities(case, limits, pd_trials, seed=seed, **point)
        parts.append(found)
curves = pd.concat(parts, ignore_index=True)

shown_model = next(iter(models))
drawn = curves[curves["links"] == shown_model]
figure = plots.sweep(drawn, "nominal_pfa", "pd", nominal=pfa)

# %% [markdown]
# ## What it shows
#
# A detector is clearly beaten at some Pfa if its whole interval for Pd lies below that
# of another detector.

# %%
sentences = {}
for (level, model), rows in curves.groupby(["dnr_db", "links"], sort=False):
    best = rows.groupby("nominal_pfa")["outer_low"].transform("max")
    beaten = rows.loc[rows["outer_high"] < best, "detector"]
    unbeaten = rows.loc[~rows["detector"].isin(beaten), "detector"].unique()
    names = report.joined(map(report.label, unbeaten))
    if len(unbeaten) == 0:
        finding = "every detector is clearly beaten at some Pfa"
    elif len(unbeaten) == 1:
        finding = f"only {names} is never clearly beaten"
    else:
        finding = f"{names} are never clearly beaten"
    where = f"At a DNR of {level:g} dB with {report.links(model)}"
    sentences[level, model] = f"{where}, {finding}."
notebook.say(*map(report.escape, sentences.values()))

# %%
shown = [text for (_, model), text in sentences.items() if model == shown_model]
run.save(
    tables={"pd": curves}, figures={"pd": figure}, captions={"pd": " ".join(shown)}
)
