"""What every method is built from."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _checks as checks
from .._input import sketches
from .._linalg.sketches import Sketch
from .._linalg.space import Space
from .._objective import Objective
from .._operators.base import split
from .._options import SGKS, Options
from .._plan import Plan, Preconditioner
from .._types import Array


def starting_basis(options: Options, problem: Objective) -> int | Array:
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
    """The checked arguments of a call, and its plan."""

    problem: Objective
    options: Options
    plan: Plan
    start: int | Array
    preconditioner: Preconditioner
    tol: float
    generator: Callable[[], np.random.Generator]

    @property
    def rng(self) -> np.random.Generator:
        return self.generator()

    def sketches(self, kind: object, spaces: tuple[Space, Space]) -> tuple[Sketch, Sketch]:
        """Two independent sketches, of the sizes in the plan."""
        kinds, sizes = kind if isinstance(kind, tuple) else (kind, kind), self.plan.sketch_sizes
        first, second = (sketches.draw(kinds[i], sizes[i], spaces[i], self.rng) for i in (0, 1))
        return first, second

    def basis_sketches(self) -> tuple[Sketch, Sketch] | None:
        """S_A and S_L, if the plan has any."""
        if not (self.plan.sketch_sizes and isinstance(self.options, SGKS)):
            return None
        return self.sketches(self.options._kind, (self.problem.A.range, self.problem.L.range))
