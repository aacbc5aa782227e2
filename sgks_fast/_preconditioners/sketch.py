"""M̂ = λLᵀL + BᵀB, where B = QᵀA is a sketch of A with few rows.

BᵀB is a Nyström approximation of AᵀA (Frangella, Tropp and Udell 2023), and never exceeds it. With
K for the inverse of LᵀL, Q holds the data that smooth x make: a block Krylov space of AKAᵀ. It
depends neither on b nor on λ, and Woodbury's identity inverts M̂ for any λ.
"""

from functools import cached_property

import numpy as np

from sgks_kernels.dense._qr import cholesky_extend

from .._linalg.basis import Basis
from .._linalg.panels import WIDTH, panels, vectors
from .._linalg.projected import solve_factored
from .._operators import Operator
from .._operators.dense import Streamed
from .._types import Array
from .inverse import Inverse
from .sparse_part import SparsePart

# BKBᵀ is known to about this share of its trace, so a smaller λ is raised to it.
RESOLVED = 1e-14
_CLEAR = 100  # From this many times that on, M̂⁻¹ has digits enough to bound an error.
_MARGIN = 2.0  # M̂ ≤ M bounds an error in energy, and this factor covers its 2-norm.
_STRIP = 2 * WIDTH  # The rows of a whole A that are taken at a time.
_KEPT = 32 * WIDTH  # Up to this many rows, BK takes less memory than a block of solves does.


def _normalise(rows: Array, out: Array) -> Array:
    """Store rows in single precision, whatever their size. Returns the sizes."""
    sizes = np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])
    np.multiply(rows, 1 / np.where(sizes > 0, sizes, np.inf)[:, None], out, casting="same_kind")
    return np.asarray(sizes)


class Sketch:
    """B and the lower triangle of BKBᵀ, to as many rows as were ever asked for.

    B is stored in single precision, but all sums over it are in double: Woodbury's identity
    cancels as many digits as BKBᵀ exceeds λ by.
    """

    def __init__(self, A: Operator, part: SparsePart) -> None:
        self._A, self._part, self._Q, n = A, part, Basis(A.range, 0), A.shape[1]
        self._rows, self._sizes, self._gram = (
            np.empty((0, n), np.float32),
            np.empty(0),
            np.empty((0, 0)),
        )
        signs = np.random.default_rng(0).integers(0, 2, (2, n, WIDTH // 2), np.int8) - 0.5
        self._smooth = part.solve(np.sqrt(part.squares)[:, None] * signs)

    def _reserve(self, count: int) -> None:
        if count > self._Q.capacity:
            size, Q = self._sizes.size, self._Q
            self._Q = Basis(Q.space, max(4 * WIDTH, size * 2))
            for row in Q.rows:
                self._Q.grow()[:] = row
            self._rows, old = np.empty((self._Q.capacity, self._A.shape[1]), np.float32), self._rows
            self._rows[:size] = old[:size]

    def _grow(self) -> None:
        first, data = self._sizes.size, vectors(self._A.matmat(self._smooth))
        self._Q.size = first  # Ctrl-C may have cut the last block short.
        self._reserve(end := first + WIDTH)
        for vector in data:
            self._Q.orthonormalise(vector)
            self._Q.grow()[:] = vector
        sizes = _normalise(vectors(self._A.rmatmat(panels(data))), self._rows[first:end])
        B = Streamed(self._rows[:end], 1.0, np.append(self._sizes, sizes))
        smooth, gram = self._part.solve(panels(B.rows(first, end))), np.pad(self._gram, (0, WIDTH))
        gram[first:] = vectors(B.matmat(smooth))
        self._smooth, self._gram, self._sizes = smooth, gram, np.append(self._sizes, sizes)

    def gains(self, count: int) -> Array:
        """The mean gain of AKAᵀ on each block of the first `count` rows."""
        while self._sizes.size < count:
            self._grow()
        return np.asarray(self._gram.diagonal()[:count].reshape(-1, WIDTH).mean(1))

    def inverse(self, count: int) -> "Woodbury":
        B = Streamed(self._rows[:count], 1.0, self._sizes[:count])
        return Woodbury(self._part, B, self._gram[:count, :count], f"a sketch of {count} rows")


def whole(A: Operator, part: SparsePart) -> "Woodbury":
    """With B = A, which a dense A need not be copied for."""
    m, n = A.shape
    if isinstance(A, Streamed):
        B = A.in_double()
    else:
        rows, sizes = np.empty((m, n), np.float32), np.empty(m)
        for first in range(0, m, WIDTH):
            count = min(WIDTH, m - first)
            block = vectors(A.rmatmat(panels(np.eye(count, m, first))))[:count]
            sizes[first : first + count] = _normalise(block, rows[first : first + count])
        B = Streamed(rows, 1.0, sizes)
    gram = np.zeros((m, m))
    for first in range(0, m, _STRIP):
        end = min(first + _STRIP, m)
        smooth = part.solve(panels(B.rows(first, end)))
        gram[first:end, :end] = vectors(B.matmat(smooth, end))[: end - first]
    return Woodbury(part, B, gram, f"a sketch of all {m} rows")


class Woodbury(Inverse):
    """M̂⁻¹ = (K − KBᵀ(λ + BKBᵀ)⁻¹BK)/λ, beside the fit within the null space of L."""

    why, inverts_penalty = "AᵀA has a low effective rank, relative to LᵀL", True

    def __init__(self, part: SparsePart, B: Streamed, gram: Array, size: str) -> None:
        self.part, self.B, self.gram = part, B, gram
        self.name = f"{part.inverter.name} for LᵀL, and {size} of A"
        self.cost = 2.0 * (part.inverter.cost + B.cost)
        self._factor, self._last = (-1.0, 1.0, gram), (-1.0, gram, gram)

    @cached_property
    def eigenvalues(self) -> tuple[Array, Array]:
        """Of BKBᵀ, with their vectors."""
        return np.linalg.eigh(self.gram)

    def _at(self, lam: float) -> tuple[float, Array]:
        if lam != self._factor[0]:
            count, raised = len(self.gram), max(lam, RESOLVED * self.gram.trace())
            matrix, factor = (
                np.tril(self.gram) + np.tril(self.gram, -1).T,
                np.empty(self.gram.shape),
            )
            while not cholesky_extend(matrix + raised * np.eye(count), factor, 0, count, RESOLVED):
                raised *= 10
            self._factor = lam, raised, factor
        return self._factor[1:]

    def shortfall(self, lam: float) -> float:
        clear = lam > _CLEAR * RESOLVED * self.gram.trace()
        return _MARGIN * self.part.shortfall if clear else np.inf

    def _vector(self, lam: float, v: Array) -> Array:
        """The stopping test and the next step ask for the same."""
        if lam != self._last[0] or not np.array_equal(v, self._last[1]):
            self._last = lam, v.copy(), self._solve(lam, v)
        return self._last[2]

    def _solve(self, lam: float, v: Array) -> Array:
        (raised, factor), back = self._at(lam), np.empty(v.size)
        self.B.rmatvec(solve_factored(factor, self.B @ self.part.solve(v[None])[0]), back)
        rest = self.part.solve((v - back)[None]) / raised
        null = self.part.unpenalised
        return np.asarray(rest + null.complete(np.inf, rest, null.fit(lam, v[None])))[0]

    @cached_property
    def _smooth(self) -> Streamed:
        """BK, which saves a solve with K for each vector once there are many."""
        rows = np.empty(self.B.shape)
        for first in range(0, len(rows), _STRIP):
            some = rows[first : first + _STRIP]
            block = self.part.solve(panels(self.B.rows(first, first + len(some))))
            some[:] = vectors(block)[: len(some)]
        return Streamed(rows, 1.0)

    def _block(self, lam: float, rows: Array) -> Array:
        (raised, factor), block, null = self._at(lam), panels(rows), self.part.unpenalised
        rest = self.part.solve(block)
        data = np.ascontiguousarray(vectors(self.B.matmat(rest)))
        data = panels(np.array([solve_factored(factor, y) for y in data]))
        if len(self.gram) <= _KEPT:
            rest -= self._smooth.rmatmat(data)
        else:
            rest -= self.part.solve(self.B.rmatmat(data))
        rest /= raised
        if null.images.size or null.hidden:
            rest += null.complete(np.inf, rest, null.fit(lam, block))
        return vectors(rest)[: len(rows)]
