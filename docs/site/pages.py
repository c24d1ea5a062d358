"""The site's pages: the README, the manual, the notebooks and the gallery, laid out in a folder for Sphinx."""

import json
import re
import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import reference

from ipr.notebook import gallery, runs

ROOT = Path(__file__).resolve().parents[2]
RESULTS = "## The paper's results"
VERDICT = "## Does the paper hold?"
MANUAL = "## The manual"
FIRST_STEPS = {
    "Start here": "notebooks/start_here.ipynb",
    "Verdicts": "docs/replication.md#verdicts",
    "Gallery": "figures/README.md",
}

# The path and the anchor of a Markdown link that leads to a file of the repository.
_LINK = re.compile(r"(?<=\]\()(?![a-z]+:|#)([^)#\s]+)(#[^)\s]*)?(?=\))")
_SHOWN_AS = {".py": "python", ".toml": "toml", ".yml": "yaml", ".cff": "yaml", ".json": "json", "": "text"}


def lay_out(pages: Path) -> None:
    """Write every page into the folder `pages`, at the path that it has in the repository."""
    readme = read("README.md")
    index = read("notebooks/README.md")
    pictures = gallery.page(ROOT)
    manual = parts_of_the_manual(readme)
    notebooks = in_order_of(index, ROOT.glob("notebooks/*.ipynb"))
    contents = [
        toctree(["Overview <README>", "figures/README", "tables/README", "notebooks/README", "reference"]),
        *(toctree(names, caption=title) for title, names in manual.items()),
    ]
    texts = {
        "index.md": "\n\n".join([*front_page(readme, pictures), *contents]),
        "README.md": readme,
        "figures/README.md": pictures,
        "tables/README.md": read("tables/README.md"),
        "notebooks/README.md": f"{index}\n{toctree(path.stem for path in notebooks)}",
        "reference.md": reference.page(),
        **{name: read(name) for names in manual.values() for name in names},
    }
    known = {*texts, *(f"notebooks/{path.name}" for path in notebooks)}
    for name, text in texts.items():
        write(pages / name, with_links(text, Path(name).parent, pages, known))
    for path in notebooks:
        notebook = json.loads(read(path))
        # The saved state of the sliders would make the page fetch scripts from another host.
        notebook["metadata"] = {
            "language_info": {"name": "python"},
            "kernelspec": notebook["metadata"]["kernelspec"],
        }
        for cell in notebook["cells"]:
            if cell["cell_type"] == "markdown":
                cell["source"] = with_links("".join(cell["source"]), Path("notebooks"), pages, known)
        opening = next(cell for cell in notebook["cells"] if cell["cell_type"] == "markdown")
        opening["source"] = search_terms(path.stem) + opening["source"]
        write(pages / "notebooks" / path.name, json.dumps(notebook))


def parts_of_the_manual(readme: str) -> dict[str, list[str]]:
    """{the title of a part: the paths of its pages}, as the README's tables list them."""
    _, *parts = section(readme, MANUAL).split("\n### ")
    return {part.split("\n")[0]: re.findall(r"(?m)^\| \[.*?\]\((.*?\.md)\)", part) for part in parts}


def section(readme: str, heading: str) -> str:
    if heading not in readme:
        sys.exit(f"The site needs the section {heading!r} of README.md, which is missing.")
    return heading + readme.split(heading)[1].split("\n## ")[0]


def search_terms(notebook: str) -> str:
    """Index entries, which a search ranks first: "Table I: thresholds" leads to its notebook by either half."""
    titles = [run.title for run in runs.select(["paper"]) if run.notebook == notebook]
    terms = dict.fromkeys(half.split(",")[0] for title in titles for half in title.split(": "))
    spelled_out = [term.replace("Fig.", "Figure").replace("Table I", "Table 1") for term in terms]
    terms |= dict.fromkeys(spelled_out)
    return "".join(f"```{{index}} ! {term}\n```\n\n" for term in terms)


def front_page(readme: str, pictures: str) -> Iterator[str]:
    """The first commands and where to start, then the README's opening and verdict, and the paper's figures."""
    opening = re.search(r"(?ms)\A# [^\n]*\n(?P<prose>.*?)(?P<commands>^```.*?^```)", readme)
    if not opening:
        sys.exit("The site opens on the first commands of README.md, which are missing.")
    yield "# Integrated MIMO passive radar detection, replicated"
    yield "In a clone of the repository, these commands regenerate the paper's results and test the code."
    yield opening["commands"]
    buttons = " ".join(f"[{text}]({page})" for text, page in FIRST_STEPS.items())
    yield f"~~~{{container}} first-steps\n{buttons}\n~~~"
    yield opening["prose"].split("\n## ")[0]
    yield section(readme, VERDICT)
    yield section(readme, RESULTS)
    yield "## The paper's figures"
    paper = [name for name, run in runs.load().items() if run.group == "paper"]
    for result in re.split(r"\n###? ", pictures):
        if "![" in result and any(f"/{name}_provenance.json" in result for name in paper):
            yield "### " + _LINK.sub(lambda link: from_root(link[1], Path("figures")), result)
    yield "The [gallery](figures/README.md) has every other result, and the [overview](README.md) says how to run them."


def with_links(text: str, folder: Path, pages: Path, known: set[str]) -> str:
    """Bring along every file that the text links to. Source files and folders become pages."""

    def bring(link: re.Match) -> str:
        name = from_root(unquote(link[1]), folder)
        source = ROOT / name
        if name in known or not source.exists():
            return link[0]
        if f"{name}/README.md" in known:
            return f"/{name}/README.md"
        if source.is_dir():
            files = sorted(path for path in source.iterdir() if path.name[0] not in "._" and path.is_file())
            body = with_links(
                "\n".join(f"- [`{path.name}`]({path.name})" for path in files), Path(name), pages, known
            )
        elif source.suffix == ".md":
            body = read(source)
        elif source.suffix == ".png" and not is_shown(link):  # a browser would download it
            body = with_links(f"![{source.stem}]({source.name})", Path(name).parent, pages, known)
        elif source.suffix in _SHOWN_AS:
            body = f"``````{_SHOWN_AS[source.suffix]}\n{read(source)}\n``````"
        else:
            (pages / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source, pages / name)
            return f"/{name}"
        page = "files/" + re.sub(r"(^|/)[._]+", r"\1", name) + ".md"  # web servers hide names like these
        write(pages / page, f"---\norphan: true\nnosearch: true\n---\n# {title_of(name)}\n\n{body}\n")
        return f"/{page}"

    # Every second part is a block of code, in which nothing is a link.
    parts = re.split(r"(?ms)(^```.*?^```)", text)
    parts[::2] = [_LINK.sub(bring, part) for part in parts[::2]]
    return "".join(parts)


def is_shown(link: re.Match) -> bool:
    """Whether a link is that of a picture, as in ![words](path)."""
    return link.string[: link.start()].rpartition("[")[0].endswith("!")


def title_of(name: str) -> str:
    """For a result's file, the title of its run. For any other, its path."""
    of_results = name.startswith(("tables/", "figures/"))
    makers = [
        run for run in runs.load().values() if of_results and Path(name).name.startswith(f"{run.name}_")
    ]
    return max(makers, key=lambda run: len(run.name)).title if makers else f"`{name}`"


def from_root(link: str, folder: Path) -> str:
    return (ROOT / folder / link).resolve().relative_to(ROOT).as_posix()


def in_order_of(text: str, paths: Iterable[Path]) -> list[Path]:
    """As a page's tables and lists link to them, then the others."""
    rows = "\n".join(line for line in text.splitlines() if line.startswith(("|", "-")))
    last = {Path(link[1]).name: link.start() for link in _LINK.finditer(rows)}
    return sorted(paths, key=lambda path: (last.get(path.name, len(rows)), path.name))


def toctree(entries: Iterable[str], caption: str = "") -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "```{toctree}\n" + options + "\n" + "\n".join(entries) + "\n```\n"


def read(path: str | Path) -> str:
    return (ROOT / path).read_text(encoding="utf-8-sig")


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
