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
# # Is the exact likelihood ratio better, and which detector should you use?
#
# *Beyond the paper.* With the amplitudes and variances maximised out, the log-likelihood (14) is, up to a constant,
#
# $$-2L \sum_{jk} \ln(1 - q_{jk}), \qquad
# q_{jk} = \frac{|s_j^H y_{jk}|^2 + |s_j^H x_{jk}|^2}{\|y_{jk}\|^2 + \|x_{jk}\|^2},$$
#
# without the $x$ term in the numerator when there is no target. The paper's LRT replaces $-\ln(1 - q)$ by $q$.
# Our GLRT keeps the logarithm, and climbs by top-eigenvector steps with weights $1/(1 - q_{jk})$.

# %% tags=["parameters"]
dnr_db: list[float] = [-15, -10, -7.5, -5, 0, 5, 10, 20, 30, 40]  # average DNRs, dB
pd_wanted: float = 0.9  # probability of detection to compare at
evaluations: int = 200_000  # behind each GLRT threshold, by subset simulation
records: int = 40  # sample-level records per DNR in the search for local maxima
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold and each Pfa point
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
from ipr.estimates import binomial_interval, cfar_thresholds

run = notebook.start(globals())
network = run.scenario()

# %% [markdown]
# ## Are there local maxima?
#
# The logarithm rewards fitting one link very well, so each link can have a maximum of its own. The detector
# therefore climbs from the paper's estimate and from each link. Below, on records without a target, we count
# how often the paper's estimate alone ends on a lower maximum. We also let a general optimiser, L-BFGS over
# all the samples of $s$, try to beat the detector from random starts.

# %%
rng, rows = np.random.default_rng(seed), []
starts = np.vstack([np.ones(network.nr), np.eye(network.nr)])
for level in dnr_db[::3]:
    case = network.replace(dnr_db=level, samples=min(L, 1024)).only_transmitter(0)
    y, x = ipr.align(case, *ipr.receive(case, records, seed))
    gram = ipr.Gram.from_samples(y, x)
    fits = np.array([climb(gram, np.tile(start, (records, 1, 1)), target=True)[:, 0] for start in starts])
    # `climb` leaves out the log-likelihood of noise alone.
    fits -= (
        2 * case.samples * np.sum(1 + np.log(np.pi * gram.link_energy[:, 0] / (2 * case.samples)), axis=-1)
    )
    general = [
        likelihood.maximise(*pair, target=True, starts=4, rng=rng).max()
        for pair in zip(y[:, 0], x[:, 0], strict=True)
    ]
    counts = {
        "one start falls short": np.sum(fits[0] < fits.max(axis=0) - 0.01),
        "L-BFGS finds the same": np.sum(np.abs(general - fits.max(axis=0)) <= 0.01),
        "L-BFGS finds more": np.sum(general > fits.max(axis=0) + 0.01),
    }
    rows += [
        (level, outcome, events, records, *map(float, binomial_interval(events, records)))
        for outcome, events in counts.items()
    ]
maxima = pd.DataFrame(rows, columns=["dnr_db", "outcome", "events", "trials", "ci_low", "ci_high"])
notebook.say(f"Counts among {records} records:")
maxima.pivot_table("events", "dnr_db", "outcome", aggfunc="sum", sort=False)

# %% [markdown]
# ## The SNR that each detector needs
#
# Every threshold is set at the true DNR, which is the best case for all but the CFAR detector. The dotted line
# is a receiver that knows the waveform and weights all links alike. It is no strict bound for one that does not.

# %%
simulated = ipr.thresholds(network, pfa, trials, dnr_db=dnr_db, detectors=detectors, seed=seed)
simulated = simulated[~simulated["detector"].isin(["cfar", "glrt"])]
rows = []
for level in dnr_db:
    case = network.replace(dnr_db=level)
    glrt = {"detector": "glrt"} | ipr.tail_threshold(case, "glrt", pfa, seed, evaluations=evaluations).row(
        "threshold"
    )
    limits = pd.concat(
        [simulated[simulated["dnr_db"] == level], cfar_thresholds(case, pfa), pd.DataFrame([glrt])]
    )
    rows.append(
        ipr.search_snr(case, limits, pd_trials, pd_wanted, seed=seed).reset_index().assign(dnr_db=level)
    )
table = pd.concat(rows, ignore_index=True)

# %%
yardstick = "rao" if "rao" in detectors else "cfar"
baseline = table["dnr_db"].map(table[table["detector"] == yardstick].set_index("dnr_db")["snr_db"])
relative = table.assign(**{column: table[column] - baseline for column in ("snr_db", "ci_low", "ci_high")})

figure, (left, right) = plots.panels(2)
plots.curves(left, table, "dnr_db", "snr_db")
left.axhline(
    ipr.required_snr_db(network, pfa, pd_wanted, known_waveform=True),
    color="0.4",
    ls=":",
    label="known waveform",
)
left.set_ylabel(f"Average SNR for Pd = {pd_wanted:g} (dB)")
plots.curves(right, relative, "dnr_db", "snr_db")
right.set(ylabel=f"The same, less {report.label(yardstick)}'s (dB)")
note = f"{pd_trials:,} trials per Pd point. 95% intervals, with the thresholds' error. No point: not reached."
_ = plots.finish(figure, report.setting(network, pfa), note)

# %% [markdown]
# ## Which to use when

# %%
rows = []
for level, part in table.groupby("dnr_db"):
    part = part.set_index("detector")
    best = part["snr_db"].min()
    losses = [part["snr_db"].get(detector, np.nan) - best for detector in ("cfar", "glrt", "lrt")]
    tied = part.index[part["ci_low"] <= part["ci_high"].min()]
    rows.append(
        (f"{level:g}", report.listed(tied), *(f"{loss:.1f}" if np.isfinite(loss) else "" for loss in losses))
    )
columns = ["DNR, dB", "Best, or within error of it", "CFAR loses, dB", "GLRT loses, dB", "LRT loses, dB"]
notebook.say(report.markdown(pd.DataFrame(rows, columns=columns)))

wide = table.pivot(index="dnr_db", columns="detector", values="snr_db")
close = wide.sub(wide.min(axis=1), axis=0) <= 0.3


def where(mask: pd.Series) -> str:
    return f"at {', '.join(f'{level:g}' for level in mask.index[mask])} dB" if mask.any() else "nowhere"


notebook.say(
    f"**Use the CFAR detector unless you have a reason not to.** It needs no DNR and no simulation, and is within "
    f"0.3 dB of the best {where(close['cfar'])}."
    if close["cfar"].mean() >= 0.5
    else f"The CFAR detector needs no simulation, but is within 0.3 dB of the best only {where(close['cfar'])}.",
    *(
        f"At a known DNR of {level:g} dB, {report.label(row.idxmin())} is worth its simulated threshold."
        for level, row in wide[~close["cfar"]].iterrows()
        if np.isfinite(row.min())
    ),
    f"The exact GLRT needs less SNR than the paper's LRT {where(wide['glrt'] < wide['lrt'])}, "
    f"and more {where(wide['glrt'] > wide['lrt'])}."
    if "lrt" in wide
    else "",
)

# %%
run.save(tables={"snr": table, "maxima": maxima}, figures={"snr": figure})
