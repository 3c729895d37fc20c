import numpy as np
import pytest
from scipy.optimize import approx_fprime

import blindcomm
from blindcomm.receivers.equalize import observe
from blindcomm.receivers.equalizers.block.wiener_inversion import Inverse
from blindcomm.receivers.separators.nonlinear.sensor_curves import PARAMETERS, SensorCurves
from tests.signals import complex_gaussian, sinr_db, symbol_error_rate, transmit

NAME = "wiener-inversion"


def test_a_uniform_source_through_three_taps_and_a_tanh():
    sent = np.random.default_rng(0).uniform(-1, 1, (1, 10_000))
    x = np.tanh(2 * np.convolve(sent[0], [0.3, 1, -0.4]))
    own, linear = (blindcomm.equalize(x, name, modulation="uniform") for name in (NAME, "sea"))
    assert own.status == "converged"
    assert sinr_db(own.symbols[0], sent) > sinr_db(linear.symbols[0], sent) + 8


def test_16qam_through_a_front_end_that_saturates_on_i_and_q():
    h = np.array([[1, 0.3j], [0.3 + 0.4j, -0.8], [-0.2j, 0.4]])[..., None]
    sent, x = transmit(np.random.default_rng(1), "16qam", h, 5000, 25)
    x = np.tanh(1.3 * x.real) + 1j * np.tanh(1.3 * x.imag)
    own, linear = (blindcomm.equalize(x, name, modulation="16qam") for name in (NAME, "cma-dd"))
    rates = [symbol_error_rate(estimate.symbols[0], sent, "16qam") for estimate in (own, linear)]
    assert own.status == "converged" and rates[0] < rates[1] / 10


@pytest.mark.parametrize(("modulation", "sps"), [("16qam", 1), ("4pam", 1), ("qpsk", 2)])
def test_the_gradient(modulation, sps):
    rng = np.random.default_rng(2)
    x = transmit(rng, modulation, complex_gaussian(rng, 3, 2, 1), 601, 20)[1]
    observation = observe(x, modulation, 1, sps)
    system = Inverse(SensorCurves.of(observation, np.arange(x.shape[1])), sps, 2)
    point, basis = system.start(np.zeros(4 * PARAMETERS), observation, rng)
    point += 0.02 * rng.standard_normal(len(point))
    numerical = approx_fprime(point, lambda p: system.cost(p, basis)[0], 1e-7)
    np.testing.assert_allclose(system.cost(point, basis)[1], numerical, atol=1e-3)


def test_distorted_noise_is_not_converged_and_a_gaussian_source_is_refused():
    x = np.tanh(2 * np.convolve(np.random.default_rng(3).standard_normal(4000), [1, 0.5]))
    for modulation in ("uniform", "4pam", None):
        assert blindcomm.equalize(x, NAME, modulation=modulation).status == "not converged"
    with pytest.raises(ValueError, match="Gaussian"):
        blindcomm.equalize(x, NAME, modulation="gaussian")
