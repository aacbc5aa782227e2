"""The matrix M = AᵀA + λLᵀL of a problem, and what its factorizations would cost.

Costs are nominal nanoseconds, counted from sizes. No clock is read, so a run can be repeated.
"""

import math
import weakref
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._input.problem import Tikhonov
from .._operators import Operator
from .._runtime.clock import timed
from .._types import Array
from .cholesky import Cholesky, dense_blocks, lower_band
from .diagonal import Diagonal
from .gsvd import GSVD
from .spectral import Spectral

_CALL = 1e5  # The Python around one iteration, or a few products of a foreign operator.
_OVERHEAD = 2e6  # Of any factorization: SciPy's conversions and checks.
_BLAS, _BANDED, _SPARSE = 0.02, 0.1, 10.0  # A multiply-add in a matrix product of each kind.
_GSVD, _QR = 0.3, 0.15  # The decomposition, over n³ and over the rows times n².
# The entries of a matrix that is only a means to an end: 200 MB, or 5,000 unknowns.
_MOST_ENTRIES = 25e6
# A dense factor, which only a long run can earn, may take this share of the memory; so may AᵀA.
_MEMORY_SHARE = 1 / 16

# What is spent to check an answer: as a matter of course; where L is of an unknown kind; and where
# nothing else can vouch for it.
TRIFLE, PRECAUTION, CERTAINTY = 2e7, 3e8, 3e9


class Normal:
    """Factorizes M when a budget allows it, and keeps what it has made."""

    def __init__(self, problem: Tikhonov) -> None:
        self._problem, self._operators = problem, (problem.A, problem.L)
        self._n = n = problem.space.dimension
        self._memory = problem.split.team.memory * problem.split.whole_x  # For factors.
        self._most = min(_MOST_ENTRIES, self._memory / 200)
        self.iteration_cost = problem.products.A.cost + problem.L.cost + 10 * n + _CALL
        self._cholesky: Cholesky | None = None
        self._made: set[str] = set()
        self.spent, self.small = 0.0, self.gsvd_cost <= TRIFLE

    @cached_property
    def diagonal(self) -> Diagonal:
        return Diagonal(self._problem)

    @cached_property
    def spectral(self) -> Spectral | None:
        """If x lies on a known grid."""
        known, itself = self._problem.null_space.differences, weakref.proxy(self)
        if known is None or not (known.order or self._problem.A.blur):
            return None
        return Spectral(self._problem, known, lambda: itself.diagonal)

    def definite(self, lam: float) -> bool:
        """Whether M is known to have no null space."""
        return lam > 0 and self._problem.null_space.complete

    @cached_property
    def _dense_cost(self) -> float:
        """Of dense AᵀA and LᵀL."""
        n, total, room = self._n, _OVERHEAD, _MEMORY_SHARE * self._memory
        for B in self._operators:
            if 8 * n * n > room or (not B.has_entries and B.shape[0] * n > 4 * self._most):
                return math.inf
            total += min(_BLAS * B.shape[0] * n * n, self._sparse_cost(B) + n * n)
            total += 0 if B.has_entries else n * (B.cost + _CALL / 3)
        return total

    @staticmethod
    def _sparse_cost(B: Operator) -> float:
        """Of BᵀB, if its rows are equally full."""
        return _SPARSE * B.cost * (B.cost / max(B.shape[0], 1) + 10) if B.has_entries else math.inf

    @cached_property
    def gsvd_cost(self) -> float:
        rows = sum(B.shape[0] for B in self._operators)
        if self._n**2 > self._most:
            return math.inf
        return self._dense_cost + _GSVD * self._n**3 + _QR * rows * self._n**2

    @cached_property
    @timed("preconditioner")
    def gsvd(self) -> GSVD:
        self._made.add("gsvd")
        return GSVD(self._problem)

    def _sparse_gram(self, B: Operator) -> Any:
        """BᵀB, if B is sparse and that is the cheaper way to it."""
        matrix = B.tocsr()
        if matrix is None:
            return None
        work = float(np.sum(np.diff(matrix.indptr).astype(float) ** 2))
        dense = _BLAS * B.shape[0] * self._n**2
        fits = min(work, self._n**2) <= self._most
        return matrix.T @ matrix if fits and _SPARSE * work <= dense else None

    @cached_property
    def _sparse_grams(self) -> list[Any]:
        return [self._sparse_gram(B) for B in self._operators]

    @cached_property
    def _band(self) -> tuple[Array, int]:
        """The place of each unknown that makes M narrowest, and the width below the diagonal."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        n = self._n
        pattern = sp.csr_array(abs(self._sparse_grams[0]) + abs(self._sparse_grams[1]))
        entries, order = pattern.tocoo(), reverse_cuthill_mckee(pattern, symmetric_mode=True)
        places = np.arange(n), np.argsort(order)
        widths = [int((place[entries.row] - place[entries.col]).max(initial=0)) for place in places]
        return places[int(np.argmin(widths))], min(widths)

    @cached_property
    def _bands(self) -> list[Array]:
        return [lower_band(gram, *self._band) for gram in self._sparse_grams]

    def _dense_gram(self, B: Operator) -> Array:
        gram, step = np.zeros((self._n, self._n)), max(int(self._most / self._n / 8), 1)
        if (
            self._sparse_cost(B) < _BLAS * B.shape[0] * self._n**2
            and (rows := B.tocsr()) is not None
        ):
            columns = rows.T.tocsr()
            for j in range(0, self._n, step):
                gram[j : j + step] = (columns[j : j + step] @ rows).toarray()
        else:
            for block in dense_blocks(B):
                gram += block.T @ block
        return gram

    @cached_property
    def _grams(self) -> list[Any]:
        pairs = zip(self._operators, self._sparse_grams, strict=True)
        return [
            B.range.sum(self._dense_gram(B.local)) if gram is None else gram.tocoo()
            for B, gram in pairs
        ]

    def _dense(self, lam: float) -> Array:
        matrix = np.zeros((self._n, self._n))
        for factor, gram in zip((lam, 1.0), self._grams[::-1], strict=True):
            if sp.issparse(gram):
                matrix[gram.row, gram.col] += factor * gram.data
            else:
                matrix += gram if factor == 1 else factor * gram
        return matrix

    def _band_cost(self, width: int) -> float:
        entries = self._n * (width + 1.0)
        return (
            entries * (_BANDED * width + 20)
            if entries <= max(self._most / 3, 4 * self._n)
            else math.inf
        )

    @cached_property
    def _survey_cost(self) -> float:
        """Of finding the band, with the least that its factor could cost."""
        known = self._problem.L.differences
        width = self._n // max(known.grid) if known and all(known.weights) else 0
        width = max(width, self._problem.A.cost // self._problem.A.shape[0] - 1)
        return _OVERHEAD + sum(map(self._sparse_cost, self._operators)) + self._band_cost(width)

    def _cheapest(self, budget: float) -> tuple[float, bool]:
        """The cost of the cheaper Cholesky factor, and whether that is the banded one."""
        dense = _BLAS * self._n**3 / 3 + 10 * self._n**2
        dense += 0 if "dense" in self._made else self._dense_cost
        if "banded" not in self._made and not self._survey_cost <= min(budget, dense):
            return dense, False
        if any(gram is None for gram in self._sparse_grams):
            return dense, False
        banded = self._band_cost(self._band[1])
        return min(dense, banded), banded < dense

    def cholesky_cost(self, budget: float) -> float:
        """Of a factor made from nothing. The band is looked for only if `budget` allows it."""
        cost, banded = self._cheapest(budget)
        return cost + self._survey_cost if banded else cost

    @timed("preconditioner")
    def _factorize(self, lam: float, banded: bool, extra: Array | None = None) -> Cholesky:
        self._made.add("banded" if banded else "dense")
        order = np.argsort(self._band[0]) if banded else None

        def matrix() -> Array:
            entries = self._bands[0] + lam * self._bands[1] if banded else self._dense(lam)
            if extra is not None:
                diagonal = entries[0] if banded else np.einsum("ii->i", entries)
                diagonal += extra[order] if banded else extra
                diagonal[np.isinf(diagonal)] = 0.0
            return entries

        return Cholesky(matrix, lam, order)

    def series_cost(self, count: int, budget: float) -> float:
        """Of that many factors from `shifted`, with what they share."""
        cost, banded = self._cheapest(budget / count)
        shared = 0.0 if banded or "dense" in self._made else self._dense_cost
        return (
            shared + count * (cost - shared + 4 * self.iteration_cost) if cost < math.inf else cost
        )

    def shifted(self, lam: float, extra: Array, budget: float) -> Cholesky:
        """The factor of M + diag(extra). An infinite entry takes its unknown out."""
        return self._factorize(lam, self._cheapest(budget)[1], extra)

    def factorization(self, lam: float, budget: float) -> Cholesky | GSVD | None:
        """The best factorization at about this λ that is at hand, or costs at most `budget`.

        A Cholesky factor of a nearly singular M is returned only if M is known to be definite: it
        would otherwise add to the part of x in the null space.
        """
        if "gsvd" in self._made:
            return self.gsvd
        if self._cholesky is None or not self._cholesky.near(lam):
            cost, banded = self._cheapest(budget)
            if cost > budget:
                return None
            self._cholesky = None  # Free its memory first.
            self._cholesky, self.spent = self._factorize(lam, banded), self.spent + cost
        if not self._cholesky.exact_at(lam) and self.gsvd_cost <= budget:
            return self.gsvd
        return self._cholesky if self._cholesky.exact_at(lam) or self.definite(lam) else None
