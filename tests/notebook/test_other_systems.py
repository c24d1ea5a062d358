"""Network drives, macOS and Windows. These are mocks: each imitates the one trait of a system that matters."""

import errno
import io
import os
import sys
from pathlib import Path

import click
import pandas as pd
import pytest
from filelock import FileLock

from ipr import notebook
from ipr.files import writing
from ipr.notebook import cli, results


def save(folder, name="mine", **values):
    tables = {key: pd.DataFrame({"pd": [value]}) for key, value in values.items()}
    notebook.Notebook({"name": name}, None, folder).save(tables)


def refuse(error):
    def refusing(*arguments, **options):
        raise error

    return refusing


@pytest.mark.parametrize(
    "error",
    [OSError(errno.ENOLCK, "No locks"), PermissionError(errno.EACCES, "Denied"), NotImplementedError()],
)
def test_a_result_is_saved_where_no_lock_can_be_had(tmp_path, monkeypatch, error):
    monkeypatch.setattr(FileLock, "acquire", refuse(error))
    save(tmp_path, pd=0.5)
    assert notebook.load_runs(tmp_path)["pd"].tolist() == [0.5] and (tmp_path / "figures/README.md").is_file()


def test_a_run_is_kept_although_the_latest_is_open_in_a_spreadsheet(tmp_path, monkeypatch):
    save(tmp_path, pd=0.5)
    replace, held = Path.replace, tmp_path / "tables" / "mine_pd.csv"
    denied = refuse(PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(Path, "replace", lambda old, new: (denied if new == held else replace)(old, new))
    with pytest.raises(PermissionError, match=r"The result is kept in .*mine-"):
        save(tmp_path, pd=0.7)
    assert sorted(notebook.load_runs(tmp_path)["pd"]) == [0.5, 0.7] and "0.5" in held.read_text()


def test_a_folder_of_another_user_is_refused_at_the_first_try(tmp_path, monkeypatch):
    """Windows says that any folder can be written, and `tempfile` then takes a refusal for a clash of names."""
    (tmp_path / "runs").mkdir()
    tries, real_open = [], os.open

    def guarded(path, *arguments, **options):
        if "runs" not in Path(path).parts:
            return real_open(path, *arguments, **options)
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "open", guarded)
    with pytest.raises(writing.UnwritableError, match="runs is read-only"):
        results.check_folder(tmp_path)
    assert len(tries) == 1


@pytest.fixture
def ignoring_case(tmp_path, monkeypatch):
    """A folder in which a name finds the file of any letter case, and a file that is replaced keeps its own."""
    listdir = os.listdir

    def on_disk(path):
        if not isinstance(path, str | Path) or tmp_path not in Path(path).parents:
            return path
        parent, name = Path(on_disk(Path(path).parent)), Path(path).name
        try:
            return str(parent / next(each for each in listdir(parent) if each.lower() == name.lower()))
        except (StopIteration, OSError):
            return str(parent / name)

    def folded(function):
        return lambda *arguments, **options: function(*map(on_disk, arguments), **options)

    for name in ("stat", "lstat", "open", "mkdir", "unlink", "link", "replace", "scandir", "listdir"):
        monkeypatch.setattr(os, name, folded(getattr(os, name)))
    monkeypatch.setattr(io, "open", folded(io.open))
    (tmp_path / "probe").touch()
    assert (tmp_path / "PROBE").is_file()
    return tmp_path


@pytest.mark.parametrize("second", [{"name": "Mine", "pd": 0.7}, {"name": "mine", "Pd": 0.7, "more": 0.1}])
def test_another_letter_case_loses_nothing(ignoring_case, second):
    save(ignoring_case, pd=0.5, more=0.2)
    save(ignoring_case, **second)
    assert "0.7" in (ignoring_case / "tables" / "mine_pd.csv").read_text()
    assert results.names(ignoring_case) == [second["name"]]
    table = notebook.load_runs(ignoring_case)
    assert {0.5, 0.7} <= set(table["pd"]) and table["run"].nunique() == 2


def test_two_files_that_would_overwrite_each_other_are_refused(ignoring_case):
    with pytest.raises(OSError, match="other letter case"):
        save(ignoring_case, pd=0.5, Pd=0.7)


def test_arguments_are_not_expanded_on_windows(monkeypatch, capsys):
    monkeypatch.setattr(click.core, "os", type("Windows", (), {**vars(os), "name": "nt"}))
    monkeypatch.setattr(sys, "argv", ["ipr", "list", "*"])
    with pytest.raises(SystemExit, match=r"Unknown run '\*'"):
        cli.main()


def test_a_japanese_console_shows_what_it_can(tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp932")
    monkeypatch.setattr(sys, "stdout", console)
    notebook.say("é 日本")
    (tmp_path / "é.py").write_text('name: str = "mine"  # 5 µs', encoding="utf-8")
    with pytest.raises(SystemExit) as stopped:
        cli.main(["list", str(tmp_path / "é.py")])
    console.flush()
    printed = console.buffer.getvalue().decode("cp932")
    assert stopped.value.code == 0 and r"\xe9 日本" in printed and r"5 \xb5s" in printed


def test_yaml_keeps_text_that_looks_like_a_number():
    given = cli._parameters_in("{name: 007, out: 2026-12-24, flag: true, dnr_db: [1]}")
    assert given == {"name": "007", "out": "2026-12-24", "flag": True, "dnr_db": [1]}
