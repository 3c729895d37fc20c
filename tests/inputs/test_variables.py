"""The files are laid out as MATLAB does it, since no library that we use writes its objects."""

import io
import struct
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject
from scipy.sparse import csc_matrix

from blindcomm import read_recording
from blindcomm.inputs.errors import InputError
from blindcomm.link.channels.fixed import read_taps

X = np.array([1.0, -0.5, 0.25, 0.125])
REFERENCE = np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
CLASSES = {"label": "string", "log": "table", "when": "datetime", "kind": "categorical"}
OTHERS = {
    **{name: f"a MATLAB {kind} object" for name, kind in CLASSES.items()},
    "f": "a function handle",
    "old": "a MATLAB inline object",
    "mask": "a sparse matrix",
    "cells": "a cell array",
    "word": "text",
    "nothing": "an empty array",
}
INT8, INT32, UINT32, MATRIX, COMPRESSED = 1, 5, 6, 14, 15
STRUCT, FUNCTION, OPAQUE = 2, 16, 17


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, name, body):
    shape = b"" if kind == OPAQUE else element(INT32, struct.pack("<ii", 1, 1))
    flags = element(UINT32, struct.pack("<II", kind, 0))
    return element(MATRIX, flags + shape + element(INT8, name.encode()) + body)


def plain(name, value):
    """What scipy can write. A field has no name of its own, so the one given it is blanked."""
    savemat(file := io.BytesIO(), {name or "zz": value})
    return file.getvalue()[128:].replace(b"\1\0\2\0zz\0\0", element(INT8, b""))


def opaque(name, kind):
    texts = element(INT8, b"MCOS") + element(INT8, kind.encode())
    return matrix(OPAQUE, name, texts + plain("", REFERENCE.T))


def record(name, fields):
    names = b"".join(field.encode().ljust(32, b"\0") for field in fields)
    head = struct.pack("<HHi", INT32, 4, 32) + element(INT8, names)
    return matrix(STRUCT, name, head + b"".join(fields.values()))


def write_v7(path, numbers, nested):
    def own(name):
        return "" if nested else name

    values = {
        **numbers,
        "old": MatlabObject(np.array([[(X,)]], [("data", object)]), "inline"),
        "mask": csc_matrix(np.eye(3)),
        "cells": np.array([X, "a"], object),
        "word": "volts",
        "nothing": np.zeros((0, 0)),
    }
    parts = {name: opaque(own(name), kind) for name, kind in CLASSES.items()}
    workspace = record("", {"workspace": opaque("", "function_handle_workspace")})
    parts["f"] = matrix(FUNCTION, own("f"), workspace)
    parts |= {name: plain(own(name), value) for name, value in values.items()}
    top = [record("s", parts)] if nested else [*parts.values()]
    packed = map(zlib.compress, [*top, plain("", np.arange(64, dtype=np.uint8))])
    body = b"".join(struct.pack("<II", COMPRESSED, len(part)) + part for part in packed)
    path.write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + body)


def write_v73(path, numbers, nested):
    def mark(item, kind, **attributes):
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        item.attrs.update({f"MATLAB_{key}": value for key, value in attributes.items()})
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        file["#refs#/a"] = file["#subsystem#/MCOS"] = X
        top = mark(file.create_group("s"), "struct") if nested else file
        for name, value in numbers.items():
            mark(top.create_dataset(name, data=np.atleast_2d(value).T), "double")
        for name, kind in CLASSES.items():
            mark(top.create_dataset(name, data=REFERENCE), kind, object_decode=3)
        mark(top.create_group("f"), "function_handle", object_decode=1)["inner/workspace"] = X
        mark(top.create_group("old"), "inline", object_decode=2)["data"] = X
        mark(top.create_group("mask"), "double", sparse=3)["data"] = X
        mark(top.create_dataset("cells", data=[file["#refs#/a"].ref], dtype=h5py.ref_dtype), "cell")
        mark(top.create_dataset("word", data=np.uint16([*b"volts"])), "char")
        mark(top.create_dataset("nothing", data=np.uint64([0, 0])), "double", empty=1)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[write_v7, write_v73])
def write(request, tmp_path):
    def written(nested=False, **numbers):
        request.param(tmp_path / "x.mat", numbers, nested)
        return tmp_path / "x.mat"

    return written


@pytest.mark.parametrize("nested", [False, True])
def test_the_one_array_beside_objects_is_found(write, nested):
    path = write(nested, x=X, fs=8000.0)
    recording = read_recording(path)
    np.testing.assert_array_equal(recording.read(), [X])
    assert recording.sample_rate == 8000
    np.testing.assert_array_equal(read_taps(path, None), X)


@pytest.mark.parametrize("owner", ["", "s."])
def test_naming_an_object_or_a_part_of_it_says_what_it_is(write, owner):
    path = write(bool(owner), x=X)
    for name, what in OTHERS.items():
        with pytest.raises(InputError, match=f": {owner}{name} is {what}, which is not read"):
            read_recording(path, variable=owner + name)
        with pytest.raises(InputError, match=f": {owner}{name} is {what}, which is not read"):
            read_taps(path, f"{owner}{name}.data")


@pytest.mark.parametrize("numbers", [{}, {"fs": 8000.0}])
def test_a_file_without_samples_lists_what_it_holds(write, numbers):
    with pytest.raises(InputError, match=r"holds no array.*log is a MATLAB table object"):
        read_recording(write(**numbers))


def test_an_array_may_have_the_name_that_scipy_gives_to_objects(write):
    np.testing.assert_array_equal(read_recording(write(**{"None": X})).read(), [X])


def test_a_file_with_objects_that_is_cut_short(write):
    path = write(x=X)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        read_recording(path)
