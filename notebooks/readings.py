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
# # How much rests on what the paper leaves unsaid?
#
# To simulate the paper, we had to fill four gaps in its description. This notebook
# tries other readings of each. DNR is the direct-path to noise ratio, SNR the echo's
# signal to noise ratio, Pfa the probability of false alarm, and Pd that of detection.
#
# 1. **The strength of each direct path.** We take free-space loss, $|\beta_{jk}|^2
#    \propto 1/d_{jk}^2$, because it fits Table I. The alternatives here are equal
#    links, and free-space loss with each transmitter's links scaled to the average DNR
#    separately.
# 2. **The strength of each echo.** We take free-space loss too. Table I has no target,
#    so it is no evidence for that choice. Every ranking in this project is therefore
#    repeated with equal links.
# 3. **The phase of two eigenvectors.** The Gradient statistics contain $\hat s_1^H x \,
#    x^H \hat s_0$, and equations (22) and (23) fix the phase of neither estimate. By
#    default we make each estimate end on a positive sample, as a dense eigensolver
#    would, because that fits Table I. The *aligned* versions instead rotate $\hat s_1$
#    so that $\hat s_1^H \hat s_0 > 0$.
# 4. **The scale of two statistics.** Table I fits Wald and Rao at twice their printed
#    formulas, (21) and (26). That doubles their thresholds, and moves no curve.
#
# Three of these were chosen because they fit Table I, so our agreement with that table
# is not an independent confirmation.
#
# We tried 17 readings against the table, and the list of them was not kept. This
# notebook runs six, and checks the scale by a formula:
#
# | Direct paths | Phase of the Gradients |
# |---|---|
# | free-space loss (our choice) | last sample positive (our choice), and aligned |
# | equal links | last sample positive, and aligned |
# | free-space loss, scaled per transmitter | last sample positive, and aligned |

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; the curves are drawn at the first
snr_db: list[float] = []  # average SNRs, dB; empty finds the whole transition
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
pd_trials: int = 100_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "readings"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, paper_values, plots, report
from ipr.audit.evidence import per_transmitter
from ipr.engine import PAPER_DETECTORS, with_aligned

run = notebook.start(globals())

# %% [markdown]
# ## The factor 2, checked without simulation
#
# Without a target, $|\hat s_0^H x|^2 / \sigma^2$ is a unit exponential on each link, so
# its sum over the links is Gamma$(N_t N_r, 1)$. Call the upper $p_{fa}$ quantile of
# that law $Q$. The estimate $\hat s_0$ takes the signal and about $1/N_r$ of the noise
# out of each reference channel, so the denominator of (26) is about $\sigma^2 L (2 -
# 1/N_r)$. The threshold of (26), as printed, is then close to
#
# $$\frac{Q}{L (2 - 1/N_r)}.$$

# %%
network = run.scenario(direct_links_db=None, target_links_db=None, links="path_loss")
quantile = ipr.cfar_threshold(pfa, network.nt * network.nr)
printed = quantile / (network.samples * (2 - 1 / network.nr))
notebook.say(
    f"With the formula as printed, Rao's threshold would be {printed:.4f}. Twice that "
    f"is **{2 * printed:.4f}**."
)
if paper_values.is_papers(network, pfa):
    tabulated = paper_values.TABLE_I.query("detector == 'rao'")["paper"].map(str)
    notebook.say(f"Table I gives {report.joined(tabulated)}, at its two DNRs.")

# %% [markdown]
# ## Table I under each reading of the direct paths
#
# The aligned Gradients are set beside the paper's entries for the Gradients, to show
# which phase fits them better.

# %%
readings = {
    "path_loss": network,
    "equal": network.replace(links="equal"),
    "per_transmitter": per_transmitter(network),
}
options = {"detectors": with_aligned(PAPER_DETECTORS), "seed": seed}
limits = pd.concat(
    ipr.thresholds(each, pfa, trials, dnr_db=dnr_db, **options).assign(case=key)
    for key, each in readings.items()
)

# Table I is tried for every reading, and for both phase conventions.
tabulated = paper_values.TABLE_I.set_index(["detector", "dnr_db"])["paper"]
keys = zip(
    limits["detector"].str.removesuffix("_aligned"), limits["dnr_db"], strict=True
)
is_papers = paper_values.is_papers(network, pfa)
table = limits.assign(paper=[tabulated.get(key) if is_papers else None for key in keys])
table["deviation_percent"] = 100 * (
    table["threshold"] / table["paper"].astype(float) - 1
)
for key, rows in table.groupby("case", sort=False):
    papers_five = rows[rows["detector"].isin(PAPER_DETECTORS)]
    worst = papers_five["deviation_percent"].abs().max()
    fit = f"the paper's five detectors are within {worst:.1f}% of Table I"
    if np.isnan(worst):
        fit = "the thresholds are these. Table I has no entry for this setting"
    notebook.say(
        f"**With {report.links(key)},** {fit}.",
        report.markdown(report.threshold_table(rows)),
    )

# %% [markdown]
# At a low DNR, Wald's threshold follows the summed DNR of the weaker transmitter, which
# the third reading raises. That reading was one of the 17 that we tried.
# So it is enough to cause Wald's difference, but we do not know that it was the
# authors' choice. Raising the DNR by just 0.1 dB has a like effect:

# %%
shifted_db = [dnr_db[0], dnr_db[0] + 0.1]
wald = ipr.thresholds(
    network, pfa, trials, dnr_db=shifted_db, detectors="wald", seed=seed
)
wald[["detector", "dnr_db", "threshold", "ci_low", "ci_high", "trials"]]

# %% [markdown]
# ## Detection under each link model and phase
#
# Most of the Pd curves lie almost on top of each other. So the figure shows the extra
# SNR that each detector needs to reach the same Pd as Rao. A detector below the zero
# line is better than Rao.

# %%
pd_levels = np.arange(1, 10) / 10
curves, extra = [], {}
for key in ("path_loss", "equal"):
    case = readings[key].replace(dnr_db=dnr_db[0])
    rows = limits[(limits["case"] == key) & (limits["dnr_db"] == dnr_db[0])]
    grid = snr_db or ipr.transition(case, rows, seed=seed)
    found = ipr.probabilities(case, rows, pd_trials, snr_db=grid, seed=seed)
    curves.append(found)
    heading = report.links(key).capitalize()
    extra[heading] = report.extra_snr(found, "rao", pd_levels)

figure = plots.sweeps(extra, "pd", "extra_snr_db")

# %% [markdown]
# ## What it shows
#
# The table measures the gaps at one Pd more finely, with paired 95% intervals. If the
# best detector changes from one link model to the other, then the paper's ranking rests
# on something that it does not state.

# %%
case = network.replace(dnr_db=dnr_db[0], snr_db=0)
ranking = ipr.compare(case, pfa, trials, pd_trials, **options)
snr_per_transmitter = case.snr().sum(axis=1)
share = snr_per_transmitter.max() / snr_per_transmitter.sum()
notebook.say(
    report.comparison_table(ranking),
    f"With free-space links, one transmitter supplies {share:.0%} of the echo's SNR.",
)

# %%
run.save(
    tables={
        "thresholds": table,
        "pd": pd.concat(curves),
        "extra_snr": pd.concat(extra.values()),
        "ranking": ranking,
        "wald": wald,
    },
    figures={"pd": figure},
    captions={"pd": report.best_detectors_sentence(ranking)},
)
