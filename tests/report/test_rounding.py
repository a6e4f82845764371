"""Rounded figures keep what they claim, and cut names stay apart."""

from hypothesis import given, strategies

from headrace.plans.rounding import column_cells, rounded
from headrace.report.page import short_names

figures = strategies.floats(-1e13, 1e13).filter(lambda figure: abs(figure) > 1e-6)


def parsed(text):
    digits, _, word = text.partition(" ")
    return float(digits.replace(",", "")) * {"": 1, "million": 1e6, "billion": 1e9}[word]


@given(figures, strategies.floats(1e-7, 0.5))
def test_a_rounded_bound_still_holds_and_is_within_its_margin(figure, share):
    low, high = (parsed(rounded(figure, share * abs(figure), side)) for side in (-1, 1))
    assert low <= figure + 2e-9 * abs(figure) and figure - 2e-9 * abs(figure) <= high
    assert high - low <= max(share, 1e-6) * abs(figure) * 1.001


@given(strategies.lists(figures, min_size=1))
def test_a_column_has_one_number_of_decimals(column):
    assert len({len(cell.partition(".")[2]) for cell in column_cells(column)}) == 1


@given(strategies.lists(strategies.text("ab", max_size=3), unique=True), strategies.text("xy", min_size=20))
def test_no_two_names_read_alike(middles, end):
    assert len(set(short_names([f"{end}{middle}{end}" for middle in middles]))) == len(middles)
