"""BER, ISI and learning curves."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from blindcomm.inputs.atomic import replacing
from blindcomm.report.bounds import bounds
from blindcomm.report.results import Results
from blindcomm.report.table import axis_names

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#000000", "#cc79a7", "#e69f00", "#56b4e9", "#882255")
_MARKERS = "osD^Ph*X<>"
_AXIS_LABELS = {"snr_db": "SNR, Es/N0 at a sensor (dB)", "ebn0_db": "Eb/N0 (dB)"}
_MOST_PANELS = 12


def write_figures(results: Results, folder: Path) -> None:
    """ber.png and isi.png."""
    table = results.table.join(bounds(results), on="point")
    axes = [results.manifest["noise_axis"], *axis_names(results.manifest)]
    x = next((name for name in axes if table[name].nunique() > 1), axes[0])
    others = [name for name in axes if name != x and table[name].nunique() > 1]
    panels = list(table.groupby(others, sort=False))[:_MOST_PANELS] if others else [((), table)]
    labels = list(dict.fromkeys(table["receiver"]))
    for name, draw in (("ber", _draw_ber), ("isi", _draw_isi)):
        with rc_context({"text.parse_math": False}), replacing(folder / f"{name}.png") as path:
            columns = min(len(panels), 3)
            rows = math.ceil(len(panels) / columns)
            figure = Figure((3 + 4 * columns, 1 + 3.5 * rows), layout="constrained")
            for index, (values, part) in enumerate(panels):
                ax = figure.add_subplot(rows, columns, index + 1)
                draw(ax, part, x, labels)
                ax.set_xlabel(_AXIS_LABELS.get(x, x))
                ax.set_title(", ".join(f"{k} = {v}" for k, v in zip(others, values, strict=True)))
                ax.grid(alpha=0.3)
            lines = [line for ax in figure.axes for line in ax.lines if line.get_gid()]
            legend = {str(line.get_gid()): line for line in lines}
            figure.legend(legend.values(), legend, loc="outside right center", frameon=False)
            figure.suptitle(results.scenario["name"])
            figure.savefig(path, dpi=150)


def _curve(ax: Axes, rows: pd.DataFrame, x: Any, y: Any, labels: list[str]) -> Line2D:
    label, blind = rows["receiver"].iloc[0], rows["blind"].iloc[0]
    index = labels.index(label)
    return ax.plot(
        x,
        y,
        color=_COLOURS[index % len(_COLOURS)],
        marker=_MARKERS[index % len(_MARKERS)],
        markersize=4.5,
        linestyle="-" if blind else "--",
        gid=label if blind else f"{label} (reference)",
    )[0]


def _draw_ber(ax: Axes, table: pd.DataFrame, x: str, labels: list[str]) -> None:
    for _, rows in table.groupby("receiver", sort=False):
        seen = rows["bit_errors"] > 0
        colour = _curve(ax, rows, rows[x], rows["ber"].where(seen), labels).get_color()
        floor = 1 / rows["bits"].replace(0, np.nan)
        ax.vlines(rows[x], rows["ber_low"].where(seen, floor), rows["ber_high"], colour, alpha=0.4)
        if not seen.all():
            ax.plot(
                rows[x][~seen], floor[~seen], "v", color=colour, mfc="none", gid="no error seen"
            )
    if table["bits"].any():
        ax.set_yscale("log")
        limits = ax.get_ylim()
        points = table.drop_duplicates("point")
        ax.plot(points[x], points["awgn"], ":", color="0.4", gid="AWGN theory")
        ax.plot(points[x], points["matched_filter"], "-.", color="0.6", gid="matched-filter bound")
        ax.set_ylim(max(limits[0], 0.3 / table["bits"].max()), min(limits[1], 1))
    ax.set_ylabel("Bit error rate")


def _draw_isi(ax: Axes, table: pd.DataFrame, x: str, labels: list[str]) -> None:
    for _, rows in table.dropna(subset="isi_db").groupby("receiver", sort=False):
        _curve(ax, rows, rows[x], rows["isi_db"], labels)
    ax.set_ylabel("Mean ISI (dB)")
