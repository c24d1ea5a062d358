"""Results as sentences and as printed tables.

`wording` names detectors and writes numbers, `titles` says what a table was made with, and `markup` turns a table
into Markdown or LaTeX. The others each describe one kind of result: `alarms` thresholds and false-alarm rates,
`detection` Pd curves, and `rankings` the tables of `ipr.compare`, which `typeset` lays out for a paper. A table
that holds several cases, such as two DNRs, is described case by case.

A function that returns Markdown says so. The others return plain text, which `escape` makes safe for Markdown.
"""

from ipr.report.alarms import false_alarms, pfa_summary, threshold_page, threshold_table
from ipr.report.detection import extra_snr, pd_summary, shortfalls
from ipr.report.markup import escape, latex, markdown
from ipr.report.rankings import TIE_DB, best_detectors_sentence, comparison_table, gaps, is_ranking, span
from ipr.report.titles import nominal_pfa, setting, title
from ipr.report.typeset import ranking_latex, threshold_latex
from ipr.report.wording import figure_name, interval, intervals, joined, label, links, listed

__all__ = [
    "TIE_DB",
    "best_detectors_sentence",
    "comparison_table",
    "escape",
    "extra_snr",
    "false_alarms",
    "figure_name",
    "gaps",
    "interval",
    "intervals",
    "is_ranking",
    "joined",
    "label",
    "latex",
    "links",
    "listed",
    "markdown",
    "nominal_pfa",
    "pd_summary",
    "pfa_summary",
    "ranking_latex",
    "setting",
    "shortfalls",
    "span",
    "threshold_latex",
    "threshold_page",
    "threshold_table",
    "title",
]
