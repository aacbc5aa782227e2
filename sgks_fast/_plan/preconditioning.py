"""Turns a gradient into a search direction, and tells the account of each iteration."""

import math

import numpy as np

from .._objective import Objective
from .._preconditioners import IDENTITY, Inverse, Model
from .._preconditioners.constrained import Constrained, constrained
from .._preconditioners.costs import CERTAINTY, CHEAP, PRECAUTION, SHARE
from .._preconditioners.given import Given
from .._preconditioners.model import Majorant
from .._preconditioners.parts import Parts
from .._runtime.clock import timed
from .._types import Array
from .account import Account
from .plan import MAXITER, Choice

# A look at the ladder costs half of a small iteration, so the next comes after this share of the
# run, but within so many iterations.
_PAUSE, _LONGEST_PAUSE = 1 / 4, 16
_LATE = int(0.6 * MAXITER)  # After so many iterations at one λ, a run will likely reach the limit.
_FEW_CONSTRAINTS = 64  # Up to this many are solved for at once, for a new kind of inverse.
_CONSTRAINTS_REACH = 2.0  # Those solves serve for a λ within this factor.


class Preconditioner:
    """With the caller's own inverse, or with none."""

    choice: Choice | None = None  # What it has chosen, if that is its job.

    def __init__(self, model: Model, account: Account, inverse: Inverse = IDENTITY) -> None:
        self.model, self.account, self.inverse = model, account, inverse
        self.own = IDENTITY  # The same, but only if it was built for this very problem.
        self.constrained: Constrained | None = None

    def following(self, point: Majorant) -> "Preconditioner":
        """The one for the method that moves this point."""
        return self

    def is_exact(self, lam: float) -> bool:
        """Whether it is M⁻¹ itself, so that any step may be the last."""
        return self.own.shortfall(lam) == 1

    def adopts_a_factor(self) -> bool:
        """Whether the next step will use one that was made for another purpose. If so, it must."""
        return False

    def foresee(self, lam: float) -> None:
        """Called if a whole solve at this one λ is to come."""

    def prepare(self, lam: float) -> None:
        """Called before each direction, so that `inverse` can be exchanged."""
        self.account.work(self.model, 1)

    @timed("preconditioner")
    def apply(self, gradient: Array, lam: float) -> Array:
        """The search direction, which may be the gradient itself. A block has one in each row."""
        inverse, equal = self.inverse, self.model.problem.constraints
        if inverse is IDENTITY:
            return gradient
        if not equal or inverse.keeps_constraints:
            return inverse.solve(lam, gradient)
        last = self._within_constraints(inverse, lam) if self._renews(lam) else self.constrained
        if last and last.inverse is inverse and last.lam == lam:
            return last.solve(lam, gradient)
        if gradient.ndim > 1:
            return np.array([self.apply(row, lam).copy() for row in gradient])
        if last:
            return last.with_another(inverse, lam, gradient)
        return equal.project(inverse.solve(lam, gradient).copy())

    def _renews(self, lam: float) -> bool:
        """Whether to solve for each constraint, so that they cost no iterations."""
        last, costs, inverse = self.constrained, self.model.costs, self.inverse
        near = last and last.lam / _CONSTRAINTS_REACH <= lam <= last.lam * _CONSTRAINTS_REACH
        size = 8 * costs.constraints * self.model.problem.space.size
        if (last and near and last.inverse is inverse) or size > costs.room:
            return False
        price = costs.constraints * (costs.iteration + inverse.cost) / 2
        first = not (last and last.inverse.why == inverse.why)
        granted = self.is_exact(lam) or (first and costs.constraints <= _FEW_CONSTRAINTS)
        if due := price <= self.account.funds(Constrained, price * granted):
            self.account.pay(Constrained, price)
        return due

    def _within_constraints(self, inverse: Inverse, lam: float) -> Constrained:
        last = self.constrained
        if not (last and last.inverse is inverse and last.lam == lam):
            last = self.constrained = constrained(self.model, inverse, lam, True)
        return last

    def factor(self, lam: float, grant: float) -> Inverse | None:
        """Of M, for the steps that keep any constraints, if one is at hand or within the grant."""
        factor = self.account.exact(self.model, lam, grant)
        usable = factor and factor.shortfall(lam) == 1 and not factor.keeps_constraints
        if factor and usable and self.model.problem.constraints:
            return self._within_constraints(factor, lam)
        return factor

    def to_check(self, iterations: float, needed: bool) -> float:
        """The grant for factors that give the error. `needed` says that nothing else can."""
        problem = self.model.problem
        known = problem.null_space.differences
        # Multipliers can seem to rest on a plateau, except for an evenly weighted picture.
        plain = known and len(known.grid) > 1 and problem.fit.quadratic and problem.weights is None
        denoising = plain and problem.A.cost == problem.A.shape[0] == problem.space.size
        least = CHEAP if known and (denoising or not problem.kinked) else PRECAUTION
        needed = needed or (problem.kinked and not plain)
        return max(CERTAINTY if needed else least, SHARE * iterations * self.model.costs.iteration)

    def to_report(self, iterations: float) -> float:
        """The same for a run that the caller has cut short."""
        return min(CHEAP, iterations * self.model.costs.iteration)


class Automatic(Preconditioner):
    """With the best inverse that the account has bought."""

    def __init__(self, model: Model, account: Account, point: Majorant | None = None) -> None:
        super().__init__(model, account)
        self._point, self._lam, self._iterations, self._next_look = point, -math.inf, 0, 0.0
        if model.problem.orthogonal_gain:
            self.choice = Choice("none", "soft thresholding needs the plain gradient")

    def following(self, point: Majorant) -> Preconditioner:
        return self if point.problem.linear else Automatic(self.model, self.account, point)

    def adopts_a_factor(self) -> bool:
        self._next_look, held = 0.0, self.account.held
        return bool(held and held.rung.exact and held.subject is self.model.problem)

    def foresee(self, lam: float) -> None:
        """A cheap factor would be bought in the end, to prove the error, unless L = I does."""
        problem, known = self.model.problem, self.model.problem.null_space.differences
        if problem.linear and lam and not (self.account.counted or (known and not known.order)):
            self.account.exact(self.model, lam, CHEAP)

    def prepare(self, lam: float) -> None:
        account, model = self.account, self.model
        if lam != self._lam:
            self._lam, self._iterations, self._next_look = lam, 0, 0.0
        self._iterations += 1
        account.work(model, 1, self.inverse)
        if self._iterations == _LATE:
            account.run_late()
        if self._iterations >= self._next_look and not model.problem.orthogonal_gain:
            self._next_look = self._iterations + min(1 + self._iterations * _PAUSE, _LONGEST_PAUSE)
            self._take(account.best(model.at(self._point) if self._point else model, lam))

    def _take(self, inverse: Inverse) -> None:
        held, why = self.account.held, inverse.why
        own = held and held.subject is self.model.problem and not self._point
        if not (inverse.inverts_penalty or (held and held.rung.exact)):
            why = "; ".join(filter(None, [why, self.model.part(Parts).obstacle]))
        self.inverse, self.own = inverse, inverse if own else IDENTITY
        self.choice = Choice(inverse.name, why)


def preconditioner(problem: Objective, account: Account, solves: float = 1.0) -> Preconditioner:
    """The one that the caller asked for, or the automatic one. So many solves will share it."""
    model, asked = Model(problem, solves), problem.preconditioner
    if not isinstance(asked, str):
        return Preconditioner(model, account, Given(asked) if asked else IDENTITY)
    account.open(model)
    return Automatic(model, account)
