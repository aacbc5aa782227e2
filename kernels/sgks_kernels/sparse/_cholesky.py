"""The Cholesky factor of a sparse symmetric matrix, for a given order of its unknowns.

The structure is found apart from the values, so the cost is known before it is paid, and a matrix
with other values needs no new analysis. Neighbouring columns with the same rows form a supernode,
which is stored as a dense block, as in most sparse solvers.

`order` lists the unknowns as they are eliminated, and `place` is its inverse.
"""

from typing import TypeAlias

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial
from ..compiling._types import Floats, Ints
from ._sweeps import gather_row, scatter_row

# For each supernode its first column, and where its rows and its values start; the rows; and the
# supernode of each column.
Structure: TypeAlias = tuple[Ints, Ints, Ints, Ints, Ints]

_WIDEST = 32  # Columns of a supernode, which must stay in the cache while it updates the others.


@serial
def elimination_tree(indptr: Ints, indices: Ints, order: Ints, place: Ints) -> Ints:
    """The first row below the diagonal in each column of the factor, or n."""
    n = order.size
    parent, ancestor = np.empty(n, np.int64), np.empty(n, np.int64)
    for i in range(n):
        parent[i] = ancestor[i] = n
        for k in range(indptr[order[i]], indptr[order[i] + 1]):
            j = place[indices[k]]
            while j < i:
                above, ancestor[j] = ancestor[j], i
                if above == n:
                    parent[j] = i
                j = above
    return parent


@serial
def postorder(parent: Ints) -> Ints:
    """New places for the columns, with each subtree in one stretch. The fill stays the same."""
    n = parent.size
    sizes, places, ends = (
        np.empty(n + 1, np.int64),
        np.empty(n, np.int64),
        np.empty(n + 1, np.int64),
    )
    for j in range(n + 1):
        sizes[j] = 1
    for j in range(n):
        sizes[parent[j]] += sizes[j]
    ends[n] = n  # Of the room that is left below each column.
    for j in range(n - 1, -1, -1):
        places[j] = ends[j] = ends[parent[j]] - 1
        ends[parent[j]] -= sizes[j]
    return places


@serial
def count_columns(
    indptr: Ints, indices: Ints, order: Ints, place: Ints, parent: Ints, most: float, counts: Ints
) -> bool:
    """counts += the entries below the diagonal in each column. False once they pass `most`."""
    seen, total = np.empty(order.size, np.int64), 0
    for i in range(order.size):
        seen[i] = i
        for k in range(indptr[order[i]], indptr[order[i] + 1]):
            j = place[indices[k]]
            while j < i and seen[j] != i:
                seen[j], counts[j], total = i, counts[j] + 1, total + 1
                j = parent[j]
        if total > most:
            return False
    return True


def supernodes(parent: Ints, counts: Ints) -> Structure:
    """The structure, with room for the rows that `list_rows` fills in."""
    columns = np.arange(parent.size)
    joined = np.append(False, (parent[:-1] == columns[1:]) & (counts[:-1] == counts[1:] + 1))
    first = (columns - np.maximum.accumulate(np.where(joined, 0, columns))) % _WIDEST == 0
    firsts = np.append(np.flatnonzero(first), parent.size)
    heights = counts[first] + 1
    row_starts, starts = (np.append(0, np.cumsum(v)) for v in (heights, heights * np.diff(firsts)))
    return firsts, row_starts, starts, np.empty(row_starts[-1], np.int32), np.cumsum(first) - 1


@serial
def list_rows(
    indptr: Ints, indices: Ints, order: Ints, place: Ints, parent: Ints, structure: Structure
) -> None:
    """Each supernode's rows, ascending."""
    firsts, row_starts, _, rows, owner = structure
    ends = row_starts.copy()
    for i in range(order.size):
        rows[ends[owner[i]]] = i
        ends[owner[i]] += 1
        for k in range(indptr[order[i]], indptr[order[i] + 1]):
            j = place[indices[k]]
            while j < i and rows[ends[owner[j]] - 1] != i:
                rows[ends[owner[j]]] = i
                ends[owner[j]] += 1
                j = parent[firsts[owner[j] + 1] - 1]


@serial
def _updates(
    block: Floats, height: int, pivots: Floats, row: int, one: Floats, two: Floats
) -> None:
    """What the block's first columns, one for each pivot, take off this row's column and the next.

    Both start at this row. Each entry that is read serves two sums.
    """
    other, fours = min(row + 1, height - 1), pivots.size - pivots.size % 4
    for i in range(one.size):
        one[i] = two[i] = 0.0
    for k in range(0, fours, 4):
        at, down = k * height + row, other - row
        a, b = block[at:], block[at + height :]
        c, d = block[at + 2 * height :], block[at + 3 * height :]
        e, f, g, h = pivots[k], pivots[k + 1], pivots[k + 2], pivots[k + 3]
        p, q, r, s = a[0] * e, b[0] * f, c[0] * g, d[0] * h
        t, u, v, w = a[down] * e, b[down] * f, c[down] * g, d[down] * h
        for i in range(one.size):
            ai, bi, ci, di = a[i], b[i], c[i], d[i]
            one[i] += p * ai + q * bi + r * ci + s * di
            two[i] += t * ai + u * bi + v * ci + w * di
    for k in range(fours, pivots.size):
        a = block[k * height + row :]
        p, t = a[0] * pivots[k], a[other - row] * pivots[k]
        for i in range(one.size):
            ai = a[i]
            one[i] += p * ai
            two[i] += t * ai


@serial
def factorize(
    matrix: tuple[Ints, Ints, Floats],
    order: Ints,
    place: Ints,
    structure: Structure,
    least: float,
    values: Floats,
    pivots: Floats,
    lost: Ints,
) -> None:
    """LDLᵀ of a matrix with a unit diagonal, into zeroed `values` and into `pivots`.

    A pivot up to `least` is marked as `lost`, and raised to 1, as if that unknown were tied down.
    """
    (indptr, indices, data), (firsts, row_starts, starts, rows, owner) = matrix, structure
    n = order.size
    where, one, two = np.empty(n, np.uint64), np.empty(n), np.empty(n)
    for s in range(firsts.size - 1):
        first, width, own = firsts[s], firsts[s + 1] - firsts[s], rows[row_starts[s] :]
        height, block = row_starts[s + 1] - row_starts[s], values[starts[s] :]
        for r in range(height):
            where[own[r]] = r
        for c in range(width):
            j, column = first + c, block[c * height :]
            for k in range(indptr[order[j]], indptr[order[j] + 1]):
                if place[indices[k]] >= j:
                    column[where[place[indices[k]]]] += data[k]
            rest = column[c:height]
            _updates(block, height, pivots[first:j], c, one[: rest.size], two)
            lost[j] = not rest[0] - one[0] > least
            pivots[j] = 1.0 if lost[j] else rest[0] - one[0]
            inverse = 1 / pivots[j]
            for r in range(rest.size):
                rest[r] = (rest[r] - one[r]) * inverse
        target = -1
        for r in range(width, height):
            if owner[own[r]] != target:  # Find these rows among those of the target.
                target = owner[own[r]]
                theirs, at = rows[row_starts[target] :], own[r] - firsts[target]
                for i in range(r, height):
                    while theirs[at] != own[i]:
                        at += 1
                    where[i] = at
            if (r - width) % 2:
                update = two[1:]
            else:
                update = one[: height - r]
                _updates(block, height, pivots[first : first + width], r, update, two)
            size = row_starts[target + 1] - row_starts[target]
            column, places = values[starts[target] + (own[r] - firsts[target]) * size :], where[r:]
            for i in range(height - r):
                column[places[i]] -= update[i]


@serial
def _solve(structure: Structure, values: Floats, pivots: Floats, X: Floats) -> None:
    firsts, row_starts, starts, rows, owner = structure
    for step in range(2 * pivots.size):
        j = step if step < pivots.size else 2 * pivots.size - 1 - step
        s = owner[j]
        c, first, end = j - firsts[s], row_starts[s], row_starts[s + 1]
        where = j, first + c + 1, end, starts[s] + c * (end - first) - first
        if step < pivots.size:
            scatter_row(rows, values, X, where)
        else:
            gather_row(rows, values, X, X, X, where, 1.0, 1 / pivots[j])


@kernel
def factor_solve(structure: Structure, values: Floats, pivots: Floats, X: Floats) -> None:
    """X ← (LDLᵀ)⁻¹X, for vectors laid out as in `_sweeps.py`."""
    firsts, row_starts, starts, rows, owner = structure
    for p in prange(len(X)):
        _solve((firsts, row_starts, starts, rows, owner), values, pivots, X[p])
