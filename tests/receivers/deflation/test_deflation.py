import numpy as np
import pytest

import blindcomm
from blindcomm.algorithms.deflation import subtract
from blindcomm.receivers.deflation.deflation import Deflation
from blindcomm.receivers.deflation.search import Extractor
from tests.signals import aligned, complex_gaussian, constellation, sinr_db, transmit


def assert_separated(estimate, sent, least_db, start=100):
    assert estimate.status == "converged"
    assert sorted(aligned(y, sent, start)[0] for y in estimate.symbols) == list(range(len(sent)))
    assert min(sinr_db(y, sent, start) for y in estimate.symbols) > least_db


@pytest.mark.parametrize("lags", [1, 3])
@pytest.mark.parametrize("extractor", ["sea", "cma", "volterra", "ls-cm", "fastica"])
@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
def test_any_extractor_on_either_kind_of_mixture(modulation, extractor, lags):
    rng = np.random.default_rng(0)
    sent, x = transmit(rng, modulation, complex_gaussian(rng, lags, 4, 2), 2000, 25)
    estimate = blindcomm.equalize(
        x, "deflation", modulation=modulation, sources=2, extractor=extractor
    )
    assert (estimate.diagnostics["taps"] == 1) == (lags == 1)
    assert_separated(estimate, sent, 18)


def test_two_users_make_at_most_twice_the_errors_of_mmse():
    table = blindcomm.run(
        {
            "symbols": 5000,
            "trials": 15,
            "sources": {"count": 2, "modulation": "qpsk"},
            "channel": {"type": "rayleigh", "sensors": 4, "length": 4},
            "sweep": {"snr_db": [10]},
            "receivers": {"deflation": {"taps": 8}, "mmse": {"taps": 8}},
        },
        workers=1,
    ).table.set_index("receiver")
    assert 0 < table.ser["deflation"] <= 2 * table.ser["mmse"]


@pytest.mark.parametrize(("lags", "sources", "count"), [(1, 4, 60), (3, 2, 1000), (2, 3, 2000)])
def test_without_noise_every_source_comes_out_once_and_exactly(lags, sources, count):
    rng = np.random.default_rng(1)
    for _ in range(5):
        sent, x = transmit(rng, "qpsk", complex_gaussian(rng, lags, 4, sources), count)
        estimate = blindcomm.equalize(x, "deflation", modulation="qpsk", sources=sources)
        assert_separated(estimate, sent, 60, start=0 if lags == 1 else 100)


def test_a_faint_echo_is_noticed():
    rng = np.random.default_rng(2)
    h = np.array([[[1, 0.3j], [0.2, 1]], 0.02 * complex_gaussian(rng, 2, 2)])
    sent, x = transmit(rng, "qpsk", h, 2000, 50)
    assert_separated(blindcomm.equalize(x, "deflation", modulation="qpsk", sources=2), sent, 45)


def test_different_alphabets_under_a_carrier_offset():
    rng = np.random.default_rng(3)
    names = ["qpsk", "16qam"]
    sent = np.array([rng.choice(constellation(name), 4000) for name in names])
    x = complex_gaussian(rng, 3, 2) @ sent + 0.02 * complex_gaussian(rng, 3, 4000)
    x *= np.exp(2e-3j * np.arange(4000))
    assert_separated(blindcomm.equalize(x, "deflation", modulation=names), sent, 22)


def test_sub_and_super_gaussian_sources_of_unknown_law():
    rng = np.random.default_rng(4)
    sent = np.vstack([rng.laplace(size=(2, 20_000)), rng.uniform(-1, 1, 20_000)])
    estimate = blindcomm.equalize(rng.standard_normal((3, 3)) @ sent, "deflation", sources=3)
    assert_separated(estimate, sent, 20)


def test_a_source_is_never_returned_twice(monkeypatch):
    rng = np.random.default_rng(5)
    sent, x = transmit(rng, "qpsk", complex_gaussian(rng, 2, 3, 2), 1000, 30)
    tried = []

    def first_source_again(self, rest, attempt, *_):
        tried.append(attempt)
        return sent[0, : rest.layout.symbols], "converged"

    monkeypatch.setattr(Extractor, "output", first_source_again)
    estimate = blindcomm.equalize(x, "deflation", modulation="qpsk", sources=2, taps=12)
    assert sinr_db(estimate.symbols[0], sent[:1]) > 20 and tried == [0, 0, 1, 2, 3]
    assert estimate.status == "not converged" and not estimate.symbols[1].any()


def test_subtraction_leaves_the_other_source():
    rng = np.random.default_rng(6)
    h = complex_gaussian(rng, 4, 3, 2)
    sent, x = transmit(rng, "qpsk", h, 5000)
    other = np.array([np.convolve(sent[1], h[:, m, 1]) for m in range(3)])
    rest, first = subtract(x[:, :5000], [sent[0, 8:-2]], 1, 4)
    error = rest - other[:, first : first + rest.shape[1]]
    assert np.mean(abs(error) ** 2) < 0.005 * np.mean(abs(other) ** 2)


@pytest.mark.parametrize("modulation", ["qpsk", None])
def test_noise_is_not_reported_as_converged(modulation):
    x = complex_gaussian(np.random.default_rng(7), 3, 20_000)
    assert (
        blindcomm.equalize(x, "deflation", modulation=modulation, sources=2).status
        == "not converged"
    )


@pytest.mark.parametrize(("taps", "count"), [(8, 500), (2, 2000)])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_noise_that_a_long_filter_bends_onto_the_alphabet_is_not_converged(modulation, taps, count):
    for x in complex_gaussian(np.random.default_rng(8), 3, 4, count):
        estimate = blindcomm.equalize(x, "deflation", modulation=modulation, sources=1, taps=taps)
        assert estimate.status == "not converged"


def test_a_receiver_that_is_no_extractor_is_refused():
    with pytest.raises(ValueError, match="unknown extractor 'mmse'"):
        blindcomm.equalize(np.ones(100), "deflation", extractor="mmse")


def test_options_reach_the_extractor_and_survive_a_saved_scenario():
    rng = np.random.default_rng(9)
    x = transmit(rng, "qpsk", complex_gaussian(rng, 2, 3, 2), 1000, 30)[1]
    options = {"extractor": {"type": "cma", "step": 1e3}}
    estimate = blindcomm.equalize(x, "deflation", modulation="qpsk", sources=2, **options)
    assert estimate.status == "diverged"
    assert Deflation.parse(options).model_dump(mode="json")["extractor"] == options["extractor"]
    assert Deflation.parse({"extractor": {"type": "SEA"}}) == Deflation()


@pytest.mark.parametrize(
    ("extractor", "cause"),
    [
        ({"type": "cma", "stepp": 1}, "extractor.*stepp.*step"),
        ({"type": "cma", "taps": 3}, "give `taps` to deflation"),
        ({"type": "sea", "init": [1, 0]}, "give `init` to deflation"),
        (["sea"], "unknown extractor"),
    ],
)
def test_wrong_options_of_the_extractor_are_named(extractor, cause):
    with pytest.raises(ValueError, match=cause):
        blindcomm.equalize(np.ones(100), "deflation", extractor=extractor)


@pytest.mark.parametrize("receiver", ["deflation", "acma"])
def test_one_pattern_sent_far_apart_by_two_sources_is_two_sources(receiver):
    rng = np.random.default_rng(10)
    pattern = rng.choice(constellation("qpsk"), 3095)
    x = complex_gaussian(rng, 2, 2) @ [pattern[95:], pattern[:-95]]
    x += 0.01 * complex_gaussian(rng, *x.shape)
    estimate = blindcomm.equalize(x, receiver, modulation="qpsk", sources=2, taps=5)
    assert estimate.status == "converged" and estimate.sinr_db.min() > 20
