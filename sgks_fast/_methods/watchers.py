"""The callback, the progress bar and the error against `x_true`. They change nothing in a run."""

from collections.abc import Callable
from typing import Any

from .._objective import Objective
from .._result import Result, State
from .._runtime.progress import Progress
from .._types import Array
from .error import Error


class Watchers:
    """Inside `with`, shows each iterate once."""

    def __init__(
        self,
        problem: Objective,
        callback: Callable[[State], Any] | None = None,
        bar: Progress | None = None,
    ) -> None:
        self._problem, self._callback, team = problem, callback, problem.split.team
        self._bar, self._shown, self._finished = None if team.rank else bar, -1, False
        self._may_stop = team.sum(callback is not None)
        if problem.x_true is not None:
            self._truth = problem.x_true - (0.0 if problem.reference is None else problem.reference)
            self._size, self._difference = problem.space.norm(problem.x_true), problem.space.empty()

    def __enter__(self) -> "Watchers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar and self._shown >= 0:
            self._bar.close(self._finished)

    def end(self, result: Result) -> None:
        """Leave the bar with the last word on x."""
        self._finished = result.converged
        if self._bar:
            self._bar.update(result.iterations, 0, result.objective, result.error, result.proven)

    def rre(self, x: Array) -> float:
        """‖x − x_true‖/‖x_true‖, or 0 without one."""
        if self._problem.x_true is None:
            return 0.0
        x = self._problem.unscaled(x)
        return self._problem.space.combine(1, x, -1, self._truth, self._difference) / self._size

    def show(self, iteration: int, x: Array, objective: float, error: Error, most: int) -> bool:
        """Whether the callback, of any process, asks to stop. `most` is the run's `maxiter`."""
        if iteration <= self._shown:
            return False
        self._shown, problem = iteration, self._problem
        if self._bar:
            self._bar.update(iteration, most, objective, error.relative, error.proven)
        if not self._may_stop:
            return False
        stop = self._callback and self._callback(
            State(iteration, problem.export(x), float(objective))
        )
        return bool(problem.split.team.sum(bool(stop)))
