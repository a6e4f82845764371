"""A network that comes from a file, and is saved as that file's checked content."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, ClassVar, Self

from headrace.core.model import Note
from headrace_plugins.models.files.bundle import bundled_names
from headrace_plugins.models.files.schema import Problems
from headrace_plugins.models.network.operation import OperableNetwork


class FiledNetwork(OperableNetwork):
    """A subclass is built from its spec, its notes, and whatever else its document holds."""

    _file_kind: ClassVar[str]
    _checked: ClassVar[Any]  # the function that makes a spec of a file's content
    _fitted: ClassVar[Any]  # the one that moves that onto its lattice
    _spec: Any
    _extras: dict[str, Any]

    @classmethod
    def bundled(cls) -> list[str]:
        return bundled_names(cls._file_kind)

    def document(self) -> dict[str, Any]:
        content = self._spec.plain() | {"format": 2 if self.outlook.features else 1}
        return {self._file_kind: content, "notes": [asdict(note) for note in self.notes], **self._extras}

    @classmethod
    def restore(cls, document: dict[str, Any]) -> Self:
        problems, extras = Problems(f"The saved {cls._file_kind}"), dict(document)
        spec = cls._checked(extras.pop(cls._file_kind), problems)
        cls._fitted(spec, problems)
        build: Callable[..., Self] = cls
        return build(spec, [Note(**note) for note in extras.pop("notes")], extras)
