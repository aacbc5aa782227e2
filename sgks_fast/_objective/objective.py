"""The sum of the terms, within bounds."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._input.null_space import NullSpace
from .._input.problem import Input, adjoint
from .._linalg.space import EPS
from .._operators import Composed, Identity, Light, Operator, Stack
from .._operators.base import join
from .._operators.dense import Dense
from .._runtime.cache import Cache
from .._types import Array
from .bounds import Bounds
from .equalities import MET, Equalities
from .kinks import Limit, Norms
from .separable import Separable, separate
from .term import Shifted, Square, Sum, Term

_VANISHING = 1e-4  # Of the size that the data would give x, that below which x counts as none.


class Evaluation(NamedTuple):
    """The objective at some x, with its `reduced` gradient, which no bound has cut."""

    x: Array
    value: float
    gradient: Array
    residual: Array  # Ax − b.
    Lx: Array


def _rooted(B: Operator, root: Any) -> Operator:
    if root is None:
        return B
    return B.weighted(root) if root.ndim == 1 else Composed(Light(root), B)


@dataclass(frozen=True)
class Objective(Input):
    """min fit(Ax − b) + λ·penalty(Lx), within `bounds`, `constraints` and `limits`."""

    fit: Term
    penalty: Term
    bounds: Bounds
    constraints: Equalities | None
    limits: tuple[Limit, ...]  # Inequalities, and equalities that are too many to project on.

    @property
    def quadratic(self) -> bool:
        return self.fit.quadratic and self.penalty.quadratic

    @property
    def linear(self) -> bool:
        """Whether the minimiser solves Mx = Aᵀb, where M = AᵀA + λLᵀL."""
        return self.quadratic and not (self.bounds.active or self.limits)

    @property
    def kinked(self) -> bool:
        return self.fit.kinked or self.penalty.kinked or bool(self.limits)

    def with_multipliers(self, like: "Objective | None" = None) -> "Objective":
        """A copy that has its own. They start as those of `like`, or as these."""
        other, like = copy.copy(self), like or self
        vars(other)["separable"] = self.separable
        limits = zip(
            self.limits,
            like.limits if len(like.limits) == len(self.limits) else self.limits,
            strict=True,
        )
        vars(other).update(  # This keeps what has been computed.
            fit=self.fit.own(like.fit),
            penalty=self.penalty.own(like.penalty),
            limits=tuple(limit.own(its) for limit, its in limits),
        )
        return other

    @property
    def convex(self) -> bool:
        return self.fit.convex and self.penalty.convex

    @cached_property
    def separable(self) -> Separable | None:
        """If the only kinks are those of single unknowns: bounds, and ℓ1 with a diagonal L."""
        if not self.fit.quadratic or self.constraints or self.limits or self.split.team.size > 1:
            return None
        known = self.null_space.differences
        if self.penalty.quadratic:
            return Separable(np.zeros(self.space.size), self.L, np.zeros(0))
        return None if known and known.order else separate(self.penalty, self.L)

    @cached_property
    def orthogonal_gain(self) -> float:
        """c, if the only kink is ℓ1 of a square L with LᵀL = c·I, as for wavelets; or else 0."""
        penalty, L = self.penalty, self.L
        plain = self.fit.quadratic and not (self.bounds.active or self.constraints or self.limits)
        if not (plain and isinstance(penalty, Norms) and penalty.members <= 2) or self.A.structure:
            return 0.0  # For a blur or a beam, cosine transforms gain more.
        known = self.null_space.differences if self.split.team.size == 1 else None
        square = known and not known.order and L.shape[0] == L.shape[1] and self.null_space.is_of(L)
        return known.weights[0] ** 2 if known and square else 0.0

    def definite(self, lam: float) -> bool:
        """Whether M is known to have no null space."""
        return lam > 0 and self.null_space.complete

    def export(self, x: Array, bounded: bool = True) -> Array:
        """A copy of x as the caller sees it. If `bounded`, rounding keeps it within the bounds."""
        given = self.unscaled(x) + (0.0 if self.reference is None else self.reference)
        given = self.bounds.as_given(x, given) if bounded else given
        return join(given) if self.is_complex else given

    def size(self, x: Array, error: Array | None = None) -> tuple[float, float]:
        """The size of x, without a reference or a background; and what an error is held against.

        Those differ if there are `units`. The error must then be small in the caller's units too,
        and is taken to lie where that is hardest, unless it is given.
        """
        norm, null_space, parts = self.space.norm, self.null_space, [x]
        if self.reference is not None:
            parts.append(x + self.reference * (1.0 if self.units is None else self.units))
        if not null_space.is_zero:
            parts.append(null_space.without_hidden(x - self.background[0]))
        if not (null_space.is_zero or self.fit.quadratic):  # That background is only rough.
            parts.append(parts[-1] - null_space.part_of(parts[-1]))
        size = min(map(norm, parts))
        if size < (least := self._least_size):
            parts, size = [np.full(x.size, least / self.space.dimension**0.5)], least
        if self.units is None:
            return size, size
        known = error is not None and self.space.any(error)
        unit = norm(error) / norm(error / self.units) if known else self.units.min()  # type: ignore[arg-type]
        return size, min(size, unit * min(norm(part / self.units) for part in parts))

    @cached_property
    def _least_size(self) -> float:
        """With a kink, the minimiser may be the background itself, which has no size."""
        if not (self.kinked and self.null_space.gain):
            return 0.0
        return float(_VANISHING * self.A.range.norm(self.background[1]) / self.null_space.gain)

    def offset(self, lam: Any) -> Any:
        """The constant that values leave out."""
        return self.fit.offset + lam * self.penalty.offset

    @cached_property
    def background(self) -> tuple[Array, Array]:
        """The x̄ in L's null space that fits the data best, and b − Ax̄."""
        return self.fit.background(self.null_space, self.b)

    @cached_property
    def pull(self) -> float:
        """How hard the data pulls on x. For a squared error this is ‖Aᵀb‖."""
        pull = self.adjoint_data if self.fit.quadratic else adjoint(self.A, self.fit.pull(self.b))
        return self.space.norm(pull)

    def background_gradient(self) -> Array:
        """The gradient at the background, where the penalty has none."""
        if self.null_space.is_zero and self.fit.quadratic:
            return np.asarray(-self.adjoint_data)
        self.fit.slope(-self.background[1], slope := self.A.range.empty())
        return adjoint(self.A, slope)

    @property
    def freedom(self) -> int:
        """The number of unknowns, less the constraints."""
        return self.space.dimension - (self.constraints.count if self.constraints else 0)

    def feasible(self, x: Array, fixed: Array | bool = False) -> Array:
        """In place: the nearest such x. If it can, it leaves what is at a bound or `fixed`."""
        equal, (lower, upper) = self.constraints, self.bounds[:2]
        self.bounds.clip(x)
        if not equal:
            return x
        gap = equal.target - equal.times(x)
        if not (self.bounds.active or np.any(fixed)):
            return equal.add(gap, x)
        if np.linalg.norm(gap) <= (MET + 8 * EPS * x.size**0.5) * self.space.norm(x):
            return x
        stays = (x == lower) | (x == upper) | fixed
        for box in (np.where(stays, x, lower), np.where(stays, x, upper)), (lower, upper):
            if (moved := equal.shifted_into(x, *box, equal.target)) is not None:
                return np.asarray(np.clip(moved, *box, out=x))
        if np.linalg.norm(gap) <= MET**0.75 * self.space.norm(x):  # They touch, but for rounding.
            return x
        raise ValueError("constraints contradict the bounds: no x within those meets them")

    def reduced(self, x: Array, gradient: Array, reach: float = 0.0) -> Array:
        """In place: plus the constraints' forces, so that it vanishes where no bound holds x.

        A bound counts if x is within `reach` times the gradient of it.
        """
        if not (equal := self.constraints):
            return gradient
        if not self.bounds.active:
            return equal.project(gradient)
        lower, upper = self.bounds[:2]
        near = reach * np.abs(equal.project(gradient, (x > lower) & (x < upper), whole=True))
        cone = np.where(upper - x <= near, 0.0, -np.inf), np.where(x - lower <= near, 0.0, np.inf)
        if (shifted := equal.shifted_into(gradient, *cone, 0.0)) is not None:
            gradient[:] = shifted
        return gradient

    def penalty_gradient(self, x: Array) -> Array:
        """LᵀLx, or what the term makes of it."""
        if self.penalty.quadratic:
            self.L.fused(x, None, None, out := self.space.empty())
            return out
        self.penalty.slope(self.L @ x, slope := self.L.range.empty())
        return adjoint(self.L, slope)

    def at(self, x: Array, lam: float) -> Evaluation:
        """From A itself."""
        residual, Lx, gradient = self.A.range.empty(), self.L @ x, self.space.empty()
        if self.fit.quadratic:
            value = self.A.fused(x, self.b, residual, gradient)
        else:
            self.A.range.combine(1, self.A @ x, -1, self.b, residual)
            value = self.fit.slope(residual, slope := self.A.range.empty())
            self.A.rmatvec(slope, gradient)
        value += lam * self.penalty.slope(Lx, slope := self.L.range.empty())
        value += self.fit.excess + lam * self.penalty.excess
        self.space.combine(1, gradient, lam, adjoint(self.L, slope), gradient)
        return Evaluation(x, value, self.reduced(x, gradient), residual, Lx)

    def roots(self, residual: Array, Lx: Array, duals: Sequence[Array]) -> list[Any]:
        """For A and L: R such that RᵀR is the term's Hessian there, or None for the identity."""
        terms = zip((self.fit, self.penalty), (residual, Lx), duals, strict=True)
        return [
            None if term.quadratic or isinstance(term, Square) else term.hessian_root(t, dual)
            for term, t, dual in terms
        ]

    def hessian(self, roots: Sequence[Any]) -> tuple[Operator, Operator]:
        """The A and L for which AᵀA + λLᵀL is the Hessian with those roots.

        Any further roots are for the limits, whose rows join L unless they are `bordering`.
        """
        pairs = zip(self.limits, roots[2:], strict=True)
        more = [_rooted(limit.C.local, root) for limit, root in pairs if not limit.bordering]
        L = _rooted(self.L, roots[1])
        return _rooted(self.A, roots[0]), Stack([L, *more], interleaved=False) if more else L

    def fullest_hessian(self) -> tuple[Operator, Operator]:
        """One with an entry wherever any has."""
        rng = np.random.default_rng(0)
        arguments = self.A.range.random(rng), self.L.range.random(rng)
        limits = [np.ones(limit.space.size) for limit in self.limits]
        return self.hessian(self.roots(*arguments, arguments) + limits)

    def curvature(self, B: Operator, lam: float) -> float:
        """About that of the objective along an entry of Bx."""
        z = self.space.random(np.random.default_rng(0))
        fit, penalty, own = (C.range.norm(C @ z) ** 2 for C in (self.A, self.L, B))
        total = self.fit.typical_weight * fit + lam * self.penalty.typical_weight * penalty
        return total / own * B.range.dimension / self.space.dimension if total and own else 1.0

    def with_data(self, b: Array) -> "Objective":
        """The same problem for other data, from no starting point."""
        return replace(self, b=b, adjoint_data=adjoint(self.A, b), x0=None)

    def centred(self, centre: Array) -> "Objective":
        """With ‖Lx − centre‖² for its penalty."""
        return replace(self, penalty=Shifted(self.L.range, centre))

    def majorant(self, residual: Array, Lx: Array) -> "Objective":
        """The quadratic model that has the same gradient where Ax − b and Lx are these."""
        model, terms = self, {"fit": Square(self.A.range), "penalty": Square(self.L.range)}
        if not self.fit.quadratic:
            self.fit.slope(residual, slope := self.A.range.empty())
            roots = np.sqrt(self.fit.weights(residual))
            A, b = self.A.weighted(roots), roots * (self.b + (residual - slope / roots**2))
            model = replace(
                model, A=A, b=b, fast=A if self.fast is self.A else self.fast.weighted(roots)
            )
        if not self.penalty.quadratic:
            model = replace(model, L=self.L.weighted(np.sqrt(self.penalty.weights(Lx))))
        return replace(model, cache=Cache(), limits=(), **terms)  # type: ignore[arg-type]

    def with_hessian(self, A: Operator, L: Operator) -> "Objective":
        """A quadratic objective with those operators, for the sake of its preconditioners."""
        terms = {"fit": Square(A.range), "penalty": Square(L.range), "limits": ()}
        return replace(self, A=A, fast=self.fast if A is self.A else A, L=L, cache=Cache(), **terms)  # type: ignore[arg-type]

    def damped(self, B: Operator, centre: Array) -> "Objective":
        """With ‖B(x − centre)‖² added to the fit."""
        A: Operator = Stack([self.A, B], interleaved=False)
        A = Dense(A.toarray()) if self.A.by_blas and centre.size <= self.b.size else A
        fit = Square(A.range) if self.fit.quadratic else Sum(A.range, [self.fit, Square(B.range)])
        b, null_space = (
            np.append(self.b, B @ centre),
            NullSpace(A, self.L, self.null_space.gain, cache := Cache()),
        )
        rows = {"b": b, "data": b, "adjoint_data": adjoint(A, b), "weights": None}
        return replace(self, A=A, fast=A, fit=fit, null_space=null_space, cache=cache, **rows)  # type: ignore[arg-type]

    def stiffened(self, roots: Array) -> "Objective":
        """With ‖diag(roots)·x‖² added to a quadratic penalty."""
        L = Stack([self.L, Identity(roots.size).weighted(roots)], interleaved=False)
        return replace(self, L=L, penalty=Square(L.range), cache=Cache())
