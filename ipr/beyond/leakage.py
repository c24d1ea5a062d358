"""The study of leakage around `ipr.SubbandCfar`: a cell that it can see, its blind zone, and the usual remedy."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy import fft, linalg
from scipy.constants import speed_of_light

from ipr import _checks, plots
from ipr.beyond._frames import cell_of, frames_of, require_same_cell
from ipr.beyond.channel import Channel
from ipr.beyond.subband import SubbandCfar
from ipr.detectors import cfar_chain
from ipr.engine import columns, simulate
from ipr.gram import Gram
from ipr.scenario import LEVEL_RANGE_DB, Scenario

_HEADINGS = 360  # that `resolved` tries
_BASELINE_M = 30e3
"""Of the link on which the blind zone is mapped. Only the cell's delay and Doppler shift matter."""
_MAP_MEAN = 50
"""Of a statistic with an echo: far above its mean of 1 without, and far below L, where it saturates."""
_Z = 1.96  # standard errors on each side of a 95% interval
_LOSS_STEPS_DB = (0, 1, 1.5, 2, 3, 5, 10, 15)


def resolved(scenario: Scenario, bins: float = 4) -> Scenario:
    """The scenario with the slowest level flight that shifts every link's echo by at least `bins` Doppler bins.

    A bin is the sample rate over L. So a record as short as the paper's needs a speed that no aircraft has, and
    stands for a slower target in a longer record.

    >>> print(abs(cell_of(resolved(Scenario.paper()))[2]).min().round(6))
    4.0
    """
    bins = _checks.number("bins", bins, 0)
    headings = np.linspace(0, np.pi, _HEADINGS, endpoint=False)
    directions = np.zeros((_HEADINGS, len(scenario.target)))
    directions[:, :2] = np.column_stack([np.cos(headings), np.sin(headings)])
    least_hz = np.abs(scenario.dopplers(scenario.target, directions)).min(axis=(-2, -1))  # at 1 m/s
    wanted_hz = bins * scenario.sample_rate_hz / scenario.samples
    if wanted_hz >= least_hz.max() * speed_of_light:
        raise ValueError(
            f"No level flight shifts every link by {bins:g} Doppler bins. Move the target off the lines between the "
            "transmitters and the receivers, or raise L."
        )
    return scenario.replace(velocity=wanted_hz / least_hz.max() * directions[least_hz.argmax()])


@dataclass(frozen=True)
class CancelFirst:
    """The usual remedy for leakage: least-squares cancellation, and then `cfar_chain`. It has no known law.

    From each surveillance channel it takes the best fit by the same receiver's reference, delayed by 0 to `taps`
    samples. That is the extensive cancellation algorithm of Colone and others (IEEE Trans. AES 45, 2009), at zero
    Doppler shift. Like `ipr.SubbandCfar`, it is made for the cell of one `scenario`.
    """

    scenario: Scenario
    taps: int = 8
    __name__ = "cancel_first"

    def __post_init__(self) -> None:
        object.__setattr__(self, "taps", _checks.count("taps", self.taps, 0))
        _checks.number("taps", self.taps, 0, self.scenario.samples - 2)  # one dimension must be left

    def check_scenario(self, scenario: Scenario) -> None:
        """Refuse a scenario of other sizes, or with another tested cell, than this detector's own."""
        require_same_cell(self, scenario)

    def __call__(self, reference: NDArray, surveillance: NDArray) -> NDArray:
        """The statistic of aligned samples, each (..., Nt, Nr, L)."""
        require_same_cell(self, np.shape(reference)[-3:])
        frames, length = frames_of(self.scenario), self.scenario.samples
        y, x = fft.fft(reference), frames.to_direct(fft.fft(surveillance))
        delays = np.exp(-2j * np.pi * np.outer(np.arange(self.taps + 1), fft.fftfreq(length)))

        # The normal equations, from the circular correlations at those delays.
        autocorrelation = (y.conj() * y) @ delays.conj().T
        cross_correlation = (y.conj() * x) @ delays.conj().T
        lags = linalg.toeplitz(np.arange(self.taps + 1))
        normal_matrix = np.tril(autocorrelation[..., lags]) + np.triu(autocorrelation[..., lags].conj(), 1)
        response = np.linalg.solve(normal_matrix, cross_correlation[..., None])[..., 0] @ delays
        return cfar_chain(Gram.from_samples(reference, frames.to_aligned(x - response * y)))


def blind_zone(
    scenario: Scenario,
    bands: int,
    delays: Sequence[float],
    bins: Sequence[float],
    trials: float,
    seed: int = 0,
) -> pd.DataFrame:
    """How much of an echo `SubbandCfar` loses against `cfar_chain`, on one link in white noise, at each cell.

    The link has the scenario's L and DNR. `delays` are samples behind the direct path, and `bins` Doppler shifts.
    `loss_db` compares how far the echo raises the two statistics' means, which grow in proportion to the SNR.
    It comes with a 95% interval, by the delta method.
    """
    rows = []
    for delay in delays:
        for shift in bins:
            link = _link(scenario, delay, shift)
            values = simulate(
                link, trials, seed, 1, ["cfar_chain", SubbandCfar(link, bands)], source=Channel()
            )
            chain, subband = values["cfar_chain"] - 1, values["subband_cfar"] - 1
            kept = subband.mean() / chain.mean()
            margin = _Z * np.std(subband - kept * chain) / chain.mean() / np.sqrt(len(chain))
            with np.errstate(divide="ignore"):
                loss_db, low, high = -10 * np.log10(np.maximum([kept, kept + margin, kept - margin], 0))
            cell = {"detector": "subband_cfar", "delay_samples": delay, "doppler_bins": shift}
            result = {"loss_db": loss_db, "ci_low": low, "ci_high": high, "trials": len(chain)}
            rows.append(cell | result | columns.of_scenario(link) | {"source": "paper", "seed": seed})
    return pd.DataFrame(rows)


def blind_zone_map(table: pd.DataFrame, scenario: Scenario, title: str) -> Figure:
    """A `blind_zone` as a map, with the cell of each link of `scenario` marked on it."""
    loss_db = table.pivot_table("loss_db", "doppler_bins", "delay_samples")
    figure, (axes,) = plots.panels(figsize=(7.5, 4.2))
    shown = loss_db.clip(_LOSS_STEPS_DB[0], 2 * _LOSS_STEPS_DB[-1])  # a total loss is infinite
    filled = axes.contourf(
        loss_db.columns, loss_db.index, shown, _LOSS_STEPS_DB, colors=_greys(), extend="max"
    )
    figure.colorbar(filled, label="Loss against CFAR chain (dB)", format="%g")

    direct, echo, bins = cell_of(scenario)
    marks: dict[str, Any] = {
        "marker": "o",
        "color": "#D55E00",
        "markeredgecolor": "white",
        "linestyle": "none",
        "clip_on": False,
    }
    delays = np.minimum(echo - direct, loss_db.columns.max())
    axes.plot(delays.ravel(), np.minimum(abs(bins), loss_db.index.max()).ravel(), **marks)
    axes.set(xlabel="Delay behind the direct path (samples)", ylabel="Doppler shift, of either sign (bins)")
    axes.grid(False)
    note = (
        f"{table['trials'].min():,} trials in each of {len(table)} cells. Dots are the links of the scenario's own "
        "cell, at the edge if they lie beyond it."
    )
    return plots.finish(figure, title, note)


def _greys() -> list[str]:
    return [str(level) for level in np.linspace(1, 0.15, len(_LOSS_STEPS_DB))]


def _link(scenario: Scenario, delay: float, bins: float) -> Scenario:
    """One link whose echo has this delay and Doppler shift. The target is as far from one end as from the other."""
    # On the baseline, nothing has a Doppler shift.
    delay = _checks.number("delay", delay, 1e-3, scenario.samples / 2)
    half_path = (_BASELINE_M + delay * speed_of_light / scenario.sample_rate_hz) / 2
    waveform_share = 1 / (1 + 10 ** (-scenario.dnr_db / 10))  # of the reference channel's power
    snr = _MAP_MEAN / (scenario.samples * waveform_share)
    link = Scenario(
        transmitters=[[-_BASELINE_M / 2, 0]],
        receivers=[[_BASELINE_M / 2, 0]],
        target=[0, np.sqrt(half_path**2 - (_BASELINE_M / 2) ** 2)],
        sample_rate_hz=scenario.sample_rate_hz,
        samples=scenario.samples,
        dnr_db=scenario.dnr_db,
        snr_db=min(10 * np.log10(snr), LEVEL_RANGE_DB[1]),
    )
    bins_at_unit_speed = cell_of(link.replace(velocity=[0, 1]))[2].item()
    return link.replace(velocity=[0, bins / bins_at_unit_speed])
