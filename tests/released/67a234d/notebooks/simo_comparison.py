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
name: str = "fig09"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import ipr
from ipr import notebook, plots, report
from ipr.engine import with_aligned

run = notebook.start(globals())

# %% [markdown]
# ## Keep one transmitter, and set the thresholds

# %%
single_channel = ["p1_rao", "p2_lrt", "p3_lrt"]
network = run.scenario(dnr_db=dnr_db).only_transmitter(transmitter)
set_at = {"dnr_db": dnr_db if threshold_dnr_db is None else threshold_dnr_db}
compared = detectors + single_channel
wants_aligned = "gradient" in detectors and "gradient_aligned" not in detectors
added = ["gradient_aligned"] if wants_aligned else []
limits = ipr.thresholds(
    network, pfa, trials, detectors=compared + added, seed=seed, **set_at
)
limits

# %% [markdown]
# ## Sweep the SNR
#
# Where our phase convention holds Gradient back, the figure also shows the *aligned*
# Gradient, which is free of it. That curve is saved in a table of its own.

# %%
asked_for = limits[~limits["detector"].isin(added)]
grid = snr_db or ipr.transition(network, asked_for, seed=seed)
swept = ipr.probabilities(network, limits, pd_trials, snr_db=grid, seed=seed)
is_added = swept["detector"].isin(added)
curves, aligned = swept[~is_added], swept[is_added]

# %%
highest_pd = swept.groupby("detector")["pd"].max()
is_held_back = any(highest_pd[added] > highest_pd.get("gradient", 1) + 0.02)
figure = plots.sweep(swept if is_held_back else curves, "snr_db", "pd")

# %% [markdown]
# ## Why the curves look as they do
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
# Wald's depends most on the DNR, so it falls back to the single-channel curves. In Fig.
# 9, Gradient levels off below Pd = 1. That comes from our convention for the phase of
# its eigenvectors, which [`pd_vs_snr`](pd_vs_snr.ipynb) explains.
#
# ## What it shows
#
# The paper reports that every two-channel detector is well ahead at a known DNR, and
# that all but Wald stay ahead when the thresholds are too high. It leaves open the
# strengths of the links and the phase convention, so we repeat the ranking under both
# choices of each. The intervals are 95%, and include the error of the thresholds.

# %%
ranking = ipr.compare(
    network,
    pfa,
    trials,
    pd_trials,
    detectors=with_aligned(compared),
    set_at=set_at,
    seed=seed,
)
notebook.say(report.comparison_table(ranking), report.shortfalls(curves))
for model, rows in ranking.groupby("links", sort=False):
    is_single = rows["detector"].isin(single_channel)
    best_single_db = rows.loc[is_single, "ci_low"].min()
    ahead = rows.loc[rows["ci_high"] < best_single_db, "detector"]
    who = report.listed(ahead) if len(ahead) else "no detector"
    verb = "are" if len(ahead) > 1 else "is"
    notebook.say(
        f"With {report.links(model)}, {who} {verb} clearly ahead of all three "
        "single-channel detectors at Pd = 0.9."
    )

# %%
best = report.best_detectors_sentence(ranking)
extra = {"pd_aligned": aligned} if is_held_back else {}
run.save(
    tables={"pd": curves, "ranking": ranking} | extra,
    figures={"pd": figure},
    captions={"pd": f"{report.pd_summary(curves)} {best}"},
)
