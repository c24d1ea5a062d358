"""A Dask cluster on loopback, or a pool of processes, gives the numbers of a local run."""

import multiprocessing
import os
import socket
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
from support import command

import ipr

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

PAPER = ipr.Scenario.paper()


@pytest.fixture(scope="module")
def client():
    ipr.tail_probability(PAPER, "rao", 0.01, evaluations=5e4)  # compile once, not in every worker
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


def test_an_executor_gives_the_local_numbers(client):
    scenario = PAPER.replace(mnr_db=0)
    for call in (
        lambda **where: pd.DataFrame(ipr.simulate(scenario, 1e5, **where)),
        lambda **where: ipr.thresholds(scenario, 1e-3, 2e5, dnr_db=[-10, 0], **where),
        lambda **where: ipr.probabilities(scenario, {"rao": 0.01}, 1e5, **where),
        lambda **where: pd.DataFrame([ipr.tail_probability(scenario, "rao", 0.02, evaluations=1e5, **where)]),
    ):
        pd.testing.assert_frame_equal(call(executor=client.get_executor()), call(), check_exact=True)


def test_a_worker_that_dies_midway_changes_nothing(client, tmp_path):
    parent, died = os.getpid(), tmp_path / "died"
    expected = ipr.simulate(PAPER, 3e5, detectors={"energy": lambda gram: gram.link_energy[:, 0, 0]})[
        "energy"
    ]
    fatal = expected[150_000]

    def energy(gram):
        values = gram.link_energy[:, 0, 0]
        if os.getpid() != parent and fatal in values and not died.exists():
            died.touch()
            os._exit(1)
        return values

    np.testing.assert_array_equal(
        ipr.simulate(PAPER, 3e5, detectors=energy, executor=client)["energy"], expected
    )
    assert died.exists()


def test_the_scheduler_option(client, tmp_path):
    def tasks():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    before = tasks()
    for folder, extra in (("local", []), ("cluster", ["--scheduler", client.scheduler.address])):
        done = command("ipr", "reproduce", "fig03", "--quick", "--out", tmp_path / folder, *extra)
        assert done.returncode == 0, done.stderr
    assert tasks() > before
    assert (
        len({(tmp_path / folder / "tables" / "fig03_pd.csv").read_bytes() for folder in ("local", "cluster")})
        == 1
    )


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("ipr.engine._parallel._CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("IPR_SCHEDULER", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(OSError, match="No Dask scheduler"):
            ipr.simulate(PAPER, 10)


def test_a_client_reconnects_after_its_scheduler_restarts(monkeypatch):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    expected = ipr.simulate(PAPER, 100)["rao"]
    monkeypatch.setenv("IPR_SCHEDULER", f"tcp://127.0.0.1:{port}")
    for _ in range(2):
        with distributed.LocalCluster(n_workers=1, scheduler_port=port, **options):
            np.testing.assert_array_equal(ipr.simulate(PAPER, 100)["rao"], expected)


def test_a_detector_and_a_source_from_a_cell_run_on_a_spawned_pool():
    cell = {"__name__": "__main__", "ipr": ipr}
    exec(
        "def mine(gram): return gram.link_energy[:, 0, 0]\n"
        "def source(scenario, trials, rng): return ipr.signals.aligned(scenario, trials, rng)",
        cell,
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for source in (None, cell["source"]):
            call = partial(ipr.simulate, PAPER, 40, detectors=cell["mine"], source=source)
            np.testing.assert_array_equal(call(executor=pool)["mine"], call()["mine"])


def test_a_worker_refuses_to_run_without_an_edit_made_in_the_session(client, monkeypatch):
    monkeypatch.setattr(ipr.Gram, "s1", property(lambda gram: gram.s0))
    own = {"top": lambda gram: gram.s1.eigenvalue.sum(axis=-1)}
    with pytest.raises(ValueError, match="does not have your edit"):
        ipr.simulate(PAPER, 10, detectors=own, executor=client)
    with pytest.raises(ValueError, match="does not have your edit"):
        ipr.tail_threshold(PAPER, own, 0.1, evaluations=5e4, executor=client)
