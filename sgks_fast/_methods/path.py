"""A method whose state passes from λ to λ: what the rules for λ lead."""

from abc import ABC, abstractmethod

from .._linalg.basis import Basis
from .._types import Array
from .direct import Direct
from .iterate import Iterates, Rule
from .method import Method
from .settings import Settings
from .split_point import SplitPoint


class Path(ABC):
    """A point, and the way that it moves on."""

    def __init__(self, settings: Settings, point: SplitPoint) -> None:
        self.point, self.basis = point, Basis(point.space, 0)
        self.preconditioner = settings.preconditioner.following(point)
        linear = settings.problem.linear
        self._direct = None if linear else Direct(point, self.preconditioner, settings.tol)

    @abstractmethod
    def _steps(self, lam: float) -> Iterates:
        """The method's own iterates."""

    def at(self, lam: float) -> Iterates:
        """Iterates at a λ that may change again."""
        if self._direct and self.point.problem.automatic:
            return self._direct.between(lam, lambda: self._steps(lam))
        return self._steps(lam)

    def start_at(self, x: Array) -> None:
        """Offer an x that is near the solution for the next λ. A basis has no need of one."""
        return None

    def finish(self, lam: float) -> Iterates:
        """Iterates at the final λ."""
        return self.at(lam)

    def method(self, iterates: Iterates, rule: Rule | None = None) -> Method:
        return Method(
            iterates,
            self.point,
            self.basis,
            self.preconditioner,
            True,
            rule or Rule(),
            self._direct,
        )
