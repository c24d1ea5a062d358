"""What the verdicts rest on: the paper's eleven results, and the experiments that it does not show."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from ipr import baselines, engine, estimates, ranking, signals
from ipr.audit import inputs, likelihood
from ipr.audit.inputs import HIGH, LOW, PD_FIGURES
from ipr.beyond import rare
from ipr.engine._parallel import Sampling
from ipr.engine.calling import statistics
from ipr.engine.registry import ALIGNED, BUILT_IN, PAPER_DETECTORS, SINGLE_CHANNEL_DETECTORS, resolve
from ipr.engine.sweep import Setting
from ipr.gram import Gram, Waveform
from ipr.ranking.paired import Paired
from ipr.scenario import Scenario

PD_LEVELS = (0.5, 0.9)
"""The values of Pd at which detectors are ranked. The shift of a curve is read at the last."""
TIMINGS = Path(__file__).with_name("timings.csv")
"""The run times of the paper's own method, as benchmarks/printed_cost.py recorded them."""
IDENTITY_DECIMALS = 10
"""The errors of `identities` are rounded to this, since their last digits differ between processors."""
LONG_RECORD, CLEAN_REFERENCE = "L = 1e8", "DNR = 60 dB"
"""The two limits in which `agreement` compares the detectors."""

_CFAR_DNRS_DB = [-30, 0, 30, 60]  # from a reference that is nearly all noise to one with nearly none

Evidence = dict[str, Any]


def regenerated(folders: Iterable[Path], network: Scenario, pfa: float) -> Evidence:
    """The eleven results, each from the first folder that has it for this network and Pfa.

    A further entry, "setting", holds the network and the `ranking.Experiment` that `completed` will use. It has
    the trial counts and the seed of Fig. 3.
    """
    tables: Evidence = dict(inputs.read(folders, network, pfa))
    trials, pd_trials, seed = tables["fig03"][["threshold_trials", "trials", "seed"]].iloc[0].tolist()
    tables["setting"] = network, ranking.Experiment(pfa, Sampling(trials, seed), pd_trials)
    return tables


def completed(tables: Mapping[str, Any]) -> Evidence:
    """The tables of `regenerated`, with every further experiment that is not among them yet."""
    network, run = tables["setting"]
    pfa, trials, seed = run.pfa, run.sampling.trials, run.sampling.seed
    experiments: dict[str, Callable[[], pd.DataFrame]] = {
        "identities": lambda: identities(network, seed),
        "agreement": lambda: agreement(network, seed),
        "cfar": lambda: cfar_rates(network, pfa, trials, seed),
        "published_cfar": lambda: published_cfar_rates(network, seed),
        "readings": lambda: other_reading(network, pfa, trials, seed),
        "rao": lambda: rao_thresholds(network, pfa, trials, seed),
        "same_average": lambda: same_average(network, pfa, trials, seed),
        "needed": lambda: snr_needed(network, run),
        "timings": lambda: pd.read_csv(TIMINGS),
    }
    missing = {name: measure() for name, measure in experiments.items() if name not in tables}
    return {**tables, **missing}


def identities(network: Scenario, seed: int, trials: int = 20) -> pd.DataFrame:
    """The largest relative error of three identities over some records, and the spread of a trace."""
    # The definitions need L × L matrices, so the records are little longer than the model allows.
    short = network.replace(samples=4 * network.nr + 8, dnr_db=0, snr_db=-3)
    y, x = signals.align(short, *signals.receive(short, trials, seed))

    rng = np.random.default_rng(seed)
    per_link = (*y.shape[:-1], 1)
    gain = signals.complex_noise(per_link, rng) * 10 ** rng.uniform(-3, 3, per_link)  # up to 60 dB either way
    before = pd.DataFrame(statistics(y, x))
    after = pd.DataFrame(statistics(gain * y, gain * x))

    defined = pd.DataFrame(map(likelihood.definitions, y[:, 0], x[:, 0]))  # of the first transmitter
    traces = _traces(short, trials, seed)
    errors = {
        "invariance": (after / before - 1).abs().max(axis=None),
        "usual_wald": (defined["usual_wald"] / defined["wald"]).abs().max(),
        "durbin": (defined["durbin"] / defined["rao"] - 1).abs().max(),
        "wishart": traces.std() / traces.mean(),
    }
    rounded = np.round(list(errors.values()), IDENTITY_DECIMALS)
    return pd.DataFrame({"identity": errors.keys(), "error": rounded, "trials": trials})


def _traces(network: Scenario, trials: int, seed: int) -> NDArray:
    """The trace of ZᴴZ in (19), for the first transmitter, in each of some records without a target."""
    reference, surveillance = signals.receive(network.replace(snr_db=None), trials, seed)
    y, x = reference[:, 0], surveillance[:, 0]
    link_energy = np.sum(np.abs(y) ** 2 + np.abs(x) ** 2, axis=-1, keepdims=True)
    z = np.concatenate([y / np.sqrt(link_energy), x / np.sqrt(link_energy)], axis=-2)
    return np.sum(np.abs(z) ** 2, axis=(-2, -1))


def per_transmitter(network: Scenario) -> Scenario:
    """The network with each transmitter's direct paths scaled to the average DNR separately."""
    shares = network.dnr() / network.dnr().mean(axis=1, keepdims=True)
    return network.replace(direct_links_db=10 * np.log10(shares))


def other_reading(network: Scenario, pfa: float, trials: int, seed: int) -> pd.DataFrame:
    """Table I with the links of `per_transmitter`."""
    table = estimates.thresholds(per_transmitter(network), pfa, trials, dnr_db=[LOW, HIGH], seed=seed)
    return table.assign(case="per_transmitter")


def rao_thresholds(network: Scenario, pfa: float, trials: int, seed: int) -> pd.DataFrame:
    """Rao's two thresholds, which differ by too little for Table I's trials to show reliably.

    They come from subset simulation. At a Pfa of 1e-4, a third as many evaluations as Table I has trials are
    worth about eight times those trials.
    """
    fewest, most = 50_000, 10**7  # so that a quick run still converges, and a huge one still ends soon
    evaluations = int(np.clip(trials // 3, fewest, most))
    rows = []
    for dnr_db in (LOW, HIGH):
        found = rare.tail_threshold(network.replace(dnr_db=dnr_db), "rao", pfa, seed, evaluations=evaluations)
        rows.append({"dnr_db": dnr_db} | found.row("threshold"))
    return pd.DataFrame(rows)


def same_average(network: Scenario, pfa: float, trials: int, seed: int) -> pd.DataFrame:
    """Pfa at the thresholds of the low DNR, after changes that leave the average DNR as it was."""
    network = network.replace(dnr_db=LOW)
    thresholds = estimates.thresholds(network, pfa, trials, seed=seed)

    # `direct_links_db` only shares the average among the links, so neither change moves it.
    transmitter, receiver = np.indices((network.nt, network.nr))
    noise_factor = np.where(transmitter == network.nt - 1, 2, 1)
    power_factor = np.where(receiver == 0, 10, 1)
    changes = {
        "noise doubled on the last transmitter": network.replace(
            noise_variance=np.multiply(network.noise_variance, noise_factor),
            direct_links_db=10 * np.log10(network.dnr() / noise_factor),
        ),
        "the first receiver's direct paths 10 dB stronger": network.replace(
            direct_links_db=10 * np.log10(network.dnr() * power_factor)
        ),
    }
    return pd.concat(
        [
            estimates.probabilities(changed, thresholds, trials, seed=seed).assign(change=change)
            for change, changed in changes.items()
        ],
        ignore_index=True,
    )


def snr_needed(network: Scenario, run: ranking.Experiment) -> pd.DataFrame:
    """The SNR for each of PD_LEVELS in the paper's Pd figures, under both link models and phase conventions.

    The column `snr` holds `ranking.Paired` figures. The cases "fig08 reset" and "fig10 reset" repeat those
    figures with thresholds that are set for the true multipath and the true DNR.
    """
    cases = {name: inputs.SETTINGS[name] for name in PD_FIGURES}
    cases["fig08 reset"] = cases["fig08"] | {"threshold_mnr_db": cases["fig08"]["mnr_db"]}
    cases["fig10 reset"] = cases["fig10"] | {"threshold_dnr_db": HIGH}
    with_two = {case: setting for case, setting in cases.items() if "transmitter" not in setting}
    with_one = {case: setting for case, setting in cases.items() if "transmitter" in setting}
    names = [*PAPER_DETECTORS, *ALIGNED.values()]

    rows = []
    for links, model in ranking.link_models(network).items():
        alone = model.only_transmitter(cases["fig09"]["transmitter"])
        found = _snr_in_cases(model, with_two, names, run)
        found |= _snr_in_cases(alone, with_one, [*names, *SINGLE_CHANNEL_DETECTORS], run)
        rows += [(links, case, *key, snr) for case in cases for key, snr in found[case].items()]
    return pd.DataFrame(rows, columns=["links", "case", "detector", "pd", "snr"])


def _snr_in_cases(
    network: Scenario, cases: Mapping[str, dict[str, Any]], names: list[str], run: ranking.Experiment
) -> dict[str, dict[tuple[str, float], Paired]]:
    """The cases of one network. Their thresholds are set together, on shared draws."""
    detectors = resolve(names, network.nt, network.nr)
    assumed = [
        Setting(network.replace(dnr_db=setting["threshold_dnr_db"], mnr_db=setting.get("threshold_mnr_db")))
        for setting in cases.values()
    ]
    found = {}
    for (case, setting), thresholds in zip(cases.items(), run.limits_at(assumed, detectors), strict=True):
        true = network.replace(dnr_db=setting["dnr_db"], mnr_db=setting.get("mnr_db"))
        found[case] = run.snr_needed(Setting(true), detectors, thresholds, PD_LEVELS)
    return found


def agreement(network: Scenario, seed: int, batches: int = 20, size: int = 2000) -> pd.DataFrame:
    """Each detector's rank correlation with Rao without a target, in two limits. Equivalent tests have 1.

    It is measured in `batches` of `size` trials, and the scatter of the batches gives its 95% interval.
    """
    limits = {LONG_RECORD: {"samples": 10**8, "dnr_db": 0}, CLEAN_REFERENCE: {"dnr_db": 60}}
    trials = batches * size
    rows = []
    for links, model in ranking.link_models(network).items():
        for limit, changes in limits.items():
            simulated = engine.simulate(model.replace(**changes), trials, seed)
            ranks = {
                name: stats.rankdata(values.reshape(batches, size), axis=1)
                for name, values in simulated.items()
            }
            rao = ranks.pop("rao")
            for name, other in ranks.items():
                correlations = stats.pearsonr(rao, other, axis=1).statistic
                mean = correlations.mean()
                margin = stats.t.ppf(0.975, batches - 1) * stats.sem(correlations)
                rows.append((limit, name, mean, mean - margin, mean + margin, trials, links))
    columns = ["limit", "detector", "correlation", "ci_low", "ci_high", "trials", "links"]
    return pd.DataFrame(rows, columns=columns)


def cfar_rates(network: Scenario, pfa: float, trials: int, seed: int) -> pd.DataFrame:
    """The Pfa of our `cfar` detector at its one closed-form threshold, at DNRs from -30 to 60 dB."""
    threshold = estimates.cfar_thresholds(network, pfa)
    return estimates.probabilities(network, threshold, trials, dnr_db=_CFAR_DNRS_DB, seed=seed)


def published_cfar_rates(
    network: Scenario, seed: int, pfa: float = 0.05, trials: int = 10_000
) -> pd.DataFrame:
    """The same for two published detectors, each with one threshold that is simulated at a DNR of 0 dB.

    Their whole distribution is free of the DNR, so a high Pfa shows it as well as a low one, in fewer trials.
    """
    detectors = [baselines.cross_correlation, baselines.canonical]
    options: dict[str, Any] = {"detectors": detectors, "seed": seed}
    thresholds = estimates.thresholds(network.replace(dnr_db=HIGH), pfa, trials, **options)
    return estimates.probabilities(network, thresholds, trials, dnr_db=_CFAR_DNRS_DB, **options)


def eigenproblems(network: Scenario) -> pd.DataFrame:
    """The order of the largest eigenproblem that each detector solves, and the sum of the orders cubed.

    The Gram matrix before them costs O(L Nr²) for all. Counts, unlike times, are the same on every run.
    """
    orders: list[int] = []

    class CountingGram(Gram):
        def waveform(self, *weights: Any) -> Waveform:
            orders.append(sum(part.shape[-1] for part in weights))
            return super().waveform(*weights)

    short = network.replace(samples=min(network.samples, 4096))  # the orders do not depend on L
    rows = []
    for name in PAPER_DETECTORS:
        orders.clear()
        BUILT_IN[name](CountingGram.from_samples(*signals.receive(short)))
        rows.append((name, short.samples, max(orders), sum(order**3 for order in orders)))
    return pd.DataFrame(rows, columns=["detector", "samples", "order", "work"])
