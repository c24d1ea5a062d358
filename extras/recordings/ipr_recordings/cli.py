"""`ipr detect`: the command line for recordings. It imports the search only when it runs one."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource
from tqdm import tqdm

import ipr_recordings as recordings
from ipr.files.writing import check_writable

_SHOWN = 15  # detections that are printed; the CSV file has them all

# The line "\b" keeps click from wrapping the paragraph below it.
_EXAMPLES = """\b
Examples:
  ipr detect --reference ref.iq --surveillance surv.iq --format ci16 --sample-rate 2e6 --out found
  ipr detect both.sigmf-meta --max-delay 256 --max-doppler 500 --out found
  ipr detect fm-band.sigmf-meta --tune -300e3 --start 10 --duration 30 --min-doppler 5 --out found
  ipr detect --scenario network.toml --out found
"""


def _text(flag: str, metavar: str, help: str) -> click.Option:
    return click.Option([flag], metavar=metavar, help=help)


def _number(flag: str, help: str, metavar: str = "N") -> click.Option:
    return click.Option([flag], type=float, metavar=metavar, help=help)


def _quantity(flag: str, unit: str, help: str) -> click.Option:
    """Its argument in Python ends in the unit: --sample-rate sets `sample_rate_hz`."""
    argument = f"{flag.removeprefix('--').replace('-', '_')}_{unit}"
    return click.Option([flag, argument], type=float, metavar=unit.upper(), help=help)


def _switch_off(flag: str, argument: str, help: str) -> click.Option:
    return click.Option([flag, argument], is_flag=True, flag_value=False, default=True, help=help)


# Each option that is given becomes an argument of `recordings.detect` or `recordings.detect_network`.
_FOR_ONE_LINK = [
    _text(
        "--reference",
        "FILE",
        "SigMF, WAV, KrakenSDR .iqf or a folder of them, Linrad .raw, .npy, .mat or raw IQ.",
    ),
    _text("--surveillance", "FILE", "The other channel, in any of those formats."),
    _text("--format", "TYPE", "The samples of raw files: cu8, ci8, ci16 or cf32."),
    _quantity("--sample-rate", "hz", "Needed unless the files state it."),
    _number("--max-delay", "In samples after the direct path (default 128)."),
    _quantity("--max-doppler", "hz", "Of both signs (default 300)."),
    _quantity("--tune", "hz", "Search one station, this far above the middle of the band."),
    _number("--decimate", "Divide the sample rate by this (default, if tuned: to about 240 kS/s)."),
    _quantity("--start", "s", "Seconds to skip."),
    _quantity("--duration", "s", "Seconds to search."),
    _number("--channels", "How many a raw file interleaves (default 2 in a lone file, else 1)."),
    _text("--reference-channel", "N", "A number from 0, or the name of a .mat array or archived recording."),
    _text("--surveillance-channel", "N", "The same for the other channel."),
    _number("--skip-bytes", "The length of a raw file's header."),
    _number("--block-samples", "A raw file's channels alternate in blocks of this many samples."),
    _text("--member", "NAME", "Which recording of a SigMF archive to search."),
    _number("--offset", "Samples by which the surveillance lags (default: find it)."),
    _switch_off("--no-format-check", "check_format", "Trust --format."),
]
_FOR_A_NETWORK = [
    _text("--scenario", "FILE", "TOML with the sites, a recording for each link, and the region."),
    _text("--detectors", "NAME...", "Others to evaluate on the detections, such as rao."),
    _switch_off("--no-cancel", "cancel_clutter", "The surveillance has no direct path."),
]
_FOR_BOTH = [
    click.Option(
        ["--out"], required=True, metavar="DIR", help="Folder for the results. No file in it is replaced."
    ),
    _number("--pfa", "Per cell (default 1e-6; for a network, 0.01 over the number of cells).", "PFA"),
    _quantity("--interval", "s", "Seconds integrated at a time."),
    _quantity("--min-doppler", "hz", "Leave smaller Doppler shifts out."),
    _number(
        "--clutter-delay", "The largest delay cancelled (default: past those searched, and any far clutter)."
    ),
    _number("--max-offset", "The offsets sought first, and the longest drop, in samples (default 250000)."),
    _switch_off("--no-whiten", "whiten", "Leave narrowband interference in."),
]
_SECTIONS = {"Options": _FOR_BOTH, "One link": _FOR_ONE_LINK, "A network": _FOR_A_NETWORK}


class _Command(click.Command):
    """Adds three things that click lacks: shortened flags, several words after --detectors, and help in sections."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        options = {flag: each for each in self.get_params(ctx) for flag in each.opts if flag.startswith("--")}
        waiting, words = list(args), []
        while waiting and waiting[0] != "--":  # after "--", every word is a file's name
            word = waiting.pop(0)
            if not word.startswith("--"):
                words.append(word)
                continue
            start, has_value, value = word.partition("=")
            flag = _in_full(start, list(options), ctx)
            if has_value:
                words.append(f"{flag}={value}")
            elif flag not in options or getattr(options[flag], "is_flag", False):
                words.append(flag)
            elif not waiting or waiting[0].startswith("--"):
                ctx.fail(f"{flag} needs a value.")
            else:
                value = waiting.pop(0)
                while flag == "--detectors" and waiting and not waiting[0].startswith("-"):
                    value += f",{waiting.pop(0)}"
                words += [flag, value]
        return super().parse_args(ctx, words + waiting)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, options in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([line for option in options if (line := option.get_help_record(ctx))])


def _in_full(start: str, flags: list[str], ctx: click.Context) -> str:
    """The one flag that begins with `start`. If there is none, click will say so and suggest another."""
    matches = [flag for flag in flags if flag.startswith(start)]
    if start in flags or not matches:
        return start
    if len(matches) > 1:
        ctx.fail(f"{start} is ambiguous: it could be {' or '.join(matches)}.")
    return matches[0]


@click.command(
    "detect",
    cls=_Command,
    params=[click.Argument(["file"], required=False), *_FOR_BOTH, *_FOR_ONE_LINK, *_FOR_A_NETWORK],
    epilog=_EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
@click.pass_context
def _detect(ctx: click.Context, /, **every: Any) -> None:
    """Detect targets in IQ recordings, at a stated false-alarm rate.

    FILE is a recording with both channels, the reference first. For two files, give --reference and
    --surveillance. For a network, give --scenario. A flag may be shortened, and -h or --help shows this page.
    """
    # What was not given is left out, so that the defaults stand in one place, in the Python functions.
    options = {
        name: value
        for name, value in every.items()
        if ctx.get_parameter_source(name) is ParameterSource.COMMANDLINE
    }
    _check_combination(options, ctx)
    out = Path(options.pop("out")).expanduser()
    check_writable(out)
    from ipr_recordings.report import results  # only now, so that --help loads no numerical library

    results.check_unused(out, results.NETWORK_FILES if "scenario" in options else results.LINK_FILES)

    with _Progress() as progress, warnings.catch_warnings():
        warnings.simplefilter("ignore", recordings.RecordingWarning)  # the summary has them
        result = _search(options, progress)
    written = result.save(out)

    print(result.summary())
    if len(result.detections):
        print(result.detections.head(_SHOWN).to_string(index=False, float_format="{:.6g}".format))
    if len(result.detections) > _SHOWN:
        print(f"... and {len(result.detections) - _SHOWN} more.")
    print(f"Wrote {', '.join(path.name for path in written)} in {out}")


def main(argv: Sequence[str]) -> int:
    """Run the command, and return 0.

    --help exits with status 0, and a mistake in the flags with status 2. Other bad input raises ValueError,
    OSError or ImportError, for the caller to print.
    """
    try:
        with _detect.make_context("ipr detect", list(argv)) as ctx:
            _detect.invoke(ctx)
    except click.exceptions.Exit as stop:
        sys.exit(stop.exit_code)
    except click.UsageError as error:
        error.show()
        sys.exit(error.exit_code)
    return 0


def _check_combination(options: dict[str, Any], ctx: click.Context) -> None:
    """Refuse flags for one link beside flags for a network, and a command that names nothing to search."""
    if "scenario" in options:
        foreign = [option.opts[0] for option in _FOR_ONE_LINK if option.name in options]
        if "file" in options:
            ctx.fail("FILE does not go with --scenario")
        if foreign:
            ctx.fail(f"{foreign[0]} does not go with --scenario")
        return
    if foreign := [option.opts[0] for option in _FOR_A_NETWORK if option.name in options]:
        ctx.fail(f"{foreign[0]} needs --scenario")
    if _sources(options) not in (["file"], ["reference"], ["reference", "surveillance"]):
        ctx.fail("give --reference and --surveillance, or one FILE with both channels, or --scenario")


def _sources(options: dict[str, Any]) -> list[str]:
    """The options that name one link's files, in the order in which `recordings.detect` takes them."""
    return [name for name in ("file", "reference", "surveillance") if name in options]


def _search(
    options: dict[str, Any], progress: Callable[[int, int], None]
) -> "recordings.LinkResult | recordings.NetworkResult":
    if "scenario" not in options:
        files = [options.pop(name) for name in _sources(options)]
        return recordings.detect(*files, **options, progress=progress)
    if "detectors" in options:
        options["detectors"] = options["detectors"].replace(",", " ").split()
    path = options.pop("scenario")
    result = recordings.detect_network(*recordings.load_network(path), **options, progress=progress)
    return replace(result, files=(str(Path(path).expanduser().absolute()), *result.files))


class _Progress:
    """A bar on standard error, shown once there is more than one interval."""

    bar: tqdm | None = None

    def __call__(self, done: int, total: int) -> None:
        if self.bar is None and total > 1:
            seconds_between_updates = 0.1 if sys.stderr.isatty() else 10  # a log file keeps every update
            self.bar = tqdm(total=total, unit="interval", mininterval=seconds_between_updates)
        if self.bar is not None:
            self.bar.update(done - self.bar.n)

    def __enter__(self) -> "_Progress":
        return self

    def __exit__(self, *details: object) -> None:
        if self.bar is not None:
            self.bar.close()
