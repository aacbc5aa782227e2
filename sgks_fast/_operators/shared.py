"""Operators of which each process holds a part. `shape` and `cost` are those of the whole."""

import copy

import numpy as np

from .._linalg.space import SharedSpace, Space
from .._types import Array
from .base import Operator
from .differences import Differences
from .structure import joined


class Blocks(Operator):
    """Block diagonal, with one block in each process."""

    def __init__(self, local: Operator, domain: Space, range: SharedSpace) -> None:
        self._local, self._team = local, range.team
        self.domain, self.range, self.shape = domain, range, (range.dimension, domain.dimension)
        facts = self._team.gather((local.cost, local.precision, local.has_entries, local.structure))
        kinds = self._team.gather((local.takes_blocks, local.dense))
        self.takes_blocks, self.dense = map(all, zip(*kinds, strict=True))
        costs, precisions, entries, ramps = zip(*facts, strict=True)
        self.structure = joined(ramps)  # Of the whole if the parts are rows; a slab has its own.
        self.cost, self.precision, self.has_entries = sum(costs), max(precisions), all(entries)

    @property
    def local(self) -> Operator:
        return self._local

    def column_squares(self) -> Array:
        return self._local.column_squares()

    def weighted(self, weights: Array) -> Operator:
        result = copy.copy(self)
        result._local = self._local.weighted(weights)
        return result

    def matvec(self, x: Array, out: Array) -> None:
        self._local.matvec(x, out)

    def rmatvec(self, y: Array, out: Array) -> None:
        self._local.rmatvec(y, out)

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        return float(self.range.sum(self._local.fused(x, b, residual, out)))

    def add_normal(self, lam: float, x: Array, out: Array) -> float:
        return float(self.range.sum(self._local.add_normal(lam, x, out)))


class Rows(Blocks):
    """Some rows in each process. Every process has all of x, and adds up the products with Aᵀ."""

    add_normal = Operator.add_normal

    def column_squares(self) -> Array:
        return np.asarray(self._team.sum(self._local.column_squares()))

    def rmatvec(self, y: Array, out: Array) -> None:
        self._local.rmatvec(y, out)
        self._team.add(out)

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        return self._team.add(out, self._local.fused(x, b, residual, out))

    def matmat(self, block: Array) -> Array:
        return self._local.matmat(block)

    def rmatmat(self, block: Array) -> Array:
        return np.asarray(self._team.sum(self._local.rmatmat(block)))


class SlabGradient(Blocks):
    """First differences of a grid that is cut along its first axis.

    The differences across a cut belong to the slab before it, and come last there. If the stencil
    is padded they take the place of its last zeros.
    """

    weighted = Operator.weighted

    def __init__(
        self, local: Operator, whole: Differences, domain: SharedSpace, padded: bool
    ) -> None:
        self._plane, self._weight = domain.dimension // whole.grid[0], whole.weights[0]
        cut = self._plane * (domain.team.rank < domain.team.size - 1 and not padded)
        super().__init__(local, domain, SharedSpace(local.shape[0] + cut, domain.team))
        self.differences = whole

    def matvec(self, x: Array, out: Array) -> None:
        self._local.matvec(x, out[: self._local.shape[0]])
        above = self._team.neighbours(x[: self._plane], x[:0])[1]
        if above is not None:
            out[-self._plane :] = self._weight * (above - x[-self._plane :])

    def rmatvec(self, y: Array, out: Array) -> None:
        self._local.rmatvec(y[: self._local.shape[0]], out)
        last = self._team.rank == self._team.size - 1
        across = np.zeros(self._plane) if last else self._weight * y[-self._plane :]
        out[-self._plane :] -= across
        below = self._team.neighbours(across[:0], across)[0]
        if below is not None:
            out[: self._plane] += below

    def add_normal(self, lam: float, x: Array, out: Array) -> float:
        square, ends = self._local.add_normal(lam, x, out), (x[: self._plane], x[-self._plane :])
        below, above = self._team.neighbours(*ends)
        if below is not None:
            out[: self._plane] += lam * self._weight**2 * (ends[0] - below)
        if above is not None:
            above -= ends[1]
            out[-self._plane :] -= lam * self._weight**2 * above
            square += self._weight**2 * np.einsum("i,i", above, above)
        return float(self.range.sum(square))

    def fused(self, x: Array, b: Array | None, residual: Array | None, out: Array) -> float:
        if b is not None or residual is not None:
            return Operator.fused(self, x, b, residual, out)
        out[:] = 0.0
        return self.add_normal(1.0, x, out)
