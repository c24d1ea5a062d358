"""Do the verdicts depend on the seed? Judge the paper at full scale under each seed given: verdicts.py 1 2 3."""

import sys

import pandas as pd

import ipr
from ipr import paper_values, ranking
from ipr.audit import claims, inputs, verdicts
from ipr.engine import Sampling
from ipr.notebook import runs

NETWORK = ipr.Scenario.paper()


def judged(seed):
    """The table of verdicts, with every simulation run afresh under this seed."""
    pfa, trials = paper_values.PFA, paper_values.TRIALS
    parameters = {name: run.values() for name, run in runs.load().items()}
    limits = ipr.thresholds(NETWORK, pfa, trials, dnr_db=[inputs.LOW, inputs.HIGH], seed=seed)
    tables = {"table1": paper_values.beside_table_i(limits, NETWORK)}

    # Figs. 1 and 2 have the same trials, so one sweep serves both.
    rates = ipr.probabilities(NETWORK, limits, trials, dnr_db=parameters["fig01"]["dnr_db"], seed=seed)
    for name in ("fig01", "fig02"):
        tables[name] = rates[rates["threshold_dnr_db"] == parameters[name]["threshold_dnr_db"]]

    for name in ("fig06", "fig07"):
        dnr_db, mnr_db = parameters[name]["dnr_db"], parameters[name]["mnr_db"]
        own = limits[limits["dnr_db"] == dnr_db]
        tables[name] = ipr.probabilities(NETWORK, own, trials, dnr_db=dnr_db, mnr_db=mnr_db, seed=seed)

    tables["setting"] = (
        NETWORK,
        ranking.Experiment(pfa, Sampling(trials, seed), parameters["claims"]["pd_trials"]),
    )
    table, _ = verdicts.tables(claims.checks_of(tables))
    return table.set_index("claim")


def main(seeds):
    published = pd.read_csv(runs.CHECKOUT / "tables" / "claims_verdicts.csv", index_col="claim").fillna("")
    for seed in seeds:
        found = judged(seed)
        other_verdict = found["verdict"] != published["verdict"]
        other_scope = found["scope"] != published["scope"]
        print(f"Seed {seed}: {other_verdict.sum()} of {len(found)} verdicts differ from the published ones.")
        for claim, row in found[other_verdict | other_scope].iterrows():
            print(f"  {claim} {row['verdict']}. {row['scope']} {row['measured']}")
        sys.stdout.flush()


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [1, 2, 3])
