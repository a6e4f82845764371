"""All that Headrace takes from numba's private parts. Without any one of them, kernels are compiled by plain `njit`."""

import functools
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba

OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
_OF_A_LIBRARY = (
    "_final_module",
    "_finalized",
    "_optimize_final_module",
    "_get_module_for_linking",
    "_codegen._create_empty_module",
)


def is_whole() -> bool:
    """Whether this numba has every part that the functions below use."""
    try:
        from numba.core.caching import FunctionCache
        from numba.core.cpu import CPUTargetOptions

        probe = numba.njit(is_whole)
        attrgetter(*OPTIONS, "no_cpython_wrapper", "forceinline")(CPUTargetOptions)
        attrgetter("core.serialize.dumps")(numba)
        attrgetter("get_call_template", "_cache", "enable_caching")(probe)
        attrgetter(*_OF_A_LIBRARY)(probe.targetctx.codegen().create_library("probe"))
        attrgetter("cache_path", "load_overload", "save_overload", "_index_key")(FunctionCache)
        attrgetter("state.targetctx", "state.library", "define_pipelines")(
            _callee_compiler()(probe.typingctx, probe.targetctx, None, (), None, numba.core.compiler.Flags(), {})
        )
    except (ImportError, AttributeError, TypeError):
        return False
    return True


def cache_in(dispatcher: Any, files_in: Callable[[Path, Callable[[Any], bytes]], Any]) -> None:
    """Let numba choose the folder and pack the machine code, but keep that in files of our own."""
    uncached = dispatcher._cache
    dispatcher.enable_caching()
    if hasattr(dispatcher._cache, "_cache_file"):
        dispatcher._cache._cache_file = files_in(Path(dispatcher._cache.cache_path), numba.core.serialize.dumps)
    else:
        dispatcher._cache = uncached


@functools.cache
def _callee_compiler() -> Any:
    import llvmlite.binding as llvm
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
        """A callee's code, which is optimised and assembled only as a part of a kernel.

        numba would do both for each function, with all that it calls, and so repeat them at each level of a kernel.
        """

        _final_module: Any

        def _optimize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # which numba keeps
            # All that is assembled is the slots that numba fills with each function's environment.
            slots = (str(variable) for variable in self._final_module.global_variables if "NumbaEnv" in variable.name)
            empty = str(self._codegen._create_empty_module(self.name))
            self._final_module = llvm.parse_assembly("\n".join([empty, *slots]))

    class CalleeCompiler(Compiler):  # type: ignore[misc]
        def define_pipelines(self) -> Any:
            self.state.library = LinkedOnly(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            return super().define_pipelines()

    return CalleeCompiler


def callee_options() -> dict[str, Any]:
    return {"no_cpython_wrapper": True, "pipeline_class": _callee_compiler(), **OPTIONS}


def callee(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only kernels can call."""
    dispatcher = numba.njit(**options, **callee_options())(function)
    typed = dispatcher.get_call_template
    # numba would compile it again for each constant that it is called with.
    dispatcher.get_call_template = lambda kinds, named: typed(tuple(map(numba.types.unliteral, kinds)), named)
    return dispatcher
