"""From a claim's checks to its verdict.

A claim is judged under each reading of the paper, which is a link model and a phase convention. Under one
reading, a single failed check refutes it. A tie counts neither for nor against it.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from ipr.audit.checks import Check, Claim
from ipr.audit.claims import CLAIMS

HOLDS = "holds"
DEPENDS = "holds under some of our assumptions"
IN_PART = "holds in part"
FAILS = "does not hold"
UNRESOLVED = "cannot be resolved at this precision"
VERDICTS = (HOLDS, DEPENDS, IN_PART, FAILS, UNRESOLVED)

STATUSES = ("failed", "unresolved", "passed", "tied")
"""Of a check, in the order in which they are quoted."""


def verdict(checks: Sequence[Check]) -> str:
    """One of VERDICTS. Only a claim with several parts can hold in part."""
    found = {_verdict_of_part(part) for part in _parts(checks).values()}
    if not found or UNRESOLVED in found:
        return UNRESOLVED
    if found == {FAILS}:
        return FAILS
    if FAILS in found:
        return IN_PART
    return DEPENDS if DEPENDS in found else HOLDS


def scope(checks: Sequence[Check]) -> str:
    """Sentences on which parts of a claim hold, and under which assumptions. Empty if the verdict says it all."""
    sentences = []
    for name, part in _parts(checks).items():
        subject = f"{name}, it" if name else "It"
        found = _verdict_of_part(part)
        if found == DEPENDS:
            sentences.append(f"{subject} holds with {', or with '.join(_sufficient_assumptions(part))}.")
        elif found != verdict(checks):
            sentences.append(f"{subject} {found}.")
    return " ".join(sentences)


def tables(claims: Mapping[str, Sequence[Check]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two tables from the result of `claims.checks_of`: one with a row per claim, and one with a row per check."""
    verdicts = [_claim_row(claim, claims[claim.name]) for claim in CLAIMS]
    details = [_check_row(claim, check) for claim in CLAIMS for check in claims[claim.name]]
    return pd.DataFrame(verdicts).astype({"trials": "Int64"}), pd.DataFrame(details)


def _claim_row(claim: Claim, checks: Sequence[Check]) -> dict[str, Any]:
    """The verdict, and of each status the check that is least in the claim's favour. The first gives the figures."""
    by_status = {status: [check for check in checks if check.status == status] for status in STATUSES}
    examples = [min(each, key=lambda check: check.margin) for each in by_status.values() if each]
    row = {"claim": claim.name, "section": claim.where, "statement": claim.statement}
    row |= {"verdict": verdict(checks), "scope": scope(checks)}
    counts = {"checks": len(checks)} | {status: len(each) for status, each in by_status.items()}
    if not examples:
        return row | counts | {"measured": "It was not measured with these parameters.", "further": ""}

    worst, *further = examples
    words = {"measured": f"{worst.describe()} It should be {worst.criterion()}."}
    words["further"] = " ".join(check.describe() for check in further)
    return row | counts | words | {"criterion": worst.criterion(), **asdict(worst.figure)}


def _check_row(claim: Claim, check: Check) -> dict[str, Any]:
    return {
        "claim": claim.name,
        "what": check.what.rstrip(","),
        **asdict(check.figure),
        "criterion": check.criterion(),
        "outcome": check.status,
        "part": check.part,
        "links": check.links,
        "phase": check.phase,
        "unit": check.unit,
    }


def _parts(checks: Iterable[Check]) -> dict[str, list[Check]]:
    parts: dict[str, list[Check]] = {}
    for check in checks:
        parts.setdefault(check.part, []).append(check)
    return parts


def _verdict_of_part(checks: Sequence[Check]) -> str:
    outcomes = set(_outcome_by_reading(checks).values())
    if outcomes == {True}:
        return HOLDS
    if outcomes == {False}:
        return FAILS
    return DEPENDS if True in outcomes else UNRESOLVED


def _outcome_by_reading(checks: Sequence[Check]) -> dict[tuple[str, str], bool | None]:
    """{(link model, phase convention): outcome}. A check that names no assumption counts under all."""
    models = _distinct(check.links for check in checks)
    phases = _distinct(check.phase for check in checks)
    outcomes: dict[tuple[str, str], bool | None] = {}
    for model, phase in itertools.product(models, phases):
        found = {
            check.status for check in checks if check.links in ("", model) and check.phase in ("", phase)
        }
        if "failed" in found:
            outcomes[model, phase] = False
        else:
            outcomes[model, phase] = True if found - {"tied"} == {"passed"} else None
    return outcomes


def _sufficient_assumptions(checks: Sequence[Check]) -> list[str]:
    """In words, the readings under which the checks hold. An assumption is named only where it matters."""
    outcomes = _outcome_by_reading(checks)
    phrases = []
    for (model, phase), holds in outcomes.items():
        if not holds:
            continue
        any_phase = all(outcome for (other, _), outcome in outcomes.items() if other == model)
        any_model = all(outcome for (_, other), outcome in outcomes.items() if other == phase)
        if any_phase:
            phrases.append(model)
        elif any_model:
            phrases.append(phase)
        else:
            phrases.append(f"{model} and {phase}")
    return _distinct(phrases)


def _distinct(names: Iterable[str]) -> list[str]:
    """The names that are not empty, once each and in order. If there is none, one empty name."""
    return list(dict.fromkeys(filter(None, names))) or [""]
