"""A burst through the front end and a receiver, in overlapping blocks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.auto.streaming import receive_long, training_symbols
from blindcomm.receivers.auto.thresholds import ERROR_FREE, LONG
from blindcomm.receivers.contract import Estimate, Observation, Receiver
from blindcomm.receivers.convergence.verdict import judged
from blindcomm.receivers.equalize import receive_checked
from blindcomm.recordings.frontend.acquire import OVERLAP, Block, acquire, block_end, follow_on
from blindcomm.recordings.frontend.band import Band

FOLLOWED = 3 << 18
"""The symbols, over all sensors, in a block that follows on from the last."""

_WAIT = 8  # blocks that are acquired afresh after one could not be followed
_MOST_LOSS_DB = 0.5  # against the block that was acquired


class Refused(InputError):
    """The receiver cannot take a block, which need not end the whole recording."""


class View(NamedTuple):
    """One block, before and after the receiver."""

    block: Block
    estimate: Estimate
    stop: int
    """The place in the recording that it reaches."""
    followed: bool = False


@dataclass(eq=False)
class BlockReceiver:
    band: Band
    receiver: Receiver
    alphabet: Alphabet
    observe: Callable[[Array, int | None, int], Observation]
    """From samples, the number of sources, and `sps`."""
    sources: int | None
    seed: int

    def blocks(self, start: int, stop: int) -> Iterator[View]:
        """Where `auto`'s tracker holds on a steady clock, the front end searches no more."""
        last, acquired, wait = None, None, 0
        while last is None or last.stop < stop:
            view = None
            if last and acquired and wait <= 0 and self._can_follow(last, stop):
                view, wait = self._follow(last, acquired, stop), _WAIT
            if view is None:
                first = start if last is None else last.stop - round(OVERLAP * self.band.sps)
                view = acquired = self._acquire(first, stop)
            last, wait = view, 0 if view.followed else wait - 1
            yield view

    def _acquire(self, start: int, stop: int) -> View:
        stop = block_end(self.band, start, stop, self.alphabet.discrete and self.band.sps > 1)
        block = acquire(self.band, start, stop, self.alphabet)
        try:
            observation = self.observe(block.samples, self.sources, block.sps)
            estimate = receive_checked(self.receiver, observation, self.seed)
        except InputError as error:
            raise Refused(str(error)) from None
        # A separator counts the sources once, so that every block has the same outputs.
        self.sources = self.sources or len(estimate.symbols)
        return View(block, estimate, stop)

    def _can_follow(self, last: View, stop: int) -> bool:
        return (
            self.receiver.name == "auto"
            and last.block.steady is not None
            and last.estimate.status == "converged"
            and last.estimate.diagnostics.get("share_tracked", 0) > 0.8
            and min(len(last.block.places), (stop - last.stop) / self.band.sps) > LONG
        )

    def _follow(self, last: View, acquired: View, stop: int) -> View | None:
        """None if that did worse than the block that was acquired."""
        # The blocks share the symbols on which the new tracker is trained.
        alphabets = (self.alphabet,) * len(last.estimate.symbols)
        shared = min(training_symbols(alphabets), len(last.block.places) - 2 * OVERLAP)
        start = int(last.block.places[-shared])
        size = max(FOLLOWED // len(last.block.samples), 3 * shared) * self.band.sps
        stop = start + round((stop - start) / max(round((stop - start) / size + 0.3), 1))
        block = follow_on(last.block, start, stop, last.estimate.diagnostics["carrier_offset"])
        try:
            observation = self.observe(block.samples, self.sources, block.sps)
        except InputError:
            return None
        known = last.estimate.symbols[:, : len(last.block.places)][:, -shared:]
        estimate = receive_long(observation, np.random.default_rng(self.seed), known)
        estimate, before = judged(estimate, observation), acquired.estimate.sinr_db
        assert before is not None
        assert estimate.sinr_db is not None
        harmless = 10 ** (-estimate.sinr_db / 10) < ERROR_FREE / 2 * self.alphabet.spacing**2
        good = (harmless | (estimate.sinr_db > before - _MOST_LOSS_DB)).all()
        if not good or estimate.status != "converged":
            return None
        return View(block, estimate, stop, True)
