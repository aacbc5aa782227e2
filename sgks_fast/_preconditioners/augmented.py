"""A sparse factorization that does not square L.

With high-order differences and a huge λ, AᵀA is lost in the rounding of λLᵀL. The system
[AᵀA, √λLᵀ; √λL, −I] gives the same M⁻¹v, and its condition number is only the root of M's.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .._types import Array
from .cholesky import Factor

# The factor is exact if it recovers the vector that it amplifies most to within this share.
_RECOVERED = 0.05


class Augmented(Factor):
    """Its LU factors at one λ, with A's columns scaled to a typical length of 1."""

    name = "sparse LU factors of a system that does not square L"

    def __init__(self, fit: Any, L: Any, lam: float) -> None:
        squares, self.lam = fit.diagonal(), lam
        self._unit = float(np.median(squares[squares > 0])) if squares.any() else 1.0
        fit, L = sp.csr_array(fit) / self._unit, L * (lam / self._unit) ** 0.5
        self._rows, self._exact = L.shape[0], False
        try:
            self._lu = splu(
                sp.block_array([[fit, L.T], [L, -sp.eye_array(self._rows)]], format="csc")
            )
        except RuntimeError:  # It is singular.
            return
        z = np.random.default_rng(0).standard_normal(squares.size)
        with np.errstate(all="ignore"):
            for _ in range(2):
                z = self._solve(z / np.linalg.norm(z))
            z /= np.linalg.norm(z)
            error = np.linalg.norm(self._solve(fit @ z + L.T @ (L @ z)) - z)
        self._exact = bool(error < _RECOVERED)

    def _solve(self, v: Array) -> Array:
        return np.asarray(self._lu.solve(np.append(v, np.zeros(self._rows)))[: v.size])

    def _vector(self, lam: float, v: Array) -> Array:
        return self._solve(v) / self._unit
