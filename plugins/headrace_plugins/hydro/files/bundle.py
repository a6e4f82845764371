"""Finding a problem's file: the user's, a bundled one, or none for the generator."""

from pathlib import Path

from headrace.base import bundled
from headrace.base.errors import InputError, suggest
from headrace.core.model import Note

GENERATED = "generated"


def bundled_names(kind: str) -> list[str]:
    """Of valleys or of systems."""
    return [*bundled.names(f"{kind}s"), GENERATED]


def unused_generator(kind: str, path: Path | None, generator: object) -> list[Note]:
    if path is None or generator == type(generator)():
        return []
    return [Note(f"The keys of `generator` go with {kind}={GENERATED}, and change nothing here.", True)]


def locate(kind: str, name: str, file: str | Path | None, has_generator: bool = True) -> Path | None:
    """The user's file if there is one, or else the bundled one; None asks for the generator."""
    if file is not None:
        return Path(file).expanduser()
    if name not in (names := bundled_names(kind)[: None if has_generator else -1]):
        raise InputError(
            f"There is no bundled {kind} named '{name}'; {suggest(name, names)}. "
            f"For a file of your own, give {kind}_file=PATH."
        )
    return None if name == GENERATED else bundled.path(f"{kind}s", f"{name}.yaml")
