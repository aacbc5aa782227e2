"""Runs a method until it stops."""

from .._result import Result, StopReason
from .._runtime.clock import Clock
from .iterate import Iterate
from .method import Method
from .record import NO_ROWS, Record, Rows
from .settings import Settings
from .stopping import Stopping
from .watchers import Watchers


def run(
    settings: Settings, method: Method, clock: Clock, watchers: Watchers, opening: Rows = NO_ROWS
) -> Result:
    """Iterate until the stopping test, the callback, `maxiter` or the method ends the run.

    A KeyboardInterrupt is given the last whole iterate, as its `result`. `opening` has the history
    before the first iterate.
    """
    record = Record(settings.problem, method, settings.plan, opening)
    try:
        clock.switch("other")
        iterate, stopping, reason = _iterate(settings, method, watchers, record, len(opening))
        result = record.conclude(iterate, stopping, reason, clock)
        watchers.end(result)
        return result
    except KeyboardInterrupt as interrupt:
        interrupt.result = record.interrupted(clock)  # type: ignore[attr-defined]
        raise


def _iterate(
    settings: Settings, method: Method, watchers: Watchers, record: Record, iteration: int
) -> tuple[Iterate, Stopping, StopReason]:
    iterate, maxiter = next(method.iterates), settings.plan.maxiter
    stopping = Stopping(method, settings.tol, iterate)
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
            return iterate, stopping, reason
        try:
            iteration, iterate = iteration + 1, next(method.iterates)
        except StopIteration as end:
            iterate, reason = stopping.last(iterate, end.value or StopReason.BREAKDOWN)
            return iterate, stopping, reason
