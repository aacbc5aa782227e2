"""The problem with the model's tangent in its place, and the steps that solve it."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _methods, _rules
from .._call import Call, Lambda
from .._input.problem import adjoint
from .._input.system import System
from .._methods.error import Error, aim
from .._methods.iterate import Iterate, Rule
from .._methods.method import Method
from .._methods.run import run
from .._methods.stopping import Stopping
from .._methods.watchers import Watchers
from .._objective import Objective, without_level_of
from .._operators import Identity, Operator, Stack
from .._operators.dense import LARGE, Dense
from .._plan import Account, Algorithm, Choice, Plan, leaves_it_open
from .._result import Result, StopReason
from .._runtime.cache import Cache
from .._runtime.clock import Clock
from .._runtime.team import Team
from .._types import Array
from .dense import Curving, Quadratic
from .model import Visit

_TIGHTER = 4  # The last solve has a tol this many times smaller, to leave room for the step.
SLACK = 1e-3  # The model's residual meets a discrepancy to this share.
_FEWEST = 3  # Iterations that show a trend.
# Up to so many unknowns, steps come from a decomposition: always, and once a run has proved slow.
_FEW, _FEW_IF_SLOW = 100, 400
_DAMPINGS = 3  # The solves that seek a damping,
_NEAR = 1.5  # until the step is within this factor of its aim.
_DENSE = Choice("a singular value decomposition", "there are few unknowns")


class Step(NamedTuple):
    """The way to the minimiser of the linearized problem, perhaps with a damping."""

    s: Array
    As: Array
    lam: float
    error: Error  # Of the solve.
    checked: bool  # Whether that was estimated in earnest, which a long step has no need of.
    result: Result | None = None
    rule: Rule = Rule()
    bend: float = 0.0  # What the step's model adds to the tangent's objective.
    damping: float = 0.0
    reach: float = 0.0  # What the tangent alone would gain, if there is a `bend`.


class Metric(NamedTuple):
    """The length of a step s is that of (s/scales, stiffness·Ls)."""

    scales: Array
    stiffness: float
    L: Operator

    def length(self, s: Array) -> float:
        rough = self.stiffness and self.stiffness * self.L.range.norm(self.L @ s)
        return math.hypot(self.L.domain.norm(s / self.scales), rough)

    def rows(self, factor: float) -> Operator:
        blocks = (Identity(self.scales.size), 1 / self.scales), (self.L, self.stiffness)
        rows = [B.weighted(np.full(B.shape[0], factor * w)) for B, w in blocks if np.any(w)]
        return Stack(rows, interleaved=False)

    def steps(self, free: Array) -> Array:
        """Columns that span the free unknowns, and are orthonormal in this metric."""
        if not free.any():
            return np.zeros((free.size, 1))
        if not self.stiffness:
            return np.diag(self.scales)[:, free]
        rows, out = self.rows(1.0).toarray()[:, free], np.zeros((free.size, free.sum()))
        out[free] = np.linalg.inv(np.linalg.cholesky(rows.T @ rows)).T
        return out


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

    def _estimate(self, it: Iterate, budget: float, stuck: bool = False) -> Iterate:
        """A factor of each Jacobian would cost an operator more products than the steps do."""
        cheap = stuck or self._method.problem.A.has_entries
        return super()._estimate(it, budget * cheap, stuck)


class Solves:
    """What the linear solves of a run share."""

    def __init__(self, call: Call, system: System, b: Any, clock: Clock) -> None:
        inner: dict[str, Any] = {"maxiter": None, "callback": None, "x_true": None}
        self.call, self.system, self.b = replace(call, **inner), system, b
        self.clock, self.seconds, self.account = clock, Counter[str](), Account()
        pieces = b if isinstance(b, list | tuple) else [b]
        self.units: Array | Literal["find"] | None = "find"  # The first tangent settles them.
        self.terms: Any = None  # The first tangent's problem, for all but its A and b.
        self.last: Objective | None = None  # For its multipliers.
        self.iterations, self.complex_data = 0, any(map(np.iscomplexobj, pieces))
        none = Choice("none", _DENSE.why)
        self.plan = Plan(Algorithm.CG, 0, 0, False, (), _DENSE, none, none)
        self.free = leaves_it_open(call.method)  # type: ignore[arg-type]
        self.slow, self.curving, self.precision = False, Curving(), 0.0
        self.aim_at(call.tol)

    def aim_at(self, tol: float) -> None:
        self.call.tol = tol / _TIGHTER


class Linearized:
    """At one visit. `y` is its x as a run has it, and `residual` the weighted forward(x) − b."""

    def __init__(self, solves: Solves, here: Visit, jacobian: Any, lam: Lambda) -> None:
        self._solves, self.here, self._jacobian, self._lam = solves, here, jacobian, lam
        if solves.terms is None:
            problem, terms = self._problem()
            if isinstance(solves.units, str):
                problem = without_level_of(problem, problem.unknowns(here.x))
                solves.units = problem.units
                if problem.reference is not None:
                    terms["reference"] = problem.export(np.zeros(problem.space.size), bounded=False)
            solves.call = replace(
                solves.call, **terms
            )  # A default eps must not change from now on.
            solves.terms = self.problem = problem
        self.terms: Objective = solves.terms
        self.y, self.residual = self.terms.unknowns(here.x), self.residual_at(here)
        self.Ly, self._cache = self.terms.L @ self.y, Cache()
        self.whole = self.y - self.terms.unknowns(0 * here.x)  # With any reference.

    def anew(self, lam: float) -> "Linearized":
        """For other terms."""
        self._solves.terms = self._solves.last = None
        return Linearized(self._solves, self.here, self._jacobian, lam)

    def _problem(self) -> tuple[Objective, dict[str, Any]]:
        solves, (x, values) = self._solves, self.here
        system = System(self._jacobian, solves.system.L, solves.system.preconditioner)
        return replace(solves.call, x0=x).problem(
            system, solves.b, self._lam, Team(), values, solves.units
        )

    @cached_property
    def problem(self) -> Objective:
        return self._problem()[0]

    @cached_property
    def A(self) -> Operator:
        """That of `problem`, which a plain small matrix has no need to wait for."""
        terms, J = self.terms, self._jacobian
        if type(J) is not Dense or terms.mixing or terms.A.is_complex:
            return self.problem.A
        return Dense(
            terms.unscaled(J.toarray() * (1.0 if terms.weights is None else terms.weights[:, None]))
        )

    @property
    def may_be_small(self) -> bool:
        terms, n = self.terms, self.y.size
        plain = terms.quadratic and terms.automatic and not (terms.constraints or terms.limits)
        return plain and self._solves.free and n <= _FEW_IF_SLOW and n * self.residual.size < LARGE

    @property
    def is_small(self) -> bool:
        few = self._solves.slow or self.y.size <= _FEW * (self.A.dense or self.A.sparse)
        return few and self.may_be_small

    @cached_property
    def matrix(self) -> Array:
        return np.array(self.A.toarray(), float)

    def residual_at(self, visit: Visit) -> Array:
        problem = self.terms
        if np.iscomplexobj(visit.values) and not problem.A.is_complex:
            return np.full(problem.b.size, np.nan)  # As the root of a negative number may be.
        with np.errstate(all="ignore"):
            return np.asarray(problem.weigh(visit.values) - (problem.data - problem.fit.level))

    def value(self, residual: Array, Ly: Array, lam: float) -> float:
        """The objective, without its offset. Infinite if the model is not defined there."""
        fit, squares = self.terms.fit, self.terms.A.range.dot(residual, residual)
        if not math.isfinite(squares):
            return np.inf
        misfit = squares if fit.quadratic else fit.value(residual)
        return misfit + (lam and lam * self.terms.penalty.value(Ly))

    def gradient(self, lam: float) -> Array:
        def make() -> Array:
            terms = self.terms
            terms.fit.slope(self.residual, slope := np.empty(self.residual.size))
            gradient = adjoint(self.A, slope) + (lam and lam * terms.penalty_gradient(self.y))
            return terms.reduced(self.y, gradient)

        return self._cache.get("gradient", make, lam)

    def size(self, s: Array) -> float:
        """What the error s is held against."""
        terms, y = self.terms, self.y
        parts = [y, self.whole] + [y - terms.null_space.part_of(y)] * (not terms.null_space.is_zero)
        size = min(map(terms.space.norm, parts))
        if terms.units is None or not s.any():
            return size
        unit = terms.space.norm(s) / terms.space.norm(s / terms.units)
        return min(size, unit * min(terms.space.norm(part / terms.units) for part in parts))

    def quadratic(self, lam: float, metric: Metric, curved: bool = True) -> tuple[Quadratic, Array]:
        """In the coefficients of `Metric.steps`; and those steps."""

        def make() -> tuple[Quadratic, Array]:
            terms, curving, B, r = self.terms, self._solves.curving, self.matrix, self.residual
            if lam:
                L = terms.cache.get("dense L", terms.L.toarray)
                B, r = np.vstack([B, lam**0.5 * L]), np.append(r, lam**0.5 * self.Ly)
            held = terms.bounds.active and terms.bounds.held(self.y, self.gradient(lam))
            T = metric.steps(~np.full(self.y.size, held))
            S = T.T @ curving.S @ T if curved else None
            return Quadratic(B @ T, r, S, self._solves.precision), T

        curved &= self._solves.curving.helps
        return self._cache.get("quadratic", make, (lam, curved))

    def flat(self, lam: float, metric: Metric) -> Array:
        """Rows: the steps that a small tangent does not see."""
        if not self.is_small:
            return np.empty((0, self.y.size))
        quadratic, T = self.quadratic(lam, metric)
        return np.asarray(quadratic.flat @ T.T)

    def within(
        self, lam: float, metric: Metric, radius: float, share: float, whole: Step | None
    ) -> Step:
        """The best step of up to about that length. `whole` is the undamped one."""
        damping = 0.0
        if self.is_small:
            quadratic, T = self.quadratic(lam, metric)
            z, damping, bend = quadratic.within(radius)
            s, bounds, reach = T @ z, self.terms.bounds, quadratic.reach * bool(bend)
            if not bounds.active or np.array_equal(bounds.clip(self.y + s), self.y + s):
                return Step(
                    s, self.A @ s, lam, Error(0.0, 0.0), True, None, Rule(), bend, damping, reach
                )
        if not whole:
            return self.solve(lam, share)
        step, length = whole, metric.length(whole.s)
        for _ in range(_DAMPINGS):
            if length <= _NEAR * radius:
                break
            # As if the step shrank like 1/(curvature + damping), as a single mode's does.
            gain = self.value(self.residual, self.Ly, lam) - self.value(
                self.residual + step.As, self.Ly + self.terms.L @ step.s, lam
            )
            curvature = max(gain / length**2, 2 * step.damping)
            damping = max(damping, step.damping + curvature * (length / radius - 1))
            if not damping > 0:
                break
            step = self._solve(
                self.problem.damped(metric.rows(damping**0.5), self.y), lam, share, 0.0
            )
            step, length = step._replace(checked=False, damping=damping), metric.length(step.s)
        t = min(radius / (length or radius), 1.0) if radius < np.inf else 1.0
        return step._replace(s=t * step.s, As=t * step.As)

    def solve(self, lam: Lambda, share: float, guess: float = 0.0) -> Step:
        """Until the error is that share of the step, or is within the promise."""
        return self._solve(self.problem, lam, share, guess)

    def _solve(self, problem: Objective, lam: Lambda, share: float, guess: float) -> Step:
        solves, start, watching = self._solves, problem.unknowns(self.here.x), list[Rough]()
        like = solves.last if solves.last and solves.last.b.size == problem.b.size else None
        problem = problem.with_multipliers(like) if problem.kinked else problem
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
        solves.iterations, solves.plan = (
            solves.iterations + result.iterations,
            result.plan or solves.plan,
        )
        s, checked = self.terms.unknowns(result.x) - self.y, result.stop_reason
        ending = watching[0].error, checked is not StopReason.CALLBACK, result, method.rule
        return Step(s, self.A @ s, result.lam, *ending)
