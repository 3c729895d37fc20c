"""Hands bursts to a receiver, each kind with what it may know and no more."""

from collections.abc import Sequence

import numpy as np

from blindcomm.link.burst import Bursts, Link, noise_density
from blindcomm.link.received import Burst
from blindcomm.link.streams import RECEIVER, Generators, generator
from blindcomm.numerics.arrays import Array
from blindcomm.receivers.contract import Estimate, Layout, Receiver
from blindcomm.receivers.plugins.register import Plugin
from blindcomm.receivers.references.base import Reference, Truths
from blindcomm.receivers.registry import is_built_in
from blindcomm.receivers.stacks import Estimates, Observations

FAILURE = Estimate(np.empty((0, 0)), status="diverged")
"""What is scored for a receiver that has raised an error."""


def layout_of(link: Link) -> Layout:
    spec = link.spec
    return Layout(spec.sensors, link.samples, spec.sps, link.alphabets, spec.real)


class Reception:
    """One receiver before a stack of bursts. A row is one burst at one of the noise levels."""

    def __init__(
        self, receiver: Receiver, bursts: Bursts, snrs_db: Sequence[float], settle: int
    ) -> None:
        self._receiver, self._bursts, self._settle = receiver, bursts, settle
        self.which, self.point = np.divmod(np.arange(len(bursts) * len(snrs_db)), len(snrs_db))
        """Each row's burst, and its place among the SNRs."""
        self.trials: Array = np.take(bursts.trials, self.which)
        self.noise: Array = np.take([noise_density(snr_db) for snr_db in snrs_db], self.point)
        self.width = receiver.bursts_at_once(layout_of(bursts.link))
        """The most rows for one call. If above 1, even a lone row goes to the batch form, since
        the two forms may round differently."""
        self._snrs_db, link = snrs_db, bursts.link
        x = bursts.received(snrs_db, single=self.width > 1)
        pilots = None
        if receiver.uses_pilots and bursts.pilots is not None:
            pilots = bursts.pilots[self.which]
            pilots.flags.writeable = False
        x = x.reshape(-1, *x.shape[2:])
        self.observations = Observations(x, link.spec.sps, link.alphabets, True, pilots)

    def receive(self, rows: slice) -> Sequence[Estimate]:
        """Run the receiver. This is the one place where a reference is handed the truth."""
        receiver, observations = self._receiver, self.observations[rows]
        estimates: Sequence[Estimate]
        if isinstance(receiver, Reference):
            truths = Truths(self._bursts, self.which[rows], self.noise[rows])
            estimates = receiver.receive_informed_batch(observations, truths)
        elif isinstance(receiver, Plugin) and receiver.recipe.reference:
            cases = zip(observations, self._generators(rows), self._copies(rows), strict=True)
            estimates = [receiver.receive(one, rng, burst=burst) for one, rng, burst in cases]
        elif self.width > 1:
            given = observations if is_built_in(type(receiver)) else list(observations)
            estimates = receiver.receive_batch(given, self._generators(rows))
        else:
            estimates = list(map(receiver.receive, observations, self._generators(rows)))
        if not isinstance(estimates, Estimates):
            for estimate in (estimates := list(estimates)):
                if not isinstance(estimate, Estimate):
                    raise TypeError(
                        f"a receiver returns an Estimate, got {type(estimate).__name__}"
                    )
        if len(estimates) != len(observations):
            raise TypeError(f"got {len(estimates)} estimate(s) for {len(observations)} burst(s)")
        return estimates

    def _generators(self, rows: slice) -> Sequence[np.random.Generator]:
        seed, trials = self._bursts.link.spec.seed, self.trials[rows].tolist()
        if is_built_in(type(self._receiver)):
            return Generators(seed, trials, RECEIVER)
        return [generator(seed, trial, RECEIVER) for trial in trials]  # these can spawn others

    def _copies(self, rows: slice) -> list[Burst]:
        """Bursts for a user's reference. They are drawn anew, so that an edit harms no other."""
        pairs = zip(self.trials[rows].tolist(), self.point[rows], strict=True)
        return [Burst(self._bursts.link.burst(t), self._snrs_db[p], self._settle) for t, p in pairs]
