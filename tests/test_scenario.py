import unicodedata

import numpy as np
import pytest
from scipy.constants import speed_of_light
from support import ROOT, network, samples

import ipr
from ipr import signals

EXAMPLE = (ROOT / "examples" / "scenario.toml").read_text(encoding="utf-8")


def test_delays_and_doppler_on_a_right_triangle():
    scenario = ipr.Scenario(
        transmitters=[[0, 0]], receivers=[[3e3, 0]], target=[0, 4e3], carriers_hz=speed_of_light
    )
    assert scenario.direct_delays() * speed_of_light == pytest.approx(3e3)
    assert scenario.echo_delays(scenario.target) * speed_of_light == pytest.approx(9e3)
    assert scenario.dopplers(scenario.target, [0, -10]) == pytest.approx(10 * (1 + 4 / 5))  # approaching


def test_doppler_is_the_rate_of_the_delay_in_three_dimensions():
    scenario, velocity = network(2, 3, 3, carriers_hz=[1e8, 6e8]), np.array([120.0, -40, 15])
    later, earlier = (scenario.echo_delays(scenario.target + sign * 1e-3 * velocity) for sign in (1, -1))
    expected = -(later - earlier) / 2e-3 * np.array([[1e8], [6e8]])
    np.testing.assert_allclose(scenario.dopplers(scenario.target, velocity), expected, rtol=1e-6)


def test_link_strengths():
    scenario = ipr.Scenario.paper(-10, -20, 3)
    assert [level.mean() for level in (scenario.dnr(), scenario.snr(), scenario.mnr())] == pytest.approx(
        [0.1, 0.01, 10**0.3]
    )
    assert scenario.dnr()[0, 0] / scenario.dnr()[0, 1] == pytest.approx(
        0.75 * (25**2 + 40**2) / (29**2 + 20**2)
    )
    assert scenario.snr()[0, 0] / scenario.snr()[1, 0] == pytest.approx(1.15 * (5**2 + 5**2) / (5**2 + 35**2))
    np.testing.assert_allclose(scenario.replace(links="equal").snr(), 0.01)
    given = scenario.replace(direct_links_db=[[10, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(given.dnr(), [[0.4, 0.04, 0.04], [0.04] * 3])
    np.testing.assert_allclose(given.only_transmitter(1).dnr(), [[0.1] * 3])


def test_replacing_the_sites_keeps_what_they_shared():
    scenario = network(1, 2, noise_variance=3.0).replace(receivers=[[1, 2], [3, 4], [5, 6]])
    assert scenario.noise_variance == ((3, 3, 3),) and scenario.receiver_names == ("Rx1", "Rx2", "Rx3")


def test_a_fractional_delay_and_doppler_move_a_tone_as_they_should():
    time = np.arange(64)
    moved = signals.delay_doppler(np.exp(-2j * np.pi * 5 * time / 64), 2.3, 0.01)
    np.testing.assert_allclose(
        moved, np.exp(-2j * np.pi * 5 * (time - 2.3) / 64 + 2j * np.pi * 0.01 * time), atol=1e-12
    )


def test_alignment_makes_all_channels_parallel_only_on_the_target():
    scenario = ipr.Scenario.paper(100, 100)

    def coherence(cell):
        y, x = ipr.align(cell, *ipr.receive(scenario))
        unit = np.concatenate([y, x], axis=2)[0]
        unit /= np.linalg.norm(unit, axis=-1, keepdims=True)
        return np.abs(unit.conj() @ unit.mT).min()

    assert coherence(scenario) > 1 - 1e-6
    assert coherence(scenario.replace(velocity=[2000, 0])) < 0.5
    assert coherence(scenario.replace(target=[37e3, 45e3])) < 0.2


def test_received_power():
    scenario = ipr.Scenario.paper(0, -3, imbalance_db=10)
    y, x = samples(scenario, 20)
    tolerance = 5 / np.sqrt(20 * 1024)
    np.testing.assert_allclose(
        np.mean(abs(y) ** 2, (0, 3)), scenario.noise_variance * (1 + scenario.dnr()), tolerance
    )
    np.testing.assert_allclose(
        np.mean(abs(x) ** 2, (0, 3)), scenario.noise_variance * (10 + 10 * scenario.snr()), tolerance
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples": 8}, "samples.*at least 11"),
        ({"samples": 100.5}, "samples.*whole number"),
        ({"dnr_db": float("nan")}, "dnr_db must be a finite"),
        ({"dnr": 3}, "Did you mean 'dnr_db'"),
        ({"noise_variance": -121}, "noise_variance must be positive"),
        ({"noise_variance": [1, 2]}, r"noise_variance has shape \(2,\)"),
        ({"target": [1, 2, 3]}, "target has shape"),
        ({"target": [30e3, 10e3]}, "target and transmitters share"),
        ({"links": "pathloss"}, "Did you mean 'path_loss'"),
        ({"scatterer": None, "mnr_db": 0}, "needs a scatterer"),
        ({"receivers": np.ones((65, 2))}, "1 to 64 rows"),
    ],
)
def test_bad_fields(changes, message):
    with pytest.raises(ValueError, match=message):
        ipr.Scenario.paper(**changes)


def load(folder, data):
    (folder / "scenario.toml").write_bytes(data.encode() if isinstance(data, str) else data)
    return ipr.load_scenario(folder / "scenario.toml")


def test_the_example_file(tmp_path):
    scenario = load(tmp_path, EXAMPLE.replace("# direct_db", "direct_db"))
    assert scenario.transmitter_names == ("Côte Nord", "Südhügel")
    assert (scenario.target, scenario.carriers_hz, scenario.sample_rate_hz) == (
        (3e3, 9e3, 2.5e3),
        (554e6, 626e6),
        2e6,
    )
    assert scenario.noise_variance[1][2] == 1.5e-12
    assert scenario.dnr()[0, 0] / scenario.dnr()[0, 2] == pytest.approx(10**0.6)


@pytest.mark.parametrize(
    "data",
    [
        *(
            EXAMPLE.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        EXAMPLE.replace("\n", "\r\n").encode("utf-16"),
        EXAMPLE.replace("\n", "\r"),
        EXAMPLE.replace("position_km", "Position_KM")
        .replace("[target]", "[Target]")
        .replace("path_loss", "PATH_LOSS"),
        unicodedata.normalize("NFD", EXAMPLE),
        EXAMPLE.replace(" ", "\xa0"),
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    assert load(tmp_path, data) == load(tmp_path, EXAMPLE)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (EXAMPLE.replace("velocity_m_s", "velocity"), "Did you mean 'velocity_m_s'"),
        (EXAMPLE.replace("[noise]", "[nosie]"), "Did you mean 'noise'"),
        (EXAMPLE.replace("[3.0, 9.0, 2.5]", '"3, 9"'), "position_km in .target. must be a finite number"),
        (
            EXAMPLE.replace("[0.0, 0.0, 0.0]", "[0.0, 0.0]"),
            "receivers must be numbers, in rows of equal length",
        ),
        (EXAMPLE.replace("format = 1", "format = 3"), "Upgrade ipr"),
        (EXAMPLE.replace("Harbour", "Campus"), "different names"),
        (EXAMPLE.replace("2e6", "2,5"), "not valid TOML.*line 10"),
        ("", r"\[\[transmitter\]\]"),
        ("#" * 1_000_001, "over the limit"),
    ],
    ids=range(9),
)
def test_bad_files(tmp_path, data, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, data)


def test_a_file_in_the_windows_code_page_opens(tmp_path):
    assert load(tmp_path, EXAMPLE.encode("cp1252")) == load(tmp_path, EXAMPLE)
