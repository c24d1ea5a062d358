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
# # Beyond the paper: searching a network, and what the network gains
#
# A link is one transmitter as one receiver hears it. A position $p$ and a velocity $v$
# fix a delay $\tau_{jk}$ and a Doppler shift $f_{jk}$ on the link from transmitter $j$
# to receiver $k$. How can all the links be searched together, and what does that gain?
#
# The constant false-alarm rate detector, `cfar`, estimates each transmitter's waveform
# from the reference channels alone, so that estimate is the same for every cell. One
# cross-ambiguity surface $T_{jk}$ per link then serves the whole search:
#
# $$T(p, v) = \sum_{jk} T_{jk}\big(\tau_{jk}(p),\, f_{jk}(p, v)\big).$$
#
# Without a target, this sum follows a Gamma distribution in every cell, whose shape is
# the number of links. We assume that the receivers share their sample clock and tuning,
# though each may start at another time.
#
# The echoes here are simulated by the paper's model. The SNR is the echo's
# signal-to-noise ratio, the DNR is the direct-path-to-noise ratio of the reference, and
# Pd is the probability of detection.

# %% tags=["parameters"]
dnr_db: float = -10  # average DNR, dB
target_snr_db: float = -27  # average SNR of the target in the search, dB
samples: int = 65_536  # per channel in the search; 1024 cannot resolve a velocity
reach_km: float = 4  # the search covers this far from the target along x and y
max_speed_m_s: float = 150  # and this speed along each
L: int = 1024  # samples per channel in the Pd curves
pfa: float = 1e-4  # probability of false alarm per cell in the Pd curves
pd_trials: int = 20_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "network"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import warnings

import numpy as np
import pandas as pd

import ipr
import ipr_recordings as recordings
from ipr import notebook, plots, report

run = notebook.start(globals())
warnings.simplefilter("ignore", recordings.RecordingWarning)  # the summary has them

# %% [markdown]
# ## Record, with unknown clock offsets
#
# Each receiver's clock is off by up to 1000 samples. The search is not told by how
# much: it correlates the reference channels to find out.

# %%
truth = run.scenario(dnr_db=dnr_db, snr_db=target_snr_db, samples=samples)
clocks = np.random.default_rng(seed).uniform(-1000, 1000, truth.nr)
links = recordings.synthetic.network_scene(truth, clock_offsets=clocks, seed=seed)

# %% [markdown]
# ## Search position and velocity
#
# The search covers a square around the target. A third coordinate, if the scenario has
# one, is held at the target's. The paper's own detectors are evaluated only where
# `cfar` finds a target. They have no closed-form threshold, and all but Rao would have
# to estimate the waveform again in every cell.

# %%
square = [(x - 1e3 * reach_km, x + 1e3 * reach_km) for x in truth.target[:2]]
region = recordings.Region(
    position=[*square, *truth.target[2:]],
    velocity=[(-max_speed_m_s, max_speed_m_s)] * 2 + [*truth.velocity[2:]],
)
result = recordings.detect_network(
    truth, links, region, cancel_clutter=False, detectors=["rao", "lrt", "wald"]
)
notebook.say(*map(report.escape, result.summary().splitlines()))
found = recordings.rounded(result.detections, len(links))
found

# %%
search_figure = result.plot()
search_figure

# %% [markdown]
# Each link alone puts the target somewhere on an ellipse. The sum peaks where the
# ellipses cross. Lesser peaks along the ellipses may pass the threshold too. They are
# not dropped, but are listed in `result.rejected`, each with its reason. These are the
# strongest, if there are any.

# %%
recordings.rounded(result.rejected).head()

# %% [markdown]
# ## The gain over the best single link
#
# Each link alone uses its own reference channel. It is held to the same false-alarm
# rate per cell as the network, by the exact thresholds of `cfar`. All curves are
# against the network's average SNR.

# %%
network = run.scenario(dnr_db=dnr_db, snr_db=0)
grid = np.round(-10 * np.log10(L)) + np.arange(0, 48, 0.5)


def curve(label, part, shift_db=0):
    """Pd of a part of the network, whose SNR is `shift_db` above the average."""
    threshold = {"cfar": ipr.cfar_threshold(pfa, part.nt * part.nr)}
    # A rough pass finds where the curve rises. The trials go within 3 dB of that.
    rough = ipr.probabilities(part, threshold, 200, snr_db=grid + shift_db, seed=seed)
    rising = grid[(rough["pd"] > 0.03) & (rough["pd"] < 1)]
    snrs = grid[abs(grid[:, None] - rising).min(axis=1) <= 3] if len(rising) else grid
    table = ipr.probabilities(
        part, threshold, pd_trials, snr_db=snrs + shift_db, seed=seed
    )
    return table.assign(detector=label, snr_db=snrs)


tables = [curve("All links", network)]
for j, k in np.ndindex(network.nt, network.nr):
    alone = ipr.Scenario(
        transmitters=[network.transmitters[j]],
        receivers=[network.receivers[k]],
        target=network.target,
        samples=L,
        dnr_db=10 * np.log10(network.dnr()[j, k]),
    )
    label = f"{network.transmitter_names[j]} to {network.receiver_names[k]}"
    tables.append(curve(label, alone, 10 * np.log10(network.snr()[j, k])))
curves = pd.concat(tables, ignore_index=True)
needed = ipr.snr_for_pd(curves, 0.9)
best = needed["snr_db"].drop("All links").idxmin()
needed.round(2)

# %%
gain_figure, (axes,) = plots.panels()
shown = curves[curves["detector"].isin(["All links", best])]
shown = shown[shown["snr_db"] <= needed.loc[best, "snr_db"] + 5]
plots.curves(axes, shown.drop(columns=["dnr_db", "nt", "nr"]), "snr_db", "pd")
title = f"The network and its best link, DNR = {dnr_db:g} dB"
gain_figure = plots.finish(
    gain_figure, f"{title}\n{report.setting(network, pfa)}", plots.trials_note(shown)
)

# %% [markdown]
# ## What it shows

# %%
located = "The search did not detect the target."
if len(found):
    top = found.iloc[0]
    miss_m = np.hypot(*(top[["x_m", "y_m"]].to_numpy() - truth.target[:2]))
    miss_m_s = np.hypot(*(top[["vx_m_s", "vy_m_s"]].to_numpy() - truth.velocity[:2]))
    located = (
        f"The strongest of {len(found)} detection(s) is {miss_m:.0f} m and "
        f"{miss_m_s:.1f} m/s from the target, on a grid whose positions are "
        f"{np.diff(result.axes_m[0]).max(initial=0):.0f} m apart."
    )
notebook.say(located)

clock = dict(zip(truth.receiver_names, clocks, strict=True))
joined = result.links[result.links["receiver"] != result.links["aligned_with"]]
if len(joined):
    true_offsets = joined["receiver"].map(clock) - joined["aligned_with"].map(clock)
    error = (joined["clock_offset"] - true_offsets).abs().max()
    notebook.say(f"The clock offsets were measured to within {error:.2f} samples.")

# %%
together, single = needed.loc["All links"], needed.loc[best]
gained = "Pd = 0.9 is not crossed by both curves in this range of SNR."
if np.isfinite([together["snr_db"], single["snr_db"]]).all():
    gained = (
        f"For Pd = 0.9 the network needs an average SNR of {together['snr_db']:.1f} dB "
        f"and its best link, {best}, {single['snr_db']:.1f} dB: a gain of "
        f"{single['snr_db'] - together['snr_db']:.1f} dB (between "
        f"{single['ci_low'] - together['ci_high']:.1f} and "
        f"{single['ci_high'] - together['ci_low']:.1f} dB, from the two 95% intervals)."
    )
notebook.say(report.escape(gained))

# %%
run.save(
    tables={
        "detections": found,
        "links": recordings.rounded(result.links),
        "gain": curves,
    },
    figures={"map": search_figure, "gain": gain_figure},
    captions={"map": located, "gain": gained},
)
