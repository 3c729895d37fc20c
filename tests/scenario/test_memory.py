"""The estimate of a trial's memory, and the refusal of one that is too large."""

import tracemalloc

import pytest

import blindcomm
from blindcomm.scenario.load import load_plan
from blindcomm.scenario.memory import checked_memory


def scenario(size, length, receiver, **options):
    channel = {"type": "rayleigh", "sensors": size, "length": length}
    link = {"sources": {"count": size}, "channel": channel, "sweep": {"snr_db": 20}}
    return link | {"trials": 1, "receivers": {"none": {}, receiver: options}}


@pytest.mark.parametrize("receiver", ["mmse", "zf", "mmse-dfe", "bcjr"])
def test_matrices_that_cannot_fit_are_refused_before_anything_is_written(receiver, tmp_path):
    with pytest.raises(ValueError, match=rf"receivers\.{receiver}: .* GiB of memory"):
        blindcomm.run(scenario(16, 300, receiver), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_limit_can_be_raised(monkeypatch):
    monkeypatch.setenv("BLINDCOMM_MEMORY_GIB", "64")
    assert checked_memory(load_plan(scenario(16, 300, "mmse"))) > 6e9
    monkeypatch.setenv("BLINDCOMM_MEMORY_GIB", "much")
    with pytest.raises(ValueError, match="must be a number"):
        checked_memory(load_plan(scenario(1, 1, "mmse")))


def test_the_estimate_is_of_the_size_that_numpy_allocates():
    blindcomm.run(scenario(4, 2, "mmse"), workers=1, progress=False)
    large = scenario(4, 100, "mmse")
    tracemalloc.start()
    try:
        blindcomm.run(large, workers=1, progress=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < checked_memory(load_plan(large)) < 3 * peak
