import json
import os

import pytest
from filelock import FileLock
from support import command

SLOW_FILES = ["test_notebooks.py", "test_lab.py"]


def pytest_sessionstart(session):
    """Compile the simulation before the workers start, or each of them and their kernels would."""
    options = session.config.option
    if getattr(options, "numprocesses", 0) and options.markexpr.startswith("not "):
        import ipr

        ipr.tail_probability(ipr.Scenario.paper(), "rao", 0.01, evaluations=5e4)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs every notebook run, or JupyterLab, is slow. Those files go first."""
    for item in items:
        if {"quick", "lab"} & set(getattr(item, "fixturenames", ())):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: item.path.name not in SLOW_FILES)


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The folder of `ipr reproduce --quick`: every notebook, run headlessly. The workers share one."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "quick"
    folder.mkdir(exist_ok=True)
    outcome = folder / "outcome.json"
    with FileLock(folder / "lock"):
        if not outcome.exists():
            done = command("ipr", "reproduce", "--quick", "--out", "results", cwd=folder)
            outcome.write_text(json.dumps([done.returncode, done.stderr]))
    status, errors = json.loads(outcome.read_text())
    assert status == 0, errors
    return folder / "results"
