"""`make site`, opened from the disk in a real browser. Run with: make test ARGS="-m site"."""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import browser
import pytest
from bs4 import BeautifulSoup
from support import ROOT

from ipr.notebook import results, runs

pytestmark = [pytest.mark.site, browser.needed]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = subprocess.run(
        [sys.executable, ROOT / "docs/site/build.py", folder], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def visit(site):
    """Opens a page at a phone's width. A request to any host is stopped, and fails the test."""
    with browser.new_page() as page:
        faults = []
        page.route(re.compile("^(?!file:)"), lambda route: (faults.append(route.request.url), route.abort()))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.set_viewport_size({"width": 375, "height": 700})

        def open_page(name):
            faults.clear()
            page.goto(f"{site.as_uri()}/{name}")
            page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
            assert faults == [], name
            return page

        yield open_page


@cache
def parsed(path):
    return BeautifulSoup(path.read_bytes(), "html.parser")


@cache
def anchors(path):
    return {tag["id"] for tag in parsed(path).find_all(id=True)}


def test_every_page_is_there_and_every_link_leads_somewhere(site):
    for source in [*ROOT.glob("docs/*.md"), *ROOT.glob("notebooks/*.ipynb")]:
        assert (site / source.relative_to(ROOT).with_suffix(".html")).is_file()
    public = re.findall(r"(?m)^ipr\S+", (ROOT / "ipr" / "public.txt").read_text())
    assert set(public) <= anchors(site / "reference.html")
    for path in site.rglob("*.html"):
        for tag in parsed(path).find_all(lambda tag: tag.has_attr("href") or tag.has_attr("src")):
            link = urlsplit(tag.get("href", tag.get("src")))
            if link.scheme or link.netloc:
                assert tag.name == "a", f"{path.name} loads {link.geturl()}"
                continue
            target = Path(path.parent / unquote(link.path)).resolve() if link.path else path
            assert target.is_file(), f"{path.name}: {link.geturl()}"
            assert not link.fragment or unquote(link.fragment) in anchors(target), link.geturl()


def test_pictures_and_formulas_show_and_fit_a_phone(site, visit):
    formulas = 0
    for path in sorted(site.rglob("*.html")):
        if path.relative_to(site).parts[0] == "files":  # plain listings
            continue
        page = visit(path.relative_to(site).as_posix())
        state = page.evaluate(
            """() => ({
                broken: [...document.images].filter(image => !image.naturalWidth).map(image => image.src),
                raw: [...document.querySelectorAll('.math')]
                    .filter(each => !each.querySelector('svg') || each.querySelector('[data-mjx-error], [fill=red]'))
                    .map(each => each.textContent),
                tiny: [...document.querySelectorAll('mjx-container > svg')]
                    .filter(each => each.checkVisibility())
                    .filter(each => each.getBoundingClientRect().width < 0.6 * each.width.baseVal.value)
                    .map(each => each.parentNode.textContent),
                overflow: Math.max(0, document.documentElement.scrollWidth - window.innerWidth),
            })"""
        )
        assert state == {"broken": [], "raw": [], "tiny": [], "overflow": 0}, path.name
        formulas += page.locator(".math svg").count()
    assert formulas > 20


def test_the_commands_and_start_here_are_on_a_phones_first_screen(visit):
    page = visit("index.html")
    commands, start = page.locator("article pre").first, page.locator(".first-steps a").first
    assert commands.inner_text().count("make ") >= 2
    assert (start.inner_text(), start.get_attribute("href")) == ("Start here", "notebooks/start_here.html")
    for box in (commands.bounding_box(), start.bounding_box()):
        assert box["y"] + box["height"] < page.viewport_size["height"]


@pytest.mark.parametrize(
    ("name", "selector"), [("docs/replication.html", "#verdicts li"), ("notebooks/README.html", ".cards td")]
)
def test_verdicts_and_tables_of_prose_take_the_width_of_a_phone(visit, name, selector):
    page = visit(name)
    widths = page.locator(selector).evaluate_all("all => all.map(each => each.offsetWidth)")
    assert widths and min(widths) > 0.7 * page.viewport_size["width"]


def test_it_opens_on_the_verdict_and_the_papers_figures(visit):
    page = visit("index.html")
    verdict_heading, results_heading, *_ = page.locator("article h2").all_inner_texts()
    assert "results" in results_heading and verdict_heading.startswith("Does the paper hold?")
    for run in runs.select(["paper"]):
        record = results.provenance(ROOT, run.name)
        for file in (Path(file) for file in record["files"] if file.endswith(".png")):
            section = page.locator(f"#the-paper-s-figures section:has(img[src$='{file.name}'])")
            assert section.locator(f"a[href='notebooks/{run.notebook}.html']").count() == 1
            assert section.locator("a[href$='.csv']").count() > 0
            words = re.sub(r"\W", "", section.inner_text())
            assert all(re.sub(r"\W", "", text) in words for text in record.get("captions", {}).values())


def test_search_finds_a_page(visit):
    page = visit("search.html?q=multipath")
    page.wait_for_selector("#search-results a[href*='notebooks/multipath.html']")


@pytest.mark.parametrize(
    ("query", "notebook"),
    [
        ("Table I", "threshold_table"),
        ("threshold", "threshold_table"),
        ("Fig. 3", "pd_vs_snr"),
        ("Fig. 8", "pd_vs_snr"),
        ("Figure 3", "pd_vs_snr"),
        ("Table 1", "threshold_table"),
    ],
)
def test_search_puts_the_papers_result_first(visit, query, notebook):
    page = visit(f"search.html?q={query}")
    assert (
        page.locator("#search-results a").first.get_attribute("href").startswith(f"notebooks/{notebook}.html")
    )


@pytest.mark.parametrize("name", ["figures/README.html", "notebooks/pd_vs_snr.html"])
def test_a_click_on_a_figure_shows_it_at_full_size(visit, name):
    page = visit(name)
    page.locator("article img").first.click()
    page.wait_for_url("**/*.png")


@pytest.mark.parametrize(("text", "title"), [("PNG", "Fig. 1:"), ("Table", "Table I:")])
def test_a_link_to_a_result_opens_a_page_with_its_title(visit, text, title):
    page = visit("index.html")
    page.locator("table").get_by_role("link", name=text, exact=True).first.click()
    assert page.locator("article h1").inner_text().startswith(title)
