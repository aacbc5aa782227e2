"""The projected problem of an objective that is not quadratic."""

import numpy as np

from sgks_kernels.dense._qr import cholesky_extend

from .._linalg.basis import Basis
from .._linalg.projected import DEPENDENT, Column, Projected, solve_factored
from .._linalg.sketches import Sketch
from .._runtime.clock import timed
from .._types import Array
from .terms_point import HALVINGS, RISE, TermsPoint

# Shares of the Hessian to try, the rest being the majorant, each with the length of its step.
_TRIALS = [(1.0, 1.0), (0.7, 1.0), *((0.0, 0.5**k) for k in range(HALVINGS))]
# The next column changes the problem anyway, so it is solved only roughly.
_INNER_STEPS, _INNER_TOL = 8, 0.02


class ProjectedNewton(Projected):
    """Minimises fit(Ax − b + AWy) + λ·penalty(Lx + LWy) by safeguarded Newton steps.

    Given sketches, the first step takes its curvature from those of the weighted AW and LW.
    """

    def __init__(
        self, point: TermsPoint, capacity: int, sketches: tuple[Sketch, Sketch] | None
    ) -> None:
        self._point, self._sketches = point, sketches
        self.images = tuple(Basis(space, capacity) for space, _ in point.residuals())

    def append(self, column: Column) -> bool:
        self.images[0].grow()[:], self.images[1].grow()[:] = column.Aw(), column.Lw()
        return True

    def _model(self, y: Array, lam: float) -> Array:
        point, (AW, LW) = self._point, self.images
        fit = point.problem.fit.model(point.residual, AW.rows, y)
        return np.asarray(fit + lam * point.problem.penalty.model(point.Lx, LW.rows, y))

    def _sketched(self, model: Array, lam: float, sketches: tuple[Sketch, Sketch]) -> Array:
        """The model at y = 0, with a sketched majorant for its curvature."""
        problem, d, out = self._point.problem, model.shape[1], np.zeros(model.shape)
        terms, out[:2] = ((1.0, problem.fit), (lam, problem.penalty)), model[:2]
        parts = zip(terms, self._point.residuals(), self.images, sketches, strict=True)
        for (factor, term), (_, argument), images, sketch in parts:
            roots = np.sqrt(factor * term.weights(argument))
            rows = np.array([sketch(roots * image).copy() for image in images.rows])
            out[2 : 2 + d] += np.einsum("ik,jk->ij", rows, rows)
        return out

    def _improve(self, y: Array, model: Array, lam: float) -> tuple[Array, Array] | None:
        """A better y with its model, unless the basis has degenerated."""
        d = y.size
        factor, majorant, rest = np.empty((d, d)), model[2 : 2 + d], model[2 + d :]
        for share, length in _TRIALS:
            if cholesky_extend(majorant + share * rest, factor, 0, d, DEPENDENT):
                better = y + solve_factored(factor, -length * model[1])
                trial = self._model(better, lam)
                # A majorant's step may be too short for the values to tell, but not for the slope.
                downhill = not share and trial[1] @ (better - y) <= 0
                if trial[0, 0] <= model[0, 0] + abs(model[0, 0]) * (RISE - 1) or downhill:
                    return better, trial
        return None

    @timed("projected solve")
    def solve(self, lam: float) -> Array:
        y = np.zeros(self.images[0].size)
        if not y.size:
            return y
        model = self._model(y, lam)
        goal = _INNER_TOL * np.linalg.norm(model[1])
        if self._sketches:
            y, model = self._improve(y, self._sketched(model, lam, self._sketches), lam) or (
                y,
                model,
            )
        for _ in range(_INNER_STEPS):
            better = self._improve(y, model, lam)
            if better is None:
                break
            y, model = better
            if np.linalg.norm(model[1]) <= goal:
                break
        return y

    def compress(self, mix: Array) -> None:
        for image in self.images:
            image.compress(0, mix)
