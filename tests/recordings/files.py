"""Samples (sensors, count) written in each format by the library that owns it."""

import json
import tarfile

import h5py
import numpy as np
import soundfile
from scipy.io import savemat

RATE = 48000.0


def interleaved(x):
    return np.ascontiguousarray(x.T).view(float)


def write_sigmf(path, x, datatype="cf32_le", **header):
    dtype = np.dtype(f"{'>' if 'be' in datatype else '<'}{datatype[1]}{int(datatype[2:4]) // 8}")
    values = interleaved(x) if datatype[0] == "c" else x.real.T
    if dtype.kind != "f":
        values = np.round((values + (dtype.kind == "u")) * 2 ** (8 * dtype.itemsize - 1))
    values.astype(dtype).tofile(path.with_suffix(".sigmf-data"))
    header = {
        "core:datatype": datatype,
        "core:version": "1.2.0",
        "core:sample_rate": RATE,
        "core:num_channels": len(x),
        **header,
    }
    metadata = {"global": header, "captures": [{"core:sample_start": 0}], "annotations": []}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))


def write_archive(path, x):
    write_sigmf(path, x)
    with tarfile.open(path, "w") as archive:
        for half in (path.with_suffix(".sigmf-meta"), path.with_suffix(".sigmf-data")):
            archive.add(half, f"{path.stem}/{half.name}")
            half.unlink()


def write_mat73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"] = np.ascontiguousarray(x).view([("real", float), ("imag", float)])
        file["Fs"] = [[RATE]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_csv(path, x):
    table = np.column_stack([np.arange(x.shape[1]) / RATE * 1e3, interleaved(x)])
    titles = ",".join(f"CH{n}" for n in range(1, table.shape[1]))
    np.savetxt(path, table, "%.9g", ",", header=f"Model,Scope\nTime (ms),{titles}", comments="")


def raw_writer(dtype, scale, zero=0.0):
    return lambda path, x: np.round(interleaved(x) * scale + zero).astype(dtype).tofile(path)


# File name: its writer, and whether it holds the sample rate. Values must lie within -1 ... 1.
WRITERS = {
    "x.sigmf-meta": (write_sigmf, True),
    "x.sigmf": (write_archive, True),
    "x.wav": (lambda path, x: soundfile.write(path, interleaved(x), int(RATE)), True),
    "x.cf32": (lambda path, x: x.astype(np.complex64).tofile(path), False),
    "x.ci16": (raw_writer("<i2", 32768), False),
    "x.ci8": (raw_writer("i1", 128), False),
    "x.cu8": (raw_writer("u1", 128, 127.5), False),
    "x.npy": (np.save, False),
    "x.npz": (lambda path, x: np.savez_compressed(path, x=x, sample_rate=RATE), True),
    "x.mat": (lambda path, x: savemat(path, {"capture": {"x": x.T, "fs": RATE}}), True),
    "x73.mat": (write_mat73, True),
    "x.csv": (write_csv, True),
}
