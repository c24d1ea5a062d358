"""What the paper reports. It is only ever compared with: no simulation reads it.

Its claims in words are in `ipr.audit.claims`, each beside its checks.
"""

import pandas as pd

from ipr.engine import columns
from ipr.scenario import Scenario

PFA = 1e-4
"""The nominal probability of false alarm in all its results."""
TRIALS = 5_000_000
"""Behind each of its thresholds and each point of Pfa."""

TABLE_I = pd.DataFrame(
    [
        ("lrt", -10.0, 0.0411),
        ("lrt", 0.0, 0.0096),
        ("wald", -10.0, 0.4991),
        ("wald", 0.0, 0.0431),
        ("rao", -10.0, 0.0231),
        ("rao", 0.0, 0.0227),
        ("gradient", -10.0, 0.0896),
        ("gradient", 0.0, 0.0311),
        ("a_gradient", -10.0, 0.0916),
        ("a_gradient", 0.0, 0.0311),
    ],
    columns=["detector", "dnr_db", "paper"],
)
"""Its thresholds, in the column `paper`."""
TABLE_I_TOLERANCE = 0.03
"""An entry counts as replicated when ours differs from it by less than this share."""

ORDER_UNDER_MISMATCH = ("rao", "gradient", "a_gradient", "lrt", "wald")
"""The detectors in Fig. 5, best first (Section VII-C)."""
ORDER_OF_COST = ("lrt", "rao", "gradient", "wald")
"""The detectors by their cost, cheapest first (Section VI)."""
MULTIPATH_LOSS_DB = 1.0
"""How far multipath shifts the curves of Fig. 8 (Section VII-D)."""


def is_papers(scenario: Scenario, pfa: float) -> bool:
    """Whether the network, L and Pfa are the paper's, so that its numbers apply."""
    return pfa == PFA and scenario == Scenario.paper(scenario.dnr_db, scenario.snr_db, scenario.mnr_db)


def beside_table_i(thresholds: pd.DataFrame, scenario: Scenario | None = None) -> pd.DataFrame:
    """Add the paper's value and our deviation from it, in percent, to the rows that the paper has too.

    The rows say what they were made for. `scenario` does so for any that do not.
    """
    papers = columns.of_scenario(Scenario.paper()) | {"source": "paper"}
    del papers["dnr_db"]
    unstated = columns.of_scenario(scenario.without_target()) if scenario else {}
    is_comparable = [
        row["pfa"] == PFA
        and row.get("definition", row["detector"]) == row["detector"]
        and not columns.differences(unstated | row, papers)
        for row in columns.stated_rows(thresholds)
    ]
    table = thresholds.merge(TABLE_I, how="left", on=["detector", "dnr_db"])
    paper = table.pop("paper").where(is_comparable)
    place = table.columns.get_loc("pfa") + 1
    table.insert(place, "paper", paper)
    table.insert(place + 1, "deviation_percent", 100 * (table["threshold"] / paper - 1))
    return table
