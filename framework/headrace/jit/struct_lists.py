"""A list of arrays or of named tuples, all of one type, which a kernel can index.

Numba's own lists count references, and take long to build. This one holds each item as the kernel would see it. A
kernel is given only its address, so a call costs a microsecond however many arrays the items have.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, unbox

from headrace.jit.compiling import IS_COMPILED, intrinsic, kernel
from headrace.jit.kernel_cache import type_digest


class _ListType(types.Type):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(name=f"struct_list_{type_digest(item)}")


register_model(_ListType)(models.OpaqueModel)


@unbox(_ListType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, items: Any, unboxing: Any) -> Any:
    address = unboxing.pyapi.object_getattr_string(items, "address")
    pointer = unboxing.pyapi.long_as_voidptr(address)
    unboxing.pyapi.decref(address)
    return NativeValue(pointer)


def _place(context: Any, builder: Any, kind: Any, address: Any, index: Any) -> Any:
    return cgutils.gep(builder, builder.bitcast(address, context.get_value_type(kind.item).as_pointer()), index)


@intrinsic(lambda items, index: items.items[index])
def item_of(_: Any, items: Any, index: Any) -> Any:
    """Of a struct list, in a kernel. The index is not checked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, items, *values), align=8)

    return items.item(items, types.int64), emit


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Under plain `njit` an array points to a count of references, which does not outlive the call."""
    if isinstance(kind, types.Array):
        place = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[place](None), place)
    if isinstance(kind, types.BaseTuple):
        for k, part in enumerate(kind):
            bare = _without_owners(context, builder, part, builder.extract_value(value, k))
            value = builder.insert_value(value, bare, k)
    return value


@intrinsic(lambda *_: None)
def _store(_: Any, items: Any, index: Any, item: Any) -> Any:
    if item != items.item:
        raise TypeError("the items of a struct list must all be of one type")

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _without_owners(context, builder, item, values[2])
        builder.store(stored, _place(context, builder, items, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(items, types.int64, item), emit


@kernel
def _put(items: Any, index: int, item: Any) -> None:
    _store(items, index, item)


def _layout(item: Any) -> Any:
    """Equal for items of one type, and much quicker to find than that type."""
    if isinstance(item, np.ndarray):
        return item.ndim, item.dtype, item.flags.c_contiguous, item.flags.writeable
    if isinstance(item, tuple):
        return type(item), *map(_layout, item)
    return item._numba_type_ if isinstance(item, StructList) else type(item)


def _words(item: Any) -> int:
    """At most. An array is five words, and two more for each dimension."""
    return sum(map(_words, item)) if isinstance(item, tuple) else 5 + 2 * np.ndim(item)


_known: dict[Hashable, tuple[Any, int]] = {}  # by the layout of an item: the type of its list, and its words


class StructList:
    """It keeps its items alive. It is tied to this process, and cannot be pickled."""

    _numba_type_: Any

    def __init__(self, items: Iterable[Any]) -> None:
        self.items = list(items)
        if (layout := _layout(first := self.items[0])) not in _known:
            _known[layout] = _ListType(numba.typeof(first)) if IS_COMPILED else None, _words(first)
        self._numba_type_, words = _known[layout]
        self._memory = np.empty(len(self.items) * words, np.int64)
        self.address = self._memory.ctypes.data
        for index, item in enumerate(self.items):
            _put(self, index, item)

    def __setitem__(self, index: int, item: Any) -> None:
        self.items[index] = item
        _put(self, index, item)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a struct list cannot be pickled")
