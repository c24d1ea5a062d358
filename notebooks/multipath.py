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
# # Figs. 6 and 7: does multipath in the reference channels raise the false-alarm rate?
#
# A fixed scatterer, such as a building, adds a late copy of the waveform $s_j$ to each
# reference channel. The detectors' model has no such term. With $D_\tau$ a delay, the
# reference channel of transmitter $j$ and receiver $k$ becomes
#
# $$y_{jk} = \beta_{jk} s_j + \zeta_{jk} D_{\tau_{jk}} s_j + e_{jk}.$$
#
# The strength of the copy is the multipath to noise ratio (MNR), averaged over the
# links:
#
# $$\mathrm{MNR} = \frac{1}{N_t N_r} \sum_{jk} \frac{|\zeta_{jk}|^2}{\sigma_{jk}^2}.$$
#
# The thresholds are set without multipath, at the true direct-path to noise ratio
# (DNR). This notebook measures the probability of false alarm (Pfa) that they then
# give. The effect on detection is Fig. 8, in [`pd_vs_snr`](pd_vs_snr.ipynb).
#
# | Result | Parameters |
# |---|---|
# | [Fig. 6](../figures/fig06_pfa.png) | `dnr_db = -10` |
# | [Fig. 7](../figures/fig07_pfa.png) | `dnr_db = 0` |
#
# The defaults give Figure 6, which is drawn below. To run Figure 7, use
# `ipr reproduce fig07`.

# %% tags=["parameters"]
dnr_db: float = -10  # average DNR, dB
mnr_db: list[float] = [-30, -25, -20, -15, -10, -5, 0, 5, 10, 15]  # averages, dB
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
source: str = ""  # a channel, such as "ofdm" or "fm"; empty is the paper's model
threshold_source: str = ""  # that thresholds assume, or "paper"; empty is the true one
name: str = "fig06"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, plots, report

run = notebook.start(globals())

# %% [markdown]
# ## The scatterer
#
# Each receiver sees the copy at its own delay $\tau_{jk}$ after the direct path. The
# table gives those delays in samples.

# %%
network = run.scenario(dnr_db=dnr_db)
scatterer = network.replace(mnr_db=0).scatterer  # an error if the scenario has none
seconds = network.echo_delays(scatterer) - network.direct_delays()
lags = seconds * network.sample_rate_hz
pd.DataFrame(lags, network.transmitter_names, network.receiver_names).round(1)

# %% [markdown]
# ## Set the thresholds, without multipath

# %%
run.say_how_long((1 + len(mnr_db)) * trials, detectors)
limits = ipr.thresholds(
    network, pfa, trials, detectors=detectors, seed=seed, source=run.threshold_source
)
limits[["detector", "dnr_db", "threshold", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## Add multipath, and count false alarms
#
# Where there are hardly any, we know only that Pfa is below a bound, which a triangle
# marks.

# %%
rates = ipr.probabilities(
    network, limits, trials, mnr_db=mnr_db, seed=seed, source=run.source
)
figure = plots.sweep(rates, "mnr_db", "pfa")

# %% [markdown]
# ## Why the curves look as they do in the paper's model
#
# The multipath reaches only the reference channels, so it gives the surveillance
# channels nothing to correlate with. The paper's scatterer is many samples late, and
# such multipath lowers Pfa in two ways.
#
# First, it makes the references stronger, as a higher DNR would. That holds the
# waveform estimate more firmly, so that it bends less towards the noise in the
# surveillance channels. At a low DNR, this makes every detector but Rao fall early, as
# in Fig. 1.
#
# Second, each receiver sees the copy at a different delay, so one waveform cannot
# explain all the references. The detectors count what is left as noise, and divide by
# it. Once the multipath is about as strong as the noise, this shrinks all five
# statistics, and Rao falls too.
#
# A copy that is less than a sample late is another matter. It adds to the direct path
# or cancels it. Where it cancels, the DNR is in effect lower, and Pfa rises, as in
# Fig. 2.
#
# ## What it shows
#
# The paper reports that weak multipath leaves Pfa at its nominal value, and that strong
# multipath only lowers it. The table shows what this run finds.

# %%
notebook.say(report.false_alarms(rates, "mnr_db"))

# %%
run.save({"pfa": rates}, {"pfa": figure}, captions={"pfa": report.pfa_summary(rates)})
