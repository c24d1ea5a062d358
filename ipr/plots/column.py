"""Any figure, laid out again for one column of a two-column paper."""

import pickle
import textwrap
from functools import partial
from typing import Any

import cloudpickle
import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec, GridSpecFromSubplotSpec, SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.text import Text

from ipr.plots.frame import FOOTNOTE, add_legend

# In inches. 3.5 is a column of the IEEE's journals, and 8.5 leaves room for a caption on their page.
_COLUMN_WIDTH = 3.5
_TALLEST = 8.5
_LONE_PANEL_HEIGHT = 2.4
_STACKED_PANEL_HEIGHT = 1.9
_HEIGHT_PER_TICK = 0.28  # for a panel that has a named row at each tick
_LEFT_MARGIN = 0.7  # what the ticks and the label take from the width of a panel
_BOTTOM_MARGIN = 0.35  # and from its height
_MOST_STACKED = 5  # more panels than this go two abreast

# In points. Labels take the size of a caption, and ticks, legends and notes are a little smaller.
_LABEL_SIZE = 8
_SMALL_SIZE = 7
_LETTERS_PER_INCH = 17.5  # in a label
_SHORTEST_LINE = 12  # letters
_LINE_SCALE = 0.7  # for the widths of lines and the sizes of markers

_COLOUR_BAR = "<colorbar>"  # Matplotlib's label for the axes of one


def column_figure(figure: Figure, width: float = _COLUMN_WIDTH) -> Figure:
    """A copy of a figure for a paper: `width` inches wide, with text of 7 to 8 points and no title or footnote.

    Panels that stood side by side are stacked, and the legend goes underneath. The title and the footnote belong
    in the paper's caption. The figure that is given does not change.

    >>> from ipr import Scenario, plots
    >>> figure = plots.geometry(Scenario.paper())
    >>> float(column_figure(figure).get_figwidth())
    3.5
    >>> import matplotlib.pyplot as plt; plt.close(figure)
    """
    if not 0 < width < float("inf"):
        raise ValueError(f"width must be a positive number of inches, such as 3.5, and not {width!r}.")
    copy = _copy(figure)
    copy.savefig = partial(_save_with_truetype, copy)  # type: ignore[method-assign]
    _drop_title_and_footnote(copy)
    rows = _rows(copy)
    if len(rows) > 1:
        _stack(copy, rows)
    elif len(rows[0]) == 1:  # a lone panel's title is the figure's
        rows[0][0].set_title("")

    copy.set_size_inches(width, _TALLEST)
    legend_height = _move_legend_below(copy)
    panels_height = max(sum(map(_row_height, rows)), _LONE_PANEL_HEIGHT)
    panels_height = min(panels_height, _TALLEST - legend_height)
    copy.set_size_inches(width, panels_height + legend_height)
    _choose_layout(copy, legend_share=legend_height / copy.get_figheight())

    across = max(len(rows[0]), 1)
    for axes in copy.axes:
        secondary: list = axes.child_axes
        for each in (axes, *secondary):
            _shrink(each)
            _wrap_labels(each, width / across - _LEFT_MARGIN, panels_height / len(rows) - _BOTTOM_MARGIN)
    return copy


def _save_with_truetype(figure: Figure, *arguments: Any, **options: Any) -> None:
    """Matplotlib chooses the kind of font as it saves, and its default of Type 3 is one that publishers refuse."""
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        Figure.savefig(figure, *arguments, **options)


def _copy(figure: Figure) -> Figure:
    """A copy that pyplot does not know of, so that no window or notebook shows it."""
    manager, figure.canvas.manager = figure.canvas.manager, None
    try:
        # The standard pickle cannot store the functions of a secondary axis.
        return pickle.loads(cloudpickle.dumps(figure))
    finally:
        figure.canvas.manager = manager


def _drop_title_and_footnote(figure: Figure) -> None:
    title = figure.get_suptitle()
    for text in figure.texts:
        if text.get_gid() == FOOTNOTE or text.get_text() == title:
            text.set(visible=False, in_layout=False, text="")
        else:  # such as a label that the panels share
            text.set_fontsize(_LABEL_SIZE)


def _choose_layout(figure: Figure, legend_share: float) -> None:
    """Have Matplotlib fit everything into the new size. Panels that were placed by hand keep their places."""
    on_a_grid = [axes for axes in figure.axes if axes.get_subplotspec()]
    if any(axes.get_label() == _COLOUR_BAR for axes in on_a_grid):
        # This bar was made without the constrained layout, which cannot place it afterwards.
        figure.set_layout_engine("tight", pad=0.3, rect=(0, legend_share, 1, 1))
    elif on_a_grid:
        figure.set_layout_engine("constrained")


def _rows(figure: Figure) -> list[list[Axes]]:
    """The figure's panels as they will stand, in rows of one or two.

    Panels on nested grids were arranged with some purpose. They stay as they are, and count as one row.
    """
    cells: dict[SubplotSpec, Axes] = {}
    for axes in figure.axes:
        if (cell := axes.get_subplotspec()) and axes.get_label() != _COLOUR_BAR:
            cells.setdefault(cell, axes)  # a later one in the same cell is its twin
    panels = list(cells.values())
    grids = {cell.get_gridspec() for cell in cells}
    if len(grids) != 1 or isinstance(next(iter(grids)), GridSpecFromSubplotSpec):
        return [panels]

    across = 1 if len(panels) <= _MOST_STACKED else 2
    if across == grids.pop().nrows == 2:  # two long rows become the two columns
        panels = [cells[cell] for cell in sorted(cells, key=lambda cell: cell.colspan.start)]
    return [panels[start : start + across] for start in range(0, len(panels), across)]


def _stack(figure: Figure, rows: list[list[Axes]]) -> None:
    """Move the panels to their new places, and label the axes that are now on the outside."""
    panels = [axes for row in rows for axes in row]
    across = len(rows[0])
    x_labels = [_label(axes.xaxis, axes.get_shared_x_axes().get_siblings(axes)) for axes in panels]
    y_labels = [_label(axes.yaxis, axes.get_shared_y_axes().get_siblings(axes)) for axes in panels]
    grid = GridSpec(len(rows), across, figure, height_ratios=[_row_height(row) for row in rows])
    for index, axes in enumerate(panels):
        row, column = divmod(index, across)
        _move(figure, axes, grid[row, column])

        below, left = index + across, index - 1
        same_x_below = (
            below < len(panels)
            and axes.get_shared_x_axes().joined(axes, panels[below])
            and x_labels[index] == x_labels[below]
        )
        same_y_left = (
            column > 0
            and axes.get_shared_y_axes().joined(axes, panels[left])
            and y_labels[index] == y_labels[left]
        )
        axes.tick_params(labelbottom=not same_x_below, labelleft=not same_y_left)
        axes.set_xlabel("" if same_x_below else x_labels[index])
        axes.set_ylabel("" if same_y_left else y_labels[index])


def _move(figure: Figure, axes: Axes, cell: SubplotSpec) -> None:
    """Move a panel to a cell of the new grid, with its twin and its colour bar."""
    old_cell = axes.get_subplotspec()
    for each in figure.axes:
        if each.get_subplotspec() == old_cell:
            each.set_subplotspec(cell)
    for picture in (*axes.images, *axes.collections):
        if picture.colorbar:
            # The layout finds a bar's exact place, but fails if the bar starts out taller than its panel.
            picture.colorbar.ax.set_position(axes.get_position())
            picture.colorbar.ax.set_in_layout(True)


def _label(axis: Axis, sharing: list[Axes]) -> str:
    """An axis's label, or else that of a panel which shares the axis."""
    shared = [axes.xaxis if axis is axis.axes.xaxis else axes.yaxis for axes in sharing]
    return next((text for each in [axis, *shared] if (text := each.get_label_text())), "")


def _shrink(axes: Axes) -> None:
    """Give a panel's text its size in print, and thin its lines and markers to match."""
    axes.tick_params(which="both", labelsize=_SMALL_SIZE, pad=2)
    for text in (axes.title, axes.xaxis.label, axes.yaxis.label):
        text.set_fontsize(_LABEL_SIZE)
    for text in (*axes.texts, axes.xaxis.offsetText, axes.yaxis.offsetText):
        text.set_fontsize(_SMALL_SIZE)
    if legend := axes.get_legend():
        for text in legend.findobj(Text):
            text.set_fontsize(_SMALL_SIZE)
    for line in axes.lines:
        _thin(line)
    for collection in axes.collections:
        collection.set_linewidth([_LINE_SCALE * width for width in collection.get_linewidths()])  # type: ignore[attr-defined]


def _wrap_labels(axes: Axes, width: float, height: float) -> None:
    """Break the labels that are longer than their side of a panel of that many inches."""
    for text, side in ((axes.title, width), (axes.xaxis.label, width), (axes.yaxis.label, height)):
        if "$" in text.get_text():  # mathematics cannot be broken
            continue
        letters = max(int(side * _LETTERS_PER_INCH), _SHORTEST_LINE)
        text.set_text("\n".join(textwrap.fill(line, letters) for line in text.get_text().splitlines()))


def _thin(line: Line2D) -> None:
    line.set_linewidth(_LINE_SCALE * line.get_linewidth())
    line.set_markersize(_LINE_SCALE * line.get_markersize())
    line.set_markeredgewidth(_LINE_SCALE * line.get_markeredgewidth())


def _move_legend_below(figure: Figure) -> float:
    """Replace the figure's legends by one underneath, in as many columns as fit. Return its height in inches."""
    entries: dict[str, Artist] = {}
    for legend in list(figure.legends):
        for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True):
            if isinstance(handle, Line2D):
                _thin(handle)
            if handle is not None:
                entries[text.get_text().replace("\n", " ")] = handle
        legend.remove()
    if not entries:
        return 0

    options = {
        "fontsize": _SMALL_SIZE,
        "frameon": False,
        "handlelength": 2.5,
        "columnspacing": 1,
        "borderpad": 0,
    }
    for columns in (3, 2, 1):
        legend = add_legend(figure, entries, loc="outside lower center", ncols=columns, **options)
        size = legend.get_window_extent()
        if size.width <= figure.bbox.width or columns == 1:
            break
        legend.remove()
    return size.height / figure.dpi


def _row_height(row: list[Axes]) -> float:
    named_rows = max((len(getattr(axes.yaxis.get_major_locator(), "locs", ())) for axes in row), default=0)
    return max(_STACKED_PANEL_HEIGHT, _HEIGHT_PER_TICK * named_rows)
