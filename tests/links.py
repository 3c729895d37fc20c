"""Bursts from the link, and receivers run on them as a scenario would."""

import numpy as np

from blindcomm.link.burst import Link, noise_density
from blindcomm.link.received import Burst
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.references.base import Truth
from blindcomm.receivers.registry import make_receiver
from blindcomm.scoring.burst_score import scores_of


def make_link(**keys):
    return Link(LinkSpec.parse(keys))


def fir(taps):
    return {"type": "fir", "taps": np.asarray(taps).tolist()}


def receive(name, burst, snr_db, **options):
    observation = Observation(burst.received(snr_db), burst.link.spec.sps, burst.link.alphabets)
    receiver = make_receiver(name, options)
    receiver.check(observation.layout)
    if receiver.blind:
        return receiver.receive(observation, np.random.default_rng(0))
    return receiver.receive_informed(observation, Truth(burst, noise_density(snr_db)))


def in_step(estimate, burst):
    """A reference's outputs (sources, symbols) at the instants of the symbols sent."""
    count = burst.symbols.shape[1]
    return np.array(
        [y[d : d + count] for y, d in zip(estimate.symbols, estimate.delays, strict=True)]
    )


def symbol_errors(estimate, burst, start=0):
    """A reference's share of wrong symbols, with nothing forgiven."""
    rows = zip(burst.link.alphabets, in_step(estimate, burst), burst.labels, strict=True)
    return np.mean([alphabet.labels(y[start:]) != sent[start:] for alphabet, y, sent in rows])


def scores(burst, estimate, receiver="none", settle=0):
    """The figures of an estimate, as a stack of one."""
    return scores_of(estimate, Burst(burst, np.inf, settle), make_receiver(receiver, {}))
