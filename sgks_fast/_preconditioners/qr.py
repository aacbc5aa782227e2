"""Triangular factors by reflections, which keep the digits that forming AᵀA would lose."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg

from .._linalg.space import EPS
from .._operators import Operator
from .._types import Array
from .cholesky import Cholesky, dense_blocks

_PANEL = 64  # The reflections that LAPACK may apply at a time.


class Triangle:
    """The rows of an operator or, if it is tall, their triangular factor; and any b to match.

    The reflections are kept if they fit in `room` bytes, and are otherwise made again for each b.
    """

    def __init__(self, operator: Operator, room: float) -> None:
        self._operator, steps = operator, []
        keep, self.matrix = 8 * math.prod(operator.shape) <= room, np.empty((0, operator.shape[1]))
        for rows, reflections, self.matrix in self._reduce():  # noqa: B020
            steps.append((rows, reflections if keep else None, None))
        self._steps, self.matrix = steps if keep else None, operator.range.stack(self.matrix)

    def _reduce(self) -> Iterator[tuple[int, Any, Array]]:
        n = self._operator.shape[1]
        matrix = np.empty((0, n))
        for block in dense_blocks(self._operator.local):
            matrix, reflections = np.vstack([matrix, block]), None
            if len(matrix) > n:
                reflections, matrix = scipy.linalg.qr(matrix, mode="raw", check_finite=False)
            yield len(block), reflections, matrix

    def shorten(self, B: Array) -> tuple[Array, Array]:
        """Each column of B in the coordinates of those rows, and the square of the rest of it."""
        space, n = self._operator.range, self.matrix.shape[1]
        short, rest = B[:0], np.zeros(B.shape[1])
        for rows, reflections, _ in self._reduce() if self._steps is None else self._steps:
            short, B = np.vstack([short, B[:rows]]), B[rows:]
            if reflections:
                work = _PANEL * rest.size
                short = scipy.linalg.lapack.dormqr("L", "T", *reflections, short, work)[0]
                short, rest = short[:n], rest + np.sum(short[n:] ** 2, axis=0)
        return space.stack(short), space.sum(rest)


class QRFactor(Cholesky):
    """Of BᵀB + diag(extra), for these rows B. An infinite entry takes its unknown out."""

    name = "a dense QR factor"

    def __init__(self, rows: Array, lam: float, extra: Array) -> None:
        self.lam, self._order, self._banded = lam, np.flatnonzero(np.isfinite(extra)), False
        rows = np.vstack([rows[:, self._order], np.diag(np.sqrt(extra[self._order]))])
        lengths = np.linalg.norm(rows, axis=0)
        self._scale = 1 / np.where(lengths > 0, lengths, np.inf)
        rows *= self._scale
        corner = np.einsum("ii->i", rows[-lengths.size :])
        np.maximum(corner, np.where(lengths > 0, EPS, 1.0), out=corner)  # No pivot is zero.
        self._factor = np.asarray(np.linalg.qr(rows, mode="r")).T
        self._exact = self._resolves(lengths.size, squared=False)
