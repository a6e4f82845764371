"""The container of policies and checkpoints: NumPy's .npz with a JSON header. Nothing in it is ever unpickled."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from headrace.base.arrays import Arrays
from headrace.base.errors import HeadraceError, InputError
from headrace.files.storage import Writer, refuse_newer

_DAMAGE = (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError, MemoryError, RuntimeError)


def as_archive(kind: str, header: dict[str, Any], arrays: Arrays, version: int = 1) -> Writer:
    text = json.dumps({"format": version, "kind": kind, **header}, allow_nan=False, default=str)
    content: dict[str, Any] = {"header": np.frombuffer(text.encode(), np.uint8), **arrays}
    return lambda file: np.savez(file, **content)


@contextmanager
def open_archive(path: Path, kind: str, arrays: bool = True) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """`path` is the file or its run's folder. Whatever fails to fit within the block is reported as damage."""
    path = path / f"{kind}.npz" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"There is no {kind} at {path}. Give a run's folder, or its {kind}.npz.")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            refuse_newer(path, header["format"])
            if header["kind"] != kind:
                raise InputError(f"{path} is a {header['kind']}, not a {kind}. Give the run's {kind}.npz.")
            content = {name: stored[name] for name in stored.files if arrays and name != "header"}
        yield header, content
    except HeadraceError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a Headrace {kind} ({error}). Copy it again, or solve again."
        ) from error
