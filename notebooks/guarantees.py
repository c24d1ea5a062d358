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
# # What holds Pfa when the noise is not white and Gaussian?
#
# *Beyond the paper.* The paper's thresholds, and those of `cfar` and `cfar_chain`,
# assume that each surveillance channel without a target is white Gaussian noise of its
# own. This notebook measures the probability of false alarm (Pfa) and of detection
# (Pd) when that is not so.
#
# The detector `robust` assumes less. For each transmitter it takes the products
# $w_n = \hat s_n^* x_n$ of the estimated waveform and the surveillance channels, as
# vectors over the receivers, and measures their spread on the data:
#
# $$T = \Big(\sum_n w_n\Big)^H \Big(\sum_n w_n w_n^H\Big)^{-1} \Big(\sum_n w_n\Big).$$
#
# It does that over the time samples and over the frequency bins, and keeps the smaller
# result. If the terms have independent uniform phases in either domain, its Pfa is at
# most the nominal one. The manual's page on it, `docs/robust.md`, has the proof.

# %% tags=["parameters"]
dnr_db: float = -5  # average direct-path-to-noise ratio (DNR), dB
interference_db: float = -10  # power of the common interference over the noise, dB
strong_interference_db: float = 10  # the same for strong interference, dB
leakage_db: float = 10  # power of the direct-path leakage over the noise, dB
detectors: list[str] = ["rao", "lrt", "cfar", "cfar_chain", "robust"]  # by name
cases: list[str] = []  # names of the cases to run; empty is all of them
L: int = 1024  # samples per channel
short_L: int = 128  # a second L, at which the cost of robust is also measured
pfa: float = 1e-2  # nominal probability of false alarm
trials: int = 8_000  # behind each threshold and each Pfa point
pd_trials: int = 2_000  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "guarantees"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
from functools import partial

import numpy as np
import pandas as pd
from scipy import fft, signal

import ipr
from ipr import notebook, plots, records, report, signals
from ipr.detectors import robust
from ipr.notebook.shared_draws import (
    probabilities_of,
    shared,
    simulate_together,
    thresholds_of,
    white,
)
from ipr.ranking import link_models

run = notebook.start(globals())

# %% [markdown]
# ## Other waveforms, and other noise
#
# Each case is a *source*: a function of `(scenario, trials, rng)` that returns aligned
# reference and surveillance samples, each of shape `(trials, Nt, Nr, L)`. It takes all
# its random numbers from `rng`, and adds an echo only if `scenario.snr_db` is not
# `None`. You can pass any of them, or your own, as `source=` to `ipr.thresholds` and
# `ipr.probabilities`.
#
# Most sources start from `signals.aligned`, the paper's model. It takes the waveform
# and the noise as functions of `(shape, rng)` that give samples of unit power. Marking
# such a function as `shared` only saves time: all the cases then use one draw of it,
# which they may read but not change. `white` is such a function, for Gaussian noise.

# %%
random_phases = shared(signals.waveforms)


@shared
def ofdm(shape, rng):
    """Digital broadcasting: QPSK on 52 of 64 carriers, with a cyclic prefix of 16."""
    symbols = shape[-1] // 80 + 1
    carriers = np.zeros((*shape[:-1], symbols, 64), dtype=complex)
    used = np.r_[1:27, 38:64]
    carriers[..., used] = 1j ** rng.integers(4, size=(*shape[:-1], symbols, 52))
    in_time = fft.ifft(carriers) * 64 / np.sqrt(52)
    with_prefix = in_time[..., np.r_[48:64, 0:64]]
    return with_prefix.reshape(*shape[:-1], -1)[..., : shape[-1]]


@shared
def fm(shape, rng):
    """FM radio: a carrier whose frequency wanders over about a tenth of the band."""
    audio = signal.lfilter([0.1], [1, -0.9], rng.standard_normal(shape))
    return np.exp(1j * np.cumsum(audio, axis=-1))


@shared
def coloured(shape, rng):
    """Neighbouring samples have a correlation of 0.6."""
    return signal.lfilter([0.8], [1, -0.6], white(shape, rng))


@shared
def impulsive(shape, rng):
    """One sample in a hundred is 20 dB stronger."""
    noise = white(shape, rng)
    size = np.where(rng.random(shape) < 0.01, 10, 1)
    return size / np.sqrt(0.99 + 0.01 * 10**2) * noise


@shared
def coloured_impulses(shape, rng):
    """Impulsive noise through the same filter, so that each impulse rings."""
    return signal.lfilter([0.8], [1, -0.6], impulsive(shape, rng))


def model(waveform=random_phases, noise=white, reference_noise=white):
    """The paper's model as a source. `noise` is that of the surveillance channels."""
    draws = {"waveform": waveform, "noise": noise, "reference_noise": reference_noise}
    return partial(signals.aligned, **draws)


paper = model()

# %% [markdown]
# ## Things that the paper's model leaves out
#
# These sources add to the samples of that model, or shift them.
#
# - The interference is the worst case, which stays coherent across the receivers after
#   they are aligned on the target.
# - Leakage is the direct path as heard by the surveillance antenna. It is `leakage_db`
#   over the noise, which by default is far above the reference channel's own direct
#   path. *Weak* leakage is just as strong as that. Leakage looks most like an echo on
#   the link where the target's delay is nearest to the direct path's, so one case
#   spares that link.
#
# "Impulsive noise" and "Coloured noise" are in the reference channels too. Each has a
# second case with that noise in the surveillance channels only.


# %%
def interference(scenario, trials, rng, level_db):
    y, x = paper(scenario, trials, rng)
    common = white((trials, scenario.nt, 1, scenario.samples), rng)
    amplitude = 10 ** (level_db / 20) * signals.gains(scenario)[1]
    x += amplitude[..., None] * common
    return y, x


def lags(scenario):
    """How many samples each link's echo is behind its direct path."""
    delays = scenario.echo_delays(scenario.target) - scenario.direct_delays()
    return delays * scenario.sample_rate_hz


def leakage(scenario, trials, rng, waveform=random_phases, strong=False, spare=False):
    sent = waveform((trials, scenario.nt, 1, scenario.samples), rng)
    y, x = model(waveform=lambda *_: sent)(scenario, trials, rng)

    power = 10 ** (leakage_db / 10) if strong else scenario.dnr()
    amplitude = np.sqrt(power) * signals.gains(scenario)[1]
    if spare:
        amplitude.flat[lags(scenario).argmin()] = 0

    # Aligning on the target leaves the direct path early, and off in frequency.
    doppler_hz = scenario.dopplers(scenario.target, scenario.velocity)
    shift = doppler_hz / scenario.sample_rate_hz
    x += amplitude[..., None] * signals.delay_doppler(sent, -lags(scenario), -shift)
    return y, x


def fading(scenario, trials, rng):
    return paper(scenario.replace(fluctuation="swerling1"), trials, rng)


def between_cells(scenario, trials, rng):
    """Each echo is up to half a sample and half a Doppler bin off the cell."""
    y, x = paper(scenario, trials, rng)
    delay, bins = rng.uniform(-0.5, 0.5, (2, *x.shape[:-1]))
    # This shifts the noise too, which leaves it white.
    return y, signals.delay_doppler(x, delay, bins / scenario.samples)


sources = {
    "The paper's model": paper,
    "OFDM": model(ofdm),
    "FM": model(fm),
    "Fading target": fading,
    "Target between cells": between_cells,
    "Impulsive noise": model(noise=impulsive, reference_noise=impulsive),
    "Impulses in surveillance only": model(noise=impulsive),
    "Coloured noise": model(noise=coloured, reference_noise=coloured),
    "Colour in surveillance only": model(noise=coloured),
    "FM in coloured noise": model(fm, coloured, coloured),
    "FM in coloured impulses": model(fm, coloured_impulses, coloured),
    "Common interference": partial(interference, level_db=interference_db),
    "Strong interference": partial(interference, level_db=strong_interference_db),
    "Direct-path leakage": partial(leakage, strong=True),
    "Leakage sparing one link": partial(leakage, strong=True, spare=True),
    "Weak leakage": leakage,
    "FM with weak leakage": partial(leakage, waveform=fm),
}
if unknown := [case for case in cases if case not in sources]:
    raise ValueError(f"Unknown cases {unknown}. Choose from: {', '.join(sources)}.")

# %% [markdown]
# ## Pfa with the usual thresholds, and Pd at equal Pfa
#
# First the thresholds are those that a user would take. That of `robust` is
# `ipr.robust_threshold`, and the others are simulated on the paper's model.

# %%
network = run.scenario(dnr_db=dnr_db, fluctuation=None)


def from_formula(detector, threshold_of):
    """A row of a table of thresholds, for one that has no sampling error."""
    threshold = threshold_of(pfa, network.nt * network.nr)
    limits = {"threshold": threshold, "ci_low": threshold, "ci_high": threshold}
    return pd.DataFrame([{"detector": detector, **limits, "pfa": pfa}])


usual = pd.concat(
    from_formula("robust", ipr.robust_threshold)
    if str(detector).strip().lower() == "robust"
    else ipr.thresholds(network, pfa, 50 * trials, detectors=[detector], seed=seed)
    for detector in detectors
)

# %% [markdown]
# Then the thresholds are reset on each source, so that Pd is compared at equal Pfa.
# The echo is one that a receiver with a known waveform would find 99 times in 100. Each
# case is run with free-space links and with equal links, except for those that only
# vary another case, which keep the scenario's own links.

# %%
snr_db = round(ipr.required_snr_db(network, pfa, 0.99, known_waveform=True), 1)
networks = link_models(network)
own_links = "equal" if network == networks["equal"] else next(iter(networks))

variations = [
    "Impulses in surveillance only",
    "Colour in surveillance only",
    "FM in coloured impulses",
    "Strong interference",
    "Leakage sparing one link",
    "Weak leakage",
    "FM with weak leakage",
]

no_target, with_target = {}, {}
for case in cases or sources:
    source = sources[case]
    changes_only_the_echo = source in (fading, between_cells)
    for links in [own_links] if case in variations else networks:
        each = networks[links]
        no_target[case, links] = (paper if changes_only_the_echo else source, each)
        with_target[case, links] = (source, each.replace(snr_db=snr_db))
noise_values = simulate_together(no_target, trials, detectors, seed)
echo_values = simulate_together(with_target, pd_trials, detectors, seed)

rate_rows, detection_rows = [], []
for case, links in no_target:
    if links == own_links:
        alarms = probabilities_of(noise_values[case, links], usual)
        rate_rows.append(alarms.assign(case=case))
    reset = thresholds_of(noise_values[case, links], pfa)
    found = probabilities_of(echo_values[case, links], reset)
    detection_rows.append(found.assign(snr_db=snr_db, case=case, links=links))
rates = records.concat(rate_rows)
detections = records.concat(detection_rows)

title = f"DNR = {dnr_db:g} dB, SNR = {snr_db:g} dB, {report.links(own_links)}"
title += f"\n{report.setting(network, pfa)}"
figure = plots.cases(rates, detections[detections["links"] == own_links], pfa, title)

# %% [markdown]
# This is Pd with each kind of links. The table on file has the intervals.

# %%
detections.pivot_table("pd", "case", ["links", "detector"], sort=False).round(2)

# %% [markdown]
# ## What `robust` costs, and whether clipping helps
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


def snr_needed(source, scenario, contenders, steps_db):
    """The SNR for PD_WANTED, from a grid around what cfar needs in white noise."""
    in_white = ipr.search_snr(scenario, limits[:1], pd_trials, PD_WANTED, seed=seed)
    middle = round(np.clip(in_white["snr_db"].iloc[0], -100, 50))  # it may be infinite
    grid = middle + np.array(steps_db, dtype=float)
    echoes = {level: (source, scenario.replace(snr_db=level)) for level in grid}
    values = simulate_together(echoes, pd_trials, contenders, seed)
    own_limits = limits[: len(contenders)]
    curves = records.concat(
        probabilities_of(values[level], own_limits).assign(snr_db=level)
        for level in grid
    )
    return ipr.snr_for_pd(curves, PD_WANTED)


with_impulses = sources["Impulses in surveillance only"]
short = network.replace(samples=short_L)
pair = ["cfar", "robust"]
needed = {
    ("white", L): snr_needed(paper, network, pair, [-1, 0, 1, 2, 5]),
    ("white", short_L): snr_needed(paper, short, pair, [-1, 0, 1, 2, 3, 5, 10]),
    ("impulsive", L): snr_needed(
        with_impulses, network, [*pair, clipped], [-3, -2, -1, 0, 1, 2, 5]
    ),
}
costs = pd.concat(needed, names=["noise", "samples"]).reset_index()
costs = records.derived(costs, *needed.values())
costs.round(2)

# %%
values = simulate_together({"": (with_impulses, network)}, trials, [clipped], seed)
clipped_rate = probabilities_of(values[""], limits[-1:])

# %% [markdown]
# ## What it shows
#
# The waveform and the target do not enter the law of `cfar`, but the noise does. Colour
# or impulses in the surveillance channels alone do it little harm, because a white
# waveform spreads them out. The harm comes when the estimated waveform is strong at the
# same frequencies or times as the noise. Common interference makes the receivers' terms
# rise together, and it also passes for the waveform in a detector that seeks that in
# the surveillance channels, as the LRT and the chain do. Leakage is a true copy of the
# waveform, so it can fool every detector, and must be cancelled first.

# %%
CLEARLY_OVER = 1.5  # times the nominal Pfa, at the low end of the interval

broken = rates[rates["outer_low"] > CLEARLY_OVER * pfa]
for detector, rows in rates.groupby("detector", sort=False):
    failed = broken.loc[broken["detector"] == detector, "case"]
    notebook.say(
        f"**{report.listed([detector])}** has a Pfa clearly over {CLEARLY_OVER:g} "
        f"times the nominal one in {len(failed)} of the {len(rows)} cases"
        + (f": {'; '.join(failed)}." if len(failed) else ".")
    )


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
    f"{report.intervals(clipped_rate, 'pfa')[0]} in {trials:,} trials, for a nominal "
    f"{pfa:g}.",
)

# %%
counts = broken.groupby("detector").size()
tally = [
    f"{counts.get(detector, 0)} for {report.label(detector)}"
    for detector in rates["detector"].unique()
]
summary = (
    f"Of these {rates['case'].nunique()} cases, the number in which Pfa is clearly "
    f"over {CLEARLY_OVER:g} times the nominal one is {report.joined(tally)}."
)
run.save(
    tables={"pfa": rates, "pd": detections, "cost": costs, "clipped": clipped_rate},
    figures={"cases": figure},
    captions={"cases": summary},
)
