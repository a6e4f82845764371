"""The files that ship with Headrace, from `conf/`."""

from importlib import resources
from pathlib import Path


def path(*parts: str) -> Path:
    return Path(str(resources.files("headrace_conf")), *parts)


def names(folder: str) -> list[str]:
    """Of its YAML files, with numbers in their natural order."""
    stems = [file.stem for file in path(folder).glob("*.yaml")]
    return sorted(stems, key=lambda stem: (stem.rstrip("0123456789"), len(stem), stem))


def problem_names() -> list[str]:
    """The declared problems, each a module with a function of its own name."""
    return sorted(file.stem for file in path("problems").glob("[a-z]*.py"))
