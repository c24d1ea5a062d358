"""Reading a result's CSV file, as ipr wrote it or as a spreadsheet has saved it again."""

import csv
import io
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ipr.files.text import read_text, unmarked

_MAX_BYTES = 2_000_000_000
_SEPARATORS = ",;\t|"
_STATED_SEPARATOR = re.compile(r'\A\s*"?sep=."?$', re.MULTILINE)  # a first line that Excel understands
_MISSING = ["NaN", ""]
_NO_SIGNAL = ("#NAME?", "=-inf")  # what Excel, which takes it for a formula, makes of a level of -inf dB
_WITH_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_WITH_POINT = re.compile(r"[-+]?\d*\.\d+([eE][-+]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_FORMATTED = re.compile(r"[-+−(']?[$€£]?\s?\d[\d,.'’\s]*([eE][-+−]?\d+)?[-%)$€£]?|#[#A-Z/0!?]+")
"""What a spreadsheet may show for a number, such as 5,000,000, 12.5% or ####."""
_COUNTS = ("trials", "events", "samples")
_NUMBERS = (*_COUNTS, "pd", "pfa", "threshold", "ci_low", "ci_high", "dnr_db", "snr_db")
"""The engine's columns of numbers."""


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read(path: Path) -> pd.DataFrame:
    """The table in a file, whatever its separator, decimal mark and encoding, and without empty rows or a title.

    A number that could be read in two ways is an error that names it.
    """
    text = _STATED_SEPARATOR.sub("", read_text(path, "table", _MAX_BYTES))
    if not text:
        raise ValueError(f"{path} is empty. Run it again, or remove its provenance file.")
    if not text.strip(_SEPARATORS + '" \n'):
        return pd.DataFrame()
    separator, (header, *body) = _split(text, path)

    rows = [row.cells for row in [header, *body]]
    # A space may follow each separator.
    if header.cells[1:] and all(name.startswith(" ") for name in header.cells[1:]):
        rows = [[cell.lstrip(" ") for cell in cells] for cells in rows]
    columns = zip(*rows, strict=True)
    filled = [(name.strip(), cells) for name, *cells in columns if "".join([name, *cells]).strip()]
    is_engines = {"detector", "ci_low", "ci_high"} <= {name for name, _ in filled}
    plain = []
    for name, cells in filled:
        numbers = [cell.strip().replace("−", "-") for cell in cells]
        if name.endswith("_db"):
            numbers = ["-inf" if cell in _NO_SIGNAL else cell for cell in numbers]
        if _has_decimal_commas(numbers, separator, name in _NUMBERS):
            numbers = [cell.replace(",", ".") for cell in numbers]
        wrong = [place for place, cell in enumerate(numbers) if not _is_plain_number(cell, name)]
        if wrong and name in _NUMBERS and (is_engines or _FORMATTED.fullmatch(numbers[wrong[0]])):
            raise ValueError(
                f"{path}, line {body[wrong[0]].line}: {name} is {cells[wrong[0]]!r}, which is not a plain number. "
                "In the spreadsheet, remove what was added, or give the column the format General."
            )
        plain.append([name, *(cells if wrong else numbers)])

    clean = io.StringIO()
    csv.writer(clean).writerows(zip(*plain, strict=True))
    clean.seek(0)
    table = pd.read_csv(clean, keep_default_na=False, na_values=_MISSING)
    return table.map(unmarked).rename(columns=unmarked)


def _split(text: str, path: Path) -> tuple[str, list[_Row]]:
    """The separator, and the rows from the header on.

    The right separator gives each row as many cells as the header. A wrong one may do so too, by cutting decimal
    commas in two, but then it takes a later line for the header.
    """
    rows = {separator: _rows(text, separator) for separator in _SEPARATORS}
    tables = {separator: _from_header(each) for separator, each in rows.items()}
    fitting = [each for each in _SEPARATORS if len(tables[each][0].cells) > 1 and not _misfit(tables[each])]
    if fitting:
        separator = min(fitting, key=lambda each: tables[each][0].line)
        return separator, tables[separator]

    widths = {each: min(len(row.cells) for row in rows[each][-2:]) for each in _SEPARATORS}
    is_one_column = all(len(row.cells) == 1 for row in rows[","]) and max(widths.values()) == 1
    if is_one_column:
        return ",", rows[","]
    if all(len(row.cells) == 1 and _is_number(row.cells[0].replace(",", ".")) for row in rows[";"][1:]):
        return ";", rows[";"]
    likeliest = max(_SEPARATORS, key=lambda each: sum(len(row.cells) for row in rows[each]))
    row = _misfit(tables[likeliest]) or tables[likeliest][0]
    raise ValueError(
        f"{path}, line {row.line}: this is not a row of the table. Remove whatever was added below or beside it."
    )


def _rows(text: str, separator: str) -> list[_Row]:
    """The rows that hold anything, or else a single empty one."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=separator)
    return [_Row(reader.line_num, cells) for cells in reader if "".join(cells).strip()] or [_Row(1, [""])]


def _from_header(rows: list[_Row]) -> list[_Row]:
    """The header is the first row that reaches the last column. A title above it does not."""
    reaches = [
        max((place for place, cell in enumerate(row.cells) if cell.strip()), default=0) for row in rows
    ]
    return rows[reaches.index(max(reaches)) :]


def _misfit(rows: list[_Row]) -> _Row | None:
    """The first row that does not belong: numbers in place of a header, the header again, or another width."""
    header, *body = rows
    if header.line > 1 and any(_is_number(cell.replace(",", ".")) for cell in header.cells):
        return header
    return next(
        (row for row in body if len(row.cells) != len(header.cells) or row.cells == header.cells), None
    )


def _has_decimal_commas(cells: list[str], separator: str, holds_numbers: bool) -> bool:
    """Whether a column's commas can only be decimal marks."""
    if any(map(_WITH_POINT.fullmatch, cells)):
        return False
    if separator == "," and not holds_numbers:
        return False  # labels such as "1,2", which ipr itself may have written
    with_comma = [cell for cell in cells if _WITH_COMMA.fullmatch(cell)]
    return separator == ";" or not all(map(_MAY_BE_THOUSANDS.fullmatch, with_comma))


def _is_plain_number(cell: str, column: str) -> bool:
    """A missing number counts as one. A count such as 100.000 does not."""
    is_grouped = column in _COUNTS and _MAY_BE_THOUSANDS.fullmatch(cell)
    return cell in _MISSING or (_is_number(cell) and not is_grouped)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
