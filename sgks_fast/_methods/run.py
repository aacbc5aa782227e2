"""Runs a method until it stops."""

from collections.abc import Callable

from .._result import Result, StopReason
from .._runtime.clock import Clock
from .._runtime.interrupts import hand_back
from .iterate import Iterate
from .method import Method
from .record import NO_ROWS, Record, Rows
from .settings import Settings
from .stopping import Stopping
from .watchers import Watchers


def run(
    settings: Settings,
    method: Method,
    clock: Clock,
    watchers: Watchers,
    earlier: Rows = NO_ROWS,
    watch: Callable[[Method, float, Iterate], Stopping] = Stopping,
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run.

    An exception is given the last whole iterate, as its `result`. `earlier` has the history
    before the first iterate.
    """
    record = Record(settings.problem, method, settings.plan, earlier)
    try:
        clock.switch("other")
        stopping = watch(method, settings.tol, iterate := next(method.iterates))
        steps = range(len(earlier), settings.plan.maxiter)
        iterate, reason = _iterate(iterate, method, stopping, watchers, record, steps)
        result = record.conclude(iterate, stopping, reason, clock)
        watchers.end(result)
        return result
    except BaseException as error:
        hand_back(error, result=record.interrupted(clock))
        raise


def _iterate(
    iterate: Iterate,
    method: Method,
    stopping: Stopping,
    watchers: Watchers,
    record: Record,
    steps: range,
) -> tuple[Iterate, StopReason]:
    iteration, maxiter = steps.start, steps.stop
    while True:
        iterate, reason = stopping.check(iterate)
        if iteration == maxiter and not reason:
            iterate, reason = stopping.last(iterate, StopReason.MAXITER)
        record.add(iterate, watchers.rre(iterate.x), stopping.error)
        if watchers.show(iteration, iterate.x, iterate.objective, stopping.error, maxiter) and (
            reason in (None, StopReason.MAXITER)
        ):
            iterate, reason = stopping.last(iterate, StopReason.CALLBACK)
        if reason:
            return iterate, reason
        try:
            iteration, iterate = iteration + 1, next(method.iterates)
        except StopIteration as end:
            return stopping.last(iterate, end.value or StopReason.BREAKDOWN)
