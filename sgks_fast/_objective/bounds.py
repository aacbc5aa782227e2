"""Bounds on x: they project, and say which unknowns are free."""

import math
from typing import Any, NamedTuple

import numpy as np

from sgks_kernels.dense._vector import cg_direction
from sgks_kernels.terms._box import box_direction, box_project, box_step

from .. import _checks as checks
from .._linalg.space import EPS, Space
from .._types import Array

_OUT_OF_REACH = 1e120  # Data is refused from this size on, since squares must not overflow.


class Bounds(NamedTuple):
    """lower ≤ x ≤ upper. Both have one entry, or both have one for each unknown."""

    lower: Array
    upper: Array
    active: bool  # Whether any is finite, in any process.
    given: tuple[Array, Array] | None = None  # The caller's own, if these are of other unknowns.

    def of(self, reference: Array | None, units: Array | None) -> "Bounds":
        """For units·(x − reference)."""
        if not self.active or (reference is None and units is None):
            return self
        given, scale = self.given or self[:2], 1.0 if units is None else units
        lower, upper = (
            (side - (0.0 if reference is None else reference)) * scale for side in given
        )
        if (lower == lower[0]).all() and (upper == upper[0]).all():
            lower, upper = lower[:1].copy(), upper[:1].copy()
        return Bounds(lower, upper, True, given)

    def as_given(self, unknowns: Array, x: Array) -> Array:
        """x, the caller's form of those unknowns, which rounding may not move across a bound."""
        if not self.given:
            return x
        at = [unknowns <= self.lower, unknowns >= self.upper]
        return np.select(at, self.given, np.clip(x, *self.given))

    def clip(self, x: Array) -> Array:
        """In place."""
        return np.clip(x, self.lower, self.upper, out=x) if self.active else x

    def project(self, space: Space, x: Array, gradient: Array, reach: float, out: Array) -> float:
        """out = the gradient, but zero where x − reach·gradient meets a bound. Returns ‖out‖."""
        return math.sqrt(space.total(box_project, x, gradient, self.lower, self.upper, reach, out))

    def snap(self, x: Array, gradient: Array, reach: float) -> None:
        """Put those unknowns on their bounds, and any that rounding alone keeps off them."""
        for bound, sign in ((self.lower, 1.0), (self.upper, -1.0)):
            if self.active and np.isfinite(bound).any():
                push = sign * gradient
                near = sign * (x - bound) <= reach * push + 4 * EPS * np.abs(x)
                np.copyto(x, bound, where=near & (push > 0))

    def turn(self, space: Space, a: float, z: Array, b: float, p: Array, *at: Array) -> list[float]:
        """Make a feasible step, as `box_direction` does. Returns its squared norm and its slope."""
        if not self.active:
            return space.sums(cg_direction, 2, a, z, b, p, at[-1])
        return space.sums(box_direction, 2, a, z, b, p, *at, self.lower, self.upper)

    def held(self, x: Array, gradient: Array) -> Array:
        """Which unknowns are pushed against a bound."""
        low, high = (x == self.lower) & (gradient >= 0), (x == self.upper) & (gradient <= 0)
        return np.asarray(low | high)

    def free(self, x: Array) -> int:
        """The number of unknowns that are at neither bound."""
        return int(np.count_nonzero((x > self.lower) & (x < self.upper)))

    def room(self, space: Space, x: Array, p: Array) -> float:
        """The largest t for which x + tp is feasible."""
        with np.errstate(all="ignore"):
            reach = np.maximum((self.upper - x) / p, (self.lower - x) / p)
        return float(space.extremes(np.where(p != 0, reach, np.inf))[0])

    def step(self, space: Space, t: float, p: Array, x: Array) -> float:
        """x += tp, which rounding may not carry past a bound. Returns ‖x‖²."""
        if not self.active:
            return space.combine(1, x, t, p, x) ** 2
        return space.total(box_step, t, p, x, self.lower, self.upper)


def _stands_for_none(outwards: Array) -> Array:
    """Many programs write the largest float, of either precision, for no bound."""
    return np.asarray((outwards >= _OUT_OF_REACH) | (outwards == np.finfo(np.float32).max))


def read_side(value: Any, name: str, absent: float, n: int) -> Array:
    array = checks.numeric(absent if value is None else value, name)
    if np.iscomplexobj(array) or np.isnan(array).any():
        raise ValueError(f"{name} must be real, and not NaN: use None or infinity for no bound")
    if (array == -absent).any():
        raise ValueError(f"{name} is {-absent}, which no x can meet")
    array = np.where(_stands_for_none(array * np.sign(absent)), absent, array)
    checks.finite(array[np.isfinite(array) & (array * np.sign(absent) < 0)], name)
    return array.flatten() if array.size == 1 else checks.flat(array, name, n, f"A has {n} columns")


def sides_of(bounds: Any) -> tuple[Any, Any]:
    """Of valid bounds, as the caller has them."""
    if hasattr(bounds, "lb"):
        return bounds.lb, bounds.ub
    return (bounds[0], bounds[1]) if isinstance(bounds, tuple | list | np.ndarray) else (None, None)


def read_bounds(bounds: Any, n: int) -> Bounds:
    """From (lower, upper), or an object with `lb` and `ub` such as SciPy's `Bounds`."""
    if bounds is None:
        return Bounds(np.array([-np.inf]), np.array([np.inf]), False)
    pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    if isinstance(pair, str) or not np.iterable(pair) or len(pair := tuple(pair)) != 2:
        raise ValueError("bounds must be a pair (lower, upper), such as (0, None)")
    lower, upper = np.broadcast_arrays(
        read_side(pair[0], "the lower side of bounds", -np.inf, n),
        read_side(pair[1], "the upper side of bounds", np.inf, n),
    )
    if (lower > upper).any():
        at = int(np.argmax(lower > upper))
        place = f" at entry {at}" * (lower.size > 1)
        raise ValueError(f"bounds are crossed{place}: lower {lower[at]:g} > upper {upper[at]:g}")
    return Bounds(lower.copy(), upper.copy(), bool(np.isfinite([lower, upper]).any()))
