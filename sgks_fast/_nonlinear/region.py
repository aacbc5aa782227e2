"""The trust region: how far the tangent is believed, in unknowns that are scaled to their sizes."""

from collections.abc import Iterator

import numpy as np

from .._input.problem import adjoint
from .._objective import Objective
from .._types import Array
from .linearized import Linearized, Metric

_FIRST = 0.2  # Of x, for the first step. With a longer one, more fits leap onto a plateau.
_OF_START = 0.3  # An unknown's scale stays above this share of its start, so that it can pass zero.
_PARAMETERS = 50  # More unknowns than this are taken for the cells of a model, which share a unit.
# A step that brings less than the first share of what it promised narrows the region, and one that
# brings the second widens it: until the tangent would miss this share, within those factors.
POOR, _GOOD, _MISSED, _WIDER = 0.25, 0.75, 0.1, (2.0, 30.0)
_SHORT_OF_A_BOUND, _FAR = 0.9, 0.1  # For a step to a bound that moves an unknown by this share.
_WAVES = 3.0  # Radians across the grid. Anything from 1 to 3 does as well.
_PROBES = 0.03, -0.3  # The lengths of the steps that look for a saddle, over that of x.


def _stiffness(terms: Objective) -> float:
    """So that a step of a few waves across the grid counts double. Short steps are then smooth."""
    known, L = terms.null_space.differences, terms.L
    if known and not known.order:
        return 0.0
    cells, order = (max(known.grid), known.order) if known else (terms.space.size**0.5, 1)
    gain = L.range.norm(L @ terms.space.random(np.random.default_rng(0))) / terms.space.size**0.5
    return float((cells / _WAVES) ** order / gain) if gain else 0.0


class Region:
    """Steps whose length in the `metric` is within the `radius`."""

    def __init__(self, first: Linearized, has_L: bool) -> None:
        sizes, self._start = np.abs(first.whole), first.y
        self._own = not has_L and sizes.size <= _PARAMETERS and bool(sizes.any())
        self._least = _OF_START * sizes
        if self._own and not sizes.all():  # Such an unknown may go as far as the residual asks.
            columns, misfit = np.sqrt(first.A.column_squares()), np.linalg.norm(first.residual)
            reach = np.divide(misfit, columns, out=np.ones(sizes.size), where=misfit * columns > 0)
            self._least = np.where(sizes, self._least, reach)
        stiffness = _stiffness(first.terms) if has_L else 0.0
        self.metric = Metric(np.ones(sizes.size), stiffness, first.terms.L)
        self._met = np.zeros((2, sizes.size), bool)
        self.follow(first)
        self.radius = (
            _FIRST * (sizes.size**0.5 if self._own else self.length(first.whole)) or np.inf
        )

    def follow(self, linear: Linearized) -> None:
        if self._own:
            self.metric = self.metric._replace(scales=np.maximum(np.abs(linear.whole), self._least))

    def length(self, s: Array) -> float:
        return self.metric.length(s)

    def share(self, linear: Linearized, s: Array) -> float:
        """Of that step. A model may be undefined or flat at a bound, so it is first approached."""
        if not linear.terms.bounds.active:
            return 1.0
        gaps = np.array(np.broadcast_arrays(*linear.terms.bounds[:2], s)[:2]) - linear.y
        far = np.abs(s) > _FAR * (self.metric.scales if self._own else np.abs(linear.whole).max())
        new = (np.abs(gaps - s) <= 1e-6 * np.abs(s)) & far & ~self._met
        self._met |= new
        return _SHORT_OF_A_BOUND if new.any() else 1.0

    def learn(self, s: Array, brought: float, missed: float = np.inf) -> None:
        """A step has brought that share of its promise, and the tangent has missed that of it."""
        if not brought >= POOR:
            self.radius = self.length(s) / (2 if brought > -1 else 4)
        elif brought > _GOOD:
            factor = min(max(_MISSED / (missed or 1e-300), _WIDER[0]), _WIDER[1])
            self.radius = max(self.radius, factor * self.length(s))

    def probes(self, linear: Linearized, lam: float) -> Iterator[Array]:
        """Steps that the tangent does not see, which would show a saddle or a maximum."""
        terms, rng = linear.terms, np.random.default_rng(0)
        blind = adjoint(linear.A, rng.standard_normal(linear.residual.size)) == 0
        directions = [self.metric.scales * blind] * bool(blind.any())
        if (flat := linear.flat(lam, self.metric)).any():
            directions.append(rng.standard_normal(len(flat)) @ flat)
            yield np.asarray((self._start - linear.y) / self.metric.scales**2 @ flat.T @ flat)
        elif not linear.is_small and linear.problem.null_space.hides:
            directions.append(linear.problem.null_space.hidden.rows.sum(0))
        size = self.length(linear.whole) if self._own else linear.size(0 * linear.y)
        for direction in directions:
            unit = direction / np.linalg.norm(direction / self.metric.scales)
            yield from (share * (size or terms.space.size**0.5) * unit for share in _PROBES)
