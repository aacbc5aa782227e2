"""What a primal–dual interior point method keeps of each term, and its share of a Newton step.

A term of t pulls with the force y. A step dt changes that by RᵀR·dt + h, for the block's `root` R
and `shift` h. Values are halved, as slopes are.
"""

from typing import Any

import numpy as np

from .._linalg.space import EPS, Space
from .._types import Array
from .term import Term, grouped_root

_SIGNS = np.array([[1.0], [-1.0]])
_ALLOWED = 0.9  # A step may lose this share of what its slope gains. Newton's model loses half.
_TRUSTED = 1 / 3  # From this relative gap on, a smooth term's model is its majorant.


class Block:
    """Pairs of positive variables s and z, whose products go to zero together."""

    space: Space  # That of t. Sums and counts are over all of it, however it is shared.
    degree = 0  # The number of pairs.
    value = 0.0  # About that of the term, as of the last `force`.
    is_idle = False  # Whether it has no need of the step.
    s: Array
    z: Array
    ds: Array
    dz: Array

    def force(self, t: Array) -> Array:
        """A block with pairs keeps track of t itself, and may be given an empty one."""
        raise NotImplementedError

    def root(self) -> Any:
        raise NotImplementedError

    def shift(self, target: float, corrected: bool) -> Any:
        """For a step to where each product is the target.

        If `corrected`, it allows for the product of the last step's parts (Mehrotra 1992).
        """
        raise NotImplementedError

    def aim(self, dt: Array) -> float:
        """Complete the step. Returns the inverse of the share of it that stays inside."""
        raise NotImplementedError

    def gap(self, share: float = 0.0) -> float:
        """The sum of the products, after that share of the step."""
        gap = _dot(self.s, self.z)
        if share:
            gap += share * (_dot(self.ds, self.z) + _dot(self.s, self.dz))
        return float(self.space.sum(gap + (share and share**2 * _dot(self.ds, self.dz))))

    def _most(self, *shares: Array) -> float:
        """The largest fall among these relative changes, or 0."""
        most = -min(each.min(initial=0.0) for each in shares)
        return float(self.space.extremes(np.array([most]))[1])

    def overshoot(self, share: float) -> float:
        """By how much that share of the step rises above what Newton's model allows it."""
        return 0.0

    def advance(self, share: float) -> None:
        self.s += share * self.ds
        self.z += share * self.dz

    def relax(self, gap: float) -> None:
        """After a step, for the gap as a share of the objective."""


def _dot(u: Array, v: Array) -> float:
    return float(np.einsum("ij,ij", u, v))  # BLAS would wake its threads.


class Smooth(Block):
    """A term without a kink has no pairs. It may have duals of its own, as in `hessian_root`."""

    s = z = ds = dz = np.zeros((0, 0))

    def __init__(self, term: Term, weight: float) -> None:
        self.term, self.weight, self._dual = term, weight, np.zeros(term.space.size)
        self.space, self.is_idle = term.space, term.quadratic

    def force(self, t: Array) -> Array:
        self.value = self.weight * self.term.slope(t, slope := np.empty(t.size)) / 2
        self._t, self._force = t, self.weight * slope
        return self._force

    def root(self) -> Any:
        self._root = self.weight**0.5 * self.term.hessian_root(self._t, self._dual)
        return self._root

    def shift(self, target: float, corrected: bool) -> Any:
        return 0.0

    def aim(self, dt: Array) -> float:
        self._dt = dt
        return 0.0

    def overshoot(self, share: float) -> float:
        if self.term.quadratic:
            return 0.0
        dt, root = self._dt, self._root
        bent = root * dt if root.ndim == 1 else root @ dt
        value = self.weight * self.term.value(self._t + share * dt) / 2
        allowed = self.space.dot(self._force, dt) + _ALLOWED * self.space.dot(bent, bent)
        return float(value - (1 + 8 * EPS) * self.value - share * allowed)

    def advance(self, share: float) -> None:
        if not self.is_idle:
            self._dual = self.term.next_dual(self._t, self._dt, self._dual)

    def relax(self, gap: float) -> None:
        """No barrier holds this dual inside, and at its limit the term has next to no curvature."""
        self._dual = self._dual * max(1 - gap / _TRUSTED, 0.0)


class Absolute(Block):
    """weight·|t|. The rows of s are t's positive and negative parts, and z is weight ∓ y."""

    def __init__(self, space: Space, t: Array, weight: float, margin: float) -> None:
        self.space, self.degree = space, 2 * space.dimension
        self.s = np.maximum(_SIGNS * t, 0) + margin
        self.z, self._weight = np.full(self.s.shape, weight), weight

    def force(self, t: Array) -> Array:
        if t.size:  # Parts that have been far larger than t have lost its digits.
            drift = (t - (self.s[0] - self.s[1])) / 2
            self.s += _SIGNS * drift * (np.abs(drift) < self.s.min(0) / 2)
        self.value = self._weight * float(self.space.sum(self.s.sum()))
        return np.asarray((self.z[1] - self.z[0]) / 2)

    def root(self) -> Array:
        self._ratios = self.s / self.z
        self._weights = 1 / (self._ratios[0] + self._ratios[1])
        return np.asarray(np.sqrt(self._weights))

    def shift(self, target: float, corrected: bool) -> Array:
        self._rest = self.s + (self.ds * self.dz - target) / self.z if corrected else self.s
        self._shift = (self._rest[0] - self._rest[1]) * self._weights
        return np.asarray(self._shift)

    def aim(self, dt: Array) -> float:
        self.dz = -_SIGNS * (self._weights * dt + self._shift)
        self.ds = self._ratios * self.dz
        self.ds += self._rest
        np.negative(self.ds, out=self.ds)
        return self._most(self.ds / self.s, self.dz / self.z)


class Sides(Block):
    """sides[0] ≤ t ≤ sides[1]. s has the slacks, at least `least` at first, and z the multipliers.

    Where a side is infinite, z stays zero.
    """

    def __init__(self, space: Space, t: Array, sides: Any, least: Any, product: float) -> None:
        room = _SIGNS * (t - np.array([np.broadcast_to(side, t.shape) for side in sides]))
        self._used = used = np.isfinite(room).any(1)
        self._signs, self._finite = _SIGNS[used], np.isfinite(room[used])
        self.s = np.where(self._finite, np.maximum(room[used], least), 1.0)
        self._owed = np.where(self._finite, room[used] - self.s, 0.0)  # What s is yet to change by.
        self.z = self._finite * product / self.s
        self.space, self.degree = space, int(space.sum(self._finite.sum()))

    def force(self, t: Array) -> Array:
        return np.asarray(-(self._signs * self.z).sum(0))

    def root(self) -> Array:
        self._ratios = self.z / self.s
        return np.asarray(np.sqrt(self._ratios.sum(0)))

    def shift(self, target: float, corrected: bool) -> Array:
        self._rest = self.z
        if corrected:
            self._rest = self.z + self._finite * (self.ds * self.dz - target) / self.s
        return np.asarray((self._signs * (self._rest + self._ratios * self._owed)).sum(0))

    def aim(self, dt: Array) -> float:
        self.ds = self._finite * (self._signs * dt + self._owed)
        self.dz = -(self._rest + self._ratios * self.ds)
        self._shares = self.ds / self.s, self.dz / (self.z + ~self._finite)
        return self._most(*self._shares)

    def advance(self, share: float) -> None:
        super().advance(share)
        self._owed *= 1 - share

    def met(self) -> Array:
        """For each side, where the last step has lowered the slack faster than the multiplier."""
        slacks = np.full((2, self.s.shape[1]), np.inf)
        slacks[self._used] = np.where(self._finite, self.s, np.inf)
        met = slacks <= slacks[::-1]
        met[self._used] &= self._shares[0] < self._shares[1]
        return np.asarray(met & np.isfinite(slacks))


def _determinants(v: Array) -> Array:
    lengths = np.sqrt(_inner(v[1:], v[1:]))
    return np.asarray((v[0] - lengths) * (v[0] + lengths))


def _inner(u: Array, v: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->j", u, v))


def _mirrored(v: Array) -> Array:
    return np.vstack([v[:1], -v[1:]])


def _turned(w: Array, v: Array) -> Array:
    """The hyperbolic rotation that takes (1, 0) to w, times v."""
    along = _inner(w[1:], v[1:])
    return np.vstack([w[0] * v[0] + along, v[1:] + (v[0] + along / (1 + w[0])) * w[1:]])


class Balls(Block):
    """weight·‖tᵢ‖, by second-order cones with the scaling of Nesterov and Todd (1997).

    Column i of s is (uᵢ, tᵢ) with uᵢ > ‖tᵢ‖, and that of z is (weight, −yᵢ).
    """

    def __init__(self, space: Space, t: Array, weight: float, margin: float) -> None:
        self.space, self.degree, self._weight = space, space.dimension // len(t), weight
        self.s = np.vstack([np.sqrt(_inner(t, t)) + 2 * margin, t])
        self.z = np.zeros(self.s.shape)
        self.z[0] = weight

    def force(self, t: Array) -> Array:
        self.value = self._weight * float(self.space.sum(self.s[0].sum()))
        return np.ravel(-self.z[1:])

    def root(self) -> Any:
        self._sizes = sizes = [np.sqrt(_determinants(v)) for v in (self.s, self.z)]
        s, z = self.s / sizes[0], self.z / sizes[1]
        self._w = w = (s + _mirrored(z)) / np.sqrt(2 * (1 + _inner(s, z)))
        self._eta, self._share = np.sqrt(sizes[0] / sizes[1]), 1 / (1 + 2 * _inner(w[1:], w[1:]))
        return grouped_root(1 / self._eta, w[1:], self._share)

    def _weighed(self, v: Array) -> Array:
        w = self._w[1:]
        return np.asarray((v - 2 * self._share * _inner(w, v) * w) / self._eta**2)

    def shift(self, target: float, corrected: bool) -> Array:
        self._rest, w = self.s, self._w
        if corrected:
            u, v, point = _turned(_mirrored(w), self.ds), _turned(w, self.dz), _turned(w, self.z)
            product = np.vstack([_inner(u, v), u[0] * v[1:] + v[0] * u[1:]])
            first = _inner(_mirrored(point), product) / self._sizes[1] ** 2
            quotient = np.vstack([first, (product[1:] - first * point[1:]) / point[0]])
            self._rest = self.s + _turned(w, quotient)
            self._rest -= target / (self._sizes[1] ** 2) * _mirrored(self.z)
        return np.ravel(self._weighed(self._rest[1:]))

    def aim(self, dt: Array) -> float:
        w, dt = self._w, dt.reshape(self.s[1:].shape)
        moved = dt + self._rest[1:]
        self.ds = np.vstack([2 * w[0] * self._share * _inner(w[1:], moved) - self._rest[0], dt])
        self.dz = np.vstack([np.zeros(w[0].size), -self._weighed(moved)])
        changes = []
        for v, dv, size in zip((self.s, self.z), (self.ds, self.dz), self._sizes, strict=True):
            relative = _turned(_mirrored(v) / size, dv / size)
            changes.append(relative[0] - np.sqrt(_inner(relative[1:], relative[1:])))
        return self._most(*changes)
