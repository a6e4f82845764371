"""Files composed of random names, units, multipliers, scripts and layouts.

Each gives the right figures, or a warning or a refusal that names it. A user who knows what the file means then follows
the advice, and must end with the right figures and no warning.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from advice import settings_in
from headrace import InputError
from headrace_plugins.hydro.records.units import named, parse
from problems import seeds
from recorded import grid, week

NAMES = [
    "North",
    "GB",
    "k",
    "Zone 10",
    "Zone 1",
    "G1.2",
    "Mill",
    "Île-d’Or",
    "Север",
    "東京",
    "काली",
    "Total",
    "Spot",
    "EUR",
]
OTHERS = ["South", "Zone 100", "G12", "Юг", "कोल"]
WORDS = {
    "demand": ["Load", "Consommation", "demand"],
    "price": ["Price", "Preis"],
    "available": ["Availability"],
    "inflow": ["Flow", "Débit"],
    "capacity": ["capacity"],
}
# As written: the unit that a user would give for it, and its size in the model's own.
POWERS = {"MW": ("MW", 1), "kW": ("kW", 1e-3), "GW": ("GW", 1e3), "кВт": ("kW", 1e-3), "兆瓦": ("MW", 1)}
UNITS = {
    "demand": POWERS | {"GWh": ("GWh", 1e3), "MU": ("GWh", 1e3)},
    "price": {"GBP/MWh": ("€/MWh", 1), "c/kWh": ("c/kWh", 10), "円/kWh": ("€/kWh", 1e3), "paise/kWh": ("c/kWh", 10)},
    "available": {"%": ("%", 0.01), "MW": ("MW", 1 / 500), "kW": ("kW", 1 / 500_000)},
    "inflow": {"m³/s": ("m3/s", 1), "L/s": ("L/s", 1e-3), "cfs": ("cfs", 0.028316846592), "м³/ч": ("m3/h", 1 / 3600)},
    "capacity": POWERS,
}
MULTIPLIERS = {
    "1000 {}": 1e3, "10^4 {}": 1e4, "x10 {}": 10, "{} x 100": 100, "thousand {}": 1e3, "hundreds of {}": 100,
    "万{}": 1e4, "тыс. {}": 1e3, "25 {}": 25, "{} × 2.5": 2.5, "dozen {}": 12, "0.01 {}": 0.01, "lakh {}": 1e5,
}  # fmt: skip
PLACES = ["{} ({})", "{} [{}]", "{}, {}", "{} in {}", "row", "title"]
LEVELS = {"demand": 5000, "price": 60, "available": 0.6, "inflow": 40, "capacity": 5000}


class File:
    """It knows its figures, and what its user knows."""

    def __init__(self, random, field):
        self.random, self.field = random, field
        self.name = self.pick(NAMES)
        written = self.pick(list(UNITS[field]))
        self.unit, self.size = UNITS[field][written]
        multiplier = (
            self.pick(list(MULTIPLIERS))
            if random.random() < 0.4 and field in ("demand", "capacity", "inflow")
            else "{}"
        )
        self.times, self.written = MULTIPLIERS.get(multiplier, 1), multiplier.format(written)
        figures = LEVELS[field] * random.uniform(0.5, 1.5, 3 if field == "capacity" else 168)
        self.right = figures.sum() if field == "capacity" else figures.mean()
        self.figures, self.place, self.knows = figures / (self.size * self.times), self.pick(PLACES), {}
        self.path = self._save(self._list() if field == "capacity" else self._series())

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def _titled(self, subject):
        return subject if self.place in ("row", "title") else self.place.format(subject, self.written)

    def _list(self):
        self.title, total = self._titled("capacity"), self.pick([None, "Total", "Grand Total", "Σύνολο", "All units"])
        names, figures = [self.pick(NAMES[:-3]), *OTHERS[:2]], list(self.figures)
        self.knows["skip_rows"] = [total]
        rows = zip([*names, total], [*figures, sum(figures)]) if total else zip(names, figures)
        return pd.DataFrame(rows, columns=["name", self.title])

    def _series(self):
        layout, word = self.pick(["alone", "beside", "long", "parts", "across", "spaced"]), self.pick(WORDS[self.field])
        subjects = [self.name, f"{self.name} {word}"] + ([] if layout == "beside" else [word])
        self.title = self._titled(self.pick(subjects))
        table, other = week(**{self.title: self.figures}), self.pick(OTHERS)
        self.knows["column"] = self.title
        if layout == "beside":
            table.insert(self.pick([1, 2]), self._titled(other), self.figures[::-1] / 2)
        elif layout == "long":
            table = pd.concat(
                [table.assign(area=self.name), table.assign(area=other, **{self.title: self.figures / 2})]
            )
            self.knows["filter"] = {"3": self.name}
        elif layout == "spaced" and "Wh" not in self.unit:
            table = pd.concat([table, week().assign(time=table.time + pd.Timedelta(minutes=30))]).sort_values("time")
        elif layout == "parts":
            times = table.pop("time").dt
            table = pd.concat(
                [pd.DataFrame({"Year": 2027, "Month": 3, "Day": times.day, "Hour": times.hour + 1}), table], axis=1
            )
        elif layout == "across":
            self.place = "title"
            days = pd.DataFrame(self.figures.reshape(7, 24), columns=[f"H{hour}" for hour in range(1, 25)])
            table = pd.concat([week()[::24].reset_index(drop=True), days], axis=1)
        return table

    def _save(self, table):
        above = [[f"Figures in {self.written}", *[None] * (table.shape[1] - 1)]] if self.place == "title" else []
        below = (
            [[self.written if column.dtype == float else "" for _, column in table.items()]]
            if self.place == "row"
            else []
        )
        kind = self.pick(["csv", "csv", "semicolons", "xlsx", "parquet"])
        if kind == "parquet" and not (above or below):
            table.to_parquet("figures.parquet", index=False)
            return "figures.parquet"
        rows = pd.DataFrame([*above, list(table), *below, *table.astype(object).to_numpy().tolist()], dtype=object)
        if kind == "xlsx":
            rows.to_excel("figures.xlsx", header=False, index=False)
            return "figures.xlsx"
        mark = "," if kind == "semicolons" else "."
        rows = rows.map(
            lambda cell: f"{cell:.12f}".replace(".", mark) if isinstance(cell, float) and cell == cell else cell
        )
        text = rows.to_csv(sep=";" if kind == "semicolons" else ",", header=False, index=False)
        Path("figures.csv").write_bytes(text.encode(self.pick(["utf-8", "utf-8-sig", "utf-16"])))
        return "figures.csv"

    def read(self, settings):
        """The figure, and the file's warnings."""
        source, name = {"file": self.path} | settings, self.name
        plant = {"name": "Gas", "bus": "Grid", "capacity": 500}
        parts = {
            "demand": {"buses": [{"name": "Grid"}, {"name": name, "unserved_cost": 900, "demand": source}],
                       "lines": [{"name": "Line", "from": "Grid", "to": name, "capacity": 9}]},
            "price": {"markets": [{"name": name, "bus": "Grid", "sell": 5, "price": source}]},
            "available": {"generators": [plant | {"name": name, "available": source}]},
            "inflow": {"junctions": [{"name": name}], "inflows": {"unit": "m3/s", "columns": {name: {}}} | source},
            "capacity": {"generators": source | {"defaults": {"bus": "Grid"}}},
        }  # fmt: skip
        model = grid(**parts[self.field])
        spec, doubts = model.spec, [note.text for note in model.notes if note.warning and self.path in note.text]
        if self.field == "inflow":
            return spec.stages[0].outcomes[0].inflow[name], doubts
        figures = [getattr(part, self.field) for part in spec.parts() if hasattr(part, self.field)]
        return (sum(figures) if self.field == "capacity" else figures[-1][0]), doubts

    def answer(self, message, settings):
        """The first setting that the message offers and that is true of the file, with its blanks filled in."""
        size = named(self.unit).size * self.times
        for keys in settings_in(message):
            keys = keys["columns"][self.name] if isinstance(keys.get("columns", {}).get(self.name), dict) else keys
            unit = next(iter(keys.get("units", {}).values()), None) or keys.get("unit")
            if unit == "UNIT" or keys.get("scale") == "FACTOR":
                whole = f"{self.times:g} {self.unit}"
                return {"units": {"capacity": whole}} if "units" in keys else {"unit": whole, "ignore_units": True}
            if (
                unit
                and parse(unit).quantity == named(self.unit).quantity
                and np.isclose(parse(unit).size, size, atol=0)
            ):
                return keys
            if keys == {"ignore_units": "true"} and not settings.get("unit") and np.isclose(self.size * self.times, 1):
                return keys
            if keys.get("filter") or keys.get("skip_rows") == self.knows.get("skip_rows", ()):
                return {key: self.knows[key] for key in keys}
            if "keep_rows" in keys and keys["keep_rows"] != self.knows["skip_rows"]:
                return keys
            if self.title in (keys.get("column"), keys.get("columns", {}).get(self.name)):
                return {"column": self.title}
            if (keys == {"scale": "0.01"} and self.unit == "%") or keys.get("ignore") == [self.title]:
                return keys if "scale" in keys else {"headings": {"capacity": self.title}}
        return pytest.fail(f"No advice fits {self.written} under '{self.title}': {message}")


@pytest.mark.slow
@pytest.mark.parametrize("field", WORDS)
@given(seeds)
def test_a_file_is_read_rightly_or_says_so_and_its_advice_works(field, seed):
    file, settings = File(np.random.default_rng(seed), field), {}
    for _ in range(5):
        try:
            figure, doubts = file.read(settings)
        except InputError as error:
            doubts = [str(error)]
        if not doubts:
            assert figure == pytest.approx(file.right, rel=1e-5), (file.name, file.title, file.written, settings)
            return
        assert re.match(rf"{file.path}[,:]", doubts[0])
        settings |= file.answer(doubts[0], settings)
    pytest.fail(f"The advice does not end: {doubts}")
