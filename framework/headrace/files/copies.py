"""`inputs/` in a run's folder. The user may keep files of their own there, so only a run's own copies are replaced."""

import os
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from headrace.base.inputs import BUNDLED, Input, read_input
from headrace.files.storage import Writer, as_bytes

INPUTS = "inputs"


class Copies(NamedTuple):
    writers: dict[str, Writer]  # by their names in the run's folder, as are the `stale`
    stale: set[str]  # an earlier run's
    digests: dict[str, str]  # by their names in `inputs/`, as are the `sources`
    sources: dict[str, str]


def inside(folder: Path, name: str) -> Path | None:
    """None if a stored name would lead out of the folder."""
    path = Path(os.path.abspath(folder / name))
    return folder / name if path.is_relative_to(os.path.abspath(folder)) else None


def _names(sources: list[str]) -> list[str]:
    """The user's files keep their places among one another, so that a copy of a model's file finds its records."""
    own = [Path(source) for source in sources if not source.startswith(BUNDLED)]
    by_depth = zip(*(path.parent.parts for path in own))
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, by_depth)))
    names = {str(path): "/".join(part.strip(":\\/") for part in path.parts[shared:]).lstrip("/") for path in own}
    return [names.get(str(Path(source)), source) for source in sources]


def copies_in(folder: Path, files: dict[str, Input], earlier: dict[str, Any]) -> Copies:
    """`files` are by source. `earlier` is the record of the folder's last run, if it had one."""

    def digest_at(name: str) -> str | None:
        return (found := read_input(folder / INPUTS / name)) and found.digest

    replaceable = {
        name
        for name, digest in earlier.get("provenance", {}).get("inputs", {}).items()
        if f"{INPUTS}/{name}" in earlier.get("files", ())
        and inside(folder / INPUTS, name)
        and digest_at(name) == digest
    }
    replaceable -= {name for name in replaceable if os.path.abspath(folder / INPUTS / name) in files}
    copies = Copies({}, {f"{INPUTS}/{name}" for name in replaceable}, {}, {})
    for usual, (source, (digest, content)) in zip(_names(list(files)), files.items()):
        name = usual
        if name in copies.digests or (name not in replaceable and digest_at(name) not in (None, digest)):
            name = Path(usual).with_stem(f"{Path(usual).stem}.{digest[:8]}").as_posix()
        if content is not None and (name in replaceable or digest_at(name) is None):
            copies.writers[f"{INPUTS}/{name}"] = as_bytes(content)
        copies.digests[name], copies.sources[name] = digest, source
    return copies
