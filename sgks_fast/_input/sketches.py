"""Draws the sketches that the caller's options describe."""

from typing import Any

import numpy as np

from .._linalg.sketches import KINDS, Sketch
from .._linalg.space import Space
from .._operators import as_operator


def _given(matrix: Any, space: Space) -> Sketch:
    operator = as_operator(matrix, "sketch", adjoint=False)
    if operator.is_complex or operator.shape[1] != space.size or operator.shape[0] == 0:
        raise ValueError(
            f"sketch must be real, with {space.size} columns, but its shape is {operator.shape}: "
            "give a pair with a matrix for each block, or a function (size, length, rng) -> matrix"
        )
    return Sketch(space, operator.shape[0], operator.matvec)


def draw(kind: Any, size: int, space: Space, rng: np.random.Generator) -> Sketch:
    """A sketch from a name, a function or a matrix."""
    if not (isinstance(kind, str) or callable(kind)) or hasattr(kind, "matvec"):
        return _given(kind, space)
    if size >= space.dimension:  # Nothing to gain.
        return Sketch(space, space.size, lambda x, out: np.copyto(out, x), exact=True)
    if isinstance(kind, str):
        return Sketch(space, size, KINDS[kind](size, space.size, rng))
    return _given(kind(size, space.size, rng), space)
