"""Section VI: time the paper's own method on one transmitter, and record it for the verdicts.

The LRT is (19). The others solve the L × L eigenproblems (22) and (23), as the paper prices them.
"""

import time
from functools import partial

import numpy as np
import pandas as pd

import ipr
from ipr.audit import evidence, likelihood
from ipr.files.writing import atomic_write

ROUNDS = 5


def lrt(y, x):
    """(19), from the small Gram matrix of the normalised channels."""
    nr = len(y)
    link_norm = np.hypot(np.linalg.norm(y, axis=-1), np.linalg.norm(x, axis=-1))
    z = np.concatenate([y, x]) / np.tile(link_norm, 2)[:, None]
    gram = z.conj() @ z.T
    return np.linalg.eigvalsh(gram)[-1] - np.linalg.eigvalsh(gram[:nr, :nr])[-1]


def unified(a, b, y, x):
    """(27), with the waveform estimates ŝ_a and ŝ_b. Each one that is needed is computed once."""
    s = {which: likelihood.estimate(y, x, target=bool(which)).s for which in {0, a, b}}
    residual = np.sum(abs(y) ** 2 + abs(x) ** 2, axis=-1) - abs(y @ s[0].conj()) ** 2
    return 2 * np.sum((x @ s[a].conj()) * (x.conj() @ s[b]) / residual).real


PRINTED = {
    "lrt": lrt,
    "rao": partial(unified, 0, 0),
    "gradient": partial(unified, 1, 0),
    "wald": partial(unified, 1, 1),
}


def seconds(call, repeats):
    """The processor time of one call."""
    start = time.process_time()
    for _ in range(repeats):
        call()
    return (time.process_time() - start) / repeats


def main():
    rows = []
    ours = {}  # seconds per record for all five statistics, by this package's method
    for length in (256, 1024):
        network = ipr.Scenario.paper(samples=length).only_transmitter(0)
        y, x = ipr.receive(network, 100)
        ours[length] = min(seconds(partial(ipr.statistics, y, x), 5) for _ in range(ROUNDS)) / len(y)
        for round_number in range(ROUNDS):
            for name, statistic in PRINTED.items():
                repeats = 1000 if name == "lrt" else 1  # one LRT is too quick to time
                spent = seconds(partial(statistic, y[0, 0], x[0, 0]), repeats)
                rows.append((name, length, round_number, spent))

    table = pd.DataFrame(rows, columns=["detector", "samples", "round", "seconds"])
    atomic_write(evidence.TIMINGS, table.to_csv(index=False, float_format="%.3g", lineterminator="\n"))

    medians = table.pivot_table("seconds", "samples", "detector", "median", sort=False)
    medians["all_five_from_the_gram_matrix"] = pd.Series(ours)
    print(f"Milliseconds by the paper's method, as the median of {ROUNDS} rounds, and by ours:")
    print((1e3 * medians).round(3))


if __name__ == "__main__":
    main()
