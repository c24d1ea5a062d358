"""A table of thresholds keeps what it was made for."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from support import network, plausible

import ipr
from ipr import paper_values
from ipr.engine import sweep as sweeps
from ipr.engine import threshold_tables
from ipr.estimates import cfar_thresholds

SMALL = network(1, 2, samples=64)


def named_rao(scale):
    def rao(gram):
        return scale * ipr.detectors.rao(gram)

    return rao


def stored(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


@pytest.mark.parametrize(
    "through", [lambda table: table, stored, lambda table: pd.concat([table, cfar_thresholds(SMALL, 0.1)])]
)
@pytest.mark.parametrize("detectors", [[named_rao(0.5)], {"rao": "lrt"}, {"mine": ipr.Weighted([[1, 3]])}])
def test_the_function_behind_a_threshold_is_used(detectors, through):
    limits = through(ipr.thresholds(SMALL, 0.1, 20_000, detectors=detectors))
    assert plausible(ipr.probabilities(SMALL, limits, 1000)["events"][0], 1000, 0.1)


def test_another_function_of_the_same_name_is_refused(monkeypatch):
    own, built_in = (ipr.thresholds(SMALL, 0.1, 200, detectors=each) for each in (named_rao(0.5), "rao"))
    for limits, other in ((own, "rao"), (own, named_rao(2)), (built_in, named_rao(0.5))):
        with pytest.raises(ValueError, match="another function of that name"):
            ipr.probabilities(SMALL, limits, 10, detectors=other)
    monkeypatch.setattr(threshold_tables, "_OWN", {})  # as in a new process
    with pytest.raises(ValueError, match="pass the function that it was made with"):
        ipr.probabilities(SMALL, stored(own), 10)
    assert len(ipr.probabilities(SMALL, stored(own), 10, detectors=named_rao(0.5))) == 1


def test_a_variable_that_changed_behind_a_detector_is_refused():
    scale = [1.0]
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors=lambda gram: scale[0] * gram.link_energy[:, 0, 0])
    scale[0] = 2.0
    with pytest.raises(ValueError, match="before it was edited"):
        ipr.probabilities(SMALL, limits, 10)


def test_swept_thresholds_keep_their_labels():
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors="lrt", dnr_db=[-10, 0], mnr_db=[None, 3])
    table = ipr.probabilities(SMALL, limits, 10, dnr_db=[-5, 5])
    labels = ["dnr_db", "threshold_dnr_db", "threshold_mnr_db"]
    assert len(table) == 8 and not table.duplicated(labels).any()
    assert table["threshold_dnr_db"].tolist() == [-10] * 4 + [0] * 4
    assert "threshold_dnr_db" not in ipr.probabilities(SMALL, limits[:1], 10)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (SMALL.replace(samples=128), "samples = 64 and not 128"),
        (network(2, 2, samples=64), "nt = 1"),
        (network(1, 3, samples=64), "nr = 2"),
    ],
)
def test_a_table_for_another_size_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        ipr.probabilities(other, stored(ipr.thresholds(SMALL, 0.1, 200)), 10)


def test_an_exact_threshold_serves_any_length_and_a_released_table_is_taken_as_it_is():
    released = ipr.thresholds(SMALL, 0.1, 200).iloc[:, :7]
    with warnings.catch_warnings(action="error"):
        for limits in (cfar_thresholds(SMALL, 0.1), released):
            assert len(ipr.probabilities(SMALL.replace(samples=128), limits, 10)) == len(limits)


def test_fixed_level_on_joined_tables():
    parts = [ipr.thresholds(SMALL, 0.1, 2000, detectors="lrt", dnr_db=level) for level in (0, -10)]
    assert ipr.fixed_level(pd.concat(parts))["dnr_db"].tolist() == [-10]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("through", [lambda table: table, stored])
@pytest.mark.parametrize(
    "sweep",
    [
        {"dnr_db": [-10, 1 / 3]},
        {"dnr_db": [-10, 0], "mnr_db": [None, 3]},
        {"samples": [32, 64], "links": ["equal", "path_loss"]},
        {"noise_variance": [1.0, [1, 2], np.array([[3.0, 1e-3]])]},
    ],
)
def test_matched_thresholds_give_what_each_gives_alone_at_its_point(sweep, through):
    simulated = ipr.thresholds(SMALL, [0.1, 0.2], 200, detectors="lrt", **sweep)
    limits = through(pd.concat([simulated, cfar_thresholds(SMALL, 0.1)]))
    table = ipr.probabilities(SMALL, limits, 300, matched=True, snr_db=[-15, -10], **sweep)
    points = [point.scenario for point in sweeps.points(SMALL, None, sweep)[0]]
    assert len(table) == 3 * 2 * len(points) and not table.filter(regex="threshold_(?!trials)").columns.size
    expected = []
    for point in points:
        own = ipr.thresholds(point, [0.1, 0.2], 200, detectors="lrt")
        expected += list(ipr.probabilities(point, own, 300, snr_db=[-15, -10])["events"])
    assert list(table.query("detector == 'lrt'")["events"]) == expected


def test_matched_takes_the_row_of_the_scenario_and_refuses_a_point_without_one():
    limits = ipr.thresholds(SMALL, 0.1, 200, detectors="lrt", dnr_db=[-10, 0])
    table = ipr.probabilities(SMALL.replace(dnr_db=0), limits, 10, matched=True, snr_db=0)
    assert list(table["threshold"]) == [limits["threshold"][1]]
    for given, scenario, sweep, message in [
        (limits, SMALL, {"dnr_db": [0, 5]}, "and not 5"),
        (limits, SMALL.replace(imbalance_db=3), {"dnr_db": 0}, "imbalance_db = 0.0 and not 3"),
        (stored(limits), SMALL, {"dnr_db": 0, "mnr_db": [0, 5]}, "mnr_db = -inf and not 0"),
        ({"lrt": 0.1}, SMALL, {"dnr_db": [0, 5]}, "no column dnr_db"),
        (pd.concat([limits, limits.assign(threshold=1.0)]), SMALL, {"dnr_db": 0}, "Several thresholds"),
    ]:
        with pytest.raises(ValueError, match=message):
            ipr.probabilities(scenario, given, 10, matched=True, **sweep)


def test_the_table_beside_the_papers_says_what_it_was_made_for():
    table = stored(paper_values.beside_table_i(ipr.thresholds(SMALL, 0.1, 200), SMALL))
    with pytest.raises(ValueError, match="samples = 64 and not 32"):
        ipr.probabilities(SMALL.replace(samples=32), table, 10)


def test_a_threshold_that_has_lost_its_length_cannot_be_matched():
    limits = ipr.thresholds(ipr.Scenario.paper(samples=64), 0.1, 1000, detectors="rao").drop(
        columns="samples"
    )
    with pytest.raises(ValueError, match="has lost the columns"):
        ipr.probabilities(ipr.Scenario.paper(), limits, 10, matched=True)
