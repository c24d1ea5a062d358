"""The recipes of the manual run as they are printed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, plausible

import ipr


def test_the_example_file_is_the_papers_network():
    network = ipr.load_scenario(ROOT / "examples" / "paper.toml")
    from_file, built_in = (ipr.thresholds(each, 0.1, 1000) for each in (network, ipr.Scenario.paper()))
    pd.testing.assert_frame_equal(from_file, built_in)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
def test_every_recipe(tmp_path, monkeypatch):
    for folder in ("examples", "notebooks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    made = {"__name__": __name__}
    for language, code in re.findall(
        r"(?ms)^```(\w+)\n(.*?)^```", (ROOT / "docs/recipes.md").read_text("utf-8")
    ):
        if language == "sh":
            subprocess.run(["bash", "-ec", code], check=True, capture_output=True)
        else:
            exec(code, made)

    assert made["runs"].groupby(["samples", "dnr_db"]).ngroups == 4
    assert set(made["by_size"]["nr"]) == {1, 2, 3}
    assert made["as_in_paper"].query("leakage_db == 10")["pfa"].min() > 0.02
    assert (made["reset"]["outer_low"] < 0.02).all()
    clean, late, off, _ = made["faults"].query("detector == 'cfar'").itertuples()
    assert not plausible(off.events, off.trials, clean.pd) and late.pd < clean.pd
    assert b"/Type3" not in Path("receivers.pdf").read_bytes()
    assert r"strongest\_link" in Path("receivers.tex").read_text()
