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
# # Figs. 1 and 2: what happens to Pfa when the DNR is not the one assumed?
#
# A threshold $\eta$ is set to give a nominal probability of false alarm (Pfa) at one
# direct-path to noise ratio (DNR). The radar then meets another DNR, at which
#
# $$P_{fa} = P(\text{statistic} > \eta \mid \text{no target})$$
#
# may be quite different. The paper says that a test has a fixed *size* if its Pfa
# always equals the nominal one, and a fixed *level* if it never exceeds it. Fig. 1 sets
# the thresholds at the lowest DNR of the range, and Fig. 2 sets them at the highest.
#
# | Result | Parameters |
# |---|---|
# | [Fig. 1](../figures/fig01_pfa.png) | `threshold_dnr_db = -10` |
# | [Fig. 2](../figures/fig02_pfa.png) | `threshold_dnr_db = 0` |
#
# The defaults give Figure 1, which is drawn below. To run Figure 2, use
# `ipr reproduce fig02`.

# %% tags=["parameters"]
threshold_dnr_db: float = -10  # average DNR that the thresholds are set at, dB
dnr_db: list[float] = [-10, -9.5, -9, -8.5, -8, -7, -6, -5, -4, -3, -2, -1, 0]  # true
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
source: str = ""  # a channel, such as "ofdm" or "fm"; empty is the paper's model
threshold_source: str = ""  # that thresholds assume, or "paper"; empty is the true one
name: str = "fig01"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import ipr
from ipr import notebook, plots, report

run = notebook.start(globals())

# %% [markdown]
# ## Set the thresholds

# %%
run.say_how_long((1 + len(dnr_db)) * trials, detectors)
network = run.scenario(dnr_db=threshold_dnr_db)
limits = ipr.thresholds(
    network, pfa, trials, detectors=detectors, seed=seed, source=run.threshold_source
)
limits[["detector", "dnr_db", "threshold", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## Count false alarms at each true DNR
#
# These trials are independent of those that set the thresholds. Where they give hardly
# any false alarm, we know only that Pfa is below a bound, which a triangle marks.
# [`rare_pfa`](rare_pfa.ipynb) measures those rates by another method.

# %%
rates = ipr.probabilities(
    network, limits, trials, dnr_db=dnr_db, seed=seed, source=run.source
)
figure = plots.sweep(rates, "dnr_db", "pfa")

# %% [markdown]
# ## Why the curves look as they do in the paper's model
#
# The lower the DNR, the more freely the likelihood ratio test (LRT), Wald and the two
# Gradients can fit their waveform estimate to the noise in the surveillance channels.
# So their statistics grow as the DNR falls, even with no target. A threshold lies far
# out in the tail of a distribution, where a small shift changes the probability by
# decades. That is why these curves are so steep.
#
# A threshold set at the lowest DNR is too high everywhere else, so their false alarms
# vanish. One set at the highest is too low everywhere else, so they flood in. Rao takes
# its waveform from the reference channels, and cannot fit that noise, so its curve is
# nearly flat. The histograms in [`by_hand`](by_hand.ipynb) show this.
#
# ## What it shows
#
# The paper reports that Rao's Pfa hardly depends on the DNR. It also reports that the
# other detectors stay at or below the nominal Pfa only if their thresholds are set at
# the lowest DNR. The table shows what this run finds. On another
# channel than the paper's, neither those statements nor the reasons above need hold.

# %%
notebook.say(report.false_alarms(rates, "dnr_db"))

# %%
run.save({"pfa": rates}, {"pfa": figure}, captions={"pfa": report.pfa_summary(rates)})
