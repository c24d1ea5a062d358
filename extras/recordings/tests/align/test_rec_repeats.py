"""Waveforms that repeat in part, or wholly."""

import numpy as np
import pytest
from rec_support import RATE, assert_found, echo, mentions, run

from ipr.signals import complex_noise
from ipr_recordings.align import repeats
from ipr_recordings.align.tracking import align
from ipr_recordings.io.arrays import from_array
from ipr_recordings.synthetic import Echo, scene

SAMPLES = 2**15


def channels(share, period, offset, direct_db=20, dnr_db=50, echoes=()):
    """This share of the power repeats, and surveillance sample n + offset goes with reference sample n."""
    frame, rest = complex_noise((2, SAMPLES + abs(offset)), np.random.default_rng(1))
    sent = np.sqrt(share) * np.resize(frame[:period], len(rest)) + np.sqrt(1 - share) * rest
    x, y = scene(sent, [Echo(0, 0, direct_db), *echoes], RATE, dnr_db=dnr_db)
    return x[max(0, offset) :][:SAMPLES], y[max(0, -offset) :][:SAMPLES]


def aligned(x, y, max_offset=250_000):
    return align(from_array(x, "x"), from_array(y, "y"), None, max_offset, 160)


@pytest.mark.parametrize(
    ("share", "period", "offset", "direct_db", "dnr_db"),
    [
        (0.9, 700, 3650, 20, 50),
        (0.6, 2500, -3650, 20, 50),
        (0.9, 100, 3650, 20, 50),  # at a delay of 100, it matches itself as a carrier does
        (0.99, 1500, -450, 20, 50),
        (0.9, 1500, 3650, -8, 50),
        (0.9, 1500, -3650, 10, 3),
        (0.9, 12_000, 15_000, 20, 50),  # a repeat has a longer overlap, and the higher peak
        (0.9, 12_000, -20_000, 20, 50),
    ],
)
def test_the_true_offset_is_told_from_its_repeats(share, period, offset, direct_db, dnr_db):
    result = aligned(*channels(share, period, offset, direct_db, dnr_db))
    assert ([each.offset for each in result.stretches], result.ambiguity) == ([offset], 0)


def test_the_echo_is_then_the_only_row():
    target = echo(40, 183, 28, SAMPLES)
    result = run(*channels(0.9, 1000, 3650, echoes=[target]))
    assert_found(result, [target])
    assert result.notes == ()


@pytest.mark.parametrize(("period", "offset", "nearest"), [(1000, 3650, -350), (12_000, -15_000, -3000)])
def test_a_periodic_waveform_leaves_the_offset_ambiguous(period, offset, nearest):
    target = echo(40, 183, 28, SAMPLES)
    result = run(*channels(1, period, offset, echoes=[target]))
    assert mentions(result, f"match as well at offsets {period} samples apart")
    assert list(result.intervals["offset"]) == [nearest]
    assert_found(result, [target])


def test_a_repeat_is_not_taken_for_a_true_offset_beyond_those_sought_first():
    result = aligned(*channels(0.9, 1000, 3650), max_offset=1000)
    assert [each.offset for each in result.stretches] == [3650]


def test_a_drop_is_followed_through_the_repeats():
    x, y = channels(0.9, 700, 3650)
    result = aligned(x, np.delete(y, np.s_[18_000:18_900]))
    assert [each.offset for each in result.stretches] == [3650, 2750]


def test_the_margin_of_a_tie_passes_as_often_as_it_should(monkeypatch):
    """With coloured noise in bursts, which the test has to measure for itself."""
    chance, runs, samples = 0.1, 300, 4096
    monkeypatch.setattr(repeats, "_CHANCE", chance)
    rng, gate = np.random.default_rng(0), 1 + 2 * (np.arange(samples) // 512 % 2)
    passed = 0
    for _ in range(runs):
        frame, x, y = (np.convolve(each, np.ones(4), "same") for each in complex_noise((3, samples), rng))
        sent = np.resize(frame[:256], samples)
        passed += repeats.beats(sent + x / 2, sent + gate * y, 0, 256)
    assert abs(passed - chance * runs) < 3.5 * np.sqrt(runs * chance * (1 - chance))
