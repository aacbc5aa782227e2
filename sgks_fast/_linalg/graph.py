"""What the entries of LᵀL say of the mesh: its pieces, its dimension, and what L leaves alone."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types import Array

# A link this weak beside its two ends counts as cut, since a factor would keep few of its digits.
_CUT = 1e-10
# First differences give no positive entry beside the diagonal, and finite elements a few. With
# second differences they are a quarter of the negative ones, or more.
_POSITIVE = 0.22
# Multigrid ignores a link below this share of a node's strongest. Few are, on an even mesh.
_WEAK, _FEW, _SAMPLE = 0.25, 0.1, 1000
# On a piece with at least this share of the nodes, `smooth` also counts as free if it costs this
# share of what the next mode does, as under a slight smallness term. It would drown the others.
_LARGE, _SLIGHT = 1 / 16, 0.05
_BALLS = 128, 2048  # The dimension is measured between balls of this many nodes.


class Graph:
    """Of a symmetric, positive semidefinite CSR matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.diagonal = matrix, matrix.diagonal()
        negative = -float(np.minimum(matrix.data, 0).sum())
        positive = float(matrix.data.sum()) + negative - float(self.diagonal.sum())
        self.first_order = positive <= _POSITIVE * negative or not negative

    @cached_property
    def smooth(self) -> Array:
        """A positive vector that the matrix does little to.

        That is a constant, unless the unknowns were weighted before their differences were taken.
        """
        matrix, diagonal = self.matrix, np.where(self.diagonal > 0, self.diagonal, 1.0)
        both = np.ones(diagonal.size), np.sqrt(np.maximum(np.diff(matrix.indptr) - 1, 1) / diagonal)
        return min(both, key=lambda v: float(np.mean(np.abs(matrix @ v) / (diagonal * v))))

    @cached_property
    def is_even(self) -> bool:
        """Whether the links of most nodes are about equally strong."""
        links = -self.matrix[:: max(self.diagonal.size // _SAMPLE, 1)].minimum(0)
        strongest = np.repeat(links.max(axis=1).toarray(), np.diff(links.indptr))
        weak = np.count_nonzero(links.data < _WEAK * strongest)
        return bool(self.first_order and weak <= _FEW * links.nnz)

    @cached_property
    def pieces(self) -> list[Array]:
        """The nodes of each part of the mesh on which `smooth` costs next to nothing."""
        from scipy.sparse.csgraph import connected_components

        matrix, smooth, diagonal = self.matrix, self.smooth, self.diagonal
        ends = np.minimum(diagonal[matrix.indices], np.repeat(diagonal, np.diff(matrix.indptr)))
        if (weak := np.abs(matrix.data) <= _CUT * ends).any():
            matrix = matrix.copy()
            matrix.data[weak] = 0.0
            matrix.eliminate_zeros()
        labels = connected_components(matrix, connection="strong")[1]
        energy, size = (
            np.bincount(labels, smooth * v) for v in (matrix @ smooth, diagonal * smooth)
        )
        free, counts = energy <= _CUT * size, np.bincount(labels)
        if (large := ~free & (counts >= _LARGE * labels.size) & (energy <= _SLIGHT * size)).any():
            next_mode = counts ** (-2 / min(max(self.dimension, 1), 3))
            free |= large & (energy <= _SLIGHT * next_mode * size) & self.first_order
        nodes = np.flatnonzero(free[labels])
        nodes = nodes[np.argsort(labels[nodes], kind="stable")]
        return np.split(nodes, np.flatnonzero(np.diff(labels[nodes])) + 1) if nodes.size else []

    @cached_property
    def dimension(self) -> float:
        """From how fast a ball grows: about 1 for a curve, 2 for a surface and 3 for a volume."""
        from scipy.sparse.csgraph import breadth_first_order

        start = int(np.argsort(np.diff(self.matrix.indptr), kind="stable")[self.diagonal.size // 2])
        links = sp.csr_array(
            (np.ones(self.matrix.nnz), self.matrix.indices, self.matrix.indptr), self.matrix.shape
        )
        order, before = breadth_first_order(links, start)
        if order.size <= _BALLS[1]:  # Pieces this small fill nothing.
            return 0.0

        def radius(node: int) -> int:
            steps = 0
            while (node := before[node]) >= 0:
                steps += 1
            return steps

        inner, outer = (radius(order[count]) for count in _BALLS)
        return (
            math.log(_BALLS[1] / _BALLS[0]) / math.log(outer / inner) if outer > inner else math.inf
        )
