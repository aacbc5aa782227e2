"""The error that a small gradient may hide, in directions in which the objective hardly curves.

No iteration sees such a direction before it has met it, so its curvature comes from a model. There
are two kinds. A is blind to some, which only the penalty holds. And L is nearly blind to smooth
ones, which the data holds only where there is any.
"""

import math
from functools import cached_property

import numpy as np

from .._linalg.conjugate import Product, solutions
from .._linalg.modes import filtered
from .._objective import Objective
from .._operators import Operator, normal_product
from .._operators.differences import Differences
from .._plan import Preconditioner
from .._preconditioners.diagonal import Diagonal
from .._preconditioners.holes import Holes
from .._preconditioners.scaling import penalty_diagonal
from .._types import Array
from .iterate import Iterate

# Falls of a side calculation's residual: enough to give a size; and to leave only rounding error
# when it is done twice.
_ROUGH, _THOROUGH = 1e-4, 1e-9
_LEAST_STEPS = 1000  # That a side calculation may take, if it may take any.
# An error can bend round scattered data, and so exceed what the splines show: by this, times the
# order of the differences.
_SPLINES = 3.0
_EVEN = 0.1  # A grid has no hole if A sees every pixel with this share of the mean.
_RELEASES = 3  # The times that unknowns are let go from their bounds, to see how far they move.


def direction(it: Iterate, preconditioner: Preconditioner) -> Array:
    """The preconditioned gradient."""
    return preconditioner.apply(it.gradient, it.lam) if it.direction is None else it.direction


class Curvature:
    """At one iterate. Each part is computed when first asked for."""

    def __init__(self, problem: Objective, preconditioner: Preconditioner, it: Iterate) -> None:
        self._it, self._preconditioner, self._model = it, preconditioner, preconditioner.model
        self._problem, self._space = problem, problem.space
        self._extent, self.size = problem.size(it.x)  # An error is held against the second.

    @cached_property
    def _pull(self) -> Array:
        """The penalty's share of the gradient."""
        pull = self._problem.penalty_gradient(self._it.x)
        self._space.scale(self._it.lam, pull, pull)
        return pull

    @cached_property
    def along_x(self) -> float:
        """The penalty's curvature along x itself, which stands for the directions that A misses."""
        space, pull = self._space, self._pull
        if not (self._extent and self._it.lam):
            return 0.0
        if not (equal := self._problem.constraints):
            return space.norm(pull) / self._extent
        # What a constraint bears says nothing of the other directions.
        quotient = space.dot(pull, self._it.x) / self._extent
        return max(space.norm(equal.project(pull.copy())), quotient) / self._extent

    @cached_property
    def _fit(self) -> tuple[Operator, float]:
        """A, weighted by the term's curvatures; and the mean of those."""
        problem = self._problem
        if problem.fit.quadratic:
            return problem.A, 1.0
        return _weighted(problem.A, problem.fit.curvatures(problem.A @ self._it.x - problem.b))

    @cached_property
    def _penalty(self) -> tuple[Operator, float]:
        """The same for L."""
        problem = self._problem
        if problem.penalty.quadratic:
            return problem.L, 1.0
        return _weighted(problem.L, problem.penalty.curvatures(problem.L @ self._it.x))

    @cached_property
    def _fit_diagonal(self) -> Array:
        quadratic = self._problem.fit.quadratic
        return self._model.part(Diagonal).fit if quadratic else self._fit[0].column_squares()

    @cached_property
    def _penalty_diagonal(self) -> Array:
        problem, lam = self._problem, self._it.lam
        if problem.penalty.quadratic:
            return np.asarray(lam * problem.cache.get("columns of L", problem.L.column_squares))
        return lam * penalty_diagonal(self._penalty[0], problem.null_space.differences)

    @cached_property
    def _diagonal(self) -> Array:
        total = self._fit_diagonal + self._penalty_diagonal
        return np.where(total > 0, total, math.inf)

    def where_A_is_blind(self, gradient: Array) -> float:
        """The penalty may be flatter at some unknowns than along x: off a kink, or by weights.

        In an image such unknowns are the scattered pixels of edges, which A sees one by one.
        """
        norm, problem = self._space.norm(gradient), self._problem
        error, known = (
            norm / self.along_x if self.along_x else norm and math.inf,
            problem.null_space.differences,
        )
        if error == math.inf or (
            known and (problem.penalty.quadratic or (known.order and len(known.grid) > 1))
        ):
            return error
        return max(error, self._one_by_one(gradient, 0.0) / 2)

    def _one_by_one(self, gradient: Array, fit: Array | float) -> float:
        """The error if each unknown stood alone, with that curvature from the data."""
        own = self._penalty_diagonal + fit
        return self._space.norm(gradient / np.where(own > 0, own, math.inf))

    def in_holes(self, gradient: Array, goal: float, steps: int) -> float:
        """The error if AᵀA were diagonal. That takes no product with A."""
        space, lam, known = self._space, self._it.lam, self._problem.null_space.differences
        if (preconditioner := self._preconditioner).own.inverts_penalty:
            if gradient is self._it.gradient:
                return space.norm(direction(self._it, preconditioner))
            return space.norm(preconditioner.apply(gradient, lam))
        if not lam or (known and not known.order):
            return 0.0 if self.along_x else space.norm(gradient / self._diagonal)
        if not known:
            return self._in_holes_of_a_mesh(gradient, goal, steps)
        fit, norm, holes = self._fit[1], space.norm(gradient), self._model.part(Holes)
        if norm <= goal * fit * holes.least:
            return norm / (fit * holes.least) if norm else 0.0
        weight = lam * self._penalty[1] / fit
        if holes.least > _EVEN * holes.mean and self._problem.split.whole_x:
            error = space.norm(self._evenly(known, weight, holes.least, gradient)) / fit
        else:
            error = _SPLINES * known.order * space.norm(holes.alone(weight, gradient)) / fit
        if self._problem.penalty.quadratic:
            return error
        return max(error, self._one_by_one(gradient, fit * holes.seen.clip(0)))

    def _evenly(self, known: Differences, lam: float, least: float, gradient: Array) -> Array:
        """Where there is no hole. Second differences leave alone more than the cosines show."""
        image, N = gradient.reshape(known.grid).copy(), self._problem.null_space.bases[0]
        error = filtered(image, 1 / (least + lam * known.spectrum())).ravel()
        if known.order > 1 and N.size:
            N.add(N.project(gradient), error)
        return np.asarray(error)

    def _in_holes_of_a_mesh(self, gradient: Array, goal: float, steps: int) -> float:
        """By conjugate gradients, in two rounds.

        A region that L ties on only weakly is lost in the rounding errors of the first. The second
        starts from the penalty's gradient at the corrected x, which has digits of its own.
        """
        problem, space, lam, fit = self._problem, self._space, self._it.lam, self._fit_diagonal
        least, free = space.extremes(fit)[0], ~problem.bounds.held(self._it.x, self._it.gradient)
        if (norm := space.norm(gradient)) <= goal * least:
            return norm / least if norm else 0.0

        def product(v: Array, out: Array) -> float:
            square = space.dot(v, np.multiply(fit, v, out=out))
            return square + lam * self._penalty[0].add_normal(lam, v, out)

        enough = goal * least * _ROUGH**0.5
        steps = _patient(steps)
        error, left, fall = self._solve(product, gradient, free, _THOROUGH, enough, steps)
        if fall <= _THOROUGH and space.norm(left) > enough and problem.penalty.quadratic:
            afresh = lam * problem.penalty_gradient(self._it.x - error)
            rhs = free * np.where(fit > 0, left, afresh)
            error += self._solve(product, rhs, free, _THOROUGH, enough, steps)[0]
        return space.norm(error) if fall <= _ROUGH or space.norm(left) <= enough else math.inf

    def _solve(
        self, product: Product, rhs: Array, free: Array, fall: float, enough: float, steps: int
    ) -> tuple[Array, Array, float]:
        """On the free unknowns: the solution, its residual, and the share that is of the first."""

        def within(v: Array) -> Array:
            equal = self._problem.constraints
            return equal.project(v, free) if equal else np.multiply(v, free, out=v)

        def restricted(v: Array, out: Array) -> float:
            square = product(v, out)
            within(out)
            return square

        diagonal, first = self._diagonal, 0.0
        for cg, residual in solutions(
            self._space, restricted, lambda v: within(v / diagonal), within(rhs.copy()), steps
        ):
            first = first or residual
            if residual <= fall * first or cg.r_norm <= enough or cg.x_square > self._it.x_norm**2:
                break
        return cg.x, -cg.r, residual / first if first else 0.0

    def newton_step(self, gradient: Array, steps: int) -> float:
        """Its length after that many steps of CG.

        Other terms are nearly flat away from their kinks, so a whole patch of x may be loose.
        """
        product = normal_product(self._fit[0], self._penalty[0], self._it.lam)
        free = ~self._problem.bounds.held(self._it.x, self._it.gradient)
        return self._space.norm(self._solve(product, gradient, free, _ROUGH, 0.0, steps)[0])

    def beyond_rounding(self, goal: float, steps: int) -> float:
        """The error for a gradient that is no more than the last digit of x makes of it.

        A heavy row or column can drown the rest in that way, so Me = r is solved for, down to the
        rounding errors of r itself. What is left may be too rough to show the penalty's pull. Then
        the error is at most as far as all of that pull would move x.
        """
        problem, space, it = self._problem, self._space, self._it
        product = normal_product(self._fit[0], self._penalty[0], it.lam)
        here, image = problem.at(it.x, it.lam), space.empty()
        held = problem.bounds.held(it.x, it.gradient)
        scaled = space.norm(here.gradient * ~held / np.sqrt(self._diagonal))
        floor = problem.A.precision * math.sqrt(abs(here.value) * (1 + space.dimension))
        fall, moved, steps = max(_THOROUGH, floor / (scaled or 1.0)), 0.0, _patient(steps)
        for _ in range(_RELEASES):
            error, left, _ = self._solve(product, here.gradient, ~held, fall, 0.0, steps)
            product(error, image)
            wrong = held & ~problem.bounds.held(it.x, problem.reduced(it.x, here.gradient - image))
            moved, held = max(moved, space.norm(error)), held & ~wrong
            if not space.any(wrong):
                break
        blind = self.where_A_is_blind(left)
        if blind > goal:
            pulled, _, reached = self._solve(product, self._pull, ~held, _ROUGH, 0.0, steps)
            blind = min(blind, space.norm(pulled) if reached <= _ROUGH else math.inf)
        return moved + max(blind, self.in_holes(left, goal, steps))


def _patient(steps: int) -> int:
    return steps and max(steps, _LEAST_STEPS)


def _weighted(B: Operator, curvatures: Array) -> tuple[Operator, float]:
    mean = float(B.range.sum(curvatures.sum())) / max(B.range.dimension, 1)
    return B.weighted(np.sqrt(curvatures, out=curvatures)), mean
