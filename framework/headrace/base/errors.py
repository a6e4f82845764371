"""Errors whose message is meant for the user, shown without a traceback."""

import difflib
from collections.abc import Iterable


class HeadraceError(Exception):
    """Something that the user can put right."""


class InputError(HeadraceError, ValueError):
    """A file, a setting or an argument is wrong."""


class RefusalError(HeadraceError):
    """The input is sound, but this solver or process cannot take it on."""


class ClusterError(HeadraceError):
    """The work is sound, but the Dask cluster could not do it."""


class Abandoned(BaseException):
    """Carries a user's error past Hydra, which would print its own account of an Exception."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest choice, or the list of them."""
    names = list(choices)
    close = difflib.get_close_matches(word, names, n=1, cutoff=0.7)
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    return f"did you mean '{close[0]}'? The choices are: {listed}" if close else f"choose from: {listed}"
