"""The receivers by name."""

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from typing import Any

from blindcomm import receivers
from blindcomm.inputs.errors import FieldError, unknown
from blindcomm.receivers.contract import Receiver


@cache
def receiver_types() -> dict[str, type[Receiver]]:
    """Every class of this package that is a `Receiver` and has a `name` of its own."""
    found = {}
    for module in pkgutil.walk_packages(receivers.__path__, f"{receivers.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if isinstance(member, type) and Receiver in member.__mro__ and "name" in vars(member):
                found[vars(member)["name"]] = member
    return dict(sorted(found.items()))


def make_receiver(kind: object, options: Mapping[str, Any]) -> Receiver:
    """The receiver of this name, with its options checked."""
    types = receiver_types()
    if not isinstance(kind, str) or kind.lower() not in types:
        raise FieldError((), unknown("receiver", kind, types))
    return types[kind.lower()].parse(options)
