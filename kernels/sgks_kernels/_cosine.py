"""The cosine transform on Numba's threads.

Those threads spin for a while after each kernel, and leave no cores to `scipy.fft`'s own workers.
"""

import numpy as np
import rocket_fft
from numba import prange

from . import _plain
from ._compile import INTERPRETED, kernel
from ._split import bounds
from ._types import Floats

dct = _plain.dct if INTERPRETED else rocket_fft.dct

FORWARD, INVERSE = 2, 3  # The types of DCT.
_LINES = 16  # The fewest in a part: they fill the vector lanes, and a cache line.
_MAX_PARTS = 32  # Each pays for a call of the library.


@kernel
def cosine(image: Floats, kind: int) -> None:
    """The orthonormal transform along the second of three axes, in place."""
    outer, length, inner = image.shape
    across = outer < min(inner, _LINES)
    cut = inner if across else outer
    parts = max(min(cut, outer * inner // _LINES, _MAX_PARTS), 1)
    axes, factor = np.ones(1, np.int64), 1 / np.sqrt(2.0 * length)
    for part in prange(parts):
        lo, hi = bounds(cut, parts, part)
        lines = image[:, :, lo:hi] if across else image[lo:hi, :, :]
        dct(lines, lines, axes, kind, factor, True, 1)
