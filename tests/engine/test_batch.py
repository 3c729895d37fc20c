"""A burst's figures do not depend on the stack that it is in."""

import numpy as np
import pytest

import blindcomm
from blindcomm.receivers.equalize import observe
from blindcomm.receivers.registry import make_receiver
from tests.engine.runs import figures, run

ECHOES = {"type": "rayleigh", "sensors": 2, "length": 3}
RECEIVERS = ["mmse", "cma", "mma", "sea", "ls-cm", "acma", "volterra", "deflation"]
MIXTURE = {"field": "real", "sources": ["bpsk"] * 3, "channel": ECHOES | {"length": 1}}


@pytest.mark.parametrize(
    "link",
    [
        {"channel": ECHOES, "receivers": RECEIVERS},
        {"channel": ECHOES, "sources": "bpsk", "sps": 2, "receivers": RECEIVERS[:4]},
        MIXTURE | {"receivers": ["discrete-inversion"]},
    ],
)
def test_stacks_of_one_give_the_same_table(link, monkeypatch):
    scenario = link | {"symbols": 500, "trials": 6, "sweep": {"snr_db": [3, 15, np.inf]}}
    together = figures(run(scenario))
    monkeypatch.setattr("blindcomm.engine.batch.STACK_VALUES", 1)
    assert figures(run(scenario)) == together


@pytest.mark.parametrize("name", ["sea", "ls-cm", "acma", "volterra", "deflation"])
def test_a_silence_or_a_pattern_in_one_burst_leaves_the_others_alone(name):
    usual = blindcomm.make_burst({"symbols": 1200, "channel": ECHOES}, snr_db=20).samples
    time = np.arange(usual.shape[1])
    samples = usual, usual * (time > 400), usual[:, 100 + time % 40]
    bursts, receiver = [observe(x, "qpsk", 1, 1) for x in samples], make_receiver(name, {})
    together = receiver.receive_batch(bursts, [np.random.default_rng(0) for _ in bursts])
    for burst, estimate in zip(bursts, together, strict=True):
        alone = receiver.receive(burst, np.random.default_rng(0))
        np.testing.assert_array_equal(estimate.symbols, alone.symbols)
