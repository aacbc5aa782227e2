"""Runs a method until it stops, and keeps the record."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.problem import Tikhonov
from .._result import History, Result, State, StopReason
from .._runtime.clock import Clock
from .._runtime.progress import Progress
from .._types import Array
from .iterate import Iterate, Method
from .stopping import Stopping


class _Record:
    """The history, the last iterate and, for a method whose objective can rise, the best."""

    def __init__(self, problem: Tikhonov, monotone: bool) -> None:
        self._problem, self._monotone, self._rows = problem, monotone, list[tuple[float, ...]]()
        self._best = math.inf, np.empty(0)
        self.last_x, self._whole_rows = problem.space.empty(), 0
        truth = problem.x_true
        self._truth = None if truth is None else (truth, problem.space.norm(truth))
        self._difference = None if truth is None else problem.space.empty()

    def add(self, it: Iterate) -> None:
        error = 0.0
        if self._truth is not None and self._difference is not None:
            truth, size = self._truth
            error = self._problem.space.combine(1, it.x, -1, truth, self._difference) / size
        self._rows.append(
            (it.objective, it.residual_norm, it.change, it.gradient_norm, it.lam, error)
        )
        if not self._monotone and it.objective < self._best[0]:
            self._best = it.objective, it.x.copy()
        # Methods move x in place. Python takes no signal between these two stores.
        self.last_x[:], self._whole_rows = it.x, len(self._rows)

    def better_than(self, iterate: Iterate) -> tuple[float, Array] | None:
        """An earlier objective and x, if the run has drifted away from them."""
        drifted = not self._monotone and not iterate.objective <= self._best[0] * (1 + 1e-12)
        return self._best if drifted else None

    def history(self) -> History:
        *columns, rre = np.array(self._rows[: self._whole_rows]).T.copy()
        return History(*columns, rre=None if self._truth is None else rre)  # type: ignore[misc]

    def interrupted(self, clock: Clock) -> Result | None:
        """The result at the last whole iterate. It takes no products, and no messages."""
        if not self._whole_rows:
            return None
        history, x = self.history(), self._problem.export(self.last_x)
        lam, objective = float(history.lam[-1]), float(history.objective[-1])
        reason = StopReason.INTERRUPTED
        return Result(x, lam, objective, self._whole_rows - 1, reason, history, clock.take())


def run(
    problem: Tikhonov,
    method: Method,
    tol: float,
    clock: Clock,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run.

    A KeyboardInterrupt is given the last whole iterate, as its `result`.
    """
    record = _Record(problem, method.monotone)
    try:
        return _run(problem, method, tol, clock, callback, progress, record)
    except KeyboardInterrupt as interrupt:
        interrupt.result = record.interrupted(clock)  # type: ignore[attr-defined]
        raise


def _run(
    problem: Tikhonov,
    method: Method,
    tol: float,
    clock: Clock,
    callback: Callable[[State], Any] | None,
    progress: bool,
    record: _Record,
) -> Result:
    clock.switch("other")
    iteration, iterate, reason = 0, next(method.iterates), None
    stopping = Stopping(problem, method, tol, iterate)
    team = problem.split.team
    bar = Progress(method.maxiter, tol) if progress and not team.rank else None
    watched = team.sum(callback is not None)
    try:
        while True:
            iterate, reason = stopping.check(iterate)
            if iteration == method.maxiter and not reason and problem.products.inexact:
                iterate = iterate.recomputed()
            record.add(iterate)
            if bar:
                bar.update(iteration, iterate.objective, iterate.change)
            stop = callback and callback(
                State(iteration, problem.export(iterate.x), float(iterate.objective))
            )
            if watched and team.sum(bool(stop)):
                reason = reason or StopReason.CALLBACK
            if reason or iteration == method.maxiter:
                reason = reason or StopReason.MAXITER
                break
            try:
                iteration, iterate = iteration + 1, next(method.iterates)
            except StopIteration as end:
                iterate, reason = stopping.last(iterate, StopReason.BREAKDOWN)
                reason = end.value or reason
                break
    finally:
        if bar:
            bar.close(reason is StopReason.CONVERGED)

    if reason is StopReason.CALLBACK and problem.products.inexact:
        iterate = iterate.recomputed()
    objective, x = iterate.objective, iterate.x
    if reason is not StopReason.CONVERGED and (best := record.better_than(iterate)):
        objective, x = best
        if problem.products.inexact:
            misfit = problem.A.fused(x, problem.b, None, problem.space.empty())
            objective = misfit + iterate.lam * problem.L.range.norm(problem.L @ x) ** 2
        reason = reason if reason is StopReason.CALLBACK else StopReason.DRIFTED
    history, criterion = record.history(), method.rule.criterion()
    lam, x, objective = float(iterate.lam), problem.export(x), float(objective)
    return Result(x, lam, objective, iteration, reason, history, clock.take(), None, criterion)
