"""`make lab` on a fresh clone, in a real browser."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import browser
import jupytext
import nbformat
import pandas as pd
import pytest
from support import ROOT

pytestmark = browser.needed


def lab_command():
    """`make lab` in the tests' own environment. Where there is no make, JupyterLab is started directly."""
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--expose-app-in-browser",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    if not shutil.which("make"):
        return [sys.executable, "-m", "jupyterlab", "--ServerApp.root_dir=.", *options]
    return [
        "make",
        "lab",
        f"VENV={sys.prefix}",
        f"--old-file={sys.prefix}/installed",
        f"ARGS={' '.join(options)}",
    ]


def wait_until(condition):
    for _ in range(browser.PATIENCE // 200):
        if result := condition():
            return result
        time.sleep(0.2)
    raise TimeoutError


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A browser page, the clone, and a function that opens one of its notebooks."""
    home = tmp_path_factory.mktemp("lab")
    clone = home / "clone"
    subprocess.run(["git", "clone", "-q", ROOT, clone], check=True)
    folders = {f"JUPYTER{kind}_DIR": str(home / kind) for kind in ("_RUNTIME", "_CONFIG", "_DATA")}
    environment = os.environ | folders | {"MAKEFLAGS": "", "IPR_OUT": str(clone / "saved")}
    server = subprocess.Popen(lab_command(), cwd=clone, env=environment, start_new_session=True)
    try:
        details = wait_until(
            lambda: [
                path.read_text() for path in home.glob("_RUNTIME/jpserver-*.json") if path.stat().st_size
            ]
        )
        details = json.loads(details[0])
        with browser.new_page() as page:

            def open_notebook(name):
                page.goto(f"{details['url']}lab/tree/notebooks/{name}?reset&token={details['token']}")
                page.wait_for_function(
                    "name => { const panel = window.jupyterapp?.shell.currentWidget;"
                    " return document.querySelector('.jp-Dialog') || (panel?.context?.path.endsWith(name)"
                    " && panel.sessionContext?.session?.kernel?.status === 'idle'); }",
                    arg=name,
                )
                assert page.locator(".jp-Dialog").all_inner_texts() == []

            yield page, clone, open_notebook
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.wait()


def do(page, command):
    page.evaluate("async command => { await window.jupyterapp.commands.execute(command); }", command)


def cells(page):
    return page.evaluate("window.jupyterapp.shell.currentWidget.content.model.toJSON().cells")


def run_all(page):
    do(page, "notebook:clear-all-cell-outputs")
    do(page, "notebook:run-all-cells")
    code = [cell for cell in cells(page) if cell["cell_type"] == "code"]
    assert [output for cell in code for output in cell["outputs"] if output["output_type"] == "error"] == []
    assert "Saved" in str(code[-1]["outputs"])


def test_open_run_edit_save_and_reopen(lab):
    page, clone, open_notebook = lab
    os.utime(clone / "notebooks" / "start_here.py", (0, 1e9))  # as when git has updated the outputs alone
    open_notebook("start_here.ipynb")
    run_all(page)

    page.evaluate("window.jupyterapp.shell.currentWidget.content.scrollToItem(1)")
    page.get_by_text("# average direct-path to noise ratio, dB").click()
    page.keyboard.press("End")
    page.keyboard.type(" EDITED")
    do(page, "docmanager:save")
    source = clone / "notebooks" / "start_here.py"
    wait_until(lambda: "dB EDITED" in source.read_text(encoding="utf-8"))
    changed = subprocess.run(
        ["git", "diff", "--numstat", source], cwd=clone, capture_output=True, text=True
    ).stdout
    assert changed.split()[:2] == ["1", "1"]

    open_notebook("start_here.ipynb")
    for saved in (
        cells(page),
        jupytext.read(source).cells,
        nbformat.read(source.with_suffix(".ipynb"), 4).cells,
    ):
        assert saved[1]["metadata"]["tags"] == ["parameters"] and "dB EDITED" in saved[1]["source"]


def test_a_slider_redraws_the_explorer_after_a_reload_and_its_setting_is_saved(lab):
    page, clone, open_notebook = lab
    open_notebook("explorer.ipynb")
    run_all(page)
    do(page, "docmanager:save")
    open_notebook("explorer.ipynb")

    index = next(i for i, cell in enumerate(cells(page)) if "ipywidgets.VBox" in cell["source"])
    page.evaluate("index => window.jupyterapp.shell.currentWidget.content.scrollToItem(index)", index)
    picture = page.locator("img.widget-image")
    before = picture.get_attribute("src")
    page.locator(".noUi-handle").nth(3).press("ArrowRight")  # L
    wait_until(lambda: picture.get_attribute("src") != before)
    assert picture.count() == 1

    page.evaluate("window.jupyterapp.shell.currentWidget.content.activeCellIndex = 1000")
    do(page, "notebook:run-cell")
    saved = json.loads((clone / "saved" / "tables" / "explorer_provenance.json").read_bytes())
    assert (
        set(pd.read_csv(clone / "saved" / "tables" / "explorer_pd.csv")["samples"])
        == {saved["parameters"]["L"]}
        == {2048}
    )
    assert "Warning" not in str(cells(page)[-1]["outputs"])
