"""What was released keeps its names and its signatures. More parameters may follow, if they have defaults."""

import dataclasses
import inspect
import json
import pkgutil
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("fixtures").joinpath("public.json").read_text())


def parameters(thing):
    return [
        [own.name, own.kind.name, own.default is not own.empty] for own in inspect.signature(thing).parameters.values()
    ]


@pytest.mark.parametrize("owner", RELEASED)
def test_released_names_and_signatures_stay(owner):
    found = pkgutil.resolve_name(owner)
    fields = {field.name for field in dataclasses.fields(found)} if dataclasses.is_dataclass(found) else ()
    for name, released in RELEASED[owner].items():
        assert name in fields or hasattr(found, name), name
        if released is not None:
            now = parameters(getattr(found, name))
            assert [" ".join(own[:2]) + " optional" * own[2] for own in now[: len(released)]] == released, name
            assert all(optional or kind.startswith("VAR") for _, kind, optional in now[len(released) :]), name
