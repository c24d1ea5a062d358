"""What each statement in `ipr.paper` means in numbers.

The paper's words are qualitative. The constants below are our reading of them, and the verdict table
prints the limit beside each figure, so that a reader can apply another.
"""

import itertools
import math
from collections.abc import Iterable, Mapping

import pandas as pd

from ipr import paper
from ipr.audit.verdicts import Check, Measured
from ipr.curves import snr_for_pd
from ipr.detectors import PAPER_DETECTORS, SINGLE_CHANNEL_DETECTORS
from ipr.report import label

ROUNDING = 1e-8  # "equal", for algebra
CHANCE = 3  # standard errors
STEADY = 0.05  # a threshold that "barely moves", relatively
STRONGLY = 2  # factor by which one that "depends strongly" moves
NEAR_NOMINAL = 1.5  # factor on Pfa
EXCESSIVE = 10  # factor on Pfa
WEAK_DB = -20  # multipath "far below" the direct path
UNCHANGED_DB, COMPARABLE_DB, MUCH_DB = 0.25, 0.5, 3
EQUIVALENT = 0.999  # rank correlation
PD_LEVELS = (0.5, 0.9)  # where detectors are ranked; shifts are read at the last

_OTHERS = [name for name in PAPER_DETECTORS if name != "rao"]

Evidence = Mapping[str, pd.DataFrame]
Claims = dict[str, list[Check]]


def checks(evidence: Evidence) -> Claims:
    """Every claim's checks, from the tables of `ipr.audit.evidence`."""
    return _theory(evidence) | _thresholds(evidence) | _false_alarms(evidence) | _detection(evidence)


def _measured(row: pd.Series, column: str) -> Measured:
    return Measured(float(row[column]), float(row["ci_low"]), float(row["ci_high"]), int(row["trials"]))


def _theory(evidence: Evidence) -> Claims:
    claims = {
        row.identity: [
            Check(
                "Largest relative error, to 1e-10", Measured.exactly(row.error, row.trials), at_most=ROUNDING
            )
        ]
        for row in evidence["identities"].itertuples()
    }
    claims["equivalence"] = [
        Check(
            f"Rank correlation of {label(row['detector'])} with Rao at {row['limit']}",
            _measured(row, "correlation"),
            EQUIVALENT,
        )
        for _, row in evidence["agreement"].iterrows()
    ]
    cost = evidence["eigenproblems"].set_index("detector")
    claims["cubic_cost"] = [
        Check(
            f"Order of the largest eigenproblem of {label(row.Index)}",
            Measured.exactly(row.order),
            row.samples,
        )
        for row in cost.drop("lrt").itertuples()
    ]
    claims["cost_order"] = [
        Check(
            f"Eigenproblem work, {label(dear)} over {label(cheap)}",
            Measured.exactly(cost["work"][dear] / cost["work"][cheap]),
            1.01,
        )
        for cheap, dear in itertools.pairwise(paper.ORDER_OF_COST)
    ]
    return claims


def _table_entry(row: pd.Series) -> list[Check]:
    """An entry should be close to the paper's, and no further from it than chance explains."""
    what, ours = f"{label(row['detector'])} at {row['dnr_db']:g} dB", _measured(row, "threshold")
    error = (ours.ci_high - ours.ci_low) / 3.92
    # The paper's value has the sampling error of its own trials, and is rounded to four decimals.
    combined = math.sqrt(error**2 * (1 + ours.trials / paper.TRIALS) + 1e-8 / 12)
    apart = Measured.exactly(abs(ours.estimate - row["paper"]) / combined, ours.trials)
    close = 1 - paper.TABLE_I_TOLERANCE, 1 + paper.TABLE_I_TOLERANCE
    return [
        Check(f"{what}, ours over the paper's", ours / Measured.exactly(row["paper"]), *close),
        Check(f"{what}, standard errors from the paper's", apart, at_most=CHANCE),
    ]


def _thresholds(evidence: Evidence) -> Claims:
    table, variants = evidence["table1"], evidence["variants"].set_index(["variant", "detector"])

    def swing(name: str) -> tuple[str, Measured]:
        rows = table[table["detector"] == name].sort_values("dnr_db")
        low, high = rows.iloc[0], rows.iloc[-1]
        what = f"{label(name)} threshold, {low['dnr_db']:g} dB over {high['dnr_db']:g} dB"
        return what, _measured(low, "threshold") / _measured(high, "threshold")

    def change(variant: str, name: str) -> tuple[str, Measured]:
        changed, given = (_measured(variants.loc[key, name], "threshold") for key in (variant, "as given"))
        return f"{label(name)} threshold with {variant}, over as given", changed / given

    # Other noise leaves every trial's statistic as it was, so that ratio has no sampling error.
    paired = [change("other noise", name) for name in PAPER_DETECTORS]
    other_links = variants.index.unique("variant").drop(["as given", "other noise"])
    return {
        "table": [check for _, row in table.dropna(subset="paper").iterrows() for check in _table_entry(row)],
        "rao_steady": [Check(*swing("rao"), 1 - STEADY, 1 + STEADY)],
        "rao_falls": [Check(*swing("rao"), 1)],
        "others_move": [Check(*swing(name), STRONGLY) for name in _OTHERS],
        "noise_immunity": [
            Check(what, Measured.exactly(round(ratio.estimate, 8), ratio.trials), 0.9999, 1.0001)
            for what, ratio in paired
        ],
        "average_alone": [
            Check(*change(variant, name), 1 - STEADY, 1 + STEADY)
            for variant in other_links
            for name in PAPER_DETECTORS
        ],
    }


def _rate(row: pd.Series) -> Measured:
    """Pfa over nominal, with the threshold's error."""
    return Measured(row["pfa"], row["outer_low"], row["outer_high"], row["trials"]) / Measured.exactly(
        row["nominal_pfa"]
    )


def _false_alarms(evidence: Evidence) -> Claims:
    def each(
        figures: Iterable[str], query: str, at_least: float = -math.inf, at_most: float = math.inf
    ) -> list[Check]:
        found = []
        for figure in figures:
            table = evidence[figure].query(query) if query else evidence[figure]
            swept = "mnr_db" if "mnr_db" in table else "dnr_db"
            for _, row in table.iterrows():
                point = f"{swept[:3].upper()} {row[swept]:g} dB in {figure}"
                what = f"Pfa over nominal, {label(row['detector'])} at {point}"
                found.append(Check(what, _rate(row), at_least, at_most))
        return found

    near = 1 / NEAR_NOMINAL, NEAR_NOMINAL
    cfar = [_rate(row) for _, row in evidence["cfar"].iterrows()]
    highest = Measured(
        *(max(getattr(rate, end) for rate in cfar) for end in ("estimate", "ci_low", "ci_high", "trials"))
    )
    lowest = Measured(
        *(min(getattr(rate, end) for rate in cfar) for end in ("estimate", "ci_low", "ci_high", "trials"))
    )
    spread = highest / lowest if lowest.ci_low > 0 else Measured(math.nan, 1, math.inf)

    fig06 = evidence["fig06"]
    level_with_direct = fig06[fig06["mnr_db"] == fig06["dnr_db"]].fillna({"pfa": 0})
    rates = {row["detector"]: _rate(row) for _, row in level_with_direct.iterrows()}
    return {
        "rao_size": each(["fig01", "fig02"], "detector == 'rao'", *near),
        "lowest_holds": each(["fig01"], "", at_most=NEAR_NOMINAL),
        "highest_fails": each(["fig02"], "detector != 'rao' and dnr_db == dnr_db.min()", EXCESSIVE),
        "weak_multipath": each(["fig06", "fig07"], f"mnr_db - dnr_db <= {WEAK_DB}", *near),
        "multipath_level": each(["fig06", "fig07"], "", at_most=NEAR_NOMINAL),
        "multipath_rao": [
            Check(f"Pfa over nominal at MNR = DNR, Rao less {label(name)}", rates["rao"] - rates[name], 0)
            for name in _OTHERS
            if rates
        ],
        "no_cfar": [
            Check("Highest over lowest Pfa of our CFAR detector, DNR -30 to 60 dB", spread, NEAR_NOMINAL)
        ],
    }


def _detection(evidence: Evidence) -> Claims:
    figures = ["fig03", "fig04", "fig05", "fig08", "fig09", "fig10"]
    needed = {
        (figure, level): snr_for_pd(evidence[figure], level) for figure in figures for level in PD_LEVELS
    }

    def snr(figure: str, name: str, level: float = PD_LEVELS[-1]) -> Measured:
        return _measured(needed[figure, level].loc[name], "snr_db")

    def ahead(among: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[Check]:
        return [
            Check(
                f"Lead of {label(better)} over {label(worse)} at Pd {level} in {figure}, dB",
                snr(figure, worse, level) - snr(figure, better, level),
                0,
            )
            for figure, (better, worse), level in itertools.product(among, pairs, PD_LEVELS)
        ]

    def loss(figure: str, name: str) -> tuple[str, Measured]:
        return f"SNR that {label(name)} needs, {figure} less fig04, dB", snr(figure, name) - snr(
            "fig04", name
        )

    def gap(figure: str, name: str, other: str) -> Measured:
        return snr(figure, name) - snr(figure, other)

    two_over_one = list(itertools.product(PAPER_DETECTORS, SINGLE_CHANNEL_DETECTORS))
    return {
        "dnr_helps": [Check(*loss("fig03", name), 0) for name in PAPER_DETECTORS],
        "comparable": [
            Check(
                f"Lead of Rao over {label(name)} in fig04, dB",
                gap("fig04", name, "rao"),
                -COMPARABLE_DB,
                COMPARABLE_DB,
            )
            for name in ("wald", "gradient", "a_gradient")
        ],
        "rao_best": ahead(figures, [("rao", name) for name in _OTHERS]),
        "mismatch_order": ahead(["fig05"], itertools.pairwise(paper.ORDER_UNDER_MISMATCH)),
        "mismatch_cost": [
            Check(*loss("fig05", "rao"), -UNCHANGED_DB, UNCHANGED_DB),
            *(Check(*loss("fig05", name), MUCH_DB) for name in _OTHERS),
        ],
        "modulus_wins": ahead(["fig03", "fig09"], [("a_gradient", "gradient")]),
        "multipath_cost": [
            Check(
                *loss("fig08", name),
                paper.MULTIPATH_LOSS_DB - COMPARABLE_DB,
                paper.MULTIPATH_LOSS_DB + COMPARABLE_DB,
            )
            for name in PAPER_DETECTORS
        ],
        "multipath_gap": [
            Check(
                f"Lead of {label(name)} over the LRT, fig04 less fig08, dB",
                gap("fig04", "lrt", name) - gap("fig08", "lrt", name),
                0,
            )
            for name in PAPER_DETECTORS
            if name != "lrt"
        ],
        "two_channels": ahead(["fig09"], two_over_one),
        "two_channels_mismatch": ahead(["fig10"], two_over_one),
        "wald_worst": [
            Check(
                f"Loss from fig04 to fig05, Wald less {label(name)}, dB",
                loss("fig05", "wald")[1] - loss("fig05", name)[1],
                0,
            )
            for name in PAPER_DETECTORS
            if name != "wald"
        ]
        + ahead(["fig10"], [(name, "wald") for name in PAPER_DETECTORS if name != "wald"]),
    }
