"""Which sparse part to build, and how large a sketch. Costs are nominal, as in `costs.py`."""

import math
from collections.abc import Callable

import numpy as np

from .._linalg.graph import Graph
from .._linalg.panels import WIDTH
from .._objective import Objective
from .._operators import Operator
from .._operators.base import COLUMN_PROBES
from .._operators.dense import Streamed
from .._operators.differences import Differences
from .._preconditioners.sparse_part import TRANSFORMS, Inverter
from .._types import Array
from .costs import MULTIPLY_ADD, SHARE, Costs

_SMALL = 2048  # Up to this many unknowns a dense factor is cheap, and needs no kernel compiled.
_SET_UP, _BYTES = 600, 100  # For each entry of L: the time for a sparse part, and its memory.
_CYCLE = 9  # And a solve with it.
# A factor may have this many times the entries of LᵀL. Multigrid is poor for differences of higher
# order, so there the second figure holds.
_FILL = 10, 60
# Ordering the unknowns takes as long as building multigrid's levels. So it is not tried on a
# volume; nor on a surface where only a rough inverse is needed.
_VOLUME, _SURFACE = 2.5, 1.5
_MOST_NULL_VECTORS = 1024  # Each costs two products with A.

IN_A_BLOCK = 0.25  # What a product or a solve costs for each vector of a block, beside one alone.
_SUMS = 0.04  # A multiply-add in BKBᵀ.
_EIGENVALUES = 0.25  # Their decomposition, over the cube of its order.
TRIAL = 2 * WIDTH  # The rows after which the gains show how fast they fall.
# Iterations, for each root of the ratio by which M exceeds M̂. The last block's gain stands for the
# largest that the sketch has missed.
_STEPS = 4.0
_MOST_STEPS = 100  # A sketch that would leave more is no better than the diagonal of AᵀA.
_SOON = 4  # A sketch is waited for if it costs at most this many sparse parts.
# Nothing is known of the caller's operator. Its products are taken to be worth this many solves.
_FOREIGN = 10
# If AᵀA gathers in fewer than this share of all directions, differences rule the others, and plain
# iterations must carry them across the mesh. Those are then expected to take this many steps.
_GATHERED, _HARD = 0.1, 200


def most_fill(room: float, graph: Graph, rough: bool) -> float:
    """The entries that a factor may have. With 0, none is tried."""
    if graph.first_order and graph.dimension >= (_SURFACE if rough else _VOLUME):
        return 0.0
    return min(_FILL[not graph.first_order] * (graph.matrix.nnz + graph.diagonal.size), room / 12)


def most_null_vectors(A: Operator, room: float) -> float:
    return min(_MOST_NULL_VECTORS, room / (32 * sum(A.shape)))


def grid(problem: Objective) -> Differences | None:
    """L's differences, if cosine transforms are to invert LᵀL."""
    plain = problem.null_space.is_of(problem.L) and problem.penalty.quadratic
    known = problem.null_space.differences if plain else None
    if not known or problem.null_space.blocks > 1 or not problem.null_space.complete:
        return None
    factorized = known.order > 1 and len(known.grid) < 3 and problem.L.sparse
    return None if factorized else known


def _gram_size(L: Operator) -> float:
    """At most the entries of LᵀL. One long row can make it dense."""
    return min(float(np.sum(np.diff(L.tocsr().indptr) ** 2.0)), L.shape[1] ** 2)


def obstacle(problem: Objective, costs: Costs) -> str | None:
    """Why this problem gets no sparse part, if it gets none."""
    A, L = problem.A, problem.L
    if not problem.split.whole_x:
        return "a sparse part and a sketch need all of x on each rank"
    if problem.space.dimension <= _SMALL or (A.structure and problem.null_space.differences):
        return ""
    if problem.null_space.differences and A.has_entries and not A.dense:
        return ""  # A sparse A on a grid is cheaper than a sketch's transforms, and has its own.
    if grid(problem):
        return None if costs.room else ""
    if not L.sparse:
        return "a sparse part needs L as a sparse matrix"
    fits = _BYTES * L.cost <= 2 * costs.room
    fits = fits and problem.cache.get("LᵀL's size", lambda: _gram_size(L)) <= costs.room / 12
    return None if fits else "a sparse part would not fit in memory"


class Prices:
    """Of the sparse part and the sketch of one problem."""

    def __init__(self, problem: Objective, costs: Costs) -> None:
        A, L, known = problem.fast, problem.L, grid(problem)
        self._m, self._n = _, n = A.shape
        self._iteration, self._room = costs.iteration, costs.room
        self.lumped = _SET_UP * (L.cost + n) + costs.sparse_gram(L)
        self.part = 0.0 if known else self.lumped
        # Cosine transforms and multilevel scaling serve most grids, so there it must wait longer.
        self.diagonal = (
            self.lumped * (_SOON if known else 1) + COLUMN_PROBES / SHARE * costs.iteration
        )
        self._solve: float = TRANSFORMS * n * bool(known.order) if known else _CYCLE * (L.cost + n)
        product, regular = costs.product(A), problem.null_space.differences
        if not (problem.A.has_entries or regular):
            self._iteration += (more := max(_FOREIGN * self._solve - product, 0))
            product += more
        self._product = product * (IN_A_BLOCK if A.takes_blocks else 1)
        self._coupled = regular.order and A.dense if regular else L.cost > n
        self.solves = 1.0  # What the runs that share the sketch cost, beside one.
        self._alone, self._in_place = problem.split.team.size == 1, isinstance(A, Streamed)

    def learn(self, inverter: Inverter) -> float:
        """Take the true cost of a solve, which fill can raise. Returns what the factor cost."""
        self._solve = max(self._solve, inverter.cost)
        return MULTIPLY_ADD * inverter.operations

    def rows(self, first: float, end: float) -> float:
        each = self._product + IN_A_BLOCK * self._solve + _SUMS * self._n * (first + end) / 2
        return (end - first) * each

    def trial(self, rank: float) -> float:
        """Of the sparse part, and of the sketch that an A of that effective rank needs at least."""
        return self.part + self.rows(0, max(TRIAL, rank / 2))

    def whole(self) -> float:
        """Of taking all rows of A for the sketch."""
        m, n = self._m, self._n
        if not self._alone or 32 * m * m + 4 * m * n * (not self._in_place) > self._room:
            return math.inf
        return self.rows(0, m) - m * self._product * (1 if self._in_place else 0.5)

    def curve(self) -> float:
        """Of the sparse part, the whole sketch and its eigenvalues, which serve every λ."""
        return self.part + self.whole() + _EIGENVALUES * self._m**3

    def run(self, rows: float, excess: float) -> float:
        """Of a run with that many rows, where the gain that they miss is `excess` times λ."""
        iteration = self._iteration + 2 * self._solve + rows * self._n / 3
        steps = _STEPS * math.sqrt(1 + excess)
        return self.solves * steps * iteration if steps <= _MOST_STEPS else math.inf

    def best(self, gains: Array, lam: float) -> tuple[int, float]:
        """The size at which the rest of the run costs least, with −1 for all rows; and that cost.

        Gains are taken to go on falling with the power of the size that they have shown.
        """
        size, half = WIDTH * gains.size, gains.size // 2
        last, before = max(gains[-1], 0.0), gains[half - 1]
        power = math.log(before / last) / math.log(gains.size / half) if before > last > 0 else 0.0
        most = max(min(self._m, self._room / (12 * (self._m + self._n))), size)
        sizes = np.arange(size, most + 1, WIDTH, dtype=int).tolist()
        costs = {
            k: self.rows(size, k) + self.run(k, last / lam * (size / k) ** power) for k in sizes
        }
        costs[-1] = self.whole() + self.run(self._m, 0.0)
        return min(costs.items(), key=lambda pair: pair[1])

    def least_budget(self, rank: Callable[[], float]) -> float:
        """What a problem that is plainly hard may spend at once, before its iterations show it."""
        return _HARD * self._iteration if self._coupled and rank() < _GATHERED * self._n else 0.0

    def is_worth_the_wait(self, rank: float) -> bool:
        """Whether a sketch should be tried before the diagonal of AᵀA stands in for one."""
        return self.trial(rank) <= _SOON * self.part
