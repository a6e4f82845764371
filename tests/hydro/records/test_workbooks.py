"""What a workbook shows is what is read, in every format."""

import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import pytest
import xlsxwriter

from books import FORMATS, Shown, grid, save
from headrace import InputError
from recorded import FLOWS, MONTHS, RIGHT, flows, listed, warnings

DAMS = [["name", "downstream", "capacity", "initial", "max_flow", "power"], ["Marèges", "Aigle", 60, 40, 40, 60]]
OUTLET = ["Aigle", None, 20, 10, 90, 90]
RECORD = [["date", "one", "two"], *([f"{day:%F}", *row] for day, row in zip(MONTHS, FLOWS.tolist()))]
each_format = pytest.mark.parametrize("kind", FORMATS)


def _dams(kind, rows, **options):
    return listed(save(f"dams.{kind}", {"dams": grid(rows)}, **options)).document()["valley"]["dams"]


@each_format
@pytest.mark.parametrize("column", [0, 1, 3])
def test_an_error_cell_is_no_blank_and_no_comment(kind, column):
    with pytest.raises(InputError, match="#REF!"):
        _dams(kind, [DAMS[0], [*DAMS[1][:column], "#REF!", *DAMS[1][column + 1 :]], OUTLET])


@each_format
def test_a_merged_cell_holds_for_each_of_its_rows(kind):
    dams = _dams(kind, [*DAMS, ["Aigle", None, 60, None, 40, 30]], merged=[(1, 3, 2, 3)])
    assert dams[1]["initial"] == 40


@each_format
def test_a_unit_that_only_the_format_shows_counts(kind):
    in_kilowatts = _dams(kind, [DAMS[0], [*DAMS[1][:5], Shown(60_000, "kW")], OUTLET])
    assert in_kilowatts == _dams(kind, [*DAMS, OUTLET])
    with pytest.raises(InputError, match="'60%' is not the unit of initial"):
        _dams(kind, [DAMS[0], [*DAMS[1][:3], Shown(0.6, "%"), 40, 60], OUTLET])


@pytest.mark.parametrize(
    ("value", "code"),
    [(60_000, '#,##0.0," MW"'), (6e7, "0,,"), (60_000, '[>=100000]0.0," MW";0" kW"'), (60, '0,"k"')],
)
def test_a_format_that_scales_or_chooses_its_unit_is_read_as_it_shows(value, code):
    with xlsxwriter.Workbook("dams.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([*DAMS, OUTLET]):
            sheet.write_row(number, 0, row)
        sheet.write(1, 5, value, book.add_format({"num_format": code}))
    assert listed("dams.xlsx").document()["valley"]["dams"] == _dams("ods", [*DAMS, OUTLET])


@pytest.mark.parametrize(
    "shown",
    [
        "<office:annotation><text:p>checked</text:p></office:annotation><text:p>60,000 kW</text:p>",
        "<text:p>60\u00a0000<text:s/>kW</text:p>",
        "<text:p>60’000 kW</text:p>",
        "<text:p>60,0 MW</text:p>",
    ],
)
def test_an_ods_cell_keeps_its_unit_beside_a_comment_and_in_any_grouping(shown):
    save("plain.ods", {"dams": grid([DAMS[0], [*DAMS[1][:5], Shown(60_000, "kW")], OUTLET])})
    with zipfile.ZipFile("plain.ods") as plain, zipfile.ZipFile("odd.ods", "w") as odd:
        for name in plain.namelist():
            odd.writestr(name, plain.read(name).decode().replace("<text:p>60000 kW</text:p>", shown))
    assert listed("odd.ods").document()["valley"]["dams"] == _dams("xlsx", [*DAMS, OUTLET])


def test_a_date_that_shows_as_midnight_is_midnight():
    with xlsxwriter.Workbook("flows.xlsx", {"default_date_format": "yyyy-mm-dd hh:mm:ss"}) as book:
        sheet = book.add_worksheet()
        for row, (day, flow) in enumerate(zip(MONTHS, FLOWS[:, 1])):
            sheet.write_row(row, 0, [datetime(day.year, day.month, 1) - timedelta(milliseconds=5), flow])
    assert flows(file="flows.xlsx") == pytest.approx(RIGHT[:, 1], abs=0.02)


@each_format
def test_an_unknown_unit_in_a_format_is_shown(kind):
    name = save(f"dams.{kind}", {"dams": grid([DAMS[0], [*DAMS[1][:5], Shown(60, "CV")], OUTLET])})
    assert "'cv' stands where a unit would" in warnings(listed(name))


@each_format
def test_a_stray_cell_on_another_sheet_does_not_matter(kind):
    notes = {(0, 0): "Notes", (1_000_000, 16_000): "x"}
    name = save(f"flows.{kind}", {"notes": notes, "flows": grid(RECORD)})
    assert flows(file=name, column="two") == pytest.approx(RIGHT[:, 1], abs=0.02)


@each_format
def test_a_column_of_a_table_off_the_corner_is_named_without_doubt(kind):
    name = save(f"flows.{kind}", {"flows": grid(RECORD, 1, 1)})
    with pytest.raises(InputError, match=r"For 'one', set `column: one`\. For 'two', set `column: two`"):
        flows(file=name, column=3)
    Path("flows.csv").write_text("\n" + "".join("," + ",".join(map(str, row)) + "\n" for row in RECORD))
    for settings in ({"file": name, "column": "D"}, {"file": name, "column": 4}, {"column": 4}, {"column": "D"}):
        assert flows(**settings) == pytest.approx(RIGHT[:, 1], abs=0.02)


@pytest.mark.parametrize("is_calculated", [False, True])
def test_formulas_stored_as_zero_are_refused_and_dates_may_count_from_1904(is_calculated):
    with xlsxwriter.Workbook("flows.xlsx", {"date_1904": True, "default_date_format": "yyyy-mm-dd"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["date", "Aigle"])
        for row, (day, flow) in enumerate(zip(MONTHS, FLOWS[:, 1]), 1):
            sheet.write(row, 0, date(day.year - 96, day.month, 1))
            sheet.write_formula(row, 1, f"={flow}", None, flow * is_calculated) if row > 30 else sheet.write(
                row, 1, flow
            )
    if is_calculated:
        assert flows(file="flows.xlsx") == pytest.approx(RIGHT[:, 1], abs=0.02)
    else:
        with pytest.raises(InputError, match=r"line 32.*formula that was never calculated"):
            flows(file="flows.xlsx")
