"""How kernels are compiled: serial, free of the GIL, cached, and without allocation.

Kernels take their scratch space as arguments. With numba's reference counting off, threads that share arrays
do not contend for the counts. Under NUMBA_DISABLE_JIT=1 they all run as plain Python.
"""

import contextlib
from collections.abc import Callable, Mapping
from functools import partial, wraps
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np

from headrace.jit import numba_private
from headrace.jit.kernel_cache import KernelFiles

F = TypeVar("F", bound=Callable[..., Any])

IS_COMPILED = not numba.config.DISABLE_JIT
_IS_TUNED = IS_COMPILED and numba_private.is_whole()
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def _with_fields(argument: Any) -> Any:
    """Compiled code reads a record's fields as attributes, which Python does only in a `recarray`."""
    if isinstance(argument, tuple):
        return getattr(argument, "_make", tuple)(map(_with_fields, argument))
    if isinstance(argument, np.ndarray) and argument.dtype.names:
        return argument.view(np.recarray)
    return argument


def kernel(function: F) -> F:
    """Compile a function that Python calls. Define its callees and constants above it."""
    if not IS_COMPILED:
        return cast(F, wraps(function)(lambda *arguments: function(*map(_with_fields, arguments))))
    if not _IS_TUNED:  # numba's own cache can return stale code, so there is none
        return cast(F, numba.njit(**_OPTIONS)(function))
    dispatcher = numba.njit(**_OPTIONS, **numba_private.OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no writable cache folder
        numba_private.cache_in(dispatcher, partial(KernelFiles, function))
    return cast(F, dispatcher)


def _callee(function: F, is_inlined: bool) -> F:
    if not _IS_TUNED:
        return cast(F, numba.njit(**_OPTIONS)(function))
    return cast(F, numba_private.callee(function, forceinline=is_inlined, **_OPTIONS))


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _callee(function, False)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return _callee(function, True)


def by_class(modules: Mapping[type, ModuleType]) -> Callable[[F], F]:
    """For the functions of an interface. Each calls its namesake in the module for its first argument's named tuple.

    That is chosen as a kernel is compiled, so it costs nothing to run, and the other modules' are never compiled.
    """

    def declare(declared: F) -> F:
        versions = {kind: getattr(module, declared.__name__) for kind, module in modules.items()}

        def call(first: Any, *others: Any) -> Any:
            return versions[type(first)](first, *others)

        def choose(first: Any, *others: Any) -> Any:
            version = versions[first.instance_class]
            return lambda first, *others: version(first, *others)

        vars(call).update(versions=tuple(versions.values()), __doc__=declared.__doc__)
        if IS_COMPILED:
            options = _OPTIONS | (numba_private.callee_options() | {"forceinline": True} if _IS_TUNED else {})
            numba.extending.overload(call, jit_options=options, strict=False)(choose)
        return cast(F, call)

    return declare


def intrinsic(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """numba's `intrinsic`, with the function that does the same where nothing is compiled."""
    return lambda definition: numba.extending.intrinsic(definition) if IS_COMPILED else in_python
