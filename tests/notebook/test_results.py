"""Result folders: nothing overwritten unawares, and no words that belong to another run."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import jupytext
import nbformat
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import ROOT

from ipr import notebook
from ipr.notebook import agreement, executed, gallery, results, runs, sweeps


def save(folder, name="fig03", value=0.5, title=None, caption=None, listed=False, **parameters):
    figures = {}
    if title:
        figures["pd"] = Figure(figsize=(1.5, 1))
        figures["pd"].text(0.1, value, title)
    table = pd.DataFrame({"detector": ["=mine", "None"], "pd": [value, None], "trials": 9})
    record = {"parameters": {"name": name, **parameters}, "listed": listed}
    results.store(folder, name, record, {"pd": table}, figures, {}, caption and {"pd": caption})


def stamps(folder):
    return {path: path.stat().st_ino for path in folder.rglob("*") if path.is_file()}


def test_concurrent_runs_are_all_kept_and_the_latest_is_whole(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda level: save(tmp_path, value=level, dnr_db=level), [*range(8), 3, 3]))
    table = notebook.load_runs(tmp_path).dropna()
    assert sorted(table["dnr_db"]) == list(range(8)) and (table["dnr_db"] == table["pd"]).all()
    latest = results.provenance(tmp_path, "fig03")["parameters"]["dnr_db"]
    assert pd.read_csv(tmp_path / "tables" / "fig03_pd.csv")["pd"][0] == latest


def test_folders_of_runs_load_as_one_tidy_table(tmp_path):
    save(tmp_path / "a", L=64, trials=100, snr_db=[1, 2], mnr_db=None)
    save(tmp_path / "deeper" / "b", "other", trials=200, snr_db=[], mnr_db=3)
    table = notebook.load_runs(tmp_path)
    assert table["detector"].tolist() == ["=mine", "None"] * 2
    assert table[["trials", "trials_parameter"]].values[::2].tolist() == [[9, 100], [9, 200]]
    assert table["snr_db"][0] == (1, 2) and table["samples"][0] == 64
    assert notebook.load_runs(tmp_path, "PD", name="other")["mnr_db"].tolist() == [3, 3]
    assert len(notebook.load_runs(tmp_path / "a" / "tables")) == 2
    with pytest.raises(ValueError, match="Choose from: pd"):
        notebook.load_runs(tmp_path, "pfa")
    with pytest.raises(ValueError, match="holds no results"):
        notebook.load_runs(tmp_path / "absent")


def test_a_nominal_pfa_is_never_taken_for_a_measured_one(tmp_path):
    shutil.copytree(ROOT / "tables", tmp_path / "tables")
    table = notebook.load_runs(tmp_path).set_index("name").loc[["fig01", "fig03"]]
    assert table.loc["fig03", "pfa"].isna().all() and set(table["nominal_pfa"]) == {1e-4}
    assert set(table.loc["fig03", "dnr_db"]) == {-10} and table.loc["fig01", "dnr_db"].nunique() > 5


def test_a_second_save_of_one_run_adds_to_the_first(tmp_path):
    save(tmp_path, title="a", caption="Words.")
    results.store(tmp_path, "fig03", {"parameters": {"name": "fig03"}}, {}, {}, {"note.md": "more"})
    record = results.provenance(tmp_path, "fig03")
    assert len(record["files"]) == 4 and record["captions"] == {"pd": "Words."}
    assert all((tmp_path / file).is_file() for file in record["files"])


@pytest.mark.parametrize("damage", ["", "[]", '{"format": 1, "files": ["../../elsewhere"]}'])
def test_a_damaged_record_is_named_and_a_rerun_heals_it(tmp_path, damage):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "fig03_provenance.json").write_text(damage)
    with pytest.raises(ValueError, match=r"fig03_provenance\.json is damaged"):
        notebook.load_runs(tmp_path)
    assert "cannot be read" in gallery.page(tmp_path)
    save(tmp_path)
    assert len(notebook.load_runs(tmp_path)) == 2


def test_the_gallery_stays_true_and_leaves_a_users_page_alone(tmp_path):
    listed = runs.load()["fig03"]
    save(tmp_path, listed=True, **listed.values())
    assert listed.title in gallery.page(tmp_path)
    save(tmp_path, title="a", caption="Pd <b>is</b>\n$5", **listed.values() | {"dnr_db": 30})
    save(tmp_path, "mine", L=64)
    page = gallery.page(tmp_path)
    assert (
        listed.title not in page and "The paper's results" not in page and "ipr reproduce fig03" not in page
    )
    assert all(part in page for part in (r"dnr\_db = 30", r"Pd \<b\>is\</b\> \$5", "L = 64"))
    (tmp_path / "figures" / "README.md").write_text("My notes")
    gallery.write(tmp_path)
    assert (tmp_path / "figures" / "README.md").read_text() == "My notes"


@pytest.mark.parametrize(
    ("change", "refreshed"),
    [
        ({"value": 0.500003}, False),
        ({"value": 0.51}, True),
        ({"title": "b"}, True),
        ({"caption": "Else."}, True),
        ({"L": 1}, True),
    ],
)
def test_a_published_result_is_left_alone_when_it_agrees(tmp_path, monkeypatch, change, refreshed):
    monkeypatch.setenv(results.PUBLISHING, "1")
    first = {"title": "a", "caption": "Words."}
    save(tmp_path, **first)
    before = stamps(tmp_path)
    save(tmp_path, **first | change)
    after = stamps(tmp_path)
    assert len(after) == 4 and {after[path] != before[path] for path in after} == {refreshed}


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("a,95.0012,1.23e-200", "a,95.0013,1.24e-200", True),
        ("-0.00 dB", "0.00 dB", True),
        ("38.2", "38.3", True),
        ("0.5", "0.6", False),
        ("0.02305", "0.02308", False),
        ("5000000", "5000001", False),
        ("holds", "fails", False),
        ("1,2", "1,2\n3,4", False),
    ],
)
def test_what_counts_as_rounding(first, second, same):
    assert agreement.texts(first, second) == agreement.texts(second, first) == same


def test_a_pair_is_refreshed_only_when_it_differs_and_added_cells_are_kept(tmp_path):
    for suffix in (".py", ".ipynb"):
        shutil.copy(ROOT / "notebooks" / f"roc{suffix}", tmp_path)
    source, pair = tmp_path / "roc.py", tmp_path / "roc.ipynb"
    committed, before = pair.read_bytes(), stamps(tmp_path)
    assert executed.refresh_pair(source, nbformat.read(pair, 4), tmp_path) is None
    assert stamps(tmp_path) == before

    fresh, mine = nbformat.read(pair, 4), nbformat.read(pair, 4)
    mine.cells.append(nbformat.v4.new_markdown_cell("A week of notes"))
    nbformat.write(mine, pair)
    copy = executed.refresh_pair(source, fresh, tmp_path / "rescued")
    assert jupytext.read(copy).cells[-1].source == "A week of notes" and pair.read_bytes() == committed

    pair.write_text("<<<<<<< a merge conflict")
    assert "conflict" in executed.refresh_pair(source, fresh, tmp_path / "rescued").read_text()


@pytest.mark.parametrize(
    ("file", "along", "estimate"),
    [("fig01_pfa", "dnr_db", "pfa"), ("fig03_pd", "snr_db", "pd"), ("roc_pd", "nominal_pfa", "pd")],
)
def test_a_sweep_finds_the_curves_in_a_table(file, along, estimate, monkeypatch):
    table = pd.read_csv(ROOT / "tables" / f"{file}.csv").assign(run="a", swept="a")
    drawn = []
    monkeypatch.setattr("ipr.plots.sweep", lambda table, x, y: drawn.append((x, y)))
    sweeps._figure(table, "swept")
    assert drawn == [(along, estimate)]
    monkeypatch.undo()
    doubled = pd.concat([table, table.assign(**{estimate: table[estimate] / 2}, run="b", swept="b")])
    panels = [len(sweeps._figure(each, "swept").axes) for each in (table, doubled)]
    assert panels[1] == 2 * panels[0], "Two curves must not be drawn as one."


def test_a_sweep_of_single_points_is_drawn_along_the_swept_parameter(tmp_path):
    kept = []
    for size in (64, 4096):
        table = pd.DataFrame(
            {"detector": ["rao", "lrt"], "dnr_db": 0, "threshold": 1 / size, "ci_low": 0.9 / size}
        )
        record = {"parameters": {"L": size}}
        table = table.assign(ci_high=1.1 / size, trials=1000, samples=size)
        kept.append(results.store(tmp_path, "t", record, {"thresholds": table}, {}, {}).kept)
    assert "figures/t_by_L_thresholds.png" in sweeps.save(tmp_path, "t", "L", kept)
    assert json.loads((tmp_path / "tables" / "t_by_L_provenance.json").read_bytes())["parameters"] == {
        "L": [64, 4096]
    }
    assert (
        len(notebook.load_runs(tmp_path))
        == len(pd.read_csv(tmp_path / "tables" / "t_by_L_thresholds.csv"))
        == 4
    )


def test_the_indexes_have_groups_and_show_table_one(tmp_path):
    page = gallery.page(ROOT)
    assert (ROOT / "tables" / "table1_thresholds.md").read_text(encoding="utf-8").strip() in page
    assert page.index("\n## The paper's results") < page.index("\n### Fig. 1:") < page.index("\n## Beyond")
    save(tmp_path, "mine")
    gallery.write(tmp_path)
    index = tmp_path / "tables" / "README.md"
    assert "(mine_pd.csv)" in index.read_text(encoding="utf-8")
    index.write_text("# Tables\n\nMy notes")
    gallery.write(tmp_path)
    assert index.read_text() == "# Tables\n\nMy notes"


def test_all_the_published_results_survive_parquet(tmp_path):
    shutil.copytree(ROOT / "tables", tmp_path / "tables")
    save(tmp_path, "odd", L=[64, 128], seed=2**70, scenario={"a": [1]}, detectors=["rao", 1], pfa=True)
    table = notebook.load_runs(tmp_path)
    table.to_parquet(tmp_path / "all.parquet")
    again = pd.read_parquet(tmp_path / "all.parquet")
    assert again.shape == table.shape and again["pd"].equals(table["pd"])
    assert (table["samples"] == 1024).any() and (64, 128) in set(table["samples_values"])


def test_an_edited_table_is_named_and_never_enters_the_kept_copy(tmp_path, recwarn):
    save(tmp_path)
    path = tmp_path / "tables" / "fig03_pd.csv"
    path.write_text(path.read_text().replace(",", ";").replace("0.5", "0,5"))
    assert notebook.load_runs(tmp_path)["pd"][0] == 0.5 and not recwarn

    path.write_text(path.read_text().replace("0,5", "0,9"))
    with pytest.warns(UserWarning, match=r"fig03_pd\.csv differs from the copy that its run kept"):
        assert notebook.load_runs(tmp_path)["pd"][0] == 0.5
    results.store(tmp_path, "fig03", {"parameters": {"name": "fig03"}}, {}, {}, {"note.md": "more"})
    assert notebook.load_runs(tmp_path)["pd"][0] == 0.5


@pytest.mark.parametrize("other", [["a", "b"], [[1, 2], [3, 4]]])
def test_lists_of_unlike_contents_survive_parquet(tmp_path, other):
    for value in [1, 2], other:
        save(tmp_path, shape=value)
    notebook.load_runs(tmp_path).to_parquet(tmp_path / "all.parquet")
    assert pd.read_parquet(tmp_path / "all.parquet")["shape"].nunique() == 2
