"""Text as users save it, and tables as text in which nothing runs as a formula."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import charset_normalizer

if TYPE_CHECKING:
    import pandas as pd

# Unicode, and what Windows uses in western countries. Offered every code page, the library misreads short files.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_STARTS_A_FORMULA = r"[=+\-@\t\r]"


def read_text(path: str | Path, what: str, max_bytes: int) -> str:
    """The text of a file, with "\\n" at the end of each line. `what` names it in errors, as in "scenario file"."""
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise ValueError(
            f"Cannot read the {what} {Path(path).absolute()}: {error.strerror}. Check the path."
        ) from None
    if len(raw) > max_bytes:
        raise ValueError(f"{path} is over the limit of {max_bytes:,} bytes. Is it a {what}?")
    # Code and tables are no prose, so no reading is ruled out for looking untidy.
    best = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=float("inf")).best()
    if best is None:
        raise ValueError(f"{path} is not UTF-8 or UTF-16 text. Save the file as UTF-8.")
    return str(best).replace("\r\n", "\n").replace("\r", "\n")


def csv_text(table: "pd.DataFrame", *, digits: int, missing: str = "") -> str:
    """A table as CSV, the same on every system, in which no cell and no header can run as a formula.

    Numbers keep `digits` significant digits, and a missing value is written as `missing`.
    """
    guarded = table.rename(columns=never_a_formula)
    for place, kind in enumerate(table.dtypes):
        if kind.kind not in "biuf":  # mapping numbers would turn integers with gaps into floats
            guarded.isetitem(place, table.iloc[:, place].map(never_a_formula))
    return guarded.to_csv(index=False, na_rep=missing, float_format=f"%.{digits}g", lineterminator="\n")


def never_a_formula(cell: object) -> object:
    """A CSV cell, with text that a spreadsheet would run as a formula marked as text."""
    return f"'{cell}" if isinstance(cell, str) and re.match(_STARTS_A_FORMULA, cell) else cell


def unmarked(cell: object) -> object:
    """A cell less the mark of `never_a_formula`."""
    return re.sub(f"^'(?={_STARTS_A_FORMULA})", "", cell) if isinstance(cell, str) else cell
