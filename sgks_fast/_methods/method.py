"""A method, ready to run."""

from typing import NamedTuple

from .._linalg.basis import Basis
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
