"""The post-nonlinear separator's gradient, checked numerically."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from blindcomm.numerics.arrays import stack_parts
from blindcomm.receivers.separators.nonlinear.post_nonlinear import Model
from blindcomm.receivers.separators.nonlinear.sensor_curves import PARAMETERS, RisingCurve
from tests.receivers.separators.mixtures import mix


@pytest.mark.parametrize("kinds", ["uniform laplace", "16qam 16qam"])
def test_the_gradient_of_the_mutual_information(kinds):
    _, matrix, x = mix(kinds, 500, snr_db=20)
    paired = np.iscomplexobj(x)
    model = Model([RisingCurve(row) for row in (stack_parts(x, 0) if paired else x)], paired, None)
    point = np.append(
        np.zeros(len(model.curves) * PARAMETERS), np.eye(2, dtype=x.dtype).view(float)
    )
    point += 0.02 * np.random.default_rng(0).standard_normal(len(point))
    start = np.linalg.pinv(matrix)
    numerical = approx_fprime(point, lambda p: model.information(p, start, 0.2)[0], 1e-7)
    assert np.allclose(model.information(point, start, 0.2)[1], numerical, atol=1e-3)
