"""What a run leaves behind."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._objective import Objective
from .._plan import Choice, Plan
from .._result import History, Result, StopReason
from .._runtime.clock import Clock
from .._types import Array
from .error import UNKNOWN, Error
from .iterate import Iterate
from .method import Method
from .stopping import Stopping

Rows = Sequence[Sequence[float]]  # Each has an iterate's entries of `History`.
NO_ROWS: Rows = ()


def result(
    x: Array,
    objective: float,
    error: Error,
    reason: StopReason,
    rows: Rows,
    timings: dict[str, float],
    has_truth: bool = False,
    **more: Any,
) -> Result:
    """x is in the caller's form."""
    *columns, rre = np.array(rows).T.copy()
    history = History(*columns, rre=rre if has_truth else None)  # type: ignore[misc]
    more |= {"error": error.relative, "proven": error.proven}
    lam, count = float(history.lam[-1]), len(rows) - 1
    return Result(x, lam, float(objective), count, reason, history, timings, **more)


def rows_of(result: Result) -> Rows:
    *columns, rre = vars(result.history).values()
    return list(zip(*columns, np.zeros(len(columns[0])) if rre is None else rre, strict=True))


def after(before: Result, result: Result) -> Result:
    """With the time of the run that it went on from; and with its choice of λ, if that stands."""
    if result.criterion is None and result.plan and before.plan:
        plan = replace(result.plan, rule=before.plan.rule)
        result = replace(result, criterion=before.criterion, lcurve=before.lcurve, plan=plan)
    return replace(result, timings=dict(Counter(before.timings) + Counter(result.timings)))


class Record:
    """The history, the last iterate and, for a method whose objective can rise, the best."""

    def __init__(self, problem: Objective, method: Method, plan: Plan, earlier: Rows) -> None:
        self._problem, self._method, self._plan = problem, method, plan
        self._rows, self._best = list(earlier), (math.inf, self._problem.space.empty())
        self._choices = {("products", plan.products): 0}
        self._noted: object = None
        self._last_x, self._whole_rows, self._error = problem.space.empty(), 0, UNKNOWN

    def _note_choices(self) -> None:
        method, why = self._method, self._method.point.given_up
        inverse = (method.direct and method.direct.choice) or method.preconditioner.choice
        if (now := (inverse, method.rule.choice, why)) != self._noted:
            choices = (*now[:2], Choice("with A as it is given", why) if why else None)
            for topic, choice in zip(("preconditioner", "rule", "products"), choices, strict=True):
                if choice:
                    self._choices.setdefault((topic, choice), len(self._rows))
            self._noted = now

    def add(self, it: Iterate, rre: float, error: Error) -> None:
        self._note_choices()
        self._rows.append(it.row(rre))
        if not self._method.monotone and it.objective < self._best[0]:
            self._best[1][:], self._best = it.x, (it.objective, self._best[1])
        # Methods move x in place. Python takes no signal between these stores.
        self._last_x[:], self._whole_rows, self._error = it.x, len(self._rows), error

    def conclude(
        self, iterate: Iterate, stopping: Stopping, reason: StopReason, clock: Clock
    ) -> Result:
        """The result at the last iterate, or at the best if the run has drifted away from it."""
        problem, objective, x, error = self._problem, iterate.objective, iterate.x, stopping.error
        drifted = not self._method.monotone and not objective <= self._best[0] * (1 + 1e-12)
        if drifted and reason is not StopReason.CONVERGED:
            reason = reason if reason is StopReason.CALLBACK else StopReason.DRIFTED
            objective, x = self._best
            if problem.fast is not problem.A:
                objective = problem.at(x, iterate.lam).value + problem.offset(iterate.lam)
            error = stopping.estimator.elsewhere(x, iterate)
        if (finished := self._method.point.finished()) is not None:
            after = error._replace(distance=max(error.distance, problem.space.norm(finished - x)))
            if reason is not StopReason.CONVERGED or stopping.accepts(after):
                x, error = finished, after
                objective = problem.at(x, iterate.lam).value + problem.offset(iterate.lam)
        curves = {"criterion": self._method.rule.criterion(), "lcurve": self._method.rule.lcurve()}
        return self._result(x, objective, error, reason, clock, **curves)

    def _result(
        self,
        x: Array,
        objective: float,
        error: Error,
        reason: StopReason,
        clock: Clock,
        **more: Any,
    ) -> Result:
        """It takes no products, and no messages."""
        rows, plan = self._rows[: self._whole_rows], self._plan.as_run(self._choices)
        x, has_truth = self._problem.export(x), self._problem.x_true is not None
        return result(x, objective, error, reason, rows, clock.take(), has_truth, plan=plan, **more)

    def interrupted(self, clock: Clock) -> Result | None:
        """The result at the last whole iterate."""
        if not self._whole_rows:
            return None
        objective = self._rows[self._whole_rows - 1][0]
        return self._result(self._last_x, objective, self._error, StopReason.INTERRUPTED, clock)
