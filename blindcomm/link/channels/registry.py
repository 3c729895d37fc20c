"""The channel models by name."""

from blindcomm.inputs.options import parse_typed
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
    return parse_typed(given, "channel", CHANNELS)
