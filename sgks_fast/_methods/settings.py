"""What every method is built from, and the sizes that fit in memory."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import checks, sketches
from .._input.problem import Tikhonov
from .._linalg.sketches import Sketch
from .._linalg.space import Space
from .._operators.base import split
from .._options import CG, RLSQR, SGKS, Options
from .._preconditioners import Preconditioner
from .._runtime import memory
from .._types import Array

# The default maxiter: for methods in bounded memory, and for those that keep every column.
_MAXITER, _MAXITER_UNBOUNDED = 10_000, 1000
# Up to this many unknowns, long vectors cost less than the Python around them.
SMALL = 1024
# A sketch with this many rows a column distorts lengths by about 1/√8.
_SKETCH_FACTOR, _LEAST_SKETCH = 8, 64


def starting_basis(options: Options, problem: Tikhonov) -> int | Array:
    """The paper's ℓ, or the caller's own columns as rows."""
    start = getattr(options, "start", 0)
    if isinstance(start, numbers.Integral):
        return min(int(start), problem.space.dimension)
    columns = checks.finite(checks.numeric(start, "start"), "start")
    n = problem.space.size // (1 + problem.is_complex)
    if columns.ndim not in (1, 2) or len(columns) != n or not columns.any():
        raise ValueError(f"start must be an integer, or a non-zero array with {n} rows")
    rows = columns.reshape(n, -1).T
    if problem.is_complex:
        return split(np.concatenate([rows, 1j * rows]))
    if np.iscomplexobj(rows):
        raise ValueError("start is complex, but the problem is real")
    return np.ascontiguousarray(rows)


@dataclass(frozen=True)
class Settings:
    """The checked arguments of a call. `column` counts the numbers stored for each column."""

    problem: Tikhonov
    options: Options
    start: int | Array
    preconditioner: Preconditioner
    maxiter: int | None
    rng: np.random.Generator
    keep_basis: bool = False

    @property
    def start_size(self) -> int:
        return self.start if isinstance(self.start, int) else len(self.start)

    @property
    def lean(self) -> bool:
        """Whether the problem is large, and nothing that the caller said needs a basis."""
        options, problem = self.options, self.problem
        plain = isinstance(options, CG) or (
            isinstance(options, SGKS) and options._kind is None and options.max_basis is None
        )
        start = isinstance(self.start, int) and self.start == SGKS.start
        large = problem.automatic and problem.space.dimension > SMALL
        return plain and start and large and not self.keep_basis

    def afford(self, capacity: int, column: int) -> int:
        """The capacity, at most n. Refuses a basis that cannot fit."""
        if isinstance(self.options, SGKS):
            advice = "lower max_basis or sketch_size"
        else:
            advice = "lower maxiter, or use method='sgks' or 'cg'"
        capacity = min(capacity, self.problem.space.dimension)
        size = 8 * capacity * (column + 5 * capacity)
        memory.require(size, f"a basis of {capacity:,} columns", advice)
        return capacity

    def iterations(self, default: int = _MAXITER) -> int:
        return default if self.maxiter is None else self.maxiter

    def unbounded(self, column: int) -> tuple[int, int]:
        """The capacity and maxiter for a basis that keeps every column."""
        team = self.problem.split.team
        fitting = max(int(team.memory / (16 * max(team.gather(column)))), 1)
        maxiter = self.iterations(min(_MAXITER_UNBOUNDED, fitting))
        return self.afford(self.start_size + maxiter, column), maxiter

    def bounded(self, default: int, least: int, column: int) -> tuple[int, int]:
        """The capacity and maxiter for a basis that restarts."""
        asked = getattr(self.options, "max_basis", None)
        if asked is not None and asked < min(least, self.problem.space.dimension):
            raise ValueError(
                f"max_basis must be at least {least} here, to hold what a restart keeps and a new "
                f"column, not {asked}"
            )
        capacity, maxiter = asked or max(default, least, self.start_size), self.iterations()
        return self.afford(min(capacity, self.start_size + maxiter + 1), column), maxiter

    def sketches(
        self, options: SGKS | RLSQR, capacity: int, spaces: tuple[Space, Space]
    ) -> tuple[Sketch, Sketch]:
        """Two independent sketches for a basis of `capacity` columns."""
        kinds = _pair(options._kind if isinstance(options, SGKS) else options.sketch)
        sizes = _pair(options.sketch_size or max(_SKETCH_FACTOR * capacity, _LEAST_SKETCH))
        rows = sum(min(size, space.dimension) for size, space in zip(sizes, spaces, strict=True))
        memory.require(16 * rows * capacity, "the sketched basis", "lower sketch_size or max_basis")
        first, second = (
            sketches.draw(kinds[i], int(sizes[i]), spaces[i], self.rng) for i in (0, 1)
        )
        return first, second

    def require(self, purpose: str, *allowed: type) -> None:
        """Refuse a method that is not allowed, or that does not minimise the true objective."""
        options = self.options
        if not isinstance(options, allowed) or getattr(options, "refine", "warm") != "warm":
            raise ValueError(f"{purpose} needs another method than {options}: use method='sgks'")


def _pair(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value, value)
