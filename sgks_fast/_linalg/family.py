"""The projected solution as a function of λ."""

import numpy as np

from .._runtime.clock import timed
from .._types import Array
from .projected import DEPENDENT, Gram


class Family:
    """Diagonalises both Gram matrices at once, after which each λ costs O(d).

    `misfit` is ‖Ax − b‖² at the current x. Nothing here is sketched.
    """

    def __init__(self, gram: Gram, lam: float, misfit: float) -> None:
        values, vectors = np.linalg.eigh(gram.at(lam)[0])
        usable = values > DEPENDENT * values.max(initial=0.0)
        whiten = vectors[:, usable] / np.sqrt(values[usable])
        self._vectors = whiten @ np.linalg.eigh(whiten.T @ gram.matrices[0] @ whiten)[1]
        diagonals = np.sum(self._vectors * (gram.matrices @ self._vectors), axis=1)
        self._diagonals = np.maximum(diagonals, 0.0)
        self._gradients, self._misfit = gram.gradients @ self._vectors, misfit

    def _coordinates(self, lams: Array) -> Array:
        (fit, penalty), lams = self._diagonals, np.asarray(lams)[..., None]
        return np.asarray(
            -(self._gradients[0] + lams * self._gradients[1]) / (fit + lams * penalty)
        )

    def steps(self, lams: Array) -> Array:
        """The step from x to the projected solution, one row for each λ."""
        return np.asarray(self._coordinates(lams) @ self._vectors.T)

    @timed("projected solve")
    def misfits(self, lams: Array) -> Array:
        """‖Ax − b‖² there."""
        z = self._coordinates(lams)
        rise = np.sum(z * (2 * self._gradients[0] + self._diagonals[0] * z), -1)
        return np.asarray(np.maximum(self._misfit + rise, 1e-300))
