"""A method whose state passes from λ to λ: what the rules for λ lead."""

from abc import ABC, abstractmethod

from .._linalg.basis import Basis
from .iterate import Iterates, Method, Rule
from .point import Point
from .settings import Settings


class Path(ABC):
    """A point, and the way that it moves on."""

    def __init__(self, settings: Settings, point: Point) -> None:
        self.point, self.basis = point, Basis(point.space, 0)
        self.preconditioner = settings.preconditioner.following(point)

    @abstractmethod
    def at(self, lam: float) -> Iterates:
        """Iterates at a λ that may change again."""

    def finish(self, lam: float) -> Iterates:
        """Iterates at the final λ."""
        return self.at(lam)

    def method(self, iterates: Iterates, rule: Rule | None = None) -> Method:
        return Method(iterates, self.basis, self.preconditioner, True, rule or Rule())
