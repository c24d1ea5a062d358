"""Positions by latitude, longitude and height, and the radio horizon."""

import math
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import ROOT, plausible

import ipr
from ipr.beyond.coverage import Coverage, Grid
from ipr.beyond.horizon import knows_heights
from ipr.files.positions import move_receivers, position_table
from ipr.files.scenario_file import from_document

FILE = ROOT / "examples" / "geographic.toml"
EXAMPLE = FILE.read_text(encoding="utf-8")
STRONG = {"eirp_w": 1e3, "rcs_m2": 1e9}  # so that only the horizon ends the coverage
KM_PER_DEGREE = 111.3195  # along the equator


def place(latitude, longitude, height_m):
    return {"latitude_deg": latitude, "longitude_deg": longitude, "height_m": height_m}


def on_earth(transmitter, receiver, target):
    return from_document({"transmitter": [transmitter], "receiver": [receiver], "target": target})


def in_a_row(kind, *km_and_heights):
    """A transmitter, a receiver and a target, on a flat map or along the equator."""
    if kind == "flat":
        return on_earth(*({"position_km": [km, 0, height / 1e3]} for km, height in km_and_heights))
    return on_earth(*(place(0, km / KM_PER_DEGREE, height) for km, height in km_and_heights))


def reach_km(*heights_m):
    """The handbook's rule for a 4/3 Earth."""
    return sum(4.12 * math.sqrt(height) for height in heights_m)


def test_the_published_line_from_flinders_peak_to_buninyong():
    """Geoscience Australia gives 54,972.271 m along the ellipsoid, at an azimuth of 306° 52′ 05.37″."""
    flinders = place(-(37 + 57 / 60 + 3.72030 / 3600), 144 + 25 / 60 + 29.52440 / 3600, 0)
    buninyong = place(-(37 + 39 / 60 + 10.15610 / 3600), 143 + 55 / 60 + 35.38390 / 3600, 0)
    scenario = on_earth(buninyong, flinders, place(-38, 144, 1000))
    chord = math.dist(scenario.transmitters[0], scenario.receivers[0])
    assert 2 * 6375e3 * math.asin(chord / (2 * 6375e3)) == pytest.approx(54_972.271, abs=0.002)
    east, north, _ = scenario.transmitters[0]
    assert math.degrees(math.atan2(east, north)) % 360 == pytest.approx(306 + 52 / 60 + 5.37 / 3600, abs=1e-5)


@pytest.mark.parametrize(("latitude", "longitude"), [(0, 180), (-33, -70), (90, 0), (52, 0)])
def test_positions_and_the_cells_of_a_map_come_back_with_their_heights(latitude, longitude):
    given = [
        [latitude - 2, -179.5 if longitude == 180 else longitude + 1, 300],
        [latitude - 1, longitude, -5],
    ]
    scenario = on_earth(place(*given[0]), place(latitude, longitude, 10), place(*given[1]))
    table = position_table(scenario, [*scenario.transmitters, scenario.target])
    np.testing.assert_allclose(table[["latitude_deg", "longitude_deg", "height_m"]], given, atol=1e-8)
    assert scenario.transmitters[0][2] < -3000

    cells = Grid((0, 0, 1000), 3000e3, 5, scenario.origin_deg).positions().reshape(-1, 3)
    np.testing.assert_allclose(position_table(scenario, cells)["height_m"], 1000, atol=0.01)


def test_a_level_flight_far_from_the_origin_stays_level():
    target = place(55, 10, 9000) | {"velocity_m_s": [0, 200, 0]}
    scenario = on_earth(place(52, 6, 200), place(52, 5, 10), target)
    later = position_table(scenario, np.add(scenario.target, scenario.velocity)).iloc[0]
    assert (later["longitude_deg"], later["height_m"]) == pytest.approx((10, 9000), rel=1e-6)
    assert later["latitude_deg"] > 55


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("52.55", "152.55", r"latitude_deg in \[\[transmitter\]\] 'North Mast' must lie between -90 and 90"),
        ("5.10", "-185", "longitude_deg in .*'Campus' must lie between -180 and 180"),
        ("52.30", '"52°18′N"', "latitude_deg in .target. must be a finite number.*decimal degrees"),
        ("height_m = 20\n", "", "'Harbour' also needs height_m"),
        ("height_m = 20\n", "height_m = 20\nposition_km = [1, 2]\n", "mixed.*'Harbour' has both"),
        (
            "[target]",
            "[scatterer]\nposition_km = [1, 2, 0]\n[target]",
            "mixed: .scatterer. needs latitude_deg",
        ),
        (
            "latitude_deg = 52.15\nlongitude_deg = 5.10\nheight_m = 35",
            "position_km = [0, 0, 0]",
            "mixed: .*'North Mast' needs position_km",
        ),
        ("latitude_deg = 52.15", "latitude = 52.15", "Did you mean 'latitude_deg'"),
        ("[target]", "[search]\n[target]", "recordings is searched in km"),
    ],
)
def test_a_bad_geographic_file(tmp_path, old, new, message):
    (tmp_path / "sites.toml").write_text(EXAMPLE.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=message):
        ipr.load_scenario(tmp_path / "sites.toml")


def test_a_file_in_km_does_not_load_the_geodesy_library():
    code = "import ipr, sys; ipr.load_scenario(sys.argv[1]); sys.exit('pymap3d' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, ROOT / "examples" / "scenario.toml"], check=True)


def test_moving_a_receiver_is_like_editing_the_file(tmp_path):
    (tmp_path / "sites.toml").write_text(EXAMPLE.replace("52.35", "53.0"), encoding="utf-8")
    scenario = ipr.load_scenario(FILE)
    assert move_receivers(scenario, {"harbour": place(53, 4.65, 20)}) == ipr.load_scenario(
        tmp_path / "sites.toml"
    )
    for network, moves, message in [
        (scenario, {"Harbor": place(53, 4, 20)}, "Did you mean 'Harbour'"),
        (scenario, {"Harbour": {"position_km": [1, 2, 0]}}, "mixed"),
        (ipr.Scenario.paper(), {"Rx1": [20, 30]}, "needs its unit"),
        (ipr.Scenario.paper(), {"Rx1": {"position_km": [1, 2, 3]}}, "needs 2 coordinates"),
    ]:
        with pytest.raises(ValueError, match=message):
            move_receivers(network, moves)


@pytest.mark.parametrize("kind", ["flat", "geographic"])
@pytest.mark.parametrize(
    ("sites", "hidden"),
    [
        (lambda scale: [(scale * reach_km(300, 30), 300), (0, 30), (40, 5000)], "the direct path"),
        (lambda scale: [(20, 300), (0, 30), (scale * reach_km(30, 1000), 1000)], "the target"),
        (lambda scale: [(0, 30), (20, 300), (scale * reach_km(30, 1000), 1000)], "the target"),
    ],
    ids=["baseline", "receiver to target", "transmitter to target"],
)
def test_each_of_a_link_s_three_paths_ends_at_the_horizon(kind, sites, hidden):
    within, beyond = (in_a_row(kind, *sites(scale)) for scale in (0.995, 1.005))
    with warnings.catch_warnings(action="error"):
        assert ipr.predicted_pd(ipr.link_budget(within, **STRONG), 1e-4) == pytest.approx(1)
    with pytest.warns(UserWarning, match=f"1 of 1 links.*Tx1 to Rx1 .{hidden}"):
        budgeted = ipr.link_budget(beyond, **STRONG)
    assert budgeted.snr_db == -200 and (budgeted.dnr_db == -200) == (hidden == "the direct path")

    with warnings.catch_warnings(action="error"):
        coverage = Coverage.of(beyond, 1e-4, **STRONG)
        assert coverage.pd(beyond.target) == pytest.approx(1e-4)
        assert not coverage.out_of_range(beyond.target)


@pytest.mark.parametrize("kind", ["flat", "geographic"])
def test_a_strong_link_covers_the_circle_of_its_receiver_s_horizon(kind):
    scenario = in_a_row(kind, (10, 300), (0, 30), (100, 3000))
    coverage = Coverage.of(scenario, 1e-4, **STRONG)
    assert coverage.height_m(scenario.target) == 3000
    grid = coverage.grid(0.9, 3000, cells=150)
    area_km2 = coverage.area_km2(grid, 0.9)
    assert area_km2 == pytest.approx(math.pi * reach_km(30, 3000) ** 2, rel=0.01)
    assert coverage.area_km2(Grid(grid.centre, grid.width_m, grid.cells), 0.9) == area_km2
    assert coverage.only_link(0, 0).area_km2(grid, 0.9) == area_km2

    # Beyond the transmitter's horizon a receiver has no reference. Within it, one sees further targets.
    far, near = (Grid((km * 1e3, 0, 30), 1, 2, scenario.origin_deg).positions()[0, 0] for km in (420, 90))
    assert coverage.with_receiver(far).area_km2(grid, 0.9) == 0, "The formula is then out of its range."
    assert coverage.with_receiver(near).area_km2(grid, 0.9) > 1.05 * area_km2


@pytest.mark.parametrize("kind", ["flat", "geographic"])
def test_the_places_for_a_receiver_end_at_the_transmitter_s_horizon(kind):
    scenario = in_a_row(kind, (10, 300), (0, 30), (100, 3000))
    coverage = Coverage.of(scenario, 1e-4, **STRONG)
    places = coverage.within_reach(Grid((10e3, 0, 30), 2000e3, 12, scenario.origin_deg))
    assert places.width_m == pytest.approx(12 / 10 * 2e3 * reach_km(300, 30), rel=0.002)
    narrow = places.resized(50e3, 12)
    assert coverage.within_reach(narrow) == narrow


def test_a_map_with_hidden_links_against_simulation():
    scenario = ipr.load_scenario(FILE).replace(samples=10**6)
    scenario = scenario.replace(receivers=[*scenario.receivers, [60e3, 80e3, -760]])
    budget = {"eirp_w": 1e3, "rcs_m2": 0.002, "external_noise_db": 0}
    with pytest.warns(UserWarning, match="1 of 6 links.*Méridionale to Rx3 .the direct path"):
        budgeted = ipr.link_budget(scenario, **budget)
    mapped = Coverage.of(scenario, 1e-4, **budget).pd(scenario.target)
    found = ipr.probabilities(budgeted, {"cfar": ipr.cfar_threshold(1e-4, 6)}, 2e4)
    assert 0.1 < mapped < 0.9 and plausible(found["events"][0], 2e4, mapped)


def test_a_map_marks_the_loss_to_cfar_when_one_of_two_references_is_hidden():
    """`cfar` cannot tell which of the two holds the waveform, so it keeps half of the echo."""
    scenario = in_a_row("flat", (50, 300), (0, 30), (20, 3000))
    coverage = Coverage.of(scenario, 1e-4, **STRONG)
    assert not coverage.with_receiver([90e3, 0, 30]).out_of_range(scenario.target)
    assert coverage.with_receiver([420e3, 0, 30]).out_of_range(scenario.target)


@pytest.mark.parametrize(
    ("transmitter_m", "receiver_m", "known"), [(1, 0, True), (0, 0, False), (300, -1, True)]
)
def test_a_third_coordinate_is_a_height_unless_all_are_zero(transmitter_m, receiver_m, known):
    scenario = in_a_row("flat", (500, transmitter_m), (0, receiver_m), (100, 3000))
    assert knows_heights(scenario) == known
    assert (Coverage.of(scenario, 1e-4, **STRONG).pd(scenario.target) < 0.5) == known


def test_a_map_wider_than_the_earth_is_refused():
    with pytest.raises(ValueError, match="within 5,000 km"):
        Grid((0, 0, 0), 20_000e3, 2, (52, 5)).positions()
