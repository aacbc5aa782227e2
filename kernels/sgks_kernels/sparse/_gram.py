"""The Gram matrix of a few columns of a matrix in compressed sparse rows."""

import numpy as np
from numba import prange

from ..compiling._compile import kernel, serial, uint64
from ..compiling._split import bounds
from ..compiling._types import Floats, Ints

_PARTS = 8


@serial
def _find(indices: Ints, chosen: Ints, lo: int, hi: int, found: Ints) -> int:
    """Without a branch, which would be mispredicted."""
    count = uint64(lo)
    for k in range(uint64(lo), uint64(hi)):
        found[count] = k
        count += uint64(chosen[uint64(indices[k])])
    return int(np.int64(count))


@kernel
def csr_find(indices: Ints, chosen: Ints, found: Ints) -> int:
    """The first entries of `found` get the places of the indices that are `chosen`, a mask."""
    ends, count = np.empty(_PARTS, np.int64), 0
    for part in prange(_PARTS):
        lo, hi = bounds(indices.size, _PARTS, part)
        ends[part] = _find(indices, chosen, lo, hi, found)
    for part in range(_PARTS):
        for k in range(bounds(indices.size, _PARTS, part)[0], ends[part]):
            found[count] = found[k]
            count += 1
    return count


@serial
def csr_gram(
    indptr: Ints, found: Ints, places: Ints, values: Floats, weights: Floats, out: Floats
) -> None:
    """out += the last rows of CᵀC. C has the entries `found`, with these columns and values."""
    first, start = out.shape[1] - len(out), 0
    for row in range(indptr.size - 1):
        end, weight = start, weights[row] ** 2 if weights.size else 1.0
        while end < found.size and found[end] < indptr[row + 1]:
            end += 1
        for i in range(start, end):
            for j in range(start, end if places[i] >= first else start):
                out[places[i] - first, places[j]] += weight * values[i] * values[j]
        start = end
