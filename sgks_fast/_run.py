"""Runs a method until it stops, and keeps the record."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._methods.base import Method
from ._progress import Progress
from ._result import History, Result, State, StopReason
from ._stopping import Stopping
from ._vectors import combine, norm


class _Record:
    """The history and, for a method whose objective can rise, the best iterate."""

    def __init__(self, method: Method) -> None:
        self._method, self._rows = method, list[tuple[float, ...]]()
        self._x_true, self._errors = method.problem.x_true, list[float]()
        self._difference = np.empty_like(method.x)
        self.best_objective, self.best_x = math.inf, method.x

    def add(self) -> None:
        method = self._method
        residual = math.sqrt(max(method.misfit, 0.0))
        self._rows.append(
            (method.objective, residual, method.change, method.gradient_norm, method.lam)
        )
        if self._x_true is not None:
            self._errors.append(combine(1, method.x, -1, self._x_true, self._difference))
        if not method.monotone and method.objective < self.best_objective:
            self.best_objective, self.best_x = method.objective, method.x.copy()

    def history(self) -> History:
        rre = None if self._x_true is None else np.array(self._errors) / norm(self._x_true)
        objective, residual, change, gradient, lam = np.array(self._rows).T.copy()
        return History(objective, residual, change, gradient, lam, rre)


def run(
    method: Method,
    tol: float,
    maxiter: int,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    """Iterate a method that has been started."""
    record, stopping, export = _Record(method), Stopping(method, tol), method.problem.export
    bar = Progress(maxiter, tol) if progress else None
    iteration, reason = 0, None
    try:
        while True:
            reason = method.rule.failure or stopping.check()
            record.add()
            if bar:
                bar.update(iteration, method.objective, method.change)
            if callback and callback(State(iteration, export(method.x), float(method.objective))):
                reason = reason or StopReason.CALLBACK
            method.clock.lap("other")
            if reason or iteration == maxiter:
                reason = reason or StopReason.MAXITER
                break
            if method.step():
                iteration += 1
            elif not method.rule.settled:  # The basis holds all there is, but λ may still move.
                method.advance()
                iteration += 1
            else:
                reason = stopping.ending(StopReason.BREAKDOWN)
                break
    finally:
        if bar:
            bar.close(reason is StopReason.CONVERGED)

    x, objective = method.x, method.objective
    drifted = not method.monotone and not objective <= record.best_objective * (1 + 1e-12)
    if drifted and reason is not StopReason.CONVERGED:
        x, objective = record.best_x, record.best_objective
        reason = reason if reason is StopReason.CALLBACK else StopReason.DRIFTED
    criterion = method.rule.criterion(method)
    method.clock.lap("other")
    timings = dict(method.clock.seconds)
    lam, history = float(method.lam), record.history()
    return Result(
        export(x), lam, float(objective), iteration, reason, history, timings, None, criterion
    )
