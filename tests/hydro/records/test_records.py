"""Records, in the shapes that agencies publish them. All figures here are synthetic."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

import headrace
from headrace import InputError
from headrace.plans.solved import fingerprint
from headrace_plugins.hydro.records import classes
from recorded import DAYS, FLOWS, MONTHS, load, means, notes, table

FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]


def test_monthly_flows_become_stage_volumes_and_turbines():
    valley = load(table())
    assert means(valley) == pytest.approx(FLOWS.reshape(12, 12, 2).mean(axis=0) * DAYS[:, None] * 0.0864, abs=0.01)
    dam = valley.document()["valley"]["dams"][0]
    assert dam["turbine"]["max"] == pytest.approx(10 * DAYS * 0.0864)
    assert dam["energy"] == pytest.approx(1000)  # 36 MW for an hour, from 0.036 hm3


def _shuffled(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *np.random.default_rng(1).permutation(rows)])


@pytest.mark.parametrize(
    "saved",
    [
        table(mark=";", decimal=",").encode("cp1252"),
        table(mark="\t").encode("utf-16"),
        ("\ufeffsep=;\r\n" + table(mark=";").replace("\n", ";;\r\n")).encode(),
        "Flows, by month\n# a comment, with, commas\n\n" + table().replace("\n", "\n,,\n") + "Total,1,2\n",
        table(header=("DATE", " mareges ", "AIGLE (m³/s)")),
        table(header=("# date", "Marèges", "Aigle")),
        _shuffled(table()),
        table() + table().partition("\n")[2],
        table(lambda day: f"{day:%m/%Y}"),
        table(lambda day: f"{day:%Y%m%d}"),
        table(lambda day: f"{day:%b-%y}"),
        table(lambda day: f'"{day:%B} 1, {day:%Y}"'),
        table(lambda day: f"{FRENCH[day.month - 1]} {day.year}"),
        table(lambda day: f"15.{day:%m.%Y} 00:00"),
        table(lambda day: f"{day.month}/{day.days_in_month}/{day.year}"),
        table(lambda day: f"{day:%Y-%m-%d}T00:00:00+01:00"),
        table(lambda day: f"{day.year},{day.month}", header=("Année", "Mois", "Marèges", "Aigle")),
        table(lambda day: f"{day - pd.Timedelta(hours=1):%Y-%m-%dT%H:%M:%S}Z"),
        table(lambda day: f"{day:%Y-%m}-{day.days_in_month} 24:00"),
        table(lambda day: f"{day:%Y-%m-%d},06:00", header=("date", "time", "Marèges", "Aigle")),
    ],
    ids=range(20),
)
def test_a_file_as_people_save_it_is_the_same_record(saved):
    assert fingerprint(load(saved)) == fingerprint(load(table()))


def test_a_file_that_is_no_text_is_told_what_to_become():
    with pytest.raises(InputError, match=r"flows\.csv is not text.*`encoding`.*export it as CSV"):
        load(b"\x89HDF\r\n\x1a\n" + bytes(range(256)))


def test_garbled_headings_are_told_of_the_encoding_and_advised_by_number():
    saved = table(header=("月", "上流", "下流")).encode("cp932")
    with pytest.raises(InputError, match=r"garbled letters, give the file's `encoding`.*set `columns: {上流: 2}`"):
        load(saved, dams=["上流", "下流"])
    assert means(load(saved, dams=["上流", "下流"], encoding="cp932")) == pytest.approx(means(load(table())))


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_a_parquet_file_is_the_same_record(zone):
    pd.DataFrame(FLOWS, MONTHS.tz_localize(zone), ["Marèges", "Aigle"]).to_parquet("flows.parquet")
    assert fingerprint(load(file="flows.parquet")) == fingerprint(load(table()))


def test_a_workbook_is_the_same_record():
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Débits")
    for row in [["A title"], [], ["month", "Marèges", "Aigle"], *([day, *flows] for day, flows in zip(MONTHS, FLOWS))]:
        sheet.append(row)
    book.save("flows.xlsx")
    assert (
        fingerprint(load(file="flows.xlsx"))
        == fingerprint(load(file="flows.xlsx", sheet="debits"))
        == fingerprint(load(table()))
    )
    Path("cut.xlsx").write_bytes(Path("flows.xlsx").read_bytes()[:999])
    with pytest.raises(InputError, match=r"cut\.xlsx is not a readable xlsx"):
        load(file="cut.xlsx")


def test_ambiguous_dates_name_the_setting_that_decides():
    pairs = [(a, b) for a in range(1, 13) for b in range(1, 13)]
    saved = "date,Aigle\n" + "".join(
        f"{a:02}/{b:02}/2001,{b}\n" for a, b in np.random.default_rng(0).permutation(pairs)
    )
    with pytest.raises(InputError, match=r"flows\.csv.*ambiguous.*date_order: dmy"):
        load(saved, dams=["Aigle"])
    first_of_month = table(lambda day: f"{day:%d/%m/%Y}")
    assert fingerprint(load(first_of_month, date_order="dmy")) == fingerprint(load(table()))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2\n3,4\n", "no column of dates"),
        ("date,Aigle\n2001-01,\n2001-02,\n", "dates, but no figures"),
        ("date\n2001-01-01\n2001-02-01\n", "dates, but no figures"),
        (table().replace("2003-05", "2003-15"), "line 30: '2003-15' is not a date"),
        (table().replace(f"2003-05,{FLOWS[28, 0]}", "2003-05,1O.5"), "line 30: '1O.5', for Marèges, is not a number"),
        (table().replace("Aigle", "Eagle"), "no column named 'Aigle'"),
        ("\n".join(table().splitlines()[:7]), "no year has a record of Marèges for stage 7"),
        (table() + table().partition("\n")[2].replace(".", "1."), "several values.*filter"),
        ('month,Marèges,Aigle\n2001-01,"1,234",5\n2001-02,"2,345",6\n', "ambiguous.*decimal"),
        ("month;Marèges;Aigle\n2001-01;950;5\n2001-02;1.250;6\n", "ambiguous.*decimal"),
        (table().replace("2003-05,", "2003-05,1,"), "line 30: the row has more figures"),
        (table(mark="  ").replace(f"2003-05  {FLOWS[28, 0]}", "2003-05"), "line 30: the row has fewer figures"),
    ],
    ids=range(13),
)
def test_a_bad_record_is_refused_with_its_place(content, message):
    with pytest.raises(InputError, match=rf"flows\.csv.*{message}"):
        load(content)


@pytest.mark.parametrize("marker", ["", "NA", "-999", "-9999.0", "n/a", "#DIV/0!"])
def test_a_gap_is_never_a_zero(marker):
    valley = load(table().replace(f"2001-01,{FLOWS[0, 0]}", f"2001-01,{marker}"))
    assert means(valley)[0, 0] == pytest.approx(FLOWS[12::12, 0].mean() * 31 * 0.0864, abs=0.01)
    assert "Marèges: 1 of 144 recorded stages are gaps" in notes(valley)
    assert "2001" not in valley.history().years


def test_cumulative_flows_become_local_and_negative_ones_are_reported():
    rows = "".join(f"{day:%Y-%m},10,{9 if day.month == 1 else 14},20\n" for day in MONTHS)
    valley = load("month,a,b,c\n" + rows, dams=("a", "b", "c"), unit="hm3", cumulative=True)
    assert means(valley)[:2] == pytest.approx(np.array([[10, 0, 10], [10, 4, 6]]))
    assert "b: 12 negative local flows were raised to 0 with 12 hm3" in notes(valley)


def test_one_file_a_dam_in_its_own_layout_and_unit():
    days = pd.date_range("2001-01-01", "2002-12-31")
    lines = "".join(f"AGENCY\t0217\t{day:%Y-%m-%d}\t{100 * day.month}\tA\n" for day in days)
    Path("a.txt").write_text(
        "# comment\nagency_cd\tsite_no\tdatetime\t01_00060_00003\t01_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n" + lines
    )
    months = ";".join(f"{day:%b}".upper() for day in MONTHS[:12])
    Path("b.csv").write_text(
        f"YEAR;{months}\n" + "".join(f"{year};" + ";".join(["2000"] * 12) + "\n" for year in (2001, 2002))
    )
    Path("c.csv").write_text(
        "station,date,value\n"
        + "".join(f"{site},{day:%Y-%m-%d},{flow}\n" for day in days for site, flow in (("X", 3), ("Y", 9)))
    )
    columns = {
        "a": {"file": "a.txt", "unit": "cfs"},
        "b": {"file": "b.csv", "unit": "L/s"},
        "c": {"file": "c.csv", "filter": {"Station": "x"}, "scale": 2},
        "d": None,
    }
    flows = np.column_stack([2.8316846592 * np.arange(1, 13), np.tile([2, 6, 0], (12, 1))])
    assert means(load(dams="abcd", columns=columns)) == pytest.approx(flows * DAYS[:, None] * 0.0864, abs=0.011)


def test_weeks_from_any_date_for_several_years():
    rows = "".join(f"{year},{week},{week}\n" for year in range(2001, 2006) for week in range(1, 53))
    horizon = {"start": "2027-01-15", "stages": 60, "step": "week"}
    found = means(load("% cumecs\n\nCATCHMENT,,Lake_One\nREGION,,SI\nYEAR,WEEK\n" + rows, ["Lake One"], horizon))
    assert found[:49, 0] == pytest.approx(np.arange(3, 52) * 7 * 0.0864, abs=0.01)
    assert 3 < found[53, 0] / (7 * 0.0864) < 4


def test_hourly_prices_with_a_change_of_clocks():
    hours = pd.date_range("2019-01-01", periods=8760, freq="h")
    rows = [
        f'"{hour:%d.%m.%Y %H:%M} - {hour + pd.Timedelta(hours=1):%d.%m.%Y %H:%M}","{10 * hour.month - 30}","EUR"'
        for hour in hours
    ]
    rows[2138] = rows[2138].replace('"0"', '""')
    Path("prices.csv").write_text(
        "\n".join(['"MTU (CET)","Day-ahead Price [EUR/MWh]","Currency","BZN"', *rows, rows[7178]])
    )
    valley = load(table(), prices={"file": "prices.csv"})
    assert [stage["price"] for stage in valley.document()["valley"]["stages"]] == pytest.approx(
        range(-20, 100, 10), abs=1e-9
    )


def test_outcomes_keep_the_mean_the_tails_and_the_correlation():
    correlation = np.array([[1, 0.9, 0.1], [0.9, 1, 0.2], [0.1, 0.2, 1]])
    years = np.exp(0.4 * np.random.default_rng(2).multivariate_normal(np.zeros(3), correlation, 80))
    inflows, chances = classes.outcomes(years, 10, years.mean(axis=0))
    assert chances @ inflows == pytest.approx(years.mean(axis=0))
    assert inflows.sum(axis=1)[[0, -1]] == pytest.approx(np.sort(years.sum(axis=1))[[0, -1]])
    spread = np.cov(inflows.T, aweights=chances, bias=True)
    assert np.sqrt(spread.diagonal()) == pytest.approx(years.std(axis=0), rel=0.1)
    assert spread / np.sqrt(np.outer(spread.diagonal(), spread.diagonal())) == pytest.approx(
        np.corrcoef(years.T), abs=0.1
    )


def test_dams_can_come_from_a_spreadsheet():
    inline = load(table())
    Path("plants.csv").write_text(
        "Name;Downstream;max_volume_hm3;max flow (m³/s);Power_MW;Remarks\n;;hm3;m3/s;MW\n"
        "Marèges;aigle;10,0;10;36;built in 1935\nAigle;;10;10;36\nTotal;;20;20;72\n",
        encoding="utf-8",
    )
    content = yaml.safe_load(Path("valley.yaml").read_text()) | {
        "dams": {"file": "plants.csv", "fill": 0.5, "defaults": {"target": 0}}
    }
    Path("valley.yaml").write_text(yaml.safe_dump(content))
    assert fingerprint(headrace.load("valley.yaml")) == fingerprint(inline)


def test_a_workbooks_numbers_are_never_taken_for_thousands():
    book = openpyxl.Workbook()
    for row in [["month", "a", "remark"], *([day, 12.345, "2,5"] for day in MONTHS)]:
        book.active.append(row)
    book.save("flows.xlsx")
    assert means(load(dams="a", file="flows.xlsx", unit="hm3", decimal=",")) == pytest.approx(12.345, abs=0.01)


def test_a_record_may_change_its_frequency():
    monthly = "".join(f"{day:%Y-%m-%d},100\n" for day in MONTHS[:36])
    daily = "".join(f"{day:%Y-%m-%d},20\n" for day in pd.date_range("2004-01-01", "2004-12-31"))
    assert means(load("date,a\n" + monthly + daily, "a"))[:, 0] == pytest.approx(80 * DAYS * 0.0864, abs=0.01)


def test_a_water_year_starts_in_the_october_before():
    months = ",".join(f"{day:%b}" for day in MONTHS[9:21])
    rows = "".join(f"{year}," + ",".join([str(year - 2000)] * 12) + "\n" for year in (2001, 2002))
    history = load(f"Water Year,{months}\n{rows}", "a", unit="hm3").history()
    assert history.years == ["2001"]
    assert [seen["inflow"].item() for seen in history.observed] == pytest.approx([1] * 9 + [2] * 3)


def test_negative_readings_are_a_warning_and_a_contrary_unit_is_refused():
    content = table(header=("month", "Marèges", "Aigle (cfs)")).replace(f"2001-01,{FLOWS[0, 0]}", "2001-01,-1")
    with pytest.raises(InputError, match=r"Aigle's figures in cfs, but they are read as m3/s.*ignore_units"):
        load(content)
    valley = load(content, ignore_units=True)
    warnings = "\n".join(note.text for note in valley.notes if note.warning)
    assert "Marèges: 1 readings are negative" in warnings
