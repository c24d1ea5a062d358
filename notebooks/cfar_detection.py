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
# # What does an exact false-alarm rate cost in detection?
#
# *This goes beyond the paper.* Our detectors `cfar` and `cfar_chain` have a constant
# false-alarm rate (CFAR): their threshold does not depend on the direct-path to noise
# ratio (DNR), nor on the multipath to noise ratio (MNR). Do they pay for that with a
# higher signal to noise ratio (SNR) for the same probability of detection (Pd)?
#
# To find out, we give the paper's detectors an advantage. Their thresholds are
# simulated for the true DNR and the true multipath, so that every detector has the same
# probability of false alarm (Pfa).

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB; each gets a panel
multipath_db: float = 0  # average MNR of one more panel, at the last DNR, dB
snr_db: list[float] = []  # average SNRs, dB; empty finds the whole transition
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 1_000_000  # behind each threshold and each Pfa point
pd_trials: int = 20_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "cfar_cost"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.engine import with_aligned
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())

# %% [markdown]
# ## Against Rao, in the cases of Figs. 3, 4 and 8
#
# Rao is the detector that the paper recommends. We simulate its Pd curve, and those of
# our two detectors, in each case.

# %%
network = run.scenario()
ours = ["cfar", "cfar_chain"]
cases = [network.replace(dnr_db=level) for level in dnr_db]
if network.scatterer is None:
    notebook.say("The scenario has no scatterer, so multipath is left out.")
else:
    cases.append(cases[-1].replace(mnr_db=multipath_db))


def named(case: ipr.Scenario) -> str:
    parts = [f"DNR = {case.dnr_db:g} dB"]
    if case.nt < network.nt:
        parts.append("Nt = 1")
    if case.mnr_db is not None:
        parts.append(f"MNR = {case.mnr_db:g} dB")
    return ", ".join(parts)


curves = {}
for case in cases:
    rao = ipr.thresholds(case, pfa, trials, detectors="rao", seed=seed)
    limits = pd.concat([rao, cfar_thresholds(case, pfa, ours)])
    grid = snr_db or ipr.transition(case, limits, seed=seed)
    table = ipr.probabilities(case, limits, pd_trials, snr_db=grid, seed=seed)
    curves[named(case)] = table

# %% [markdown]
# The three curves lie almost on top of each other, so the figure shows the distance
# between them: the extra SNR that each of our detectors needs to reach the same Pd as
# Rao. Most of each interval is the error of Rao's simulated threshold, which moves all
# the points of a panel together.

# %%
pd_levels = np.arange(1, 10) / 10
extra = {
    case: report.extra_snr(table, "rao", pd_levels).assign(case=case)
    for case, table in curves.items()
}
figure = plots.sweeps(extra, "pd", "extra_snr_db")

# %% [markdown]
# ## Against a receiver that knows the waveform
#
# A receiver that knew the waveform and the noise powers would sum $2|s_j^H x_{jk}|^2 /
# (L\sigma_{jk}^2)$ over the links. That sum is noncentral $\chi^2$, with $2N_tN_r$
# degrees of freedom and noncentrality $2L\sum_{jk} \mathrm{SNR}_{jk}$. Its Pd is an
# upper bound for detectors that, like these, give all links the same weight. The
# distance to it is the price of learning the waveform from noisy reference channels.

# %%
all_curves = pd.concat(curves.values())
span = np.unique(all_curves["snr_db"])
nominal = report.nominal_pfa(all_curves)
targets = [network.replace(snr_db=level) for level in span]
bound = [ipr.predicted_pd(each, nominal, known_waveform=True) for each in targets]
known = pd.DataFrame({"snr_db": span, "pd": bound})

chain = {case: each.query("detector == 'cfar_chain'") for case, each in curves.items()}
bound_figure = plots.sweeps(chain, "snr_db", "pd", bound=known)

# %% [markdown]
# ## Against the best of the paper's detectors, in harder cases
#
# We add three cases at the lowest DNR: two with multipath, and one with a single
# transmitter as in Fig. 9. The paper does not say how strong each link is, so each case
# is run with free-space links and with equal ones.
#
# In each case the yardstick is the best of the paper's LRT, Wald, Rao and A-Gradient,
# the last under both phase conventions. The table gives the extra SNR in dB that a
# detector needs over that yardstick, for Pd = 0.9. A negative figure means that the
# detector is ahead.

# %%
low = network.replace(dnr_db=min(dnr_db))
if network.scatterer is not None:
    cases += [low.replace(mnr_db=level) for level in (low.dnr_db, multipath_db)]
cases.append(low.only_transmitter(0))

papers = list(with_aligned(["lrt", "wald", "rao", "a_gradient"]))
options = {"detectors": ours + papers, "versus": papers, "seed": seed}
ranking = pd.concat(
    ipr.compare(case, pfa, trials, pd_trials, **options).assign(case=named(case))
    for case in dict.fromkeys(cases)
)
notebook.say(report.gaps(ranking, "case", [*ours, "rao"]))

# %% [markdown]
# ## What it shows
#
# The figures below assume that the paper's thresholds are reset whenever the DNR or the
# multipath changes. If a threshold was set before the multipath came, as in Fig. 8,
# Rao's Pfa falls and it needs more SNR. The CFAR detectors never need such a reset.

# %%
summary = (
    "Over all the cases of this notebook, this is the extra SNR that our detectors "
    "need over the best of the paper's, at equal Pfa. "
) + " ".join(report.span(ranking, detector) for detector in ours)
notebook.say(report.escape(summary))

# %%
run.save(
    tables={
        "pd": all_curves,
        "extra_snr": pd.concat(extra.values()),
        "known_waveform": known,
        "ranking": ranking,
    },
    figures={"pd": figure, "known_waveform": bound_figure},
    captions={
        "pd": f"The figure shows the extra SNR over Rao at each Pd. {summary}",
        "known_waveform": "The distance between the two curves is the price of "
        "learning the waveform from noisy reference channels.",
    },
)
