"""How dense vectors are shared among threads.

The split depends on the length alone, and partial sums are added in order, so that the
thread count does not change the bits of a result.
"""

from typing import Any

import numpy as np

from ._compile import inline, serial
from ._types import Floats

_MAX_PARTS = 128
_MIN_LENGTH = 2048


@inline
def count_parts(length: int) -> int:
    """The number of parts to cut a vector into."""
    return max(1, min(_MAX_PARTS, length // _MIN_LENGTH))


@inline
def bounds(length: int, parts: int, part: int) -> tuple[Any, Any]:
    """The half-open range of one part."""
    return length * np.int64(part) // parts, length * (np.int64(part) + 1) // parts


@serial
def add_rows(sums: Floats, out: Floats) -> None:
    """out = the parts' sums, which are the rows of `sums`, added in order."""
    for j in range(out.size):
        out[j] = 0.0
    for part in range(len(sums)):
        for j in range(out.size):
            out[j] += sums[part, j]
