"""A solver's state on disk, with enough beside it to refuse a resumption that would mix two problems."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from headrace.base.arrays import Arrays
from headrace.base.errors import InputError
from headrace.base.inputs import read_input
from headrace.core.context import Context, Iteration
from headrace.files.archive import as_archive, open_archive
from headrace.files.storage import part_path, write_files

CHECKPOINT = "checkpoint.npz"
MAY_CHANGE = (
    "iterations",
    "time_limit",
    "tolerance",
    "patience",
    "gap",
    "stopping",
    "stopping_settings",
    "refine",
    "refine_rounds",
    "max_minutes",
    "max_memory_gb",
)


def save(
    folder: Path,
    version: int,
    fingerprint: str,
    settings: dict[str, Any],
    state: Arrays,
    iterations: list[Iteration],
    read: Mapping[str, str] = {},
) -> None:
    """`read` has the digest of each file that the solver has read, such as a rule's."""
    header = {"fingerprint": fingerprint, "fingerprint_version": 2, "settings": settings, "iterations": iterations}
    write_files(folder, {CHECKPOINT: as_archive("checkpoint", header | {"read": read}, state, version)})


@contextmanager
def superseding(folder: Path, fingerprint: str, settings: dict[str, Any], context: Context) -> Iterator[None]:
    """While a new run solves, a resumption must not finish an earlier one. If it is refused, that one's is put back."""
    path, aside = folder / CHECKPOINT, part_path(folder, CHECKPOINT)
    if not path.exists():
        yield
        return
    with suppress(OSError):  # then saving says what is wrong
        path.replace(aside)
    try:
        save(folder, 1, fingerprint, settings, {}, [])
        yield
    except Exception:
        if not context.iterations and aside.exists():
            aside.replace(path)
        raise
    finally:
        aside.unlink(missing_ok=True)


def saved_settings(path: Path) -> dict[str, Any]:
    with open_archive(path, "checkpoint", arrays=False) as (header, _):
        return dict(header["settings"])


def restore(path: Path, fingerprint: str, former_fingerprint: str, settings: dict[str, Any], context: Context) -> None:
    """Put the state, the log and the time spent into the context."""
    with open_archive(path, "checkpoint") as (header, state):
        if header["fingerprint"] != (fingerprint if "fingerprint_version" in header else former_fingerprint):
            raise InputError(
                f"The {settings['model']} has changed since the checkpoint in {path}, whose figures would be false for "
                "it. Put the file back as it was, or solve afresh without resume=."
            )
        for source, digest in header.get("read", {}).items():
            if (found := read_input(Path(source))) and found.digest != digest:
                cure = "Put it back as it was, or solve afresh without resume=."
                raise InputError(f"{source} has changed since the checkpoint in {path}. {cure}")
        before = header["settings"]
        changed = ["seed"] if before["seed"] != settings["seed"] else []
        for kind, free in (("information", ()), ("solver", MAY_CHANGE)):
            fixed = {key: value for key, value in settings[kind].items() if key not in free}
            changed += [f"{kind}.{key}" for key, value in fixed.items() if before[kind].get(key, value) != value]
        if changed:
            raise InputError(f"{', '.join(changed)} cannot change on resuming {path}. Leave that out, or solve afresh.")
        context.restored, context.iterations = state, [Iteration(*row) for row in header["iterations"]]
        context.clock.add(context.iterations[-1].seconds if context.iterations else 0.0)
