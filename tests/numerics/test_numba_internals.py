"""A release of numba that has changed its internals must not stop a simulation."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import blindcomm
from blindcomm.numerics.compiled import bare_part

PACKAGE = Path(blindcomm.__file__).parent
PROGRAM = """
import builtins, numba, numpy as np
{change}
from blindcomm.link.streams import Generators, generator, white_noise
from blindcomm.numerics.numba_internals import working_time

before = working_time()
noise = white_noise((1, 999), True, Generators(1, [2], 3))[0][0, 0]
assert working_time() > before
print((noise == generator(1, 2, 3).standard_normal(999) * 0.5**0.5).all())
"""
MOVED = """
usual = builtins.__import__
def moved(name, space=None, *rest, **more):
    if name.startswith(("numba.core", "numba.np")) and "blindcomm" in (space or {})["__name__"]:
        raise ImportError(name)
    return usual(name, space, *rest, **more)
builtins.__import__ = moved
"""
RENAMED = """
from numba.core import compiler, cpu
del cpu._options_mixin._nrt, compiler.CompileResult._reduce
"""


@pytest.mark.parametrize("change", [MOVED, RENAMED], ids=["moved", "renamed"])
def test_kernels_run_and_one_warning_says_what_is_lost(tmp_path, change):
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM.format(change=change)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(PACKAGE.parent)},
        capture_output=True,
        text=True,
    )
    assert done.stdout == "True\n", done.stderr
    assert done.stderr.count("compiled anew in each process") == 1


def test_a_part_is_compiled_once_for_all_constants():
    twice = bare_part(lambda n: 2 * n)
    assert numba.njit(lambda n: twice(1) + twice(2) + twice(n))(4) == 14
    assert len(twice.signatures) == 1


def test_one_module_alone_reaches_into_numba():
    private = re.compile(r"numba\.(core|np|cpython|misc)\b|\._(cache|getvalue|defn)\b|_numba_")
    files = PACKAGE.rglob("*.py")
    found = [file.name for file in files if private.search(file.read_text(encoding="utf-8"))]
    assert found == ["numba_internals.py"]
