"""Constraints Qx = target, whose rows are orthonormal. They project, also within bounds."""

import copy
from bisect import bisect_left
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.basis import Basis
from .._linalg.space import EPS, Space
from .._types import Array

_STEPS = 100  # Newton's method takes a few, and a degenerate corner some tens.
_RIDGE = 1e-12  # For rows that have no free unknown.
MET = 1e-13  # Constraints hold if they do to this share of the size of x.


class Equalities:
    """Q is `rows`, or `mix` times sparse `rows`. `key` tells one Q from another."""

    def __init__(self, rows: Any, mix: Array | None, target: Array, key: bytes) -> None:
        self.target, self.key, self.count, self._mix = target, key, target.size, mix
        self.space, self._basis = Space(rows.shape[1]), None
        if sp.issparse(rows):
            self._rows, self._columns = rows, sp.csr_array(rows.T)
        else:  # BLAS's threads would compete with those of the kernels.
            self._basis = Basis(self.space, len(rows))
            for row in rows:
                self._basis.grow()[:] = row
        self._free, self._gram = np.ones(self.space.size, bool), np.eye(self.count)

    def aiming_at(self, target: Array) -> "Equalities":
        other = copy.copy(self)
        other.target = target
        return other

    def shifted(self, origin: Array) -> "Equalities":
        """For x − origin."""
        return self.aiming_at(self.target - self.times(origin))

    def times(self, v: Array) -> Array:
        """Qv."""
        if self._basis:
            return self._basis.project(v)
        return np.asarray(self._rows @ v if self._mix is None else self._mix @ (self._rows @ v))

    def add(self, c: Array, v: Array) -> Array:
        """v += Qᵀc."""
        if self._basis:
            self._basis.add(np.ascontiguousarray(c), v)
        else:
            v += self._columns @ (c if self._mix is None else c @ self._mix)
        return v

    def row(self, i: int) -> Array:
        return self.add(np.eye(1, self.count, i)[0], np.zeros(self.space.size))

    def project(self, v: Array, free: Array | None = None, whole: bool = False) -> Array:
        """In place, on the steps that keep the constraints, and move only the `free` unknowns.

        If `whole`, the other entries are not set to zero, but get their share of the same Qᵀν.
        """
        if self.count == v.size:
            v[:] = 0.0
        elif free is None or free.all():
            self.add(-self.times(v), v)
        else:
            self.add(-self._solve(free, self.times(v * free)), v)
            v *= True if whole else free
        return v

    def _solve(self, free: Array, gap: Array) -> Array:
        """With the Gram matrix of the free columns, of which few change from call to call."""
        for sign, changed in ((1, free & ~self._free), (-1, self._free & ~free)):
            if (places := np.flatnonzero(changed)).size:
                if self._basis:
                    part = (columns := self._basis.rows[:, places]) @ columns.T
                else:
                    part = ((columns := self._columns[places]).T @ columns).toarray()
                    part = part if self._mix is None else self._mix @ part @ self._mix.T
                self._gram = self._gram + sign * part
        self._free = free
        return np.asarray(np.linalg.solve(self._gram + _RIDGE * np.eye(self.count), gap))

    def shifted_into(self, v: Array, lower: Any, upper: Any, target: Any) -> Array | None:
        """The v − Qᵀν that meets the target once it is clipped; None if none does.

        Clipped, it is the nearest point to v within the box. This is Newton's method on the dual.
        """
        v, noise = v.copy(), 0.0
        for _ in range(_STEPS):
            x, free = np.clip(v, lower, upper), (v > lower) & (v < upper)
            gap, size = self.times(x) - target, self.space.norm(x)
            noise = max(noise, 8 * EPS * size * v.size**0.5)  # Of a sum along a long row.
            if np.linalg.norm(gap) <= MET * size + noise:
                return v
            step = self._solve(free, gap)
            u = self.add(step, np.zeros(v.size))
            if not (t := _along(v, u, lower, upper, x, float(step @ gap))) < np.inf:
                return None
            v -= t * u
        return None


def _along(v: Array, u: Array, lower: Any, upper: Any, x: Array, gap: float) -> float:
    """The t at which u·(x − clip(v − tu)) reaches the gap. That rises piece by piece."""
    if abs(np.einsum("i,i", u, x - np.clip(v - u, lower, upper)) - gap) <= gap / 4:
        return 1.0
    moving = np.abs(u) > EPS * np.abs(u).max()
    ends = np.sort([(v - lower)[moving] / u[moving], (v - upper)[moving] / u[moving]], axis=0)
    ends, squares = np.maximum(ends, 0), u[moving] ** 2
    knots = np.unique(np.append(ends[np.isfinite(ends)], 0.0))

    def risen(t: float) -> float:
        return float(np.einsum("i,i", squares, np.minimum(ends[1], t) - np.minimum(ends[0], t)))

    start = knots[bisect_left(knots, gap * (1 - _RIDGE), 1, key=risen) - 1]
    slope = squares[(ends[0] <= start) & (start < ends[1])].sum()
    return float(start + (gap - risen(start)) / slope) if slope else np.inf
