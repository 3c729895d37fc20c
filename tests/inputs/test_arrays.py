"""Arrays and numbers as NumPy, pandas and MATLAB's files hand them over."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pydantic import create_model
from scipy.io import loadmat, savemat

import blindcomm
from blindcomm import measures
from blindcomm.inputs.numbers import rounded
from blindcomm.inputs.options import Options
from blindcomm.scenario.load import load_plan

TAPS = np.array([1, 0.4j, -0.2])
FORMS = {
    "series": pd.Series,
    "frame": pd.DataFrame,
    "index": pd.Index,
    "objects": lambda values: np.array(values, object),
    "column": lambda values: np.reshape(values, (-1, 1)),
    "row": lambda values: np.reshape(values, (1, -1)),
    "ray tracer": lambda values: np.reshape(values, (1, 1, 1, 1, 1, -1, 1)),
    "mask that hides nothing": np.ma.masked_invalid,
}


def document(**keys):
    return load_plan({"receivers": ["mmse"]} | keys).document


def table(sweep, **keys):
    scenario = {"trials": 1, "symbols": 100, "receivers": ["mmse"], "sweep": {"snr_db": 5} | sweep}
    return blindcomm.run(scenario | keys, workers=1, progress=False)


@pytest.mark.parametrize("form", FORMS)
def test_any_vector_serves_in_a_scenario(form):
    def points(made):
        sources = {
            "modulation": made([-3.0, -1, 1, 3]),
            "probabilities": made([0.1, 0.4, 0.4, 0.1]),
        }
        sweep = {"snr_db": made([0.0, 5]), "impairments.timing_offset": made([0.1, 0.2, 0.3])}
        keys = {"noise": {"type": "coloured", "taps": made(TAPS)}, "symbols": made([500])}
        plan = load_plan({"receivers": ["mmse"], "sources": sources, "sweep": sweep} | keys)
        return [(point.snr_db, point.values, point.scenario.description()) for point in plan.points]

    assert points(FORMS[form]) == points(np.array)


@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"row"}))
def test_any_vector_but_a_row_is_a_list_of_lags(form):
    with warnings.catch_warnings(action="error"):
        burst = blindcomm.make_burst({"channel": {"type": "fir", "taps": FORMS[form](TAPS)}})
    np.testing.assert_allclose(burst.channel, (TAPS / np.linalg.norm(TAPS))[:, None, None])


def test_a_ray_tracers_file_and_matlabs_variables_serve(tmp_path):
    np.save(tmp_path / "cir.npy", TAPS.reshape(1, 1, 1, 1, 1, 1, 3))
    savemat(tmp_path / "m.mat", {"n": 500.0, "snr": [0, 5, 10], "h": TAPS[:, None]})
    m = loadmat(tmp_path / "m.mat")
    for taps in ({"file": tmp_path / "cir.npy"}, {"taps": m["h"]}):
        link = {"symbols": m["n"], "sweep": {"snr_db": m["snr"]}, "channel": {"type": "fir"} | taps}
        burst = blindcomm.make_burst(link, point=2)
        assert (burst.channel.shape, burst.symbols.shape, burst.snr_db) == ((3, 1, 1), (1, 500), 10)


@pytest.mark.parametrize(
    ("shape", "read"), [((1, 3), (1, 3, 1)), ((2, 30), (2, 30, 1)), ((1, 1, 4, 1, 5), (4, 5, 1))]
)
def test_a_shape_that_may_not_be_meant_gets_a_warning(shape, read):
    with pytest.warns(UserWarning, match=f"{read[0]} lag.* for {read[1]} sensors"):
        burst = blindcomm.make_burst({"channel": {"type": "fir", "taps": np.ones(shape)}})
    assert burst.channel.shape == read


@pytest.mark.parametrize(
    "keys",
    [
        {"channel": {"type": "fir", "taps": np.ones((2, 2, 2, 2))}},
        {"channel": {"type": "fir", "taps": np.ones((2, 2, 2))}},
        {"noise": {"type": "coloured", "taps": np.ones((2, 2))}},
        {"sources": {"modulation": np.eye(2)}},
        {"symbols": np.ones((2, 2))},
        {"sweep": {"snr_db": np.eye(2)}},
    ],
)
def test_a_refusal_gives_the_shape(keys):
    with pytest.raises(ValueError, match=r"shape \(2, 2"):
        document(**keys)


def test_a_mask_is_refused_by_name_wherever_values_are_needed():
    x = np.ma.masked_greater(np.random.default_rng(0).standard_normal((2, 500)), 2)
    for call in (
        lambda: blindcomm.equalize(x, "fastica"),
        lambda: blindcomm.equalize(list(x), "fastica"),
        lambda: blindcomm.equalize_recording(x, "fastica"),
        lambda: blindcomm.score(x, blindcomm.make_burst({})),
        lambda: measures.negentropy(x),
        lambda: blindcomm.block_toeplitz(x[0], 2),
        lambda: document(channel={"type": "fir", "taps": x[0]}),
        lambda: blindcomm.equalize(x.data[0], "cma", init=x[0]),
    ):
        with pytest.raises(ValueError, match="a mask hides"):
            call()


def test_masked_pilots_are_unknown_and_a_column_serves():
    burst = blindcomm.make_burst({"symbols": 300, "pilots": {"every": 9}}, snr_db=20)
    masked = np.ma.masked_equal(np.nan_to_num(burst.pilots, nan=7), 7)
    found = [
        blindcomm.equalize(burst.samples, "semi-blind", modulation="qpsk", pilots=pilots).symbols
        for pilots in (burst.pilots, masked, burst.pilots.T, masked.tolist())
    ]
    np.testing.assert_array_equal(found[1:], [found[0]] * 3)


def test_computed_numbers_count_as_the_round_ones():
    axis = "impairments.carrier_offset"
    assert table({"symbols": np.geomspace(64, 256, 3)}).table.symbols.tolist() == [64, 128, 256]
    for values in (np.arange(-0.3, 0.35, 0.1), np.linspace(-0.3, 0.3, 7, dtype=np.float32)):
        assert document(sweep={axis: values})["sweep"][axis] == [n / 10 for n in range(-3, 4)]
    assert document(symbols=0.7 * 3 / 2.1 * 1000 - 1e-13)["symbols"] == 1000
    x = blindcomm.make_burst({"sps": 2}, trial=0.1 * 3 * 10).samples
    assert blindcomm.equalize(x, "cma", sps=2 - 2e-16, taps=np.sqrt(7) ** 2).filters.shape[1] == 7


def test_numbers_that_are_not_round_stay():
    values = [1 - 1e-12, 127.5, 1000.001, 1 / 3, 1e-40, 10_000_001.0, *(2.0**-n for n in range(60))]
    assert list(map(rounded, values)) == values
    with pytest.raises(ValueError, match="expected dB"):
        document(sweep={"snr_db": np.nan})
    with pytest.raises(ValueError, match="valid integer"):
        document(symbols=127.9999)


def test_where_finds_computed_values_and_refuses_any_that_it_cannot_find():
    axis = "impairments.timing_offset"
    results = table({"snr_db": [0, 3], axis: np.arange(0, 0.4, 0.1)})
    lines = len(results.plot(where={axis: [0, 0.3]}).lines)
    for wanted in ([0.1 + 0.2 - 0.3, 0.1 + 0.2], np.array([0.1, 0.3], np.float32)):
        assert len(results.plot(where={axis: wanted}).lines) == lines
    with pytest.raises(
        ValueError, match=r"no results where .* is 0.35; it has \[0.0, 0.1, 0.2, 0.3\]"
    ):
        results.plot(where={axis: [0.1, 0.35]})


def test_only_a_sum_that_missed_zero_becomes_zero():
    levels = [10 * np.log10(50), np.inf]
    assert document(sweep={"snr_db": levels})["sweep"]["snr_db"] == levels
    axis, values = "impairments.phase_noise", [1e-12 / 3, 0.01]
    assert document(sweep={axis: values})["sweep"][axis] == values
    column = np.arange(-0.3, 0.15, 0.1)[:, None]
    points = load_plan({"receivers": ["mmse"], "sweep": {"snr_db": column}}).points
    assert [point.snr_db for point in points] == [-0.3, -0.2, -0.1, 0, 0.1]


def test_columns_of_names_and_single_truth_values_serve():
    sweep = {"sources.modulation": np.array([["bpsk"], ["qpsk"]])}
    found = document(sweep=sweep, sources={"differential": np.array([[True]])})
    assert found["sweep"]["sources.modulation"] == ["bpsk", "qpsk"]
    assert found["sources"]["differential"] is True


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (float | list, [0.5]),
        (float | list[list[float]], [[1.0, 2.0]]),
        (tuple[int, dict], (1, {1: 2})),
        (list[float], [0.5] * 300_000),
    ],
    ids=["list", "nested", "mapping", "long"],
)
def test_an_option_that_takes_lists_gets_them_as_they_are(kind, value):
    assert create_model("Own", __base__=Options, own=(kind, ...)).parse({"own": value}).own == value


@pytest.mark.parametrize("cell", ["", "n/a", "#DIV/0!", "about 1"])
def test_a_bad_first_tap_under_titles_is_not_taken_for_the_titles_of_pandas(cell, tmp_path):
    (tmp_path / "taps.csv").write_text(f"re,im\n{cell},0\n0.3,0.4\n-0.2,0.1\n")
    with pytest.raises(ValueError, match="line 2"):
        document(channel={"type": "fir", "file": tmp_path / "taps.csv"})
