import json
import math
import shutil
from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import RISK, ROOT

import ipr
from ipr import paper_values, ranking
from ipr.audit import claims, evidence, likelihood, page, verdicts
from ipr.audit.checks import Check, Claim, Measured
from ipr.audit.verdicts import DEPENDS, FAILS, HOLDS, IN_PART, UNRESOLVED
from ipr.engine import Sampling
from ipr.signals import complex_noise

PAPER = ipr.Scenario.paper()


@pytest.fixture(scope="module")
def tables():
    """The committed figures, and the further experiments with few trials at a looser Pfa."""
    found = evidence.regenerated([ROOT], PAPER, paper_values.PFA)
    readings = pd.read_csv(ROOT / "tables" / "readings_thresholds.csv").query(
        "case == 'per_transmitter' and not detector.str.endswith('aligned')"
    )
    found["readings"] = readings.drop(columns=["paper", "deviation_percent"])
    # So few trials cannot show that Rao's threshold falls, so the paper's own two values stand in.
    rao = paper_values.TABLE_I.query("detector == 'rao'")
    found["rao"] = rao.assign(threshold=rao["paper"], ci_low=rao["paper"], ci_high=rao["paper"], trials=1)
    return evidence.completed(found | {"setting": (PAPER, ranking.Experiment(1e-3, Sampling(300_000), 4000))})


def case(outcome, **labels):
    value = {True: 5, None: 10, False: 12}[outcome]
    return Check("x", Measured(value, value - 1, value + 1), 0, 10, **labels)


def comparison(lead, error=0.01, **labels):
    return Check("x", Measured(lead, lead - error, lead + error), 0, tie=0.05, **labels)


@pytest.mark.parametrize(
    ("lead", "error", "status", "mirrored"),
    [
        (0.046, 0.005, "tied", "tied"),
        (0, 0, "tied", "tied"),
        (0.06, 0.03, "passed", "failed"),
        (0.06, 0.07, "unresolved", "unresolved"),
        (0.01, 0.5, "unresolved", "unresolved"),
        (math.inf, 0, "passed", "failed"),
    ],
)
def test_a_tie_is_the_same_on_either_side(lead, error, status, mirrored):
    assert (comparison(lead, error).status, comparison(-lead, error).status) == (status, mirrored)


@pytest.mark.parametrize(
    ("checks", "verdict", "scope"),
    [
        ([case(True)], HOLDS, ""),
        ([case(True)] * 9 + [case(False)], FAILS, ""),
        ([case(False), case(None)], FAILS, ""),
        ([case(True), case(None)], UNRESOLVED, ""),
        ([Check("x", Measured(math.nan, math.nan, math.nan), 0)], UNRESOLVED, ""),
        ([], UNRESOLVED, ""),
        ([comparison(1), comparison(-0.04)], HOLDS, ""),
        ([comparison(-1), comparison(0.04)], FAILS, ""),
        ([comparison(0.04)], UNRESOLVED, ""),
        ([comparison(1, phase="p"), comparison(0, phase="q")], DEPENDS, "It holds with p."),
        ([case(True, part="A"), case(False, part="B")], IN_PART, "A, it holds. B, it does not hold."),
        ([case(True, links="a"), case(False, links="b")], DEPENDS, "It holds with a."),
        ([case(True, links="a"), case(False, links="b"), case(False)], FAILS, ""),
        (
            [case(phase == "q", links=links, phase=phase) for links in "ab" for phase in "pq"],
            DEPENDS,
            "It holds with q.",
        ),
        (
            [case(links + phase == "bq", links=links, phase=phase) for links in "ab" for phase in "pq"],
            DEPENDS,
            "It holds with b and q.",
        ),
        (
            [case(links + phase != "bq", links=links, phase=phase) for links in "ab" for phase in "pq"],
            DEPENDS,
            "It holds with a, or with p.",
        ),
    ],
)
def test_the_rules_of_a_verdict(checks, verdict, scope):
    assert (verdicts.verdict(checks), verdicts.scope(checks)) == (verdict, scope)


NOT_HELD = (FAILS, UNRESOLVED)
PFA, THRESHOLD = ["pfa", "ci_low", "ci_high", "outer_low", "outer_high"], ["threshold", "ci_low", "ci_high"]


def later(db):
    return lambda rows: rows.map(lambda snr: replace(snr, estimate=snr.estimate + db))


def times(factor):
    return lambda rows: rows * factor


@pytest.mark.parametrize(
    ("claim", "table", "rows", "columns", "change", "before", "after"),
    [
        ("table", "readings", "detector == 'wald'", THRESHOLD, times(1.1), DEPENDS, NOT_HELD),
        ("rao_steady", "rao", "dnr_db < 0", THRESHOLD, times(1.2), HOLDS, FAILS),
        ("rao_steady", "rao", "dnr_db < 0", THRESHOLD, times(0.96), HOLDS, FAILS),
        ("rao_steady", "rao", "dnr_db < 0", ["ci_high"], times(1.2), HOLDS, UNRESOLVED),
        ("others_move", "table1", "dnr_db == 0", THRESHOLD, times(10), HOLDS, FAILS),
        ("lowest_holds", "fig01", "detector == 'rao'", PFA, times(3), HOLDS, FAILS),
        ("highest_fails", "fig02", "dnr_db < 0", PFA, times(1e-4), HOLDS, FAILS),
        ("multipath_level", "fig07", "mnr_db == -5", PFA, times(100), HOLDS, FAILS),
        ("multipath_cost", "needed", "case == 'fig08'", ["snr"], later(2), (HOLDS, DEPENDS), FAILS),
        ("rao_best", "needed", "detector == 'rao'", ["snr"], later(-9), (IN_PART, UNRESOLVED), HOLDS),
        (
            "mismatch_cost",
            "needed",
            "case == 'fig05' and detector == 'rao'",
            ["snr"],
            later(2),
            (HOLDS, DEPENDS),
            IN_PART,
        ),
        ("dnr_helps", "needed", "case == 'fig04' and links == 'equal'", ["snr"], later(30), HOLDS, DEPENDS),
        (
            "two_channels_mismatch",
            "needed",
            "detector.str.startswith('p')",
            ["snr"],
            later(9),
            NOT_HELD,
            HOLDS,
        ),
        ("two_channels_mismatch", "needed", "detector == 'wald'", ["snr"], later(9), NOT_HELD, FAILS),
        ("durbin", "identities", "identity == 'durbin'", ["error"], lambda v: v + 1e-3, HOLDS, FAILS),
        ("wishart", "identities", "identity == 'wishart'", ["error"], lambda v: v + 0.1, FAILS, HOLDS),
        ("average_alone", "same_average", "trials > 0", PFA, lambda v: 0 * v + 1e-3, FAILS, HOLDS),
        ("cubic_cost", "timings", "samples == 1024", ["seconds"], times(0.05), HOLDS, FAILS),
        ("cost_order", "timings", "detector == 'rao'", ["seconds"], times(9), HOLDS, FAILS),
    ],
)
def test_a_verdict_flips_when_its_data_does(tables, claim, table, rows, columns, change, before, after):
    changed = tables[table].copy()
    changed.loc[changed.eval(rows), columns] = change(changed.loc[changed.eval(rows), columns])
    assert verdicts.verdict(checked(tables)[claim]) in np.atleast_1d(before)
    assert verdict_on(claim, tables | {table: changed}) in np.atleast_1d(after)


def verdict_on(name, tables):
    (claim,) = (claim for claim in claims.CLAIMS if claim.name == name)
    return verdicts.verdict(claim.checks(tables))


def test_one_cfar_detector_refutes_that_there_is_none(tables):
    def spoilt(name):
        table = tables[name].copy()
        table.loc[table["dnr_db"] == 60, PFA] *= 5
        return {name: table}

    assert verdict_on("no_cfar", tables | spoilt("cfar")) == FAILS, "The published ones are enough."
    assert verdict_on("no_cfar", tables | spoilt("published_cfar")) == FAILS
    assert verdict_on("no_cfar", tables | spoilt("cfar") | spoilt("published_cfar")) == HOLDS


def checked(tables):
    if "checks" not in tables:
        tables["checks"] = claims.checks_of(tables)
    return tables["checks"]


def test_every_claim_is_listed_and_checked_and_each_on_pd_under_both_link_models(tables):
    modules = [claims.theory, claims.thresholds, claims.false_alarms, claims.detection]
    stated = [value for module in modules for value in vars(module).values() if isinstance(value, Claim)]
    assert sorted(claim.name for claim in stated) == sorted(claim.name for claim in claims.CLAIMS)
    for checks in checked(tables).values():
        assert checks
        if checks[0].unit == "dB":
            assert {check.links for check in checks} == {"free-space links", "equal links"}


def test_every_claim_that_one_thing_exceeds_another_allows_for_a_tie(tables):
    for name, checks in checked(tables).items():
        for check in checks:
            if check.at_least in (0, 1) and check.at_most == math.inf and name != "two_channels":
                assert check.tie > 0, name


def test_the_page_leads_with_the_main_results_and_states_each_claim_before_its_verdict(tables):
    table, _ = verdicts.tables(checked(tables))
    text = page.printed(table)
    assert text.split("### ")[1].startswith("The paper's main results") and "|" not in text
    entries = text.split("\n- ")[1:]
    assert len(entries) == len(claims.CLAIMS)
    (cfar,) = (entry for entry in entries if "constant false-alarm rate" in entry)
    assert cfar.startswith("**The paper says:** No detector can")
    assert "**We found that this does not hold.** Its checks: 3 failed." in cfar
    assert "It should be at least 2." in cfar


def test_the_low_pd_under_our_phase_convention_is_not_charged_to_the_paper(tables):
    checks = checked(tables)["two_channels"]
    assert all(check.status == "passed" for check in checks if check.phase != "the last-sample phase")
    assert verdicts.verdict(checks) in (HOLDS, DEPENDS)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("fig03", lambda table: table.assign(dnr_db=5), "fig03 in .* dnr_db = 5, not -10"),
        ("fig04", lambda table: table.assign(mnr_db=3), "mnr_db = 3"),
        ("fig05", lambda table: table.drop(columns="threshold_dnr_db"), "dnr_db = 0, not -10"),
        ("fig01", lambda table: table[table["dnr_db"] >= -5], "dnr_db = -5.0 to 0.0, not"),
        ("fig08", lambda table: table.assign(fluctuation="swerling1"), "fluctuation"),
        ("table1", lambda table: table.assign(mnr_db=0), "mnr_db"),
        ("table1", lambda table: table[table["detector"] == "rao"], "all five"),
        ("fig09", lambda table: table.assign(definition=table["detector"] + "@0"), "as published"),
        ("fig03", lambda table: table.assign(source="OFDM waveform"), "source"),
    ],
)
def test_a_result_with_other_settings_is_not_judged(tmp_path, name, change, message):
    folder = shutil.copytree(ROOT / "tables", tmp_path / "tables")
    for path in folder.glob(f"{name}_*.csv"):
        if path.stem.removeprefix(f"{name}_") in ("pd", "pfa") or path.stem == "table1_thresholds":
            change(pd.read_csv(path)).to_csv(path, index=False)
    with pytest.raises(ValueError, match=f"{message}.*ipr reproduce paper claims"):
        evidence.regenerated([tmp_path], PAPER, paper_values.PFA)
    assert name in evidence.regenerated([tmp_path, ROOT], PAPER, paper_values.PFA)


@pytest.mark.parametrize(
    ("name", "simulated"),
    [
        ("fig04", PAPER.replace(dnr_db=0, snr_db=-30)),
        ("fig08", PAPER.replace(dnr_db=0, mnr_db=0)),
        ("fig10", PAPER.replace(dnr_db=0).only_transmitter(0)),
        ("fig10", PAPER),
    ],
)
def test_a_record_may_hold_the_levels_that_were_simulated(tmp_path, name, simulated):
    path = shutil.copytree(ROOT / "tables", tmp_path / "tables") / f"{name}_provenance.json"
    record = json.loads(path.read_bytes()) | {"scenario": asdict(simulated)}
    path.write_text(json.dumps(record), encoding="utf-8")
    assert name in evidence.regenerated([tmp_path], PAPER, paper_values.PFA)


def test_results_for_another_length_are_not_judged():
    with pytest.raises(ValueError, match="ipr reproduce paper claims"):
        evidence.regenerated([ROOT], PAPER.replace(samples=256), paper_values.PFA)


def test_the_fisher_information_is_the_covariance_of_the_scores():
    rng, trials = np.random.default_rng(0), 50_000
    theta = likelihood.Theta(*(complex_noise((size,), rng) for size in (2, 2, 5)), np.array([0.5, 2.0]))
    scores = likelihood.score(theta, *likelihood.draw(theta, trials, rng))
    products = scores[:, :, None] * scores[:, None, :].conj()
    misfit = abs(products.mean(axis=0) - likelihood.fisher(theta)) / (products.std(axis=0) / np.sqrt(trials))
    assert misfit.max() < stats.norm.isf(RISK / 2 / misfit.size)


def test_a_point_of_a_figure_is_named_by_the_level_that_the_figure_sweeps(tables):
    assert all("at a DNR of" in check.what for check in checked(tables)["lowest_holds"])
    assert all("at an MNR of" in check.what for check in checked(tables)["multipath_level"])
