"""The receivers by name."""

from collections.abc import Mapping
from typing import Any

from blindcomm.inputs.errors import FieldError, unknown
from blindcomm.receivers.catalog import REGISTERED, built_in, receiver_types
from blindcomm.receivers.contract import Receiver


def receiver_type(name: object) -> type[Receiver]:
    """A built-in or registered receiver, or else one that an installed package offers."""
    key = name.lower() if isinstance(name, str) else ""
    if kind := built_in(key):
        return kind
    if key not in REGISTERED:
        from blindcomm.receivers.plugins.loading import entry_points, load_entry_point

        if key not in entry_points():
            message = unknown("receiver", name, {*receiver_types(), *REGISTERED, *entry_points()})
            raise FieldError((), f"{message} (one of your own needs --plugin)")
        load_entry_point(key)
    return REGISTERED[key]


def make_receiver(kind: object, options: Mapping[str, Any]) -> Receiver:
    """The receiver of this name, with its options checked."""
    return receiver_type(kind).parse(options)


def is_built_in(kind: type[Receiver]) -> bool:
    return kind.__module__.startswith("blindcomm.") and not hasattr(kind, "recipe")
