import struct

import numpy as np
import pytest

from blindcomm import read_recording
from blindcomm.inputs.errors import InputError
from tests.recordings.files import RATE, interleaved, write_sigmf
from tests.signals import complex_gaussian

X = 0.2 * complex_gaussian(np.random.default_rng(0), 2, 300)
PARTS = np.split(X[0].astype("<c8"), 3)
BYTE, SHORT, FLOAT, DOUBLE = 0, 1, 5, 6


def dictionary(entries, link):
    pairs = (link + b"\7\2" + struct.pack(">H", len(key)) + key.encode() for key in entries)
    return b"".join(map(bytes.__add__, pairs, entries.values())) + b"\6"


def header(count, kind=FLOAT, item=8, cplx=True, rate=RATE, frequency=None, link=b"\x09"):
    """The bytes that GNU Radio 3.10 writes. Older versions link the entries with 7 and not 9."""
    tuned = {"rx_freq": struct.pack(">Bd", 4, frequency)} if frequency else {}
    tags = dictionary({"size": struct.pack(">Bi", 3, 77), **tuned}, link)
    fixed = {
        "strt": struct.pack(">BQ", 11, 149 + len(tags)),
        "bytes": struct.pack(">BQ", 11, count),
        "cplx": bytes([not cplx]),
        "type": struct.pack(">Bi", 3, kind),
        "size": struct.pack(">Bi", 3, item),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 0, 4, 0),
        "rx_rate": struct.pack(">Bd", 4, rate),
        "version": struct.pack(">Bi", 3, 0),
    }
    return dictionary(fixed, link) + tags


def segments(parts=PARTS, **settings):
    """The sink ends with an empty segment if the last one is full."""
    return [(header(len(data), **settings), data) for data in (*(p.tobytes() for p in parts), b"")]


@pytest.fixture(params=["inline", "detached"])
def write(request, tmp_path):
    def written(segments, name="x.dat"):
        headers, data = (b"".join(column) for column in zip(*segments, strict=True))
        if request.param == "inline":
            data = b"".join(map(b"".join, segments))
        else:
            (tmp_path / f"{name}.hdr").write_bytes(headers)
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return written


@pytest.mark.parametrize("link", [b"\x09", b"\x07"])
@pytest.mark.parametrize(
    ("name", "format"),
    [("x.dat", None), ("x.cfile", None), ("x.cu8", None), ("x.wav", None), ("x", "ci16")],
)
def test_the_headers_overrule_the_suffix_and_the_format(write, link, name, format):
    recording = read_recording(write(segments(frequency=1e8, link=link), name), format=format)
    np.testing.assert_array_equal(recording.read(), X[:1].astype("c8"))
    assert (recording.sample_rate, recording.frequency) == (RATE, 1e8)
    (note,) = recording.notes
    assert "File Meta Sink" in note
    assert "complex float32" in note


@pytest.mark.parametrize(
    ("kind", "values", "cplx", "expected"),
    [
        (FLOAT, X[:1].real.T.astype("<f4"), False, X[:1].real),
        (DOUBLE, interleaved(X), True, X),
        (SHORT, np.round(interleaved(X[:1]) * 32768).astype("<i2"), False, X[:1]),
        (BYTE, np.round(interleaved(X[:1]) * 128).astype("i1"), True, X[:1]),
    ],
)
def test_types_and_vectors(write, kind, values, cplx, expected):
    path = write(segments([values], kind=kind, item=values[0].nbytes, cplx=cplx))
    np.testing.assert_allclose(read_recording(path).read(), expected, atol=6e-3)


def test_a_sink_that_was_killed(write):
    last = header(0), PARTS[2].tobytes() + b"cut"
    recording = read_recording(write([*segments()[:2], last]))
    np.testing.assert_allclose(recording.read(), X[:1], atol=1e-6)
    assert "the last 803 bytes" in recording.notes[1]


def test_each_tuning_is_a_capture(write):
    path = write(segments(PARTS[:2], frequency=1e8) + segments(PARTS[2:], frequency=2e8))
    assert "rx_freq changes 1 time(s), first at sample 200" in read_recording(path).notes[1]
    second = read_recording(path, variable="capture2")
    np.testing.assert_array_equal(second.read()[0], PARTS[2])
    assert second.frequency == 2e8


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (segments() + segments(rate=1e6), "differ in rx_rate, from 48000 to 1000000"),
        (segments(item=4), "items of 4 bytes, which cannot hold complex float32"),
        (segments(item=0), "header at byte 0 is truncated or damaged"),
        (segments(kind=9), "header at byte 0 is truncated or damaged"),
        ([(header(800), bytes(400))], "truncated: its GNU Radio headers describe"),
        ([*segments()[:1], (header(0)[:100], b"")], "header at byte .* is truncated"),
        (segments([]), "empty"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(write(content), format="cf32")


def test_the_header_file_may_be_named(tmp_path):
    (tmp_path / "x.dat.hdr").write_bytes(header(800))
    with pytest.raises(InputError, match=r"x\.dat: is missing"):
        read_recording(tmp_path / "x.dat.hdr")
    PARTS[0].tofile(tmp_path / "x.dat")
    np.testing.assert_array_equal(read_recording(tmp_path / "x.dat.hdr").read()[0], PARTS[0])


def test_the_header_file_of_another_program_is_ignored(tmp_path):
    (tmp_path / "x.cf32.hdr").write_text("ENVI\nsamples = 100\n")
    PARTS[0].tofile(tmp_path / "x.cf32")
    np.testing.assert_array_equal(read_recording(tmp_path / "x.cf32").read()[0], PARTS[0])


def test_sigmf_metadata_does_not_make_samples_of_the_headers(tmp_path):
    write_sigmf(tmp_path / "x", X[:1], "cu8")
    (tmp_path / "x.sigmf-data").write_bytes(b"".join(map(b"".join, segments())))
    with pytest.raises(InputError, match="File Meta Sink"):
        read_recording(tmp_path / "x.sigmf-meta")
