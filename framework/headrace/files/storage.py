"""Writing files so that a crash or a full disk never damages an earlier one."""

import contextlib
import csv
import functools
import io
import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from headrace.base.errors import HeadraceError, InputError

Writer = Callable[[IO[bytes]], object]
Table = Mapping[str, Any]  # columns of equal length

FORMATS = (1, 2)  # of results, policies and checkpoints
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def refuse_newer(path: Path, version: object) -> None:
    if version not in FORMATS:
        raise InputError(f"{path} has format {version}, and this Headrace reads formats 1 and 2. Upgrade Headrace.")


def write_files(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Write them all aside, then move them into place in the order given."""
    staged: dict[Path, Path] = {}
    target = folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, write in writers.items():
            target = folder / name
            staged[target] = folder / f".{name}.{uuid.uuid4().hex[:8]}.part"
            with staged[target].open("xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for target, part in staged.items():
            part.replace(target)
    except OSError as error:
        raise HeadraceError(
            f"{target} cannot be written: {error.strerror or error}. Free some space, or choose a folder that you "
            "can write to (hydra.run.dir=FOLDER)."
        ) from error
    finally:
        for part in staged.values():
            with contextlib.suppress(OSError):
                part.unlink()


def write_file(path: str | Path, write: Writer) -> None:
    path = Path(path).expanduser()
    write_files(path.parent, {path.name: write})


def as_text(text: str) -> Writer:
    return lambda file: file.write(text.encode("utf-8", "replace"))


def as_json(content: Any) -> Writer:
    return as_text(json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False, default=str) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if value != value else f"{value + 0.0:.15g}"
    # A spreadsheet would run such text as a formula; after an apostrophe it stays text.
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def _cells(column: Any) -> Any:
    """Long columns repeat themselves, so each distinct entry is spelt once."""
    if isinstance(column, np.ndarray) and column.dtype == float:
        distinct, which = np.unique(column, return_inverse=True)
        return np.array(list(map(_cell, distinct.tolist())), object)[which].tolist()
    if isinstance(column, np.ndarray) and column.dtype.kind in "iu":
        return column.tolist()
    return map(
        functools.lru_cache(maxsize=None, typed=True)(_cell),
        column.tolist() if isinstance(column, np.ndarray) else column,
    )


def as_csv(table: Table) -> Writer:
    def write(file: IO[bytes]) -> None:
        text = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*map(_cells, table.values())))
        text.detach()

    return write


def read_csv(path: Path) -> list[dict[str, str]]:
    """One of our own tables; no rows if it is absent."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
