"""Installing into a new environment, outside the checkout. Run with: make test ARGS="-m install"."""

import os
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.install


def run(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_reproduce_from_a_read_only_installation(tmp_path, source):
    environment = tmp_path / "environment"
    run(sys.executable, "-m", "venv", environment)
    if source == "wheel":
        run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    # With no extras, which shows that nothing in the list of runs needs one.
    package = f"git+{ROOT.as_uri()}" if source == "git" else next(tmp_path.glob("ipr-*.whl"))
    run(environment / "bin" / "pip", "install", "-c", ROOT / "requirements.txt", package, cwd=tmp_path)

    # Root may write anywhere, unless it gives that right up.
    limited = (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    )
    run("chmod", "-R", "a-w", environment)
    try:
        assert subprocess.run([*limited, "touch", environment / "probe"], capture_output=True).returncode != 0
        settings = os.environ | {"HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
        run(
            *limited,
            environment / "bin" / "ipr",
            "reproduce",
            "--quick",
            "--out",
            "out",
            cwd=tmp_path,
            env=settings,
        )
    finally:
        run("chmod", "-R", "u+w", environment)
    assert len(list((tmp_path / "out" / "figures").glob("fig*.png"))) == 10
    assert list((tmp_path / "cache").rglob("*.nbi")), "The compiled kernel is cached in the user's folder."
