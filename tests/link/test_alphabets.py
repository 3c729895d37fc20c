import numpy as np
import pytest

from blindcomm.link.modulations import ALPHABETS, load_commpy, make_alphabet, parse_modulation
from blindcomm.link.sources import DifferentialCode
from tests.links import make_link
from tests.signals import constellation

GRAY = ["bpsk", "qpsk", "8psk", "16psk", "4pam", "8pam", "16qam", "64qam", "256qam"]


def neighbour_bit_flips(points):
    gaps = abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(gaps, gaps[gaps > 0].min()))
    return np.bitwise_count(first ^ second)


@pytest.mark.parametrize("name", ALPHABETS)
def test_unit_power_zero_mean_and_distinct_points(name):
    alphabet = make_alphabet(name)
    assert np.mean(abs(alphabet.points) ** 2) == pytest.approx(1)
    assert abs(alphabet.points.mean()) < 1e-12
    assert len(np.unique(alphabet.points.round(6))) == 2**alphabet.bits
    np.testing.assert_array_equal(alphabet.labels(alphabet.points), range(2**alphabet.bits))


@pytest.mark.parametrize("name", GRAY)
def test_the_points_are_the_textbook_ones_and_neighbours_differ_in_one_bit(name):
    points = make_alphabet(name).points
    assert abs(points[:, None] - constellation(name)).min(axis=0).max() < 1e-12
    assert (neighbour_bit_flips(points) == 1).all()


@pytest.mark.parametrize(("name", "side", "power"), [("32qam", 6, 20), ("128qam", 12, 82)])
def test_cross_qam_is_a_square_without_its_corners(name, side, power):
    # The powers on odd integers are 2 (31 M / 32 - 1) / 3.
    points = make_alphabet(name).points * np.sqrt(power)
    levels = np.arange(1 - side, side, 2)
    expected = {(i, q) for i in levels for q in levels if min(abs(i), abs(q)) < 2 * side / 3}
    assert {(point.real, point.imag) for point in points.round(9)} == expected
    # A cross has no Gray code, but few neighbours differ in more than one bit.
    assert neighbour_bit_flips(points).mean() < 1.17


@pytest.mark.parametrize(
    ("name", "sizes", "ratios"),
    [("16apsk", [4, 12], [1, 2.85]), ("32apsk", [4, 12, 16], [1, 2.84, 5.27])],
)
def test_apsk_has_evenly_filled_rings(name, sizes, ratios):
    points = make_alphabet(name).points
    radii, counts = np.unique(abs(points).round(9), return_counts=True)
    assert list(counts) == sizes
    np.testing.assert_allclose(radii / radii[0], ratios, rtol=1e-6)
    for radius, size in zip(radii, sizes, strict=True):
        angles = np.sort(np.angle(points[np.isclose(abs(points), radius)]))
        np.testing.assert_allclose(np.diff(angles), 2 * np.pi / size)


@pytest.mark.parametrize(
    ("name", "dispersion", "kurtosis", "symmetry"),
    [
        ("bpsk", 1, -2, 2),
        ("qpsk", 1, -1, 4),
        ("8psk", 1, -1, 8),
        ("4pam", 1.64, -1.36, 2),
        ("16qam", 1.32, -0.68, 4),
        ("32qam", 1.31, -0.69, 4),
        ("64qam", 29 / 21, -13 / 21, 4),
    ],
)
def test_moments_and_symmetry(name, dispersion, kurtosis, symmetry):
    alphabet = make_alphabet(name)
    assert (alphabet.dispersion, alphabet.kurtosis) == pytest.approx((dispersion, kurtosis))
    assert alphabet.symmetry == symmetry


@pytest.mark.parametrize("given", ["16-QAM", "16Qam", "QAM16", "qam_16"])
def test_the_spelling_of_a_name_does_not_matter(given):
    assert parse_modulation(given) == "16qam"


def test_an_alphabet_of_ones_own_keeps_its_order_and_gets_unit_power():
    link = make_link(sources={"modulation": [2, "-2", "6j", "-6i"]})
    np.testing.assert_allclose(link.alphabets[0].points * np.sqrt(20), [2, -2, 6j, -6j])
    assert link.alphabets[0].symmetry == 2
    burst = link.burst(0)
    np.testing.assert_array_equal(link.alphabets[0].points[burst.labels], burst.symbols)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("16qan", "did you mean '16qam'"),
        ([1, -1, 0], "got 3"),
        ([1, 1, -1, -1], "must all differ"),
        ([0, 1], "mean must be 0"),
        ([1, "nan"], "finite"),
        (16, "name or a list"),
    ],
)
def test_a_bad_alphabet_is_refused_with_its_cause(given, cause):
    with pytest.raises(ValueError, match=cause):
        parse_modulation(given)


@pytest.mark.parametrize("name", ALPHABETS)
def test_differential_data_survives_every_rotation_and_is_one_to_one(name):
    alphabet = make_alphabet(name)
    code, size = DifferentialCode.of(alphabet), len(alphabet.points)
    labels = np.random.default_rng(0).integers(size, size=500)
    for turn in np.exp(2j * np.pi * np.arange(alphabet.symmetry) / alphabet.symmetry):
        turned = alphabet.labels(alphabet.points[labels] * turn)
        np.testing.assert_array_equal(code.decode(turned), code.decode(labels))
    assert {code.decode(np.array([1, label]))[0] for label in range(size)} == set(range(size))


def test_a_slip_costs_differential_qpsk_one_bit():
    alphabet = make_alphabet("qpsk")
    code, labels = DifferentialCode.of(alphabet), np.random.default_rng(1).integers(4, size=100)
    slipped = alphabet.labels(alphabet.points[labels] * np.where(np.arange(100) < 40, 1, 1j))
    assert np.bitwise_count(code.decode(slipped) ^ code.decode(labels)).sum() == 1


def test_differential_coding_needs_a_symmetric_alphabet():
    with pytest.raises(ValueError, match="differential coding needs"):
        make_link(sources={"modulation": [3, -1, "-1+1j", "-1-1j"], "differential": True})


@pytest.mark.parametrize("name", ["8psk", "16psk", "4pam", "8pam", "16qam", "64qam", "256qam"])
def test_points_and_labels_are_commpys(name):
    modulator = getattr(load_commpy(), f"M{name[-3:].upper()}Modulator")(int(name[:-3]))
    labels = modulator.bit_labels @ (1 << np.arange(modulator.bits_per_symbol)[::-1])
    np.testing.assert_allclose(make_alphabet(name).points[labels], modulator.constellation)
