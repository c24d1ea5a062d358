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
# # Fig. 1 again: how far does the false-alarm rate really fall?
#
# *This goes beyond the paper.* In Fig. 1, each threshold $\eta$ is set at the lowest
# direct-path to noise ratio (DNR), and the true DNR then rises. The probability of
# false alarm (Pfa),
#
# $$P_{fa} = P(\text{statistic} > \eta \mid \text{no target}),$$
#
# soon falls so low that plain simulation sees no false alarm at all, and can give only
# an upper bound. Subset simulation follows the curves many decades further.
# [`rare_thresholds`](rare_thresholds.ipynb) explains that method and checks it.

# %% tags=["parameters"]
threshold_dnr_db: float = -10  # average DNR that the thresholds are set at, dB
dnr_db: list[float] = [-10, -9.5, -9, -8.5, -8, -7, -6, -5, -4, -3, -2, -1, 0]  # true
floor: float = 1e-10  # a curve ends where it falls below this
evaluations: int = 300_000  # behind each point
detectors: list[str] = ["lrt", "wald", "rao", "gradient", "a_gradient"]  # by name
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind each threshold
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "rare_fig01"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import warnings

import pandas as pd

import ipr
from ipr import notebook, plots, report
from ipr.engine import resolve
from ipr.intervals import binomial_interval

run = notebook.start(globals())

# %% [markdown]
# ## Set the thresholds of Fig. 1

# %%
network = run.scenario(dnr_db=threshold_dnr_db)
limits = ipr.thresholds(network, pfa, trials, detectors=detectors, seed=seed)
functions = resolve(detectors, network.nt, network.nr)

# %% [markdown]
# ## Follow each curve down
#
# A curve ends at its first point below `floor`. The estimate may not converge there. We
# expect that, so the warning is silenced, and the table's column `converged` records
# it.

# %%
rows = []
effort = {"evaluations": evaluations, "floor": floor, "seed": seed}
for limit in limits.itertuples():
    detector = {limit.detector: functions[limit.detector]}
    for level in sorted(dnr_db):
        case = network.replace(dnr_db=level)
        with warnings.catch_warnings(action="ignore", category=ipr.ConvergenceWarning):
            found = ipr.tail_probability(case, detector, limit.threshold, **effort)
        point = {"detector": limit.detector, "dnr_db": level}
        rows.append(found.table("pfa", **point, threshold=limit.threshold))
        if not found.estimate > floor:
            break
table = pd.concat(rows, ignore_index=True)
table = table.assign(nominal_pfa=pfa, threshold_dnr_db=threshold_dnr_db)

# %%
figure, (axes,) = plots.panels()
plots.curves(axes, table, "dnr_db", "pfa", nominal=pfa)
# With no false alarm in all its trials, this is all that plain simulation can say.
_, bound = binomial_interval(0, trials)
axes.axhline(bound, color="0.4", ls=":", label="bound from plain\nsimulation")
note = f"Up to {evaluations:,} evaluations per point. 95% intervals, thresholds as set."
figure = plots.finish(figure, report.title(table), note)

# %% [markdown]
# ## What it shows
#
# A Pfa far below the nominal one is safe, but it is not free. It means that the
# threshold is much higher than it needs to be, so weak echoes are missed. That is the
# loss of sensitivity in Fig. 5.

# %%
lowest = table[table["converged"]].sort_values("pfa").drop_duplicates("detector")
columns = {
    "Detector": lowest["detector"].map(report.label),
    "Lowest Pfa that converged (95% interval)": report.intervals(lowest, "pfa"),
    "At DNR, dB": lowest["dnr_db"].map("{:g}".format),
}
below = table.loc[table["ci_high"] < bound, "detector"].unique()
who = report.joined(map(report.label, below)) if len(below) else "no detector"
summary = (
    f"Plain simulation with {trials:,} trials cannot see below a Pfa of {bound:.1g}. "
    f"The Pfa falls below that for {who}. "
    f"The estimate converged at {table['converged'].sum()} of the {len(table)} points."
)
notebook.say(report.markdown(pd.DataFrame(columns)), report.escape(summary))

# %%
run.save(tables={"pfa": table}, figures={"pfa": figure}, captions={"pfa": summary})
