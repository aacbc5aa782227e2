"""A V-cycle of algebraic multigrid. PyAMG builds the levels, and our kernel sweeps them."""

from itertools import pairwise, takewhile
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from sgks_kernels.sparse._sweeps import Rows, sweep

from .._runtime import threads
from .._types import Array
from .panels import down

_NONE = np.empty(0)
_OPTIONS = {
    "strength": ("classical", {"theta": 0.25, "norm": "min"}),  # Only negative entries are links.
    "interpolation": "direct",  # It takes half the time of the classical one to build.
    "max_coarse": 2,  # Sweeps alone solve so small a level.
    "presmoother": None,
    "postsmoother": None,
}


class _Level(NamedTuple):
    """The matrix's rows below the diagonal, above it, and both; and the inverse of the diagonal."""

    lower: Rows
    upper: Rows
    both: Rows
    scales: Array


def rows_of(matrix: Any) -> Rows:
    """A CSR matrix, as the kernel takes it."""
    indptr = matrix.indptr.astype(np.int64)
    return indptr[:-1], indptr[1:], matrix.indices.astype(np.int32, copy=False), matrix.data


def _level(matrix: Any) -> _Level:
    matrix = sp.csr_array(matrix)
    squares = matrix.diagonal()
    matrix = matrix.sorted_indices()
    starts, ends, indices, values = both = rows_of(matrix)
    rows = np.repeat(np.arange(starts.size, dtype=np.int32), ends - starts)
    values[indices == rows] = 0.0
    middles = starts + np.bincount(rows[indices < rows], minlength=starts.size)
    lower, upper = (starts, middles, indices, values), (middles, ends, indices, values)
    return _Level(lower, upper, both, 1 / np.where(squares > 0, squares, np.inf))


def _sweep(
    rows: Rows, scales: Array, X: Array, b: float, B: Array, out: Array, backwards: bool = False
) -> Array:
    work = 8 * rows[3].size * (len(out) - 1)
    threads.run(sweep, work, rows, scales, X, b, B, out, backwards)
    return out


class Multigrid:
    """About the inverse of a positive definite matrix, and itself symmetric and definite.

    The levels are Ruge and Stüben's. The matrix must do little to the vector `smooth`. Being
    `thorough` takes half as much time again. Without it, links that vary by decades take eight
    times the iterations.
    """

    name = "a multigrid cycle"
    operations = 0.0
    lost = np.empty(0, int)

    def __init__(self, matrix: Any, smooth: Array, thorough: bool = True) -> None:
        import pyamg

        unit = matrix.diagonal().max() ** -0.5  # PyAMG has some absolute thresholds.
        self._scale = scale = unit * smooth / smooth.max()
        data = matrix.data * scale[matrix.indices] * np.repeat(scale, np.diff(matrix.indptr))
        indices = (v.astype(np.int32) for v in (matrix.indices, matrix.indptr))
        matrix = sp.csr_array((data, *indices), matrix.shape)
        levels = pyamg.ruge_stuben_solver(
            matrix, CF=("RS", {"second_pass": thorough}), **_OPTIONS
        ).levels
        # Where links differ by more than their digits, PyAMG divides by a sum that rounds to zero.
        levels = list(takewhile(lambda level: np.isfinite(level.A.data).all(), levels))
        self._levels = [_level(level.A) for level in levels]
        prolongations = [-sp.csr_array(level.P) for level, _ in pairwise(levels)]
        self._transfers = [(rows_of(P.T.tocsr()), rows_of(P)) for P in prolongations]
        self.cost = 2.0 * sum(level.A.nnz for level in levels)  # The multiply-adds of a cycle.
        self.cost += 2 * sum(P.nnz for P in prolongations)

    def _cycle(self, depth: int, B: Array) -> Array:
        level = self._levels[depth]
        X = np.empty_like(B)
        _sweep(level.lower, level.scales, X, 1.0, B, X)  # Gauss–Seidel from zero.
        if depth < len(self._transfers):
            restrict, prolong = self._transfers[depth]
            residual = _sweep(level.upper, _NONE, X, 0.0, B, np.empty_like(B))
            coarse = np.zeros((len(B), restrict[0].size, *B.shape[2:]))
            _sweep(restrict, _NONE, residual, 0.0, coarse, coarse)
            _sweep(prolong, _NONE, self._cycle(depth + 1, coarse), 1.0, X, X)
        return _sweep(level.both, level.scales, X, 1.0, B, X, backwards=True)

    def solve(self, block: Array) -> Array:
        """For panels, or for one vector as (1, n)."""
        scale = down(self._scale, block)
        block = self._cycle(0, scale * block)
        block *= scale
        return block
