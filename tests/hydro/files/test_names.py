"""When two spellings are one name, and when a heading holds a name."""

import pytest

from headrace_plugins.hydro.files.names import find_name, without_name


@pytest.mark.parametrize(
    ("word", "name"), [("MAREGES", "Marèges"), ("lake_1", "Lake 1"), ("g1-2", "G1.2"), ("St Anne", "St. Anne")]
)
def test_spelling_alone_does_not_part_names(word, name):
    assert find_name(word, [name, "other"]) == name


@pytest.mark.parametrize(("word", "name"), [("G1.2", "G12"), ("Lake 1_1", "Lake 11"), ("काली", "कोल"), ("A+", "A")])
def test_digits_and_marks_do(word, name):
    assert find_name(word, [name]) is None


@pytest.mark.parametrize(
    ("title", "name", "rest"),
    [
        ("Price (GBP/MWh)", "GB", "Price (GBP/MWh)"),
        ("Price c/kWh", "C", "Price c/kWh"),
        ("Stage_Lake level", "Stage Lake", " level"),
        ("Gas (%)", "gas", " (%)"),
        ("NorthLoad", "North", "Load"),
        ("Zone 10 MW", "Zone 1", "Zone 10 MW"),
        ("Weir (old) L/s", "Weir (old)", " L/s"),
    ],
)
def test_a_name_leaves_a_heading_only_as_whole_words(title, name, rest):
    assert without_name(title, name) == rest
