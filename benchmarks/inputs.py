"""What large and awkward input files cost to check or refuse."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, side_by_side

DAM = "dams:\n  - {name: a, capacity: 4, initial: 2, turbine: {max: 2}}\n"
STAGE = "stages:\n  - {price: 1, outcomes: [{inflow: [1]}]}\n"


def _aliased(stages: int, outcomes: int) -> str:
    first = "stages:\n  - &s {price: 1, outcomes: [&o {inflow: [1]}" + ",*o" * (outcomes - 1) + "]}\n"
    return DAM + first + "  - *s\n" * (stages - 1)


def _chain(dams: int) -> str:
    rows = "".join(f"  - {{name: d{i}, downstream: D{i + 1}, capacity: 4, initial: 2}}\n" for i in range(dams - 1))
    last = f"  - {{name: d{dams - 1}, capacity: 4, initial: 2}}\n"
    return f"dams:\n{rows}{last}stages: [{{price: 1, outcomes: [{{inflow: {[1] * dams}}}]}}]\n"


def _recorded(flows: str, prices: str = "1") -> str:
    return (
        f"horizon: {{start: 2027-01-01, stages: 12}}\ninflows: {{file: {flows}, unit: m3/s}}\nprices: {prices}\n{DAM}"
    )


def _write_records(folder: Path) -> None:
    import openpyxl
    import pandas as pd

    hours = pd.date_range("1990-01-01", "2019-12-31 23:00", freq="h")
    pd.DataFrame({"time": hours, "price": 30.25 + hours.hour}).to_csv(folder / "hourly.csv", index=False)
    pd.DataFrame({"date": hours[::24], "a": 1.0}).to_csv(folder / "daily.csv", index=False)
    (folder / "blank.csv").write_text("date,a\n" + ",\n" * 25_000_000)
    book = openpyxl.Workbook()
    book.active.append(["date", "a"])
    for row, day in enumerate(hours[::24], 2):
        book.active.append([day, 1])
        book.active.cell(row, 16_384).number_format = "0.0"  # an empty cell in the last column
    book.save(folder / "wide.xlsx")


def _load(path: Path) -> Row:
    import headrace

    headrace.load("confluence")  # leaves the imports out
    started, accepted = time.perf_counter(), True
    try:
        headrace.load(path)
    except headrace.InputError:
        accepted = False
    return {"accepted": accepted, "seconds": time.perf_counter() - started}


def inputs() -> Iterator[Row]:
    """Seconds and memory to load or refuse a valley near, or past, a limit of size."""
    valleys = {
        "30 years of hourly prices": _recorded("daily.csv", "{file: hourly.csv}"),
        "25 million blank rows": _recorded("blank.csv"),
        "a far empty cell in each row": _recorded("wide.xlsx"),
        "5,000 stages": _aliased(5000, 2),
        "300,000 outcomes": _aliased(30, 10_000),
        "3 million outcomes by aliases": _aliased(300, 10_000),
        "2,000 dams, named in another case": _chain(2000),
        "10,000 unknown keys": DAM + STAGE + "".join(f"k{i}: 1\n" for i in range(10_000)),
        "12 million entries of JSON": '{"dams": [' + "1," * 12_000_000 + "1]}",
    }
    with tempfile.TemporaryDirectory() as folder:
        _write_records(Path(folder))
        for name, content in valleys.items():
            Path(folder, "valley.yaml").write_text(content)
            yield {"valley": name, **side_by_side(partial(_load, Path(folder, "valley.yaml")), repeats=1)[0]}
