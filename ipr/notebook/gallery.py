"""The two indexes of a folder: the gallery in figures/, and the list in tables/. Their words come from the results."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from ipr.files.writing import atomic_write
from ipr.notebook import collection, results, runs
from ipr.report import escape, title

_GALLERY_OPENING = "# Gallery\n\nWritten by `ipr"
_TABLES_OPENING = "# Tables\n\nWritten by `ipr"
_OTHERS = "Your own results"
_HEADINGS = {
    "paper": "The paper's results",
    "checks": "Checks of the paper",
    "tutorial": "Tutorials",
    "beyond": "Beyond the paper",
    "recordings": "Recordings",
}
_UNREADABLE = "Its record cannot be read. Run it again."


class _Entry(NamedTuple):
    """One result. If its record cannot be read, that is empty."""

    name: str
    record: Mapping[str, Any]
    run: runs.Run | None
    """The listed run, if `ipr reproduce` made the result just as that is listed. A cell may have changed any other."""

    @property
    def group(self) -> str:
        return _HEADINGS.get(self.run.group, self.run.group.capitalize()) if self.run else _OTHERS

    @property
    def title(self) -> str:
        words = self.run.title.removeprefix(f"{self.group}: ") if self.run else self.name
        return escape(words[0].upper() + words[1:] if self.run else words)

    @property
    def files(self) -> list[str]:
        return [*self.record.get("files", []), f"tables/{self.name}_provenance.json"]


def write(folder: Path) -> None:
    """Bring both pages up to date. A README.md that someone else wrote in their place is left alone."""
    with results.lock(folder) if folder != runs.CHECKOUT else contextlib.nullcontext():
        entries = _entries(folder)
        _refresh(folder / "figures" / "README.md", _GALLERY_OPENING, _gallery(folder, entries))
        _refresh(folder / "tables" / "README.md", _TABLES_OPENING, _tables(entries))


def page(folder: Path) -> str:
    """The gallery: the listed runs in their groups, then any other result."""
    return _gallery(folder, _entries(folder))


def tables_page(folder: Path) -> str:
    """The index of tables/, in the same order."""
    return _tables(_entries(folder))


def _refresh(path: Path, opening: str, text: str) -> None:
    earlier = path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else opening
    if earlier.startswith(opening) and text != earlier:
        atomic_write(path, text)


def _entries(folder: Path) -> list[_Entry]:
    listed, present = runs.load(), results.names(folder)
    entries = []
    for name in [*(name for name in listed if name in present), *(n for n in present if n not in listed)]:
        record = None
        with contextlib.suppress(ValueError):
            record = results.provenance(folder, name)
        entries.append(
            _Entry(name, record or {}, listed.get(name) if record and record.get("listed") else None)
        )
    groups = [entry.group for entry in entries]
    return sorted(entries, key=lambda entry: (entry.run is None, groups.index(entry.group)))


def _gallery(folder: Path, entries: list[_Entry]) -> str:
    parts = [f"{_GALLERY_OPENING}`. Each result links to its numbers and to what made it."]
    for group, members in groupby(entries, key=lambda entry: entry.group):
        parts.append(f"## {group}")
        for entry in members:
            parts.append(f"### {entry.title}")
            parts += _section(folder, entry) if entry.record else [_UNREADABLE]
    return "\n\n".join(parts) + "\n"


def _section(folder: Path, entry: _Entry) -> Iterator[str]:
    name, record, run = entry
    if not run:
        yield from map(escape, _made_with(folder, entry))
    pictures = [Path(file) for file in entry.files if file.endswith(".png")]
    for picture in pictures:
        yield f"![{escape(picture.stem)}]({quote(picture.name)})"
        if caption := record.get("captions", {}).get(picture.stem.removeprefix(f"{name}_")):
            yield escape(caption)
    if not pictures:  # a result such as Table I is shown by its Markdown table
        paths = [folder / file for file in entry.files if file.endswith(".md") and (folder / file).is_file()]
        texts = [path.read_text(encoding="utf-8-sig", errors="replace").strip() for path in paths]
        yield from (text for text in texts if text.startswith("|"))

    notebooks = [(results.kept_folder(Path(), name, record) / "notebooks" / f"{name}.ipynb").as_posix()]
    if run and folder == runs.CHECKOUT:
        notebooks.append(f"notebooks/{run.notebook}.ipynb")
    linked = [file for file in notebooks if (folder / file).is_file()][:1]
    linked += [file for file in entry.files if not file.endswith(".png")]
    command = [f"`ipr reproduce {name}`"] if run else []
    yield " · ".join([*command, *(_link(file, f"../{file}") for file in linked)])


def _made_with(folder: Path, entry: _Entry) -> Iterator[str]:
    """What each table says of itself, and then the parameters of which no table says anything."""
    values = dict(entry.record.get("parameters", {}))
    keys_by_words: dict[str, list[str]] = {}
    for key, path in collection.table_files(folder, entry.name, entry.record).items():
        # A user may have removed the table, or edited it.
        with contextlib.suppress(OSError, ValueError, TypeError):
            words, table = _described(path, path.stat().st_mtime_ns)
            values = collection.further_parameters(values, table)
            if words:
                keys_by_words[words] = [*keys_by_words.get(words, []), key]
    for words, keys in keys_by_words.items():
        yield f"In {', '.join(keys)}: {words}."

    unconfirmed = entry.record.get("unconfirmed", ())
    stated = [
        f"{name} = {json.dumps(value, ensure_ascii=False)}" + " (unconfirmed)" * (name in unconfirmed)
        for name, value in values.items()
        if name != "name" and value not in ("", [], None)
    ]
    if edited := entry.record.get("edited"):
        stated.append(f"edited formulas for {', '.join(edited)}")
    if stated:
        yield f"Made with {', '.join(stated)}."


@lru_cache(maxsize=1024)
def _described(path: Path, _modified: int) -> tuple[str, pd.DataFrame]:
    """A table's title and its columns. Every save writes the gallery again, and most tables are as they were."""
    table = pd.read_csv(path, encoding_errors="replace")
    return ", ".join(title(table).splitlines()), table.head(0)


def _tables(entries: list[_Entry]) -> str:
    parts = [
        f"{_TABLES_OPENING}`. A CSV file holds the numbers behind the figure of the same name in the "
        "[gallery](../figures/README.md), and a provenance file records how a result was made."
    ]
    for group, members in groupby(entries, key=lambda entry: entry.group):
        rows = ["| Result | Files |", "|---|---|"]
        for entry in members:
            links = [_link(file, Path(file).name) for file in entry.files if file.startswith("tables/")]
            rows.append(f"| {entry.title} | {' · '.join(links) if entry.record else _UNREADABLE} |")
        parts += [f"## {group}", "\n".join(rows)]
    return "\n\n".join(parts) + "\n"


def _link(file: str, target: str) -> str:
    return f"[{escape(Path(file).name)}]({quote(target)})"
