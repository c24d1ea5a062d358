"""The claims about the detectors' formulas, and about what they cost."""

import itertools
import math

import numpy as np
import pandas as pd

from ipr import paper_values, report
from ipr.audit.checks import Check, Evidence, Measured, claim
from ipr.audit.claims.limits import CUBIC, EQUIVALENT, LINEAR, ROUNDING, TIE_TIME
from ipr.audit.evidence import CLEAN_REFERENCE, IDENTITY_DECIMALS, LONG_RECORD
from ipr.report import label


@claim(
    "Section IV, after (20) and (28)",
    "The statistics do not change when each link has an unknown complex gain, so the receivers need no "
    "calibration.",
    main=True,
    remark="The paper assumes that the two channels of a link have the same gain.",
)
def invariance(evidence: Evidence) -> list[Check]:
    what = "the largest relative change that random gains cause"
    return [_identity(evidence, "invariance", what, at_most=ROUNDING)]


@claim(
    "Section IV, Proposition 2",
    "The usual Wald statistic is zero.",
    remark="The paper therefore uses an alternative form, which is the detector that we call Wald.",
)
def usual_wald(evidence: Evidence) -> list[Check]:
    what = "its largest ratio to the alternative Wald statistic"
    return [_identity(evidence, "usual_wald", what, at_most=ROUNDING)]


@claim("Section IV, Proposition 4", "Durbin's test is the same as Rao's.")
def durbin(evidence: Evidence) -> list[Check]:
    what = "the largest relative difference between the two"
    return [_identity(evidence, "durbin", what, at_most=ROUNDING)]


@claim(
    "Section V, last paragraph",
    "Without a target, the normalised Gram matrices of (19) have a noncentral Wishart distribution.",
    remark="The trace of a Wishart matrix would vary from trial to trial, but the normalisation makes this one "
    "constant. The matrices are Wishart before they are normalised. The paper's point, that it has no closed "
    "form for Pfa, stands.",
)
def wishart(evidence: Evidence) -> list[Check]:
    what = "the relative spread of the larger matrix's trace"
    return [_identity(evidence, "wishart", what, at_least=ROUNDING)]


@claim(
    "Abstract",
    "The detectors are asymptotically equivalent.",
    remark="The paper does not say what grows, so we try both L and the DNR. Equivalent detectors put the "
    "trials in the same order, which gives a rank correlation of 1.",
)
def equivalence(evidence: Evidence) -> list[Check]:
    parts = {LONG_RECORD: "As L grows", CLEAN_REFERENCE: "As the DNR grows"}
    return [
        Check(
            f"the rank correlation between {label(row['detector'])} and Rao at {row['limit']}",
            Measured.from_row(row, "correlation"),
            at_least=EQUIVALENT,
            links=report.links(row["links"]),
            part=parts[row["limit"]],
        )
        for _, row in evidence["agreement"].iterrows()
    ]


@claim(
    "Section VI",
    "Computed as the paper describes, the cost of the LRT grows as L, and that of the others as L³.",
    remark="For run times, the brackets give the range over the repeats of a benchmark.",
)
def cubic_cost(evidence: Evidence) -> list[Check]:
    seconds, short, long = _timings(evidence)
    checks = []
    for name in paper_values.ORDER_OF_COST:
        power = np.log(seconds[name, long] / seconds[name, short]) / math.log(long / short)
        what = f"the exponent of L in the run time of {label(name)}, from L = {short} to {long},"
        if name == "lrt":
            checks.append(Check(what, _over_rounds(power), at_most=LINEAR))
        else:
            checks.append(Check(what, _over_rounds(power), at_least=CUBIC))
    return checks


@claim(
    "Section VI, last sentence",
    "Computed as the paper describes, the LRT is the cheapest, followed by Rao, Gradient and Wald.",
)
def cost_order(evidence: Evidence) -> list[Check]:
    seconds, _, long = _timings(evidence)
    return [
        Check(
            f"the run time of {label(dear)} at L = {long}",
            _over_rounds(seconds[dear, long] / seconds[cheap, long]),
            at_least=1,
            tie=TIE_TIME,
            unit=f"times that of {label(cheap)}",
        )
        for cheap, dear in itertools.pairwise(paper_values.ORDER_OF_COST)
    ]


def _identity(
    evidence: Evidence, name: str, what: str, at_least: float = -math.inf, at_most: float = math.inf
) -> Check:
    row = evidence["identities"].set_index("identity").loc[name]
    what = f"{what}, over {row['trials']:.0f} trials and to {IDENTITY_DECIMALS} decimal places,"
    return Check(what, Measured.exactly(row["error"], int(row["trials"])), at_least, at_most)


def _timings(evidence: Evidence) -> tuple[pd.DataFrame, int, int]:
    """The seconds of each round, in a column for each detector and L; and the two largest values of L."""
    timings = evidence["timings"]
    seconds = timings.pivot(index="round", columns=["detector", "samples"], values="seconds")
    short, long = sorted(set(timings["samples"]))[-2:]
    return seconds, short, long


def _over_rounds(values: pd.Series) -> Measured:
    """The median over the benchmark's rounds, with their range as its interval."""
    return Measured(values.median(), values.min(), values.max(), len(values))
