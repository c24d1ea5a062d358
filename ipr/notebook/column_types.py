"""One type in each column of a table, which formats such as Parquet need."""

import numbers
from typing import Any

import pandas as pd

_SUFFIXES = {numbers.Real: "", bool: "_flag", str: "_text", tuple: "_values"}
"""Of the types in a column, the first in this order keeps its name."""


def separated(table: pd.DataFrame) -> pd.DataFrame:
    """The table, with each column of several types split into a column for each.

    >>> separated(pd.DataFrame({"L": [64, (64, 256)]}))
          L   L_values
    0  64.0        NaN
    1   NaN  (64, 256)
    """
    columns: dict[str, pd.Series] = {}
    for name, column in table.infer_objects().items():
        parts = _parts(column) if column.dtype == object else {"": column}
        columns |= {f"{name}{suffix}": part.infer_objects() for suffix, part in parts.items()}
    return pd.DataFrame(columns, index=table.index)


def _parts(column: pd.Series) -> dict[str, pd.Series]:
    """The cells of each type, by the suffix of their column. Tuples of unlike contents count as text."""
    tuples = {cell for cell in column if isinstance(cell, tuple)}
    if len(set().union(*map(_contents, tuples))) > 1:
        column = column.map(lambda cell: str(cell) if isinstance(cell, tuple) else cell)
    kinds = column.dropna().map(_kind).reindex(column.index)
    present = [kind for kind in _SUFFIXES if kind in set(kinds)]
    if len(present) < 2:
        return {"": column}
    suffixes = ["", *(_SUFFIXES[kind] for kind in present[1:])]
    return {suffix: column.where(kinds.isin([kind])) for suffix, kind in zip(suffixes, present, strict=True)}


def _kind(cell: Any) -> type:
    return next((kind for kind in (bool, numbers.Real, tuple) if isinstance(cell, kind)), str)


def _contents(cell: Any, depth: int = 0) -> set[tuple[int, type]]:
    """The types within nested tuples, each with its depth."""
    if isinstance(cell, tuple):
        return {kind for item in cell for kind in _contents(item, depth + 1)}
    return set() if cell is None else {(depth, _kind(cell))}
