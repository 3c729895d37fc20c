"""The receivers by name."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from typing import Any

from blindcomm import receivers
from blindcomm.inputs.errors import FieldError, unknown
from blindcomm.receivers.contract import Receiver

REGISTERED: dict[str, type[Receiver]] = {}
"""Users' own receivers."""


@cache
def receiver_types() -> dict[str, type[Receiver]]:
    """Every class of this package that is a `Receiver` and has a `name` of its own."""
    found = {}
    for module in pkgutil.walk_packages(receivers.__path__, f"{receivers.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, type) and Receiver in member.__mro__ and "name" in vars(member):
                found[vars(member)["name"]] = member
    return dict(sorted(found.items()))


def receiver_type(name: object) -> type[Receiver]:
    """A built-in or registered receiver, or else one that an installed package offers."""
    key = name.lower() if isinstance(name, str) else ""
    if key not in receiver_types() and key not in REGISTERED:
        from blindcomm.receivers.plugins.loading import entry_points, load_entry_point

        if key not in entry_points():
            message = unknown("receiver", name, {*receiver_types(), *REGISTERED, *entry_points()})
            raise FieldError((), f"{message} (one of your own needs --plugin)")
        load_entry_point(key)
    return receiver_types().get(key) or REGISTERED[key]


def make_receiver(kind: object, options: Mapping[str, Any]) -> Receiver:
    """The receiver of this name, with its options checked."""
    return receiver_type(kind).parse(options)
