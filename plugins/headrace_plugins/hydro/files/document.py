"""A YAML or JSON file as plain data that remembers its lines.

Scalars stay text until the schema says what they are, so a dam may be named `no` or `007`, and `1e3` is a number.
Nothing is evaluated: no tag builds an object, and `${...}` is just text.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from headrace.base.errors import InputError
from headrace_plugins.hydro.files.limits import MAX_DEPTH, MAX_ENTRIES, MAX_FILE_BYTES
from headrace_plugins.hydro.files.text import decode, read_bytes

NO_KEYS = "holds no keys such as `format: 2`. For a start, run: headrace task=template"


class Entries(dict[str, Any]):
    """A mapping, with the line of each key and the keys that were given twice."""

    def __init__(self, line: int = 0) -> None:
        super().__init__()
        self.line = line
        self.lines: dict[str, int] = {}
        self.repeated: list[str] = []
        self.origin = ""  # the file that its line is in, if that is not the document's

    def put(self, key: str, value: Any, line: int = 0) -> None:
        if key in self:
            self.repeated.append(key)
        self[key], self.lines[key] = value, line


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.size = 0

    def build(self, event: Any, depth: int) -> Any:
        before, line = self.size, event.start_mark.line + 1
        self.size += 1
        value: Any
        if depth > MAX_DEPTH:
            raise ValueError(f"line {line}: nesting passes {MAX_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise ValueError(f"line {line}: *{event.anchor} is used before it is complete")
            value, size = self.anchors[event.anchor]
            self.size += size
        elif event.tag and not event.tag.endswith((":str", ":int", ":float", ":map", ":seq", ":bool", ":null")):
            raise ValueError(f"line {line}: tags such as {event.tag} are not read")
        elif isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in ("", "~", "null", "Null", "NULL") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._mapping(line, depth)
        if self.size > MAX_ENTRIES:
            raise ValueError(f"line {line}: the file passes the limit of {MAX_ENTRIES:,} entries")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self.anchors[event.anchor] = value, self.size - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while not isinstance(event := next(self.events), end):
            yield event

    def _mapping(self, line: int, depth: int) -> Entries:
        entries, merged = Entries(line), list[Any]()
        for event in self._until(yaml.MappingEndEvent):
            key, value = self.build(event, depth + 1), self.build(next(self.events), depth + 1)
            if key == "<<" and isinstance(value, dict | list):
                merged += value if isinstance(value, list) else [value]
            else:
                entries.put(str(key), value, event.start_mark.line + 1)
        for source in merged:
            if not isinstance(source, dict):
                raise ValueError(f"line {line}: << merges only mappings")
            entries.update({key: value for key, value in source.items() if key not in entries})
        return entries


def _json_entries(pairs: list[tuple[str, Any]]) -> Entries:
    entries = Entries()
    for key, value in pairs:
        entries.put(key, value)
    return entries


def _parse(text: str) -> Any:
    if text.count(",") > MAX_ENTRIES:
        raise ValueError(f"the file passes the limit of {MAX_ENTRIES:,} entries")
    if text.lstrip().startswith("{"):
        try:
            return json.loads(text, object_pairs_hook=_json_entries, parse_int=str, parse_float=str)
        except (ValueError, RecursionError):
            pass  # YAML's own braces, or an error that its parser words better
    lines = text.replace("\u00a0", " ").split("\n")
    # YAML refuses tabs in indentation, but editors put them there.
    text = "\n".join(line.expandtabs(2) if line.lstrip(" ").startswith("\t") else line.rstrip() for line in lines)
    events = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    builder = _Builder(events)
    found = [builder.build(next(events), 0) for event in events if isinstance(event, yaml.DocumentStartEvent)]
    found = [document for document in found if document is not None]
    if len(found) > 1:
        raise ValueError("it holds several documents, parted by ---")
    return found[0] if found else None


def read_document(path: Path, if_empty: str = NO_KEYS) -> dict[str, Any]:
    """The file's top-level mapping."""
    text = decode(read_bytes(path, MAX_FILE_BYTES), path)
    try:
        document = _parse(text)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: {error.problem}. Check the brackets and the indentation there, and quote odd names."
        ) from error
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} has a control character, or is in an unusual encoding. Save it as UTF-8.") from error
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{path}: {error}. Save it as one plain YAML or JSON document.") from error
    if not isinstance(document, dict):
        raise InputError(f"{path} {if_empty}")
    return document
