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
# # Figs. 9 and 10: is a noisy reference channel better than none?
#
# With one transmitter and several receivers, a target can be found from the
# surveillance channels alone, because its echo makes them correlate. The paper compares
# its detectors with three such *single-channel* detectors, (32) to (34). With $C$ the
# matrix of the correlation coefficients between the surveillance channels, they are
#
# $$\text{P1-Rao} = 2\operatorname{tr}(C - I)^2,$$
#
# $$\text{P2-LRT} = 1/\det C,$$
#
# $$\text{P3-LRT} = \lambda_{\max}(C).$$
#
# They use no reference channel, so the direct-path to noise ratio (DNR) does not affect
# them. Both figures plot the probability of detection (Pd) against the echo's signal to
# noise ratio (SNR). In Fig. 9 the DNR is known. In Fig. 10 the thresholds are set for a
# DNR that is 10 dB too low.
#
# | Result | Parameters |
# |---|---|
# | [Fig. 9](../figures/fig09_pd.png) | `dnr_db = -10` |
# | [Fig. 10](../figures/fig10_pd.png) | `dnr_db = 0`, `threshold_dnr_db = -10` |
#
# The defaults give Figure 9, which is drawn below. To run Figure 10, use
# `ipr reproduce fig10`.

# %% tags=["parameters"]
from typing import Optional

dnr_db: float = -10  # true average DNR, dB
threshold_dnr_db: Optional[float] = None  # that thresholds assume; None is the true one
transmitter: int = 0  # which transmitter to keep, counted from 0
snr_db: list[float] = []  # average SNRs, dB; empty finds the whole transition
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
source: str = ""  # a channel, such as "ofdm" or "fm"; empty is the paper's model
threshold_source: str = ""  # that thresholds assume, or "paper"; empty is the true one
name: str = "fig09"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.engine import with_aligned

run = notebook.start(globals())

# %% [markdown]
# ## Keep one transmitter

# %%
network = run.scenario(dnr_db=dnr_db).only_transmitter(transmitter)
assumed_dnr_db = dnr_db if threshold_dnr_db is None else threshold_dnr_db
assumed = network.replace(dnr_db=assumed_dnr_db)
compared = [*detectors, "p1_rao", "p2_lrt", "p3_lrt"]

# %% [markdown]
# ## Set the thresholds

# %%
run.say_how_long(4 * trials + 120 * pd_trials, detectors)  # the ranking included
as_assumed = {"seed": seed, "source": run.threshold_source}
limits = ipr.thresholds(assumed, pfa, trials, detectors=compared, **as_assumed)
limits[["detector", "dnr_db", "threshold", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## Count detections at each SNR
#
# Unless `snr_db` gives the SNRs, a rough scan finds those over which the curves rise.

# %%
as_it_is = {"seed": seed, "source": run.source}
grid = snr_db or ipr.transition(network, limits, **as_it_is)
curves = ipr.probabilities(network, limits, pd_trials, snr_db=grid, **as_it_is)
figure = plots.sweep(curves, "snr_db", "pd")

# %% [markdown]
# ## Why the curves look as they do in the paper's model
#
# A single-channel detector correlates one weak echo with another, so what it measures
# grows as the square of the SNR. A two-channel detector correlates the echo with the
# references, so what it measures grows as the SNR times the DNR. It also has more pairs
# of channels to correlate. That is why the two-channel curves lie to the left even with
# a noisy reference, and why the single-channel ones are steeper. The three
# single-channel detectors nearly coincide, since all of them measure how far $C$ is
# from the identity.
#
# In Fig. 10, each two-channel detector loses as much as its threshold is too high.
# Wald's depends most on the DNR, so it falls back to the single-channel curves.
#
# ## The aligned Gradient
#
# At a low DNR, Gradient's Pd peaks below 1 and then falls. That comes from our
# convention for the phase of its eigenvectors, which [`pd_vs_snr`](pd_vs_snr.ipynb)
# explains. The *aligned* Gradient has the other convention. It is one more detector,
# and the table gives the Pd of both.

# %%
limit = ipr.thresholds(assumed, pfa, trials, detectors="gradient_aligned", **as_assumed)
aligned = ipr.probabilities(network, limit, pd_trials, snr_db=grid, **as_it_is)
gradients = pd.concat([curves.query("detector == 'gradient'"), aligned])
gradients.pivot_table("pd", "detector", "snr_db").iloc[:, ::5].round(3)

# %% [markdown]
# ## What it shows
#
# The paper reports that every two-channel detector is well ahead at a known DNR, and
# that all but Wald stay ahead when the thresholds are too high. A detector is ahead if
# it needs less SNR than P1-Rao, P2-LRT and P3-LRT in the table. The paper leaves open
# the strengths of the links and the phase convention, so we try both choices of each.
# The intervals are 95%, and include the error of the thresholds.

# %%
ranking = ipr.compare(
    network,
    pfa,
    trials,
    pd_trials,
    detectors=with_aligned(compared),  # each Gradient under both conventions
    set_at={"dnr_db": assumed_dnr_db, "source": run.threshold_source},
    **as_it_is,
)
notebook.say(report.comparison_table(ranking))

# %%
run.save(
    tables={"pd": curves, "pd_aligned": aligned, "ranking": ranking},
    figures={"pd": figure},
    captions={"pd": report.pd_summary(curves)},
)
