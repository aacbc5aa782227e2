"""The processes that share a solve. This one works alone; `mpi.py` has the ranks of MPI.

Every process of a team must make the same calls in the same order, inside `with`.
"""

from typing import Any

from .._types import Array
from . import memory


class Team:
    """One process."""

    rank, size = 0, 1

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        """An exception in one process is raised in all."""

    @property
    def memory(self) -> float:
        """The bytes that every process may use."""
        return memory.limit()

    @property
    def free_memory(self) -> float:
        """The bytes that every process can still have."""
        return memory.free()

    def sum(self, partial: Any) -> Any:
        """The total of a number or an array."""
        return partial

    def add(self, vector: Array, number: float = 0.0) -> float:
        """Add up a long vector in place, and a number with it."""
        return number

    def gather(self, value: Any) -> list[Any]:
        """Each process's small object, in their order."""
        return [value]

    def neighbours(self, first: Array, last: Array) -> tuple[Array | None, Array | None]:
        """Send `first` down and `last` up. Returns what comes from below and from above."""
        return None, None
