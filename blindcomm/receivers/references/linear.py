"""What the known-channel linear equalizers share."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice
from typing import ClassVar

import numpy as np

from blindcomm.dsp.detection.wiener import Wiener
from blindcomm.numerics.arrays import Array, join_parts, stack_parts
from blindcomm.numerics.convolution import (
    apply_filters,
    filter_stretch,
    output_length,
    toeplitz_matrices,
    windows,
)
from blindcomm.receivers.common.filter_length import Taps, check_taps
from blindcomm.receivers.contract import Estimate, Layout, Observation
from blindcomm.receivers.references.base import Reference, Truth, Truths
from blindcomm.receivers.references.truth import PROBES, covariance, is_white
from blindcomm.receivers.stacks import Estimates, Observations

_MOST_VALUES = 1 << 20  # in the matrices that are designed for together

_Colours = Callable[[bool], Array] | None
"""The covariances in a regressor, for real parts over imaginary parts or not; None if white."""


class LinearReference(Reference):
    """g = conj((H H^H + C)^+ h), for each source's best column h of the Toeplitz matrix H."""

    heeds_noise: ClassVar[bool]
    """Whether C is the covariance of all that H leaves out, or else zero."""

    taps: Taps = None
    """Samples at each sensor. By default the channel's length, and 14 symbols more if above one."""
    widely_linear: bool = True
    """For a real alphabet, design for the output's real part, as the blind receivers do."""

    def check(self, layout: Layout) -> None:
        check_taps(self.taps or 1, layout)

    def bursts_at_once(self, layout: Layout) -> int:
        return _MOST_VALUES

    def receive_informed(self, observation: Observation, truth: Truth) -> Estimate:
        burst, noise = truth.burst, np.array([truth.noise_density])
        truths = Truths(burst.stack, np.array([burst.index]), noise)
        return self.receive_informed_batch(Observations.of([observation]), truths)[0]

    def receive_informed_batch(
        self, observations: Observations, truths: Truths
    ) -> Sequence[Estimate]:
        layout, link = observations.layout, truths.bursts.link
        taps = self.taps or next(iter(truths)).usual_taps()
        x, lead = truths.isolated(observations.samples, taps)
        outputs = slice(lead, lead + output_length(layout.samples, taps, layout.sps))
        weights = taps * layout.sensors
        columns = output_length(link.spec.lags, taps, layout.sps) * layout.sources
        most = max(_MOST_VALUES // max(weights, columns) ** 2, 1)
        if link.moving:
            views = (windows(samples, taps, layout.sps)[outputs] for samples in x)
            rows = [
                self._following(*pair, layout, most) for pair in zip(views, truths, strict=True)
            ]
            y, filters, delays = map(np.array, zip(*rows, strict=True))
        else:
            parts = [
                self._still(truths[k : k + most], taps, layout) for k in range(0, len(x), most)
            ]
            filters, delays = map(np.concatenate, zip(*parts, strict=True))
            kind = x.dtype if x.dtype == np.complex64 else filters.dtype
            y = apply_filters(
                filters.reshape(len(x), -1, taps, layout.sensors).astype(kind), x, layout.sps
            )
            y = y[:, :, outputs]
        y[:, link.real_sources] = y[:, link.real_sources].real
        filters = filters.reshape(len(x), layout.sources, taps, layout.sensors)
        return Estimates(y.real if layout.real_sources else y, filters, delays=delays)

    def _colours(self, truths: Iterable[Truth], taps: int) -> _Colours:
        if not self.heeds_noise or is_white(next(iter(truths))):
            return None
        return cache(lambda stacked: np.array([covariance(one, taps, stacked) for one in truths]))

    def _still(self, truths: Truths, taps: int, layout: Layout) -> tuple[Array, ...]:
        """Each row's filters and delays. In white noise a burst's rows share one matrix."""
        colours = self._colours(truths, taps)
        bursts, which = np.unique(truths.which, return_inverse=True)
        if colours:
            bursts, which = truths.which, np.arange(len(which))
        matrices = toeplitz_matrices(truths.bursts.responses(bursts), taps, layout.sps)
        return self._design(matrices, which, truths.noise_density, layout, colours)[:2]

    def _following(
        self, view: Array, truth: Truth, layout: Layout, most: int
    ) -> tuple[Array, Array, Array]:
        """The outputs on a moving channel, the last filters, and the delays of least mean error."""
        count, taps, _ = view.shape
        design = partial(self._design, layout=layout, colours=self._colours([truth], taps))

        def stacks(chosen: int | None) -> Iterator[tuple[Sequence[slice], tuple[Array, ...]]]:
            pairs = truth.matrices(taps, count, chosen)
            while some := list(islice(pairs, most)):
                stretches, matrices = zip(*some, strict=True)
                noise = np.full(len(some), truth.noise_density + truth.drift)
                yield stretches, (np.array(matrices), np.arange(len(some)), noise)

        errors = np.concatenate([design(*stack)[2] for _, stack in stacks(PROBES)])
        delays = errors.sum(axis=0).argmin(axis=0)
        y = np.empty((layout.sources, count), float if layout.real else complex)
        for stretches, stack in stacks(None):
            for stretch, filters in zip(stretches, design(*stack, delays=delays)[0], strict=True):
                y[:, stretch] = filter_stretch(filters, view[stretch])
        return y, filters, delays

    def _design(
        self,
        matrices: Array,
        which: Array,
        density: Array,
        layout: Layout,
        colours: _Colours,
        delays: Array | None = None,
    ) -> tuple[Array, ...]:
        """`Wiener.design` for all sources. Real ones are found in real parts over imaginary."""
        wide, sources = self.widely_linear and not layout.real, range(layout.sources)
        real = [s for s in sources if wide and layout.alphabets[s].real]
        others, found = [s for s in sources if s not in real], []
        for own, stacked in ((others, False), (real, True)):
            if not own:
                continue
            blocks, wanted = matrices.reshape(*matrices.shape[:2], -1, layout.sources), own
            if stacked:  # a complex source is two real ones of half its power
                halves, wanted = np.sqrt(0.5) * blocks[..., others], list(range(len(real)))
                blocks = stack_parts(np.concatenate([blocks[..., real], halves, 1j * halves], 3), 1)
            noise = density * self.heeds_noise / (2 if stacked or layout.real else 1)
            wiener = Wiener(
                blocks.reshape(*blocks.shape[:2], -1),
                blocks.shape[3],
                colours(stacked) if colours else None,
            )
            filters, chosen, errors = wiener.design(
                which,
                noise**0 if colours else noise,
                wanted,
                None if delays is None else delays[own],
            )
            filters = join_parts(filters, 2).conj() if stacked else filters
            found.append((filters, chosen, errors[:, :, wanted].mT))
        order = np.argsort(others + real)
        filters, chosen, errors = (
            np.concatenate(each, 1)[:, order] for each in zip(*found, strict=True)
        )
        return filters, chosen, errors.mT
