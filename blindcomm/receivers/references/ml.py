"""The maximum-likelihood detector."""

import numpy as np

from blindcomm.dsp.detection.exhaustive import check_search, detect
from blindcomm.inputs.errors import InputError
from blindcomm.link.spec import LinkSpec
from blindcomm.numerics.arrays import Array, energy, stack_parts
from blindcomm.receivers.common.extraction import width
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.references.base import Reference, Truth
from blindcomm.receivers.references.truth import whitened


class MaximumLikelihood(Reference):
    """The likeliest symbols of an instantaneous mixture, told the channel.

    a = argmin |x - H a|^2 over every vector of symbols, found exactly by a pruned tree search. It
    is the detector of `discrete-inversion` on the true H, and serves more sources than sensors too.
    A channel with an echo needs `mlse`.

    For a shaped alphabet it is told the probabilities and the noise level, and maximizes the
    posterior. Interfering tones are taken out for it, and it whitens interfering sources and
    distortion across the sensors. It takes noise for white in time and Gaussian.
    """

    name = "ml"

    def check(self, layout: Layout) -> None:
        check_search(self.name, layout.alphabets, width(layout))
        if layout.sps > 1:
            raise InputError(f"ml needs one sample a symbol, got sps {layout.sps}; use mlse")

    def check_link(self, link: LinkSpec) -> None:
        shapes = link.pulse.shapes(link.delays, link.sps, link.channel.chromatic_dispersion)
        rng = np.random.default_rng(0)  # any draw of a random channel has all of its echoes
        gains = link.channel.draw(len(link.each_source), link.real, np.zeros(1), rng)[0]
        _only_lag(np.tensordot(shapes.T, gains, 1))

    def receive_informed(self, observation: Observation, truth: Truth) -> Estimate:
        layout, parts = observation.layout, []
        unit = np.eye(layout.sensors)[None, None]
        x, whitener, _, noise = whitened(truth, observation.samples, unit, longest=0)
        lag = _only_lag(truth.burst.response())
        for stretch, middle in truth.stretches(layout.symbols):
            both = np.hstack([whitener[0, 0] @ truth.burst.response(middle)[lag], x[:, stretch]])
            both = stack_parts(both, 0) if width(layout) > layout.sensors else both
            mixing, samples = np.hsplit(both, [layout.sources])
            parts.append(detect(samples.T, mixing, layout.alphabets, noise, soft=False).best.T)
        return Estimate(np.hstack(parts), delays=np.full(layout.sources, lag))


def _only_lag(response: Array) -> int:
    """Where a response (lags, sensors, sources) has all of its energy."""
    power = energy(response).sum(axis=(1, 2))
    lag = int(power.argmax())
    if power.sum() - power[lag] > 1e-12 * power[lag]:
        raise InputError("ml needs an instantaneous mixture, but this channel has echoes; use mlse")
    return lag
