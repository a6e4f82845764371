"""A case's folder: its documents and tables, checked as they are read."""

import io
from collections.abc import Collection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow
import pydantic

from headrace.base import inputs
from headrace.base.arrays import Arrays
from headrace.base.errors import InputError
from headrace.base.words import first_few
from headrace_plugins.hydro.files.document import read_document
from headrace_plugins.hydro.files.limits import MAX_RECORD_BYTES
from headrace_plugins.hydro.files.schema import Problems
from headrace_plugins.hydro.files.text import read_bytes
from headrace_plugins.models.network.novomodelo.schemas import Entry
from headrace_plugins.models.network.novomodelo.tables import TABLES, file_of

E = TypeVar("E", bound=Entry)
_MESSAGES = {
    "missing": "is missing; add it",
    "extra_forbidden": "is not a key of novomodelo 0.23; correct or remove it",
}


class CaseFiles:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.ids: dict[str, Collection[int]] = {}  # by kind of entity, for the files that refer to them
        self.unknown_columns: list[str] = []
        self._asked = set(map(file_of, TABLES))
        self._tables: dict[str, dict[tuple[int, ...], Arrays]] = {}
        self._no_rows: dict[str, Arrays] = {}

    def has(self, name: str) -> bool:
        self._asked.add(name)
        return (self.folder / name).exists() or inputs.has_copy(self.folder / name)

    def fault(self, name: str, message: str) -> InputError:
        """`name` is that of a file, or of a table."""
        return InputError(f"{self.folder / (file_of(name) if name in TABLES else name)}: {message}")

    def unknown(self) -> list[str]:
        """Once all is read: the files that lie among those of the format, and are none of them."""
        paths = (path for folder in ("system", "scenarios", "constraints") for path in self.folder.glob(f"{folder}/*"))
        names = (f"{p.parent.name}/{p.name}" for p in paths if p.suffix in (".json", ".parquet") and p.name[0] != ".")
        return sorted(set(names) - self._asked)

    def raw(self, name: str) -> dict[str, Any]:
        self._asked.add(name)
        return read_document(self.folder / name, "holds no JSON object. Restore it, or convert the deck again.")

    def document(self, name: str, form: type[E]) -> E:
        return self.checked(name, self.raw(name), form)

    def optional(self, name: str, form: type[E]) -> E:
        return self.document(name, form) if self.has(name) else form()

    def listed(self, name: str, key: str, form: type[E]) -> list[E]:
        """The entries of a file that holds one list, and may be absent."""
        return self.entries(name, self.raw(name), key, form) if self.has(name) else []

    def entries(self, name: str, raw: Any, key: str, form: type[E]) -> list[E]:
        fields: dict[str, Any] = {key: (list[form], ...)}  # type: ignore[valid-type]
        return list(getattr(self.checked(name, raw, pydantic.create_model(key, __base__=Entry, **fields)), key))

    def checked(self, name: str, raw: Any, form: type[E]) -> E:
        problems = Problems(str(self.folder / name))
        try:
            checked = form.model_validate(raw, context=self.ids)
        except pydantic.ValidationError as error:
            for item in error.errors():
                place = ", ".join(f"entry {step + 1}" if isinstance(step, int) else step for step in item["loc"])
                problems.add(None, place, "", _MESSAGES.get(item["type"], item["msg"].removeprefix("Value error, ")))
        problems.refuse_if_any()
        return checked

    def rows(self, table: str, *key: int) -> Arrays:
        """Those with that key, by column. A null is NaN, and a date is a count of days."""
        return self.groups(table).get(key) or self._no_rows[table]

    def groups(self, table: str) -> dict[tuple[int, ...], Arrays]:
        """All its rows, by their keys."""
        if table not in self._tables:
            frame, keys = self._frame(table), TABLES[table].keys.split()
            columns = {str(name): figures.to_numpy() for name, figures in frame.items()}
            self._no_rows[table] = {name: figures[:0] for name, figures in columns.items()}
            self._tables[table] = {
                tuple(map(int, np.atleast_1d(key))): {name: figures[rows] for name, figures in columns.items()}
                for key, rows in frame.groupby(keys).indices.items()
            }
        return self._tables[table]

    def _frame(self, table: str) -> pd.DataFrame:
        _, keys, required, optional = TABLES[table]
        needed = f"{keys} {required}".split()
        known = [*needed, *optional.split()]
        if not self.has(file_of(table)):
            return pd.DataFrame(columns=known, dtype=float)
        try:
            frame = pd.read_parquet(io.BytesIO(read_bytes(self.folder / file_of(table), MAX_RECORD_BYTES)))
        except (pyarrow.ArrowException, OSError) as error:
            raise self.fault(table, f"{error} Save it as Parquet.") from error
        frame = frame.reset_index(drop=not any(frame.index.names))
        self.unknown_columns += [f"{name} of {file_of(table)}" for name in frame if name not in known]
        if lacking := [name for name in needed if name not in frame]:
            raise self.fault(table, f"it has no column {' or '.join(lacking)}; add that.")
        frame = frame.reindex(columns=known)
        return pd.DataFrame({name: self._figures(table, frame[name], name in needed) for name in known})

    def _figures(self, table: str, column: pd.Series, is_needed: bool) -> Any:
        name = str(column.name)
        try:
            if name.endswith("_date"):
                figures = ((pd.to_datetime(column) - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy(float)
            else:
                figures = column.astype(float).to_numpy()
        except (ValueError, TypeError) as error:
            raise self.fault(table, f"{name} cannot be read ({error}); correct that column.") from error
        is_whole = name.endswith(("_id", "_index", "_date")) or name == "lag"
        is_wrong = np.isinf(figures) | (np.isnan(figures) & is_needed) | (is_whole & (np.floor(figures) < figures))
        if is_wrong.any():
            row, kind = int(is_wrong.argmax()), "whole" if is_whole else "finite"
            raise self.fault(table, f"row {row + 1}, {name}: is {column.iloc[row]}; give a {kind} number.")
        kind = name.removesuffix("_id")
        if kind in self.ids and (strays := sorted(set(figures.astype(int).tolist()) - set(self.ids[kind]))):
            listed = first_few(list(map(str, strays)), 5)
            raise self.fault(table, f"no {kind} has the id {listed}; correct or remove those rows.")
        return figures
