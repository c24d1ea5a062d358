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
# # The paper in one page, by hand
#
# A passive radar has no transmitter of its own. It listens to broadcasts, and looks for
# their echoes. The paper asks how to decide whether an echo is there when the waveform,
# the strengths of the paths and the noise powers are all unknown.
#
# This notebook builds the paper's answer in plain NumPy: the model, the five detectors,
# their thresholds and their detection curves. From `ipr` it takes only the strength of
# each link and the look of the figures. At the end, it checks that the `ipr` engine
# gives the same results. To run in seconds, it uses fewer samples and more frequent
# false alarms than the paper. Equation numbers are the paper's.

# %% tags=["parameters"]
dnr_db: list[float] = [-10, 0]  # average direct-path to noise ratios, dB
snr_db: list[float] = [-27, -24, -21, -18, -15, -12, -9]  # echo to noise, dB
target_snr_db: float = -15  # average echo to noise ratio in the histograms, dB
L: int = 256  # samples per channel
pfa: float = 1e-2  # nominal probability of false alarm
trials: int = 4_000  # behind each threshold
pd_trials: int = 500  # behind each Pd point
seed: int = 0  # of the random numbers
scenario: str = ""  # a TOML scenario file; empty is the paper's network
name: str = "by_hand"  # starts the names of the files written
out: str = ""  # folder for figures/ and tables/; empty is output/

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import ipr
from ipr import notebook, plots, report

run = notebook.start(globals())
rng = np.random.default_rng(seed)
if not (dnr_db and snr_db):
    raise ValueError("dnr_db and snr_db each need at least one value.")
if not (0 < pfa < 1 and pfa * trials >= 10):
    raise ValueError("A threshold needs pfa below 1, and trials of at least 10 / pfa.")

# %% [markdown]
# ## 1. The model
#
# A *link* is a pair of a transmitter $j$ and a receiver $k$. Each link has two channels
# of $L$ samples. The *reference* channel $y$ points at the transmitter, and the
# *surveillance* channel $x$ points at the sky. With the delays and Doppler shifts
# undone, which is the next section's subject, the model (1) is
#
# $$y_{jk} = \beta_{jk} s_j + \text{noise},$$
#
# $$x_{jk} = \alpha_{jk} s_j + \text{noise}.$$
#
# Both hold the same unknown waveform $s_j$. There is a target if $\alpha \ne 0$. With
# noise of power $\sigma^2$, the direct-path to noise ratio (DNR) is $|\beta|^2 /
# \sigma^2$, and the echo's signal to noise ratio (SNR) is $|\alpha|^2 / \sigma^2$. The
# detectors ignore the gain of a link and the phase of a channel, so we can take noise
# of unit power and real amplitudes.


# %%
def noise(shape, rng):
    """Complex Gaussian samples of unit power."""
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def draw(dnr, snr, L, trials, rng):
    """The channels y and x, each with the axes (trial, transmitter, receiver, sample).

    dnr and snr are power ratios, with the axes (transmitter, receiver).
    """
    nt, nr = dnr.shape
    s = np.exp(2j * np.pi * rng.random((trials, nt, 1, L)))  # the paper's waveform
    y = np.sqrt(dnr)[..., None] * s + noise((trials, nt, nr, L), rng)
    x = np.sqrt(snr)[..., None] * s + noise((trials, nt, nr, L), rng)
    return y, x


# %% [markdown]
# The paper quotes the DNR and the SNR as averages over the links. The geometry decides
# how an average is shared among them. Here is each link's DNR, as a power ratio, when
# the average is 1.

# %%
network = run.scenario(mnr_db=None, imbalance_db=0, fluctuation=None)


def strengths(dnr_db, snr_db):
    """Each link's DNR and SNR, from their averages in dB. None is no target."""
    case = network.replace(dnr_db=dnr_db, snr_db=snr_db)
    return case.dnr(), case.snr()


shares, _ = strengths(0, None)
pd.DataFrame(shares, network.transmitter_names, network.receiver_names).round(2)

# %% [markdown]
# ## 2. What a cell is
#
# An echo arrives later than the direct signal, and the target's motion shifts its
# frequency. The radar knows neither amount, so it tries them all. A *cell* is one guess
# of the delay and the Doppler shift. Below, one link receives a strong echo. For each
# cell, we undo that guess and correlate the two channels.

# %%
length = 256  # samples, enough for this echo to stand out
true_delay, true_doppler = 12, 5  # in samples, and in cycles per record
y, x = draw(np.ones((1, 1)), np.ones((1, 1)), length, 1, rng)  # DNR and SNR of 0 dB
reference = y.ravel()
rotation = np.exp(2j * np.pi * true_doppler * np.arange(length) / length)
surveillance = np.roll(x.ravel(), true_delay) * rotation

delays, dopplers = np.arange(32), np.arange(-12, 13)
products = [surveillance * np.roll(reference, delay).conj() for delay in delays]
correlation = np.fft.fft(products)[:, dopplers]  # an FFT tries every Doppler shift
power = np.abs(correlation) ** 2
power_db = 10 * np.log10(power / np.median(power))

cells, axes = plt.subplots(figsize=(6, 3.6))
image = axes.pcolormesh(delays, dopplers, power_db.T, vmin=0, cmap="cividis")
cells.colorbar(image, label="Correlation power over its median (dB)")
arrow = {"arrowstyle": "->", "color": "white", "shrinkB": 6}
place = (true_delay, true_doppler)
axes.annotate("the target's cell", place, (18, 9), color="white", arrowprops=arrow)
axes.set(xlabel="Delay (samples)", ylabel="Doppler shift (cycles per record)")
cells = plots.finish(cells, "The cells of one link")

# %% [markdown]
# Only in the right cell do the channels hold the same waveform, so that their
# products add up in phase. In a network, one guess of the target's position and
# velocity picks a cell on every link. **The paper tests one such guess.** From here on,
# its delays and Doppler shifts have been undone.
#
# ## 3. Why an unknown waveform leads to a top eigenvector
#
# Take one transmitter, and guess a waveform $s$ of unit length. The amplitude that best
# fits a channel $y$ is then $s^H y$, and the fit explains $|s^H y|^2$ of the channel's
# energy. What is left must be noise. The likelihood (14) is largest when little is
# left. With $E_k = \|y_k\|^2 + \|x_k\|^2$ the energy of link $k$, its logarithm without
# a target is a constant plus
#
# $$-2L \sum_k \ln\left(1 - \frac{|s^H y_k|^2}{E_k}\right).$$
#
# The paper replaces $-\ln(1 - q)$ by a multiple of $q$. What remains to maximise is
#
# $$\sum_k \frac{|s^H y_k|^2}{E_k}
# = s^H \left(\sum_k \frac{y_k y_k^H}{E_k}\right) s.$$
#
# Among unit vectors, $s^H A s$ is largest at the top eigenvector $e_1(A)$, where it
# equals the top eigenvalue. So the estimate of the waveform without a target is
#
# $$\hat s_0 = e_1\left(\sum_k \frac{y_k y_k^H}{E_k}\right). \qquad (22)$$
#
# With a target, the surveillance channels hold the waveform too, and join the sum:
#
# $$\hat s_1 = e_1\left(\sum_k \frac{y_k y_k^H + x_k x_k^H}{E_k}\right). \qquad (23)$$
#
# Their eigenvalues, $\lambda_0$ and $\lambda_1$, say how much energy one waveform can
# explain. Dividing by $E_k$ is what makes the receivers' unknown gains cancel.
#
# Both matrices are $L \times L$, and have the form $ZZ^H$, where the columns of $Z$ are
# the few scaled channels. The small matrix $Z^H Z$ has the same top eigenvalue, and its
# eigenvector $v$ gives the large one as $Zv$. So the estimate is a weighted sum of the
# channels. An eigenvector's phase is free, and the paper does not fix it. We make the
# last sample positive, because that fits the paper's Table I.


# %%
def top_eigenvector(channels):
    """The top eigenvalue and eigenvector of the sum of z zᴴ over the rows z."""
    values, vectors = np.linalg.eigh(channels.conj() @ channels.mT)  # of ZᴴZ
    s = vectors[..., -1:].mT @ channels  # Zv, as a row
    s /= np.linalg.norm(s, axis=-1, keepdims=True)
    s *= np.exp(-1j * np.angle(s[..., -1:]))  # the last sample becomes positive
    return values[..., -1], s


# %% [markdown]
# ## 4. Four questions for the likelihood
#
# Picture the log-likelihood as a hill over the echo's amplitude $\alpha$. Without a
# target its top is near $\alpha = 0$, and with one it is far away. Each classical test
# measures that distance in its own way. Below, $r = E - |\hat s_0^H y|^2$ is the energy
# of a link that is left as noise if there is no target, and the sums run over all
# links.
#
# **The likelihood ratio test (LRT) asks how much higher the top is** than the point
# $\alpha = 0$. That is the further energy that a target would explain:
#
# $$\text{LRT} = \sum_j (\lambda_1 - \lambda_0). \qquad (19)$$
#
# **Wald asks how far the top is from zero,** in units of the noise. The top is at
# $\hat\alpha = \hat s_1^H x$:
#
# $$\text{Wald} = 2 \sum_{jk} \frac{|\hat s_1^H x|^2}{r}. \qquad (21)$$
#
# **Rao asks how steep the hill is at zero.** The slope there is proportional to
# $\hat s_0^H x$, so Rao never fits a target at all:
#
# $$\text{Rao} = 2 \sum_{jk} \frac{|\hat s_0^H x|^2}{r}. \qquad (26)$$
#
# **Gradient multiplies Rao's slope by Wald's distance:**
#
# $$g = 2 \sum_{jk} \frac{(\hat s_1^H x)(\hat s_0^H x)^*}{r}.$$
#
# Gradient (24) is the real part of $g$, and the alternative A-Gradient (25) is its
# modulus. The paper also derives Durbin's test, which turns out to be Rao's. It prints
# (21) and (26) without the factor 2, but its Table I needs it.


# %%
def detectors(y, x):
    """The paper's five statistics, with one value for each trial."""
    energy = np.sum(np.abs(y) ** 2 + np.abs(x) ** 2, axis=-1)  # E of each link
    scale = 1 / np.sqrt(energy)[..., None]
    lambda0, s0 = top_eigenvector(scale * y)  # (22)
    lambda1, s1 = top_eigenvector(np.concatenate([scale * y, scale * x], -2))  # (23)

    slope = np.vecdot(s0, x)  # ŝ0ᴴx
    distance = np.vecdot(s1, x)  # ŝ1ᴴx
    r = energy - np.abs(np.vecdot(s0, y)) ** 2
    links = (-2, -1)  # the axes of the transmitters and the receivers
    g = 2 * np.sum(distance * slope.conj() / r, axis=links)
    return {
        "lrt": np.sum(lambda1 - lambda0, axis=-1),
        "wald": 2 * np.sum(np.abs(distance) ** 2 / r, axis=links),
        "rao": 2 * np.sum(np.abs(slope) ** 2 / r, axis=links),
        "gradient": g.real,
        "a_gradient": np.abs(g),
    }


def simulate(dnr, snr, L, trials, rng):
    """A table of the statistics, with a row for each trial."""
    batch = 20  # trials at a time, so that the samples take little memory
    sizes = [min(batch, trials - done) for done in range(0, trials, batch)]
    tables = [pd.DataFrame(detectors(*draw(dnr, snr, L, size, rng))) for size in sizes]
    return pd.concat(tables, ignore_index=True)


# %% [markdown]
# ## 5. Thresholds, and why Rao's stays put
#
# A detector declares a target when its statistic exceeds a threshold. To set one, we
# simulate trials without a target, and take the value that only a share `pfa` of them
# exceed. That share is the probability of false alarm (Pfa). We do so at each DNR.

# %%
without, with_target, thresholds = {}, {}, {}
for dnr in dnr_db:
    without[dnr] = simulate(*strengths(dnr, None), L, trials, rng)
    with_target[dnr] = simulate(*strengths(dnr, target_snr_db), L, pd_trials, rng)
    thresholds[dnr] = without[dnr].quantile(1 - pfa)
pd.DataFrame(thresholds).rename_axis(columns="Thresholds at a DNR (dB) of").round(4)

# %%
pooled = pd.concat([*without.values(), *with_target.values()])
bins = np.geomspace(pooled["lrt"].min(), pooled["wald"].max(), 90)  # least to greatest
histograms, panels = plt.subplots(5, figsize=(7, 7.5), sharex=True)
for axes, detector in zip(panels, pooled, strict=True):
    for floor, dnr in enumerate(dnr_db):  # each DNR has its own floor in the panel
        for table, style in [
            (without[dnr], {"label": "no target", "color": "0.7", "fill": True}),
            (with_target[dnr], {"label": "target", "color": "C0", "linewidth": 1.5}),
        ]:
            counts, _ = np.histogram(table[detector], bins)
            heights = 0.85 * counts / counts.max()
            axes.stairs(floor + heights, bins, baseline=floor, **style)
        threshold = thresholds[dnr][detector]
        axes.vlines(threshold, floor, floor + 1, "black", label="threshold")
    axes.set_yticks(np.arange(len(dnr_db)) + 0.4, [f"DNR {db:g} dB" for db in dnr_db])
    axes.set(title=report.label(detector), xscale="log")
    axes.grid(False, axis="y")
axes.set_xlabel("Value of the statistic")

title = f"L = {L}, Pfa = {pfa:g}, target at an SNR of {target_snr_db:g} dB"
note = f"{trials:,} trials without a target, and {pd_trials:,} with one. "
note += "Each histogram is scaled to the same height."
histograms = plots.finish(histograms, title, note)

# %% [markdown]
# The grey histograms show what a threshold has to follow. Rao uses only $\hat s_0$,
# whose direction comes from the reference channels. Without a target, $x$ is white
# noise that has nothing to do with them, and white noise has the same power along every
# direction. So $|\hat s_0^H x|^2$ has the same distribution whether $\hat s_0$ is a
# good estimate or a bad one. The denominator $r$ hardly changes either, since the
# direct signal has been taken out of it. **That is why Rao's threshold stays put.**
#
# The other four use $\hat s_1$ or $\lambda_1$, which are fitted to $x$ as well. A
# strong reference holds $\hat s_1$ on the true waveform. One that is below the noise
# lets it bend towards the noise in $x$, and that noise then passes for an echo, so
# their thresholds must rise. Wald squares the term in $\hat s_1$, while Gradient
# multiplies it by one in $\hat s_0$, which makes Wald the more sensitive of the two.
#
# Rao does pay for a weak reference, but in detection, because a poor $\hat s_0$
# collects less of the echo. Here is how much of this shows at the DNRs of this run.

# %%
lowest, highest = min(dnr_db), max(dnr_db)
ratios = thresholds[lowest] / thresholds[highest]
factors = [f"{ratio:.2f} for {report.label(key)}" for key, ratio in ratios.items()]
if lowest == highest:
    threshold_summary = "Give two DNRs to see how the thresholds move."
else:
    threshold_summary = (
        f"As the DNR falls from {highest:g} to {lowest:g} dB, the threshold is "
        f"multiplied by {report.joined(factors)}."
    )
notebook.say(threshold_summary)

# %% [markdown]
# ## 6. The detection curve
#
# The probability of detection (Pd) is the share of the trials with a target that
# exceed the threshold. We measure it at each SNR.

# %%
simulated, rows = {}, []
for dnr in dnr_db:
    for snr in snr_db:
        simulated[dnr, snr] = simulate(*strengths(dnr, snr), L, pd_trials, rng)
        detections = (simulated[dnr, snr] > thresholds[dnr]).sum()
        for detector, count in detections.items():
            low, high = stats.binomtest(count, pd_trials).proportion_ci()  # 95%
            rows.append((detector, dnr, snr, count / pd_trials, low, high, pd_trials))
columns = ["detector", "dnr_db", "snr_db", "pd", "ci_low", "ci_high", "trials"]
curves = pd.DataFrame(rows, columns=columns)

by_dnr = {f"DNR = {dnr:g} dB": table for dnr, table in curves.groupby("dnr_db")}
figure = plots.sweeps(by_dnr, "snr_db", "pd", f"By hand: L = {L}, Pfa = {pfa:g}")
figure.axes[0].locator_params(axis="x", nbins=5)

# %% [markdown]
# This is the experiment of the paper's Figs. 3 and 4, on a small scale. With a
# reference below the noise, $\hat s_0$ and $\hat s_1$ differ, and so do the curves.
# Gradient can then fall short of Pd = 1, because our choice of phase sometimes turns
# $g$ away from the positive real axis. With a good reference the two estimates nearly
# coincide, and so do Wald, Rao and the Gradients. The LRT divides by $E$ where they
# divide by $r$, so far above the noise it gives too little weight to the links with the
# strongest direct paths.

# %%
for dnr, table in curves.groupby("dnr_db"):
    rates = table.pivot(index="snr_db", columns="detector", values="pd")
    spread = rates.max(axis=1) - rates.min(axis=1)
    widest = rates.loc[spread.idxmax()]
    strongest = rates.iloc[-1]
    notebook.say(
        f"At a DNR of {dnr:g} dB, the curves are furthest apart at an SNR of "
        f"{widest.name:g} dB, where Pd runs from {widest.min():.2f} for "
        f"{report.label(widest.idxmin())} to {widest.max():.2f}. "
        f"At {strongest.name:g} dB, Gradient has a Pd of "
        f"{strongest['gradient']:.2f}, and Rao of {strongest['rao']:.2f}."
    )

# %% [markdown]
# Which detector is best depends on $L$. For the paper's $L = 1024$, see
# [`pd_vs_snr`](pd_vs_snr.ipynb).
#
# ## 7. Does the engine agree?
#
# The first check gives the same samples to the formulas above and to `ipr`.

# %%
y, x = draw(*strengths(lowest, target_snr_db), L, 20, rng)
ours, theirs = pd.DataFrame(detectors(y, x)), pd.DataFrame(ipr.statistics(y, x))
same = np.allclose(ours, theirs, rtol=1e-8, atol=1e-13)  # λ1 - λ0 is rounded
notebook.say(
    f"On {len(ours)} records, the five statistics **{'agree' if same else 'disagree'}**"
    " with those of `ipr.statistics`, to eight digits."
)

# %% [markdown]
# The engine behind the other notebooks never draws samples. The statistics need little
# more than the inner products of the channels, so it draws those directly, which is
# hundreds of times faster. The second check compares its distributions with ours, in
# every case above, by the two-sample Kolmogorov-Smirnov test.

# %%
engine_trials = 10_000
cases = simulated | {(dnr, None): table for dnr, table in without.items()}
rows = []
for (dnr, snr), table in cases.items():
    case = network.replace(dnr_db=dnr, snr_db=snr)
    for detector, values in ipr.simulate(case, engine_trials, seed).items():
        test = stats.ks_2samp(table[detector], values, method="asymp")
        rows.append((detector, dnr, snr, test.pvalue, len(table), engine_trials))
columns = ["detector", "dnr_db", "snr_db", "p_value", "trials", "engine_trials"]
agreement = pd.DataFrame(rows, columns=columns)

smallest = agreement["p_value"].min()
by_chance = 0.001 / len(agreement)  # one run in 1,000 has a p-value below this
notebook.say(
    f"The smallest p-value of {len(agreement)} comparisons is {smallest:.2g}, and "
    f"chance alone explains any above {by_chance:.1g}. So the engine "
    f"**{'agrees' if smallest > by_chance else 'disagrees'}** with this page."
)

# %% [markdown]
# Next, [`start_here`](start_here.ipynb) uses that engine on a detector of your own, and
# [`threshold_table`](threshold_table.ipynb) repeats section 5 at the paper's scale.

# %%
rows = []
for dnr, table in without.items():
    for detector, values in table.items():
        low, high = stats.quantile_test(values, p=1 - pfa).confidence_interval()  # 95%
        rows.append((detector, dnr, thresholds[dnr][detector], low, high, trials, pfa))
columns = ["detector", "dnr_db", "threshold", "ci_low", "ci_high", "trials", "pfa"]
limits = pd.DataFrame(rows, columns=columns)
limits = limits.assign(samples=L, nt=network.nt, nr=network.nr)  # what they are for
limits["definition"] = limits["detector"]

run.save(
    tables={"thresholds": limits, "pd": curves, "agreement": agreement},
    figures={"cells": cells, "histograms": histograms, "pd": figure},
    captions={
        "cells": "The two channels of a link correlate in the target's cell only.",
        "histograms": threshold_summary,
        "pd": "These detection curves come from the formulas in plain NumPy.",
    },
)
