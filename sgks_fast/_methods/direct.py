"""The minimiser under bounds or other terms, by a working set or by Newton's method."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._linalg.space import EPS
from .._objective import Evaluation
from .._plan import Choice, Preconditioner
from .._plan.newton import CHOICE, Newton
from .._plan.sets import ON_A_SET
from .._preconditioners.costs import CERTAINTY
from .._preconditioners.diagonal import Diagonal
from .._runtime.clock import timed
from .._types import Array
from .active_set import Solution, active_set
from .interior import Interior, Near
from .iterate import Iterates
from .newton import Hessians
from .split_point import SplitPoint
from .working_set import WorkingSet

_NO_WORSE = 1 + 1e3 * EPS  # Values that differ by less than this factor are the same.
_FOR_ACTIVE_SET = 1e-8  # The accuracy at which it is clear which bounds are met.


class Direct:
    """For one point. The method and the error estimate share each solution."""

    choice: Choice | None = None  # Once the point has gone to one.
    just_taken = False  # Whether it has done so in its last step.

    def __init__(self, point: SplitPoint, preconditioner: Preconditioner, tol: float) -> None:
        self._point, self._model, self._tol = point, preconditioner.model, tol
        self._schedule = Newton(preconditioner)
        self._sets = WorkingSet(point, preconditioner) if point.problem.separable else None
        self._last: Solution | None = None
        self._found_by = CHOICE
        self._lam, self._budget, self._taken = -1.0, 0.0, True

    @property
    def is_ahead(self) -> bool:
        """Whether there is a solution that the point will go to next."""
        return not self._taken and self._point.problem.automatic

    def between(self, lam: float, steps: Callable[[], Iterates]) -> Iterates:
        """A method's iterates, which start anew from each solution that the plan finds due."""
        point = self._point
        point.set_lam(lam)
        self._taken |= self._lam != lam
        if self._last and self._lam != point.lam:
            self._buy()
        while True:
            if self._last and not self._taken:
                point.jump(self._last.x, self._last.forces)
                self._taken, self.just_taken, self.choice = True, True, self._found_by
            for iterate in steps():
                yield iterate
                self.just_taken = False
                if self._buy() or not self._taken:
                    break
            else:  # The method cannot go on.
                self.solution(CERTAINTY if point.gradient_norm else 0.0)
                if self._taken:
                    return None

    def _buy(self) -> bool:
        """A solution, if one is due. Whether the point has moved in the attempt."""
        point, moved = self._point, False
        if self._sets and self._lam != point.lam and (funds := self._sets.schedule.due(point.lam)):
            found, moved = self._sets.solve(funds)
            if found:
                self._last, self._lam, self._budget, self._taken = found, point.lam, math.inf, False
                self._found_by = ON_A_SET
                return True
        proven = self._lam == point.lam and self._found_by is ON_A_SET
        if not proven and (budget := self._schedule.due(point.lam, point.x)):
            self._solve(budget)
        return moved

    def solution(self, budget: float) -> Solution | None:
        """The one at the point's λ, if it is at hand or within the budget."""
        unsolved = self._lam != self._point.lam
        near = self._tol**0.5 * self._point.x_norm
        unfinished = self._last and self._last.step > near and budget > self._budget
        if (unsolved or unfinished) and self._schedule.affords_a_check(budget):
            self._solve(budget)
        return self._last if self._lam == self._point.lam else None

    @timed("preconditioner")
    def _solve(self, budget: float) -> None:
        problem, lam, schedule = self._point.problem, self._point.lam, self._schedule
        newton = Hessians(problem, lam, partial(schedule.invert, funds=budget))
        start, self._last = newton.at(self._point.x.copy()), None
        best = (self._with_kinks if problem.kinked else self._smooth)(newton, start, budget)
        self._last, self._lam, self._budget, self._taken = best, lam, budget, False
        self._found_by = CHOICE
        schedule.solved(lam, newton.count, budget)

    def _interior(self, newton: Hessians, start: Array, tol: float) -> Near:
        with np.errstate(all="ignore"):  # It ends if rounding leaves it with no number.
            return Interior(newton, start, self._model.part(Diagonal).at(newton.lam)).solve(tol)

    def _with_kinks(self, newton: Hessians, start: Evaluation, budget: float) -> Solution:
        near = self._interior(newton, start.x, self._tol)
        end = newton.at(newton.problem.feasible(near.x))
        if near.step == math.inf:  # It may still have come nearer.
            lower = end.value < start.value and not newton.problem.limits
            return Solution(*(end if lower else start)[:2], None, math.inf)
        return Solution(end.x, end.value, None, near.step, near.exact, near.forces)

    def _smooth(self, newton: Hessians, start: Evaluation, budget: float) -> Solution:
        """It is no worse than the start."""
        problem, schedule = newton.problem, self._schedule
        held, steps = problem.bounds.held(start.x, start.gradient), schedule.last_steps(budget)
        warm = schedule.warm_steps(budget, int(np.sum(~held))) if problem.bounds.active else steps
        best = active_set(newton, start, held, warm, self._tol)
        if best.step == math.inf and problem.bounds.active:
            near = self._interior(newton, best.x, _FOR_ACTIVE_SET)
            there = newton.at(problem.feasible(near.x))
            newton.follow(there, 0 * near.x)
            held = near.held & (there.x == newton.bounds).any(0)
            other = active_set(newton, there, held, steps, self._tol)
            best = other if other.value <= _NO_WORSE * best.value else best
        worse = best.value > start.value and not best.exact
        return best._replace(x=start.x, value=start.value) if worse else best
