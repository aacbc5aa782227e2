"""The error of x where a term has a kink, or there are limits.

No gradient vanishes at such a minimiser, and there may be many. So the error comes from an interior
point method, if that is affordable, and otherwise from how x and the multipliers settle.
"""

import math
from bisect import bisect_right
from functools import cached_property
from typing import cast

import numpy as np

from .._objective.kinks import Kink
from .._types import Array
from .error import AT_THE_LIMIT, UNKNOWN, Error, Estimator
from .iterate import Iterate
from .method import Judged, Method
from .terms_point import TermsPoint
from .trend import Trend

_OF_A_STEP = 4.0  # The error over Newton's step, which goes only half way at a degenerate kink.
_BINS = 1024  # A sketch of x with so many entries keeps distances to about 2%.
_WINDOW = 1.5  # The run is cut into stretches, of which each ends this many times later.
_SHRINKING = 1 / 3, 0.9  # The way that x goes in one, over the last, is taken to lie within these.
_MARGIN = 1.5
_OF_A_FIT = 2.0  # A further margin for an ℓ1 fit, with which x settles less evenly.
_OF_GRADIENT = 0.1  # The error is at least this share of the gradient over the forces in it.
_SPREAD = 30.0  # A difference that is not yet zero moves about this many unknowns.


class Settling(Estimator):
    """For a method whose point has multipliers. It looks at x whenever those have been updated."""

    def __init__(self, method: Judged, goal: float, start: Array) -> None:
        super().__init__(method, goal, start)
        self._point = point = cast(TermsPoint, cast(Method, method).point)
        rng, self._seen, self._error = self._space.own(self._rng), point.updates, UNKNOWN
        self._signs = rng.integers(0, 2, start.size, np.int8) * np.int8(2) - np.int8(1)
        self._steps, self._sketches = [1], [self._sketch(start)]

    @cached_property
    def _gains(self) -> list[float]:
        """Of each kink's operator, for a typical vector."""
        z = self._signs / self._space.dimension**0.5
        return [each.B.range.norm(each.B @ z) or 1.0 for each in self._point.kinks]

    def _sketch(self, x: Array) -> Array:
        whole = x.size // _BINS * _BINS
        rows, signs = (v[:whole].reshape(-1, _BINS) for v in (x, self._signs))
        sketch = np.einsum("ij,ij->j", rows, signs)
        sketch[: x.size - whole] += x[whole:]
        return np.asarray(sketch)

    def _way_to_go(self) -> float:
        """If the way that x goes shrinks from stretch to stretch as it last did."""
        steps, last = self._steps, len(self._steps) - 1
        middle = min(bisect_right(steps, steps[last] / _WINDOW) - 1, last - 1)
        if middle < 1:
            return math.inf
        first = min(max(bisect_right(steps, steps[middle] ** 2 / steps[last]) - 1, 0), middle - 1)
        ways = np.diff([self._sketches[k] for k in (first, middle, last)], axis=0)
        before, lately = np.sqrt(self._space.sum(np.einsum("ij,ij->i", ways, ways)))
        share = float(np.clip(lately / (before or 1e-300), *_SHRINKING))
        return _MARGIN * float(lately) * share / (1 - share)

    def _unsettled(self, size: float) -> float:
        """The relative error that the terms' own equations show."""
        errors = []
        for (_, term, t, _), gain in zip(self._point.kinks, self._gains, strict=True):
            kink = cast(Kink, term)
            scale = max(gain * size / _SPREAD, kink.space.norm(t) * kink.vanishes)
            errors.append(kink.unsettled / scale if scale else kink.unsettled and math.inf)
        return max(errors)

    def _estimate(self, it: Iterate) -> Error:
        distance, size, point = self._way_to_go(), self.size(it), self._point
        if distance < size:
            gradient = _OF_GRADIENT * it.gradient_norm
            forces = max(it.lam * self._space.norm(point.penalty_gradient), point.forces)
            blind = (
                gradient / forces if forces else gradient / (self._problem.pull or 1.0) * _SPREAD
            )
            distance = max(distance, size * max(blind, self._unsettled(size)))
        return Error(distance * (_OF_A_FIT if self._problem.fit.kinked else 1), size)

    def glance(self, it: Iterate, trend: Trend) -> Error:
        if self._seen != self._point.updates:
            self._seen = self._point.updates
            self._steps.append(len(trend))
            self._sketches.append(self._sketch(it.x))
            self._error = self._estimate(it)
        return self._error

    def of(self, it: Iterate, trend: Trend, budget: float, stuck: bool) -> Error:
        error, direct = self._error, self._method.direct
        if stuck:
            size = self.size(it)
            blind = it.gradient_norm / (self._problem.pull or 1.0)
            error = Error(size * _SPREAD * max(blind, self._unsettled(size)), size)
        if (solution := direct and direct.solution(budget)) and solution.step < math.inf:
            known = self._space.norm(vector := it.x - solution.x)
            size = self.size(it, vector if known > solution.step else None)
            proven = solution.exact and self._problem.convex
            found = Error(known + _OF_A_STEP * solution.step, size, proven)
            if found.within(self._goal) or _OF_A_STEP * solution.step <= AT_THE_LIMIT * size:
                return found._replace(limited=not (known or found.within(self._goal)))
        return error
