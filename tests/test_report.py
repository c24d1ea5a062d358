"""Computed prose stays true, and users' names stay text."""

import html
import random
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt
from scipy import stats

import ipr
from ipr import paper_values, report

NAMES = [
    "[2] Hack",
    "*star",
    "_mine_",
    "~~old~~",
    "# one",
    "- two",
    "1. three",
    "a--b",
    "$x$ & 5% <b>",
    "σ \\x|y",
]


def curve(snr_db, pd_values, detector="rao", margin=0.0):
    ends = {
        "ci_low": pd_values - 0.001,
        "ci_high": pd_values + 0.001,
        "outer_low": pd_values - margin,
        "outer_high": pd_values + margin,
    }
    return pd.DataFrame({"detector": detector, "snr_db": snr_db, "pd": pd_values, "trials": 1, **ends})


def ranking(snr_db, versus=None, links="equal"):
    """A table like that of `compare`, from {detector: SNR}."""
    snr = pd.Series(snr_db, dtype=float)
    yardstick = versus or snr.idxmin()
    behind = snr - snr[yardstick]
    margin = 0.01 * (snr.index != yardstick)
    table = pd.DataFrame({"snr_db": snr, "ci_low": snr - 0.02, "ci_high": snr + 0.02, "behind_db": behind})
    table = table.assign(behind_low=behind - margin, behind_high=behind + margin, trials=1000, links=links)
    return table.rename_axis("detector").reset_index()


@pytest.fixture(scope="module")
def at_half():
    return ipr.compare(ipr.Scenario.paper(), 0.05, 2000, 500, detectors=["rao", "cfar"], pd_wanted=0.5)


def test_a_grid_that_ends_is_not_called_a_ceiling():
    grid = np.arange(-5.0, 10)
    short, level = curve(grid[:5], stats.norm.cdf(grid[:5])), curve(grid, 0.8 * stats.norm.cdf(grid))
    assert "at -1 dB, on a grid that ends at -1 dB" in report.shortfalls(short)
    assert "highest Pd is 0.80" in report.shortfalls(level)
    assert report.shortfalls(curve(grid, stats.norm.cdf(grid))) == ""
    assert report.pd_summary(short) == "Below Pd = 0.9 on this grid: Rao."


def test_the_summary_of_false_alarms_judges_by_whole_intervals():
    rows = [("lrt", 3, 4), ("wald", 0, 0.1), ("rao", 1.7, 2.1), ("cfar", 0.9, 1.1)]
    text = report.pfa_summary(pd.DataFrame(rows, columns=["detector", "outer_low", "outer_high"]), 1)
    assert "Over twice that at some point: LRT." in text
    assert "Under half of it at some point: Wald." in text
    assert "at every point: CFAR (ours)." in text
    assert "Too few trials to tell: Rao." in text


def test_a_curve_that_is_not_reached_is_not_called_best():
    text = report.comparison_table(ranking({"rao": -18, "gradient": np.inf}))
    assert "| Gradient | not reached |  |" in text
    assert "with equal links, within 0.05 dB: Rao." in text
    assert "No detector reaches" in report.best_detectors_sentence(ranking({"rao": np.inf, "lrt": np.inf}))


def test_curves_that_start_above_the_pd_are_not_said_to_tie():
    text = report.best_detectors_sentence(ranking({"rao": -np.inf, "lrt": -np.inf}))
    assert "lowest SNR tried, with equal links: Rao and LRT." in text and "Least" not in text


def test_a_yardstick_that_is_beaten_is_not_called_best():
    text = report.comparison_table(ranking({"rao": -18, "mine": -19}, versus="rao"))
    assert "within 0.05 dB: mine." in text
    assert "best" not in text


def test_every_report_names_the_pd_and_the_setting_that_the_table_was_made_for(at_half, tmp_path):
    at_half.to_csv(tmp_path / "ranking.csv")
    stored = pd.read_csv(tmp_path / "ranking.csv")
    for describe in (report.comparison_table, report.ranking_latex):
        text = describe(stored)
        assert set(re.findall(r"Pd = (0\.\d+)", text)) == {"0.5"} and "0.00 ±" not in text
        assert all(part in text.replace("$-$", "-") for part in ("DNR = -10 dB", "L = 1024", "Pfa = 0.05"))
    with pytest.raises(ValueError, match=r"not made for Pd = 0\.9"):
        report.comparison_table(at_half, 0.9)


def test_a_pd_that_is_not_known_is_not_stated(at_half):
    older = at_half.drop(columns="pd_wanted")
    for describe in (report.comparison_table, report.best_detectors_sentence, report.ranking_latex):
        assert "Pd = " not in describe(older)
    assert "Pd = 0.5" in report.comparison_table(older, 0.5)


def test_a_small_deviation_keeps_its_sign():
    table = paper_values.TABLE_I.head(2).assign(
        threshold=1, ci_low=1, ci_high=1, deviation_percent=[-0.02, 3.71]
    )
    assert report.threshold_table(table)["Deviation"].tolist() == ["-0.02%", "+3.7%"]


def test_rows_in_any_order_keep_their_own_numbers():
    first = ranking({"rao": -18, "lrt": -17}, links="path_loss")
    second = ranking({"lrt": -12, "rao": -11})
    text = report.comparison_table(pd.concat([first, second]))
    assert re.search(r"\| Rao \| -18\.00 .* \| best \| -11\.00 ", text)
    joined = report.comparison_table(
        pd.concat([first.assign(case="near"), second.assign(links="path_loss", case="far")])
    )
    assert re.findall(r"Case: (\w+)|\| Rao \| (\S+)", joined) == [
        ("near", ""),
        ("", "-18.00"),
        ("far", ""),
        ("", "-11.00"),
    ]


def test_the_extra_snr_is_the_shift_between_two_curves():
    grid = np.arange(-6.0, 6, 0.5)
    shapes = {
        "rao": stats.norm.cdf(grid),
        "lrt": stats.norm.cdf(grid - 0.3),
        "short": 0.6 * stats.norm.cdf(grid),
    }
    curves = pd.concat(curve(grid, values, name, margin=0.004) for name, values in shapes.items())
    extra = report.extra_snr(curves, "rao", [0.5, 0.9]).set_index(["detector", "pd"])
    assert extra.loc["lrt", "extra_snr_db"].to_numpy() == pytest.approx(0.3)
    each_margin_db = 0.004 / stats.norm.pdf(0)
    assert extra.loc[("lrt", 0.5), "ci_high"] - 0.3 == pytest.approx(np.sqrt(2) * each_margin_db, rel=0.1)
    assert np.isnan(extra.loc[("short", 0.9), "extra_snr_db"])


def test_any_text_stays_text_in_markdown():
    parser = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    rng = random.Random(0)
    pieces = [*"\\`*_[]()<>|$&~#-+=!.:1a \t\n\r", "~~", "---", "    ", "&amp;"]
    texts = NAMES + ["".join(rng.choices(pieces, k=rng.randint(1, 6))) for _ in range(2000)]
    for text in filter(str.strip, texts):
        shown = re.fullmatch(r"<p>([^<]*)</p>\n", parser.render(report.escape(text)))
        assert shown and html.unescape(shown[1]).split() == text.split(), text
    assert report.escape("-10 dB") == "-10 dB"


def test_latex_has_true_minus_signs_and_no_row_starts_with_an_option():
    text = report.latex(pd.DataFrame({"name": ["[2] Hack", "*", "Tx-1"], "value": [-0.5, 1e-5, 2]}))
    assert r"{[}2{]} Hack & $-$0.5 \\" in text
    assert r"{*} & 1e$-$05 \\" in text
    assert "Tx-1" in text
    assert r"\$1 $\alpha_1 = -2$ \\" in report.latex(pd.DataFrame({"name": [r"$1 \(\alpha_1 = -2\)"]}))


def test_a_typeset_ranking_says_when_pfa_is_not_equal(at_half):
    assumed = {"detectors": "rao", "set_at": {"dnr_db": 0}}
    assert "Pfa is not equal" in report.ranking_latex(
        ipr.compare(ipr.Scenario.paper(), 0.05, 2000, 500, **assumed)
    )
    assert "Pfa is not equal" not in report.ranking_latex(at_half)


def test_joined_rankings_get_a_column_for_each_case():
    tables = [ranking({"rao": -18, "lrt": -18 + gap}).assign(dnr_db=-5 * gap) for gap in (1, 2)]
    text = report.ranking_latex(pd.concat(tables))
    assert r"DNR (dB) & $-$5 & $-$10 \\" in text
    assert r"LRT & 1.00 & 2.00 \\" in text
    with pytest.raises(ValueError, match="no column tells them apart"):
        report.ranking_latex(pd.concat(tables).drop(columns="dnr_db"))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_rankings_compile_and_fit_a_column(tmp_path):
    one = ranking(
        {name: -20 - 2 * place for place, name in enumerate([*NAMES, "cfar_weighted"])}, versus=NAMES[0]
    )
    many = pd.concat(one.assign(dnr_db=level) for level in range(-12, 0))
    body = report.ranking_latex(one) + report.ranking_latex(many) + report.latex(one[["detector"]])
    names = ["lrt", "wald", "rao", "a_gradient", "a_gradient_aligned", "cfar", "cfar_chain", "cfar_weighted"]
    names += ["known_noise", "common_noise", "cross_correlation", "canonical"]
    tall = pd.concat(
        ranking({name: place - 3 for place, name in enumerate(names)}, "rao", links).assign(dnr_db=level)
        for links in ("path_loss", "equal", "fading target")
        for level in range(-20, 20, 5)
    )
    table_i = paper_values.TABLE_I.eval("threshold = paper").eval("ci_low = paper").eval("ci_high = paper")
    for floating in (
        report.ranking_latex(tall),
        report.threshold_latex(table_i.assign(trials=1, deviation_percent=-10)),
    ):
        body += rf"\begin{{table}}\caption{{Top}}{floating}\end{{table}}"
    page = rf"\documentclass[twocolumn]{{article}}\begin{{document}}\noindent {body}\end{{document}}"
    (tmp_path / "page.tex").write_text(page, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert "Overfull \\hbox" not in done.stdout and "Float too large" not in done.stdout
