"""A self-contained HTML page of sections, and the figures that go in it. It fetches nothing."""

import base64
import hashlib
import io
import math
import re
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
from headrace.plans.rounding import magnitude
from headrace.plans.summary import Headline
from headrace.report.grid import pieces

BLUE, ORANGE, GREY = "#17639c", "#d9822b", "#6b7780"
WIDTH = 10.8  # inches
_STYLE: Any = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "text.parse_math": False,  # a dollar sign in a name is a dollar sign
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}

# MLflow shows a page in a sandbox, where a link within the page goes nowhere.
_SCRIPT = (
    "for (const link of document.querySelectorAll('nav a')) link.onclick = event => { event.preventDefault(); "
    "document.querySelector(link.getAttribute('href')).scrollIntoView(); };"
)


@dataclass
class Section:
    title: str
    text: str = ""
    figures: Sequence[str] = ()
    table: Table | list[Table] | None = None
    points: Sequence[str] = ()
    is_part: bool = False  # of the section before
    is_folded: bool = False  # until it is clicked, or printed
    source: str = ""  # text to be copied as it stands


def page(title: str, lead: Sequence[str], sections: Sequence[Section], headlines: Sequence[Headline] = ()) -> str:
    source = resources.files("headrace.report").joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    content = {"title": title, "lead": lead, "sections": sections, "headlines": headlines}
    return template.render(
        **content,
        script=_SCRIPT,
        digest=digest,
        zip=zip,
        pieces=pieces,
        words=re.compile(r"(?<=[^\W\d][._])|(?==)").split,
    )


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        yield


def panels(
    count: int, x: str, y: str, height: float = 2.1, columns: int = 5, right: float = 0.2, left: float = 0.3
) -> tuple[Any, list[Any]]:
    """A grid with fixed margins, in inches; automatic layout would take most of the report's time."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.3))
    across, tall, axes = (WIDTH - left - right) / columns, rows * height + 0.3, []
    for number in range(count):
        row, column = divmod(number, columns)
        box = (left + column * across + 0.6) / WIDTH, ((rows - 1 - row) * height + 0.5) / tall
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


def in_money(axis: Any, what: str, currency: str, size: float) -> None:
    """Label an axis, and count its ticks in millions or billions if figures of this size call for that."""
    divisor, word = magnitude(size)
    unit = " ".join(filter(None, [word, "" if currency == "money" else currency]))
    axis.set_label_text(what + (f" ({unit})" if unit else ""))
    axis.set_major_formatter(lambda value, _: f"{value / divisor + 0.0:,.6g}")


def short(name: str, most: int = 22) -> str:
    """Names tend to differ at their ends, so the middle goes."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[most // 2 + 1 - most :]}"


def short_names(names: Sequence[str], most: int = 22) -> list[str]:
    """No two read alike.

    >>> short_names(["The great lake, north side of the pass", "The great lake, south side of the pass"])
    ['The gr…north side of…', 'The gr…south side of…']
    """
    found = [short(name, most) for name in names]
    for cut in {cut for cut in found if found.count(cut) > 1}:
        alike = [k for k, other in enumerate(found) if other == cut]
        letters, head = zip(*(names[k] + "\0" for k in alike)), most // 3 - 1
        start = next((place for place, column in enumerate(letters) if len(set(column)) > 1), 0)
        if len({names[k] for k in alike}) > 1:
            for k in alike:
                found[k] = f"{names[k][:head]}…{names[k][start : start + most - head - 3]}…"
    is_clash = [len({name for name, other in zip(names, found) if other == cut}) > 1 for cut in found]
    return [f"{k + 1}. {cut}" if clash else cut for k, (cut, clash) in enumerate(zip(found, is_clash))]


def name_panels(axes: Sequence[Any], names: Sequence[str]) -> None:
    for panel, name in zip(axes, short_names(names, 22 if len(axes) > 3 else 40)):
        panel.set_title(name)


def picture(figure: Any) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return base64.b64encode(content.getvalue()).decode()


def as_pdf(figure: Any) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="pdf", bbox_inches="tight", metadata={"CreationDate": None})
    return content.getvalue()
