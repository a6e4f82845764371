"""A network as it is written, before it is changed and checked."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from headrace.core.model import Note

if TYPE_CHECKING:
    from headrace_plugins.hydro.records.series import Series


class Source(NamedTuple):
    path: Path  # of a file, or of a case's folder
    folder: Path  # that its own paths start from
    document: dict[str, Any]
    notes: list[Note]
    records: dict[str, dict[str, "Series"]]  # those that have been read already, by file and column
