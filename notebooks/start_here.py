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
# # Start here: from a geometry to a detector of your own
#
# A passive radar listens to other people's transmitters. For transmitter $j$, receiver
# $k$ has a *reference* channel aimed at the transmitter and a *surveillance* channel
# aimed at the sky:
#
# $$y_{jk} = \beta_{jk} D_{\text{direct}} s_j + e_{jk}, \qquad x_{jk} = \alpha_{jk}
# D_{\text{echo}} s_j + n_{jk}.$$
#
# The operator $D$ delays a signal and shifts its frequency, and $e$ and $n$ are noise.
# The waveform $s_j$, the amplitudes $\alpha$ and $\beta$, and the noise powers are all
# unknown. A detector must decide whether there is an echo, that is, whether
# $\alpha \ne 0$. This notebook shows how to ask that with `ipr`, and
# [`by_hand`](by_hand.ipynb) explains the detectors themselves.
#
# To use your own network, copy `examples/scenario.toml` and set `scenario` to its path,
# from this folder.

# %% tags=["parameters"]
dnr_db: float = -5  # average direct-path to noise ratio, dB
target_snr_db: float = -15  # average echo to noise ratio, dB
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-3  # nominal probability of false alarm
trials: int = 200_000  # behind each threshold
pd_trials: int = 10_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "start_here"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.intervals import binomial_interval

run = notebook.start(globals())

# %% [markdown]
# ## 1. The geometry
#
# Each pair of a transmitter and a receiver is a *link*. The table below the map gives
# each link's direct-path to noise ratio (DNR), and the signal to noise ratio (SNR) of
# its echo.

# %%
network = run.scenario(dnr_db=dnr_db, snr_db=target_snr_db)
picture = plots.geometry(network)

# %%
links = pd.MultiIndex.from_product([network.transmitter_names, network.receiver_names])
lag = network.echo_delays(network.target) - network.direct_delays()
columns = {
    "echo lag (µs)": 1e6 * lag,
    "Doppler (Hz)": network.dopplers(network.target, network.velocity),
    "DNR (dB)": 10 * np.log10(network.dnr()),
    "SNR (dB)": 10 * np.log10(network.snr()),
}
pd.DataFrame({key: values.ravel() for key, values in columns.items()}, links).round(1)

# %% [markdown]
# ## 2. Receive, align, detect
#
# The detectors test one cell: a position and a velocity. Aligning undoes that cell's
# delays and Doppler shifts. Here the same samples are aligned once on the target, and
# once on a cell 3 km away along each axis.

# %%
reference, surveillance = ipr.receive(network, seed=seed)  # each (1, Nt, Nr, L)
empty = network.replace(target=np.add(network.target, 3e3))
cells = {"on the target": network, "on the other cell": empty}

decisions = ipr.thresholds(network, pfa, trials, seed=seed)
decisions = decisions.set_index("detector")[["threshold"]]
for title, cell in cells.items():
    values = ipr.statistics(*ipr.align(cell, reference[0], surveillance[0]))
    decisions[title] = pd.Series(values, dtype=float)
decisions

# %% [markdown]
# The other cell holds no target, but it is not free of the echo. An echo that is a
# fraction of a sample or of a Doppler bin off leaks into the cells around it, and a
# long record or a strong target lifts those *sidelobes* over the threshold.

# %%
strong = network.replace(dnr_db=60, snr_db=60, fluctuation=None)
y, x = ipr.align(empty, *ipr.receive(strong, seed=seed))
leak = abs(np.vecdot(y, x)) ** 2 / (np.vecdot(y, y) * np.vecdot(x, x)).real
for title in cells:
    firing = decisions.index[decisions[title] > decisions["threshold"]]
    notebook.say(f"Detectors that fire {title}: {report.listed(firing)}.")
if len(firing):
    leaked_db = 10 * np.log10(network.samples * np.sum(leak * network.snr()))
    notebook.say(
        f"The echo's sidelobes put {leaked_db:.0f} dB of integrated SNR into the other "
        "cell. Above about 5 dB, they are the likely cause. Otherwise this is a "
        f"false alarm, which has a chance of {pfa:g}."
    )

# %% [markdown]
# ## 3. A detector of your own
#
# A detector is one function of the Gram matrix: the inner products of a transmitter's
# $2N_r$ channels, the reference channels first. It returns one number per trial. This
# one is the classical choice, which correlates each surveillance channel with its own
# reference only:
#
# $$\sum_{jk} \frac{|y_{jk}^H x_{jk}|^2}{\|y_{jk}\|^2 \|x_{jk}\|^2}.$$


# %%
def link_by_link(gram: ipr.Gram) -> np.ndarray:
    cross = gram.matrix.diagonal(gram.nr, -2, -1)  # (trials, Nt, Nr)
    energy = gram.reference_energy * gram.surveillance_energy
    return np.sum(np.abs(cross) ** 2 / energy, axis=(-2, -1))


# %% [markdown]
# The same engine that serves the paper's detectors sets its threshold for the nominal
# probability of false alarm (Pfa), and measures its probability of detection (Pd).

# %%
options = {"detectors": ["rao", link_by_link], "seed": seed}
limits = ipr.thresholds(network, pfa, trials, **options)
grid = ipr.transition(network, limits, seed=seed)
curves = ipr.probabilities(network, limits, pd_trials, snr_db=grid, seed=seed)

# %% [markdown]
# Each table says in its own columns what it was made with, and the figure takes its
# title from them.

# %%
figure = plots.sweep(curves, "snr_db", "pd")

# %% [markdown]
# ## 4. A study over two quantities
#
# Any field of the scenario can be swept. By default `ipr.probabilities` tries every
# threshold at every DNR, which shows what a wrong guess of the DNR costs. With
# `matched=True` it uses each threshold only where it was set, so that all the curves
# have the nominal Pfa. Rows that differ in the DNR are drawn as separate curves.

# %%
levels = [network.dnr_db + step for step in (-5, 0, 5)]
sweep = {"dnr_db": levels, "seed": seed}
per_dnr = ipr.thresholds(network, pfa, trials, detectors="lrt", **sweep)
by_dnr = ipr.probabilities(
    network, per_dnr, pd_trials, matched=True, snr_db=grid[::2], **sweep
)
dnr_figure = plots.sweep(by_dnr, "snr_db", "pd")

# %% [markdown]
# `ipr.compare` sweeps in the same way, and gives the SNR that each detector needs. Try
# `samples=[256, 1024, 4096]` in place of `dnr_db`, or `nr=[1, 2, 3]`, which keeps that
# many of the receivers.

# %%
needed = ipr.compare(network, pfa, trials, pd_trials, detectors=["rao", "lrt"], **sweep)
needed_figure = plots.sweep(needed, "dnr_db", "snr_db")

# %% [markdown]
# To pool runs with different seeds, add up their `events` and their `trials`. Do not
# average their `pfa`. A run without a false alarm has only an upper bound, so its `pfa`
# is missing, and a mean that skips such runs is too high.

# %%
quiet = network.replace(snr_db=None)
rao_limit = limits[limits["detector"] == "rao"]
short_runs = pd.concat(
    ipr.probabilities(quiet, rao_limit, round(1 / pfa), seed=seed + each)
    for each in range(20)
)
events, pooled_trials = short_runs[["events", "trials"]].sum()
low, high = binomial_interval(events, pooled_trials)
notebook.say(
    f"Pooled, {events} false alarms in {pooled_trials:,} trials give Pfa = "
    f"{events / pooled_trials:.2g}, with a 95% interval from {low:.2g} to {high:.2g}. "
    f"The mean of `pfa` is {short_runs['pfa'].mean():.2g}, because it skips "
    f"{short_runs['pfa'].isna().sum()} of the {len(short_runs)} runs."
)

# %% [markdown]
# ## What it shows
#
# Rao estimates the waveform from all the reference channels together, which matters
# when each is noisy. `ipr.compare` ranks detectors at equal Pfa, with the links'
# strengths set by free-space loss and with equal links.

# %%
ranking = ipr.compare(network, pfa, trials, pd_trials, **options)
notebook.say(report.comparison_table(ranking))

# %%
run.save(
    tables={"pd": curves, "ranking": ranking},
    figures={"geometry": picture, "pd": figure},
    captions={
        "geometry": "The sites and the target, from above.",
        "pd": report.pd_summary(curves),
    },
)
