"""Reads the caller's `constraints`, and sorts their rows by how they will be kept."""

from bisect import bisect_left
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .. import _checks as checks
from .._linalg.space import EPS
from .._operators.matrices import from_matrix
from .._types import Array
from .bounds import Bounds, read_side
from .equalities import Equalities
from .kinks import Limit

_DEPENDENT = 1e-11  # A combination of unit rows that is this short is zero.
_HOLDS = 1e-9  # Rows that repeat each other must agree to this share of the size of x.
_CLEAR = 1e-3  # Down to this eigenvalue, the Gram matrix gives an orthonormal form to all digits.
_MOST_ENTRIES = 5e7  # Of the dense copy that a nearer dependence takes.
_FULL = 0.25  # Rows with more than this share of entries are the faster as an array.
_MOST_PROJECTED = 512  # Equalities. Projecting on them takes a dense matrix of that order.
_LONG = 8  # With this many times √n entries, a row would fill a sparse factor.
_INFEASIBLE = 2  # The status that SciPy gives such a linear program.
_CONTRADICTION = "constraints contradict each other or the bounds: no x meets row {} and the rest"


def _one(constraint: Any, n: int) -> tuple[Any, Array, Array]:
    if not all(hasattr(constraint, name) for name in ("A", "lb", "ub")):
        raise TypeError(f"constraints must be a LinearConstraint or a list, not {constraint!r}")
    name = "the matrix of constraints"
    C = (
        constraint.A
        if sp.issparse(constraint.A)
        else np.atleast_2d(checks.reals(constraint.A, name))
    )
    if sp.issparse(C):
        if (operator := from_matrix(C, name, light=True)).is_complex:
            raise ValueError(f"{name} must be real")
        C = operator.tocsr()
    if C.ndim != 2 or C.shape[1] != n:
        raise ValueError(f"{name} has shape {C.shape}, but A has {n} columns")
    sides = (
        checks.numeric(side, "a side of constraints") for side in (constraint.lb, constraint.ub)
    )
    lower, upper = (np.broadcast_to(side, C.shape[:1]) for side in sides)
    if np.isnan([lower, upper]).any():
        raise ValueError("a side of constraints is NaN")
    lower = read_side(lower, "the lower side of constraints", -np.inf, lower.size)
    return C, lower, read_side(upper, "the upper side of constraints", np.inf, upper.size)


def _orthonormal(C: Any) -> tuple[Any, Array | None, Array]:
    """Rows and a mix whose product Q is orthonormal; and the T for which that is TC."""
    values, vectors = np.linalg.eigh((C @ C.T).toarray() if sp.issparse(C) else C @ C.T)
    used = np.flatnonzero(abs(C).sum(0))
    if values[0] > _CLEAR * values[-1]:
        T = vectors * values**-0.5 @ vectors.T  # This root leaves rows apart that are.
    elif sp.issparse(C) and C.shape[0] * used.size > _MOST_ENTRIES:
        seen = values > values.size * EPS * values[-1]
        T = (vectors[:, seen] * values[seen] ** -0.5).T
    else:
        U, sizes, Q = np.linalg.svd(C[:, used].toarray() if sp.issparse(C) else C[:, used], False)
        rank = int(np.sum(sizes > _DEPENDENT * sizes[0]))
        places = np.tile(used, rank), used.size * np.arange(rank + 1)
        rows = sp.csr_array((Q[:rank].ravel(), *places), (rank, C.shape[1]))
        return (
            rows.toarray() if used.size > _FULL * C.shape[1] else rows,
            None,
            (U[:, :rank] / sizes[:rank]).T,
        )
    return (C, T, T) if sp.issparse(C) else (T @ C, None, T)


class Rows(NamedTuple):
    """low ≤ Cx ≤ high, with rows of length 1. `numbers` are those that the caller knows them by."""

    C: Any
    low: Array
    high: Array
    numbers: Array

    def only(self, some: Array) -> "Rows":
        return self if some.all() else Rows(*(each[np.flatnonzero(some)] for each in self))

    @property
    def counts(self) -> Array:
        """Of each row's entries."""
        C = self.C
        return np.asarray(np.diff(C.indptr) if sp.issparse(C) else np.count_nonzero(C, axis=1))

    @property
    def key(self) -> bytes:
        C = self.C
        arrays = (C.data, C.indices, C.indptr) if sp.issparse(C) else (np.ascontiguousarray(C),)
        return b"".join(sha256(array.data).digest() for array in arrays)


def read_constraints(given: Any, n: int, is_complex: bool, units: Array | None) -> Rows | None:
    """From SciPy's `LinearConstraint`, or a list of them. None if they ask for nothing."""
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    if not (parts := [_one(each, n) for each in listed]):
        return None
    matrices, *sides = zip(*parts, strict=True)
    low, high = map(np.concatenate, sides)
    if (low > high).any():
        raise ValueError(
            f"constraints contradict themselves: row {np.argmax(low > high)} has lb > ub"
        )
    if is_complex and (low != high).any():
        raise ValueError("inequalities need a real x, but this problem is complex")
    entries = sum(C.nnz if sp.issparse(C) else np.count_nonzero(C) for C in matrices)
    if entries > _FULL * low.size * n and not is_complex:
        C = np.vstack([C.toarray() if sp.issparse(C) else C for C in matrices])
        C = C if units is None else C / units
        largest = np.abs(C).max(1)
    else:
        C = sp.vstack([sp.csr_array(C) for C in matrices], format="csr")
        if is_complex:
            C, low = sp.block_diag([C, C], "csr"), np.pad(low, (0, low.size))
            high = low
        C = C if units is None else C @ sp.diags_array(1 / units).tocsr()
        C.sum_duplicates()
        C.eliminate_zeros()
        largest = np.ravel(abs(C).max(axis=1).toarray()) if low.size else low
    if (wrong := (largest == 0) & ((low > 0) | (high < 0))).any():
        raise ValueError(
            f"constraints contradict themselves: row {np.argmax(wrong)} is a row of zeros, and its "
            "sides exclude zero"
        )
    if not (some := (largest > 0) & (np.isfinite(low) | np.isfinite(high))).any():
        return None
    C, low, high, numbers = Rows(C, low, high, np.arange(low.size)).only(some)
    C = sp.diags_array(1 / largest[some]).tocsr() @ C
    lengths = np.sqrt((C * C).sum(1))
    C, lengths = sp.diags_array(1 / lengths).tocsr() @ C, lengths * largest[some]
    return Rows(C, low / lengths, high / lengths, numbers)


def _equalities(rows: Rows) -> Equalities:
    basis, mix, T = _orthonormal(rows.C)
    found = Equalities(basis, mix, T @ rows.low, rows.key)
    x = found.add(found.target, np.zeros(rows.C.shape[1]))
    gaps = np.abs(rows.C @ x - rows.low)
    if gaps.max() > _HOLDS * np.linalg.norm(x):
        row = rows.numbers[np.argmax(gaps)]
        raise ValueError(f"constraints contradict each other: see row {row}")
    return found


def _as_bounds(rows: Rows, box: Bounds, units: Array | None) -> Bounds:
    """`box`, narrowed by rows that have one entry each. It is for the caller's own x."""
    C = sp.csr_array(rows.C)
    factors = C.data * (1.0 if units is None else units[C.indices])
    low, high = np.sort([rows.low / factors, rows.high / factors], axis=0)
    lower, upper = (np.broadcast_to(side, C.shape[1]).copy() for side in box[:2])
    np.maximum.at(lower, C.indices, low)
    np.minimum.at(upper, C.indices, high)
    if (wrong := (lower - upper > _HOLDS * np.abs(upper))[C.indices]).any():
        raise ValueError(_CONTRADICTION.format(rows.numbers[np.argmax(wrong)]))
    return Bounds(np.minimum(lower, upper), upper, True)


def _require_feasible(rows: Rows, box: Bounds) -> None:
    """By linear programming, unless a constant will do, as it does for limits on differences."""
    C, low, high, numbers = rows
    n, (lower, upper) = C.shape[1], box[:2]
    sides = np.abs(np.concatenate([low, high]))
    size = sides[np.isfinite(sides)].max() or 1.0
    for constant in (0.0, *np.median(sides[(sides > 0) & np.isfinite(sides)][:1, None], axis=1)):
        t = C @ np.clip(np.full(n, constant), lower, upper)
        if np.abs(t - np.clip(t, low, high)).max() <= EPS * size:
            return
    from scipy.optimize import Bounds as Box
    from scipy.optimize import LinearConstraint, milp

    def is_feasible(count: int) -> bool:
        limits = LinearConstraint(C[:count], low[:count] / size, high[:count] / size)
        found = milp(np.zeros(n), constraints=limits, bounds=Box(lower / size, upper / size))
        return bool(found.status != _INFEASIBLE)

    if not is_feasible(low.size):
        first = bisect_left(range(1, low.size + 1), True, key=lambda k: not is_feasible(k))
        raise ValueError(_CONTRADICTION.format(numbers[first]))


def sort_rows(
    rows: Rows, box: Bounds, units: Array | None, is_complex: bool
) -> tuple[Bounds, Equalities | None, tuple[Limit, ...]]:
    """A few equalities are projected on. Of the other rows, those with one entry become bounds."""
    projected, counts, limits = rows.low == rows.high, rows.counts, []
    long = counts > _LONG * rows.C.shape[1] ** 0.5
    if projected.sum() > _MOST_PROJECTED and sp.issparse(rows.C) and not is_complex:
        projected &= long
    if (single := ~projected & (counts == 1)).any():
        box = _as_bounds(rows.only(single), box, units)
    equal = _equalities(rows.only(projected)) if projected.any() else None
    rest = ~projected & ~single
    bordering = rest & long & ((rest & long).sum() <= _MOST_PROJECTED)
    for some, borders in (rest & ~bordering, False), (bordering, True):
        if some.any():
            C, low, high, _ = rows.only(some)
            limits.append(Limit(from_matrix(C, "constraints", light=True), low, high, borders))
    if limits:
        _require_feasible(rows.only(~single), box.of(None, units))
    return box, equal, tuple(limits)
