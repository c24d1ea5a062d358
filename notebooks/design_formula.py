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
# # Can a radar be sized without simulation?
#
# *This goes beyond the paper.* A designer wants to know what signal to noise ratio
# (SNR), or how many samples $L$, a given probability of detection (Pd) needs at a given
# probability of false alarm (Pfa). For our detector `cfar`, a formula gives the answer.
#
# The waveform has to be estimated from the reference channels, and that estimate is
# better when their direct-path to noise ratios (DNR) are high. With $\rho_j = \sum_k
# \mathrm{DNR}_{jk}$ for transmitter $j$, the estimate captures about a share $\rho_j /
# (1 + \rho_j)$ of the echo's energy. Twice the statistic is then close to noncentral
# $\chi^2$, with $2N_tN_r$ degrees of freedom and noncentrality
#
# $$2L \sum_{jk} \mathrm{SNR}_{jk} \frac{\rho_j}{1 + \rho_j}.$$
#
# The formula makes two simplifications. It assumes that the reference channels are
# combined with the best weights. The detector's weights are a little off when the links
# differ, and far off when the channels are too weak or too short to reveal them. It
# also ignores that a strong echo adds to the energy $\|x\|^2$, by which the statistic
# is divided. This notebook measures where the formula holds.

# %% tags=["parameters"]
dnr_db: list[float] = [-25, -20, -15, -10, -5, 0, 10, 20]  # average DNRs, dB
lengths: list[int] = [64, 256, 1024, 16384, 1048576]  # values of L for the map
pd_wanted: float = 0.9  # probability of detection to design for
target_snr_db: float = -30  # average SNR of the worked example, dB
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
L: int = 1024  # samples per channel
pfa: float = 1e-4  # nominal probability of false alarm
trials: int = 5_000_000  # behind the Pfa of the worked example
pd_trials: int = 20_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "design"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import ipr
from ipr import notebook, report
from ipr.beyond.design import formula_snr_db, is_in_range
from ipr.beyond.design_plots import error_map
from ipr.estimates import cfar_thresholds

run = notebook.start(globals())
network = run.scenario()
limit = cfar_thresholds(network, pfa)

# %% [markdown]
# ## A worked example
#
# How many samples does a weak target need? We ask the formula, and then simulate a
# radar with that many samples to check its answer.

# %%
example = network.replace(snr_db=target_snr_db)
length = ipr.required_samples(example, pfa, pd_wanted)
sized = example.replace(samples=length)
achieved = ipr.probabilities(sized, limit, pd_trials, seed=seed)
alarms = ipr.probabilities(sized.replace(snr_db=None), limit, trials, seed=seed)
notebook.say(
    f"At a DNR of {example.dnr_db:g} dB and an SNR of {target_snr_db:g} dB, the "
    f"formula asks for L = {length:,} samples to reach Pd = {pd_wanted:g}.",
    f"With that L, {pd_trials:,} trials with a target give "
    f"Pd = {report.intervals(achieved, 'pd')[0]}, and {trials:,} trials without one "
    f"give Pfa = {report.intervals(alarms, 'pfa')[0]}. The intervals are 95%.",
)

# %% [markdown]
# ## The formula's error, over DNR and L
#
# Each cell of the map is the SNR that the simulation needs, less the SNR that the
# formula predicts. A positive error means that the formula is too optimistic. A cell is
# out of reach if the simulated Pd never gets to the wanted one.
#
# `ipr.required_snr_db` refuses where it expects to be more than 1 dB off. Here we take
# the bare formula everywhere, to see whether it refuses in the right places.

# %%
options = {"pd_wanted": pd_wanted, "both_link_models": False, "seed": seed}
grid = {"samples": list(dict.fromkeys(lengths)), "dnr_db": list(dict.fromkeys(dnr_db))}
found = ipr.compare(
    network, pfa, trials, pd_trials, detectors="cfar", **options, **grid
)

points = [network.replace(**point) for point in found[list(grid)].to_dict("records")]
formula_db = [formula_snr_db(point, pfa, pd_wanted) for point in points]
table = found.drop(columns=["behind_db", "behind_low", "behind_high"]).assign(
    formula_db=formula_db,
    error_db=found["snr_db"] - formula_db,
    refused=[not is_in_range(point, pfa) for point in points],
)
figure = error_map(table)

# %% [markdown]
# ## What it shows

# %%
close_db = 0.5
for length, row in table.sort_values("dnr_db", ascending=False).groupby("samples"):
    # From the highest DNR down, for as long as the error stays small.
    still_close = (row["error_db"].abs() <= close_db).cummin()
    if still_close.any():
        lowest_db = row["dnr_db"][still_close].min()
        finding = f"is within {close_db} dB at DNRs of {lowest_db:g} dB and above"
    else:
        finding = f"is more than {close_db} dB off even at the highest DNR"
    notebook.say(f"With L = {length:,}, the formula {finding}.")

summary = f"The formula is refused in {table['refused'].sum()} of {len(table)} cases."
accepted = table.loc[~table["refused"], "error_db"].abs()
if len(accepted):
    summary += f" Elsewhere it is at most {accepted.max():.1f} dB off."
notebook.say(summary)

# %%
run.save(
    tables={"error": table}, figures={"error": figure}, captions={"error": summary}
)
