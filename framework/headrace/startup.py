"""For processes of our own, never for a caller's."""

import gc


def collect_less_often() -> None:
    """Imports make a million objects that never die, and looking them over again and again costs a second."""
    gc.set_threshold(200_000, 20, 20)
