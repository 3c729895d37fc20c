"""What stored trials depend on, so that figures from two revisions of it are never mixed.

revisions.json declares the revision of each part: the link, each channel, each receiver, gain and
phase correction, the test of convergence, and the scoring. A part that it does not list is at
revision 1, which is that of release 0.1.0. When a part's results change, a test fails until
scripts/update_revisions.py has raised its revision. first_release.json holds what is needed to
recognize the cells of release 0.1.0.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from blindcomm.engine.libraries import fingerprint
from blindcomm.inputs.options import write_typed
from blindcomm.link.streams import generator
from blindcomm.receivers.catalog import receiver_types
from blindcomm.receivers.contract import Receiver
from blindcomm.receivers.plugins.reach import Reach
from blindcomm.receivers.plugins.register import Plugin
from blindcomm.receivers.registry import is_built_in

REVISIONS_FILE = Path(__file__).with_name("revisions.json")


@cache
def declared() -> dict[str, int]:
    return dict(json.loads(REVISIONS_FILE.read_text(encoding="utf-8")))


@cache
def _first_release() -> dict[str, Any]:
    """Each receiver's fingerprint in release 0.1.0, the names of its options, and the `draws`."""
    return dict(json.loads(Path(__file__).with_name("first_release.json").read_bytes()))


@cache
def draws() -> str:
    """A fingerprint of what NumPy makes of a seed, in each way that bursts and receivers ask.

    NumPy keeps the right to change that in any release.
    """
    rng = generator(0, 0, 0)
    values: list[Any] = [
        *(rng.integers(64, size=99, dtype=np.uint16), rng.integers(1000, size=99)),
        *(rng.choice(3, 99, p=[0.2, 0.3, 0.5]), rng.choice(99, 9, replace=False)),
        *(rng.standard_normal(999), rng.laplace(size=99), rng.uniform(-1, 1, 99)),
        *(rng.random(99), rng.permutation(99)),
    ]
    return fingerprint(str(np.concatenate(values).round(5).tolist()))


def receivers_within(receiver: Receiver) -> tuple[str, ...]:
    """The built-in receivers that its options make it run."""
    inner = getattr(receiver, "extractor", None) if is_built_in(type(receiver)) else None
    name = inner.name if isinstance(inner, Receiver) else inner
    return (name,) if isinstance(name, str) and name in receiver_types() else ()


def revision(kind: type[Receiver], channel: str, within: tuple[str, ...] = ()) -> str:
    """The revisions behind a receiver's trials on a channel, as "link 1, ..., receiver cma 2".

    A user's code counts with the helpers and the globals that it uses, as they are now.
    """
    usual = draws() == _first_release()["draws"]
    return _code_revision(kind, channel, within) + f", draws {draws()}" * (not usual)


def _code_revision(kind: type[Receiver], channel: str, within: tuple[str, ...]) -> str:
    built_in = {other: name for name, other in receiver_types().items() if is_built_in(other)}
    parts = ["link", f"channel {channel}", "scoring", *["convergence"] * kind.blind]
    if kind.blind and (not issubclass(kind, Plugin) or kind.recipe.restore):
        parts.append("gain and phase")
    kinds = [kind, *(receiver_types()[name] for name in within)]
    parts += [f"receiver {built_in[b]}" for one in kinds for b in one.__mro__ if b in built_in]
    if kind in built_in:
        return _listed(parts)
    if not issubclass(kind, Plugin):
        return f"{_listed(parts)}, code {fingerprint(*Reach(kind).texts)}"
    texts = [*Reach(kind.recipe.code).texts, repr(kind.recipe.traits)]
    if {"'equalize'", "'equalize_recording'"} & set(texts):  # it may run any built-in receiver
        parts += [part for part in sorted(declared()) if part.startswith("receiver ")]
    return f"{_listed(parts)}, code {fingerprint(*texts)}"


def is_current(stored: str, current: str, name: str) -> bool:
    """Whether today's code would give the trials that were stored under this revision."""
    if stored == _first_release().get(name, {}).get("code"):
        return all(part.endswith(" 1") for part in current.split(", "))
    return stored == current


def identifying_options(receiver: Receiver) -> dict[str, Any]:
    """A receiver's type and options, without those that came later and are at their defaults.

    So a release that adds an option finds the trials that were stored before it.
    """
    options, kind = write_typed(receiver), type(receiver)
    if not is_built_in(kind):
        return options
    first = _first_release().get(receiver.name, {}).get("options", ())
    changed = receiver.model_dump(mode="json", exclude_defaults=True)
    return {key: value for key, value in options.items() if key in ("type", *first, *changed)}


def _listed(parts: list[str]) -> str:
    return ", ".join(f"{part} {declared().get(part, 1)}" for part in parts)
