"""Nested mappings and lists, addressed by dotted paths."""

from typing import Any

from blindcomm.inputs.arrays import MAX_DEPTH
from blindcomm.inputs.errors import FieldError, FieldPath, shown


def resolve(data: Any, dotted: str) -> FieldPath:
    """The keys and indices that a dotted path means in this data. A key may hold dots itself.

    >>> resolve({"a.b": [{}, {}]}, "a.b.1.c")
    ('a.b', 1, 'c')
    """
    parts = dotted.replace("[", ".").replace("]", "").split(".") if "[" in dotted else []
    parts = parts or dotted.split(".")
    path: list[str | int] = []
    while parts:
        if len(path) > MAX_DEPTH or not parts[0]:
            raise FieldError((), f"{shown(dotted)} is no dotted path such as channel.length")
        if isinstance(data, list):
            if not (parts[0].isdecimal() and len(parts[0]) < 9 and int(parts[0]) < len(data)):
                raise FieldError(
                    (),
                    f"{'.'.join(map(str, path))} is a list, so an index from 0 to {len(data) - 1} "
                    f"must follow, got {shown(parts[0])}",
                )
            path.append(int(parts.pop(0)))
            data = data[int(path[-1])]
        else:
            known = data if isinstance(data, dict) else {}
            sizes = range(min(len(parts), MAX_DEPTH), 0, -1)
            size = next((size for size in sizes if ".".join(parts[:size]) in known), 1)
            path.append(".".join(parts[:size]))
            data, parts = known.get(path[-1]), parts[size:]
    return tuple(path)


def assign(data: Any, path: FieldPath, value: Any) -> Any:
    """A copy of the data with a value at a resolved path. The data itself stays as it was."""
    if not path:
        return value
    if isinstance(data, list) and isinstance(path[0], int):
        return [*data[: path[0]], assign(data[path[0]], path[1:], value), *data[path[0] + 1 :]]
    known = data if isinstance(data, dict) else {}
    return {**known, path[0]: assign(known.get(path[0]), path[1:], value)}


def look_up(data: Any, path: FieldPath) -> Any:
    """The value at a path, or None."""
    for key in path:
        try:
            data = data[key]
        except (KeyError, IndexError, TypeError):
            return None
    return data


def differences(old: Any, new: Any, path: FieldPath = ()) -> list[str]:
    """What changed, in words.

    >>> differences({"a": {"b": 1}}, {"a": {"b": 2}})
    ['a.b was 1 and is now 2']
    """
    if old == new:
        return []
    if isinstance(old, dict) and isinstance(new, dict):
        keys = ["type"] if old.get("type") != new.get("type") else list(old | new)
        return [
            text for key in keys for text in differences(old.get(key), new.get(key), (*path, key))
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = enumerate(zip(old, new, strict=True))
        return [text for index, pair in pairs for text in differences(*pair, (*path, index))]
    return [f"{'.'.join(map(str, path))} was {shown(old)} and is now {shown(new)}"]
