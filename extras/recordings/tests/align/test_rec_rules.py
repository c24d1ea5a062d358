"""Each rule of the alignment, on a scene that goes wrong without it.

The scenes were found by switching each rule off in turn, and trying seeds until the outcome changed. So they show
that a rule is needed. They do not measure how often the alignment is right.
"""

import alignment_scenes as scenes
import numpy as np
import pytest

from ipr_recordings.align import change_points, correlation
from ipr_recordings.align.direct_path import Response
from ipr_recordings.synthetic import Echo, fm, ofdm, scene

RIGHT = {
    "correlation: peaks of the spectrum are clipped": (scenes.spur_in_both, 0),
    "correlation: the variance has a floor": (scenes.bursts, 1),
    "correlation: the median sets the noise": (scenes.short_carrier, 2),
    "correlation: many rivals are pilots": (scenes.unrelated, 0),
    "correlation: a short overlap is checked": (scenes.no_direct_path_but_pilots, 2),
    "correlation: a keyed carrier's echo is no path": (scenes.keyed_carrier, 0),
    "correlation: a keyed carrier keeps the expected lag": (scenes.evenly_keyed_carrier, 0),
    "correlation: a path must stand still": (scenes.no_direct_path, 0),
    "correlation: a line at zero Doppler is a path": (scenes.outshone, 0),
    "change points: the scatter is measured": (scenes.outshone, 4),
    "change points: a step must be significant": (scenes.stale_start, 0),
    "tracking: a silent start is kept": (scenes.bursts, 10),
    "tracking: a faint start is kept": (scenes.faint_start, 0),
    "tracking: an earlier lag must be strong": (scenes.repeating_start, 4),
    "tracking: a new lag must take over at once": (scenes.drop_in_speech, 40),
    "tracking: a new lag is judged until it changes": (scenes.drop_and_return, 0),
    "tracking: runs with one direct path are joined": (scenes.fading, 0),
    "spectra: the samples are tapered": (scenes.spur_in_both, 1),
    "multipath: some paths are kept for early delays": (scenes.stronger_clutter, 2),
    "multipath: noise is not fitted": (scenes.outshone, 10),
    "multipath: no frequency is trusted wholly": (scenes.speech_in_clutter, 4),
    "multipath: paths stay apart": (scenes.stronger_clutter, 17),
    "multipath: steps are short, and noisy frequencies count less": (scenes.unequal_filters, 0),
    "multipath: pilots do not weigh on the deconvolution": (scenes.second_transmitter, 5),
    "multipath: a straight phase is one path": (scenes.unequal_filters, 2),
    "direct path: skirts and near sidelobes do not count": (scenes.unequal_filters, 11),
    "direct path: a noisy reference needs a stronger one": (scenes.noisy_reference, 111),
    "direct path: an echo in the reference is none": (scenes.echo_in_reference, 2),
    "direct path: a ghost is none": (scenes.second_transmitter, 3),
    "swap: the correlation must lean early": (scenes.outshone, 25),
    "swap: the echo must be the reference's": (scenes.stronger_clutter, 1),
    "swap: the echo must be resolved": (scenes.stronger_clutter, 19),
    "swap: interference is not the transmitter": (scenes.interference, 0),
    "swap: a null is not an empty band": (scenes.stronger_clutter, 0),
}
# These scenes are too hard to get right. Without the rule, the wrong offset comes with no warning.
WARNED = {
    "multipath: a new path keeps its distance": (scenes.unequal_filters, 24),
    "direct path: the weakest are artefacts": (scenes.stronger_clutter, 22),
    "direct path: a tonal signal needs a stronger one": (scenes.speech_in_clutter, 5),
    "direct path: a half-clear path of a narrow signal leaves doubt": (scenes.speech_in_clutter, 0),
    "direct path: noise leaves doubt": (scenes.spur_in_both, 2),
    "direct path: close clutter leaves doubt": (scenes.unequal_filters, 16),
}


@pytest.mark.parametrize(("family", "seed"), RIGHT.values(), ids=RIGHT)
@pytest.mark.slow
def test_the_offset_is_right(family, seed):
    assert scenes.fault(family, seed) is None


@pytest.mark.parametrize(("family", "seed"), WARNED.values(), ids=WARNED)
def test_the_offset_is_right_or_in_doubt(family, seed):
    assert scenes.fault(family, seed) in (None, "doubt", "misplaced, with doubt")


def test_an_ambiguity_is_no_path_when_the_true_one_is_out_of_reach():
    x, y = scene(ofdm(2**15), [Echo(0, 0, 30)], 1)
    assert correlation.strongest_path(x, y, -10, 300).lag == 0
    assert correlation.strongest_path(x, y, 100, 300) is None  # the cyclic prefix matches at 256


@pytest.mark.parametrize(("gain", "is_change"), [(0.88, False), (0.7, True)])
def test_only_a_large_step_is_a_change(gain, is_change):
    x, y = scene(ofdm(2**16), [Echo(0, 0, 30)], 1)
    y[2**15 :] *= gain
    change = change_points.first_change(x, y)
    assert (change is not None) == is_change
    assert change is None or change == (pytest.approx(2**15, abs=512), pytest.approx(gain, abs=0.02))


def test_a_short_narrow_recording_is_kept_whole():
    """Audio-rate recordings of a beacon whose carrier fades, with and without a direct path."""
    for seed in range(24):
        rng = np.random.default_rng(seed)
        samples = rng.choice([2205, 3024])
        sent = scenes.band_of_noise(rng, rng.choice([0.002, 0.01]), samples)
        paths = (0, rng.choice([-100, 0, 30])), Echo(0, rng.uniform(3, 60) / samples, rng.uniform(-15, 20))
        x, y = scenes.lit(rng, sent, *paths)
        aligned = scenes.align(scenes.from_array(x, "x"), scenes.from_array(y, "y"), None, 250_000, 160)
        (stretch,) = aligned.stretches
        assert stretch.stop - stretch.start > 0.99 * samples and aligned.swap is None


def test_a_filtered_surveillance_channel_is_no_sign_of_a_swap_on_a_carrier():
    carrier = np.exp(0.5j * np.pi * np.arange(2**13)) * (np.arange(2**13) % 2000 < 1200)
    x, y = scene(carrier, [Echo(0, 0, 40)], 1, dnr_db=50)
    is_passed = abs(np.fft.fftfreq(len(y)) - 0.25) < 0.1
    y = np.fft.ifft(np.fft.fft(y) * np.where(is_passed, 1, 1e-3)).astype("c8")
    assert Response.of(x, y, 64).swap() is None


def test_a_mistuned_path_of_a_narrow_station_is_named_as_a_candidate():
    x, y = scene(fm(2**16, 2.4e6, seed=4), [Echo(0, 130, 20)], 2.4e6)
    aligned = scenes.align(scenes.from_array(x[300:], "x"), scenes.from_array(y, "y"), None, 1000, 160)
    assert (aligned.found, aligned.candidate) == (False, 300)
