"""What a table was made with, in words. It is read from the table's columns, and never from a variable.

A value is stated only if all the rows share it, so a title says nothing of what was swept or is not known.
"""

import math
import numbers
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from ipr.engine import columns, sources
from ipr.ranking import cases
from ipr.report.markup import escape
from ipr.report.wording import joined, label, links
from ipr.scenario import Scenario

_SYMBOLS = {
    "dnr_db": "DNR",
    "snr_db": "SNR",
    "mnr_db": "MNR",
    "imbalance_db": "imbalance",
    "leakage_db": "leakage",
    "clutter_db": "clutter",
    "interference_db": "interference",
    "station_db": "second station",
    "samples": "L",
    "nt": "Nt",
    "nr": "Nr",
    "pfa": "Pfa",
    "nominal_pfa": "nominal Pfa",
    "pd_wanted": "Pd",
}
_ABSENT = {"snr_db": "target", "mnr_db": "multipath"}
_WAVEFORMS = {"ofdm": "OFDM", "fm": "FM", "gaussian": "Gaussian"}
_GOES_WITHOUT_SAYING = {
    **dict.fromkeys(["snr_db", "mnr_db"], -math.inf),
    **dict.fromkeys(["network", "cell", "source"], sources.PAPER),
    **{"imbalance_db": 0, "fluctuation": "none", "links": "path_loss"},
}
_TITLE_WIDTH = 80  # characters that fit over one panel
_DECIMALS = 12  # so that the 5e-17 which np.arange makes for 0 reads as 0


def title(table: pd.DataFrame) -> str:
    """A title for a table of the engine: its levels and where its thresholds were set, and then its `setting`.

    >>> import ipr
    >>> limits = ipr.thresholds(Scenario.paper(), 0.1, 1000, detectors="rao")
    >>> print(title(ipr.probabilities(Scenario.paper(dnr_db=0), limits, 100, snr_db=[-30, -20])))
    DNR = 0 dB, thresholds set at DNR = -10 dB
    Nt = 2, Nr = 3, L = 1024, nominal Pfa = 0.1
    """
    levels = ["dnr_db", "mnr_db", *["snr_db"] * ("pd" in table), "imbalance_db"]
    first = ", ".join(filter(None, [_shared_words(table, levels), where_set(table)]))
    lines = [first[:1].upper() + first[1:], setting(table)]
    return "\n".join(textwrap.fill(line, _TITLE_WIDTH, break_on_hyphens=False) for line in lines if line)


def setting(table: Scenario | pd.DataFrame, pfa: float | None = None) -> str:
    """The sizes, the nominal Pfa, and any other network or source than the paper's, of a table or of a scenario."""
    if isinstance(table, Scenario):
        table = pd.DataFrame([columns.of_scenario(table)])
    pfa = nominal_pfa(table) if pfa is None else pfa
    # One digest is enough to read.
    network = "cell" if shared(table, "network") == sources.PAPER else "network"
    parts = [
        _shared_words(table, ["nt", "nr", "samples", "fluctuation"]),
        "" if pfa is None else _words("nominal_pfa", pfa),
        _shared_words(table, ["links", network]),
        _source_words(table["source"].fillna("?")) if "source" in table else "",
    ]
    return ", ".join(filter(None, parts))


def nominal_pfa(table: pd.DataFrame) -> float | None:
    """The Pfa that a table's thresholds were made for, if that is known and is the same for all."""
    return shared(table, "pfa" if cases.is_of_thresholds(table) else "nominal_pfa")


def shared(table: pd.DataFrame, column: str) -> Any:
    """The one value of a column, or None if it has none or several."""
    values = table[column].unique() if column in table else []
    return values[0] if len(values) == 1 and pd.notna(values[0]) else None


def where_set(table: pd.DataFrame) -> str:
    """What the thresholds were set for, where that differs from what was simulated. It is empty if nothing does."""
    simulated = columns.without_exact(columns.filled(table))
    by_detector: dict[str, list[str]] = {}
    for name, rows in simulated.groupby("detector", sort=False) if "detector" in table else ():
        assumed = {
            column: shared(rows, f"threshold_{column}") for column in columns.COLUMNS if column in rows
        }
        words = [
            _assumption(column, value)
            for column, value in assumed.items()
            if value is not None and (rows[column] != value).any()
        ]
        by_detector.setdefault(joined(words) if words else "", []).append(label(str(name)))
    whose = {words: f" of {joined(names)}" * (len(by_detector) > 1) for words, names in by_detector.items()}
    return ", ".join(f"thresholds{whose[words]} set {words}" for words in by_detector if words)


def case_words(settings: Mapping[str, Any]) -> str:
    """The settings of one case of a table, as in "DNR = 0 dB, L = 256"."""
    return ", ".join(filter(None, (_words(str(column), value) for column, value in settings.items())))


def case_by_case(
    table: pd.DataFrame,
    along: str | None,
    describe: Callable[[pd.DataFrame], str],
    *,
    as_markdown: bool = False,
) -> str:
    """What `describe` says of each case of a table, after the words for that case if there are several."""
    found = cases.split(table, along)
    if len(found) == 1:
        return describe(table)
    described = [(case_words(case.settings) or "the rest", describe(case.rows)) for case in found]
    if as_markdown:
        return "\n\n".join(f"**Case: {escape(words)}.**\n\n{text}" for words, text in described if text)
    return " ".join(f"Case ({words}): {text}" for words, text in described if text)


def heading(column: str) -> str:
    """A column's name in print, as in "DNR (dB)"."""
    if column not in _SYMBOLS:
        return column
    return _SYMBOLS[column] + (" (dB)" if column.endswith("_db") else "")


def number_text(value: Any) -> str:
    """A value on one line. Whole numbers keep all their digits, so that two lengths never look alike."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return f"{float(value):z.0f}" if float(value).is_integer() else f"{float(value):g}"
    if pd.api.types.is_list_like(value) and not isinstance(value, Mapping):
        return f"({', '.join(map(number_text, value))})"
    return " ".join(str(value).split())


def _shared_words(table: pd.DataFrame, names: list[str]) -> str:
    values = {name: shared(table, name) for name in names}
    return case_words(
        {name: each for name, each in values.items() if each not in (None, _GOES_WITHOUT_SAYING.get(name))}
    )


def _words(column: str, value: Any) -> str:
    is_missing = pd.api.types.is_scalar(value) and pd.isna(value)
    name = _SYMBOLS.get(column, column)
    if column.startswith("threshold_"):
        return "" if is_missing else f"thresholds set {_assumption(column.removeprefix('threshold_'), value)}"
    if is_missing:
        return f"{name} not stated"
    if column.endswith("_db") and isinstance(value, numbers.Real):
        level = number_text(round(value, _DECIMALS)) + " dB" * (column in _SYMBOLS)
        return f"no {_ABSENT.get(column, name)}" if value == -math.inf else f"{name} = {level}"
    if column == "fluctuation":
        return "steady target" if value in ("none", "") else "fading target"
    if column in ("case", "links"):
        return links(str(value))
    if column == "source":
        return _source_words([value]) or "the paper's model"
    if column in ("network", "cell"):
        return (
            f"the paper's {column}" if value == sources.PAPER else f"{column} {str(value).partition('-')[2]}"
        )
    if column in ("part", "run", "version"):
        return f"{column} {value}"
    return f"{name} = {number_text(value)}"


def _assumption(column: str, value: Any) -> str:
    """The words that follow "thresholds set"."""
    words = _words(column, value)
    if column in ("network", "cell") and value != sources.PAPER:
        return f"for another {column} ({words.split()[-1]})"
    if words.startswith("no "):
        return f"without {words.removeprefix('no ')}"
    return f"{'at' if column.endswith('_db') else 'for'} {words}"


def _source_words(names: Iterable[Any]) -> str:
    """The parts that these values of the column `source` have in common, as in "FM waveform, leakage at 10 dB"."""
    first, *others = [sources.items_of(str(name)) for name in dict.fromkeys(names)] or [[]]
    words = []
    for part in first:
        if part in (sources.PAPER, "?") or any(part not in other for other in others):
            continue
        field, is_field, value = re.sub(r"@(\w+)$", r" (\1)", part).partition("=")
        if not is_field:
            words.append(f"source {field}")
        elif field in ("waveform", "noise"):
            words.append(f"{_WAVEFORMS.get(value, value)} {field}")
        else:
            words.append(f"{_SYMBOLS[field]} at {value} dB" if field in _SYMBOLS else f"{field} = {value}")
    return ", ".join(words)
