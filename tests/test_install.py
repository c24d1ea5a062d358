"""Installing into a new environment, outside the checkout. Run with: make test ARGS="-m install"."""

import os
import subprocess
import sys

import pytest
from support import ROOT

from ipr.notebook import runs

pytestmark = pytest.mark.install

UV = [sys.executable, "-m", "uv"]
LEFT_OUT = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "NUMBA_CACHE_DIR")
OUTSIDE = {key: value for key, value in os.environ.items() if key not in LEFT_OUT}


def run(*words, env=OUTSIDE, **options):
    done = subprocess.run(words, capture_output=True, text=True, timeout=1800, env=env, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(environment, package):
    """With no extras, which shows that nothing in the list of runs needs one."""
    run(*UV, "venv", "--python", sys.executable, environment)
    # Copies, since the links that uv prefers would make its cache read-only too.
    options = ["--python", environment, "--link-mode", "copy", "-c", "requirements.txt"]
    run(*UV, "pip", "install", *options, package, cwd=ROOT)
    return next(environment.glob("lib/*/site-packages/ipr"))


def test_reproduce_from_a_read_only_installation_of_the_wheel(tmp_path):
    environment = tmp_path / "environment"
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    install(environment, next(tmp_path.glob("ipr_radar-*.whl")))

    # Root may write anywhere, unless it gives that right up.
    limited = (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []
    )
    run("chmod", "-R", "a-w", environment)
    try:
        assert subprocess.run([*limited, "touch", environment / "probe"], capture_output=True).returncode != 0
        places = {"HOME": "", "XDG_CACHE_HOME": "cache", "PYTHONPYCACHEPREFIX": "bytecode"}
        settings = OUTSIDE | {key: str(tmp_path / place) for key, place in places.items()}
        words = [environment / "bin" / "ipr", "reproduce", "--quick", "--out", "out"]
        run(*limited, *words, cwd=tmp_path, env=settings)
    finally:
        run("chmod", "-R", "u+w", environment)
    assert len(list((tmp_path / "out" / "figures").glob("fig*.png"))) == 10
    assert list((tmp_path / "cache").rglob("*.nbi")), "The compiled kernel is cached in the user's folder."


def test_a_git_url_installs_every_committed_module_and_notebook(tmp_path):
    """They are the files that the wheel's test runs."""
    package = install(tmp_path / "environment", f"git+{ROOT.as_uri()}")
    for file in run("git", "ls-tree", "-r", "--name-only", "HEAD", "ipr", "notebooks", cwd=ROOT).split():
        if file.endswith((".py", "runs.toml")):
            committed = run("git", "show", f"HEAD:{file}", cwd=ROOT)
            assert (package / file.removeprefix("ipr/")).read_text(encoding="utf-8") == committed
    listing = run(tmp_path / "environment" / "bin" / "ipr", "list", cwd=tmp_path)
    assert all(f"{name}  [" in listing for name in runs.load())
