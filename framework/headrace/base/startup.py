"""For processes of our own, never for a caller's."""

import atexit
import functools
import gc


@functools.cache
def collect_less_often() -> None:
    """Imports make a million objects that never die, and looking them over again and again costs a second."""
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)  # spares a last collection on the way out
