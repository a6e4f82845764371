"""A self-contained HTML page of sections, and the figures that go in it. It has no script and fetches nothing."""

import base64
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from headrace.files.storage import Table
from headrace.plans.tables import readable

BLUE, ORANGE, GREY = "#17639c", "#d9822b", "#6b7780"
WIDTH = 10.8  # inches
_STYLE: Any = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


@dataclass
class Section:
    title: str
    text: str = ""
    figures: Sequence[str] = ()
    table: Table | None = None
    points: Sequence[str] = ()
    is_part: bool = False  # of the section before


def page(title: str, lead: Sequence[str], sections: Sequence[Section]) -> str:
    source = resources.files("headrace.report").joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    return template.render(title=title, lead=lead, sections=sections, zip=zip, readable=readable)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        yield


def panels(
    count: int, x: str, y: str, height: float = 2.1, columns: int = 5, right: float = 0.2
) -> tuple[Any, list[Any]]:
    """A grid with fixed margins, in inches; automatic layout would take most of the report's time."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.3))
    across, tall, axes = (WIDTH - 0.3 - right) / columns, rows * height + 0.3, []
    for number in range(count):
        row, column = divmod(number, columns)
        box = (0.3 + column * across + 0.6) / WIDTH, ((rows - 1 - row) * height + 0.5) / tall
        panel = figure.add_axes(
            (*box, (across - 0.65) / WIDTH, (height - 0.55) / tall - (0.0 if rows == 1 else 0.15 / tall))
        )
        panel.xaxis.set_major_locator(MaxNLocator(4 if columns > 2 else 10, integer=True))
        panel.yaxis.set_major_locator(MaxNLocator(4))
        panel.yaxis.set_major_formatter(figures())
        panel.set_xlabel(x if number + columns >= count else "")
        panel.set_ylabel(y if column == 0 else "")
        axes.append(panel)
    return figure, axes


def figures() -> Any:
    """Ticks such as 0.25, 22,950 and 1.2 million."""

    def tick(value: float, _: Any) -> str:
        divisor, word = magnitude(value)
        return f"{value / divisor:,.6g}\n{word}".strip()

    return tick


def magnitude(size: float) -> tuple[float, str]:
    return (1e9, "billion") if abs(size) >= 1e9 else (1e6, "million") if abs(size) >= 1e6 else (1.0, "")


def in_money(axis: Any, what: str, currency: str, size: float) -> None:
    """Label an axis, and count its ticks in millions or billions if figures of this size call for that."""
    divisor, word = magnitude(size)
    unit = " ".join(filter(None, [word, "" if currency == "money" else currency]))
    axis.set_label_text(what + f" ({unit})" * bool(unit))
    axis.set_major_formatter(lambda value, _: f"{value / divisor + 0.0:,.6g}")


def short(name: str, most: int = 22) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def picture(figure: Any) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return base64.b64encode(content.getvalue()).decode()
