"""An inverse for the steps that keep equality constraints (Keller, Gould and Wathen 2000)."""

import numpy as np

from .._linalg.basis import Basis
from .._objective.equalities import Equalities
from .._types import Array
from .diagonal import Diagonal
from .inverse import Inverse
from .model import Model

_RANK = 1e-14  # Of the largest eigenvalue of the Schur complement.
_LOOSE = 1e6  # An unknown that only a constraint sees moves this much more easily than any other.


class Constrained(Inverse):
    """K − W(QW)⁻¹QK, where K is an inverse at this λ, and W = KQᵀ.

    `loose` is added to K's diagonal, for unknowns that only a constraint sees.
    """

    def __init__(
        self, inverse: Inverse, equal: Equalities, lam: float, loose: Array | None
    ) -> None:
        self.inverse, self.lam, self._equal, self._loose = inverse, lam, equal, loose
        self._W = Basis(equal.space, equal.count)
        for i in range(equal.count):
            self._W.grow()[:] = self._free(inverse, lam, equal.row(i))
        schur = np.transpose([equal.times(w) for w in self._W.rows])
        scale = np.where(schur.diagonal() > 0, np.abs(schur.diagonal()), np.inf) ** -0.5
        self._schur = scale[:, None] * np.linalg.pinv(scale[:, None] * schur * scale, _RANK) * scale

    def _free(self, inverse: Inverse, lam: float, v: Array) -> Array:
        z = inverse.solve(lam, v)
        return z.copy() if self._loose is None else z + self._loose * v

    def changing(self, z: Array, change: Array | float = 0.0) -> Array:
        """In place: the step nearest to z, as M weighs it, that changes Qx so."""
        for _ in range(2):  # The first may cancel many digits.
            self._W.add(self._schur @ (change - self._equal.times(z)), z)
        return z

    def shortfall(self, lam: float) -> float:
        return self.inverse.shortfall(lam)

    def _vector(self, lam: float, v: Array) -> Array:
        return self.changing(self._free(self.inverse, lam, v))

    def _block(self, lam: float, rows: Array) -> Array:
        free = self.inverse.solve(lam, rows)
        free += 0.0 if self._loose is None else self._loose * rows
        return np.array([self.changing(z) for z in free])

    def with_another(self, inverse: Inverse, lam: float, v: Array) -> Array:
        """The same for a K that has changed since. Projecting on both sides keeps it symmetric."""
        v = self._equal.add(-self._W.project(v) @ self._schur, v.copy())
        return self.changing(self._free(inverse, lam, v))


def constrained(model: Model, inverse: Inverse, lam: float, free: Array | bool) -> Constrained:
    """For a problem with constraints. Only `free` unknowns may be loose."""
    problem, loose = model.problem, None
    if not problem.definite(lam):
        diagonal = model.part(Diagonal)
        squares = diagonal.fit + lam * diagonal.penalty
        loose = (free & (squares == 0)) * _LOOSE / diagonal.at(lam).min()
    return Constrained(inverse, problem.constraints, lam, loose)  # type: ignore[arg-type]


class Bordered(Inverse):
    """Of M + BᵀB for a few long rows B, by Woodbury's identity."""

    def __init__(self, inverse: Inverse, rows: Array, lam: float) -> None:
        self._inverse, self._rows, self._W = inverse, rows, inverse.solve(lam, rows)
        small = np.eye(len(rows)) + rows @ self._W.T
        scale = small.diagonal() ** -0.5
        self._small = scale[:, None] * np.linalg.pinv(scale[:, None] * small * scale, _RANK) * scale

    def shortfall(self, lam: float) -> float:
        return self._inverse.shortfall(lam)

    def _vector(self, lam: float, v: Array) -> Array:
        z, forces = self._inverse.solve(lam, v).copy(), np.zeros(len(self._rows))
        for _ in range(2):  # The first may cancel many digits.
            forces += (more := self._small @ (self._rows @ z - forces))
            z -= more @ self._W
        return z
