"""How kernels are compiled: serial, free of the GIL, cached, and without allocation.

Kernels take their scratch space as arguments. With numba's reference counting off, threads that share arrays
do not contend for the counts.
"""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _spelling(thing: Any, seen: set[Any]) -> str:
    """Text that changes whenever this global would compile to other code."""
    if function := getattr(thing, "py_func", None) or getattr(thing, "_defn", None):
        if function in seen:
            return ""
        seen.add(function)
        return _file_digest(function.__code__.co_filename) + _globals_digest(function, seen)
    if isinstance(thing, tuple):
        return ",".join(_spelling(part, seen) for part in thing)
    if isinstance(thing, np.ndarray):
        return thing.tobytes().hex()
    return repr(
        thing if isinstance(thing, int | float | str | np.generic | np.dtype) else getattr(thing, "_fields", "")
    )


def _globals_digest(function: Any, seen: set[Any]) -> str:
    names, digest = function.__code__.co_names, hashlib.sha256()
    for name in filter(function.__globals__.__contains__, names):
        found = function.__globals__[name]
        reached = [vars(found).get(attribute) for attribute in names] if isinstance(found, ModuleType) else [found]
        digest.update(_spelling(tuple(reached), seen).encode())
    return digest.hexdigest()[:8]


def _harmless(use_cache: Callable[..., Any]) -> Callable[..., Any]:
    """A cache that is full, read-only or damaged costs only the time to compile."""

    def attempt(*arguments: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return use_cache(*arguments)

    return attempt


def kernel(function: F) -> F:
    """Compile a function that Python calls. Define its callees and constants above it."""
    # numba's cache watches only the function's own file, so the name carries a digest of what it takes from others.
    function.__qualname__ += "_" + _globals_digest(function, set())
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(**_OPTIONS)(function))
    if cache := getattr(dispatcher, "_cache", None):
        cache.load_overload, cache.save_overload = _harmless(cache.load_overload), _harmless(cache.save_overload)
    return cast(F, dispatcher)


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """A callee's code, which is optimised and assembled only as a part of a kernel.

    numba would do both for each function, with all that it calls, and so repeat them at every level of a deep kernel.
    """

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # which numba keeps
        # All that is assembled is the slots that numba fills with each function's environment.
        slots = (str(variable) for variable in self._final_module.global_variables if "NumbaEnv" in variable.name)
        self._final_module = llvm.parse_assembly(
            "\n".join([str(self._codegen._create_empty_module(self.name)), *slots])
        )


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        if hasattr(JITCodeLibrary, "_get_module_for_linking"):  # private to numba; without it, compiling is only slower
            self.state.library = _LinkedOnly(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        return super().define_pipelines()


def _callee(function: F, **options: bool) -> F:
    dispatcher = numba.njit(no_cpython_wrapper=True, pipeline_class=_CalleeCompiler, **options, **_OPTIONS)(function)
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
