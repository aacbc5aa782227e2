"""The problem with the model's tangent in its place, and the steps that solve it."""

from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _methods, _rules
from .._call import Call, Lambda
from .._input.system import System
from .._methods.error import Error, aim
from .._methods.iterate import Iterate, Rule
from .._methods.method import Method
from .._methods.run import run
from .._methods.stopping import Stopping
from .._methods.watchers import Watchers
from .._objective import Objective, without_level_of
from .._plan import Account
from .._result import Result, StopReason
from .._runtime.clock import Clock
from .._runtime.team import Team
from .._types import Array
from .model import Visit

_TIGHTER = 4  # The last solve has a tol this many times smaller, to leave room for the step.
SLACK = 1e-3  # The model's residual meets a discrepancy to this share.
_FEWEST = 3  # Iterations that show a trend.


class Step(NamedTuple):
    """The way to the minimiser of the linearized problem."""

    s: Array
    As: Array
    lam: float
    error: Error  # Of the solve.
    checked: bool  # Whether that was estimated in earnest, which a long step has no need of.
    result: Result
    rule: Rule


class Rough(Stopping):
    """Also stops once the error is a small share of the step (Dembo and others 1982)."""

    def __init__(
        self, method: Method, tol: float, first: Iterate, start: Array, share: float
    ) -> None:
        super().__init__(method, tol, first)
        self._start, self._share, self._space = start, share, method.point.space
        self._short, self._step = aim(_TIGHTER * tol), self._space.empty()

    def check(self, it: Iterate) -> tuple[Iterate, StopReason | None]:
        it, reason = super().check(it)
        step, error = self._space.combine(1, it.x, -1, self._start, self._step), self.error
        # What hides from the trend is left to the next step, and at last to the full estimate.
        rest = self._trend.rest() if len(self._trend) > _FEWEST else np.inf
        long = not self._method.problem.kinked and step > self._short * (error.size or it.x_norm)
        enough = long and min(rest, error.distance) < self._share * step
        return it, reason or (StopReason.CALLBACK if enough else None)


class Solves:
    """What the linear solves of a run share."""

    def __init__(self, call: Call, system: System, b: Any, clock: Clock) -> None:
        inner = {"tol": call.tol / _TIGHTER, "maxiter": None, "callback": None, "x_true": None}
        self.call, self.system, self.b = replace(call, **inner), system, b  # type: ignore[arg-type]
        self.clock, self.seconds, self.account = clock, Counter[str](), Account()
        pieces = b if isinstance(b, list | tuple) else [b]
        self.units: Array | Literal["find"] | None = "find"  # The first tangent settles them.
        self.last: Objective | None = None  # For its multipliers.
        self.iterations, self.complex_data = 0, any(map(np.iscomplexobj, pieces))


class Linearized:
    """At one visit. `y` is its x as a run has it, and `residual` the weighted forward(x) − b."""

    def __init__(self, solves: Solves, here: Visit, jacobian: Any, lam: Lambda) -> None:
        self._solves, self.here, given = solves, here, solves.system
        self._system = System(jacobian, given.L, given.preconditioner)
        self.problem, terms = self._problem(lam, solves.call.reference)
        if isinstance(solves.units, str):
            problem = self.problem = without_level_of(self.problem, self.problem.unknowns(here.x))
            solves.units = problem.units
            if problem.reference is not None:
                terms["reference"] = problem.export(np.zeros(problem.space.size), bounded=False)
        solves.call = replace(solves.call, **terms)  # A default eps must not change from now on.
        self.y, self.residual = self.problem.unknowns(here.x), self.residual_at(here)
        self.Ly = self.problem.L @ self.y
        self.whole = self.y - self.problem.unknowns(0 * here.x)  # With any reference.

    def anew(self, lam: float) -> "Linearized":
        """For other terms."""
        return Linearized(self._solves, self.here, self._system.given, lam)

    def _problem(self, lam: Lambda, reference: Any) -> tuple[Objective, dict[str, Any]]:
        call = replace(self._solves.call, x0=self.here.x, reference=reference)
        solves = self._solves
        return call.problem(self._system, solves.b, lam, Team(), self.here.values, solves.units)

    def residual_at(self, visit: Visit) -> Array:
        problem = self.problem
        if np.iscomplexobj(visit.values) and not problem.A.is_complex:
            return np.full(problem.b.size, np.nan)  # As the root of a negative number may be.
        with np.errstate(all="ignore"):
            return np.asarray(problem.weigh(visit.values) - (problem.data - problem.fit.level))

    def value(self, residual: Array, Ly: Array, lam: float) -> float:
        """The objective, without its offset. Infinite if the model is not defined there."""
        with np.errstate(all="ignore"):
            if not np.isfinite(np.sum(residual**2)):
                return np.inf
        return self.problem.fit.value(residual) + lam * self.problem.penalty.value(Ly)

    @cached_property
    def _fit_slope(self) -> Array:
        self.problem.fit.slope(self.residual, slope := np.empty(self.residual.size))
        return slope

    def slope(self, As: Array, Ls: Array, lam: float) -> float:
        """Of the objective along a step."""
        problem = self.problem
        problem.penalty.slope(self.Ly, pull := np.empty(Ls.size))
        return 2 * (problem.A.range.dot(self._fit_slope, As) + lam * problem.L.range.dot(pull, Ls))

    def gradient_norm(self, lam: float) -> float:
        problem, gradient = self.problem, self.problem.space.empty()
        problem.A.rmatvec(self._fit_slope, gradient)
        gradient = problem.reduced(self.y, gradient + lam * problem.penalty_gradient(self.y))
        return problem.space.norm(gradient * ~problem.bounds.held(self.y, gradient))

    def damped(self, lam: float, damping: float, share: float) -> Step:
        """With damping·‖Ls‖² added (Levenberg 1944), which is a larger λ and another reference."""
        if not damping:
            return self.solve(lam, share)
        reference = self.problem.export(self.y * damping / (lam + damping), bounded=False)
        problem = self._problem(lam, reference)[0]
        return self._solve(problem, lam + damping, share, 0.0)._replace(lam=lam, checked=False)

    def solve(self, lam: Lambda, share: float, guess: float = 0.0) -> Step:
        """Until the error is that share of the step, or is within the promise."""
        return self._solve(self.problem, lam, share, guess)

    def _solve(self, problem: Objective, lam: Lambda, share: float, guess: float) -> Step:
        solves, start, watching = self._solves, problem.unknowns(self.here.x), list[Rough]()
        problem = problem.with_multipliers(solves.last) if problem.kinked else problem
        settings = solves.call.settings(problem, lam, solves.account)
        if isinstance(lam, float):
            method = _methods.build(settings, lam)
        else:
            method = _rules.build(settings, lam, guess, SLACK / 2)

        def watch(method: Method, tol: float, first: Iterate) -> Stopping:
            watching.append(Rough(method, tol, first, start, share))
            return watching[0]

        result = run(settings, method, solves.clock, Watchers(problem), watch=watch)
        solves.last = method.problem if problem.kinked else None
        solves.seconds.update(result.timings)
        solves.iterations += result.iterations
        s, checked = self.problem.unknowns(result.x) - self.y, result.stop_reason
        ending = watching[0].error, checked is not StopReason.CALLBACK, result, method.rule
        return Step(s, self.problem.A @ s, result.lam, *ending)
