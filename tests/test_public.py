"""What was released keeps its names and its signatures. More parameters may follow, if they have defaults."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest

RELEASED = json.loads(Path(__file__).with_name("fixtures").joinpath("public.json").read_text())
UNRELEASED = {"Bound", "Observable", "Proof"}


def parameters(thing):
    return [
        [parameter.name, parameter.kind.name, parameter.default is not parameter.empty]
        for parameter in inspect.signature(thing).parameters.values()
    ]


@pytest.mark.parametrize("owner", RELEASED)
def test_released_names_and_signatures_stay(owner):
    found = pkgutil.resolve_name(owner)
    fields = {name for base in getattr(found, "__mro__", ()) for name in inspect.get_annotations(base)}
    for name, released in RELEASED[owner].items():
        assert name in fields or hasattr(found, name), name
        if released is not None:
            now = parameters(getattr(found, name))
            assert [
                " ".join(parameter[:2]) + " optional" * parameter[2] for parameter in now[: len(released)]
            ] == released, name
            assert all(optional or kind.startswith("VAR") for _, kind, optional in now[len(released) :]), name


@pytest.mark.parametrize("module", ["headrace", "headrace.capabilities", "headrace.interfaces"])
def test_every_public_name_is_pinned_or_is_yet_to_be_released(module):
    found = pkgutil.resolve_name(module)
    defined = [name for name, thing in vars(found).items() if getattr(thing, "__module__", None) == module]
    assert {name for name in getattr(found, "__all__", defined) if name[0] != "_"} <= {*RELEASED[module], *UNRELEASED}


@pytest.mark.parametrize("owner", [owner for owner in RELEASED if owner.startswith("headrace.capabilities:")])
def test_no_protocol_asks_more_of_a_released_plugin(owner):
    found = pkgutil.resolve_name(owner)
    if getattr(found, "_is_protocol", False):
        assert {name for name in vars(found) if name[0] != "_"} <= set(RELEASED[owner])
