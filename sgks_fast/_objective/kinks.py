"""Terms with a kink: sums of norms, and limits on a vector.

Each is 2·max y·t over a convex set of multipliers y. For fixed y and ρ it has a smooth stand-in,
whose slope is the projection of y + ρt on that set. Setting y to that slope now and then removes
the smoothing, so ρ decides the speed and not the answer (Hestenes 1969; Rockafellar 1973).
"""

import copy
import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sgks_kernels.terms._norms import norms_advance, norms_along

from .._linalg.space import EPS, Space
from .._operators import Operator
from .._types import Array
from .cones import Absolute, Balls, Block, Sides
from .term import RobustFit, Term, grouped_root

# 1/ρ is the size of t up to which the stand-in of a norm is quadratic. It is best at about the mean
# of the tᵢ that are not zero, over this factor.
_SHARPNESS = 6.0
_RELIEF = 1.1  # A stand-in that was hard to minimise is blunted by about this.
_SUMMED = 2 / 3  # Between a random sum's growth and an even one's.
_BLUNTEST = 10.0  # The first guess at ρ is too large by no more than this.
_RISE = 4.0  # The square of the most that ρ changes by at a time.


class Kink(Term):
    """`y` has the multipliers. Only a copy from `own` may change them."""

    kinked = True
    vanishes = True  # Whether it pulls t to zero, so that ‖t‖ measures what is left to do.
    rho: float
    y: Array
    unsettled = 0.0  # ‖slope − y‖/ρ at the last `slope`: how far t is from what y asks of it.

    def own(self, like: Any = None) -> "Kink":
        other = copy.copy(self)
        other.y, other.rho = (like or self).y.copy(), (like or self).rho
        return other

    @property
    def largest_weight(self) -> float:  # type: ignore[override]
        return self.rho

    def model(self, t: Array, columns: Array, y: Array) -> Array:
        here, out = t + y @ columns, np.zeros((2 * y.size + 2, y.size))
        value = self.slope(here, slope := np.empty(t.size))
        out[1] = columns @ slope
        out[2 : 2 + y.size] = columns * self.weights(here) @ columns.T
        out = self.space.sum(out)
        out[0, 0] = value
        return out

    def update(self, t: Array, slope: Array, ease: int) -> bool:
        """y = the slope at t, and ρ adapts. False if y was that already.

        `ease` is 1 if the last stand-in was easy to minimise, −1 if it was hard, and otherwise 0.
        """
        changes = self.unsettled > EPS * self.space.norm(t)
        self.y[:] = slope
        factor = min(max(self._wanted(t, ease) / self.rho, 1 / _RISE), _RISE if ease >= 0 else 1)
        self.rho *= factor**0.5 if changes else 1.0
        return changes

    @abstractmethod
    def _wanted(self, t: Array, ease: int) -> float:
        """A better ρ. A large one suits the multipliers, and a small one the steps in x."""

    @abstractmethod
    def block(self, t: Array, weight: float, size: float) -> Block:
        """For an interior point method, with the term multiplied by `weight`.

        The objective is about size² for each unknown.
        """


class Norms(RobustFit, Kink):
    """2·Σ‖tᵢ‖, where tᵢ takes entry i from each of `members` blocks of t.

    `typical` is a guess at the size of those that are not zero.
    """

    def __init__(self, space: Space, members: int, typical: float) -> None:
        self.space, self.members, self.y = space, members, np.zeros(space.size)
        self.rho = self.typical_weight = 1 / typical

    def _arguments(self, t: Array, step: float, p: Array) -> tuple[Any, ...]:
        shape = self.members, -1
        return t.reshape(shape), step, p.reshape(shape), self.y.reshape(shape), self.rho

    def advance(self, t: Array, step: float, p: Array, out: Array) -> float:
        arguments = *self._arguments(t, step, p), out.reshape(self.members, -1)
        size, along, change = self.space.sums(norms_advance, 3, *arguments)
        value = 2 * along - change / self.rho
        self.excess, self.unsettled = 2 * size - value, change**0.5 / self.rho
        return value

    def slope(self, t: Array, out: Array) -> float:
        return self.advance(t, 0.0, self.y, out)

    def along(self, t: Array, step: float, p: Array) -> Array:
        return np.array(self.space.sums(norms_along, 4, *self._arguments(t, step, p)))

    def _wanted(self, t: Array, ease: int) -> float:
        along = self.space.dot(self.y, t)
        wanted = _SHARPNESS * self.space.dot(self.y, self.y) / along if along > 0 else math.inf
        wanted = max(wanted, self.typical_weight / _BLUNTEST)  # A few huge entries say little.
        return wanted if ease >= 0 else min(wanted, max(self.rho / _RELIEF, self.typical_weight))

    def vanishing(self, t: Array) -> Array:
        return np.asarray(self._lengths(t) < 1)

    def _lengths(self, t: Array) -> Array:
        """Of yᵢ + ρtᵢ, for each entry."""
        shifted = (self.y + self.rho * t).reshape(self.members, -1)
        return np.tile(np.linalg.norm(shifted, axis=0), self.members)

    def weights(self, t: Array) -> Array:
        return np.asarray(self.rho / np.maximum(self._lengths(t), 1))

    def mean_weight(self, t: Array, slope: Array) -> float:
        shifted = self.space.sample(self.y) + self.rho * self.space.sample(t)
        return (
            self.rho * float(np.mean(1 / np.maximum(np.abs(shifted), 1))) if shifted.size else 1.0
        )

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        """Only its pattern is of use: the interior point method has its own."""
        if self.members == 1:
            return np.ones(t.size)
        t = t.reshape(self.members, -1)
        return grouped_root(np.ones(1), t, np.full(1, 0.5))

    def block(self, t: Array, weight: float, size: float) -> Block:
        mean = self.space.sum(np.abs(t).sum()) / self.space.dimension
        margin = mean + size**2 / weight
        if self.members == 1:
            return Absolute(self.space, t, weight, margin)
        return Balls(self.space, t.reshape(self.members, -1), weight, margin)


class Limit(Kink):
    """Zero where low ≤ t ≤ high, for t = Cx, and infinite elsewhere.

    `bordering` is for a few long rows, which would fill a sparse factor.
    """

    vanishes = False

    def __init__(self, C: Operator, low: Array, high: Array, bordering: bool = False) -> None:
        self.C, self.low, self.high, self.bordering = C, low, high, bordering
        self.space, self.y, self.rho = C.range, np.zeros(low.size), 0.0

    def shifted(self, origin: Array) -> "Limit":
        """For x − origin."""
        other, shift = copy.copy(self), self.C @ origin
        other.low, other.high = self.low - shift, self.high - shift
        return other

    def _wanted(self, t: Array, ease: int) -> float:
        return max(self.rho * 2.0**ease, self.typical_weight)

    def violation(self, t: Array) -> float:
        return self.space.norm(t - np.clip(t, self.low, self.high))

    def slope(self, t: Array, out: Array) -> float:
        shifted = t + self.y / self.rho
        nearest = np.clip(shifted, self.low, self.high)
        np.multiply(shifted - nearest, self.rho, out=out)
        self.unsettled = self.space.norm(gap := t - nearest)
        self.excess = -self.space.dot(gap, out + self.y)
        return -self.excess

    def along(self, t: Array, step: float, p: Array) -> Array:
        value = self.slope(t + step * p, slope := np.empty(t.size))
        most, flat = (self.rho * self.space.dot(v, v) for v in (p, p * (slope == 0)))
        return np.array([value, self.space.dot(slope, p), most, -flat])

    def weights(self, t: Array) -> Array:
        return np.full(t.size, self.rho)

    def hessian_root(self, t: Array, dual: Array | None) -> Any:
        return np.ones(t.size)

    def block(self, t: Array, weight: float, size: float) -> Block:
        count = self.space.dimension
        slack = size / math.sqrt(self.typical_weight) + self.violation(t) / math.sqrt(count)
        # The multipliers of differences add up the forces along a whole stretch. Too large a start
        # costs a step or two, and too small a one tens.
        product = slack**2 * self.typical_weight * count**_SUMMED
        return Sides(self.space, t, (self.low, self.high), slack, product)
