"""The one comparer of results, on each kind of file."""

import json

import pytest

from ipr.notebook import agreement

RECORD = {"parameters": {"pfa": 0.0123}, "versions": {"numpy": "2.0"}, "captions": {"pd": "Pd is 0.9312."}}


@pytest.mark.parametrize(
    ("change", "agrees"),
    [
        ({"versions": {"numpy": "3.0"}}, True),
        ({"captions": {"pd": "Pd is 0.9313."}}, True),
        ({"captions": {"pd": "Pd is 0.95."}}, False),
        ({"parameters": {"pfa": 0.0124}}, False),
        ({"networks": {"net-1a": {"target": [1.0]}}}, False),
        ({"edited": ["rao"]}, False),
    ],
)
def test_in_a_record_only_what_was_computed_may_be_rounded(tmp_path, change, agrees):
    (tmp_path / "a.json").write_text(json.dumps(RECORD))
    assert (agreement.differences(tmp_path, {"a.json": json.dumps(RECORD | change).encode()}) == []) == agrees


def test_only_a_loose_comparison_lets_one_trial_cross_a_threshold(tmp_path):
    (tmp_path / "a.csv").write_text("pd,events\n0.91234,91234\n")
    fresh = {"a.csv": b"pd,events\n0.91235,91235\n"}
    assert agreement.differences(tmp_path, fresh) and not agreement.differences(tmp_path, fresh, loose=True)
    assert agreement.differences(tmp_path, {"a.csv": b"pd,events\n0.91434,91434\n"}, loose=True)


@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.json", "a.ipynb", "a.csv"])
def test_a_missing_or_damaged_file_differs(tmp_path, name):
    fresh = {name: b'{"cells": [], "metadata": {}}'}
    assert agreement.differences(tmp_path, fresh) == [f"{name}: it is missing"]
    for damaged in (b"<<<<<<< \xff", b"[]"):
        (tmp_path / name).write_bytes(damaged)
        assert len(agreement.differences(tmp_path, fresh)) == 1
