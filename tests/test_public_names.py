"""ipr/public.txt draws the line between public and private, and our notebooks keep to it."""

import ast
import importlib
import inspect
import json
import pkgutil
import subprocess
import sys

import pytest
from support import ROOT

LINES = (ROOT / "ipr" / "public.txt").read_text().splitlines()
PUBLIC = {line for line in LINES if line and not line.startswith("#")}
HELD = ["threshold_table", "pfa_vs_dnr", "pd_vs_snr", "multipath", "simo_comparison", "start_here", "by_hand"]
PACKAGES = ("ipr", "ipr_recordings")


def names_used(code):
    """The full name of everything, other than a module, that the code takes from our packages."""
    nodes = list(ast.walk(ast.parse(code)))
    imported = {}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            imported |= {each.asname or each.name: f"{node.module}.{each.name}" for each in node.names}
        elif isinstance(node, ast.Import):
            imported |= {each.asname or each.name: each.name for each in node.names}
    ours = {local: full for local, full in imported.items() if full.partition(".")[0] in PACKAGES}

    paths = list(ours.values())
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in ours and rest.replace(".", "_").isidentifier():
                paths.append(f"{ours[first]}.{rest}")

    return {path for path in paths if not is_module(path) and is_module(path.rpartition(".")[0])}


def is_module(path):
    return inspect.ismodule(pkgutil.resolve_name(path))


@pytest.mark.parametrize(
    "path", [ROOT / "notebooks" / f"{stem}.py" for stem in HELD], ids=lambda path: path.stem
)
def test_a_notebook_uses_only_public_names(path):
    assert names_used(path.read_text("utf-8")) - PUBLIC == set()


def test_the_search_finds_a_private_name_however_it_is_reached():
    code = (
        "import ipr\nfrom ipr import report as r\nfrom ipr.engine import resolve\nr.gaps, ipr.engine.simulate"
    )
    assert names_used(code) - PUBLIC == {"ipr.report.gaps", "ipr.engine.resolve", "ipr.engine.simulate"}


def test_the_list_holds_all_that_the_two_packages_export():
    for package in map(importlib.import_module, PACKAGES):
        exported = {name for name in dir(package) if not inspect.ismodule(getattr(package, name))}
        assert {f"{package.__name__}.{name}" for name in exported} <= PUBLIC


def test_every_public_name_is_documented():
    for name in PUBLIC:
        module, _, last = name.rpartition(".")
        home = pkgutil.resolve_name(module)
        value = getattr(home, last)
        assert last in dir(home), name
        assert not callable(value) or value.__doc__, name


@pytest.mark.slow
def test_a_result_of_the_paper_loads_nothing_beyond_it(tmp_path):
    program = """
import json, runpy, sys
for stem in "threshold_table", "pfa_vs_dnr", "pd_vs_snr", "multipath", "simo_comparison":
    text = open(f"{sys.argv[1]}/{stem}.py", encoding="utf-8").read()
    quick = f"\\ntrials, pfa, out = 2000, 0.1, 'out'\\n" + "pd_trials = 200\\n" * ("pd_trials:" in text)
    open(f"{stem}.py", "w", encoding="utf-8").write(text.replace("\\n# %%\\n", "\\n# %%" + quick, 1))
    runpy.run_path(f"{stem}.py")
print(json.dumps(list(sys.modules)))
"""
    command = [sys.executable, "-c", program, ROOT / "notebooks"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("out/tables/*_provenance.json"))) == 5
    outside = ("ipr.beyond", "ipr.audit", "ipr_recordings", "pymap3d")
    assert [name for name in json.loads(done.stdout.splitlines()[-1]) if name.startswith(outside)] == []


def test_a_bare_import_reaches_every_public_name():
    names = [name for name in PUBLIC if name.startswith("ipr.")]
    subprocess.run([sys.executable, "-c", f"import ipr; {', '.join(names)}, ipr.detectors.rao"], check=True)
