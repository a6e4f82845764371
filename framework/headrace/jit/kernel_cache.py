"""A kernel's machine code on disk, in a file whose name is a digest of all that the code depends on.

numba's own files watch only the kernel's source, know a named tuple by its class alone, and are listed in an index
that a failed write or a second process can leave pointing at other code.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np

_TAG = 16  # hexadecimal digits of a digest in a file's name
_CHECKSUM = hashlib.sha256().digest_size


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:_TAG]


@functools.cache
def _file_digest(path: str | Path) -> str:
    """Empty for a function that has no file, as in a notebook."""
    with contextlib.suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return ""


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _function_digest(function: Any, seen: set[Any]) -> str:
    """Of its file, and of every global that it names."""
    if function in seen:
        return ""
    seen.add(function)
    code = function.__code__
    names, reached = list(_names_in(code)), [code.co_code.hex(), code.co_consts, code.co_names, function.__defaults__]
    for found in (function.__globals__[name] for name in names if name in function.__globals__):
        reached += [vars(found).get(name) for name in names] if isinstance(found, ModuleType) else [found]
    return _digest(_file_digest(code.co_filename) + _spelling(tuple(reached), seen))


def _spelling(thing: Any, seen: set[Any]) -> str:
    """Text that changes whenever this global, or this type of an argument, would compile to other code."""
    if isinstance(thing, numba.types.BaseTuple):
        return f"{thing}{getattr(thing, 'fields', '')}{_spelling(tuple(thing), seen)}"
    if function := getattr(thing, "py_func", None) or getattr(thing, "__wrapped__", None):
        return _function_digest(function, seen) if hasattr(function, "__code__") else ""
    if isinstance(thing, FunctionType) and hasattr(thing, "versions"):  # of an interface
        return _spelling(thing.versions, seen)
    if isinstance(thing, tuple):
        return f"{getattr(thing, '_fields', '')}({','.join(_spelling(part, seen) for part in thing)})"
    if isinstance(thing, np.ndarray):
        return f"{thing.dtype}{thing.shape}{thing.tobytes().hex()}"
    if isinstance(thing, int | float | str | np.generic | np.dtype | numba.types.Type):
        return repr(thing)
    if isinstance(thing, type) and hasattr(thing, "_fields"):
        return f"{thing.__module__}.{thing.__qualname__}{thing._fields}{getattr(thing, '_field_defaults', '')}"
    return ""


def type_digest(kind: Any) -> str:
    """Unlike numba's own name of a type, it changes with the fields of a named tuple."""
    return _digest(_spelling(kind, set()))


class KernelFiles:
    """A cache that is full, read-only or damaged costs only the time to compile."""

    def __init__(self, function: Any, folder: Path, dumps: Callable[[Any], bytes]) -> None:
        ours = [_file_digest(Path(__file__).with_name(name)) for name in ("compiling.py", "numba_private.py")]
        tools = f"{numba.__version__} {llvmlite.__version__} {numba.config.BOUNDSCHECK} {ours}"
        name = "".join(filter(str.isidentifier, function.__qualname__))
        self.folder, self._dumps = folder, dumps
        self._source = _digest(tools + _function_digest(function, set()))
        self._stem = f"{Path(function.__code__.co_filename).stem}.{name}.{sys.implementation.cache_tag}"

    def _path(self, key: Any) -> Path:
        """numba's `key` has the arguments' types, the processor, and the function's closure."""
        return self.folder / f"{self._stem}.{self._source}.{_digest(_spelling(key, set()))}.kernel"

    def load(self, key: Any) -> Any:
        # A class that the code names may have moved since.
        with contextlib.suppress(OSError, ImportError, AttributeError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[_CHECKSUM:]).digest() == content[:_CHECKSUM]:
                return pickle.loads(content[_CHECKSUM:])
        return None

    def save(self, key: Any, code: Any) -> None:
        content, aside = self._dumps(code), self.folder / f"{self._stem}.{uuid.uuid4().hex}.part"
        with contextlib.suppress(OSError):
            try:
                aside.write_bytes(hashlib.sha256(content).digest() + content)
                aside.replace(self._path(key))
            finally:
                aside.unlink(missing_ok=True)
            for outdated in self.folder.glob(f"{self._stem}.*.kernel"):
                if self._source not in outdated.name:
                    outdated.unlink(missing_ok=True)
