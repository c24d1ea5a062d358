"""Writing several files all or not at all, and reading text however it was saved."""

import errno
import os
from pathlib import Path

import pandas as pd
import pytest

from ipr.files import writing
from ipr.files.text import csv_text, read_text

OLD = {"a.png": "old a", "b.csv": "old b", "c.json": "old c", "stale.md": "old"}
NEW = {"a.png": "new a", "added.pdf": "new", "b.csv": "new b", "c.json": "new c"}


@pytest.fixture(params=["with hard links", "without"])
def folder(request, tmp_path, monkeypatch):
    def no_link(*paths, **options):
        raise OSError(errno.EPERM, "Operation not permitted")

    if request.param == "without":
        monkeypatch.setattr(os, "link", no_link)
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write(folder):
    writing.atomic_write_all({folder / name: text for name, text in NEW.items()}, [folder / "stale.md"])


def hold_open(monkeypatch, is_held):
    """As on Windows, where a file that a program has open can be neither replaced nor deleted."""

    def guarded(operation):
        def call(*paths, **options):
            if is_held(*map(Path, paths)):
                raise PermissionError(errno.EACCES, "Access is denied")
            return operation(*paths, **options)

        return call

    monkeypatch.setattr(Path, "replace", guarded(Path.replace))
    monkeypatch.setattr(Path, "unlink", guarded(Path.unlink))


def test_a_write_leaves_the_new_files_and_nothing_else(folder):
    write(folder)
    assert contents(folder) == NEW


@pytest.mark.parametrize("held", OLD)
def test_one_open_file_leaves_them_all_old(folder, monkeypatch, held):
    hold_open(monkeypatch, lambda *paths: folder / held in paths)
    with pytest.raises(PermissionError, match=f"{held}: Access is denied. No file was changed.*close it"):
        write(folder)
    assert contents(folder) == OLD


@pytest.mark.parametrize("last", NEW)
def test_an_interrupt_between_two_renames_leaves_them_all_old(folder, monkeypatch, last):
    replace = Path.replace

    def interrupted(source, target):
        replace(source, target)
        if target.name == last and source.suffix == ".tmp":
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(folder)
    assert contents(folder) == OLD


def test_a_roll_back_that_fails_says_so_and_keeps_the_old_file(folder, monkeypatch):
    hold_open(monkeypatch, lambda *paths: paths[-1].name == "b.csv" or paths[0].suffix == ".old")
    with pytest.raises(OSError, match=r"could not be undone.*a\.png \(the old one is kept as") as caught:
        write(folder)
    (backup,) = folder.glob(".a.png.*")
    assert backup.read_text() == "old a" and backup.name in str(caught.value)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_is_the_same_however_it_was_saved(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(f"# Côte{ending}b{ending}".encode(encoding))
    assert read_text(tmp_path / "a", "notebook", 100) == "# Côte\nb\n"


def test_no_cell_or_header_of_a_csv_is_a_formula():
    table = pd.DataFrame({"=a": ["@b", "c"], "n": pd.array([12345, None], "Int64"), "x": [-1 / 3, 2]})
    before = table.copy()
    assert csv_text(table, digits=3, missing="NaN") == "'=a,n,x\n'@b,12345,-0.333\nc,NaN,2\n"
    assert table.equals(before)
