"""Text and numbers as people save them."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from headrace.base import inputs
from headrace.base.errors import InputError

# Left to choose among all encodings, a detector takes a table's few accents for another alphabet's.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1"]
_DECIMAL_COMMA = re.compile(r"[-+]?(0,\d+|\d+,(\d{1,2}|\d{4,})|\d{4,},\d+)")


def read_bytes(path: Path, most: int) -> bytes:
    source = inputs.noted(path)
    try:
        if source.stat().st_size > most:
            raise InputError(f"{path} is larger than the limit of {most / 1e6:,.0f} MB. Give a smaller file.")
        with source.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the path and its permissions.") from error


def decode(raw: bytes, path: Path, encoding: str | None = None, cure: str = "Save it as UTF-8.") -> str:
    """Unicode or Windows' Western encoding, unless another is given."""
    import chardet

    raw = raw.removesuffix(b"\x1a")  # DOS ends a file with it
    found = encoding or chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)["encoding"]
    try:
        text = raw.decode(found or "none").lstrip("\ufeff").rstrip("\0")
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{path} is not text{f' in {encoding}' if encoding else ''}. {cure}") from error
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def snapped(figure: float, low: float, high: float) -> float:
    """A figure that only binary rounding put beyond a limit is at that limit."""
    within = float(min(max(figure, low), high))
    return within if math.isclose(figure, within, rel_tol=1e-12) else figure


def number(figure: Any) -> float:
    """A finite number. A decimal comma is read where it cannot be a thousands separator."""
    if figure is None:
        raise ValueError("no figure is given; give a number")
    if isinstance(figure, str):
        figure = figure.strip().replace("−", "-")
        if "," in figure and _DECIMAL_COMMA.fullmatch(figure):
            figure = figure.replace(",", ".")
    try:
        value = math.nan if isinstance(figure, bool) else float(figure)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not abs(value) <= 1e30:
        shown = "a list" if isinstance(figure, list) else "a mapping" if isinstance(figure, dict) else f"'{figure}'"
        raise ValueError(f"{shown[:60]} is not a finite number; write one such as 1200.5, at most 1e30 in size")
    return value
