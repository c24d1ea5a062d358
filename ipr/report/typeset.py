"""Rankings and thresholds as LaTeX tables that fit one column of a two-column paper."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from ipr.ranking import cases
from ipr.report import rankings
from ipr.report.alarms import deviation_text
from ipr.report.markup import latex_row, latex_text
from ipr.report.titles import case_words, heading, number_text, title
from ipr.report.wording import label, links, wanted_pd

_USUAL_TYPE = r"\footnotesize\renewcommand{\arraystretch}{1.1}"
_SMALL_TYPE = r"\fontsize{7}{7.6}\selectfont\renewcommand{\arraystretch}{1}"  # for many cases
_CHARACTERS_ACROSS = 40  # of the numbers in that type that fit beside the names, in a column of 3.2 inches

# As shares of the column. A name that is longer than its share wraps.
_NAME_WIDTH = 0.35  # enough for our longest label
_SMALL_CHARACTER = 0.0187  # the width of one character of a number, in the small type
_NAME_BESIDE_THRESHOLDS = 0.2


def ranking_latex(table: pd.DataFrame, pd_wanted: float | None = None) -> str:
    r"""A table from `ipr.compare`, or several joined, as LaTeX that takes the width of the column it is put in.

    Use it as `\begin{table} \caption{...} \input{fig03_ranking} \end{table}`. It needs no package. One
    comparison shows each detector's SNR and its gap to the best. Several show the gaps alone, with a column for
    each case, in smaller type and in blocks that can be cut apart.

    `pd_wanted` is for an older table, which does not say which Pd it was made for.
    """
    if not rankings.is_ranking(table):
        raise ValueError(f"Pass a table from ipr.compare, with the columns {', '.join(rankings.COLUMNS)}.")
    wanted = wanted_pd(table, pd_wanted)
    setting = ", ".join(title(table).splitlines())
    has_unequal_pfa = not table.filter(regex="^threshold_(?!trials)").empty
    table = rankings.with_model_labels(table)
    found = cases.split(table, "links")
    axis, headings, key = _headings([case.settings for case in found])
    table = pd.concat(
        case.rows.assign(case=each) for case, each in zip(found, headings, strict=True)
    ).sort_index()
    yardstick = "best" if rankings.is_measured_from_the_best(table, ["links", "case"]) else "yardstick"
    if (table["detector"] == "limit").any():
        yardstick = "limit"

    notes = [
        rankings.missing_sentence(table),
        setting and f"{setting}.",
        "The thresholds were set for another case, so Pfa is not equal." if has_unequal_pfa else "",
        f"Each Pd point has {table['trials'].min():,.0f} trials.",
    ]
    if len(found) == 1:
        what = f"Average SNR for {wanted}, and the extra SNR over the {yardstick}, with 95% intervals."
        return _with_notes([_one_case(table, yardstick)], [what, *notes], _USUAL_TYPE)
    what = f"Extra SNR in dB over the {yardstick}, for {wanted}."
    return _with_notes(
        _several_cases(table, axis), [what, key, rankings.margins_sentence(table), *notes], _SMALL_TYPE
    )


def threshold_latex(table: pd.DataFrame) -> str:
    """A table from `paper_values.beside_table_i` as LaTeX, to be used like that of `ranking_latex`."""
    has_paper = table["paper"].notna().any()
    headings = ["Detector", "Threshold", "95% interval", *(["Paper", "Deviation"] if has_paper else [])]
    lines = [latex_row(headings)]
    for case in cases.split(table, None):
        lines.append(r"\hline")
        if case.settings:
            lines.append(_subheading(case_words(case.settings), len(headings)))
        for row in case.rows.itertuples():
            cells = [f"{row.threshold:#.4g}", f"{row.ci_low:#.4g}–{row.ci_high:#.4g}"]
            if has_paper and math.isnan(row.paper):
                cells += ["", ""]
            elif has_paper:
                cells += [f"{row.paper:g}", deviation_text(row.deviation_percent)]
            lines.append(_detector_row(row.detector, cells))
    note = f"Each threshold comes from {table['trials'].min():,.0f} trials. {', '.join(title(table).splitlines())}."
    return _with_notes([_tabular(lines, len(headings) - 1, _NAME_BESIDE_THRESHOLDS)], [note], _USUAL_TYPE)


def _with_notes(blocks: list[str], notes: list[str], size: str) -> str:
    lines = [
        r"\par\begingroup" + size + r"\setlength{\tabcolsep}{0.5pt}\setlength{\parindent}{0pt}",
        *blocks,
        r"\parbox{\linewidth}{" + latex_text(" ".join(filter(None, notes))) + r"}\par",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _headings(settings: list[dict]) -> tuple[str, list[str], str]:
    """What tells the cases apart, a short heading for each, and a sentence that explains those if they need it."""
    values = [value for each in settings for value in each.values()]
    if len(settings[0]) == 1 and all(isinstance(value, Real) for value in values):
        return heading(*settings[0]), list(map(number_text, values)), ""
    numbers = [f"({index + 1})" for index in range(len(settings))]
    key = "; ".join(f"{number} {case_words(each)}" for number, each in zip(numbers, settings, strict=True))
    return "Case", numbers, f"The cases are: {key}."


def _one_case(table: pd.DataFrame, yardstick: str) -> str:
    lines = [latex_row(["Detector", "SNR (dB)", "Extra SNR (dB)"])]
    for model, rows in table.groupby("links", sort=False, dropna=False):
        lines += [r"\hline", _subheading(str(model), columns=3)]
        for _, row in rows.sort_values("snr_db", kind="stable").iterrows():
            needed = rankings.NO_VALUE
            if math.isfinite(row["snr_db"]):
                needed = f"{row['snr_db']:z.2f} ± {row['ci_high'] - row['snr_db']:.2f}"
            gap = rankings.gap_text(row, yardstick) or rankings.NO_VALUE
            lines.append(_detector_row(row["detector"], [needed, gap]))
    return _tabular(lines, 2, _NAME_WIDTH)


def _several_cases(table: pd.DataFrame, axis: str) -> list[str]:
    """A block for each link model, and for each run of cases that fits across the column."""
    blocks = []
    for model, rows in table.groupby("links", sort=False, dropna=False):
        grid = rankings.gap_grid(rows, rows["case"])
        across = max(_CHARACTERS_ACROSS // max(map(len, [*grid, *grid.to_numpy().flat])), 1)
        for part in np.array_split(grid.columns, math.ceil(grid.shape[1] / across)):
            lines = [_subheading(str(model), columns=1 + len(part)), latex_row([axis, *part]), r"\hline"]
            lines += [_detector_row(name, cells) for name, *cells in grid[part].itertuples()]
            characters = grid[part].map(len).max().sum()  # the names get what the numbers leave
            blocks.append(_tabular(lines, len(part), min(1 - _SMALL_CHARACTER * characters, _NAME_WIDTH)))
    return blocks


def _subheading(model: str, columns: int) -> str:
    words = links(model)
    text = latex_text(words[:1].upper() + words[1:])
    return rf"\multicolumn{{{columns}}}{{@{{}}l}}{{\itshape {text}}} \\"


def _detector_row(detector: str, cells: list[str]) -> str:
    # TeX never breaks a name such as my_long_name by itself, so it is allowed to after each underscore.
    name = latex_text(label(str(detector))).replace(r"\_", r"\_\allowbreak{}")
    return rf"\raggedright {name} & {latex_row(cells)}"


def _tabular(lines: list[str], numbers: int, name_width: float) -> str:
    """A table as wide as the column, with the names at the left and `numbers` columns of numbers."""
    columns = r"@{\extracolsep{\fill}}p{" + rf"{name_width:.2f}\linewidth" + "}" + "r" * numbers + "@{}"
    begin = r"\begin{tabular*}{\linewidth}{" + columns + "}"
    return "\n".join([begin, r"\hline", *lines, r"\hline", r"\end{tabular*}\par\smallskip"])
