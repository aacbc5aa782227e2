"""The part of x that L does not see: a background, which the data alone decides."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import product

import numpy as np

from .._linalg.basis import Basis
from .._operators import Operator
from .._operators.differences import Differences
from .._operators.gradient import recognise
from .._types import Array

# Each vector costs a product with A, and is stored with its image.
_MOST_VECTORS = 16
# A product is zero if it is within this many rounding errors of it.
_ROUNDINGS = 1e3


def _polynomials(length: int, count: int) -> Array:
    """Rows that span the polynomials of degree below `count`."""
    if count == length:
        return np.eye(length)
    return np.asarray(np.linspace(-1, 1, length) ** np.arange(count)[:, None])


class NullSpace:
    """What is known of L's null space. Everything is computed when first asked for.

    `gain` is a typical ‖Ax‖/‖x‖, against which a product counts as zero.
    """

    def __init__(self, A: Operator, L: Operator, gain: float) -> None:
        self._A, self._L, self.gain = A, L, gain

    @cached_property
    def differences(self) -> Differences | None:
        """L in closed form, if it has one."""
        return recognise(self._L)

    @property
    def _dimension(self) -> float:
        known = self.differences
        return math.prod(known.null_factors()) if known else math.inf

    def _vectors(self) -> Iterator[Array]:
        known, L = self.differences, self._L
        if known:
            counts = known.null_factors()
            if self._dimension > _MOST_VECTORS:
                counts = [min(known.order, length) for length in known.grid]
            if math.prod(counts) <= _MOST_VECTORS:
                for factors in product(*map(_polynomials, known.grid, counts)):
                    yield np.ravel(reduce(np.multiply.outer, factors))
            return
        n = L.domain.size  # Of any other L, try what smoothing penalties usually leave alone.
        typical = L.range.norm(L @ (np.random.default_rng(0).random(n) - 0.5))
        for vector in _polynomials(n, min(3, n)):
            if L.range.norm(L @ vector) <= _ROUNDINGS * L.precision * typical:
                yield vector

    @cached_property
    def bases(self) -> tuple[Basis, Basis]:
        """N in the null space, and the orthonormal Q = AN. What A does not see is left out."""
        A, vectors = self._A, list(self._vectors())
        N, Q = Basis(A.domain, len(vectors)), Basis(A.range, len(vectors))
        for vector in vectors:
            A.matvec(vector, Q.spare)
            coefficients = Q.orthonormalise(Q.spare)
            if coefficients[-1] > _ROUNDINGS * A.precision * self.gain * A.domain.norm(vector):
                N.add(-coefficients[:-1], vector)
                N.grow()[:] = vector / coefficients[-1]
                Q.grow()
        return N, Q

    @property
    def complete(self) -> bool:
        """Whether N is all of the null space. Then the minimiser is unique for every λ > 0."""
        return self._dimension <= _MOST_VECTORS and self.bases[0].size == self._dimension

    def fit(self, b: Array, coefficients: Array | None = None) -> tuple[Array, Array]:
        """The background x̄ = Nc, and b − Ax̄. By default c makes that least."""
        N, Q = self.bases
        x, rest = np.zeros(N.space.size), b.copy()
        if N.size:
            c = Q.project(b) if coefficients is None else coefficients
            N.add(c, x)
            Q.add(-c, rest)
        return x, rest

    def robust_fit(self, b: Array) -> tuple[Array, Array]:
        """As `fit`, in the 1-norm, so that outliers do not move it."""
        Q = self.bases[1]
        if not Q.size:
            return self.fit(b)
        data, columns = Q.space.sample(b), np.transpose([Q.space.sample(q) for q in Q.rows])
        roots, c = np.ones(data.size), np.zeros(Q.size)
        for _ in range(60):  # Reweighted least squares, which gains about a bit a step.
            c += np.linalg.lstsq(roots[:, None] * columns, roots * (data - columns @ c))[0]
            sizes = np.abs(data - columns @ c)
            if not np.median(sizes):
                break
            roots = np.maximum(sizes, 1e-3 * np.median(sizes)) ** -0.5
        return self.fit(b, c)
