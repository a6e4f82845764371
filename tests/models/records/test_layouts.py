"""One random record, written in many ways, gives its own figures or a refusal: never other figures."""

from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import given, settings

from headrace import InputError
from problems import seeds
from recorded import load, means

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
