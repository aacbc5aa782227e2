"""Runs a method until it stops."""

from .._objective import Objective
from .._plan import Plan
from .._result import Result, StopReason
from .._runtime.clock import Clock
from .iterate import Iterate, Method
from .record import Record, Rows
from .stopping import Stopping
from .watchers import Watchers


def run(
    problem: Objective,
    method: Method,
    plan: Plan,
    tol: float,
    clock: Clock,
    watchers: Watchers,
    opening: Rows = (),
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run.

    A KeyboardInterrupt is given the last whole iterate, as its `result`. `opening` has the history
    before the first iterate.
    """
    record = Record(problem, method, plan, opening)
    try:
        clock.switch("other")
        iterate, reason = _iterate(
            problem, method, plan.maxiter, tol, watchers, record, len(opening)
        )
        watchers.finished = reason is StopReason.CONVERGED
        return record.conclude(iterate, reason, clock)
    except KeyboardInterrupt as interrupt:
        interrupt.result = record.interrupted(clock)  # type: ignore[attr-defined]
        raise


def _iterate(
    problem: Objective,
    method: Method,
    maxiter: int,
    tol: float,
    watchers: Watchers,
    record: Record,
    iteration: int,
) -> tuple[Iterate, StopReason]:
    iterate = next(method.iterates)
    stopping = Stopping(problem, method, tol, iterate)
    while True:
        iterate, reason = stopping.check(iterate)
        if iteration == maxiter and not reason and problem.products.inexact:
            iterate = iterate.recomputed()
        record.add(iterate, watchers.rre(iterate.x))
        if watchers.show(iteration, iterate.x, iterate.objective, iterate.change, maxiter):
            reason = reason or StopReason.CALLBACK
        if reason or iteration == maxiter:
            return iterate, reason or StopReason.MAXITER
        try:
            iteration, iterate = iteration + 1, next(method.iterates)
        except StopIteration as end:
            iterate, reason = stopping.last(iterate, StopReason.BREAKDOWN)
            return iterate, end.value or reason
