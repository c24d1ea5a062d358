"""Rankings and thresholds as LaTeX tables that fit one column of a two-column paper."""

import math
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ipr.ranking import cases
from ipr.report import rankings
from ipr.report.alarms import deviation_text
from ipr.report.markup import latex_row, latex_text
from ipr.report.titles import case_words, heading, number_text, title
from ipr.report.wording import label, links, wanted_pd


class _Type(NamedTuple):
    """A size of type, and what it lets into a column of 3.2 inches."""

    commands: str
    characters_across: int
    """Of the numbers beside the names."""


_USUAL = _Type(r"\footnotesize\renewcommand{\arraystretch}{1.1}", characters_across=30)
_SMALL = _Type(r"\fontsize{7}{7.6}\selectfont\renewcommand{\arraystretch}{1}", characters_across=40)
_LINES_ON_A_PAGE = 45  # in the usual type, with room for a caption

# As shares of the column. A name that is longer than its share wraps.
_NAME_WIDTH = 0.35  # enough for our longest label
_WIDEST_NAME = 0.4
_NAME_BESIDE_THRESHOLDS = 0.2
_SMALL_CHARACTER = 0.0187
_NO_VALUE = "n/a"


def ranking_latex(table: pd.DataFrame, pd_wanted: float | None = None) -> str:
    r"""A table from `ipr.compare`, or several joined, as LaTeX that takes the width of the column it is put in.

    Use it as `\begin{table} \caption{...} \input{fig03_ranking} \end{table}`. It needs no package. One
    comparison shows each detector's SNR and its gap to the best. Several show the gaps alone, with a column for
    each case. A table that would overrun a page is set in smaller type, in blocks that can be cut apart.

    `pd_wanted` is for an older table, which does not say which Pd it was made for.
    """
    if not rankings.is_ranking(table):
        raise ValueError(f"Pass a table from ipr.compare, with the columns {', '.join(rankings.COLUMNS)}.")
    wanted = wanted_pd(table, pd_wanted)
    setting = ", ".join(title(table).splitlines())
    has_unequal_pfa = not table.filter(regex="^threshold_(?!trials)").empty
    axis, table = _with_cases(rankings.with_model_labels(table))
    yardstick = "best" if rankings.is_measured_from_the_best(table, ["links", "case"]) else "yardstick"
    if (table["detector"] == "limit").any():
        yardstick = "limit"

    chosen_type = _USUAL
    if table["case"].nunique() == 1:
        blocks = [_one_case(table, yardstick)]
        notes = [f"Average SNR for {wanted}, and the extra SNR over the {yardstick}, with 95% intervals."]
    else:
        headings, key = _headings(table["case"], numeric=bool(axis))
        blocks = _several_cases(table.assign(case=headings), axis, _USUAL)
        if sum(block.count(r"\\") for block in blocks) > _LINES_ON_A_PAGE:
            chosen_type = _SMALL
            blocks = _several_cases(table.assign(case=headings), axis, _SMALL)
        notes = [
            f"Extra SNR in dB over the {yardstick}, for {wanted}.",
            key,
            rankings.margins_sentence(table),
        ]
    if not np.isfinite(table["behind_db"].astype(float)).all():
        notes.append(f"An entry is {_NO_VALUE} where a curve does not cross that Pd.")
    notes.append(setting and f"{setting}.")
    if has_unequal_pfa:
        notes.append("The thresholds were set for another case, so Pfa is not equal.")
    notes.append(f"Each Pd point has {table['trials'].min():,.0f} trials.")
    return _with_notes(blocks, notes, chosen_type)


def threshold_latex(table: pd.DataFrame) -> str:
    """A table from `paper_values.beside_table_i` as LaTeX, to be used like that of `ranking_latex`."""
    has_paper = table["paper"].notna().any()
    headings = ["Detector", "Threshold", "95% interval", *(["Paper", "Deviation"] if has_paper else [])]
    lines = [latex_row(headings)]
    for case in cases.split(table, None):
        lines += (
            [r"\hline", _subheading(case_words(case.settings), len(headings))]
            if case.settings
            else [r"\hline"]
        )
        for row in case.rows.itertuples():
            cells = [f"{row.threshold:#.4g}", f"{row.ci_low:#.4g}–{row.ci_high:#.4g}"]
            if has_paper:
                cells += (
                    ["", ""]
                    if math.isnan(row.paper)
                    else [f"{row.paper:g}", deviation_text(row.deviation_percent)]
                )
            lines.append(_detector_row(row.detector, cells))
    note = f"Each threshold comes from {table['trials'].min():,.0f} trials. {', '.join(title(table).splitlines())}."
    return _with_notes([_tabular(lines, len(headings) - 1, _NAME_BESIDE_THRESHOLDS)], [note], _USUAL)


def _with_notes(blocks: list[str], notes: list[str], chosen_type: _Type) -> str:
    lines = [
        r"\par\begingroup"
        + chosen_type.commands
        + r"\setlength{\tabcolsep}{0.5pt}\setlength{\parindent}{0pt}",
        *blocks,
        r"\parbox{\linewidth}{" + latex_text(" ".join(filter(None, notes))) + r"}\par",
        r"\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _with_cases(table: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The table with a column `case`, which says which comparison each row belongs to.

    If one column of numbers tells that, `case` holds the bare numbers, and that column's heading is returned too.
    Otherwise the heading is empty, and each case is described in full.
    """
    found = cases.split(table, "links")
    columns = list(found[0].settings)
    is_numeric = len(columns) == 1 and all(isinstance(case.settings[columns[0]], Real) for case in found)
    if is_numeric:
        parts = [case.rows.assign(case=number_text(case.settings[columns[0]])) for case in found]
    else:
        parts = [case.rows.assign(case=case_words(case.settings)) for case in found]
    return heading(columns[0]) if is_numeric else "", pd.concat(parts).sort_index()


def _headings(described: pd.Series, numeric: bool) -> tuple[list[str], str]:
    """A short heading for each row's case, and a sentence that explains the headings if they need it."""
    if numeric:
        return list(described), ""
    numbers = {case: f"({index})" for index, case in enumerate(described.unique(), start=1)}
    key = "; ".join(f"{number} {case}" for case, number in numbers.items())
    return list(described.map(numbers)), f"The cases are: {key}."


def _one_case(table: pd.DataFrame, yardstick: str) -> str:
    lines = [latex_row(["Detector", "SNR (dB)", "Extra SNR (dB)"])]
    for model, rows in table.groupby("links", sort=False, dropna=False):
        lines += [r"\hline", _subheading(str(model), columns=3)]
        for _, row in rows.sort_values("snr_db", kind="stable").iterrows():
            needed = _NO_VALUE
            if math.isfinite(row["snr_db"]):
                needed = f"{row['snr_db']:z.2f} ± {row['ci_high'] - row['snr_db']:.2f}"
            gap = rankings.gap_text(row, yardstick) or _NO_VALUE
            lines.append(_detector_row(row["detector"], [needed, gap]))
    return _tabular(lines, 2, _NAME_WIDTH)


def _several_cases(table: pd.DataFrame, axis: str, chosen_type: _Type) -> list[str]:
    """A block for each link model, and for each run of cases that fits across the column."""
    blocks = []
    for model, rows in table.groupby("links", sort=False, dropna=False):
        gaps = {(row["detector"], row["case"]): _gap(row) for _, row in rows.iterrows()}
        shown = np.array(rows["case"].unique(), dtype=object)
        widest = max(len(text) for text in [*shown, *gaps.values()])
        across = max(chosen_type.characters_across // widest, 1)
        for part in np.array_split(shown, math.ceil(len(shown) / across)):
            lines = [
                _subheading(str(model), columns=1 + len(part)),
                latex_row([axis or "Case", *part]),
                r"\hline",
            ]
            for name in rows["detector"].unique():
                lines.append(_detector_row(name, [gaps.get((name, case), "") for case in part]))
            name_width = _NAME_WIDTH
            if chosen_type is _SMALL:  # the names get what the numbers leave
                characters = sum(max(len(gaps[key]) for key in gaps if key[1] == case) for case in part)
                name_width = min(1 - _SMALL_CHARACTER * characters, _WIDEST_NAME)
            blocks.append(_tabular(lines, len(part), name_width))
    return blocks


def _gap(row: pd.Series) -> str:
    if row["behind_low"] == row["behind_high"] == 0:  # the yardstick itself
        return "0"
    return f"{row['behind_db']:z.2f}" if math.isfinite(row["behind_db"]) else _NO_VALUE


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
