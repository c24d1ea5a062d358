"""The bytes of a result's files: its figures, its tables and its record."""

import contextlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ipr.files.text import csv_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RECORD_SUFFIX = "_provenance.json"

_IN_PICTURES = ("format", "parameters", "networks", "edited", "sweep", "versions")
"""The parts of the record that each picture carries in its metadata, so that they travel with it."""
_DOTS_PER_INCH = 150
_DIGITS = 6
"""Significant digits in a table: more than any simulation resolves, and few enough for processors to agree."""


def render(
    name: str,
    record: Mapping[str, Any],
    tables: Mapping[str, "pd.DataFrame"],
    figures: Mapping[str, "Figure"],
    texts: Mapping[str, str],
    column: bool = False,
    published: Path | None = None,
) -> dict[str, bytes]:
    """{path within the result's folder: contents}, for all but the record's own file.

    With `column`, each figure is also written at the width of a journal's column. If the folder `published` holds
    the very same PNG file, its PDF file is taken too, which takes the longest to draw.
    """
    for key in (*tables, *figures, *texts):
        if re.search(r"[/\\\0]", str(key)) or f"_{key}".endswith(RECORD_SUFFIX):
            raise ValueError(f"{key!r} cannot end a result's file name. Choose a plain word.")
    description = json.dumps({key: record[key] for key in _IN_PICTURES if key in record}, default=str)
    in_pdf = {"Subject": description, "CreationDate": None}  # without a date, a rerun gives the same bytes
    files = {}
    for key, figure in figures.items():
        with _laid_out(figure):
            png, pdf = f"figures/{name}_{key}.png", f"figures/{name}_{key}.pdf"
            files[png] = _picture(figure, "png", {"Description": description})
            twin = published and _pdf_beside(published / png, files[png])
            files[pdf] = twin or _picture(figure, "pdf", in_pdf)
        if column:
            from ipr import plots

            files[f"figures/{name}_{key}_column.pdf"] = _picture(plots.column_figure(figure), "pdf", in_pdf)
    for key, table in tables.items():
        files[f"tables/{name}_{key}.csv"] = csv_text(table, digits=_DIGITS, missing="NaN").encode()
    for key, text in texts.items():
        files[f"tables/{name}_{key}"] = text.encode()
    return files


def record_text(value: Any, indent: str = "") -> str:
    """JSON with a line for each key, and each list on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(str(key))}: {record_text(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}" + ("" if indent else "\n")
    return json.dumps(value, ensure_ascii=False, default=str)


@contextlib.contextmanager
def _laid_out(figure: "Figure") -> Iterator[None]:
    """Lay a figure out once. Matplotlib would do so, and draw it twice, for each format."""
    import matplotlib

    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        figure.set_layout_engine(None)
        try:
            yield
        finally:
            figure.set_layout_engine(engine)


def _pdf_beside(path: Path, png: bytes) -> bytes | None:
    """The PDF file of a stored picture, if that is this very picture and the PDF file is whole."""
    try:
        stored, pdf = path.read_bytes(), path.with_suffix(".pdf").read_bytes()
    except OSError:
        return None
    return pdf if stored == png and pdf.rstrip().endswith(b"%%EOF") else None


def _picture(figure: "Figure", kind: str, metadata: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata)
    return buffer.getvalue()
