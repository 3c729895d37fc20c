"""The tutorial's claims, on exact statistics.

Rows that hold every vector of symbols once have the exact moments of independent sources.
"""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize, minimize_scalar

from blindcomm.algorithms.sea import (
    ascend,
    higher_step,
    iterate,
    power_step,
)
from blindcomm.link.modulations import make_alphabet
from blindcomm.numerics.tensors import hoevd_basis
from blindcomm.numerics.whitening import WhiteRows
from blindcomm.receivers.equalizers.block.sea import hoevd_start, rank_one_start
from tests.signals import complex_gaussian, constellation

SPARSE = np.array([-2.0, 2, 0, 0, 0, 0, 0, 0])
# Points and kurtoses, worked out by hand: E|a|^4 - 2 - |E a^2|^2 at unit power.
LAWS = {
    "bpsk": (constellation("bpsk"), -2),
    "4pam": (constellation("4pam"), -1.36),
    "qpsk": (constellation("qpsk"), -1),
    "sparse": (SPARSE, 1),
}


def exact_mixture(rng, names, sensors, real):
    """White rows, their mixing matrix with orthonormal rows, and the sources' kurtoses."""
    drawn = complex_gaussian(rng, len(names), sensors)
    h = np.linalg.qr(drawn.real if real else drawn)[0].T
    symbols = np.array(list(product(*(LAWS[name][0] for name in names))))
    return symbols @ h.T, h, np.array([LAWS[name][1] for name in names])


def tensor_of(h, kurtoses):
    return np.einsum("s,is,js,ks,ls->ijkl", kurtoses, h, h.conj(), h, h.conj())


def donoho(w, h, kurtoses):
    response = w @ h
    return abs(kurtoses @ abs(response) ** 4) / np.sum(abs(response) ** 2) ** 2


def isi(w, h):
    power = abs(w @ h) ** 2
    return power.sum() / power.max() - 1


@pytest.mark.parametrize(
    ("names", "real"), [(["bpsk"] * 5 + ["4pam"] * 2, True), (["qpsk"] * 3 + ["bpsk"] * 2, False)]
)
def test_the_rank_one_start_keeps_its_bounds(names, real):
    rng = np.random.default_rng(0)
    for _ in range(30):
        white, h, kurtoses = exact_mixture(rng, names, 3, real)
        start, eigenvalue, share = rank_one_start(white, rng)
        values = np.linalg.eigvalsh(tensor_of(h, kurtoses).transpose(0, 1, 3, 2).reshape(9, 9))
        assert eigenvalue == pytest.approx(values[0])
        assert share**2 * abs(eigenvalue) <= donoho(start, h, kurtoses) <= abs(eigenvalue)


@pytest.mark.parametrize("names", [["bpsk"] * 4, ["qpsk"] * 3, ["4pam", "sparse", "bpsk"]])
def test_the_rank_one_start_separates_where_there_is_a_sensor_for_each_source(names):
    rng = np.random.default_rng(1)
    for _ in range(10):
        white, h, _ = exact_mixture(rng, names, len(names), "qpsk" not in names)
        assert isi(rank_one_start(white, rng).vector, h) < 1e-12


def test_the_hoevd_start_separates_sources_of_different_kurtoses():
    white, h, kurtoses = exact_mixture(np.random.default_rng(2), ["qpsk", "bpsk", "4pam"], 3, False)
    np.testing.assert_allclose(abs(hoevd_start(white) @ h), [0, 1, 0], atol=1e-9)
    overlaps = abs(hoevd_basis(tensor_of(h, kurtoses)).conj().T @ h)
    np.testing.assert_allclose(overlaps, np.eye(3)[[1, 2, 0]], atol=1e-9)


@pytest.mark.parametrize("real", [True, False])
def test_sea_is_the_higher_order_power_method(real):
    rng = np.random.default_rng(3)
    names = ["bpsk", "sparse", "4pam", "bpsk" if real else "qpsk"]
    white, h, kurtoses = exact_mixture(rng, names, 3, real)
    tensor, start = tensor_of(h, kurtoses), rng.standard_normal(3)
    w = start
    for steps in range(1, 5):
        w = np.einsum("ijkl,i,j,k->l", tensor, w, w.conj(), w)
        w /= np.linalg.norm(w)
        assert abs(np.vdot(w, iterate(white, start[:, None], steps, 1e-30)[0])) == pytest.approx(1)


# cum(a x p, a* x p): the Bernoulli numbers' values for BPSK, and by hand for QPSK.
@pytest.mark.parametrize(
    ("name", "order", "cumulant"),
    [("bpsk", 2, -2), ("bpsk", 3, 16), ("bpsk", 4, -272), ("qpsk", 2, -1), ("qpsk", 3, 4)],
)
def test_a_step_of_order_p_raises_the_response_to_the_power_2p_less_1(name, order, cumulant):
    rng = np.random.default_rng(4)
    white, h, _ = exact_mixture(rng, [name] * 3, 3, False)
    w = np.linalg.qr(complex_gaussian(rng, 3, 2))[0]
    s = h.T @ w
    step, value = higher_step(white, w, order)
    np.testing.assert_allclose(h.T @ step, cumulant * s * abs(s) ** (2 * order - 2), atol=1e-9)
    np.testing.assert_allclose(value, cumulant * np.sum(abs(s) ** (2 * order), axis=0))
    np.testing.assert_allclose(higher_step(white, w, 2)[0], power_step(white, w)[0], atol=1e-12)


def test_the_constant_modulus_and_donoho_criteria_are_equivalent():
    rng = np.random.default_rng(5)
    white, h, kurtoses = exact_mixture(rng, ["bpsk"] * 4 + ["4pam"], 3, True)

    def cost(w):
        return np.mean(((white @ w) ** 2 - 1) ** 2)

    for start in rng.standard_normal((10, 3)):
        # At its best norm the cost is 1 - 1 / (3 - psi), which falls as Donoho's psi rises.
        least = minimize_scalar(lambda gain, w=start: cost(gain**0.5 * w), bounds=(0, 100)).fun
        assert least == pytest.approx(1 - 1 / (3 - donoho(start, h, kurtoses)), abs=1e-7)
        optimum = minimize(cost, start, tol=1e-10).x
        optimum /= np.linalg.norm(optimum)
        bpsk = (make_alphabet("bpsk", True),)
        found = ascend(WhiteRows.of(white), optimum[:, None], bpsk, 500, 1e-14)
        assert abs(optimum @ found.weights[:, 0]) == pytest.approx(1)
