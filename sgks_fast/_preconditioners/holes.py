"""Regions of a grid that A hardly sees: gaps in the data, or pixels that no ray crosses.

There only L acts, so a smooth mode that fills such a region has a tiny eigenvalue. It shows in the
gradient long after everything else has converged. Multilevel diagonal scaling (Bramble, Pasciak and
Xu 1990) both measures that error and removes it: B-splines of every size and place are each divided
by their own curvature.
"""

import math
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._operators import Blur
from .._operators.differences import Differences
from .._types import Array
from .inverse import Inverse
from .margins import Margins
from .model import Model, Rung
from .spectral import Spectral, grid_of, is_on_a_grid

_PRICE = 32  # In iterations. Looking for holes costs about two, and most runs have none.
_FAINT = 0.01  # A pixel is in a hole if A sees less than this share of the mean.
_DEEP = 300.0  # A hole slows a run from this depth on.
_SOLVE = 4  # What the scaling costs, in iterations.


class _Level(NamedTuple):
    """B-splines of one size, with the curvature of each."""

    refine: dict[int, Any]  # For each axis that was halved: how they are made of the size before.
    squares: Array  # Under the identity,
    fit: Array  # under AᵀA,
    penalty: Array  # and under LᵀL.


def _refinement(length: int) -> Any:
    """Linear interpolation from half as many cells. Repeated, it gives smooth quadratic splines."""
    coarse, place = (length + 1) // 2, np.arange(length) / 2 - 0.25
    if coarse == 1:
        return sp.csr_array(np.ones((length, 1)))
    left = np.clip(np.floor(place).astype(int), 0, coarse - 2)
    values, columns = np.c_[left + 1 - place, place - left], np.c_[left, left + 1]
    arrays = values.ravel(), columns.ravel(), 2 * np.arange(length + 1)
    return sp.csr_array(arrays, (length, coarse))


def _along(matrices: dict[int, Any], image: Array, transposed: bool) -> Array:
    for axis, matrix in matrices.items():
        lines = np.swapaxes(image, 0, axis)
        product = (matrix.T if transposed else matrix) @ lines.reshape(len(lines), -1)
        image = np.swapaxes(product.reshape(-1, *lines.shape[1:]), 0, axis)
    return image


def _levels(known: Differences, seen: Array) -> list[_Level]:
    """The axes with the stiffest differences are halved first."""
    splines = [sp.eye_array(length, format="csr") for length in known.grid]
    lines = [Differences((n,), (w,), known.order).tocsr() for n, w in zip(*known[:2], strict=True)]
    levels, refine = list[_Level](), dict[int, Any]()
    while True:
        squares = [each.power(2).sum(0) for each in splines]
        bends = [(L @ each).power(2).sum(0) for L, each in zip(lines, splines, strict=True)]
        terms = ([*squares[:a], bend, *squares[a + 1 :]] for a, bend in enumerate(bends))
        penalty: Any = sum(reduce(np.multiply.outer, term) for term in terms)
        levels.append(_Level(refine, reduce(np.multiply.outer, squares), seen.clip(0), penalty))
        stiff = np.array([np.mean(bend / own) for bend, own in zip(bends, squares, strict=True)])
        stiff *= np.array(seen.shape) > known.order
        if not stiff.any():
            return levels
        axes = np.flatnonzero(stiff * 2**known.order >= stiff.max()).tolist()
        refine = {axis: _refinement(seen.shape[axis]) for axis in axes}
        splines = [each @ refine[a] if a in refine else each for a, each in enumerate(splines)]
        seen = _along(refine, seen, True)


class Holes(Inverse):
    """`mean` and `least` are those of the coverage, `seen`. Under MPI each slab is on its own."""

    name, why = "cosine transforms, and multilevel scaling", "A does not see part of the grid"

    def __init__(self, model: Model) -> None:
        problem, whole, self.cost = model.problem, grid_of(model), _SOLVE * model.costs.iteration
        self._problem, self._space = problem, problem.space
        self._known = problem.split.block(problem.L).differences or whole
        self.seen = problem.cache.get("seen", self._coverage, problem.fast)
        self.mean = float(self._space.sum(self.seen.sum())) / self._space.dimension
        self.least = self._space.extremes(self.seen)[0]
        self._lam, self._weights = -1.0, list[Array]()

    def _coverage(self) -> Array:
        """What AᵀA does to an even image, and so to any smooth one."""
        A, out = self._problem.fast, np.empty(self._space.size)
        if isinstance(blur := self._problem.A.structure, Blur) and blur.even and not blur.frame:
            return np.broadcast_to(blur.weighted_psf.sum() ** 2, out.size)
        A.fused(np.ones(out.size), None, None, out)
        return out

    @cached_property
    def _levels(self) -> list[_Level]:
        cache, seen = self._problem.cache, self.seen.reshape(self._known.grid)
        return cache.get("splines", lambda: _levels(self._known, seen), self._problem.fast)

    def _sum(self, v: Array, weights: list[Array]) -> Array:
        images = [v.reshape(self._known.grid)]
        for level in self._levels[1:]:
            images.append(_along(level.refine, images[-1], True))
        total: Any = 0.0
        for level, weight in zip(self._levels[::-1], weights[::-1], strict=True):
            total = _along(level.refine, total + weight * images.pop(), False)
        return np.ravel(total)

    def _inverses(self, lam: float, even: bool = False) -> list[Array]:
        """Of each spline's curvature; if `even`, as if there were no hole."""
        fits = (self.mean * level.squares if even else level.fit for level in self._levels)
        sums = (fit + lam * level.penalty for fit, level in zip(fits, self._levels, strict=True))
        return [1 / np.where(each > 0, each, math.inf) for each in sums]

    def alone(self, lam: float, v: Array) -> Array:
        """Roughly the inverse of λLᵀL plus the coverage, times v."""
        return self._sum(v, self._inverses(lam))

    def depth(self, lam: float) -> float:
        """How many times less than either term usually does the softest spline here curves."""
        pairs = zip(self._levels, self._inverses(lam), strict=True)
        softest = max(float(np.max(level.squares * inverse)) for level, inverse in pairs)
        return softest * min(self.mean, lam * self._known.largest_gain)

    def beside(self, spectral: Spectral, lam: float) -> "Holes":
        """Make `solve` add to the cosine transforms what they miss at this λ."""
        if lam != self._lam:
            pairs = zip(self._inverses(lam), self._inverses(lam, even=True), strict=True)
            self._lam, self._weights = lam, [np.maximum(true - even, 0) for true, even in pairs]
        self._spectral = spectral
        return self

    def _vector(self, lam: float, v: Array) -> Array:
        return np.asarray(self._sum(v, self._weights) + self._spectral.solve(lam, v))


def _price(model: Model, lam: float, funds: float) -> float:
    framed = model.problem.linear and model.part(Margins.of)
    if framed or not (is_on_a_grid(model, lam) and grid_of(model).order):
        return math.inf
    return 0.0 if model.has(Holes) else _PRICE * model.costs.iteration


def _build(model: Model, lam: float, funds: float) -> Inverse | None:
    holes, lam = model.part(Holes), model.even(lam)
    faint = -holes.mean <= holes.least <= holes.mean * _FAINT  # Far below 0, A has both signs.
    deep = faint and model.problem.space.sum(holes.depth(lam) > _DEEP)
    return holes.beside(model.part(Spectral).at(lam), lam) if deep else None


RUNG = Rung(_price, _build)
