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
# # Table I: which thresholds give the nominal false-alarm rate?
#
# A detector declares a target when its statistic exceeds a threshold. The threshold is
# chosen so that noise alone exceeds it with a given probability of false alarm (Pfa).
# This notebook finds the thresholds of the paper's five detectors by simulation, at two
# values of the direct-path to noise ratio (DNR).
#
# Without a target, each surveillance channel $x$ holds noise, and each reference
# channel $y$ holds the transmitted waveform in noise. The detectors estimate that
# waveform from the references alone, as $\hat s_0$, and from all the channels, as $\hat
# s_1$. These are the top eigenvectors of (22) and (23), with eigenvalues $\lambda_0$
# and $\lambda_1$. With $r = \|x\|^2 + \|y\|^2 - |\hat s_0^H y|^2$, and with sums over
# the transmitters $j$ and the receivers $k$, the statistics are
#
# $$\text{LRT} = \sum_j (\lambda_1 - \lambda_0),$$
#
# $$\text{Wald} = 2\sum_{jk} \frac{|\hat s_1^H x|^2}{r},$$
#
# $$\text{Rao} = 2\sum_{jk} \frac{|\hat s_0^H x|^2}{r},$$
#
# $$g = 2\sum_{jk} \frac{\hat s_1^H x \, x^H \hat s_0}{r}.$$
#
# LRT is the likelihood ratio test. Gradient is the real part of $g$, and A-Gradient is
# its modulus. [`by_hand`](by_hand.ipynb) explains where these formulas come from.
#
# The factor 2 in Wald and Rao is in the paper's definition (12) and in its Appendix D,
# and comes from the Fisher information of a complex amplitude. Its closed forms (21)
# and (26) drop it, which changes no decision. Its Table 1 keeps it, and so do we.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
source: str = ""  # a channel, such as "ofdm" or "fm"; empty is the paper's model
threshold_source: str = ""  # that thresholds assume, or "paper"; empty is the true one
name: str = "table1"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, paper_values, report

run = notebook.start(globals())

# %% [markdown]
# ## The scenario
#
# The links share the average DNR by free-space loss, unless a scenario file says
# otherwise. These are their DNRs in dB, relative to the average.

# %%
network = run.scenario(dnr_db=0)
relative = 10 * np.log10(network.dnr())
pd.DataFrame(relative, network.transmitter_names, network.receiver_names).round(2)

# %% [markdown]
# ## The thresholds
#
# Each threshold is the simulated value that a share `pfa` of the trials exceed. Two
# values a little above and below it in the sorted list give its 95% interval.

# %%
run.say_how_long(len(dnr_db) * trials, detectors)
options = {"detectors": detectors, "seed": seed, "source": run.threshold_source}
limits = ipr.thresholds(network, pfa, trials, dnr_db=dnr_db, **options)

# %% [markdown]
# Where the setting is the paper's, its own value stands beside ours. We count an entry
# as replicated if it is within 3% of that.

# %%
table = paper_values.beside_table_i(limits)
printed = report.threshold_page(table)
notebook.say(printed)

# %% [markdown]
# Each of these gives the nominal Pfa at one DNR, which the paper calls fixing the
# *size* of the test. A radar that knows only the range of the DNR can take the highest
# threshold in that range. Its Pfa is then never above nominal, which the paper calls
# fixing the *level*.

# %%
ipr.fixed_level(limits)[["detector", "dnr_db", "threshold", "ci_low", "ci_high"]]

# %% [markdown]
# ## Why the thresholds move as they do in the paper's model
#
# Rao measures $x$ along $\hat s_0$, a direction that comes from the reference channels.
# Noise has the same power along every direction, so it hardly matters whether that
# estimate is good or poor. Rao's threshold therefore stays almost where it is.
#
# The other four use $\hat s_1$ or $\lambda_1$, which are fitted to $x$ too. A weak
# reference lets the estimate bend towards the noise in $x$, which then passes for an
# echo, so their thresholds must rise as the DNR falls. Gradient uses $\hat s_1$ once
# and Wald uses it twice, which is why Wald's threshold moves most.
#
# ## What it shows
#
# The ratio of a detector's highest threshold to its lowest says how much it depends on
# the DNR. A ratio near 1 means that one threshold serves all these DNRs.

# %%
by_detector = limits.groupby("detector", sort=False)["threshold"]
(by_detector.max() / by_detector.min()).round(2).to_frame("highest over lowest")

# %% [markdown]
# The paper leaves three things unsaid: the scale of Wald and Rao, the strengths of the
# direct paths, and the phase of the eigenvectors. We chose all three because they fit
# its table, so agreement with it does not confirm them independently. Wald at the low
# DNR is the most sensitive to them. [`readings`](readings.ipynb) shows the
# alternatives, among them one that fits Wald too. That one was found by trying 17, so
# it may not be what the authors did.

# %%
run.save(
    tables={"thresholds": table},
    texts={"thresholds.md": printed, "thresholds.tex": report.threshold_latex(table)},
)
