"""Decorators for compiled code, which keep the types of what they wrap."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.numba_internals import (
    if_known,
    ignore_constants,
    keep_on_disk,
    own_pipeline,
)

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize. NaN and infinity keep their meaning, since a
# diverged filter must be seen as one.
_FAST = {"reassoc", "contract", "nsz", "arcp"}
_F = np.float32
_NO_C_CALLS = if_known(no_cfunc_wrapper=True)


def read_only(values: Array, kind: Any = None) -> Array:
    """A contiguous view, since each order and write protection would be compiled anew."""
    view: Array = np.ascontiguousarray(values, kind).view()
    view.flags.writeable = False
    return view


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    return _cached(function, fastmath=_FAST, error_model="numpy")


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = _compiled(function, nogil=True, **_NO_C_CALLS, **options)
    if dispatcher is not function:
        keep_on_disk(dispatcher)
    return dispatcher


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**own_pipeline(), **options)(function)
    if dispatcher is not function:  # as it is where NUMBA_DISABLE_JIT is set
        ignore_constants(dispatcher)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A small function that is compiled into each kernel that calls it."""
    compiler = numba.njit(inline="always", fastmath=_FAST, error_model="numpy")
    return cast(Function, compiler(function))


# Reference counts on arrays cost an atomic operation each, which a loop of 20 ns a turn feels.
UNCOUNTED = {**if_known(_nrt=False), "fastmath": _FAST, "error_model": "numpy"}


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so needs no reference counts."""
    return _cached(function, **UNCOUNTED)


def exact_kernel(function: Function) -> Function:
    """A `bare_kernel` that rounds each operation as it is written, as NumPy would."""
    return _cached(function, **(UNCOUNTED | {"fastmath": False}))


PART = {"forceinline": True, **if_known(no_cpython_wrapper=True), **_NO_C_CALLS, **UNCOUNTED}


def bare_part(function: Function) -> Function:
    """A part of a kernel that allocates nothing. Only compiled code can call it."""
    return _compiled(function, **PART)


@inline
def squared(value: complex) -> float:
    """|value|^2."""
    return value.real * value.real + value.imag * value.imag


@bare_part
def dot(a: Array, b: Array) -> complex:
    """The sum of a * b, with no conjugate."""
    total = 0j
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@bare_part
def decay(t: np.float32) -> np.float32:
    """exp(-t) for t >= 0, within 1e-5, and flat from t = 48. Unlike `math.exp`, it vectorizes."""
    u = (t if t < _F(48) else _F(48)) * _F(-1 / 64)
    e = _F(1) + u * (_F(1) + u * (_F(1 / 2) + u * (_F(1 / 6) + u * (_F(1 / 24) + u * _F(1 / 120)))))
    for _ in range(6):  # the 64th power of that Taylor series
        e *= e
    return e
