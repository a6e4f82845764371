"""Running a function that the user names as `MODULE:FUNCTION` or `PATH.py:FUNCTION`, which needs no package."""

import importlib
import os
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from headrace.base.errors import HeadraceError, InputError

_PACKAGES = ("headrace", "headrace_plugins")


def names_in(module: str) -> dict[str, Any]:
    if module.endswith(".py"):
        return runpy.run_path(os.path.expanduser(module))
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return vars(importlib.import_module(module))


@contextmanager
def blamed(key: str, word: str, cure_for_a_call: str) -> Iterator[None]:
    """Whatever is raised is reported at the user's own line. It has none if the function could not be called."""
    try:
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


def _is_ours(file: str) -> bool:
    """Or Python's own, which lies between ours and the user's."""
    folders = [folder for name in _PACKAGES if name in sys.modules for folder in sys.modules[name].__path__]
    is_standard = file.startswith(("<frozen", os.path.dirname(os.__file__))) and "site-packages" not in file
    return is_standard or any(file.startswith(folder + os.sep) for folder in folders)
