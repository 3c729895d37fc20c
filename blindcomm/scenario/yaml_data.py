"""YAML text as plain data, with the line of every key.

PyYAML's own loader follows YAML 1.1, where `1e-3` is text and `no` is false, and it lets a repeated
key pass. This one builds the data from PyYAML's events instead.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from blindcomm.inputs.arrays import MAX_DEPTH, MAX_VALUES
from blindcomm.inputs.errors import FieldPath, InputError, shown
from blindcomm.scenario import matlab

_INTEGER = re.compile(r"[-+]?\d[\d_]{0,40}")
_FLOAT = re.compile(r"[-+]?(\d[\d_]*\.?[\d_]*|\.\d[\d_]*)([eE][-+]?\d+)?")
_SPECIAL = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
# Text from a web page has no-break spaces where YAML needs plain ones.
_PASTED_SPACES = re.compile("(^|[:,-])[ \N{NO-BREAK SPACE}]+", re.MULTILINE)
_LONGEST_NUMBER = 100  # characters
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "seq", "map"))}


class YamlError(InputError):
    """Text that is no plain YAML."""

    def __init__(self, line: int, reason: str) -> None:
        super().__init__(reason)
        self.line = line


def parse_yaml(text: str, place: FieldPath = ()) -> tuple[Any, dict[FieldPath, int]]:
    """The data of one YAML document, and the line at which each path in it stands.

    `place` is where in a scenario the document belongs, if it is one value of it.

    >>> parse_yaml("step: 1e-3\\nsymbols: 10_000")
    ({'step': 0.001, 'symbols': 10000}, {('step',): 1, ('symbols',): 2})
    """
    text = _PASTED_SPACES.sub(lambda match: match[0].replace("\N{NO-BREAK SPACE}", " "), text)
    try:
        builder = _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), place)
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = min(mark.line + 1 if mark else 1, text.rstrip().count("\n") + 1)
        reason = f"not valid YAML: {error.problem}"
        if error.context and error.context_mark:
            reason += f" ({error.context} that starts on line {error.context_mark.line + 1})"
        if "\t" in (found := text.split("\n")[line - 1]):
            reason += "; indent with spaces, not tabs"
        elif found.startswith("```"):
            reason += "; remove the Markdown fence"
        else:
            reason += matlab_hint(text, line)
        raise YamlError(line, reason) from None
    except (yaml.YAMLError, UnicodeError):
        control = re.search(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else 1
        raise YamlError(line, "not valid YAML: it holds a character that is not text") from None


def matlab_hint(text: str, last: int) -> str:
    """What to type for the last line of MATLAB up to this line, as the end of a message."""
    for number, line in reversed(list(enumerate(text.split("\n")[:last], 1))[-3:]):
        if mended := matlab.line_to_type(line):
            return f"; write line {number} as `{mended}`"
    return ""


class _Builder:
    def __init__(self, events: Iterator[Any], place: FieldPath) -> None:
        self._place = place
        self.lines: dict[FieldPath, int] = {}
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        data = None
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                found = self._node(next(self._events), ())
                if data is not None and found is not None:
                    raise _at(event, "expected one YAML document, and a second starts here")
                data = found if data is None else data
        return data

    def _node(self, event: Any, path: FieldPath) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _at(
                    event, f"the alias {shown(event.anchor)} has no finished anchor before it"
                )
            value, size = self._anchors[event.anchor]
            self._grow(event, size)
            return value
        self._grow(event, 1)
        if len(path) > MAX_DEPTH:
            raise _at(event, f"nesting deeper than the limit of {MAX_DEPTH} levels")
        if event.tag not in _TAGS:
            raise _at(
                event, f"a scenario is plain data, and cannot have the tag {shown(event.tag)}"
            )
        if isinstance(event, yaml.ScalarEvent):
            value = self._value(event, path) if self._is_bare(event, path) else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(event, path)
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _is_bare(self, event: Any, path: FieldPath) -> bool:
        """Whether an event is a scalar that need not be text."""
        if not isinstance(event, yaml.ScalarEvent) or (*self._place, *path) == ("name",):
            return False
        return not event.style and not str(event.tag).endswith("str")

    def _in_decibels(self, path: FieldPath) -> bool:
        return any(str(key).endswith("_db") for key in (*self._place, *path))

    def _value(self, event: Any, path: FieldPath) -> Any:
        if len(event.value) > _LONGEST_NUMBER:
            return event.value
        text = matlab.single(event.value, self._in_decibels(path))
        whole = (*self._place, *path)
        try:
            run = matlab.run_of_values(text) if len(whole) == 2 and whole[0] == "sweep" else None
        except InputError as error:
            raise _at(event, str(error)) from None
        self._grow(event, len(run or ()))
        return [_scalar(word) for word in run] if run else _scalar(text)

    def _sequence(self, start: Any, path: FieldPath) -> list[Any]:
        values: list[Any] = []
        texts = []
        while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
            self.lines[*path, len(values)] = _line(item)
            values.append(self._node(item, (*path, len(values))))
            texts += [item.value] if self._is_bare(item, path) else []
        if not start.flow_style or len(texts) < len(values):
            return values
        try:
            words = matlab.elements(texts, self._in_decibels(path), _line(item) == _line(start))
        except InputError as error:
            raise _at(start, str(error)) from None
        self._grow(start, len(words or ()))
        return values if words is None else [_scalar(word) for word in words]

    def _mapping(self, path: FieldPath) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(key := next(self._events), yaml.MappingEndEvent):
            if not isinstance(key, yaml.ScalarEvent):
                raise _at(key, "a key must be plain text")
            here = (*path, key.value)
            if key.value in own:
                raise _at(key, f"repeated key {shown(key.value)}, first on line {self.lines[here]}")
            self.lines[here] = _line(key)
            own[key.value] = self._node(next(self._events), here)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise YamlError(self.lines[*path, "<<"], f"cannot merge {shown(other)}")
            own |= {name: value for name, value in other.items() if name not in own}
        return own

    def _grow(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise _at(event, f"more than the limit of {MAX_VALUES:,} values, with aliases expanded")


def _at(event: Any, reason: str) -> YamlError:
    return YamlError(_line(event), reason)


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _scalar(text: str) -> Any:
    if len(text) > _LONGEST_NUMBER:
        return text
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _FLOAT.fullmatch(text):
        return float(text.replace("_", ""))
    if _SPECIAL.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)
