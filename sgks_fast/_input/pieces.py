"""The sets of unknowns that L ties to each other."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._operators import Operator
from .._types import Array

_ROUNDINGS = 1e3  # A sum is zero if it is within this many rounding errors of it.


class Pieces(NamedTuple):
    """`labels` has each unknown's piece. The other arrays have an entry for each piece."""

    labels: Array
    sizes: Array
    differenced: Array  # Whether L takes plain differences there, as it does of like quantities.
    free: Array  # Whether no row has a single entry there, so that L may leave something alone.


def _entries(L: Operator) -> Any:
    if L.has_entries and (L.sparse or L.dense):
        return L.tocsr() if L.sparse else sp.csr_array(L.toarray())
    return None


def _of_an_operator(L: Operator) -> Pieces:
    """Without entries, all that L sees counts as one piece, and each other unknown as one."""
    n, rng = L.domain.size, np.random.default_rng(0)
    L.rmatvec(L.range.random(rng), pull := np.empty(n))
    typical = L.range.norm(L @ (L.domain.random(rng) * (pull != 0)))
    labels = np.unique(np.where(pull != 0, -1, np.arange(n)), return_inverse=True)[1]
    sizes = np.bincount(labels)
    plain = L.range.norm(L @ np.ones(n)) <= _ROUNDINGS * L.precision * typical
    return Pieces(labels, sizes, plain & (sizes > 1), np.ones(sizes.size, bool))


def pieces(L: Operator) -> Pieces:
    """For an x that one process holds."""
    from scipy.sparse.csgraph import connected_components

    if (matrix := _entries(L)) is None:
        return _of_an_operator(L)
    matrix, n = matrix.copy(), L.domain.size
    matrix.eliminate_zeros()
    counts, columns = np.diff(matrix.indptr), matrix.indices
    starts, counts = matrix.indptr[:-1][counts > 0], counts[counts > 0]
    firsts = columns[starts].repeat(counts)
    links = sp.coo_array((np.ones(columns.size, bool), (firsts, columns)), (n, n))
    count, labels = connected_components(links, directed=False)
    sums, bounds = (np.add.reduceat(v, starts) for v in (matrix.data, np.abs(matrix.data)))
    uneven = (counts > 1) & (np.abs(sums) > _ROUNDINGS * L.precision * bounds)

    def none_of(rows: Array) -> Array:
        return np.bincount(labels[columns[starts[rows]]], minlength=count) == 0

    sizes = np.bincount(labels)
    return Pieces(labels, sizes, none_of(uneven) & (sizes > 1), none_of(counts == 1))
