"""A vector of eight single-precision complex numbers, for use inside kernels.

numba's own vectorizer spends more on entering and leaving a loop than a short filter does inside
it. These operations state the vectors outright; LLVM maps them onto whatever the processor has.
Real and imaginary parts alternate in the lanes, as they do in a complex64 array.

Each operation also says what it does in NumPy, which runs where NUMBA_DISABLE_JIT is set.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic, models, register_model
from numpy.lib.stride_tricks import as_strided

from blindcomm.numerics.arrays import Array
from blindcomm.numerics.compiled import bare_part

WIDTH = 8
_FLOATS = 2 * WIDTH
AT_ONCE = 4 if binding.get_host_cpu_features().get("avx512f") else 2
"""Vectors of outputs whose sums fit the processor's registers. It changes no result."""
_VECTOR = ir.VectorType(ir.FloatType(), _FLOATS)
_INDEX = ir.IntType(32)
_FUSED = ("contract",)


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def zero_vectors(*shape: int) -> Array:
    """Zeros (*shape, WIDTH), laid out so that no vector straddles two cache lines."""
    room = np.zeros((math.prod(shape) + 1) * WIDTH, np.complex64)
    skip = -room.ctypes.data % (8 * WIDTH) // 8
    return room[skip : skip - WIDTH].reshape(*shape, WIDTH)


def _operation(in_numpy: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return lambda define: in_numpy if config.DISABLE_JIT else intrinsic(define)


def _floats(array: Array, index: int, count: int = _FLOATS) -> Array:
    """A view of so many floats from an element on."""
    return as_strided(array.reshape(-1)[index : index + 1].view(np.float32), (count,))


def _add_totals(array: Array, index: int, sums: Any) -> None:
    _floats(array, index, 8)[:] += np.sum(sums, axis=2).ravel()


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    indices = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(vector, vector, indices)


def _first_number(context: Any, builder: Any, vector: Any) -> Any:
    number = ir.Constant(context.get_value_type(types.complex64), ir.Undefined)
    for part in (0, 1):
        number = builder.insert_value(number, builder.extract_element(vector, _INDEX(part)), part)
    return number


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@_operation(lambda array, index: _floats(array, index).copy())
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + WIDTH] of a contiguous complex64 array, with no bounds check."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *values), align=4)

    return _LANES(array, types.intp), emit


@_operation(lambda array, index, lanes: np.copyto(_floats(array, index), lanes))
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature.args[0], *values[:2])
        builder.store(values[2], address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), emit


@_operation(lambda even, odd: np.array([even, odd] * WIDTH, np.float32))
def pairs(_: Any, even: Any, odd: Any) -> Any:
    """(even, odd, even, odd, ...)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INDEX(lane))
        return _shuffle(builder, vector, [0, 1] * WIDTH)

    return _LANES(types.float32, types.float32), emit


@_operation(lambda lanes: lanes[np.arange(_FLOATS) ^ 1])
def swap(_: Any, lanes: Any) -> Any:
    """Exchange each real part with its imaginary part."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], [lane ^ 1 for lane in range(_FLOATS)])

    return _LANES(_LANES), emit


@_operation(np.clip)
def clip(_: Any, lanes: Any, low: Any, high: Any) -> Any:
    """Hold each lane between two bounds. NaN stays NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, low, high = values
        vector = builder.select(builder.fcmp_ordered(">", low, vector), low, vector)
        return builder.select(builder.fcmp_ordered("<", high, vector), high, vector)

    return _LANES(_LANES, _LANES, _LANES), emit


@_operation(np.add)
def add(_: Any, a: Any, b: Any) -> Any:
    """a + b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=_FUSED)

    return _LANES(_LANES, _LANES), emit


@_operation(np.multiply)
def multiply(_: Any, a: Any, b: Any) -> Any:
    """a * b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(*values, flags=_FUSED)

    return _LANES(_LANES, _LANES), emit


@_operation(lambda a, b, c: a * b + c)
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(builder.fmul(*values[:2], flags=_FUSED), values[2], flags=_FUSED)

    return _LANES(_LANES, _LANES, _LANES), emit


@_operation(lambda lanes: lanes.view(np.complex64).sum())
def total(_: Any, lanes: Any) -> Any:
    """The sum of the eight complex numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, size = values[0], _FLOATS
        while size > 2:
            size //= 2
            low = _shuffle(builder, vector, list(range(size)))
            vector = builder.fadd(low, _shuffle(builder, vector, list(range(size, 2 * size))))
        return _first_number(context, builder, vector)

    return types.complex64(_LANES), emit


@_operation(lambda lanes: tuple(lanes[:4]))
def leading(_: Any, lanes: Any) -> Any:
    """The first four of the 16 values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = [builder.extract_element(values[0], _INDEX(lane)) for lane in range(4)]
        return context.make_tuple(builder, signature.return_type, four)

    return types.UniTuple(types.float32, 4)(_LANES), emit


def _mixed_sum(builder: Any, a: Any, b: Any, order: list[int], apart: int) -> Any:
    """Of a followed by b, the values at `order` plus those `apart` places later."""
    kind = ir.VectorType(_INDEX, len(order))
    orders = (order, [index + apart for index in order])
    return builder.fadd(*(builder.shuffle_vector(a, b, ir.Constant(kind, o)) for o in orders))


def _halved(builder: Any, vector: Any) -> Any:
    size = vector.type.count // 2
    return _mixed_sum(builder, vector, vector, list(range(size)), size)


def _paired(builder: Any, a: Any, b: Any) -> Any:
    """Four complex numbers whose real parts add up to the sum of a, and the others to that of b."""
    # Each of these shuffles stays within four floats, so it is one instruction on every processor.
    halves = _halved(builder, a), _halved(builder, b)
    return _mixed_sum(builder, *halves, [0, 8, 1, 9, 4, 12, 5, 13], 2)


@_operation(lambda a, b: a.sum() + 1j * b.sum())
def totals(_: Any, a: Any, b: Any) -> Any:
    """The sum of all 16 values of `a` as a real part, and that of `b` as an imaginary part."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _halved(builder, _halved(builder, _paired(builder, *values)))
        return _first_number(context, builder, vector)

    return types.complex64(_LANES, _LANES), emit


@_operation(_add_totals)
def add_totals(_: Any, array: Any, index: Any, sums: Any) -> Any:
    """array[index + i] += totals(*sums[i]) for four pairs, in fewer steps than one by one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = [
            _paired(builder, *(builder.extract_value(values[2], [i, part]) for part in (0, 1)))
            for i in range(4)
        ]
        order = [0, 1, 8, 9, 4, 5, 12, 13]
        two = [_mixed_sum(builder, four[i], four[i + 1], order, 2) for i in (0, 2)]
        one = _mixed_sum(builder, two[0], two[1], [0, 1, 2, 3, 8, 9, 10, 11], 4)
        address = _address(context, builder, signature.args[0], *values[:2])
        address = builder.bitcast(address, one.type.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=4), one), address, align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, sums), emit


@_operation(lambda a, b: np.uint64(int(a) * int(b) >> 64))
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper half of the product of two 64-bit words, which numba has no operator for."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.mul(*(builder.zext(value, ir.IntType(128)) for value in values))
        return builder.trunc(builder.lshr(product, product.type(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), emit


@_operation(np.bitwise_count)
def bit_count(_: Any, word: Any) -> Any:
    """The bits that are set in an integer, which numba has no function for."""
    return word(word), lambda context, builder, signature, values: builder.ctpop(*values)


@bare_part
def add_products(sums: Any, re: Any, im: Any, values: Array, at: int, hop: int) -> Any:
    """The four `sums` plus re x and im x, for the vectors x at `at` and `hop` values later."""
    x, later = load(values, at), load(values, at + hop)
    first = multiply_add(re, x, sums[0]), multiply_add(im, x, sums[1])
    return first + (multiply_add(re, later, sums[2]), multiply_add(im, later, sums[3]))  # noqa: RUF005
