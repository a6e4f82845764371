"""The files that ship with Headrace."""

from importlib import resources
from pathlib import Path

from headrace.errors import InputError, suggest

GENERATED = "generated"


def _folder(kind: str) -> Path:
    return Path(str(resources.files("headrace_conf"))) / f"{kind}s"


def bundled_names(kind: str) -> list[str]:
    """Of valleys or of systems, with numbers in their natural order."""
    stems = [path.stem for path in _folder(kind).glob("*.yaml")]
    return [*sorted(stems, key=lambda stem: (stem.rstrip("0123456789"), len(stem), stem)), GENERATED]


def locate(kind: str, name: str, file: str | Path | None) -> Path | None:
    """The user's file if there is one, or else the bundled one; None asks for the generator."""
    if file is not None:
        return Path(file).expanduser()
    if name not in bundled_names(kind):
        raise InputError(
            f"There is no bundled {kind} named '{name}'; {suggest(name, bundled_names(kind))}. "
            f"For a file of your own, give {kind}_file=PATH."
        )
    return None if name == GENERATED else _folder(kind) / f"{name}.yaml"
