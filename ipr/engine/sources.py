"""A source as text: the words that a notebook's parameter takes, and that a table's column `source` holds."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import yaml

import ipr  # `ipr.Channel` is loaded only when it is used
from ipr import _checks, signals
from ipr.engine.registry import is_ours
from ipr.engine.sampled import Source
from ipr.files import functions

PAPER = "paper"
"""Stands for the paper's model, and in other columns for its network and its tested cell."""

_DECIMALS = 9  # of a number in the text, so that 5e-17 reads as 0


def named(given: Any) -> Source | None:
    """The source that a value stands for. None is the paper's model, by the fast engine.

    The value is a function, "my_file.py:function", "paper", or fields of `ipr.Channel`: a mapping, or text such as
    "waveform=fm,leakage_db=10". A bare word among the fields is the waveform.

    >>> named("fm,leakage_db=10")
    Channel(waveform='fm', leakage_db=10.0)
    """
    if given is None or callable(given):
        return given
    if functions.is_place(given):
        return functions.load(given, "source")
    if not isinstance(given, str | Mapping):
        raise ValueError(
            f'source must be a function of (scenario, trials, rng), or text such as "ofdm", not {given!r}.'
        )
    if str(given).strip().lower() in ("", PAPER):
        return None
    pairs = list(given.items()) if isinstance(given, Mapping) else _pairs_in(given)
    fields = {_checks.choice("field of source", name, channel_fields()): _value(each) for name, each in pairs}
    if len(fields) < len(pairs):
        raise ValueError(
            f"source = {given!r} sets a field twice. Give each once. To compare several, use --sweep source."
        )
    return ipr.Channel(**fields)


def channel_fields() -> list[str]:
    return [field.name for field in dataclasses.fields(ipr.Channel)]


def is_channel(source: object) -> bool:
    return is_ours(source) and type(source).__name__ == "Channel"


def text(source: Any) -> str:
    """The inverse of `named`, as far as a function's name goes.

    >>> text(named("fm,leakage_db=10")), text(None)
    ('waveform=fm,leakage_db=10', 'paper')
    """
    if source is None or source is signals.aligned:
        return PAPER
    if not is_channel(source):
        return _as_text(source)
    return ",".join(f"{name}={_as_text(value)}" for name, value in source.changed().items()) or PAPER


def is_named_fully(source: Any) -> bool:
    """Whether its `text` says all about a source. The name of a function or of an array does not."""
    if is_channel(source):
        return not any(map(callable, source.changed().values()))
    return text(source) == PAPER


def items_of(listed: str) -> list[str]:
    """The parts of a text between those of its commas that are outside all brackets.

    >>> items_of("a, [1, [2, 3]],")
    ['a', '[1, [2, 3]]']
    """
    items, depth = [""], 0
    for letter in listed:
        depth += (letter in "[({") - (letter in "])}")
        if letter == "," and depth <= 0:
            items.append("")
        else:
            items[-1] += letter
    return [item.strip() for item in items if item.strip()]


def _pairs_in(given: str) -> list[tuple[str, str]]:
    given = given.strip()
    if given[:1] + given[-1:] in ("[]", "{}"):  # as --sweep needs them round several fields
        given = given[1:-1]
    items = [re.split("[=:]", item, maxsplit=1) for item in items_of(given)]
    return [(item[0].strip(" '\""), item[1]) if len(item) == 2 else ("waveform", item[0]) for item in items]


def _value(value: Any) -> Any:
    """Text as the function, number, list or word that it spells."""
    if functions.is_place(value):
        return functions.load(value, "source")
    if not isinstance(value, str):
        return value
    value = value.strip().replace("−", "-")
    try:
        return float(value)  # YAML leaves 1e-3 as text
    except ValueError:
        pass
    try:
        return None if value.lower() == "none" else yaml.safe_load(value.replace("(", "[").replace(")", "]"))
    except yaml.YAMLError:
        return value


def _as_text(value: Any) -> str:
    if callable(value):
        function = getattr(value, "func", value)  # that of a partial
        return getattr(value, "__name__", None) or getattr(function, "__name__", type(value).__name__)
    if isinstance(value, tuple):
        return f"[{','.join(map(_as_text, value))}]"
    return f"{np.round(value, _DECIMALS):z.10g}" if isinstance(value, float) else str(value)
