"""Steps for a few unknowns and squared terms, from one decomposition for each Jacobian."""

import numpy as np
from scipy.linalg import lapack

from .._linalg.space import EPS
from .._types import Array

_ROUNDINGS = 30  # A singular value within this many rounding errors of zero is zero.
_NEAR, _ROOT_STEPS = 1.1, 30  # A step may exceed the radius by this factor.
_TINY = 1e-290
_SLOW = 0.2  # While steps gain more than this share of the objective, the tangent alone is better.
_ALIGNED = 1e-3  # The cosine below which a move says nothing that an update could use.


class Curving:
    """S = Σ rᵢ∇²rᵢ, which Gauss–Newton leaves out, from how the Jacobian changes.

    It is used while it predicts better than zero does (Dennis, Gay and Welsch 1981).
    """

    def __init__(self) -> None:
        self.S: Array | None = None
        self.helps = False

    def learn(
        self, s: Array, change: Array, before: Array, after: Array, rise: float, gain: float
    ) -> None:
        """The move s has changed J by that, and the objective by `rise` more than J foretold.

        `gain` is the share of the objective that it has brought.
        """
        S = np.zeros((s.size, s.size)) if self.S is None else self.S
        foretold = float(s @ S @ s)
        self.helps = gain < _SLOW and abs(rise - foretold) < abs(rise)
        S = S * min(max(float(after @ before / (before @ before or 1.0)), 0.0), 1.0)
        rest = after @ change - S @ s
        if abs(along := rest @ s) > _ALIGNED * np.linalg.norm(rest * s):
            S += np.outer(rest, rest / along)
        self.S = S


class Quadratic:
    """‖Bz + r‖² + zᵀSz, for a step z in scaled unknowns, along the axes of its Hessian."""

    def __init__(self, B: Array, r: Array, S: Array | None, precision: float) -> None:
        U, roots, self._axes, failed = lapack.dgesdd(B, full_matrices=len(B) < B.shape[1])
        if failed:
            U, roots, self._axes, _ = lapack.dgesvd(B, full_matrices=len(B) < B.shape[1])
        roots[roots <= max(_ROUNDINGS * EPS, precision) * roots[0]] = 0.0
        self._values, self._slopes = np.zeros((2, B.shape[1]))
        shares = r @ U
        shares *= (roots > 0) & (shares**2 > EPS**2 * (r @ r))
        self._values[: roots.size], self._slopes[: roots.size] = roots**2, roots * shares
        self.reach = float(shares @ shares)  # The most that B alone could gain.
        self.flat = self._axes[self._values == 0]  # The directions that B does not see.
        self._added = np.zeros((B.shape[1],) * 2)
        if S is not None:  # An estimate of negative curvature is too often wrong to follow.
            plain = np.diag(self._values)
            values, turn = np.linalg.eigh(plain + self._axes @ S @ self._axes.T)
            self._values = np.abs(values)
            self._added = np.diag(self._values) - turn.T @ plain @ turn
            seen = self._values > _ROUNDINGS * EPS * self._values.max()
            self._axes, self._slopes = turn.T @ self._axes, self._slopes @ turn * seen

    def whitened(self) -> tuple[Array, Array]:
        """Steps, as columns, in which the Hessian is the identity; and the slope along each."""
        roots = np.sqrt(self._values[seen := self._values > 0])
        return self._axes[seen].T / roots, self._slopes[seen] / roots

    def within(self, radius: float) -> tuple[Array, float, float]:
        """The best step of up to that length (Moré 1978); its damping; and what S adds for it."""
        values, damping = np.maximum(self._values, _TINY), 0.0
        for _ in range(_ROOT_STEPS):
            z = self._slopes / (curvatures := values + damping)
            if (length := (z @ z) ** 0.5) <= _NEAR * radius:
                break
            damping += float((length / radius - 1) * length**2 / (z @ (z / curvatures)))
        return -z @ self._axes, float(damping), float(z @ self._added @ z)
