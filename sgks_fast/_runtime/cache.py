"""What one call has computed from A and L, for the next call of a `Solver`."""

from collections.abc import Callable
from typing import Any, TypeVar

Item = TypeVar("Item")


class Cache:
    """It only saves time. A run plans as if it were empty, so no call depends on the one before.

    No item may refer to a problem, which refers to this: a cycle would outlive the call.
    """

    def __init__(self) -> None:
        self._items = dict[str, tuple[Any, Any]]()

    def get(self, name: str, make: Callable[[], Item], key: Any = None) -> Item:
        """The item of that name, which is made anew if its key has changed."""
        if name not in self._items or self._items[name][0] != key:
            self._items.pop(name, None)  # Free its memory first.
            self._items[name] = key, make()
        return self._items[name][1]
