"""A user's own points: typed to two decimals, turned off the real axis, or in another scale."""

import numpy as np
import pytest
from scipy.special import erfc

import blindcomm
from blindcomm.link.modulations import ALPHABETS, make_alphabet, parse_modulation

CHANNEL = {"type": "fir", "taps": [0.8, 0.6j, 0.2]}
DIAGONAL = np.array([1 + 1j, -1 - 1j])


def own(points, **shaping):
    return make_alphabet(parse_modulation(points), **shaping)


def table(sources, snr_db, receivers, **keys):
    scenario = {"trials": 10, "symbols": 1000, "channel": CHANNEL, "sweep": {"snr_db": snr_db}}
    scenario |= {"sources": sources, "receivers": receivers} | keys
    return blindcomm.run(scenario, workers=1, progress=False).table


@pytest.mark.parametrize("name", ALPHABETS)
@pytest.mark.parametrize("degrees", [0, 10, 22.5, 45, 90])
def test_two_decimals_keep_what_an_alphabet_is(name, degrees):
    exact = make_alphabet(name)
    typed = own((exact.points * np.exp(1j * np.radians(degrees))).round(2))
    for trait in ("symmetry", "real", "constant_modulus"):
        assert getattr(typed, trait) == getattr(exact, trait)


def test_two_decimals_keep_the_rings_and_the_symmetry_of_a_shaped_alphabet():
    typed = own(make_alphabet("32apsk").points.round(2), entropy=4.5)
    assert (len(set(typed.radii.round(9))), typed.symmetry) == (3, 4)


def test_an_alphabet_that_is_skewed_on_purpose_stays_so():
    assert own([1.1, 1j, -1.1, -1j]).symmetry == 2
    assert not own([1 + 0.1j, 1 - 0.1j, -1 + 0.1j, -1 - 0.1j]).real


@pytest.mark.parametrize("differential", [False, True])
@pytest.mark.parametrize(("name", "degrees"), [("8psk", 0), ("8psk", 22.5), ("16psk", 0)])
def test_typed_psk_is_received_without_errors(name, degrees, differential):
    points = (make_alphabet(name).points * np.exp(1j * np.radians(degrees))).round(2)
    sources = {"modulation": points, "differential": differential}
    assert table(sources, 32, ["auto"], trials=4).ser.tolist() == [0]


def test_bpsk_on_the_diagonal_does_as_well_as_bpsk():
    turned, usual = (
        table({"modulation": m}, 7, ["cma", "mma", "mmse"]) for m in (DIAGONAL, "bpsk")
    )
    np.testing.assert_allclose(turned.sinr_db, usual.sinr_db, atol=0.05)
    np.testing.assert_allclose(turned.bit_errors, usual.bit_errors, atol=1)


def test_two_lines_at_right_angles_share_one_sensor_without_loss():
    sources = [{"modulation": DIAGONAL}, {"modulation": 1j * DIAGONAL}]
    found = table(sources, 6, ["mmse"], channel={"type": "awgn", "sensors": 1})
    assert found.ber[0] == pytest.approx(erfc((10**0.6 / 2) ** 0.5) / 2, rel=0.15)


def test_symbols_filters_and_bits_are_on_the_users_own_line():
    link = {"sources": {"modulation": DIAGONAL}, "channel": CHANNEL, "pilots": {"first": 24}}
    burst, line = blindcomm.make_burst(link, snr_db=25), DIAGONAL[0] / 2**0.5
    np.testing.assert_allclose(burst.symbols[0], line * (1 - 2 * burst.bits[0, :, 0]))
    np.testing.assert_allclose(
        burst.channel.ravel(), np.array(CHANNEL["taps"]) / 1.04**0.5, 1e-9, 1e-9
    )

    blind = blindcomm.equalize(burst.samples, "sea", modulation=DIAGONAL, carrier="fixed")
    filtered = np.convolve(burst.samples[0], blind.filters[0, :, 0])[: blind.symbols.shape[1]]
    np.testing.assert_allclose(blind.symbols[0], line * (filtered / line).real, atol=1e-4)
    assert blindcomm.score(blind, burst).sinr_db > 20
    assert np.median(abs(blind.llrs)) > 10

    told = blindcomm.equalize(burst.samples, "semi-blind", modulation=DIAGONAL, pilots=burst.pilots)
    assert np.abs(told.symbols[:, :2000] - burst.symbols).max() < 0.3
    assert ((told.llrs[:, :2000] < 0) == burst.bits).all()
    np.testing.assert_allclose(
        blindcomm.score(told, burst).estimate.symbols, told.symbols, atol=1e-6
    )


def test_a_recording_of_a_turned_alphabet_gives_its_points_and_bits(tmp_path):
    burst = blindcomm.make_burst({"sources": {"modulation": DIAGONAL}, "sps": 4}, snr_db=25)
    found = blindcomm.equalize_recording(burst.samples, modulation=DIAGONAL, sps=4)
    y = found.symbols[0, 100:-100]
    assert np.abs(y * y - 1j).max() < 0.6
    bits = np.ravel(found.bits)[100:-100]
    assert (bits == (y.real < 0)).all()


@pytest.mark.parametrize("points", [2 * make_alphabet("qpsk").points, DIAGONAL, [-3, -1, 3, 1]])
@pytest.mark.parametrize("unit_power", [False, True])
def test_pilots_may_have_either_scale(points, unit_power):
    word = np.random.default_rng(0).choice(points, 600)
    sent = word / np.sqrt(np.mean(np.abs(points) ** 2))
    pilots = (sent if unit_power else word)[:24]
    x = np.convolve(word, [1, 0.3j])
    estimate = blindcomm.equalize(x, "semi-blind", modulation=points, pilots=pilots)
    assert estimate.status == "converged"
    np.testing.assert_allclose(estimate.symbols[0, :600], sent, atol=0.05)
    with pytest.raises(ValueError, match="is no point"):
        blindcomm.equalize(x, "semi-blind", modulation=points, pilots=word[:24] * 9)


@pytest.mark.parametrize("points", [[1j, -1j], DIAGONAL, np.exp(2j) * np.array([-3, -1, 3, 1])])
def test_a_users_receiver_works_on_the_users_own_line(points):
    blindcomm.register("decide", lambda seen: seen.alphabets[0].decide(seen.samples[0]))
    blindcomm.register("told", lambda seen, burst: burst.symbols, reference=True)
    found = table({"modulation": points}, 6, ["decide", "told", "mmse"], channel="awgn")
    assert found.bit_errors.tolist() == [found.bit_errors[2], 0, found.bit_errors[2]]


def test_score_gives_the_isi_that_a_run_gives():
    link = {"sources": {"modulation": DIAGONAL}, "channel": CHANNEL, "symbols": 1000}
    burst = blindcomm.make_burst(link, snr_db=25)
    score = blindcomm.score(blindcomm.equalize(burst.samples, "sea", modulation=DIAGONAL), burst)
    assert score.isi_db == pytest.approx(
        table(link["sources"], 25, ["sea"], trials=1).isi_db[0], abs=0.1
    )
