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
# # Does multipath still lower the false-alarm rate when it is hardly late?
#
# In the paper's Figs. 6 and 7, multipath never raises the probability of false alarm
# (Pfa). Its scatterer is kilometres from every site, so each copy of the waveform
# arrives many samples late, and is unrelated to the direct signal. This notebook moves
# the scatterer close to a transmitter, as a mast or a building there would be.
#
# A copy that is $\tau$ samples late has the correlation $\operatorname{sinc} \tau$ with
# the paper's white waveform. That part of it adds to the direct path $\beta$, with the
# phase of its own amplitude $\zeta$. So the direct-path to noise ratio (DNR) of a link
# is in effect
#
# $$\frac{|\beta + \zeta \operatorname{sinc} \tau|^2}{\sigma^2}.$$
#
# Where the two cancel, the true DNR is below the one that the thresholds were set for,
# and [Fig. 2](pfa_vs_dnr.ipynb) shows what that does.

# %% tags=["parameters"]
dnr_db: float = -10  # average DNR, dB
mnr_db: float = -20  # average multipath to noise ratio (MNR), dB
distance_m: list[float] = [15, 50, 75, 110, 150, 225, 375]  # of the scatterer, m
transmitter: int = 0  # that the scatterer is near, counted from 0
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold
pfa_trials: int = 500_000  # behind each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "near_multipath"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report, signals

run = notebook.start(globals())
if not distance_m or min(distance_m) <= 0:
    raise ValueError("distance_m needs at least one distance, and each above 0 m.")

# %% [markdown]
# ## Where the scatterer stands
#
# We put it behind the transmitter, as the receivers see it. Moving it by a wavelength
# or two changes the phases, and hardly changes the delay. So at each distance we draw
# many places close together, and keep the one that the formula says is worst.
# **The curves therefore show an unlucky place, and not a typical one.**

# %%
PLACES = 200  # at each distance
SPREAD_WAVELENGTHS = 10  # enough for the phases of the links to come apart

network = run.scenario(dnr_db=dnr_db, mnr_db=None)
alone = network.only_transmitter(transmitter)
site = np.array(alone.transmitters[0])
away = site - np.mean(network.receivers, axis=0)
away /= np.linalg.norm(away)
spread_m = SPREAD_WAVELENGTHS * 3e8 / alone.carriers_hz[0]


def delays(case):
    """How many samples late the copy is, on each of the transmitter's links."""
    seconds = case.echo_delays(case.scatterer) - case.direct_delays()
    return seconds[transmitter] * case.sample_rate_hz


def dnr_change_db(case):
    """What the copy does to the DNR, summed over the transmitter's links."""
    beta, _, zeta = (each[transmitter] for each in signals.amplitudes(case))
    in_effect = beta + zeta * np.sinc(delays(case))
    return 10 * np.log10(np.sum(abs(in_effect) ** 2) / np.sum(abs(beta) ** 2))


rng = np.random.default_rng(seed)
worst, rows = [], []
for distance in distance_m:
    offsets = rng.uniform(-spread_m, spread_m, (PLACES, len(site)))
    spots = site + distance * away + offsets
    cases = [network.replace(mnr_db=mnr_db, scatterer=spot) for spot in spots]
    changes = [dnr_change_db(case) for case in cases]
    worst.append(cases[np.argmin(changes)])
    rows.append(
        (distance, delays(worst[-1]).mean(), *np.quantile(changes, [0, 0.5, 1]))
    )
columns = ["distance_m", "delay_samples", "worst_db", "median_db", "best_db"]
places = pd.DataFrame(rows, columns=columns)
places.round(2)

# %% [markdown]
# The last three columns are the change of the DNR at the worst place, the median one
# and the best one.
#
# ## Set the thresholds without multipath, then add it

# %%
limits = ipr.thresholds(network, pfa, trials, detectors=detectors, seed=seed)
tables = []
for case, place in zip(worst, places.itertuples(), strict=True):
    table = ipr.probabilities(case, limits, pfa_trials, seed=seed)
    tables.append(table.assign(delay_samples=place.delay_samples))
rates = pd.concat(tables, ignore_index=True)

title = f"With the scatterer at an unlucky place\n{report.title(rates)}"
figure = plots.sweep(rates, "delay_samples", "pfa", title)
figure.axes[0].set(xscale="log", xlabel="Delay of the multipath (samples)")
# %% [markdown]
# ## What it shows
#
# The cancellation fades as $\operatorname{sinc} \tau$ does. It vanishes at one sample,
# and comes back more weakly at about 1.5. The rest of the copy acts as the paper's
# multipath does, and lowers Pfa. A waveform that fills only a part of the sampled band
# has a wider correlation, so for that one read "sample" as one over its bandwidth.

# %%
NEAR_NOMINAL = 2  # the factor that `claims` allows a Pfa that is called nominal

sentences = []
for detector, rows in rates.groupby("detector", sort=False):
    top = rows.loc[rows["ci_high"].idxmax()]
    low, high = top["outer_low"] / pfa, top["outer_high"] / pfa
    raised = rows.loc[rows["outer_low"] > NEAR_NOMINAL * pfa, "delay_samples"]
    if raised.empty:
        found = f"is at most {high:,.1f} times nominal."
    else:
        found = (
            f"reaches {top['pfa'] / pfa:,.0f} times nominal ({low:,.0f} to {high:,.0f})"
            f" at a delay of {top['delay_samples']:.2f} samples. The longest delay at "
            f"which it is clearly over {NEAR_NOMINAL} times is {raised.max():.2f}."
        )
    sentences.append(f"The Pfa of {report.label(detector)} {found}")
notebook.say(*map(report.escape, sentences))

# %% [markdown]
# None of this touches the paper's own figures, whose multipath is far later. The
# paper's rule is to set the thresholds for the lowest DNR that can occur. With such a
# scatterer, that lowest DNR has to allow for the cancellation.

# %%
run.save(
    tables={"pfa": rates, "places": places},
    figures={"pfa": figure},
    captions={"pfa": " ".join(sentences)},
)
