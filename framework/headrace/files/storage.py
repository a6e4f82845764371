"""Writing files so that a crash or a full disk never damages an earlier one."""

import contextlib
import csv
import errno
import functools
import gzip
import io
import json
import os
import re
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from headrace.base.errors import HeadraceError, InputError

Writer = Callable[[IO[bytes]], object]
Table = Mapping[str, Any]  # columns of equal length

FORMATS = (1, 2, 3, 4)  # of results, policies and checkpoints
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FULL = "Free some space, or choose another disk (hydra.run.dir=FOLDER)."
_FORBIDDEN = "Close it if another program has it open, or choose a folder that you can write to (hydra.run.dir=FOLDER)."
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def refuse_newer(path: Path, version: object) -> None:
    if version not in FORMATS:
        raise InputError(f"{path} has format {version}, and this Headrace reads formats 1 to 4. Upgrade Headrace.")


def write_files(folder: Path, writers: Mapping[str, Writer], optional: Collection[str] = ()) -> dict[str, str]:
    """Write them all aside, then move them into place in the order given.

    An `optional` file that cannot be written or replaced stops no other. Returns a warning for each of those, by name.
    """
    parts, warnings = {name: part_path(folder, name) for name in writers}, dict[str, str]()

    @contextlib.contextmanager
    def attempt(name: str, cure: Callable[[], str] = str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            trouble = f"{folder / name} cannot be written: {error.strerror or error}."
            if name not in optional:
                raise HeadraceError(f"{trouble} {_FULL if error.errno in _FULL_DISK else _FORBIDDEN}") from error
            warnings[name] = f"{trouble} {cure() or 'The other files are whole.'}"

    with attempt(""):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        for name, write in writers.items():
            with attempt(name), parts[name].open("xb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        for name in [name for name in writers if name not in warnings]:
            with attempt(name, functools.partial(_keep_beside, parts[name], folder / name)):
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                parts[name].replace(folder / name)
    finally:
        for part in parts.values():
            with contextlib.suppress(OSError):
                part.unlink()
    return warnings


def part_path(folder: Path, name: str) -> Path:
    """A new hidden name for that file, while it is not in its place."""
    return folder / f".{Path(name).name}.{uuid.uuid4().hex[:8]}.part"


def unfinished_files(folder: Path) -> set[str]:
    """Those that a killed process was writing."""
    return {path.name for path in folder.glob(".*." + "[0-9a-f]" * 8 + ".part")}


def _keep_beside(part: Path, target: Path) -> str:
    """Windows cannot replace a file that a spreadsheet program has open."""
    with contextlib.suppress(OSError):
        beside = part.replace(target.with_stem(f"{target.stem}.new"))
        return f"It is an earlier run's, and may be open in another program. This run's is {beside}."
    return "It is an earlier run's."


@contextlib.contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The lock goes with its process, however that ends."""
    from filelock import FileLock, Timeout

    path = folder / ".lock"
    write_files(folder, {".writable": as_text("")})  # better to learn now than after the solve
    (folder / ".writable").unlink(missing_ok=True)
    lock = FileLock(path, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or give another hydra.run.dir=.") from None
    except (OSError, NotImplementedError):
        pass  # some network file systems have no locks
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            path.unlink()  # before the release, or it could be the next run's lock that goes
        lock.release()


def write_file(path: str | Path, write: Writer) -> None:
    path = Path(path).expanduser()
    write_files(path.parent, {path.name: write})


def as_bytes(content: bytes) -> Writer:
    return lambda file: file.write(content)


def as_text(text: str) -> Writer:
    return as_bytes(text.encode("utf-8", "replace"))


def as_json(content: Any) -> Writer:
    return as_text(json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False, default=str) + "\n")


def gzipped(write: Writer) -> Writer:
    def compress(file: IO[bytes]) -> None:
        with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as stream:
            write(cast(IO[bytes], stream))

    return compress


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
        writer.writerow(map(_cell, table))
        writer.writerows(zip(*map(_cells, table.values())))
        text.detach()

    return write


def read_csv(path: Path) -> list[dict[str, str]]:
    """One of our own tables; no rows if it is absent."""
    if not path.is_file():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
