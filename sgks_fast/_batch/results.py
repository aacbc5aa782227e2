"""The results of a batch: arrays, from which a `Result` is made when it is asked for."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._methods import record
from .._methods.error import Error
from .._result import Result, StopReason
from .._runtime.interrupts import carrying, hand_back
from .._types import Array

REASONS = list(StopReason)  # The first is CONVERGED.


class Solved(NamedTuple):
    """Some problems of a batch, each solved in one step. Each array has a row or entry for each.

    `values` has the objective, ‖Ax − b‖ and the gradient's norm; or works them out for a row.
    """

    x: Array
    lam: Array
    error: Array
    reasons: Array  # Places in `REASONS`.
    values: Array | Callable[[int], Sequence[float]]


class _Piece(NamedTuple):
    """What the arrays lack for the `Result` of some places."""

    values: Array | Callable[[int], Sequence[float]]
    reasons: Array
    shared: dict[str, Any]  # Further fields.
    x: Array  # Empty, but of the right type.

    def row(self, k: int) -> Sequence[float]:
        return self.values(k) if callable(self.values) else self.values[k]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds numbers, and not the problem that they come from."""
        values = np.array([self.row(k) for k in range(self.reasons.size)])
        return _Piece, (values, *self[1:])


class Results(Sequence[Any]):
    """What `solve_many` and `solve_path` return: a `Result` for each b or λ, and arrays of all.

    - `x`: a row for each.
    - `lam`, `converged`, `error`: an entry for each.

    In the `results` of an exception, one that was not reached is None, and has NaN in `x`.
    """

    def __init__(self, count: int) -> None:
        self.lam, self.error = np.full(count, np.nan), np.full(count, np.inf)
        self.converged, self._x = np.zeros(count, bool), np.empty((count, 0))
        self._sources: list[Result | _Piece] = []
        self._source, self._row = np.full(count, -1), np.zeros(count, int)

    @property
    def x(self) -> Array:
        self._x[self._source < 0] = np.nan
        return self._x

    def __len__(self) -> int:
        return self.lam.size

    def __repr__(self) -> str:
        return f"Results({len(self):,}, of which {self.converged.sum():,} converged)"

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            part = Results(0)
            vars(part).update(
                {k: v if v is self._sources else v[place] for k, v in vars(self).items()}
            )
            return part
        if self._source[place := operator.index(place)] < 0:
            return None
        source, k, x = self._sources[self._source[place]], self._row[place], self._x[place]
        x = x if np.iscomplexobj(source.x) else x.real
        if isinstance(source, Result):
            return replace(source, x=x)
        (objective, residual, gradient), error = source.row(k), float(self.error[place])
        rows = [(objective, residual, 0.0, gradient, self.lam[place], 0.0)]
        ending = Error(error, 1.0, bool(self.converged[place])), REASONS[source.reasons[k]], rows
        return record.result(x, objective, *ending, **source.shared)

    def _put(self, places: Any, x: Array, source: Result | _Piece) -> None:
        if not self._x.shape[1]:
            self._x = np.empty((len(self), x.shape[-1]), x.dtype)
        self._x = self._x.astype(np.result_type(self._x, x), copy=False)
        self._x[places] = x
        self._sources.append(source)
        self._source[places] = len(self._sources) - 1

    def _add(self, places: Any, result: Result) -> None:
        self.lam[places], self.error[places] = result.lam, result.error
        self.converged[places] = result.converged
        self._put(places, result.x, replace(result, x=result.x[:0].copy()))

    def _add_many(self, places: Array, solved: Solved, kept: Array, **shared: Any) -> None:
        """Those that are `kept`, a mask."""
        self._row[places], some = np.arange(places.size), slice(None) if kept.all() else kept
        places = places[some]
        self.lam[places], self.error[places] = solved.lam[some], solved.error[some]
        self.converged[places] = solved.reasons[some] == 0
        self._put(
            places,
            solved.x[some],
            _Piece(solved.values, solved.reasons, shared, np.empty(0, solved.x.dtype)),
        )

    def _left(self) -> Array:
        """The places that are still empty."""
        return np.flatnonzero(self._source < 0)


@contextmanager
def collecting(count: int) -> Iterator[Results]:
    """An exception carries all that the block has put there."""
    results = Results(count)
    try:
        with carrying(Result):
            yield results
    except BaseException as error:
        hand_back(error, results=results)
        raise


def add_one(results: Results, places: Any, solve: Callable[..., Result], *arguments: Any) -> None:
    """What that call returns, or has reached when an exception ends it."""
    add = partial(results._add, places)
    try:
        add(solve(*arguments))
    except BaseException as error:
        if isinstance(last := vars(error).get("result"), Result):
            add(last)
        raise
