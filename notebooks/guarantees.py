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
# # What holds Pfa on real channels?
#
# *Beyond the paper.* The paper's thresholds, and those of `cfar` and `cfar_chain`,
# assume that each surveillance channel without a target is white Gaussian noise of its
# own. This notebook measures the probability of false alarm (Pfa) and of detection
# (Pd) when that is not so. Two more of our detectors assume less:
#
# - `robust` measures the spread of its correlation on the data. That allows for noise
#   that is coloured, or impulsive, or shared by the surveillance channels alone
#   (`docs/robust.md`).
# - `ipr.SubbandCfar` conditions each surveillance channel on the other channels, band
#   by band. That allows for leakage, clutter and other stations (`docs/leakage.md`).

# %% tags=["parameters"]
dnr_db: float = -5  # average direct-path-to-noise ratio (DNR), dB
interference_db: float = -10  # power of the common interference over the noise, dB
strong_interference_db: float = 10  # the same for strong interference, dB
leakage_db: float = 10  # power of the direct-path leakage over the noise, dB
strong_leakage_db: float = 30  # the same for strong leakage, dB
doppler_bins: float = 4  # least Doppler shift of the fast target on any link, in bins
bands: int = 0  # of SubbandCfar; 0 is one for every 32 samples
detectors: list[str] = ["rao", "lrt", "cfar", "cfar_chain", "robust"]  # by name
cases: list[str] = []  # names of the cases to run; empty is all of them
L: int = 1024  # samples per channel
short_L: int = 128  # a second L, at which the cost of robust is also measured
pfa: float = 1e-2  # nominal probability of false alarm
trials: int = 2_000  # behind each threshold and each Pfa point
pd_trials: int = 1_000  # behind each Pd point
map_trials: int = 150  # behind each cell of the map of the blind zone
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "guarantees"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
from functools import cache

import numpy as np
import pandas as pd

import ipr
from ipr import Channel, notebook, plots, report
from ipr.beyond import leakage
from ipr.detectors import robust
from ipr.ranking import link_models

run = notebook.start(globals())

# %% [markdown]
# ## The cases
#
# Each case is an `ipr.Channel`, which you can pass as `source=` to `ipr.thresholds` and
# `ipr.probabilities`. `docs/channels.md` describes its parts. The cases are grouped by
# the question that they answer.
#
# *Weak* leakage is only as strong as the reference channel's own direct path. Leakage
# looks most like an echo on the link where the target's delay is nearest to the direct
# path's, so one case spares that link.

# %%
network = run.scenario(dnr_db=dnr_db, fluctuation=None)

as_strong_as_direct_db = 10 * np.log10(network.dnr())
lags = network.echo_delays(network.target) - network.direct_delays()
sparing_db = np.full(lags.shape, float(leakage_db))
sparing_db.flat[lags.argmin()] = -200
rare_and_shared = {"impulse_db": 30, "impulse_rate": 0.003, "shared_impulses": True}

questions = {
    "waveforms": {
        "The paper's model": Channel(),
        "OFDM": Channel(waveform="ofdm"),
        "FM": Channel(waveform="fm"),
        "Fading target": Channel(),  # the scenario makes it fade
        "Target between cells": Channel(between_cells=True),
    },
    "colour": {
        "Coloured noise": Channel(noise="coloured"),
        "Colour in surveillance only": Channel(
            noise="coloured", reference_noise="white"
        ),
        "FM in coloured noise": Channel(waveform="fm", noise="coloured"),
    },
    "impulses": {
        "Impulsive noise": Channel(noise="impulsive"),
        "Impulses in surveillance only": Channel(
            noise="impulsive", reference_noise="white"
        ),
        "FM in coloured impulses": Channel(
            waveform="fm", noise="ringing", reference_noise="coloured"
        ),
        "Impulses that ring in all channels": Channel(
            noise="ringing", correlation=0.9, **rare_and_shared
        ),
    },
    "interference": {
        "Common interference": Channel(interference_db=interference_db),
        "Strong interference": Channel(interference_db=strong_interference_db),
        "Second FM station": Channel(station_db=0),
    },
    "leakage": {
        "Direct-path leakage": Channel(leakage_db=leakage_db),
        "Leakage sparing one link": Channel(leakage_db=sparing_db),
        "Weak leakage": Channel(leakage_db=as_strong_as_direct_db),
        "FM with weak leakage": Channel(
            waveform="fm", leakage_db=as_strong_as_direct_db
        ),
    },
}
# These have a fast target and other detectors, and come later.
fast_cases = {
    "No leakage": Channel(),
    "OFDM leakage": Channel(waveform="ofdm", leakage_db=leakage_db),
    "FM leakage": Channel(waveform="fm", leakage_db=leakage_db),
    "Strong FM leakage and the rest": Channel(
        waveform="fm",
        noise="coloured",
        leakage_db=strong_leakage_db,
        clutter_db=strong_leakage_db - 10,
        station_db=strong_leakage_db - 20,
    ),
}

sources = {case: each for group in questions.values() for case, each in group.items()}
known = [*sources, *fast_cases]
if unknown := [case for case in cases if case not in known]:
    raise ValueError(f"Unknown cases {unknown}. Choose from: {', '.join(known)}.")
chosen = cases or known

# %% [markdown]
# ## Pfa with the usual thresholds, and Pd at equal Pfa
#
# First the thresholds are those that a user would take. That of `robust` is
# `ipr.robust_threshold`, and the others are simulated on the paper's model.


# %%
def from_formula(detector, threshold_of):
    """A row of a table of thresholds, for one that has no sampling error."""
    threshold = threshold_of(pfa, network.nt * network.nr)
    limits = {"threshold": threshold, "ci_low": threshold, "ci_high": threshold}
    return pd.DataFrame([{"detector": detector, **limits, "trials": 0, "pfa": pfa}])


usual = pd.concat(
    from_formula("robust", ipr.robust_threshold)
    if str(detector).strip().lower() == "robust"
    else ipr.thresholds(network, pfa, 100 * trials, detectors=[detector], seed=seed)
    for detector in detectors
)

# %% [markdown]
# Then the thresholds are reset on each channel, so that Pd is compared at equal Pfa.
# The echo is one that a receiver with a known waveform would find 99 times in 100.
# The figures show the scenario's own links. The table on file has Pd both for
# free-space links and for equal ones.

# %%
snr_db = round(ipr.required_snr_db(network, pfa, 0.99, known_waveform=True), 1)
networks = link_models(network)
own_links = "equal" if network == networks["equal"] else next(iter(networks))


@cache
def false_alarms(channel):
    return ipr.probabilities(
        network, usual, trials, detectors=detectors, source=channel, seed=seed
    )


@cache
def reset(channel, links):
    return ipr.thresholds(
        networks[links], pfa, trials, detectors=detectors, source=channel, seed=seed
    )


rate_rows, detection_rows = [], []
for case in filter(sources.get, chosen):
    # Without a target this part does nothing, so two cases share their trials.
    without_echo = sources[case].replace(between_cells=False)
    rate_rows.append(false_alarms(without_echo).assign(case=case))
    for links in networks:
        fluctuation = "swerling1" if case == "Fading target" else None
        target = networks[links].replace(snr_db=snr_db, fluctuation=fluctuation)
        limits = reset(without_echo, links)
        found = ipr.probabilities(
            target, limits, pd_trials, source=sources[case], seed=seed
        )
        detection_rows.append(found.assign(case=case))

tables, figures, captions = {}, {}, {}
if rate_rows:
    tables["pfa"] = pd.concat(rate_rows)
    tables["pd"] = pd.concat(detection_rows)

# %%
CLEARLY_OVER = 1.5  # times the nominal Pfa, at the low end of the interval


def show(key, question, rates, detections):
    """Draw some cases, and say where each detector fails."""
    level = f"DNR = {dnr_db:g} dB, SNR = {detections['snr_db'].iloc[0]:g} dB"
    setting = f"{level}, {report.links(own_links)}, {report.setting(network, pfa)}"
    title = f"{question}\n{setting}"
    figures[key] = plots.cases(rates, detections, pfa, title)

    broken = rates[rates["outer_low"] > CLEARLY_OVER * pfa].groupby("case", sort=False)
    failures = [
        f"{case} ({report.joined(map(report.label, rows['detector']))})"
        for case, rows in broken
    ]
    captions[key] = (
        f"Pfa is clearly over {CLEARLY_OVER:g} times the nominal one in "
        f"{len(failures)} of these {rates['case'].nunique()} cases"
        + (f": {'; '.join(failures)}." if failures else ".")
    )
    notebook.say(report.escape(captions[key]))


def answer(key, question):
    """Show those cases of one question that were run."""
    if names := [case for case in questions[key] if case in chosen]:
        rates, detections = (tables[kind] for kind in ("pfa", "pd"))
        is_shown = detections["case"].isin(names) & (detections["links"] == own_links)
        show(key, question, rates[rates["case"].isin(names)], detections[is_shown])


# %% [markdown]
# ## Do the waveform and the target matter?
#
# Neither enters the law of `cfar` or `cfar_chain` without a target. A target that
# fades, or lies between the cells, is only harder to find.

# %%
answer("waveforms", "Do the waveform and the target matter?")

# %% [markdown]
# ## Does coloured noise?
#
# A white waveform spreads colour out. The harm comes when the estimated waveform is
# strong at the same frequencies as the noise. It is so for FM radio, and for any
# waveform whose references hold the same coloured noise.

# %%
answer("colour", "Does coloured noise matter?")

# %% [markdown]
# ## Do impulses?
#
# The proof for `robust` needs noise whose phases are independent, either from sample to
# sample or from frequency to frequency. An impulse that rings through a filter has
# neither, so the last two cases are outside the proof.

# %%
answer("impulses", "Do impulses matter?")

# %% [markdown]
# ## Does interference?
#
# Common interference makes the receivers' terms rise together. It also passes for the
# waveform in a detector that seeks that in the surveillance channels, as the LRT and
# the chain do. A second station is in the references too, which no proof but that of
# `SubbandCfar` allows.

# %%
answer("interference", "Does interference matter?")

# %% [markdown]
# ## Does leakage?
#
# Leakage is the direct path as heard by the surveillance antenna. It is a true copy of
# the waveform, so each of these detectors can take it for an echo.

# %%
answer("leakage", "Does leakage matter?")

# %% [markdown]
# ## What holds Pfa under leakage?
#
# The usual remedy is to cancel the leakage with the reference channel, and then to
# detect. But a noisy reference cancels little of it. `SubbandCfar` does not need a
# clean one. Here the two meet a target that is fast enough to be told from clutter,
# with an echo 3 dB stronger than above. The usual threshold of all three detectors is
# `ipr.cfar_threshold`. "The rest" is clutter, coloured noise and a second station.
# Holding Pfa does not remove those. A station that is stronger in the references than
# the direct path is even taken for the waveform, and then no detector finds the echo.

# %%
BAND_BINS = max(32, 4 * network.nr)  # twice the number of channels, at least

fast = leakage.resolved(network, doppler_bins)
subband = ipr.SubbandCfar(fast, bands or max(network.samples // BAND_BINS, 1))
remedies = ["cfar_chain", leakage.CancelFirst(fast), subband]
exact = pd.concat(
    from_formula(detector, ipr.cfar_threshold)
    for detector in ("cfar_chain", "cancel_first", "subband_cfar")
)

rate_rows, detection_rows = [], []
for case in filter(fast_cases.get, chosen):
    on_channel = {"detectors": remedies, "source": fast_cases[case], "seed": seed}
    alarms = ipr.probabilities(fast, exact, trials, **on_channel)
    limits = ipr.thresholds(fast, pfa, trials, **on_channel)
    found = ipr.probabilities(fast, limits, pd_trials, snr_db=snr_db + 3, **on_channel)
    rate_rows.append(alarms.assign(case=case))
    detection_rows.append(found.assign(case=case))

if rate_rows:
    tables["remedies_pfa"] = pd.concat(rate_rows)
    tables["remedies_pd"] = pd.concat(detection_rows)
    question = f"What holds Pfa under leakage, {doppler_bins:g} Doppler bins from it?"
    show("remedies", question, tables["remedies_pfa"], tables["remedies_pd"])

# %% [markdown]
# ## Where is `SubbandCfar` blind?
#
# Within a narrow band, an echo with a short delay and no Doppler shift looks like
# clutter, and is projected out with it. The map shows how much of an echo is lost on
# one link, in white noise without leakage.

# %%
delays = subband.bands * np.array([0.01, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 1.25])
shifts = [0, 0.125, 0.25, 0.375, 0.5, 0.75, 1, 1.5]
zone = leakage.blind_zone(network, subband.bands, delays, shifts, map_trials, seed)
tables["blind_zone"] = zone
title = f"Where is SubbandCfar blind?\n{subband.bands} bands, L = {network.samples}"
figures["blind_zone"] = leakage.blind_zone_map(zone, network, title)

HALF_POWER_DB = 3
blind, clear = zone[zone["loss_db"] > HALF_POWER_DB], zone[zone["doppler_bins"] >= 1]
captions["blind_zone"] = (
    f"On one link, SubbandCfar loses over {HALF_POWER_DB} dB up to a delay of "
    f"{blind['delay_samples'].max():g} samples and a Doppler shift of "
    f"{blind['doppler_bins'].max():g} bins. From one bin up, it loses at most "
    f"{clear['loss_db'].max():.1f} dB."
)
notebook.say(captions["blind_zone"])

# %% [markdown]
# ## What does `robust` cost, and does clipping help?
#
# Its threshold comes from a bound, so its real Pfa is below the nominal one, and it
# needs a stronger echo than `cfar` does in white noise. Here both have the thresholds
# of their formulas.
#
# In impulsive noise, limiting the large samples first should win power. But clipping
# mixes the frequency bins, and would void the guarantee in coloured noise. So this
# variant clips a channel only if its peak is too high for Gaussian noise of any
# colour. That keeps the guarantee, as the manual shows.

# %%
GATE = 40  # peak over mean power; Gaussian noise passes it under once in 5e16 samples
CLIP = 3  # times the median power, so about twice the power between the impulses


def clipped(reference, surveillance):
    power = np.abs(surveillance) ** 2
    has_impulses = power.max(axis=-1) > GATE * power.mean(axis=-1)
    most = CLIP * np.median(power[has_impulses], axis=-1, keepdims=True)
    limited = surveillance.copy()
    limited[has_impulses] *= np.sqrt(most / np.maximum(power[has_impulses], most))
    return robust(reference, limited)


PD_WANTED = 0.9
limits = pd.concat(
    [
        from_formula("cfar", ipr.cfar_threshold),
        from_formula("robust", ipr.robust_threshold),
        from_formula("clipped", ipr.robust_threshold),
    ]
)


def snr_needed(channel, scenario, contenders, steps_db):
    """The SNR for PD_WANTED, from a grid around what cfar needs in white noise."""
    in_white = ipr.probabilities(
        scenario, limits[:1], pd_trials, snr_db=range(-60, 51), seed=seed
    )
    middle = ipr.snr_for_pd(in_white, PD_WANTED)["snr_db"].iloc[0]
    middle = np.clip(middle, -60, 50)  # it may be infinite
    grid = round(middle) + np.array(steps_db, dtype=float)
    on_channel = {"detectors": contenders, "source": channel, "seed": seed}
    curves = ipr.probabilities(
        scenario, limits[: len(contenders)], pd_trials, snr_db=grid, **on_channel
    )
    return ipr.snr_for_pd(curves, PD_WANTED)


with_impulses = sources["Impulses in surveillance only"]
short = network.replace(samples=short_L)
pair = ["cfar", "robust"]
needed = {
    ("white", L): snr_needed(Channel(), network, pair, [-1, 0, 1, 2, 5]),
    ("white", short_L): snr_needed(Channel(), short, pair, [-1, 0, 1, 2, 3, 5, 10]),
    ("impulsive", L): snr_needed(
        with_impulses, network, [*pair, clipped], [-3, -2, -1, 0, 1, 2, 5]
    ),
}
costs = pd.concat(each.assign(case=noise) for (noise, _), each in needed.items())
tables["cost"] = costs
tables["clipped"] = ipr.probabilities(
    network, limits[-1:], trials, detectors=[clipped], source=with_impulses, seed=seed
)
costs[["case", "samples", "snr_db", "ci_low", "ci_high", "trials"]].round(2)


# %%
def gap(table, detector, other):
    """How much more SNR one detector needs than another, in words."""
    more_db = table.loc[detector, "snr_db"] - table.loc[other, "snr_db"]
    if not np.isfinite(more_db):
        return f"cannot be compared with `{other}`, since one of them does not reach it"
    amount = f"{abs(more_db):.1f} dB {'more' if more_db > 0 else 'less'}"
    return f"needs {amount} SNR than `{other}`"


notebook.say(
    *(
        f"For Pd = {PD_WANTED:g} in white noise at L = {length:,}, `robust` "
        f"{gap(needed['white', length], 'robust', 'cfar')}."
        for length in dict.fromkeys([L, short_L])
    ),
    f"For the same Pd in impulsive noise, the clipped variant "
    f"{gap(needed['impulsive', L], 'clipped', 'robust')}. Its Pfa there is "
    f"{report.intervals(tables['clipped'], 'pfa')[0]} in {trials:,} trials, for a "
    f"nominal {pfa:g}.",
)

# %% [markdown]
# ## Which detector to take
#
# | Your channels | Take |
# |---|---|
# | White Gaussian noise, each receiver's own | `cfar_chain` |
# | Either colour or impulses, or interference that receivers share | `robust` |
# | Leakage, clutter or a second station; a fast target | `ipr.SubbandCfar` |
#
# None of them has a proof for impulses that ring, or for impulses together with
# leakage. There, simulate a threshold with `ipr.thresholds(..., source=...)`.
# `docs/beyond.md` has the full table.

# %%
run.save(tables=tables, figures=figures, captions=captions)
