import hashlib
import json
import shutil
import tarfile

import numpy as np
import pytest
import sigmf

from blindcomm import equalize_recording, read_recording
from blindcomm.inputs.errors import InputError
from tests.recordings.files import RATE, write_sigmf
from tests.signals import complex_gaussian

X = 0.2 * complex_gaussian(np.random.default_rng(0), 2, 3000)


def with_captures(path, x, *captures, **header):
    write_sigmf(path, x, **header)
    meta = path.with_suffix(".sigmf-meta")
    entries = [{f"core:{key}": value for key, value in entry.items()} for entry in captures]
    meta.write_text(json.dumps(json.loads(meta.read_text()) | {"captures": entries}))
    return meta


@pytest.fixture
def pairs(tmp_path):
    """A folder with two recordings, each in a folder of its own."""
    for name, x in zip(("first", "second"), X, strict=True):
        (tmp_path / "in" / name).mkdir(parents=True)
        write_sigmf(tmp_path / "in" / name / name, x[None])
    return tmp_path / "in"


@pytest.mark.parametrize(("kind", "suffix"), [("tar", ""), ("gztar", ".gz"), ("zip", ".zip")])
def test_an_archive_of_several_recordings(pairs, kind, suffix):
    write_sigmf(pairs / "second" / "second", X[1:], "cf64_be", **{"core:sample_rate": 2e6})
    (pairs / "first" / "._first.sigmf-meta").write_bytes(b"\0\5\26\7")
    path = shutil.move(shutil.make_archive(pairs, kind, pairs), f"{pairs}.sigmf{suffix}")
    with pytest.raises(InputError, match=r"2 recordings: (?=.*first)(?=.*second).*--variable"):
        read_recording(path)
    for name, x, rate in (("first", X[:1], RATE), ("second", X[1:], 2e6)):
        recording = read_recording(path, variable=name)
        np.testing.assert_allclose(recording.read(), x, atol=1e-7)
        assert recording.sample_rate == rate
    with pytest.raises(InputError, match="differ in sample rate"):
        read_recording(path, variable="first,second")
    with pytest.raises(InputError, match="did you mean 'second'"):
        read_recording(path, variable="secnd")


@pytest.mark.parametrize("entry", [lambda n: [n, "0"], lambda n: {"name": n, "hash": "0"}])
def test_a_collection_beside_its_recordings_or_in_their_archive(pairs, entry):
    collection = {"collection": {"core:streams": [entry("second"), entry("first")]}}
    (pairs / "both.sigmf-collection").write_text(json.dumps(collection))
    with tarfile.open(pairs.with_suffix(".sigmf"), "w") as archive:
        archive.add(pairs, ".")
    for file in list(pairs.glob("*/*")):
        file.rename(pairs / file.name)
    for path in (pairs.with_suffix(".sigmf"), pairs / "both.sigmf-collection"):
        np.testing.assert_allclose(read_recording(path).read(), X[::-1], atol=1e-7)


@pytest.mark.parametrize("datatype", ["cu8", "ci16_be", "ru16_le", "cf32_le"])
def test_the_values_are_those_of_the_sigmf_library(tmp_path, datatype):
    write_sigmf(tmp_path / "x", X, datatype)
    file = sigmf.fromfile(tmp_path / "x.sigmf-meta")
    file.tofile(tmp_path / "y.sigmf")
    for name in ("x.sigmf-meta", "y.sigmf"):
        np.testing.assert_array_equal(read_recording(tmp_path / name).read().T, file.read_samples())


def test_a_checksum_in_capitals(tmp_path):
    digest = hashlib.sha512(X[0].astype("<c8").tobytes()).hexdigest()
    write_sigmf(tmp_path / "x", X[:1], **{"core:sha512": digest.upper()})
    assert read_recording(tmp_path / "x").length == 3000


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"core:sample_rate": "fast"}, "core:sample_rate must be a number"),
        ({"core:num_channels": -1}, "core:num_channels must be a whole number"),
        ({"core:metadata_only": True, "core:dataset": "absent.dat"}, "without samples"),
    ],
)
def test_a_bad_field_is_named(tmp_path, header, cause):
    write_sigmf(tmp_path / "x", X, **header)
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "x")


def retuned(path, x, step, **header):
    second = {"sample_start": x.shape[1] // 2, "frequency": 1e8 + step}
    return with_captures(path, x, {"sample_start": 0, "frequency": 1e8}, second, **header)


def tone(frequency, count):
    return np.exp(2j * np.pi * frequency / RATE * np.arange(count))


def test_a_transmitter_keeps_its_place_when_the_receiver_is_retuned(tmp_path):
    x = np.r_[tone(4800, 1500), tone(4800 - 12000, 1500)][None]
    meta = retuned(tmp_path / "x", x, 12000)
    recording = read_recording(meta)
    np.testing.assert_allclose(recording.read(1400, 1600)[0], tone(4800, 1600)[1400:], atol=1e-6)
    assert recording.frequency == 1e8
    assert "at sample 1,500 from 100000000 to 100012000 Hz" in recording.notes[0]
    alone = read_recording(meta, variable="capture2")
    np.testing.assert_allclose(alone.read(), x[:, 1500:], atol=1e-6)
    assert alone.frequency == 1e8 + 12000


@pytest.mark.parametrize(("step", "cause"), [(12000, "moves with"), (1e6, "further apart")])
def test_captures_that_must_not_be_shifted(tmp_path, step, cause):
    x = np.convolve(X[0], np.ones(8) / 8, "same")[None]
    recording = read_recording(retuned(tmp_path / "x", x, step))
    np.testing.assert_allclose(recording.read(), x, atol=1e-6)
    assert cause in recording.notes[0]


def test_both_halves_of_a_retuned_recording_are_received(tmp_path):
    rng = np.random.default_rng(1)
    x = np.convolve(rng.choice([1.0, -1.0], 2000).repeat(8), np.hanning(9) / 4, "same")
    x = x * np.r_[tone(6000, 8000), tone(-9000, 8000)] + 0.05 * complex_gaussian(rng, 1, 16000)
    meta = retuned(tmp_path / "x", x, 15000)
    found = equalize_recording(meta, "cma", modulation="bpsk", sps=8)
    assert np.sum(np.abs(np.abs(found.symbols) - 1) < 0.4) > 1950
    assert "core:frequency changes" in str(found)


def test_lost_samples_and_indices_from_an_offset(tmp_path):
    first = 2**60 + 1
    captures = [
        {"sample_start": first, "global_index": 70},
        {"sample_start": first + 500, "global_index": 600},
    ]
    meta = with_captures(tmp_path / "x", X, *captures, **{"core:offset": first})
    assert "lost 30 samples in 1 place(s), first before sample 500" in read_recording(meta).notes[0]


def extension(name, optional):
    return {"name": name, "version": "1.0.0", "optional": optional}


@pytest.mark.parametrize(
    ("extensions", "count"),
    [
        ([extension("antenna", True), extension("packed", False)], 1),
        ([extension("packed", "false")], 1),
        (extension("packed", False), 1),
        ({"antenna": "optional", "packed": "v1.0.0"}, 1),
        ([extension("antenna", True), extension("blindcomm", False)], 0),
        (["antenna", None], 0),
    ],
)
def test_a_required_extension_gets_a_note(tmp_path, extensions, count):
    write_sigmf(tmp_path / "x", X, **{"core:extensions": extensions})
    for variable in (None, "capture1"):
        recording = read_recording(tmp_path / "x", variable=variable)
        np.testing.assert_allclose(recording.read(), X, atol=1e-6)
        assert ["extension 'packed'" in note for note in recording.notes] == [True] * count


def test_an_extension_that_a_collection_requires(pairs):
    streams = [["first/first", "0"], ["second/second", "0"]]
    header = {"core:streams": streams, "core:extensions": [extension("spatial", False)]}
    (pairs / "both.sigmf-collection").write_text(json.dumps({"collection": header}))
    (note,) = read_recording(pairs / "both.sigmf-collection").notes
    assert "extension 'spatial'" in note


@pytest.mark.parametrize(("start", "count"), [(2990, 11), (5000, 10), (0, -1)])
def test_an_annotation_past_the_end_is_no_truncation(tmp_path, start, count):
    meta = with_captures(tmp_path / "x", X)
    annotations = [{"core:sample_start": start, "core:sample_count": count}]
    meta.write_text(json.dumps(json.loads(meta.read_text()) | {"annotations": annotations}))
    recording = read_recording(meta)
    np.testing.assert_allclose(recording.read(), X, atol=1e-6)
    assert recording.notes == ()


def test_a_capture_past_the_end_is_a_truncation(tmp_path):
    meta = with_captures(tmp_path / "x", X, {"sample_start": 0}, {"sample_start": 4000})
    with pytest.raises(InputError, match=r"truncated.*4,000 cf32_le samples, and there are 3,000"):
        read_recording(meta)
