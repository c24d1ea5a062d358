"""Measure `detect` on hard scenes: python extras/recordings/benchmarks/recording_scenes.py [PART ...]

The parts are fm, rivals, repeats, floors, loss, image, acceleration, carriers and neighbours.
Every scene is simulated from its seed. A part's name may be followed by its number of runs, as in floors=20.
"""

import itertools
import sys
import warnings
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import fft, signal, stats

from ipr.signals import complex_noise
from ipr_recordings import RecordingWarning, detect, open_recording
from ipr_recordings.link.search import Search
from ipr_recordings.synthetic import Echo, ofdm, scene
from ipr_recordings.synthetic import fm as broadcast

NB_IOT = Path(__file__).resolve().parents[4] / "shared" / "recordings" / "V16-beacon-NB-IoT-uplink.sigmf-meta"
RATE, SAMPLES = 62.5e3, 2**15  # 0.52 s, and a map of 81,000 cells
TIME = np.arange(SAMPLES) / RATE
CLUTTER = [Echo(0, 0, 36), Echo(5.5, 0, 26), Echo(31.2, 0, 21)]


def share(count, runs):
    low, high = stats.binomtest(int(count), runs).proportion_ci()
    return f"{count} of {runs} ({100 * low:.1f}% to {100 * high:.1f}%)"


def mean(values):
    return f"{np.mean(values):.3f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.3f}"


def noise(seed):
    return complex_noise((SAMPLES,), np.random.default_rng([seed, 1]))


def unless_refused(*channels, **options):
    """The result of `detect`, or None if it refuses the channels."""
    try:
        return detect(*channels, **options)
    except ValueError:
        return None


def fm(runs=100):
    """The direct path of an FM station, and its echo. Every other scene has clutter; DNRs are 30 to 50 dB."""
    # A scene is flagged if it is refused, or its direct path is said to be in doubt.
    print(
        "  | Programme | Rate | Within a tenth of a resolution | Others flagged | Scenes flagged | One row |"
    )
    for rate, samples in ((240e3, 2**16), (2.4e6, 2**18)):
        for programme in ("speech", "music"):
            placed = warned = unseen = one_row = 0
            for seed in range(runs):
                rng, scale = np.random.default_rng([seed, 2]), rate / 240e3
                paths = [Echo(0, 0, 30), Echo(12 * scale, 43, 30 - 10 * np.log10(samples))]
                paths += [
                    Echo(rng.uniform(1, 12) * scale, 0, rng.uniform(5, 20)) for _ in range(4 * (seed % 2))
                ]
                sent, late = broadcast(samples, rate, programme, seed=seed), int(rng.integers(200, 1000))
                x, y = scene(sent, paths, rate, dnr_db=rng.uniform(30, 50), seed=seed)
                options = {"max_delay": 16 * scale, "max_doppler_hz": 60, "max_offset": 2000, "pfa": 1e-8}
                result = unless_refused(x[late:], y[200 : 200 - late or None], sample_rate_hz=rate, **options)
                if result is None:
                    warned += 1
                    continue
                # The width at half power, worked out apart from the product, and capped as for a 10 kHz signal.
                power = np.abs(fft.ifft(np.abs(fft.fft(sent.astype("c8"))) ** 2)[: int(12 * scale) + 1]) ** 2
                half = np.interp(-0.5, np.maximum.accumulate(-power / power[0]), np.arange(len(power)))
                good = np.abs(result.intervals["offset"] - (late - 200)).max() <= 2 * half / 10
                doubted = any("only to within" in note for note in result.notes)
                placed, warned, unseen = placed + good, warned + doubted, unseen + (not good and not doubted)
                one_row += len(result.detections) == 1 and abs(result.detections["doppler_hz"][0] - 43) < 5
            print(
                f"  | {programme} | {rate / 1e3:g} kS/s | {share(placed, runs)} | "
                f"{runs - placed - unseen} of {runs - placed} | {warned} | {one_row} |",
                flush=True,
            )


def rivals(runs=100):
    """The direct path beside another strong one. DNRs are 30 to 60 dB."""

    def second_transmitter(rng, seed):
        sent = ofdm(2**17, carriers=rng.choice([1024, 2048]), seed=seed)
        return sent, [Echo(0, 0, 30), Echo(rng.uniform(200, 3000), 0, rng.uniform(14, 28))]

    def stronger_clutter_on_speech(rng, seed):
        sent = broadcast(2**17, 240e3, "speech", seed=seed)
        return sent, [Echo(0, 0, rng.uniform(10, 28)), Echo(rng.uniform(6, 60), 0, 30)]

    for make in (second_transmitter, stronger_clutter_on_speech):
        outcomes = Counter()
        for seed in range(runs):
            rng = np.random.default_rng([seed, 7])
            channels = scene(*make(rng, seed), 240e3, dnr_db=rng.uniform(30, 60), seed=seed)
            result = unless_refused(*channels, sample_rate_hz=240e3, max_doppler_hz=20)
            if result is None:
                outcomes["refused"] += 1
            elif not result.intervals["offset"].any():
                outcomes["placed"] += 1
            elif np.isinf(result.intervals["range_resolution_m"]).all():
                outcomes["with no range"] += 1
            else:
                is_doubted = any("only to within" in note for note in result.notes)
                outcomes["in doubt" if is_doubted else "wrong"] += 1
        print(
            f"  {make.__name__}: on its sample in {share(outcomes.pop('placed'), runs)}; others {dict(outcomes)}"
        )


def repeats(runs=40):
    """A share of the power repeats every 200 to 12,000 samples. The channels start up to 16,000 samples apart."""
    print("  | Share | Direct path, dB | Right offset | Called ambiguous | Refused | Wrong |")
    for repeating, direct_db in itertools.product((0.5, 0.9, 0.99, 1), (20, -10)):
        outcomes = Counter()
        for seed in range(runs):
            rng = np.random.default_rng([seed, 10])
            period, offset = round(np.exp(rng.uniform(*np.log([200, 12_000])))), rng.integers(-16_000, 16_000)
            frame, rest = complex_noise((2, SAMPLES + abs(offset)), rng)
            sent = np.sqrt(repeating) * np.resize(frame[:period], len(rest)) + np.sqrt(1 - repeating) * rest
            x, y = scene(sent, [Echo(0, 0, direct_db)], RATE, dnr_db=50, seed=seed)
            channels = x[max(0, offset) :][:SAMPLES], y[max(0, -offset) :][:SAMPLES]
            result = unless_refused(*channels, sample_rate_hz=RATE, max_delay=4, max_doppler_hz=20)
            if result is None:
                outcomes["refused"] += 1
            elif "ambiguous" in " ".join(result.notes):
                outcomes["ambiguous"] += 1
            else:
                outcomes[list(result.intervals["offset"]) == [offset]] += 1
        counts = " | ".join(str(outcomes[each]) for each in (True, "ambiguous", "refused", False))
        print(f"  | {repeating} | {direct_db} | {counts} |", flush=True)


def modulated(gain):
    def pair(seed):
        sent = ofdm(SAMPLES, seed=seed)
        x, y = scene(sent, CLUTTER, RATE, seed=seed)
        return x, y * gain(seed)

    return pair


def phase_noise(degrees):
    def gain(seed):
        wander = signal.lfilter([1], [1, -np.exp(-2 * np.pi * 30 / RATE)], noise(seed).real)
        return np.exp(1j * np.radians(degrees) * wander / wander.std())

    return modulated(gain)


def hum(dbc):
    def gain(seed):
        turns = 50 * TIME + np.random.default_rng(seed).random()
        return 1 + 10 ** (dbc / 20) * (2 * np.cos(2 * np.pi * turns) + 1j * np.cos(4 * np.pi * turns))

    return modulated(gain)


def wind(total_db, spread_hz, patches, unequal_db=0):
    def pair(seed):
        rng, sent = np.random.default_rng([seed, 3]), ofdm(SAMPLES, seed=seed)
        x, y = scene(sent, CLUTTER, RATE, seed=seed)
        hertz, powers = (
            fft.fftfreq(4096, 8 * TIME[-1] / 4096),
            10 ** (unequal_db * rng.normal(size=patches) / 10),
        )
        for delay, power in zip(rng.choice(np.arange(2, 42), patches), powers / powers.sum(), strict=True):
            sway = fft.ifft(complex_noise((4096,), rng) * np.exp(-np.abs(hertz) / spread_hz / 2))
            sway = np.interp(TIME / TIME[-1] * 512, np.arange(4096), sway / sway.std())
            y += np.sqrt(power * 10 ** (total_db / 10)) * sway * np.roll(sent, delay)
        return x, y

    return pair


def bursts(seed):
    rng = np.random.default_rng([seed, 4])
    gate = np.repeat(rng.random(128) < 0.3, SAMPLES // 128)
    return scene(ofdm(SAMPLES, seed=seed) * gate, CLUTTER, RATE, dnr_db=15, seed=seed)


FLOORS = {
    "Steady": modulated(lambda seed: 1),
    "Phase noise, 0.05° rms": phase_noise(0.05),
    "Phase noise, 0.3° rms": phase_noise(0.3),
    "Phase noise, 1° rms": phase_noise(1),
    "Mains hum, -70 dBc": hum(-70),
    "Mains hum, -50 dBc": hum(-50),
    "Wind, 20 patches, 1 Hz": wind(-4, 1, 20),
    "Wind, 30 unequal patches, 3 Hz, 15 dB stronger": wind(11, 3, 30, 5),
    "Bursts, noisy reference": bursts,
}


def false_rows(label, pair, seeds, **options):
    """One search at 1e-5 serves for 1e-6 too, because the floor does not depend on the Pfa."""
    statistics, cells, warned = [], 0, 0
    for seed in seeds:
        result = detect(*pair(seed), **{"sample_rate_hz": RATE, "offset": 0, "pfa": 1e-5} | options)
        refocused = result.detections["doppler_rate_hz_s"] != 0  # those must pass by at least this much more
        statistics += list(result.detections["statistic"] - (np.log(12) + 3) * refocused)
        cells, warned = cells + result.cells, warned + bool(result.notes)
    shown = []
    for pfa in (1e-5, 1e-6):
        rows = int(np.sum(np.greater(statistics, -np.log(pfa))))
        most = stats.gamma.ppf(0.95, rows + 1) / (pfa * cells)
        shown.append(f"{rows} of {pfa * cells:.1f} (under {most:.2f})")
    print(f"  | {label} | {len(seeds)} | {' | '.join(shown)} | {warned} |", flush=True)


def hum_on_speech(seed):
    sent = broadcast(4 * SAMPLES, 4 * RATE, "speech", seed=seed)
    x, y = scene(sent, CLUTTER, 4 * RATE, seed=seed)
    return x, y * (1 + 0.002 * np.cos(2 * np.pi * 60 * np.arange(len(y)) / (4 * RATE)))


def floors(runs=500):
    """False rows, of those expected, and a 95% Poisson bound on their ratio. There is no target."""
    print("  | Scene | Runs | At 1e-5 | At 1e-6 | Runs with a warning |")
    for index, (label, pair) in enumerate(FLOORS.items()):
        false_rows(label, pair, range(index * runs, (index + 1) * runs))
    false_rows("Mains hum, -60 dBc, on FM speech", hum_on_speech, range(runs), sample_rate_hz=4 * RATE)
    if not NB_IOT.exists():
        return print("  The NB-IoT capture is not in ../shared/recordings, so its row is skipped.")
    real, strong = open_recording(NB_IOT).read(), [Echo(0, 0, 40), Echo(5.5, 0, 30), Echo(31.2, 0, 25)]
    false_rows(
        "NB-IoT uplink, noisy reference",
        lambda seed: scene(real, strong, 1, dnr_db=20, seed=seed),
        range(max(2, runs // 5)),
        sample_rate_hz=1,
        max_doppler_hz=1000 / len(real),
    )


def loss(runs=60):
    """What testing against the floor costs a clean scene, in dB: over all cells, and at three targets of 17 dB."""
    cells, targets = [], []
    for seed in range(runs):
        rng = np.random.default_rng([seed, 5])
        echoes = [Echo(rng.uniform(0, 128), rng.uniform(-300, 300), -28) for _ in range(3)]
        x, y = scene(ofdm(SAMPLES, seed=seed), CLUTTER + echoes, RATE, seed=seed)
        result = detect(x, y, sample_rate_hz=RATE, offset=0)
        lost_db = 10 * np.log10(result.floor)
        cells.append(lost_db.mean())
        rows = [np.abs(result.dopplers_hz - echo.doppler_hz).argmin() for echo in echoes]
        targets.append(lost_db[rows, [round(echo.delay_samples) for echo in echoes]].mean())
    print(f"  {runs} runs: {mean(cells)} over all cells, {mean(targets)} at the targets (wanted 0.2 at most)")


def image(runs=10):
    """What an IQ image of -30 dB in each receiver costs a target of 25 dB, in dB."""
    waveforms = {
        "OFDM": lambda seed: ofdm(SAMPLES, seed=seed),
        "BPSK, which is not circular": lambda seed: np.sign(noise(seed).real),
        "FM speech": lambda seed: broadcast(SAMPLES, 240e3, "speech", seed=seed),
    }
    for label, waveform in waveforms.items():
        lost = []
        for seed in range(runs):
            channels = scene(waveform(seed), [*CLUTTER, Echo(40, 83, -20)], RATE, seed=seed)
            shares = 10 ** (-30 / 20) * np.exp(2j * np.pi * np.random.default_rng(seed).random(2))
            flawed = [
                channel + share * channel.conj() for channel, share in zip(channels, shares, strict=True)
            ]
            found = (
                detect(*each, sample_rate_hz=RATE, offset=0, max_doppler_hz=100)
                for each in (channels, flawed)
            )
            perfect, imperfect = (
                np.max(each.detections["statistic"].to_numpy(), initial=1) for each in found
            )
            lost.append(10 * np.log10(perfect / imperfect))
        print(f"  {label}, {runs} runs: {mean(lost)}, and {max(lost):.2f} at most (wanted 0.5)", flush=True)


def acceleration(runs=200):
    """A target of 20 to 45 dB whose Doppler shift changes at up to 60 Hz/s, either way."""
    for seconds in (0.5, 1, 2):
        one, lost = 0, []
        for seed in range(runs):
            rng, time = np.random.default_rng([seed, 6]), (np.arange(SAMPLES) / SAMPLES - 0.5) * seconds
            snr_db, hertz, rate = rng.uniform(20, 45), rng.uniform(-100, 100), rng.uniform(-60, 60)
            sent = ofdm(SAMPLES, seed=seed)
            x, y = scene(sent, CLUTTER, 1, seed=seed)
            turning = np.exp(2j * np.pi * (hertz * time + rate * time**2 / 2))
            y += np.sqrt(10 ** (snr_db / 10) / SAMPLES) * np.roll(sent, 40) * turning
            options = {"offset": 0, "max_delay": 64, "max_doppler_hz": 200, "pfa": 1e-8}
            found = detect(x, y, sample_rate_hz=SAMPLES / seconds, **options).detections
            if len(found) == 1 and abs(found["doppler_hz"][0] - hertz) < 1 / seconds:
                one += 1
                lost.append(
                    10 * np.log10(SAMPLES * np.log1p(10 ** (snr_db / 10) / SAMPLES) / found["statistic"][0])
                )
        print(
            f"  intervals of {seconds} s: one row in {share(one, runs)}, {mean(lost)} dB under the ideal",
            flush=True,
        )


def slow_noise(rng, samples, cycles):
    """A complex gain of unit power, that changes about this many times in an interval."""
    shifts = fft.fftfreq(4 * samples, 1 / samples)
    wave = fft.ifft(complex_noise(shifts.shape, rng) * np.exp(-((shifts / cycles) ** 2)))
    return wave[:samples] / wave.std()


def carrier_scene(seed, change=None):
    """A carrier at an audio rate, and the spectrum of its echo. Without a `change` of the echo's gain, it has none."""
    rng = np.random.default_rng([seed, 8])
    samples, rate = [(2205, 44100), (3024, 8820), (8192, 8000)][seed % 3]
    turn = np.arange(samples) / samples
    gain = np.zeros(samples)
    if change:
        gain = np.exp(2j * np.pi * rng.choice([-1, 1]) * rng.uniform(8, 40) * turn) * change(rng, samples)
    spectrum = np.abs(fft.fft(gain * np.hanning(samples), 4 * samples)) ** 2 / np.sum(
        np.hanning(samples) ** 2
    )
    gain = gain * np.sqrt(10 ** rng.uniform(2, 5) / max(spectrum.max(), 1e-30))
    gain = gain + rng.choice([0, 0.1, 0.25]) * gain.conj()
    sent = np.exp(2j * np.pi * rng.uniform(0.05, 0.45) * np.arange(samples))
    reference_noise, noise = complex_noise((2, samples), rng)
    options = {"sample_rate_hz": rate, "max_delay": 4, "max_doppler_hz": 60 * rate / samples}
    result = detect(1000 * sent + reference_noise, sent * (30 + gain) + noise, **options)
    return result.detections["doppler_hz"] * samples / rate, fft.fftfreq(4 * samples, 1 / samples)[
        spectrum.argmax()
    ]


def carriers(runs=100):
    """Echoes of a carrier, 20 to 50 dB above the floor of a plain FFT, with mirror images up to -12 dB."""
    changes = {
        "Steady": lambda rng, samples: 1,
        "Wandering in frequency": lambda rng, samples: np.exp(3j * slow_noise(rng, samples, 2).real),
        "Fading": lambda rng, samples: slow_noise(rng, samples, 3),
    }
    print(
        "  | Echo | Strongest row within two resolutions of the FFT's peak | One row | Any with the wrong sign |"
    )
    for label, change in changes.items():
        right = one = wrong = 0
        for seed in range(runs):
            rows, peak = carrier_scene(seed, change)
            right += len(rows) > 0 and abs(rows[0] - peak) <= 2
            one += len(rows) == 1
            wrong += any(rows * peak < 0)
        print(f"  | {label} | {share(right, runs)} | {one} | {wrong} |", flush=True)
    false = sum(len(carrier_scene(seed)[0]) > 0 for seed in range(runs))
    print(f"  Without an echo, there was a row in {share(false, runs)}.")


def neighbours(runs=100):
    """An echo of 25 dB, three to eight range resolutions from one of 45 dB at the same Doppler shift."""
    both = 0
    for seed in range(runs):
        rng = np.random.default_rng([seed, 9])
        delay, hertz = rng.uniform(20, 40), rng.choice([-1, 1]) * rng.uniform(20, 90)
        delays = [
            delay + rng.choice([-1, 1]) * rng.uniform(3, 8) / 0.8,
            delay,
        ]  # the waveform fills 80% of the band
        echoes = [
            Echo(each, hertz, db - 10 * np.log10(SAMPLES)) for each, db in zip(delays, (45, 25), strict=True)
        ]
        channels = scene(ofdm(SAMPLES, seed=seed), CLUTTER + echoes, RATE, seed=seed)
        options = {"offset": 0, "max_delay": 64, "max_doppler_hz": 100, "pfa": 1e-8}
        found = detect(*channels, sample_rate_hz=RATE, **options).detections["delay_samples"]
        both += len(found) == 2 and np.allclose(found, delays, atol=1)
    print(f"  Both, and no other row, in {share(both, runs)}")


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (fm, rivals, repeats, floors, loss, image, acceleration, carriers, neighbours)
    }
    asked = [word.split("=") for word in sys.argv[1:] or parts]
    if unknown := {name for name, *_ in asked} - set(parts):
        sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(parts)}.")
    warnings.simplefilter("ignore", RecordingWarning)
    # Searching the channels the other way round changes no row, and would take half of the time.
    with mock.patch.object(Search, "_swapped_peak", return_value=0):
        for name, *runs in asked:
            print(parts[name].__doc__, flush=True)
            parts[name](*map(int, runs))
