"""Runs a method until it stops."""

from collections.abc import Callable
from typing import Any

from .._objective import Objective
from .._plan import Plan
from .._result import Result, State, StopReason
from .._runtime.clock import Clock
from .._runtime.progress import Progress
from .iterate import Iterate, Method
from .record import Record, Rows
from .stopping import Stopping


def run(
    problem: Objective,
    method: Method,
    plan: Plan,
    tol: float,
    clock: Clock,
    callback: Callable[[State], Any] | None = None,
    progress: bool = False,
    opening: Rows = (),
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run.

    A KeyboardInterrupt is given the last whole iterate, as its `result`. `opening` has the history
    before the first iterate.
    """
    record = Record(problem, method, plan, opening)
    try:
        clock.switch("other")
        iterate, reason = _iterate(problem, method, plan.maxiter, tol, callback, progress, record)
        return record.conclude(iterate, reason, clock)
    except KeyboardInterrupt as interrupt:
        interrupt.result = record.interrupted(clock)  # type: ignore[attr-defined]
        raise


def _iterate(
    problem: Objective,
    method: Method,
    maxiter: int,
    tol: float,
    callback: Callable[[State], Any] | None,
    progress: bool,
    record: Record,
) -> tuple[Iterate, StopReason]:
    iteration, iterate, reason = 0, next(method.iterates), None
    stopping = Stopping(problem, method, tol, iterate)
    team = problem.split.team
    bar = Progress(maxiter, tol) if progress and not team.rank else None
    watched = team.sum(callback is not None)
    try:
        while True:
            iterate, reason = stopping.check(iterate)
            if iteration == maxiter and not reason and problem.products.inexact:
                iterate = iterate.recomputed()
            record.add(iterate)
            if bar:
                bar.update(iteration, iterate.objective, iterate.change)
            stop = callback and callback(
                State(iteration, problem.export(iterate.x), float(iterate.objective))
            )
            if watched and team.sum(bool(stop)):
                reason = reason or StopReason.CALLBACK
            if reason or iteration == maxiter:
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
    return iterate, reason
