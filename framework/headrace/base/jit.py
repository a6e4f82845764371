"""How kernels are compiled: serial, free of the GIL, cached, and without allocation.

Kernels take their scratch space as arguments. With numba's reference counting off, threads that share arrays
do not contend for the counts.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _callee_digest(function: Any, seen: set[Any]) -> str:
    digest = hashlib.sha256()
    for name in function.__code__.co_names:
        found = function.__globals__.get(name)
        callee = getattr(found, "py_func", None) or getattr(found, "_defn", None)
        if callee is not None and callee not in seen:
            seen.add(callee)
            digest.update((_file_digest(callee.__code__.co_filename) + _callee_digest(callee, seen)).encode())
    return digest.hexdigest()[:8]


def kernel(function: F) -> F:
    """Compile a function that Python calls. Define its callees above it."""
    # numba's cache watches only the function's own file, so the name carries a digest of its callees' files.
    function.__qualname__ += "_" + _callee_digest(function, set())
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(**_OPTIONS)(function))


def _callee(function: F, **options: bool) -> F:
    dispatcher = numba.njit(no_cpython_wrapper=True, **options, **_OPTIONS)(function)
    typed = dispatcher.get_call_template
    # numba would compile it again for each constant that it is called with.
    dispatcher.get_call_template = lambda kinds, named: typed(tuple(map(numba.types.unliteral, kinds)), named)
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _callee(function)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return _callee(function, forceinline=True)
