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
source: str = ""  # "ofdm", or as in docs/running.md; empty is the paper's model
name: str = "fig03"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import ipr
from ipr import notebook, plots, report
from ipr.engine import with_aligned

run = notebook.start(globals())

# %% [markdown]
# ## Set the thresholds, without multipath

# %%
network = run.scenario(dnr_db=dnr_db, mnr_db=mnr_db)
set_at_db = dnr_db if threshold_dnr_db is None else threshold_dnr_db
assumed = run.scenario(dnr_db=set_at_db)
wants_aligned = "gradient" in detectors and "gradient_aligned" not in detectors
added = ["gradient_aligned"] if wants_aligned else []
options = {"seed": seed, "source": run.source}
run.say_how_long(3 * trials + 80 * pd_trials, detectors)  # the ranking included
limits = ipr.thresholds(assumed, pfa, trials, detectors=detectors + added, **options)
limits

# %% [markdown]
# ## Sweep the SNR
#
# Where our phase convention holds Gradient back, the figure also shows the *aligned*
# Gradient, which is free of it. That curve is saved in a table of its own.

# %%
asked_for = limits[~limits["detector"].isin(added)]
grid = snr_db or ipr.transition(network, asked_for, **options)
swept = ipr.probabilities(network, limits, pd_trials, snr_db=grid, **options)
is_added = swept["detector"].isin(added)
curves, aligned = swept[~is_added], swept[is_added]

# %%
highest_pd = swept.groupby("detector")["pd"].max()
is_held_back = any(highest_pd[added] > highest_pd.get("gradient", 1) + 0.02)
figure = plots.sweep(swept if is_held_back else curves, "snr_db", "pd")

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
# At a low DNR, Gradient levels off below Pd = 1. It takes the real part of a product of
# two waveform estimates whose phases the paper leaves free. Under our convention those
# phases sometimes disagree, however strong the echo is. So the plateau comes from our
# convention, and the aligned Gradient does not have it.
#
# In Fig. 5, each detector loses as much as its threshold is too high, which is much for
# Wald and almost nothing for Rao. In Fig. 8, the detectors mistake the multipath for
# noise. That shrinks their statistics while the thresholds stay, so every curve moves
# to the right.
#
# ## What it shows
#
# The paper reports that Rao detects best. It does not say how strong each link is, or
# which phase the Gradients give their eigenvectors. So we rank the detectors with
# free-space links and with equal links, and under both phase conventions. The intervals
# are 95%, and include the error of the thresholds.

# %%
ranking = ipr.compare(
    network,
    pfa,
    trials,
    pd_trials,
    detectors=with_aligned(detectors),
    set_at={"dnr_db": set_at_db, "mnr_db": None},
    **options,
)
if options["source"]:
    notebook.say(
        f"**This run has {report.escape(report.setting(curves))}.** That is not "
        "the paper's model, so its statements and the reasons above need not hold."
    )
notebook.say(report.comparison_table(ranking), report.shortfalls(curves))
if assumed != network:
    notebook.say(
        "The thresholds were set for another DNR or without the multipath, so the "
        "detectors do not all have the same Pfa here."
    )

# %%
best = report.best_detectors_sentence(ranking)
extra = {"pd_aligned": aligned} if is_held_back else {}
run.save(
    tables={"pd": curves, "ranking": ranking} | extra,
    figures={"pd": figure},
    captions={"pd": f"{report.pd_summary(curves)} {best}"},
)
