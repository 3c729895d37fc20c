"""Values as a MATLAB user types them. Each is understood, or answered with what to type instead."""

import math
import re
from contextlib import suppress

from blindcomm.inputs.arrays import MAX_VALUES
from blindcomm.inputs.errors import InputError, shown
from blindcomm.inputs.numbers import parse_complex

_REAL = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_REAL}) *:(?: *({_REAL}) *:)? *({_REAL})")
_SPACED = re.compile(rf"(lin|log)space\( *({_REAL}) *, *({_REAL}) *, *(\d{{1,9}}) *\)")
_POWER = re.compile(rf"(?:({_REAL}) *\* *)?10 *\^ *\(?([-+]?\d{{1,2}})\)?")
_DECIBELS = re.compile(r"(?<=[\d.f]) *db\b", re.IGNORECASE)
_ENDING = re.compile(r" *(;|;? *%[ %].*|; *%.*| %\w.*)$")
_INFINITY = re.compile(r"[-+]?\.?inf", re.IGNORECASE)
# A space parts two elements, unless an operator has one on both sides: [1 -2] is two, [1 - 2] one.
_OPERATOR = re.compile(r" +([-+]) +|(?<=[\d.])([-+]) +| *([:*^]) *")


def single(text: str, decibels: bool) -> str:
    """A number without its `dB`, semicolon or comment, in Python's spelling; other text as it is.

    >>> single("20 dB; % the SNR", True), single("2*10^3", False), single("20 dB", False)
    ('20', '2000', '20 dB')
    """
    bare = _ENDING.sub("", text).replace("\N{MINUS SIGN}", "-")
    bare = _DECIBELS.sub("", bare) if decibels else bare
    if power := _POWER.fullmatch(bare):
        return _spelt(float(f"{float(power[1] or 1):.15f}e{power[2]}"))
    return bare if any(p.fullmatch(bare) for p in (re.compile(_REAL), _RANGE, _SPACED)) else text


def run_of_values(text: str) -> list[str] | None:
    """The values of `start:step:stop`, `linspace` or `logspace`; None for other text.

    >>> run_of_values("0:0.1:0.3"), run_of_values("logspace(-2, 0, 3)")
    (['0', '0.1', '0.2', '0.3'], ['0.01', '0.1', '1'])
    """
    spaced = _SPACED.fullmatch(text)
    if spaced:
        start, count = float(spaced[2]), int(spaced[4])
        step = (float(spaced[3]) - start) / max(count - 1, 1)
    elif found := _RANGE.fullmatch(text):
        start, step, stop = float(found[1]), float(found[2] or 1), float(found[3])
        steps = (stop - start) / step if step else -1
        count = math.floor(min(steps + 1e-9, MAX_VALUES)) + 1 if steps >= 0 else 0
        if found[2] and (count < 1 or (count == 1 and stop != start)):
            swapped = f"{{start: {found[1]}, stop: {found[2]}, step: {found[3]}}}"
            raise InputError(
                f"{shown(text)} is start:step:stop, and has no second value; "
                f"if the step comes last, write {swapped}"
            )
    else:
        return None
    if not 0 < count <= MAX_VALUES or not math.isfinite(step + start):
        raise InputError(f"{shown(text)} must give from 1 to the limit of {MAX_VALUES:,} values")
    digits = 11 - math.floor(math.log10(abs(step) or 1))
    values = [round(start + n * step, digits) for n in range(count)]
    if spaced and spaced[1] == "log":
        values = [float(f"{10 ** min(value, 308):.12g}") for value in values]
    return [_spelt(value) for value in values]


def elements(items: list[str], decibels: bool, one_line: bool) -> list[str] | None:
    """The elements of a list in brackets, of which YAML has parted these items at the commas.

    None if YAML's reading is right, or the list is not one of numbers.

    >>> elements(["1 -0.5j"], False, True), elements(["1 - 0.5j"], False, True)
    (['1', '-0.5j'], None)
    """
    text = ",".join(items).replace("\N{MINUS SIGN}", "-").replace("\t", " ")
    text = _DECIBELS.sub("", text) if decibels else text
    text = _OPERATOR.sub(lambda match: match[1] or match[2] or match[3], text)
    rows = [[cell.split() for cell in row.split(",")] for row in text.split(";") if row.strip()]
    flat = [[word for cell in row for word in cell] for row in rows]
    words = [word for row in flat for word in row]
    plain = len(words) == len(items) and ";" not in text and ":" not in text
    if plain or not words or not all(map(_is_element, words)):
        return None
    if len(flat) > 1 and any(len(row) > 1 for row in flat):
        nested = _listed([_listed(row) for row in flat])
        raise InputError(
            f"write a matrix as a list of rows, {nested}; taps are nested as [lag][sensor][source]"
        )
    spaces = any(len(cell) > 1 for row in rows for cell in row)
    if spaces and (len(items) > 1 or not one_line):
        joined = ["".join(cell) for row in rows for cell in row]
        other = f", or {_listed(joined)}" * all(map(_is_complex_where_joined, rows[0]))
        raise InputError(
            f"put a comma between all values, with points for decimals: {_listed(words)}{other}"
        )
    values: list[str] = []
    for word in words:
        values += run_of_values(word) or [single(word, decibels)]
        if len(values) > MAX_VALUES:
            raise InputError(f"more than the limit of {MAX_VALUES:,} values")
    return values


def line_to_type(line: str) -> str | None:
    """A line of MATLAB as YAML; None if it shows no sign of MATLAB.

    >>> line_to_type("taps = [1 0.5]'; % the channel")
    'taps: [1 0.5]  # the channel'
    """
    code, percent, comment = line.partition("%")
    mended = re.sub(r"^(\s*[\w.]+) *= *", r"\1: ", code.rstrip().removesuffix(";"))
    mended = re.sub(r"(?i)\](\.?'| *db\b)", "]", mended)
    if percent:
        mended += f"{'  ' * bool(mended.strip())}# {comment.strip('% ')}"
    return mended.strip()[:200] if mended != line.rstrip() and "#" not in code else None


def _spelt(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def _listed(words: list[str]) -> str:
    return f"[{', '.join(words[:32])}{', ...' * (len(words) > 32)}]"


def _is_element(word: str) -> bool:
    if any(pattern.fullmatch(word) for pattern in (_RANGE, _POWER, _INFINITY)):
        return True
    with suppress(InputError):
        parse_complex(word)
        return True
    return False


def _is_complex_where_joined(cell: list[str]) -> bool:
    return len(cell) == 1 or (len(cell) == 2 and bool(re.fullmatch(r"[-+].*[ij]", cell[1])))
