"""The projected solution as a function of λ."""

import numpy as np

from .._runtime.clock import timed
from .._types import Array
from .projected import DEPENDENT, Gram


class Family:
    """Diagonalises both Gram matrices at once, after which each λ costs O(d).

    `misfit` and `penalty` are ‖Ax − b‖² and ‖Lx‖² at the current x. Nothing here is sketched.
    """

    def __init__(self, gram: Gram, lam: float, misfit: float, penalty: float) -> None:
        values, vectors = np.linalg.eigh(gram.at(lam)[0])
        usable = values > DEPENDENT * values.max(initial=0.0)
        whiten = vectors[:, usable] / np.sqrt(values[usable])
        self._vectors = whiten @ np.linalg.eigh(whiten.T @ gram.matrices[0] @ whiten)[1]
        diagonals = np.sum(self._vectors * (gram.matrices @ self._vectors), axis=1)
        self._diagonals = np.maximum(diagonals, 0.0)
        self._gradients, self._norms = gram.gradients @ self._vectors, (misfit, penalty)

    def _coordinates(self, lams: Array) -> tuple[Array, Array]:
        (fit, penalty), lams = self._diagonals, np.asarray(lams)[..., None]
        diagonal = fit + lams * penalty
        return -(self._gradients[0] + lams * self._gradients[1]) / diagonal, diagonal

    def steps(self, lams: Array) -> Array:
        """The step from x to the projected solution, one row for each λ."""
        return np.asarray(self._coordinates(lams)[0] @ self._vectors.T)

    @timed("projected solve")
    def norms(self, lams: Array) -> tuple[Array, Array, Array]:
        """‖Ax − b‖², ‖Lx‖² and the derivative of ‖Lx‖² in λ, for each λ."""
        z, diagonal = self._coordinates(lams)
        misfit, penalty = (
            np.maximum(now + np.sum(z * (2 * gradient + entries * z), -1), 1e-300)
            for now, gradient, entries in zip(
                self._norms, self._gradients, self._diagonals, strict=True
            )
        )
        gradient = self._gradients[1] + self._diagonals[1] * z
        return misfit, penalty, -2 * np.sum(gradient * (gradient / diagonal), -1)
