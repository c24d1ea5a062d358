"""`ipr detect`, as a user runs it."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from rec_support import quantised, run, standard

import ipr
import ipr_recordings
from ipr_recordings import load_network, write_sigmf
from ipr_recordings.cli import main
from ipr_recordings.synthetic import network_scene

EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "network.toml"


@pytest.fixture
def link(tmp_path):
    for name, channel in zip(("ref.iq", "surv.iq"), standard(), strict=True):
        quantised([channel], "ci16").tofile(tmp_path / name)
    return [
        *("--reference", str(tmp_path / "ref.iq"), "--surveillance", str(tmp_path / "surv.iq")),
        *("--format", "ci16", "--sample-rate", "1e6", "--out", str(tmp_path / "found")),
    ]


def test_one_link(link, tmp_path):
    command = [
        sys.executable,
        "-m",
        "ipr",
        "detect",
        *link,
        "--max-delay",
        "128",
        "--max-doppler",
        "300",
        "--pfa",
        "1e-8",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    cells = pd.read_csv(tmp_path / "found" / "intervals.csv")["cells"].sum()
    assert f"expected false alarms {cells * 1e-8:.3g}" in done.stdout
    assert done.stderr == ""
    found = pd.read_csv(tmp_path / "found" / "detections.csv")
    assert list(found["delay_samples"]) == [40, 77]
    np.testing.assert_allclose(found["doppler_hz"], [152, -99], atol=8)
    assert (tmp_path / "found" / "range_doppler.png").read_bytes().startswith(b"\x89PNG")


def test_progress_warnings_and_an_empty_table(link, tmp_path, capsys):
    with (tmp_path / "ref.iq").open("ab") as file:
        file.write(bytes(4))
    assert main([*link, "--interval", "0.02", "--max-delay", "0", "--pfa", "1e-9"]) == 0
    printed = capsys.readouterr()
    assert "4/4" in printed.err
    assert "Warning: The lengths differ" in printed.out
    header = "time_s,delay_samples,bistatic_range_m,doppler_hz,statistic,p_value,"
    header += "range_resolution_m,range_resolved,doppler_rate_hz_s\n"
    assert (tmp_path / "found" / "detections.csv").read_text() == header


def test_a_part_of_a_file_with_a_header_and_channels_in_blocks(tmp_path):
    blocks = np.stack([quantised([channel], "ci16").reshape(-1, 512) for channel in standard()], axis=1)
    (tmp_path / "both.ci16").write_bytes(b"a header" + blocks.tobytes())
    flags = (
        "--sample-rate 1e6 --skip-bytes 8 --block-samples 256 --start 0.01 --duration 0.05 --min-doppler 120"
    )
    flags += " --tune -1e4 --decimate 2 --pfa 1e-8"
    assert main([str(tmp_path / "both.ci16"), *flags.split(), "--out", str(tmp_path)]) == 0
    (row,) = pd.read_csv(tmp_path / "detections.csv").itertuples()
    assert row.delay_samples == 20 and row.time_s == pytest.approx(0.035, abs=1e-3)


def test_the_help_loads_no_numerical_library():
    code = "import sys, ipr_recordings.cli as c\ntry: c.main(['-h'])\nfinally: print('numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--max-delay" in done.stdout and done.stdout.endswith("False\n")


@pytest.mark.parametrize(
    ("words", "files", "options"),
    [
        (
            "a --samp 1e6 --tune=-3e5 --off -2e3",
            ("a",),
            {"sample_rate_hz": 1e6, "tune_hz": -3e5, "offset": -2e3},
        ),
        ("--reference a --reference-c 1 --no-w", ("a",), {"reference_channel": "1", "whiten": False}),
        ("--no-format-check -- --odd-name", ("--odd-name",), {"check_format": False}),
        ("--det rao lrt,wald --scenario n", ("n",), {"detectors": ["rao", "lrt", "wald"]}),
        ("--scenario n --no-cancel", ("n",), {"cancel_clutter": False}),
    ],
)
def test_the_search_gets_the_flags_that_were_given_and_no_others(
    monkeypatch, tmp_path, words, files, options
):
    def search(*given_files, progress, **given_options):
        assert (given_files, given_options) == (files, options)
        raise StopIteration

    monkeypatch.setattr(ipr_recordings, "load_network", lambda path: [path])
    monkeypatch.setattr(ipr_recordings, "detect", search)
    monkeypatch.setattr(ipr_recordings, "detect_network", search)
    with pytest.raises(StopIteration):
        main(["--out", str(tmp_path), *words.split()])


@pytest.mark.parametrize("name", ["summary.txt", "detections.csv", "range_doppler.png"])
def test_a_file_that_the_results_would_replace_stops_the_command_before_it_searches(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=f"already has {name}.* Choose another folder"):
        main(["no such recording", "--out", str(tmp_path)])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_summary_names_the_inputs_and_no_later_result_replaces_it(link, tmp_path):
    main([*link, "--out", str(tmp_path)])  # beside other files
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    summary = (tmp_path / "summary.txt").read_text()
    assert f"Input: {tmp_path / 'ref.iq'}\nInput: {tmp_path / 'surv.iq'}\nReference: ref.iq." in summary
    with pytest.raises(FileExistsError, match="already has"):
        run(*standard()).save(tmp_path)
    with pytest.raises(ValueError, match="does not look like cf32"):
        main([*link, "--format", "cf32"])
    with pytest.raises(OSError, match="Cannot write"):
        main([*link, "--out", str(tmp_path / "ref.iq" / "found")])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give --reference"),
        (["--surveillance", "b"], "give --reference"),
        (["--scenario", "n.toml", "--max-delay", "5"], "--max-delay does not go with --scenario"),
        (["a", "--no-cancel"], "--no-cancel needs --scenario"),
        (["a", "--max-d", "5"], "could be --max-delay or --max-doppler"),
        (["a", "--format"], "--format needs a value"),
        (["a", "--pfa", "low"], "'low' is not a valid float"),
    ],
)
def test_flags_that_do_not_fit_together(arguments, message, capsys, tmp_path):
    with pytest.raises(SystemExit) as stopped:
        main([*arguments, "--out", str(tmp_path)])
    assert stopped.value.code == 2 and message in capsys.readouterr().err


@pytest.fixture
def network(tmp_path):
    """The example file, beside recordings of the paper's target."""
    pytest.importorskip("sigmf")
    scenario = ipr.Scenario.paper(dnr_db=0, snr_db=-15, samples=2**14)
    tables = tomllib.loads(EXAMPLE.read_text())["recording"]
    for table, link in zip(tables, network_scene(scenario, clock_offsets=[0, 500, -200]), strict=True):
        channels = link.reference, link.surveillance
        if "file" in table:
            write_sigmf(tmp_path / table["file"], channels, scenario.sample_rate_hz)
        else:
            for role, channel in zip(("reference", "surveillance"), channels, strict=True):
                quantised([channel], table["format"]).tofile(tmp_path / table[role])
    (tmp_path / "network.toml").write_text(EXAMPLE.read_text())
    return tmp_path / "network.toml"


def test_a_network_whose_names_stay_text(network, tmp_path, capsys):
    network.write_text(network.read_text().replace('"Rx1"', "'=A1+$\\oops{$'"))
    assert (
        main(["--scenario", str(network), "--no-cancel", "--detectors", "rao,lrt", "--out", str(tmp_path)])
        == 0
    )
    assert "constant offset" in capsys.readouterr().out
    (row,) = pd.read_csv(tmp_path / "detections.csv").itertuples()
    assert np.hypot(row.x_m - 35e3, row.y_m - 45e3) < 150
    assert row.rao > 0 and row.lrt > 0
    assert pd.read_csv(tmp_path / "links.csv")["receiver"][0] == "'=A1+$\\oops{$"
    summary = (tmp_path / "summary.txt").read_text()
    assert f"Input: {network}" in summary and "tx2-rx3-reference.iq" in summary
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_recording_table_takes_the_options_for_raw_files(network):
    before = load_network(network)[1][-1].reference.read()
    network.write_text(network.read_text() + "skip_bytes = 400\n")
    np.testing.assert_array_equal(load_network(network)[1][-1].reference.read(), before[100:])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_network_file_as_windows_saves_it(network, encoding):
    scenario, links, region = load_network(network)
    text = (
        network.read_text()
        .replace("[search]", "[Search]")
        .replace("file =", "FILE =")
        .replace("recordings/", ".\\\\recordings\\\\")
    )
    network.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    again = load_network(network)
    assert (again[0], again[2]) == (scenario, region)
    assert [link.reference.name for link in again[1]] == [link.reference.name for link in links]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("[search]", "[target]"), r"headed \[search\]"),
        (("velocity_m_s", "velocity"), "Did you mean 'velocity_m_s'"),
        (("[30, 40]", "[40, 30]"), "lowest, highest"),
        (("[30, 40]", "[30, 40], 0"), "a range for each coordinate"),
        (("carrier_hz = 600e6", ""), "needs its carrier_hz"),
        (("sample_rate_hz = 1e6", "sample_rate_hz = 2e6"), "sample rates disagree"),
        (('transmitter = "Tx1"', ""), "names of its transmitter"),
        (("surveillance =", "file ="), "either file"),
    ],
)
def test_mistakes_in_a_network_file(network, change, message):
    network.write_text(network.read_text().replace(*change))
    with pytest.raises(ValueError, match=message):
        load_network(network)


def test_the_core_does_not_import_the_recordings():
    code = "import sys, ipr, ipr.notebook.cli; sys.exit(any(name.startswith('ipr_recordings') for name in sys.modules))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
