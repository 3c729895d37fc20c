"""The receiver with no options."""

from dataclasses import replace

import numpy as np

from blindcomm.dsp.cleaning.level_steps import without_level_steps
from blindcomm.inputs.errors import InputError
from blindcomm.numerics.arrays import decibels, energy
from blindcomm.receivers.auto import thresholds as limits
from blindcomm.receivers.auto.burst import least_symbols, receive_burst
from blindcomm.receivers.auto.streaming import receive_long
from blindcomm.receivers.contract import Estimate, Layout, Observation, Receiver
from blindcomm.receivers.convergence.verdict import judged

MOST_SOURCES = 8
MOST_DIMENSIONS = 128


class Auto(Receiver):
    """A blind receiver with no options, close to maximum likelihood.

    It finds each source with a linear filter, and estimates the channel from the soft decisions.
    Then it detects all sources with a trellis and fits the channel again, until the likelihood
    stops rising. Only where that falls short does it try further starts, among them a search by
    likelihood. It chooses its own lengths, follows the carrier and a moving channel, and streams a
    long input. It is no linear filter: it returns `channel`, `sinr_db` and `llrs` in place of
    `filters`. It needs the sources' alphabets, which may be shaped.

    >>> import blindcomm
    >>> sent = np.random.default_rng(0).choice([-1.0, 1.0], 500)
    >>> estimate = blindcomm.equalize(np.convolve(sent, [0.4, 0.8, 0.4]), modulation="bpsk")
    >>> estimate.status, abs(estimate.channel[:, 0, 0]).round(2)
    ('converged', array([0.4, 0.8, 0.4]))
    """

    name = "auto"

    def check(self, layout: Layout) -> None:
        if not all(alphabet.discrete for alphabet in layout.alphabets):
            raise InputError(
                f"{self.name} needs each source's alphabet, such as modulation='qpsk'; for sources "
                "with none, choose another receiver, such as fastica, jade or deflation"
            )
        dimensions = layout.sensors * layout.sps
        if layout.sources > MOST_SOURCES or dimensions > MOST_DIMENSIONS:
            raise InputError(
                f"{self.name} takes up to {MOST_SOURCES} sources and {MOST_DIMENSIONS} samples a "
                f"symbol over all sensors, got {layout.sources} and {dimensions}"
            )
        if layout.symbols < (least := least_symbols(layout)):
            raise InputError(f"{self.name} needs at least {least} symbols, got {layout.symbols}")

    def receive(self, observation: Observation, rng: np.random.Generator) -> Estimate:
        plain = _receive(observation, rng)
        if (even := without_level_steps(observation.samples, observation.sps)) is None:
            return plain
        # The power also steps where padding or another signal begins, so the outputs must decide.
        levelled = _receive(replace(observation, samples=even), rng)
        if levelled.status != "converged":
            return plain
        better = _error_db(levelled, observation) - limits.LEVELLED_LEAD_DB < _error_db(
            plain, observation
        )
        return levelled if better or plain.status != "converged" else plain


def _receive(observation: Observation, rng: np.random.Generator) -> Estimate:
    if observation.layout.symbols > limits.LONG:
        return receive_long(observation, rng)
    return receive_burst(observation, rng)


def _error_db(estimate: Estimate, observation: Observation) -> float:
    """The distance to the nearest points, also where the receiver took the samples for silence."""
    rows = zip(estimate.symbols, observation.layout.alphabets, strict=True)
    error = sum(energy(y - alphabet.decide(y)).mean() for y, alphabet in rows)
    failed = judged(estimate, observation).status != "converged"
    return float(decibels(error)) + limits.FAILURE_DB * failed
