"""What every decomposition shares: the choice of a coordinator, and running it until it is stopped."""

from typing import Any

from headrace.base.errors import HeadraceError
from headrace.core import registry
from headrace.core.coordination import Search
from headrace.core.status import Status


class Stop(Exception):
    """Raised through the coordinator, by the function that it minimises."""

    def __init__(self, status: Status) -> None:
        self.status = status


def coordinate(name: str, settings: dict[str, Any], search: Search) -> Status:
    coordinator, calls = registry.create("coordinator", name, **settings), list[None]()

    def counted(point: Any) -> Any:
        calls.append(None)
        return search.dual(point)

    try:
        coordinator.minimise(search._replace(dual=counted))
    except Stop as stop:
        return stop.status
    if not calls:
        raise HeadraceError(f"The coordinator {name} never called search.dual. It must, at least once.")
    return "stalled"
