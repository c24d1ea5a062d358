"""The `ipr` command. Each subcommand imports what it needs, so that --help answers at once."""

import datetime
import io
import sys
import textwrap
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ipr import __version__

_LIST_WIDTH = 106  # characters in a line of `ipr list`, after its indent


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def _ipr() -> None:
    """Integrated MIMO passive radar detection: the paper's results, and your own recordings."""


@_ipr.command()
@click.argument("names", nargs=-1)
@click.option("--quick", is_flag=True, help="Few trials, at a looser Pfa.")
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), help="Folder for figures/ and tables/."
)
@click.option("-p", "pairs", nargs=2, multiple=True, metavar="NAME VALUE", help="Set a notebook parameter.")
@click.option("-y", "documents", multiple=True, metavar="YAML", help="Set parameters, as in 'pfa: 1e-3'.")
@click.option(
    "--sweep", "sweeps", nargs=2, multiple=True, metavar="NAME A,B,C",
    help="Run once for each value of a parameter, and draw the results together.",
)  # fmt: skip
@click.option("--column", is_flag=True, help="Also draw each figure at a journal's column width.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the trials on this Dask cluster.")
def reproduce(
    names: Sequence[str],
    quick: bool,
    out: Path | None,
    pairs: Sequence[tuple[str, str]],
    documents: Sequence[str],
    sweeps: Sequence[tuple[str, str]],
    column: bool,
    scheduler: str | None,
) -> None:
    """Regenerate results. NAMES are runs or groups from `ipr list`, or the paths of your own
    notebooks (.py or .ipynb). The default is all the listed runs.

    Only runs with their listed parameters write to the repository's figures/ and tables/.
    Others write to output/, or to --out.
    """
    # jsonschema spends seconds on building this optional checker of web addresses, which no notebook needs.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from ipr.notebook import runner, runs

    if len(sweeps) > 1:
        raise ValueError(
            "--sweep takes one parameter. For a grid, repeat the command with -p and the same --out."
        )
    if sweeps and not names:
        raise ValueError("Name the run to sweep, as in: ipr reproduce fig03 --sweep dnr_db -10,0,5")
    sweep = (sweeps[0][0], _items(sweeps[0][1])) if sweeps else None
    overrides: dict[str, Any] = {}
    for document in documents:
        overrides |= _parameters_in(document)
    overrides |= dict(pairs)

    started = time.monotonic()
    selected = runs.select(names)
    folder = runner.reproduce(
        selected, quick=quick, out=out, overrides=overrides, scheduler=scheduler, sweep=sweep, column=column
    )
    click.echo(f"Finished in {time.monotonic() - started:.0f} s. See {folder / 'figures' / 'README.md'}")


@_ipr.command("list")
@click.argument("names", nargs=-1)
def list_runs(names: Sequence[str]) -> None:
    """Show the runs and their parameters. With NAMES, explain each parameter too."""
    from ipr.notebook import runs

    for run in runs.select(names):
        file = "" if run.is_own else f"  ({run.notebook}.ipynb)"
        click.echo(f"{run.name}  [{run.group}]  {run.title}{file}")
        values = run.defaults() | run.values()
        # Without its spaces, a list is not broken across lines.
        settings = {name: f"{name}={value!r}".replace(", ", ",") for name, value in values.items()}
        if names:
            for name, text in settings.items():
                click.echo(f"    {text:<28} {run.declared[name].help}")
        else:
            lines = textwrap.fill(" ".join(settings.values()), _LIST_WIDTH)
            click.echo(textwrap.indent(lines, "    "))


@_ipr.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
@click.argument("arguments", nargs=-1, type=click.UNPROCESSED)
def detect(arguments: Sequence[str]) -> None:
    """Find targets in IQ recordings."""
    from ipr_recordings import cli

    sys.exit(cli.main(list(arguments)))


def _items(text: str) -> list[str]:
    """The items of "a,b" or "[a,b]". Each may be a list itself, as in "[a,b],[c]"."""
    from ipr.engine.sources import items_of

    items = items_of(text)
    if len(items) == 1 and items[0].startswith("[") and items[0].endswith("]"):
        items = items_of(items[0][1:-1])
    return [item.strip("'\"") for item in items]


def _parameters_in(text: str) -> dict[str, Any]:
    """The names and values in the YAML of a -y."""
    import yaml

    try:
        values, as_typed = yaml.safe_load(text), yaml.load(text, yaml.BaseLoader)
        # As with -p, the parameter's type decides what 007 or 2026-12-24 means.
        return {
            str(name): as_typed.get(name, value) if type(value) in (int, float, datetime.date) else value
            for name, value in values.items()
        }
    except (yaml.YAMLError, AttributeError):
        raise ValueError(f"-y takes names and values, as in 'pfa: 1e-3', not {text!r}.") from None


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit. Bad input ends it with a message, and not with a traceback."""
    # A console's encoding, such as cp932, may lack some characters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # On Windows, Click would otherwise expand *, ~ and %NAME% in every argument, even in a parameter's value.
        _ipr(arguments, prog_name="ipr", windows_expand_args=False)
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"Error: {error}")
