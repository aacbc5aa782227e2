"""The curves of a small problem with bounds or a Lasso penalty, for many b at once.

Each b is solved at powers of one factor times its first λ, as far up and down as its own curve
asks. So its choice does not depend on the others.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgks_kernels.dense._small import ERROR, MISFIT, PENALTY, TRACE, TRACE_OF_SQUARE

from .._methods.small import Small
from .._objective import Objective
from .._types import Array
from .base import RANGE, STILL
from .criteria import Score
from .curve import Curve, measurements, sampled_curve

_FIRST = (
    1e-3  # Of the λ at which both terms weigh the same. Solves below that have few free unknowns.
)
_GUARDS = 1.0  # About the most that a score's guards add to log GCV.
_BLURRED = 1e-6  # No λ is tried beyond one that leaves x with this error.
_TINY = 1e-100
_MANY = 1000  # More than the levels in either direction.
_LEVELS = 5  # The rows of `sampled_curve`'s samples. A level has one more, for the step to it.


class Group(NamedTuple):
    """Some of the b, whose λ are those of the curve times their `units`."""

    rows: Array
    units: Array
    curve: Curve


def backgrounds(problem: Objective, B: Array) -> tuple[Array, Array]:
    """`Objective.background` for each row, under a squared error."""
    if problem.null_space.is_zero:
        return np.zeros((len(B), problem.space.size)), B
    N, Q = (basis.rows for basis in problem.null_space.bases)
    return B @ Q.T @ N, B - B @ Q.T @ Q


def first_lams(small: Small, rests: Array) -> Array:
    """With ℓ1, the least at which x is its background. 0 where λ does not matter."""
    (fit, _, *grams), w = small.plan, small.box[0]
    pulls = np.abs(rests @ fit.T)
    if w.any():
        return np.asarray((pulls / np.where(w, w, np.inf)).max(1))
    return np.asarray(pulls.any(1) * _FIRST * np.trace(grams[0]) / (np.trace(grams[1]) or np.inf))


class Lattice:
    def __init__(self, problem: Objective, small: Small, B: Array, score: Score) -> None:
        self._problem, self._small, self._B, self._score = problem, small, B, score
        self._limits, rests = backgrounds(problem, B)
        self._units, self._count = first_lams(small, rests), measurements(problem)
        self._totals = np.einsum("ij,ij->i", rests, rests)
        self._factor = score.even_step
        self._levels, self._least = dict[int, Array](), np.full(len(B), np.inf)  # Of log GCV.

    def _take(self, level: int, rows: Array, X: Array) -> tuple[Array, Array, Array]:
        """Move X there. Returns what was measured, log GCV, and where rounding begins to tell."""
        before, lams = X.copy(), self._units[rows] * self._factor**level
        report = self._small.solve(self._B[rows], lams, X, self._score.needs_traces).T
        size, step = (
            np.sqrt(np.einsum("ij,ij->i", v, v)) for v in (X - self._limits[rows], X - before)
        )
        misfit, penalty = np.maximum(report[[MISFIT, PENALTY]], _TINY)
        traces = (
            report[[TRACE, TRACE_OF_SQUARE]]
            if self._score.needs_traces
            else np.zeros((2, rows.size))
        )
        measured = np.array([misfit, self._units[rows] * penalty, size + _TINY, *traces, step])
        self._levels.setdefault(level, np.empty((_LEVELS + 1, len(self._B))))[:, rows] = measured
        gcv = np.log(misfit / np.maximum(self._count - traces[0], _TINY**0.1) ** 2)
        self._least[rows] = np.minimum(self._least[rows], gcv)
        return measured, gcv, ~(report[ERROR] < _BLURRED)

    def _walk(self, way: int, rows: Array, X: Array) -> Array:
        """Until x is still, or no better score is in sight. Returns the last levels."""
        ends, steps, level = np.zeros(len(self._B), int), np.zeros(rows.size), 0
        sizes = self._levels[0][2, rows]
        while rows.size:
            (misfit, _, size, *_, step), gcv, blurred = self._take(level := level + way, rows, X)
            sizes, ends[rows] = np.maximum(sizes, size), level
            still = (step < STILL * math.log(self._factor) * sizes) & (step <= steps)
            still &= (way > 0) | (abs(level) > 1)
            if self._score.needs_traces:
                gcv = np.log(misfit / self._count**2) if way > 0 else gcv
                still |= gcv > self._least[rows] + _GUARDS
            elif way > 0:  # An x that explains so little is at no corner.
                still |= misfit > self._totals[rows] / 2
            goes_on = ~(still | blurred) & (self._factor ** abs(level) < RANGE)
            rows, X, steps, sizes = rows[goes_on], X[goes_on], step[goes_on], sizes[goes_on]
        return ends

    def groups(self) -> Iterator[Group]:
        """They leave out any b for which λ does not matter."""
        rows = np.flatnonzero((self._units > 0) & (self._units < np.inf))
        X, shift = np.zeros((rows.size, self._limits.shape[1])), int(self._problem.kinked)
        self._units /= self._factor**shift
        self._take(0, rows, X)
        lowest, highest = self._walk(-1, rows, X.copy()), self._walk(1, rows, X)
        spans, groups = np.unique(
            np.transpose([lowest[rows], highest[rows]]) @ [_MANY, 1], return_inverse=True
        )
        for group, span in enumerate(spans):
            some, levels = rows[groups == group], np.arange(span // _MANY, span % _MANY + 1)
            table = np.stack([self._levels[level][:, some] for level in levels], axis=-1)
            steps, totals = table[-1][:, levels != 0], self._totals[some, None]
            lam = self._factor ** levels.astype(float)
            curve = sampled_curve(self._problem, lam, table[:-1], steps, totals, self._count)
            yield Group(some, self._units[some], curve)


def single_curve(problem: Objective, small: Small, score: Score) -> Curve | None:
    for _, (unit,), curve in Lattice(problem, small, problem.b[None], score).groups():
        return curve.of_one(0).in_units(unit)
    return None
