"""M = AᵀA + λLᵀL for many λ, from one reduction to a tridiagonal matrix (Eldén 1977).

That takes half the time of a decomposition, whose eigenvectors a few right-hand sides do not need.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dtrsm

from .._linalg.space import EPS
from .._runtime import threads
from .._types import Array

_ROUNDINGS = 30.0  # The errors of forming and reducing M, in its last place.
_PANEL = 64  # The reflections that LAPACK may take at a time.


class Pencil:
    """M = R·(α·I + β·T)·Rᵀ, for a triangle times reflections R, and α and β that depend on λ.

    Where L is a multiple of the identity, T is like AᵀA. Otherwise R factorizes M at one λ = μ, so
    that M = R·(I + (λ − μ)·T)·Rᵀ.
    """

    def __init__(self, fit: Array, penalty: Any, lams: Array) -> None:
        """`penalty` is LᵀL, or a number for a multiple of the identity."""
        self.fit, self._mu, self._condition = fit, penalty, np.inf
        self._triangle: Any = None
        with threads.scipy_alone(len(fit) ** 3):
            matrix = self._relative(penalty, lams) if np.ndim(penalty) else fit.T
            reflections, self._diagonal, self._beside, self._tau, _ = lapack.dsytrd(
                matrix, lower=1, lwork=_PANEL * len(fit)
            )
        self._reflections = np.asfortranarray(reflections[1:, :-1])

    def _relative(self, penalty: Array, lams: Array) -> Array:
        self._mu = float(np.sqrt(lams.min()) * np.sqrt(lams.max()))
        self._triangle, failed = lapack.dpotrf((M := self.fit + self._mu * penalty).T, lower=1)
        if failed:
            return penalty
        reciprocal = lapack.dpocon(self._triangle, np.abs(M).sum(0).max(), uplo="L")[0]
        self._condition = 1 / reciprocal if reciprocal else np.inf
        return np.asarray(lapack.dsygst(penalty.T, self._triangle, lower=1)[0])

    def _coefficients(self, lams: Array) -> tuple[Array, Array]:
        ones = np.ones(lams.size)
        return (lams * self._mu, ones) if self._triangle is None else (ones, lams - self._mu)

    def rounding(self, lams: Array) -> Array:
        """A bound on the relative error of a solve at each λ."""
        with np.errstate(all="ignore"):
            if self._triangle is None:
                largest = np.abs(self._diagonal).max() + 2 * np.abs(self._beside).max()
                return np.asarray(_ROUNDINGS * EPS * (1 + largest / (lams * self._mu)))
            spread = np.maximum(lams / self._mu, self._mu / lams)
            return np.asarray(_ROUNDINGS * EPS * self._condition * spread)

    def _reflect(self, trans: str, columns: Array) -> None:
        work = _PANEL * (columns.shape[1] + _PANEL + 1)
        columns[1:] = lapack.dormqr("L", trans, self._reflections, self._tau, columns[1:], work)[0]

    def solve_each(self, lams: Array, rows: Array) -> Array:
        """M⁻¹ times each row, at its own λ; or times the only row."""
        with threads.scipy_alone(lams.size * self.fit.size):
            return self._solve_each(lams, rows)

    def _solve_each(self, lams: Array, rows: Array) -> Array:
        Z = np.array(rows.T, order="F")
        Z = Z if self._triangle is None else dtrsm(1.0, self._triangle, Z, lower=1)
        self._reflect("T", Z)
        Z = np.array(np.broadcast_to(Z, (len(Z), lams.size)), order="F")
        for z, alpha, beta in zip(Z.T, *self._coefficients(lams), strict=True):
            *_, solution, failed = lapack.dptsv(
                alpha + beta * self._diagonal, beta * self._beside, z
            )
            z[:] = np.nan if failed else solution
        self._reflect("N", Z)
        Z = Z if self._triangle is None else dtrsm(1.0, self._triangle, Z, lower=1, trans_a=1)
        return np.asarray(Z.T)
