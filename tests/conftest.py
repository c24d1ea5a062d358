import pytest
from support import command


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The folder of `ipr reproduce --quick`: every notebook, run headlessly."""
    folder = tmp_path_factory.mktemp("quick")
    done = command("ipr", "reproduce", "--quick", "--out", "results", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder / "results"
