"""What the paper reports. It is only ever compared with: no simulation reads it."""

import pandas as pd

from ipr.scenario import Scenario

PFA = 1e-4
TRIALS = 5_000_000

TABLE_I = pd.DataFrame(
    [
        (detector, dnr_db, threshold)
        for detector, row in {
            "lrt": (0.0411, 0.0096),
            "wald": (0.4991, 0.0431),
            "rao": (0.0231, 0.0227),
            "gradient": (0.0896, 0.0311),
            "a_gradient": (0.0916, 0.0311),
        }.items()
        for dnr_db, threshold in zip((-10.0, 0.0), row, strict=True)
    ],
    columns=["detector", "dnr_db", "paper"],
)

TABLE_I_TOLERANCE = 0.03
"""An entry counts as replicated when it is this close, relatively."""

ORDER_UNDER_MISMATCH = ("rao", "gradient", "a_gradient", "lrt", "wald")
ORDER_OF_COST = ("lrt", "rao", "gradient", "wald")
MULTIPATH_LOSS_DB = 1.0

STATEMENTS = {
    "invariance": ("III, IV", "The statistics are invariant to a complex gain on each link."),
    "usual_wald": ("IV", "The usual Wald statistic is zero."),
    "durbin": ("IV", "The Durbin test is the Rao test."),
    "equivalence": ("Abstract", "The detectors are asymptotically equivalent."),
    "noise_immunity": ("V", "At given DNRs, the thresholds are immune to the noise variances."),
    "average_alone": ("V", "The thresholds depend on the links only through the average DNR."),
    "no_cfar": ("I, V", "No detector can be CFAR when the DNR is unknown."),
    "cubic_cost": ("VI", "All detectors but the LRT need an L × L eigenproblem."),
    "cost_order": ("VI", "The LRT is the cheapest, then Rao, Gradient and Wald."),
    "table": ("VII-B", "The thresholds are those of Table I."),
    "rao_steady": ("VII-B", "Rao's threshold barely moves with the DNR."),
    "rao_falls": ("VII-B", "Rao's threshold falls a little as the DNR rises."),
    "others_move": ("VII-B", "The other thresholds depend strongly on the DNR."),
    "rao_size": ("VII-B", "Rao's Pfa stays near nominal at every DNR."),
    "lowest_holds": ("VII-B", "Thresholds set at the lowest DNR hold the level."),
    "highest_fails": (
        "VII-B",
        "Thresholds set at the highest DNR give far too many false alarms, Rao's aside.",
    ),
    "dnr_helps": ("VII-C", "Detection improves with the DNR."),
    "comparable": ("VII-C", "At the higher DNR, Wald and Gradient are comparable to Rao."),
    "rao_best": ("VII-C", "Rao detects best in every scenario."),
    "mismatch_order": (
        "VII-C",
        "With thresholds set too high, the order is Rao, Gradient, A-Gradient, LRT, Wald.",
    ),
    "mismatch_cost": ("VII-C", "Thresholds set at the lowest DNR cost Rao nothing, and the others much."),
    "modulus_wins": ("IV", "A-Gradient beats Gradient at low DNR."),
    "weak_multipath": ("VII-D", "Multipath far below the direct path leaves Pfa at its nominal value."),
    "multipath_level": ("VII-D", "Multipath of any strength keeps the level."),
    "multipath_rao": ("VII-D", "Under multipath at low DNR, Rao stays nearest to the nominal Pfa."),
    "multipath_cost": ("VII-D", "Multipath at an MNR of 0 dB costs every detector about 1 dB."),
    "multipath_gap": ("VII-D", "Multipath narrows the gap between the LRT and the others."),
    "two_channels": ("VII-E", "At a known DNR, the two-channel detectors beat P1-Rao, P2-LRT and P3-LRT."),
    "two_channels_mismatch": ("VIII", "They still do with thresholds set 10 dB below the true DNR."),
    "wald_worst": ("VII-E", "Wald suffers most from thresholds set at the wrong DNR."),
}
"""Each testable claim: its section, and the statement in our words."""


def is_papers(scenario: Scenario, pfa: float) -> bool:
    """Whether the network, L and Pfa are the paper's, so that its numbers apply."""
    return pfa == PFA and scenario == Scenario.paper(scenario.dnr_db, scenario.snr_db, scenario.mnr_db)


def beside_table_i(thresholds: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """Add the paper's value and our deviation from it, in percent, to the rows that the paper has too."""
    table = thresholds.merge(TABLE_I, how="left", on=["detector", "dnr_db"])
    table["paper"] = table["paper"].where([is_papers(scenario, pfa) for pfa in table["pfa"]])
    return table.assign(deviation_percent=100 * (table["threshold"] / table["paper"] - 1))
