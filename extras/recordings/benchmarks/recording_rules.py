"""Switch off each rule of a link's search in turn, and check that a test fails.

    python extras/recordings/benchmarks/recording_rules.py [WORD ...]

A rule is switched off by replacing a piece of its source as the module is imported. No file is changed. Words
choose the rules whose module or source has them. Limits on time and memory are not listed: they decide no result.
It needs a system that can fork.
"""

import os
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

import pandas  # noqa: F401  Each forked process would otherwise import these again.
import pytest
import scipy.signal
import scipy.stats  # noqa: F401

ROOT = Path(__file__).resolve().parents[1]

# For each module: a piece of its source, what switches that rule off, and the file and words of the tests that
# must then fail.
RULES = {
    "align/correlation": [
        ("_CONTENDING = 0.25", "_CONTENDING = 1.0", "repeats", "told_from"),
        ("_MOSTLY_REPEATS = 0.5", "_MOSTLY_REPEATS = 9.0", "repeats", "periodic"),
        ("_MOST_ROUNDS = 3", "_MOST_ROUNDS = 1", "repeats", "told_from"),
        ("_CARRIER_LAGS = (100, 101)", "_CARRIER_LAGS = (100,)", "repeats", "told_from"),
    ],
    "align/repeats": [
        ("_CHANCE = 1e-9", "_CHANCE = 0.5", "repeats", "periodic"),
    ],
    "targets/noise_floor": [
        ("_CHANCE = 1e-6", "_CHANCE = 0.05", "noise_floor", "fifth_of_a_db"),
        ("_CHANCE_ON_PATH = 3e-4", "_CHANCE_ON_PATH = 1e-6", "noise_floor", "faint_ridge"),
        ("[:, None] <= last", "[:, None] < 0", "noise_floor", "faint_ridge"),
        ("_CHANCE_BESIDE = 0.1", "_CHANCE_BESIDE = 1e-9", "noise_floor", "steep_edge"),
        ("_CONFIDENCE = 0.95", "_CONFIDENCE = 0.5", "noise_floor", "steep_edge"),
        ("_SPANS = (3, 9, 27)", "_SPANS = ()", "noise_floor", "steep_edge"),
        (" | {columns}", "", "noise_floor", "plateau"),
        ("_LARGEST_GROUP = 64", "_LARGEST_GROUP = 9999", "noise_floor", "hump"),
        ("** weight", "** 0", "noise_floor", "slopes"),
        (
            "at_one_delay, ridge * profile",
            "at_one_delay, ridge * (profile == 1)",
            "noise_floor",
            "weaker_path",
        ),
        ("levels /= 1 + ridge * profile", "", "noise_floor", "costs_nothing"),
        ("_WELL_MEASURED = 4", "_WELL_MEASURED = 1e9", "noise_floor", "off_the_paths"),
        ("ONE_SIDED = 4.0", "ONE_SIDED = 1e9", "noise_floor", "one_sided"),
        ("10.0, 8", "4.0, 8", "noise_floor", "near_zero"),
        ("10.0, 8", "1e9, 8", "noise_floor", "near_zero"),
        ("_RATIO_KNOWN = 30.0", "_RATIO_KNOWN = 0.0", "noise_floor", "uneven"),
        ("= 3.0, 14.0", "= 1e9, 14.0", "noise_floor", "sidebands_are_a_floor"),
        ("= 3.0, 14.0", "= 0.0, 14.0", "noise_floor", "uneven"),
        ("= 3.0, 14.0", "= 3.0, 0.0", "noise_floor", "uneven"),
        ("if noise is not None", "if False", "noise_floor", "in_power"),
        ("(span, correlation) >= 2", "(span, correlation) >= 0", "noise_floor", "near_zero"),
    ],
    "targets/clean_subtraction": [
        ("_STRONG = 100.0", "_STRONG = 1e30", "link", "does_not_hide"),
        ("_MOST_TRACED = 16", "_MOST_TRACED = 0", "outside", "own_place"),
        ("_DOMINANT = 0.25", "_DOMINANT = 1.0", "flaws", "dominant"),
        (" and not search.is_one_range_cell", "", "carriers", "pair_of_sidebands"),
        ("return statistic < nearby[:, None]", "return statistic < 0", "illuminators", "strong_hum"),
        (" and not floor.one_sided[row, column]", "", "flaws", "of_bursts"),
        ("if floor.one_sided[cell]", "if False", "carriers", "right_sign"),
        ("_BANDS_ON_FLOOR = 2", "_BANDS_ON_FLOOR = 0", "flaws", "accelerating"),
        ("_MOSTLY_A_CHIRP = 0.5", "_MOSTLY_A_CHIRP = 0.0", "carriers", "spread_echo"),
        ("_MOSTLY_A_CHIRP = 0.5", "_MOSTLY_A_CHIRP = 9.0", "flaws", "turning"),
        ("return bands", "return []", "carriers", "not_measured_where"),
        ("if reaches_zero and", "if False and", "carriers", "swaying"),
    ],
    "targets/doppler_spread": [
        ("return bool(min(below", "return True or bool(min(below", "link", "close_targets"),
        (" = 0.0025, 4", " = 1e9, 4", "carriers", "vibrating"),
        ("_OVER_NOISE = 6.0", "_OVER_NOISE = 0.0", "carriers", "spread_echo"),
        ("_ANOTHER_ECHO = 4.0", "_ANOTHER_ECHO = 1e30", "carriers", "beside_a_spread"),
    ],
    "targets/acceleration": [
        ("_SWEEP_PER_WIDTH = 3", "_SWEEP_PER_WIDTH = 1", "flaws", "accelerating"),
        ("_MOST_ROUNDS = 4", "_MOST_ROUNDS = 1", "illuminators", "short_sweep"),
        ("if self.lobe <= 2 * per_sample", "if True", "illuminators", "short_sweep"),
        (" = 1.2, 8.0", " = 0.0, 0.0", "flaws", "steady_echo"),
        (" + np.log(band.widest_sweep / _SHARE_OF_FALSE_ALARMS)", "", "flaws", "more_trials"),
        ("return chirp if statistic >= least else None", "return None", "flaws", "accelerating"),
        ("return chirp if statistic >= least else None", "return chirp", "flaws", "foliage"),
    ],
    "targets/echo_fit": [
        ("_MAX_STEPS = 6", "_MAX_STEPS = 1", "flaws", "one_subtraction"),
        ("return bool(taken**2", "return False and bool(taken**2", "flaws", "of_music"),
        ("basis[:, cancel.blanked] = 0", "", "flaws", "around_a_blanked"),
    ],
    "targets/sidelobes": [
        ("_STRUCTURE = 8.0", "_STRUCTURE = 1e30", "link", "despite or ambiguities"),
        ("AMBIGUITY_MARGIN = 2.0", "AMBIGUITY_MARGIN = 0.0", "link", "despite or ambiguities"),
    ],
    "targets/peaks": [
        ("_SAME_ECHO = 2.25", "_SAME_ECHO = -1.0", "carriers", "weak_echo_that"),
        ("_MIRROR_TOLERANCE = 1.0", "_MIRROR_TOLERANCE = -1e9", "carriers", "right_sign"),
        ("_MISFIT = 0.25", "_MISFIT = 0.0", "flaws", "filters_differ"),
        ("_RANGE_SIDELOBES = 12", "_RANGE_SIDELOBES = -1", "flaws", "three_resolutions"),
        ("noise_share * whole", "0 * whole", "link", "noisy_reference_leaves"),
        ("if amplitude < to_spare", "if True", "link", "direct_paths_ambiguities"),
        ("of_sidelobes = 2 *", "of_sidelobes = 0 *", "link", "despite"),
        ("if self._left_from_outside[", "if 0 * self._left_from_outside[", "outside", "noisy_reference"),
        (
            "before = _first_map(cleaned, subtraction)",
            "before = cleaned.surface.statistic()",
            "accounting",
            "plain",
        ),
    ],
    "mapping/blocks": [
        ("_filled(power.mean(axis=0))", "_filled(power)", "processing", "hops"),
        ("= 500, 1 / 64", "= 0, 0", "carriers", "own_strength"),
    ],
    "mapping/narrowband_noise": [
        ("_CENSORED = 5.0", "_CENSORED = 700.0", "carriers", "outside_the_search"),
        ("_OVER_STOP_BAND = 3.0", "_OVER_STOP_BAND = 1e30", "carriers", "filtered_close"),
        ("return math.expm1(exponent) / exponent", "return 1.0", "processing", "margin"),
    ],
    "mapping/blanking": [
        ("_LOUD = 5.0", "_LOUD = 1e30", "flaws", "stale"),
        ("if blocks.is_narrow", "if False", "carriers", "brief"),
        ("_WORTHWHILE_GAIN = 2.0", "_WORTHWHILE_GAIN = 0.0", "flaws", "nothing_is_blanked"),
        ("_MOST_BLANKED = 0.25", "_MOST_BLANKED = 1.0", "flaws", "nothing_is_blanked"),
        ("_MOST_ROUNDS = 12", "_MOST_ROUNDS = 1", "flaws", "long_stale"),
    ],
    "mapping/eca": [
        ("_NARROW_LOADING = 1e-5", "_NARROW_LOADING = 1e-9", "processing", "never_adds"),
        ("= 2e-3, 16.0", "= 1e9, 16.0", "flaws", "iq_images"),
    ],
    "mapping/interference": [
        ("_WORTHWHILE_DB = 1.0", "_WORTHWHILE_DB = 1e9", "link", "whitened_away"),
        ("_NOTCH_BINS = 5", "_NOTCH_BINS = 1", "processing", "spur"),
        ("np.maximum(around, under_signal)", "around", "processing", "coloured"),
        ("np.maximum(around, under_signal)", "under_signal", "processing", "broad_hump"),
        ("_CARRIER_SHARE = 0.05", "_CARRIER_SHARE = 1.0", "carriers", "whitened_away"),
    ],
    "mapping/cleaning": [
        ("_ON_ARC = 0.1", "_ON_ARC = 1e9", "illuminators", "own_strength"),
        ("_ON_ARC = 0.1", "_ON_ARC = -1.0", "processing", "its_mean"),
    ],
    "mapping/range_resolution": [
        ("_FULL_BAND = 0.8", "_FULL_BAND = 0.0", "illuminators", "speed_of_light"),
    ],
    "report/diagnostics": [
        ("if count > 2 * on_next_level", "if True", "link", "spread_evenly"),
        ("_ON_CIRCLE = 1.02", "_ON_CIRCLE = 0.0", "link", "constant_envelope"),
        ("_SMOOTHING_HZ = 25e3", "_SMOOTHING_HZ = 0", "link", "ripple"),
        ("GAP_DB = 15", "GAP_DB = 0", "link", "ripple"),
    ],
    "mapping/far_clutter": [
        ("_WORTH_WIDENING = 1.1", "_WORTH_WIDENING = 0.0", "illuminators", "harmless"),
        ("_INTOLERABLE_SHARE = 0.25", "_INTOLERABLE_SHARE = 0.0", "illuminators", "harmless"),
    ],
    "targets/outside": [
        ("= 1.12, 3.5", "= 1e9, 3.5", "outside", "own_place"),
        ("_OVER_MEDIAN = 35.0", "_OVER_MEDIAN = 0.0", "link", "spur_in_both"),
        ("_SIGNIFICANT = 20.0", "_SIGNIFICANT = 1e30", "outside", "own_place"),
    ],
    "report/raised_floor": [
        ("_STANDS_OUT = 4.0", "_STANDS_OUT = 0.0", "flaws", "is_timed"),
    ],
    "link/search": [
        ("= 35.0, 2.0", "= 1e30, 2.0", "link", "swapped"),
    ],
}


def is_missed(module, old, new, file, words):
    """Whether the tests fail in a process whose module has `old` replaced by `new`."""
    path = ROOT / "ipr_recordings" / f"{module}.py"
    source = path.read_text(encoding="utf-8")
    if source.count(old) != 1:
        sys.exit(f"{module} has {old!r} {source.count(old)} times, and must have it once. Update RULES.")
    (tests,) = (ROOT / "tests").glob(f"*/test_rec_{file}.py")
    if process := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1]) == pytest.ExitCode.TESTS_FAILED

    usual = SourceFileLoader.get_code

    def get_code(loader, name):
        is_changed = Path(loader.path) == path
        return compile(source.replace(old, new), loader.path, "exec") if is_changed else usual(loader, name)

    SourceFileLoader.get_code = get_code
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os._exit(pytest.main([str(tests), "-x", "-k", words, "--tb=no", "-p", "no:cacheprovider"]))


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT))
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    chosen = [
        (module, *rule)
        for module, rules in RULES.items()
        for rule in rules
        if not sys.argv[1:] or any(word in module or word in rule[0] for word in sys.argv[1:])
    ]
    unnoticed = 0
    for module, old, new, file, words in chosen:
        if not is_missed(module, old, new, file, words):
            unnoticed += 1
            print(f"No test misses this, in {module}: {old!r} -> {new!r}", flush=True)
    print(f"{len(chosen) - unnoticed} of {len(chosen)} changes made a test fail.")
    sys.exit(bool(unnoticed))
