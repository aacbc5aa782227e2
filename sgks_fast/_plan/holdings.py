"""The memory that a run will hold, beside the caller's own arrays."""

from dataclasses import dataclass

from .._objective import Objective
from .._runtime import memory

# Working vectors, at the peak of a run, for each unknown, row of A and row of L. A basis, and the
# factors that a run buys only if they fit, come on top.
_QUADRATIC, _OTHER = (22, 5, 1), (28, 9, 6)
# A search for λ keeps its samples, and solves for a probe beside x.
_SAMPLES, _SEARCH = 8, 2
_SMALL_MATRICES = 5  # Of the projected problem, each as long and wide as the basis has columns.


def run_bytes(sizes: tuple[float, ...], quadratic: bool, searching: bool, basis: float) -> float:
    """`sizes` are the lengths of x, b and Lx, and `basis` counts the numbers in any basis."""
    counts = _QUADRATIC if quadratic else _OTHER
    numbers = basis + sum(count * size for count, size in zip(counts, sizes, strict=True))
    return 8.0 * (_SEARCH * numbers + _SAMPLES * sizes[0] if searching else numbers)


@dataclass(frozen=True)
class Holdings:
    """`per_column` counts the numbers that each column of the basis brings."""

    problem: Objective
    per_column: int
    searching: bool

    def bytes(self, columns: int, sketch_rows: int = 0) -> float:
        problem = self.problem
        sizes = problem.space.size, problem.A.range.size, problem.L.range.size
        basis = columns * (self.per_column + 2 * sketch_rows + _SMALL_MATRICES * columns)
        return run_bytes(sizes, problem.quadratic, self.searching, basis)

    def most_columns(self, room: float, sketch_rows: int = 0) -> int:
        """That fit in so many bytes; or −1 if a run does not fit even without a basis."""
        dimension = self.problem.space.dimension
        return memory.largest(lambda columns: self.bytes(columns, sketch_rows), dimension, room)

    def require(self, columns: int, sketch_rows: int, start: int, restarts: bool) -> None:
        """Refuse a run that does not fit in what is free, with the size that would."""
        size, team = self.bytes(columns, sketch_rows), self.problem.split.team
        if size <= memory.NEGLIGIBLE or size <= (free := team.free_memory):
            return
        most, n = self.most_columns(free, sketch_rows), self.problem.space.size
        if most <= start + 1:
            advice = (
                f"a problem of this kind with about {int(n * free / size):,} unknowns would fit"
            )
        else:
            fitting = f"max_basis to {most}" if restarts else f"maxiter to {most - start}"
            advice = f"lower {fitting}"
        advice += ", or lower sketch_size" * bool(sketch_rows)
        basis = f" with a basis of {columns:,} columns" * bool(columns)
        raise memory.refusal(size, free, f"this run{basis}", advice)
