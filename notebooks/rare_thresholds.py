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
# # Table I at the false-alarm rates that real radars use
#
# *This goes beyond the paper.* A radar searches millions of cells, so each needs a far
# lower probability of false alarm (Pfa) than the paper's. Plain simulation takes
# $100/p$ trials to measure a probability $p$ to 10%, which soon becomes too many.
#
# Subset simulation reaches the threshold $\eta$ of a statistic $T$ through a ladder of
# levels $l_1 < l_2 < \dots < l_m = \eta$. With $l_0 = -\infty$,
#
# $$P(T > \eta) = \prod_{i=1}^{m} P(T > l_i \mid T > l_{i-1}).$$
#
# Each factor is about 0.2, so it is easy to measure. It is measured on draws that a
# Markov chain keeps above the level before. The cost grows only like $\ln^2 p$. The
# whole estimate is repeated twenty times independently, and the spread of those gives
# its interval.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average DNRs, dB
pfa: float = 1e-6  # a Pfa that plain simulation can still check
rarer_pfa: list[float] = [1e-8]  # further Pfas of the table
gamma_pfa: list[float] = [1e-4, 1e-6, 1e-8, 1e-10]  # for the Gamma law's check
evaluations: int = 300_000  # behind each rare-event estimate
trials: int = 20_000_000  # of the plain simulation
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "rare_table1"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import pandas as pd

import ipr
from ipr import notebook, report
from ipr.engine import resolve

run = notebook.start(globals())
network = run.scenario(dnr_db=min(dnr_db, default=0))

# %% [markdown]
# ## Check the method against a known law
#
# Without a target, the statistic of our detector `cfar` is exactly Gamma distributed,
# so we know the true Pfa of any threshold. The estimator does not use that law. Its
# estimate, `pfa`, should agree with the column `exact`.

# %%
effort = {"evaluations": evaluations, "seed": seed}
rows = []
for exact in gamma_pfa:
    threshold = ipr.cfar_threshold(exact, network.nt * network.nr)
    found = ipr.tail_probability(network, "cfar", threshold, **effort)
    point = {"detector": "cfar", "threshold": threshold, "exact": exact}
    rows.append(found.table("pfa", **point))
gamma = pd.concat(rows, ignore_index=True)
gamma[["threshold", "exact", "pfa", "ci_low", "ci_high", "trials", "converged"]]

# %% [markdown]
# ## Find the thresholds, and check them against plain simulation
#
# As in Table I, there is a threshold for each detector and each direct-path to noise
# ratio (DNR). At the first Pfa, plain simulation is still affordable, so both methods
# are run.

# %%
plain = ipr.thresholds(
    network, pfa, trials, dnr_db=dnr_db, detectors=detectors, seed=seed
)
functions = resolve(detectors, network.nt, network.nr)
rows = []
for row in plain.itertuples():
    case = network.replace(dnr_db=row.dnr_db)
    for level in [pfa, *rarer_pfa]:
        found = ipr.tail_threshold(case, functions[row.detector], level, **effort)
        point = {"detector": row.detector, "dnr_db": row.dnr_db, "pfa": level}
        rows.append(found.table("threshold", **point))
table = pd.concat(rows, ignore_index=True)

# %%
printed = pd.DataFrame({"Detector": plain["detector"].map(report.label)})
printed["DNR (dB)"] = plain["dnr_db"].map("{:g}".format)
printed[f"Pfa {pfa:g}, plain"] = report.intervals(plain, "threshold", "#.4g")
distinct = table.drop_duplicates(["detector", "dnr_db", "pfa"])
for level, part in distinct.groupby("pfa", sort=False):
    printed[f"Pfa {level:g}"] = report.intervals(part, "threshold", "#.4g")
page = (
    f"{report.markdown(printed)}\nThese are thresholds with their 95% intervals, for "
    f"{report.setting(table)}. The column marked plain comes from {trials:,} trials "
    "of plain simulation. The others come from subset simulation, with up to "
    f"{evaluations:,} evaluations of the statistic for each threshold.\n"
)
notebook.say(page)

# %% [markdown]
# ## What it shows
#
# About one 95% interval in twenty should miss the true value by chance.

# %%
covered = gamma["exact"].between(gamma["ci_low"], gamma["ci_high"])
both = plain.merge(table, on=["detector", "dnr_db", "pfa"], suffixes=("_plain", ""))
overlap = both.eval("ci_low <= ci_high_plain and ci_low_plain <= ci_high")
errors = table["relative_error"]
notebook.say(
    f"In the check against the Gamma law, {covered.sum()} of the {len(gamma)} "
    "intervals contain the exact Pfa.",
    f"At Pfa = {pfa:g}, the intervals of the two methods overlap for {overlap.sum()} "
    f"of the {len(both)} thresholds.",
    f"Subset simulation converged for {table['converged'].sum()} of its {len(table)} "
    "thresholds. The Pfa that such a threshold really gives has a relative standard "
    f"error of {errors.min():.0%} to {errors.max():.0%}.",
)

# %%
run.save(
    tables={"thresholds": table, "plain": plain, "gamma": gamma},
    texts={"thresholds.md": page},
)
