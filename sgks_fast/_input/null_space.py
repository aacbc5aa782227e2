"""The part of x that L does not see: a background, which the data alone decides."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import product

import numpy as np
import scipy.linalg

from .._linalg.basis import Basis, BlockBasis
from .._linalg.space import Space
from .._operators import Operator
from .._operators.differences import Differences
from .._operators.gradient import recognise
from .._runtime.cache import Cache
from .._types import Array
from .pieces import Pieces, pieces

# Each vector costs a product with A, and is stored with its image.
_MOST_VECTORS = 16
_MOST_PIECES = 64  # Of an L that is not on a grid, and that leaves something alone on each.
_SETTLED = 1e-3  # Of the median deviation. Its root is the accuracy that a robust fit needs.
_DISTINCT = 1e-6  # A guess repeats the others if only this share of it is new.
_SMALL = 1024  # Up to this many unknowns, a decomposition finds a null space that is no polynomial.
# A product is zero if it is within this many rounding errors of it.
_ROUNDINGS = 1e3


def _polynomials(length: int, count: int) -> Array:
    """Rows that span the polynomials of degree below `count`."""
    if count == length:
        return np.eye(length)
    return np.asarray(np.linspace(-1, 1, length) ** np.arange(count)[:, None])


def split(A: Operator, vectors: Sequence[Array], least: float) -> tuple[Basis, Basis, Basis]:
    """Their span as N, whose images Q = AN are orthonormal, and an orthonormal rest.

    A shrinks that rest to `least` times its length, or less.
    """
    N, Q, hidden = (Basis(space, len(vectors)) for space in (A.domain, A.range, A.domain))
    for vector in map(np.copy, vectors):
        A.matvec(vector, Q.spare)
        coefficients, size = Q.orthonormalise(Q.spare), A.domain.norm(vector)
        N.add(-coefficients[:-1], vector)
        if coefficients[-1] > least * size:
            N.grow()[:] = vector / coefficients[-1]
            Q.grow()
        elif A.domain.norm(vector) > _DISTINCT * size and hidden.orthonormalise(vector)[-1]:
            hidden.grow()[:] = vector
    return N, Q, hidden


class NullSpace:
    """What is known of L's null space. Everything is computed when first asked for.

    `gain` is a typical ‖Ax‖/‖x‖, against which a product counts as zero. If the unknowns have been
    multiplied by units, `before` has the null space that they had, and those.
    """

    def __init__(
        self,
        A: Operator,
        L: Operator,
        gain: float,
        cache: Cache,
        before: "tuple[NullSpace, Array] | None" = None,
    ) -> None:
        self._A, self._L, self.gain, self._cache, self._before = A, L, gain, cache, before

    def is_of(self, L: Operator) -> bool:
        """Whether that is the caller's L, and not a weighted form of it."""
        return L is self._L

    @cached_property
    def blocks(self) -> int:
        """The number of slices, if neither A nor L couples them: each then has a background."""
        known = self.differences if self._A.slices > 1 else None
        if not known or len(known.grid) < 2 or known.grid[0] != self._A.slices or known.weights[0]:
            return 1
        return known.grid[0] if self._dimension <= _MOST_VECTORS * known.grid[0] else 1

    @cached_property
    def differences(self) -> Differences | None:
        """L in closed form, if it has one."""
        return self._cache.get("differences", lambda: recognise(self._L))

    @property
    def pieces(self) -> Pieces | None:
        """Of an L that has no closed form."""
        return None if self.differences else self._cache.get("pieces", lambda: pieces(self._L))

    @cached_property
    def _dimension(self) -> float:
        if self._before:
            return self._before[0]._dimension
        known = self.differences
        return math.prod(known.null_factors()) if known else math.inf

    def _planes(self, known: Differences) -> slice:
        """The part of the grid's first axis that this process holds."""
        space, plane = self._A.domain, math.prod(known.grid[1:])
        return slice(space.offset // plane, (space.offset + space.size) // plane)

    def _on_the_grid(self, known: Differences) -> Iterator[Array]:
        counts = known.null_factors()
        if self._dimension > _MOST_VECTORS:
            counts = [min(known.order, length) for length in known.grid]
        if math.prod(counts) <= _MOST_VECTORS:
            for factors in product(*map(_polynomials, known.grid, counts)):
                here = factors[0][self._planes(known)], *factors[1:]
                yield np.ravel(reduce(np.multiply.outer, here))

    def _guesses(self, pieces: Pieces) -> Iterator[Array]:
        """What smoothing penalties usually leave alone, on each piece or else on all together."""
        n, free = pieces.labels.size, np.flatnonzero(pieces.free)
        parts = (
            [pieces.labels == k for k in free] if free.size <= _MOST_PIECES else [np.ones(n, bool)]
        )
        for part in parts:
            for values in _polynomials(size := int(part.sum()), min(3, size)):
                np.place(vector := np.zeros(n), part, values)
                yield vector

    def _in_units(self, before: "NullSpace", units: Array) -> Iterator[Array]:
        """Here differences may be of weighted unknowns, which leaves no polynomial alone."""
        L, pieces = self._L, before.pieces
        if not (pieces and (pieces.free & ~pieces.differenced & (pieces.sizes > 1)).any()):
            return (vector * units for vector in before.vectors)
        lengths = np.sqrt(L.column_squares())
        lengths[lengths == 0] = 1.0
        if units.size <= _SMALL and L.shape[0] <= _MOST_VECTORS * _SMALL:
            null = scipy.linalg.null_space(L.toarray() / lengths, _ROUNDINGS * L.precision)
            return iter(null.T[:_MOST_PIECES] / lengths)
        links = np.bincount(L.tocsr().indices, minlength=units.size) if L.sparse else 1
        even = np.maximum(links, 1) ** 0.5 / lengths  # Right for first differences.
        return self._null(each for v in self._guesses(pieces) for each in (v * even, v * units))

    def _null(self, guesses: Iterable[Array]) -> Iterator[Array]:
        L, noise = self._L, np.random.default_rng(0).random(self._L.domain.size) - 0.5
        for vector in guesses:
            typical = L.range.norm(L @ (noise * vector))
            if L.range.norm(L @ vector) <= _ROUNDINGS * L.precision * typical:
                yield vector

    def _find(self) -> list[Array]:
        if self._before:
            return list(self._in_units(*self._before))
        if self.differences:
            return list(self._on_the_grid(self.differences))
        return list(self._null(self._guesses(self.pieces)))  # type: ignore[arg-type]

    @property
    def vectors(self) -> list[Array]:
        """Those that are known. A grid's are not kept, since a volume's would take much memory."""
        return self._find() if self.differences else self._cache.get("null vectors", self._find)

    def _block_bases(self, known: Differences) -> tuple[BlockBasis, BlockBasis]:
        """Gram–Schmidt in all slices at once."""
        A, factors = self._A, map(_polynomials, known.grid[1:], known.null_factors()[1:])
        vectors = [np.ravel(reduce(np.multiply.outer, each)) for each in product(*factors)]
        count = A.domain.size // vectors[0].size
        N = np.repeat(np.array(vectors)[:, None], count, axis=1)
        Q = np.array([(A @ vector.ravel()).reshape(count, -1) for vector in N])
        for j, vector in enumerate(vectors):
            for i in 2 * list(range(j)):
                along = np.einsum("ki,ki->k", Q[i], Q[j])[:, None]
                Q[j] -= along * Q[i]
                N[j] -= along * N[i]
            lengths = np.linalg.norm(Q[j], axis=1, keepdims=True)
            seen = lengths > _ROUNDINGS * A.precision * self.gain * np.sum(vector**2) ** 0.5
            for block in (N[j], Q[j]):
                block /= np.where(seen, lengths, np.inf)
        return BlockBasis(A.domain, N), BlockBasis(A.range, Q)

    @cached_property
    def _split(self) -> tuple[Basis, Basis, Basis]:
        """N and Q as in `bases`, and an orthonormal basis of what A does not see either."""
        return split(self._A, self.vectors, _ROUNDINGS * self._A.precision * self.gain)

    @cached_property
    def bases(self) -> tuple[Basis, Basis] | tuple[BlockBasis, BlockBasis]:
        """N in the null space, and the orthonormal Q = AN. What A does not see is left out."""
        if self.differences and self.blocks > 1:
            return self._block_bases(self.differences)
        return self._split[:2]

    @property
    def is_zero(self) -> bool:
        """Whether L is known to see every x."""
        return self._dimension == 0

    @cached_property
    def complete(self) -> bool:
        """Whether N is all of the null space. Then the minimiser is unique for every λ > 0."""
        few = self._dimension <= _MOST_VECTORS * self.blocks
        return self.is_zero or (few and self.bases[0].size == self._dimension)

    @property
    def hides(self) -> bool:
        """Whether a vector is known that neither A nor L sees."""
        return not self.is_zero and self.blocks == 1 and self.hidden.size > 0

    def fit(self, b: Array, coefficients: Array | None = None) -> tuple[Array, Array]:
        """The background x̄ = Nc, and b − Ax̄. By default c makes that least."""
        x, rest = np.zeros(self._A.domain.size), b.copy()
        if not self.is_zero and self.bases[0].size:
            N, Q = self.bases
            c = Q.project(b) if coefficients is None else coefficients
            N.add(c, x)
            Q.add(-c, rest)
        return x, rest

    @property
    def may_hide(self) -> bool:
        """Whether it does, or L has too few rows for all of its null space to be known."""
        return self.hides or self._L.shape[0] + self.bases[0].size < self._L.shape[1]

    @property
    def hidden(self) -> Basis:
        """Orthonormal, of those vectors."""
        return self._split[2]

    def without_hidden(self, x: Array) -> Array:
        """In place: less its part that neither A nor L sees."""
        if self.hides:
            self.hidden.add(-self.hidden.project(x), x)
        return x

    def part_of(self, x: Array) -> Array:
        """The nearest vector in range(N); zero where each slice has its own."""
        N, part = self.bases[0], np.zeros(x.size)
        if isinstance(N, Basis) and N.size:
            gram = np.array([N.project(row) for row in N.rows])
            scale = gram.diagonal() ** -0.5
            N.add(
                scale * np.linalg.lstsq(scale[:, None] * gram * scale, scale * N.project(x))[0],
                part,
            )
        return part

    def robust_fit(self, b: Array) -> tuple[Array, Array]:
        """As `fit`, in the 1-norm, so that outliers do not move it."""
        Q = self.bases[1]
        if not Q.size:
            return self.fit(b)
        if isinstance(Q, Basis):
            return self.fit(b, _least_deviations(Q.space, Q.rows, b))
        space, blocks = Space(Q.rows.shape[2]), enumerate(b.reshape(Q.rows.shape[1:]))
        return self.fit(
            b, np.transpose([_least_deviations(space, Q.rows[:, k], v) for k, v in blocks])
        )


def _least_deviations(space: Space, rows: Array, b: Array) -> Array:
    """The combination of the rows that is nearest to a sample of b, in the 1-norm."""
    data, columns = space.sample(b), np.transpose([space.sample(q) for q in rows])
    roots, c = np.ones(data.size), np.zeros(len(rows))
    for _ in range(60):  # Reweighted least squares, which gains about a bit a step.
        c += (step := np.linalg.lstsq(roots[:, None] * columns, roots * (data - columns @ c))[0])
        least = _SETTLED * np.median(sizes := np.abs(data - columns @ c))
        if not least or np.abs(columns @ step).max() <= _SETTLED**0.5 * np.median(sizes):
            break
        roots = np.maximum(sizes, least) ** -0.5
    return c
