"""The claims about the probability of false alarm, Pfa."""

import math

import pandas as pd

from ipr.audit.checks import Check, Evidence, Measured, claim
from ipr.audit.claims.limits import EXCESSIVE, NEAR_NOMINAL, TIE_PFA, WEAK_DB
from ipr.report import figure_name, label

_TIMES_NOMINAL = "times nominal"
_NEAR = (1 / NEAR_NOMINAL, NEAR_NOMINAL)


@claim(
    "Section V, after (29) and in its last sentence",
    "Only the average DNR matters to Pfa. At a given average the noise powers have no effect, and knowing "
    "the lowest average is enough to keep Pfa at or below nominal.",
    remark="The changes of gain in Section IV leave Pfa alone because they leave the DNR of every link alone. "
    "It is not enough that the average over the links stays the same.",
)
def average_alone(evidence: Evidence) -> list[Check]:
    checks = []
    for _, row in evidence["same_average"].iterrows():
        what = f"the Pfa of {label(row['detector'])}, with {row['change']} at the same average DNR,"
        # A change of the noise should leave Pfa as it is. Any other change should only not raise it.
        at_least = 1 / NEAR_NOMINAL if "noise" in row["change"] else -math.inf
        checks.append(Check(what, _over_nominal(row), at_least, NEAR_NOMINAL, unit=_TIMES_NOMINAL))
    return checks


@claim(
    "Sections I and V",
    "No detector can have a constant false-alarm rate (CFAR) when the DNR is uncertain.",
    remark="If the paper were right, every detector's Pfa would vary with the DNR. Under the paper's model, that "
    "of two earlier detectors does not vary at all: normalised cross-correlation and canonical correlation. Nor "
    "does that of our `cfar`, which finds weaker echoes than they do at a DNR of -10 dB. That all three are CFAR "
    "can be proved, so the measurements only illustrate it. Read as a statement about the paper's own five "
    "detectors, the claim is true.",
)
def no_cfar(evidence: Evidence) -> list[Check]:
    rates = pd.concat([evidence["published_cfar"], evidence["cfar"]])
    names = {
        "cross_correlation": "cross-correlation",
        "canonical": "canonical correlation",
        "cfar": "our CFAR detector",
    }
    checks = []
    for name, rows in rates.groupby("detector", sort=False):
        # One threshold serves every DNR, so its error does not enter the ratio.
        ends = rows[["pfa", "ci_low", "ci_high"]].fillna(0)
        trials = int(rows["trials"].min())
        spread = Measured(*ends.max(), trials) / Measured(*ends.min(), trials)  # type: ignore[call-arg]
        span = f"DNRs from {rows['dnr_db'].min():g} to {rows['dnr_db'].max():g} dB"
        what = f"the highest Pfa of {names[str(name)]}, at {span},"
        checks.append(Check(what, spread, at_least=NEAR_NOMINAL, unit="times its lowest"))
    return checks


@claim(
    "Section VII-B, on Figs. 1 and 2",
    "Rao's Pfa stays about the same at DNRs from -10 to 0 dB.",
    main=True,
)
def rao_size(evidence: Evidence) -> list[Check]:
    rows = _points(evidence, "fig01", "fig02")
    return _each_point(rows[rows["detector"] == "rao"], *_NEAR)


@claim(
    "Section VII-B, on Fig. 1",
    "Thresholds set at the lowest DNR, -10 dB, keep every detector's Pfa at or below nominal up to 0 dB.",
    main=True,
)
def lowest_holds(evidence: Evidence) -> list[Check]:
    return _each_point(_points(evidence, "fig01"), at_most=NEAR_NOMINAL)


@claim(
    "Section VII-B, on Fig. 2",
    "Thresholds set at the highest DNR give far too many false alarms at a lower one, except for Rao.",
)
def highest_fails(evidence: Evidence) -> list[Check]:
    rows = _points(evidence, "fig02")
    at_lowest = rows[rows["dnr_db"] == rows["dnr_db"].min()]
    return _each_point(at_lowest[at_lowest["detector"] != "rao"], at_least=EXCESSIVE)


@claim(
    "Section VII-D, on Figs. 6 and 7",
    "Multipath far below the direct path leaves Pfa at its nominal value.",
    remark=f'We read "far below" as {-WEAK_DB} dB or more, and check this with the paper\'s scatterer.',
)
def weak_multipath(evidence: Evidence) -> list[Check]:
    rows = _points(evidence, "fig06", "fig07")
    return _each_point(rows[rows["mnr_db"] - rows["dnr_db"] <= WEAK_DB], *_NEAR)


@claim(
    "Section VII-D, on Figs. 6 and 7",
    "Even strong multipath in the reference channels keeps Pfa at or below nominal.",
    main=True,
    remark="We check this up to an MNR of 15 dB, with the paper's scatterer, whose multipath is many samples late. "
    "Multipath that is less than a sample late can cancel the direct path, and then it does raise Pfa.",
)
def multipath_level(evidence: Evidence) -> list[Check]:
    return _each_point(_points(evidence, "fig06", "fig07"), at_most=NEAR_NOMINAL)


@claim(
    "Section VII-D, on Fig. 6",
    "Under multipath at a low DNR, Rao's Pfa stays nearest to nominal, while the others fall below it.",
    remark="We check this where the multipath is as strong as the direct path.",
)
def multipath_rao(evidence: Evidence) -> list[Check]:
    rows = evidence["fig06"].fillna({"pfa": 0})
    rows = rows[rows["mnr_db"] == rows["dnr_db"]]
    rates = {row["detector"]: _over_nominal(row) for _, row in rows.iterrows()}
    return [
        Check(
            f"the amount by which the Pfa of Rao exceeds that of {label(name)}",
            rates["rao"] - rate,
            at_least=0,
            tie=TIE_PFA,
            unit=_TIMES_NOMINAL,
        )
        for name, rate in rates.items()
        if name != "rao"
    ]


def _points(evidence: Evidence, *figures: str) -> pd.DataFrame:
    """The rows of some Pfa figures, each with its `place` in words."""
    tables = []
    for name in figures:
        rows = evidence[name]
        ratio, levels = (
            ("an MNR", rows["mnr_db"]) if rows["mnr_db"].nunique() > 1 else ("a DNR", rows["dnr_db"])
        )
        places = [f"at {ratio} of {level:g} dB in {figure_name(name)}" for level in levels]
        tables.append(rows.assign(place=places))
    return pd.concat(tables, ignore_index=True)


def _each_point(rows: pd.DataFrame, at_least: float = -math.inf, at_most: float = math.inf) -> list[Check]:
    """A check on each of the rows of `_points`. The limits are multiples of the nominal Pfa."""
    checks = []
    for _, row in rows.iterrows():
        what = f"the Pfa of {label(row['detector'])} {row['place']}"
        checks.append(Check(what, _over_nominal(row), at_least, at_most, unit=_TIMES_NOMINAL))
    return checks


def _over_nominal(row: pd.Series) -> Measured:
    """Pfa as a multiple of the nominal one. The interval includes the threshold's error."""
    rate = Measured(row["pfa"], row["outer_low"], row["outer_high"], row["trials"])
    return rate / Measured.exactly(row["nominal_pfa"])
