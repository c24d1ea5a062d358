"""What every notebook does first and last: check its parameters, and save its result."""

import contextlib
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from IPython import get_ipython
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ipr import engine, plots, report
from ipr.engine import Source, _cores, columns, sampled, sources
from ipr.engine.registry import Detectors
from ipr.files import functions
from ipr.files.scenario_file import load_scenario
from ipr.notebook import gallery, results, runs
from ipr.notebook.variables import Variables, plain
from ipr.scenario import Scenario

_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")
_PILOT_BLOCKS = 3  # that `say_how_long` times on each core: about a third of a second
_LONG_WAIT_S = 20


def say(*paragraphs: str) -> None:
    """Show computed text: as Markdown in a notebook, and as it is in a script. Empty paragraphs are left out.

    >>> say(f"Pd is {0.9:.0%}.", "")
    Pd is 90%.
    """
    _show("\n\n".join(filter(None, paragraphs)))


class Notebook:
    """A running notebook. Its members read the notebook's variables when they are used.

    `start` makes one. A script can make one from its `parameters`, its `network` and the `folder` for its results.

    >>> Notebook({"name": "mine", "L": 64}).scenario(dnr_db=5).samples
    64
    """

    def __init__(
        self,
        parameters: Mapping[str, Any] | Variables,
        network: Scenario | None = None,
        folder: Path | None = None,
    ) -> None:
        self._parameters = parameters
        self._network = network
        self._folder = folder

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The present values, in their declared types."""
        return self._parameters.read() if isinstance(self._parameters, Variables) else self._parameters

    @property
    def folder(self) -> Path:
        """Where the results go."""
        given = self._folder or self.parameters.get("out") or os.environ.get("IPR_OUT")
        return Path(given or runs.scratch_folder()).expanduser()

    @property
    def network(self) -> Scenario:
        """The scenario file's network, or else the paper's, with the parameters `L` and `fluctuation`."""
        if self._network:
            return self._network
        values = (
            self._parameters.read(strict=True)
            if isinstance(self._parameters, Variables)
            else self._parameters
        )
        in_file = load_scenario(values["scenario"]) if values.get("scenario") else Scenario.paper()
        fluctuation = values.get("fluctuation") or in_file.fluctuation
        return in_file.replace(samples=values.get("L", in_file.samples), fluctuation=fluctuation)

    def scenario(self, **changes: Any) -> Scenario:
        """The `network`, with some fields of `Scenario` changed, as in `run.scenario(dnr_db=0)`."""
        return self.network.replace(**changes)

    @property
    def source(self) -> Source | None:
        """The signal model that the parameter `source` names, to pass to the engine as `source=run.source`.

        The parameter is a waveform such as "ofdm", fields of `ipr.Channel` such as "waveform=fm,leakage_db=10" or a
        mapping of them, a function, or "my_file.py:function". Left empty it gives None, which is the paper's model.

        >>> Notebook({"name": "mine", "source": "ofdm"}).source
        Channel(waveform='ofdm')
        """
        if "source" not in self.parameters:
            raise ValueError(
                'This notebook has no parameter source. Add `source: str = ""` to its parameters cell.'
            )
        return sources.named(self.parameters["source"])

    @property
    def threshold_source(self) -> Source | None:
        """The model that the thresholds assume. That is `source`, unless the parameter of this name says another."""
        given = self.parameters.get("threshold_source")
        return sources.named(given) if given else self.source

    def say_how_long(self, trials: float, detectors: Detectors = None) -> None:
        """If there is a source, time a few of its trials, and say so if that many `trials` will take long.

        The message goes to the standard error stream, which `ipr reproduce` shows at once.
        """
        source, network = self.source or self.threshold_source, self.network
        if source is None:
            return
        engine.simulate(network, 2, detectors=detectors, source=source)  # whatever is compiled is not timed
        timed = _PILOT_BLOCKS * _cores.available() * sampled.block_size(network)
        started = time.perf_counter()
        engine.simulate(network, timed, detectors=detectors, source=source)
        seconds = (time.perf_counter() - started) * trials / timed
        if seconds >= _LONG_WAIT_S:
            message = (
                f"{self.parameters['name']} simulates about {trials:,.0f} trials on samples, which will take about "
                f"{seconds / 60:,.1f} minutes here. For a first look, lower trials and raise pfa, as --quick does."
            )
            print(message, file=sys.stderr, flush=True)

    def save(
        self,
        tables: Mapping[str, pd.DataFrame] | None = None,
        figures: Mapping[str, Figure] | None = None,
        texts: Mapping[str, str] | None = None,
        captions: Mapping[str, str] | None = None,
        *,
        column: bool = False,
    ) -> None:
        """Write the result, with the notebook's parameters in a provenance file.

        A table of the engine says in its own columns what it was made with, whatever the parameters now are.

        Parameters
        ----------
        tables
            Each becomes `tables/<name>_<key>.csv`. A ranking from `ipr.compare` is also written as `.tex`.
            An index that holds labels, as after `pivot` or `groupby`, is written as the first columns.
        figures
            Each becomes `figures/<name>_<key>.png` and `.pdf`.
        texts
            Each becomes `tables/<name>_<key>`, so the key ends in a suffix.
        captions
            For a key of `figures`, a plain sentence on what it shows, for the gallery.
        column
            Whether to write each figure again as `figures/<name>_<key>_column.pdf`, at the width of a journal's
            column and without its title and footnote.

        Examples
        --------
        >>> from tempfile import TemporaryDirectory
        >>> with TemporaryDirectory() as folder:
        ...     Notebook({"name": "mine", "out": folder}).save({"pd": pd.DataFrame({"pd": [0.5]})})
        Saved `tables/mine_pd.csv` in ...
        """
        tables = {str(key): _flat(table) for key, table in (tables or {}).items()}
        figures = {str(key): figure for key, figure in (figures or {}).items()}
        captions = {str(key): caption for key, caption in (captions or {}).items()}
        made = self._provenance(tables.values())

        name, folder = self.parameters["name"], self.folder
        texts = _typeset_rankings(tables) | dict(texts or {})
        column = column or results.COLUMN in os.environ
        saved = results.store(folder, name, made, tables, figures, texts, captions, column=column)
        try:
            gallery.write(folder)
        except OSError as error:
            print(f"The result is saved, but the gallery is not up to date. {error}", file=sys.stderr)
        message = f"Saved {', '.join(f'`{file}`' for file in saved.files)}"
        # `ipr reproduce` names the folder itself, which keeps it out of the committed notebooks.
        if "IPR_OUT" in os.environ:
            _show(f"{message}.", ipr={"kept": str(saved.kept)})
        else:
            place = report.escape(str(folder)) if get_ipython() else folder
            _show(f"{message} in {place}.")

    def _provenance(self, tables: Iterable[pd.DataFrame]) -> dict[str, Any]:
        """The parameters, and what the digests in the tables stand for."""
        described = dict(pair for table in tables for pair in _described(table))
        optional = {
            "listed": os.environ.get(results.LISTED) == self.parameters["name"] and not engine.edited(),
            "unconfirmed": self._parameters.changed() if isinstance(self._parameters, Variables) else [],
            "networks": {name: each for name, each in described.items() if isinstance(each, dict)},
            "code": {name: each for name, each in described.items() if isinstance(each, str)},
            "edited": engine.edited(),
        }
        values = plain({name: value for name, value in self.parameters.items() if name != "out"})
        return {"parameters": values} | {key: value for key, value in optional.items() if value}


def start(namespace: dict[str, Any]) -> Notebook:
    """Check a notebook's parameters, and convert them in place to their declared types.

    Call it after the parameters cell, with the notebook's `globals()` as `namespace`. A parameter that papermill
    added, and the cell does not declare, is an error.

    >>> cell = 'L: int = "2e3"; name: str = "mine"'
    >>> namespace = {"_ih": [cell]}  # as in a kernel that has run the cell
    >>> exec(cell, namespace)
    >>> start(namespace).scenario().samples
    2000
    """
    variables = Variables(namespace)
    run = Notebook(variables)
    # A file that cannot be read, or a folder that cannot be written, is refused before any work is done.
    run.scenario()
    for place in filter(functions.is_place, run.parameters.get("detectors") or ()):
        functions.load(place, "detector")
    results.check_folder(run.folder)
    if variables.is_first_start:
        _use_our_style()
    if hasattr(get_ipython(), "kernel") and matplotlib.get_backend().lower() in _FILE_BACKENDS:
        get_ipython().run_line_magic("matplotlib", "inline")  # MPLBACKEND would hide every figure
    return run


def _described(table: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    """Each digest in a table that this process knows, with what it stands for. A fingerprint is too long for a key."""
    digests = table.filter(regex="^(threshold_)?(network|cell|source|definition|detector)$")
    for row in digests.astype(str).drop_duplicates().to_dict("records"):
        for column, cell in row.items():
            if columns.described.get(cell):
                is_fingerprint = column == "definition" and "{" in cell
                yield row.get("detector", cell) if is_fingerprint else cell, columns.described[cell]


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A table with one row of headers, and with any labels of its rows as columns. A CSV file keeps no more."""
    flat = table.to_frame() if isinstance(table, pd.Series) else table
    if not isinstance(flat, pd.DataFrame):
        raise ValueError(f"Each of tables must be a pandas DataFrame, not a {type(table).__name__}.")
    if flat.columns.nlevels > 1:
        headers = ["_".join(str(part) for part in parts if part != "") for parts in flat.columns]
        flat = flat.set_axis(headers, axis="columns")
    for level, name in reversed(list(enumerate(flat.index.names))):
        labels = flat.index.get_level_values(level)
        is_innermost = level == flat.index.nlevels - 1
        only_counts_rows = is_innermost and name is None and labels.inferred_type in ("integer", "empty")
        if not only_counts_rows and name not in flat.columns:
            flat = flat.copy()
            flat.insert(0, name or f"level_{level}", labels, allow_duplicates=True)
    return flat


def _typeset_rankings(tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """LaTeX for each ranking. One that cannot be laid out is still saved as CSV."""
    texts = {}
    for key, table in tables.items():
        if report.is_ranking(table):
            with contextlib.suppress(ValueError):
                texts[f"{key}.tex"] = report.ranking_latex(table)
    return texts


def _use_our_style() -> None:
    """Apply `plots.STYLE`, except where the user has made a choice, in a cell or in a matplotlibrc file."""
    file = Path(matplotlib.matplotlib_fname())
    is_users_file = not file.is_relative_to(matplotlib.get_data_path()) and "IPR_OUT" not in os.environ
    in_file = matplotlib.rc_params_from_file(file, use_default_template=False) if is_users_file else {}
    for key, value in plots.STYLE.items():
        if key not in in_file and matplotlib.rcParams[key] == matplotlib.rcParamsDefault[key]:
            matplotlib.rcParams[key] = value


def _show(text: str, **metadata: Any) -> None:
    if get_ipython():
        display(Markdown(text), metadata=metadata)
    else:
        encoding = sys.stdout.encoding or "utf-8"  # a console's, such as cp932, may lack some characters
        print(text.encode(encoding, "backslashreplace").decode(encoding))
