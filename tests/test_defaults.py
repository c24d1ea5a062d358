"""Under the default settings a call gives the right result, or refuses. Each refusal has a sound neighbour."""

import itertools
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from support import RISK, ROOT, plausible

import ipr
from ipr import plots, signals
from ipr.beyond import _draws
from ipr.beyond.coverage import Coverage
from ipr.beyond.leakage import resolved
from ipr.engine import _cores

paper = ipr.Scenario.paper
SMALL = paper(samples=64)
BUDGET = {"eirp_w": 10e3, "rcs_m2": 10, "gain_db": 10, "noise_figure_db": 5, "loss_db": 10}
GEOGRAPHIC = (ROOT / "examples" / "geographic.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(("waveform", "dnr_db"), [("fm", -5), ("fm", 20), ("ofdm", 20)])
def test_subband_cfar_holds_its_pfa_on_records_cut_from_a_longer_signal(waveform, dnr_db):
    network, rng, trials, pfa = resolved(paper(dnr_db=dnr_db)), np.random.default_rng(0), 300, 0.05
    sent = _draws.WAVEFORMS[waveform]((trials, 2, 1, 2048), rng)
    arrived = signals.delay_doppler(sent, network.direct_delays() * network.sample_rate_hz)[..., 512:1536]
    y = np.sqrt(network.dnr())[..., None] * arrived + _draws.gaussian(arrived.shape, rng)
    x = 10 ** (50 / 20) * arrived + _draws.gaussian(arrived.shape, rng)
    values = ipr.SubbandCfar(network)(*ipr.align(network, y, x))
    assert stats.binom.sf(np.sum(values > ipr.cfar_threshold(pfa, 6)) - 1, trials, 2 * pfa) > RISK


@pytest.mark.parametrize(
    ("samples", "dnr_db"), [(10**8, 80), (10**6, 100), (10**10, 40), (1024, 100), (10**6, 50)]
)
def test_glrt_tends_to_the_known_waveforms_law_however_strong_the_direct_path(samples, dnr_db):
    values = ipr.simulate(paper(dnr_db=dnr_db, samples=samples), 300, detectors=["glrt", "cfar"])
    assert values["glrt"].min() > 0
    if (
        samples > 1024
    ):  # Both divide by an estimate of the noise. glrt's also has Nr - 1 of the references' Nr L.
        assert values["glrt"].mean() / values["cfar"].mean() == pytest.approx(2 / (2 - 1 / 3), rel=0.03)


@pytest.mark.parametrize("kind", ["i1", "i2", "f2"])
def test_a_detector_of_samples_never_overflows(kind):
    words = np.full((1, 1, 512), 120, kind)
    found = ipr.statistics(words, words, {"energy": lambda y, x: (abs(x) ** 2).sum(axis=(-3, -2, -1))})
    assert found["energy"] == 512 * 120**2


def test_noise_of_another_power_is_refused_and_rare_impulses_are_not():
    def impulsive(shape, rng):
        gains = np.where(rng.random(shape) < 1e-5, np.sqrt(0.5e5), np.sqrt(0.5))
        return gains * signals.complex_noise(shape, rng)

    assert len(ipr.simulate(SMALL, 2000, source=ipr.Channel(noise=impulsive))["rao"]) == 2000
    for power in (2, 0.5, 1.1):
        noise = ipr.Channel(
            reference_noise=lambda shape, rng, power=power: np.sqrt(power) * _draws.gaussian(shape, rng)
        )
        with pytest.raises(ValueError, match=f"has a power of {power}"):
            ipr.simulate(SMALL, 2000, source=noise)


def test_a_source_that_repeats_is_refused_and_one_that_steps_through_a_recording_is_not():
    recording = np.random.default_rng(1)

    def stepping(scenario, trials, rng):
        return signals.aligned(scenario, trials, recording)

    def repeating(scenario, trials, rng):
        rng.random()
        return signals.aligned(scenario, trials, np.random.default_rng(1))

    limit = {"cfar": ipr.cfar_threshold(0.1, 6)}
    assert plausible(ipr.probabilities(SMALL, limit, 1000, source=stepping)["events"][0], 1000, 0.1)
    assert (
        len(
            ipr.probabilities(SMALL, limit, 400, source=lambda *given: signals.aligned(*given), dnr_db=[0, 0])
        )
        == 2
    )
    with pytest.raises(ValueError, match="same trials twice"):
        ipr.probabilities(SMALL, limit, 1000, source=repeating)


@pytest.mark.parametrize(("dnr_db", "snr_db"), [(10, 10), (10, 0), (20, -3), (0, -30)])
def test_required_samples_gives_a_length_that_reaches_the_pd(dnr_db, snr_db):
    length = ipr.required_samples(paper(dnr_db, snr_db), 1e-4, 0.9)
    # The formula may be up to 1 dB optimistic.
    rates = ipr.probabilities(
        paper(dnr_db, snr_db + 1, samples=length), {"cfar": ipr.cfar_threshold(1e-4, 6)}, 2000
    )
    assert rates["ci_high"][0] > 0.9


def test_required_samples_refuses_a_length_that_no_scenario_takes():
    with pytest.raises(ValueError, match="over the limit"):
        ipr.required_samples(paper(10, -120), 1e-4, 0.9)


@pytest.mark.parametrize(
    "change",
    [
        lambda network: network.replace(target=[120e3, 45e3]),
        lambda network: network.replace(receivers=np.add(network.receivers, 9e3)),
        lambda network: network.replace(carriers_hz=[300e6, 900e6], samples=64),
        lambda network: network.replace(samples=64).replace(sample_rate_hz=8e6),
        lambda network: network.replace(receivers=network.receivers[:2], noise_variance=1.0),
        lambda network: network.only_transmitter(0),
        lambda network: network.first_sites(nr=1).replace(target=[9e3, 9e3]),
    ],
)
def test_a_budget_follows_a_change(change):
    after, before = change(ipr.link_budget(paper(), **BUDGET)), ipr.link_budget(change(paper()), **BUDGET)
    assert after.snr() == pytest.approx(before.snr()) and after.dnr() == pytest.approx(before.dnr())
    assert ipr.link_budget(after, **BUDGET) == before


def test_a_level_that_the_user_gave_stays_when_a_budget_is_computed_again():
    moved = ipr.link_budget(paper(), **BUDGET).replace(snr_db=-7).replace(target=[120e3, 45e3])
    assert moved.snr_db == -7 and moved.replace(snr_db=None).replace(target=[1e3, 0]).snr_db is None


def area_km2(scenario, height_m=None, **budget):
    coverage = Coverage.of(scenario, 1e-6, **BUDGET | budget)
    return coverage.area_km2(coverage.grid(0.9, height_m, 120), 0.9)


def test_a_far_receiver_does_not_coarsen_the_map():
    def with_one_at(east_m):
        return area_km2(paper(samples=10**5, receivers=[*paper().receivers, [east_m, 0]], noise_variance=1.0))

    assert with_one_at(3e6) == pytest.approx(with_one_at(1e6), rel=0.02)
    assert with_one_at(3e7) == pytest.approx(with_one_at(1e6), rel=0.02)


def test_small_patches_are_measured_whatever_the_grid():
    coverage = Coverage.of(paper(samples=10**5), 1e-6, **BUDGET | {"rcs_m2": 1e-4})
    coarse, fine = (coverage.area_km2(coverage.grid(0.9, cells=cells), 0.9) for cells in (20, 1200))
    assert coarse == pytest.approx(fine, rel=0.03) and fine > 0


def test_a_map_does_not_count_cells_in_which_the_formula_fails():
    coverage = Coverage.of(paper(), 1e-6, **BUDGET | {"reference_gain_db": -72, "rcs_m2": 1e5})
    target = paper().target
    assert coverage.out_of_range(target) and np.isnan(coverage.pd(target))
    assert coverage.area_km2(coverage.grid(0.9), 0.9) == 0


def on_ground(ground_m, lowest_m=0):
    receivers = [[5e3, 5e3, ground_m + 20], [10e3, -5e3, ground_m + lowest_m]]
    sites = {"transmitters": [[0, 0, ground_m + 200]], "receivers": receivers}
    return ipr.Scenario(**sites, target=[9e3, 0, ground_m + 100], samples=10**5)


def test_the_horizon_is_measured_from_the_ground():
    at_sea = area_km2(on_ground(0), 100)
    assert area_km2(on_ground(0, lowest_m=-1), 100) == pytest.approx(at_sea, rel=0.01)
    for ground_m in (1370, -400):
        with pytest.raises(ValueError, match="ground_m"):
            ipr.link_budget(on_ground(ground_m), **BUDGET)
        assert area_km2(on_ground(ground_m), ground_m + 100, ground_m=ground_m) == pytest.approx(at_sea)


def from_file(tmp_path, text):
    (tmp_path / "sites.toml").write_text(text, encoding="utf-8")
    return ipr.load_scenario(tmp_path / "sites.toml")


def exchanged(text):
    return (
        text.replace("latitude_deg", "?", 1)
        .replace("longitude_deg", "latitude_deg", 1)
        .replace("?", "longitude_deg")
    )


@pytest.mark.parametrize(
    ("text", "message", "also_simulations"),
    [
        (GEOGRAPHIC.replace("94.2e6", "94.2"), "MHz", True),
        (exchanged(GEOGRAPHIC[GEOGRAPHIC.index("format =") :]), "two exchanged", True),
        (GEOGRAPHIC.replace("101.7e6", "94.2e6"), "not independent", False),
    ],
    ids=["megahertz", "exchanged", "one carrier"],
)
def test_a_doubtful_file_opens_and_its_computation_is_refused(tmp_path, text, message, also_simulations):
    network = from_file(tmp_path, text)
    with pytest.raises(ValueError, match=message):
        ipr.link_budget(network, **BUDGET, external_noise_db=12)
    if also_simulations:
        with pytest.raises(ValueError, match=message):
            ipr.simulate(network, 1)


def test_external_noise_is_asked_for_where_it_matters(tmp_path):
    network = from_file(tmp_path, GEOGRAPHIC)
    with pytest.raises(ValueError, match=r"P\.372.*17\.8 if it is residential"):
        ipr.link_budget(network, **BUDGET)
    quiet, noisy = (ipr.link_budget(network, **BUDGET, external_noise_db=level) for level in (0, 17.8))
    assert quiet.snr_db - noisy.snr_db == pytest.approx(10 * np.log10((10**1.78 + 10**0.5 - 1) / 10**0.5))


def test_what_cannot_be_meant_is_named(tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'height_m'"):
        from_file(tmp_path, GEOGRAPHIC.replace("height_m = 35", "altitude = 35"))
    with pytest.raises(ValueError, match="a key of over 32 parts"):
        from_file(tmp_path, "a" + ".a" * 20_000 + " = 1")
    with pytest.raises(ValueError, match="velocity needs a direction"):
        paper(velocity=5)
    assert paper(velocity=0).velocity == (0, 0)


def test_the_names_of_a_dozen_masts_do_not_overlap():
    masts = np.random.default_rng(0).normal(0, 1e3, (12, 2))
    figure = plots.geometry(paper(transmitters=masts, carriers_hz=6e8, noise_variance=1.0))
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert len(boxes) == 15 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    plt.close(figure)


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "SLURM_CPUS_PER_TASK"])
def test_a_job_keeps_to_the_cores_that_it_was_given(monkeypatch, variable):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    for name in _cores._LIMITS:
        monkeypatch.delenv(name, raising=False)
    for text, cores in ("1", 1), ("4,2", 4), ("64", 8), ("", 8), ("0", 8):
        monkeypatch.setenv(variable, text)
        assert _cores.available() == cores


def test_a_script_that_has_imported_ipykernel_prints_no_bar():
    bar = "bar = _parallel._progress(9); bar.delay = 0; bar.refresh(); bar.close()"
    program = f"import ipykernel; from ipr.engine import _parallel; {bar}"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout == b""
