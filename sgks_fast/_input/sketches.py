"""Draws the sketches that the caller's options describe."""

from functools import partial
from typing import Any

import numpy as np

from .._linalg.sketches import KINDS, Sketch
from .._linalg.space import Space
from .._operators import as_operator
from .._types import Array


def _given(matrix: Any, space: Space) -> Sketch:
    operator = as_operator(matrix, "sketch", adjoint=False)
    if operator.is_complex or operator.shape[1] != space.size or operator.shape[0] == 0:
        raise ValueError(
            f"sketch must be real, with {space.size} columns, but its shape is {operator.shape}: "
            "give a pair with a matrix for each block, or a function (size, length, rng) -> matrix"
        )
    return Sketch(space, operator.shape[0], operator.matvec)


def _place(rows: Array, signs: Array | float, x: Array, out: Array) -> None:
    out[:] = 0.0
    out[rows] = signs * x


def draw(kind: Any, size: int, space: Space, rng: np.random.Generator) -> Sketch:
    """A sketch from a name, a function or a matrix."""
    if not (isinstance(kind, str) or callable(kind)) or hasattr(kind, "matvec"):
        return _given(kind, space)
    if size >= space.dimension:  # Nothing to gain.
        rows = space.offset + np.arange(space.size)
        return Sketch(space, space.dimension, partial(_place, rows, 1.0), exact=True)
    rng = space.own(rng)
    if size >= space.size:  # This process has few entries, so each gets a row.
        rows, signs = rng.permutation(size)[: space.size], rng.choice([-1.0, 1.0], space.size)
        return Sketch(space, size, partial(_place, rows, signs))
    if isinstance(kind, str):
        return Sketch(space, size, KINDS[kind](size, space.size, rng))
    return _given(kind(size, space.size, rng), space)
