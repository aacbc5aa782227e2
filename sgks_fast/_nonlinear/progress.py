"""The outer steps of a run: shown as they come, and kept for the result."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks as checks
from .._call import Call
from .._methods import record
from .._methods.error import UNKNOWN, Error
from .._methods.watchers import Watchers
from .._operators.base import split
from .._plan import Choice
from .._result import Result, StopReason
from .._runtime.progress import Progress
from .._types import Array
from .linearized import Linearized, Solves, Step
from .model import Model, Visit

MAXITER = 200  # Steps that converge at all take a few tens.


class Outer:
    """Row k of the history is for the x after k steps."""

    def __init__(self, call: Call, linear: Linearized) -> None:
        self.maxiter, problem = MAXITER if call.maxiter is None else call.maxiter, linear.terms
        if call.x_true is not None:
            n = linear.here.x.size
            truth = checks.finite(checks.flat(call.x_true, "x_true", n, f"x has {n}"), "x_true")
            if not truth.any():
                raise ValueError("x_true is zero, so the relative error is undefined")
            problem = replace(problem, x_true=split(truth) if problem.is_complex else truth)
        bar = Progress(call.tol**0.5) if call.progress else None
        self.watchers, self._measures = Watchers(problem, call.callback, bar), call.x_true
        self._rows, self._x, self.error = list[list[float]](), linear.here.x, UNKNOWN
        self.stop: StopReason | None = None

    @property
    def begun(self) -> bool:
        return bool(self._rows)

    def add(self, linear: Linearized, visit: Visit, residual: Array, lam: float) -> None:
        """A new x, at which nothing is known yet of the gradient."""
        problem = linear.terms
        y, norm = problem.unknowns(visit.x), problem.space.norm
        value = linear.value(residual, problem.L @ y, lam) + problem.offset(lam)
        change = norm(y - linear.y) / (norm(linear.whole) or norm(y - linear.y) or 1.0)
        row = [value, problem.A.range.norm(residual), change, np.nan, lam, self.watchers.rre(y)]
        self._x, self._rows[len(self._rows) :] = visit.x, [row]  # Python takes no signal between.
        if self.watchers.show(steps := len(self._rows) - 1, y, value, self.error, self.maxiter):
            self.stop = StopReason.CALLBACK
        elif steps == self.maxiter:
            self.stop = StopReason.MAXITER

    def judged(self, linear: Linearized, lam: float, error: Error) -> None:
        """What the tangent there says of the last x."""
        self.error = error
        if not self._rows:
            self.add(linear, linear.here, linear.residual, lam)
        gradient, bounds = linear.gradient(lam), linear.terms.bounds
        gradient = gradient * ~bounds.held(linear.y, gradient) if bounds.active else gradient
        self._rows[-1][3] = linear.terms.space.norm(gradient)

    def ends(self, linear: Linearized, lam: float) -> None:
        """With the λ and the terms that the last x was judged by."""
        value = linear.value(linear.residual, linear.Ly, lam) + linear.terms.offset(lam)
        self._rows[-1][0], self._rows[-1][4] = value, lam

    def result(
        self, reason: StopReason, model: Model, solves: Solves, found: Step | None
    ) -> Result:
        """`found` is the last solve that chose λ."""
        solves.seconds.update(solves.clock.take())
        plan = solves.plan
        counts = f"{model.evaluations} calls of forward, {model.jacobians} of jacobian"
        name = f"Gauss–Newton, with {counts} and {solves.iterations} inner iterations of"
        plan = replace(plan, method=Choice(f"{name} {plan.method.name}", "the model is nonlinear"))
        chosen: Any = found and found.result
        return record.result(
            self._x.copy(),
            self._rows[-1][0],
            self.error._replace(proven=False),
            reason,
            self._rows,
            dict(solves.seconds),
            self._measures is not None,
            criterion=chosen and chosen.criterion,
            lcurve=chosen and chosen.lcurve,
            penalty=solves.call.penalty,
            fidelity=solves.call.fidelity,
            plan=replace(plan, rule=(chosen.plan if chosen else plan).rule, maxiter=self.maxiter),
            evaluations=model.evaluations,
        )
