"""The right-hand sides of a batch, in the form that one problem has its b in."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._input.data import Data, read_data
from .._input.shapes import check_data
from .._input.system import System
from .._objective import Objective
from .._operators.base import split
from .._types import Array

BAD_DATA = ValueError, TypeError
LARGEST = 1e100  # A b beyond this size, or its inverse, is left to a single solve to judge.


def listed(B: Any, system: System) -> Sequence[Any] | Array:
    """Columns count as right-hand sides only where rows cannot."""
    if not np.iterable(B) or isinstance(B, str):
        raise TypeError(f"B must be a sequence of right-hand sides, not {B!r}")
    if hasattr(B, "to_numpy"):  # A data frame would give the names of its columns.
        B = B.to_numpy()
    if hasattr(B, "toarray"):
        B = B.toarray()
    if not isinstance(B, np.ndarray):
        return list(B)
    B = np.asarray(B) if isinstance(B, np.matrix) else B
    by_columns = B.ndim == 2 and hasattr(system, "shape") and B.shape[0] == system.shape[0]
    return B.T if by_columns and B.shape[0] != B.shape[1] else B


def read(system: System, b: Any, weights: Any) -> Data:
    check_data(system.given, b=b)
    return read_data(b, weights, system.A, system.blocks)


def _data(problem: Objective, system: System, b: Any, weights: Any) -> Array | None:
    """As `problem.data`. None if this b is bad, or makes another problem by its mask or type."""
    if problem.mixing:  # Reading a matrix again would take longer than the solve.
        weights = None if problem.weights is None else problem.weights[: system.shape[0]]
    try:
        b, weights, *_ = read(system, b, weights)
    except BAD_DATA:
        return None
    if problem.A.is_complex:
        b, weights = split(b), None if weights is None else np.tile(weights, 2)
    if np.iscomplexobj(b) or not np.array_equal(weights, problem.weights):  # type: ignore[arg-type]
        return None
    return problem.mixing @ b if problem.mixing else b


def _is_plain(b: Any, like: Any) -> bool:
    """Whether it is an array of real numbers with no mask, shaped as the other."""
    kind = type(b) in (np.ndarray, np.memmap) and type(like) in (np.ndarray, np.memmap)
    return kind and b.dtype.kind in "biuf" and b.shape[b.ndim - like.ndim :] == like.shape


class Sides:
    """`like` is the b that the problem was made with."""

    def __init__(self, problem: Objective, system: System, B: Any, like: Any, weights: Any) -> None:
        self._problem, self._system, self._B, self._weights = problem, system, B, weights
        self._like: Any = None if problem.mixing or problem.A.is_complex else like
        self._shift = problem.data - problem.b

    def _at_once(self, places: Array) -> Array | None:
        B, weights = self._B, self._problem.weights
        if _is_plain(B, self._like):
            whole = places[-1] - places[0] == places.size - 1
            rows = B[places[0] : places[-1] + 1] if whole else B[places]
        elif all(_is_plain(B[k], self._like) and B[k].ndim == self._like.ndim for k in places):
            rows = [B[k] for k in places]
        else:
            return None
        rows = np.require(rows, float, ["C", "A", "W", "E"]).reshape(places.size, -1)
        return rows if weights is None else np.where(weights > 0, rows, 0.0) * weights

    def pieces(self, places: Array, count: int) -> Iterator[tuple[Array, Array]]:
        """Up to so many at a time, with their rows, which must not be changed and may be NaN."""
        for first in range(0, places.size, count):
            if (rows := self._at_once(some := places[first : first + count])) is None:
                each = [_data(self._problem, self._system, self._B[k], self._weights) for k in some]
                some = some[[b is not None for b in each]]
                rows = np.array([b for b in each if b is not None])
            if some.size:
                yield some, rows - self._shift if self._shift.any() else rows


def in_range(B: Array) -> Array:
    """Which rows are finite, and neither zero nor too large or small for their squares."""
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", B, B)
    return np.asarray((squares > LARGEST**-2) & (squares < LARGEST**2))
