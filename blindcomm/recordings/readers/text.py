"""Recordings in CSV and other text files."""

import re
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from blindcomm.inputs.errors import InputError, unknown
from blindcomm.inputs.table import Table, complex_pairs
from blindcomm.inputs.variables import scratch_file
from blindcomm.numerics.arrays import Array
from blindcomm.recordings.readers.rates import axis_rate, is_axis, is_time_title, stated_rate
from blindcomm.recordings.recording import Recording


def read_text_recording(path: Path, names: list[str]) -> Recording:
    """Each column is a channel, but for those that hold the time or count the rows.

    The text is parsed once, into a temporary file.
    """
    table = Table(path)

    def fetch(start: int, stop: int) -> Array:
        store.seek(16 * width * start)
        rows = np.frombuffer(store.read(16 * width * (stop - start)), complex).reshape(-1, width)
        return rows.T[columns].real if real else rows.T[columns]

    store, length, real = scratch_file(fetch), 0, True
    for block in table.blocks():
        if len(block) == 1 and not length:
            block = block.T
        if not length:
            width, first = block.shape[1], block[0].real
            axes = _axes(block, table.titles)
            previous = block[:1].real
        _check_even(path, np.concatenate([previous, block.real])[:, axes], length)
        store.write(block.astype(complex).tobytes())
        length, real = length + len(block), real and np.isrealobj(block)
        previous = block[-1:].real
    rest = [column for column in range(width) if column not in axes]
    order = complex_pairs([table.titles[column] for column in rest])
    columns = [_column(table, name) for name in names] or [rest[n] for n in order] or rest
    rates = [axis_rate(first[c], previous[0, c], length, table.titles[c]) for c in axes]
    rate = next(filter(None, rates), None) or stated_rate(_settings(table))
    return Recording(str(path), len(columns), length, real, fetch, rate)


def _axes(block: Array, titles: list[str]) -> list[int]:
    """Columns that rise evenly, and either lead the others or are titled as time."""
    rising = [is_axis(column) for column in block.T]
    axes = [
        c for c, up in enumerate(rising) if up and (all(rising[:c]) or is_time_title(titles[c]))
    ]
    return axes[: len(rising) - 1]


def _check_even(path: Path, axes: Array, rows_before: int) -> None:
    for axis in axes.T:
        steps = np.diff(axis)[1:]
        # Times that were rounded for printing step by 0 or by one last digit.
        usual = np.quantile(steps, 0.98) if len(steps) else 0
        bad = np.flatnonzero((steps < 0) | (steps > 2.5 * usual))
        if len(bad):
            raise InputError(
                f"{path}: the time jumps from {axis[bad[0] + 1]:.9g} to {axis[bad[0] + 2]:.9g} "
                f"after sample {rows_before + bad[0] + 1:,}; the samples must be evenly spaced"
            )


def _column(table: Table, name: str) -> int:
    """By its title, or by its number among the numeric columns, from 1."""
    for column, title in enumerate(table.titles):
        if name == title or title.startswith(f"{name} "):
            return column
    numbers = [str(column + 1) for column in range(len(table.titles))]
    if name not in numbers:
        choices = [title or number for title, number in zip(table.titles, numbers, strict=True)]
        raise InputError(f"{table.path}: {unknown('column', name, choices)}")
    return int(name) - 1


def _settings(table: Table) -> Iterator[tuple[str, complex]]:
    """Named numbers above the samples: `name,value`, `name: value`, or a value under its name."""
    for row, below in pairwise([*table.preamble, []]):
        words = re.split(r"\s*[:=]\s*", " ".join(row), maxsplit=1)
        pairs = [*pairwise(row), *pairwise(words)]
        if len(below) > len(table.titles) + 1:
            pairs += zip(row, below, strict=False)
        for name, cell in pairs:
            if (value := table.dialect.number(cell.removesuffix("Hz"))) is not None:
                yield name, value
