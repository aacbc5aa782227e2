"""The null space of L, where a sparse part has no inverse and the data alone decides."""

import numpy as np

from .._input.null_space import split
from .._linalg.space import EPS
from .._operators import Operator
from .._types import Array

_ROUNDINGS = 1e3  # A product is zero if it is within this many rounding errors of it.


def _through(left: Array, right: Array, block: Array) -> Array:
    """leftᵀ·right·block. BLAS would wake its threads for it."""
    return np.asarray(
        np.einsum("qi,pq...->pi...", left, np.einsum("qi,pi...->pq...", right, block))
    )


class Unpenalised:
    """Splits vectors that L does little or nothing to by whether A sees them.

    Those that it sees are the rows of N, with orthonormal images. Of the others, L holds some by
    weak links, and the rest are the null space of M. `precision` is that of the vectors, and
    `squares` is the diagonal of LᵀL.
    """

    def __init__(
        self, A: Operator, L: Operator, vectors: Array, squares: Array, precision: float
    ) -> None:
        count, space = len(vectors), A.domain
        gain = A.range.norm(A @ space.random(np.random.default_rng(0))) if count else 0.0
        least = _ROUNDINGS * max(A.precision, precision) * gain / space.dimension**0.5
        N, self.images, unseen = split(A, list(vectors), least)
        self._N, self._pulls = N.rows, np.empty(N.rows.shape)  # The latter is AᵀAN.
        for image, pull in zip(self.images.rows, self._pulls, strict=True):
            A.rmatvec(image, pull)
        self._energies = np.array([L.range.norm(L @ vector) ** 2 for vector in self._N])
        self._weak = self._null = unseen.rows
        self.hidden = unseen.size > 0
        if self.hidden:
            triangle = np.linalg.qr(np.transpose([L @ v for v in unseen.rows]), mode="r")
            _, sizes, turn = np.linalg.svd(triangle)
            rows, sizes = turn @ unseen.rows, np.pad(sizes, (0, unseen.size - sizes.size))
            held = sizes > _ROUNDINGS * EPS * np.sqrt(rows**2 @ squares)
            self._weak, self._null = rows[held] / sizes[held, None], rows[~held]

    def fit(self, lam: float, v: Array) -> Array:
        """M⁻¹v within range(N), for panels, or one vector as (1, n)."""
        return _through(self._N / (1 + lam * self._energies)[:, None], self._N, v)

    def without_pull(self, block: Array) -> Array:
        """What is left of right-hand sides once `fit` has answered them."""
        return block - _through(self._pulls, self._N, block) if len(self._N) else block

    def without_fit(self, block: Array) -> Array:
        """Its transpose: solutions, less the part in range(N) that A would take for them."""
        return block - _through(self._N, self._pulls, block) if len(self._N) else block

    def complete(self, lam: float, block: Array, solution: Array) -> Array:
        """Add what the weak links of λLᵀL give, and leave x as it is in the null space of M."""
        if not self.hidden:
            return solution
        solution = solution + _through(self._weak, self._weak, block) / lam
        return np.asarray(solution - _through(self._null, self._null, solution))
