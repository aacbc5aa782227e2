"""The inverse of λLᵀL plus a diagonal: by a factor, a multigrid cycle or cosine transforms."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._linalg.graph import Graph
from .._linalg.modes import filtered
from .._linalg.multigrid import Multigrid
from .._linalg.panels import WIDTH, down, panels, vectors
from .._linalg.space import EPS
from .._linalg.sparse_factor import Analysis, SparseFactor
from .._operators import Operator
from .._operators.differences import Differences
from .._runtime.cache import Cache
from .._types import Array
from .unpenalised import Unpenalised

TRANSFORMS = 30  # The multiply-adds to the cosine modes and back, for each unknown.
# LᵀL cannot tell from zero what it shrinks to this share of what its diagonal does.
_UNRESOLVED = 1e-14
_CYCLE = 4.0  # The shortfall of a multigrid cycle, on first differences.
_COMPUTED = 1e-10  # The precision of a null vector that comes from a factor.


class Inverter(Protocol):
    name: str
    cost: float  # Multiply-adds for one vector,
    operations: float  # and for a factor, if one was made.

    def solve(self, block: Array) -> Array:
        """For panels, or for one vector as (1, n). The block is left as it is."""


class SparsePart(NamedTuple):
    """`inverter` is for a matrix that was tied down wherever it was singular."""

    inverter: Inverter
    unpenalised: Unpenalised
    squares: Array  # The diagonal of LᵀL.
    shortfall: float  # The factor by which the inverter may fall short of the inverse.

    def solve(self, block: Array) -> Array:
        """K times the block, where K inverts LᵀL on the x whose data no null vector could fit."""
        null = self.unpenalised
        block = null.without_pull(block)
        return null.without_fit(null.complete(1.0, block, self.inverter.solve(block)))


class Cosines:
    """The pseudoinverse of LᵀL on a grid; for second differences, but for the boundary."""

    operations = 0.0

    def __init__(self, known: Differences) -> None:
        self.name = "cosine transforms" if known.order else "the identity"
        self.cost: float = TRANSFORMS * math.prod(known.grid) * bool(known.order)
        self._known, spectrum = known, known.spectrum()
        self._gains = 1 / np.where(spectrum > 0, spectrum, np.inf).ravel()

    def solve(self, block: Array) -> Array:
        grid, gains = self._known.grid, down(self._gains, block)
        if not self._known.order:
            return np.asarray(gains * block)
        image = np.array(block.reshape(len(block), *grid, -1), order="C")
        axes = range(1, len(grid) + 1)
        return filtered(image, self._gains.reshape(*grid, 1), axes).reshape(block.shape)


def on_a_grid(A: Operator, L: Operator, known: Differences, null_vectors: Array) -> SparsePart:
    squares, shortfall = np.full(A.shape[1], known.largest_gain), 1 if known.order < 2 else math.inf
    return SparsePart(
        Cosines(known), Unpenalised(A, L, null_vectors, squares, EPS), squares, shortfall
    )


class Mesh:
    """Makes the sparse parts of one A and L.

    `most_fill` gives the entries that a factor may have, for an exact or a rough inverse.
    """

    def __init__(
        self, A: Operator, L: Operator, most_fill: Callable[[Graph, bool], float], most_null: float
    ) -> None:
        self._A, self._L, matrix, self._cache = A, L, L.tocsr(), Cache()
        self._most_fill, self._most_null = most_fill, most_null
        self.graph = Graph(matrix.T.tocsr() @ matrix)

    def _inverter(self, matrix: Any, tied: Array, rough: bool) -> SparseFactor | Multigrid:
        ties, diagonal = np.zeros(matrix.shape[0]), matrix.diagonal()
        ties[tied] = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)[tied]
        matrix = matrix + sp.diags_array(ties, format="csr") if tied.size else matrix
        if most := self._most_fill(self.graph, rough):
            analysis = self._cache.get("analysis", lambda: Analysis(self.graph.matrix, most))
            if analysis.entries < math.inf:
                return SparseFactor(matrix, analysis)
        return Multigrid(matrix, self.graph.smooth, not (rough and self.graph.is_even))

    def _unresolved(self, factor: SparseFactor) -> Array:
        """An unknown to tie for each null vector that rounding has hidden from the pivots."""
        roots = np.sqrt(self.graph.diagonal)
        modes = np.random.default_rng(0).standard_normal((roots.size, WIDTH))
        for _ in range(2):  # Inverse iteration.
            solved = vectors(factor.solve(panels(roots * modes.T)))
            modes = np.linalg.qr((roots * solved).T)[0]
        images = vectors(self._L.matmat(panels(factor.scale * modes.T)))
        _, sizes, turn = np.linalg.svd(np.linalg.qr(images.T, mode="r"), full_matrices=False)
        null = turn[sizes**2 < _UNRESOLVED] @ modes.T
        if not len(null):
            return np.empty(0, int)
        return np.asarray(scipy.linalg.qr(null, mode="r", pivoting=True)[1][: len(null)])

    @cached_property
    def _on_pieces(self) -> Array:
        rows = np.zeros((len(self.graph.pieces), self.graph.diagonal.size))
        for row, piece in zip(rows, self.graph.pieces, strict=True):
            row[piece] = self.graph.smooth[piece]
        return rows

    @cached_property
    def _unpenalised(self) -> Unpenalised:
        return Unpenalised(self._A, self._L, self._on_pieces, self.graph.diagonal, EPS)

    def _is_clear(self) -> bool:
        """Whether the pieces are few, and L has rows enough to leave little else alone."""
        (p, n), count = self._L.shape, len(self.graph.pieces)
        return count <= self._most_null and p + count + WIDTH >= n

    def is_definite(self) -> bool:
        """Whether M is known to be, for any λ > 0."""
        return self.graph.first_order and self._is_clear() and not self._unpenalised.hidden

    def part(self, lam: float = 1.0, lumped: Array | None = None) -> SparsePart | None:
        """Of λLᵀL + diag(lumped). None if what L leaves alone is too much, or is not clear."""
        graph, n, rough = self.graph, self._L.shape[1], lumped is not None
        if not self._is_clear():
            return None
        matrix = lam * graph.matrix
        if lumped is not None:
            matrix = matrix + sp.diags_array(lumped, format="csr")
        loose = [piece for piece in graph.pieces if lumped is None or not lumped[piece].any()]
        tied = np.array([piece[np.argmax(graph.diagonal[piece])] for piece in loose], int)
        inverter = self._inverter(matrix, tied, rough)
        more, shortfall = inverter.lost, 1.0
        if isinstance(inverter, Multigrid):
            shortfall = _CYCLE if graph.first_order else math.inf
        if isinstance(inverter, SparseFactor) and not (rough or graph.first_order):
            more = np.union1d(more, self._unresolved(inverter))
        if not more.size:
            return SparsePart(inverter, self._unpenalised, graph.diagonal, shortfall)
        if len(graph.pieces) + more.size > self._most_null:
            return None
        inverter = self._inverter(matrix, np.append(tied, more), rough)
        units = np.zeros((more.size, n))
        units[np.arange(more.size), more] = 1.0
        null = np.vstack([self._on_pieces, vectors(inverter.solve(panels(units)))[: more.size]])
        unpenalised = Unpenalised(self._A, self._L, null, graph.diagonal, _COMPUTED)
        unclear = unpenalised.hidden or inverter.lost.size
        return None if unclear else SparsePart(inverter, unpenalised, graph.diagonal, shortfall)
