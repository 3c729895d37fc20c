"""The compiled loops against their equations, and the tutorial's claims on the gradient rules."""

import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.online_separation import Form, adapt, adapt_filters
from blindcomm.measures import amari_index
from tests.receivers.separators.mixtures import mix, worst_sinr_db
from tests.signals import complex_gaussian

# Rows of coefficients: y, y*, |y|^2 y, tanh.
CUBE, LINE = [0, 0, 1, 0], [1, 0, 0, 0]


def curve(c, y):
    return c[0] * y + c[1] * y.conj() + c[2] * abs(y) ** 2 * y + c[3] * np.tanh(abs(y)) * y / abs(y)


def run(form, start, rows, step, f=CUBE, g=LINE, newton=None):
    size = len(start)
    matrix, outputs = start.astype(complex), np.empty(rows.shape, complex)
    curves = np.array([[f] * size, [g] * size], complex)
    newton = np.zeros((2, size, size)) if newton is None else newton
    rows, steps = np.ascontiguousarray(rows, complex), np.full(len(rows), step)
    inverse = np.ascontiguousarray(np.linalg.inv(matrix))
    adapt(matrix, inverse, rows, steps, 0.0, int(form), curves, newton, outputs)
    return matrix, outputs


@pytest.mark.parametrize("form", Form)
def test_the_loop_follows_the_equations(form):
    rng = np.random.default_rng(0)
    rows, newton = complex_gaussian(rng, 200, 3), rng.random((2, 3, 3))
    start = np.eye(3) + 0.2 * complex_gaussian(rng, 3, 3)
    left, right = [0.1, 0.2j, 0.3, 0.4], [1, 0, 0, 0] if form == Form.EASI else [0.5, 0, 0, 0.5]
    matrix, outputs, eye = start.copy(), [], np.eye(3)
    for u in rows:
        outputs.append(y := matrix @ u)
        f, g = curve(left, y), curve(right, y)
        error = eye - np.outer(f, g.conj())
        changes = {
            Form.RELATIVE: error @ matrix,
            Form.PLAIN: np.linalg.inv(matrix).conj().T - np.outer(f, u.conj()),
            Form.NEWTON: (newton[0] * error + newton[1] * error.conj().T) @ matrix,
            Form.EASI: (eye - np.outer(y, y.conj()) + error - error.conj().T) @ matrix,
            Form.ADDITIVE: error,
            Form.LATERAL: error * (1 - eye),
            Form.SUBSPACE: np.outer(f, (u - matrix.conj().T @ f).conj()),
        }
        matrix = matrix + 1e-3 * changes[form]
    found = run(form, start, rows, 1e-3, left, right, newton)
    assert np.allclose(found[0], matrix, atol=1e-5) and np.allclose(found[1], outputs, atol=1e-4)
    assert abs(matrix - start).max() > 0.01


def test_the_filter_loop_follows_the_equations():
    rng, count, last = np.random.default_rng(0), 100, 2
    x = np.pad(complex_gaussian(rng, count, 3), ((0, last), (0, 0)))  # x[-1] and x[-2] are zero
    w = 0.3 * complex_gaussian(rng, last + 1, 2, 3)
    taps, signals = w[::-1].transpose(1, 2, 0).copy(), np.zeros((3, 3, last + count), complex)
    signals[0, :, last:] = x[:count].T
    adapt_filters(taps, signals, 0, np.full(count, 1e-3), 0.0, np.array([CUBE] * 2, complex), 2)
    y, v = np.zeros((count + last, 2), complex), np.zeros_like(x)
    lags, spare = range(last + 1), np.array([0, 0, 1])
    for n in range(count):
        y[n] = sum(w[p] @ x[n - p] for p in lags)
        v[n] = sum(w[last - q].conj().T @ y[n - q] for q in lags)
        if n >= last:
            f, power = curve(CUBE, y[n - last]), np.sum(abs(w) ** 2, axis=(0, 2))
            natural = [w[p] - np.outer(f, v[n - p].conj()) for p in lags]
            plain = [w[p] - np.outer(power * f, x[n - last - p].conj()) for p in lags]
            w = w + 1e-3 * (np.array(natural) + spare * np.array(plain))
    assert np.allclose(taps, w[::-1].transpose(1, 2, 0))
    assert np.allclose(signals[1, :2, last:], y[:count].T)


@pytest.mark.parametrize("form", [Form.RELATIVE, Form.EASI, Form.PLAIN])
def test_only_the_plain_gradients_path_depends_on_the_mixing_matrix(form):
    sent, matrix, _ = mix("16qam 16qam 16qam", 5000, spare=0)
    start = np.linalg.qr(matrix).Q
    paths = [
        run(form, start @ np.linalg.inv(a), (a @ sent).T, 1e-3)[1]
        for a in (np.eye(3), matrix * [1, 0.1, 0.01])
    ]
    assert np.allclose(*paths, atol=1e-8) == (form != Form.PLAIN)


def test_tanh_is_unstable_on_uniform_sources_until_it_is_stabilized():
    sent, _, x = mix("uniform uniform uniform", 10_000)
    bare = blindcomm.equalize(x, "infomax", nonlinearity="tanh")
    assert bare.status == "not converged" and worst_sinr_db(bare.symbols, sent) < 5
    for stabilizer in ("hessian", "transpose"):
        estimate = blindcomm.equalize(x, "infomax", nonlinearity="tanh", stabilizer=stabilizer)
        assert worst_sinr_db(estimate.symbols, sent) > 25
        assert (estimate.diagnostics["stability"]["kappa"] < 0).all()


@pytest.mark.parametrize("turned", [False, True])
def test_the_stability_moments_of_the_cube_on_uniform_sources(turned):
    # E y^4 = 1 at rest, so the variance is 1 / sqrt(1.8), k is three times that, and m is 3.
    x = mix("uniform uniform", turned=turned)[2]
    moments = blindcomm.equalize(x, "infomax", nonlinearity="cube").diagnostics["stability"]
    expected = {"variance": 1.8**-0.5, "k": 3 * 1.8**-0.5, "m": 3, "kappa": 3 / 1.8 - 1}
    for name, value in expected.items():
        assert moments[name] == pytest.approx([value] * 2, rel=0.05)


@pytest.mark.parametrize(("law", "suited"), [("uniform", "cube"), ("laplace", "tanh")])
def test_a_given_law_picks_the_nonlinearity(law, suited):
    x = mix("uniform laplace", 2000)[2]
    told = blindcomm.equalize(x, "infomax", modulation=law, passes=2).symbols
    for nonlinearity in (suited, "extended"):
        other = blindcomm.equalize(x, "infomax", nonlinearity=nonlinearity, passes=2).symbols
        assert np.allclose(told, other) == (nonlinearity == suited)


def test_one_pass_puts_out_what_it_has_learnt_so_far():
    sent, matrix, x = mix("qpsk qpsk qpsk", 10_000)
    estimate = blindcomm.equalize(x, "easi", passes=1, step=1e-3)
    assert worst_sinr_db(estimate.symbols[:, :200], sent[:, :200]) < 8
    assert worst_sinr_db(estimate.symbols[:, -2000:], sent[:, -2000:]) > 25
    first, *_, last = (amari_index(g[:, 0] @ matrix) for g in estimate.trajectory.filters)
    assert last < first / 10 and estimate.trajectory.symbols_seen[-1] == 10_000
