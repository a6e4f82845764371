"""Limits of size, far above real use. They are checked before anything is allocated."""

from collections.abc import Iterable, Iterator

MAX_FILE_BYTES = 64_000_000
MAX_RECORD_BYTES = 500_000_000  # unpacked, for a workbook
MAX_RECORD_ROWS = 2_000_000
MAX_RECORD_CELLS = 20_000_000
MAX_ENTRIES = 10_000_000  # in a file, with aliases expanded
MAX_DEPTH = 20
MAX_UNITS = 2_000
MAX_STAGES = 5_000
MAX_OUTCOMES = 10_000  # in a stage
MAX_TOTAL_OUTCOMES = 300_000
MAX_REGIMES = 100
MAX_FITTED_REGIMES = 15
MAX_PRICE_REGIMES = 6
MAX_MEMBERS = 1_000  # of an ensemble
MAX_CHANCES = 3_000_000  # regimes times outcomes, over all stages
MAX_BLOCKS = 200  # of a network's stage
MAX_STAGES_UNDER_WAY = 200  # of a delay; each is a state
MAX_LAGS = 104  # of an inflow; each is a state
MAX_NETWORK_FIGURES = 50_000_000  # parts times blocks times outcomes, over all stages
MAX_PARTS = 1000  # of a stage's profile
MAX_SETTINGS = 5_000_000  # ways to run one dam's turbine, pump and gate together
MAX_STEPS = 2_000_000  # lattice steps in a store, a turbine or a stage's total inflow
MAX_TABLE_ENTRIES = 150_000_000  # over stages: stocks, and releases for each distinct set of prices
BOUNDLESS = 1000  # times all the water: one step of a lattice chosen for such a size would hold it all


def too_fine(step: float, largest: float, entries: float) -> str | None:
    """Why this lattice is refused, if it is. `entries` counts the tables' entries at a step of 1."""
    needed = max(largest / MAX_STEPS, entries / MAX_TABLE_ENTRIES)
    if step >= needed:
        return None
    return (
        f"{step:g} is too fine: the limits are {MAX_STEPS:,} steps in any volume or flow (the largest is {largest:g}) "
        f"and {MAX_TABLE_ENTRIES:,} table entries. Give at least {needed * 1.05:.2g}, or leave it out"
    )


def boundless(sizes: Iterable[tuple[str, str, float, float]], water: float) -> Iterator[tuple[str, str, str]]:
    """Of (place, key, size, what it counts from): those that stand for "no limit", each with why it is refused."""
    for place, key, size, floor in sizes:
        if 0 < BOUNDLESS * water < size:
            cure = f"For no limit, give {floor + 1.05 * water:.6g}, which holds it all"
            yield place, key, f"{floor + size:g} dwarfs all the water, which would round to nothing beside it. {cure}"
