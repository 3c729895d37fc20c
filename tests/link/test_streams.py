import numpy as np
import pytest

from blindcomm.link.streams import Generators, generator, uniform_labels, white_noise
from tests.links import make_link


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**64 - 1])
def test_a_stream_is_numpys_child_of_the_seed(seed):
    child = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(10**9, 2)))
    assert generator(seed, 10**9, 2).bit_generator.state == child.bit_generator.state
    assert Generators(seed, [3, 10**9], 2)[1].bit_generator.state == child.bit_generator.state


@pytest.mark.parametrize("count", [1, 10_000, 500_000])
def test_the_noise_is_numpys_normal_values(count):
    noise = white_noise((1, count), False, Generators(1, [0, count], 2))[0].view(float)[1, 0]
    expected = generator(1, count, 2).standard_normal(2 * count) * np.sqrt(0.5)
    np.testing.assert_array_equal(noise, expected)


@pytest.mark.parametrize("count", [1, 2, 7, 100])
def test_labels_are_numpys_integers(count):
    rng, bits = generator(3, 4, 0), [1, 6, 2, 12]
    expected = [rng.integers(2**b, size=count, dtype=np.uint16) for b in bits]
    np.testing.assert_array_equal(uniform_labels(bits, count, Generators(3, [4], 0))[0], expected)


def test_a_seed_gives_the_burst_that_version_0_1_gave():
    channel = {"type": "rayleigh", "sensors": 2, "length": 3}
    link = make_link(seed=5, symbols=50, sources={"modulation": "16qam"}, channel=channel)
    expected = [
        (-0.1588700862159172 + 0.0011787907517796237j),
        (-1.036027881700145 + 0.494414034696638j),
    ]
    np.testing.assert_allclose(link.burst(9).received(10)[:, 40], expected, rtol=1e-13)
