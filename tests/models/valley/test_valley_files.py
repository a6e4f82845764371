import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import headrace
from headrace import InputError
from headrace.plans.solved import fingerprint
from headrace_plugins.models.valley.model import Valley
from problems import build, random_valley, seeds

CLEAN = """\
format: 1
name: two
volume_step: 5
dams:
  - {name: Marèges, downstream: no, capacity: 40, initial: 20, turbine: {max: 20, step: 10}}
  - {name: no, capacity: 0, initial: 0, turbine: {levels: [0, 15]}}
stages:
  - price: 12.5
    outcomes:
      - {inflow: [5, 0], probability: 0.25}
      - {inflow: [10, 5], probability: 0.75}
"""


def load(content, **settings):
    Path("valley.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return headrace.load("valley.yaml", **settings)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("cp1252"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF8 + CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("è", "e\u0300"),
        "# a title\n---\n" + CLEAN.replace("\n", " \t\n\n"),
        CLEAN.replace("capacity", "Capacity").replace("dams:", "DAMS:").replace("downstream: no", "downstream: NO"),
        CLEAN.replace("12.5", "12,5").replace("40", "4e1"),
        CLEAN.replace("\n  ", "\n\t"),
    ],
)
def test_a_file_as_people_save_it_is_the_same_valley(saved):
    assert fingerprint(load(saved)) == fingerprint(load(CLEAN))


def test_all_errors_come_at_once_each_with_its_place():
    with pytest.raises(InputError) as caught:
        load("""\
dams:
  - {name: a, downstream: b, capacity: 10, initial: 15, enrgy: 2}
  - {name: b, downstream: a, capacity: [10, 10, 10], initial: 0}
  - {name: c, downstream: dd, capacity: .nan, initial: 0}
  - {name: d, capacity: 5, capacity: 6, initial: 0, turbine: {max: 5, levels: [5]}}
  - {name: d, initial: 0}
stages:
  - outcomes: [{inflow: [1, -2, 1, 1, 1], probability: 0.5, price: 1}, {inflow: [1], probability: 0.4}]
""")
    for expected in [
        "line 2, dam 'a', initial: 15 is outside its limits",
        "line 2, dam 'a', enrgy: is not a key here; did you mean 'energy'?",
        "a -> b -> a is a cycle",
        "line 3, dam 'b', capacity: has 3 entries; give 1",
        "dam 'c', downstream: 'dd' is not a dam",
        "dam 'c', capacity: '.nan' is not a finite number",
        "dam 'd', capacity: is given twice",
        "dam 'd', turbine: give exactly one of",
        "line 6, dam 'd', name: is repeated",
        "line 6, dam 'd', capacity: is missing",
        "stage 1, outcome 1, inflow: entry 2: -2 is negative",
        "stage 1, outcome 2, inflow: has 1 entries; give 5",
        "stage 1, outcome 2, price: is missing",
        "the probabilities sum to 0.9",
    ]:
        assert expected in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no keys"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "is not text"),
        (CLEAN[:150], "line"),
        (CLEAN.replace("format: 1", "format: 5"), "Upgrade Headrace"),
        (CLEAN.replace("name: two", "name: !!python/object/apply:os.getcwd []"), "tags"),
        (CLEAN.replace("volume_step: 5", "volume_step: 1e-9"), "too fine"),
        (CLEAN.replace("capacity: 40", "capacity: 1e25"), "too fine"),
        (CLEAN.replace("[10, 5]", "[1e15, 5]"), "too fine"),
        (CLEAN.replace("12.5", "1,250"), "not a finite number"),
        ("a: " + "[" * 100 + "]" * 100, "nesting"),
        (
            "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)),
            "limit of 10,000,000",
        ),
    ],
)
def test_a_bad_file_is_refused_by_name(content, message):
    with pytest.raises(InputError, match=rf"(?s)valley\.yaml.*{message}"):
        load(content)


def test_a_valley_file_is_data():
    assert load(CLEAN.replace("name: two", "name: ${oc.env:HOME}")).name == "${oc.env:HOME}"


def test_a_dams_field_can_be_overridden():
    changed = load(CLEAN, dams={"mareges": {"capacity": 60, "turbine": {"max": 30}}})
    assert fingerprint(changed) == fingerprint(load(CLEAN.replace("40", "60").replace("max: 20", "max: 30")))
    with pytest.raises(InputError, match="did you mean 'Marèges'"):
        load(CLEAN, dams={"Marègs": {"capacity": 60}})


def test_a_step_is_chosen_so_that_nothing_moves_if_there_is_one():
    valley = load(CLEAN.replace("volume_step: 5\n", ""), repeat=True, discount=0.9)
    assert [note.text for note in valley.notes] == ["No volume_step was given; 5 was chosen."]


def test_a_turbine_that_rounds_to_nothing_is_a_warning_that_names_the_dam():
    notes = load(CLEAN.replace("max: 20, step: 10", "max: 3"), repeat=True, discount=0.9).notes
    assert [note.text for note in notes if note.warning] == [
        "Marèges: the turbine's largest release moved from 3 to 0 on the lattice. "
        "That alters the dam; give steps that divide it."
    ]


@given(seeds)
def test_rounding_keeps_each_stages_mean_inflow(seed):
    content, random = random_valley(seed), np.random.default_rng(seed)
    for stage in content["stages"]:
        for outcome in stage["outcomes"]:
            outcome["inflow"] = random.uniform(1, 9, len(content["dams"]))
    valley = build(content)
    for stage, solved in zip(content["stages"], valley.document()["valley"]["stages"]):
        before, after = (
            sum(o["probability"] * np.array(o["inflow"]) for o in version["outcomes"]) for version in (stage, solved)
        )
        assert after == pytest.approx(before, abs=0.02)
    assert fingerprint(Valley.restore(valley.document())) == fingerprint(valley)


@pytest.mark.parametrize("name", Valley.bundled())
def test_a_bundled_valley_lies_on_its_lattice(name):
    notes = headrace.load(name).notes
    # The Rio Grande keeps its plants' published sizes, which are rounded as a user's would be.
    assert [note for note in notes if note.warning or name != "rio_grande"] == []


def test_the_generator_is_seeded():
    first, again, other = (headrace.load("generated", generator={"dams": 41, "seed": seed}) for seed in (1, 1, 2))
    assert len(first.units) == 41
    assert fingerprint(first) == fingerprint(again) != fingerprint(other)
