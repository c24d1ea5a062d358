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

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
source: str = ""  # "ofdm", or as in docs/running.md; empty is the paper's model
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
limits = ipr.thresholds(
    network,
    pfa,
    trials,
    dnr_db=dnr_db,
    detectors=detectors,
    seed=seed,
    source=run.source,
)

# %%
table = paper_values.beside_table_i(limits, network)
printed = report.threshold_table(table)
caption = (
    f"Each threshold comes from {table['trials'].min():,} trials, with "
    f"{report.escape(report.setting(table))}."
)
notebook.say(report.markdown(printed), caption)

# %% [markdown]
# Each of these gives the nominal Pfa at one DNR, which the paper calls fixing the
# *size* of the test. A radar that knows only the range of the DNR can take the highest
# threshold in that range. Its Pfa is then never above nominal, which the paper calls
# fixing the *level*.

# %%
ipr.fixed_level(limits)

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

# %%
by_detector = table.groupby("detector", sort=False)["threshold"]
swing = by_detector.max() / by_detector.min()
factors = [f"{factor:.2f} for {report.listed([key])}" for key, factor in swing.items()]
if table["dnr_db"].nunique() > 1:
    notebook.say(
        "Across these DNRs, the ratio of the highest threshold to the lowest is "
        f"{report.joined(factors)}."
    )

# %%
tolerance = paper_values.TABLE_I_TOLERANCE
compared = table.dropna(subset="paper")
misses = compared[compared["deviation_percent"].abs() > 100 * tolerance]
if compared.empty:
    notebook.say("The paper has no thresholds for this setting.")
else:
    notebook.say(
        f"We match {len(compared) - len(misses)} of the {len(compared)} entries to "
        f"within {tolerance:.0%} of the paper's value."
    )
for row in misses.itertuples():
    notebook.say(
        f"Our threshold for {report.label(row.detector)} at {row.dnr_db:g} dB differs "
        f"from the paper's by {row.deviation_percent:+.1f}%."
    )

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
    texts={
        "thresholds.md": f"{report.markdown(printed)}\n{caption}\n",
        "thresholds.tex": report.threshold_latex(table),
    },
)
