"""Smoothed ℓp terms, and the projected problem that they make."""

from dataclasses import dataclass

import numpy as np

from sgks_kernels._lp import lp_model, lp_slope
from sgks_kernels._qr import cholesky_extend

from .._runtime import threads
from .._runtime.clock import timed
from .._types import Array
from .basis import Basis
from .projected import DEPENDENT, Column, Projected, Residuals, solve_factored
from .space import EPS, Space

# Shares of the Hessian to try, the rest being the majorant. The last step is sure to descend.
_NEWTON_SHARES = (1.0, 0.7, 0.0)
# The next column changes the problem anyway, so it is solved only roughly.
_INNER_STEPS, _INNER_TOL = 8, 0.02


@dataclass(frozen=True)
class Term:
    """(2/p)·Σ(‖tᵢ‖² + eps²)^(p/2), where tᵢ takes entry i from each of `groups` blocks of t."""

    p: float = 2.0
    eps: float = 0.0
    groups: int = 1

    @property
    def largest_weight(self) -> float:
        return float(self.eps ** (self.p - 2))

    def gradient(self, space: Space, t: Array, out: Array) -> float:
        """out = half the gradient in t. Returns the value."""
        value = threads.run(lp_slope, 2 * t.size, t, self.groups, self.p, self.eps, out)
        return float(space.sum(value))

    def model(self, t: Array, columns: Basis, y: Array) -> Array:
        """The value and derivatives at t + columns·y, as `lp_model` lays them out."""
        out = np.empty((2 * y.size + 2, y.size))
        threads.run(lp_model, 2 * t.size, t, columns.rows, y, self.groups, self.p, self.eps, out)
        return np.asarray(columns.space.sum(out))

    def weights(self, t: Array) -> Array:
        """The majorant's weight for each entry of t."""
        squares = np.sum(t.reshape(self.groups, -1) ** 2, axis=0) + self.eps**2
        return np.tile(squares ** (self.p / 2 - 1), self.groups)


class Newton(Projected):
    """Minimises fidelity(Ax − b + AWy) + λ·penalty(Lx + LWy) by safeguarded Newton steps.

    It moves the `residuals` that it is given along with x.
    """

    def __init__(self, terms: tuple[Term, Term], residuals: Residuals, capacity: int) -> None:
        self._blocks = [
            (term, t, Basis(space, capacity))
            for term, (space, t) in zip(terms, residuals, strict=True)
        ]
        self._AW, self._LW = (images for _, _, images in self._blocks)

    def append(self, column: Column) -> bool:
        self._AW.grow()[:], self._LW.grow()[:] = column.Aw(), column.Lw()
        return True

    def _model(self, y: Array, lam: float) -> Array:
        fit, penalty = (term.model(t, images, y) for term, t, images in self._blocks)
        return np.asarray(fit + lam * penalty)

    def _improve(self, y: Array, model: Array, lam: float) -> tuple[Array, Array] | None:
        """A better y with its model, unless the basis has degenerated."""
        d = y.size
        factor, majorant, rest = np.empty((d, d)), model[2 : 2 + d], model[2 + d :]
        for share in _NEWTON_SHARES:
            if cholesky_extend(majorant + share * rest, factor, 0, d, DEPENDENT):
                better = y + solve_factored(factor, -model[1])
                trial = self._model(better, lam)
                if trial[0, 0] <= model[0, 0] * (1 + 8 * EPS) or not share:
                    return better, trial
        return None

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        y = np.zeros(self._AW.size)
        if not y.size:
            return y
        model = self._model(y, lam)
        goal = _INNER_TOL * np.linalg.norm(model[1])
        for _ in range(_INNER_STEPS):
            better = self._improve(y, model, lam)
            if better is None:
                break
            y, model = better
            if np.linalg.norm(model[1]) <= goal:
                break
        for _, t, images in self._blocks:
            images.add(y, t)
        return y

    def compress(self, mix: Array) -> None:
        self._AW.compress(0, mix)
        self._LW.compress(0, mix)
