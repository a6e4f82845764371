"""One random record, written in many ways, gives its own figures or a refusal: never other figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from headrace import InputError
from problems import seeds
from recorded import demand, grid, load, means, warnings, week

SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%Y", "%Y-%m-%d %H:%M:%S", "%b %d, %Y"]
PREAMBLES = [[], [], [["# exported 2020-05-17"]], [["Gauge", "Aigle"], ["Opened", "1987-05-12"], ["Area", "412"], []]]


def _written(random, dates, values):
    """Returns the file's name."""

    def pick(choices):
        return choices[random.integers(len(choices))]

    delimiter, decimal = pick([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("xlsx", None)])
    figures = values.tolist() if decimal is None else [f"{value:.2f}".replace(".", decimal) for value in values]
    if random.random() < 0.2:
        columns = {"year": dates.year, "month": dates.month, "day": dates.day}
    else:
        columns = {pick(["date", "Date", "Datum", "time"]): dates.strftime(pick(SPELLINGS))}
    columns[pick(["Aigle", "AIGLE", "Aigle (m3/s)", "flow", "Discharge [m³/s]"])] = figures
    clutter = {
        "station": ["31045"] * len(dates),
        "level (m)": [str(300 + k % 7) for k in range(len(dates))],
        "quality": random.choice(["A", "P", ""], len(dates)),
    }
    columns |= {name: cells for name, cells in clutter.items() if random.random() < 0.3}
    frame = pd.DataFrame(columns)
    frame = frame[random.permutation(frame.columns)] if random.random() < 0.3 else frame
    if random.random() < 0.2:
        frame.insert(0, "", 20_000 + np.arange(len(frame)))
    body = frame.values.tolist()[:: pick([1, 1, -1])]
    ragged = [*pick(PREAMBLES), list(frame), *body, *pick([[], [[], ["Source: the agency"]]])]
    rows = pd.DataFrame([row + [None] * (frame.shape[1] - len(row)) for row in ragged], dtype=object)
    if delimiter == "xlsx":
        rows.to_excel("flows.xlsx", header=False, index=False)
        return "flows.xlsx"
    text = rows.to_csv(sep=delimiter, header=False, index=False, lineterminator=pick(["\n", "\r\n"]))
    Path("flows.csv").write_bytes(text.encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return "flows.csv"


@pytest.mark.slow
@settings(max_examples=4)
@given(seeds)
def test_a_record_reads_the_same_however_it_is_written(seed):
    random = np.random.default_rng(seed)
    dates = pd.date_range("2001-01-01", "2002-12-31", freq=random.choice(["D", "MS"]))
    values = random.gamma(4, 5, len(dates)).round(2)
    monthly = pd.Series(values, dates).resample("MS").mean()
    right = monthly.groupby(monthly.index.month).mean() * monthly.index.days_in_month[:12] * 0.0864
    refusals = []
    for _ in range(40):
        try:
            found = means(load(dams=["Aigle"], file=_written(random, dates, values)))[:, 0]
        except InputError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_allclose(found, right, atol=0.02)
    assert len(refusals) <= 2, refusals


DAY = np.array([1400] * 7 + [3000] * 12 + [1400] * 5)


@pytest.mark.parametrize(
    "titles",
    [
        list(range(1, 25)),
        [f"HE{hour:02}" for hour in range(1, 25)],
        [f"{hour}:00 (MW)" for hour in range(24)],
        [f"{(half // 2) % 24:02}:{30 * (half % 2):02}" for half in range(1, 49)],
    ],
)
@pytest.mark.parametrize("keys", [{"Year": 2027, "Month": 3, "Day": range(1, 8)}, {"date": week().time[::24].array}])
def test_hours_may_run_across_the_page(titles, keys):
    days = pd.DataFrame(keys | dict(zip(titles, DAY.repeat(len(titles) // 24))) | {"Total": DAY.sum()})
    bus = {"name": "Grid", "unserved_cost": 900, "demand": {"file": "figures.csv"}}
    model = grid(days, buses=[bus], blocks={"peak": 0.5, "night": 0.5})
    assert (model.spec.buses[0].demand, warnings(model)) == ({"peak": [3000], "night": [1400]}, "")


def test_hours_across_the_page_may_come_in_any_order():
    assert demand(week(**{f"H{hour + 1}": load for hour, load in enumerate(DAY)})[::24].iloc[:, ::-1]) == (2200, "")


def test_numbered_columns_are_series_where_one_is_named_or_the_rows_are_hours():
    zones = dict(zip(map(str, range(1, 25)), DAY))
    assert demand(week(**zones)[::24], name="9") == demand(week(**zones)[::24], column=9) == (3000, "")
    with pytest.raises(InputError, match="`column: 1`"):
        demand(week(**zones))


def test_empty_rows_between_readings_are_no_gaps():
    halves = np.where(np.arange(168) % 2, np.nan, np.arange(168) + 317)
    assert demand(week(load=halves)) == (400, "")
    assert demand(week(**{"load (MWh)": 2 * halves})) == (400, "")
