"""Tables of numbers in text files, as spreadsheets and instruments save them."""

import cmath
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from blindcomm.inputs.dialect import Dialect, detect_dialect, unit_after
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.signature import read_head
from blindcomm.inputs.text import detect_encoding
from blindcomm.inputs.units import Unit, parse_unit, unit_in

_HEAD_LINES = 2000
_JUDGED_LINES = 200
_BLOCK_LINES = 1 << 15
_LONGEST_LINE = 1 << 22
_MISTYPED = re.compile(r"[+-]?\d*[.,]+\d+(e[+-]?\d+)?\S?")
# Meant as a number, though in a form that is not read: 12- or 1 234,5.
_UNREAD = re.compile(r"\d+[.,]?\d*-|[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_NO_VALUE = re.compile(r"#?n/?a|null|#[a-z/0]+[!?]", re.IGNORECASE)
_TOUCHSTONE = re.compile(r"#\s*[kmg]?hz\s+[syzgh]\s+(ri|ma|db)\b", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[].*[)\]]")
# A word of a title, with what qualifies it: "Time (ms)", "real part" or "Phase in deg".
_WORD = re.compile(r'"[^"]*"|\S+(?: part\b| in \S+| / \S+| ?\([^)]*\)| ?\[[^]]*\])*')


class Table:
    """The numeric columns of a text file. Titles, blank rows and columns of text are left out.

    The last rows of the file's head show which columns hold numbers. From the first row that fills
    them, every row must, so that no value is dropped in silence.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._encoding = detect_encoding(read_head(path))
        head = list(islice(self._lines(), _HEAD_LINES))
        filled = [line for line in head if _is_content(line)][-_JUDGED_LINES:]
        try:
            self.dialect = detect_dialect([line[:4096] for line in filled])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        rows = [row for line in filled if self._numeric(row := self.dialect.split(line))][-20:]
        if not rows:
            raise InputError(f"{path}: found no rows of numbers in this file")
        shapes = [
            tuple(
                sorted(
                    {*self._numeric(row), *(c for c, x in enumerate(row) if _UNREAD.fullmatch(x))}
                )
            )
            for row in rows
        ]
        self._columns = max(reversed(shapes), key=lambda shape: (shapes.count(shape), len(shape)))
        usual = rows[-1 - shapes[::-1].index(self._columns)]
        # Where spaces part the cells, a title such as "3 taps" is told by its words.
        self._words = len(usual) - len(self._columns)
        full = [row for row, shape in zip(rows, shapes, strict=True) if shape == self._columns]
        self._bases = [max((_base(row[c]) for row in full), key=len) for c in self._columns]
        # LabVIEW's settings stand in the columns of the values, and a marker ends them.
        marker = max(
            (n for n, line in enumerate(head[:64]) if "*End_of_Header*" in line), default=0
        )
        starts = (n for n in range(marker, len(head)) if self._starts_data(head[n]))
        self._first = next(starts, 0)
        above = [self.dialect.split(line) for line in head[: self._first][-2:]]
        titled = len(above) == 2 and len(above[0]) == len(usual) and all(above[0])
        if above and self._is_damaged(above[-1], titled and not self._numeric(above[0])):
            self._first -= 1
        lines = [unicodedata.normalize("NFKC", line) for line in head[: self._first + 32]]
        self.preamble = [line for line in lines if line.strip()]
        """The lines above the numbers and their first lines, for settings."""
        self.touchstone = any(map(_TOUCHSTONE.match, self.preamble))
        """Whether this is a network analyser's file of parameters over frequency."""
        titles = column_titles(lines[: self._first], self.dialect, self._columns, len(usual))
        self.titles = [titles.pop(column, "") for column in self._columns]
        """What stands above each column; empty where nothing does."""
        self.titles_without_values = list(titles.values())
        others = [cell for column, cell in enumerate(usual) if column not in self._columns]
        self.unread = [cell for cell in others if re.match(r"[+-]?\.?\d", cell)]
        """A cell of each column that starts like a number and is none, such as a date."""

    def unit(self, column: int) -> Unit | None:
        """The unit of a column's values as `blocks` gives them, from its cells or its title."""
        base = self._bases[column]
        return Unit(base) if base else unit_in(self.titles[column])

    def blocks(self) -> Iterator[NDArray[Any]]:
        """The finite values, some rows at a time: (rows, columns), real where they all are."""
        lines, number = islice(self._lines(), self._first, None), self._first + 1
        footer = ""
        while block := list(islice(lines, _BLOCK_LINES)):
            values = None if footer else self._plain(block)
            if values is None:
                values, footer = self._cell_by_cell(block, number, footer)
            number += len(block)
            if len(values):
                yield values

    def _lines(self) -> Iterator[str]:
        with self.path.open(encoding=self._encoding, errors="replace") as file:
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise InputError(
                        f"{self.path}: a line is longer than the limit of {_LONGEST_LINE:,} "
                        "characters; save one sample a row"
                    )
                yield line

    def _numeric(self, cells: list[str]) -> tuple[int, ...]:
        return tuple(c for c, cell in enumerate(cells) if self.dialect.number(cell) is not None)

    def _units(self) -> Iterator[tuple[int, str]]:
        return zip(self._columns, self._bases, strict=True)

    def _starts_data(self, line: str) -> bool:
        cells, first = self.dialect.split(line), self._columns[0]
        if not _is_content(line) or len(cells) <= first:
            return False
        numeric = self._numeric(cells)
        if any(_base(cells[c]) not in ("", base) for c, base in self._units() if c in numeric):
            return False  # a setting such as 2.5 MHz
        if self.dialect.delimiter is None and len(cells) - len(numeric) > self._words:
            return len(cells) == len(self._columns) and bool(_MISTYPED.fullmatch(cells[first]))
        return first in numeric or any(p.fullmatch(cells[first]) for p in (_MISTYPED, _UNREAD))

    def _is_damaged(self, cells: list[str], titled: bool) -> bool:
        """Whether the row above the numbers is one of them, with a bad first value.

        `titled` says that a row of titles stands above it.
        """
        first, *others = self._columns
        if len(cells) <= self._columns[-1] or not set(others) <= set(self._numeric(cells)):
            return False
        counting = [cells[c] for c in others] == [str(n) for n in range(len(others))]
        if counting and others and not titled:
            return False  # the titles that pandas gives
        bad = bool(others) and bool(re.fullmatch(r"|.*\d[.,]?\d+", cells[first]))
        bad |= len(others) + titled > 1 and bool(re.fullmatch(r".* [+-]?\d+", cells[first]))
        return bad or bool(_NO_VALUE.fullmatch(cells[first]))

    def _plain(self, lines: list[str]) -> NDArray[Any] | None:
        """The quick way, for rows of nothing but real numbers."""
        delimiter = self.dialect.delimiter
        if any(self._bases):
            return None
        if self.dialect.decimal_comma:
            if any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        lines = [row for line in lines if (row := line.strip(f" \n{delimiter or ''}"))]
        with suppress(ValueError):
            values = np.loadtxt(lines or ["-"], delimiter=delimiter, comments=None, ndmin=2)
            if values.shape[1] == len(self._columns) and np.isfinite(values).all():
                return values
        return None

    def _cell_by_cell(self, lines: list[str], first: int, footer: str) -> tuple[NDArray[Any], str]:
        """Also returns the complaint about a row of text, which is due if numbers follow it."""
        rows = []
        for number, line in enumerate(lines, first):
            if not _is_content(line):
                continue
            cells, place = self.dialect.split(line), f"{self.path}, line {number}"
            values = [self.dialect.number(cell) for cell in cells]
            wanted = [values[c] if c < len(values) else None for c in self._columns]
            if all(value is None for value in wanted) and not re.match(r"\W*\d", line):
                footer = footer or f"{place}: expected numbers, got {shown(line.strip())}"
                continue
            if footer:
                raise InputError(footer)
            for column, value in zip(self._columns, wanted, strict=True):
                if not any(cells[column:]):
                    raise InputError(
                        f"{place}: expected {len(wanted)} values, got {shown(line.strip())}; "
                        "the row is incomplete or the file is truncated"
                    )
                if value is None or not cmath.isfinite(value):
                    raise InputError(
                        f"{place}: expected a finite number in column {column + 1}, "
                        f"got {shown(cells[column])}"
                    )
            for column, base in self._units():
                if _base(cells[column]) != base and values[column]:
                    raise InputError(
                        f"{place}: expected {f'a value in {base}' if base else 'no unit'} in "
                        f"column {column + 1}, as in other rows, got {shown(cells[column])}"
                    )
            if any(value is not None for value in values[self._columns[-1] + 1 :]):
                raise InputError(f"{place}: more than the {len(wanted)} value(s) of other rows")
            rows.append(wanted)
        table = np.array(rows, complex).reshape(-1, len(self._columns))
        return table if table.imag.any() else table.real, footer


def _base(cell: str) -> str:
    unit = unit_after(cell)
    return unit.base if unit else ""


def _is_content(line: str) -> bool:
    """Whether a line is neither blank nor a comment. A spreadsheet's #N/A is no comment."""
    text = line.strip(' \t\n\0\x1a\ufeff\xa0,;|"[]')
    return bool(text) and not re.match(r"[%!]|//|#(?!N/A|[A-Z/0]+[!?])", text)


def column_titles(
    lines: list[str], dialect: Dialect, numeric: tuple[int, ...], width: int
) -> dict[int, str]:
    """The title of each column that has one, from the last line of titles and a line of units.

    The rows of numbers have `width` cells, and the `numeric` ones are numbers.
    """
    rows = [_cells(line.strip("\n").lstrip("#%! "), dialect, width) for line in lines]
    # pandas gives the column of row numbers no title.
    needed = numeric[1:] if len(numeric) > 2 else numeric
    titled: list[list[str]] = []
    for row in rows:
        cells = [row[column] if column < len(row) else "" for column in numeric]
        if any(
            dialect.number(cell) is not None and not re.fullmatch(r"\d\d?", cell) for cell in cells
        ):
            continue  # a setting with its value
        units = [bool(parse_unit(cell) or _BRACKETED.fullmatch(cell)) for cell in cells if cell]
        whole = all(row[column : column + 1] > [""] for column in needed)
        second = any(units) or len(set(cells)) < len(cells)
        if titled and units and second and (whole or all(units)):
            titled = [titled[-1], row]
        elif whole or (len(row) > numeric[-1] and not cells[0] and all(cells[1:]) and units):
            titled = [row]
    columns = range(max(map(len, titled), default=0))
    titles = {c: " ".join(row[c] for row in titled if row[c : c + 1] > [""]) for c in columns}
    return {column: title for column, title in titles.items() if title}


def _cells(line: str, dialect: Dialect, width: int) -> list[str]:
    """Titles hold spaces, and are not always parted as the numbers are."""
    if dialect.delimiter is None:
        ways = [re.split(r"\s*[,;\t]\s*", line), re.split(r"\s{2,}", line), _WORD.findall(line)]
        ways = [[cell.strip(' "') for cell in cells] for cells in ways]
        if width == 1:  # only a delimiter shows a second title, which then has no values
            return ways[0]
        fitting = [cells for cells in ways if len(cells) == width]
        return fitting[0] if fitting else max(ways[0], ways[2], key=len)
    cells = dialect.split(f"{line} {dialect.delimiter}")[:-1]
    return cells if len(cells) > 1 or width == 1 else _cells(line, Dialect(None, False), width)
