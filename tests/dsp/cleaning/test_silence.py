import numpy as np
import pytest

from blindcomm.dsp.cleaning.silence import block_energies
from blindcomm.numerics.arrays import gaussian


@pytest.mark.parametrize("kind", ["complex64", "complex128", "float32", "float64"])
def test_block_energies_are_sums_over_sensors_and_whole_blocks(kind):
    x = gaussian(np.random.default_rng(0), (4, 3, 2 * 107), "float" in kind).astype(kind)[..., ::2]
    expected = (abs(x[..., :100]) ** 2).reshape(4, 3, 5, 20).sum(axis=(1, 3))
    np.testing.assert_allclose(block_energies(x, 20, np.array([3, 1])), expected[[3, 1]], 1e-5)
    np.testing.assert_allclose(block_energies(x, 20), expected, 1e-5)
    assert block_energies(x, 200).shape == (4, 0)
