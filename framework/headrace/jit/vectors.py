"""Vectors of eight doubles for kernels.

LLVM's own vectoriser leaves loops as short as ours (5 to 50 entries) mostly scalar. These compile to one AVX-512
instruction, two of AVX2 or four of NEON. Offsets index an array's flat data, and only NUMBA_BOUNDSCHECK=1 checks them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from headrace.base.arrays import Floats, Ints
from headrace.jit.compiling import inline, intrinsic

LANES = 8
NOTHING = -1e300  # stands for minus infinity; sums of many stay finite
REACHABLE = -1e290  # anything below is NOTHING plus some gain

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="headrace_vector")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _DOUBLES)


register_model(_VectorType)(_VectorModel)
_vector = _VectorType()


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    if array_type.layout != "C" or array_type.dtype != types.float64:
        raise TypeError(f"vectors need a contiguous array of doubles, not {array_type}")
    fields = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [offset]), _DOUBLES.as_pointer())


@intrinsic(lambda array, offset: array.reshape(-1)[int(offset) + np.arange(LANES)])
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *values), align=8)

    return _vector(array, types.int64), emit


@intrinsic(lambda array, offset, vector: array.put(int(offset) + np.arange(LANES), vector))
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature.args[0], *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _vector), emit


@intrinsic(lambda number: np.full(LANES, number, float))
def splat(_: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_DOUBLES, None), values[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.Constant(_INDICES, None))

    return _vector(types.float64), emit


@intrinsic(lambda left, right, addend: left * right + addend)
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v8f64"), values)

    return _vector(_vector, _vector, _vector), emit


@intrinsic(lambda left, right, if_less, otherwise: np.where(left < right, if_less, otherwise))
def where_less(_: Any, left: Any, right: Any, if_less: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _vector(_vector, _vector, _vector, _vector), emit


def _compared(relation: str, in_python: Callable[..., Any]) -> Callable[..., Any]:
    """A bit for each lane, the first lane's the lowest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(relation, *values), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    def compared(_: Any, left: Any, right: Any) -> Any:
        return types.int64(_vector, _vector), emit

    return intrinsic(lambda left, right: int(in_python(left, right) @ 2 ** np.arange(LANES)))(compared)


lanes_less, lanes_equal = _compared("<", np.less), _compared("==", np.equal)


@intrinsic(lambda bits: (bits & -bits).bit_length() - 1)
def first_lane(_: Any, bits: Any) -> Any:
    """Of those bits, which must not all be 0."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.cttz(*values, cgutils.true_bit)


@intrinsic(lambda bits: bits.bit_length() - 1)
def last_lane(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0].type(63), builder.ctlz(*values, cgutils.true_bit))

    return types.int64(types.int64), emit


@intrinsic(np.abs)
def absolute(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.fabs.v8f64"), values)

    return _vector(_vector), emit


def _lanewise(combine: Callable[[Any, Any, Any], Any], in_python: Callable[..., Any]) -> Callable[..., Any]:
    def lanewise(_: Any, left: Any, right: Any) -> Any:
        return _vector(_vector, _vector), lambda context, builder, signature, values: combine(builder, *values)

    return intrinsic(in_python)(lanewise)


def _across(combine: Callable[[Any, Any, Any], Any], in_python: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = values[0]
        for distance in (4, 2, 1):
            partners = ir.Constant(_INDICES, [lane ^ distance for lane in range(LANES)])
            folded = combine(builder, folded, builder.shuffle_vector(folded, folded, partners))
        return builder.extract_element(folded, ir.IntType(32)(0))

    def across(_: Any, vector: Any) -> Any:
        return types.float64(_vector), emit

    return intrinsic(in_python)(across)


def _sum(builder: Any, left: Any, right: Any) -> Any:
    return builder.fadd(left, right)


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


add, maximum, minimum = _lanewise(_sum, np.add), _lanewise(_larger, np.maximum), _lanewise(_smaller, np.minimum)
subtract = _lanewise(lambda builder, left, right: builder.fsub(left, right), np.subtract)
divide = _lanewise(lambda builder, left, right: builder.fdiv(left, right), np.divide)
total, largest, smallest = _across(_sum, np.sum), _across(_larger, np.max), _across(_smaller, np.min)


def padded(count: int, multiple: int = LANES) -> int:
    """`count`, rounded up to whole vectors."""
    return -(-count // multiple) * multiple


def aligned(count: int) -> Floats:
    """An empty array, no vector of which straddles two lines of the cache."""
    room = np.empty(count + LANES)
    return room[-room.ctypes.data // room.itemsize % LANES :][:count]


@inline
def raise_to(target: Floats, at: int, source: Floats, start: int, addend: float, count: int) -> None:
    """target[at + k] = max(target[at + k], source[start + k] + addend), for k < count."""
    if count < LANES:
        for k in range(count):
            target[at + k] = max(target[at + k], source[start + k] + addend)
        return
    # The last vector overlaps the one before it, and is read first so that it does not wait for that store.
    shift, last = splat(addend), count - LANES
    tail = maximum(load(target, at + last), add(load(source, start + last), shift))
    for k in range(0, last, LANES):
        store(target, at + k, maximum(load(target, at + k), add(load(source, start + k), shift)))
    store(target, at + last, tail)


@inline
def best_sum(left: Floats, at: int, right: Floats, start: int, count: int) -> float:
    """The largest left[at + k] + right[start + k], for k < count."""
    if count < LANES:
        best = NOTHING
        for k in range(count):
            best = max(best, left[at + k] + right[start + k])
        return best
    last = count - LANES
    running = add(load(left, at + last), load(right, start + last))
    for k in range(0, last, LANES):
        running = maximum(running, add(load(left, at + k), load(right, start + k)))
    best = largest(running)
    return best


@inline
def raise_to_scaled(
    target: Floats, base: Floats, scaled: Floats, factor: float, addend: float, first: int, stop: int
) -> None:
    """target[k] = max(target[k], base[k] + factor * scaled[k] + addend), for k from `first` to `stop - 1`."""
    if stop - first < LANES:
        for k in range(first, stop):
            target[k] = max(target[k], base[k] + factor * scaled[k] + addend)
        return
    scale, shift, last = splat(factor), splat(addend), stop - LANES
    tail = maximum(load(target, last), add(multiply_add(load(scaled, last), scale, load(base, last)), shift))
    for k in range(first, last, LANES):
        store(target, k, maximum(load(target, k), add(multiply_add(load(scaled, k), scale, load(base, k)), shift)))
    store(target, last, tail)


@inline
def best_scaled_sum(left: Floats, right: Floats, scaled: Floats, factor: float, first: int, stop: int) -> float:
    """The largest left[k] + right[k] + factor * scaled[k], for k from `first` to `stop - 1`."""
    best = NOTHING
    if stop - first < LANES:
        for k in range(first, stop):
            best = max(best, left[k] + right[k] + factor * scaled[k])
        return best
    running = splat(NOTHING)
    for start in range(first, stop, LANES):
        k = min(start, stop - LANES)
        running = maximum(running, multiply_add(load(scaled, k), splat(factor), add(load(left, k), load(right, k))))
    best = largest(running)
    return best


@inline
def where_best_sum(left: Floats, at: int, right: Floats, start: int, count: int) -> int:
    """`at + k` for the first k that gives `best_sum`."""
    best, k = best_sum(left, at, right, start, count), 0
    while k + LANES < count and largest(add(load(left, at + k), load(right, start + k))) < best:
        k += LANES
    while left[at + k] + right[start + k] < best:
        k += 1
    return at + k


@inline
def fill(target: Floats, at: int, number: float, count: int) -> None:
    """target[at + k] = number, for k < count."""
    if count < LANES:
        for k in range(count):
            target[at + k] = number
        return
    for k in range(0, count - LANES, LANES):
        store(target, at + k, splat(number))
    store(target, at + count - LANES, splat(number))


@inline
def add_scaled(target: Floats, at: int, source: Floats, start: int, factor: float, count: int) -> None:
    """target[at + k] += factor * source[start + k], for k < count, a whole number of vectors."""
    scale = splat(factor)
    for k in range(0, count, LANES):
        store(target, at + k, multiply_add(load(source, start + k), scale, load(target, at + k)))


@inline
def copy(target: Floats, at: int, source: Floats, start: int, count: int) -> None:
    """target[at + k] = source[start + k], for k < count, a whole number of vectors."""
    for k in range(0, count, LANES):
        store(target, at + k, load(source, start + k))


@inline
def least(source: Floats, start: int, count: int) -> float:
    """The smallest source[start + k], for k < count, a whole number of vectors."""
    running = load(source, start)
    for k in range(LANES, count, LANES):
        running = minimum(running, load(source, start + k))
    found: float = smallest(running)
    return found


@inline
def place_of(source: Floats, start: int, number: float) -> int:
    """The first place from `start` on that has the number, in whole vectors; or `start`, if none has."""
    for first in range(start, len(source), LANES):
        equal = lanes_equal(load(source, first), splat(number))
        if equal:
            return int(first + first_lane(equal))
    return start


@inline
def dot(left: Floats, at: int, right: Floats, start: int, count: int) -> float:
    """The sum of left[at + k] * right[start + k], for k < count, a whole number of vectors."""
    running = splat(0.0)
    for k in range(0, count, LANES):
        running = multiply_add(load(left, at + k), load(right, start + k), running)
    found: float = total(running)
    return found


@inline
def list_vectors(source: Floats, firsts: Ints) -> int:
    """Write the first place of each vector that is not all 0. Returns how many there are."""
    count = 0
    for first in range(0, len(source), LANES):
        firsts[np.uint64(count)] = first
        count += lanes_less(splat(0.0), absolute(load(source, first))) != 0
    return count
