"""The recurrence of conjugate gradients, for the main loop and for every side calculation."""

from collections.abc import Callable, Iterator

import numpy as np

from sgks_kernels.dense._vector import cg_direction, cg_step

from .._types import Array
from .space import Space

Product = Callable[[Array, Array], float]  # Writes Mv for its first argument v, and returns v·Mv.


class ConjugateGradients:
    """Minimises a quadratic whose Hessian is M. It moves x and its gradient r in place.

    A step is `conjugate`, `multiply` and `advance`, and passes twice over the vectors.
    """

    def __init__(self, space: Space, x: Array, r: Array, r_norm: float) -> None:
        self._space, self.x, self.r = space, x, r
        self._turn, self._step = space.function(cg_direction), space.function(cg_step)
        (self.p, self._Mp), self._sums = np.zeros((2, space.size)), np.zeros(3)
        self.curvature, self.square, self.slope = 1.0, 0.0, 0.0  # pᵀMp, pᵀp and pᵀr.
        self.alpha, self.x_square, self.r_norm = 0.0, 0.0, r_norm
        self._r_dot_Mp: float | None = 0.0

    def restart(self) -> None:
        """Leave the last direction out of the next."""
        self._Mp[:], self._r_dot_Mp = 0.0, 0.0

    def refresh(self, r_norm: float) -> None:
        """Note that r has been computed afresh."""
        self.r_norm, self._r_dot_Mp = r_norm, None

    def conjugate(self, z: Array) -> None:
        """p = z − (zᵀMp/pᵀMp)·p, scaled against overflow."""
        known, space, scale = self._r_dot_Mp, self._space, 1 / self.r_norm
        along = known if z is self.r and known is not None else space.dot(z, self._Mp)
        self._turn(scale, z, -scale * along / self.curvature, self.p, self.r, self._sums[:2])
        self.square, self.slope, _ = space.sum(self._sums).tolist()

    def multiply(self, product: Product) -> bool:
        """Take Mp. False if the quadratic is flat along p."""
        self.curvature = product(self.p, self._Mp)
        return 0 < self.curvature < np.inf

    def advance(self) -> None:
        """α = −pᵀr/pᵀMp; x += αp; r += αMp."""
        self.alpha = -self.slope / self.curvature
        self._step(self.alpha, self.p, self._Mp, self.x, self.r, self._sums)
        self.x_square, r_square, self._r_dot_Mp = self._space.sum(self._sums).tolist()
        self.r_norm = r_square**0.5


def solutions(
    space: Space, product: Product, inverse: Callable[[Array], Array], rhs: Array, steps: int
) -> Iterator[tuple[ConjugateGradients, float]]:
    """Iterates for Mx = rhs from zero, each with its residual as the preconditioner weighs it."""
    cg = ConjugateGradients(space, np.zeros(space.size), -rhs, space.norm(rhs))
    for _ in range(steps + 1):
        z = inverse(cg.r)
        yield cg, abs(space.dot(z, cg.r)) ** 0.5
        if not cg.r_norm:
            return
        cg.conjugate(z)
        if not cg.multiply(product):
            return
        cg.advance()
