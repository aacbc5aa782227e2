"""Newton's system of a curve, in a form that squares no difference.

An interior point method weighs some rows of L by 10¹² and more. With second differences over a
long straight piece, a Cholesky factor of LᵀDL would keep no digit. The system [G, Bᵀ; B, −D⁻¹] has
the same solution, and is a narrow band if each row of B is placed among its own unknowns.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgks_kernels.sparse._band import band_factorize, band_solve

from .._types import Array
from .inverse import Inverse
from .model import Model

_WIDEST = 8  # Of the unknowns that a row spans. Beyond it a Cholesky factor is much cheaper.
_ENTRY, _OPERATION = 4.0, 0.5  # The cost of an entry of the band, and of a multiply-add.
_RIDGE = 1e-15  # Of the largest curvature, for an unknown that nothing else decides.
_RANGE = 1e100  # Of D.


class Saddle(Inverse):
    """The inverse of diag(extra) + ΣBᵀDB, over A, L and the limits that are not `bordering`."""

    name = "banded LU factors of a system that does not square L"

    def __init__(self, gram: Any, rows: list[Any], squares: float, damping: float) -> None:
        """`gram` is AᵀA if that is constant. `rows` has the other B, and None for any left out.

        `damping` is LᵀL, if that is a constant multiple of the identity.
        """
        B = sp.vstack([each for each in rows if each is not None], format="coo")
        (p, n), self._unit, self._damping = B.shape, squares, damping
        self._sizes = [0 if each is None else each.shape[0] for each in rows]
        lengths = np.sqrt(np.bincount(B.row, B.data**2, p))
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        middles = np.bincount(B.row, B.col, p) / np.maximum(np.bincount(B.row, minlength=p), 1)
        middles[lengths == 0] = n  # They are in nobody's way there.
        order = np.argsort(np.concatenate([np.arange(n), middles]), kind="stable")
        place = np.empty(n + p, np.intp)
        place[order] = np.arange(n + p)
        self._of_x, self._of_rows = place[:n], place[n:]
        ends, values = (self._of_rows[B.row], place[B.col]), B.data / self._lengths[B.row]
        i, j = (np.concatenate([*ends[::way], place[gram.coords[way < 0]]]) for way in (1, -1))
        self._width = width = int(np.abs(i - j).max(initial=0))
        self._entries = i * (3 * width + 1) + j - i + width
        self._values = np.concatenate([values, values, gram.data / squares])
        self.price = (n + p) * (3 * width + 1) * (_ENTRY + _OPERATION * width)
        self._pivots, self._band, self._regular = np.empty(n + p, np.int8), np.empty((0, 0)), False

    @classmethod
    def of(cls, model: Model) -> "Saddle | None":
        """If the problem is a curve, whose terms have a weight for each row."""
        problem, n = model.problem, model.problem.space.dimension
        terms = (problem.A, problem.fit), (problem.L, problem.penalty)
        limits = [(limit.C, limit) for limit in problem.limits]
        used = [(B, term) for B, term in limits if not term.bordering]
        if not (problem.kinked and model.costs.room and not problem.split.shared):
            return None
        known = problem.null_space.differences
        for B, term in (*terms, *used):
            if not (B.sparse and B.cost <= _WIDEST * max(B.shape) and term.members == 1):
                return None
        if known and known.order and max(known.grid) < n:
            return None
        rows = [B.tocsr() for B, _ in terms] + [
            None if t.bordering else B.tocsr() for B, t in limits
        ]
        if any(each is not None and _span(each) > _WIDEST for each in rows):
            return None
        fit, gram = rows[0], sp.coo_array((n, n))
        squares = (
            problem.fit.typical_weight * float(np.einsum("i,i", fit.data, fit.data)) / n or 1.0
        )
        if problem.fit.quadratic:
            rows[0], gram = None, (fit.T.tocsr() @ fit).tocoo()
        damping = 0.0
        if problem.penalty.quadratic and known and not known.order:
            rows[1], damping = None, known.weights[0] ** 2
        found = cls(gram, rows, squares, damping)
        fits = found.price <= _ENTRY * model.costs.room and found._width <= np.iinfo(np.int8).max
        return found if fits else None

    def factorized(self, roots: Sequence[Any], lam: float, extra: Array) -> "Saddle":
        """The roots are as in `Objective.hessian`. An infinite `extra` takes its unknown out."""
        factors = [1.0, *[lam] * (len(roots) - 1)]
        weights = np.concatenate(
            [
                np.broadcast_to(factor * (1.0 if root is None else root**2), size)
                for factor, root, size in zip(factors, roots, self._sizes, strict=True)
                if size
            ]
        )
        self._yields = self._unit / np.maximum(weights * self._lengths**2, self._unit / _RANGE)
        if not self._band.size:
            self._band = np.empty((self._pivots.size, 3 * self._width + 1))
        self._band[:] = 0.0
        self._band.ravel()[self._entries] = self._values
        diagonal = self._band[:, self._width]
        damping = lam * self._damping * (roots[1] is None)  # With limits, λ = 0 comes as a root.
        diagonal[self._of_x] += np.minimum((extra + damping) / self._unit + _RIDGE, _RANGE)
        diagonal[self._of_rows] = -self._yields
        self._regular = band_factorize(self._band, self._pivots)
        return self

    def shortfall(self, lam: float) -> float:
        return 1.0 if self._regular else math.inf

    def _vector(self, lam: float, v: Array) -> Array:
        whole = np.zeros(self._pivots.size)
        whole[self._of_x] = v / self._unit
        band_solve(self._band, self._pivots, whole)
        images = whole[self._of_rows] * self._yields * self._lengths
        parts = np.split(images, np.cumsum(self._sizes)[:-1])
        self.images = tuple(part if part.size else None for part in parts)
        return whole[self._of_x]


def _span(matrix: Any) -> int:
    """The most unknowns between the first and the last entry of a row."""
    starts = matrix.indptr[:-1][np.diff(matrix.indptr) > 0]
    if not starts.size:
        return 0
    ends = (each.reduceat(matrix.indices, starts) for each in (np.maximum, np.minimum))
    return int(np.subtract(*ends).max())
