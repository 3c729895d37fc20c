import numpy as np
import pytest

from blindcomm.algorithms.comon import best_rotations
from blindcomm.numerics.cumulants import PairCumulants, cumulant_tensor, kurtoses
from blindcomm.numerics.joint_diagonalization import half_angle, rotate_columns
from blindcomm.numerics.whitening import decorrelated
from tests.signals import complex_gaussian


def test_pair_cumulants_of_rows_are_the_entries_of_the_tensor():
    rows = complex_gaussian(np.random.default_rng(0), 20, 3)
    assert np.allclose(PairCumulants.of_rows(rows), PairCumulants.of_tensor(cumulant_tensor(rows)))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("real", [True, False])
def test_no_rotation_on_a_grid_is_better(real, seed):
    rows = complex_gaussian(np.random.default_rng(seed), 30, 2)
    rows = decorrelated(rows.real if real else rows)
    p, q = np.array([0]), np.array([1])
    direction, before, after = best_rotations(PairCumulants.of_rows(rows), p, q)
    turned = rows.copy()
    rotate_columns(turned, p, q, *half_angle(direction))
    assert np.allclose([*before, *after], [sum(kurtoses(y) ** 2) for y in (rows, turned)])
    angles = np.linspace(0, np.pi, 60)
    c, s = np.cos(angles), np.sin(angles) * (1 if real else np.exp(1j * angles[:, None]))
    first = rows[:, :1, None] * c + rows[:, 1:, None] * s
    second = rows[:, 1:, None] * c - rows[:, :1, None] * s.conj()
    grid = sum(kurtoses(y.reshape(len(rows), -1)) ** 2 for y in (first, second))
    assert grid.max() <= after[0] * (1 + 1e-4)
