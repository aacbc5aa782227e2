"""What a run leaves behind."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._objective import Objective
from .._plan import Choice, Plan
from .._result import History, Result, StopReason
from .._runtime.clock import Clock
from .._types import Array
from .iterate import Iterate, Method

Rows = Sequence[tuple[float, ...]]  # Each has an iterate's entries of `History`.
OPENING = Choice("none", "an easy problem would not need one")


def result(
    problem: Objective,
    x: Array,
    objective: float,
    reason: StopReason,
    rows: Rows,
    clock: Clock,
    **more: Any,
) -> Result:
    *columns, rre = np.array(rows).T.copy()
    history = History(*columns, rre=None if problem.x_true is None else rre)  # type: ignore[misc]
    lam, count = float(history.lam[-1]), len(rows) - 1
    x, timings = problem.export(x), clock.take()
    return Result(x, lam, float(objective), count, reason, history, timings, **more)


class Record:
    """The history, the last iterate and, for a method whose objective can rise, the best."""

    def __init__(self, problem: Objective, method: Method, plan: Plan, opening: Rows) -> None:
        self._problem, self._method, self._plan = problem, method, plan
        self._rows, self._best = list(opening), (math.inf, np.empty(0))
        self._choices = {("products", plan.products): 0}
        if opening:
            self._choices["preconditioner", OPENING] = 0
        self._noted: object = None
        self._last_x, self._whole_rows = problem.space.empty(), 0

    def _note_choices(self) -> None:
        method, why = self._method, self._problem.products.given_up
        if (now := (method.preconditioner.choice, method.rule.choice, why)) != self._noted:
            choices = (*now[:2], Choice("with A as it is given", why) if why else None)
            for topic, choice in zip(("preconditioner", "rule", "products"), choices, strict=True):
                if choice:
                    self._choices.setdefault((topic, choice), len(self._rows))
            self._noted = now

    def add(self, it: Iterate, rre: float) -> None:
        self._note_choices()
        self._rows.append(
            (it.objective, it.residual_norm, it.change, it.gradient_norm, it.lam, rre)
        )
        if not self._method.monotone and it.objective < self._best[0]:
            self._best = it.objective, it.x.copy()
        # Methods move x in place. Python takes no signal between these two stores.
        self._last_x[:], self._whole_rows = it.x, len(self._rows)

    def conclude(self, iterate: Iterate, reason: StopReason, clock: Clock) -> Result:
        """The result at the last iterate, or at the best if the run has drifted away from it."""
        problem, stopped = self._problem, reason is StopReason.CALLBACK
        if stopped and problem.products.inexact:
            iterate = iterate.recomputed()
        objective, x = iterate.objective, iterate.x
        drifted = not self._method.monotone and not objective <= self._best[0] * (1 + 1e-12)
        if drifted and reason is not StopReason.CONVERGED:
            (objective, x), reason = self._best, reason if stopped else StopReason.DRIFTED
            if problem.products.inexact:
                objective = problem.A.fused(x, problem.b, None, problem.space.empty())
                objective += iterate.lam * problem.L.range.norm(problem.L @ x) ** 2
                objective += problem.offset(iterate.lam)
        return self._result(x, objective, reason, clock, criterion=self._method.rule.criterion())

    def _result(
        self, x: Array, objective: float, reason: StopReason, clock: Clock, **more: Any
    ) -> Result:
        """It takes no products, and no messages."""
        rows, plan = self._rows[: self._whole_rows], self._plan.as_run(self._choices)
        return result(self._problem, x, objective, reason, rows, clock, plan=plan, **more)

    def interrupted(self, clock: Clock) -> Result | None:
        """The result at the last whole iterate."""
        if not self._whole_rows:
            return None
        objective = self._rows[self._whole_rows - 1][0]
        return self._result(self._last_x, objective, StopReason.INTERRUPTED, clock)
