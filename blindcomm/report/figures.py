"""Whole figures, with their panels and legend."""

import io
import math
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from blindcomm.drawing.axes import say
from blindcomm.report.chart import make_chart, panels_of
from blindcomm.report.curves import draw
from blindcomm.report.fonts import fit_fonts
from blindcomm.report.quantities import LEARNING, QUANTITIES, Quantity
from blindcomm.report.style import Scale, house_style, literal, power_of_ten, thinned
from blindcomm.results.comparison import MOST_PANELS, Comparison
from blindcomm.results.wording import axis_title, value_text

FORMATS = ("png", "svg", "pdf")

_DPI = 200
_LEGEND_LINE_INCHES = 0.19
_TITLE_INCHES = 0.3
_LETTER_INCHES = 0.068
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def render(comparison: Comparison, kind: str, suffix: str = "png", dpi: int = _DPI) -> bytes:
    """A figure as the bytes of a PNG, SVG or PDF file."""
    with house_style():
        return save(_figure(comparison, kind), suffix, dpi)


def save(figure: Figure, suffix: str, dpi: int = _DPI) -> bytes:
    """A wide figure gets fewer dots an inch, since drawing them takes a part of each run."""
    file = io.BytesIO()
    dpi = min(dpi, round(9 * dpi / figure.get_figwidth()))
    fit_fonts(figure)
    figure.savefig(file, format=suffix, dpi=dpi, metadata=_UNDATED[suffix])
    return file.getvalue()


def _figure(comparison: Comparison, kind: str) -> Figure:
    quantity = QUANTITIES[kind]
    panels, values = panels_of(comparison, quantity), comparison.table[quantity.column]
    maps = len(panels) > MOST_PANELS and quantity is not LEARNING and values.any()
    count = len(comparison.labels if maps else panels)
    shown = min(count, MOST_PANELS)
    columns = 2 if shown == 4 else min(shown, 3)
    rows = math.ceil(shown / columns)
    figure = Figure((4.2 * columns, 3.2 * rows), layout="constrained" if maps else None)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(shown)]
    title = literal(comparison.title) + f" (the first {shown} of {count:,} panels)" * (
        count > shown
    )
    if maps:
        draw_maps(figure, axes, comparison, quantity)
        figure.suptitle(title)
        return figure
    for ax, panel in zip(axes, panels, strict=False):
        if panel.table.empty:
            say(ax, "No trial has finished yet.")
            continue
        draw(ax, make_chart(comparison, [panel], quantity))
        ax.set_title(literal(panel.title, 53))
        if ax.get_yscale() == "log":
            ax.yaxis.set_major_formatter(power_of_ten)
        if shown > 1:
            ax.set_yticks([], minor=True)
    drawn = [ax for ax in axes if ax.lines]
    limits = [limit for ax in drawn for limit in ax.get_ylim()]
    for ax in drawn:
        ax.set_ylim(min(limits), max(limits))
    _lay_out(figure, axes, (rows, columns), title)
    return figure


def _lay_out(figure: Figure, axes: list[Axes], shape: tuple[int, int], title: str) -> None:
    """Size the figure around its panels, with the legend below them, where it hides no curve.

    Lengths are in inches. Matplotlib's own layouts would double the time of drawing.
    """
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    (rows, columns), (wide, high) = shape, (4.7, 3.3) if len(axes) == 1 else (3.4, 2.4)
    left, right, above = 0.75, 0.15, 0.25 if axes[0].get_title() else 0.05
    below = 0.55 + max(map(_slanted_height, axes))
    width = columns * (left + wide + right)
    widest = 0.6 + _LETTER_INCHES * max(map(len, entries), default=0)
    across = max(1, min(len(entries), int(width / widest)))
    legend = _LEGEND_LINE_INCHES * math.ceil(len(entries) / across)
    height = _TITLE_INCHES + rows * (above + high + below) + legend
    figure.set_size_inches(width, height)
    figure.subplots_adjust(
        left / width,
        (legend + below) / height,
        1 - right / width,
        1 - (_TITLE_INCHES + above) / height,
        (left + right) / wide,
        (above + below) / high,
    )
    middle = 0.5 + (left - right) / 2 / width
    figure.suptitle(title, x=middle, y=1 - 0.1 / height)
    if entries:
        figure.legend(
            entries.values(), list(entries), loc="lower center", ncols=across, borderpad=0
        )


def _slanted_height(ax: Axes) -> float:
    """What slanted tick labels need beyond level ones."""
    return max(
        (
            _LETTER_INCHES * len(text.get_text()) * math.sin(math.radians(text.get_rotation()))
            for text in ax.get_xticklabels()
        ),
        default=0,
    )


def draw_maps(figure: Figure, axes: list[Axes], comparison: Comparison, quantity: Quantity) -> None:
    """Columns follow the curves' axis, and rows all the others. Each map takes one label."""
    table, panels = comparison.table, comparison.panels
    if quantity.counted:
        values = table[quantity.column].where(table[quantity.column] > 0)
        norm: Normalize = LogNorm(min(values.fillna(1).min(), 0.01), 0.5)
    else:
        values = table[quantity.column].clip(*quantity.span)
        norm = Normalize(values.min(), values.max())
    scale = Scale(comparison.x, table, comparison.labels)
    columns = table[comparison.x].map({value: i for i, value in enumerate(scale.values)})
    lines = np.empty(len(table), int)
    for line, panel in enumerate(panels):
        lines[table.index.get_indexer(panel.table.index)] = line
    names = list(panels[0].place)
    across = [literal(value_text(value), 15) for value in scale.values]
    upward = [literal(", ".join(map(value_text, p.place.values())), 25) for p in panels]
    for ax, label in zip(axes, comparison.labels, strict=False):
        own = (table["label"] == label).to_numpy()
        grid = np.full((len(panels), len(across)), np.nan)
        grid[lines[own], columns[own].to_numpy(int)] = values[own]
        colours = colormaps["viridis" if quantity.more_is_better else "viridis_r"]
        image = ax.imshow(grid, colours, norm, aspect="auto", origin="lower", interpolation="none")
        some, others = thinned(len(across)), thinned(len(upward))
        ax.set_xticks(range(len(across))[some], across[some], rotation=45)
        ax.set_yticks(range(len(upward))[others], upward[others])
        ax.set_xlabel(literal(axis_title(comparison.x)))
        ax.set_ylabel(literal(", ".join(map(axis_title, names))))
        ax.set_title(literal(label, 45) + comparison.note(table[own]))
    blank = "no error seen" if quantity.counted else "no figure"
    figure.colorbar(image, ax=axes, label=f"{quantity.title}; white: {blank}", aspect=30)
