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
# # Where can a network see a target?
#
# *Beyond the paper.* A scenario holds its average signal-to-noise ratio (SNR) fixed,
# as the paper does, so it cannot say how far a radar sees. A link budget can. In free
# space, a link's direct-path-to-noise ratio (DNR) and its SNR are
#
# $$\mathrm{DNR} = \frac{P\,G_\mathrm{ref}\,\lambda^2}{(4\pi)^2 R^2\,\ell\,N},$$
#
# $$\mathrm{SNR} = \frac{P\,G\,\lambda^2\sigma}{(4\pi)^3 R_t^2 R_r^2\,\ell\,N}.$$
#
# Here $P$ is the effective isotropic radiated power (EIRP), $G_\mathrm{ref}$ and $G$
# are the gains of the reference and surveillance antennas, $\lambda$ is the
# wavelength, $\sigma$ the target's radar cross-section, and $\ell$ the other losses.
# $R$ is the distance from the transmitter to the receiver, and $R_t$ and $R_r$ are
# their distances from the target. The noise power is $N = k T_0 B\,(f_a + F - 1)$,
# with $T_0$ = 290 K, the sample rate $B$, the receiver's noise factor $F$, and the
# factor $f_a$ of the external noise that the antenna picks up.
#
# Broadcasters publish the effective radiated power (ERP), which is 2.15 dB below the
# EIRP. **Multiply an ERP by 1.64.** If the sites have heights, a link counts only
# where its transmitter and its receiver see the target and each other over the radio
# horizon.
#
# The design formula turns those levels into the probability of detection (Pd) of the
# detector `cfar`, at a given probability of false alarm (Pfa).
#
# **Terrain, antenna patterns and clutter are left out,** so a real network covers
# less. The default budget below is an example, and not a measurement. Each of its
# seven parameters takes one value, one per site, or one per link with a row for each
# transmitter, as in `[[7, 7, 7], [25, 25, 25]]`. Below 250 MHz you must give the
# external noise, and the error offers its usual levels. On high ground, give
# `ground_m`.

# %% tags=["parameters"]
from typing import Optional

eirp_w: list[float] = [10_000]  # W, 1.64 times the ERP: per transmitter or per link
rcs_m2: list[float] = [10]  # radar cross-section, m²: per receiver or per link
gain_db: list[float] = [10]  # surveillance antenna, dBi: per receiver or per link
reference_gain_db: list[float] = [10]  # reference antenna, dBi: per receiver, per link
noise_figure_db: list[float] = [5]  # F, dB: per receiver or per link
external_noise_db: list[float] = []  # Fa of ITU-R P.372, dB: per receiver or per link
loss_db: list[float] = [10]  # all other losses, dB: per receiver or per link
ground_m: Optional[float] = None  # height of the ground; None is 0
fluctuation: str = ""  # "swerling1" is a fading target; empty keeps the scenario's
pd_wanted: float = 0.9  # a cell is covered if its Pd is at least this
width_km: float = 0  # of the map; 0 fits it to the covered area
cells: int = 200  # along each side of the map
candidates: int = 21  # places tried for a new receiver, along each side
L: int = 100_000  # samples per channel
pfa: float = 1e-6  # nominal probability of false alarm, per cell tested
pd_trials: int = 100_000  # behind each simulated Pd
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "coverage"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import numpy as np
import pandas as pd

import ipr
from ipr import notebook, report
from ipr.beyond.coverage import Coverage, reaches_edge
from ipr.beyond.coverage_plots import pd_map, siting_map
from ipr.beyond.horizon import knows_heights
from ipr.files.geodesy import horizon_m
from ipr.files.positions import move_receivers, position_table

run = notebook.start(globals())

# %% [markdown]
# ## The sites, and how to move a receiver
#
# To try a receiver in another place, add a line to `moves`, and run this cell and
# those below it. Give the place as the scenario gives its own: in kilometres, with a
# third coordinate if the sites have one, or as latitude, longitude and height.

# %%
moves = {
    # "Rx1": {"position_km": [60, 30]},
    # "Campus": {"latitude_deg": 52.1, "longitude_deg": 5.2, "height_m": 40},
}
network = move_receivers(run.scenario(), moves)

names = [*network.transmitter_names, *network.receiver_names, "target"]
everything = [*network.transmitters, *network.receivers, network.target]
position_table(network, everything).set_axis(names).round(4)

# %% [markdown]
# ## The budget at one place
#
# `ipr.link_budget` returns the scenario with the levels that each link has for the
# scenario's own target. The SNR is that of one sample. Integrating $L$ samples raises
# it $L$ times.

# %%
given = {
    "eirp_w": eirp_w,
    "rcs_m2": rcs_m2,
    "gain_db": gain_db,
    "reference_gain_db": reference_gain_db,
    "noise_figure_db": noise_figure_db,
    "external_noise_db": external_noise_db,
    "loss_db": loss_db,
}
budget = {  # a list of one number serves all the sites
    key: values[0] if len(values) == 1 and np.ndim(values) == 1 else values
    for key, values in given.items()
    if values
}
budget["ground_m"] = ground_m
at_target = ipr.link_budget(network, **budget)

pairs = list(np.ndindex(network.nt, network.nr))
links = pd.DataFrame(
    {
        "transmitter": [network.transmitter_names[j] for j, _ in pairs],
        "receiver": [network.receiver_names[k] for _, k in pairs],
        "dnr_db": 10 * np.log10(at_target.dnr().ravel()),
        "snr_db": 10 * np.log10(at_target.snr().ravel()),
    }
)
links.round(1)

# %% [markdown]
# ## The map
#
# `Coverage` does the same for a target in every cell of a grid, at the height of the
# scenario's target if that has one. For comparison, each link is also mapped alone,
# with its own threshold for the same Pfa.

# %%
coverage = Coverage.of(network, pfa, **budget)
height_m = coverage.height_m(network.target)
grid = coverage.grid(pd_wanted, height_m, cells)
if width_km:
    grid = grid.resized(1e3 * width_km, cells)
positions = grid.positions()

mapped = coverage.pd(positions)
doubtful = coverage.out_of_range(positions)
covered = mapped >= pd_wanted
area_km2 = coverage.area_km2(grid, pd_wanted)

alone = [coverage.only_link(j, k) for j, k in pairs]
areas = links.assign(area_km2=[link.area_km2(grid, pd_wanted) for link in alone])
best = areas["area_km2"].idxmax()

# %% [markdown]
# ## Some cells, by simulation
#
# The formula is an approximation. Here `cfar` itself is simulated, with its exact
# threshold, in the cells whose Pd is nearest to each of six values. The cells share
# their random numbers.

# %%
threshold = {"cfar": ipr.cfar_threshold(pfa, network.nt * network.nr)}
levels = [0.1, 0.3, 0.5, 0.7, pd_wanted, 0.99]
chosen = list(
    dict.fromkeys(
        np.nan_to_num(abs(mapped - level), nan=1).argmin() for level in levels
    )
)
checked = positions.reshape(mapped.size, -1)[chosen]

rows = []
for cell, position in zip(chosen, checked, strict=True):
    there = at_target.replace(target=position)  # which computes the budget again
    found = ipr.probabilities(there, threshold, pd_trials, seed=seed)
    place = position_table(network, position).iloc[0]
    formula = {"formula_pd": mapped.flat[cell], "out_of_range": doubtful.flat[cell]}
    rows.append(found.assign(**place, **formula))
checks = pd.concat(rows, ignore_index=True)
checks[["x_km", "y_km", "formula_pd", "pd", "ci_low", "ci_high", "trials"]].round(3)

# %%
setting = report.setting(network, pfa)
left_out = "Design formula in free space: no terrain, antenna patterns or clutter."
if height_m is not None:
    left_out += f" Target at a height of {height_m / 1e3:g} km."
map_figure = pd_map(
    network,
    grid,
    mapped,
    level=pd_wanted,
    best_link=alone[best].pd(positions),
    out_of_range=doubtful,
    checked=checked,
    title=f"Where the network sees a target\n{setting}",
    note=left_out,
)

# %% [markdown]
# ## Where would one more receiver add most?
#
# A receiver like the first one, and at its height, is tried at each place on a coarse
# grid. It brings more echoes, but also more noise, which raises the threshold. So a
# receiver that is too far away can make the covered area smaller.
#
# The best place often lies outside the area that is covered now, so the places span
# more than the map above, but no further than the transmitters' horizons if those are
# known. Areas are counted on a map that is wider still, so that it holds what a
# receiver at the edge adds. That map is coarse while the places are compared, and the
# best one is then mapped in full.

# %%
COARSE_CELLS = 90  # per side
receiver_height_m = coverage.height_m(network.receivers[0])
places = grid.resized(1.6 * grid.width_m, candidates, receiver_height_m)
places = coverage.within_reach(places)
wide = grid.resized(2 * grid.width_m, cells)
coarse = grid.resized(wide.width_m, min(cells, COARSE_CELLS))
sites = places.positions().reshape(candidates**2, -1)

with_each = [coverage.with_receiver(site).area_km2(coarse, pd_wanted) for site in sites]
added_km2 = np.array(with_each) - coverage.area_km2(coarse, pd_wanted)
best_site = sites[added_km2.argmax()]
before = coverage.pd(wide.positions())
after = coverage.with_receiver(best_site).pd(wide.positions())

siting = position_table(network, sites).assign(added_km2=added_km2)
siting_figure = siting_map(
    network,
    places,
    added_km2.reshape(candidates, candidates),
    wide,
    before=before,
    after=after,
    level=pd_wanted,
    title=f"Where one more receiver would add most\n{setting}",
    note=left_out,
)

# %% [markdown]
# ## What it shows

# %%
link = areas.loc[best]
map_summary = (
    f"The network covers {area_km2:,.0f} km² with a Pd of at least {pd_wanted:g}. Its "
    f"best single link, from {link['transmitter']} to {link['receiver']}, covers "
    f"{link['area_km2']:,.0f} km²."
)
gain_km2 = coverage.with_receiver(best_site).area_km2(wide, pd_wanted)
gain_km2 -= coverage.area_km2(wide, pd_wanted)
spot = siting.loc[added_km2.argmax()]
where = f"x = {spot['x_km']:z.0f} km, y = {spot['y_km']:z.0f} km"
if network.origin_deg:
    where = (
        f"latitude {spot['latitude_deg']:z.3f}°, longitude "
        f"{spot['longitude_deg']:z.3f}° and a height of {spot['height_m']:z.0f} m "
        f"({where} on the map)"
    )
siting_summary = (
    f"Of the {len(sites):,} places tried, one more receiver adds most at {where}. "
    f"There it adds {gain_km2:,.0f} km²."
    if gain_km2 > 0
    else f"None of the {len(sites):,} places tried for one more receiver adds any area."
)

error = (checks["pd"].fillna(0) - checks["formula_pd"]).abs().max()
margin = (checks["ci_high"] - checks["ci_low"]).max() / 2
accuracy = (
    "In the simulated cells, Pd differs from the formula by at most "
    f"{error:.3f}. Each has {pd_trials:,} trials, and a 95% interval of up to "
    f"±{margin:.3f}. "
)
if doubtful.any():
    accuracy += (
        f"**The formula is outside its range in the hatched {doubtful.mean():.0%} of "
        "the map,** which does not count as covered. There the "
        "references are too weak or too short to show the waveform, or hidden by "
        "the horizon."
    )
else:
    accuracy += "The formula is within its range in every cell, so none is hatched."

best_place = (added_km2 == added_km2.max()).reshape(candidates, candidates)
too_narrow = reaches_edge(covered) or reaches_edge(after >= pd_wanted)
too_narrow = too_narrow or (gain_km2 > 0 and reaches_edge(best_place))
cut_off = (
    "**A covered area or the best place is at the edge of its map, so these areas may "
    f"be too small.** Set `width_km` to more than {grid.width_m / 1e3:.0f}."
)
notebook.say(
    report.escape(map_summary), siting_summary, cut_off if too_narrow else "", accuracy
)

# %% [markdown]
# ## What the budget may have missed

# %%
MAST_M, ROOF_M = 300, 30  # plausible heights of a transmitter and a receiver
plausible_km = (horizon_m(MAST_M) + horizon_m(ROOF_M)) / 1e3
if knows_heights(network):
    horizon = "The maps heed the radio horizon, but not hills or buildings."
else:
    horizon = "The positions give no heights, so the maps ignore the radio horizon."
    diagonal_km = np.sqrt(2) * places.width_m / 1e3
    if diagonal_km > plausible_km:
        horizon = (
            f"**{horizon}** The siting map is {diagonal_km:,.0f} km from corner to "
            f"corner, whereas a mast of {MAST_M} m and a roof of {ROOF_M} m see each "
            f"other over {plausible_km:.0f} km at most. Give every site its height "
            "above the ground."
        )
notebook.say(horizon)

# %%
whole = pd.DataFrame([{"transmitter": "all", "receiver": "all", "area_km2": area_km2}])
run.save(
    tables={
        "areas": pd.concat([areas, whole], ignore_index=True),
        "checks": checks,
        "siting": siting,
    },
    figures={"map": map_figure, "siting": siting_figure},
    captions={"map": map_summary, "siting": siting_summary},
)
