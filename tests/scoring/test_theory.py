import numpy as np
import pytest

from blindcomm.link.modulations import make_alphabet
from blindcomm.scoring.theory import awgn_ber
from tests.scoring.closed_forms import AWGN
from tests.signals import complex_gaussian


@pytest.mark.parametrize("name", AWGN)
def test_the_curve_is_the_closed_form(name):
    levels = [-10, 0, 4.37, 10, 14.02, 17]
    expected = [AWGN[name](10 ** (level / 10)) for level in levels]
    assert awgn_ber(make_alphabet(name), levels) == pytest.approx(expected, rel=2e-3, abs=0)


def test_cross_qam_agrees_with_a_brute_force_simulation():
    alphabet, rng = make_alphabet("32qam"), np.random.default_rng(0)
    sent = rng.integers(32, size=100_000)
    y = alphabet.points[sent] + complex_gaussian(rng, len(sent)) * 10 ** (-12 / 20)
    wrong = np.bitwise_count(abs(y[:, None] - alphabet.points).argmin(axis=1) ^ sent) / 5
    assert abs(wrong.mean() - awgn_ber(alphabet, 12)) < 4 * wrong.std() / np.sqrt(len(sent))


def test_the_ends_of_the_curve():
    assert awgn_ber(make_alphabet("qpsk"), [-300, np.inf]) == pytest.approx([0.5, 0], abs=2e-3)
    assert np.isnan(awgn_ber(make_alphabet("laplace"), 10))
