"""The generalized singular value decomposition of (A, L), which solves for every λ at once."""

import math
from typing import Any

import numpy as np
import scipy.linalg

from .._linalg.space import EPS
from .._objective.equalities import Equalities
from .._operators import Operator
from .._types import Array
from .cholesky import Factor
from .qr import Triangle

# Singular values within this many rounding errors of zero are zero, and the rank is in doubt
# unless the others are `_GAP` times as large.
_ROUNDINGS, _GAP = 500, 100
# Sines below this come out of the SVD of the cosines with too few digits.
_SMALL_SINE = 0.1
_STEP = 100.0  # A μ within this factor loses too few digits to call for another decomposition.
_LIGHTEST = 1e-50  # Of the usual μ, so that no square overflows.


def _svd(matrix: Array, whole: bool) -> tuple[Array, Array, Array]:
    try:
        U, values, Vt = scipy.linalg.svd(matrix, whole, check_finite=False)
    except np.linalg.LinAlgError:  # The fast driver fails on rare inputs.
        U, values, Vt = scipy.linalg.svd(matrix, whole, lapack_driver="gesvd")
    return U, values, Vt


def _typical(norms: Array) -> float:
    return float(np.exp(np.log(norms[norms > 0]).mean())) if norms.any() else 1.0


def lighter_weight(fit: Array, penalty: Array, lam: float) -> float | None:
    """The μ for so small a λ, if the usual one would drown A's shortest columns in L's.

    `fit` and `penalty` are the diagonals of AᵀA and LᵀL.
    """
    if not (both := (fit > 0) & (penalty > 0)).any():
        return None
    usual = (_typical(fit) / _typical(penalty)) ** 0.5
    wanted = max(np.min(fit[both] ** 0.5 / penalty[both] ** 0.5), lam**0.5, usual * _LIGHTEST)
    steps = math.floor(math.log(usual / wanted, _STEP))
    return float(usual / _STEP**steps) if steps > 0 else None


class GSVD(Factor):
    """X with XᵀAᵀAX = diag(`fit`) and XᵀLᵀLX = diag(`penalty`), outside their shared null space.

    It comes from orthogonal factors of [A; μL] with unit columns, so nothing is squared, and the
    columns' units do not matter. Under constraints, X has only the steps that keep them.
    """

    name, keeps_constraints, reveals_rank = "a generalized SVD", True, True

    def __init__(
        self, A: Operator, L: Operator, room: float, equal: Equalities | None, mu: float | None
    ) -> None:
        self._rows = Triangle(A, room)
        top, bottom = self._rows.matrix, Triangle(L, 0).matrix
        norms = np.linalg.norm(top, axis=0), np.linalg.norm(bottom, axis=0)
        mu = mu or _typical(norms[0]) / _typical(norms[1])
        scale = np.hypot(norms[0], mu * norms[1])
        scale[scale == 0] = 1.0
        floor = max(_ROUNDINGS * EPS, A.precision, L.precision)
        stack = np.vstack([top, mu * bottom]) / scale
        if equal:
            rows = np.transpose([equal.row(i) / scale for i in range(equal.count)])
            steps = np.linalg.qr(rows, "complete")[0][:, equal.count :]
            Q, inverse, shared, least = self._orthogonalise(stack @ steps, floor)
            inverse, shared = steps @ inverse, steps @ shared
        else:
            Q, inverse, shared, least = self._orthogonalise(stack, floor)

        U, cosines, Vt = _svd(Q[: len(top)], whole=len(top) < Q.shape[1])
        V, padding = Vt.T, (0, len(Vt) - len(cosines))
        images = Q[len(top) :] @ V
        small = np.linalg.norm(images, axis=0) < _SMALL_SINE
        U, cosines = np.pad(U, ((0, 0), padding)), np.pad(cosines, padding)
        if small.any() and len(images):
            turn = _svd(images[:, small], whole=len(images) < small.sum())[2].T
            V[:, small], images[:, small] = V[:, small] @ turn, images[:, small] @ turn
            turned = np.sqrt(1 - np.sum(images[:, small] ** 2, axis=0))
            U[:, small], cosines[small] = (U[:, small] * cosines[small]) @ turn / turned, turned
        sines, X = np.linalg.norm(images, axis=0), inverse @ V

        # A product with a column of X is zero if it is rounding error at that column's size.
        sizes = [np.linalg.norm(X * (norm / scale)[:, None], axis=0) for norm in norms]
        seen = cosines / np.maximum(sizes[0], 1.0), sines / np.maximum(mu * sizes[1], 1.0)
        unseen = (seen[0] <= floor) & (cosines < sines)
        U[:, unseen], self._U = 0.0, U
        self.fit = np.where(unseen, 0.0, cosines**2)
        self.penalty = np.where((seen[1] <= floor) & (sines < cosines), 0.0, (sines / mu) ** 2)

        self.X, self._shared = X / scale[:, None], np.linalg.qr(shared / scale[:, None])[0]
        self.X -= self._shared @ (self._shared.T @ self.X)
        self._rank_is_clear = not shared.size or least > _GAP * floor
        self._rank_of_A_is_clear = not unseen.any() or (seen[0][~unseen] > _GAP * floor).all()
        self._unseen_by_A: Array | None = None

    @staticmethod
    def _orthogonalise(stack: Array, floor: float) -> tuple[Array, Array, Array, float]:
        """Q and Y with stack·Y = Q, the null space, and about the least other singular value."""
        n = stack.shape[1]
        Q, R = scipy.linalg.qr(stack, overwrite_a=True, mode="economic", check_finite=False)
        if len(R) == n:
            inverse, singular = scipy.linalg.lapack.dtrtri(R)
            size = float(np.abs(inverse).max()) * n
            if not singular and size * _GAP * floor < 1:
                return Q, inverse, np.empty((n, 0)), 1 / size
        U, values, Vt = _svd(R, whole=True)
        rank = int(np.sum(values > floor * values[0]))
        least = values[rank - 1] / values[0] if rank else 1.0
        return Q @ U[:, :rank], Vt[:rank].T / values[:rank], Vt[rank:].T, least

    def coefficients(self, b: Array) -> tuple[Array, Any]:
        """Of b, or of each row, for each column of AX, normalised; and the square of the rest."""
        short, rest = self._rows.shorten(np.atleast_2d(b).T)
        data = short.T @ self._U
        rest = rest + np.sum((short - self._U @ data.T) ** 2, axis=0)
        return (data, rest[:, None]) if b.ndim > 1 else (data[0], float(rest[0]))

    def solve_each(self, lams: Array, rows: Array) -> Array:
        """M⁻¹ times each row, at its own λ > 0."""
        return np.asarray((rows @ self.X) / (self.fit + lams[:, None] * self.penalty) @ self.X.T)

    def shortfall(self, lam: float) -> float:
        """It is exact if it is clear which directions belong to the null space of M."""
        return 1.0 if self._rank_is_clear and (lam > 0 or self._rank_of_A_is_clear) else math.inf

    def _null_space(self, lam: float) -> Array:
        if lam:
            return self._shared
        if self._unseen_by_A is None:
            self._unseen_by_A = np.hstack([self._shared, np.linalg.qr(self.X[:, self.fit == 0])[0]])
        return self._unseen_by_A

    def null_part(self, lam: float, v: Array) -> Array:
        null = self._null_space(lam)
        return np.asarray(null @ (null.T @ v))

    def _vector(self, lam: float, v: Array) -> Array:
        """The pseudoinverse of M times v, for v in its range."""
        diagonal = self.fit + lam * self.penalty
        z = self.X @ ((v @ self.X) / np.where(diagonal > 0, diagonal, np.inf))
        return np.asarray(z - self.null_part(lam, z))
