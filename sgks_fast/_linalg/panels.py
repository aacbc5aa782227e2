"""Blocks of vectors, for the kernels: `block[p, i, lane]` is entry i of vector 8p + lane."""

import numpy as np

from sgks_kernels.compiling._intrinsics import LANES

from .._types import Array

WIDTH = 2 * LANES  # A block has a multiple of this many vectors.
FEWEST_IN_A_BLOCK = 4  # Fewer are faster one by one than with the zeros that fill it up.


def panels(rows: Array) -> Array:
    """The block of these vectors, filled up with zero ones."""
    count, length = rows.shape
    if count % WIDTH:
        rows = np.pad(rows, ((0, -count % WIDTH), (0, 0)))
    return np.ascontiguousarray(
        rows.reshape(len(rows) // LANES, LANES, length).swapaxes(1, 2), float
    )


def vectors(block: Array) -> Array:
    """A block's vectors, as rows."""
    return block.swapaxes(1, 2).reshape(len(block) * LANES, block.shape[1])


def down(factors: Array, block: Array) -> Array:
    """A factor for each entry, shaped to multiply a block, or a single vector given as (1, n)."""
    return factors[:, None] if block.ndim == 3 else factors
