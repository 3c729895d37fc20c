"""The channel models by name."""

from collections.abc import Mapping
from typing import Any

from blindcomm.inputs.errors import FieldError, InputError, shown, unknown
from blindcomm.link.channels.base import Channel
from blindcomm.link.channels.fading import Rayleigh, Rician, Tdl
from blindcomm.link.channels.fixed import Awgn, Fir
from blindcomm.link.channels.optical import DualPolarization
from blindcomm.link.channels.published import (
    H1,
    H2,
    H3,
    Moulines,
    ProakisA,
    ProakisB,
    ProakisC,
    ShalviWeinstein,
)
from blindcomm.link.channels.spatial import LinearArray, Mixing, TwoLayer

_MODELS: tuple[type[Channel], ...] = (
    *(Awgn, Fir, ProakisA, ProakisB, ProakisC, H1, H2, H3, ShalviWeinstein, Moulines),
    *(Rayleigh, Rician, Tdl, LinearArray, Mixing, TwoLayer, DualPolarization),
)
CHANNELS = {model.name: model for model in _MODELS}


def parse_channel(given: object) -> Channel:
    """A channel from a mapping with its `type` and options."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected a channel's type and options, got {shown(given)}")
    options = dict(given)
    if "type" not in options:
        for key in options:
            if not any(key in model.model_fields for model in _MODELS):
                raise FieldError((key,), unknown("key", key, ["type"]))
        raise FieldError(("type",), f"this key is required; the choices are: {', '.join(CHANNELS)}")
    kind = options.pop("type")
    if str(kind).lower() not in CHANNELS:
        raise FieldError(("type",), unknown("channel", kind, CHANNELS))
    return CHANNELS[kind.lower()].parse(options)


def write_channel(channel: Channel) -> dict[str, Any]:
    """The inverse of `parse_channel`, with all defaults filled in."""
    return {"type": channel.name, **channel.model_dump(mode="json")}
