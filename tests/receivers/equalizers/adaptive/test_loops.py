"""The compiled loops against the textbook recursions in plain NumPy."""

import numpy as np
import pytest

from blindcomm.algorithms.cma import CmaError, cma
from blindcomm.algorithms.gradient_loop import GradientLoop, PassPlan, StepSchedule
from blindcomm.algorithms.lms import LmsError, lms
from blindcomm.algorithms.mma import MmaError, mma
from blindcomm.algorithms.rde import RdeError, rde
from blindcomm.algorithms.rls import Memory, rls
from blindcomm.link.modulations import make_alphabet
from blindcomm.receivers.contract import Observation
from blindcomm.receivers.equalizers.adaptive.base import starts
from blindcomm.receivers.equalizers.adaptive.cma import Cma
from tests.signals import complex_gaussian, constellation, transmit

QPSK = make_alphabet("qpsk")
CMA = CmaError(np.float32(1))


def signal(sensors, taps, sps):
    """Sent symbols, samples, their regressors (outputs, taps, sensors), and a start."""
    rng = np.random.default_rng(0)
    sent, x = transmit(rng, "qpsk", complex_gaussian(rng, 3, sensors, 1), 600 * sps, 20)
    x /= np.sqrt(np.mean(abs(x) ** 2))
    padded = np.pad(x, ((0, 0), (taps - 1, taps - 1)))
    rows = [padded[:, n : n + taps][:, ::-1].T for n in range(0, x.shape[1] + taps - 1, sps)]
    start = np.zeros((taps, sensors), complex)
    start[taps // 2, 0] = 0.6 + 0.8j
    return sent[0], x, np.array(rows), start


@pytest.mark.parametrize(
    ("sensors", "taps", "sps", "real", "leakage", "normalized"),
    [
        (1, 1, 1, False, 0.0, False),
        (1, 16, 2, False, 0.0, False),
        (3, 7, 1, False, 0.3, False),
        (2, 2, 3, False, 0.0, True),
        (2, 5, 2, True, 0.1, True),
    ],
)
def test_the_gradient_loop(sensors, taps, sps, real, leakage, normalized):
    _, x, rows, g = signal(sensors, taps, sps)
    marks, step = np.array([0, 1, 300, len(rows)]), 0.02 if normalized else 0.002
    loop = GradientLoop(x[None] * 1e3, np.array([1e-3]), sps, g[None], marks, real)
    for first, stop in ((0, 77), (77, len(rows))):
        loop.run(
            CMA, StepSchedule(step, step, 1.0, np.inf, leakage, normalized), PassPlan(first, stop)
        )
    outputs, path = [], [g]
    for u in rows:
        y = np.sum(g * u).real if real else np.sum(g * u)
        size = step / (0.01 * g.size + np.sum(abs(u) ** 2)) if normalized else step
        g = (1 - size * leakage) * g + size * y * (1 - abs(y) ** 2) * u.conj()
        outputs.append(y)
        path.append(g)
    np.testing.assert_allclose(loop.y[0], outputs, atol=1e-4)
    np.testing.assert_allclose(loop.filters[0] * 1e3, np.array(path)[marks], atol=1e-4)


@pytest.mark.parametrize("plain", [cma, mma, rde, lms])
def test_the_fast_loop_gives_what_the_plain_function_gives(plain):
    sent, x, rows, g = signal(2, 5, 1)
    targets = np.r_[np.inf, np.inf, sent[:200], np.full(len(rows) - 202, np.nan)]
    rules = (
        CmaError(1.0),
        MmaError(0.5, 0.6),
        RdeError(np.array([0.5, 1])),
        LmsError(targets, QPSK.grid),
    )
    rule = rules[[cma, mma, rde, lms].index(plain)]
    loop = GradientLoop(x[None], np.ones(1), 1, g[None], np.array([0, len(rows)]), False)
    loop.run(rule, StepSchedule(2e-3, 2e-3, 1.0, np.inf, 0.1), PassPlan(0, len(rows)))
    constants, mu = (*rule, False) if plain is lms else rule, np.full(len(rows), 2e-3)
    y, last = plain(rows.reshape(len(rows), -1), g.ravel(), mu, *constants, 0.1)
    np.testing.assert_allclose(loop.y[0], y, atol=1e-4)
    np.testing.assert_allclose(loop.filters[0, -1].ravel(), last, atol=1e-4)


@pytest.mark.parametrize(
    ("sensors", "taps", "sps", "real"), [(1, 1, 1, False), (1, 17, 2, False), (3, 5, 3, True)]
)
@pytest.mark.parametrize("side_by_side", [False, True])
def test_updates_by_the_block_are_block_lms(sensors, taps, sps, real, side_by_side):
    _, x, rows, g = signal(sensors, taps, sps)
    # The burst comes last among eleven, so that it has to wait for a lane.
    stack, marks = np.array([np.roll(x, k, 1) for k in range(-10, 1)]), np.array([0, len(rows)])
    loop = GradientLoop(stack, np.ones(11), sps, np.array([g] * 11), marks, real, side_by_side)
    loop.run(CMA, StepSchedule(1e-3, 1e-3, 1.0, 2.0, by_block=True), PassPlan(0, len(rows)))
    outputs = []
    for first in range(0, len(rows), 16):
        u = rows[first : first + 16]
        y = np.sum(g * u, axis=(1, 2))
        y = y.real if real else y
        e = y * (1 - abs(y) ** 2)
        g = g + 1e-3 * np.tensordot(e.real.clip(-2, 2) + 1j * e.imag.clip(-2, 2), u.conj(), 1)
        outputs += list(y)
    np.testing.assert_allclose(loop.y[-1], outputs, atol=1e-4)
    np.testing.assert_allclose(loop.filters[-1, -1], g, atol=1e-4)


def test_the_start_is_the_spike_smoothed_by_the_covariance():
    _, x, rows, _ = signal(2, 5, 2)
    task = Cma(taps=5).make_task([Observation(x, 2, (QPSK,))])
    u, spike = rows.reshape(len(rows), -1), starts(task, True).ravel()
    matrix = u.conj().T @ u
    expected = np.linalg.solve(matrix + 0.1 * matrix.trace() / 10 * np.eye(10), matrix @ spike)
    np.testing.assert_allclose(starts(task, False).ravel(), expected, atol=1e-9)


def test_passes_run_backward_and_forward_and_end_forward():
    _, x, rows, start = signal(1, 1, 1)
    marks = np.arange(5) * len(rows) // 2
    loop = GradientLoop(x[None], np.ones(1), 1, start[None], marks, False)
    loop.run(CMA, StepSchedule(1e-3, 1e-3, 1.0, np.inf), PassPlan(0, len(rows), 2))
    assert list(loop.instants[0, 1:]) == [301, 0, 300, 601]


def test_rls_is_the_weighted_least_squares_filter():
    sent, x, rows, start = signal(2, 4, 1)
    rule, marks = LmsError(np.r_[np.inf, np.inf, sent], QPSK.grid), np.array([0, 500])
    memory = Memory(0.01, 0.01, 1.0, 0.5)
    _, filters, _ = rls(x, 1.0, 1, 0 * start, rule, memory, [range(2, 502)], marks, False)
    u = rows[2:502].reshape(500, -1)
    weighted = u.conj().T * 0.99 ** np.arange(499, -1, -1)
    expected = np.linalg.solve(weighted @ u + 0.5 * 0.99**500 * np.eye(8), weighted @ sent[:500])
    np.testing.assert_allclose(filters[-1].ravel(), expected, atol=1e-9)


def test_rls_cma_is_rls_on_the_regressor_times_the_conjugate_output():
    _, x, rows, start = signal(2, 3, 2)
    memory, marks = Memory(0.01, 0.01, 1.0, 5.0), np.array([0, 400])
    y, *_ = rls(x, 1.0, 2, start, CMA, memory, [range(5, 405)], marks, False, modulus=True)
    gram, cross, outputs = 5 * np.eye(6), 5 * start.ravel(), []
    for u in rows[5:405].reshape(400, -1):
        outputs.append(np.linalg.solve(gram, cross) @ u)
        z = np.conj(outputs[-1]) * u
        gram, cross = 0.99 * gram + np.outer(z.conj(), z), 0.99 * cross + z.conj()
    np.testing.assert_allclose(y[5:405], outputs, atol=1e-5)


def test_rls_stays_finite_over_a_long_input_of_low_rank():
    sent = np.random.default_rng(1).choice(constellation("qpsk"), 100_000)
    rule, marks = LmsError(sent, QPSK.grid), np.array([0, len(sent)])
    x, memory = np.outer([1, 0.5j, 0], sent), Memory(0.05, 0.05, 1.0, 0.01)
    y, *_ = rls(x, 1.0, 1, np.zeros((1, 3)), rule, memory, [range(len(sent))], marks, False)
    np.testing.assert_allclose(y[100:], sent[100:], atol=1e-4)
