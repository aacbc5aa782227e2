"""A primal–dual interior point method (Mehrotra 1992), for kinks, limits and bounds alike.

It takes 10 to 30 factors however ill-conditioned the problem is. Each term is a `Block`, which
knows its own share of Newton's system.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from .._input.problem import adjoint
from .._linalg.space import EPS
from .._objective.cones import Block, Sides, Smooth
from .._objective.kinks import Kink
from .._objective.term import joined_roots
from .._operators import Operator
from .._types import Array
from .newton import Hessians
from .terms_point import HALVINGS

_STEPS = 100
_TO_BOUNDARY = 0.99  # Of the way, for a step.
_GAP = 1e-4  # Of the least term, the gap below which a short step shows that x is near.
_EARLY = 0.1  # While the gap is above this share of the objective, the barrier sets the sizes.
_NEGLIGIBLE = 1e-14  # Of the objective. From that gap on, a longer step is rounding error.


class Near(NamedTuple):
    """An x near the minimiser."""

    x: Array
    step: float  # The length of Newton's step from there to a gap of zero.
    held: Array  # Which unknowns are at a bound.
    forces: list[Array]  # The multipliers of the terms that have a kink.
    exact: bool  # Whether the factor for that step was.


class _Channel(NamedTuple):
    """The terms of one vector, Bx − b."""

    B: Operator
    b: Any
    weight: float
    blocks: list[tuple[Block, slice]]

    def gather(self, values: list[Any]) -> Array:
        if len(values) == 1 and np.ndim(values[0]):
            return np.asarray(values[0])
        out = self.B.range.empty()
        for (_, rows), value in zip(self.blocks, values, strict=True):
            out[rows] = value
        return out


class Interior:
    """`diagonal` is about that of the Hessian."""

    def __init__(self, newton: Hessians, start: Array, diagonal: Array) -> None:
        problem, lam, (lower, upper) = newton.problem, newton.lam, newton.bounds
        self._newton, self._problem, roots = newton, problem, np.sqrt(diagonal)
        self._fixed = lower == upper
        self._lam = lam or float(bool(problem.limits))  # Newton's system has the limits' rows in L.
        size = max(
            np.sqrt(abs(newton.at(start).value) / roots.size), np.mean(np.abs(start) * roots)
        )
        violations = (
            each.violation(each.C @ start) ** 2 * each.typical_weight for each in problem.limits
        )
        size = max(size, math.sqrt(sum(violations) / roots.size)) or 1.0
        margin = np.minimum(size / roots, (upper - lower) / 3)
        self.x = x = np.clip(start, lower + margin, upper - margin)
        pull = np.mean(np.abs(newton.at(x).gradient) / roots)
        sides = np.where(self._fixed, [[-np.inf], [np.inf]], newton.bounds)
        self._box = Sides(problem.space, x, sides, margin, size * (size + pull))
        self._channels, self._kinks = list[_Channel](), list[tuple[Block, float]]()
        terms = (problem.A, problem.b, problem.fit, 1.0), (problem.L, 0.0, problem.penalty, lam)
        for B, b, whole, weight in (*terms, *((each.C, 0.0, each, 1.0) for each in problem.limits)):
            t, blocks = B @ x - b, []
            for term, rows in whole.pieces:
                block: Block = Smooth(term, weight)
                if term.kinked and weight and term.space.dimension:
                    block = cast(Kink, term).block(t[rows], weight, size)
                if term.kinked:
                    self._kinks.append((block, weight or math.inf))
                blocks.append((block, rows))
            self._channels.append(_Channel(B, b, weight, blocks))
        self._blocks = [self._box, *(block for each in self._channels for block, _ in each.blocks)]
        self._degree = max(sum(block.degree for block in self._blocks), 1)

    def _gap(self, share: float = 0.0) -> float:
        return sum(block.gap(share) for block in self._blocks)

    def _objective(self) -> float:
        """Its size, which the gap is held against."""
        return sum(abs(block.value) for block in self._blocks)

    def _linearize(self, early: bool) -> None:
        """Take the gradient of the Lagrangian, and factorize its Hessian."""
        problem, x, box, roots = self._problem, self.x, self._box, list[Any]()
        self._gradient = box.force(x)
        for i, each in enumerate(self._channels):
            smooth = any(not block.degree for block, _ in each.blocks)
            t = each.B @ x - each.b if smooth or early else x[:0]
            if each.weight:
                forces = each.gather([block.force(t[rows]) for block, rows in each.blocks])
                self._gradient += adjoint(each.B, forces)
            if i < 2 and each.weight and (problem.fit, problem.penalty)[i].quadratic:
                roots.append(None)
            elif each.weight:
                root = joined_roots([block.root() for block, _ in each.blocks])
                roots.append(root * self._lam**-0.5 if i and self._lam != 1 else root)
            else:
                roots.append(np.zeros(each.B.range.size))
        self._factor = self._newton.invert(
            roots, self._lam, np.where(self._fixed, np.inf, box.root() ** 2)
        )

    def _direction(self, target: float, corrected: bool) -> tuple[Array, float]:
        """Newton's step, and the share of it that reaches the boundary."""
        channels, equal = (
            [each for each in self._channels if each.weight],
            self._problem.constraints,
        )
        rhs = self._gradient + self._box.shift(target, corrected)
        for each in channels:
            if any(block.degree for block, _ in each.blocks):
                rhs += adjoint(
                    each.B, each.gather([b.shift(target, corrected) for b, _ in each.blocks])
                )
        step = self._factor.solve(self._lam, np.negative(rhs, out=rhs))
        if equal:
            step = self._factor.changing(step, equal.target - equal.times(self.x))  # type: ignore[attr-defined]
        if not np.isfinite(step).all():  # The caller's operators must not see that.
            return step, math.nan
        most, images = self._box.aim(step), dict(enumerate(self._factor.images))
        for i, each in enumerate(self._channels):
            if each.weight and not all(block.is_idle for block, _ in each.blocks):
                image = each.B @ step if (known := images.get(i)) is None else known
                most = max(most, *(block.aim(image[rows]) for block, rows in each.blocks))
        return step, 1 / max(most, EPS)

    def _advance(self, step: Array, share: float) -> None:
        """By no more than the terms' quadratic models bear out."""
        blocks = [self._box, *(b for each in self._channels if each.weight for b, _ in each.blocks)]
        gap, objective = self._gap(), self._objective()
        allowed = gap * share
        for _ in range(HALVINGS):
            if sum(block.overshoot(share) for block in blocks) <= allowed * share:
                break
            share /= 2
        for block in blocks:
            block.advance(share)
            block.relax(gap / (objective or math.inf))
        self.x = self.x + share * step

    def _near(self, step: float) -> Near:
        bounds, met = self._newton.bounds, self._box.met()
        x = np.select(list(met), list(bounds), np.clip(self.x, *bounds)) if met.any() else self.x
        forces = [
            block.force(x[:0]) / weight if block.degree else np.zeros(1)
            for block, weight in self._kinks
        ]
        step = max(step, self._problem.space.norm(x - self.x))
        return Near(
            x, step, met.any(0) | self._fixed, forces, self._factor.shortfall(self._lam) == 1
        )

    def solve(self, tol: float) -> Near:
        """Until Newton's step is that share of x, or rounding keeps it from falling.

        While the gap is far above what a term contributes, the barrier hides that term's pull. The
        step is then short too, but grows.
        """
        problem, first, before, trusted = self._problem, self._gap(), 0.0, False
        share = _GAP**2 if problem.fit.kinked else _GAP  # A linear program has long, flat edges.
        best = Near(self.x, math.inf, self._fixed, [], False)
        for _ in range(_STEPS):
            gap = self._gap()
            self._linearize(gap > _EARLY * self._objective())
            step, longest = self._direction(0.0, False)  # The predictor.
            if not math.isfinite(gap + (length := problem.space.norm(step))):
                break
            values = [abs(sum(block.value for block, _ in each.blocks)) for each in self._channels]
            negligible = _NEGLIGIBLE * max(sum(values), EPS * first)
            clear = gap <= max(share * min(filter(None, values), default=0.0), negligible)
            if (clear or gap <= negligible / _NEGLIGIBLE**0.5) and not (
                trusted and best.step < length
            ):
                best, trusted = (
                    self._near(length),
                    clear and gap <= max(negligible, _NEGLIGIBLE * first),
                )
            if clear and length <= min(tol * problem.size(self.x, step)[1], before):
                break
            if gap <= _NEGLIGIBLE**0.5 * negligible or (trusted and length > best.step / _GAP):
                break
            left, before = self._gap(min(longest, 1.0)) / (gap or 1.0), length
            step, longest = self._direction(left**3 * gap / self._degree, True)  # The corrector.
            if math.isnan(longest):
                break
            self._advance(step, min(_TO_BOUNDARY * longest, 1.0))
        return best if best.forces or not np.isfinite(self.x).all() else best._replace(x=self.x)
