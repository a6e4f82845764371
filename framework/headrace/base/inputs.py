"""All that a run takes from outside: the files that it reads, what the user's rule makes, and the day.

Readers report here, so that the run can keep a copy of each. In a rerun they are given those copies instead.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from headrace.base import bundled
from headrace.base.arrays import Arrays
from headrace.base.errors import InputError

LARGEST_COPY = 100_000_000  # bytes; of a larger file only the digest is kept
BUNDLED = "bundled/"  # stands for conf/, wherever Headrace is installed


class Input(NamedTuple):
    digest: str  # SHA-256
    content: bytes | None


def read_input(path: Path) -> Input | None:
    """None for what cannot be read twice, such as a pipe, or at all."""
    with suppress(OSError, ValueError):
        if path.is_file() and path.stat().st_size <= LARGEST_COPY:
            content = path.read_bytes()
            return Input(hashlib.sha256(content).hexdigest(), content)
        if path.is_file():
            with path.open("rb") as file:
                return Input(hashlib.file_digest(file, "sha256").hexdigest(), None)
    return None


def source_of(path: str | Path) -> str:
    """What a file is known by."""
    whole = Path(os.path.abspath(path))
    if whole.is_relative_to(bundled.path()):
        return BUNDLED + whole.relative_to(bundled.path()).as_posix()
    return str(whole)


class Copy(NamedTuple):
    """An earlier run's."""

    path: Path
    digest: str


@dataclass
class Inputs:
    files: dict[str, Input] = field(default_factory=dict)  # by source
    rule_tables: dict[str, Arrays] = field(default_factory=dict)  # by a digest of the rule and its model
    today: date = field(default_factory=date.today)
    copies: dict[str, Copy] = field(default_factory=dict)  # by source: what is read in its place
    may_run: set[str] | None = None  # in a rerun, only the functions that its own command names

    def noted(self, path: Path) -> Path:
        """Where to read that file."""
        copy = self.copies.get(source := source_of(path))
        found = read_input(copy.path if copy else path)
        if copy and (found is None or found.digest != copy.digest):
            raise InputError(f"{copy.path} is not the copy that its run made. Put it back as it was.")
        if found:
            self.files[source] = found
        return copy.path if copy else path

    def carry_over(self, digests: dict[str, str]) -> None:
        """The inputs of a stored model, by source. They are not read again, but are still this run's."""
        for source, digest in digests.items():
            found = read_input(self.copies[source].path) if source in self.copies else None
            self.files[source] = found if found and found.digest == digest else Input(digest, None)


_current: Inputs | None = None  # a process performs one run at a time


def current() -> Inputs | None:
    """None outside a command's run, as from Python."""
    return _current


@contextmanager
def recording(inputs: Inputs) -> Iterator[None]:
    global _current
    _current = inputs
    try:
        yield
    finally:
        _current = None


def noted(path: Path) -> Path:
    return _current.noted(path) if _current else path


def has_copy(path: Path) -> bool:
    return _current is not None and source_of(path) in _current.copies


def today() -> date:
    return _current.today if _current else date.today()
