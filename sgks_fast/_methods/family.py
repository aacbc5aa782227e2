"""The projected solution as a function of λ."""

import numpy as np

from .._projected import Gram
from .._types import Array


class Family:
    """Diagonalises both Gram matrices at once, after which each λ costs O(d).

    `misfit` and `roughness` are ‖Ax − b‖² and ‖Lx‖² at the current x. Nothing here is sketched.
    """

    def __init__(self, gram: Gram, lam: float, misfit: float, roughness: float) -> None:
        values, vectors = np.linalg.eigh(gram.at(lam)[0])
        usable = values > 1e-14 * values.max(initial=0.0)
        whiten = vectors[:, usable] / np.sqrt(values[usable])
        self._vectors = whiten @ np.linalg.eigh(whiten.T @ gram.matrices[0] @ whiten)[1]
        diagonals = np.sum(self._vectors * (gram.matrices @ self._vectors), axis=1)
        self._diagonals = np.maximum(diagonals, 0.0)
        self._slopes, self._norms = gram.slopes @ self._vectors, (misfit, roughness)

    def _coordinates(self, lams: Array) -> tuple[Array, Array]:
        (fit, rough), lams = self._diagonals, np.asarray(lams)[..., None]
        return -(self._slopes[0] + lams * self._slopes[1]) / (
            fit + lams * rough
        ), fit + lams * rough

    def steps(self, lams: Array) -> Array:
        """The step from x to the projected solution, one row for each λ."""
        return np.asarray(self._coordinates(lams)[0] @ self._vectors.T)

    def norms(self, lams: Array) -> tuple[Array, Array, Array]:
        """‖Ax − b‖², ‖Lx‖² and the derivative of ‖Lx‖² in λ, for each λ."""
        z, diagonal = self._coordinates(lams)
        misfit, roughness = (
            np.maximum(now + np.sum(z * (2 * slope + entries * z), -1), 1e-300)
            for now, slope, entries in zip(self._norms, self._slopes, self._diagonals, strict=True)
        )
        pull = self._slopes[1] + self._diagonals[1] * z
        return misfit, roughness, -2 * np.sum(pull * (pull / diagonal), -1)
