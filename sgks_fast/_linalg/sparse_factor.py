"""The Cholesky factor of a sparse matrix: first its cost, and then its values."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from sgks_kernels.sparse import _cholesky as kernels

from .._runtime import threads
from .._types import Array
from .panels import down

# A pivot that has fallen to this share of its diagonal entry is mostly rounding error.
_LOST = 1e-13


def _minimum_degree(matrix: Any) -> Array:
    """Each unknown's place. SciPy gives SuperLU's order only with a factor: this one is empty."""
    from scipy.sparse.linalg import spilu

    pattern = sp.tril(matrix, -1, "csc")
    pattern.data[:] = 1e-10
    pattern = sp.csc_array(pattern + sp.eye_array(matrix.shape[0], format="csc"))
    pattern.indices, pattern.indptr = (
        v.astype(np.int32) for v in (pattern.indices, pattern.indptr)
    )
    options = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    lu = spilu(pattern, 1, 1, None, "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **options)
    return np.asarray(lu.perm_c, np.int64)


def _indices(matrix: Any) -> tuple[Array, Array]:
    """Of one type, so that the kernels are compiled once."""
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32, copy=False)


class Analysis:
    """An order for a symmetric CSR matrix, and the size of its factor.

    It serves any matrix with no entries but these and the diagonal. `entries` and `operations` are
    infinite if the former would exceed `most`.
    """

    def __init__(self, matrix: Any, most: float) -> None:
        self._pattern, place = _indices(matrix), _minimum_degree(matrix)
        tree = kernels.elimination_tree(*self._pattern, np.argsort(place), place)
        self.place = kernels.postorder(tree)[place]
        self.order = np.argsort(self.place)
        self._parent = kernels.elimination_tree(*self._pattern, self.order, self.place)
        self._counts = counts = np.zeros(place.size, np.int64)
        fits = kernels.count_columns(*self._arguments, float(most), counts)
        self.entries = float(counts.sum() + counts.size) if fits else np.inf
        self.operations = float(np.sum(counts**2.0)) / 2 if fits else np.inf
        self.longest = int(counts.max()) + 1

    @property
    def _arguments(self) -> tuple[Array, ...]:
        return *self._pattern, self.order, self.place, self._parent

    @cached_property
    def structure(self) -> kernels.Structure:
        structure = kernels.supernodes(self._parent, self._counts)
        kernels.list_rows(*self._arguments, structure)
        return structure


class SparseFactor:
    """Of a positive semidefinite matrix. Where that is singular, the unknowns in `lost` are tied.

    An unknown with a zero diagonal is left at zero.
    """

    name = "a sparse Cholesky factor"

    def __init__(self, matrix: Any, analysis: Analysis) -> None:
        squares, self._analysis, n = matrix.diagonal(), analysis, matrix.shape[0]
        self.scale = scale = np.where(squares > 0, squares, np.inf) ** -0.5
        data = matrix.data * scale[matrix.indices] * np.repeat(scale, np.diff(matrix.indptr))
        structure, lost = analysis.structure, np.empty(n, bool)
        self._factor = structure, np.zeros(structure[2][-1]), np.empty(n)
        unit = (*_indices(matrix), data), analysis.order, analysis.place
        kernels.factorize(*unit, structure, _LOST, *self._factor[1:], lost)
        self.lost = np.flatnonzero(lost[analysis.place] & (squares > 0))
        self.operations = analysis.operations
        self.cost = 2 * analysis.entries  # The multiply-adds of a solve.

    def solve(self, block: Array) -> Array:
        """For panels, or for one vector as (1, n)."""
        analysis, scale = self._analysis, down(self.scale, block)
        block = (scale * block).take(analysis.order, 1)
        threads.run(kernels.factor_solve, int(self.cost) * (len(block) - 1), *self._factor, block)
        block = block.take(analysis.place, 1)
        block *= scale
        return block
