"""From a file, a shipped name or a mapping to a plan, with each mistake traced to its line."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from blindcomm.inputs.arrays import plain
from blindcomm.inputs.errors import FieldError, FieldPath, InputError, shown, unknown
from blindcomm.inputs.text import UNKNOWN_LETTER, read_text
from blindcomm.scenario.axes import NOISE_AXES
from blindcomm.scenario.model import spell_out
from blindcomm.scenario.nested import assign, resolve
from blindcomm.scenario.plan import CHANNEL_FILE, Plan, absolute, make_plan
from blindcomm.scenario.shipped import shipped_scenarios
from blindcomm.scenario.yaml_data import YamlError, matlab_hint, parse_yaml

MAX_FILE_BYTES = 2 << 20

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any]


def load_plan(
    source: ScenarioSource, settings: Iterable[str] = (), defaults: Mapping[str, Any] | None = None
) -> Plan:
    """Read and validate a scenario. Each setting is PATH=VALUE, with the value in YAML.

    `defaults` stand in for top-level keys that the scenario leaves out.
    """
    origins: dict[FieldPath, str] = {}
    if isinstance(source, Mapping):
        data, folder = source, Path()
    else:
        file = _find(source)
        data, origins = _read(file)
        folder = file.parent
    try:
        tree = spell_out({**(defaults or {}), **plain(data)})
        for setting in settings:
            path, value = parse_setting(setting, tree)
            tree = _with_setting(tree, path, value)
            origins = {key: place for key, place in origins.items() if key[: len(path)] != path}
            origins[path] = f"--set {setting[:100]}"
            for size in range(1, len(path)):
                origins.setdefault(path[:size], origins[path])
        return make_plan(tree, folder)
    except FieldError as error:
        parents = (error.path[:size] for size in range(len(error.path), -1, -1))
        origin = next((origins[path] for path in parents if path in origins), None)
        raise InputError(f"{origin}: {error}" if origin else str(error)) from None


def parse_setting(setting: str, tree: dict[str, Any]) -> tuple[FieldPath, Any]:
    """The place in the tree and the value of PATH=VALUE.

    >>> parse_setting("receivers.cma.step=1e-3", {})
    (('receivers', 'cma', 'step'), 0.001)
    """
    dotted, equals, text = (part.strip() for part in setting.partition("="))
    try:
        if not equals:
            raise InputError("expected PATH=VALUE, such as symbols=500")
        if dotted.partition(".")[0] in NOISE_AXES or dotted.startswith("sweep."):
            path = _axis_path(dotted.removeprefix("sweep."), tree)
        else:
            path = resolve(tree, dotted)
        if path == CHANNEL_FILE:
            return path, absolute(text, Path())
        return path, text if path == ("name",) else parse_yaml(text, path)[0]
    except InputError as error:
        raise InputError(f"--set {setting[:100]}: {error}") from None


def _axis_path(dotted: str, tree: dict[str, Any]) -> FieldPath:
    """An axis's name holds dots; only a key or an index of an axis that exists is split off."""
    path = resolve(tree.get("sweep"), dotted)
    axis = tree["sweep"].get(path[0]) if isinstance(tree.get("sweep"), dict) else None
    return ("sweep", *path) if isinstance(axis, dict | list) else ("sweep", dotted)


def _with_setting(tree: dict[str, Any], path: FieldPath, value: Any) -> dict[str, Any]:
    """Setting a field ends its sweep, and one noise axis takes the other's place."""
    if isinstance(sweep := tree.get("sweep"), dict):
        dotted = ".".join(map(str, path))
        dropped = set(NOISE_AXES) - {path[1]} if dotted[6:] in NOISE_AXES and path[1:] else {dotted}
        tree = {**tree, "sweep": {key: axis for key, axis in sweep.items() if key not in dropped}}
    return spell_out(assign(tree, path, value))


def _find(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a path, a shipped name or a dict, got {shown(source)}")
    name, shipped = os.fspath(source), shipped_scenarios()
    if name in shipped and not os.path.isfile(name):  # noqa: PTH113
        return shipped[name]
    if os.path.exists(name):  # noqa: PTH110  (Path.exists raises on a name that is too long)
        return Path(name)
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise InputError(f"{name[:300]}: no such file")
    raise InputError(f"no such file, and {unknown('shipped scenario', name, shipped)}")


def _read(file: Path) -> tuple[Mapping[str, Any], dict[FieldPath, str]]:
    text = read_text(file, MAX_FILE_BYTES)
    # Letters that cannot be decoded do no harm in a comment.
    for number, line in enumerate(text.split("\n"), 1):
        if UNKNOWN_LETTER in re.split(r"(?:^|\s)#", line)[0]:
            raise InputError(
                f"{file}:{number}: the encoding of the letters in this line cannot be told; "
                "save the file as UTF-8"
            )
    try:
        data, lines = parse_yaml(text)
    except YamlError as error:
        raise InputError(f"{file}:{error.line}: {error}") from None
    if not isinstance(data, dict):
        found = "an empty file" if data is None else shown(data) + matlab_hint(text, 1)
        raise InputError(f"{file}:1: expected keys such as `channel` and `receivers`, got {found}")
    origins = {path: f"{file}:{line}" for path, line in lines.items()}
    return {"name": file.stem, **data}, {(): f"{file}:1", **origins}
