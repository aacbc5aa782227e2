"""What a method asks of a preconditioner."""

from .._linalg.space import Space
from .._runtime.clock import timed
from .._types import Array


class Preconditioner:
    """Turns a gradient into a search direction. This one only normalises it."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def apply(self, lam: float, v: Array) -> float:
        """Replace the unit vector v by about M⁻¹v, times any factor. Returns its norm."""
        return 1.0

    @timed("gradient")
    def direction(self, gradient: Array, norm: float, lam: float, out: Array) -> bool:
        """out = the preconditioned gradient, as a unit vector. False if it vanishes."""
        if not norm:
            return False
        self.space.scale(1 / norm, gradient, out)
        length = self.apply(lam, out)
        if length not in (0.0, 1.0):
            self.space.scale(1 / length, out, out)
        return length > 0
