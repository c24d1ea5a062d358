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
# # Is the exact likelihood ratio better than the paper's?
#
# *Beyond the paper.* The paper's likelihood ratio test (LRT) is an approximation. Once
# the amplitudes and noise variances are set to their most likely values, the
# log-likelihood (14) of a waveform $s$ is, up to a constant,
#
# $$-2L \sum_{jk} \ln(1 - q_{jk}), \qquad
# q_{jk} = \frac{|s_j^H y_{jk}|^2 + |s_j^H x_{jk}|^2}{\|y_{jk}\|^2 + \|x_{jk}\|^2}.$$
#
# Here $q_{jk}$ is the share of a link's energy that lies along the waveform. Without a
# target, its numerator has no $x$ term. The paper replaces $-\ln(1 - q)$ by $q$, as its
# Appendix A says, which is accurate while $q$ is small. Our generalised likelihood
# ratio test (GLRT) keeps the logarithm. It climbs to the maximum by repeated
# top-eigenvector steps, with the weights $1/(1 - q_{jk})$.

# %% tags=["parameters"]
dnr_db: list[float] = [-15, -10, 0, 10, 20]  # average DNRs, dB
pd_wanted: float = 0.9  # probability of detection to compare at
evaluations: int = 60_000  # behind each GLRT threshold, by subset simulation
records: int = 40  # sample-level records per DNR in the search for local maxima
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 1_000_000  # behind each threshold and each Pfa point
pd_trials: int = 10_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "glrt"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.audit import likelihood
from ipr.detectors import climb
from ipr.engine import PAPER_DETECTORS, resolve, with_aligned
from ipr.intervals import binomial_interval
from ipr.ranking import link_models

run = notebook.start(globals())
network = run.scenario()

# %% [markdown]
# ## Are there local maxima?
#
# The logarithm rewards fitting one link very well, so each link can have a maximum of
# its own. The detector therefore climbs from the paper's estimate and from each link,
# and keeps the highest result. We test that on records without a target, at every
# second direct-path to noise ratio (DNR) of the list. We count how often the paper's
# estimate alone ends on a lower maximum. We also let a general optimiser, L-BFGS, try
# to beat the detector by adjusting every sample of $s$ from random starts.

# %%
same = 0.01  # log-likelihoods closer than this count as the same maximum
starts = np.vstack([np.ones(network.nr), np.eye(network.nr)])  # weights of the links
rng = np.random.default_rng(seed)
rows = []
for level in dnr_db[::2]:
    case = network.replace(dnr_db=level, samples=min(L, 1024)).only_transmitter(0)
    y, x = ipr.align(case, *ipr.receive(case, records, seed))
    gram = ipr.Gram.from_samples(y, x)
    climbs = [climb(gram, np.tile(w, (records, 1, 1)), target=True) for w in starts]

    # `climb` gives the gain over the log-likelihood of noise alone, so we add that.
    count = 2 * case.samples
    variances = gram.link_energy[:, 0] / count
    noise_alone = -count * np.sum(1 + np.log(np.pi * variances), axis=1)
    fits = np.array(climbs)[:, :, 0] + noise_alone
    best = fits.max(axis=0)

    general = [
        likelihood.maximise(*pair, target=True, starts=4, rng=rng).max()
        for pair in zip(y[:, 0], x[:, 0], strict=True)
    ]
    counts = {
        "one start falls short": np.sum(fits[0] < best - same),
        "L-BFGS finds the same": np.sum(np.abs(general - best) <= same),
        "L-BFGS finds more": np.sum(general > best + same),
    }
    rows += [(level, outcome, events, records) for outcome, events in counts.items()]

maxima = pd.DataFrame(rows, columns=["dnr_db", "outcome", "events", "trials"])
maxima["ci_low"], maxima["ci_high"] = binomial_interval(maxima["events"], records)
notebook.say(f"How often each happened, among {records} records at each DNR:")
maxima.pivot_table("events", "dnr_db", "outcome", aggfunc="sum", sort=False)

# %% [markdown]
# ## The SNR that each detector needs
#
# Every threshold is set at the true DNR, so all the detectors have the same probability
# of false alarm. The GLRT's threshold comes from subset simulation, because each of its
# trials is slow. The figure shows the GLRT beside the LRT that approximates it. The
# table on file has every detector.

# %%
levels = list(dict.fromkeys(dnr_db))
rankings = []
for links in link_models(network).values():
    limits = []
    for level in levels:
        case = links.replace(dnr_db=level)
        found = ipr.tail_threshold(case, "glrt", pfa, seed, evaluations=evaluations)
        limits.append(found.table("threshold"))
    ranking = ipr.compare(
        links,
        pfa,
        trials,
        pd_trials,
        detectors=[*with_aligned(detectors), "cfar", "glrt"],
        pd_wanted=pd_wanted,
        thresholds=pd.concat(limits, ignore_index=True),
        both_link_models=False,
        seed=seed,
        dnr_db=levels,
    )
    rankings.append(ranking)
table = pd.concat(rankings, ignore_index=True)

# %%
chosen = resolve(detectors, network.nt, network.nr)
yours = [key for key in chosen if key not in PAPER_DETECTORS]
shown = ["glrt", "lrt", *yours]
title = "The exact likelihood ratio and the paper's, against the best detector"
title += f"\n{report.setting(table)}"
figure = plots.sweep(table[table["detector"].isin(shown)], "dnr_db", "behind_db", title)

# %% [markdown]
# ## What it shows
#
# At high DNR, $q$ is near 1 and the paper's approximation gives the links the wrong
# weights, unless they are all equal. At low DNR the exact ratio has a fault of its
# own: it prefers fitting one link's noise to finding the waveform.

# %%
needed = table.pivot(index=["dnr_db", "links"], columns="detector", values="snr_db")
rival = "lrt" if "lrt" in needed else "cfar"
lead = (needed[rival] - needed["glrt"]).dropna()
summary = " ".join(
    f"The GLRT does {word} against {report.label(rival)} at a DNR of {level:g} dB with "
    f"{report.links(model)}, where it needs {abs(lead[level, model]):.1f} dB "
    f"{'less' if lead[level, model] > 0 else 'more'} SNR."
    for word, (level, model) in [("best", lead.idxmax()), ("worst", lead.idxmin())]
)
notebook.say(
    "The dB by which each is behind the best of all the detectors:",
    report.gaps(table, "dnr_db", [*shown, "rao", "cfar"]),
    summary,
)

# %%
run.save(
    tables={"snr": table, "maxima": maxima},
    figures={"snr": figure},
    captions={"snr": summary},
)
