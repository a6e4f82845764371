"""A list of arrays or of named tuples, all of one type, which a kernel can index.

Numba's own lists count references, and take long to build. This one holds each item as the kernel would see it, so
whoever makes it must keep the items alive.
"""

from collections.abc import Sequence
from operator import setitem
from typing import Any, NamedTuple

import numpy as np
from numba import types

from headrace.base.arrays import Ints
from headrace.jit.compiling import IS_COMPILED, intrinsic, kernel


class StructList(NamedTuple):
    words: Any  # a row for each item; or, where nothing is compiled, the items themselves
    first: Any  # which gives the type


def _place(context: Any, builder: Any, words_type: Any, words: Any, index: Any, item_type: Any) -> Any:
    array = context.make_array(words_type)(context, builder, words)
    row = builder.mul(index, builder.extract_value(array.shape, 1))
    return builder.bitcast(builder.gep(array.data, [row]), context.get_value_type(item_type).as_pointer())


@intrinsic(lambda items, index: items.words[index])
def item_of(_: Any, items: Any, index: Any) -> Any:
    """Of a struct list, in a kernel."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.extract_value(values[0], 0)
        return builder.load(_place(context, builder, items[0], words, values[1], items[1]), align=8)

    return items[1](items, types.int64), emit


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Under plain `njit` an array points to a count of references, which does not outlive the call."""
    if isinstance(kind, types.Array):
        place = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[place](None), place)
    if isinstance(kind, types.BaseTuple):
        for k, part in enumerate(kind):
            value = builder.insert_value(
                value, _without_owners(context, builder, part, builder.extract_value(value, k)), k
            )
    return value


@intrinsic(setitem)
def _store(_: Any, words: Any, index: Any, item: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _without_owners(context, builder, item, values[2])
        builder.store(stored, _place(context, builder, words, values[0], values[1], item), align=8)
        return context.get_dummy_value()

    return types.none(words, types.int64, item), emit


@kernel
def _put(words: Ints, index: int, item: Any) -> None:
    _store(words, index, item)


def _words(item: Any) -> int:
    """At most. An array is five words, and two more for each dimension."""
    return sum(map(_words, item)) if isinstance(item, tuple) else 5 + 2 * getattr(item, "ndim", 0)


def _kind(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        return item.ndim, item.dtype, item.flags.c_contiguous
    return tuple(map(_kind, item)) if isinstance(item, tuple) else item is None


def struct_list(items: Sequence[Any], is_checked: bool = True) -> StructList:
    if is_checked and len(set(map(_kind, items))) > 1:
        raise TypeError("the items of a struct list must all be of one type")
    words: Any = np.empty((len(items), _words(items[0])), np.int64) if IS_COMPILED else list(items)
    for index, item in enumerate(items):
        _put(words, index, item)
    return StructList(words, items[0])
