import numpy as np
import pytest

from blindcomm.link.streams import generator, generators, white_noise
from tests.links import make_link


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**64 - 1])
def test_a_stream_is_numpys_child_of_the_seed(seed):
    child = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(10**9, 2)))
    assert generator(seed, 10**9, 2).bit_generator.state == child.bit_generator.state
    assert generators(seed, [3, 10**9], 2)[1].bit_generator.state == child.bit_generator.state


@pytest.mark.parametrize(("count", "chunk"), [(1, 99), (10_000, 3), (500_000, 1 << 14)])
def test_the_noise_is_numpys_normal_values(count, chunk, monkeypatch):
    monkeypatch.setattr("blindcomm.link.streams._CHUNK", chunk)
    expected = generator(1, count, 2).standard_normal(2 * count) * np.sqrt(0.5)
    noise = white_noise((1, count), False, generators(1, [count], 2)).view(float)[0, 0]
    np.testing.assert_array_equal(noise, expected)


def test_a_seed_gives_the_burst_that_version_0_1_gave():
    channel = {"type": "rayleigh", "sensors": 2, "length": 3}
    link = make_link(seed=5, symbols=50, sources={"modulation": "16qam"}, channel=channel)
    expected = [
        (-0.1588700862159172 + 0.0011787907517796237j),
        (-1.036027881700145 + 0.494414034696638j),
    ]
    np.testing.assert_allclose(link.burst(9).received(10)[:, 40], expected, rtol=1e-13)
