"""Whether a problem can have a sparse part, which inverts LᵀL, and what that costs."""

import math
from functools import cached_property, partial

import numpy as np

from .._linalg.graph import Graph
from .._linalg.space import EPS
from .._objective import Objective
from .._operators import Operator
from .._operators.base import COLUMN_PROBES
from .._operators.differences import Differences
from .._types import Array
from .costs import SHARE, Costs
from .model import Model
from .sparse_part import TRANSFORMS, Mesh, SparsePart, on_a_grid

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

SOON = 4  # A better inverse is worth this many sparse parts.
_DIAGONAL = 2.0  # Columns that overlap less are apart, but for the error of their probed lengths.
_ROUNDINGS = 100.0  # A column within this many rounding errors of zero is that, as after an FFT.
# Nothing is known of the caller's operator. Its products are taken to be worth this many solves.
_FOREIGN = 10
# If AᵀA gathers in fewer than this share of all directions, differences rule the others, and plain
# iterations must carry them across the mesh. Those are then expected to take this many steps.
_GATHERED, _HARD = 0.1, 200


def _most_fill(room: float, graph: Graph, rough: bool) -> float:
    """The entries that a factor may have. With 0, none is tried."""
    if graph.first_order and graph.dimension >= (_SURFACE if rough else _VOLUME):
        return 0.0
    return min(_FILL[not graph.first_order] * (graph.matrix.nnz + graph.diagonal.size), room / 12)


def _concentration(A: Operator, scale: Array | float = 1.0) -> float:
    """n·‖N‖²/trace(N)² for N = AᵀA with scaled columns: n over its effective rank."""
    z, out = A.domain.random(np.random.default_rng(0)), A.domain.empty()
    trace = A.fused(scale * z, None, None, out)
    return A.domain.norm(scale * out / trace) ** 2 * z.size if trace else 1.0


def _grid(problem: Objective) -> Differences | None:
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


def _obstacle(problem: Objective, costs: Costs) -> str | None:
    """Why this problem gets no sparse part, if it gets none."""
    A, L = problem.A, problem.L
    if not problem.split.whole_x:
        return "inverting LᵀL and sketching A need all of x on each rank"
    if problem.space.dimension <= _SMALL or (A.structure and problem.null_space.differences):
        return ""
    if problem.null_space.differences and A.has_entries and not A.dense:
        return ""  # A sparse A on a grid is cheaper than a sketch's transforms, and has its own.
    if _grid(problem):
        return None if costs.room else ""
    if not L.sparse:
        return "inverting LᵀL needs L as a sparse matrix"
    fits = _BYTES * L.cost <= 2 * costs.room
    fits = fits and problem.cache.get("LᵀL's size", lambda: _gram_size(L)) <= costs.room / 12
    return None if fits else "a factor or multigrid cycle for LᵀL would not fit in memory"


class Parts:
    """What the rungs with a sparse part share. Its prices exist only if `obstacle` is None."""

    def __init__(self, model: Model) -> None:
        self._problem, self._costs = problem, costs = model.problem, model.costs
        self.obstacle, self._known = _obstacle(problem, costs), None
        if self.obstacle is not None:
            return
        L, n, known = problem.L, problem.space.dimension, _grid(problem)
        self.lumped, self._known = _SET_UP * (L.cost + n) + costs.sparse_gram(L), known
        self.price = 0.0 if known else self.lumped  # Of the part for LᵀL alone.
        self.solve: float = TRANSFORMS * n * bool(known.order) if known else _CYCLE * (L.cost + n)
        self.product = costs.product(problem.fast)
        told = problem.A.has_entries or problem.null_space.differences
        more = 0.0 if told else max(_FOREIGN * self.solve - self.product, 0)
        self.product, self.iteration = self.product + more, costs.iteration + more

    @cached_property
    def rank(self) -> float:
        """The effective rank of AᵀA."""
        A = self._problem.fast
        return A.shape[1] / self._problem.cache.get("rank", lambda: _concentration(A), A)

    @property
    def hardness(self) -> float:
        """What the iterations of a plainly hard problem will cost; and 0 for any other."""
        if self.obstacle is not None:
            return 0.0
        problem, n = self._problem, self._problem.space.dimension
        regular = problem.null_space.differences
        coupled = regular.order and problem.fast.dense if regular else problem.L.cost > n
        return _HARD * self.iteration if coupled and self.rank < _GATHERED * n else 0.0

    @cached_property
    def mesh(self) -> Mesh:
        A, L, room = self._problem.A, self._problem.L, self._costs.room
        limits = partial(_most_fill, room), min(_MOST_NULL_VECTORS, room / (32 * sum(A.shape)))
        return self._problem.cache.get("mesh", lambda: Mesh(A, L, *limits))

    def serves(self, part: SparsePart) -> bool:
        """A part never moves x where neither term sees it, but a constraint may need that."""
        return not (part.unpenalised.hidden and self._problem.constraints)

    def is_definite(self, lam: float) -> bool:
        """Whether the mesh shows that M is."""
        usable = lam > 0 and self.obstacle is None and self._problem.L.sparse
        return usable and self.mesh.is_definite()

    @cached_property
    def of_the_penalty(self) -> SparsePart | None:
        """Of LᵀL alone."""
        problem, known = self._problem, self._known
        if known:
            null = problem.null_space.bases[0].rows
            return problem.cache.get("part", lambda: on_a_grid(problem.A, problem.L, known, null))
        if part := problem.cache.get("part", self.mesh.part):
            self.solve = max(self.solve, part.inverter.cost)  # Fill can raise it.
        return part if part and self.serves(part) else None

    @cached_property
    def columns(self) -> tuple[Array, float]:
        """The diagonal of AᵀA, and how much its columns overlap."""
        cache, A = self._problem.cache, self._problem.fast
        squares = cache.get("columns of A", self._problem.A.column_squares)
        squares = squares * (squares > (_ROUNDINGS * EPS) ** 2 * squares.max())
        scale = np.where(squares > 0, squares, math.inf) ** -0.5
        return squares, cache.get("overlap", partial(_concentration, A, scale), A)

    def is_diagonal(self, funds: float) -> bool:
        """Whether AᵀA is nearly that, as for samples. It is measured once the funds allow it."""
        wait = self.lumped * (SOON if self._known else 1)
        wait += COLUMN_PROBES / SHARE * self._costs.iteration
        measured = "columns" in vars(self) or funds >= wait
        if self._problem.fast.dense or not (self._problem.L.sparse and measured):
            return False
        squares, overlap = self.columns
        return bool(overlap * np.mean(squares > 0) < _DIAGONAL)
