"""ℓp–ℓq by majorisation–minimisation in a generalized Krylov subspace (MM-GKS).

The method is that of Lanza, Morigi, Reichel and Sgallari (2015) and Huang and others (2017). Here
the basis is kept to a few columns, as in the memory-gradient form of Chouzenoux, Idier and
Moussaoui (2011), so that weighting AW and LW anew is one short pass and nothing is refactored.
"""

import math
from dataclasses import dataclass

import numpy as np

from sgks_kernels._lp import lp_model, lp_slope
from sgks_kernels._qr import cholesky_extend

from .. import _threads
from .._basis import Basis
from .._clock import Clock
from .._problem import Tikhonov
from .._projected import DEPENDENT, solve_factored
from .._types import Array
from .._vectors import EPS, dot, norm
from .base import Expanding

# Shares of the Hessian to try, the rest being the majorant. The last step is sure to descend.
_NEWTON_SHARES = (1.0, 0.7, 0.0)
_INNER_STEPS = 8


@dataclass(frozen=True)
class Term:
    """(2/p)·Σ(‖tᵢ‖² + eps²)^(p/2), where tᵢ takes entry i from each of `groups` blocks of t."""

    p: float = 2.0
    eps: float = 0.0
    groups: int = 1

    def slope(self, t: Array, out: Array) -> float:
        """out = half the gradient in t. Returns the value."""
        return float(_threads.run(lp_slope, 2 * t.size, t, self.groups, self.p, self.eps, out))

    def model(self, t: Array, columns: Basis, y: Array) -> Array:
        """The value and derivatives at t + columns·y, as `lp_model` lays them out."""
        out = np.empty((2 * y.size + 2, y.size))
        _threads.run(lp_model, 2 * t.size, t, columns.rows, y, self.groups, self.p, self.eps, out)
        return out

    def weights(self, t: Array) -> Array:
        """The majorant's weight for each entry of t."""
        squares = np.sum(t.reshape(self.groups, -1) ** 2, axis=0) + self.eps**2
        return np.tile(squares ** (self.p / 2 - 1), self.groups)


class Reweighted(Expanding):
    """Minimises fidelity(Ax − b) + λ·penalty(Lx) over the basis by safeguarded Newton steps."""

    def __init__(
        self,
        problem: Tikhonov,
        lam: float,
        clock: Clock,
        start: int | Array,
        capacity: int,
        terms: tuple[Term, Term],
    ) -> None:
        super().__init__(problem, lam, clock, start, capacity)
        rows = problem.A.shape[0], problem.L.shape[0]
        self.terms, self._fidelity = terms, 0.0
        self.arguments = [np.empty(size) for size in rows]  # Ax − b and Lx.
        self._slopes = [np.empty(size) for size in rows]
        self._columns = [Basis(size, self.basis.capacity) for size in rows]
        self._images = Basis(self.x.size, self.basis.capacity) if terms[0].p == 2 else None
        if not self._images:
            terms[0].slope(problem.b, self._slopes[0])
            problem.A.rmatvec(self._slopes[0], self.gradient)
            self.reference = norm(self.gradient)
            if problem.x0 is not None:  # Aᵀb = 0 no longer means that zero is the minimiser.
                self.x[:] = problem.x0 if self.reference else 0.0

    @property
    def objective(self) -> float:
        return self._fidelity + self.lam * self.roughness

    def verify(self) -> None:
        problem, self.x_norm = self.problem, norm(self.x)
        problem.A.fused(self.x, problem.b, self.arguments[0], self.fit_gradient)
        problem.L.matvec(self.x, self.arguments[1])
        self._assemble()

    def _assemble(self) -> None:
        self.misfit = dot(self.arguments[0], self.arguments[0])
        self._fidelity = self.terms[0].slope(self.arguments[0], self._slopes[0])
        if not self._images:
            self.problem.A.rmatvec(self._slopes[0], self.fit_gradient)
        self.roughness = self.terms[1].slope(self.arguments[1], self._slopes[1])
        self.problem.L.rmatvec(self._slopes[1], self.rough_gradient)
        self._sum_gradient()

    def _admit(self, starting: bool) -> bool:
        w, (Aw, Lw) = self.basis.rows[-1], (columns.grow() for columns in self._columns)
        if self._images or starting:
            self.problem.A.fused(w, None, Aw, self._AtAw)
        else:
            self.problem.A.matvec(w, Aw)
        self.problem.L.matvec(w, Lw)
        self.clock.lap("products")
        return True

    def _model(self, y: Array) -> Array:
        fit, rough = (
            term.model(t, columns, y)
            for term, t, columns in zip(self.terms, self.arguments, self._columns, strict=True)
        )
        self.curvature = np.maximum(self.curvature, (fit[1 + y.size, -1], rough[1 + y.size, -1]))
        return np.asarray(fit + self.lam * rough)

    def _improve(self, y: Array, model: Array) -> tuple[Array, Array] | None:
        """A better y with its model, unless the basis has degenerated."""
        d = y.size
        factor = np.empty((d, d))
        for share in _NEWTON_SHARES:
            if not cholesky_extend(
                model[2 : 2 + d] + share * model[2 + d :], factor, 0, d, DEPENDENT
            ):
                continue
            step = solve_factored(factor, -model[1])
            trial = self._model(y + step)
            if trial[0, 0] <= model[0, 0] * (1 + 8 * EPS) or not share:
                return y + step, trial
        return None

    def _minimise(self) -> Array:
        y = np.zeros(self.basis.size)
        if y.size:
            model = self._model(y)
            goal = 0.02 * np.linalg.norm(model[1])
            for _ in range(_INNER_STEPS):
                better = self._improve(y, model)
                if better is None:
                    break
                y, model = better
                if np.linalg.norm(model[1]) <= goal:
                    break
        return y

    def advance(self) -> None:
        self.lam = self.rule.update(self)
        step = self._last_step = self._minimise()
        self.clock.lap("projected solve")
        self._moved(*self.basis.advance(step, self.x, self._images, self.fit_gradient)[:2])
        for columns, argument in zip(self._columns, self.arguments, strict=True):
            columns.add(step, argument)
        self.clock.lap("basis")
        self._assemble()
        if not step.any():
            self._restart(afresh=True)

    def _restart(self, afresh: bool) -> None:
        """Keep the last step."""
        if afresh or self.capacity < 2:
            mix = np.empty((0, self.basis.size))
        else:
            mix = self._last_step[None] / math.hypot(*self._last_step)
        for basis in (self.basis, self._images, *self._columns):
            if basis:
                basis.compress(0, mix)
        self.clock.lap("basis")
