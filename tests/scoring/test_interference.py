"""ISI against brute force: single symbols are sent through the link and the filters."""

from dataclasses import replace

import numpy as np
import pytest

from blindcomm.link.burst import Link
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.contract import Estimate, Observation
from blindcomm.receivers.registry import make_receiver
from tests.links import scores
from tests.signals import complex_gaussian, filtered


def probed_isi(burst, output):
    """An output s a + m conj(a) shows s and m in its answers to a = 1 and a = j."""
    powers = []
    for source, alphabet in enumerate(burst.link.alphabets):
        pulse = np.zeros(burst.symbols.shape, complex)
        pulse[source, 0] = 1
        stacks = (replace(burst.stack, stream=a * pulse[None]) for a in (1, 1j))
        one, j = (output(stack[0].received(np.inf)) for stack in stacks)
        parts = [one] if alphabet.real else [(one - 1j * j) / 2, (one + 1j * j) / 2]
        powers += [abs(part) ** 2 for part in parts]
    power = np.concatenate(powers, axis=1)
    return np.mean(power.sum(axis=1) / power.max(axis=1) - 1)


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("image", [False, True])
@pytest.mark.parametrize(
    ("modulations", "real_part"),
    [(["qpsk", "16qam"], False), (["bpsk", "4pam"], True), (["bpsk", "qpsk"], True)],
)
def test_isi_is_that_of_the_probed_response(modulations, real_part, image, wide, sps):
    spec = {
        "symbols": 100,
        "sps": sps,
        "sources": [{"modulation": m, "power_db": -3 * i} for i, m in enumerate(modulations)],
        "channel": {"type": "rayleigh", "sensors": 3, "length": 2},
        "impairments": {"iq_gain_db": 2, "iq_phase_deg": 20} if image else {},
    }
    burst = Link(LinkSpec.parse(spec)).burst(0)
    filters = complex_gaussian(np.random.default_rng(1), 2, 5, 6 if wide else 3)

    def output(x):
        y = filtered(filters, np.vstack([x, x.conj()]) if wide else x, sps)
        return y.real if real_part else y

    field = "widely_linear_filters" if wide else "filters"
    estimate = Estimate(output(burst.received(20)), **{field: filters})
    assert scores(burst, estimate).isi[0] == pytest.approx(probed_isi(burst, output), rel=1e-4)


def test_isi_of_a_known_channel_and_none_without_a_filter():
    spec = {"symbols": 200, "channel": {"type": "fir", "taps": [1, "0.3+0.4j"]}}
    burst = Link(LinkSpec.parse(spec)).burst(0)
    assert scores(burst, Estimate(burst.clean, np.ones((1, 1, 1)))).isi[0] == pytest.approx(0.25)
    assert np.isnan(scores(burst, Estimate(burst.clean)).isi[0])


@pytest.mark.parametrize("moves", [{}, {"impairments": {"carrier_offset": 1e-4}}])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_a_learning_curve_runs_from_the_channel_to_the_final_isi(modulation, moves):
    spec = {"sources": {"modulation": modulation}, "channel": {"type": "fir", "taps": [1, 0.5]}}
    burst, cma = Link(LinkSpec.parse(spec | moves)).burst(0), make_receiver("cma", {"passes": 1})
    estimate = cma.receive(Observation(burst.received(30), 1, burst.link.alphabets), None)
    found = scores(burst, estimate, "cma")
    seen, curve = found.learning_curves(np.arange(1))[0]
    assert (seen[0], curve[0]) == (0, pytest.approx(0.25))
    assert curve[-1] == pytest.approx(found.isi[0], rel=0.01)
