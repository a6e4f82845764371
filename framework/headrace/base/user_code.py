"""Running a function that the user names as `MODULE:FUNCTION` or `PATH.py:FUNCTION`, which needs no package."""

import functools
import importlib
import os
import runpy
import site
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from headrace.base import bundled, inputs
from headrace.base.errors import HeadraceError, InputError

_PACKAGES = ("headrace", "headrace_plugins")
_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/run/secrets", "/run/user", "/usr/share", "/usr/lib")
_WRITING = os.O_WRONLY | os.O_RDWR
_watching: list[set[str]] = []
# A module is imported once in a process, and a sweep's later jobs need its files too.
_opened_by_import: dict[str, set[str]] = {}  # by module
_imported_by: dict[str, set[str]] = {}  # by function


def importable_from(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)


def names_in(module: str) -> dict[str, Any]:
    if module.endswith(".py"):
        return runpy.run_path(os.path.expanduser(module))
    importable_from(os.getcwd())
    opened = _watching[-1] if _watching else set()
    names = vars(importlib.import_module(module))
    opened |= _opened_by_import.setdefault(module, set(opened))
    return names


@contextmanager
def running(key: str, word: str, cure_for_a_call: str) -> Iterator[None]:
    """Whatever is raised is reported at the user's own line. It has none if the function could not be called."""
    run = inputs.current()
    if run and run.may_run is not None and word not in run.may_run and word not in bundled.problem_names():
        raise InputError(
            f"This run would have to execute {word}, and nothing that is stored is ever executed. If you trust that "
            f"code, name it yourself: add {key}=PATH.py:{word.rpartition(':')[2]}. Look in the run's inputs/."
        )
    try:
        with watched(word), _with_neighbours(word.rpartition(":")[0]):
            yield
    except HeadraceError:
        raise
    except Exception as error:
        module = word.rpartition(":")[0]
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_ours(frame.filename)]
        place, cure = f"{key}={word}", cure_for_a_call
        if isinstance(error, ModuleNotFoundError | FileNotFoundError) and module in str(error):
            cure = f"Run from its folder, or give {key}=PATH.py:FUNCTION."
        elif frames:
            place, cure = f"{frames[-1].filename}, line {frames[-1].lineno}", "Mend it there."
        raise InputError(f"{place}: {type(error).__name__}: {error}. {cure}") from error


@contextmanager
def _with_neighbours(module: str) -> Iterator[None]:
    """A file may import the modules beside it. They are then forgotten, since another file's may have their names."""
    folder, known = os.path.dirname(os.path.abspath(os.path.expanduser(module))), set(sys.modules)
    if not module.endswith(".py") or folder in sys.path:
        yield
        return
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        for name in set(sys.modules) - known:
            file = Path(getattr(sys.modules[name], "__file__", None) or "")
            if file.is_relative_to(folder) and _is_the_users(file):
                del sys.modules[name]


@contextmanager
def watched(word: str) -> Iterator[None]:
    """The files that are opened meanwhile, modules among them, are inputs of the run."""
    if (run := inputs.current()) is None:
        yield
        return
    _listen()
    _watching.append(opened := set[str]())
    try:
        yield
    finally:
        _watching.pop()
    modules = _imported_by.setdefault(word, set())
    modules |= {file for file in opened if file.endswith((".py", ".pyc"))}
    for file in sorted(opened | modules):
        source = Path(file)
        with suppress(ValueError):  # unless it is a module's cached code
            source = Path(source_from_cache(file)) if file.endswith(".pyc") else source
        if _is_the_users(source) and (found := inputs.read_input(source)):
            run.files[inputs.source_of(source)] = found


@functools.cache
def _listen() -> None:
    """Such a hook cannot be removed, so it is added only once it is needed."""

    def hear(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and _watching and not isinstance(details[0], int) and not details[2] & _WRITING:
            _watching[-1].add(os.path.abspath(os.fsdecode(details[0])))

    sys.addaudithook(hear)


def _is_the_users(file: Path) -> bool:
    """No part of an installation or of the system, and nothing hidden, as keys and passwords are."""
    if file.is_relative_to(bundled.path()):
        return file.name != "__init__.py"
    below = Path(os.path.relpath(file)).parts if file.anchor == Path.cwd().anchor else file.parts
    if any(part.startswith(".") and part != ".." for part in below) or _is_ours(str(file)):
        return False
    libraries = [*site.getsitepackages(), site.getusersitepackages(), *_SYSTEM, os.environ.get("NUMBA_CACHE_DIR")]
    return "__pycache__" not in file.parts and not any(file.is_relative_to(folder) for folder in libraries if folder)


def _is_ours(file: str) -> bool:
    """Or Python's own, which lies between ours and the user's."""
    folders = [folder for name in _PACKAGES if name in sys.modules for folder in sys.modules[name].__path__]
    is_standard = file.startswith(("<frozen", os.path.dirname(os.__file__))) and "site-packages" not in file
    return is_standard or any(file.startswith(folder + os.sep) for folder in folders)
