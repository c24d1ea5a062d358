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
# # Can an exactly CFAR detector use the echoes to find the waveform?
#
# *Beyond the paper.* A detector has a constant false-alarm rate (CFAR) if one threshold
# serves at every direct-path to noise ratio (DNR). Our `cfar` does, but it takes the
# waveform from the reference channels alone. At low DNR those hardly show it, and
# `cfar` falls behind the paper's likelihood ratio test (LRT), which also looks for it
# in the surveillance channels. `cfar_chain` does so too, one receiver at a time:
#
# $$T = -(L-1) \sum_{jk} \ln\left(1 - \frac{|\hat s_{jk}^H
# x_{jk}|^2}{\|x_{jk}\|^2}\right).$$
#
# Here $\hat s_{jk}$ is the top singular vector of the references together with the
# earlier surveillance channels $x_{j1}, \dots, x_{j,k-1}$, each scaled to unit norm.
# Without a target, $x_{jk}$ is independent of all those. Its term is then a unit
# exponential whatever they hold, so $T$ is exactly Gamma$(N_t N_r, 1)$.
#
# `field.ipynb` ranks the chain against the other detectors. This notebook asks how it
# does with one transmitter, what it owes to the order of the receivers, and whether it
# can come closer to the limit at very low DNR.

# %% tags=["parameters"]
dnr_db: list[float] = [-20, -15, -10, 0]  # average DNRs, dB
boosts: list[float] = [1.05, 1.2, 2]  # weights on the earlier surveillance channels
pd_wanted: float = 0.9  # probability of detection to compare at
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 1_000_000  # behind each threshold
pd_trials: int = 10_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "chain"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import itertools
from functools import partial

import numpy as np
import pandas as pd

import ipr
from ipr import baselines, notebook, plots, report
from ipr.beyond import yardstick
from ipr.engine import with_aligned
from ipr.ranking import link_models

run = notebook.start(globals())
network = run.scenario()
levels = list(dict.fromkeys(dnr_db))
compare = partial(
    ipr.compare,
    pfa=pfa,
    trials=trials,
    pd_trials=pd_trials,
    pd_wanted=pd_wanted,
    seed=seed,
)

# %% [markdown]
# ## One transmitter
#
# The table gives the dB of signal-to-noise ratio (SNR) by which each of our detectors
# is behind the best of the paper's LRT, Wald, Rao and A-Gradient, the last under either
# phase convention. Those have thresholds for the true DNR. A negative figure is a lead.

# %%
papers = with_aligned(["lrt", "wald", "rao", "a_gradient"])
alone = compare(
    network.only_transmitter(0),
    detectors=["cfar", "cfar_chain", *papers],
    versus=papers,
    dnr_db=levels,
).sort_values("dnr_db", kind="stable")
notebook.say(report.gaps(alone, "dnr_db", ["cfar", "cfar_chain"]))

# %% [markdown]
# ## The order of the receivers
#
# Any order keeps the Gamma law, if it is chosen without looking at the surveillance
# channels. We try up to six orders. With equal links they would all be alike, so this
# uses the scenario's own links.

# %%
case = baselines.calibrated(network)  # it lists each link's strength, for us to reorder
rankings = []
for order in itertools.islice(itertools.permutations(range(network.nr)), 6):
    reordered = case.replace(
        direct_links_db=np.take(case.direct_links_db, order, axis=1),
        target_links_db=np.take(case.target_links_db, order, axis=1),
    )
    names = ", ".join(network.receiver_names[k] for k in order)
    ranking = compare(
        reordered, detectors="cfar_chain", both_link_models=False, dnr_db=levels
    )
    rankings.append(ranking.assign(order=names))
orders = pd.concat(rankings, ignore_index=True)
orders = orders.drop(columns=["behind_db", "behind_low", "behind_high"])
by_order = orders.pivot(index="order", columns="dnr_db", values="snr_db")
notebook.say(
    f"The SNR in dB that each order needs for Pd = {pd_wanted:g}. "
    "The table on file has the intervals."
)
by_order.round(2)

# %% [markdown]
# ## Coming closer to the limit at very low DNR
#
# The limit's test (`docs/limit.md`) weights each channel by the strength of the signal
# in it. At very low DNR a detectable echo is stronger than the direct path, so that
# test trusts the surveillance channels most. The chain cannot see this, because scaling
# a channel to unit norm hides its extra energy. We can put it back by hand, as a
# *boost* on the earlier surveillance channels. Any boost that is fixed, or that depends
# on the references alone, keeps the Gamma law and so the threshold.


# %%
def boosted(gram: ipr.Gram, boost: float | np.ndarray) -> np.ndarray:
    """The chain, with `boost` times the weight on the earlier surveillance channels."""
    energy = gram.surveillance_energy
    total = 0
    for k in range(gram.nr):
        estimate = gram.waveform(1 / gram.reference_energy, boost / energy[..., :k])
        share = abs(estimate.on_surveillance[..., k]) ** 2 / energy[..., k]
        total -= (gram.samples - 1) * np.log1p(-share).sum(axis=-1)
    return total


# %% [markdown]
# A fixed boost suits one DNR and one $L$. The limit says what it should be instead: an
# echo of SNR $e$ raises its channel's energy by the factor $1 + e$. So we take for $e$
# the echo that is just detectable, which follows from the limit's form too. Channels of
# total signal power $r$ show a share $r / (1 + r)$ of the waveform. The references give
# $\rho$, the sum of their DNRs, and a link has on average $(N_r - 1) / 2$ echoes before
# it. Taking the echoes as weak, $e$ solves
#
# $$L\,e\,\frac{\rho + e\,(N_r - 1) / 2}{1 + \rho} = g,$$
#
# where $g$ is the integrated SNR that each link would need if the waveform were known.
# We estimate $\rho$ from the coherence between the references. Nothing is tuned.


# %%
def adaptive(gram: ipr.Gram, g: float) -> np.ndarray:
    """The chain, boosted by the echo that is just detectable at the estimated DNR."""
    nr, samples, energy = gram.nr, gram.samples, gram.reference_energy
    if nr == 1:
        return boosted(gram, 1)  # no channel comes earlier

    # The squared coherence of two references is (DNR / (1 + DNR))² + 1 / L or so.
    first, second = np.triu_indices(nr, 1)
    products = abs(gram.matrix[..., first, second]) ** 2
    squared = np.mean(products / (energy[..., first] * energy[..., second]), axis=-1)
    coherence = np.sqrt(np.maximum(squared - 1 / samples, 0))
    rho = nr * coherence / (1 - coherence)

    needed = g * (1 + rho) / samples
    echo = 2 * needed / (rho + np.sqrt(rho**2 + 2 * (nr - 1) * needed))
    return boosted(gram, 1 + echo[..., None])


steady = network.replace(fluctuation=None)
known_db = ipr.required_snr_db(steady, pfa, pd_wanted, known_waveform=True)
variants = {f"Boost {boost:g}": partial(boosted, boost=boost) for boost in boosts}
variants["Adaptive boost"] = partial(adaptive, g=L * 10 ** (known_db / 10))
threshold = ipr.cfar_threshold(pfa, links=network.nt * network.nr)

rankings, gaps = [], []
for links in link_models(network).values():
    ranking = compare(
        links,
        detectors={"lrt": "lrt", "cfar_chain": "cfar_chain"} | variants,
        thresholds=dict.fromkeys(variants, threshold),
        versus="cfar_chain",
        both_link_models=False,
        dnr_db=sorted(levels)[:3],
    )
    rankings.append(ranking)
    gaps.append(yardstick.from_limit(ranking, links, pfa, pd_wanted, seed))
table = pd.concat(rankings, ignore_index=True)
from_limit = pd.concat(gaps, ignore_index=True)

# %%
title = f"What a boost gains at very low DNR. {report.setting(table)}"
shown = from_limit["detector"].isin(["limit", "lrt", "cfar_chain", "Adaptive boost"])
figure = plots.sweep(from_limit[shown], "dnr_db", "behind_db", title)

# %% [markdown]
# ## What it shows

# %%
spreads = [
    f"{spread:.2f} dB at a DNR of {level:g} dB"
    for level, spread in by_order.apply(np.ptp).items()
]
tried = table[table["detector"] == "Adaptive boost"]
gains = [
    f"{-rows['behind_db'].mean():z.1f} dB at a DNR of {level:g} dB"
    for level, rows in tried.groupby("dnr_db")
]
summary = (
    f"Averaged over the link models, the adaptive boost gains this on the plain "
    f"chain: {report.joined(gains)}."
)
notebook.say(
    f"The best and the worst order differ by {report.joined(spreads)}.",
    "The dB by which each variant is behind the plain chain, where a negative figure "
    "is a gain:",
    report.gaps(table, "dnr_db", ["lrt", *variants]),
    summary,
)

# %%
run.save(
    tables={
        "boost": table,
        "limit": from_limit,
        "order": orders,
        "one_transmitter": alone,
    },
    figures={"boost": figure},
    captions={"boost": summary},
)
