"""Files that are easy to misread. Each must give the plain file's figures, or say why it cannot. All are synthetic."""

import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import headrace
from headrace import InputError
from problems import build
from recorded import DAYS, FLOWS, MONTHS, RIGHT, flows, lines, listed, load, notes, prices, table, warnings

ONE = pd.DataFrame({"date": MONTHS, "Aigle": FLOWS[:, 1]})


def _daily():
    days = pd.date_range("2001-01-01", "2012-12-31")
    return list(zip(days, FLOWS[(days.year - 2001) * 12 + days.month - 1, 1]))


def _water_years():
    years = FLOWS[:, 1].reshape(12, 12)
    rows = np.hstack([np.roll(years, 1, axis=0)[:, 9:], years[:, :9]])
    body = "".join(f"{2000 + k}-{k + 1:02}," + ",".join(map(str, row)) + "\n" for k, row in enumerate(rows))
    return "Water Year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n" + body


def _yearbook():
    pages = ""
    for year, days in pd.Series(dict(_daily())).groupby(lambda day: day.year):
        page = days.groupby([days.index.day, days.index.month]).first().unstack()
        pages += f"Daily flows of {year}\n" + page.to_csv(index_label="Day", header=list(MONTHS[:12].strftime("%b")))
    return pages


ORDINARY = {
    "first of the month": lambda: lines(lambda day, flow: f"{day:%d/%m/%Y},{flow}"),
    "no header": lambda: lines(lambda day, flow: f"{day:%Y%m%d}/1200  {flow}", ""),
    "row numbers": lambda: lines(
        lambda day, flow: f"{15000 + (day - MONTHS[0]).days},{day:%F},{flow}", ",date,Aigle\n", _daily()
    ),
    "station codes": lambda: lines(lambda day, flow: f"19870512,{day:%F},{flow}", "station,date,Aigle\n"),
    "dated preamble": lambda: lines(
        lambda day, flow: f"{day:%d.%m.%Y};{flow}", "Gauge:;Aigle\nvalid from:;height\n01.01.2003;412.5\n\ndate;Aigle\n"
    ),
    "level beside flow": lambda: lines(
        lambda day, flow: f"{day:%F},{300 + flow / 9:.2f},{flow}", ",Aigle,\ndate,level (m),flow (m3/s)\n"
    ),
    "months, then days": lambda: (
        lines(lambda day, flow: f"{day + pd.offsets.MonthEnd():%F},{flow}", rows=list(zip(MONTHS[:72], FLOWS[:72, 1])))
        + lines(lambda day, flow: f"{day:%F},{flow}", "", [row for row in _daily() if row[0].year > 2006])
    ),
    "years written once": lambda: lines(
        lambda day, flow: f"{day.year if day.month == 1 else ''},{day.month},{flow}", "year,month,Aigle\n"
    ),
    "three bare columns": lambda: lines(lambda day, flow: f"0999 {day:%Y %m %d} {flow}", "", _daily()).replace(
        "0999", "A"
    ),
    "spaces under remarks": lambda: lines(
        lambda day, flow: f"{day:%d.%m.%Y} 00:00:00  {flow}",
        "Gauge: Mill bridge (left bank)\nKept by the office\n",
        _daily(),
    ),
    "a bar in a field": lambda: lines(lambda day, flow: f"{day:%F},ZONE|XX,{flow}", "date,area,Aigle\n"),
    "a yearbook": _yearbook,
    "water years": _water_years,
    "a marker no river could carry": lambda: lines(lambda day, flow: f"{day:%F},{flow}") + "2013-01-01,1e+20\n",
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_an_awkward_layout_gives_the_plain_figures(kind):
    assert flows(ORDINARY[kind]()) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_two_digit_years_are_in_the_past_and_water_years_end_in_their_second_year():
    old = lines(lambda day, flow: f"{day:%b}-{day.year - 1970},{flow}")
    assert "1931-01-01 to 1942-12-31" in notes(load(old, dams=["Aigle"]))
    assert "2000-10-01 to 2012-09-30" in notes(load(_water_years(), dams=["Aigle"]))


def test_what_was_read_is_said():
    said = notes(load(table()))
    assert "Aigle: read from flows.csv, column 'Aigle', dated by 'month'; monthly, 2001-01-01 to 2012-12-31" in said


@pytest.mark.parametrize("name", ["flows.xlsx", "flows.ods"])
def test_a_workbook_may_have_a_sheet_for_each_year(name):
    with pd.ExcelWriter(name) as book:
        for year, part in ONE.groupby(ONE.date.dt.year):
            part.to_excel(book, sheet_name=str(year), index=False)
    assert flows(file=name) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_formulas_without_results_and_contradicted_units_are_refused():
    book = openpyxl.Workbook()
    for row in [("date", "Aigle"), *((day, f"={flow}*1") for day, flow in ONE.itertuples(index=False))]:
        book.active.append(row)
    book.save("flows.xlsx")
    with pytest.raises(InputError, match="formula"):
        flows(file="flows.xlsx")
    litres = lines(lambda day, flow: f"{day:%F},{1000 * flow:.0f}", "date,Aigle\n,L/s\n")
    with pytest.raises(InputError, match="unit: L/s"):
        flows(litres)
    assert flows(litres, unit="L/s") == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_a_far_reading_counts_with_a_warning_whose_advice_works():
    marked = lines(lambda day, flow: f"{day:%F},{flow}") + "2013-01-01,9999\n"
    assert "missing: [9999]" in warnings(load(marked, dams=["Aigle"], step=0.02))
    assert flows(marked, step=0.02)[0] == pytest.approx((12 * RIGHT[0, 1] + 9999 * 31 * 0.0864) / 13, abs=0.04)
    assert flows(marked, missing=[9999]) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_prices_as_markets_publish_them():
    days, monthly = pd.date_range("2023-01-01", "2023-12-31"), list(range(41, 53))
    traded = "".join(f"{day:%F},${40 + day.month}.00\n" for day in days if day.weekday() < 5)
    assert prices("date,price\n" + traded) == pytest.approx(monthly)
    hours = "".join(f"{day:%F},{hour},{27.5 + day.month + hour}\n" for day in days for hour in range(1, 25))
    assert prices("Date,Hour,Price\n" + hours) == pytest.approx(monthly)
    weeks = prices(
        "date,price\n" + "".join(f"{day:%F},50\n" for day in days), start="2027-01-04", stages=52, step="week"
    )
    assert weeks == pytest.approx([50] * 52)
    spans = "".join(
        f'"{at:%d/%m/%Y %T}{" (CET)" * (at.day == 26)} - {at + pd.Timedelta(hours=1):%d/%m/%Y %T}","XX","40.00",""\n'
        for at in pd.date_range("2023-03-01", "2023-03-31 23:00", freq="h")
    )
    header = '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"\n'
    assert prices(header + spans, start="1 March 2027", stages=1) == [40]


def _one_dam(**fields):
    dam = {"name": "Alder", "capacity": 4, "initial": 2, "turbine": {"max": 2}} | fields
    return build({"dams": [dam], "stages": [{"price": 1, "outcomes": [{"inflow": [1]}]}]})


@pytest.mark.parametrize(
    ("half", "missing"),
    [
        ({"min_release": 1}, "shortfall_penalty"),
        ({"shortfall_penalty": 1}, "min_release"),
        ({"target": 3}, "final_penalty"),
        ({"guide_volume": 3}, "guide_penalty"),
    ],
)
def test_half_a_setting_is_a_warning(half, missing):
    assert missing in warnings(_one_dam(**half))


def test_a_capacity_that_stands_for_no_limit_is_refused_with_one_that_works():
    with pytest.raises(InputError, match=r"capacity.*For no limit, give 3\.15"):
        _one_dam(capacity=1e12)
    assert headrace.solve(_one_dam(capacity=3.15), "dp").bound == 2


def test_a_dam_list_takes_flows_and_warns_of_a_plant_without_power():
    header = "name,capacity_hm3,initial_hm3,max_flow_m3s,power_mw,min_release_m3s,shortfall_penalty\n"
    Path("dams.csv").write_text(header + "Aigle,200,100,45,,8,90\n")
    valley = listed("dams.csv")
    assert "no power" in warnings(valley)
    assert valley.document()["valley"]["dams"][0]["min_release"] == pytest.approx(8 * DAYS * 0.0864)


def test_a_workbook_of_dams_composes_accents_and_refuses_an_error_cell():
    book = openpyxl.Workbook()
    book.active.append(["name", "capacity", "initial", "min_volume"])
    book.active.append([unicodedata.normalize("NFD", "Marèges"), 200, 100, 5])
    book.save("dams.xlsx")
    assert listed("dams.xlsx").units[0].name == "Marèges"
    book.active["D2"] = "#REF!"
    book.save("dams.xlsx")
    with pytest.raises(InputError, match=r"min_volume.*#REF!"):
        listed("dams.xlsx")


def test_days_are_never_taken_for_years():
    with pytest.raises(InputError, match="a row for each day, but its year is not clear"):
        flows(_yearbook().split("Daily flows of ")[1][5:].replace("Day", ""))


@pytest.mark.parametrize(("heading", "settings"), [("Week ending", {}), ("date", {"dated": "end"})])
def test_a_reading_may_be_dated_by_the_end_of_its_period(heading, settings):
    weeks = list(zip(pd.date_range("2001-01-01", periods=200, freq="7D"), np.resize(FLOWS[:, 0], 200)))
    by_start = flows(lines(lambda day, flow: f"{day:%F},{flow}", rows=weeks))
    by_end = lines(lambda day, flow: f"{day + pd.Timedelta(days=6):%F},{flow}", f"{heading},Aigle\n", weeks)
    assert flows(by_end, **settings).tolist() == by_start.tolist() != flows(by_end, dated="start").tolist()


def _hourly(header, spell):
    return (
        header
        + "\n"
        + "".join(spell(at, 30 + at.hour) + "\n" for at in pd.date_range("2023-01-01", periods=744, freq="h"))
    )


@pytest.mark.parametrize(
    ("header", "spell"),
    [
        ("Time,Clearing LBMP,Losses,Price Version", lambda at, price: f"{at},{price},0.4,1"),
        ("Time,Clearing ($/MWh),Price Revision", lambda at, price: f"{at},{price},1"),
        ("Date,Span,Price", lambda at, price: f"{at:%F},{at.hour:02} - {(at.hour + 1) % 24:02},{price}"),
        ("Date,Hour ending,Price", lambda at, price: f"{at:%F},{at.hour + 1:02}:00,{price}"),
        ("Date,Hour,Price", lambda at, price: f"{at:%F},{at:%I %p},{price}"),
        ("Date,Hour,Price", lambda at, price: f"{at:%F},{100 * at.hour + 100},{price}"),
        ("Interval end,Price", lambda at, price: f"{at + pd.Timedelta(hours=1)},{price}"),
    ],
)
def test_the_right_cells_give_the_price(header, spell):
    assert prices(_hourly(header, spell), stages=1) == pytest.approx([41.5], abs=1e-6)


def test_a_column_of_codes_is_not_taken_for_the_price_in_silence():
    coded = _hourly("Time,Clearing,Price Run", lambda at, price: f"{at},{price},1")
    with pytest.raises(InputError, match="`column`"):
        prices(coded, stages=1)
    valley = load(
        table(), prices={"file": "prices.csv", "column": "Price Run"}, horizon={"start": "2027-01-01", "stages": 1}
    )
    assert "price is always 1" in warnings(valley)


def test_a_refusal_names_the_setting_that_works():
    slots = _hourly("Date,Slot,Price", lambda at, price: f"{at:%F},S{at.hour + 1},{price}")
    with pytest.raises(InputError, match=r"set `hour_column: 2`\.$"):
        prices(slots, stages=1)
    assert prices(slots, {"hour_column": 2}, stages=1) == [41.5]
    zones = "Date,Zone,Price\n" + "".join(f"{day:%F},{zone},{k}\n" for day in MONTHS for k, zone in enumerate("NS", 50))
    with pytest.raises(InputError, match=r"`filter: \{2: VALUE\}`: N, S"):
        prices(zones, stages=1)
    assert prices(zones, {"filter": {"2": "S"}}, stages=1) == [51]


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (lambda: lines(lambda day, flow: f"{day:%F}~{flow}", "date~Aigle\n"), {"separator": "~"}),
        (lambda: lines(lambda day, flow: f"{day:%F},{flow}", "Lake,level (m)\ndate,Aigle\n"), {"header_row": 2}),
        (lambda: lines(lambda day, flow: f"{day:%F},{flow}", "Lake,level (m)\n"), {"header_row": 0}),
        (lambda: lines(lambda day, flow: f"{day:%d,%m,%Y},{flow}", "", _daily()), {"date_column": [3, 2, 1]}),
    ],
)
def test_a_guess_can_be_overruled(content, settings):
    with pytest.raises(InputError):
        flows(content())
    assert flows(content(), **settings) == pytest.approx(RIGHT[:, 1], abs=0.02)


def test_a_short_record_may_have_more_comments_than_rows():
    comments = "".join(f"#key_{k};text\n" for k in range(14))
    assert prices(comments + "month;price\n" + "".join(f"2024-{k:02};{40 + k}\n" for k in range(1, 13))) == list(
        range(41, 53)
    )


def test_a_forward_curve_keeps_its_own_dates():
    def curve(first):
        return "date,price\n" + "".join(
            f"{day:%F},{day.year - 2000}\n" for day in pd.date_range(first, "2029-12", freq="MS")
        )

    assert prices(curve("2027-01"), stages=36) == [27] * 12 + [28] * 12 + [29] * 12
    assert prices(curve("2027-01"), {"forward": False}) == [28] * 12
    assert "forward: true" in warnings(
        load(table(), prices={"file": "prices.csv"}, horizon={"start": "2029-01-01", "stages": 12})
    )
    assert prices(curve("2020-01"), {"forward": True}) == [27] * 12
    contracts = "contract,price\nJan-27,50\nFeb-27,40\nMar-27,30\nSum-27,20\n2027-Q4,60\n"
    assert prices(contracts) == pytest.approx([50, 40, 30] + [20] * 6 + [60] * 3)
