"""Echoes beyond the delays or the Doppler shifts that are searched."""

import numpy as np
import pytest
from rec_support import RATE, assert_found, ofdm, run

from ipr.signals import complex_noise
from ipr_recordings.synthetic import Echo, fm, scene

SAMPLES = 2**15
DIRECT = Echo(0, 0, 30)
OUTSIDE = {
    "late": (ofdm(SAMPLES), Echo(300, 153, -9)),
    "too weak to subtract inside": (ofdm(SAMPLES), Echo(290.5, -200, -15)),
    "very late": (ofdm(SAMPLES), Echo(5000.3, 153, 5)),
    "early": (ofdm(SAMPLES), Echo(-200, 153, -5)),
    "a little too fast": (ofdm(SAMPLES), Echo(27.6, 375, 1)),
    "too fast": (ofdm(SAMPLES), Echo(90, -440, -5)),
    "late, and a symbol rate too fast": (ofdm(SAMPLES), Echo(300, 153 + RATE / 320, -5)),
    "a little late, on FM": (fm(SAMPLES, RATE), Echo(138, 153, -5)),
}


@pytest.mark.parametrize(("waveform", "outside"), OUTSIDE.values(), ids=OUTSIDE)
@pytest.mark.parametrize("inside", [[], [Echo(44, 153, -19)]], ids=["alone", "beside a target"])
def test_an_echo_outside_is_rejected_at_its_own_place_and_a_target_stays(waveform, outside, inside):
    result = run(*scene(waveform, [DIRECT, outside, *inside], RATE), offset=0, notes=False)
    assert_found(result, inside, delay_error=2)
    row = result.rejected.query("reason == 'outside the search'").iloc[0]
    assert row["delay_samples"] == pytest.approx(outside.delay_samples, abs=1)
    assert row["doppler_hz"] == pytest.approx(outside.doppler_hz, abs=RATE / SAMPLES / 2)


def test_what_a_noisy_reference_leaves_of_an_echo_outside_is_no_target():
    channels = scene(ofdm(SAMPLES), [Echo(0, 0, 5), Echo(300, 153, 10)], RATE, dnr_db=5)
    assert run(*channels, offset=0, notes=False).detections.empty


def test_an_accelerating_echo_outside_gives_no_row():
    x, y = scene(ofdm(SAMPLES), [DIRECT], RATE)
    time = np.linspace(-0.5, 0.5, SAMPLES)  # in intervals
    y = y + 1e-3 * np.roll(x, 300) * np.exp(2j * np.pi * (5 * time + 3 * time**2))
    assert run(x, y, offset=0, notes=False).detections.empty


@pytest.mark.parametrize("target", [Echo(128, 153, 0), Echo(0, -153, 0), Echo(127.6, 298, 0)])
def test_a_target_on_the_edge_of_the_map_is_inside(target):
    assert_found(run(*scene(ofdm(SAMPLES), [DIRECT, target], RATE), offset=0, notes=False), [target])


@pytest.mark.parametrize("dnr_db", [60, 10])
def test_the_repeats_of_a_periodic_waveform_do_not_move_a_target_outside(dnr_db):
    sent = np.resize(complex_noise((1024,), np.random.default_rng(0)), SAMPLES)
    target = Echo(40.5, 160, -5)
    channels = scene(sent, [Echo(0, 0, 5), target], RATE, dnr_db=dnr_db)
    assert_found(run(*channels, offset=0, notes=False), [target])
