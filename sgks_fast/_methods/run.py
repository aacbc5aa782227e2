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
    """The history and, for a method whose objective can rise, the best iterate."""

    def __init__(self, problem: Tikhonov, monotone: bool) -> None:
        self._space, self._x_true, self._monotone = problem.space, problem.x_true, monotone
        self._rows, self._errors = list[tuple[float, ...]](), list[float]()
        self._difference, self._best = problem.space.empty(), (math.inf, np.empty(0))

    def add(self, it: Iterate) -> None:
        self._rows.append((it.objective, it.residual_norm, it.change, it.gradient_norm, it.lam))
        if self._x_true is not None:
            self._errors.append(self._space.combine(1, it.x, -1, self._x_true, self._difference))
        if not self._monotone and it.objective < self._best[0]:
            self._best = it.objective, it.x.copy()

    def better_than(self, iterate: Iterate) -> tuple[float, Array] | None:
        """An earlier objective and x, if the run has drifted away from them."""
        drifted = not self._monotone and not iterate.objective <= self._best[0] * (1 + 1e-12)
        return self._best if drifted else None

    def history(self) -> History:
        truth = self._x_true
        rre = None if truth is None else np.array(self._errors) / self._space.norm(truth)
        objective, residual, change, gradient, lam = np.array(self._rows).T.copy()
        return History(objective, residual, change, gradient, lam, rre)


def run(
    problem: Tikhonov,
    method: Method,
    tol: float,
    clock: Clock,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run."""
    clock.switch("other")
    iteration, iterate, reason = 0, next(method.iterates), None
    record, stopping = _Record(problem, method.monotone), Stopping(problem, method, tol, iterate)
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
