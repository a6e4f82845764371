"""A table as text cells, in pieces that are narrow enough for a printed page."""

from itertools import takewhile
from typing import NamedTuple

from headrace.files.storage import Table
from headrace.plans.rounding import column_cells

PAGE = 124  # characters across
LONGEST_TEXT = 24  # characters; a longer text wraps


class Column(NamedTuple):
    heading: str
    cells: list[str]
    is_text: bool

    @property
    def width(self) -> int:
        """With its padding. A heading wraps between its words."""
        longest = max(map(len, self.cells), default=0)
        return max(min(longest, LONGEST_TEXT) if self.is_text else longest, *map(len, self.heading.split()), 0) + 2


def pieces(table: Table | list[Table] | None) -> list[list[Column]]:
    """Each piece starts with the columns that name the rows."""
    if isinstance(table, list):
        return [piece for part in table for piece in pieces(part)]
    if not table:
        return []
    columns = [
        Column(name.replace("_", " "), column_cells(cells), any(isinstance(cell, str) for cell in cells))
        for name, cells in table.items()
    ]
    names = list(takewhile(lambda column: column.is_text, columns[:2])) or columns[:1]
    room, rest = PAGE - sum(column.width for column in names), columns[len(names) :]
    for count in range(1, len(rest) + 1):
        size = -(-len(rest) // count)
        split = [rest[first : first + size] for first in range(0, len(rest), size)]
        if size == 1 or all(sum(column.width for column in piece) <= room for piece in split):
            return [names + piece for piece in split]
    return [columns]
