"""The direct ways to solve a batch. Each takes some b at a time, as the rows of an array."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sgks_kernels.dense._small import DISTANCE, ERROR, GRADIENT, MISFIT, PENALTY

from .._linalg.space import EPS
from .._methods.block import adjoints, products
from .._methods.error import MARGIN
from .._methods.small import Small
from .._objective import Objective
from .._objective.separable import single_entries
from .._plan import Choice
from .._preconditioners import Inverse
from .._preconditioners.gsvd import GSVD
from .._rules.base import balanced
from .._rules.criteria import Score
from .._rules.curve import exact_curve
from .._rules.lattice import Group, Lattice, backgrounds, first_lams
from .._runtime.cache import Cache
from .._types import Array
from .sides import LARGEST, in_range

AS_GOOD = 1e-5  # A shorter way to x is taken if its relative error is sure to be below this.
Values = Array | Callable[[int], Sequence[float]]


class Found(NamedTuple):
    """x, in the problem's own unknowns; its distance from the minimiser; and `Solved.values`."""

    X: Array
    distance: Array
    values: Values
    error: Array | float = 0.0  # A relative one that is known besides.


def lengths(rows: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


class Route:
    choice: Choice
    checks_b = False  # Whether `solve` gives a bad b an infinite error, which saves a pass.
    entries = 2**21  # Of the b and x that are taken at a time. Ctrl-C waits for no more.

    def __init__(self, problem: Objective) -> None:
        self.problem = problem

    def solve(self, B: Array, lams: Array) -> Found:
        raise NotImplementedError

    def groups(self, B: Array, score: Score) -> list[Group]:
        """The curves of those b for which λ matters."""
        raise NotImplementedError

    def first_lams(self, B: Array) -> Array:
        """Where a search may start."""
        raise NotImplementedError

    def misfits(self, B: Array) -> Callable[[Array, Array], Array]:
        """What gives ‖Ax − b‖² for some of those rows, at their λ."""
        raise NotImplementedError


class ByActiveSets(Route):
    choice = Choice("an active-set method for each b", "the problem is small")
    checks_b = True

    def __init__(self, problem: Objective, small: Small) -> None:
        self.problem, self._small = problem, small

    def solve(self, B: Array, lams: Array) -> Found:
        X = np.zeros((len(B), self.problem.space.size))
        report = self._small.solve(B, lams, X).T
        with np.errstate(invalid="ignore"):  # For a b that is not finite.
            objective = report[MISFIT] + lams * report[PENALTY] + self.problem.offset(lams)
        values = np.transpose([objective, np.sqrt(report[MISFIT]), report[GRADIENT]])
        odd = np.flatnonzero(~((objective > LARGEST**-2) & (objective < LARGEST**2)))
        report[ERROR, odd[~in_range(B[odd]) & B[odd].any(1)]] = np.inf
        return Found(X, MARGIN * report[DISTANCE], values, MARGIN * report[ERROR])

    def groups(self, B: Array, score: Score) -> list[Group]:
        return list(Lattice(self.problem, self._small, B, score).groups())

    def first_lams(self, B: Array) -> Array:
        return first_lams(self._small, backgrounds(self.problem, B)[1])

    def misfits(self, B: Array) -> Callable[[Array, Array], Array]:
        X = np.zeros((len(B), self.problem.space.size))

        def at(rows: Array, lams: Array) -> Array:
            report = self._small.solve(B[rows], lams, some := X[rows])
            X[rows] = some
            return report[:, MISFIT]

        return at


def checked(problem: Objective, solve: Callable[[Array], Array], B: Array, lams: Array) -> Found:
    """`solve` gives M⁻¹ times each row. The step from the true gradient is the error.

    B may have one row for all λ.
    """
    X = solve(adjoints(problem.A, B))
    B = np.broadcast_to(B, (len(X), B.shape[1]))
    (residuals, gradients), (slopes, pulls) = products(problem.A, X, B), products(problem.L, X)
    gradients += lams[:, None] * pulls
    fits, distance = lengths(residuals), lengths(solve(gradients)) + EPS * lengths(X)
    objective = fits**2 + lams * lengths(slopes) ** 2 + problem.offset(lams)
    return Found(X, MARGIN * distance, np.transpose([objective, fits, lengths(gradients)]))


class ByDecomposition(Route):
    choice = Choice("a generalized SVD", "it serves every b and every λ")
    entries = 2**14  # A curve holds x at a hundred values of λ.

    def __init__(self, problem: Objective, gsvd: GSVD) -> None:
        self.problem, self._gsvd = problem, gsvd

    def solve(self, B: Array, lams: Array) -> Found:
        return checked(self.problem, partial(self._gsvd.solve_each, lams), B, lams)

    def groups(self, B: Array, score: Score) -> list[Group]:
        rows = np.flatnonzero(self.first_lams(B))
        curve = exact_curve(self._gsvd, self.problem, B[rows]) if rows.size else None
        return [Group(rows, np.ones(rows.size), curve)] if curve else []

    def first_lams(self, B: Array) -> Array:
        rests = lengths(backgrounds(self.problem, B)[1])
        return np.asarray(
            (rests > 1e3 * EPS * lengths(B)) * balanced(self.problem, np.random.default_rng(0))
        )

    def misfits(self, B: Array) -> Callable[[Array, Array], Array]:
        (data, unexplained), gsvd = self._gsvd.coefficients(B), self._gsvd

        def at(rows: Array, lams: Array) -> Array:
            lost = (damping := lams[:, None] * gsvd.penalty) / (gsvd.fit + damping)
            return np.asarray(unexplained[rows, 0] + lengths(lost * data[rows]) ** 2)

        return at


class ByFactor(Route):
    """The factor's condition number bounds the error, so no product is needed to check x."""

    def __init__(self, problem: Objective, factor: Inverse, lock: Any) -> None:
        self.problem, self._factor, self._lock, self._cache = problem, factor, lock, Cache()
        self.choice = Choice(factor.name, "it serves every b")
        self.entries = Route.entries if problem.A.dense else 2**18  # Those stay in the cache.

    @cached_property
    def _diagonal(self) -> Array | None:
        """Of an A that has nothing else, as in smoothing."""
        A = self.problem.A
        if A.dense or A.cost > A.shape[0] or A.shape[0] != A.shape[1]:
            return None
        diagonal, z = single_entries(A), np.arange(1.0, A.shape[1] + 1)
        return diagonal if np.allclose(A @ z, diagonal * z, 4 * EPS, 0.0) else None

    def _map(self, lam: float) -> tuple[Array, float] | None:
        """The matrix that takes each b to its x, and the error for a b of length 1."""
        A, factor = self.problem.A, self._factor
        matrix = factor.solve(lam, np.asarray(A.toarray(), float))
        error = factor.rounding * float(np.linalg.norm(matrix))
        return (matrix, error) if error * self.problem.null_space.gain < AS_GOOD else None

    def solve(self, B: Array, lams: Array) -> Found:
        problem, lam, B = self.problem, float(lams[0]), B.copy()
        values, many = partial(self._values, B, lam), problem.A.dense and len(B) > B.shape[1]
        if mapping := many and self._cache.get("map", partial(self._map, lam)):
            return Found(B @ mapping[0], mapping[1] * lengths(B), values)
        pulls = adjoints(problem.A, B) if self._diagonal is None else B * self._diagonal
        X = self._factor.solve(lam, pulls)
        of_b = self._factor.gain * EPS * problem.null_space.gain  # From the rounding of Aᵀb.
        return Found(X, self._factor.rounding * lengths(X) + of_b * lengths(B), values)

    def _values(self, B: Array, lam: float, k: int) -> Sequence[float]:
        with self._lock:
            problem = self.problem.with_data(B[k])
            there = problem.at(self._factor.solve(lam, problem.adjoint_data), lam)
        fit, gradient = problem.A.range.norm(there.residual), problem.space.norm(there.gradient)
        return there.value + problem.offset(lam), fit, gradient


def _null_rows(problem: Objective) -> Array:
    vectors = [] if problem.null_space.is_zero else problem.null_space.vectors
    return np.linalg.qr(np.transpose(vectors))[0].T.copy() if vectors else np.empty(0)


def errors(problem: Objective, found: Found) -> Array:
    """Relative ones, as `Objective.size` has them: no reference or background counts."""
    X, sizes = found.X, lengths(found.X)
    if problem.reference is not None:
        sizes = np.minimum(sizes, lengths(X + problem.reference))
    if (null := problem.cache.get("orthonormal null", partial(_null_rows, problem))).size:
        rest = lengths(X) ** 2 * (1 - 8 * EPS) - lengths(np.einsum("ij,kj->ik", X, null)) ** 2
        sizes = np.minimum(sizes, np.sqrt(np.maximum(rest, 0)))
    with np.errstate(all="ignore"):
        return np.asarray(
            np.maximum(np.where(found.distance, found.distance / sizes, 0.0), found.error)
        )
