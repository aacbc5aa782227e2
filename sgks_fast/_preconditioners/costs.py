"""What an iteration and the factorizations of M = AᵀA + λLᵀL cost.

Costs are nominal nanoseconds, counted from sizes. No clock is read, so a run can be repeated.
"""

import math
from functools import cached_property

from .._objective import Objective
from .._operators import Operator
from .._operators.base import COLUMN_PROBES
from .._runtime import memory

_CALL = 1e5  # The Python around a factorization, or three products of a foreign operator.
_LOOP = 5e4  # The Python around an iteration; twice that with a line search.
_DENSE_PASS = 0.25  # An entry of a dense A in one iteration; that of a sparse A costs 1.
_OVERHEAD = 1e6  # SciPy's conversions and checks of a sparse matrix.
_BLAS, _SPARSE = 0.02, 10.0  # A multiply-add in a matrix product of each kind,
MULTIPLY_ADD = 0.1  # and in a banded or sparse factor.
_GSVD, _QR = 0.3, 0.15  # The decomposition, over n³ and over the rows times n².
# Sparse LU factors have this many entries in a row, over the root of the band, and each costs this.
_FILL, _LU = 12, 100
_ORDERING, _FACTOR_ENTRY = 250, 50  # An entry of a sparse M, and one of its factor.
_KERNELS = 2e7  # A sparse factor must save this much over a band, since it has kernels to compile.
_SEPARATORS = 4  # Its entries and operations are at least this times the band's square and cube.
_ENTRY = 10  # Making, copying or updating a number, in a vector or a matrix.
IN_A_BLOCK = 0.25  # What a product or a solve costs for each vector of a block, beside one alone.
# The entries of a matrix that is only a means to an end: 200 MB, or 5,000 unknowns.
_MOST_ENTRIES = 25e6
# A factor, which only a long run can earn, may take this share of the memory; so may AᵀA.
_MEMORY_SHARE = 1 / 16
_SHARE_OF_FREE = 1 / 8  # And no more than this, since a few such matrices are held at once.

# A measurement or a check may add this share to a run.
SHARE = 1 / 8
# What is spent on factors without being earned: as a matter of course; to check an answer where L
# is of an unknown kind; and where nothing else can vouch for it.
CHEAP, PRECAUTION, CERTAINTY = 2e7, 3e8, 3e9


class Costs:
    """Of one problem."""

    def __init__(self, problem: Objective) -> None:
        self._problem, self._operators = problem, (problem.A, problem.L)
        self._n = n = problem.space.dimension
        self.room = problem.cache.get("room", self._room)  # The bytes for a factor.
        self.most_entries = min(_MOST_ENTRIES, self.room / 12)
        products = map(
            self.product, (problem.fast, problem.L, *(each.C for each in problem.limits))
        )
        self.iteration = sum(products) + _ENTRY * n + _LOOP * (1 if problem.linear else 2)
        self.constraints = n - problem.freedom  # Each costs a solve with a new inverse.
        self.cholesky = self.dense_factor(n)  # Of a dense M that is at hand.

    def _room(self) -> float:
        team, whole = self._problem.split.team, self._problem.split.whole_x
        if not self._problem.may_factorize:
            return 0.0
        free = team.free_memory if 8 * self._n**2 > memory.NEGLIGIBLE else math.inf
        free = min(free, memory.allowance.get())
        return min(_MEMORY_SHARE * team.memory, _SHARE_OF_FREE * free) * whole

    @property
    def memory(self) -> float:
        """The bytes for a block of vectors."""
        return _SHARE_OF_FREE * min(self._problem.split.team.free_memory, memory.allowance.get())

    @staticmethod
    def product(B: Operator) -> float:
        """Of Bx and BᵀBx."""
        return B.cost * (_DENSE_PASS if B.by_blas else 1)

    @staticmethod
    def dense_factor(n: int) -> float:
        return _BLAS * n**3 / 3 + 2 * _ENTRY * n**2

    @property
    def diagonal(self) -> float:
        """The work after which measuring the diagonal of AᵀA adds no more than its `SHARE`."""
        passes = 1 + (1 if self._problem.A.has_entries else COLUMN_PROBES / 2)
        return passes / SHARE * self.iteration

    @staticmethod
    def dense_gram(B: Operator, n: int) -> float:
        identity = B.differences and not B.differences.order
        return 0.0 if identity else _BLAS * B.shape[0] * n**2

    @staticmethod
    def sparse_gram(B: Operator, products: float | None = None) -> float:
        """Of a sparse BᵀB with that many multiply-adds. By default its rows are equally full."""
        if products is None:
            rows = max(B.shape[0], 1) if B.has_entries else sum(B.shape)  # Its cost is a guess.
            products = B.cost * (B.cost / rows + _ENTRY)
        return _SPARSE * products

    @staticmethod
    def prefers_sparse(B: Operator, products: float | None) -> bool:
        """Whether BᵀB is the cheaper to form as a sparse product."""
        return Costs.sparse_gram(B, products) <= (Costs.dense_gram(B, B.shape[1]) or math.inf)

    def _gram(self, B: Operator) -> float:
        n = self._n
        if 8 * n * n > self.room or (not B.has_entries and B.shape[0] * n > 4 * self.most_entries):
            return math.inf
        if not B.has_entries:
            return self.dense_gram(B, n) + min(B.shape) * (B.cost + _CALL / 3)
        return min(self.dense_gram(B, n), _OVERHEAD + self.sparse_gram(B) + n * n)

    def reweighting(self, dense: bool) -> float:
        """Of forming BᵀB anew for each term that is not quadratic."""
        pairs = zip(self._operators, (self._problem.fit, self._problem.penalty), strict=True)
        changing = [B for B, term in pairs if not term.quadratic]
        changing += [limit.C for limit in self._problem.limits if not limit.bordering]
        return sum(self._gram(B) if dense else _OVERHEAD + self.sparse_gram(B) for B in changing)

    @staticmethod
    def active_set(k: int) -> float:
        """Of the kernel, for k unknowns."""
        return MULTIPLY_ADD * k**3 + _ENTRY * k**2

    def working_set(self, k: int, new: int) -> float:
        """Of a round with k columns, of which some are new."""
        A, rows = self._problem.A, self._problem.A.shape[0]
        gram = rows * (MULTIPLY_ADD * k * new + _ENTRY * k) if A.dense else A.cost
        gram = gram if A.dense or A.sparse else new * self.iteration
        fits = k * max(k, rows * A.dense) <= self.most_entries
        return self.iteration + gram + self.active_set(k) if fits else math.inf

    def qr(self, columns: int) -> float:
        """Of a dense factor of that many columns of A and L."""
        return _QR * (2 * self._n + columns) * columns**2 if self.gsvd < math.inf else math.inf

    @cached_property
    def grams(self) -> float:
        """Of dense AᵀA and LᵀL."""
        return _CALL + sum(map(self._gram, self._operators))

    @cached_property
    def gsvd(self) -> float:
        if self._n**2 > self.most_entries:
            return math.inf
        rows = sum(B.shape[0] for B in self._operators)
        return self.grams + _GSVD * self._n**3 + _QR * rows * self._n**2

    @property
    def pencil(self) -> float:
        """Of reducing M to a tridiagonal matrix."""
        return self.grams + 10 * self.cholesky if self._n**2 <= self.most_entries else math.inf

    def banded(self, width: int) -> float:
        entries = self._n * (width + 1.0)
        fits = 8 * entries <= self.room
        return entries * (MULTIPLY_ADD * width + 2 * _ENTRY) if fits else math.inf

    @staticmethod
    def ordering(entries: float) -> float:
        """Of the unknowns of a sparse M with that many entries."""
        return _KERNELS + _ORDERING * entries

    def sparse_factor(self, entries: float, operations: float) -> float:
        cost = _KERNELS + _FACTOR_ENTRY * entries + MULTIPLY_ADD * operations
        return cost if 12 * entries <= self.room else math.inf

    def augmented(self, width: int) -> float:
        """Of sparse LU factors that do not square L, where M has that band."""
        rows = self._n + self._problem.L.shape[0]
        entries = rows * _FILL * math.sqrt(width + 1)
        return _OVERHEAD + _LU * entries if 12 * entries <= self.room else math.inf

    @cached_property
    def survey(self) -> float:
        """Of finding the band, with the least that its factor could cost."""
        A, known = self._problem.A, self._problem.L.differences
        width = self._n // max(known.grid) if known and all(known.weights) else 0
        width = max(width, A.cost // A.shape[0] - 1 if A.has_entries else 0)
        sparse = self.sparse_factor(_SEPARATORS * width**2, _SEPARATORS * width**3)
        least = min(self.banded(width), sparse + self.ordering(A.cost + self._problem.L.cost))
        unknown = (
            min(B.shape) * (B.cost + _CALL / 3) for B in self._operators if not B.has_entries
        )
        return 2 * _OVERHEAD + sum(map(self.sparse_gram, self._operators)) + sum(unknown) + least
