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
# # Figs. 3, 4, 5 and 8: how strong must an echo be for each detector to find it?
#
# With a target, the surveillance channel of transmitter $j$ and receiver $k$ holds an
# echo of the waveform in noise: $x_{jk} = \alpha_{jk} s_j + n_{jk}$. The probability of
# detection (Pd) is the chance that a statistic then exceeds its threshold. It is
# plotted against the echo's signal to noise ratio (SNR), averaged over the links:
#
# $$\mathrm{SNR} = \frac{1}{N_t N_r} \sum_{jk} \frac{|\alpha_{jk}|^2}{\sigma_{jk}^2}.$$
#
# Figs. 3 and 4 set the thresholds at the true direct-path to noise ratio (DNR). Fig. 5
# sets them at a lower DNR. A radar that does not know its DNR must do that, to keep its
# probability of false alarm (Pfa) from exceeding the nominal one. Fig. 8 adds multipath
# that the thresholds do not allow for. Its strength is the multipath to noise ratio
# (MNR).
#
# | Result | Parameters |
# |---|---|
# | [Fig. 3](../figures/fig03_pd.png) | `dnr_db = -10` |
# | [Fig. 4](../figures/fig04_pd.png) | `dnr_db = 0` |
# | [Fig. 5](../figures/fig05_pd.png) | `dnr_db = 0`, `threshold_dnr_db = -10` |
# | [Fig. 8](../figures/fig08_pd.png) | `dnr_db = 0`, `mnr_db = 0` |
#
# The defaults give Figure 3, which is drawn below. To run Figure 8, use
# `ipr reproduce fig08`.

# %% tags=["parameters"]
from typing import Optional

dnr_db: float = -10  # true average DNR, dB
threshold_dnr_db: Optional[float] = None  # that thresholds assume; None is the true one
mnr_db: Optional[float] = None  # average MNR, dB; None is no multipath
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
name: str = "fig03"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.engine import with_aligned

run = notebook.start(globals())

# %% [markdown]
# ## The network as it is, and as the thresholds assume it

# %%
network = run.scenario(dnr_db=dnr_db, mnr_db=mnr_db)
assumed_dnr_db = dnr_db if threshold_dnr_db is None else threshold_dnr_db
assumed = network.replace(dnr_db=assumed_dnr_db, mnr_db=None)

# %% [markdown]
# ## Set the thresholds

# %%
run.say_how_long(4 * trials + 120 * pd_trials, detectors)  # the ranking included
as_assumed = {"seed": seed, "source": run.threshold_source}
limits = ipr.thresholds(assumed, pfa, trials, detectors=detectors, **as_assumed)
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
# Each detector correlates the surveillance channels with an estimate of the waveform.
# Summing $L$ samples on every link lets it find an echo far below the noise. A noisy
# estimate collects only a part of the echo, roughly $D / (1 + D)$, where $D$ is the DNR
# summed over a transmitter's links. That is why the curves of Fig. 3 lie several dB to
# the right of those of Fig. 4. With a good reference, all the detectors use nearly the
# same estimate, and their curves draw together.
#
# In Fig. 5, each detector loses as much as its threshold is too high, which is much for
# Wald and almost nothing for Rao. In Fig. 8, the detectors mistake the multipath for
# noise. That shrinks their statistics while the thresholds stay, so every curve moves
# to the right.
#
# ## The aligned Gradient
#
# Gradient takes the real part of a product of two waveform estimates, whose phases the
# paper leaves free. We make each end on a positive sample, since that fits Table I. At
# a low DNR the two phases then often disagree, so Gradient's Pd peaks below 1, and
# falls again as the echo grows. The *aligned* Gradient turns one estimate to the phase
# of the other. It is one more detector, and the table gives the Pd of both.

# %%
limit = ipr.thresholds(assumed, pfa, trials, detectors="gradient_aligned", **as_assumed)
aligned = ipr.probabilities(network, limit, pd_trials, snr_db=grid, **as_it_is)
gradients = pd.concat([curves.query("detector == 'gradient'"), aligned])
gradients.pivot_table("pd", "detector", "snr_db").iloc[:, ::5].round(3)

# %% [markdown]
# ## What it shows
#
# The paper reports that Rao detects best. It does not say how strong each link is, or
# which phase the Gradients give their eigenvectors. So we rank the detectors with
# free-space links and with equal links, and under both phase conventions. The intervals
# are 95%, and include the error of the thresholds. Where the thresholds assume another
# DNR or channel, or no multipath, the detectors do not all have the same Pfa.

# %%
ranking = ipr.compare(
    network,
    pfa,
    trials,
    pd_trials,
    detectors=with_aligned(detectors),  # each Gradient under both conventions
    set_at={"dnr_db": assumed_dnr_db, "mnr_db": None, "source": run.threshold_source},
    **as_it_is,
)
notebook.say(report.comparison_table(ranking))

# %%
run.save(
    tables={"pd": curves, "pd_aligned": aligned, "ranking": ranking},
    figures={"pd": figure},
    captions={"pd": report.pd_summary(curves)},
)
