import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.volterra import VolterraState, volterra
from blindcomm.algorithms.volterra_kernels import (
    G,
    adapt,
    adapt_matrix,
    fast_volterra,
    first_state,
    packed,
    unpacked,
)
from tests.signals import complex_gaussian, filtered, sinr_db, transmit


def published(rows, g, step, filter_step):
    """The tutorial's three recursions, as they are printed."""
    w, y = np.zeros((len(g), len(g)), rows.dtype), []
    for u in rows:
        y.append(np.vdot(u, g))
        gain = step / (1 + step * np.linalg.norm(np.kron(u, u)) ** 2)
        w = w + gain * (1 - u.conj() @ w @ u) * np.outer(u, u.conj())
        g = g + filter_step * w @ g
        g = g / np.linalg.norm(g)
    return w, g, y


@pytest.mark.parametrize("rank", [5, 19])
@pytest.mark.parametrize("real", [True, False])
def test_the_kernel_is_the_published_recursion(real, rank):
    rows = complex_gaussian(np.random.default_rng(0), 300, rank)
    rows = rows.real if real else rows
    start = rows[-1] / np.linalg.norm(rows[-1])
    state, y = first_state(start), np.empty(300, complex)
    alone = state.copy()
    for half in (slice(150), slice(150, None)):
        adapt(state, real, packed(rows[half]), np.full(150, 0.01), 0.1, y[half])
        adapt_matrix(alone, real, packed(rows[half]), np.full(150, 0.01))
    w, expected_g, expected_y = published(rows, start, 0.01, 0.1)
    y = y.real if real else y
    np.testing.assert_allclose(unpacked(alone[:G], rank, real), w.T, atol=1e-5)
    np.testing.assert_allclose(unpacked(state[:G], rank, real), w.T, atol=1e-5)
    np.testing.assert_allclose(unpacked(state[G], rank, real), expected_g, atol=1e-4)
    np.testing.assert_allclose(y, expected_y, atol=1e-3)


@pytest.mark.parametrize("recursion", [volterra, fast_volterra])
@pytest.mark.parametrize("real", [True, False])
def test_the_plain_function_and_its_fast_form_go_on_from_their_state(recursion, real):
    rows = complex_gaussian(np.random.default_rng(0), 200, 6)
    rows = rows.real.copy() if real else rows
    start = rows[-1] / np.linalg.norm(rows[-1])
    state, outputs = VolterraState(np.zeros((6, 6), rows.dtype), start), []
    for half in np.split(rows, 2):
        y, state = recursion(half, state, np.full(100, 0.01), 0.1)
        outputs += list(y)
    for found, expected in zip((*state, outputs), published(rows, start, 0.01, 0.1), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-12 if recursion is volterra else 1e-3)


def test_the_tutorials_example():
    shared = {"type": "volterra", "taps": 20, "init": "random"}
    table = blindcomm.run(
        {
            "symbols": 200_000,
            "trials": 3,
            "field": "real",
            "sources": {"count": 2, "modulation": "bpsk"},
            "channel": {"type": "rayleigh", "sensors": 4, "length": 30},
            "sweep": {"snr_db": [np.inf]},
            "receivers": {
                "plain": shared,
                "refined": shared | {"refine": True},
                "mmse": {"taps": 20},
            },
        },
        workers=1,
    ).table
    isi_db = table.set_index("receiver").isi_median_db
    assert isi_db["plain"] < -7 and isi_db["refined"] < isi_db["mmse"] + 1


def test_from_a_zero_matrix_the_starting_filter_does_not_matter():
    rng = np.random.default_rng(1)
    x = transmit(rng, "qpsk", complex_gaussian(rng, 1, 3, 2) * [1, 0.3], 5000, 15)[1]
    options = {"modulation": "qpsk", "taps": 1, "init": "random", "restart": False}
    first, *others = (blindcomm.equalize(x, "volterra", seed=n, **options) for n in range(4))
    for other in others:
        np.testing.assert_allclose(abs(other.filters), abs(first.filters), atol=1e-3)


def test_a_single_pass_is_causal_and_refinement_is_a_block_filter():
    sent, x = transmit(np.random.default_rng(2), "qpsk", [1, 0.5j], 20_000, 30)
    causal = blindcomm.equalize(x, "volterra", modulation="qpsk", passes=1)
    assert sinr_db(causal.symbols[0, :400], sent[:, :400]) < 15
    assert sinr_db(causal.symbols[0], sent, 15_000) > 20
    assert causal.trajectory.symbols_seen[0] == 0
    refined = blindcomm.equalize(x, "volterra", modulation="qpsk", passes=1, refine=True)
    np.testing.assert_allclose(filtered(refined.filters, x), refined.symbols, atol=1e-5)


def test_a_step_too_small_to_move_the_filter_is_not_converged():
    x = transmit(np.random.default_rng(4), "qpsk", [1, 0.5j], 3000, 30)[1]
    estimate = blindcomm.equalize(x, "volterra", modulation="qpsk", passes=1, step=1e-8)
    assert estimate.status == "not converged"


def test_a_burst_too_long_to_keep_whitened_gives_the_same_output(monkeypatch):
    x = transmit(np.random.default_rng(3), "qpsk", [1, 0.5j], 3000, 30)[1]
    kept = blindcomm.equalize(x, "volterra", modulation="qpsk", passes=2)
    monkeypatch.setattr("blindcomm.receivers.equalizers.block.volterra._MOST_KEPT_VALUES", 0)
    monkeypatch.setattr("blindcomm.receivers.equalizers.block.volterra._CHUNK_ROWS", 700)
    again = blindcomm.equalize(x, "volterra", modulation="qpsk", passes=2)
    np.testing.assert_allclose(again.symbols, kept.symbols, atol=1e-3)
