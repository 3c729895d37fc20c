import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blindcomm
from blindcomm.numerics import kernel_cache
from blindcomm.numerics.compiled import kernel
from blindcomm.numerics.kernel_cache import code_digest

PROGRAM = """
from blindcomm.numerics.compiled import kernel
import helper

@kernel
def scaled(x):
    return helper.times(x)

print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""
HELPER = """
from blindcomm.numerics.compiled import inline
FACTOR = {}
{}
@inline
def times(x):
    return FACTOR * x
"""


def value_and_hits(folder, cache, factor, comment=""):
    (folder / "program.py").write_text(PROGRAM)
    (folder / "helper.py").write_text(HELPER.format(factor, comment))
    done = subprocess.run(
        [sys.executable, "-B", folder / "program.py"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(cache)},
        capture_output=True,
        text=True,
        check=True,
    )
    return tuple(map(int, done.stdout.split()))


def test_an_edit_to_what_a_kernel_calls_compiles_it_again_and_a_comment_does_not(tmp_path):
    cache = tmp_path / "cache"
    assert value_and_hits(tmp_path, cache, 2) == (2, 0)
    assert value_and_hits(tmp_path, cache, 2, "# a comment\n") == (2, 1)
    assert value_and_hits(tmp_path, cache, 3) == (3, 0)
    for file in cache.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert value_and_hits(tmp_path, cache, 3) == (3, 0)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert value_and_hits(tmp_path, tmp_path / "file" / "cache", 2) == (2, 0)


def output_of(folder, *arguments, **environment):
    """Run Python in a folder, with no cache but the one that `environment` names."""
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA", "MPLCONFIGDIR")
    usual = {key: value for key, value in os.environ.items() if key not in unset}
    line = [sys.executable, "-B", *arguments]
    environment = usual | {"PYTHONPATH": str(folder)} | environment
    return subprocess.check_output(line, cwd=folder, env=environment, text=True)


@pytest.fixture
def installed(tmp_path):
    """A copy of the package, beside which nothing can be cached even by an administrator."""
    package = Path(blindcomm.__file__).parent
    shutil.copytree(package, tmp_path / "blindcomm", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "blindcomm" / "__pycache__").touch()
    return tmp_path


LANES_PROGRAM = """
from blindcomm.numerics import lanes
from blindcomm.numerics.compiled import kernel

@kernel
def copy(x):
    lanes.store(x, 0, lanes.load(x, 8))

x = lanes.np.arange(32).astype("complex64")
copy(x)
print(x[0].real)
"""


def test_an_edit_to_the_vector_operations_compiles_their_callers_again(installed):
    (installed / "program.py").write_text(LANES_PROGRAM)
    home, file = {"HOME": str(installed / "home")}, installed / "blindcomm/numerics/lanes.py"
    assert output_of(installed, "program.py", **home) == "8.0\n"
    assert os.name != "posix" or list(installed.glob("home/.cache/blindcomm/copy-*.nbc"))
    edited = file.read_text().replace("[index])", "[builder.add(index, index)])")
    file.write_text(edited)
    assert output_of(installed, "program.py", **home) == "16.0\n"


def test_an_edit_to_how_kernels_are_optimized_compiles_them_again(installed):
    (installed / "program.py").write_text(LANES_PROGRAM)
    file = installed / "blindcomm/numerics/numba_internals.py"
    for text in file.read_text(), file.read_text().replace("manager.run(", "slice("):
        file.write_text(text)
        output_of(installed, "program.py", NUMBA_CACHE_DIR=str(installed / "cache"))
    assert len(list(installed.glob("cache/blindcomm/copy-*.nbc"))) == 2


def test_a_read_only_install_with_no_home(installed):
    home = installed / "blindcomm" / "__pycache__"
    assert "cma" in output_of(installed, "-m", "blindcomm", "list", HOME=str(home))


def test_a_full_disk_costs_only_the_compiling(tmp_path, monkeypatch):
    def half_written(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Path, "write_bytes", half_written)
    assert kernel(lambda x: x + 1)(1) == 2
    assert list((tmp_path / "blindcomm").iterdir()) == []


def test_a_kernel_runs_its_own_copy_of_what_it_calls(tmp_path, monkeypatch):
    """A weak symbol would give way to the original where that is loaded, which rounds otherwise."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    space = {"np": np, "__name__": __name__}
    exec(f"def long_sum(x):\n    return {' + '.join(f'np.sin(x * {n})' for n in range(99))}", space)
    long_sum = kernel(space["long_sum"])  # too long to be inlined
    caller = kernel(lambda x: long_sum(x) - long_sum(-x))
    assert caller(0.1) == pytest.approx(2 * np.sin(0.1 * np.arange(99)).sum())
    functions = caller.overloads[caller.signatures[0]].library.get_defined_functions()
    assert [f.linkage.name for f in functions if "8long_sum" in f.name] == ["internal"]


def test_a_damaged_kernel_is_compiled_again_and_replaced(tmp_path, monkeypatch):
    """The constant is changed where the machine code holds it, which leaves valid code."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def times(x):
        return 1.2345 * x

    assert kernel(times)(2.0) == 2.469
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    damaged = whole.replace(np.float64(1.2345).tobytes(), np.float64(5).tobytes())
    assert damaged != whole
    file.write_bytes(damaged)
    for hits in (0, 1):
        compiled = kernel(times)
        assert (compiled(2.0), sum(compiled.stats.cache_hits.values())) == (2.469, hits)


def test_no_changed_byte_and_no_other_kernels_file_is_read(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel_cache.write("one", b"machine code")
    (file,) = tmp_path.rglob("*.nbc")
    whole = file.read_bytes()
    file.with_stem("two").write_bytes(whole)
    assert (kernel_cache.read("one"), kernel_cache.read("two")) == (b"machine code", None)
    for place in range(len(whole)):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        assert kernel_cache.read("one") is None


def test_values_that_differ_have_digests_that_differ():
    first, second = kernel(lambda x: x + 1), kernel(lambda x: x + 2)
    values = [
        *((1, 23), (12, 3), (123,), (b"123",), ("123",), ((1, 2), 3), (1, (2, 3)), ([1, 2], 3)),
        *(({1: 2}, 3), ((),), (), (first, second, first), (first, second, second)),
        *((kernel(lambda x: x[1:3]),), (kernel(lambda x: x[1:4]),), (slice(3),), (slice(4),)),
    ]
    assert len({code_digest(*value) for value in values}) == len(values)
    assert code_digest(kernel(lambda x: x + 1)) == code_digest(first)
