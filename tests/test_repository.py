"""The committed files agree with each other."""

import json
import os
import re
import runpy
import shutil
import subprocess
import tomllib

import jupytext
import nbformat
import pandas as pd
import papermill
import pytest
import yaml
from packaging.requirements import Requirement
from support import ROOT

import ipr
from ipr.notebook import gallery, runs

RUNS = runs.load()
NOTEBOOKS = sorted(path.stem for path in (ROOT / "notebooks").glob("*.py"))
MANUAL = [ROOT / "CHANGELOG.md", *ROOT.glob("docs/*.md"), *ROOT.glob("extras/**/*.md")]
PAGES = [
    ROOT / "README.md",
    ROOT / "figures/README.md",
    ROOT / "notebooks/README.md",
    ROOT / "tables/README.md",
    *MANUAL,
]


def read(name):
    return (ROOT / name).read_text(encoding="utf-8")


@pytest.mark.parametrize("stem", NOTEBOOKS)
def test_each_pair_is_in_step_executed_and_documented(stem):
    path = ROOT / "notebooks" / f"{stem}.ipynb"
    text, executed = jupytext.read(path.with_suffix(".py")), nbformat.read(path, 4)
    first, second = (jupytext.writes(notebook, "py:percent") for notebook in (text, executed))
    assert first == second, "Out of step: run `ipr reproduce` on it."
    assert all(cell.execution_count for cell in executed.cells if cell.cell_type == "code")
    assert "papermill" not in executed.metadata
    assert not re.search(
        r"/(home|Users|root|tmp|work)/", re.sub(r'"image/png": ".*"', "", path.read_text("utf-8"))
    )

    run = next(run for run in RUNS.values() if run.notebook == stem)
    assert run.defaults() | run.values() == run.defaults(), (
        "The defaults are those of the notebook's first run."
    )
    shown = papermill.inspect_notebook(str(path))
    assert {name: entry["help"] for name, entry in shown.items()} == {
        n: p.help for n, p in run.declared.items()
    }
    assert all(
        parameter.help and parameter.kind and not parameter.uses for parameter in run.declared.values()
    )


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_each_result_is_committed_with_its_listed_parameters(run):
    # Listing them all keeps a default edited in JupyterLab out of the published results.
    assert set(run.values()) == set(run.declared) - {"out"}
    record = json.loads(read(f"tables/{run.name}_provenance.json"))
    assert record["parameters"] == run.values()
    assert all((ROOT / file).is_file() for file in record["files"])


def test_one_list_of_pins_serves_everything():
    pins = [Requirement(line) for line in read("requirements.txt").splitlines()]
    assert all([spec.operator for spec in pin.specifier] == ["=="] for pin in pins)
    project = tomllib.loads(read("pyproject.toml"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    for system in ({}, {"sys_platform": "darwin", "platform_machine": "x86_64"}):
        chosen = [pin for pin in pins if not pin.marker or pin.marker.evaluate(system)]
        versions = {pin.name.lower(): next(iter(pin.specifier)).version for pin in chosen}
        for needed in (Requirement(line) for group in groups for line in group):
            if not needed.marker or needed.marker.evaluate(system):
                assert versions[needed.name] in needed.specifier
    conda = yaml.safe_load(read("environment.yml"))["dependencies"]
    assert conda == [
        project["requires-python"].replace(">", "python"),
        "pip",
        {"pip": ["-r requirements.txt", "-e ."]},
    ]


def test_the_docs_quote_the_computed_tally():
    assert read("tables/claims_verdicts.md").splitlines()[-1] in read("docs/replication.md")


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_gallery_and_the_index_of_notebooks_are_whole():
    assert read("figures/README.md") == gallery.page(ROOT)
    assert read("tables/README.md") == gallery.tables_page(ROOT)
    rows = re.findall(r"(?m)^\| \[`(\w+)`\]\(\1\.ipynb\) \| (.*?) \|", read("notebooks/README.md"))
    listed = {(stem, name) for stem, names in rows for name in re.findall(r"\w+", names)}
    assert listed == {(run.notebook, run.name) for run in RUNS.values()}
    assert {stem for stem, _ in rows[:5]} == {run.notebook for run in runs.select(["paper"])}


def test_the_readme_opens_on_each_of_the_papers_results_and_lists_the_whole_manual():
    readme = read("README.md")
    assert re.findall(r"(?m)^make (\w+)", readme) == ["paper", "test"]
    for run in runs.select(["paper"]):
        (row,) = re.findall(rf"(?m)^\| {run.title.partition(':')[0]} \|.*", readme)
        assert f"(notebooks/{run.notebook}.ipynb)" in row and f"(tables/{run.name}_" in row
    listed = set(re.findall(r"(?m)^\| \[.*?\]\((.*?\.md)\)", readme))
    assert listed == {path.relative_to(ROOT).as_posix() for path in MANUAL}


def test_nothing_sends_people_to_the_unrelated_package():
    for path in [*PAGES, *ROOT.glob("ipr/**/*.py"), *ROOT.glob("notebooks/*.py")]:
        assert not re.search(r"pip install (-\S+ )*\W?ipr\b", path.read_text(encoding="utf-8")), path.name


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(read("CITATION.cff"))["version"] == ipr.__version__


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_rebuilds_the_environment_of_a_moved_clone(tmp_path):
    def plan(clone):
        return subprocess.run(
            ["make", "-n", "paper"],
            cwd=clone,
            capture_output=True,
            text=True,
            env={"PATH": os.environ["PATH"]},
        ).stdout

    clone = tmp_path.resolve() / "my clone"
    (clone / ".venv").mkdir(parents=True)
    for file in ("Makefile", "requirements.txt", "pyproject.toml"):
        shutil.copy2(ROOT / file, clone)
    (clone / ".venv" / "location").write_text(f"{clone / '.venv'}\n")
    (clone / ".venv" / "installed").touch()
    assert plan(clone) == ".venv/bin/ipr reproduce paper\n"
    assert "venv --clear .venv" in plan(clone.rename(tmp_path / "renamed"))


def test_the_table_comparison_notices_a_change(tmp_path):
    differences = runpy.run_path(str(ROOT / ".ci" / "compare_tables.py"))["differences"]
    copy = shutil.copytree(ROOT / "tables", tmp_path / "tables")
    assert differences(ROOT / "tables", copy) == []
    table = pd.read_csv(copy / "fig01_pfa.csv")
    table.loc[0, "pfa"] *= 1.01
    table.to_csv(copy / "fig01_pfa.csv", index=False)
    (copy / "fig02_pfa.csv").unlink()
    assert [line.split(":")[0] for line in differences(ROOT / "tables", copy)] == [
        "fig01_pfa.csv",
        "fig02_pfa.csv",
    ]
