"""Scenes and checks shared by the tests of the two searches."""

import dataclasses
import functools
import re
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from ipr_recordings import RecordingWarning, detect, open_recording, synthetic
from ipr_recordings.link.search import Search
from ipr_recordings.synthetic import Echo, scene

RATE = 1e6
CLUTTER = (Echo(0, 0, 25), Echo(5.5, 0, 15), Echo(31.2, 0, 10))
TARGETS = (Echo(40, 152, -20), Echo(77, -99, -24))
CAPTURES = ("wifi-radiated.ci16", "wifi-cabled.ci16", "V16-beacon-NB-IoT-uplink.sigmf-meta")


@functools.lru_cache(16)
def ofdm(samples, **options):
    """The waveform is shared, and read-only."""
    waveform = synthetic.ofdm(samples, **options)
    waveform.flags.writeable = False
    return waveform


@functools.cache
def standard(samples=2**16):
    """Two targets in clutter. The arrays are shared, and read-only."""
    channels = scene(ofdm(samples), CLUTTER + TARGETS, RATE, dnr_db=40)
    for channel in channels:
        channel.flags.writeable = False
    return channels


def run(*sources, notes=True, **options):
    """`detect` at a Pfa that makes a chance false alarm negligible, with the notes left in the result.

    Without `notes`, it skips the search with the channels exchanged, and the result has no notes to read.
    """
    if not notes:
        with mock.patch.object(Search, "_swapped_peak", return_value=0):
            return dataclasses.replace(run(*sources, **options), notes=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RecordingWarning)
        return detect(*sources, **{"sample_rate_hz": RATE, "pfa": 1e-9} | options)


def assert_found(result, echoes=TARGETS, delay_error=0.75):
    """Every interval has one row for each echo, within a cell of it, and no other. An unresolved range is any."""
    assert len(result.detections) == len(echoes) * len(result.intervals), result.detections
    for interval in result.intervals.itertuples():
        rows = result.detections[result.detections["time_s"] == interval.time_s]
        resolution_hz = result.sample_rate_hz * result.decimation / interval.samples
        for echo in echoes:
            in_range = (abs(rows["delay_samples"] - echo.delay_samples) <= delay_error) | ~rows[
                "range_resolved"
            ]
            near = in_range & (abs(rows["doppler_hz"] - echo.doppler_hz) <= 0.6 * resolution_hz)
            assert near.sum() == 1, (echo, rows)


def echo(delay, doppler_hz, integrated_db, samples):
    return Echo(delay, doppler_hz, integrated_db - 10 * np.log10(samples))


def advice(result):
    """The flags and values that a result's notes or a refusal advise, as arguments of `detect`."""
    text = str(result) if isinstance(result, Exception) else " ".join(result.notes)
    names = {"tune": "tune_hz", "min-doppler": "min_doppler_hz"}
    flags = re.findall(r"--([a-z-]+) (-?\d+)", text)
    return {names.get(flag, flag.replace("-", "_")): int(value) for flag, value in flags}


def refusal(words, *sources, **options):
    with pytest.raises(ValueError, match=words) as refused:
        run(*sources, **options)
    return refused.value


def mentions(holder, words):
    return any(words in note for note in holder.notes)


def shared_file(name):
    path = Path(__file__).resolve().parents[4] / "shared" / "recordings" / name
    if not path.exists():
        pytest.skip("the real captures are not in ../shared/recordings")
    return path


def capture(name):
    return open_recording(shared_file(name)).read()


def quantised(channels, format, level=0.2):
    """Interleaved I and Q values, shape (samples, 2 * channels), each channel at an RMS of `level`."""
    scaled = np.column_stack([level * channel / np.std(channel) for channel in channels])
    values = np.ascontiguousarray(scaled, dtype=complex).view(float)
    if format == "cf32":
        return values.astype("<f4")
    kind, scale, zero = {"cu8": ("u1", 128, 127.4), "ci8": ("i1", 128, 0), "ci16": ("<i2", 32768, 0)}[format]
    return np.clip(np.rint(values * scale + zero), np.iinfo(kind).min, np.iinfo(kind).max).astype(kind)
