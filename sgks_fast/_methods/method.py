"""A method, ready to run."""

from typing import NamedTuple, Protocol

from .._linalg.basis import Basis
from .._objective import Objective
from .._plan import Preconditioner
from .direct import Direct
from .iterate import Iterates, Rule
from .point import Point


class Method(NamedTuple):
    iterates: Iterates
    point: Point
    basis: Basis
    preconditioner: Preconditioner
    monotone: bool = True  # Whether the objective cannot rise at a fixed λ.
    rule: Rule = Rule()
    direct: Direct | None = None  # If there are bounds, or terms that are not quadratic.

    @property
    def problem(self) -> Objective:
        return self.point.problem


class Judged(Protocol):
    """All that the stop and the error estimate need of a method."""

    @property
    def problem(self) -> Objective: ...
    @property
    def preconditioner(self) -> Preconditioner: ...
    @property
    def monotone(self) -> bool: ...
    @property
    def rule(self) -> Rule: ...
    @property
    def direct(self) -> Direct | None: ...
