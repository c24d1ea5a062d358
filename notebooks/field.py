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
# # How close to the limit are the detectors?
#
# *Beyond the paper.* The paper compares its detectors only with each other and with
# single-channel ones. This notebook asks how much room there is for a better one. It
# measures the paper's detectors, four published ones and ours against one yardstick:
# the least signal-to-noise ratio (SNR) that a detector of their class could need. That
# class is the detectors of the Gram matrix that ignore the echoes' phases.
#
# That limit is the best test of a receiver that is told the noise powers, the direct
# paths $b$ and the size of each echo, but not the waveform or the echoes' phases. Let
# $G$ be the Gram matrix of one transmitter's channels, in units of their noise, and
# $G_{yy}$ its block for the reference channels. With echoes $\alpha$ and
# $a = (b, \alpha)$, that transmitter's likelihood ratio is
#
# $$e^{-L\|\alpha\|^2}\,
# \frac{\text{mean of } {}_0F_1(L;\, L\,a^H G a)}{{}_0F_1(L;\, L\,b^H G_{yy} b)},$$
#
# where the mean is over the echoes' phases. `ipr.snr_limit` finds the SNR that this
# test needs. A detector outside the class, such as one that knows the waveform, can
# need less. `docs/limit.md` derives the limit and checks it.

# %% tags=["parameters"]
dnr_db: list[float] = [-20, -15, -12, -10, -5, 0, 10, 20]  # average DNRs, dB
error_db: list[float] = [0, 0.25, 1, 3]  # calibration errors, ± dB
miscalibrated_dnr_db: float = -10  # average DNR at which those are tried, dB
pd_wanted: float = 0.9  # probability of detection to compare at
detectors: list[str] = ["lrt", "wald", "rao", "a_gradient"]  # the paper's, or your own
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 2_000_000  # behind each threshold
pfa_trials: int = 500_000  # behind each Pfa point
pd_trials: int = 20_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "field"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import baselines, notebook, plots, report
from ipr.beyond import yardstick
from ipr.engine import PAPER_DETECTORS, resolve, with_aligned
from ipr.estimates import cfar_thresholds
from ipr.ranking import link_models

run = notebook.start(globals())

# %% [markdown]
# ## The contestants
#
# The paper's detectors include A-Gradient under both phase conventions. The four
# published ones are below, where $\lambda_1$ is the top eigenvalue and $j$ counts the
# transmitters. `docs/references.md` has their sources, and says which formulas we
# derived.
#
# | Detector | Statistic | Noise powers |
# |---|---|---|
# | Known noise | $\sum_j \lambda_1(G) - \lambda_1(G_{yy})$ | known |
# | Common noise | the same over $\sum_j \text{tr}\,G - \lambda_1(G)$ | all equal |
# | Cross-correlation | each link's squared coherence, summed | any |
# | Canonical correlation | $-\sum_j \ln(1 - k_j^2)$, the largest $k$ | any |
#
# Ours are `cfar`, the chain and the weighted chain. The last is told the free-space
# geometry. It weights a link by $g / (1 + g)$, where $g$ is that link's share of a
# total integrated SNR of 20, which is roughly what a detection takes. It keeps those
# weights when the links are in fact equal, to show what a wrong guess costs.

# %%
network = run.scenario()
models = link_models(network)
own_links = next(iter(models))  # free space, unless the scenario gives its own
echoes = models[own_links].replace(snr_db=0).snr()
g = 20 * echoes / echoes.sum()

ours = ["cfar", "cfar_chain", ipr.Weighted(g / (1 + g))]
published = [
    baselines.known_noise,
    baselines.common_noise,
    baselines.cross_correlation,
    baselines.canonical,
]
chosen = list(resolve(with_aligned(detectors), network.nt, network.nr))
papers = [key for key in chosen if key in with_aligned(PAPER_DETECTORS)]
yours = [key for key in chosen if key not in papers]

# %% [markdown]
# ## The distance from the limit
#
# Each detector's threshold is set for the true direct-path to noise ratio (DNR), so
# all have the same probability of false alarm (Pfa). Every channel has unit noise
# power, as the first two published detectors assume. We then find the SNR at which
# each reaches the wanted probability of detection (Pd), and subtract the limit's. For a
# fading target, the limit's receiver is told only the mean power of each echo.

# %%
cases = {model: baselines.calibrated(each) for model, each in models.items()}
cases["fading target"] = cases[own_links].replace(fluctuation="swerling1")

rankings, gaps = [], []
for model, links in cases.items():
    ranking = ipr.compare(
        links,
        pfa,
        trials,
        pd_trials,
        detectors=[*with_aligned(detectors), *ours, *published],
        pd_wanted=pd_wanted,
        versus=chosen,
        both_link_models=False,
        seed=seed,
        dnr_db=list(dict.fromkeys(dnr_db)),
    ).assign(case=model)
    rankings.append(ranking)
    ranking = yardstick.with_best(ranking, papers, "paper_best")
    gaps.append(yardstick.from_limit(ranking, links, pfa, pd_wanted, seed))
table = pd.concat(rankings, ignore_index=True)
from_limit = pd.concat(gaps, ignore_index=True)

# %%
leaders = ["limit", "paper_best", "cfar_chain", "cfar_weighted", *yours]
sizes = report.setting(table.drop(columns="links"))  # each panel names its links
title = f"How far the best detectors are from the limit. {sizes}"
shown = from_limit[from_limit["detector"].isin(leaders)]
limit_figure = plots.sweep(shown, "dnr_db", "behind_db", title)

# %% [markdown]
# The gap opens at low DNR because the limit's receiver knows things that then matter.
# It knows the noise powers, so a rise in a surveillance channel's energy is evidence of
# a target. It knows the direct paths, so it can add the references before they are
# strong enough to show their own phases. The gap that remains at high DNR with
# free-space links is the worth of knowing which echoes are strong.

# %%
limit_page = report.gaps(from_limit[from_limit["detector"] != "limit"], "dnr_db")
notebook.say("The dB by which each detector is above the limit:", limit_page)

# %% [markdown]
# ## Among the exactly CFAR detectors, the gain is in power
#
# A detector has a constant false-alarm rate (CFAR) if one threshold gives the same Pfa
# at every DNR and noise power. Cross-correlation and canonical correlation already do
# that exactly, as our chain does. What sets the chain apart is the SNR that it needs.

# %%
exactly_cfar = ["limit", "cfar_chain", "cross_correlation", "canonical"]
title = f"Three exactly CFAR detectors. {sizes}"
shown = from_limit[from_limit["detector"].isin(exactly_cfar)]
cfar_figure = plots.sweep(shown, "dnr_db", "behind_db", title)

# %% [markdown]
# ## Receivers with unequal gains
#
# This is the paper's motive. The thresholds stay as they were, and the receivers' gains
# are spread evenly from $-e$ to $+e$ dB. A gain scales signal and noise alike, so every
# DNR is unchanged.

# %%
case = cases[own_links].replace(dnr_db=miscalibrated_dnr_db)
exact = cfar_thresholds(case, pfa, ["cfar", "cfar_chain"])
simulated = ipr.thresholds(
    case, pfa, trials, detectors=detectors + published, seed=seed
)
simulated = simulated[~simulated["detector"].isin(exact["detector"])]
thresholds = pd.concat([simulated, exact])

spread = np.linspace(-1, 1, network.nr)
gains = [np.multiply(case.noise_variance, 10 ** (e * spread / 10)) for e in error_db]
between = ipr.probabilities(
    case, thresholds, pfa_trials, noise_variance=gains, seed=seed
)
between = between.drop(columns="noise_variance")
between.insert(1, "error_db", error_db * len(thresholds))

digests = ["links", "network", "threshold_network"]  # left out of the titles
setting = report.title(between.drop(columns=digests, errors="ignore"))
title = f"False alarms when the receivers' gains differ\n{setting}"
between_figure = yardstick.drift_figure(between, "error_db", title=title)

# %% [markdown]
# ## A receiver whose two channels have unequal gains
#
# The paper's model does not allow for this. Its detectors divide both channels of a
# receiver by one energy, so they take a stronger surveillance channel for a target.
# The figure leaves out the two calibrated detectors, which are in the table on file.

# %%
calibrated_db = {0.1, 0.25, 0.5, 1}  # what is left in a calibrated receiver
wide_db = {share * max(error_db) for share in (-1, -1 / 3, 0, 1 / 3, 1)}
imbalances = sorted(wide_db | calibrated_db)
within = ipr.probabilities(
    case, thresholds, pfa_trials, imbalance_db=imbalances, seed=seed
)
shown = within[~within["detector"].isin(["known_noise", "common_noise"])]
setting = report.title(shown.drop(columns=digests, errors="ignore"))
title = f"False alarms when a receiver's two channels differ\n{setting}"
within_figure = yardstick.drift_figure(shown, "imbalance_db", title=title)

# %% [markdown]
# Calibration leaves an imbalance of up to about 1 dB. The table gives Pfa over the
# nominal Pfa in that range. Its 95% intervals include the error of the thresholds.

# %%
is_shown = within["detector"].isin(chosen) & within["imbalance_db"].between(0, 1)
ratios = within[is_shown].assign(
    ratio=lambda rows: rows["pfa"] / rows["nominal_pfa"],
    ci_low=lambda rows: rows["outer_low"] / rows["nominal_pfa"],
    ci_high=lambda rows: rows["outer_high"] / rows["nominal_pfa"],
)
ratios["text"] = report.intervals(ratios, "ratio", ",.1f")
wide = ratios.pivot(index="imbalance_db", columns="detector", values="text")
wide = wide.rename(columns=report.label).rename_axis("Imbalance (dB)").reset_index()
notebook.say(report.markdown(wide))

# %% [markdown]
# ## What it shows

# %%
steady = from_limit[from_limit["case"].isin(models)]
levels = sorted(steady["dnr_db"].unique())


def distance(detector: str, level: float) -> str:
    """How far one detector is from the limit at one DNR, under each link model."""
    rows = steady[(steady["detector"] == detector) & (steady["dnr_db"] == level)]
    return report.joined(
        f"{row.behind_db:z.2f} ± {row.behind_high - row.behind_db:.2f} dB "
        f"with {report.links(row.case)}"
        for row in rows.itertuples()
    )


best, subject = "paper_best", "the best of the paper's detectors"
if not papers:
    best, subject = "cfar_chain", "the chain"
summary = " ".join(
    f"At a DNR of {level:g} dB, {subject} is above the limit by "
    f"{distance(best, level)}."
    for level in dict.fromkeys([levels[-1], levels[0]])
)
middle = levels[(len(levels) - 1) // 2]
power = (
    f"At a DNR of {middle:g} dB, the chain is above the limit by "
    f"{distance('cfar_chain', middle)}. For cross-correlation it is "
    f"{distance('cross_correlation', middle)}, and for canonical correlation "
    f"{distance('canonical', middle)}."
)

# The lowest DNR stands apart, so the comparison with the paper leaves it out.
lowest = levels[:2][-1]
upper = table[table["dnr_db"] >= lowest]
chain = report.span(upper[upper["case"].isin(models)], "cfar_chain")
against = [f"Both link models: {chain}"] + [
    f"{report.links(model).capitalize()}: {report.span(rows, 'cfar_weighted')}"
    for model, rows in upper.groupby("case", sort=False)
]


def held(rates, flaw: str) -> str:
    """Which detectors a flaw leaves alone, and the highest Pfa among the others."""
    still = report.joined(map(report.label, yardstick.unmoved(rates)))
    worst = rates.loc[rates["events"].idxmax()]
    return (
        f"When {flaw}, these keep the same Pfa: {still}. The highest Pfa is "
        f"{worst['events'] / worst['trials']:.2g}, for "
        f"{report.label(worst['detector'])}, "
        f"where {worst['nominal_pfa']:g} was intended."
    )


calibration = held(between, "the receivers' gains differ")
balance = held(shown, "a receiver's two channels differ")
notebook.say(
    f"**The limit.** {report.escape(summary)}",
    f"**Exactly CFAR.** {power}",
    f"**Our chains' extra SNR over the best of {report.listed(chosen)},** at DNRs of "
    f"{lowest:g} dB and above:",
    "\n".join(f"- {line}" for line in against),
    f"**Calibration.** {report.escape(calibration)}",
    f"**Balance.** {report.escape(balance)}",
    "`docs/beyond.md` advises which detector to use.",
)

# %% [markdown]
# On file, the table `limit` measures each detector from the limit, and the table `snr`
# measures it from the best of `detectors`.

# %%
run.save(
    tables={
        "snr": table,
        "limit": from_limit,
        "pfa": between,
        "pfa_imbalance": within,
    },
    figures={
        "snr": limit_figure,
        "cfar": cfar_figure,
        "pfa": between_figure,
        "pfa_imbalance": within_figure,
    },
    texts={"snr.md": report.gaps(table, "dnr_db"), "limit.md": limit_page},
    captions={
        "snr": summary,
        "cfar": power,
        "pfa": calibration,
        "pfa_imbalance": balance,
    },
)
